"""LMS with its leaky and signed forms, and normalised LMS."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from fxdsp.algorithms.arguments import check_count, check_real, check_switch
from fxdsp.algorithms.dividers import Divider, as_divider
from fxdsp.algorithms.weights import Weights, adapt_flag, gated
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.datapath import Datapath
from fxdsp.graph.values import Value
from fxdsp.policy.policy import Policy


@dataclass(frozen=True)
class LMS(Algorithm):
    """Least mean squares.

    With ``u`` the last ``taps`` values of ``x``, newest first::

        e    = d - sum(w * u)
        gain = mu * e
        w   <- w - leakage * w + gain * conj(u)

    Adaptation stalls once every ``gain * u[k]`` rounds to zero at ``update``.

    Parameters
    ----------
    taps
        Length of the modelled response, in samples.
    mu
        Step size; keep it under ``1 / (taps * power of x)``.
    leakage
        The share of each weight that is lost a sample, which bounds drift where ``x`` has no power.
    sign_error, sign_data
        Adapt by the sign of ``e``, of ``u``, or of both, which takes no multiplier. The sign of 0
        is 0, and a complex value has one for each half.
    """

    taps: int
    mu: float
    _: KW_ONLY
    leakage: float = 0
    sign_error: bool = False
    sign_data: bool = False

    def __post_init__(self) -> None:
        check_count(self, "taps")
        check_real(self, "mu")
        check_real(self, "leakage", most=1)
        check_switch(self, "sign_error")
        check_switch(self, "sign_data")

    def step(self, q: Datapath, x: Value, d: Value, adapt: Value | None = None) -> dict[str, Value]:
        x, d, adapt = q.signal("x", x), q.signal("d", d), adapt_flag(q, adapt)
        mu = q.parameter("mu", "coefficient", self.mu)
        u = q.delay_line(x, self.taps)
        weights = Weights(q, u, x.is_complex or d.is_complex)
        y = q.signal("y", weights.acc)
        e = q.signal("e", d - y)
        gain = gated(q, adapt, q.coefficient("gain", _times_sign(q, mu, e) if self.sign_error else mu * e))
        change = _times_sign(q, gain, u.conj()) if self.sign_data else gain * u.conj()
        weights.move(change, _leakage(q, self.leakage, adapt))
        return {"y": y, "e": e}


@dataclass(frozen=True)
class NLMS(Algorithm):
    """Normalised LMS: the step is divided by the energy in the delay line.

    With ``u`` the last ``taps`` values of ``x``, newest first::

        e    = d - sum(w * u)
        gain = mu * e / (eps + sum(|u|**2))
        w   <- w - leakage * w + gain * conj(u)

    Parameters
    ----------
    taps
        Length of the modelled response, in samples.
    mu
        Step size; in exact arithmetic the filter converges for 0 < mu < 2.
    eps
        Bounds ``gain`` during silence; in the units of ``x`` squared.
    leakage
        The share of each weight that is lost a sample.
    divider
        Without one, ``gain`` is the exact quotient, rounded once. With one of `dividers`, or its text
        such as ``"Table(3, 5)"``, ``gain = e * S * 2**-K``, where ``S * 2**-K`` is its ``mu / divisor``.
    """

    taps: int
    mu: float = 0.5
    eps: float = 1e-3
    _: KW_ONLY
    leakage: float = 0
    divider: Divider | None = None

    def __post_init__(self) -> None:
        check_count(self, "taps")
        check_real(self, "mu")
        check_real(self, "eps")
        check_real(self, "leakage", most=1)
        if self.divider is not None:
            vars(self)["divider"] = as_divider(self, self.divider)

    def step(self, q: Datapath, x: Value, d: Value, adapt: Value | None = None) -> dict[str, Value]:
        x, d, adapt = q.signal("x", x), q.signal("d", d), adapt_flag(q, adapt)
        mu = q.parameter("mu", "coefficient", self.mu)
        u = q.delay_line(x, self.taps)
        weights = Weights(q, u, x.is_complex or d.is_complex)
        y = q.signal("y", weights.acc)
        e = q.signal("e", d - y)

        eps = q.parameter("eps", "accumulator", self.eps)
        square = q.accumulator("square", x.real**2 + x.imag**2 if x.is_complex else x**2)
        energy = q.accumulator("energy", q.delay_line(square, self.taps).sum())
        divisor = q.accumulator("divisor", eps + energy, format="exact")
        if self.divider is None:
            gain = q.coefficient("gain", mu * e / divisor)
        else:
            quotient, exponent = self.divider.divide(q, mu, divisor)
            step = q.coefficient("step", quotient)
            gain = q.coefficient("gain", e * step if exponent is None else e * step >> exponent)
        weights.update(gated(q, adapt, gain), u, _leakage(q, self.leakage, adapt))
        return {"y": y, "e": e}

    def policy(self) -> Policy:
        step = {} if self.divider is None else {"step": self.divider.step_format}
        # At the onset of speech the line is nearly empty, and the gain passes the weights' range.
        return super().policy().replace(points={"gain": {"int": 7}, **step})

    def published_cost(self) -> dict[str, Any]:
        """The count of operators that the pipelined form's paper gives for this one."""
        n = self.taps
        counts = {"multiplies": 2 * n + 3, "adds": 2 * n + 3, "divides": 1, "registers": 2 * n, "latency": 0}
        return counts | {"source": "Harada, Nishikawa and Kiya, Table 1"}


def _leakage(q: Datapath, leakage: float, adapt: Value | None) -> Value | None:
    """Frozen weights must not leak away, so ``adapt`` stops this too."""
    return gated(q, adapt, q.parameter("leakage", "coefficient", leakage)) if leakage else None


def _times_sign(q: Datapath, value: Value, of: Value) -> Value:
    """``value * sign(of)``, by selection."""
    if of.is_complex:
        turned = q.complex(-value.imag, value.real)  # value * 1j
        return _times_sign(q, value, of.real) + _times_sign(q, turned, of.imag)
    return q.select(of < 0, -value, q.select(of > 0, value, 0))
