"""The stages of an interpolated filter: how each makes its regressor ``u`` from the delay line of ``x``.

A stage says this twice: as hardware (`regressor`), and as the matrix B with ``u = B' x`` (`columns`), from
which responses and theory follow.
"""

import math
from dataclasses import dataclass
from typing import Final

import numpy as np

from fxdsp.algorithms.interpolators import Taps
from fxdsp.graph.datapath import Datapath
from fxdsp.graph.values import Value
from fxdsp.numeric.exact import Array

BOUNDARIES: Final = ("both", "start", "end", "none")


@dataclass(frozen=True)
class DirectStage:
    """A plain FIR stage with a weight on each of ``taps`` lags from ``delay``, but for the ``nulled``."""

    delay: int
    taps: int
    mu: float
    nulled: tuple[int, ...] = ()

    @property
    def reach(self) -> int:
        """How many words of the line of ``x`` the stage needs."""
        return self.delay + self.taps

    @property
    def lags(self) -> Array:
        return np.setdiff1d(np.arange(self.delay, self.reach), self.nulled)

    def regressor(self, q: Datapath, line: Value) -> Value:
        return line[self.lags]

    def columns(self) -> list[tuple[int, Array]]:
        """For each weight, the first lag of its impulse response and the response from there on."""
        return [(lag, np.ones(1)) for lag in self.lags]

    def published_operations(self) -> int:
        return 4 * self.taps - 1


@dataclass(frozen=True)
class InterpolatedStage:
    """An interpolator ``g``, then a weight on every ``factor``-th word of its output's delay line.

    Weight k of an IFIR peaks at lag ``delay + centre + k * factor``, after a ramp. Removing the start
    cuts the ramp off and moves the first peak to ``delay``. Removing the end cuts the response
    ``taps - 1`` lags after the first peak.
    """

    delay: int
    taps: int
    mu: float
    factor: int
    g: Taps
    remove: str = "none"

    @property
    def weights(self) -> int:
        return (self.taps - 1) // self.factor + 1

    @property
    def centre(self) -> int:
        return len(self.g) // 2

    @property
    def used(self) -> Array:
        """The places of the taps of ``g`` that are not 0; the others get no multiplier."""
        return np.flatnonzero([tap != 0 for tap in self.g])

    @property
    def cut(self) -> int:
        """How many of the interpolator's first terms the first weight goes without."""
        return self.centre if self.remove in ("start", "both") else 0

    @property
    def kept(self) -> int:
        """How many of the interpolator's terms the last weight has."""
        if self.remove in ("end", "both"):
            return min(self.centre + (self.taps - 1) % self.factor + 1, len(self.g))
        return len(self.g)

    @property
    def reach(self) -> int:
        """How many words of the line of ``x`` the stage needs."""
        return self.delay - self.cut + len(self.g)

    @property
    def growth(self) -> int:
        """The integer bits that ``u`` can need over those of ``x``."""
        return (math.ceil(sum(map(abs, self.g))) - 1).bit_length()

    def regressor(self, q: Datapath, line: Value) -> Value:
        """Every word of ``u`` comes from partial sums of one pass over ``g``, so removal adds no multiply."""
        cut, kept, size = self.cut, self.kept, len(self.g)
        used = self.used
        g = q.parameter("g", "coefficient", [self.g[j] for j in used])

        def terms(first: int, stop: int, lag: int) -> Value:
            """The sum of ``g[j] * x(n - lag - j)`` for j from ``first`` up to ``stop``."""
            chosen = np.flatnonzero((first <= used) & (used < stop))
            return (g[chosen] * line[lag + used[chosen]]).sum() if chosen.size else q.constant(0)

        # The stage reads x `cut` samples early. Where the delay is too short for that, the newest terms
        # are not there yet; no weight needs them so soon, and the older terms wait for them.
        lag = self.delay - cut
        wait = max(-lag, 0)
        newest, middle, oldest = terms(0, cut, lag + wait), terms(cut, kept, lag), terms(kept, size, lag)
        f = q.signal("u", newest + q.delay(middle + oldest, wait))

        ages = self.factor * np.arange(self.weights) - wait
        first, last = [], []
        if cut:
            first, ages = [q.signal("u_first", middle + oldest, like="u")], ages[1:]
        if kept < size:
            partial = q.signal("u_last", newest + q.delay(middle, wait), like="u")
            last, ages = [q.delay(partial, int(ages[-1]))], ages[:-1]
        between = [q.delay_line(f, ages[-1] + 1)[ages]] if ages.size else []
        return q.concat(*first, *between, *last)

    def columns(self, g: Array | None = None) -> list[tuple[int, Array]]:
        """For each weight, the first lag of its impulse response and the response from there on.

        ``g`` gives other values for the taps that are not zero, as the point ``g`` holds them.
        """
        taps = np.array(self.g, float)
        if g is not None:
            taps[self.used] = g
        starts = [self.delay - self.cut + k * self.factor for k in range(self.weights)]
        between = [(start, taps) for start in starts[1:-1]]
        return [(self.delay, taps[self.cut :]), *between, (starts[-1], taps[: self.kept])]

    def published_operations(self) -> int:
        second_removal = 2 * self.factor - 2 if self.remove == "both" else 0
        return 4 * self.weights + 2 * len(self.g) - 2 + second_removal


FilterStage = DirectStage | InterpolatedStage
