"""A folder of Parquet files that keeps finished rows, each under the fingerprint of all that made it.

A file is only ever replaced whole, by the process that made it, with the same rows and more.
"""

import os
import threading
import time
import warnings
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Final, NamedTuple, Self

import numpy as np
import pandas  # noqa: F401 (pyarrow would import it at the first write, and delay that)
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock

from fxdsp.errors import FxdspWarning, InputError
from fxdsp.support.disk import PathLike, replacing
from fxdsp.sweeps.execution.row import Row

FORMAT_VERSION: Final = 1

_VERSION_FIELD: Final = b"fxdsp.store.format_version"
_FILES: Final = "rows-*.parquet"
_FULL_FILE_BYTES: Final = 1 << 21  # a file grows to this size in memory; then the next one starts
_TYPES: Final = {
    bool: pa.bool_(),
    int: pa.int64(),
    float: pa.float64(),
    str: pa.string(),
    np.ndarray: pa.list_(pa.float64()),
    dict: pa.map_(pa.string(), pa.int64()),  # overflows by point
}
_OFTEN_EMPTY: Final = {"diverged_at": int, "warnings": str, "error": str}

ColumnTypes = tuple[tuple[str, type], ...]


class Stored(NamedTuple):
    row: Row  # what was measured: the columns after ``seed``
    file: Path
    files: str  # the digests of the files that its metrics name, as JSON


class Store:
    """Opening it reads every file, once. Use it in a ``with``, which saves the last rows however it ends.

    ``types`` gives the type of each swept column that can be empty.
    """

    def __init__(self, path: PathLike, types: Mapping[str, type] | None = None) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise InputError(f"store must be the path of a folder, not {path!r:.40}.")
        self._folder, self._types = Path(path), {**(types or {}), **_OFTEN_EMPTY}
        self._seen: dict[Path, tuple[int, int]] = {}  # the bytes and rows of each file when last met
        self._growing: dict[ColumnTypes, tuple[Path, pa.Table]] = {}
        self._unsaved: deque[Row] = deque()
        self._new_keys: set[str] = set()  # stored by any process since the opening
        self._saving, self._saved_at = threading.Lock(), time.monotonic()
        if self._folder.exists() and not self._folder.is_dir():
            raise InputError(f"The store {path} is a file, but a store is a folder; choose another name.")
        with self._locked():  # this also refuses, before any work, a store that cannot be written
            for scratch in self._folder.glob(f".*.{_FILES}"):
                scratch.unlink()  # left by a process that was killed while writing
        self.rows: dict[str, Stored] = {}
        self._outdated: set[Path] = set()
        for file, rows in self._unseen():
            for row in rows:
                self._index(row.pop("_key"), file, row)

    def get(self, key: str) -> Stored | None:
        """The newest row that had this key at the opening, unless its file has been shown to be outdated."""
        stored = self.rows.get(key)
        return None if stored is None or stored.file in self._outdated else stored

    def add(self, key: str, cells: Row, seed: int, row: Row, files: str = "") -> None:
        """From any thread. It is on the disk after the next `save`."""
        cells = {name: cell for name, cell in cells.items() if name not in row}
        self._unsaved.append(
            cells | {"seed": seed} | row | ({"_files": files} if files else {}) | {"_key": key}
        )

    def save(self, unless_within: float = 0) -> None:
        """A save rewrites a file, so frequent callers give the seconds that the last one is good for."""
        if not self._unsaved or time.monotonic() < self._saved_at + unless_within:
            return
        with self._saving, self._locked():
            self._new_keys.update(row["_key"] for _, rows in self._unseen() for row in rows)
            by_layout: dict[ColumnTypes, list[Row]] = {}
            for row in [self._unsaved.popleft() for _ in range(len(self._unsaved))]:
                if row["_key"] not in self._new_keys:
                    self._new_keys.add(row["_key"])
                    layout = tuple(
                        (name, self._types[name] if cell is None else type(cell))
                        for name, cell in row.items()
                    )
                    by_layout.setdefault(layout, []).append(row)
            for layout, alike in by_layout.items():
                self._append(layout, alike)
            self._saved_at = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.save()

    def _index(self, key: str, file: Path, row: Row) -> None:
        files = row.pop("_files", "")
        measured = dict(list(row.items())[list(row).index("seed") + 1 :])
        if (older := self.rows.get(key)) and not same_rows(older.row, measured):
            self._outdated.add(older.file)
        self.rows[key] = Stored(measured, file, files)

    def _unseen(self) -> Iterator[tuple[Path, list[Row]]]:
        """The rows that this object has neither read nor written, the oldest file first."""
        statuses = {file: file.stat() for file in self._folder.glob(_FILES)}
        for file in sorted(statuses, key=lambda file: statuses[file].st_mtime_ns):
            size, count = self._seen.get(file, (-1, 0))
            if statuses[file].st_size != size:
                rows = _read(file)
                self._seen[file] = statuses[file].st_size, len(rows)
                yield file, rows[count:]

    def _append(self, layout: ColumnTypes, rows: list[Row]) -> None:
        fields = [(name, _TYPES[kind]) for name, kind in layout]
        table = pa.Table.from_pylist(rows, pa.schema(fields, {_VERSION_FIELD: str(FORMAT_VERSION)}))
        file = self._folder / f"rows-{os.urandom(8).hex()}.parquet"
        if layout in self._growing:
            file, earlier = self._growing.pop(layout)
            table = pa.concat_tables([earlier, table]).combine_chunks()
        with replacing(file) as scratch, scratch.open("wb") as sink:
            pq.write_table(table, sink, write_page_checksum=True)
        self._seen[file] = file.stat().st_size, len(table)
        if table.nbytes < _FULL_FILE_BYTES:
            self._growing[layout] = file, table

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Keep two sweeps from storing one row twice."""
        with ExitStack() as stack:
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
                stack.enter_context(FileLock(self._folder / ".lock"))
            except OSError as error:
                raise InputError(f"Cannot write the store {self._folder}: {error.strerror}.") from None
            yield


def same_rows(one: Row, other: Row) -> bool:
    """Whether they are equal to the last bit, with NaN equal to itself."""

    def spelt(row: Row) -> str:
        return repr([(name, c.tolist() if isinstance(c, np.ndarray) else c) for name, c in row.items()])

    return spelt(one) == spelt(other)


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
        elif pa.types.is_map(field.type):
            for row in rows:
                row[field.name] = dict(row[field.name])
    return rows
