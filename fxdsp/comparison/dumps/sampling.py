"""Turn signals that change in time into rows, one a clock."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Final, NamedTuple

import numpy as np

from fxdsp.comparison.dumps.columns import Column
from fxdsp.errors import InputError, unknown
from fxdsp.files.limits import MAX_TEXT_LINES
from fxdsp.numeric.exact import Array

NO_CLOCK: Final = "none"
_CLOCK: Final = re.compile(r"(?:\w+_)?a?cl(?:oc)?k(?:_\w+)?", re.I)
_LEVELS: Final = {"0": 0, "l": 0, "1": 2, "h": 2, "u": 2}  # all else lies between; VHDL sees no edge from U
_MOST_ROWS_A_CHANGE: Final = 1000


class Wave(NamedTuple):
    column: Column
    times: Array  # from which each of its cells holds; whole numbers that never fall


def find_clock(path: Path, labels: Sequence[str], name: str | None) -> int | None:
    """The place of the clock among these one-bit signals: the named one, or else one called like ``clk``."""
    paths = ["/" + re.sub(r"[.|]", "/", label) for label in labels]
    leaves = [label.rpartition("/")[2] for label in paths]
    if name is None:
        found = [place for place, leaf in enumerate(leaves) if _CLOCK.fullmatch(leaf)]
        return min(found, key=lambda place: leaves[place].lower() not in ("clk", "clock"), default=None)
    ending = "/" + re.sub(r"[.|]", "/", name).lstrip("/")
    place = next((place for place, label in enumerate(paths) if label.endswith(ending)), None)
    if place is None and name != NO_CLOCK:
        raise InputError(unknown(f"{path} has no one-bit signal", name, dict.fromkeys(leaves[:40])))
    return place


def at_edges(waves: Sequence[Wave], clock: Wave) -> list[Column]:
    """As a flip-flop sees them, just before each rising edge. By IEEE 1364, x to 1 and 0 to x rise too."""
    settled = np.diff(clock.times, append=-1) != 0
    levels = np.array([_LEVELS.get(cell[-1:].lower(), 1) for cell in clock.column.cells], int)[settled]
    times = clock.times[settled]
    start = min((wave.times[0] for wave in (*waves, clock) if len(wave.times)), default=0)
    edges = times[(np.diff(levels, prepend=1) > 0) & (times > start)]  # the first values are no change
    if not len(edges):
        raise InputError(
            f"{clock.column.path} holds no rising edge of {clock.column.label}; name the clock with --clock, "
            f"or give --clock {NO_CLOCK}."
        )
    return [_before(wave, edges) for wave in waves]


def evenly(path: Path, waves: Sequence[Wave], others: Sequence[Wave], end: int) -> list[Column]:
    """With no clock, a row for each step of the coarsest grid on which all changes lie, up to ``end``.

    A signal among ``others`` that toggles as fast as that is a clock that we do not know by its name.
    """
    times = np.unique(np.concatenate([wave.times for wave in waves]))
    if len(times) < 2:
        raise InputError(f"{path} has no clock, and its points never change.")
    period = int(np.gcd.reduce(np.diff(times[1:] if len(times) > 2 else times)))  # a reset takes any time
    start, second, last = map(int, times[[0, 1, -1]])
    longest = _MOST_ROWS_A_CHANGE * len(times) * period
    first, end = (
        max(second - (second - start + period - 1) // period * period, second - longest),
        max(end, last),
    )
    cycles = (np.unique(wave.times[3:] - wave.times[1:-2]) for wave in others if len(wave.times) > 8)
    has_clock = any(len(cycle) == 1 and cycle[0] <= 2 * period for cycle in cycles)
    if has_clock or last - second > longest or (last - first) // period > MAX_TEXT_LINES:
        hint = f", or give --clock {NO_CLOCK}" if has_clock else ""
        raise InputError(f"{path} has no signal called clk or clock; name the clock with --clock{hint}.")
    count = (min(end, last + _MOST_ROWS_A_CHANGE * period) - first) // period + 1
    return [_before(wave, np.maximum(first + period * np.arange(count), start) + 1) for wave in waves]


def _before(wave: Wave, moments: Array) -> Column:
    places = np.searchsorted(wave.times, moments).tolist()
    cells, lines = ["x", *wave.column.cells], [0, *wave.column.lines]
    return wave.column._replace(cells=[cells[k] for k in places], lines=[lines[k] for k in places])
