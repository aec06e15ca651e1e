"""A program as named signals and loops, which Verilog and C then only spell.

A loop computes one signal, and with it the unnamed values that only that signal needs. Slices and
broadcasts are no signals, but index arithmetic where they are read. The signals of a scan share an outer
loop, whose variable is ``row``.
"""

from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from typing import Final, NamedTuple

import numpy as np

from fxdsp.backends.source.names import comment_text, identifiers
from fxdsp.errors import PolicyError
from fxdsp.numeric.exact import Array
from fxdsp.program.code import ELEMENTWISE, Loop, Prim
from fxdsp.program.program import Program
from fxdsp.program.verifier import verify

AXES: Final = ((), ("k",), ("row", "column"))  # the loop variables, by the number of axes

Position = tuple[str, ...]  # an index expression for each axis


class Element(NamedTuple):
    """Where one element of a value is stored."""

    statement: int
    subscript: str | None  # into the flattened signal; None for a scalar, and for a value local to the loop
    order: int | None = None  # a VIEW statement, if `subscript` is into that statement's table of indices


class Part(NamedTuple):
    """An operand of a CONCAT."""

    statement: int
    shift: int
    loops: tuple[int, ...]
    position: Position
    place: str  # the subscript that its element at `position` goes to


def require_fixed_point(program: Program) -> None:
    if floats := [name for name, index in program.code.points.items() if program.spans[index] is None]:
        listing = ", ".join(floats[:8]) + (", ..." if len(floats) > 8 else "")
        kind = "floating point" if program.float_casts else "float64"
        raise PolicyError(
            f"Hardware needs a fixed-point format at every point, but this policy has {kind} at {listing}."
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
    scans
        By each statement that lies in one.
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
        self.scans = {member: loop for loop in self.code.loops for member in loop.members}
        self._point_names = {index: name for name, index in self.code.points.items()}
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

    def blocks(self) -> Iterator[tuple[Loop | None, list[int]]]:
        """The signals in order: those of a scan together, and each other one alone."""
        for key, signals in groupby(self.signals, lambda index: self.scans.get(index, index)):
            yield key if isinstance(key, Loop) else None, list(signals)

    def extent(self, index: int, shape: tuple[int, ...] | None = None) -> tuple[tuple[int, ...], Position]:
        """The loops that a statement opens to go over its shape, or another, and the position inside them."""
        shape = self.code.statements[index].shape if shape is None else shape
        if index in self.scans:
            return shape[1:], ("row", *AXES[len(shape) - 1])
        return shape, AXES[len(shape)]

    def parts(self, index: int) -> Iterator[Part]:
        statement, start = self.code.statements[index], 0
        for part, shift in zip(statement.args, self.program.shifts[index], strict=True):
            shape = self.code.statements[part].shape
            loops, position = self.extent(index, shape)
            yield Part(part, shift, loops, position, _linear(start, (*statement.shape[1:], 1), position))
            start += shape[-1] if shape else 1

    def carried(self, index: int) -> Element:
        """What a CARRY takes in any turn but the first."""
        statement, (_, (_, *within)) = self.code.statements[index], self.extent(index)
        return Element(
            statement.data, flat_index(statement.shape, ("(row - 1)" if within else "row - 1", *within))
        )

    def push(self, line: int) -> int:
        """The words that enter a delay line in a step."""
        return self.code.statements[self.code.statements[line].args[0]].size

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
            name = self._point_names.get(index)
            return None if name is None else comment_text(f"Register {name} after this sample")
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
        code, statements, owners = self.code, self.code.statements, {}
        kept = {*code.named.values(), *code.guards, *code.at_rest}
        kept |= {statement.data for statement in statements if statement.op is Prim.CARRY}
        # A view reads stored words only. And a write comes last, when a view may show another word.
        stored = [statement.args[0] for statement in statements if statement.op is Prim.VIEW]
        stored += [statements[put].args[1] for put in code.writes.values()]
        kept |= {index for index in stored if statements[index].op is Prim.VIEW}
        for index, statement in reversed(list(enumerate(statements))):
            users = [statements[user] for user in set(self.code.users[index])]
            is_table = any(user.op is Prim.LOOKUP and user.args[0] == index for user in users)
            if statement.name or index in kept or is_table:
                owners[index] = index
            elif statement.op in ELEMENTWISE and len(users) == 1 and users[0].op in ELEMENTWISE:
                user = code.users[index][0]
                owners[index] = owners[user] if self._region(user) == self._region(index) else index
            elif statement.op is not Prim.VIEW and self.constant(index) is None:
                owners[index] = index
        return dict(reversed(owners.items()))

    def _region(self, index: int) -> tuple[object, ...]:
        """Equal for statements that can share a loop."""
        return self.code.statements[index].shape, self.code.guards[index], self.scans.get(index)

    def _stems(self) -> dict[int, str]:
        """For each statement, the name of the first point, delay line or output that it feeds."""
        stems = {index: name for name, index in reversed(self.code.outputs.items())} | self._point_names
        for index, statement in reversed(list(enumerate(self.code.statements))):
            if statement.name:
                stems[index] = statement.name
            elif index not in self._point_names:
                later = (stems[user] for user in self.code.users[index] if user > index)
                stems[index] = next(later, stems.get(index, "carry"))
        return stems

    def _name(self, index: int, stem: str) -> str:
        statement = self.code.statements[index]
        if statement.op is Prim.LINE:
            return self.namespace.fresh(statement.name)
        name = statement.name or self._point_names.get(index)
        if statement.op is not Prim.REGISTER and name in self.code.buffers:
            ending = "next" if index in self._point_names else "written"
            return self.namespace.fresh(f"{self.identifiers[name]}_{ending}")
        if name and (index in self._point_names or statement.op is Prim.REGISTER):
            return self.identifiers[name]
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
