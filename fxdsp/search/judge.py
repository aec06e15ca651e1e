"""Run policies on members of envelopes, and say how they stand against the requirements."""

import dataclasses
import math
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Final, NamedTuple

import numpy as np

from fxdsp.errors import InputError
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.design import Design
from fxdsp.numeric.formats import FLOAT
from fxdsp.policy.points import CONTROL, Point
from fxdsp.policy.policy import FLOAT64, Policy
from fxdsp.scenarios import Envelope, Scenario
from fxdsp.scenarios.reading import read_scenario, scenario_parts
from fxdsp.search.requirements import LOST, UNASKED, Requirement, Requirements, Standing
from fxdsp.sweeps.evaluate import Evaluator
from fxdsp.sweeps.execution.row import Row
from fxdsp.sweeps.grid import Case, checked_part
from fxdsp.sweeps.labels import cells_for
from fxdsp.sweeps.settings import Settings

CLIPS: Final = "clips"
FLOAT64_FAILS: Final = "float64 fails"
_DIVERGES: Final = "a run diverges"


@dataclass(eq=False)
class Member:
    """An ordinary scenario, and the seeds to judge it on."""

    label: str  # of the envelope or scenario that it comes from
    scenario: Scenario
    seeds: list[int]
    cells: dict[str, Any] = field(default_factory=dict)  # what sets it apart there
    is_long: bool = False  # then it need only not diverge
    waived: frozenset[int] = frozenset()  # the limits that float64 behind the converters misses on it

    def __str__(self) -> str:
        cells = (f"{key}={f'{v:.4g}' if isinstance(v, float) else v}" for key, v in self.cells.items())
        return f"{self.label} with {', '.join(cells)}" if self.cells else self.label


class Verdict(NamedTuple):
    """A policy over some runs of one or more scenarios."""

    standings: tuple[Standing, ...]  # the worst, for each of the requirements' limits
    failure: str  # why a run has no figures, if one has none
    overflowed: Counter[str]
    seed: int = 0  # of a single member: that of its worst run, or its first if the worst is a mean

    @property
    def diverged(self) -> bool:
        return self.failure.startswith(_DIVERGES)

    @property
    def used(self) -> float:
        """The search takes a policy if this is at most 1."""
        return math.inf if self.failure else max((standing.used for standing in self.standings), default=0)

    @property
    def room(self) -> float:
        """The lower, the harder the runs are on the policy."""
        return -math.inf if self.failure else min((s.room for s in self.standings), default=math.inf)

    @property
    def missed(self) -> frozenset[int]:
        return frozenset(number for number, standing in enumerate(self.standings) if standing.slack < 0)

    @property
    def met(self) -> bool:
        return not (self.failure or self.missed)


class Outcome(NamedTuple):
    """What a stress made of one member."""

    member: Member
    stage: str
    verdict: Verdict
    waiver: str  # why it is set aside, if it is

    @property
    def fails(self) -> bool:
        return not (self.waiver or self.verdict.met)


def hardest_first(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """Without those that are set aside."""
    return sorted((one for one in outcomes if not one.waiver), key=lambda one: one.verdict.room)


def worst_of(verdicts: Sequence[Verdict]) -> Verdict:
    by_limit = zip(*(verdict.standings for verdict in verdicts), strict=True)
    standings = (
        min(some, key=lambda s: s.slack)._replace(used=max(s.used for s in some)) for some in by_limit
    )
    failure = next((verdict.failure for verdict in verdicts if verdict.failure), "")
    return Verdict(tuple(standings), failure, sum((verdict.overflowed for verdict in verdicts), Counter()))


class Judge:
    """``evaluator`` gives one that measures the metrics of these columns.

    ``reference`` is the algorithm that "float64" means in a requirement.
    """

    def __init__(
        self,
        algorithm: Algorithm,
        reference: Algorithm,
        requirements: Requirements,
        evaluator: Callable[[tuple[str, ...]], Evaluator],
        initial: Mapping[str, Any] | None,
    ) -> None:
        self.algorithm, self.requirements, self.initial = algorithm, requirements, initial
        self._reference, self._evaluator = reference, evaluator
        self.converters: frozenset[str] = frozenset()
        self._behind_converters = FLOAT64
        self.listener: Callable[[int], None] = lambda _: None  # hears how many members have been judged
        self._judged = 0
        self.random_choices: set[Hashable] = set()  # of envelopes, that are known to vary with the seed

    def design(self, policy: Policy, scenarios: Mapping[str, Scenario], seed: int) -> Design:
        first, *others = (scenario_parts(self.algorithm, policy, one, seed)[0] for one in scenarios.values())
        if any(other.graph.inputs.keys() != first.graph.inputs.keys() for other in others):
            raise InputError("The scenarios give different inputs, so they are for different datapaths.")
        return first

    def signal_inputs(self, design: Design) -> dict[str, Point]:
        """By port, the point of each input that is no flag and no driven parameter."""
        graph = design.graph
        points = {
            name.removesuffix(".re"): graph.points[graph.nodes[i].name] for name, i in graph.inputs.items()
        }
        return {
            name: p for name, p in points.items() if name in self.algorithm.inputs() and p.role != CONTROL
        }

    def keep_converters(self, design: Design, groups: Sequence[str]) -> None:
        """From now on, no design is blamed for what these formats lose."""
        points = design.graph.points
        self.converters = frozenset(name for name, point in points.items() if point.group in groups)
        self._behind_converters = float64_but_for(design, self.converters)

    def verdicts(self, policies: Sequence[Policy], members: Sequence[Member]) -> list[list[Verdict]]:
        """By policy, and then by member."""
        *rows, floats = self._rows(policies, members)
        return [list(map(self._verdict, members, some, floats)) for some in rows]

    def outcomes(self, policy: Policy, members: Sequence[Member], stage: str) -> list[Outcome]:
        """A failure is set aside only as far as float64 behind the converters shares it."""
        verdicts = dict(zip(members, self.verdicts([policy], members)[0], strict=True))
        doubtful = [
            m for m in members if not verdicts[m].met or self.converters & verdicts[m].overflowed.keys()
        ]
        waivers = dict(zip(doubtful, self.waivers(doubtful), strict=True))
        for member, ideal in zip(
            doubtful, self.verdicts([self._behind_converters], doubtful)[0], strict=True
        ):
            own = verdicts[member]
            is_inner = own.diverged or (not own.failure and not own.missed <= ideal.missed)
            if waivers[member] and is_inner and not ideal.failure:
                member.waived, waivers[member] = ideal.missed, ""
                ((verdicts[member],),) = self.verdicts([policy], [member])
        self._judged += len(members)
        self.listener(self._judged)
        return [Outcome(member, stage, verdicts[member], waivers.get(member, "")) for member in members]

    def waivers(self, members: Sequence[Member]) -> list[str]:
        """For each, why no inner bit could make a design pass on it; or else nothing."""
        (verdicts,) = self.verdicts([self._behind_converters], members)
        return [
            CLIPS if self.converters & verdict.overflowed.keys() else "" if verdict.met else FLOAT64_FAILS
            for verdict in verdicts
        ]

    def refuse_errors(self, members: Sequence[Member]) -> None:
        """An error in float64 is no fault of a design, but of a metric, a window or a scenario."""
        for member, rows in zip(members, self._rows([], members)[0], strict=True):
            for error in filter(None, (row["error"] for row in rows)):
                raise InputError(f"On {member}: {error}" if member.cells else error)

    def refuse_if_all_waived(self, members: Sequence[Member]) -> None:
        if all(waivers := self.waivers(members)):
            tried = f"all {len(members):,} members of {members[0].label} that were tried"
            where = tried if len(members) > 1 else members[0]
            if FLOAT64_FAILS not in waivers:
                raise InputError(f"The converters clip on {where}; lower the level, or widen them.")
            (verdicts,) = self.verdicts([self._behind_converters], members)
            nearest = max((v for v in verdicts if not v.met), key=lambda verdict: verdict.room)
            behind = f" behind the converters {', '.join(sorted(self.converters))}" * bool(self.converters)
            raise InputError(f"Even float64{behind} fails on {where}: {self.complaint(nearest)}.")

    def lengthened(self, member: Member) -> Member | None:
        """For a requirement of endurance, if the member is too short to show it."""
        scenario: Any = member.scenario
        wanted = self.requirements
        if wanted.endurance == 0 or scenario.samples >= wanted.endurance:
            return None
        if "samples" not in getattr(scenario, "__dataclass_fields__", ()):
            raise InputError(
                f"{wanted.endurance_text!r} needs a scenario with the argument samples, "
                f"but {member.label} always has {scenario.samples:,}."
            )
        longer = dataclasses.replace(scenario, samples=wanted.endurance)
        return dataclasses.replace(member, scenario=longer, seeds=member.seeds[:1], is_long=True)

    def nearest_limit(self, verdict: Verdict) -> tuple[Requirement, Standing] | None:
        pairs = zip(self.requirements.limits, verdict.standings, strict=True)
        asked = (pair for pair in pairs if not pair[1].is_unasked)
        return min(asked, key=lambda pair: pair[1].room, default=None)

    def complaint(self, verdict: Verdict) -> str:
        if verdict.failure:
            return verdict.failure
        limit, standing = max(
            zip(self.requirements.limits, verdict.standings, strict=True),
            key=lambda pair: (pair[1].slack < 0, pair[1].used),
        )
        if limit.column.endswith(" holds"):
            return f"{limit.text} is false"
        figure = f"{'loses' if limit.relative else 'gives'} {standing.worst:.4g}"
        doubt = ", which is too near to hold on other seeds" if standing.slack >= 0 else ""
        return f"{limit.text} is required, but it {figure}{doubt}"

    def _rows(self, policies: Sequence[Policy], members: Sequence[Member]) -> list[list[list[Row]]]:
        """By policy with float64 last, by member, and by seed."""
        batches: dict[tuple[str, ...], list[Member]] = {}
        for member in members:
            columns = () if member.is_long else self.requirements.columns_on(member.label)
            batches.setdefault(columns, []).append(member)
        rows: dict[Member, list[list[Row]]] = {}
        for columns, batch in batches.items():
            wanted = [
                (Case(algorithm, policy, member.scenario), member.seeds)
                for member in batch
                for algorithm, policy in (
                    *((self.algorithm, policy) for policy in policies),
                    # Only divergence counts in a long run, which the reference need not survive.
                    (self.algorithm if member.is_long else self._reference, FLOAT64),
                )
            ]
            made = iter(self._evaluator(columns).rows(wanted))
            rows |= {member: [next(made) for _ in range(len(policies) + 1)] for member in batch}
        return [[rows[member][n] for member in members] for n in range(len(policies) + 1)]

    def _verdict(self, member: Member, rows: list[Row], floats: list[Row]) -> Verdict:
        overflowed = sum((Counter(row.get("overflows_by_point")) for row in rows), Counter[str]())
        limits = self.requirements.limits
        asked = [
            limit.applies_on(member.label) and not (member.is_long or number in member.waived)
            for number, limit in enumerate(limits)
        ]
        for seed, row, ideal in zip(member.seeds, rows, floats, strict=True):
            if failure := _failure(row, ideal):
                return Verdict(
                    tuple(LOST if is_asked else UNASKED for is_asked in asked), failure, overflowed, seed
                )
        standings = tuple(
            limit.standing(rows, floats) if is_asked else UNASKED
            for limit, is_asked in zip(limits, asked, strict=True)
        )
        nearest = min(standings, key=lambda standing: standing.room, default=UNASKED)
        return Verdict(standings, "", overflowed, member.seeds[nearest.run])


def float64_but_for(design: Design, names: Collection[str]) -> Policy:
    """These points keep their formats. One that is like them would copy that, so it is set free by name."""
    copies = {name: FLOAT for name, p in design.graph.points.items() if p.like in names and p.role != CONTROL}
    kept = {
        name: {
            "format": held,
            "rounding": rounding,
            "overflow": "saturate" if overflow == "error" else overflow,
        }
        for name, (held, rounding, overflow) in design.quantizers.items()
        if name in names
    }
    return Policy(points=copies | kept)


def _failure(row: Row, ideal: Row) -> str:
    for one, where in ((row, ""), (ideal, "in float64, ")):
        if one["error"]:
            return where + str(one["error"]).rstrip(".")
        if one["diverged_at"] is not None:
            return f"{where}{_DIVERGES} at sample {one['diverged_at']:,}"
    # A divisor that rounds to zero may pass on this input, but is a fault waiting for a silence.
    return "a run divides by zero" if row["zero_divisions"] > ideal["zero_divisions"] else ""


@contextmanager
def judging(
    algorithm: Algorithm,
    labels: Sequence[str],
    require: Any,
    reference: Algorithm | None,
    *,
    metrics: Any,
    window: Any,
    record: Any,
    initial: Mapping[str, Any] | None,
    store: Any,
    executor: Any,
    workers: int | None,
) -> Iterator[Judge]:
    """A judge from the arguments that a stress and a search share. The store is saved however they end."""
    given = Settings.parse(metrics, window, record, initial, "jit")
    requirements = Requirements.parse(
        require, given.columns.builtins | given.columns.functions, "d" in algorithm.inputs(), labels
    )
    reference = algorithm if reference is None else checked_part("algorithm", reference)
    with ExitStack() as stack:
        if store is not None:
            from fxdsp.sweeps.storage.store import Store  # pyarrow is slow to import

            store = stack.enter_context(Store(store))

        @cache
        def evaluator(columns: tuple[str, ...]) -> Evaluator:
            measured = {column: requirements.metrics[column] for column in columns}
            return Evaluator(
                Settings.parse(measured, window, record, initial, "jit"), workers, store, executor
            )

        yield Judge(algorithm, reference, requirements, evaluator, initial)


def labelled(given: Any) -> dict[str, Scenario]:
    """One scenario or envelope, or a list or dict of them, by label."""
    if isinstance(given, Mapping):
        labels, scenarios = list(given), list(given.values())
    else:
        labels = scenarios = list(given) if isinstance(given, list | tuple) else [given]
    if not scenarios:
        raise InputError("There is no scenario to search on.")
    checked = [checked_part("scenario", scenario) for scenario in scenarios]
    if len(checked) == 1 and not isinstance(given, Mapping):
        inner = checked[0].scenario if isinstance(checked[0], Envelope) else checked[0]
        return {type(inner).__name__: checked[0]}
    return dict(zip(map(str, cells_for(labels)), checked, strict=True))


def varies_with_seed(scenario: Scenario) -> bool:
    """In any block, since a run may start with a fixed training sequence."""
    pairs = zip(read_scenario(scenario, 0), read_scenario(scenario, 1), strict=False)
    return not all(
        np.array_equal(x, other.halves[name]) for one, other in pairs for name, x in one.halves.items()
    )
