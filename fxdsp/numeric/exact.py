"""Carry users' numbers in and out without losing a bit.

An *exact array* is float64 where every value is a double, and otherwise holds ``Fraction`` objects.
A *raw array* holds the integers of a format: int64 where they fit, and otherwise Python's.
"""

import math
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from numbers import Rational
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fxdsp.errors import InputError
from fxdsp.numeric.formats import Format, is_fxp, signed_bits

Array = NDArray[Any]
_DOUBLE_BITS = 53
SCALABLE_FRAC = 700  # under this, an LSB is so far from a double's limits that only the conversion rounds


def exact_parts(values: Any, what: str, *, check_later: bool = False) -> tuple[Array, ...]:
    """The exact array of real values, or the real and imaginary ones of complex values.

    ``what`` names the values in a refusal, as in "The input 'x'". With ``check_later``, it is for the
    caller to `check_finite` the parts of an array of doubles.
    """
    if is_fxp(values):
        return _fxp_parts(values, what)
    if isinstance(values, np.ndarray) and hasattr(values, "mask") and np.any(values.mask):
        raise InputError(f"{what} has masked values; fill them first.")
    if _holds_fxp(values):  # numpy would ask each for a double
        values = [exact_real(item, what).tolist() for item in values]
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{what} must be an array of numbers, but its rows differ in length.") from None
    if isinstance(values, list | tuple) and array.dtype.kind in "fc" and (abs(array) >= 2.0**53).any():
        array = np.array(values, dtype=object)  # numpy has just rounded any large integer among the floats
    if check_later and array.dtype in (np.float64, np.complex128):
        return (array.real, array.imag) if array.dtype.kind == "c" else (array,)
    if array.dtype.kind == "c":
        return _exact(array.real, what), _exact(array.imag, what)
    if array.dtype == object and any(isinstance(value, complex | np.complexfloating) for value in array.flat):
        real, imag = np.frompyfunc(lambda z: (z.real, z.imag), 1, 2)(array)
        return _exact(np.asarray(real), what), _exact(np.asarray(imag), what)
    return (_exact(array, what),)


def _holds_fxp(values: Any) -> bool:
    if not isinstance(values, list | tuple):
        return False
    return not set(map(type, values)) <= {int, float} and any(is_fxp(v) or _holds_fxp(v) for v in values)


def exact_real(values: Any, what: str) -> Array:
    real, *imag = exact_parts(values, what)
    if imag:
        raise InputError(f"{what} is complex, but only real values can be taken here.")
    return real


def check_finite(array: Array, what: str) -> None:
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        index = int(np.argmin(np.isfinite(array)))
        raise InputError(f"{what} is {array.flat[index]}{_at(array, index)}; values must be finite.")


def _exact(array: Array, what: str) -> Array:
    check_finite(array, what)
    kind = array.dtype.kind
    if kind == "b" or (kind == "f" and array.itemsize <= 8):
        return array.astype(np.float64, copy=False)
    if kind in "iu" and (not array.size or max(int(array.max()), -int(array.min())) <= 1 << _DOUBLE_BITS):
        return array.astype(np.float64)
    fractions = np.empty(array.shape, dtype=object)
    for index, value in enumerate(array.flat):
        fractions.flat[index] = _fraction(value, what, _at(array, index))
    return fractions


def _at(array: Array, index: int) -> str:
    return f" at index {index}" if array.ndim else ""


def _fraction(value: Any, what: str, where: str) -> Fraction:
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, float | np.floating | Decimal):
        try:
            return Fraction(*value.as_integer_ratio())
        except (ValueError, OverflowError):
            raise InputError(f"{what} is {value}{where}; values must be finite.") from None
    if is_fxp(value):
        return Fraction(exact_real(value, what).item())
    shown = value.item() if isinstance(value, np.generic) else value
    raise InputError(f"{what} must be made of numbers, but is {shown!r:.40}{where}.")


def _fxp_parts(value: Any, what: str) -> tuple[Array, ...]:
    if value.scaled:
        raise InputError(f"{what} is an Fxp with a scale or bias, which a Q-format cannot express.")
    raw = np.asarray(value.val)
    number_format = Format(bool(value.signed), int(value.n_word), int(value.n_frac))
    parts = (raw.real, raw.imag) if raw.dtype.kind == "c" else (raw,)
    to_int = np.frompyfunc(int, 1, 1)
    return tuple(from_raw(np.asarray(to_int(part), dtype=object), number_format) for part in parts)


def complex_array(real: Array, imag: Array) -> Array:
    # `real + 1j * imag` would turn an infinite half into NaN in both.
    result = real.astype(np.complex128)
    result.imag = imag
    return result


def raw_dtype(number_format: Format) -> type:
    return np.int64 if signed_bits(number_format.min_raw, number_format.max_raw) <= 64 else object


def nearest_double(value: Fraction | int) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def from_raw(raw: Array, number_format: Format) -> Array:
    """The exact array of the values that these integers stand for."""
    if number_format.word <= _DOUBLE_BITS and abs(number_format.frac) < 900:
        return to_doubles(raw, number_format.frac)
    return np.asarray(raw.astype(object) * Fraction(2) ** -number_format.frac, dtype=object)


def to_doubles(raw: Array, frac: int, out: Array | None = None) -> Array:
    """The doubles nearest to ``raw * 2**-frac``."""
    out = np.empty(raw.shape) if out is None else out
    if abs(frac) < SCALABLE_FRAC:
        with suppress(OverflowError):
            return np.multiply(
                raw.astype(np.float64) if raw.dtype == object else raw, 2.0**-frac, out, dtype=np.float64
            )
    lsb = Fraction(2) ** -frac
    out.flat[:] = [nearest_double(int(n) * lsb) for n in raw.flat]
    return out


def to_fxp(raw: Array, number_format: Format) -> Any:
    """An fxpmath ``Fxp`` that holds exactly these integers."""
    from fxpmath import Fxp

    result = Fxp(np.zeros(raw.shape), *number_format)
    # The constructor sends wide integers through int64 or a double, so they go in directly.
    result.val = raw.astype(object if number_format.word >= 64 else np.int64)
    result.vdtype = float
    return result
