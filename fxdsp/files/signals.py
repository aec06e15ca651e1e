"""Read a signal or an echo path from a file of any usual kind."""

import math
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Final

import numpy as np

from fxdsp.disk import PathLike
from fxdsp.errors import InputError, unknown
from fxdsp.files import arrays, wav
from fxdsp.files.sampled import Signal, with_rate
from fxdsp.files.text import read_columns
from fxdsp.files.words import RADIX_NAMES
from fxdsp.numeric.exact import Array, exact_parts, from_raw
from fxdsp.numeric.formats import Format, parse_format
from fxdsp.simulation.recording import complex_array

_CONTAINERS: Final = {
    b"\x93NUMPY": arrays.read_npy,
    b"PK\x03\x04": arrays.read_npz,
    b"MATLAB ": arrays.read_mat,
}
_HEX_ENDINGS: Final = (".hex", ".mem")
# The endings by which radio tools name interleaved IQ: the type of a value, and the format of an integer.
_IQ_ENDINGS: Final = {
    ".cf32": ("<f4", None),
    ".cfile": ("<f4", None),
    ".cf64": ("<f8", None),
    ".cs16": ("<i2", "s16/15"),
    ".cs8": ("i1", "s8/7"),
}
_SIDES: Final = {"left": 0, "right": 1}


def read(
    path: PathLike,
    *,
    channel: int | str | None = None,
    column: int | str | None = None,
    format: Any = None,
    radix: int | None = None,
    decimal: str | None = None,
    dtype: Any = None,
    iq: bool = False,
    rate: float | None = None,
) -> Signal:
    """Read one signal from a WAV, text, NPY, NPZ, MATLAB or headerless binary file.

    The result is an array of doubles with the attribute ``rate``, which is None if unknown. Values too wide
    for doubles come as ``Fraction`` objects. A WAV file's full scale is 1.

    Parameters
    ----------
    channel
        Of a WAV file or a matrix: an index from 0, ``"left"`` or ``"right"``.
    column
        Of a text file: a name, or an index from 0. Of a MATLAB or NPZ file: the variable's name.
    format
        Says that the file holds raw integers of this format, such as ``"s16/15"``.
    radix
        Of raw integers in text: 10, 16 or 2. It is 16 by default for ``.hex`` and ``.mem``.
    decimal
        The decimal mark, ``"."`` or ``","``, of a text file that leaves it in doubt.
    dtype
        Says that the file is binary with no header, and the numpy type of its values, such as ``"int16"``.
    iq
        Make complex values from two channels or columns, or from one that alternates I and Q.
    rate
        The sample rate in Hz, for a file that states none.
    """
    path = Path(path)
    _check_options(channel, column, radix, decimal, rate)
    if dtype is None and path.suffix.lower() in _IQ_ENDINGS:
        dtype, usual_format = _IQ_ENDINGS[path.suffix.lower()]
        format, iq = format or usual_format, True
    number_format = None if format is None else parse_format(format)
    which = _SIDES.get(channel, channel) if isinstance(channel, str) else channel
    try:
        parts, own_rate = _parts(path, which, column, number_format, radix, decimal, dtype, iq)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    if rate and own_rate and rate != own_rate:
        raise InputError(f"{path} has a sample rate of {own_rate:,g}, not {rate:,g}; it is not resampled.")
    if not parts[0].size:
        raise InputError(f"{path} holds no samples.")
    halves = [half for part in parts for half in _exact_halves(path, part, number_format)]
    return with_rate(_joined(path, halves, iq), own_rate or rate)


def _check_options(channel: Any, column: Any, radix: Any, decimal: Any, rate: Any) -> None:
    if not (channel is None or isinstance(channel, Integral) or channel in tuple(_SIDES)):
        raise InputError(f"channel must be an index from 0, 'left' or 'right', not {channel!r:.40}.")
    if not (column is None or isinstance(column, Integral | str)):
        raise InputError(f"column must be a name or an index from 0, not {column!r:.40}.")
    if radix not in (None, *RADIX_NAMES):
        raise InputError(unknown("There is no radix", radix, map(str, RADIX_NAMES)))
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r:.40}.")
    if rate is not None and not (isinstance(rate, Real) and 0 < float(rate) < math.inf):
        raise InputError(f"rate must be a number of Hz above 0, not {rate!r:.40}.")


def _parts(
    path: Path,
    channel: Any,
    column: int | str | None,
    number_format: Format | None,
    radix: int | None,
    decimal: str | None,
    dtype: Any,
    iq: bool,
) -> tuple[list[Array], float | None]:
    """The chosen values as the file has them, as one array or as I and Q, and the file's rate."""
    if channel is not None and isinstance(column, Integral):
        raise InputError("Give a channel or a column's index, not both.")
    index = column if isinstance(column, Integral) else channel
    if dtype is not None:
        return _channels(path, arrays.read_binary(path, dtype), index, iq), None
    head = b""
    if path.is_file():  # a pipe can be read only once, and is taken for text
        with path.open("rb") as file:
            head = file.read(8)
    if head.startswith(wav.MAGICS):
        if number_format is not None or isinstance(column, str):
            raise InputError(f"{path} is a WAV file, which has its own scale and no named columns.")
        frames, rate, bits = wav.read_wav(path)
        parts = _picked(path, frames, index, iq)
        for part in parts if bits else ():
            wav.warn_if_clipped(path, part, bits or 0)
        return parts, rate
    reader = next((reader for magic, reader in _CONTAINERS.items() if head.startswith(magic)), None)
    if path.suffix.lower() == ".mat" and b"\0" in head:  # version 4 has no magic number
        reader = arrays.read_mat
    if reader is not None:
        array, stated_rate = reader(path, column)
        return _channels(path, array, index, iq), stated_rate
    if head and path.suffix.lower() in (".wav", ".npy", ".npz"):
        raise InputError(f"{path} is not a {path.suffix[1:].upper()} file: it begins with {head!r}.")
    if head and path.suffix.lower() in (".raw", ".pcm", ".iq"):
        raise InputError(
            f"{path} has no header; give its dtype, such as 'int16', and the format of integers."
        )
    radix = radix or (16 if path.suffix.lower() in _HEX_ENDINGS else 10)
    if radix != 10 and number_format is None:
        raise InputError(f"{path} holds {RADIX_NAMES[radix]} words; give their format, such as 's16/15'.")
    chosen = channel if column is None else column
    return read_columns(path, chosen, number_format=number_format, radix=radix, decimal=decimal, iq=iq), None


def _channels(path: Path, array: Array, channel: Any, iq: bool) -> list[Array]:
    if array.dtype.kind not in "biufc":
        raise InputError(f"{path} holds values of the type {array.dtype}, which are not numbers.")
    matrix = array.squeeze()
    if matrix.ndim < 2 or not matrix.size:
        matrix = matrix.reshape(-1, 1)
    if matrix.ndim > 2 or 0 < len(matrix) < matrix.shape[1]:
        raise InputError(
            f"{path} has the shape {array.shape}; save a vector, or a matrix with a row a sample."
        )
    return _picked(path, matrix, channel, iq)


def _picked(path: Path, frames: Array, channel: Any, iq: bool) -> list[Array]:
    count = frames.shape[1]
    if channel is None:
        if count > (2 if iq else 1):
            raise InputError(f"{path} has {count} channels; which one? Give a channel from 0 to {count - 1}.")
        return list(frames.T)
    if not 0 <= channel < count:
        raise InputError(f"{path} has no channel {channel}; they count from 0, and its last is {count - 1}.")
    return [frames[:, channel]]


def _exact_halves(path: Path, values: Array, number_format: Format | None) -> tuple[Array, ...]:
    if number_format is None:
        return exact_parts(values, f"A value in {path}")
    halves = (values,) if values.dtype.kind in "iuO" else exact_parts(values, f"A value in {path}")
    for raw in halves:
        low, high = (
            extreme.item() if isinstance(extreme, np.generic) else extreme
            for extreme in (raw.min(), raw.max())
        )
        if raw.dtype.kind == "f" and (raw % 1).any():
            raise InputError(f"{path} holds fractions, and a format is only for files of raw integers.")
        if low < number_format.min_raw or high > number_format.max_raw:
            raise InputError(f"{path} holds integers from {low} to {high}, which do not fit {number_format}.")
    return tuple(_narrowed(from_raw(_integers(raw, number_format), number_format)) for raw in halves)


def _integers(raw: Array, number_format: Format) -> Array:
    return (
        raw.astype(np.int64) if number_format.word < 64 else np.array([int(n) for n in raw.tolist()], object)
    )


def _narrowed(exact: Array) -> Array:
    """Doubles, if they hold every value."""
    if exact.dtype != object or abs(exact).max() >= 2**1023:
        return exact
    doubles = exact.astype(np.float64)
    return doubles if (doubles == exact).all() else exact


def _joined(path: Path, halves: list[Array], iq: bool) -> Array:
    if len(halves) == 1 and not iq:
        return np.ascontiguousarray(halves[0])
    if len(halves) == 1:
        halves = [halves[0][0::2], halves[0][1::2]]
    if len(halves) > 2:
        raise InputError(f"{path} has complex values in its columns of I and Q.")
    real, imag = map(_narrowed, halves)
    if len(real) != len(imag):
        raise InputError(f"{path} is truncated: it has {len(real):,} values of I and {len(imag):,} of Q.")
    if object in (real.dtype, imag.dtype):
        raise InputError(f"{path} has values too wide for complex doubles; read I and Q one at a time.")
    return complex_array(real, imag)
