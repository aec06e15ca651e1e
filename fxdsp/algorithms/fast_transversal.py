"""Least squares in O(taps): the fast transversal filter and its stabilised form."""

from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from typing import Final

import numpy as np

from fxdsp.algorithms.arguments import check_real, check_switch
from fxdsp.algorithms.least_squares import MAX_GAMMA, LeastSquares, exactly
from fxdsp.algorithms.restart import Recursion
from fxdsp.algorithms.weights import adapt_flag, gated
from fxdsp.errors import InputError
from fxdsp.graph.datapath import Datapath
from fxdsp.graph.values import Value
from fxdsp.policy.policy import Policy

# In silence the energies decay without end. A fixed-point format stops them long before this; in
# float64 a restart must, or they would leave the range of a double.
_LEAST_ENERGY: Final = 2.0**-60
_LOW_GAMMA: Final = 2.0**-6
_MAX_MISMATCH: Final = 2.0**-10  # of (psf - pss)**2 over the backward energy
_SHORT_FRACTION: Final = 256  # a multiple of one over this is wired in as shifts and adds


@dataclass(frozen=True)
class _FastTransversal(LeastSquares):
    """Two predictors ``a`` and ``c`` give the gain ``k`` and the conversion factor ``gamma``."""

    restart: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_switch(self, "restart")
        if self.delta * self.lam**self.taps <= _LEAST_ENERGY:
            raise InputError(
                f"{type(self).__name__}: lam={self.lam} and delta={self.delta} are too small for "
                f"{self.taps} taps; the starting energy delta * lam**taps must be above 2**-60."
            )

    def step(self, q: Datapath, x: Value, d: Value, adapt: Value | None = None) -> dict[str, Value]:
        x, d, adapt = q.signal("x", x), q.signal("d", d), adapt_flag(q, adapt)
        lam = q.parameter("lam", "coefficient", self.lam)
        r = Recursion(q, self.restart)
        Xe = r.delay_line(x, self.taps + 1)
        # A restart empties the predictors' line, but the output must keep its past.
        X = q.delay_line(x, self.taps) if self.restart else Xe[:-1]
        w = q.state("w", "coefficient", size=self.taps)
        y = q.signal("y", w @ X)
        e = q.signal("e", d - y)

        k, gamma = self._gain(q, r, lam, Xe)
        r.fail_if(gamma <= 0, gamma > MAX_GAMMA)
        flags = r.flags()
        # The sample that restarts has no gain to trust: it updates nothing, and so leaves all of e.
        ep = q.coefficient("ep", (q.select(flags["restarted"], 1, gamma) if self.restart else gamma) * e)
        w.next = w + gated(q, adapt, q.select(flags["restarted"], 0, ep) if self.restart else ep) * k
        return {"y": y, "e": e, **flags, **self._requested(q, lam, e, ep)}

    def _gain(self, q: Datapath, r: Recursion, lam: Value, Xe: Value) -> tuple[Value, Value]:
        """Update the predictors, and return this sample's ``k`` and ``gamma``."""
        raise NotImplementedError

    def _watch_for_collapse(self, q: Datapath, r: Recursion, gamma: Value) -> None:
        """A ``gamma`` made from scalars alone can sink toward 0 and stay there, which freezes ``w``.

        A sound one is low only while a rise in level passes through the delay line.
        """
        limit = 2 * self.taps + 8
        low_for = r.state("low_for", "control", 0, format=f"u{limit.bit_length()}/0")
        low_for = r.assign("low_for", q.select(gamma < _LOW_GAMMA, q.minimum(low_for + 1, limit), 0))
        r.fail_if(low_for >= limit)

    def _predictors(self, r: Recursion) -> tuple[Value, Value, Value, Value, Value]:
        """``a``, ``c``, ``k``, ``gamma`` and ``B``, as they are before this sample."""
        zeros = np.zeros(self.taps)
        return (
            r.state("a", "coefficient", np.r_[1, zeros]),
            r.state("c", "coefficient", np.r_[zeros, 1]),
            r.state("k", "coefficient", zeros),
            r.state("gamma", "coefficient", 1),
            r.state("B", "accumulator", exactly(self.delta)),
        )

    @property
    def _lam_M(self) -> Fraction:
        return exactly(self.lam) ** self.taps


@dataclass(frozen=True)
class FTF(_FastTransversal):
    """The fast transversal filter: the weights of RLS at 7 multiplies a tap.

    It is unstable in any arithmetic. With ``b`` fraction bits it lasts about
    ``0.69 * (b - 8) / (1 - lam)`` samples, and then the rescue variable ``res`` turns negative, or
    ``gamma`` leaves (0, 1 + 1/16] or sinks toward 0. That sets ``diverged``.

    Parameters
    ----------
    taps, lam, posterior, ls_cost
        As for `RLS`.
    restart
        Rescue the filter at such a sample: keep ``w``, reset the rest, and set ``restarted``.
    delta
        The backward energy ``B`` starts as ``delta``, and the forward one as ``delta * lam**taps``.

    References
    ----------
    Sørensen, "Adaptive FIR Filters", section 4.2, after Cioffi and Kailath (1984). The notes add in
    the update of ``c``, where they must subtract.
    """

    def _gain(self, q: Datapath, r: Recursion, lam: Value, Xe: Value) -> tuple[Value, Value]:
        a, c, k, gamma, B = self._predictors(r)
        F = r.state("F", "accumulator", exactly(self.delta) * self._lam_M)

        eta = q.accumulator("eta", a @ Xe)
        f = q.coefficient("f", gamma * eta)
        fl = q.accumulator("fl", lam * F)
        k0 = q.coefficient("k0", eta / fl)
        ke = q.coefficient("ke", q.concat(0, k) + k0 * a)
        r.assign("a", a - q.concat(0, f * k))
        F = r.assign("F", fl + eta * f)
        ge = q.accumulator("ge", gamma * fl / r.divisor(F))

        lb = q.accumulator("lb", lam * B)
        pss = q.accumulator("pss", lb * ke[-1])
        t = q.accumulator("t", pss * ke[-1])
        res = q.accumulator("res", 1 - ge * t)
        gamma = r.assign("gamma", ge / r.divisor(res))
        b = q.coefficient("b", gamma * pss)
        B = r.assign("B", lb + b * pss)
        k = r.assign("k", ke[:-1] - ke[-1] * c[:-1])
        r.assign("c", c - q.concat(b * k, 0))

        r.fail_if(B <= 0)
        self._watch_for_collapse(q, r, gamma)
        if self.restart:
            r.fail_if(F < _LEAST_ENERGY)
        return k, gamma

    def policy(self) -> Policy:
        # Bits only put off the failure, so it gets many.
        return self._sized_policy(frac=38, accumulator_int=11)

    def published_cost(self) -> dict[str, int | str]:
        return {"multiplies": 7 * self.taps, "source": "Sørensen, Adaptive FIR Filters, section 4.3 (7N)"}


@dataclass(frozen=True)
class SFTF(_FastTransversal):
    """The stabilised fast transversal filter: the weights of RLS at 9 multiplies a tap.

    It finds the backward prediction error twice, by filtering (``psf``) and from scalars (``pss``), and
    feeds the difference back. That holds on stationary input for ``lam`` above about
    ``1 - 1 / (2.5 * taps)``, but not on speech or through silence, even in float64: there it needs
    ``restart=True``.

    Parameters
    ----------
    taps, lam, posterior, ls_cost
        As for `RLS`.
    restart
        Keep ``w``, reset the rest and set ``restarted`` once ``(psf - pss)**2`` passes ``lb / 1024``,
        which comes well before the weights are harmed, or at any sign of divergence.
    delta
        As for `FTF`.
    K1, K2, K3, K4, K5, K6
        The stabilising constants. Each mixes two forms of one quantity; 0 takes the form of `FTF`.

    References
    ----------
    Sørensen, "Adaptive FIR Filters", section 4.4, after Slock and Kailath (1991). Our ``k`` and ``w``
    have the opposite sign.
    """

    _: KW_ONLY
    K1: float = 1.5
    K2: float = 2.5
    K3: float = 1
    K4: float = 0
    K5: float = 1
    K6: float = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        for number in range(1, 7):
            check_real(self, f"K{number}")

    def _gain(self, q: Datapath, r: Recursion, lam: Value, Xe: Value) -> tuple[Value, Value]:
        a, c, k, gamma, B = self._predictors(r)
        Fi = r.state("Fi", "accumulator", 1 / (exactly(self.delta) * self._lam_M))
        gi = r.state("gi", "accumulator", 1)

        eta = q.accumulator("eta", a @ Xe)
        f = q.coefficient("f", gamma * eta)
        fl = q.accumulator("fl", Fi / lam)
        k0 = q.coefficient("k0", eta * fl)
        ke = q.coefficient("ke", q.concat(0, k) + k0 * a)
        r.assign("a", a - q.concat(0, f * k))
        gie = q.accumulator("gie", gi + k0 * eta)
        kg = q.coefficient("kg", k0 / gie)
        Fi = r.assign("Fi", fl - k0 * kg)

        lb = q.accumulator("lb", lam * B)
        pss = q.accumulator("pss", lb * ke[-1])
        psf = q.accumulator("psf", c @ Xe)
        ps1, ps2, ps5 = (q.accumulator(f"ps{n}", self._mix(q, f"K{n}", pss, psf)) for n in (1, 2, 5))
        kf = q.coefficient("kf", psf / lb)
        km = q.coefficient("km", self._mix(q, "K4", ke[-1], kf))
        k = r.assign("k", ke[:-1] - km * c[:-1])
        gis = q.accumulator("gis", gie - ke[-1] * ps5)
        divisor = r.divisor(gis)
        b1, b2 = q.coefficient("b1", ps1 / divisor), q.coefficient("b2", ps2 / divisor)
        r.assign("c", c - q.concat(b1 * k, 0))
        B = r.assign("B", lb + b2 * ps2)

        r.fail_if(Fi <= 0, B <= 0)
        if self.restart:
            r.fail_if((psf - pss) ** 2 > _MAX_MISMATCH * lb, Fi > 1 / _LEAST_ENERGY)
        gamma = self._gamma(q, r, self._mix(q, "K3", gis, 1 + k @ Xe[:-1]), B, Fi)
        if self.K3 != 1 or self.K6 != 0:
            self._watch_for_collapse(q, r, gamma)
        return k, gamma

    def _gamma(self, q: Datapath, r: Recursion, inverse: Value, B: Value, Fi: Value) -> Value:
        """The conversion factor from its inverse; ``K6`` mixes in a second form, ``lam**M * B * Fi``."""
        if self.K6 == 0:
            return r.assign("gamma", 1 / r.divisor(r.assign("gi", inverse)))
        gij = q.accumulator("gij", inverse, like="gi")
        gammaj = q.coefficient("gammaj", 1 / r.divisor(gij), like="gamma")
        t = q.accumulator("t", B * Fi)
        lam_M = q.parameter("lam_M", "coefficient", self._lam_M)
        gamma = r.assign("gamma", self._mix(q, "K6", gammaj, lam_M * t))
        r.assign("gi", 1 / r.divisor(gamma))
        return gamma

    def _mix(self, q: Datapath, name: str, at_zero: Value, at_one: Value) -> Value:
        K = exactly(getattr(self, name))
        if K in (0, 1):
            return at_one if K else at_zero
        is_short = (K * _SHORT_FRACTION).denominator == 1
        weight = K if is_short else q.parameter(name, "coefficient", K, guard=int(K).bit_length())
        return at_zero + (at_one - at_zero) * weight

    def policy(self) -> Policy:
        return self._sized_policy(frac=22, accumulator_int=11)

    def published_cost(self) -> dict[str, int | str]:
        source = "Sørensen, Adaptive FIR Filters, section 4.4.1 (9N + 23, which includes 3 divisions)"
        return {"multiplies": 9 * self.taps + 23, "divides": 3, "source": source}
