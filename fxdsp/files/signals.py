"""Read a signal or an echo path from a file of any usual kind."""

import os
from pathlib import Path
from typing import Any, Final

import numpy as np

from fxdsp.errors import InputError
from fxdsp.files import arrays, wav
from fxdsp.files.choices import Choices
from fxdsp.files.memories import MEMORY_ENDINGS
from fxdsp.files.sampled import Signal, with_rate
from fxdsp.files.sigmf import SIGMF_ENDINGS, read_sigmf
from fxdsp.files.text import read_text_signal
from fxdsp.numeric.exact import Array, complex_array, exact_parts, from_raw
from fxdsp.numeric.formats import Format, parse_format
from fxdsp.support.disk import PathLike

_CONTAINERS: Final = {
    b"\x93NUMPY": arrays.read_npy,
    b"PK\x03\x04": arrays.read_npz,
    b"MATLAB ": arrays.read_mat,
}
_TEXT_ENDINGS: Final = (".csv", ".tsv", ".txt", ".coe", ".mif", ".fcf", ".sigmf-meta", *MEMORY_ENDINGS)
_BARE_ENDINGS: Final = (".raw", ".pcm", ".iq", ".cu8", ".sc16")
# The endings by which radio tools name interleaved IQ: the type of a value, and the format of an integer.
_IQ_ENDINGS: Final = {
    ".cf32": ("<f4", None),
    ".cfile": ("<f4", None),
    ".cf64": ("<f8", None),
    ".cs16": ("<i2", "s16/15"),
    ".cs8": ("i1", "s8/7"),
}
# The endings that mark a word on the command line as a file to read.
ENDINGS: Final = (
    *_TEXT_ENDINGS,
    *_BARE_ENDINGS,
    *_IQ_ENDINGS,
    ".dat",
    ".bin",
    ".npy",
    ".npz",
    ".mat",
    ".wav",
    ".sigmf-data",
)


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
    matrix: bool = False,
    rate: float | None = None,
) -> Signal:
    """Read one signal from a WAV, text, memory, NPY, NPZ, MATLAB, SigMF or headerless binary file.

    The result is an array of doubles with the attribute ``rate``, which is None if unknown. Values too wide
    for doubles come as ``Fraction`` objects. A WAV file's full scale is 1.

    Parameters
    ----------
    channel
        Of a WAV file or a matrix: an index from 0, ``"left"`` or ``"right"``.
    column
        Of a table: a name, or an index from 0. Of a file with several arrays: the array's name.
    format
        Says that the file holds raw integers of this format, such as ``"s16/15"``.
    radix
        Of raw integers in text: 10, 16 or 2, unless the file states it. It is 16 for ``.hex`` and ``.mem``.
    decimal
        The decimal mark, ``"."`` or ``","``, of a text file that leaves it in doubt.
    dtype
        Says that the file is binary with no header, and the numpy type of its values, such as ``"int16"``.
    iq
        Make complex values from two channels or columns, or from one that alternates I and Q.
    matrix
        Read every row and column into a 2-D array, such as a filter's sections.
    rate
        The sample rate in Hz, for a file that states none.
    """
    if not isinstance(path, str | os.PathLike) or "\0" in str(path) or not str(path):
        raise InputError(f"read takes the path of a file, not {path!r:.40}.")
    path = Path(path)
    ending = path.suffix.lower()
    if ending in _IQ_ENDINGS:
        usual_dtype, usual_format = _IQ_ENDINGS[ending]
        dtype = usual_dtype if dtype is None else dtype
        format, iq = usual_format if format is None else format, True
    number_format = None if format is None else parse_format(format)
    choices = Choices(channel, column, number_format, radix, decimal, dtype, iq, matrix, rate)
    try:
        parts, own_rate = _parts(path, choices)
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or path}: {error.strerror or error}.") from None
    if rate and own_rate and rate != own_rate:
        raise InputError(f"{path} has a sample rate of {own_rate:,}, not {rate:,}; it is not resampled.")
    if not parts[0].size:
        raise InputError(f"{path} holds no samples.")
    halves = [half for part in parts for half in _exact_halves(path, part, number_format)]
    return with_rate(_joined(path, halves, iq), own_rate or rate)


def _parts(path: Path, choices: Choices) -> tuple[list[Array], float | None]:
    """The chosen values as the file has them, as one array or as I and Q, and the file's rate."""
    head, ending = b"", path.suffix.lower()
    if path.is_file():  # a pipe can be read only once, and is taken for text
        with path.open("rb") as file:
            head = file.read(8)
    if choices.dtype is not None:
        if head.startswith((*wav.MAGICS, *_CONTAINERS)) or ending in (*_TEXT_ENDINGS, ".mat"):
            raise InputError(f"dtype is only for a binary file with no header; read {path} without it.")
        if choices.name:
            raise InputError(f"{path} has no header, so no column {choices.name!r}.")
        return _of_array(path, arrays.read_binary(path, choices.dtype), choices), None
    if ending in SIGMF_ENDINGS:
        if choices.name:
            raise InputError(f"{path} is a SigMF recording, which has channels and no named columns.")
        frames, rate = read_sigmf(path, is_raw=choices.format is not None)
        return [frames] if choices.matrix else _channels(path, frames, choices), rate
    if head.startswith(wav.MAGICS):
        return _of_wav(path, choices)
    reader = next((reader for magic, reader in _CONTAINERS.items() if head.startswith(magic)), None)
    if ending == ".mat" and b"\0" in head:  # version 4 has no magic number
        reader = arrays.read_mat
    if reader is not None:
        array, rate = reader(path, choices.name)
        return _of_array(path, array, choices), rate
    if head and ending in (".wav", ".npy", ".npz"):
        raise InputError(f"{path} is not a {ending[1:].upper()} file: it begins with {head!r}.")
    if head and ending in _BARE_ENDINGS:
        raise InputError(f"{path} has no header; give its dtype, such as 'int16', and any integers' format.")
    if ending == ".sigmf":
        raise InputError(f"{path} is a SigMF archive; unpack it with tar, and read its .sigmf-data file.")
    return read_text_signal(path, choices)


def _of_wav(path: Path, choices: Choices) -> tuple[list[Array], float]:
    if choices.format or choices.name:
        raise InputError(f"{path} is a WAV file, which has its own scale and no named columns.")
    frames, rate, limits = wav.read_wav(path)
    parts = [frames] if choices.matrix else _channels(path, frames, choices)
    if limits:
        for part in parts:
            wav.warn_if_clipped(path, part.ravel("F"), limits)
    return parts, rate


def _of_array(path: Path, array: Array, choices: Choices) -> list[Array]:
    if array.dtype.kind not in "biufc":
        raise InputError(f"{path} holds values of the type {array.dtype}, which are not numbers.")
    if choices.matrix and array.ndim <= 2:
        return [np.atleast_2d(array)]
    frames = array.squeeze()
    if frames.ndim < 2 or not frames.size:
        frames = frames.reshape(-1, 1)
    if choices.matrix or frames.ndim > 2 or 0 < len(frames) < frames.shape[1]:
        raise InputError(
            f"{path} has the shape {array.shape}; save a vector, or a matrix with a row a sample."
        )
    return _channels(path, frames, choices)


def _channels(path: Path, frames: Array, choices: Choices) -> list[Array]:
    count, channel = frames.shape[1], choices.index
    if channel is None:
        if count > (2 if choices.iq else 1):
            raise InputError(f"{path} has {count} channels; which one? Give a channel from 0 to {count - 1}.")
        return list(frames.T)
    if not 0 <= channel < count:
        raise InputError(f"{path} has no channel {channel}; they count from 0, and its last is {count - 1}.")
    return [frames[:, channel]]


def _exact_halves(path: Path, values: Array, number_format: Format | None) -> tuple[Array, ...]:
    if number_format is None:
        return exact_parts(values, f"A value in {path}")
    halves = (values,) if values.dtype.kind in "iuO" else exact_parts(values, f"A value in {path}")
    return tuple(_scaled(path, raw, number_format) for raw in halves)


def _scaled(path: Path, raw: Array, number_format: Format) -> Array:
    if raw.dtype.kind == "f" and (raw % 1).any():
        raise InputError(f"{path} holds fractions, and a format is only for files of raw integers.")
    low, high = int(raw.min()), int(raw.max())
    if low < number_format.min_raw or high > number_format.max_raw:
        raise InputError(f"{path} holds integers from {low} to {high}, which do not fit {number_format}.")
    if raw.dtype.kind == "f":
        raw = raw.astype(np.int64) if number_format.word < 64 else np.vectorize(int, [object])(raw)
    return _narrowed(from_raw(raw, number_format))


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
