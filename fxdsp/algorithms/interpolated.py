"""Interpolated adaptive filters: few weights for a long, smooth response.

References
----------
Batista, Tobias and Seara, "Efficient Implementation of Adaptive FIR-IFIR Filters Using the LMS
Algorithm"; their ``2 mu`` is ``mu``. Lin and Wu, "A Low-Complexity Adaptive Echo Canceller for xDSL
Applications".
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from fxdsp.algorithms.arguments import check_choice, check_count, check_real, check_switch
from fxdsp.algorithms.interpolators import Taps, linear, windowed_sinc
from fxdsp.algorithms.staged import MAX_FACTOR, Staged
from fxdsp.algorithms.stages import BOUNDARIES, DirectStage, FilterStage, InterpolatedStage
from fxdsp.errors import InputError, whole_number
from fxdsp.graph.nodes import MAX_ELEMENTS
from fxdsp.numeric.exact import exact_real


def interpolator_of(owner: Any) -> Taps:
    """The owner's ``interpolator``, or else the linear one for its ``factor``."""
    if owner.interpolator is None:
        return linear(owner.factor)
    what = f"{type(owner).__name__}: interpolator"
    g = exact_real(owner.interpolator, what)
    if g.ndim != 1 or len(g) % 2 == 0 or g[len(g) // 2] == 0:
        raise InputError(f"{what} must be an odd number of taps with a centre that is not 0.")
    vars(owner)["interpolator"] = tuple(g.tolist())  # so that algorithms compare and hash by value
    return tuple(map(Fraction, g.tolist()))


@dataclass(frozen=True)
class IFIR(Staged):
    """Interpolated FIR: an interpolator ``g``, then a weight on every ``factor``-th of its outputs::

        f(n) = sum(g[j] * x(n - j))
        u[k] = f(n - k * factor)
        e    = d - sum(w * u)
        w   <- w + mu * e * u

    The response starts and ends with a ramp that no weight can shape: the boundary effect.

    Parameters
    ----------
    taps
        Length of the modelled response, in samples; there are ``(taps - 1) // factor + 1`` weights.
    factor
        Lags from one weight to the next.
    mu
        Step size. ``u`` has about ``2 * factor / 3`` times the power of white ``x``.
    interpolator
        The taps of ``g``, an odd number; by default the triangle of ``2 * factor - 1`` that peaks at 1.
    halve_every, halvings
        Halve the step after this many samples, this many times; by default it is constant.
    """

    taps: int
    factor: int
    mu: float
    _: KW_ONLY
    halve_every: int | None = None
    halvings: int = 4
    interpolator: Sequence[float] | None = None

    def __post_init__(self) -> None:
        check_count(self, "taps")
        check_count(self, "factor", most=MAX_FACTOR)
        check_real(self, "mu")
        super().__post_init__()

    def _stages(self) -> dict[str, FilterStage]:
        return {"": InterpolatedStage(0, self.taps, self.mu, self.factor, interpolator_of(self))}


@dataclass(frozen=True)
class BIFIR(IFIR):
    """An `IFIR` with the boundary effect removed: the first or last ``u`` is a partial sum of ``f``.

    Parameters
    ----------
    remove
        ``"start"``, ``"end"`` or ``"both"``; with both, the response spans exactly ``taps`` lags.
        It ends on a weight where ``taps - 1`` is a multiple of ``factor``.
    """

    _: KW_ONLY
    remove: str = "both"

    def __post_init__(self) -> None:
        check_choice(self, "remove", BOUNDARIES)
        super().__post_init__()

    def _stages(self) -> dict[str, FilterStage]:
        return {"": InterpolatedStage(0, self.taps, self.mu, self.factor, interpolator_of(self), self.remove)}


@dataclass(frozen=True)
class _HeadAndTail(Staged):
    taps: int
    head: int
    factor: int
    mu_head: float
    mu_tail: float
    _: KW_ONLY
    halve_every: int | None = None
    halvings: int = 4

    def __post_init__(self) -> None:
        check_count(self, "taps")
        check_count(self, "head", least=0, most=self.taps - 1)
        check_count(self, "factor", most=MAX_FACTOR)
        check_real(self, "mu_head")
        check_real(self, "mu_tail")
        super().__post_init__()

    def _with_tail(self, remove: str) -> dict[str, FilterStage]:
        g, length = interpolator_of(self), self.taps - self.head
        tail = InterpolatedStage(self.head, length, self.mu_tail, self.factor, g, remove)
        return (
            {"head": DirectStage(0, self.head, self.mu_head), "tail": tail} if self.head else {"tail": tail}
        )


@dataclass(frozen=True)
class FirIfir(_HeadAndTail):
    """A FIR head and an `IFIR` tail, with ``u[k] = f(n - head - k * factor)``.

    The tail's ramp leaves a notch just after the head, which limits the ERLE. The arguments are
    those of `FirBifir`, which has no notch and costs the same.
    """

    _: KW_ONLY
    interpolator: Sequence[float] | None = None

    def _stages(self) -> dict[str, FilterStage]:
        return self._with_tail("none")


@dataclass(frozen=True)
class FirBifir(_HeadAndTail):
    """A FIR head and an interpolated tail whose first weight sits on the lag after the head.

    With ``c`` the centre of the interpolator ``g``::

        f(n)    = sum(g[j] * x(n - j))
        u[k]    = f(n - head + c - k * factor);  u[0] has only the terms with j >= c
        e       = d - sum(head.w[i] * x(n - i)) - sum(tail.w * u)
        head.w[i] <- head.w[i] + mu_head * e * x(n - i)
        tail.w    <- tail.w    + mu_tail * e * u

    ``tail.u`` reaches ``factor`` times the peak of ``x``, so it needs more integer bits.

    Parameters
    ----------
    taps
        Length of the modelled response, in samples.
    head
        How many of those lags have a weight each.
    factor
        Lags from one weight of the tail to the next.
    mu_head, mu_tail
        Step sizes.
    interpolator
        The taps of ``g``, an odd number; by default the triangle of ``2 * factor - 1`` that peaks at 1.
    halve_every, halvings
        Halve both steps after this many samples, this many times; by default they are constant.
    """

    _: KW_ONLY
    interpolator: Sequence[float] | None = None

    def _stages(self) -> dict[str, FilterStage]:
        return self._with_tail("start")


@dataclass(frozen=True)
class FIFIR(_HeadAndTail):
    """Lin and Wu's canceller: a windowed-sinc `IFIR` tail, and a head that grows to cover its ramp.

    ``head`` is the tail's delay; the head has ``head + (2 * lobes - 1) * factor - 1`` taps. The other
    arguments are those of `FirBifir`, and:

    Parameters
    ----------
    lobes
        Of the sinc, on each side; ``g`` has ``2 * lobes * factor - 1`` taps.
    attenuation
        Of the Chebyshev window's side lobes, in dB.
    nulling
        Leave out the head's taps at which a weight of the tail peaks. With them, the two are nearly
        redundant, and convergence is very slow.
    """

    _: KW_ONLY
    lobes: int = 3
    attenuation: float = 70.0
    nulling: bool = True

    def __post_init__(self) -> None:
        check_count(self, "factor", least=2, most=MAX_FACTOR)
        check_count(self, "lobes", most=8)
        check_real(self, "attenuation", positive=True, most=300)
        check_switch(self, "nulling")
        super().__post_init__()

    def _stages(self) -> dict[str, FilterStage]:
        factor, g = self.factor, windowed_sinc(self.factor, self.lobes, float(self.attenuation))
        grown = self.head + len(g) - factor
        nulled = tuple(grown - j * factor for j in range(1, self.lobes) if self.nulling)
        # The tail has the fewest weights whose response, ramps and all, reaches the last tap.
        length = self.taps - self.head - len(g) + factor
        return {
            "head": DirectStage(0, grown, self.mu_head, nulled),
            "tail": InterpolatedStage(self.head, length, self.mu_tail, factor, g),
        }


@dataclass(frozen=True)
class MultiStage(Staged):
    """FIR and `BIFIR` stages side by side on one ``x`` and one ``e``, as for 10GBASE-T echo and crosstalk.

    Their points are under ``stage1.``, ``stage2.`` and so on.

    Parameters
    ----------
    lengths
        How many lags each stage covers.
    factors
        Each stage's lags from one weight to the next; 1 makes it a plain FIR.
    mu
        One step size, or one for each stage.
    delays
        Each stage's first lag; by default the stages follow each other from lag 0.
    remove
        Which of the boundaries that meet another stage to remove: ``"both"``, ``"start"``, ``"end"``
        or ``"none"``.
    halve_every, halvings
        Halve all steps after this many samples, this many times; by default they are constant.
    """

    lengths: Sequence[int]
    factors: Sequence[int]
    mu: float | Sequence[float]
    _: KW_ONLY
    delays: Sequence[int] | None = None
    remove: str = "both"
    halve_every: int | None = None
    halvings: int = 4

    def __post_init__(self) -> None:
        self._hold_counts("lengths", least=1, most=MAX_ELEMENTS)
        self._hold_counts("factors", least=1, most=MAX_FACTOR)
        if self.delays is not None:
            self._hold_counts("delays", least=0, most=MAX_ELEMENTS)
        if isinstance(self.mu, Real):
            check_real(self, "mu")
        else:
            vars(self)["mu"] = steps = tuple(exact_real(self._each("mu"), "MultiStage: mu").tolist())
            if min(steps) < 0:
                raise InputError(f"MultiStage: each of mu must be at least 0, not {min(steps)}.")
        check_choice(self, "remove", BOUNDARIES)
        super().__post_init__()

    def _each(self, name: str) -> list[Any]:
        """An argument that has one number for each stage."""
        given = getattr(self, name)
        values = np.array(given, dtype=object).ravel().tolist()
        if not values or (name != "lengths" and len(values) != len(self.lengths)):
            raise InputError(f"MultiStage: {name} must have one number for each stage, not {given!r:.40}.")
        return list(values)

    def _hold_counts(self, name: str, least: int, most: int) -> None:
        what = f"MultiStage: each of {name}"
        vars(self)[name] = tuple(whole_number(value, what, least, most) for value in self._each(name))

    def _stages(self) -> dict[str, FilterStage]:
        delays = self.delays or [sum(self.lengths[:i]) for i in range(len(self.lengths))]
        steps = self.mu if isinstance(self.mu, Sequence) else [self.mu] * len(delays)
        spans = [range(delay, delay + length) for delay, length in zip(delays, self.lengths, strict=True)]
        each = enumerate(zip(spans, self.factors, steps, strict=True), 1)
        return {f"stage{i}": self._stage(span, factor, mu, spans) for i, (span, factor, mu) in each}

    def _stage(self, span: range, factor: int, mu: float, spans: list[range]) -> FilterStage:
        if factor == 1:
            return DirectStage(span.start, len(span), mu)
        follows, precedes = (any(lag in other for other in spans) for lag in (span.start - 1, span.stop))
        start, end = follows and self.remove in ("start", "both"), precedes and self.remove in ("end", "both")
        remove = "both" if start and end else "start" if start else "end" if end else "none"
        ramp = 0 if follows else factor - 1  # a ramp that meets no stage lies inside the span
        return InterpolatedStage(span.start, len(span) - ramp, mu, factor, linear(factor), remove)
