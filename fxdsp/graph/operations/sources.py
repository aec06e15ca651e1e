"""Where values come from: constants, inputs, and what is kept from earlier."""

from __future__ import annotations

from typing import TYPE_CHECKING

from fxdsp.graph.operations.base import Op
from fxdsp.graph.text import Text, listed
from fxdsp.numeric.exact import to_doubles
from fxdsp.numeric.formats import Span

if TYPE_CHECKING:
    from fxdsp.graph.nodes import Node, Nodes


class Constant(Op, name="CONST"):
    """Its node's data are a raw array and its fraction bits."""

    def traits(self, node: Node, nodes: Nodes) -> Span:
        return Span.around(*node.data)

    def interval(self, lo: int, hi: int, frac: int) -> Span:
        return Span(lo, hi, frac)

    def text(self, node: Node, nodes: Nodes) -> Text:
        return Text(listed(to_doubles(*node.data)))


class Input(Op, name="INPUT"):
    """A point that takes one scalar a step, or a frame of them."""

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
    """A delay line: the value, a scalar or a vector, and then earlier ones, zeroed first under ``clear``.

    The line moves on by the value's length after the step where ``shift`` is not 0.
    """

    data, is_linear = slice(1), True

    def interval(self, value: Span, shift: object, clear: object) -> Span:
        return Span(min(value.lo, 0), max(value.hi, 0), value.frac)

    def text(self, node: Node, nodes: Nodes, value: Text, shift: Text, clear: Text) -> Text:
        shifted = "" if shift.text == "1" else f", shifted when {shift}"
        cleared = "" if clear.text == "0" else f", cleared when {clear}"
        what = "elements" if nodes[node.args[0]].shape else "values"
        return Text(f"the last {node.size} {what} of {value}, newest first{shifted}{cleared}")


class Carry(Op, name="CARRY"):
    """What a scan carries into each turn: ``start`` in row 0, and in row t the row t - 1 of a later node.

    Its node's data are the index of that node. `Design` finds its interval, and the reference its rows.
    """

    is_linear = True

    def text(self, node: Node, nodes: Nodes, start: Text) -> Text:
        return Text(f"carry({start}, then {nodes[node.data].name or 'its result'} of the turn before)")
