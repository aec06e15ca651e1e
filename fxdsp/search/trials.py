"""Simulate states of a space, within a budget."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Final

from fxdsp.search.space import SearchState, Space
from fxdsp.search.verdicts import Verdict
from fxdsp.search.working_set import WorkingSet

# Shares of the slack that stand for faults, finite so that a model can add them up.
OVERFLOWED: Final = 2.0
DIVERGED: Final = 1e6
_BATCH: Final = 8  # states that are run together, and share kernels


@dataclass(frozen=True)
class Trials:
    """``listener`` hears each new state's area, whether it passed, and its verdict."""

    space: Space
    working_set: WorkingSet
    budget: float  # states
    listener: Callable[[float, bool, Verdict], None]
    overflow_fails: bool = True
    tried: set[SearchState] = field(default_factory=set)

    def affordable(self, wanted: int, share: float = 1, least: int = 0) -> int:
        """How many of the wanted trials fit in a share of the budget that is left."""
        return int(min(max((self.budget - len(self.tried)) * share, least), wanted))

    def used(self, states: Sequence[SearchState], hasty: bool = False) -> list[float]:
        """The share of the slack that each state takes; it passes if that is at most 1.

        If ``hasty``, a share over 1 may be too low.
        """
        verdicts = self.working_set.trial([self.space.design(state).policy for state in states], hasty)
        shares = []
        for state, verdict in zip(states, verdicts, strict=True):
            overflows = self.overflow_fails and self.space.too_narrow(verdict.overflowed)
            shares.append(min(max(verdict.used, OVERFLOWED) if overflows else verdict.used, DIVERGED))
            if state not in self.tried:
                self.tried.add(state)
                self.listener(self.space.area(state), shares[-1] <= 1, verdict)
        return shares

    def cheapest(
        self, states: Iterable[SearchState], than: float = math.inf, most: int = 0
    ) -> SearchState | None:
        """The cheapest that passes. They run from the cheapest up, so dearer ones are spared."""
        cost = self.space.cost
        waiting = sorted((state for state in dict.fromkeys(states) if cost(state) < than), key=cost)
        if most and len(waiting) > most:  # thin them out evenly, keeping the safest
            waiting = [waiting[(k + 1) * len(waiting) // most - 1] for k in range(most)]
        for first in range(0, len(waiting), _BATCH):
            batch = waiting[first : first + _BATCH]
            for state, used in zip(batch, self.used(batch, hasty=True), strict=True):
                if used <= 1:
                    return state
        return None
