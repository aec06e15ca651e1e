"""The operations of a graph, each one class with its shape, interval, exact value and text.

An operation that others can express also has `Op.expand`, and then no back end needs to know it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Final, NamedTuple

import numpy as np

from fxdsp.graph.text import Binding, Text, infix, listed, subscript
from fxdsp.numeric.exact import Array, to_doubles
from fxdsp.numeric.formats import DOUBLE_EXPONENTS, FLOAT_SUM_LANES, MAX_EXACT_BITS, Span
from fxdsp.numeric.modes import GUARD_BITS, round_shift

if TYPE_CHECKING:
    from fxdsp.graph.builder import Builder
    from fxdsp.graph.nodes import Node

    Nodes = Sequence[Node]

OPERATIONS: Final[dict[str, Op]] = {}


class Operand(NamedTuple):
    """A value in one sample, as a flat array: of Python's integers, or of doubles if it has no span."""

    raw: Array
    span: Span | None

    @property
    def doubles(self) -> Array:
        return to_doubles(self.raw, self.span.frac) if self.span else self.raw

    @property
    def whole(self) -> Array:
        assert self.span
        return self.raw << -self.span.frac


def aligned(*operands: Operand) -> list[Array]:
    """Operands at one binary point; as doubles, if any of them is one."""
    fracs = [operand.span.frac for operand in operands if operand.span]
    if len(fracs) < len(operands):
        return [operand.doubles for operand in operands]
    finest = max(fracs)
    return [operand.raw << finest - frac for operand, frac in zip(operands, fracs, strict=True)]


def _aligned_spans(*spans: Span) -> list[Span]:
    frac = max([span.frac for span in spans])
    return [span if span.frac == frac else span.aligned(frac) for span in spans]


def _hull(*spans: Span) -> Span:
    los, his, fracs = zip(*_aligned_spans(*spans), strict=True)
    return Span(min(los), max(his), fracs[0])


class Op:
    """Each subclass has one instance, such as ``Op.ADD``. An operand has its node's shape, or is a scalar.

    A subclass defines, with one argument for each operand after those shown:

    ``interval(node, nodes, *spans)``
        The range of the result, where the `data` operands are fixed-point.
    ``evaluate(node, *operands)``
        The exact result, which defines the bits. What keeps state or counts is in the reference back end.
    ``text(node, nodes, *texts)``
        How the datapath sheet writes it.
    """

    CONST: ClassVar[Op]
    INPUT: ClassVar[Op]
    PARAM: ClassVar[Op]
    STATE: ClassVar[Op]
    WINDOW: ClassVar[Op]
    ADD: ClassVar[Op]
    SUB: ClassVar[Op]
    MUL: ClassVar[Op]
    LT: ClassVar[Op]
    SELECT: ClassVar[Op]
    SCALE: ClassVar[Op]
    MSB: ClassVar[Op]
    LOOKUP: ClassVar[Op]
    TAKE: ClassVar[Op]
    CONCAT: ClassVar[Op]
    SUM: ClassVar[Op]
    POINT: ClassVar[Op]
    QUOTIENT: ClassVar[Op]
    PUT: ClassVar[Op]

    name: str
    data = slice(None)  # the operands whose values reach the result, which is float64 if one of them is
    count: int | None = None  # the operand that must be a whole number
    is_linear = False  # in its data operands together
    is_point = False
    interval: Callable[..., Span]
    evaluate: Callable[..., Array]
    text: Callable[..., Text]
    expand: Callable[..., int] | None = None  # (builder, node): adds the same in other operations

    def __init_subclass__(cls, name: str) -> None:
        cls.name, OPERATIONS[name] = name, cls()
        setattr(Op, name, OPERATIONS[name])

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (Op, self.name)

    def __repr__(self) -> str:
        # Stores of sweeps hold digests of this text, so a new operation goes after the others.
        return f"<Op.{self.name}: {list(OPERATIONS).index(self.name) + 1}>"

    def shape(self, *shapes: tuple[int, ...]) -> tuple[int, ...]:
        return max(shapes) if len({*shapes} - {()}) < 2 else np.broadcast_shapes(*shapes)


class Constant(Op, name="CONST"):
    """Its node's data are a raw array and its fraction bits."""

    def interval(self, node: Node, nodes: Nodes) -> Span:
        return Span.around(*node.data)

    def text(self, node: Node, nodes: Nodes) -> Text:
        return Text(listed(to_doubles(*node.data)))


class Input(Op, name="INPUT"):
    """A point that takes one scalar a sample."""

    is_point = True

    def text(self, node: Node, nodes: Nodes) -> Text:
        return Text("input")


class Parameter(Op, name="PARAM"):
    """A point whose node's data are its exact array."""

    is_point = True

    def text(self, node: Node, nodes: Nodes) -> Text:
        return Text(listed(node.data))


class Register(Op, name="STATE"):
    """A register's value before this sample. Its node's data are the exact initial array."""

    is_point = True

    def text(self, node: Node, nodes: Nodes) -> Text:
        return Text(node.name)


class Window(Op, name="WINDOW"):
    """A delay line: element 0 is the value and the rest are earlier ones, zeroed first under ``clear``.

    The line moves on after the sample where ``shift`` is not 0.
    """

    data, is_linear = slice(1), True

    def interval(self, node: Node, nodes: Nodes, value: Span, shift: object, clear: object) -> Span:
        return Span(min(value.lo, 0), max(value.hi, 0), value.frac)

    def text(self, node: Node, nodes: Nodes, value: Text, shift: Text, clear: Text) -> Text:
        shifted = "" if shift.text == "1" else f", shifted when {shift}"
        cleared = "" if clear.text == "0" else f", cleared when {clear}"
        return Text(f"the last {node.size} values of {value}, newest first{shifted}{cleared}")


class Add(Op, name="ADD"):
    is_linear = True

    def interval(self, node: Node, nodes: Nodes, a: Span, b: Span) -> Span:
        a, b = _aligned_spans(a, b)
        return Span(a.lo + b.lo, a.hi + b.hi, a.frac)

    def evaluate(self, node: Node, a: Operand, b: Operand) -> Array:
        return np.add(*aligned(a, b))

    def text(self, node: Node, nodes: Nodes, a: Text, b: Text) -> Text:
        return infix(a, "+", b, Binding.SUM)


class Subtract(Op, name="SUB"):
    is_linear = True

    def interval(self, node: Node, nodes: Nodes, a: Span, b: Span) -> Span:
        a, b = _aligned_spans(a, b)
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
    def interval(self, node: Node, nodes: Nodes, a: Span, b: Span) -> Span:
        corners = (a.lo * b.lo, a.lo * b.hi, a.hi * b.lo, a.hi * b.hi)
        is_square = node.args[0] == node.args[1]
        return Span(max(min(corners), 0) if is_square else min(corners), max(corners), a.frac + b.frac)

    def evaluate(self, node: Node, a: Operand, b: Operand) -> Array:
        return a.raw * b.raw if a.span and b.span else a.doubles * b.doubles

    def text(self, node: Node, nodes: Nodes, a: Text, b: Text) -> Text:
        return infix(a, "*", b, Binding.PRODUCT)


class Less(Op, name="LT"):
    """1 where ``a < b``, else 0."""

    data = slice(0)

    def interval(self, node: Node, nodes: Nodes, a: Span | None, b: Span | None) -> Span:
        if a is None or b is None:
            return Span(0, 1, 0)
        a, b = _aligned_spans(a, b)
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

    def interval(self, node: Node, nodes: Nodes, condition: object, a: Span, b: Span) -> Span:
        return _hull(a, b)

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

    def interval(self, node: Node, nodes: Nodes, a: Span, k: Span) -> Span:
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

    def interval(self, node: Node, nodes: Nodes, a: Span | None) -> Span:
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


class Lookup(Op, name="LOOKUP"):
    """``table[index]``, where an index out of range gives the nearest end. The table has its own shape."""

    data, count, is_linear = slice(1), 1, True

    def interval(self, node: Node, nodes: Nodes, table: Span, index: Span) -> Span:
        return table

    def evaluate(self, node: Node, table: Operand, index: Operand) -> Array:
        return table.raw[np.clip(index.whole, 0, len(table.raw) - 1).astype(np.intp)]

    def text(self, node: Node, nodes: Nodes, table: Text, index: Text) -> Text:
        return Text(f"{table.within(Binding.ATOM)}[{index}]")


class Take(Op, name="TAKE"):
    """A view. Its node's data give each element's index in the flattened operand, and so its shape."""

    is_linear = True

    def interval(self, node: Node, nodes: Nodes, a: Span) -> Span:
        return a

    def evaluate(self, node: Node, a: Operand) -> Array:
        return a.raw[node.data.ravel()]

    def text(self, node: Node, nodes: Nodes, a: Text) -> Text:
        source = nodes[node.args[0]].shape
        return Text(a.within(Binding.ATOM) + subscript(source, node.data)) if source else Text(*a[:2])


class Concatenate(Op, name="CONCAT"):
    """Scalars and vectors, end to end."""

    is_linear = True

    def shape(self, *shapes: tuple[int, ...]) -> tuple[int, ...]:
        return (sum(map(math.prod, shapes)),)

    def interval(self, node: Node, nodes: Nodes, *parts: Span) -> Span:
        return _hull(*parts)

    def evaluate(self, node: Node, *parts: Operand) -> Array:
        return np.concatenate(aligned(*parts))

    def text(self, node: Node, nodes: Nodes, *parts: Text) -> Text:
        return Text(f"concat({', '.join(map(str, parts))})")


class Sum(Op, name="SUM"):
    """Over the last axis."""

    is_linear = True

    def shape(self, *shapes: tuple[int, ...]) -> tuple[int, ...]:
        return shapes[0][:-1]

    def interval(self, node: Node, nodes: Nodes, a: Span) -> Span:
        terms = nodes[node.args[0]].shape[-1]
        return Span(a.lo * terms, a.hi * terms, a.frac)

    def evaluate(self, node: Node, a: Operand) -> Array:
        rows = a.raw.reshape(node.size, -1)
        if a.span:
            return rows.sum(axis=1)
        # Element k goes to partial sum k mod 8; then the upper half is added to the lower, three times.
        partial = np.zeros((len(rows), FLOAT_SUM_LANES))
        for start in range(0, rows.shape[1], FLOAT_SUM_LANES):
            terms = rows[:, start : start + FLOAT_SUM_LANES]
            partial[:, : terms.shape[1]] += terms
        while (half := partial.shape[1] // 2) > 0:
            partial = partial[:, :half] + partial[:, half:]
        return partial[:, 0]

    def text(self, node: Node, nodes: Nodes, a: Text) -> Text:
        return Text(f"sum({a}, axis=1)" if node.shape else f"sum({a})")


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


class Put(Op, name="PUT"):
    """An array with one element or row replaced; an index out of range changes nothing."""

    data, count, is_linear = slice(1, None), 0, True

    def interval(self, node: Node, nodes: Nodes, index: Span, value: Span, array: Span) -> Span:
        return _hull(value, array)

    def evaluate(self, node: Node, index: Operand, value: Operand, array: Operand) -> Array:
        rows = np.indices(node.shape)[0].ravel()
        return np.where(rows.astype(object) == index.whole, *aligned(value, array))

    def text(self, node: Node, nodes: Nodes, index: Text, value: Text, array: Text) -> Text:
        return Text(f"put({array}, {index}, {value})")

    def expand(self, build: Builder, node: Node) -> int:
        index, value, array = node.args
        rows, zero, one = map(build.constant, (np.arange(node.shape[0]), np.array(0), np.array(1)))
        not_after = build.elementwise(Op.SELECT, build.elementwise(Op.LT, index, rows), zero, one)
        is_hit = build.elementwise(Op.SELECT, build.elementwise(Op.LT, rows, index), zero, not_after)
        return build.elementwise(Op.SELECT, build.take(is_hit, np.indices(node.shape)[0]), value, array)
