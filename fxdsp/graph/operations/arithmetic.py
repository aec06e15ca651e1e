"""Exact operations on each element."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from fxdsp.graph.operations.base import Op, Operand, aligned, aligned_spans, hull
from fxdsp.graph.text import Binding, Text, infix
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import DOUBLE_EXPONENTS, MAX_EXACT_BITS, Span

if TYPE_CHECKING:
    from fxdsp.graph.nodes import Node, Nodes


class Add(Op, name="ADD"):
    is_linear = True

    def interval(self, a: Span, b: Span) -> Span:
        a, b = aligned_spans(a, b)
        return Span(a.lo + b.lo, a.hi + b.hi, a.frac)

    def evaluate(self, node: Node, a: Operand, b: Operand) -> Array:
        return np.add(*aligned(a, b))

    def text(self, node: Node, nodes: Nodes, a: Text, b: Text) -> Text:
        return infix(a, "+", b, Binding.SUM)


class Subtract(Op, name="SUB"):
    is_linear = True

    def interval(self, a: Span, b: Span) -> Span:
        a, b = aligned_spans(a, b)
        return Span(a.lo - b.hi, a.hi - b.lo, a.frac)

    def evaluate(self, node: Node, a: Operand, b: Operand) -> Array:
        return np.subtract(*aligned(a, b))

    def text(self, node: Node, nodes: Nodes, a: Text, b: Text) -> Text:
        return (
            Text(f"-{b.within(Binding.ATOM)}", Binding.PRODUCT)
            if a.text == "0"
            else infix(a, "-", b, Binding.SUM)
        )


class Multiply(Op, name="MUL"):
    def traits(self, node: Node, nodes: Nodes) -> tuple[bool]:
        return (node.args[0] == node.args[1],)

    def interval(self, is_square: bool, a: Span, b: Span) -> Span:
        corners = (a.lo * b.lo, a.lo * b.hi, a.hi * b.lo, a.hi * b.hi)
        return Span(max(min(corners), 0) if is_square else min(corners), max(corners), a.frac + b.frac)

    def evaluate(self, node: Node, a: Operand, b: Operand) -> Array:
        return a.raw * b.raw if a.span and b.span else a.doubles * b.doubles

    def text(self, node: Node, nodes: Nodes, a: Text, b: Text) -> Text:
        return infix(a, "*", b, Binding.PRODUCT)


class Less(Op, name="LT"):
    """1 where ``a < b``, else 0."""

    data = slice(0)

    def interval(self, a: Span | None, b: Span | None) -> Span:
        if a is None or b is None:
            return Span(0, 1, 0)
        a, b = aligned_spans(a, b)
        return Span(int(a.hi < b.lo), int(a.lo < b.hi), 0)

    def evaluate(self, node: Node, a: Operand, b: Operand) -> Array:
        return np.less(*aligned(a, b)).astype(np.int64).astype(object)

    def text(self, node: Node, nodes: Nodes, a: Text, b: Text) -> Text:
        return infix(a, "<", b, Binding.COMPARISON)._replace(
            negation=infix(a, ">=", b, Binding.COMPARISON).text
        )


class Select(Op, name="SELECT"):
    """``a`` where the condition is not 0, else ``b``."""

    data, is_linear = slice(1, None), True

    def interval(self, condition: object, a: Span, b: Span) -> Span:
        return hull(a, b)

    def evaluate(self, node: Node, condition: Operand, a: Operand, b: Operand) -> Array:
        return np.where(condition.raw != 0, *aligned(a, b))

    def text(self, node: Node, nodes: Nodes, condition: Text, a: Text, b: Text) -> Text:
        """Flags are traced as selections; write them as the operators that made them."""
        if (a.text, b.text) == ("0", "1") and condition.negation:
            return Text(condition.negation, Binding.COMPARISON)
        if (a.text, b.text) == ("0", "1"):
            return Text(f"~{condition.within(Binding.ATOM)}")
        if a.text == "1" and b.binding <= Binding.AND:
            return Text(f"{condition.within(Binding.OR)} | {b.within(Binding.OR)}", Binding.OR)
        if b.text == "0" and a.binding <= Binding.AND:
            return Text(f"{condition.within(Binding.AND)} & {a.within(Binding.AND)}", Binding.AND)
        return Text(f"select({condition}, {a}, {b})")


class Scale(Op, name="SCALE"):
    """``a * 2**k``."""

    data, count, is_linear = slice(1), 1, True

    def interval(self, a: Span, k: Span) -> Span:
        least, most, _ = k.aligned(0)
        if max(-least, most) > MAX_EXACT_BITS:
            raise OverflowError
        return Span(min(a.lo, a.lo << most - least), max(a.hi, a.hi << most - least), a.frac - least)

    def evaluate(self, node: Node, a: Operand, k: Operand) -> Array:
        if a.span and k.span:
            return a.raw << k.whole - k.span.aligned(0).lo
        return np.ldexp(a.raw, np.clip(k.whole, -4096, 4096).astype(np.int32))

    def text(self, node: Node, nodes: Nodes, a: Text, k: Text) -> Text:
        return Text(f"{a.within(Binding.PRODUCT)} * 2^{k.within(Binding.ATOM)}", Binding.PRODUCT)


class LeadingBit(Op, name="MSB"):
    """``floor(log2(a))``, where ``a <= 0`` counts as one LSB."""

    data = slice(0)

    def interval(self, a: Span | None) -> Span:
        if a is None:
            return Span(*DOUBLE_EXPONENTS, 0)
        return Span(max(a.lo, 1).bit_length() - 1 - a.frac, max(a.hi, 1).bit_length() - 1 - a.frac, 0)

    def evaluate(self, node: Node, a: Operand) -> Array:
        if a.span:
            return np.array([max(raw, 1).bit_length() - 1 - a.span.frac for raw in a.raw], object)
        least, most = DOUBLE_EXPONENTS
        return np.array(
            [most if x == math.inf else math.frexp(x)[1] - 1 if x > 0 else least for x in a.raw], object
        )

    def text(self, node: Node, nodes: Nodes, a: Text) -> Text:
        return Text(f"msb({a})")


class _Bitwise(Op):
    """On two's complement, aligned at the binary point."""

    takes_doubles = False
    sign: str
    ufunc: np.ufunc

    def interval(self, a: Span, b: Span) -> Span:
        both = hull(a, b)
        top = 1 << both.bits - 1
        return Span(-top if both.lo < 0 else 0, top - 1, both.frac)

    def evaluate(self, node: Node, a: Operand, b: Operand) -> Array:
        return self.ufunc(*aligned(a, b))

    def text(self, node: Node, nodes: Nodes, a: Text, b: Text) -> Text:
        return Text(f"{a.within(Binding.ATOM)} {self.sign} {b.within(Binding.ATOM)}", Binding.BITS)


class And(_Bitwise, name="AND"):
    sign, ufunc = "&", np.bitwise_and

    def interval(self, a: Span, b: Span) -> Span:
        a, b = aligned_spans(a, b)
        if masks := [span.hi for span in (a, b) if span.lo >= 0]:
            return Span(0, min(masks), a.frac)
        return super().interval(a, b)


class Or(_Bitwise, name="OR"):
    sign, ufunc = "|", np.bitwise_or


class Xor(_Bitwise, name="XOR"):
    sign, ufunc = "^", np.bitwise_xor
