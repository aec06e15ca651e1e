"""Write a report's files into a folder, over an earlier report but never over a person's own files."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Final

from fxdsp.errors import InputError
from fxdsp.support.disk import PathLike, replacing

_SUFFIXES: Final = (".md", ".html", ".png", ".csv", ".toml")
# The last line of README.md lists the report's files, so that the next report can remove stale ones.
_MARK: Final = "<!-- fxdsp report, format 1: {} -->"


def earlier_files(folder: PathLike) -> list[str]:
    """The files of the report that is in this folder. Refuses one that a report could do harm in."""
    folder = Path(folder)
    if any(path.exists() and not path.is_dir() for path in (folder, *folder.parents)):
        raise InputError(f"Cannot write a report to {folder}: a file is in the way of that folder.")
    readme = folder / "README.md"
    text = readme.read_text("utf-8", "replace") if readme.is_file() else ""
    if mark := re.search(_MARK.format(r"([\w. -]*)") + r"\s*\Z", text):
        return [name for name in mark[1].split() if name.endswith(_SUFFIXES)]
    for path in sorted(folder.glob("[!.]*")):
        if path.suffix in _SUFFIXES:
            raise InputError(f"{folder} holds {path.name}, which no report wrote; choose another folder.")
    return []


def write_report(folder: PathLike, readme: str, files: Mapping[str, bytes]) -> None:
    earlier = earlier_files(folder)
    for name in files:
        if name not in earlier and Path(folder, name).exists():
            raise InputError(f"{folder} holds {name}, which no report wrote; choose another folder.")
    # The mark lists every file of ours at each moment, so that an interrupted attempt lets the next one in.
    for name in set(earlier) - files.keys():
        Path(folder, name).unlink(missing_ok=True)
    marked = f"{readme}\n{_MARK.format(' '.join(files))}\n".encode(errors="replace")
    for name, data in {"README.md": marked, **files}.items():
        with replacing(Path(folder, name)) as scratch:
            scratch.write_bytes(data)
