"""Count a program's operations element by element, and find its longest paths.

Nothing here depends on word lengths, so a sweep of formats works it out once. An element that reaches
no output, and an operation on a constant zero (such as the padding of a vector), need no hardware.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Final, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fxdsp.numeric.exact import Array, nearest_double, to_doubles
from fxdsp.program.code import Code, Prim, Statement


class Path(NamedTuple):
    """The operations in series between a register or input and a register or output."""

    multiplies: int = 0
    adds: int = 0
    divides: int = 0

    def __str__(self) -> str:
        words = zip(self, ("multiply", "add", "divide"), self._fields, strict=True)
        return " + ".join(f"{n} {one if n == 1 else many}" for n, one, many in words if n) or "no arithmetic"


class OperationCounts(NamedTuple):
    """By statement: how many of its operation the hardware does in one sample; for a memory, its words."""

    counts: list[int]
    busy: list[Array]  # which elements those are
    constants: dict[int, tuple[int, Array]]  # for a view of a constant or parameter: that, and positions
    critical_path: Path
    divider_path: Path | None


# A path is one integer, so that numpy can compare paths: its delay in adds, above its three counts.
_FIELD: Final = 15
_ADD: Final = 1 << 3 * _FIELD | 1
_MULTIPLY: Final = 4 << 3 * _FIELD | 1 << _FIELD
_DIVIDE: Final = 4 << 3 * _FIELD | 1 << 2 * _FIELD
_DIVIDER_FIRST: Final = 1 << 3 * _FIELD + 12  # a delay that puts any path with a divide ahead

_KNOWN: WeakKeyDictionary[Code, OperationCounts] = WeakKeyDictionary()


def operations(code: Code) -> OperationCounts:
    if code not in _KNOWN:
        _KNOWN[code] = _Counter(code).result()
    return _KNOWN[code]


def upstream(values: Sequence[Any], registers: Mapping[int, int], ends: Iterable[int]) -> set[int]:
    """These statements, or nodes of a graph, and all that they depend on, now or in an earlier sample."""
    reached, waiting = set(), list(ends)
    while waiting:
        if (index := waiting.pop()) not in reached:
            reached.add(index)
            waiting += [*values[index].args, registers.get(index, index)]
    return reached


class _Counter:
    """Every array here is flat, with one entry for each element of a statement."""

    def __init__(self, code: Code) -> None:
        self.code = code
        self.fixed: list[Array] = []  # the value of each element that is a constant; NaN for the others
        for statement in code.statements:
            self.fixed.append(self._fixed(statement))
        self.live = self._live()
        self.busy = [self._busy(index, statement) for index, statement in enumerate(code.statements)]

    def result(self) -> OperationCounts:
        counts = [int(busy.sum()) for busy in self.busy]
        for index, statement in enumerate(self.code.statements):
            if statement.op is Prim.SUM:
                terms = np.count_nonzero(self._rows(statement, self.fixed[statement.args[0]]), axis=1)
                counts[index] = int((terms - 1).clip(0)[self.live[index]].sum())
            elif statement.op is Prim.RUNNING_SUM:
                counts[index] = 2
        self._share_lines(counts)
        divided = self._longest(_DIVIDE + _DIVIDER_FIRST)
        paths = self._longest(_DIVIDE), divided if divided.divides else None
        return OperationCounts(counts, self.busy, self._constants(), *paths)

    def _fixed(self, statement: Statement) -> Array:
        args = [self.fixed[arg] for arg in statement.args]
        if statement.op is Prim.CONST:
            return to_doubles(*statement.data).ravel()
        if statement.op is Prim.PARAM and statement.shape:  # a scalar one is a setting, which can be driven
            return np.array([nearest_double(value) for value in statement.data.ravel().tolist()])
        if statement.op in (Prim.VIEW, Prim.CONCAT):
            return _viewed(statement, args)
        zero = np.zeros(statement.size, bool)
        if statement.op in (Prim.MUL, Prim.ROUND):
            zero = zero | (args[0] == 0) | (args[-1] == 0)
        elif statement.op in (Prim.ADD, Prim.SUB):
            zero = zero | (args[0] == 0) & (args[1] == 0)
        return np.where(zero, 0.0, math.nan)

    def _live(self) -> list[Array]:
        code = self.code
        reached = upstream(code.statements, code.registers, code.outputs.values())
        ends = {*code.outputs.values(), *(new for old, new in code.registers.items() if old in reached)}
        live = [np.full(statement.size, index in ends) for index, statement in enumerate(code.statements)]
        for index, statement in reversed(list(enumerate(code.statements))):
            for arg, needed in zip(statement.args, self._needed(statement, live[index]), strict=True):
                live[arg] |= needed if needed.size == live[arg].size else needed.any()
        return live

    def _needed(self, statement: Statement, live: Array) -> Iterator[Array]:
        """For each operand, the elements that the live ones of this statement read."""
        sizes = [self.code.statements[arg].size for arg in statement.args]
        if statement.op is Prim.VIEW:
            yield np.bincount(statement.data.ravel()[live], minlength=sizes[0]) > 0
        elif statement.op is Prim.CONCAT:
            yield from np.split(live, np.cumsum(sizes)[:-1])
        elif statement.op in (Prim.SUM, Prim.RUNNING_SUM):
            yield np.repeat(live, sizes[0] // statement.size)
        elif statement.op is Prim.LOOKUP:
            yield from (np.asarray(live.any()), live)
        else:
            yield from [live] * len(sizes)

    def _busy(self, index: int, statement: Statement) -> Array:
        live, args = self._distinct(statement, self.live[index]), [self.fixed[arg] for arg in statement.args]
        if statement.op is Prim.LINE:
            return np.logical_or.accumulate(live[::-1])[::-1] & (np.arange(statement.size) > 0)
        if statement.op is Prim.REGISTER:
            return self.live[self.code.registers[index]]
        if statement.op in (Prim.ADD, Prim.SUB):  # a change of sign joins the adder that follows
            return live & (args[0] != 0) & (args[1] != 0)
        if statement.op is Prim.MUL:
            operands = (self.code.statements[arg] for arg in statement.args)
            scalars = [
                value for value, n in zip(args, operands, strict=True) if n.op is Prim.CONST and not n.shape
            ]
            if any(_is_power_of_two(value) for value in scalars):  # this is how `x >> 3` is traced
                return np.zeros(statement.size, bool)
        return live & (self.fixed[index] != 0)

    def _distinct(self, statement: Statement, live: Array) -> Array:
        """Elements with the same operands, such as the halves of a mirrored matrix, are built once."""
        views = [operand for arg in statement.args if (operand := self.code.statements[arg]).shape]
        if not views or not all(view.op is Prim.VIEW and view.shape == statement.shape for view in views):
            return live
        operands = np.array([view.data.ravel()[live] for view in views])
        distinct = np.zeros_like(live)
        distinct[np.flatnonzero(live)[np.unique(operands, axis=1, return_index=True)[1]]] = True
        return distinct

    def _share_lines(self, counts: list[int]) -> None:
        """Delay lines of one value are one chain of registers, as long as the longest of them."""
        built: dict[tuple[int, ...], int] = {}
        for index, statement in enumerate(self.code.statements):
            if statement.op is Prim.LINE:
                counts[index] = max(counts[index] - built.get(statement.args, 0), 0)
                built[statement.args] = built.get(statement.args, 0) + counts[index]

    def _constants(self) -> dict[int, tuple[int, Array]]:
        found: dict[int, tuple[int, Array]] = {}
        for index, statement in enumerate(self.code.statements):
            if statement.op in (Prim.CONST, Prim.PARAM):
                found[index] = index, np.arange(statement.size)
            elif statement.op is Prim.VIEW and statement.args[0] in found:
                source, positions = found[statement.args[0]]
                found[index] = source, positions[statement.data.ravel()]
        return found

    def _longest(self, divide: int) -> Path:
        paths: list[Array] = []
        for index, statement in enumerate(self.code.statements):
            paths.append(self._path(index, statement, [paths[arg] for arg in statement.args], divide))
        longest = max(
            int(path.max(where=live, initial=0)) for path, live in zip(paths, self.live, strict=True)
        )
        adds, multiplies, divides = (longest >> field * _FIELD & (1 << _FIELD) - 1 for field in range(3))
        return Path(multiplies, adds, divides)

    def _path(self, index: int, statement: Statement, args: list[Array], divide: int) -> Array:
        path = np.zeros(statement.size, np.int64)
        if statement.op in (Prim.VIEW, Prim.CONCAT):
            return _viewed(statement, args)
        if statement.op is Prim.LINE:
            path[0] = args[0][0]
            return path
        if statement.op is Prim.RUNNING_SUM:
            return args[0][:1] + _ADD
        if statement.op is Prim.SUM:
            rows = self._rows(statement, args[0])
            return rows.max(axis=1) + (rows.shape[1] - 1).bit_length() * _ADD  # a tree of adders
        for arg in [args[0].max(), args[1]] if statement.op is Prim.LOOKUP else args:
            path = np.maximum(path, arg)
        busy = self.busy[index]
        if statement.op is Prim.MUL:
            a, b = (_is_power_of_two(self.fixed[arg]) for arg in statement.args)
            busy = busy & ~a & ~b
        delays = {Prim.ADD: _ADD, Prim.SUB: _ADD, Prim.MUL: _MULTIPLY, Prim.DIVIDE: divide}
        return path + busy * delays.get(statement.op, 0)

    @staticmethod
    def _rows(statement: Statement, terms: Array) -> Array:
        return terms.reshape(statement.size, -1)


def _viewed(statement: Statement, args: list[Array]) -> Array:
    return args[0][statement.data.ravel()] if statement.op is Prim.VIEW else np.concatenate(args)


def _is_power_of_two(values: Array) -> Array:
    return abs(np.frexp(values)[0]) == 0.5
