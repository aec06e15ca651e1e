"""Find a cheap state that the judge accepts.

Each bit that a point drops about quadruples its noise, and the noises add. That model proposes candidates,
many at a time; only simulation accepts one.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from heapq import nsmallest
from itertools import combinations
from typing import Final, NamedTuple

from fxdsp.sweeps.search.judge import Judge, Verdict
from fxdsp.sweeps.search.space import Space, State, moved

_AMPLE: Final = 3  # bits over a working design, at which its rounding hardly shows
_TARGETS: Final = (
    2.0,
    1.4,
    1.0,
    0.7,
    0.5,
    0.3,
    0.15,
    0.05,
)  # shares of the slack, as the model predicts them
_HOPEFUL: Final = 1.25  # the predicted share up to which a candidate is worth a run
_NEARBY: Final = 600  # over the number of variables: states tried against the model before a polish ends
_SETS_WEIGHED: Final = 50_000  # by the model, of each size, to choose those
_OVERFLOWED: Final = 2.0
_WORTHWHILE: Final = 1e-3  # of the cost; two rounds that each save less end the polish
_WORST: Final = 1e6  # stands for a divergence in the model's sums


class Move(NamedTuple):
    """One variable moved to a neighbouring rung, and what that alone changes."""

    variable: int
    value: int
    cost: float
    used: float


class Descent:
    """``budget`` limits how many states are simulated. ``listener`` hears each one's area and fate."""

    def __init__(
        self, space: Space, judge: Judge, budget: float, listener: Callable[[float, bool, Verdict], None]
    ) -> None:
        self._space, self._judge, self._budget, self._listener = space, judge, budget, listener
        self._tried: set[State] = set()
        self._strict = True  # off during a repair, after which the points that overflow are widened
        self._variables = range(len(space.rungs))

    @property
    def _left(self) -> float:
        return self._budget - len(self._tried)

    def used(self, states: Sequence[State]) -> list[float]:
        """The share of the slack that each takes. An overflow fails, even if no figure shows it."""
        verdicts = self._judge.trial([self._space.design(state).policy for state in states])
        shares = []
        for state, verdict in zip(states, verdicts, strict=True):
            overflows = self._strict and self._space.too_narrow(verdict.overflowed)
            shares.append(min(max(verdict.used, _OVERFLOWED) if overflows else verdict.used, _WORST))
            if state not in self._tried:
                self._tried.add(state)
                self._listener(self._space.area(state), shares[-1] <= 1, verdict)
        return shares

    def _cheapest(self, states: Iterable[State], than: float = math.inf, most: int = 0) -> State | None:
        """The cheapest that passes. They run in batches from the cheapest up, so dearer ones are spared."""
        cost = self._space.cost
        waiting = sorted((state for state in dict.fromkeys(states) if cost(state) < than), key=cost)
        if most and len(waiting) > most:  # thin them out evenly, keeping the safest
            waiting = [waiting[(k + 1) * len(waiting) // most - 1] for k in range(most)]
        for first in range(0, len(waiting), 8):
            batch = waiting[first : first + 8]
            for state, used in zip(batch, self.used(batch), strict=True):
                if used <= 1:
                    return state
        return None

    def estimate(self, working: State) -> State:
        """From a state that passes: find how far each variable can go alone, then share out the slack."""
        space = self._space
        ample = space.trimmed(space.lifted(working, _AMPLE))
        (base,) = self.used([ample])
        if base > 1:
            ample, (base,) = working, self.used([working])
        lean = space.trimmed(working)
        bit_cost = {v: self._bit_cost(lean, v) for v in self._variables if space.below(ample, v)}
        dearest = sorted(bit_cost, key=bit_cost.__getitem__, reverse=True)[
            : int(min(self._left / 7, len(bit_cost)))
        ]
        # What the budget leaves out stays as it works.
        ample = tuple(working[v] if v in bit_cost and v not in dearest else ample[v] for v in self._variables)
        (base,) = self.used([ample])
        if base > 1:
            return working
        floors = self._floors(ample, dearest)
        shares = dict(zip(floors, self.used([moved(ample, v, floors[v]) for v in floors]), strict=True))
        noises = {v: max(share - base, 0.02) for v, share in shares.items()}
        proposals = [
            self._shared_out(ample, floors, noises, bit_cost, target * (1 - base)) for target in _TARGETS
        ]
        lifts = [tuple(map(min, ample, space.lifted(proposals[-1], bits))) for bits in (1, 2, 4)]
        return (
            self._cheapest(map(space.without_rounding, dict.fromkeys([*proposals, *lifts, working])))
            or working
        )

    def _bit_cost(self, state: State, variable: int) -> float:
        """Over a few rungs, since the first bit dropped must also pay for its rounding."""
        lower = self._space.below(state, variable)[-4:] or [state[variable] - 1]
        ends = (moved(state, variable, value) for value in (lower[0], lower[-1] + (len(lower) == 1)))
        least, most = map(self._space.cost, ends)
        return max((most - least) / max(lower[-1] - lower[0], 1), 1e-3)

    def _floors(self, ample: State, variables: Iterable[int]) -> dict[int, int]:
        """The lowest rung that passes for each variable alone: bisections, side by side."""
        floors = {v: ample[v] for v in variables}
        unknown = {v: self._space.below(ample, v) for v in floors}
        while unknown := {v: rungs for v, rungs in unknown.items() if rungs}:
            middles = {v: len(rungs) // 2 for v, rungs in unknown.items()}
            shares = self.used([moved(ample, v, unknown[v][middle]) for v, middle in middles.items()])
            for (v, middle), used in zip(middles.items(), shares, strict=True):
                if used <= 1:
                    floors[v] = unknown[v][middle]
                unknown[v] = unknown[v][:middle] if used <= 1 else unknown[v][middle + 1 :]
        return floors

    def _shared_out(
        self,
        ample: State,
        floors: dict[int, int],
        noises: dict[int, float],
        bit_cost: dict[int, float],
        target: float,
    ) -> State:
        """Add bits where they remove the most noise for their cost, until the model meets the target."""
        values, noises = dict(floors), dict(noises)
        while sum(noises.values()) > target and (open_ := [v for v in values if values[v] < ample[v]]):
            best = max(open_, key=lambda v: noises[v] / bit_cost[v])
            values[best] += 1
            noises[best] = noises[best] / 4 if values[best] < ample[best] else 0
        return self._space.snapped([values.get(v, ample[v]) for v in self._variables])

    def polish(self, state: State) -> State:
        """Trade bits between variables until no trade that is tried both passes and saves."""
        idle_rounds = 0
        while self._left > 0 and idle_rounds < 2:
            state = self._cheapest([self._space.without_rounding(state)]) or state
            (used,), cost = self.used([state]), self._space.cost(state)
            downs = self._moves(state, self._steps_down(state))
            ups = self._moves(state, self._steps_up(state))
            singles = [
                moved(state, move.variable, move.value) for move in (*downs, *ups) if used + move.used <= 1
            ]
            trades = [_applied(state, moves) for moves in _trades(downs, ups, 1 - used)]
            most = int(min(max(self._left, 4), 2 * len(state) + 8))
            best = self._cheapest(singles, cost)
            best = self._cheapest(trades, self._space.cost(best or state), most) or best
            if best is None and self._left > 0:
                best = self._cheapest(self._nearby(state, downs, ups), cost)
            if best is None:
                break
            idle_rounds = idle_rounds + 1 if self._space.cost(best) > cost * (1 - _WORTHWHILE) else 0
            # Where one step down worked, several may.
            strides = ([b + n * min(b - a, 0) for a, b in zip(state, best, strict=True)] for n in (1, 3))
            state = self._cheapest(map(self._space.snapped, strides), self._space.cost(best)) or best
        return state

    def _nearby(self, state: State, downs: list[Move], ups: list[Move]) -> list[State]:
        """States that save, even if the model doubts them.

        It is often wrong by a little: a coarser rounding may happen to suit the weights, and a limit
        that only passes or fails tells it nothing.
        """
        space, moves = self._space, [*downs, *ups]
        for some, rungs_on, growths in ((downs, space.below, (3, 6)), (ups, space.above, (1.25,))):
            for move in some:  # and further the same way
                rungs = sorted(
                    rungs_on(_applied(state, [move]), move.variable), key=lambda r: abs(r - move.value)
                )
                for value, growth in zip(rungs, growths, strict=False):
                    cost = space.cost(moved(state, move.variable, value)) - space.cost(state)
                    moves.append(Move(move.variable, value, cost, growth * move.used))
        sizes = (size for size in range(1, 5) if math.comb(len(moves), size) <= _SETS_WEIGHED)
        sets = (chosen for size in sizes for chosen in combinations(moves, size))
        worthwhile = -_WORTHWHILE * space.cost(state)
        saving = (
            s for s in sets if sum(m.cost for m in s) < worthwhile and len({m.variable for m in s}) == len(s)
        )
        count = int(min(self._left, _NEARBY / len(state)))
        return [_applied(state, s) for s in nsmallest(count, saving, key=lambda s: sum(m.used for m in s))]

    def repair(self, state: State) -> State | None:
        """A cheap state above this one that passes; None if even the widest fails."""
        self._strict = False
        try:
            return self._raised(state)
        finally:
            self._strict = True

    def _raised(self, state: State) -> State | None:
        bits = 1
        while (used := self.used([state])[0]) > 1:
            ups = self._moves(state, self._steps_up(state)) if used < _WORST else []
            ups = sorted((move for move in ups if move.used < 0), key=_cost_of_relief)
            lifted = self._space.lifted(state, bits)
            candidates = [
                *(_applied(state, [move]) for move in ups),
                *(_applied(state, ups[:n]) for n in range(2, len(ups) + 1)),
            ]
            if found := self._cheapest(
                [*candidates, lifted], most=int(min(max(self._left, 8), 2 * len(state) + 1))
            ):
                return found
            if lifted == state or bits > 32:
                return None
            state, bits = lifted, bits * 2
        return state

    def _steps_down(self, state: State) -> Iterator[tuple[int, int]]:
        """One rung, or as many as it takes to pay for the rounding that the first brings in."""
        space = self._space
        for v in self._variables:
            rungs = space.below(state, v)[:-13:-1]
            if (
                value := next((r for r in rungs if space.cost(moved(state, v, r)) < space.cost(state)), None)
            ) is not None:
                yield v, value

    def _steps_up(self, state: State) -> Iterator[tuple[int, int]]:
        """One rung, or all the way to dropping nothing, if that is cheaper."""
        for v in self._variables:
            if rungs := self._space.above(state, v):
                ends = rungs[:1] if len(rungs) > 24 else [rungs[0], rungs[-1]]
                yield v, min(ends, key=lambda value: self._space.cost(moved(state, v, value)))

    def _moves(self, state: State, steps: Iterable[tuple[int, int]]) -> list[Move]:
        """Measure the steps; if the budget is short, those that save the most or cost the least."""
        cost = self._space.cost
        neighbours = {step: moved(state, *step) for step in steps}
        chosen = sorted(neighbours, key=lambda step: cost(neighbours[step]))[
            : int(min(max(self._left / 2, 2), len(neighbours)))
        ]
        here, *shares = self.used([state, *(neighbours[step] for step in chosen)])
        pairs = zip(chosen, shares, strict=True)
        return [Move(*step, cost(neighbours[step]) - cost(state), share - here) for step, share in pairs]


def _applied(state: State, moves: Iterable[Move]) -> State:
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
            if sum(move.used for move in moves) <= slack + _HOPEFUL - 1:
                yield moves
            if sum(move.used for move in moves) <= slack - 0.25:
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
