"""Fixed filters, from the coefficients that ``scipy.signal`` designs."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Final, Self

import numpy as np

from fxdsp.algorithms.arguments import check_choice
from fxdsp.errors import InputError, whole_number
from fxdsp.graph.algorithm import Algorithm, trace
from fxdsp.graph.datapath import Datapath
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import MAX_ELEMENTS
from fxdsp.graph.values import Value
from fxdsp.numeric.exact import Array, exact_parts, exact_real
from fxdsp.policy.names import halves_among, whole_name
from fxdsp.policy.policy import Policy

if TYPE_CHECKING:
    import pandas as pd


_NORM_GRID: Final = 1 << 15  # frequencies at which a norm is taken
_SCALE_BITS: Final = 12  # of a scale factor, which is then the same on any CPU


class _FixedFilter(Algorithm):
    def rounded(self, policy: Policy) -> Self:
        """The filter whose coefficients are this one's as the policy rounds them."""
        raise NotImplementedError

    def frequency_response(self, policy: Policy, *, size: int = 1024) -> "pd.DataFrame":
        """The gain in dB, as designed and once rounded, at ``size`` frequencies in cycles a sample."""
        import pandas as pd

        is_complex = np.iscomplexobj(self._at(np.ones(1)))
        frequency = np.linspace(-0.5 if is_complex else 0, 0.5, whole_number(size, "size", most=MAX_ELEMENTS))
        delay = np.exp(-2j * np.pi * frequency)
        with np.errstate(divide="ignore", invalid="ignore"):
            design, rounded = (20 * np.log10(abs(f._at(delay))) for f in (self, self.rounded(policy)))
        return pd.DataFrame(
            {"design_db": design, "rounded_db": rounded}, pd.Index(frequency, name="frequency")
        )

    def _at(self, delay: Array) -> Array:
        """The transfer function at these values of 1/z."""
        raise NotImplementedError

    def _parameters(self, policy: Policy) -> dict[str, Array]:
        # The policy may name halves of complex signals, which a real input would not have.
        has_halves = any(whole_name(name) != name for name in policy.points)
        design = Design(trace(self, complex_inputs=["x"] if has_halves else []), policy)
        points = design.graph.points
        return {name: design.parameter(name) for name in points if points[name].kind == "parameter"}


@dataclass(frozen=True, repr=False)
class FIR(_FixedFilter):
    """``y = sum(h * u)``, with ``u`` the last ``len(h)`` values of ``x``. Either may be complex."""

    h: Any

    def __post_init__(self) -> None:
        vars(self)["h"] = checked_taps(self.h, "FIR: h")

    def step(self, q: Datapath, x: Value) -> dict[str, Value]:
        u = q.delay_line(q.signal("x", x), len(self.h))
        product = q.accumulator("product", q.parameter("h", "coefficient", self.h) * u)
        return {"y": q.signal("y", q.accumulator("acc", product.sum()))}

    def policy(self) -> Policy:
        """For ``x`` within 1: nothing can overflow, as ``y`` holds the sum of all ``|h|``."""
        return policy_of_taps([self.h])

    def rounded(self, policy: Policy) -> Self:
        values = self._parameters(policy)
        real, *imag = (values[half] for half in halves_among("h", values))
        return replace(self, h=real + 1j * imag[0] if imag else real)

    def _at(self, delay: Array) -> Array:
        is_complex = any(isinstance(tap, complex) for tap in self.h)
        return np.polyval(np.array(self.h[::-1], complex if is_complex else float), delay)

    def __repr__(self) -> str:
        return f"FIR(<{len(self.h)} taps>)"


@dataclass(frozen=True, repr=False)
class SOS(_FixedFilter):
    """Second-order sections in cascade, each a block ``section0``, ``section1``, ... of its own::

        df1:   y = b0 x + b1 x(n-1) + b2 x(n-2) - a1 y(n-1) - a2 y(n-2)
        df2t:  y = b0 x + s1;  s1 <- b1 x - a1 y + s2;  s2 <- b2 x - a2 y

    Parameters
    ----------
    sos
        One row ``b0 b1 b2 a0 a1 a2`` a section, as from ``scipy.signal`` with ``output="sos"``.
    form
        ``"df1"`` (direct form I) or ``"df2t"`` (transposed direct form II).
    scale
        ``"linf"`` or ``"l2"`` spreads the gain, so that this norm of the response up to each section's
        output is 1; the last section restores the whole gain. scipy puts all of it into the first
        section, whose ``b`` is then too small to round well.
    """

    sos: Any
    _: KW_ONLY
    form: str = "df1"
    scale: str | None = None

    def __post_init__(self) -> None:
        rows = np.atleast_2d(exact_real(self.sos, "SOS: sos"))
        if rows.ndim != 2 or rows.shape[1] != 6 or not rows.size:
            raise InputError(
                f"SOS: sos must have one row of 6 numbers a section, not the shape {rows.shape}."
            )
        if not rows[:, 3].all():
            raise InputError("SOS: a0, the fourth number of each row of sos, must not be 0.")
        vars(self)["sos"] = tuple(map(tuple, rows.tolist()))
        check_choice(self, "form", ("df1", "df2t"))
        if self.scale is not None:
            check_choice(self, "scale", ("linf", "l2"))
        vars(self)["_sections"] = self._scaled_sections()

    def step(self, q: Datapath, x: Value) -> dict[str, Value]:
        signal, section = q.signal("x", x), _direct if self.form == "df1" else _transposed
        for number, row in enumerate(vars(self)["_sections"]):
            block = q.block(f"section{number}")
            b, a = block.parameter("b", "coefficient", row[:3]), block.parameter("a", "coefficient", row[4:])
            block.check(a, _instability)
            signal = section(block, signal, b, a)
        return {"y": q.signal("y", signal)}

    def policy(self) -> Policy:
        """For ``x`` within 1. Each ``b`` keeps 23 significant bits, and each ``y`` twice its peak gain."""
        points: dict[str, Any] = {}
        sections = vars(self)["_sections"]
        for number, (row, peak) in enumerate(zip(sections, _norms(sections, "linf"), strict=True)):
            points[f"section{number}.b"] = f"s24/{23 - _int_bits(max(map(abs, row[:3])))}"
            points[f"section{number}.y"] = f"s24/{22 - _int_bits(peak)}"
            if not -10 <= _int_bits(peak) <= 4:  # the accumulators' role is too coarse, or too small
                for name in ("acc",) if self.form == "df1" else ("s1", "s2"):
                    points[f"section{number}.{name}"] = f"s64/{50 - _int_bits(peak)}"
        return Policy(
            "s16/15", "s24/22", "s64/54", points=points | {"y": {"int": max(_int_bits(peak) + 1, 0)}}
        )

    def rounded(self, policy: Policy) -> Self:
        values, blocks = self._parameters(policy), (f"section{n}" for n in range(len(self.sos)))
        return replace(self, sos=[[*values[f"{b}.b"], 1, *values[f"{b}.a"]] for b in blocks], scale=None)

    def poles(self, policy: Policy) -> "pd.DataFrame":
        """Two rows a section: the design's poles, the rounded ones, and whether those are stable."""
        import pandas as pd

        rows = [
            {
                "section": n,
                "design": design,
                "rounded": rounded,
                "radius": abs(rounded),
                "stable": _is_stable(b),
            }
            for n, (a, b) in enumerate(zip(self.sos, self.rounded(policy).sos, strict=True))
            for design, rounded in zip(_poles(a), _poles(b), strict=True)
        ]
        return pd.DataFrame(rows)

    def _scaled_sections(self) -> list[list[Fraction]]:
        sections = [[Fraction(value) / Fraction(row[3]) for value in row] for row in self.sos]
        if self.scale is None:
            return sections
        norms = _norms(sections, self.scale)[:-1]
        if not all(map(_is_stable, sections)) or not all(norms):
            raise InputError("SOS: scale needs sections that are stable, and whose b is not all zeros.")
        gains = [Fraction(1), *(_shortened(1 / norm) for norm in norms), Fraction(1)]
        steps = (after / before for before, after in itertools.pairwise(gains))
        return [[*(b * step for b in row[:3]), *row[3:]] for row, step in zip(sections, steps, strict=True)]

    def _at(self, delay: Array) -> Array:
        return _responses(self.sos, delay)[-1]

    def __repr__(self) -> str:
        return f"SOS(<{len(self.sos)} sections>, form={self.form!r}, scale={self.scale!r})"


def checked_taps(h: Any, what: str) -> tuple[Any, ...]:
    real, *imag = exact_parts(h, what)
    if real.ndim != 1 or not real.size:
        raise InputError(f"{what} must be one row of at least one tap, not of shape {real.shape}.")
    if not imag:
        return tuple(real.tolist())
    # A real tap that no double holds stays as it is.
    return tuple(
        complex(a, b) if b or a == float(a) else a for a, b in zip(real.tolist(), imag[0], strict=True)
    )


def policy_of_taps(phases: Sequence[Sequence[Any]]) -> Policy:
    """For a filter whose every output is the sum of one of these rows of taps, times samples within 1."""
    sizes = [[abs(tap.real) + abs(tap.imag) for tap in taps] for taps in phases]
    whole, growth = _int_bits(max(map(max, sizes))), _int_bits(max(map(sum, sizes)))
    coefficient, accumulator = f"s18/{17 - whole}", f"s{34 + growth - whole}/{32 - whole}"
    return Policy("s16/15", coefficient, accumulator, points={"y": {"int": max(growth, 0)}})


def _direct(q: Datapath, x: Value, b: Value, a: Value) -> Value:
    u, y = q.delay_line(x, 3), q.state("y", "signal", is_complex=x.is_complex)
    y.next = q.accumulator("acc", b[0] * x + b[1] * u[1] + b[2] * u[2] - a[1] * q.delay(y) - a[0] * y)
    return y.next


def _transposed(q: Datapath, x: Value, b: Value, a: Value) -> Value:
    s1, s2 = (q.state(name, "accumulator", is_complex=x.is_complex) for name in ("s1", "s2"))
    y = q.signal("y", b[0] * x + s1)
    s1.next = b[1] * x - a[0] * y + s2
    s2.next = b[2] * x - a[1] * y
    return y


def _responses(sections: Any, delay: Array) -> Array:
    """From the input to the output of each section."""
    rows = np.array(sections, float)
    return np.cumprod([np.polyval(row[2::-1], delay) / np.polyval(row[:2:-1], delay) for row in rows], axis=0)


def _norms(sections: Any, kind: str) -> list[float]:
    # The midpoints of the grid keep clear of poles at 0 Hz and at Nyquist.
    gains = abs(_responses(sections, np.exp(-1j * np.pi * (np.arange(_NORM_GRID) + 0.5) / _NORM_GRID)))
    return (gains.max(axis=1) if kind == "linf" else np.sqrt((gains**2).mean(axis=1))).tolist()


def _shortened(factor: float) -> Fraction:
    mantissa, exponent = math.frexp(factor)
    return round(mantissa * 2**_SCALE_BITS) * Fraction(2) ** (exponent - _SCALE_BITS)


def _int_bits(size: Any) -> int:
    """The fewest integer bits that hold this magnitude, even once it is rounded up a little."""
    return math.frexp(1.001 * float(size))[1]


def _poles(row: Any) -> list[complex]:
    a1, a2 = float(row[4] / row[3]), float(row[5] / row[3])
    root = complex(a1 * a1 - 4 * a2) ** 0.5
    return [(-a1 + root) / 2, (-a1 - root) / 2]


def _instability(a: Array) -> str | None:
    row = [0, 0, 0, 1, *a]
    radius = max(map(abs, _poles(row)))
    return None if _is_stable(row) else f"puts a pole on or outside the unit circle, at radius {radius:.6g}"


def _is_stable(row: Any) -> bool:
    """The stability triangle, in exact arithmetic: a rounded pole often lands right on the circle."""
    a1, a2 = (Fraction(a) / Fraction(row[3]) for a in row[4:])
    return abs(a2) < 1 and abs(a1) < 1 + a2
