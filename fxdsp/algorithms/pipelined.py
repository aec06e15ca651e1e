"""LMS and NLMS with a critical path that does not grow with ``taps``, and no latency.

Harada, Nishikawa and Kiya, "A Pipelined Architecture for Normalized LMS Adaptive Digital Filters",
eqs. (12) to (18). Their alpha is ``mu``; we add ``eps``.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Final

import numpy as np

from fxdsp.algorithms.arguments import check_count, check_real
from fxdsp.algorithms.dividers import Divider, Fixed, as_divider
from fxdsp.algorithms.weights import adapt_flag, gated
from fxdsp.errors import InputError
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.datapath import Datapath
from fxdsp.graph.values import Value
from fxdsp.numeric.exact import Array
from fxdsp.policy.policy import Policy

_ACCUMULATOR_INT_BITS: Final = 9


@dataclass(frozen=True)
class _Pipelined(Algorithm):
    """A transposed FIR filter, and correlations of ``x`` that make up for the age of its partial sums."""

    taps: int
    mu: float

    def __post_init__(self) -> None:
        check_count(self, "taps")
        check_real(self, "mu")

    def _filter(
        self, q: Datapath, u: Value, d: Value, step: Value, exponent: Value | int = 0
    ) -> dict[str, Value]:
        """The ``taps`` modules. ``step`` and ``exponent`` are the registers S and K."""
        n = self.taps
        e = q.state("e", "signal")
        h = q.state("h", "coefficient", size=n, alias="w")
        gain = q.coefficient("gain", e * step >> exponent)
        corr = q.accumulator("lag", u[0] * u[1:])
        partial = q.accumulator("product", h * u[0])
        if n > 1:  # the last module has neither register
            r = q.state("r", "accumulator", size=n - 1)
            chain = q.state("chain", "accumulator", size=n - 1)
            corr = q.concat(r + corr[:-1], corr[-1])
            partial = q.concat(chain + partial[:-1], partial[-1])
        fix = q.accumulator("fix", q.accumulator("corr", corr) * gain)

        y = q.signal("y", partial[0] + fix[0])
        e.next = (d - partial[0]) - fix[0]  # not d - y, which would put one more adder after `fix`
        h.next = h + q.coefficient("update", gain * u[1:], like="h")
        if n > 1:
            chain.next = partial[1:] + fix[1:]
            r.next = corr[:-1] - q.accumulator("lag_out", u[n] * u[n - 1 : 0 : -1], like="lag")
        return {"y": y, "e": e.next}

    def response(self, state: Mapping[str, Any]) -> Array:
        """The weights that the plain form would hold, from a run's ``state``.

        They are ``h`` plus the update that is still in the registers, which is taken unrounded.
        """
        names = ("h", "e", "step", "x.line")
        if not all(name in state for name in names):
            raise InputError(f"{type(self).__name__}: state must be a run.state, with {', '.join(names)}.")
        h, e, step, u = (np.asarray(state[name], np.float64) for name in names)
        (exponent,) = state.get("div.exponent.line", [0])
        return h + np.ldexp(e * step, -int(exponent)) * u

    def _policy(self, points: dict[str, Any], sums: list[str]) -> Policy:
        # A running sum that saturates once is wrong for good, so these hold `taps` full-scale products.
        if (int_bits := (self.taps + 1).bit_length()) > _ACCUMULATOR_INT_BITS:
            points = points | {name: {"int": int_bits} for name in ("r", "corr", *sums)}
        return Policy(signal="s20/19", coefficient="s24/22", accumulator="s48/38", points=points)


@dataclass(frozen=True)
class PipelinedLMS(_Pipelined):
    """`PipelinedNLMS` with ``S = mu`` and no divider. In exact arithmetic it equals `LMS`.

    Parameters
    ----------
    taps
        Length of the modelled response, in samples.
    mu
        Step size; keep it under ``1 / (taps * power of x)``.
    """

    def step(self, q: Datapath, x: Value, d: Value, adapt: Value | None = None) -> dict[str, Value]:
        x, d, adapt = q.signal("x", x), q.signal("d", d), adapt_flag(q, adapt)
        step = q.state("step", "coefficient", like="mu")
        step.next = gated(q, adapt, q.parameter("mu", "coefficient", self.mu))
        return self._filter(q, q.delay_line(x, self.taps + 1), d, step)

    def policy(self) -> Policy:
        return self._policy({}, [])


@dataclass(frozen=True)
class PipelinedNLMS(_Pipelined):
    """NLMS with a critical path of two multiplies and two adds. In exact arithmetic it equals `NLMS`.

    With ``N = taps``, ``u[j] = x(n - j)``, and ``<-`` loading a register for the next sample::

        gain      = e * S * 2**-K
        corr[i]   = r[i] + u[0] * u[i+1]
        chain[i] <- chain[i+1] + h[i] * u[0] + corr[i] * gain       y is this for i = 0
        e        <- d - y
        r[i]     <- corr[i] - u[N] * u[N-1-i]
        h[i]     <- h[i] + gain * u[i+1]
        energy    = P + u[0]**2                                     P starts at eps
        P        <- energy - u[N-1]**2
        S, K     <- divider(mu, energy)

    ``r`` and ``P`` never forget: they drift unless each product leaves exactly as it entered, so
    ``r`` needs the fraction bits of ``lag``, ``energy`` those of ``square``, and neither may saturate.
    The weights are ``h``: preload them with ``initial={"w": path}``, and read them with `response`.

    Parameters
    ----------
    taps
        Length of the modelled response, in samples.
    mu
        Step size; in exact arithmetic the filter converges for 0 < mu < 2.
    eps
        Bounds the step during silence; in the units of ``x`` squared.
    divider
        One of `dividers`, such as ``dividers.Table(3, 5)``, or the text ``"Table(3, 5)"``.
    """

    mu: float = 0.5
    eps: float = 1e-3
    _: KW_ONLY
    divider: Divider = Fixed()  # noqa: RUF009 (it is frozen)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_real(self, "eps")
        vars(self)["divider"] = Fixed() if self.divider is None else as_divider(self, self.divider)

    def step(self, q: Datapath, x: Value, d: Value, adapt: Value | None = None) -> dict[str, Value]:
        x, d, adapt = q.signal("x", x), q.signal("d", d), adapt_flag(q, adapt)
        mu = q.parameter("mu", "coefficient", self.mu)
        eps = q.parameter("eps", "accumulator", self.eps)
        u = q.delay_line(x, self.taps + 1)

        rest = q.state("energy_out", "accumulator", initial=eps, like="energy")
        energy = q.accumulator("energy", rest + q.accumulator("square", u[0] ** 2))
        rest.next = energy - q.accumulator("square_out", u[self.taps - 1] ** 2, like="square")

        # The divider sees only x, and its result meets e after the registers: both keep the path short.
        quotient, exponent = self.divider.divide(q, mu, energy)
        step = q.state("step", "coefficient")
        step.next = gated(q, adapt, quotient)
        return self._filter(q, u, d, step, 0 if exponent is None else q.delay(exponent))

    def policy(self) -> Policy:
        return self._policy({"gain": {"int": 9}, "step": self.divider.step_format}, ["energy"])

    def published_cost(self) -> dict[str, Any]:
        """The paper's count of operators."""
        n = self.taps
        counts = {"multiplies": 5 * n + 2, "adds": 5 * n + 3, "divides": 1, "registers": 5 * n, "latency": 0}
        return counts | {"source": "Harada, Nishikawa and Kiya, Table 1"}
