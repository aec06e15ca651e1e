"""Count a program's operations element by element, and find its longest paths.

Nothing here depends on word lengths, so a sweep of formats works it out once. An element that reaches
no output, and an operation on a constant zero (such as the padding of a vector), need no hardware.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from fractions import Fraction
from functools import reduce
from typing import Final, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fxdsp.folding.step import live_statements
from fxdsp.numeric.exact import Array, nearest_double, to_doubles
from fxdsp.program.code import REDUCTIONS, Code, Loop, Prim, Statement


class Path(NamedTuple):
    """The operations in series between a register or input and a register or output."""

    multiplies: int = 0
    adds: int = 0
    divides: int = 0

    def __str__(self) -> str:
        words = zip(self, ("multiply", "add", "divide"), self._fields, strict=True)
        return " + ".join(f"{n} {one if n == 1 else many}" for n, one, many in words if n) or "no arithmetic"


class OperationCounts(NamedTuple):
    """By statement: how many of its operation the hardware does in one step; for a memory, its words."""

    counts: list[int]
    duties: list[Fraction]  # how often it does them for each input sample
    busy: list[Array]  # which elements those are
    constants: dict[int, tuple[int, Array]]  # for a view of a constant or parameter: that, and positions
    critical_path: Path
    divider_path: Path | None

    def per_sample(self, counts: Mapping[int, int]) -> int | float:
        """The total for each input sample of these counts, which are by statement and for a step."""
        total = sum(count * self.duties[index] for index, count in counts.items() if count)
        return int(total) if total == int(total) else float(total)

    def total(self, code: Code, primitives: Collection[Prim]) -> int | float:
        """The operations of these kinds for each input sample."""
        return self.per_sample(
            {i: n for i, n in enumerate(self.counts) if code.statements[i].op in primitives}
        )


ADDS: Final = frozenset((Prim.ADD, Prim.SUB, Prim.SUM, Prim.RUNNING_SUM))
DIVIDES: Final = frozenset((Prim.DIVIDE, Prim.ROOT))

_SLOW: Final = 4  # the delay of a multiply or a divide, in adds
_FIELD: Final = 21


class _Ranking(NamedTuple):
    """A path as one integer, so that numpy can compare paths: the lowest bit of each of its fields."""

    delay: int
    divides: int
    multiplies: int = 0

    def of(self, op: Prim) -> int:
        if op is Prim.MUL or op in DIVIDES:
            return (_SLOW << self.delay) + (1 << (self.multiplies if op is Prim.MUL else self.divides))
        return (op in ADDS) << self.delay

    def path(self, ranked: int) -> Path:
        delay, divides, multiplies = (ranked >> low & (1 << _FIELD) - 1 for low in self)
        return Path(multiplies, delay - _SLOW * (multiplies + divides), divides)


_BY_DELAY: Final = _Ranking(delay=2 * _FIELD, divides=_FIELD)
_BY_DIVIDES: Final = _Ranking(delay=_FIELD, divides=2 * _FIELD)

_KNOWN: WeakKeyDictionary[Code, OperationCounts] = WeakKeyDictionary()


def operations(code: Code) -> OperationCounts:
    if code not in _KNOWN:
        _KNOWN[code] = _Counter(code).result()
    return _KNOWN[code]


class _Counter:
    """Every array here is flat, with one entry for each element of a statement."""

    def __init__(self, code: Code) -> None:
        self.code = code
        self.fixed: list[Array] = []  # the value of each element that is a constant; NaN for the others
        for statement in code.statements:
            self.fixed.append(self._fixed(statement))
        self.live, self.constants = self._live(), self._constants()
        self.busy = [self._busy(index, statement) for index, statement in enumerate(code.statements)]

    def result(self) -> OperationCounts:
        counts = [int(busy.sum()) for busy in self.busy]
        for index, statement in enumerate(self.code.statements):
            if statement.op is Prim.SUM:
                terms = np.count_nonzero(_rows(statement, self.fixed[statement.args[0]]), axis=1)
                counts[index] = int((terms - 1).clip(0)[self.live[index]].sum())
            elif statement.op is Prim.RUNNING_SUM:
                counts[index] = 2
            elif statement.op in REDUCTIONS:
                counts[index] *= self.code.statements[statement.args[0]].shape[-1] - 1
            elif statement.op is Prim.PUT:
                counts[index] = min(counts[index], statement.size // statement.shape[0])
        self._share_lines(counts)
        divided = self._longest(_BY_DIVIDES)
        paths = self._longest(_BY_DELAY), divided if divided.divides else None
        duties = {guard: self._rate(guard) / self.code.frame for guard in set(self.code.guards)}
        return OperationCounts(
            counts, [*map(duties.__getitem__, self.code.guards)], self.busy, self.constants, *paths
        )

    def _rate(self, guard: int | None) -> Fraction:
        """A block whose rate depends on the signals may work whenever the one around it does."""
        if guard is None:
            return Fraction(1)
        return self.code.rates[guard] if guard in self.code.rates else self._rate(self.code.guards[guard])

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
        reached = live_statements(code)
        ends = {*code.outputs.values(), *(new for old, new in code.registers.items() if old in reached)}
        ends |= {code.statements[index].data for index in reached if code.statements[index].op is Prim.CARRY}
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
            rows = live.reshape(-1, statement.shape[-1])
            yield from (part.ravel() for part in np.split(rows, np.cumsum(sizes)[:-1] // len(rows), axis=1))
        elif statement.op in REDUCTIONS or statement.op is Prim.RUNNING_SUM:
            yield np.repeat(live, sizes[0] // statement.size)
        elif statement.op is Prim.LOOKUP:
            yield from (np.asarray(live.any()), live)
        else:
            yield from [live] * len(sizes)

    def _busy(self, index: int, statement: Statement) -> Array:
        live, args = self._distinct(statement, self.live[index]), [self.fixed[arg] for arg in statement.args]
        if statement.op is Prim.LINE:
            return np.logical_or.accumulate(live[::-1])[::-1] & (np.arange(statement.size) >= args[0].size)
        if statement.op is Prim.REGISTER:
            return self.live[self.code.registers[index]]
        if statement.op in (Prim.ADD, Prim.SUB):  # a change of sign joins the adder that follows
            return live & (args[0] != 0) & (args[1] != 0)
        if statement.op is Prim.MUL:
            for arg, values in zip(statement.args, args, strict=True):
                if not self.code.statements[arg].shape and self.code.statements[arg].op is Prim.CONST:
                    live = live & ~_is_power_of_two(values)  # this is how `x >> 3` is traced
                elif arg in self.constants and self.code.statements[self.constants[arg][0]].op is Prim.CONST:
                    live = live & (abs(values) != 1)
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

    def _longest(self, ranking: _Ranking) -> Path:
        statements, scans = self.code.statements, {loop.members.start: loop for loop in self.code.loops}
        delays = [self._on_path(index) * ranking.of(each.op) for index, each in enumerate(statements)]
        paths: list[Array] = []
        while (index := len(paths)) < len(statements):
            if index in scans:
                self._follow_turns(scans[index], paths, delays)
            else:
                paths.append(
                    _path(statements[index], [paths[arg] for arg in statements[index].args], delays[index])
                )
        ends = zip(paths, self.live, strict=True)
        return ranking.path(max(int(path.max(where=live, initial=0)) for path, live in ends))

    def _on_path(self, index: int) -> Array:
        """How many of its operation lie in series in each element."""
        statement, busy = self.code.statements[index], self.busy[index]
        if statement.op is Prim.SUM:  # a tree of adders
            return np.full(
                statement.size, (self.code.statements[statement.args[0]].shape[-1] - 1).bit_length()
            )
        if statement.op is Prim.MUL:
            a, b = (_is_power_of_two(self.fixed[arg]) for arg in statement.args)
            return busy & ~a & ~b
        return busy

    def _follow_turns(self, scan: Loop, paths: list[Array], delays: list[Array]) -> None:
        """Add the paths of a scan's members, whose turns lie in series."""
        paths += [np.zeros(self.code.statements[index].size, np.int64) for index in scan.members]
        for turn in range(scan.turns):

            def row(values: Array, turn: int = turn) -> Array:
                return values if values.size == 1 else values.reshape(scan.turns, -1)[turn]

            for index in scan.members:
                op, args, shape, _, data = self.code.statements[index]
                if op is Prim.CARRY:
                    path = row(paths[data], turn - 1) if turn else paths[args[0]]
                elif op is Prim.VIEW:
                    path = paths[args[0]][data[turn]]
                else:
                    is_table = op is Prim.LOOKUP
                    operands = [
                        *(paths[arg] for arg in args[:is_table]),
                        *(row(paths[arg]) for arg in args[is_table:]),
                    ]
                    path = _path(Statement(op, args, shape[1:]), operands, row(delays[index]))
                row(paths[index])[:] = path


def _path(statement: Statement, args: list[Array], delay: Array) -> Array:
    """The longest path into each element, given those into its operands."""
    op, path = statement.op, np.zeros(statement.size, np.int64)
    if op in (Prim.VIEW, Prim.CONCAT):
        return _viewed(statement, args)
    if op is Prim.LINE:
        path[: args[0].size] = args[0]
        return path
    if op is Prim.RUNNING_SUM:
        return args[0][:1] + delay
    if op in REDUCTIONS:
        return _rows(statement, args[0]).max(axis=1) + delay
    if op is Prim.LOOKUP:
        args = [args[0].max(), args[1]]
    elif op is Prim.PUT:
        args = [*args[:2], np.resize(args[2], statement.size)]
    return reduce(np.maximum, args, path) + delay


def _rows(statement: Statement, terms: Array) -> Array:
    return terms.reshape(statement.size, -1)


def _viewed(statement: Statement, args: list[Array]) -> Array:
    if statement.op is Prim.VIEW:
        return args[0][statement.data.ravel()]
    rows = statement.size // statement.shape[-1]
    return np.hstack([arg.reshape(rows, -1) for arg in args]).ravel()


def _is_power_of_two(values: Array) -> Array:
    return abs(np.frexp(values)[0]) == 0.5
