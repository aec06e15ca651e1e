"""Put a bundle's folder in place whole, and never over someone's work."""

import hashlib
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from fxdsp.errors import InputError
from fxdsp.export.spec import MANIFEST, read_manifest

_BUILD = "build"  # what the bundle's Makefile writes


def sha256_of(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def check_target(target: Path) -> None:
    """Refuse, before any work is done, what could not be a bundle's folder whatever the bundle."""
    if target.exists() and not target.is_dir():
        raise InputError(f"{target} is a file; a bundle needs a folder.")
    if target.is_dir() and any(target.iterdir()) and not (target / MANIFEST).is_file():
        raise InputError(f"{target} has other contents, and is left as it is; choose a new or empty folder.")


@contextmanager
def filling(target: Path, replace: bool) -> Iterator[Path]:
    """Yield a scratch folder. Once it is filled, it becomes ``target``."""
    check_target(target)
    place = target.resolve()
    scratch = place.with_name(f".{os.urandom(6).hex()}.{place.name}")
    try:
        scratch.mkdir(parents=True)
        yield scratch
        check_target(target)
        if not (place / MANIFEST).exists():
            _move_in(scratch, place)
        elif not _holds(place, _checksums(scratch)):
            _check_replaceable(target, replace)
            _move_in(scratch, place)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}.") from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _checksums(folder: Path) -> dict[str, str | None]:
    paths = (path for path in sorted(folder.rglob("*")) if not path.is_dir() or path.is_symlink())
    names = (path.relative_to(folder).as_posix() for path in paths)
    return {name: sha256_of(folder / name) for name in names if not name.startswith(f"{_BUILD}/")}


def _holds(folder: Path, checksums: Mapping[str, str | None]) -> bool:
    return all(sha256_of(folder / name) == checksum for name, checksum in checksums.items())


def _check_replaceable(target: Path, replace: bool) -> None:
    written = read_manifest(target)["sha256"]
    for name, checksum in _checksums(target).items():
        if name != MANIFEST and written.get(name) != checksum:
            change = "edited" if name in written else "added"
            raise InputError(f"{target} has other contents ({name} was {change}); choose a new folder.")
    if not replace:
        raise InputError(
            f"{target} holds another bundle; choose a new folder, or give --replace (replace=True)."
        )


def _move_in(scratch: Path, place: Path) -> None:
    if not place.exists():
        scratch.rename(place)
        return
    # The folder itself stays, since it may be someone's working directory. The manifest leaves first and
    # arrives last, so a folder that has one is complete.
    new = sorted(scratch.iterdir(), key=lambda path: path.name == MANIFEST)
    old = scratch / ".old"
    old.mkdir()
    for path in sorted(place.iterdir(), key=lambda path: path.name != MANIFEST):
        path.rename(old / path.name)
    for path in new:
        path.rename(place / path.name)
