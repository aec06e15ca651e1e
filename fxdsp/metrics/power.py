"""Powers and decibels that come out the same on any CPU.

BLAS, complex products and numpy's logarithm choose their code by the CPU, so none is used here.
numpy's pairwise sum has one order everywhere.
"""

import math

import numpy as np

from fxdsp.numeric.exact import Array


def doubles(values: Array) -> Array:
    return np.asarray(values, np.complex128 if values.dtype.kind == "c" else np.float64)


@np.errstate(over="ignore")
def squares(values: Array) -> Array:
    if values.dtype.kind == "c":
        return values.real * values.real + values.imag * values.imag
    return values * values


def energy(values: Array) -> float:
    return float(np.add.reduce(squares(values), None))


def ratio(numerator: float, denominator: float) -> float:
    """A ratio of powers; 0/0 is NaN, since silence proves nothing."""
    if denominator == 0:
        return math.inf if numerator > 0 else math.nan
    return numerator / denominator


def decibels(power: float) -> float:
    return -math.inf if power == 0 else 10 * math.log10(power)


def ratio_db(numerator: float, denominator: float) -> float:
    return decibels(ratio(numerator, denominator))


def ratios_db(numerators: Array, denominators: Array) -> Array:
    return np.array(list(map(ratio_db, numerators.tolist(), denominators.tolist())))


def distance_db(estimate: Array, truth: Array) -> float:
    """The energy of the difference over that of ``truth``; the shorter one goes on with zeros."""
    difference = np.zeros(max(len(estimate), len(truth)), np.promote_types(estimate.dtype, truth.dtype))
    difference[: len(truth)] = truth
    difference[: len(estimate)] -= estimate
    return ratio_db(energy(difference), energy(truth))


class BinSums:
    """Sums over bins of a fixed number of samples, of values that arrive in pieces."""

    def __init__(self, width: int) -> None:
        self._width, self._filled, self._open_sum = width, 0, 0.0

    def add(self, values: Array) -> Array:
        """The sums of the bins that these values complete."""
        if not len(values):
            return np.empty(0)
        starts = np.arange(-self._filled, len(values), self._width)
        starts[0] = 0
        sums = np.add.reduceat(values, starts)
        sums[0] += self._open_sum
        self._filled = (self._filled + len(values)) % self._width
        self._open_sum = sums[-1] if self._filled else 0.0
        return sums[:-1] if self._filled else sums

    def rest(self) -> Array:
        """The sum of the last bin, if that is not complete."""
        return np.array([self._open_sum] if self._filled else [])


def first_bin_reaching(erle_db: float, targets: Array, residuals: Array) -> int | None:
    """The first bin whose residual energy is this far under its target's. A pause never counts."""
    reached = np.flatnonzero((targets > 0) & (residuals <= targets * 10 ** (-erle_db / 10)))
    return int(reached[0]) if len(reached) else None
