"""What a stress found."""

import html
import math
import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Final

from fxdsp.analysis.needs import intends_overflow
from fxdsp.graph.design import Design
from fxdsp.scenarios import Scenario
from fxdsp.search.culprit import culprit
from fxdsp.search.judge import Judge
from fxdsp.search.reach import Reach
from fxdsp.search.requirements import Requirement
from fxdsp.search.verdicts import Outcome, hardest_first, set_aside

if TYPE_CHECKING:
    import pandas as pd

_LAST_COLUMNS: Final = ["seed", "requirement", "margin", "verdict", "overflowed"]
_OWN_COLUMNS: Final = ("scenario", "stage", *_LAST_COLUMNS)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Stressed:
    """What `fxdsp.stress` tried, and what came of it.

    Attributes
    ----------
    holds
        Whether no member that was tried broke a requirement. That is evidence, and no proof.
    summary
        The answer in a few sentences.
    worst, seed
        The scenario and seed of the member with the least margin. Around a plain scenario that the design
        meets, it is the worst of the mildest failures, of which each direction has one. If the requirement
        is on a mean, this is the first of the ``runs`` seeds.
    point
        The point that gives way there; None if it holds, or if no one point is to blame.
    table
        Each member: the label of its ``scenario``, the ``stage`` that drew it, its fields and ``seed``; the
        ``requirement`` that is nearest to failing, and the ``margin`` to it in its own unit; the ``verdict``
        (``passes``, ``fails``, or set aside as ``clips`` or ``float64 fails``); and the points that
        ``overflowed``.
    overflows
        By point: in how many ``members`` it overflowed, and its ``count``. Those set aside are left out.
    reach
        For plain scenarios, by direction: the amount that it ``holds_to`` and that it ``fails_at``, their
        ``unit``, and the ``point`` that gives way. None for envelopes.
    """

    holds: bool
    summary: str
    worst: Scenario
    seed: int
    point: str | None
    table: "pd.DataFrame"
    overflows: "pd.DataFrame"
    reach: "pd.DataFrame | None"
    _away: str  # the sentences on where the design stops holding around plain scenarios
    _outcomes: Sequence[Outcome]
    _limits: Sequence[Requirement]
    _required: list[str]
    _converters: list[str]

    def _shown(self) -> "pd.DataFrame":
        if self.reach is not None and len(self.reach):
            return self.reach.reset_index()
        rooms = {
            row: outcome.verdict.room for row, outcome in enumerate(self._outcomes) if not outcome.waiver
        }
        hardest = sorted(rooms, key=rooms.__getitem__)[:5]  # margins in unlike units do not compare
        alike = [column for column in ("scenario", "requirement") if self.table[column].nunique() == 1]
        return self.table.loc[hardest].drop(columns=["stage", "seed", *alike]).dropna(axis=1, how="all")

    def __repr__(self) -> str:
        table = self._shown().to_string(index=False, float_format="{:.4g}".format, na_rep="-", line_width=80)
        return f"{textwrap.fill(self.summary, 80)}\n\n{table}"

    def _repr_html_(self) -> str:
        table = self._shown().to_html(index=False, float_format="{:.4g}".format, na_rep="-")
        return f"<p>{html.escape(self.summary)}</p>{table}"


def stressed(
    judge: Judge, design: Design, outcomes: Sequence[Outcome], reaches: Sequence[Reach] | None = None
) -> Stressed:
    """``reaches`` is None for envelopes."""
    import pandas as pd

    judged = hardest_first(outcomes)
    blamed = {reach.failed.member: reach.point for reach in reaches or () if reach.failed}
    worst = next((outcome for outcome in judged if outcome.member in blamed), judged[0])
    point = blamed[worst.member] if blamed else culprit(judge, design, worst) if worst.fails else ""
    faults = [_faults(design, outcome) for outcome in judged]
    members, counts = Counter(name for some in faults for name in some), sum(faults, Counter[str]())
    table = pd.DataFrame([_row(judge, design, outcome) for outcome in outcomes])
    away = "" if reaches is None or (worst.fails and not reaches) else _away(reaches, outcomes)
    if reaches or (reaches is not None and not worst.fails):
        summary = f"The design meets the requirements on the scenario itself. {away}".rstrip()
    else:
        summary = _summary(judge, outcomes, worst, point)
    return Stressed(
        holds=not worst.fails,
        summary=summary,
        _away=away,
        _outcomes=outcomes,
        _required=judge.requirements.texts,
        _converters=sorted({design.graph.points[name].group for name in judge.converters}),
        _limits=judge.requirements.limits,
        worst=worst.member.scenario,
        seed=worst.verdict.seed,
        point=point or None,
        table=table[[*table.columns.drop(_LAST_COLUMNS), *_LAST_COLUMNS]],
        overflows=pd.DataFrame({"members": members, "count": counts}, dtype=int).rename_axis("point"),
        reach=None if reaches is None else _reach_table(reaches),
    )


def _faults(design: Design, outcome: Outcome) -> Counter[str]:
    """Its overflows, without those that the algorithm asks for."""
    overflowed = outcome.verdict.overflowed
    return Counter({name: n for name, n in overflowed.items() if not intends_overflow(design, name)})


def _row(judge: Judge, design: Design, outcome: Outcome) -> dict[str, Any]:
    member, stage, verdict, waiver = outcome
    nearest = None if verdict.failure else judge.nearest_limit(verdict)
    return {
        "scenario": member.label,
        "stage": stage,
        **{f"scenario.{key}" if key in _OWN_COLUMNS else key: cell for key, cell in member.cells.items()},
        "seed": verdict.seed,
        "requirement": nearest[0].text if nearest else verdict.failure or "no divergence",
        "margin": nearest[1].slack if nearest else -math.inf if verdict.failure else math.inf,
        "verdict": waiver or ("passes" if verdict.met else "fails"),
        "overflowed": ", ".join(_faults(design, outcome)),
    }


def _reach_table(reaches: Sequence[Reach]) -> "pd.DataFrame":
    import pandas as pd

    rows = [
        (way.name, held, failed.member.cells["amount"] if failed else math.nan, way.unit, point or None)
        for way, held, failed, point in reaches
    ]
    columns = ["direction", "holds_to", "fails_at", "unit", "point"]
    return pd.DataFrame(rows, columns=columns).set_index("direction")


def _summary(judge: Judge, outcomes: Sequence[Outcome], worst: Outcome, point: str) -> str:
    judged, failed = len(hardest_first(outcomes)), sum(outcome.fails for outcome in outcomes)
    where = f"{worst.member} and seed {worst.verdict.seed}"
    if failed:
        cause = f"; `{point}` gives way" * bool(point)
        share = (
            f" on {failed:,} of the {judged:,} members judged. The worst is"
            if worst.member.cells or judged > 1
            else " on"
        )
        text = f"The design FAILS{share} {where}: {judge.complaint(worst.verdict)}{cause}."
    else:
        text = f"None of the {judged:,} members judged breaks the design; that is a search, and no proof."
        if (nearest := judge.nearest_limit(worst.verdict)) and nearest[1].room < math.inf:
            text += f" The least margin is {nearest[1].slack:.3g}, to {nearest[0].text!r}, on {where}."
    if longer := sum(outcome.member.is_long for outcome in outcomes):
        text += f" Only {longer:,} ran for {judge.requirements.endurance:,} samples."
    return text + (f" {_counts(outcomes)}" if judged < len(outcomes) else "")


def _counts(outcomes: Sequence[Outcome]) -> str:
    return f"Of {len(outcomes):,} tried, it set aside {set_aside(outcomes) or 'none'}."


def _away(reaches: Sequence[Reach], outcomes: Sequence[Outcome]) -> str:
    if not reaches:
        return "Nothing else was tried, since it has no signal input to change."
    failures = "; ".join(str(reach) for reach in reaches if reach.failed)
    unbroken = [reach for reach in reaches if not reach.failed]
    held = ", ".join(reach.direction.name for reach in unbroken if not math.isnan(reach.holds_to))
    unjudged = ", ".join(reach.direction.name for reach in unbroken if math.isnan(reach.holds_to))
    sentences = {
        f"It fails {failures}.": failures,
        f"These did not break it, as far as they were judged, which is no proof: {held}.": held,
        f"These could NOT be judged: {unjudged}.": unjudged,
        "Tones, silence and bursts were not tried: they need a response, and an input with a range.": all(
            reach.direction.name != "tone" for reach in reaches
        ),
        _counts(outcomes): True,
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)
