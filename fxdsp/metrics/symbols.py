"""Symbol and bit errors of a receiver: slice its output, align it with what was sent, and count."""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any, Final, NamedTuple

import numpy as np

from fxdsp.errors import InputError, whole_number
from fxdsp.metrics.power import doubles, squares
from fxdsp.numeric.exact import Array
from fxdsp.support.forking import cached_property

MAX_LEVELS: Final = 1024
MAX_LAG: Final = 256  # symbols either way that are searched
_LONGEST: Final = 1 << 24  # lag that may be given
_TRAINING: Final = 8192  # the first symbols, from which the levels and the lag are found


class SymbolErrors(NamedTuple):
    """Error rates with their upper confidence bounds. Those of bits are NaN if the levels have no labels."""

    ser: float
    ser_bound: float
    ber: float
    ber_bound: float
    symbols: int  # that were compared
    lag: int  # symbols by which the output is late


class Constellation:
    """``levels`` is a list, which gets a Gray code if it is PAM, QAM or PSK, or a dict of each one's bits."""

    def __init__(self, levels: Any) -> None:
        try:
            self.points = np.unique(doubles(np.array(list(levels))))
        except (TypeError, ValueError):
            raise InputError(f"levels must list numbers, not {levels!r:.40}.") from None
        if not 2 <= len(self.points) <= MAX_LEVELS:
            raise InputError(
                f"Symbols must have 2 to {MAX_LEVELS:,} levels, and these have {len(self.points):,}; "
                "name the signal that was sent with truth=, or give levels=."
            )
        if isinstance(levels, Mapping):
            labels = [levels[point] for point in self.points.tolist()]
            if not all(isinstance(label, Integral) for label in labels) or len(set(labels)) < len(labels):
                raise InputError("levels must give each level its own whole number, whose bits it carries.")
            self.labels: Array | None = np.array(labels)
        else:
            self.labels = _gray_labels(self.points)

    def nearest(self, values: Array) -> Array:
        """The index of the level that each value is nearest to: the first, of two."""
        if self.points.dtype.kind != "c":
            return np.searchsorted((self.points[:-1] + self.points[1:]) / 2, values.real)
        found, least = np.zeros(len(values), np.intp), np.full(len(values), np.inf)
        for index, point in enumerate(self.points):
            distance = squares(values - point)
            found[distance < least], least = index, np.fmin(distance, least)
        return found

    @cached_property
    def tolerance(self) -> float:
        """How far a rounded symbol may be from its level: an eighth of the least distance between two."""
        distances = abs(self.points[:, np.newaxis] - self.points)
        return float(distances[distances > 0].min()) / 8


def _gray_labels(points: Array) -> Array | None:
    if len(points).bit_count() > 1:
        return None

    def gray(ranks: Array) -> Array:
        return ranks ^ ranks >> 1

    size = abs(points).max()
    (columns, column), (rows, row) = (
        np.unique(np.round(half / size, 6), return_inverse=True) for half in (points.real, points.imag)
    )
    if len(columns) * len(rows) == len(points):
        return gray(column) * len(rows) + gray(row)
    return gray(np.argsort(np.argsort(np.angle(points)))) if np.allclose(abs(points), size) else None


class ErrorCounter:
    """Takes the symbols in pieces of any length, in constant memory."""

    def __init__(self, levels: Any = None, lag: int | None = None, confidence: float = 0.95) -> None:
        if not (isinstance(confidence, float) and 0 < confidence < 1):
            raise InputError(f"confidence must lie between 0 and 1, not {confidence!r:.40}.")
        self._levels: Constellation | None = None if levels is None else Constellation(levels)
        self._are_given: bool = levels is not None
        self._lag: int | None = (
            lag if lag is None else whole_number(lag, "lag", least=-_LONGEST, most=_LONGEST)
        )
        self._confidence = confidence
        self._is_aligned = False
        self._sent: Array = np.empty(0)  # these wait for their partners
        self._received: Array = np.empty(0)
        self._symbols = self._wrong_symbols = self._wrong_bits = 0

    def add(self, sent: Array, received: Array) -> None:
        self._sent, self._received = np.append(self._sent, sent), np.append(self._received, received)
        if self._is_aligned or len(self._sent) >= _TRAINING + abs(self._lag or 0):
            self._count()

    def result(self) -> SymbolErrors:
        if not self._is_aligned and not len(self._sent):
            raise InputError("The window has no output, so there is no symbol to compare.")
        self._count()
        assert self._levels
        labels, count = self._levels.labels, self._symbols
        if not count:
            raise InputError(f"No symbol is left to compare at a lag of {self._lag}.")
        of_bits = (math.nan, math.nan)
        if labels is not None:
            of_bits = self._rate(self._wrong_bits, count * int(labels.max()).bit_length())
        return SymbolErrors(*self._rate(self._wrong_symbols, count), *of_bits, count, self._lag or 0)

    def _rate(self, errors: int, trials: int) -> tuple[float, float]:
        """With Clopper and Pearson's bound, which takes the errors to be independent."""
        from scipy.special import betaincinv

        bound = betaincinv(errors + 1, trials - errors, self._confidence) if errors < trials else 1
        return errors / trials, float(bound)

    def _count(self) -> None:
        levels = self._levels = self._levels or Constellation(self._sent[:_TRAINING])
        if not self._is_aligned:
            if self._lag is None:
                self._lag = _best_lag(*(levels.nearest(x[:_TRAINING]) for x in (self._sent, self._received)))
            self._sent, self._received = self._sent[max(-self._lag, 0) :], self._received[max(self._lag, 0) :]
            self._is_aligned = True
        count = min(len(self._sent), len(self._received))
        (sent, self._sent), (received, self._received) = (
            np.split(x, [count]) for x in (self._sent, self._received)
        )
        meant, decided, is_lost = levels.nearest(sent), levels.nearest(received), ~np.isfinite(received)
        if not self._are_given and (levels.points[meant] != sent).any():
            raise InputError(f"A level is sent that the first {_TRAINING:,} symbols lack; give levels=.")
        # Levels of another scale would merge symbols, and hide the errors between them.
        if self._are_given and len(stray := sent[abs(levels.points[meant] - sent) > levels.tolerance]):
            raise InputError(
                f"The symbol {stray[0]:.4g} was sent, and is none of the levels; give them on its scale."
            )
        self._symbols += count
        self._wrong_symbols += int(np.count_nonzero((meant != decided) | is_lost))
        if (labels := levels.labels) is not None:
            flipped = np.bitwise_count(labels[meant] ^ labels[decided])
            self._wrong_bits += int(np.where(is_lost, int(labels.max()).bit_length(), flipped).sum())


def _best_lag(sent: Array, decided: Array) -> int:
    """Of equals the least. A short run gets a short search, in which luck cannot pass for agreement."""
    reach, count = min(MAX_LAG, len(sent) // 4), len(sent)
    middle = decided[reach : count - reach]
    return min(
        sorted(range(-reach, reach + 1), key=abs),
        key=lambda lag: np.count_nonzero(middle != sent[reach - lag : count - reach - lag]),
    )
