"""The parts of a folded datapath: its operators, the passes in which they work, and its memories."""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

from fxdsp.folding.passes import Layout
from fxdsp.numeric.exact import Array


class Kind(Enum):
    SOURCE = auto()  # data: which element of a constant, a parameter, an input or a register in flip-flops
    OPERATE = auto()  # an elementwise statement. A PUT has the args: array, index, value, the element's row
    GATHER = auto()  # data: by turn, which arg; and for each arg, its place among the statement's operands
    COUNT = auto()  # data: a whole number for each turn
    READ = auto()  # data: a `Bank`, and its row by turn. args: what it must wait for
    ADDRESS = auto()  # a LOOKUP's index, clamped; data: (divisor, modulus), which give a row or a bank of it
    FETCH = auto()  # data: a `Bank`. args: its row, then what it must wait for
    PICK = auto()  # args: an ADDRESS, then the values that it chooses among
    COMBINE = auto()  # two parts of a reduction; data: the terms in both, or None if those are all
    ACCUMULATE = auto()  # the parts of a reduction, turn after turn
    CARRY = auto()  # args: its start; data: the node that gives its value for the next turn
    WRITE = auto()  # a lane's rows into RAM; data: its `Bank`
    COLLECT = auto()  # a lane's rows into the registers of an output
    TAP = auto()  # one row of a lane, held as a scalar; data: that row
    WRITTEN = auto()  # no hardware: the clock from which a WRITE's last row can be read

    __hash__ = object.__hash__  # Enum's own takes several times as long


@dataclass(eq=False, slots=True)
class Node:
    """One operator. Its index stands for its value.

    In a pass, it has a new value in each turn, which stands for one clock. Outside, it is a scalar, and its
    value stands until the end of the step.
    """

    kind: Kind
    statement: int
    args: tuple[int, ...] = ()
    loop: "Pass | None" = None
    data: Any = None
    site: int | None = None  # among `Dataflow.sites`, if its latency depends on the policy


@dataclass(eq=False)
class Pass:
    """A pipeline that runs for several turns."""

    statement: int
    layout: Layout
    nodes: list[int] = field(default_factory=list)


class Use(Enum):
    TABLE = auto()  # constants
    SCRATCH = auto()  # written and read within a step
    STATE = auto()  # a register that is written whole in each step
    RING = auto()  # a delay line
    FILE = auto()  # a register of which a step writes one word, in its last clock


@dataclass(eq=False)
class Memory:
    """Element e is in row ``e // banks`` of bank ``e % banks``, and each bank has one write port."""

    use: Use
    statement: int
    banks: int
    rows: int
    elements: Array | None = None  # of a TABLE: for each row, its element of the statement
    controls: tuple[int, ...] = ()  # the nodes of a RING's shift and clear, or a FILE's index and value
    writes: list[int] = field(default_factory=list)  # by bank, its WRITE


class Bank(NamedTuple):
    memory: Memory
    number: int
    is_new: bool = False  # of STATE: as this step writes it


class Site(NamedTuple):
    """A statement, with (statement, element) for each operand that is a constant here, and else None."""

    statement: int
    constants: tuple[tuple[int, int] | None, ...]
