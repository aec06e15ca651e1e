"""The best weights that a structure can have, from the statistics of its input and the plant."""

from collections.abc import Sequence
from itertools import groupby
from typing import Final, NamedTuple

import numpy as np

from fxdsp.errors import InputError
from fxdsp.numeric.exact import Array

MAX_SIZE: Final = 4096  # lags, weights or products: matrices of this order take seconds to factor
Terms = Sequence[tuple[int, ...]]


class Wiener(NamedTuple):
    """Powers leave out the noise."""

    weights: Array
    correlation: Array  # of the regressor
    echo_power: float
    residual_power: float


def check_size(count: int, what: str) -> None:
    if count > MAX_SIZE:
        raise InputError(f"Theory takes at most {MAX_SIZE:,} {what}, not {count:,}.")


def linear_wiener(basis: Array, plant: Array, covariance: Array) -> Wiener:
    """For the regressor ``basis' x``. All three arguments have one row a lag."""
    from scipy.linalg import lstsq

    # Least squares on a square root keeps its digits at an ERLE of 100 dB; the normal equations do not.
    if covariance[0, 1:].any():
        powers, directions = np.linalg.eigh(covariance)
        root = np.sqrt(np.maximum(powers, 0))[:, None] * directions.T
        regressor, echo = root @ basis, root @ plant
    else:
        regressor, echo = np.sqrt(covariance[0, 0]) * basis, np.sqrt(covariance[0, 0]) * plant
    # By pivoted QR, which is three times as quick as by SVD.
    weights = lstsq(regressor, echo, np.finfo(float).eps * len(basis), lapack_driver="gelsy")[0]
    residual = echo - regressor @ weights
    return Wiener(weights, regressor.T @ regressor, float(echo @ echo), float(residual @ residual))


def volterra_wiener(basis: Array, terms: Terms, kernels: Sequence[Array], covariance: Array) -> Wiener:
    """For products of the words of ``basis' x``, and a plant with these kernels, where x is Gaussian."""
    lags = len(basis)
    words = np.hstack([np.eye(lags), basis])  # the plant's factors, then the filter's
    joint = words.T @ covariance @ words
    own = [tuple(lags + word for word in term) for term in terms]
    plant_terms, plant = _distinct_products(kernels)
    check_size(max(len(own), len(plant)), "products")

    correlation, cross = _moments(joint, own, own), _moments(joint, own, plant_terms) @ plant
    weights = np.linalg.lstsq(correlation, cross)[0]
    echo_power = float(plant @ _moments(joint, plant_terms, plant_terms) @ plant)
    return Wiener(weights, correlation, echo_power, max(echo_power - float(cross @ weights), 0.0))


def _distinct_products(kernels: Sequence[Array]) -> tuple[Terms, Array]:
    """Each product of lags once, with the sum of the kernel's entries that multiply it."""
    sums: dict[tuple[int, ...], float] = {}
    for kernel in kernels:
        for place in np.argwhere(kernel).tolist():
            term = tuple(sorted(place))
            sums[term] = sums.get(term, 0.0) + kernel[tuple(place)]
    return list(sums), np.array(list(sums.values()))


def _moments(covariance: Array, rows: Terms, columns: Terms) -> Array:
    """The mean of each row's product times each column's."""
    left, right = ([np.array([*group]).T for _, group in groupby(terms, len)] for terms in (rows, columns))
    return np.block([[_isserlis(covariance, [*a[:, :, None], *b[:, None, :]]) for b in right] for a in left])


def _isserlis(covariance: Array, factors: list[Array]) -> Array:
    """The mean of a product of Gaussians: over all ways to pair them, the product of the pairs' means."""
    if not factors:
        return np.ones(())
    total = np.zeros(np.broadcast_shapes(*(factor.shape for factor in factors)))
    first, *rest = factors
    if len(rest) % 2:
        for i, partner in enumerate(rest):
            total += covariance[first, partner] * _isserlis(covariance, rest[:i] + rest[i + 1 :])
    return total
