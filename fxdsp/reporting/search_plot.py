"""Pictures of what a search, a stress and a proof of ranges found."""

from typing import Any

import numpy as np

from fxdsp.analysis.bounds.verdicts import Bounds
from fxdsp.errors import InputError, unknown
from fxdsp.numeric.formats import parse_format
from fxdsp.search.result import Optimized
from fxdsp.search.stressed import Stressed

_VERDICT_STYLES = {"passes": ("o", "C0"), "fails": ("x", "C1")}


def limits_tried(result: Optimized) -> list[str]:
    """The requirements that have a figure for each policy."""
    return [name for name in result.checks["requirement"] if name in result.history]


def draw_search(figure: Any, result: Optimized) -> None:
    if not (limits := limits_tried(result)):
        raise InputError("This search has no requirement with a figure to draw.")
    figure.set_figheight(1 + 3.2 * len(limits))
    for (axes,), requirement in zip(figure.subplots(len(limits), squeeze=False), limits, strict=True):
        draw_tradeoff(axes, result, requirement)


def draw_tradeoff(axis: Any, result: Optimized, requirement: str) -> None:
    check = result.checks.set_index("requirement").loc[requirement]
    history, limit, ideal = result.history, check["limit"], check["float64"]
    # The probes far from the limit would squeeze all the rest into a line.
    reach = abs(ideal - limit) if 0 < abs(ideal - limit) < float("inf") else max(abs(limit) / 4, 1)
    dearest = 1.5 * max(cost.area for cost in (result.cost, result.baseline_cost) if cost)
    near = history[((history[requirement] - limit).abs() <= 1.5 * reach) & (history["area"] <= dearest)]
    for stage, label, colour in (
        ("roles", "one format a role", "C1"),
        ("points", "a format for each point", "C0"),
    ):
        for passed, marker in ((True, "o"), (False, "x")):
            rows = near[(near["stage"] == stage) & (near["passed"] == passed)]
            name = f"{label}, {'passed' if passed else 'failed'}"
            axis.plot(
                rows["area"], rows[requirement], marker, color=colour, markersize=4, alpha=0.6, label=name
            )
    axis.axhline(limit, color="0.3", linestyle="--", linewidth=1, label="limit")
    axis.plot(
        result.cost.area, check["worst"], "*", color="C3", markersize=15, label="the design, in its check"
    )
    axis.set(xlabel="area (LUT equivalents)", ylabel="worst figure", title=requirement)
    axis.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def draw_stress(figure: Any, found: Stressed, x: str | None) -> None:
    """Each member's margin: a row for each requirement, and a panel for each field or direction."""
    table = found.table[found.table.verdict.isin(list(_VERDICT_STYLES))]
    columns = list(table.columns)
    fields = [name for name in ("scenario", *columns[2 : columns.index("seed")]) if table[name].nunique() > 1]
    if x is not None and x not in columns:
        raise InputError(unknown("This stress has no field", x, fields))
    # By label, the column along each panel and the members in it.
    panels = {field: (field, table[field].notna()) for field in ([x] if x else fields or ["stage"])}
    if x is None and found.reach is not None and len(found.reach):
        units = found.reach.unit.items()
        panels = {f"{way}\n({unit})": ("amount", table.direction == way) for way, unit in units}
    limits = table.groupby("requirement", sort=False, dropna=False)
    figure.set_figheight(1 + 2.8 * len(limits))
    grid, lines = figure.subplots(len(limits), len(panels), sharex="col", sharey="row", squeeze=False), {}
    for row, (requirement, members) in zip(grid, limits, strict=True):
        finite = members.margin[np.isfinite(members.margin)]
        members = members.assign(
            margin=members.margin.fillna(-np.inf).clip(min([0, *finite]), max([0, *finite]))
        )
        for axes, (label, (field, is_shown)) in zip(row, panels.items(), strict=True):
            is_numeric = table[field].dtype.kind in "iuf"
            for verdict, some in members[is_shown[members.index]].groupby("verdict"):
                marker, colour = _VERDICT_STYLES[str(verdict)]
                places = some[field] if is_numeric else some[field].astype(str)
                (lines[verdict],) = axes.plot(
                    places, some.margin, marker, color=colour, alpha=0.7, label=verdict
                )
            axes.axhline(0, color="0.3", linestyle="--", linewidth=1)
            axes.set_xlabel(label)
            axes.tick_params("x", labelbottom=True)
            if is_numeric:
                axes.locator_params("x", nbins=4)
            else:
                for tick in axes.get_xticklabels():
                    tick.set(rotation=30, horizontalalignment="right", rotation_mode="anchor")
        row[0].set_ylabel("margin")
        row[0].set_title(str(requirement), loc="left")
    grid[0, -1].legend(handles=list(lines.values()), loc="upper left", bbox_to_anchor=(1, 1))


def draw_bounds(figure: Any, found: Bounds) -> None:
    """The integer bits that each point has, beside those that its proved range needs."""
    table = found.table
    figure.set_figheight(1.2 + 0.22 * len(table))
    axes, rows = figure.subplots(), np.arange(len(table))
    held = [parse_format(text).int_bits for text in table["format"]]
    axes.plot(held, rows, "o", color="C0", markerfacecolor="none", label="in its format")
    axes.plot(table.int_needed.to_numpy(float, na_value=np.nan), rows, "x", color="C1", label="needed")
    axes.set_yticks(rows, [f"{name}: {verdict}" for name, verdict in table.verdict.items()], size=8.5)
    axes.set(xlabel="integer bits", ylim=(len(table) - 0.4, -0.6))
    axes.locator_params(axis="x", integer=True)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
