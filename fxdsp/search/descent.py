"""Move from a state to cheaper ones that pass, or to the nearest one that does.

Each variable's step up and down is measured alone. Taking their effects to add proposes sets of steps;
simulation accepts one.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from heapq import nsmallest
from itertools import combinations
from typing import Final, NamedTuple

from fxdsp.search.space import SearchState, Space, moved
from fxdsp.search.trials import DIVERGED, Trials

_DOUBT: Final = 0.25  # of the slack: how far a prediction may be off
_WORTHWHILE: Final = 1e-3  # of the cost; two rounds that each save less end a polish
_NEARBY: Final = 600  # over the number of variables: states tried against the model before a polish ends
_SETS_WEIGHED: Final = 50_000  # of each size, to choose those
_LONGEST_STEP: Final = 12  # values down; twice as many up
_PADDINGS: Final = (0.05, 0.1, 0.2, 0.4, *[math.inf] * 16)  # shares of the area that a repair spends in turn


class Move(NamedTuple):
    """One variable moved to a new value, and the change in cost and in slack used that this alone makes."""

    variable: int
    value: int
    cost: float
    used: float


def polish(trials: Trials, state: SearchState) -> SearchState:
    """Trade bits between variables until no trade that is tried both passes and saves."""
    space, idle_rounds = trials.space, 0
    while trials.affordable(1) and idle_rounds < 2:
        state = trials.cheapest([space.without_rounding(state)]) or state
        if (best := _cheaper(trials, state)) is None:
            break
        idle_rounds = idle_rounds + 1 if space.cost(best) > space.cost(state) * (1 - _WORTHWHILE) else 0
        # Where one step down worked, several may.
        strides = ([b + n * min(b - a, 0) for a, b in zip(state, best, strict=True)] for n in (1, 3))
        state = trials.cheapest(map(space.snapped, strides), space.cost(best)) or best
    return state


def repair(trials: Trials, state: SearchState) -> SearchState | None:
    """A cheap state above this one that passes, overflows aside; None if even the widest fails."""
    trials, space = replace(trials, overflow_fails=False), trials.space
    for share in _PADDINGS:
        if (used := trials.used([state])[0]) <= 1:
            return state
        ups = _measured(trials, state, _steps_up(space, state)) if used < DIVERGED else []
        ups = sorted((up for up in ups if up.used < 0), key=_cost_of_relief)
        sets = [*([up] for up in ups), *(ups[:count] for count in range(2, len(ups) + 1))]
        padded, most = space.padded(state, share), trials.affordable(2 * len(state) + 1, least=8)
        if found := trials.cheapest([*(_applied(state, moves) for moves in sets), padded], most=most):
            return found
        state = padded
    return None


def _cheaper(trials: Trials, state: SearchState) -> SearchState | None:
    space, (used,) = trials.space, trials.used([state])
    downs = _measured(trials, state, _steps_down(space, state))
    ups = _measured(trials, state, _steps_up(space, state))
    singles = [_applied(state, [move]) for move in (*downs, *ups) if used + move.used <= 1]
    trades = [_applied(state, moves) for moves in _trades(downs, ups, 1 - used)]
    most = trials.affordable(2 * len(state) + 8, least=4)
    best = trials.cheapest(singles, space.cost(state))
    best = trials.cheapest(trades, space.cost(best or state), most) or best
    if best is None and (count := trials.affordable(_NEARBY // len(state))):
        return trials.cheapest(_nearby(space, state, downs, ups, count), space.cost(state))
    return best


def _steps_down(space: Space, state: SearchState) -> Iterator[tuple[int, int]]:
    """One step, or as many as it takes to pay for the rounding that the first brings in."""
    for variable in range(len(state)):
        for value in reversed(space.below(state, variable)[-_LONGEST_STEP:]):
            if space.cost(moved(state, variable, value)) < space.cost(state):
                yield variable, value
                break


def _steps_up(space: Space, state: SearchState) -> Iterator[tuple[int, int]]:
    """One step, or all the way to dropping nothing, if that is cheaper."""
    for variable in range(len(state)):
        if domain := space.above(state, variable):
            ends = domain[:1] if len(domain) > 2 * _LONGEST_STEP else [domain[0], domain[-1]]
            yield variable, min(ends, key=lambda value: space.cost(moved(state, variable, value)))


def _measured(trials: Trials, state: SearchState, steps: Iterable[tuple[int, int]]) -> list[Move]:
    """If the budget is short, only the steps that save the most or cost the least."""
    cost = trials.space.cost
    ranked = sorted(steps, key=lambda step: cost(moved(state, *step)))
    chosen = {step: moved(state, *step) for step in ranked[: trials.affordable(len(ranked), 0.5, least=2)]}
    here, *shares = trials.used([state, *chosen.values()])
    pairs = zip(chosen, shares, strict=True)
    return [Move(*step, cost(chosen[step]) - cost(state), share - here) for step, share in pairs]


def _nearby(
    space: Space, state: SearchState, downs: list[Move], ups: list[Move], count: int
) -> list[SearchState]:
    """The likeliest states that save, even if the model doubts them.

    It is often wrong by a little: a coarser rounding may happen to suit the weights, and a limit that only
    passes or fails tells it nothing. This saves at most 4 %, but without it small problems end over 3 %
    from their optimum.
    """
    moves = [*downs, *ups]
    for some, values_on, growths in ((downs, space.below, (3, 6)), (ups, space.above, (1.25,))):
        for move in some:  # and further the same way
            domain = values_on(_applied(state, [move]), move.variable)
            for value, growth in zip(domain[::-1] if some is downs else domain, growths, strict=False):
                cost = space.cost(moved(state, move.variable, value)) - space.cost(state)
                moves.append(Move(move.variable, value, cost, growth * move.used))

    def saves(chosen: tuple[Move, ...]) -> bool:
        is_worthwhile = sum(move.cost for move in chosen) < least_saving
        return is_worthwhile and len({move.variable for move in chosen}) == len(chosen)

    least_saving = -_WORTHWHILE * space.cost(state)
    sizes = (size for size in range(1, 5) if math.comb(len(moves), size) <= _SETS_WEIGHED)
    sets = filter(saves, (chosen for size in sizes for chosen in combinations(moves, size)))
    likeliest = nsmallest(count, sets, key=lambda chosen: sum(move.used for move in chosen))
    return [_applied(state, chosen) for chosen in likeliest]


def _applied(state: SearchState, moves: Iterable[Move]) -> SearchState:
    for move in moves:
        state = moved(state, move.variable, move.value)
    return state


def _cost_of_relief(up: Move) -> float:
    return up.cost / -up.used


def _trades(downs: list[Move], ups: list[Move], slack: float) -> Iterator[list[Move]]:
    """Sets of moves that the model expects to pass."""
    downs = sorted(downs, key=lambda down: max(down.used, 1e-3) / down.cost, reverse=True)
    reliefs = sorted((up for up in ups if up.used < 0), key=_cost_of_relief)
    for count in range(len(reliefs) + 1):  # buy slack where it is cheap, and spend it where it saves the most
        yield from _spending(reliefs[:count], downs, slack)
    for up in reliefs:
        yield from _spending([up], downs, slack)
    for down in downs:  # or take one saving, and pay for it
        moves = [down]
        for up in (up for up in reliefs if up.variable != down.variable):
            moves = [*moves, up]
            if sum(move.used for move in moves) <= slack + _DOUBT:
                yield moves
            if sum(move.used for move in moves) <= slack - _DOUBT:
                break


def _spending(moves: list[Move], downs: list[Move], slack: float) -> Iterator[list[Move]]:
    """These moves with as many savings as fit; and with half as many, in case the model is too hopeful."""
    left, chosen = slack - sum(move.used for move in moves), []
    for down in downs:
        if max(down.used, 0) <= left and all(down.variable != move.variable for move in moves):
            left -= max(down.used, 0)
            chosen.append(down)
    for count in {len(chosen), len(chosen) * 3 // 4, len(chosen) // 2, len(chosen) // 4}:
        yield [*moves, *chosen[:count]]
