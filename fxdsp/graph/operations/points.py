"""The operations that drop bits."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from fxdsp.graph.operations.base import Op
from fxdsp.graph.text import Binding, Text, infix
from fxdsp.numeric.formats import Span
from fxdsp.numeric.modes import GUARD_BITS, round_shift

if TYPE_CHECKING:
    from fxdsp.graph.nodes import Node, Nodes


class Round(Op, name="POINT"):
    """A point. Its interval is that after rounding to ``frac`` bits, before overflow is handled."""

    is_point = True

    def interval(self, frac: int, rounding: str, a: Span) -> Span:
        return Span(
            round_shift(a.lo, a.frac - frac, rounding), round_shift(a.hi, a.frac - frac, rounding), frac
        )

    def text(self, node: Node, nodes: Nodes, a: Text) -> Text:
        return Text(*a[:2])


class Quotient(Op, name="QUOTIENT"):
    """A point that rounds ``a / b`` once. Its interval is as that of `Round`, for ``b`` other than 0."""

    is_point = True

    def interval(self, frac: int, rounding: str, a: Span, b: Span) -> Span:
        bound = round_shift(max(-a.lo, a.hi), a.frac - b.frac - frac, "ceil")
        hi = round_shift(-(-bound // max(b.lo, -b.hi, 1)) << GUARD_BITS, GUARD_BITS, rounding)
        return Span(0 if a.lo >= 0 and b.lo >= 0 else -hi, hi, frac)

    def text(self, node: Node, nodes: Nodes, a: Text, b: Text) -> Text:
        return infix(a, "/", b, Binding.PRODUCT)


class Root(Op, name="ROOT"):
    """A point that rounds a square root once. Its interval is as that of `Round`; a negative gives 0."""

    is_point = True

    def interval(self, frac: int, rounding: str, a: Span) -> Span:
        return Span(round_root(a.lo, a.frac, frac, rounding), round_root(a.hi, a.frac, frac, rounding), frac)

    def text(self, node: Node, nodes: Nodes, a: Text) -> Text:
        return Text(f"sqrt({a})")


def root_drop(operand_frac: int, frac: int) -> int:
    """The bits below ``frac`` of an integer root that has its guard bits, and loses none of its operand."""
    return max(GUARD_BITS, (operand_frac + 1) // 2 - frac)


def round_root(raw: int, operand_frac: int, frac: int, rounding: str) -> int:
    if raw < 0:
        return 0
    drop = root_drop(operand_frac, frac)
    square = raw << 2 * (frac + drop) - operand_frac
    root = math.isqrt(square)
    return round_shift(root | (root * root != square), drop, rounding)
