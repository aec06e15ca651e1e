"""Make the table of a sweep from its rows, and say what went wrong in them."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fxdsp.errors import FxdspWarning
from fxdsp.metrics.catalog import DEFAULTS
from fxdsp.metrics.columns import LAST_COLUMNS, Meaning
from fxdsp.metrics.pooling import set_meanings
from fxdsp.policy.names import whole_name
from fxdsp.sweeps.execution.row import Row
from fxdsp.sweeps.grid import Grid
from fxdsp.sweeps.settings import Settings

if TYPE_CHECKING:
    import pandas as pd


def make_table(
    grid: Grid, seeds: Sequence[int], settings: Settings, found: Mapping[tuple[int, int], Row]
) -> "pd.DataFrame":
    import pandas as pd

    rows = [found[number, seed] for number in range(len(grid.cases)) for seed in seeds]
    cells = [grid.cells(number) for number in range(len(grid.cases))]
    columns: dict[str, Any] = {key: [point[key] for point in cells for _ in seeds] for key in grid.keys}
    columns |= {"run": list(range(len(seeds))) * len(cells), "seed": list(seeds) * len(cells)}
    titles = {
        name: f"{name}_measured" if name in columns else name for name in _measured_columns(rows, settings)
    }
    columns |= {title: [row.get(name) for row in rows] for name, title in titles.items()}
    table = pd.DataFrame({name: _column(name, values) for name, values in columns.items()}, copy=False)
    meanings = settings.columns.meanings()
    set_meanings(
        table,
        {
            title: meaning._replace(weights=titles.get(meaning.weights or ""))
            for name, title in titles.items()
            if (meaning := meanings.get(name) or _of_whole(name, meanings))
        },
    )
    _warn(rows, "warnings", "had a clipped input or a lost parameter")
    _warn(rows, "error", "failed")
    return table


def _of_whole(name: str, meanings: Mapping[str, Meaning]) -> Meaning | None:
    """The halves of a complex value are pooled as it is."""
    return meanings.get(whole) if (whole := whole_name(name)) != name else None


def _measured_columns(rows: list[Row], settings: Settings) -> list[str]:
    names = dict.fromkeys(name for layout in dict.fromkeys(map(tuple, rows)) for name in layout)
    names |= dict.fromkeys(settings.columns.builtins)
    others = [name for name in names if name not in DEFAULTS and name not in LAST_COLUMNS]
    asked = [
        name for name in others if name in settings.columns.builtins or name in settings.columns.functions
    ]
    if asked and "sqnr_db" in others and "sqnr_db" not in asked:  # a plot draws the first metric
        others.remove("sqnr_db")
        others.insert(others.index(asked[-1]) + 1, "sqnr_db")
    last = (name for name in LAST_COLUMNS if name in names or name != "restarts")
    return [*(name for name in DEFAULTS if name in names), *others, *last]


def _column(name: str, cells: list[Any]) -> Any:
    import pandas as pd

    kinds = set(map(type, cells))
    if name == "diverged_at" or kinds == {int, type(None)}:
        return pd.array(cells, "Int64")
    if kinds == {bool, type(None)}:
        return pd.array(cells, "boolean")
    if name in ("warnings", "error") or str in kinds:
        # An empty text column has no type of its own; the text in front gives it the one that pandas likes.
        return pd.Series(["", *cells]).array[1:]
    if kinds <= {int, float, type(None)} and kinds != {int}:
        return np.array([math.nan if cell is None else cell for cell in cells], np.float64)
    return pd.Series(cells, dtype=object) if np.ndarray in kinds else cells


def _warn(rows: list[Row], column: str, what: str) -> None:
    if texts := [row[column] for row in rows if row.get(column)]:
        message = (
            f"{len(texts):,} of {len(rows):,} rows {what}; see the column {column!r}. The first: {texts[0]}"
        )
        warnings.warn(message, FxdspWarning, stacklevel=4)
