"""Average the rows of a sweep over its runs, each column as its metric says."""

import warnings
from collections.abc import Container, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Final

import numpy as np

from fxdsp.errors import FxdspWarning, InputError, unknown
from fxdsp.metrics.catalog import BUILTINS
from fxdsp.metrics.columns import Columns, Meaning, presumed
from fxdsp.metrics.power import decibels
from fxdsp.numeric.exact import Array

if TYPE_CHECKING:
    import pandas as pd

_PLAIN: Final[dict[str, Any]] = {"mean": np.mean, "sum": np.sum, "min": np.min, "max": np.max}
_OWN_COLUMNS: Final = ("runs", "diverged", "failed")


def pool(
    table: "pd.DataFrame", by: str | Iterable[str] | None = None, *, metrics: Any = None
) -> "pd.DataFrame":
    """One row for each grid point of a sweep's table, or for each value of the columns ``by``.

    Each column is pooled as its metric says: decibels as power, curves too, and ERLE as the mean power of
    the target over that of the residual. Counts are summed. No run is left out: one that diverged or
    failed spoils the average, and counts in ``diverged`` or ``failed``.

    Parameters
    ----------
    metrics
        Those of the sweep; needed only if the table was read from text or joined to another.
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
    meanings, kept = meanings_in(table, metrics), {}
    for name, cells in values.items():
        if cells is not None:
            meaning, column = meanings[name], f"{name}_measured" if name in _OWN_COLUMNS else name
            weights = values.get(meaning.weights) if meaning.weights else None
            pooled[column] = [
                pooled_runs(
                    meaning.pool, *(_stacked(name, c[rows]) for c in (cells, weights) if c is not None)
                )
                for rows in members
            ]
            kept[column] = meaning
    for name, source in (("diverged", "diverged_at"), ("failed", "error")):
        if source in columns:
            flags = table[source].notna().to_numpy()
            pooled[name] = [int(flags[rows].sum()) for rows in members]
    pooled.attrs["keys"] = keys
    set_meanings(pooled, kept)
    return pooled


def set_meanings(table: "pd.DataFrame", meanings: Mapping[str, Meaning]) -> None:
    """As plain dicts, which pandas can write to a Parquet file."""
    table.attrs["metrics"] = {name: meaning._asdict() for name, meaning in meanings.items() if name in table}


def meanings_in(
    table: "pd.DataFrame",
    metrics: Any = None,
    *,
    used: Container[str] | None = None,
    remedy: str = "give fx.metrics.pool the sweep's metrics=",
) -> dict[str, Meaning]:
    """Of every column. With neither ``metrics`` nor its ``attrs``, a table has only the names to go by.

    That earns a warning where it may be wrong, for a column that is ``used``; by default all are.
    """
    known = {name: Meaning(**fields) for name, fields in table.attrs.get("metrics", {}).items()}
    if metrics is not None:
        known |= Columns.parse(metrics).meanings()
    meanings = {name: known.get(name) or presumed(str(name)) for name in table.columns}
    if metrics is None and "metrics" not in table.attrs and "run" in table:
        results = table.columns[list(table.columns).index("run") :]
        measured = [name for name in results if used is None or name in used]
        if doubts := [name for name in measured if meanings[name].is_decibels and name not in BUILTINS]:
            warnings.warn(
                f"This table has lost its metrics, so {doubts[0]!r} is pooled by its name, as "
                f"{meanings[doubts[0]].pool}; {remedy}.",
                FxdspWarning,
                stacklevel=3,
            )
    return meanings


def _numbers(column: "pd.Series[Any]") -> Array | None:
    """The cells of a column of numbers or of curves; None for any other."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(na_value=np.nan, dtype=float) if column.hasnans else column.to_numpy()
    cells = column.to_numpy()
    return cells if any(isinstance(cell, np.ndarray) for cell in cells) else None


def pooled_runs(how: str, values: Array, weights_db: Array | None = None) -> Any:
    """The runs lie along the first axis."""
    if how == "power":
        return _mean_power_db(values)
    if how != "inverse_power":
        return _PLAIN[how](values, axis=0)
    # Of a ratio of signal to error, it is the error that adds up.
    levels = np.zeros_like(values) if weights_db is None else weights_db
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
