"""Pictures of the growth of rounding errors, and of a noise budget."""

import math
import textwrap
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Final

import numpy as np

from fxdsp.policy.policy import Policy

if TYPE_CHECKING:
    import pandas as pd

    from fxdsp.analysis.stability.budget import NoiseBudget
    from fxdsp.analysis.stability.stability import Stability

_MOST_BARS: Final = 24
_RANGE_DB: Final = 50  # under the total, of the bars of a budget


def draw_growth(axes: Any, found: "Stability", **style: Any) -> None:
    """The size of a rounding error over time, with a line for each run."""
    for number, growth in enumerate(found._growths):
        own = style if number == 0 else style | {"label": None}
        # Where stretches were skipped, the time that counts is that for which it was followed.
        times = np.add(growth.followed, growth.samples[0] - growth.followed[0]) if growth.samples else []
        axes.plot(times, growth.nepers, **{"color": "C0", "linewidth": 1, "alpha": 0.8} | own)
    axes.update_datalim([(0, -1), (0, 1)])  # a level line must look level
    axes.autoscale_view()
    axes.set(xlabel="sample", ylabel="size of an error (nepers)")


def draw_stability(curves: Any, bars: Any, found: "Stability") -> None:
    draw_growth(curves, found)
    curves.set_title(textwrap.fill(found._headline, 75))
    shares = found.shares[found.shares >= 0.005][:_MOST_BARS]
    bars.bar_label(bars.barh(range(len(shares)), shares, height=0.6), [f" {s:.0%}" for s in shares], size=8.5)
    bars.set_yticks(range(len(shares)), shares.index)
    bars.set(xlabel="share of the slowest mode", xlim=(0, 1.2), xticks=[0, 0.5, 1])
    bars.set_ylim(max(len(shares), 4) - 0.5, -0.5)
    bars.grid(False, axis="y")


def draw_shares(axes: Any, budget: "NoiseBudget", policy: Policy) -> None:
    """Bars of each point's noise and bias, against the total."""
    table = budget.table(policy)
    total = table.attrs["error_db"]
    floor = (total if math.isfinite(total) else budget.output_db - 100) - _RANGE_DB
    floor = floor if math.isfinite(floor) else -200
    shown = table[(table[["variance_db", "bias_db"]].max(axis=1) > floor) | ~table.applies]
    table = shown[shown.index.isin(shown.sort_values("applies", kind="stable").index[:_MOST_BARS])]
    places = np.arange(len(table))
    for column, label, offset in (("variance_db", "noise", -0.2), ("bias_db", "bias", 0.2)):
        axes.barh(places + offset, table[column].clip(lower=floor) - floor, 0.4, floor, label=label)
    labels = [f"{name}  {row.format}{f'  ({row.why})' * bool(row.why)}" for name, row in table.iterrows()]
    axes.set_yticks(places, labels, size=8.5)
    for label, applies in zip(axes.get_yticklabels(), table.applies, strict=True):
        label.set_color("black" if applies else "#B00020")
    if math.isfinite(total):
        axes.axvline(total, color="black", linestyle="--", linewidth=1, label="total")
    axes.set(xlabel="power at the output (dB)", ylim=(len(table) - 0.4, -0.6), xlim=(floor, None))
    axes.set_title(textwrap.fill(budget._headline(policy), 100))
    axes.grid(False, axis="y")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    axes.figure.set_figheight(1.6 + 0.28 * max(len(table), 3))


def draw_budget(
    axes: Any,
    budget: "NoiseBudget",
    policies: Mapping[Any, Policy],
    level: Callable[[float], float] | None = None,
    **style: Any,
) -> "pd.DataFrame":
    """A dashed line of what a noise budget predicts for a policy at each ``x``, to go beside a simulated one.

    Open circles mark where the model does not hold, and the last of them says why. ``level`` turns the
    error's power in dB into what the axis shows, by default the SQNR; ``style`` goes to ``axes.plot``.
    Returns by ``x`` the ``predicted`` value, whether the model ``applies``, and ``why`` not.
    """
    import pandas as pd

    rows = []
    for policy in policies.values():
        table = budget.table(policy)
        error_db, doubts = table.attrs["error_db"], table.why[~table.applies]
        why = "" if doubts.empty else f"{doubts.index[0]}: {doubts.iloc[0]}"
        rows.append((level(error_db) if level else budget.output_db - error_db, not why, why))
    found = pd.DataFrame(rows, pd.Index(list(policies), name="x"), ["predicted", "applies", "why"])
    (line,) = axes.plot(found.index, found.predicted, **{"linestyle": "--", "linewidth": 1} | style)
    doubtful, colour = found[~found.applies & np.isfinite(found.predicted)].sort_index(), line.get_color()
    axes.plot(doubtful.index, doubtful.predicted, "o", color=colour, markerfacecolor="white", markersize=5)
    for x, row in doubtful.tail(1).iterrows():
        look = {"size": 8, "color": colour, "bbox": {"color": "white", "alpha": 0.8, "pad": 1}}
        axes.annotate(row.why, (x, row.predicted), (7, -11), textcoords="offset points", **look)
    return found
