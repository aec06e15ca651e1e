"""What every operation has, and the alignment of operands."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, ClassVar, Final, NamedTuple

import numpy as np

from fxdsp.graph.text import Text
from fxdsp.numeric.exact import Array, to_doubles
from fxdsp.numeric.formats import Span

if TYPE_CHECKING:
    from fxdsp.graph.nodes import Node, Nodes

OPERATIONS: Final[dict[str, Op]] = {}


class Operand(NamedTuple):
    """A value in one step, as a flat array: of Python's integers, or of doubles if it has no span."""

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


def aligned_spans(*spans: Span) -> list[Span]:
    frac = max([span.frac for span in spans])
    return [span if span.frac == frac else span.aligned(frac) for span in spans]


def hull(*spans: Span) -> Span:
    los, his, fracs = zip(*aligned_spans(*spans), strict=True)
    return Span(min(los), max(his), fracs[0])


class Op:
    """A named subclass has one instance, as ``Op.ADD``. An operand has its node's shape, or is a scalar.

    A subclass defines, with one argument for each operand after those shown:

    ``interval(*traits, *spans)``
        The range of the result, where the `data` operands are fixed-point.
    ``evaluate(node, *operands)``
        The exact result, which defines the bits. What keeps state or counts is in the reference back end.
    ``text(node, nodes, *texts)``
        How the datapath sheet writes it.
    """

    # The primitives. An operation with an expansion needs no line here, since only its method names it.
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
    MAX: ClassVar[Op]
    MIN: ClassVar[Op]
    AND: ClassVar[Op]
    OR: ClassVar[Op]
    XOR: ClassVar[Op]
    ROOT: ClassVar[Op]
    CARRY: ClassVar[Op]

    name: str
    data = slice(None)  # the operands whose values reach the result, which is float64 if one of them is
    count: int | None = None  # the operand that must be a whole number
    is_linear = False  # in its data operands together
    is_point = False
    is_reduction = False  # over the last axis
    takes_doubles = True
    interval: Callable[..., Span]
    evaluate: Callable[..., Array]
    text: Callable[..., Text]
    expand: Callable[..., int] | None = None  # (builder, node): adds the same in other operations

    def __init_subclass__(cls, name: str = "") -> None:
        if name:
            cls.name, OPERATIONS[name] = name, cls()
            setattr(Op, name, OPERATIONS[name])

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (Op, self.name)

    def __repr__(self) -> str:
        return f"<Op.{self.name}>"

    def traits(self, node: Node, nodes: Nodes) -> tuple[Hashable, ...]:
        """What `interval` needs to know of a node. Nodes that are alike in this share their results."""
        return ()

    def shape(self, *shapes: tuple[int, ...]) -> tuple[int, ...]:
        return max(shapes) if len({*shapes} - {()}) < 2 else np.broadcast_shapes(*shapes)
