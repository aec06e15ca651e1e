"""Read text as people's tools save it, and write files that appear whole or not at all."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fxdsp.errors import InputError

PathLike = str | os.PathLike[str]


def read_text(path: PathLike, max_bytes: int) -> str:
    """The text of a UTF-8, UTF-16 or Windows-1252 file, with plain newlines and no byte-order mark."""
    try:
        with Path(path).open("rb") as file:
            # The size is checked twice because a pipe or a device reports none.
            too_large = os.fstat(file.fileno()).st_size > max_bytes
            data = b"" if too_large else file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if too_large or len(data) > max_bytes:
        raise InputError(f"{path} is over the limit of {max_bytes:,} bytes for this kind of file.")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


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
