"""Run policies on members of envelopes, and say how they stand against the requirements."""

import dataclasses
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from fxdsp.errors import InputError
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.design import Design
from fxdsp.numeric.formats import FLOAT
from fxdsp.policy.points import CONTROL, Point
from fxdsp.policy.policy import FLOAT64, Policy
from fxdsp.scenarios import Scenario
from fxdsp.scenarios.reading import scenario_parts
from fxdsp.search.members import Member
from fxdsp.search.requirements import LOST, UNASKED, Requirement, Requirements, Standing
from fxdsp.search.verdicts import CLIPS, DIVERGES, FLOAT64_FAILS, Outcome, Verdict
from fxdsp.sweeps.evaluate import Evaluator
from fxdsp.sweeps.execution.row import Row
from fxdsp.sweeps.grid import Case, checked_part
from fxdsp.sweeps.settings import Settings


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
        figure = (
            f"loses {standing.worst:.4g}{limit.unit}" if limit.relative else f"gives {standing.worst:.4g}"
        )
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
            return f"{where}{DIVERGES} at sample {one['diverged_at']:,}"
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
            settings = Settings.parse(measured, window, record, initial, "jit")
            # Of the metrics that a sweep gives unasked, a requirement reads only the weights of an ERLE.
            weights = {meaning.weights for meaning in settings.columns.meanings().values()}
            unasked = {name: metric for name, metric in settings.columns.defaults.items() if name in weights}
            lean = dataclasses.replace(settings.columns, defaults=unasked)
            return Evaluator(dataclasses.replace(settings, columns=lean), workers, store, executor)

        yield Judge(algorithm, reference, requirements, evaluator, initial)
