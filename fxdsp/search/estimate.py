"""A first cheap state: find how far each variable can go alone, then share out the slack.

Each bit that a point drops about quadruples its noise, and the noises add. That model only proposes
states; simulation accepts one.
"""

from collections.abc import Iterable, Mapping
from typing import Final, NamedTuple

from fxdsp.search.space import SearchState, Space, moved
from fxdsp.search.trials import DIVERGED, Trials

_AMPLE: Final = 3  # bits over a working design, at which its rounding hardly shows
_TRIALS_A_FLOOR: Final = 7
_LEAST_NOISE: Final = 0.02  # assumed at a floor, where the next bit down fails
_TARGETS: Final = (2.0, 1.4, 1.0, 0.7, 0.5, 0.3, 0.15, 0.05)  # predicted shares of the slack


class _Floor(NamedTuple):
    value: int  # the lowest that passes while the other variables are ample
    noise: float  # the share of the slack that it takes there
    bit_cost: float


def estimate(trials: Trials, working: SearchState, cliff_guard: int) -> SearchState:
    """From a state that passes, one that passes and is no dearer.

    Just above the bits at which a run diverges, it does so too rarely for a few runs to show. From here on
    each variable keeps ``cliff_guard`` more than that, or as many as it has in ``working``.
    """
    space = trials.space
    ample = space.trimmed(space.lifted(working, _AMPLE))
    if trials.used([ample])[0] > 1:
        ample = working
    lean = space.trimmed(working)
    bit_costs = {v: _bit_cost(space, lean, v) for v in range(len(ample)) if space.below(ample, v)}
    dearest = sorted(bit_costs, key=bit_costs.__getitem__, reverse=True)
    count = trials.affordable(len(dearest), 1 / _TRIALS_A_FLOOR)
    for variable in dearest[count:]:  # what the budget leaves out stays as it works
        ample = moved(ample, variable, working[variable])
    (base,) = trials.used([ample])
    if base > 1:
        return working

    lowest = _lowest(trials, ample, dearest[:count])
    if cliff_guard:
        cliffs = _cliffs(trials, ample, lowest, cliff_guard)
        space.stay_above({v: min(value + 1 + cliff_guard, working[v]) for v, value in cliffs.items()})
        lowest = {v: max(value, space.domains[v][0]) for v, value in lowest.items()}
    shares = trials.used([moved(ample, *step) for step in lowest.items()])
    floors = {
        v: _Floor(lowest[v], max(share - base, _LEAST_NOISE), bit_costs[v])
        for v, share in zip(lowest, shares, strict=True)
    }
    proposals = [space.snapped(_shared_out(ample, floors, target * (1 - base))) for target in _TARGETS]
    proposals += [tuple(map(min, ample, space.lifted(proposals[-1], bits))) for bits in (1, 2, 4)]
    return trials.cheapest(map(space.without_rounding, dict.fromkeys([*proposals, working]))) or working


def _bit_cost(space: Space, state: SearchState, variable: int) -> float:
    """Over a few steps below the state, since the first bit dropped must also pay for its rounding."""
    lower = space.below(state, variable)[-4:] or [state[variable] - 1]
    low, high = lower[0], max(lower[-1], lower[0] + 1)
    least, most = (space.cost(moved(state, variable, value)) for value in (low, high))
    return max((most - least) / (high - low), 1e-3)


def _lowest(trials: Trials, ample: SearchState, variables: Iterable[int]) -> dict[int, int]:
    """The lowest value that passes for each variable alone: bisections, side by side."""
    lowest = {v: ample[v] for v in variables}
    unknown = {v: trials.space.below(ample, v) for v in lowest}
    while unknown := {v: domain for v, domain in unknown.items() if domain}:
        middles = {v: len(domain) // 2 for v, domain in unknown.items()}
        shares = trials.used(
            [moved(ample, v, unknown[v][middle]) for v, middle in middles.items()], hasty=True
        )
        for (v, middle), used in zip(middles.items(), shares, strict=True):
            if used <= 1:
                lowest[v] = unknown[v][middle]
            unknown[v] = unknown[v][:middle] if used <= 1 else unknown[v][middle + 1 :]
    return lowest


def _cliffs(trials: Trials, ample: SearchState, lowest: Mapping[int, int], depth: int) -> dict[int, int]:
    """For each variable that has one just below its lowest, the highest value at which a run diverges."""
    steps = [(v, bits) for v in lowest for bits in trials.space.below(moved(ample, v, lowest[v]), v)[-depth:]]
    shares = trials.used([moved(ample, *step) for step in steps])
    return {v: bits for (v, bits), used in zip(steps, shares, strict=True) if used == DIVERGED}


def _shared_out(ample: SearchState, floors: Mapping[int, _Floor], target: float) -> list[int]:
    """Add bits where they remove the most noise for their cost, until the model meets the target."""
    values = [floors[v].value if v in floors else value for v, value in enumerate(ample)]
    noises = {v: floor.noise for v, floor in floors.items()}
    while sum(noises.values()) > target and (short := [v for v in floors if values[v] < ample[v]]):
        best = max(short, key=lambda v: noises[v] / floors[v].bit_cost)
        values[best] += 1
        noises[best] = noises[best] / 4 if values[best] < ample[best] else 0
    return values
