"""The panels of a sweep's table: one metric against the swept keys."""

import math
from typing import Any, Final

import numpy as np
import pandas as pd

from fxdsp.errors import InputError, unknown
from fxdsp.metrics.pooling import meanings_in, pool, set_meanings
from fxdsp.reporting.figures import COLOURS

_MAX_PANELS: Final = 24
_DASHES: Final = ("-", "--", ":", "-.")
_MARKERS: Final = "osD^v<>p"  # drawn open, so that lines which coincide all show


def draw_sweep(figure: Any, table: pd.DataFrame, x: str | None, y: str | None) -> None:
    # A copy, in which each line finds the meanings settled. A pooled row is drawn as one run.
    table = table.rename(columns={} if "run" in table else {"runs": "run"})
    keys, y = _keys_and_metric(table, y)
    set_meanings(table, meanings_in(table, used=[y], remedy="give it the attrs of the sweep's own table"))
    is_curve = any(isinstance(cell, np.ndarray) for cell in table[y])
    if x is not None and (is_curve or x not in keys):
        raise InputError(unknown(f"{y} cannot be drawn against", x, [] if is_curve else keys, "Its keys are"))
    varied = [key for key in keys if table[key].nunique(dropna=False) > 1]
    if x is None and not is_curve:
        x = max(varied or ["run"], key=lambda key: (table[key].dtype.kind in "iuf", table[key].nunique()))
    others = [key for key in varied if key != x]
    panels, line_keys = _groups(table, others[1:]), others[:1]
    if len(panels) > _MAX_PANELS:
        raise InputError(
            f"{', '.join(others[1:])} would take {len(panels):,} panels; select some rows first."
        )

    columns = math.ceil(len(panels) / math.ceil(len(panels) / 4)) if len(panels) != 4 else 2
    rows = math.ceil(len(panels) / columns)
    figure.set_figheight(max(4.0, 1.0 + 2.3 * rows))
    labels = list(_groups(table, line_keys))
    first, lines = None, {}
    for place, (title, panel_rows) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, place, sharex=first, sharey=first, title=title)
        first = first or axes
        for label, line_rows in _groups(panel_rows, line_keys).items():
            dash, colour = divmod(labels.index(label), len(COLOURS))
            style = {"color": COLOURS[colour], "linestyle": _DASHES[dash % len(_DASHES)]}
            style |= {"marker": _MARKERS[colour], "markerfacecolor": "none"} if x else {}
            lines[label] = (
                _draw_line(axes, line_rows, x, y, style) if x else _draw_curve(axes, line_rows, y, style)
            )
    if x:
        _scale(first, table[x])
    figure.supxlabel(x or "block of samples", fontsize="medium")
    figure.supylabel(y, fontsize="medium")
    if line_keys:
        figure.legend(list(lines.values()), list(lines), loc="outside right upper")


def _keys_and_metric(table: pd.DataFrame, y: str | None) -> tuple[list[str], str]:
    columns = list(table.columns)
    if "run" not in columns or table.empty:
        raise InputError("plot needs the rows of a sweep, with its column 'run'.")
    keys, results = columns[: columns.index("run")], columns[columns.index("run") + 1 :]
    metrics = [
        name
        for name in results
        if name != "seed"
        and (table[name].dtype.kind in "biuf" or any(isinstance(cell, np.ndarray) for cell in table[name]))
    ]
    if not metrics or (y is not None and y not in metrics):
        raise InputError(unknown("The table has no metric", y, metrics, "It has"))
    return keys, y or metrics[0]


def _groups(table: pd.DataFrame, keys: list[str]) -> dict[str, pd.DataFrame]:
    """The rows for each value of some keys, by a label such as ``rounding = floor``."""
    if not keys:
        return {"": table}
    return {
        "\n".join(f"{key} = {value}" for key, value in zip(keys, group, strict=True)): rows
        for group, rows in table.groupby(keys, sort=False, dropna=False)
    }


def _draw_line(axes: Any, rows: pd.DataFrame, x: str, y: str, style: dict[str, str]) -> Any:
    is_numeric = rows[x].dtype.kind in "iuf" and not rows[x].hasnans
    rows = rows.sort_values(x) if is_numeric else rows
    runs = rows[y].astype(float).groupby(rows[x], sort=False, dropna=False)
    places = [place if is_numeric else str(place) for place in runs.size().index]
    # pool adds counts up and leaves diverged_at out, but a line must lie within its band.
    is_pooled = meanings_in(rows)[y].pool not in ("mean", "sum")
    centre = (pool(rows, by=x)[y] if is_pooled else runs.mean()).to_numpy(float)
    if is_numeric:
        axes.fill_between(places, runs.min(), runs.max(), color=style["color"], alpha=0.2, linewidth=0)
    else:
        axes.vlines(places, runs.min(), runs.max(), color=style["color"], alpha=0.5)
    (line,) = axes.plot(places, centre, markersize=6, **style | ({} if is_numeric else {"linestyle": "none"}))
    # A grid point that diverged has no value to draw, and must not pass for a gap in the grid.
    if lost := [place for place, value in zip(places, centre, strict=True) if not np.isfinite(value)]:
        axes.plot(lost, [0.02] * len(lost), "x", color=style["color"], transform=axes.get_xaxis_transform())
    return line


def _draw_curve(axes: Any, rows: pd.DataFrame, y: str, style: dict[str, str]) -> Any:
    return axes.plot(pool(rows, by=[])[y].iloc[0], linewidth=1, **style)[0]


def _scale(axes: Any, values: "pd.Series[Any]") -> None:
    """Step sizes and lengths often rise by factors, where bits rise by steps."""
    if values.dtype.kind not in "iuf" or values.hasnans:
        return
    places = np.unique(values)
    if (
        len(places) > 2
        and places[0] > 0
        and places[-1] >= 16 * places[0]
        and np.ptp(np.diff(places)) > places[1]
    ):
        axes.set_xscale("log")
    elif values.dtype.kind != "f":
        axes.xaxis.get_major_locator().set_params(integer=True)
