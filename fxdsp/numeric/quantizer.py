"""Round exact values once into a format, then handle overflow."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from fxdsp.errors import PointOverflowError
from fxdsp.numeric.exact import Array, exact_real, nearest_double, raw_dtype
from fxdsp.numeric.formats import Format, PointFormat, SmallFloat, parse_format
from fxdsp.numeric.modes import (
    GUARD_BITS,
    OVERFLOWS,
    of_numbers,
    parse_overflow,
    parse_rounding,
    round_ratio,
    round_shift,
)


class Quantizer(NamedTuple):
    """All that a point does to a value."""

    format: PointFormat
    rounding: str
    overflow: str

    def __call__(self, exact: Array) -> tuple[Array, Array]:
        """The raw array (doubles for a float) of an exact array, and where it overflowed."""
        target = self.format
        if isinstance(target, SmallFloat):
            return round_floats(exact, target, self.rounding)
        if not isinstance(target, Format):
            if exact.dtype == object:
                exact = np.array([nearest_double(value) for value in exact.flat]).reshape(exact.shape)
            return exact, np.zeros(exact.shape, bool)
        if exact.size > 4 and exact.dtype != object and self.rounds_doubles_in_int64:
            rounded = round_shift(_with_guard_bits(exact, target.frac), GUARD_BITS, of_numbers(self.rounding))
        else:
            integers = [round_value(value, target.frac, self.rounding) for value in exact.ravel().tolist()]
            rounded = np.array(integers, dtype=object).reshape(exact.shape)
        raw = fit(rounded, target, self.overflow)
        return np.asarray(raw, dtype=raw_dtype(target)), np.asarray(raw != rounded)

    @property
    def limits(self) -> tuple[int, int]:
        """The least and greatest raw value that is no overflow."""
        assert isinstance(self.format, Format)
        return OVERFLOWS[self.overflow].limits(self.format)

    @property
    def rounds_doubles_in_int64(self) -> bool:
        """Whether scaling a double is exact, and clamping it to 62 bits cannot change the result."""
        target = self.format
        narrow = isinstance(target, Format) and target.word <= 58 and target.frac >= 0
        return narrow and OVERFLOWS[self.overflow].action != "wrap"


def _with_guard_bits(doubles: Array, frac: int) -> Array:
    with np.errstate(over="ignore"):
        scaled = np.clip(doubles * 2.0 ** (frac + GUARD_BITS), -(2.0**62), 2.0**62)
    floor = np.floor(scaled)
    return floor.astype(np.int64) | (floor != scaled)


def round_value(value: float | Fraction, frac: int, rounding: str) -> int:
    """The integer nearest, in the sense of ``rounding``, to ``value * 2**frac``."""
    numerator, denominator = value.as_integer_ratio()
    return round_ratio(numerator << max(frac, 0), denominator << max(-frac, 0), of_numbers(rounding))


def round_floats(exact: Array, target: SmallFloat, rounding: str) -> tuple[Array, Array]:
    """The doubles of an exact array in a small float, and where it overflowed.

    What is too large saturates, an infinity too, in any overflow mode. A NaN stays, and so does a sign.
    """
    if exact.dtype == object or exact.size <= 4:
        rounded = np.array([_round_float(value, target, rounding) for value in exact.ravel().tolist()])
        rounded = rounded.reshape(exact.shape)
    else:
        is_finite = np.isfinite(exact)
        significand, exponent = np.frexp(np.where(is_finite, exact, 0))
        lsb = np.maximum(exponent - 1, target.min_exponent) - target.mantissa
        # Far under the LSB only the sticky bit is left, and scaling further could lose it.
        in_lsbs = np.ldexp(significand, np.maximum(exponent - lsb, -8))
        raw = round_shift(_with_guard_bits(in_lsbs, 0), GUARD_BITS, of_numbers(rounding))
        with np.errstate(over="ignore"):
            rounded = np.where(is_finite, np.copysign(np.ldexp(raw, lsb), exact), exact)
    return np.asarray(np.clip(rounded, -target.largest, target.largest)), np.asarray(
        abs(rounded) > target.largest
    )


def _round_float(value: float | Fraction, target: SmallFloat, rounding: str) -> float:
    if value == 0 or (isinstance(value, float) and not math.isfinite(value)):
        return float(value)
    numerator, denominator = abs(Fraction(value)).as_integer_ratio()
    exponent = numerator.bit_length() - denominator.bit_length()
    exponent -= numerator << max(-exponent, 0) < denominator << max(exponent, 0)
    frac = target.mantissa - max(exponent, target.min_exponent)
    size = nearest_double(abs(round_value(value, frac, rounding)) / Fraction(2) ** frac)
    return -size if value < 0 else size


def fit(rounded: Any, target: Format, overflow: str) -> Any:
    """Bring integers into range. ``error`` saturates here; the caller raises, as it knows the place."""
    mode = OVERFLOWS[overflow]
    lo, hi = mode.limits(target)
    if is_scalar := np.ndim(rounded) == 0:
        rounded = int(rounded)
    match mode.action:
        case "wrap":
            return (rounded - lo & hi - lo) + lo
        case "zero":
            return rounded * ((lo <= rounded) & (rounded <= hi))
        case "clamp" if is_scalar:
            return min(max(rounded, lo), hi)
        case "clamp":
            return np.minimum(np.maximum(rounded, np.array(lo, rounded.dtype)), np.array(hi, rounded.dtype))


def to_raw(values: Any, format: Any, rounding: str = "half_even", overflow: str = "saturate") -> Any:
    """The integers that stand for ``values`` in a format, each rounded once from its exact value.

    Takes floats, integers, ``Fraction``, ``Decimal`` and ``Fxp``, alone or in arrays. One value gives
    an ``int``; an array gives int64, or Python's integers where the format is wider.

    >>> to_raw([0.3, Fraction(1, 3), 2], "s8/7", rounding="floor").tolist()
    [38, 42, 127]
    """
    quantizer = Quantizer(parse_format(format), parse_rounding(rounding), parse_overflow(overflow))
    exact = exact_real(values, "The value")
    raw, overflowed = quantizer(exact)
    if quantizer.overflow == "error" and overflowed.any():
        index = int(np.argmax(overflowed))
        raise PointOverflowError(
            f"The value {exact.flat[index]} at index {index} overflows {quantizer.format}."
        )
    return raw if raw.ndim else int(raw)
