"""Recursive least squares, and what its fast forms share with it."""

import math
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from typing import Any, Final

import numpy as np

from fxdsp.algorithms.arguments import check_count, check_real, check_switch
from fxdsp.algorithms.weights import adapt_flag, gated
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.datapath import Datapath
from fxdsp.graph.nodes import MAX_ELEMENTS
from fxdsp.graph.values import Value
from fxdsp.policy.policy import Policy

MAX_GAMMA: Final = 1 + 1 / 16  # in exact arithmetic gamma is at most 1; rounding gets some room
_LONGEST_MEMORY_BITS: Final = 20  # what `policy` sizes for as lam nears 1


@dataclass(frozen=True)
class LeastSquares(Algorithm):
    """The arguments, optional outputs and formats of all filters that minimise ``sum(lam**age * e**2)``."""

    taps: int
    lam: float = 0.999
    _: KW_ONLY
    delta: float = 1.0
    posterior: bool = False
    ls_cost: bool = False

    def __post_init__(self) -> None:
        check_count(self, "taps", most=MAX_ELEMENTS - 1)
        check_real(self, "lam", positive=True, most=1)
        check_real(self, "delta", positive=True)
        check_switch(self, "posterior")
        check_switch(self, "ls_cost")

    def _requested(self, q: Datapath, lam: Value, e: Value, ep: Value) -> dict[str, Value]:
        outputs = {"ep": ep} if self.posterior else {}
        if self.ls_cost:
            # A product of two small errors lies far below the other accumulators.
            cost = q.state("ls_cost", "accumulator", guard_frac=16)
            cost.next = lam * cost + e * ep
            outputs["ls_cost"] = cost.next
        return outputs

    def _sized_policy(self, frac: int, accumulator_int: int) -> Policy:
        """With a memory of ``2**m`` samples, energies reach ``2**m`` and their inverses step by ``4**-m``."""
        m = math.ceil(-math.log2(max(1 - self.lam, 2.0**-_LONGEST_MEMORY_BITS)))
        start_bits = math.ceil(abs(math.log2(self.delta))) + 2
        whole, fine = max(accumulator_int, m, start_bits), max(frac, 2 * m + 2)
        return Policy(
            signal="s16/15", coefficient=f"s{10 + frac}/{frac}", accumulator=f"s{1 + whole + fine}/{fine}"
        )


@dataclass(frozen=True)
class RLS(LeastSquares):
    """Recursive least squares, with a ``P`` that rounding cannot make asymmetric.

    With ``X`` the last ``taps`` values of ``x``, newest first::

        e   = d - w @ X
        q   = P @ X
        den = lam + X @ q
        k   = q / den
        w  <- w + k * e
        P  <- (P - outer(k, q)) / lam      one triangle, mirrored

    In silence ``P`` grows by ``1 / lam`` a sample until it saturates, and the filter fails when the
    signal returns. ``diverged`` is set where ``lam / den`` lies outside (0, 1 + 1/16].

    Parameters
    ----------
    taps
        Length of the modelled response, in samples.
    lam
        Forgetting factor, in (0, 1]; the filter remembers about ``1 / (1 - lam)`` samples.
    delta
        ``P`` starts as the identity over ``delta``; in the units of ``x`` squared.
    posterior
        Also return ``ep``, the error that is left after this sample's update.
    ls_cost
        Also return ``ls_cost``, the least-squares cost that the weights reach.

    References
    ----------
    Sørensen, "Adaptive FIR Filters", section 3.4.
    """

    def __post_init__(self) -> None:
        check_count(self, "taps", most=math.isqrt(MAX_ELEMENTS))
        super().__post_init__()

    def step(self, q: Datapath, x: Value, d: Value, adapt: Value | None = None) -> dict[str, Value]:
        x, d, adapt = q.signal("x", x), q.signal("d", d), adapt_flag(q, adapt)
        lam = q.parameter("lam", "coefficient", self.lam)
        X = q.delay_line(x, self.taps)
        w = q.state("w", "coefficient", size=self.taps)
        P = q.state("P", "accumulator", initial=np.diag([1 / exactly(self.delta)] * self.taps))

        y = q.signal("y", w @ X)
        e = q.signal("e", d - y)
        PX = q.accumulator("q", P @ X)
        den = q.accumulator("den", lam + X @ PX)
        k = q.coefficient("k", PX / den)
        w.next = w + k * gated(q, adapt, e)
        row, column, mirror = _upper_triangle(self.taps)
        P.next = (P[row, column] - k[row] * PX[column])[mirror] / lam

        outputs = {"y": y, "e": e, "diverged": (den <= 0) | (MAX_GAMMA * den < lam)}
        if self.posterior or self.ls_cost:
            outputs |= self._requested(q, lam, e, q.coefficient("ep", lam * e / den))
        return outputs

    def policy(self) -> Policy:
        # Between words of speech, P passes 2**23 at lam = 1 - 2**-8.
        return self._sized_policy(frac=22, accumulator_int=24)


def exactly(number: Any) -> Fraction:
    """The exact value of any real argument; `Fraction` itself refuses numpy's short floats."""
    return Fraction(number.item() if isinstance(number, np.generic) else number)


def _upper_triangle(size: int) -> tuple[Any, Any, Any]:
    """Rows and columns of a triangle's elements, and the matrix of their places that mirrors it."""
    row, column = np.triu_indices(size)
    mirror = np.empty((size, size), np.intp)
    mirror[row, column] = mirror[column, row] = np.arange(len(row))
    return row, column, mirror
