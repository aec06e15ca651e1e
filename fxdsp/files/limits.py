"""How much a file may hold. Past a limit it is refused before it is read."""

from pathlib import Path
from typing import Final

from fxdsp.errors import InputError

MAX_VALUES: Final = 1 << 28  # of a binary file, over all its channels: 2 GiB as doubles
MAX_TEXT_BYTES: Final = 1 << 28
MAX_TEXT_LINES: Final = 1 << 23


def check_values(path: Path, count: int) -> None:
    if count > MAX_VALUES:
        raise InputError(f"{path} holds {count:,} values, over the limit of {MAX_VALUES:,}.")
