"""LMS and normalised LMS."""

from dataclasses import dataclass

from fxdsp.algorithms.arguments import check_count, check_real
from fxdsp.algorithms.weights import Weights, adapt_flag, gated
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.datapath import Datapath
from fxdsp.graph.values import Value
from fxdsp.numeric.policy import Policy

__all__ = ["LMS", "NLMS"]


@dataclass(frozen=True)
class LMS(Algorithm):
    """Least mean squares.

    With ``u`` the last ``taps`` values of ``x``, newest first::

        e    = d - sum(w * u)
        gain = mu * e
        w   <- w + gain * conj(u)

    Adaptation stalls once every ``gain * u[k]`` rounds to zero at ``update``.

    Parameters
    ----------
    taps
        Length of the modelled response, in samples.
    mu
        Step size; keep it under ``1 / (taps * power of x)``.
    """

    taps: int
    mu: float

    def __post_init__(self) -> None:
        check_count(self, "taps")
        check_real(self, "mu")

    def step(self, q: Datapath, x: Value, d: Value, adapt: Value | None = None) -> dict[str, Value]:
        x, d, adapt = q.signal("x", x), q.signal("d", d), adapt_flag(q, adapt)
        mu = q.parameter("mu", "coefficient", self.mu)
        u = q.delay_line(x, self.taps)
        weights = Weights(q, u, x.is_complex or d.is_complex)
        y = q.signal("y", weights.acc)
        e = q.signal("e", d - y)
        gain = q.coefficient("gain", mu * e)
        weights.update(gated(q, adapt, gain), u)
        return {"y": y, "e": e}


@dataclass(frozen=True)
class NLMS(Algorithm):
    """Normalised LMS: the step is divided by the energy in the delay line.

    With ``u`` the last ``taps`` values of ``x``, newest first::

        e    = d - sum(w * u)
        gain = mu * e / (eps + sum(|u|**2))
        w   <- w + gain * conj(u)

    Parameters
    ----------
    taps
        Length of the modelled response, in samples.
    mu
        Step size; in exact arithmetic the filter converges for 0 < mu < 2.
    eps
        Bounds ``gain`` during silence; in the units of ``x`` squared.
    """

    taps: int
    mu: float = 0.5
    eps: float = 1e-3

    def __post_init__(self) -> None:
        check_count(self, "taps")
        check_real(self, "mu")
        check_real(self, "eps")

    def step(self, q: Datapath, x: Value, d: Value, adapt: Value | None = None) -> dict[str, Value]:
        x, d, adapt = q.signal("x", x), q.signal("d", d), adapt_flag(q, adapt)
        mu = q.parameter("mu", "coefficient", self.mu)
        u = q.delay_line(x, self.taps)
        weights = Weights(q, u, x.is_complex or d.is_complex)
        y = q.signal("y", weights.acc)
        e = q.signal("e", d - y)

        eps = q.parameter("eps", "accumulator", self.eps)
        square = q.accumulator("square", (x * x.conj()).real)
        energy = q.accumulator("energy", q.delay_line(square, self.taps).sum())
        divisor = q.accumulator("divisor", eps + energy, format="exact")
        gain = q.coefficient("gain", mu * e / divisor)
        weights.update(gated(q, adapt, gain), u)
        return {"y": y, "e": e}

    def policy(self) -> Policy:
        # At the onset of speech the line is nearly empty, and the gain passes the weights' range.
        return super().policy().replace(points={"gain": {"int": 7}})
