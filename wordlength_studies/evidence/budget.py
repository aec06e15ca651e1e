"""The ERLE that the noise budget predicts, beside the simulated one, and where stalling parts them."""

import math
from collections.abc import Callable
from typing import Any, Final

import pandas as pd

import fxdsp as fx
from fxdsp.reporting import Report, draw, draw_budget

ROUNDINGS: Final = ("half_even", "floor")
PARTED_DB: Final = 1


def add_budget(
    report: Report,
    budget: Any,
    curves: pd.DataFrame,
    policy: Callable[[str, str, int], fx.Policy],
    float64_db: float,
) -> None:
    """``curves`` has the ``erle_db`` of each ``role``, ``rounding`` and ``frac``, run under ``policy``."""

    def erle_db(error_db: float) -> float:
        """The rounding error adds its power to float64's residual, and ``y`` has the power of the echo."""
        return -10 * math.log10(10 ** (-float64_db / 10) + 10 ** ((error_db - budget.output_db) / 10))

    curves = curves[curves.rounding.isin(ROUNDINGS)]
    if curves.empty:
        return
    report.section("Predicted by the noise budget")
    roles, parts = curves.groupby("role", sort=False), []
    caption = "Solid lines are simulated, and dashed ones predicted. At open circles the model does not hold."
    with report.figure("budget", caption, columns=len(roles), sharey=True, squeeze=False) as grid:
        for axes, (role, of_role) in zip(grid.flat, roles, strict=True):
            for index, (rounding, curve) in enumerate(of_role.groupby("rounding", sort=False)):
                policies = {frac: policy(str(rounding), str(role), frac) for frac in curve.frac}
                draw(axes, curve.frac, curve.erle_db, color=f"C{index}", label=rounding, marker=".")
                predicted = draw_budget(axes, budget, policies, erle_db, color=f"C{index}")
                parts.append(curve.join(predicted, on="frac"))
            axes.set(xlabel=f"{role} fraction bits", ylim=(0, float64_db + 5))
            axes.locator_params("x", integer=True)
        grid[0, 0].set_ylabel("ERLE (dB)")
        grid[0, 0].legend(loc="lower right")
    table = pd.concat(parts, ignore_index=True)[
        ["role", "rounding", "frac", "erle_db", "predicted", "applies", "why"]
    ]
    report.text(_comparison(table))
    report.table("budget", table, "Every point of these curves.", show=False)


def _comparison(table: pd.DataFrame) -> str:
    gap = (table.predicted - table.erle_db.map(lambda erle: erle.value)).abs()
    text = "`fx.noise_budget` predicts each of these from one set of float64 runs."
    if table.applies.any():
        text += (
            f" At the {table.applies.sum()} of {len(table)} widths where it says that its model holds, "
            f"it is within {gap[table.applies].max():.1f} dB."
        )
    stalled = table.assign(gap=gap)[table.why.str.contains("stalls") & (gap > PARTED_DB)]
    partings = [
        f"at {rows.frac.max()} {role} bits under `{rounding}`, and by up to {rows.gap.max():.0f} dB"
        for (role, rounding), rows in stalled.groupby(["role", "rounding"], sort=False)
    ]
    if not partings:
        return f"{text} No stall parts the curves by {PARTED_DB} dB."
    cause = "A value that stalls under half an LSB is no longer noise"
    return f"{text} {cause}, and the curves part {'; '.join(partings)}."
