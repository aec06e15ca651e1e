"""The bits that a point needs for the values that it holds, and which points are free to choose."""

import math
from numbers import Real
from typing import Any, Final

import numpy as np

from fxdsp.analysis.ranges import Extremes, int_bits_for
from fxdsp.errors import InputError
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Graph
from fxdsp.numeric.exact import to_doubles
from fxdsp.numeric.formats import FLOAT, Format
from fxdsp.numeric.modes import OVERFLOWS
from fxdsp.numeric.quantizer import Quantizer
from fxdsp.policy.entries import is_glob
from fxdsp.policy.points import CONTROL, Point
from fxdsp.policy.policy import Policy

_FAITHFUL: Final = 1 / 32  # the `parameter_error` that leaves an algorithm the one that was asked for


def check_margin(margin: Any) -> None:
    if isinstance(margin, bool) or not isinstance(margin, Real) or not 0 <= float(margin) <= 64:
        raise InputError(f"margin must be a number of bits from 0 to 64, not {margin!r:.40}.")


def int_bits_needed(
    seen: Extremes, margin: float, frac: int | None = None, overflow: str = "saturate"
) -> int | None:
    """With headroom, and with room to round the largest value up to ``frac`` fraction bits."""
    least, most = (extreme * 2.0**margin for extreme in seen)
    if OVERFLOWS[overflow].symmetric:  # its word lacks the most negative value
        most = max(most, -least)
    if frac is not None and (lsb := 2.0**-frac) <= most < lsb * 2**53:
        most = math.ceil(most / lsb) * lsb
    return int_bits_for(least, most)


def has_own_format(point: Point) -> bool:
    """Whether the algorithm, and not a role, gives this point its format."""
    return point.role == CONTROL or point.format is not None


def has_own_range(policy: Policy, point: Point) -> bool:
    """Whether the policy gives this point integer bits of its own."""
    return any(
        ("format" in entry or "int" in entry or {"word", "frac"} <= entry.keys())
        and (key in (point.name, point.group) or (is_glob(key) and point.matches(key)))
        for key, entry in policy.points.items()
    )


def like_root(graph: Graph, name: str) -> tuple[Point, int, int]:
    """The point whose format this one copies in the end, and its integer and fraction bits over that."""
    point, guard, guard_frac = graph.points[name], 0, 0
    while point.like and point.format is None:
        point, guard, guard_frac = (
            graph.points[point.like],
            guard + point.guard,
            guard_frac + point.guard_frac,
        )
    return point, guard, guard_frac


def intends_overflow(design: Design, name: str) -> bool:
    """Whether the algorithm itself asks for the wrap or the saturation that this point has."""
    point = design.graph.points[name]
    while point.overflow is None and point.like:
        point = design.graph.points[point.like]
    return point.overflow == design.quantizers[name].overflow


def intended_wraps(design: Design) -> list[str]:
    """The points that wrap because the algorithm says so, as a counter or a phase does."""
    wrapping = (name for name, quantizer in design.quantizers.items() if quantizer.overflow == "wrap")
    return [name for name in wrapping if intends_overflow(design, name)]


def modular_format(design: Design, name: str, seen: Extremes) -> Format | None:
    """For a point that is meant to wrap, a format with the sign and integer bits that it must have.

    A phase states its modulus by ``if_float``, unless that only makes room that the run never fills. Any
    other point keeps a range that float64 shows it growing past, as in a CIC.
    """
    point, (held, _, overflow) = design.graph.points[name], design.quantizers[name]
    if overflow != "wrap" or not intends_overflow(design, name) or not isinstance(held, Format):
        return None
    need, stated = int_bits_for(*seen), point.if_float
    if isinstance(stated, Format) and not has_own_format(point):
        has_wrapped = (need is not None and need > stated.int_bits) or (seen[0] < 0 and not stated.signed)
        if has_wrapped or stated.int_bits <= held.int_bits:
            word = max(stated.signed + stated.int_bits + held.frac, 1)
            own = Format(stated.signed, word, word - stated.signed - stated.int_bits)
            return held if has_own_range(design.policy, point) else own
    return held if need is not None and need > held.int_bits else None


def parameter_error(graph: Graph, name: str, frac: int, rounding: str) -> float:
    """How far rounding moves a parameter, as a share of its size."""
    given, size = _parameter(graph, name)
    roomy = Format(True, max(math.frexp(abs(given).max())[1] + frac, 0) + 2, frac)
    became = to_doubles(Quantizer(roomy, rounding, "saturate")(given)[0], frac)
    return float(abs(became - given).max()) / size


def faithful_frac(size: float) -> int:
    """The fraction bits at which a whole LSB is little enough for a parameter of this size."""
    return 1 - math.frexp(size)[1] - round(math.log2(_FAITHFUL))


def parameter_frac(graph: Graph, name: str, rounding: str) -> int:
    """The fraction bits from which on a parameter keeps its meaning."""
    size = _parameter(graph, name)[1]
    exponent, frac = math.frexp(size)[1], faithful_frac(size)
    while frac > -exponent - 1 and parameter_error(graph, name, frac - 1, rounding) <= _FAITHFUL:
        frac -= 1
    return frac


def _parameter(graph: Graph, name: str) -> tuple[Any, float]:
    """Its doubles and its size: that of both halves if complex, and ``1 - lam`` for a factor just under 1."""
    group = graph.points[name].group
    halves = {
        half: Quantizer(FLOAT, "", "")(graph.nodes[graph.point_nodes[half]].data)[0]
        for half, point in graph.points.items()
        if point.group == group
    }
    size = max(float(abs(values).max()) for values in halves.values())
    is_factor = len(halves) == 1 and not halves[name].shape and 0.5 < halves[name] < 1
    return np.atleast_1d(halves[name]), 1 - size if is_factor else size or 1.0
