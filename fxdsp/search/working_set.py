"""The members that a wordlength search is held to, and the checks that add to them."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Final, NamedTuple

from fxdsp.errors import InputError
from fxdsp.graph.design import Design
from fxdsp.policy.policy import FLOAT64, Policy
from fxdsp.scenarios import Envelope, Scenario
from fxdsp.scenarios.seeds import run_seeds
from fxdsp.search.judge import Judge
from fxdsp.search.members import Member, varies_with_seed
from fxdsp.search.requirements import Standing
from fxdsp.search.stress import search_envelopes, stress_around
from fxdsp.search.stressed import Stressed, stressed
from fxdsp.search.verdicts import Outcome, Verdict, hardest_first, worst_of
from fxdsp.search.worst_case import WorstCaseSearch, long_runs

_SURVEYED: Final = 32  # runs of each envelope, which give the first members and the ranges
_LEAST_SURVEYED: Final = 8  # members
_PRECHECKS: Final = 6
_SMALLER: Final = 5  # times that a precheck is smaller than a check
_HARDEST_KEPT: Final = 4  # of each envelope, from each check
_SHARE: Final = 1 / 2  # in noise power, so about half a bit at each point

Distrusts = Callable[[Verdict], bool]


class Check(NamedTuple):
    """A policy on data that the search had not seen."""

    verdict: Verdict
    seeds: tuple[int, ...]
    outcomes: list[Outcome]


class WorkingSet:
    """Candidates are tried only on the members that have failed a finalist, which are usually few."""

    most_checks: int  # before giving up
    prechecks = 0  # small checks before those, at most
    is_sample: bool  # whether its members are only some of those on which the design must hold
    members: list[Member]

    def __init__(self, judge: Judge, seed: int, seeds_drawn: int) -> None:
        self.judge, self._seed, self._seeds_drawn = judge, seed, seeds_drawn
        self._active: list[Member] = []
        self.random: list[Member] = []  # those of the first members that vary with the seed

    def check(self, policy: Policy, distrusts: Distrusts, is_precheck: bool = False) -> Check:
        """Where the policy does badly, that data joins the search."""
        raise NotImplementedError

    def endure(self, policy: Policy, check: Check) -> Verdict:
        """The long runs, if any are required."""
        raise NotImplementedError

    def stressed(self, design: Design, check: Check) -> Stressed:
        """What `fxdsp.stress` says of a design that has had this check."""
        raise NotImplementedError

    def trial(self, policies: Sequence[Policy], hasty: bool = False) -> list[Verdict]:
        """If ``hasty``, one that fails on a member is spared the rest."""
        if not hasty or len(self._active) == 1:
            return [worst_of(verdicts) for verdicts in self._guarded(policies, self._active)]
        so_far: list[list[Verdict]] = [[] for _ in policies]
        for member in list(self._active):
            alive = [n for n, some in enumerate(so_far) if all(verdict.used <= 1 for verdict in some)]
            verdicts = self._guarded([policies[n] for n in alive], [member])
            for n, (verdict,) in zip(alive, verdicts, strict=True):
                so_far[n].append(verdict)
            if any(verdict.used > 1 for (verdict,) in verdicts):  # it is likely to fail the next ones too
                self._active.insert(0, self._active.pop(self._active.index(member)))
        return list(map(worst_of, so_far))

    def confirm(self, policy: Policy) -> Verdict:
        """On every member. The one that fails it worst judges all later candidates too."""
        verdicts = dict(zip(self.members, self._guarded([policy], self.members)[0], strict=True))
        hardest = max(verdicts, key=lambda member: verdicts[member].used)
        if verdicts[hardest].used > 1 and hardest not in self._active:
            self._active.append(hardest)
        return worst_of(list(verdicts.values()))

    def outcomes(self, policy: Policy) -> list[Outcome]:
        """On every member, the hardest first."""
        pairs = zip(self.members, self._guarded([policy], self.members)[0], strict=True)
        return sorted(
            (Outcome(member, "", one, "") for member, one in pairs), key=lambda one: -one.verdict.used
        )

    def ease_guards(self, widest: Verdict) -> bool:
        """If the widest design passes but for a guard, keep only half of its slack in hand; say if so."""
        limits = self.judge.requirements.limits
        pairs = list(zip(limits, widest.standings, strict=True))
        if not widest.met or not any(s.used > 1 and s.slack / 2 < limit.most_guard for limit, s in pairs):
            return False
        limits[:] = [
            dataclasses.replace(limit, most_guard=standing.slack / 2) if standing.used > 1 else limit
            for limit, standing in pairs
        ]
        return True

    def ideal(self, check: Check) -> Verdict:
        """Float64 on the data that a check judged."""
        judged = [one.member for one in check.outcomes if not (one.waiver or one.member.is_long)]
        return worst_of(self.judge.verdicts([FLOAT64], judged)[0])

    def draw(self, count: int) -> list[int]:
        """Seeds that have not been drawn before."""
        self._seeds_drawn += count
        return run_seeds(self._seed, self._seeds_drawn)[self._seeds_drawn - count :]

    def _guarded(self, policies: Sequence[Policy], members: Sequence[Member]) -> list[list[Verdict]]:
        return self.judge.verdicts(policies, members)


class PlainSet(WorkingSet):
    """Given scenarios, which a check runs on new seeds."""

    most_checks, is_sample = 8, False

    def __init__(
        self, judge: Judge, scenarios: Mapping[str, Scenario], seed: int, runs: int, check_runs: int
    ) -> None:
        super().__init__(judge, seed, runs)
        self._check_runs = check_runs
        self.members = [Member(label, scenario, [seed]) for label, scenario in scenarios.items()]
        self.random = [member for member in self.members if varies_with_seed(member.scenario)]
        for member in self.random:
            member.seeds = run_seeds(seed, runs)
        self._long = list(filter(None, map(judge.lengthened, self.members)))
        # On as many seeds as a check has, since float64 would have to pass that too.
        slacks = []
        for member in (*self._on(run_seeds(seed, runs + check_runs)), *self._long):
            judge.refuse_errors([member])
            ((verdict,),) = judge.verdicts([FLOAT64], [member])
            if not verdict.met:
                raise InputError(f"Even float64 fails on {member.label}: {judge.complaint(verdict)}.")
            slacks.append([standing.slack for standing in verdict.standings])
        self._active = [self.members[slacks.index(min(slacks[: len(self.members)]))]]

    def check(self, policy: Policy, distrusts: Distrusts, is_precheck: bool = False) -> Check:
        seeds = self.draw(self._check_runs)
        fixed, ideal = self.judge.verdicts([policy, FLOAT64], fresh := self._on(seeds))
        for member, verdict in zip(self.members, fixed, strict=True):
            if member in self.random and distrusts(verdict):
                # A seed that float64 fails too has nothing to teach.
                alone = [dataclasses.replace(member, seeds=[seed]) for seed in seeds]
                is_met = ideal[self.members.index(member)].met
                floats = self.judge.verdicts([FLOAT64], alone)[0]
                member.seeds += [seed for seed, one in zip(seeds, floats, strict=True) if is_met or one.met]
        outcomes = [Outcome(member, "own", verdict, "") for member, verdict in zip(fresh, fixed, strict=True)]
        return Check(worst_of(fixed), tuple(seeds), outcomes)

    def endure(self, policy: Policy, check: Check) -> Verdict:
        """One run of each scenario, on a seed of the check."""
        longer = [dataclasses.replace(member, seeds=[check.seeds[0]]) for member in self._long]
        return worst_of(self.judge.verdicts([policy], longer)[0])

    def stressed(self, design: Design, check: Check) -> Stressed:
        return stress_around(self.judge, design, check.outcomes)

    def _on(self, seeds: list[int]) -> list[Member]:
        return [dataclasses.replace(m, seeds=seeds if m in self.random else m.seeds) for m in self.members]


class EnvelopeSet(WorkingSet):
    """A few members of envelopes, to which a check adds the hardest that a stress finds."""

    most_checks, is_sample = 24, True

    def __init__(
        self,
        judge: Judge,
        envelopes: Mapping[str, Envelope],
        pinned: Policy,
        seed: int,
        runs: int,
        members: int,
    ) -> None:
        """``pinned`` is float64 but for the pins. A mean is judged over ``runs`` seeds."""
        super().__init__(judge, seed, 1)
        self._envelopes, self._pinned, self._check_runs, self._count = envelopes, pinned, runs, members
        self.prechecks = _PRECHECKS * (members >= _SURVEYED)  # a smaller check is cheap enough as it is
        self.members = [member for label in envelopes for member in self._survey(label)]
        for member in self.members:
            judge.lengthened(member)  # refuses now a scenario that cannot be
        (floats,) = judge.verdicts([FLOAT64], self.members)
        self._active = [self.members[floats.index(min(floats, key=lambda verdict: verdict.room))]]

    def check(self, policy: Policy, distrusts: Distrusts, is_precheck: bool = False) -> Check:
        (seed,) = self.draw(1)
        count = max(self._count // _SMALLER, 1) if is_precheck else self._count
        outcomes = search_envelopes(self.judge, policy, self._envelopes, count, self._check_runs, seed)
        members = [outcome.member for outcome in hardest_first(outcomes)]
        near = [
            m for label in self._envelopes for m in [m for m in members if m.label == label][:_HARDEST_KEPT]
        ]
        verdicts = {outcome.member: outcome.verdict for outcome in outcomes if not outcome.waiver}
        verdicts |= zip(near, self._guarded([policy], near)[0], strict=True)
        overflowed: set[str] = set()
        for member in members:  # the hardest join, and one for each point that overflows
            points = verdicts[member].overflowed.keys()
            if distrusts(verdicts[member]) and (member in near or points - overflowed):
                self.members.append(member)
                overflowed |= points
        return Check(worst_of(list(verdicts.values())), (seed,), outcomes)

    def endure(self, policy: Policy, check: Check) -> Verdict:
        check.outcomes.extend(longer := long_runs(self.judge, policy, check.outcomes))
        return worst_of([outcome.verdict for outcome in longer if not outcome.waiver])

    def stressed(self, design: Design, check: Check) -> Stressed:
        return stressed(self.judge, design, check.outcomes)

    def _survey(self, label: str) -> list[Member]:
        """Of a few members, those that are not set aside; if there is none, of as many as a check has."""
        search = WorstCaseSearch(self.judge, label, self._envelopes[label], self._seed, self._check_runs)
        runs = self._check_runs if self.judge.requirements.pools_on(label) else 1
        tried: list[Member] = []
        for count in (min(max(_SURVEYED // runs, _LEAST_SURVEYED), self._count), self._count):
            tried += [member for some in search.spread(count) for member in some]
            self.judge.refuse_errors(tried)
            if not all(waivers := self.judge.waivers(tried)):
                return [member for member, waiver in zip(tried, waivers, strict=True) if not waiver]
        self.judge.refuse_if_all_waived(tried)
        raise AssertionError

    def _guarded(self, policies: Sequence[Policy], members: Sequence[Member]) -> list[list[Verdict]]:
        """A stress is a sample, so a design may use only a share of the slack that the pins leave."""
        *verdicts, floors = self.judge.verdicts([*policies, self._pinned], members)
        return [list(map(_with_guard, some, floors)) for some in verdicts]


def _with_guard(verdict: Verdict, floor: Verdict) -> Verdict:
    def guarded(standing: Standing, least: float) -> Standing:
        return (
            standing._replace(used=(standing.used - least) / (_SHARE * (1 - least)))
            if least < 1
            else standing
        )

    floors = (max(standing.used, 0) for standing in floor.standings)
    return verdict._replace(standings=tuple(map(guarded, verdict.standings, floors)))
