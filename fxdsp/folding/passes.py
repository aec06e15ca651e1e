"""Choose the vectors that get a pass of their own, and the lanes of each pass.

A pass computes one vector, reduction or scan, an element a turn in each lane. Every other vector is
computed inside the pass that reads it.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Final, NamedTuple

import numpy as np

from fxdsp.folding.step import SOURCES, Step
from fxdsp.numeric.exact import Array
from fxdsp.program.code import REDUCTIONS, Prim, Statement

IDLE: Final = -1  # in place of an element's index, in a turn whose value nothing uses
SCALARS: Final = -1  # in place of a pass

_SERIAL: Final = frozenset((Prim.DIVIDE, Prim.ROOT))
_SERIAL_CLOCKS: Final = 16  # of a typical quotient; the lanes must not depend on its wordlength
_DEEPEST: Final = 64  # statements in a chain within one pass, which bounds the recursion that builds it
_SLACK: Final = 1.25  # a pass may be this much longer than the longest, if that saves it lanes


class Layout(NamedTuple):
    """Element e of a pass's result comes from lane ``e % lanes``, in row ``e // lanes``."""

    lanes: int
    rows: int
    every: int = 1  # turns a row; more than 1 where a reduction accumulates
    terms: int = 1  # of a reduction, in each turn and lane

    @property
    def turns(self) -> int:
        return self.rows * self.every


def operand_elements(step: Step, statement: Statement, elements: Array) -> Iterator[tuple[int, Array]]:
    """Each operand of a statement, and its elements from which these elements are made."""
    op, args, shape, _, data = statement
    is_used = elements != IDLE
    if op is Prim.VIEW:
        yield args[0], np.where(is_used, data.ravel()[elements], IDLE)
    elif op is Prim.CONCAT:
        row, column = np.divmod(elements, shape[-1])
        for arg in args:
            width = step.statements[arg].size * shape[-1] // statement.size
            yield arg, np.where(is_used & (column >= 0) & (column < width), row * width + column, IDLE)
            column = column - width
    else:  # a scalar is read in every turn, and the row of a PUT or a CARRY in every row
        for arg in args[op is Prim.LOOKUP :]:
            yield arg, np.where(is_used, elements % step.statements[arg].size, IDLE)


def constant_elements(step: Step, index: int) -> tuple[int, Array] | None:
    """For a constant or parameter, or a view of one: that statement, and which of its elements these are."""
    elements = np.arange(step.statements[index].size)
    while (statement := step.statements[index]).op is Prim.VIEW:
        index, elements = statement.args[0], statement.data.ravel()[elements]
    return (index, elements) if statement.op in (Prim.CONST, Prim.PARAM) else None


class Passes:
    """Found backwards from the outputs: a vector is stored if it would else be computed twice at a price.

    Attributes
    ----------
    stored
        The statements that are results of passes.
    needed
        Those, and the scalars, in dataflow order.
    scans
        By member, its loop's members.
    """

    def __init__(self, step: Step) -> None:
        self.step, statements = step, step.statements
        self.scans = {member: loop.members for loop in step.loops for member in loop.members}
        self.stored: set[int] = set()
        self._serial: set[int] = set()
        # By statement: for each pass and order in which it is read, the elements.
        self._reads: defaultdict[int, dict[tuple[int, bytes], Array]] = defaultdict(dict)
        self._depths: defaultdict[int, int] = defaultdict(int)
        self._ends = {*step.outputs.values(), *step.registers.values()}
        self._ends.update(arg for put in step.writes.values() for arg in statements[put].args[1:])
        self._prices = self._find_prices()
        needed = [index for index in reversed(range(len(statements))) if self._visit(index)]
        self.needed = needed[::-1]
        self._work = {
            index: statements[statements[index].args[0] if statements[index].op in REDUCTIONS else index].size
            for index in self.stored - self.scans.keys() - step.unrolled
        }
        for index in self._serial & self._work.keys():
            self._work[index] *= _SERIAL_CLOCKS

    def layouts(self, lanes: int) -> dict[int, Layout]:
        """The longest pass gets these lanes, and each other the smallest share of them that keeps up."""
        shares = [share for share in range(1, lanes + 1) if not lanes % share]
        most = _SLACK * max(self._work.values(), default=0) / lanes
        layouts = {}
        for index in self.stored:
            statement = self.step.statements[index]
            if index in self.scans:
                layouts[index] = Layout(statement.size // statement.shape[0], statement.shape[0])
                continue
            work = self._work.get(index)
            share = statement.size if work is None else next(n for n in shares if work / n <= most)
            columns = self.step.statements[statement.args[0]].shape[-1] if statement.op in REDUCTIONS else 1
            terms = min(share, columns)
            across = min(share // terms, statement.size)
            layouts[index] = Layout(across, -(-statement.size // across), -(-columns // terms), terms)
        return layouts

    def _find_prices(self) -> list[float]:
        """By vector, the operators that computing it once more would take."""
        prices: list[float] = []
        for index, (op, args, shape, _, _) in enumerate(self.step.statements):
            operands = [self.step.statements[arg] for arg in args]
            is_shift = op is Prim.MUL and any(
                each.op is Prim.CONST and not each.shape and each.data[0] == 1 for each in operands
            )
            if not shape or op in SOURCES or op in REDUCTIONS or index in self.scans:
                prices.append(0)
            elif op is Prim.VIEW or op is Prim.CONCAT or is_shift:
                prices.append(max(self._price_of(arg, prices) for arg in args))
            elif op is Prim.MUL or op is Prim.LOOKUP or op in _SERIAL:
                prices.append(math.inf)
            else:
                prices.append(1 + sum(self._price_of(arg, prices) for arg in args))
        return prices

    def _price_of(self, index: int, prices: list[float]) -> float:
        return 0 if index in self._ends else prices[index]

    def _visit(self, index: int) -> bool:
        """Hand a statement's reads on to its operands, and tell whether it is a scalar or stored."""
        statement, reads = self.step.statements[index], self._reads.pop(index, {})
        if index not in self.scans and not reads and index not in self._ends:
            return False
        whole = np.arange(statement.size)
        if statement.op in SOURCES or not (statement.shape or statement.op in REDUCTIONS):
            self._read_operands(index, SCALARS, whole[:1])
            return not statement.shape
        if index in self.scans:
            owner = self.scans[index].start
            if index in self._ends or any(reader != owner for reader, _ in reads):
                self.stored.add(index)
        elif index in self._ends or statement.op in REDUCTIONS or self._is_worth_storing(index, reads):
            owner = index
            self.stored.add(index)
        else:
            for (reader, _), elements in reads.items():
                self._read_operands(index, reader, elements, self._depths[index] + 1)
            return False
        self._read_operands(index, owner, whole)
        return index in self.stored

    def _is_worth_storing(self, index: int, reads: dict[tuple[int, bytes], Array]) -> bool:
        if self._depths[index] > _DEEPEST:
            return True
        if self.step.statements[index].op in (Prim.VIEW, Prim.CONCAT) or self._prices[index] <= 1:
            return False
        if len(reads) > 1:
            return True
        (elements,) = reads.values()
        distinct = len(np.unique(elements[elements != IDLE]))
        # A multiplier would be booked for the turns that are idle, and for those that repeat.
        return self._prices[index] == math.inf and distinct < 0.75 * len(elements)

    def _read_operands(self, index: int, reader: int, elements: Array, depth: int = 0) -> None:
        statement = self.step.statements[index]
        operands = list(operand_elements(self.step, statement, elements))
        if statement.op in REDUCTIONS:
            operands = [(statement.args[0], np.arange(self.step.statements[statement.args[0]].size))]
        elif statement.op is Prim.LOOKUP:
            table = statement.args[0]
            operands.append((table, np.arange(self.step.statements[table].size)))
            if self.step.statements[table].op not in SOURCES and not constant_elements(self.step, table):
                self._ends.add(table)
        elif statement.op in _SERIAL:
            self._serial.add(reader)
        for arg, wanted in operands:
            used = wanted[wanted != IDLE]
            if used.size:
                is_one = used.min() == used.max()
                key = (SCALARS, used[:1].tobytes()) if is_one else (reader, wanted.tobytes())
                self._reads[arg][key] = used[:1] if is_one else wanted
                self._depths[arg] = max(self._depths[arg], depth)
