"""A design as named signals and statements, which Verilog and C then only spell.

A statement is one loop. It computes one signal, and inside the loop the unnamed values that only
that signal needs. Slices and broadcasts are no signals, but index arithmetic where they are read.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Final, NamedTuple

import numpy as np

from fxdsp.backends.source.names import comment_text, identifiers
from fxdsp.errors import PolicyError
from fxdsp.graph.design import Design, Span
from fxdsp.graph.nodes import Op
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import EXACT, Format
from fxdsp.numeric.modes import OVERFLOWS, Overflow
from fxdsp.program.views import affine

ELEMENTWISE: Final = frozenset(
    (Op.ADD, Op.SUB, Op.MUL, Op.LT, Op.SELECT, Op.SCALE, Op.MSB, Op.LOOKUP, Op.POINT, Op.QUOTIENT)
)
AXES: Final = ((), ("k",), ("row", "column"))  # the loop variables, by the number of axes

Position = tuple[str, ...]  # an index expression for each axis


class Element(NamedTuple):
    """Where one element of a value is stored."""

    node: int
    subscript: str | None  # into the flattened signal; None for a scalar, and for a value local to the loop
    order: int | None = None  # a TAKE node, if `subscript` is into that node's table of indices


class Rounding(NamedTuple):
    """What a point does that its operand's range does not rule out."""

    target: Format
    mode: str
    overflow: Overflow
    can_overflow: bool


def require_fixed_point(design: Design) -> None:
    if floats := [name for name, index in design.graph.point_nodes.items() if design.spans[index] is None]:
        listing = ", ".join(floats[:8]) + (", ..." if len(floats) > 8 else "")
        raise PolicyError(
            f"Hardware needs a fixed-point format at every point, but this policy has float64 at {listing}."
        )


class Netlist:
    """The names and statements of a fixed-point design.

    Parameters
    ----------
    memory
        The raw start of each register and delay line, as a `Machine` takes it.
    expressions
        By point, what it computes, for comments.

    Attributes
    ----------
    top
        The name of the module.
    identifiers
        By the name of a point or output. A register is ``w`` before the sample, and ``w_next`` after.
    names
        By node.
    statements
        By the node that each computes, its local nodes; all in dataflow order.
    """

    def __init__(
        self, design: Design, memory: Mapping[int, Array], expressions: Mapping[str, str] | None = None
    ) -> None:
        require_fixed_point(design)
        self.design, self.graph, self.memory = design, design.graph, memory
        self._expressions = expressions or {}
        self.namespace = identifiers()
        self.identifiers = self.namespace.fresh_for(self.graph.named)
        self.top = self.namespace.fresh(self.graph.name.lower())
        self._owners = self._find_owners()
        self.statements: dict[int, list[int]] = {i: [] for i, owner in self._owners.items() if owner == i}
        self._sources: dict[int, int] = {}  # for a local value that only moves the binary point
        for index, owner in self._owners.items():
            if owner != index and (source := self.same_bits(index)) is not None:
                self._sources[index] = self._sources.get(source, source)
            elif owner != index:
                self.statements[owner].append(index)
        stems = self._stems()
        self.names = {index: self._name(index, stems[index]) for index in self._owners}
        self.running_sums = {
            index: self.namespace.fresh(f"{self.names[index]}_past")
            for index in self.statements
            if design.is_running_sum(index)
        }
        self.orders = {
            index: self.namespace.fresh(f"{self.names.get(node.args[0], 'constant')}_order")
            for index, node in enumerate(self.graph.nodes)
            if node.op is Op.TAKE and affine(node.data) is None
        }

    def span(self, index: int) -> Span:
        span = self.design.spans[index]
        assert span is not None
        return span

    def format(self, index: int) -> Format:
        number_format = self.design.format(index)
        assert isinstance(number_format, Format)
        return number_format

    def rounding(self, index: int) -> Rounding:
        _, mode, overflow = self.design.quantizers[self.graph.nodes[index].name]
        return Rounding(self.format(index), mode, OVERFLOWS[overflow], self.design.can_overflow(index))

    def constant(self, index: int) -> int | None:
        """The raw value of a scalar constant, which is written where it is used."""
        node = self.graph.nodes[index]
        return int(self.design.values[index]) if node.op is Op.CONST and not node.shape else None

    def same_bits(self, index: int) -> int | None:
        """For a product with a power of two, the other operand: only the binary point moves."""
        node = self.graph.nodes[index]
        if node.op is Op.MUL:
            for factor, other in (node.args, node.args[::-1]):
                if self.constant(factor) == 1:
                    return other
        return None

    def divided(self, index: int) -> tuple[int, int]:
        """How far to shift a quotient's numerator and denominator left, so that it counts in LSBs."""
        numerator, denominator = map(self.span, self.graph.nodes[index].args)
        shift = self.format(index).frac - numerator.frac + denominator.frac
        return max(shift, 0), max(-shift, 0)

    def parts(self, index: int) -> Iterator[tuple[int, str]]:
        """Each part of a CONCAT node, and where its element ``k`` goes."""
        start = 0
        for part in self.graph.nodes[index].args:
            node = self.graph.nodes[part]
            yield part, _linear(start, (len(node.shape),), ("k",))
            start += node.size

    def earlier_sum(self, index: int) -> Array:
        """What a running sum starts from: the sum of its line's initial values."""
        return np.array(sum(self.memory[self.graph.nodes[index].args[0]].tolist()), object)

    def element(self, index: int, position: Position) -> Element:
        """Where to read a node at a position of its loop. A scalar is the same at every position."""
        index = self._sources.get(index, index)
        node, owner = self.graph.nodes[index], self._owners.get(index)
        if owner is None and node.op is Op.TAKE:
            return self.taken(index, position)
        return Element(index, flat_index(node.shape, position) if owner in (None, index) else None)

    def taken(self, index: int, position: Position) -> Element:
        """The element of its operand that a TAKE node has at a position."""
        node = self.graph.nodes[index]
        if not self.graph.nodes[node.args[0]].shape:
            return Element(node.args[0], None)
        pattern = affine(node.data)
        if pattern is None:
            return Element(node.args[0], flat_index(node.shape, position), index)
        strides = (pattern.row_step, pattern.step)[2 - len(node.shape) :]
        return Element(node.args[0], _linear(pattern.start, strides, position))

    def comment(self, index: int) -> str | None:
        """What a point or a delay line is."""
        node = self.graph.nodes[index]
        if node.op is Op.WINDOW:
            return comment_text(f"Delay line {node.name}: the last {node.size} values, newest first")
        if not node.name:
            return None
        if node.op in (Op.STATE, Op.INPUT):
            kind = "Input" if node.op is Op.INPUT else "Register"
            return comment_text(f"{kind} {node.name}: {self.format(index)}")
        declared, mode, overflow = self.design.quantizers[node.name]
        modes = "exact" if declared == EXACT else f"{mode}, {overflow}"
        if declared != EXACT and node.op is not Op.PARAM and not self.design.can_overflow(index):
            modes = f"{mode}, cannot overflow"
        equation = " = ".join(filter(None, (node.name, self._expressions.get(node.name))))
        kind = "Parameter" if node.op is Op.PARAM else "Point"
        return comment_text(f"{kind} {equation}  [{self.format(index)}, {modes}]")

    def _find_owners(self) -> dict[int, int]:
        """For each node that is computed, the statement that does it."""
        nodes, outputs, owners = self.graph.nodes, set(self.graph.outputs.values()), {}
        for index, node in reversed(list(enumerate(nodes))):
            users = [nodes[user] for user in set(self.graph.users[index])]
            is_table = any(user.op is Op.LOOKUP and user.args[0] == index for user in users)
            if node.name or index in outputs or is_table:
                owners[index] = index
            elif node.op in ELEMENTWISE and len(users) == 1 and users[0].op in ELEMENTWISE:
                owners[index] = owners[self.graph.users[index][0]] if users[0].shape == node.shape else index
            elif node.op is not Op.TAKE and self.constant(index) is None:
                owners[index] = index
        return dict(reversed(owners.items()))

    def _stems(self) -> dict[int, str]:
        """For each node, the name of the first point, delay line or output that it feeds."""
        stems = {index: name for name, index in reversed(self.graph.outputs.items())}
        for index, node in reversed(list(enumerate(self.graph.nodes))):
            if node.name or self.graph.users[index]:
                stems[index] = node.name or stems[self.graph.users[index][0]]
        return stems

    def _name(self, index: int, stem: str) -> str:
        node = self.graph.nodes[index]
        if node.op is Op.WINDOW:
            return self.namespace.fresh(node.name)
        if node.name and node.op is not Op.STATE and self.graph.points[node.name].kind == "state":
            return self.namespace.fresh(f"{self.identifiers[node.name]}_next")
        if node.name:
            return self.identifiers[node.name]
        return self.namespace.fresh(f"{stem}_{node.op.name.lower()}")


def indented(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" if line else "" for line in lines]


def flat_index(shape: tuple[int, ...], position: Position) -> str | None:
    return _linear(0, (*shape[1:], 1), position) if shape else None


def _linear(offset: int, strides: tuple[int, ...], position: Position) -> str:
    terms = [
        (stride < 0, variable if abs(stride) == 1 else f"{abs(stride)} * {variable}")
        for stride, variable in zip(strides, position, strict=False)
        if stride
    ]
    if offset or not terms:
        terms.append((False, str(offset)))
    return "".join(f" {'+-'[negative]} {term}" for negative, term in sorted(terms, key=lambda t: t[0]))[3:]
