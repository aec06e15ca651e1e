"""A program as named signals and loops, which Verilog and C then only spell.

A loop computes one signal, and with it the unnamed values that only that signal needs. Slices and
broadcasts are no signals, but index arithmetic where they are read.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Final, NamedTuple

import numpy as np

from fxdsp.backends.source.names import comment_text, identifiers
from fxdsp.errors import PolicyError
from fxdsp.numeric.exact import Array
from fxdsp.program.code import ELEMENTWISE, Prim
from fxdsp.program.program import Program
from fxdsp.program.verifier import verify

AXES: Final = ((), ("k",), ("row", "column"))  # the loop variables, by the number of axes

Position = tuple[str, ...]  # an index expression for each axis


class Element(NamedTuple):
    """Where one element of a value is stored."""

    statement: int
    subscript: str | None  # into the flattened signal; None for a scalar, and for a value local to the loop
    order: int | None = None  # a VIEW statement, if `subscript` is into that statement's table of indices


def require_fixed_point(program: Program) -> None:
    if floats := [name for name, index in program.code.points.items() if program.spans[index] is None]:
        listing = ", ".join(floats[:8]) + (", ..." if len(floats) > 8 else "")
        raise PolicyError(
            f"Hardware needs a fixed-point format at every point, but this policy has float64 at {listing}."
        )


class Netlist:
    """The names and loops of a fixed-point program.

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
        By statement.
    signals
        By each statement that gives a signal, the local ones in its loop; all in dataflow order.
    """

    def __init__(
        self, program: Program, memory: Mapping[str, Array], expressions: Mapping[str, str] | None = None
    ) -> None:
        require_fixed_point(program)
        verify(program)
        self.program, self.code, self.memory = program, program.code, memory
        self.span, self.format = program.span, program.format
        self._expressions = expressions or {}
        self.namespace = identifiers()
        self.identifiers = self.namespace.fresh_for(self.code.named)
        self.top = self.namespace.fresh(self.code.name.lower())
        self._owners = self._find_owners()
        self.signals: dict[int, list[int]] = {i: [] for i, owner in self._owners.items() if owner == i}
        self._sources: dict[int, int] = {}  # for a local value that only moves the binary point
        for index, owner in self._owners.items():
            if owner != index and (source := self.same_bits(index)) is not None:
                self._sources[index] = self._sources.get(source, source)
            elif owner != index:
                self.signals[owner].append(index)
        stems = self._stems()
        self.names = {index: self._name(index, stems[index]) for index in self._owners}
        self.running_sums = {
            index: self.namespace.fresh(f"{self.names[index]}_past")
            for index in self.signals
            if self.code.statements[index].op is Prim.RUNNING_SUM
        }
        self.orders = {
            index: self.namespace.fresh(
                f"{self.names.get(self.code.statements[index].args[0], 'constant')}_order"
            )
            for index, pattern in self.code.strides.items()
            if pattern is None
        }

    def constant(self, index: int) -> int | None:
        """The raw value of a scalar constant, which is written where it is used."""
        statement = self.code.statements[index]
        return int(self.program.values[index]) if statement.op is Prim.CONST and not statement.shape else None

    def same_bits(self, index: int) -> int | None:
        """For a product with a power of two, the other operand: only the binary point moves."""
        statement = self.code.statements[index]
        if statement.op is Prim.MUL:
            for factor, other in (statement.args, statement.args[::-1]):
                if self.constant(factor) == 1:
                    return other
        return None

    def parts(self, index: int) -> Iterator[tuple[int, int, str]]:
        """Each part of a CONCAT, its shift, and where its element ``k`` goes."""
        start = 0
        for part, shift in zip(self.code.statements[index].args, self.program.shifts[index], strict=True):
            statement = self.code.statements[part]
            yield part, shift, _linear(start, (len(statement.shape),), ("k",))
            start += statement.size

    def start(self, index: int) -> Array:
        """The raw start of a register or a delay line."""
        return self.memory[self.code.statements[index].name]

    def earlier_sum(self, index: int) -> Array:
        """What a running sum starts from: the sum of its line's initial values."""
        return np.array(sum(self.start(self.code.statements[index].args[0]).tolist()), object)

    def element(self, index: int, position: Position) -> Element:
        """Where to read a statement at a position of its loop. A scalar is the same at every position."""
        index = self._sources.get(index, index)
        statement, owner = self.code.statements[index], self._owners.get(index)
        if owner is None and statement.op is Prim.VIEW:
            return self.taken(index, position)
        return Element(index, flat_index(statement.shape, position) if owner in (None, index) else None)

    def taken(self, index: int, position: Position) -> Element:
        """The element of its operand that a VIEW statement has at a position."""
        statement = self.code.statements[index]
        if not self.code.statements[statement.args[0]].shape:
            return Element(statement.args[0], None)
        pattern = self.code.strides[index]
        if pattern is None:
            return Element(statement.args[0], flat_index(statement.shape, position), index)
        strides = (pattern.row_step, pattern.step)[2 - len(statement.shape) :]
        return Element(statement.args[0], _linear(pattern.start, strides, position))

    def comment(self, index: int) -> str | None:
        """What a point or a delay line is."""
        statement = self.code.statements[index]
        if statement.op is Prim.LINE:
            return comment_text(
                f"Delay line {statement.name}: the last {statement.size} values, newest first"
            )
        if not statement.name:
            return None
        if statement.op in (Prim.REGISTER, Prim.INPUT):
            kind = "Input" if statement.op is Prim.INPUT else "Register"
            return comment_text(f"{kind} {statement.name}: {self.format(index)}")
        cast = self.program.casts.get(index)
        modes = f"{cast.rounding}, {cast.overflow}" if cast else "exact"
        if cast and statement.args and not cast.can_overflow:
            modes = f"{cast.rounding}, cannot overflow"
        equation = " = ".join(filter(None, (statement.name, self._expressions.get(statement.name))))
        kind = "Parameter" if statement.op is Prim.PARAM else "Point"
        return comment_text(f"{kind} {equation}  [{self.format(index)}, {modes}]")

    def _find_owners(self) -> dict[int, int]:
        """For each statement that is computed, the signal in whose loop it is."""
        statements, outputs, owners = self.code.statements, set(self.code.outputs.values()), {}
        for index, statement in reversed(list(enumerate(statements))):
            users = [statements[user] for user in set(self.code.users[index])]
            is_table = any(user.op is Prim.LOOKUP and user.args[0] == index for user in users)
            if statement.name or index in outputs or is_table:
                owners[index] = index
            elif statement.op in ELEMENTWISE and len(users) == 1 and users[0].op in ELEMENTWISE:
                owners[index] = (
                    owners[self.code.users[index][0]] if users[0].shape == statement.shape else index
                )
            elif statement.op is not Prim.VIEW and self.constant(index) is None:
                owners[index] = index
        return dict(reversed(owners.items()))

    def _stems(self) -> dict[int, str]:
        """For each statement, the name of the first point, delay line or output that it feeds."""
        stems = {index: name for name, index in reversed(self.code.outputs.items())}
        for index, statement in reversed(list(enumerate(self.code.statements))):
            if statement.name or self.code.users[index]:
                stems[index] = statement.name or stems[self.code.users[index][0]]
        return stems

    def _name(self, index: int, stem: str) -> str:
        statement = self.code.statements[index]
        if statement.op is Prim.LINE:
            return self.namespace.fresh(statement.name)
        if statement.op is not Prim.REGISTER and statement.name in self.code.buffers:
            return self.namespace.fresh(f"{self.identifiers[statement.name]}_next")
        if statement.name:
            return self.identifiers[statement.name]
        return self.namespace.fresh(f"{stem}_{statement.op.name.lower().removeprefix('running_')}")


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
