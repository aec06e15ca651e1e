"""Average the rows of a sweep over its runs, as powers and not as decibels."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Final

import numpy as np

from fxdsp.errors import InputError, unknown
from fxdsp.metrics.power import decibels
from fxdsp.numeric.exact import Array

if TYPE_CHECKING:
    import pandas as pd

_GAINS: Final = ("erle", "sqnr", "snr", "sfdr", "sinad")  # signal over error: it is the error that adds up
_COUNTS: Final = ("overflows", "zero_divisions", "restarts", "samples")


def pool(table: "pd.DataFrame", by: str | Iterable[str] | None = None) -> "pd.DataFrame":
    """One row for each grid point of a sweep's table, or for each value of the columns ``by``.

    A column whose name ends in ``_db`` is averaged as power, curves too; ERLE is the mean power of the
    target over the mean power of the residual. Counts are summed, and other numbers averaged. No run is
    left out: one that diverged or failed spoils the average, and counts in ``diverged`` or ``failed``.
    """
    columns = list(getattr(table, "columns", ()))
    if "run" not in columns:
        raise InputError("pool needs the table of a sweep, but what it got has no column 'run'.")
    swept = columns[: columns.index("run")]
    keys = swept if by is None else list(by) if isinstance(by, Iterable) and not isinstance(by, str) else [by]
    for key in keys:
        if key not in columns:
            raise InputError(unknown("The table has no column", key, columns))
    skipped = {*swept, *keys, "run", "seed", "diverged_at"}
    values = {name: _numbers(table[name]) for name in columns if name not in skipped}
    groups = table.groupby(keys, sort=False, dropna=False).ngroup() if keys else np.zeros(len(table))
    members = [np.asarray(rows) for rows in table.groupby(np.asarray(groups)).indices.values()]

    pooled = table[keys].iloc[[rows[0] for rows in members]].reset_index(drop=True)
    pooled["runs"] = [len(rows) for rows in members]
    for name, cells in values.items():
        if cells is not None:
            targets = values.get(name.replace("erle", "target")) if "erle" in name else None
            pooled[name] = [_average(name, cells, targets, rows) for rows in members]
    for name, source in (("diverged", "diverged_at"), ("failed", "error")):
        if source in columns:
            flags = table[source].notna().to_numpy()
            pooled[name] = [int(flags[rows].sum()) for rows in members]
    pooled.attrs["keys"] = keys
    return pooled


def _numbers(column: "pd.Series[Any]") -> Array | None:
    """The cells of a column of numbers or of curves; None for any other."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(na_value=np.nan, dtype=float) if column.hasnans else column.to_numpy()
    cells = column.to_numpy()
    return cells if any(isinstance(cell, np.ndarray) for cell in cells) else None


def _average(name: str, cells: Array, targets: Array | None, rows: Array) -> Any:
    values = _stacked(name, cells[rows])
    if name in _COUNTS:
        return values.sum()
    if not name.endswith("_db"):
        return values.mean(axis=0)
    if not any(word in name for word in _GAINS):
        return _mean_power_db(values)
    levels = np.zeros_like(values) if targets is None else _stacked(name, targets[rows])
    with np.errstate(invalid="ignore"):
        residuals = np.where(values == -np.inf, np.inf, levels - values)
        return _mean_power_db(levels) - _mean_power_db(residuals)


def _stacked(name: str, cells: Array) -> Array:
    if cells.dtype != object:
        return cells
    curves = [cell if isinstance(cell, np.ndarray) else np.nan for cell in cells]
    try:
        return np.array(np.broadcast_arrays(*curves))
    except ValueError:
        raise InputError(f"The curves in {name!r} have unequal lengths, so they cannot be pooled.") from None


def _mean_power_db(values_db: Array) -> Any:
    with np.errstate(all="ignore"):
        powers = np.vectorize(lambda db: 10 ** (db / 10) if not db > 3000 else np.inf, [float])(values_db)
        return np.vectorize(decibels, [float])(powers.mean(axis=0))[()]
