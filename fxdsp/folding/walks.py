"""Find the counter that runs through a list of addresses, so that few lists need a table."""

from typing import NamedTuple

import numpy as np

from fxdsp.folding.passes import IDLE
from fxdsp.numeric.exact import Array


class Turns(NamedTuple):
    """Evenly spaced turns."""

    first: int
    spacing: int
    number: int

    @classmethod
    def covering(cls, turns: Array) -> "Turns":
        """The fewest that have all of these among them."""
        spacing = int(np.gcd.reduce(np.diff(turns))) or 1
        return cls(int(turns[0]), spacing, int(turns[-1] - turns[0]) // spacing + 1)


class Walk(NamedTuple):
    """After each turn, the counter adds the first of ``moves`` that has that turn. The last has them all."""

    skipped: int  # idle turns before the first of `values`
    values: Array
    moves: list[tuple[int, Turns]] | None  # None if it takes a table


def find_walk(wanted: Array) -> Walk:
    """``wanted`` has a value for each turn, or `IDLE` where any will do."""
    used = np.flatnonzero(wanted != IDLE)
    skipped, values = int(used[0]), wanted[used[0] : used[-1] + 1].copy()
    if len(values) == 1:
        return Walk(skipped, values, [])
    if len(used) < len(values):  # through the idle turns, keep the usual pace
        pace = _by_rarity(np.diff(wanted[used]) // np.diff(used))[-1]
        latest = used[np.searchsorted(used, np.arange(used[0], used[-1] + 1), "right") - 1]
        values = wanted[latest] + pace * (np.arange(used[0], used[-1] + 1) - latest)
    steps = np.diff(values)
    *rare, usual = _by_rarity(steps)
    if len(rare) > len(values).bit_length():  # so many as a bit reversal has
        return Walk(skipped, values, None)
    moves, is_settled = [], np.zeros(len(steps), bool)
    for step in rare:
        turns = Turns.covering(np.flatnonzero(steps == step))
        is_settled |= steps == step
        if not is_settled[turns.first :: turns.spacing][: turns.number].all():
            return Walk(skipped, values, None)
        moves.append((step, turns))
    return Walk(skipped, values, [*moves, (usual, Turns(0, 1, len(steps)))])


def _by_rarity(values: Array) -> list[int]:
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[np.argsort(counts, kind="stable")].tolist()
