"""A folder of Parquet files that keeps finished rows, each under the fingerprint of all that made it.

A file is only ever replaced whole, by the process that made it, with the same rows and more.
"""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, Final

import numpy as np
import pandas  # noqa: F401 (pyarrow would import it at the first write, and delay that)
import pyarrow as pa
import pyarrow.parquet as pq

from fxdsp.disk import PathLike, replacing
from fxdsp.errors import FxdspWarning, InputError
from fxdsp.sweeps.row import Row

FORMAT_VERSION: Final = 1
KEY: Final = "_key"

_VERSION_FIELD: Final = b"fxdsp.store.format_version"
_FILES: Final = "rows-*.parquet"
_FULL_FILE_BYTES: Final = 1 << 21  # a file grows to this size in memory; then the next one starts
_TYPES: Final = {
    bool: pa.bool_(),
    int: pa.int64(),
    float: pa.float64(),
    str: pa.string(),
    np.ndarray: pa.list_(pa.float64()),
}

Layout = tuple[tuple[str, type], ...]


class Store:
    """``types`` gives the type of each column that can be empty."""

    def __init__(self, path: PathLike, types: dict[str, type]) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise InputError(f"store must be the path of a folder, not {path!r:.40}.")
        self._folder, self._types = Path(path), types
        self._keys: set[str] = set()
        self._seen: dict[Path, int] = {}  # the size of each file when it was last read or written
        self._growing: dict[Layout, tuple[Path, pa.Table]] = {}
        if self._folder.exists() and not self._folder.is_dir():
            raise InputError(f"The store {path} is a file, but a store is a folder; choose another name.")
        with self._locked() as alone:  # this also refuses, before any work, a store that cannot be written
            for scratch in self._folder.glob(f".*.{_FILES}") if alone else ():
                scratch.unlink()  # left by a process that was killed while writing

    def read(self) -> dict[str, Row]:
        """The rows that this object has not yet seen, by key."""
        rows: dict[str, Row] = {}
        for file in sorted(self._folder.glob(_FILES)):
            if (size := file.stat().st_size) != self._seen.get(file):
                self._seen[file] = size
                rows |= {row.pop(KEY): row for row in _read(file)}
        self._keys |= rows.keys()
        return rows

    def add(self, rows: dict[str, Row]) -> None:
        with self._locked():
            self.read()  # another process may have stored some of them meanwhile
            by_layout: dict[Layout, list[Row]] = {}
            for key, row in rows.items():
                if key not in self._keys:
                    layout = tuple(
                        (name, self._types[name] if cell is None else type(cell))
                        for name, cell in row.items()
                    )
                    by_layout.setdefault(layout, []).append(row | {KEY: key})
            for layout, alike in by_layout.items():
                self._append(layout, alike)
            self._keys |= rows.keys()

    def _append(self, layout: Layout, rows: list[Row]) -> None:
        fields = [(name, _TYPES[kind]) for name, kind in (*layout, (KEY, str))]
        table = pa.Table.from_pylist(rows, pa.schema(fields, {_VERSION_FIELD: str(FORMAT_VERSION)}))
        file = self._folder / f"rows-{os.urandom(8).hex()}.parquet"
        if layout in self._growing:
            file, earlier = self._growing.pop(layout)
            table = pa.concat_tables([earlier, table]).combine_chunks()
        with replacing(file) as scratch, scratch.open("wb") as sink:
            pq.write_table(table, sink, write_page_checksum=True)
        self._seen[file] = file.stat().st_size
        if table.nbytes < _FULL_FILE_BYTES:
            self._growing[layout] = file, table

    @contextmanager
    def _locked(self) -> Iterator[bool]:
        """Keep two sweeps from storing one row twice. Without locks, `read` drops the second."""
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            lock = (self._folder / ".lock").open("ab")
        except OSError as error:
            raise InputError(f"Cannot write the store {self._folder}: {error.strerror}.") from None
        with lock:
            try:
                yield _flock(lock, "LOCK_EX")
            finally:
                _flock(lock, "LOCK_UN")  # closing is not enough if a forked worker has the file open


def _flock(file: BinaryIO, operation: str) -> bool:
    try:
        import fcntl

        fcntl.flock(file, getattr(fcntl, operation))
    except (ImportError, OSError):
        return False
    return True


def _read(file: Path) -> list[dict[str, Any]]:
    try:
        with file.open("rb") as source:
            table = pq.ParquetFile(source, page_checksum_verification=True).read(use_threads=False)
    except (OSError, pa.ArrowException):
        warnings.warn(
            f"{file} is damaged; delete it. Its rows are computed again.", FxdspWarning, stacklevel=2
        )
        return []
    version = (table.schema.metadata or {}).get(_VERSION_FIELD, b"none").decode(errors="replace")
    if version != str(FORMAT_VERSION):
        raise InputError(
            f"{file} has format version {version:.20}; this fxdsp reads version {FORMAT_VERSION}."
        )
    rows: list[dict[str, Any]] = table.to_pylist()
    for field in table.schema:
        if pa.types.is_list(field.type):
            for row in rows:
                row[field.name] = np.array(row[field.name], np.float64)
    return rows
