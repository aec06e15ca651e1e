"""Find where in a dumped column each row of the model's lies."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Final

import numpy as np

from fxdsp.comparison.dumps.columns import Reading
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import Format

RESEMBLES: Final = 0.5  # the least merit that is not chance
_USUAL_LAGS: Final = range(4)
_GUESSES: Final = 4  # of each kind, beside the usual lags
_START_WEIGHT: Final = 8  # a right start says more than the same count of scattered hits


@dataclass(frozen=True, eq=False)
class Trace:
    """One way to read a column as a point: a radix, and a choice of the rows that count."""

    name: str
    elements: slice  # of the point's row
    reading: Reading  # rows x elements
    clocks: Array  # for each row, the clocks since the first input
    every_step: bool = False  # whether an output has rows for the steps that are not valid, too
    _words: dict[Format, Array] = field(default_factory=dict)

    def words(self, target: Format) -> Array:
        """The values as a format reads them. A word too wide for it stays out of its range."""
        if target not in self._words:
            values = self.reading.values
            has_signs = self.reading.radix == "real" or bool((values < 0).any())
            self._words[target] = values if has_signs or not target.signed else _with_signs(values, target)
        return self._words[target]

    def fits(self, target: Format) -> bool:
        return all(target.min_raw <= word <= target.max_raw for word in self.words(target).flat)

    def places(self, steps: Array, lag: int) -> Array:
        """For the model's rows at these steps, the rows of this trace."""
        return (steps if self.every_step else np.arange(len(steps))) + lag

    def differences(self, expected: Array, steps: Array, lag: int, target: Format) -> tuple[Array, Array]:
        """Which of the model's rows are present, and which of their words differ."""
        places = self.places(steps, lag)
        present = (places >= 0) & (places < len(self.clocks))
        found = places[present]
        wrong = np.zeros_like(expected[:, self.elements], bool)
        wrong[present] = (
            self.words(target)[found] != expected[present, self.elements]
        ) | ~self.reading.known[found]
        return present, wrong


def _with_signs(values: Array, target: Format) -> Array:
    def unpadded(value: int) -> int:
        """Any ones above the word must be copies of its sign."""
        negative = value - (1 << value.bit_length())
        return negative if negative >= target.min_raw else value

    words, padded = values.copy(), values >> target.word > 0
    words[(values > target.max_raw) & ~padded] -= 1 << target.word
    words[padded] = [unpadded(value) for value in values[padded]]
    return words


def best_lag(trace: Trace, expected: Array, steps: Array, target: Format) -> tuple[float, int]:
    """How well the trace agrees with the model at its best lag, and that lag.

    Noise scores near 0, a scaled copy 1, a right part 2, and a whole match more.
    """
    column = int(np.argmax((expected[1:, trace.elements] != expected[:-1, trace.elements]).sum(axis=0)))
    ours = expected[:, trace.elements][:, column]
    likeness = _likeness(trace, column, ours, steps)

    def merit(lag: int) -> tuple[float, bool, int]:
        present, wrong = trace.differences(expected, steps, lag, target)
        bad = wrong.any(axis=1)
        start = slice(int(np.argmax(bad | ~present)))
        changes = np.count_nonzero(ours[start][1:] != ours[start][:-1]) if present[0] else 0
        hits = int(np.count_nonzero(present & ~bad)) + likeness.get(lag, 0)
        is_whole_match = bool(present.all() and not bad.any())
        return hits + _START_WEIGHT * (len(ours) if is_whole_match else int(changes)), lag >= 0, -abs(lag)

    lags = {*_USUAL_LAGS, *likeness, *_anchored_lags(trace, column, ours, steps, target)}
    merits = {lag: merit(lag) for lag in lags}
    lag, rows = max(merits, key=merits.__getitem__), max(min(len(ours), len(trace.clocks)), 1)
    if merits[lag][0] >= RESEMBLES * rows:
        return merits[lag][0] / rows, lag

    def right_start(lag: int) -> int:
        present, wrong = trace.differences(expected, steps, lag, target)
        return int(np.argmax(wrong.any(axis=1) | ~present))

    # That lag won by chance, and would put the first wrong word anywhere.
    return merits[lag][0] / rows, max(starting_lags(trace, expected, steps, target), key=right_start)


def starting_lags(trace: Trace, expected: Array, steps: Array, target: Format) -> list[int]:
    """The lags at which the trace may begin, to judge by its first row alone; the least comes first."""
    known = trace.reading.known.all(axis=1)
    is_first = (trace.words(target) == expected[0, trace.elements]).all(axis=1) & known
    rows = np.array([*np.flatnonzero(known)[:1], *np.flatnonzero(is_first)[: 4 * _GUESSES]], int)
    lags = (rows - trace.places(steps, 0)[0]).tolist()
    return sorted({lag for lag in lags if lag >= 0}) or [0]


def _anchored_lags(trace: Trace, column: int, ours: Array, steps: Array, target: Format) -> Iterator[int]:
    """The lags at which the model's first change of value, and the words after it, are in the trace."""
    theirs = trace.words(target)[:, column].copy()
    theirs[~trace.reading.known[:, column]] = None
    anchor = int(np.argmax(ours != ours[0]))
    places = trace.places(steps, 0)
    lags = np.flatnonzero(theirs == ours[anchor]) - places[anchor]
    lags = lags[lags >= 0]
    for row in range(anchor + 1, min(anchor + 64, len(ours))):
        yield from lags[:_GUESSES].tolist()
        lags = lags[lags + places[row] < len(theirs)]
        lags = lags[theirs[lags + places[row]] == ours[row]]
    yield from lags[:_GUESSES].tolist()


def _likeness(trace: Trace, column: int, ours: Array, steps: Array) -> dict[int, int]:
    """At the best lags, how much more often the two rise and fall together than apart, at any scale."""
    values = trace.reading.values[:, column]
    widest = max((int(abs(value)).bit_length() for value in values), default=1)
    is_signed = bool((ours < 0).any())
    theirs = _slopes(trace.words(Format(is_signed, max(widest, 1), 0))[:, column])
    places = trace.places(steps, 0)
    spread = np.zeros(places[-1] + 1)
    spread[places] = _slopes(ours)
    size = len(theirs) + len(spread)
    product = np.fft.rfft(theirs, size) * np.fft.rfft(spread, size).conj()
    together = np.rint(np.fft.irfft(product, size)).astype(int)
    best = np.argsort(-together, kind="stable")[:_GUESSES].tolist()
    lags = {*(lag if lag < len(theirs) else lag - size for lag in best), *_USUAL_LAGS}
    return {lag: max(int(together[lag % size]), 0) for lag in lags}


def _slopes(values: Array) -> Array:
    slopes = np.zeros(len(values))
    slopes[1:] = (values[1:] > values[:-1]).astype(int) - (values[1:] < values[:-1]).astype(int)
    return slopes


def rescaled(raw: Array, frac: int, to_frac: int) -> Array:
    """The same values in LSBs of another size."""
    return raw.astype(object) * (1 << to_frac - frac if to_frac >= frac else Fraction(1, 1 << frac - to_frac))
