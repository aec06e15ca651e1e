"""The half of a program that no wordlength changes: its statements, buffers and ports."""

import hashlib
import math
from dataclasses import dataclass, field
from enum import Enum, auto
from fractions import Fraction
from typing import Any, Final, NamedTuple

import numpy as np

from fxdsp.policy.names import Port
from fxdsp.program.views import Affine, affine
from fxdsp.support.forking import cached_property


class Prim(Enum):
    """The primitives. An operand of an `ELEMENTWISE` one has the statement's shape, or is a scalar."""

    CONST = auto()  # data: (raw array, frac)
    INPUT = auto()  # a scalar, or a vector of `Code.frame` samples, oldest first
    PARAM = auto()  # data: its exact array; the program has the rounded one
    REGISTER = auto()  # a buffer, as it is before this step
    # args: value, shift, clear. A vector: the value's `push` elements (1 for a scalar), newest first, then
    # a buffer of `size - push` earlier ones, zeroed first where `clear` is not 0. Where `shift` is not 0, the
    # first `size - push` elements are the next step's buffer. `shift` and `clear` are scalars; size > push.
    LINE = auto()
    RUNNING_SUM = auto()  # of a whole fixed-point LINE of a scalar: the newest comes in, the oldest goes out
    VIEW = auto()  # data: for each element, its index in the flattened operand
    CONCAT = auto()  # along the last axis: scalars and vectors, or else matrices with equal numbers of rows
    SUM = auto()  # over the last axis
    ADD = auto()
    SUB = auto()
    MUL = auto()
    LT = auto()  # 1 where a < b, else 0
    SELECT = auto()  # args: condition, a, b; a where the condition is not 0
    SCALE = auto()  # args: a, k; a shifted left by k less the least k
    MSB = auto()  # floor(log2(a)), where a <= 0 counts as one LSB
    LOOKUP = auto()  # args: table, index; an index out of range gives the nearest end
    ROUND = auto()  # by its cast; without one, a copy, or a conversion to float64
    DIVIDE = auto()  # args: numerator, denominator; the exact quotient, then its cast
    MAX = auto()  # over the last axis; of doubles, NaN if any is, and +0 is above -0
    MIN = auto()
    AND = auto()  # on two's complement, with operands aligned like those of ADD; never of doubles
    OR = auto()
    XOR = auto()
    # With n the operand once shifted, and r = isqrt(n): r | (r * r != n), then its cast, which drops 2 bits
    # or more. If operand or result is a double: IEEE's root of the operand as a double, and then as ROUND.
    # A negative operand gives 0 in every mode, and counts as an overflow, even at a float64 point.
    ROOT = auto()
    # args: array, index, value. The array with one element replaced by a scalar, or one row by a scalar or a
    # vector; an index out of range changes nothing. Array and value are aligned, and the index is shifted to
    # a count, as that of LOOKUP is. See `Code.writes`.
    PUT = auto()
    # args: start; data: `next`, a later member of its `Loop`, with its shape. Row 0 is `start`, which has the
    # shape of a row, and row t is row t - 1 of `next`. Both are aligned to it (see `Program.carry_shift`), or
    # become doubles. Its range holds the rows that it takes, but perhaps not the last row of `next`.
    CARRY = auto()

    __hash__ = object.__hash__  # Enum's own takes several times as long


BITWISE: Final = frozenset((Prim.AND, Prim.OR, Prim.XOR))
REDUCTIONS: Final = frozenset((Prim.SUM, Prim.MAX, Prim.MIN))
CASTS: Final = frozenset((Prim.ROUND, Prim.DIVIDE, Prim.ROOT))  # each counts under its statement's name
ELEMENTWISE: Final = frozenset(
    {Prim.ADD, Prim.SUB, Prim.MUL, Prim.LT, Prim.SELECT, Prim.SCALE, Prim.MSB, Prim.LOOKUP, *BITWISE, *CASTS}
)


class Statement(NamedTuple):
    """One operation on whole vectors, which gives one value. Its index stands for that value."""

    op: Prim
    args: tuple[int, ...] = ()  # earlier statements
    shape: tuple[int, ...] = ()
    name: str = ""  # of its point or buffer
    data: Any = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Buffer(NamedTuple):
    """Words that last from one step to the next."""

    reader: int  # its REGISTER or LINE
    shape: tuple[int, ...]
    next: int | None  # what a register stores after the step: its reader, if it only holds


class Loop(NamedTuple):
    """The statements on the cycles of a scan, which are evaluated a row at a time, in order.

    Each member has the shape ``(turns,)``, whose rows are scalars, or ``(turns, n)``. Row t of a member
    reads only row t of its operands, but for a scalar, a LOOKUP's table (never a member), a CARRY's start,
    and a VIEW of what is no member. A member is a CARRY, a VIEW, a CONCAT of matrices, one of `REDUCTIONS`
    or `ELEMENTWISE`. All members have one guard. The rest of the scan's body is ordinary statements.
    """

    turns: int
    members: range  # its CARRYs come first


@dataclass(frozen=True, eq=False)
class Code:
    """All policies of a graph share one, if they put float64 in the same places."""

    name: str
    statements: tuple[Statement, ...]  # in dataflow order
    is_float: tuple[bool, ...]  # by statement
    buffers: dict[str, Buffer]
    # The value of each point; for a register, that after the step. It is the statement of that name, or else
    # a PUT or a SELECT that puts it among words of the register that stay: see `roundings`.
    points: dict[str, int]
    inputs: dict[str, int]  # by the caller's name, with a complex one in halves
    outputs: dict[str, int]
    input_ports: dict[str, Port]
    output_ports: dict[str, Port]
    frame: int = 1  # input samples a step
    # By statement: None, or an earlier scalar statement; where that is 0, this one may be skipped. Computing
    # it anyway gives the same bits and counts. A guard's own guard is the block around it, and it is 0 at
    # rest, so testing the innermost is enough. A skipped LINE neither moves nor clears, and a RUNNING_SUM has
    # the guard of its line. A statement without operands has none. One guard's statements may lie apart.
    guards: tuple[int | None, ...] = ()
    # The guarded statements that are read outside their guard, or are guards, or can be recorded, each with
    # its value where it is skipped: the REGISTER that it holds, or None for zeros.
    at_rest: dict[int, int | None] = field(default_factory=dict)
    rates: dict[int, Fraction] = field(default_factory=dict)  # share of all steps in which a guard is not 0
    loops: tuple[Loop, ...] = ()
    watches: dict[str, int] = field(default_factory=dict)  # only in a run that records them

    @cached_property
    def named(self) -> dict[str, int]:
        """All that a run can record: points, outputs and watches."""
        return self.points | self.outputs | self.watches

    @cached_property
    def roundings(self) -> dict[str, int]:
        """For each point, the statement that has its cast and counts its overflows."""
        return self.points | {s.name: index for index, s in enumerate(self.statements) if s.op in CASTS}

    @cached_property
    def constants(self) -> tuple[int, ...]:
        """The statements that have `Program.values`."""
        return tuple(index for index, s in enumerate(self.statements) if s.op in (Prim.CONST, Prim.PARAM))

    @cached_property
    def writes(self) -> dict[int, int]:
        """For each REGISTER whose next value is a PUT into itself, that PUT.

        Its value is in the register's format already, so it may be done as one write at the end of the step.
        """
        nexts = ((register, index, self.statements[index]) for register, index in self.registers.items())
        return {register: index for register, index, s in nexts if s.op is Prim.PUT and s.args[0] == register}

    @cached_property
    def registers(self) -> dict[int, int]:
        """For each REGISTER, the statement of its next value."""
        return {buffer.reader: buffer.next for buffer in self.buffers.values() if buffer.next is not None}

    @cached_property
    def users(self) -> tuple[list[int], ...]:
        """For each statement those that read it, with a CARRY among the users of its ``next``."""
        users: tuple[list[int], ...] = tuple([] for _ in self.statements)
        for index, statement in enumerate(self.statements):
            for arg in statement.args:
                users[arg].append(index)
            if statement.op is Prim.CARRY:
                users[statement.data].append(index)
        return users

    @cached_property
    def strides(self) -> dict[int, Affine | None]:
        """For each VIEW its start and steps, or None if it needs its table of indices."""
        return {i: affine(view.data) for i, view in enumerate(self.statements) if view.op is Prim.VIEW}

    @cached_property
    def digest(self) -> str:
        """Of all but the values of parameters, so equal ones can run on one kernel."""
        ends = self.registers, self.points, self.inputs, self.outputs, self.watches
        ops, args, shapes, _, data = zip(*self.statements, strict=True)
        layout = [op._value_ for op in ops], args, shapes
        digest = hashlib.sha256(repr((ends, self.is_float, self.guards, self.at_rest, layout)).encode())
        for op, each in zip(ops, data, strict=True):
            if each is not None and op is not Prim.PARAM:
                is_constant = op is Prim.CONST
                digest.update(
                    repr((each[0].tolist(), each[1])).encode() if is_constant else np.asarray(each).tobytes()
                )
        return digest.hexdigest()
