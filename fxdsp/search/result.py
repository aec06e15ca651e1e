"""What a search found."""

import html
import math
import textwrap
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fxdsp.costs.cost import Cost
from fxdsp.graph.design import Design
from fxdsp.policy.policy import Policy
from fxdsp.search.finish import Finalist
from fxdsp.search.requirements import Requirements
from fxdsp.search.stressed import Stressed
from fxdsp.search.verdicts import Verdict

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Optimized:
    """The cheapest design that `fxdsp.optimize` found, and the evidence for it.

    Attributes
    ----------
    policy, cost
        The design.
    met
        Whether it met every requirement in its last check.
    checks
        By requirement: the ``worst`` figure in that check, its ``limit``, the same figure for ``float64``,
        and ``met``.
    check_seeds
        The seeds of that check, which the search never saw; empty if no scenario varies with the seed.
        Over envelopes it is one: the ``seed`` with which `fxdsp.stress` gives that check.
    stress
        What `fxdsp.stress` finds: over envelopes, that check; around plain scenarios, where the design
        stops holding.
    idle_registers
        Those that move in float64 and never in the design, as when its adaptation is switched off.
    attempts
        How many checks it took. After one that fails, its seeds join the search and new ones are drawn.
    baseline, baseline_cost
        The cheapest policy found with one format for each role, under the same pins and checks; over an
        envelope, only small ones. None if no such policy passed.
    formats
        By point: its role, and its format in the baseline and in the design.
    history
        Every candidate: its ``stage`` (``roles`` or ``points``), ``area``, whether it ``passed``, and its
        figure for each requirement on the search's seeds.
    """

    policy: Policy
    cost: Cost
    met: bool
    checks: "pd.DataFrame"
    check_seeds: tuple[int, ...]
    stress: Stressed
    idle_registers: tuple[str, ...]
    attempts: int
    baseline: Policy | None
    baseline_cost: Cost | None
    formats: "pd.DataFrame"
    history: "pd.DataFrame"
    _unproved: list[str]
    _unproved_wraps: list[str]

    @property
    def saving(self) -> float:
        """The share of the baseline's area that the design saves; NaN without a baseline."""
        return (
            1 - self.cost.area / self.baseline_cost.area
            if self.baseline_cost and self.baseline_cost.area
            else math.nan
        )

    @property
    def summary(self) -> str:
        """The answer in a few sentences."""
        size = f"The design takes {self.cost.area:,.0f} LUT equivalents"
        if self.baseline_cost:
            size += (
                f", {abs(self.saving):.0%} {'less' if self.saving >= 0 else 'more'} than the "
                f"{self.baseline_cost.area:,.0f} of the best policy with one format for each role"
            )
        size += "."
        for names, warning in (
            (self.idle_registers, "These registers move in float64, and never in this design"),
            (self._unproved, "No formats pass with the proved ranges, so some input can overflow these"),
            (self._unproved_wraps, "These points wrap if they overflow, and no range is proved for them"),
        ):
            size += f" {warning}: {', '.join(f'`{name}`' for name in names)}." * bool(names)
        verdict = f"It {'meets' if self.met else 'does NOT meet'} the requirements"
        if self.stress.reach is None:
            return f"{size} {verdict} on members that the search never saw. {self.stress.summary}"
        seeds = f"{len(self.check_seeds)} seeds that the search never saw"
        data = seeds if self.check_seeds else "the given signals, which are also those that the search used"
        return f"{size} {verdict} on {data}. {self.stress._away}".rstrip()

    def __repr__(self) -> str:
        checks = self.checks.set_index("requirement").rename_axis(None)
        tables = checks.to_string(float_format="{:.4g}".format, line_width=80), self.formats.to_string()
        return "\n\n".join([textwrap.fill(self.summary, 80), *tables])

    def _repr_html_(self) -> str:
        summary = html.escape(self.summary, quote=False)
        return f"<p>{summary}</p>{self.checks.to_html(index=False)}{self.formats.to_html()}"


def result_of(
    best: Finalist,
    ideal: Verdict,
    requirements: Requirements,
    history: list[dict[str, Any]],
    price: Callable[[Design], Cost],
    design: Design,
    uniform: Design | None,
    **evidence: Any,
) -> Optimized:
    import pandas as pd

    formats = [
        {
            "point": name,
            "role": design.graph.points[name].role,
            "baseline": str(uniform.format(index)) if uniform else "",
            "format": str(design.format(index)),
        }
        for name, index in design.graph.point_nodes.items()
    ]
    return Optimized(
        policy=design.policy,
        cost=price(design),
        met=best.met,
        checks=pd.DataFrame(_checks(best, ideal, requirements)),
        attempts=best.attempts,
        baseline=uniform.policy if uniform else None,
        baseline_cost=price(uniform) if uniform else None,
        formats=pd.DataFrame(formats).set_index("point"),
        history=pd.DataFrame(history),
        **evidence,
    )


def _checks(best: Finalist, ideal: Verdict, requirements: Requirements) -> Iterable[dict[str, Any]]:
    for limit, fixed, floating in zip(
        requirements.limits, best.check.verdict.standings, ideal.standings, strict=True
    ):
        figures = {"worst": fixed.worst, "limit": limit.limit, "float64": floating.worst}
        yield {"requirement": limit.text, **figures, "met": fixed.slack >= 0}
    if requirements.endurance_text:
        figures = dict.fromkeys(("worst", "limit", "float64"), math.nan)
        yield {
            "requirement": requirements.endurance_text,
            **figures,
            "met": bool(best.endured and best.endured.met),
        }
