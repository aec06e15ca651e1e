"""Write a run's signals and a sweep's table, in the kind of file that the ending names.

A file appears whole or not at all.
"""

import csv
import json
import math
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import numpy as np

from fxdsp.errors import FxdspWarning, InputError, unknown
from fxdsp.files.numbers import is_number
from fxdsp.files.wav import write_wav
from fxdsp.numeric.exact import Array, from_raw
from fxdsp.numeric.formats import Format
from fxdsp.policy.names import VALID, half_names
from fxdsp.simulation.recording import Recording
from fxdsp.support.disk import PathLike, replacing

if TYPE_CHECKING:
    import pandas as pd

_ROWS_AT_A_GO: Final = 1 << 12
_DEFAULT_WAV_RATE: Final = 8000
_FORMULA_STARTS: Final = ("=", "+", "-", "@")

Signals = Mapping[str, Array]


def write_signals(path: PathLike, signals: Signals, rate: float | None = None) -> None:
    """Write signals by name, or a run, as CSV, NPY, NPZ, WAV or MATLAB.

    CSV is exact at any width; the others hold doubles. ``rate`` is that of a run's inputs, and the file gets
    that of its first output.
    """
    write = _SIGNAL_WRITERS[check_signals_path(path)]
    if isinstance(signals, Recording):
        arrays, rate = _of_run(signals), rate and _output_rate(signals, rate)
    else:
        arrays = {name: np.asarray(values) for name, values in signals.items()}
    lengths = {name: len(values) for name, values in arrays.items()}
    if not lengths or (len(set(lengths.values())) > 1 and write not in (_signals_npz, _signals_mat)):
        listed = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
        raise InputError(
            f"Cannot write {path}: it takes signals of one length, but {listed or 'got none'}; "
            "use .npz or .mat."
        )
    with replacing(path) as scratch:
        write(scratch, arrays, rate)


def write_table(path: PathLike, table: "pd.DataFrame") -> None:
    """Write a table's columns as CSV, Parquet or JSON."""
    write = _TABLE_WRITERS[check_table_path(path)]
    with replacing(path) as scratch:
        write(scratch, table)


def check_signals_path(path: PathLike) -> str:
    """Refuse, before a long run, a path that `write_signals` would refuse after it; return its ending."""
    return _ending(path, _SIGNAL_WRITERS)


def check_table_path(path: PathLike) -> str:
    """The same for `write_table`."""
    return _ending(path, _TABLE_WRITERS)


def safe_cell(text: str) -> str:
    """Text that a spreadsheet will show, and not run as a formula."""
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) and not is_number(text) else text


def _ending(path: PathLike, known: Iterable[str]) -> str:
    target = Path(path)
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder.")
    if target.suffix.lower() not in known:
        raise InputError(unknown(f"Cannot write {path}: unknown ending", target.suffix, known))
    return target.suffix.lower()


def _of_run(run: Recording) -> dict[str, Array]:
    design, arrays = run._design, {}
    for name in run:
        whole = run[name]
        halves = half_names(name, whole.dtype.kind == "c")
        formats = {half: design.format(design.graph.named[half]) for half in halves}
        if any(isinstance(each, Format) and each.word > 53 for each in formats.values()):
            for half, each in formats.items():
                arrays[half] = from_raw(run.raw(half), each) if isinstance(each, Format) else run[half]
        else:
            arrays[name] = whole
    if design.graph.is_gated:
        del arrays[VALID]
    # What has a row a step gets a row for each sample of the first output; but no frame is repeated.
    first = design.graph.output_ports[_first_output(run)]
    kept = run._kept(first)
    if kept is None and not first.is_stream:
        return arrays
    steps = np.nonzero(np.ones((run.steps, *first.shape)) if kept is None else kept)[0]
    for name, values in arrays.items():
        port = run._port(name)
        if not (port and (port.is_stream or port.valid)) and not (first.is_stream and values.ndim > 1):
            arrays[name] = values[steps]
    return arrays


def _first_output(run: Recording) -> str:
    names = [name for name in run._design.graph.output_ports if name in set(run)]
    return next((name for name in names if name not in (VALID, "diverged")), names[0])


def _output_rate(run: Recording, rate: float) -> float | None:
    if share := run._rate(name := _first_output(run)):
        return float(rate * share)
    places = run._places(name)
    gaps = [1] if places is None else np.unique(np.diff(places))
    return rate / int(gaps[0]) if len(gaps) == 1 and gaps[0] else None


def _columns(signals: Signals) -> dict[str, Array]:
    """One real column for each element and half: ``y``, ``w[0]``, ``z.re``."""
    columns: dict[str, Array] = {}
    for name, values in signals.items():
        is_complex = values.dtype.kind == "c"
        for index in np.ndindex(values.shape[1:]):
            element = values[(slice(None), *index)]
            names = half_names(name + "".join(f"[{i}]" for i in index), is_complex)
            columns.update(
                zip(names, (element.real, element.imag) if is_complex else (element,), strict=True)
            )
    return columns


def _doubles(signals: Signals) -> dict[str, Array]:
    doubles = {name: x.astype(np.float64) if x.dtype == object else x for name, x in signals.items()}
    if wide := [name for name, x in signals.items() if x.dtype == object and (x != doubles[name]).any()]:
        message = f"{', '.join(wide)} had to be rounded to doubles; a .csv file keeps every bit."
        warnings.warn(message, FxdspWarning, stacklevel=4)
    return doubles


def _in_full(value: Any) -> str:
    """Every decimal digit of a binary fraction."""
    exact = Fraction(value)
    places = exact.denominator.bit_length() - 1
    if exact.denominator != 1 << places:
        return repr(float(exact))
    digits = str(abs(exact.numerator) * 5**places).zfill(places + 1)
    return "-" * (exact < 0) + (f"{digits[:-places]}.{digits[-places:]}" if places else digits)


def _write_rows(path: Path, names: Iterable[Any], rows: Iterable[Iterable[Any]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        # Only with this line ending, the format's own, does csv quote a lone carriage return.
        writer = csv.writer(file, lineterminator="\r\n")
        writer.writerow(safe_cell(str(name)) for name in names)
        writer.writerows(rows)


def _signals_csv(path: Path, signals: Signals, rate: float | None) -> None:
    def cells(values: Array) -> Iterable[Any]:
        for start in range(0, len(values), _ROWS_AT_A_GO):
            part = values[start : start + _ROWS_AT_A_GO]
            yield from map(_in_full, part) if part.dtype == object else (part * 1).tolist()

    columns = _columns(signals)
    _write_rows(path, columns, zip(*map(cells, columns.values()), strict=True))


def _signals_npy(path: Path, signals: Signals, rate: float | None) -> None:
    doubles = _doubles(signals)
    array, *others = doubles.values()
    if others:
        array = np.empty(len(array), [(name, x.dtype, x.shape[1:]) for name, x in doubles.items()])
        for name, values in doubles.items():
            array[name] = values
    with path.open("wb") as file:
        np.save(file, array, allow_pickle=False)


def _with_rate(signals: Signals, rate: float | None) -> dict[str, Array]:
    doubles = _doubles(signals)
    return doubles if rate is None or "fs" in doubles else doubles | {"fs": np.array(float(rate))}


def _signals_npz(path: Path, signals: Signals, rate: float | None) -> None:
    import zipfile

    # np.savez would take a signal called "file" for its own argument.
    with zipfile.ZipFile(path, "w") as archive:
        for name, values in _with_rate(signals, rate).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, values, allow_pickle=False)


def _signals_mat(path: Path, signals: Signals, rate: float | None) -> None:
    from scipy.io import savemat

    variables: dict[str, Array] = {}
    for name, values in _with_rate(signals, rate).items():
        identifier = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", name, flags=re.A))
        while identifier in variables:
            identifier += "_"
        variables[identifier] = values
    with path.open("wb") as file:
        savemat(file, variables, oned_as="column")


def _signals_wav(path: Path, signals: Signals, rate: float | None) -> None:
    stated = max(round(rate), 1) if rate else _DEFAULT_WAV_RATE
    if stated != rate:
        message = f"A WAV file needs a sample rate in whole Hz, so this one says {stated:,}."
        warnings.warn(message, FxdspWarning, stacklevel=3)
    write_wav(path, np.column_stack(list(_columns(_doubles(signals)).values())).astype(np.float64), stated)


def _plain(cell: Any) -> Any:
    """A table's cell as JSON can hold it. Infinities become text, and anything missing becomes None."""
    import pandas as pd

    if isinstance(cell, np.ndarray | np.generic):
        cell = cell.tolist()
    if isinstance(cell, list | tuple):
        return [*map(_plain, cell)]
    if cell is None or cell is pd.NA or (isinstance(cell, float) and math.isnan(cell)):
        return None
    return cell if isinstance(cell, int) or (isinstance(cell, float) and math.isfinite(cell)) else str(cell)


def _plain_rows(table: "pd.DataFrame") -> Iterable[list[Any]]:
    return ([*map(_plain, row)] for row in table.itertuples(index=False, name=None))


def _table_csv(path: Path, table: "pd.DataFrame") -> None:
    def written(cell: Any) -> Any:
        return (
            json.dumps(cell) if isinstance(cell, list) else safe_cell(cell) if isinstance(cell, str) else cell
        )

    _write_rows(path, table.columns, (map(written, row) for row in _plain_rows(table)))


def _table_json(path: Path, table: "pd.DataFrame") -> None:
    # pandas's own writer keeps 15 digits at most, and turns an infinite MSE into null.
    rows = (json.dumps(dict(zip(map(str, table.columns), row, strict=True))) for row in _plain_rows(table))
    path.write_bytes(("[\n" + ",\n".join(rows) + "\n]\n").encode())


def _table_parquet(path: Path, table: "pd.DataFrame") -> None:
    import pyarrow

    table = table.copy()
    # How each column is pooled is worth keeping, but a sweep also has live objects there.
    table.attrs = {key: value for key, value in table.attrs.items() if key == "metrics"}
    for name in table.columns[table.dtypes == np.dtype(object)]:
        try:
            pyarrow.array(table[name], from_pandas=True)
        except (pyarrow.ArrowException, OverflowError):  # objects, or values of several types
            table[name] = [None if cell is None else str(cell) for cell in map(_plain, table[name])]
    table.to_parquet(path, index=False)


_SIGNAL_WRITERS: Final[dict[str, Callable[[Path, Signals, float | None], None]]] = {
    ".csv": _signals_csv,
    ".npy": _signals_npy,
    ".npz": _signals_npz,
    ".wav": _signals_wav,
    ".mat": _signals_mat,
}
_TABLE_WRITERS: Final = {".csv": _table_csv, ".parquet": _table_parquet, ".json": _table_json}
