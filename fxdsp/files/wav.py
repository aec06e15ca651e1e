"""WAV files, through libsndfile."""

import io
import warnings
from pathlib import Path
from typing import Final, Literal

import numpy as np

from fxdsp.errors import FxdspWarning, InputError
from fxdsp.files.limits import check_values
from fxdsp.numeric.exact import Array

MAGICS: Final = (b"RIFF", b"RIFX", b"RF64")
_UNKNOWN_SIZE: Final = 0xFFFF_FFFF  # also of an RF64 file, whose ds64 chunk has the real one
# A program that writes to a pipe cannot go back to state the size, and leaves about 2 GiB or 4 GiB, or 0.
_PLACEHOLDERS: Final = (range(0x7FFF_0000, 0x8000_0001), range(0xFFFF_0000, 1 << 32))
# The samples at which each encoding clips.
_LIMITS: Final = {
    "PCM_U8": (-1, 1 - 2**-7),
    "PCM_16": (-1, 1 - 2**-15),
    "PCM_24": (-1, 1 - 2**-23),
    "PCM_32": (-1, 1 - 2**-31),
    "FLOAT": (-1, 1),  # it holds more, but editors and converters clip there
    "DOUBLE": (-1, 1),
    "ULAW": (-8031 / 8192, 8031 / 8192),
    "ALAW": (-4032 / 4096, 4032 / 4096),
}
_CLIPPED_RUN: Final = 3  # samples in a row at full scale


def read_wav(path: Path) -> tuple[Array, int, tuple[float, float] | None]:
    """Samples by channels with full scale at 1, the rate, and the limits at which the encoding clips."""
    import soundfile

    source = _whole(path)
    try:
        with path.open("rb") as stream, soundfile.SoundFile(source or stream.fileno(), closefd=False) as file:
            check_values(path, file.frames * file.channels)
            return file.read(file.frames, always_2d=True), file.samplerate, _LIMITS.get(file.subtype)
    except soundfile.LibsndfileError as error:
        raise InputError(f"{path} is not a readable WAV file: {error.error_string}") from None


def warn_if_clipped(path: Path, samples: Array, limits: tuple[float, float]) -> None:
    at_limit = np.flatnonzero((samples == limits[0]) | (samples == limits[1]))
    first, last = at_limit[: 1 - _CLIPPED_RUN], at_limit[_CLIPPED_RUN - 1 :]
    runs = first[
        (last - first == _CLIPPED_RUN - 1)
        & (samples[first] == samples[first + 1])
        & (samples[first] == samples[last])
    ]
    if len(runs):
        message = (
            f"{path} looks clipped: {len(at_limit):,} samples are at full scale, with a run at {runs[0]:,}."
        )
        warnings.warn(message, FxdspWarning, stacklevel=5)


def _whole(path: Path) -> io.BytesIO | None:
    """Hold the samples' chunk to its stated size; libsndfile would silently read what is left of it.

    It would read nothing of a stream that states a size of 0, so such a file comes back mended.
    """
    file_size, stated = path.stat().st_size, None
    with path.open("rb") as file:
        order: Literal["big", "little"] = "big" if file.read(4) == b"RIFX" else "little"
        outer_size = int.from_bytes(file.read(8)[:4], order)
        while len(header := file.read(8)) == 8:
            size, start = int.from_bytes(header[4:], order), file.tell()
            if header[:4] == b"ds64":
                stated = int.from_bytes(file.read(16)[8:], order)
            elif header[:4] == b"data":
                if size == 0 and outer_size + 8 != file_size:
                    data = path.read_bytes()
                    return io.BytesIO(data[: start - 4] + b"\xff" * 4 + data[start:])
                stated = stated if size == _UNKNOWN_SIZE else size
                is_stream = stated is None or any(stated in sizes for sizes in _PLACEHOLDERS)
                if not is_stream and (stated or 0) > file_size - start:
                    raise InputError(
                        f"{path} is truncated: it holds {file_size - start:,} of the {stated:,} bytes of "
                        "samples that its header states."
                    )
                return None
            elif not header[:4].isascii() or not header[:4].decode().isprintable():
                return None  # not a chunk; libsndfile may still find its way
            file.seek(start + size + size % 2)
    raise InputError(f"{path} is truncated: it ends before its samples begin.")


def write_wav(path: Path, channels: Array, rate: int) -> None:
    """Write samples by channels in the narrowest common encoding that changes none of them."""
    import soundfile

    subtype = "DOUBLE"
    for bits in (16, 24, 32):
        if ((channels >= -1) & (channels < 1)).all() and not (channels * 2.0 ** (bits - 1) % 1).any():
            channels, subtype = (channels * 2.0**31).astype(np.int32), f"PCM_{bits}"
            break
    try:
        soundfile.write(
            path, channels, rate, subtype, format="WAV" if channels.nbytes < 2**32 - 2**16 else "RF64"
        )
    except soundfile.LibsndfileError as error:
        raise OSError(error.error_string.rstrip(".")) from None
