"""Take a search in one space from a first guess to a policy that has passed on unseen seeds."""

from dataclasses import replace
from functools import partial
from typing import Final, NamedTuple

from fxdsp.policy.policy import Policy
from fxdsp.search import descent
from fxdsp.search.culprit import culprit
from fxdsp.search.estimate import estimate
from fxdsp.search.space import SearchState
from fxdsp.search.trials import Trials
from fxdsp.search.verdicts import Verdict
from fxdsp.search.working_set import Check

_PADDING: Final = 0.06  # of the area, spent when a long run first diverges
_FINER_SCALARS: Final = 0.005  # of the area
_MENDING: Final = 1 / 5  # of the budget, more for each stress that finds a fault
_RESERVE: Final = 0.02  # the share for `Space.with_reserve`
_CONFIRMATIONS: Final = 60
_AMPLE: Final = 6  # fraction bits more


class Finalist(NamedTuple):
    state: SearchState
    policy: Policy
    check: Check
    endured: Verdict | None  # None if it failed before the long runs
    attempts: int

    @property
    def met(self) -> bool:
        return self.check.verdict.met and self.endured is not None and self.endured.met


class Stage:
    """A whole search in one space. Its methods give None if no state passes, however wide."""

    def __init__(self, trials: Trials, is_precheck: bool = False) -> None:
        """With ``is_precheck``, all its checks are small ones, where the working set has such."""
        self._is_precheck, self._mending_budget = is_precheck, trials.budget * _MENDING
        self.space, self._set, self._trials = trials.space, trials.working_set, trials
        self._is_polished = False  # until then no point is coarse

    def search(self, guess: SearchState, cliff_guard: int = 0) -> Finalist | None:
        working = self._confirmed(self.space.spare_saturation(guess))
        if working is None:
            return None
        first = self.space.spare_saturation(estimate(self._trials, working, cliff_guard))
        return self._checked(self._confirmed(first, polish=True))

    def revisit(self, found: Finalist) -> Finalist | None:
        """Hold an earlier result to the seeds that have joined the search since."""
        if not self._distrusts(self._set.confirm(found.policy), with_guard=True):
            return found
        return self._checked(self._confirmed(found.state, polish=True))

    def _distrusts(self, verdict: Verdict, with_guard: bool) -> bool:
        return (
            not verdict.met
            or bool(self.space.too_narrow(verdict.overflowed))
            or (with_guard and verdict.used > 1)
        )

    def _prechecked(self, state: SearchState | None) -> SearchState | None:
        """Small checks find most faults, at a share of the price."""
        distrusts = partial(self._distrusts, with_guard=True)
        for _ in range(self._set.prechecks):
            if state is None:
                break
            verdict = self._set.check(self._policy(state), distrusts, is_precheck=True).verdict
            if not distrusts(verdict):
                break
            state = self._mended(state, verdict, polish=True) or state
        return state

    def _checked(self, state: SearchState | None) -> Finalist | None:
        found, padding, state = None, _PADDING, self._prechecked(state)
        for attempt in range(1, self._set.most_checks + 1):
            if state is None:
                break
            # A few runs show their spread poorly, so the first check also tests the guard.
            distrusts = partial(self._distrusts, with_guard=attempt == 1)
            policy = self._policy(state)
            check = self._set.check(policy, distrusts, self._is_precheck)
            checked = check.verdict
            if distrusts(checked) and attempt < self._set.most_checks:
                safer = self._mended(state, checked, polish=attempt == 1 or self._set.is_sample)
                if safer is not None and (self._policy(safer) != policy or not checked.met):
                    state = safer
                    continue
            endured = self._set.endure(policy, check) if checked.met else None
            found = Finalist(state, policy, check, endured, attempt)
            if endured is None:
                break
            if endured.failure:  # the short runs cannot tell which point is at fault
                state, padding = self._stabilised(self.space.padded(state, padding)), padding * 1.5
            elif attempt < self._set.most_checks and (wider := self._widened(state, endured)):
                state = self._confirmed(wider)
            else:
                break
        return found

    def _mended(self, state: SearchState, verdict: Verdict, polish: bool) -> SearchState | None:
        if self._set.is_sample:  # with no trials left, a repair could only pad every point
            self._trials = replace(self._trials, budget=len(self._trials.tried) + self._mending_budget)
        return self._stabilised(state) if verdict.diverged else self._confirmed(state, polish)

    def _stabilised(self, state: SearchState) -> SearchState | None:
        """After a divergence, take back bits only where they cannot cause another."""
        if (stable := self._confirmed(state)) is None:
            return None
        self.space.stay_above({variable: stable[variable] for variable in self.space.behind_divergence()})
        return self._confirmed(stable, polish=True)

    def _with_finer_scalars(self, state: SearchState) -> SearchState | None:
        """An overflow may come of a coarse scalar, such as a divisor, whose bits cost far less than range."""
        for _ in range(2 * self._is_polished):
            state = self.space.padded(state, _FINER_SCALARS, at_most=True)
            if not self._distrusts(self._set.confirm(self.space.design(state).policy), with_guard=True):
                return state
        return None

    def _policy(self, state: SearchState) -> Policy:
        """A polish fits even the cheapest points to the members at hand, so they may get some bits back."""
        if self._set.is_sample:
            state = self.space.with_reserve(state, _RESERVE)
            state = self._confirmed(state) or state
        return self.space.tidied(state)

    def _widened(self, state: SearchState, verdict: Verdict) -> SearchState | None:
        return self.space.widen(state, self.space.too_narrow(verdict.overflowed))

    def _given_range(self, state: SearchState) -> SearchState | None:
        """No fraction bits cure a failure that comes of overflow, so widen what overflows even with many."""
        (verdict,) = self._set.trial([self.space.design(state).policy])
        if verdict.used <= 1 or not self.space.sized(verdict.overflowed):
            return None
        design = self.space.design(self.space.lifted(state, _AMPLE))
        (ample,) = self._set.trial([design.policy])
        if ample.used <= 1:
            return None
        groups = self.space.too_narrow(verdict.overflowed & ample.overflowed)
        if self.space.clipping:  # many overflows are harmless then, but a range seen may be too small
            failed = [one for one in self._set.outcomes(design.policy) if one.verdict.used > 1]
            suspects = {one.member: self.space.sized(one.verdict.overflowed) for one in failed}
            blamed = ((one, culprit(self._set.judge, design, one)) for one in failed if suspects[one.member])
            groups = {point for one, point in blamed if point in suspects[one.member]}
        return self.space.widen(state, groups)

    def _confirmed(self, state: SearchState, polish: bool = False) -> SearchState | None:
        """A state that passes on every scenario, with no overflow where the search is free to widen."""
        for _ in range(_CONFIRMATIONS):
            if wider := self._given_range(state):
                state = wider
                continue
            repaired = descent.repair(self._trials, state)
            if repaired is None:
                return None
            state = repaired
            verdict = self._set.confirm(self.space.design(state).policy)
            if verdict.used > 1:  # on a scenario that now joins those which judge the repair
                continue
            if self.space.too_narrow(verdict.overflowed) and (finer := self._with_finer_scalars(state)):
                state, polish = finer, False
                continue
            if wider := self.space.with_proved_ranges(state) or self._widened(state, verdict):
                state = wider
            elif not polish or (polished := descent.polish(self._trials, state)) == state:
                break
            else:
                state, self._is_polished = polished, True
        return state
