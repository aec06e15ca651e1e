"""Volterra filters, full and interpolated: one LMS on a regressor and the products of its words.

References
----------
Batista, Tobias and Seara, "Border Effect Removal for IFIR and Interpolated Volterra Filters". Their
Kronecker products (25) hold each product several times; here each comes once.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import combinations_with_replacement, permutations
from typing import Any, Final

import numpy as np

from fxdsp.algorithms.arguments import check_choice, check_count, check_real
from fxdsp.algorithms.interpolated import interpolator_of
from fxdsp.algorithms.staged import MAX_FACTOR, Staged
from fxdsp.algorithms.stages import BOUNDARIES, DirectStage, FilterStage, InterpolatedStage
from fxdsp.errors import InputError
from fxdsp.graph.datapath import Datapath
from fxdsp.graph.nodes import MAX_ELEMENTS
from fxdsp.graph.values import ComplexNotSupportedError, Value
from fxdsp.numeric.exact import Array
from fxdsp.policy.policy import Policy

_MAX_WEIGHTS: Final = 1 << 18
_INPUT_INT_BITS: Final = 3  # Gaussian input of unit variance passes 8 once in 10**15 samples


class _Polynomial(Staged):
    taps: int
    mu: float
    order: int

    def __post_init__(self) -> None:
        check_count(self, "taps")
        check_real(self, "mu")
        check_count(self, "order", most=16)
        super().__post_init__()
        weights = math.comb(len(self._columns(None)) + self.order, self.order) - 1
        if weights > _MAX_WEIGHTS:
            raise InputError(
                f"{type(self).__name__}: taps={self.taps} at order={self.order} needs {weights:,} weights, "
                f"over the limit of {_MAX_WEIGHTS:,}."
            )

    def terms(self) -> list[tuple[int, ...]]:
        """For each weight, the words of ``u`` whose product it multiplies; `basis` gives those words."""
        words, orders = range(len(self._columns(None))), range(1, self.order + 1)
        return [term for order in orders for term in combinations_with_replacement(words, order)]

    def policy(self) -> Policy:
        """For ``x`` of up to unit variance; each product gets the range that its factors can reach."""
        stage, points = self._stages()[""], {}
        bits = _INPUT_INT_BITS
        if isinstance(stage, InterpolatedStage):
            bits += stage.growth
            points["u"] = {"int": bits}
        points |= {f"u{order}": {"int": bits * order} for order in range(2, self.order + 1)}
        points["x"] = {"int": _INPUT_INT_BITS}
        return Policy(signal="s24/15", coefficient="s30/26", accumulator="s38/28", points=points)

    def response(self, state: Mapping[str, Any], policy: Policy | None = None) -> list[Array]:
        """The symmetric kernels ``[h1, h2, ...]`` of the weights in ``run.state``::

            y(n) = sum(h1[i] * x(n - i)) + sum(h2[i, j] * x(n - i) * x(n - j)) + ...

        With a ``policy``, the interpolator is as that rounds it.
        """
        basis, terms = self.basis(policy), self.terms()
        if len(basis) ** self.order > MAX_ELEMENTS:
            raise InputError(
                f"{type(self).__name__}: a kernel of order {self.order} on {len(basis)} lags is over the "
                f"limit of {MAX_ELEMENTS:,} elements."
            )
        weights = self._weights(state, len(terms))
        kernels = [np.zeros(basis.shape[1:] * order, weights.dtype) for order in range(1, self.order + 1)]
        for weight, term in zip(weights, terms, strict=True):
            places = set(permutations(term))
            for place in places:
                kernels[len(term) - 1][place] = weight / len(places)
        for index, kernel in enumerate(kernels):
            for _ in range(kernel.ndim):  # each turn takes one axis from words of u to lags of x
                kernels[index] = np.tensordot(kernels[index], basis, (0, 1))
        return kernels

    def step_sizes(self) -> Array:
        """The first step size of each weight."""
        return np.full(len(self.terms()), float(self.mu))

    def published_cost(self) -> dict[str, Any]:
        """The paper counts no operations for these filters."""
        return {}

    def _regressor(self, q: Datapath, stage: FilterStage, line: Value) -> Value:
        if line.is_complex:
            raise ComplexNotSupportedError(
                "A complex Volterra series needs conjugate terms, which this lacks."
            )
        u = stage.regressor(q, line)
        products, last_factors = [u], np.arange(len(u))
        for order in range(2, self.order + 1):
            shorter, last_factors = np.nonzero(last_factors[:, None] <= np.arange(len(u)))
            products.append(q.signal(f"u{order}", products[-1][shorter] * u[last_factors]))
        return q.concat(*products)


@dataclass(frozen=True)
class Volterra(_Polynomial):
    """The full Volterra filter. With ``u`` the last ``taps`` values of ``x``::

        u2 = u[i] * u[j] for i <= j;  u3 = u2[i, j] * u[k] for j <= k;  and so on
        e  = d - sum(w * [u, u2, u3, ...])
        w <- w + mu * e * [u, u2, u3, ...]

    Parameters
    ----------
    taps
        Memory of the modelled system, in samples.
    mu
        Step size.
    order
        The most factors in one product.
    halve_every, halvings
        Halve the step after this many samples, this many times; by default it is constant.
    """

    taps: int
    mu: float
    _: KW_ONLY
    order: int = 2
    halve_every: int | None = None
    halvings: int = 4

    def _stages(self) -> dict[str, FilterStage]:
        return {"": DirectStage(0, self.taps, self.mu)}


@dataclass(frozen=True)
class InterpolatedVolterra(_Polynomial):
    """A `Volterra` filter on the regressor of a `BIFIR`: about ``factor**order`` times fewer weights.

    The other arguments are those of `Volterra` and `IFIR`, and:

    Parameters
    ----------
    remove
        The borders to remove: ``"both"``, ``"start"``, ``"end"`` or ``"none"``.
    """

    taps: int
    factor: int
    mu: float
    _: KW_ONLY
    order: int = 2
    remove: str = "both"
    interpolator: Sequence[float] | None = None
    halve_every: int | None = None
    halvings: int = 4

    def __post_init__(self) -> None:
        check_count(self, "factor", most=MAX_FACTOR)
        check_choice(self, "remove", BOUNDARIES)
        super().__post_init__()

    def _stages(self) -> dict[str, FilterStage]:
        return {"": InterpolatedStage(0, self.taps, self.mu, self.factor, interpolator_of(self), self.remove)}
