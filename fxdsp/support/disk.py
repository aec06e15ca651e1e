"""Read text as people's tools save it, and write files that appear whole or not at all."""

import io
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Final

from fxdsp.errors import InputError

PathLike = str | os.PathLike[str]

PIECE: Final = 1 << 20  # characters
_ENCODINGS: Final = ["utf_8", "utf_16", "cp1252", "latin_1"]  # the last takes a header in any code page


def read_text(path: PathLike, max_bytes: int) -> str:
    """The text of a UTF-8, UTF-16 or Windows-1252 file, with plain newlines and no byte-order mark."""
    return "".join(read_pieces(path, max_bytes))


def read_pieces(path: PathLike, max_bytes: int) -> list[str]:
    """The same in one or more pieces, which end with a line unless that is longer than `PIECE`.

    As one string, a large file would take twice the memory for a single Greek letter in its header.
    """
    from charset_normalizer import from_bytes

    try:
        with Path(path).open("rb") as file:
            # The size is checked twice because a pipe or a device reports none.
            size = os.fstat(file.fileno()).st_size
            too_large = size > max_bytes
            data = b"" if too_large else file.read(size if Path(path).is_file() else max_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if too_large or len(data) > max_bytes:
        raise InputError(f"{path} is over the limit of {max_bytes:,} bytes for this kind of file.")
    gap = re.compile(rb"[\n\r\t ,;]").search(data, PIECE)
    start = data[: gap.end() // 2 * 2] if gap else data  # whole characters, in UTF-16 too
    fits = from_bytes(start, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False)
    # The library ranks by likeness to prose, by which a column with a true minus sign is Windows-1252.
    encoding = min((name for fit in fits for name in fit.could_be_from_charset), key=_ENCODINGS.index)
    text = io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace")
    first, *rest = [*iter(lambda: text.read(PIECE) + text.readline(PIECE), "")] or [""]
    if any("\0" in piece for piece in (first, *rest)):
        raise InputError(f"{path} is not a text file.")
    return [first.removeprefix("\ufeff"), *rest]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path to write; it takes the place of ``path`` only if the block succeeds."""
    target = Path(path)
    # It keeps the ending, by which writers choose a format, and stays within the limit on a name's length.
    scratch = target.parent / f".{os.urandom(6).hex()}.{target.name[-48:]}"
    try:
        if target.exists() and not target.is_file():  # renaming would destroy a pipe or a device
            kind = "a directory" if target.is_dir() else "not a plain file"
            raise InputError(f"Cannot write {path}: it is {kind}.")
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 with the same bytes on every system."""
    with replacing(path) as scratch:
        scratch.write_bytes(text.encode())
