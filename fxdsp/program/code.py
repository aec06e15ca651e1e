"""The half of a program that no wordlength changes: its statements, buffers and ports."""

import hashlib
import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Final, NamedTuple

import numpy as np

from fxdsp.policy.names import Port
from fxdsp.program.views import Affine, affine
from fxdsp.support.forking import cached_property


class Prim(Enum):
    """The primitives. An operand of an `ELEMENTWISE` one has the statement's shape, or is a scalar."""

    CONST = auto()  # data: (raw array, frac)
    INPUT = auto()  # one scalar a sample
    PARAM = auto()  # data: its exact array; the program has the rounded one
    REGISTER = auto()  # a buffer, as it is before this sample
    # args: value, shift, clear. Element 0 is the value and the rest are a buffer of earlier ones, zeroed
    # first where `clear` is not 0. The buffer moves on after the sample where `shift` is not 0.
    LINE = auto()
    RUNNING_SUM = auto()  # of a whole fixed-point LINE: the newest value comes in, and the oldest goes out
    VIEW = auto()  # data: for each element, its index in the flattened operand
    CONCAT = auto()  # scalars and vectors, end to end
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

    __hash__ = object.__hash__  # Enum's own takes several times as long


ELEMENTWISE: Final = frozenset(
    Prim[name] for name in ["ADD", "SUB", "MUL", "LT", "SELECT", "SCALE", "MSB", "LOOKUP", "ROUND", "DIVIDE"]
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
    """Words that last from one sample to the next."""

    reader: int  # its REGISTER or LINE
    shape: tuple[int, ...]
    next: int | None  # what a register stores after the sample: its reader, if it only holds


@dataclass(frozen=True, eq=False)
class Code:
    """All policies of a graph share one, if they put float64 in the same places."""

    name: str
    statements: tuple[Statement, ...]  # in dataflow order
    is_float: tuple[bool, ...]  # by statement
    buffers: dict[str, Buffer]
    points: dict[str, int]  # for a register, its value after the sample
    inputs: dict[str, int]  # by the caller's name, with a complex one in halves
    outputs: dict[str, int]
    input_ports: dict[str, Port]
    output_ports: dict[str, Port]

    @cached_property
    def named(self) -> dict[str, int]:
        """All that a run can record: points and outputs."""
        return self.points | self.outputs

    @cached_property
    def registers(self) -> dict[int, int]:
        """For each REGISTER, the statement of its next value."""
        return {buffer.reader: buffer.next for buffer in self.buffers.values() if buffer.next is not None}

    @cached_property
    def users(self) -> tuple[list[int], ...]:
        users: tuple[list[int], ...] = tuple([] for _ in self.statements)
        for index, statement in enumerate(self.statements):
            for arg in statement.args:
                users[arg].append(index)
        return users

    @cached_property
    def strides(self) -> dict[int, Affine | None]:
        """For each VIEW its start and steps, or None if it needs its table of indices."""
        return {i: affine(view.data) for i, view in enumerate(self.statements) if view.op is Prim.VIEW}

    @cached_property
    def packed(self) -> tuple[bool, ...]:
        """For each statement, whether its values lie side by side: in a vector, or in an output's record."""
        outputs = set(self.outputs.values())
        return tuple(
            index in outputs or any(self.statements[i].shape for i in (index, *users))
            for index, users in enumerate(self.users)
        )

    @cached_property
    def digest(self) -> str:
        """Of all but the values of parameters, so equal ones can run on one kernel."""
        digest = hashlib.sha256(
            repr((self.registers, self.points, self.inputs, self.outputs, self.is_float)).encode()
        )
        for op, args, shape, _, data in self.statements:
            digest.update(
                repr((op.value, args, shape, op is Prim.CONST and (data[0].tolist(), data[1]))).encode()
            )
            if op is Prim.VIEW:
                digest.update(np.ascontiguousarray(data).tobytes())
        return digest.hexdigest()
