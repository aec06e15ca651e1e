"""A program: code, and the widths, shifts and modes that one policy gives it.

Every value is a whole number with a known range, or a double. The binary points are spent here, on the
shifts of operands and the bits that a cast drops, so a back end has no arithmetic of formats to get wrong.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Final, NamedTuple

from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import Format, SmallFloat, Span, format_holding
from fxdsp.numeric.modes import OVERFLOWS, Overflow
from fxdsp.program.code import BITWISE, CASTS, Code, Prim
from fxdsp.support.forking import cached_property

# The first of the operands that meet at one binary point.
ALIGNED_FROM: Final = dict.fromkeys((Prim.ADD, Prim.SUB, Prim.LT, Prim.CONCAT, *BITWISE), 0) | {
    Prim.SELECT: 1
}


class Cast(NamedTuple):
    """What a fixed-point point does: round ``drop`` bits away, then fit its format.

    A quotient or a double comes to it as an integer with two guard bits, and a root with two or more.
    An input, a parameter and a register's start are cast before the program runs.
    """

    format: Format
    rounding: str
    overflow: str
    drop: int
    rounded: Span | None  # before it is fitted; None unless the operands are fixed-point
    can_overflow: bool

    @property
    def fit(self) -> Overflow:
        return OVERFLOWS[self.overflow]


class FloatCast(NamedTuple):
    """How a small-float point rounds: once from the exact value or quotient, but a root from its double.

    A value that is too large, be it infinite, saturates and counts. NaN stays, and a zero keeps its sign.
    """

    format: SmallFloat
    rounding: str
    halts: bool  # on an overflow


@dataclass(frozen=True, eq=False)
class Program:
    """All but ``code`` are settings, which a kernel may read at run time. Each goes by statement."""

    code: Code
    spans: list[Span | None]  # None for a double
    casts: dict[int, Cast]
    values: dict[int, Array]  # the raw array, or the doubles, of each CONST and PARAM
    float_casts: dict[int, FloatCast] = field(default_factory=dict)  # of a ROUND, DIVIDE or ROOT

    @cached_property
    def shifts(self) -> list[tuple[int, ...]]:
        """How far left each operand moves before the operation. Beside a double it becomes one instead."""
        spans, casts = self.spans, self.casts
        return [
            operand_shifts(op, casts.get(index), spans[index], [spans[arg] for arg in args])
            for index, (op, args, _, _, _) in enumerate(self.code.statements)
        ]

    def carry_shift(self, index: int) -> int:
        """How far left a row of its ``next`` moves on the way into a CARRY; `shifts` has its start's."""
        carry, following = self.spans[index], self.spans[self.code.statements[index].data]
        return carry.frac - following.frac if carry and following else 0

    def span(self, index: int) -> Span:
        span = self.spans[index]
        assert span is not None
        return span

    def operands(self, index: int) -> list[Span]:
        """The ranges of a fixed-point statement's operands, once shifted."""
        spans = map(self.span, self.code.statements[index].args)
        return [
            span.aligned(span.frac + shift) for span, shift in zip(spans, self.shifts[index], strict=True)
        ]

    def format(self, index: int) -> Format:
        """The word of a fixed-point value: that of its cast, or else the narrowest that holds it."""
        return self.casts[index].format if index in self.casts else format_holding(*self.span(index))


def operand_shifts(op: Prim, cast: Cast | None, own: Span | None, operands: Sequence[Any]) -> tuple[int, ...]:
    """The `Program.shifts` of one statement, from its range and those of its operands."""
    if op in ALIGNED_FROM and all(meeting := operands[ALIGNED_FROM[op] :]):
        finest = max([span.frac for span in meeting])
        return (0,) * ALIGNED_FROM[op] + tuple([finest - span.frac for span in meeting])
    if op in (Prim.SCALE, Prim.LOOKUP):
        return 0, -operands[1].frac
    if op in (Prim.PUT, Prim.CARRY):
        shifts = [own.frac - span.frac if own else 0 for span in operands]
        if op is Prim.PUT:
            shifts[1] = -operands[1].frac
        return tuple(shifts)
    if op not in CASTS or not cast or not cast.rounded:
        return (0,) * len(operands)
    if op is Prim.ROOT:
        return (2 * (cast.format.frac + cast.drop) - operands[0].frac,)
    left = cast.format.frac - operands[0].frac
    if op is Prim.ROUND:
        return (max(left, 0),)
    left += operands[1].frac  # so that a quotient counts in LSBs
    return max(left, 0), max(-left, 0)
