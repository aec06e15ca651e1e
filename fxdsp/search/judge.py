"""Run candidate policies, and say how they stand against the requirements."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Final, NamedTuple

import numpy as np

from fxdsp.errors import InputError
from fxdsp.numeric.policy import FLOAT64, Policy
from fxdsp.scenarios import Scenario
from fxdsp.search.requirements import Requirements, Standing
from fxdsp.sweeps.evaluate import Evaluator
from fxdsp.sweeps.row import Row
from fxdsp.sweeps.settings import run_seeds

# Takes a scenario, and whether the requirements' metrics are wanted.
MakeEvaluator = Callable[[Scenario, bool], Evaluator]
_DIVERGES: Final = "a run diverges"


class Verdict(NamedTuple):
    """A policy over some runs of one or more scenarios."""

    standings: tuple[Standing, ...]  # the worst, for each of the requirements' limits
    failure: str  # why a run has no figures, if one has none
    overflowed: frozenset[str]

    @property
    def diverged(self) -> bool:
        return self.failure.startswith(_DIVERGES)

    @property
    def used(self) -> float:
        """The search takes a policy if this is at most 1."""
        return math.inf if self.failure else max((standing.used for standing in self.standings), default=0)

    @property
    def met(self) -> bool:
        return not self.failure and all(standing.slack >= 0 for standing in self.standings)


def worst_of(verdicts: Sequence[Verdict]) -> Verdict:
    by_limit = zip(*(verdict.standings for verdict in verdicts), strict=True)
    standings = (
        min(some, key=lambda s: s.slack)._replace(used=max(s.used for s in some)) for some in by_limit
    )
    failure = next((verdict.failure for verdict in verdicts if verdict.failure), "")
    return Verdict(
        tuple(standings), failure, frozenset().union(*(verdict.overflowed for verdict in verdicts))
    )


class Bench:
    """One scenario, with the seeds that the search may look at and every row made so far."""

    def __init__(
        self, label: str, scenario: Scenario, evaluator: Evaluator, requirements: Requirements
    ) -> None:
        self.label, self.scenario, self.seeds = label, scenario, [0]
        self._evaluator, self._limits = evaluator, requirements.limits
        self._rows: dict[tuple[str, int], Row] = {}

    def rows(self, policies: Sequence[Policy], seeds: Sequence[int]) -> list[list[Row]]:
        keys = [repr(policy) for policy in policies]
        batches: dict[tuple[int, ...], dict[str, Policy]] = {}
        for key, policy in zip(keys, policies, strict=True):
            if missing := tuple(seed for seed in seeds if (key, seed) not in self._rows):
                batches.setdefault(missing, {})[key] = policy
        for missing, batch in batches.items():
            for key, rows in zip(batch, self._evaluator.rows(list(batch.values()), missing), strict=True):
                self._rows |= {(key, seed): row for seed, row in zip(missing, rows, strict=True)}
        return [[self._rows[key, seed] for seed in seeds] for key in keys]

    def verdicts(self, policies: Sequence[Policy], seeds: Sequence[int] | None = None) -> list[Verdict]:
        (floats,) = self.rows([FLOAT64], seeds or self.seeds)
        return [self._verdict(rows, floats) for rows in self.rows(policies, seeds or self.seeds)]

    def _verdict(self, rows: list[Row], floats: list[Row]) -> Verdict:
        failure = next(filter(None, map(_failure, rows)), "")
        if not failure and (of_float := next(filter(None, map(_failure, floats)), "")):
            failure = f"in float64, {of_float}"
        # A divisor that rounds to zero may pass on this input, but is a fault waiting for a silence.
        if not failure and any(
            a["zero_divisions"] > b["zero_divisions"] for a, b in zip(rows, floats, strict=True)
        ):
            failure = "a run divides by zero"
        lost = Standing(math.nan, -math.inf, math.inf)
        standings = tuple(lost if failure else limit.standing(rows, floats) for limit in self._limits)
        overflowed = frozenset(point for row in rows for point in row.get("overflows_by_point", ()))
        return Verdict(standings, failure, overflowed)


def _failure(row: Row) -> str:
    if row["error"]:
        return str(row["error"]).rstrip(".")
    return "" if row["diverged_at"] is None else f"{_DIVERGES} at sample {row['diverged_at']:,}"


class Judge:
    """Candidates are tried only on the scenarios that have failed a finalist, which are usually few."""

    def __init__(
        self,
        scenarios: Mapping[str, Scenario],
        requirements: Requirements,
        make_evaluator: MakeEvaluator,
        seed: int,
        runs: int,
        check_runs: int,
    ) -> None:
        self.requirements, self._seed, self._check_runs = requirements, seed, check_runs
        self._seeds_drawn = runs
        self.benches = [
            Bench(name, s, make_evaluator(s, True), requirements) for name, s in scenarios.items()
        ]
        self.random = [bench for bench in self.benches if _varies_with_seed(bench.scenario)]
        for bench in self.benches:
            bench.seeds = run_seeds(seed, runs if bench in self.random else 1)
        self._long = [
            Bench(name, longer, make_evaluator(longer, False), Requirements())
            for name, scenario in scenarios.items()
            if (longer := _lengthened(name, scenario, requirements)) is not scenario
        ]
        self._active = self.benches[:1]
        self.check_seeds: list[int] = []

    def refuse_what_float64_fails(self) -> None:
        """On as many seeds as a check has, since float64 would have to pass that too."""
        ahead, slacks = run_seeds(self._seed, self._seeds_drawn + self._check_runs), {}
        for bench in (*self.benches, *self._long):
            seeds = ahead if bench in self.random else [self._seed]
            (verdict,) = bench.verdicts([FLOAT64], seeds)
            if errors := [row["error"] for row in bench.rows([FLOAT64], seeds)[0] if row["error"]]:
                raise InputError(errors[0])
            if not verdict.met:
                raise InputError(f"Even float64 fails on {bench.label}: {self.complaint(verdict)}.")
            slacks[bench] = [standing.slack for standing in verdict.standings]
        self._active = [min(self.benches, key=slacks.__getitem__)]

    def ease_guards(self, widest: Verdict) -> bool:
        """If the widest design passes but for a guard, keep only half of its slack in hand; say if so."""
        limits = self.requirements.limits
        if not widest.met or widest.used <= 1 or any(limit.most_guard < math.inf for limit in limits):
            return False
        limits[:] = [
            dataclasses.replace(limit, most_guard=standing.slack / 2) if standing.used > 1 else limit
            for limit, standing in zip(limits, widest.standings, strict=True)
        ]
        return True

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

    def trial(self, policies: Sequence[Policy]) -> list[Verdict]:
        by_bench = [bench.verdicts(policies) for bench in self._active]
        return [worst_of(verdicts) for verdicts in zip(*by_bench, strict=True)]

    def confirm(self, policy: Policy) -> Verdict:
        """On every scenario. The one that fails it worst judges all later candidates too."""
        verdicts = {bench: bench.verdicts([policy])[0] for bench in self.benches}
        hardest = max(verdicts, key=lambda bench: verdicts[bench].used)
        if verdicts[hardest].used > 1 and hardest not in self._active:
            self._active.append(hardest)
        return worst_of(list(verdicts.values()))

    def check(self, policy: Policy, distrusts: Callable[[Verdict], bool]) -> tuple[Verdict, Verdict]:
        """The policy and float64 on seeds never used before. Where it does badly, they join the search."""
        self.check_seeds, pairs = self.draw(self._check_runs), []
        for bench in self.benches:
            fixed, ideal = bench.verdicts(
                [policy, FLOAT64], self.check_seeds if bench in self.random else None
            )
            if bench in self.random and distrusts(fixed):
                # A seed that float64 fails too has nothing to teach.
                bench.seeds += [
                    n for n in self.check_seeds if ideal.met or bench.verdicts([FLOAT64], [n])[0].met
                ]
            pairs.append((fixed, ideal))
        return worst_of([fixed for fixed, _ in pairs]), worst_of([ideal for _, ideal in pairs])

    def draw(self, count: int) -> list[int]:
        """Seeds that have not been drawn before."""
        self._seeds_drawn += count
        return run_seeds(self._seed, self._seeds_drawn)[self._seeds_drawn - count :]

    def endure(self, policy: Policy) -> Verdict:
        """One long run of each scenario, on a seed of the last check."""
        verdicts = []
        for bench in self._long:
            ((row,),) = bench.rows([policy], self.check_seeds[:1])
            verdicts.append(Verdict((), _failure(row), frozenset(row.get("overflows_by_point", ()))))
        return worst_of(verdicts)


def _varies_with_seed(scenario: Scenario) -> bool:
    """In any block, since a run may start with a fixed training sequence."""
    pairs = zip(scenario.blocks(0), scenario.blocks(1), strict=False)
    return not all(np.array_equal(one[name], other[name]) for one, other in pairs for name in one)


def _lengthened(label: str, scenario: Any, requirements: Requirements) -> Any:
    if requirements.endurance == 0 or scenario.samples >= requirements.endurance:
        return scenario
    if "samples" not in getattr(scenario, "__dataclass_fields__", ()):
        raise InputError(
            f"{requirements.endurance_text!r} needs a scenario with the argument samples, "
            f"but {label} always has {scenario.samples:,}."
        )
    return dataclasses.replace(scenario, samples=requirements.endurance)
