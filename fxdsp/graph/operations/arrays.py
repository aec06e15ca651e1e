"""Exact operations across elements: views, joins, reductions, and reads and writes by index."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fxdsp.graph.operations.base import Op, Operand, aligned, hull
from fxdsp.graph.text import Binding, Text, subscript
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import FLOAT_SUM_LANES, Span

if TYPE_CHECKING:
    from fxdsp.graph.builder import Builder
    from fxdsp.graph.nodes import Node, Nodes


class Lookup(Op, name="LOOKUP"):
    """``table[index]``, where an index out of range gives the nearest end. The table has its own shape."""

    data, count, is_linear = slice(1), 1, True

    def interval(self, table: Span, index: Span) -> Span:
        return table

    def evaluate(self, node: Node, table: Operand, index: Operand) -> Array:
        return table.raw[np.clip(index.whole, 0, len(table.raw) - 1).astype(np.intp)]

    def text(self, node: Node, nodes: Nodes, table: Text, index: Text) -> Text:
        return Text(f"{table.within(Binding.ATOM)}[{index}]")


class Take(Op, name="TAKE"):
    """A view. Its node's data give each element's index in the flattened operand, and so its shape."""

    is_linear = True

    def interval(self, a: Span) -> Span:
        return a

    def evaluate(self, node: Node, a: Operand) -> Array:
        return a.raw[node.data.ravel()]

    def text(self, node: Node, nodes: Nodes, a: Text) -> Text:
        source = nodes[node.args[0]].shape
        return Text(a.within(Binding.ATOM) + subscript(source, node.data)) if source else Text(*a[:2])


class Concatenate(Op, name="CONCAT"):
    """Along the last axis: scalars and vectors, or matrices with equal numbers of rows."""

    is_linear = True

    def shape(self, *shapes: tuple[int, ...]) -> tuple[int, ...]:
        return *shapes[0][:-1], sum(shape[-1] if shape else 1 for shape in shapes)

    def interval(self, *parts: Span) -> Span:
        return hull(*parts)

    def evaluate(self, node: Node, *parts: Operand) -> Array:
        return np.concatenate([part.reshape(*node.shape[:-1], -1) for part in aligned(*parts)], -1).ravel()

    def text(self, node: Node, nodes: Nodes, *parts: Text) -> Text:
        return Text(f"concat({', '.join(map(str, parts))}{', axis=1' * (len(node.shape) - 1)})")


class _Reduction(Op):
    """Over the last axis."""

    is_reduction = True

    def shape(self, *shapes: tuple[int, ...]) -> tuple[int, ...]:
        return shapes[0][:-1]

    def traits(self, node: Node, nodes: Nodes) -> tuple[int]:
        return (nodes[node.args[0]].shape[-1],)

    def text(self, node: Node, nodes: Nodes, a: Text) -> Text:
        return Text(f"{self.name.lower()}({a}{', axis=1' * len(node.shape)})")


class Sum(_Reduction, name="SUM"):
    is_linear = True

    def interval(self, terms: int, a: Span) -> Span:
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


class _Extreme(_Reduction):
    """Of doubles as in IEEE 754: NaN if any is, and +0 is above -0."""

    is_max: bool

    def interval(self, terms: int, a: Span) -> Span:
        return a

    def evaluate(self, node: Node, a: Operand) -> Array:
        rows = (a.raw if self.is_max else -a.raw).reshape(node.size, -1)
        most = rows.max(axis=1)
        if not a.span:
            most = np.where(most == 0, np.where(np.signbit(rows).all(axis=1), -0.0, 0.0), most)
        return most if self.is_max else -most


class Maximum(_Extreme, name="MAX"):
    is_max = True


class Minimum(_Extreme, name="MIN"):
    is_max = False


class _Place(_Reduction):
    """The index of the first element that is not beaten by the extreme."""

    data = slice(0)
    is_max: bool

    def interval(self, terms: int, a: Span | None) -> Span:
        return Span(0, terms - 1, 0)

    def evaluate(self, node: Node, a: Operand) -> Array:
        rows = a.raw.reshape(node.size, -1)
        beaten = rows < rows.max(axis=1)[:, None] if self.is_max else rows > rows.min(axis=1)[:, None]
        return beaten.argmin(axis=1).astype(object)

    def expand(self, build: Builder, node: Node) -> int:
        (a,), shape = node.args, build.shape(node.args[0])
        best = build.reduce(Op.MAX if self.is_max else Op.MIN, a)
        if node.shape:
            best = build.take(best, np.indices(shape)[0])
        beaten = build.elementwise(Op.LT, *((a, best) if self.is_max else (best, a)))
        last, places = build.constant(shape[-1] - 1), build.constant(np.arange(shape[-1]))
        return build.reduce(Op.MIN, build.elementwise(Op.SELECT, beaten, last, places))


class ArgMax(_Place, name="ARGMAX"):
    is_max = True


class ArgMin(_Place, name="ARGMIN"):
    is_max = False


class Put(Op, name="PUT"):
    """An array with one element or row replaced; an index out of range changes nothing."""

    data, count, is_linear = slice(0, None, 2), 1, True

    def interval(self, array: Span, index: Span, value: Span) -> Span:
        return hull(array, value)

    def evaluate(self, node: Node, array: Operand, index: Operand, value: Operand) -> Array:
        whole, part = aligned(array, value)
        rows = whole.reshape(node.shape[0], -1).copy()
        if 0 <= (row := index.whole[0]) < len(rows):
            rows[row] = part
        return rows.ravel()

    def text(self, node: Node, nodes: Nodes, array: Text, index: Text, value: Text) -> Text:
        return Text(f"put({array}, {index}, {value})")
