"""Take a search in one space from a first guess to a policy that has passed on unseen seeds."""

from typing import Final, NamedTuple

from fxdsp.numeric.policy import Policy
from fxdsp.sweeps.search.descent import Descent
from fxdsp.sweeps.search.judge import Judge, Verdict
from fxdsp.sweeps.search.space import Space, State

_CHECKS: Final = 6  # before giving up
_CONFIRMATIONS: Final = 40


class Finalist(NamedTuple):
    policy: Policy
    checked: Verdict
    ideal: Verdict  # float64 on the same seeds
    endured: Verdict | None  # None if it failed before the long runs
    seeds: tuple[int, ...]
    attempts: int

    @property
    def met(self) -> bool:
        return self.checked.met and self.endured is not None and self.endured.met


def finalist(space: Space, judge: Judge, descent: Descent, guess: State) -> Finalist | None:
    """None if no state passes, however wide."""
    state = _confirmed(space, judge, descent, space.spare_saturation(guess), polish=False)
    if state is not None:
        state = _confirmed(
            space, judge, descent, space.spare_saturation(descent.estimate(state)), polish=True
        )
    found = None
    for attempt in range(1, _CHECKS + 1):
        if state is None:
            break
        policy = space.tidied(state)
        checked, ideal = judge.check(policy, with_guard=attempt == 1)
        # A few seeds show the spread between runs poorly, so the first check also tests the guard.
        if attempt == 1 and checked.met and checked.used > 1:
            safer = _confirmed(space, judge, descent, state, polish=False)
            if safer not in (None, state):
                state = safer
                continue
        endured = judge.endure(policy) if checked.met else None
        found = Finalist(policy, checked, ideal, endured, tuple(judge.check_seeds), attempt)
        # A design that has diverged overflows everywhere, which says nothing of the range that it needs.
        overflowed = {
            point
            for verdict in (checked, endured)
            if verdict and not verdict.failure
            for point in verdict.overflowed
        }
        wider = space.widen(state, overflowed)
        if found.met and wider is None:
            break
        state = wider or state
        if endured and endured.failure:  # the short runs cannot tell which point is at fault
            state = space.lifted(state, attempt)
        state = _confirmed(space, judge, descent, state, polish=False)
    return found


def _confirmed(space: Space, judge: Judge, descent: Descent, state: State, polish: bool) -> State | None:
    """A state that passes on every scenario, with no overflow at a point that the search is free to widen."""
    for _ in range(_CONFIRMATIONS):
        repaired = descent.repair(state)
        if repaired is None:
            return None
        state = repaired
        verdict = judge.confirm(space.design(state).policy)
        if verdict.used > 1:  # on a scenario that now joins those which judge the repair
            continue
        if wider := space.widen(state, verdict.overflowed):
            state = wider
        elif not polish or (polished := descent.polish(state)) == state:
            break
        else:
            state = polished
    return state
