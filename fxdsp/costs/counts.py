"""Count a graph's operations element by element, and find its longest paths.

Nothing here depends on word lengths, so a sweep of formats works it out once. An element that reaches
no output, and an operation on a constant zero (such as the padding of a vector), need no hardware.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Final, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Graph, Node, Op
from fxdsp.numeric.exact import Array, nearest_double, to_doubles


class Path(NamedTuple):
    """The operations in series between a register or input and a register or output."""

    multiplies: int = 0
    adds: int = 0
    divides: int = 0

    def __str__(self) -> str:
        words = zip(self, ("multiply", "add", "divide"), self._fields, strict=True)
        return " + ".join(f"{n} {one if n == 1 else many}" for n, one, many in words if n) or "no arithmetic"


class Operations(NamedTuple):
    """By node: how many of its operation the hardware does in one sample; for a memory, its words."""

    counts: list[int]
    busy: list[Array]  # which elements those are
    constants: dict[int, tuple[int, Array]]  # for a view of a constant or parameter: that node, and positions
    critical_path: Path
    divider_path: Path | None


# A path is one integer, so that numpy can compare paths: its delay in adds, above its three counts.
_FIELD: Final = 15
_ADD: Final = 1 << 3 * _FIELD | 1
_MULTIPLY: Final = 4 << 3 * _FIELD | 1 << _FIELD
_DIVIDE: Final = 4 << 3 * _FIELD | 1 << 2 * _FIELD
_DIVIDER_FIRST: Final = 1 << 3 * _FIELD + 12  # a delay that puts any path with a divide ahead

_KNOWN: "WeakKeyDictionary[Graph, dict[tuple[int, ...], Operations]]" = WeakKeyDictionary()


def operations(design: Design) -> Operations:
    graph = design.graph
    running = tuple(i for i, node in enumerate(graph.nodes) if node.op is Op.SUM and design.is_running_sum(i))
    known = _KNOWN.setdefault(graph, {})
    if running not in known:
        known[running] = _Counter(graph, running).result()
    return known[running]


def upstream(graph: Graph, ends: Iterable[int]) -> set[int]:
    """These nodes and all that they depend on, in this sample or an earlier one."""
    reached, waiting = set(), list(ends)
    while waiting:
        if (index := waiting.pop()) not in reached:
            reached.add(index)
            waiting += [*graph.nodes[index].args, graph.registers.get(index, index)]
    return reached


class _Counter:
    """Every array here is flat, with one entry for each element of a node."""

    def __init__(self, graph: Graph, running: tuple[int, ...]) -> None:
        self.graph, self.running = graph, running
        self.fixed: list[Array] = []  # the value of each element that is a constant; NaN for the others
        for node in graph.nodes:
            self.fixed.append(self._fixed(node))
        self.live = self._live()
        self.busy = [self._busy(index, node) for index, node in enumerate(graph.nodes)]

    def result(self) -> Operations:
        counts = [int(busy.sum()) for busy in self.busy]
        for index, node in enumerate(self.graph.nodes):
            if node.op is Op.SUM:
                terms = np.count_nonzero(self._rows(node, self.fixed[node.args[0]]), axis=1)
                counts[index] = (
                    2 if index in self.running else int((terms - 1).clip(0)[self.live[index]].sum())
                )
        self._share_lines(counts)
        divided = self._longest(_DIVIDE + _DIVIDER_FIRST)
        paths = self._longest(_DIVIDE), divided if divided.divides else None
        return Operations(counts, self.busy, self._constants(), *paths)

    def _fixed(self, node: Node) -> Array:
        args = [self.fixed[arg] for arg in node.args]
        if node.op is Op.CONST:
            return to_doubles(*node.data).ravel()
        if node.op is Op.PARAM and node.shape:  # a scalar parameter is a setting, which can be driven
            return np.array([nearest_double(value) for value in node.data.ravel().tolist()])
        if node.op in (Op.TAKE, Op.CONCAT):
            return _viewed(node, args)
        zero = np.zeros(node.size, bool)
        if node.op in (Op.MUL, Op.POINT):
            zero = zero | (args[0] == 0) | (args[-1] == 0)
        elif node.op in (Op.ADD, Op.SUB):
            zero = zero | (args[0] == 0) & (args[1] == 0)
        return np.where(zero, 0.0, math.nan)

    def _live(self) -> list[Array]:
        graph = self.graph
        reached = upstream(graph, graph.outputs.values())
        ends = {*graph.outputs.values(), *(new for old, new in graph.registers.items() if old in reached)}
        live = [np.full(node.size, index in ends) for index, node in enumerate(graph.nodes)]
        for index, node in reversed(list(enumerate(graph.nodes))):
            for arg, needed in zip(node.args, self._needed(node, live[index]), strict=True):
                live[arg] |= needed if needed.size == live[arg].size else needed.any()
        return live

    def _needed(self, node: Node, live: Array) -> Iterator[Array]:
        """For each operand, the elements that the live ones of this node read."""
        sizes = [self.graph.nodes[arg].size for arg in node.args]
        if node.op is Op.TAKE:
            yield np.bincount(node.data.ravel()[live], minlength=sizes[0]) > 0
        elif node.op is Op.CONCAT:
            yield from np.split(live, np.cumsum(sizes)[:-1])
        elif node.op is Op.SUM:
            yield np.repeat(live, sizes[0] // node.size)
        elif node.op is Op.LOOKUP:
            yield from (np.asarray(live.any()), live)
        else:
            yield from [live] * len(sizes)

    def _busy(self, index: int, node: Node) -> Array:
        live, args = self._distinct(node, self.live[index]), [self.fixed[arg] for arg in node.args]
        if node.op is Op.WINDOW:
            return np.logical_or.accumulate(live[::-1])[::-1] & (np.arange(node.size) > 0)
        if node.op is Op.STATE:
            return self.live[self.graph.registers[index]]
        if node.op in (Op.ADD, Op.SUB):  # a change of sign joins the adder that follows
            return live & (args[0] != 0) & (args[1] != 0)
        if node.op is Op.MUL:
            operands = (self.graph.nodes[arg] for arg in node.args)
            scalars = [
                value for value, n in zip(args, operands, strict=True) if n.op is Op.CONST and not n.shape
            ]
            if any(_is_power_of_two(value) for value in scalars):  # this is how `x >> 3` is traced
                return np.zeros(node.size, bool)
        return live & (self.fixed[index] != 0)

    def _distinct(self, node: Node, live: Array) -> Array:
        """Elements with the same operands, such as the halves of a mirrored matrix, are built once."""
        views = [operand for arg in node.args if (operand := self.graph.nodes[arg]).shape]
        if not views or not all(view.op is Op.TAKE and view.shape == node.shape for view in views):
            return live
        operands = np.array([view.data.ravel()[live] for view in views])
        distinct = np.zeros_like(live)
        distinct[np.flatnonzero(live)[np.unique(operands, axis=1, return_index=True)[1]]] = True
        return distinct

    def _share_lines(self, counts: list[int]) -> None:
        """Delay lines of one value are one chain of registers, as long as the longest of them."""
        built: dict[tuple[int, ...], int] = {}
        for index, node in enumerate(self.graph.nodes):
            if node.op is Op.WINDOW:
                counts[index] = max(counts[index] - built.get(node.args, 0), 0)
                built[node.args] = built.get(node.args, 0) + counts[index]

    def _constants(self) -> dict[int, tuple[int, Array]]:
        found: dict[int, tuple[int, Array]] = {}
        for index, node in enumerate(self.graph.nodes):
            if node.op in (Op.CONST, Op.PARAM):
                found[index] = index, np.arange(node.size)
            elif node.op is Op.TAKE and node.args[0] in found:
                source, positions = found[node.args[0]]
                found[index] = source, positions[node.data.ravel()]
        return found

    def _longest(self, divide: int) -> Path:
        paths: list[Array] = []
        for index, node in enumerate(self.graph.nodes):
            paths.append(self._path(index, node, [paths[arg] for arg in node.args], divide))
        longest = max(
            int(path.max(where=live, initial=0)) for path, live in zip(paths, self.live, strict=True)
        )
        adds, multiplies, divides = (longest >> field * _FIELD & (1 << _FIELD) - 1 for field in range(3))
        return Path(multiplies, adds, divides)

    def _path(self, index: int, node: Node, args: list[Array], divide: int) -> Array:
        path = np.zeros(node.size, np.int64)
        if node.op in (Op.TAKE, Op.CONCAT):
            return _viewed(node, args)
        if node.op is Op.WINDOW:
            path[0] = args[0][0]
            return path
        if node.op is Op.SUM:
            if index in self.running:
                return args[0][:1] + _ADD
            rows = self._rows(node, args[0])
            return rows.max(axis=1) + (rows.shape[1] - 1).bit_length() * _ADD  # a tree of adders
        for arg in [args[0].max(), args[1]] if node.op is Op.LOOKUP else args:
            path = np.maximum(path, arg)
        busy = self.busy[index]
        if node.op is Op.MUL:
            a, b = (_is_power_of_two(self.fixed[arg]) for arg in node.args)
            busy = busy & ~a & ~b
        delays = {Op.ADD: _ADD, Op.SUB: _ADD, Op.MUL: _MULTIPLY, Op.QUOTIENT: divide}
        return path + busy * delays.get(node.op, 0)

    @staticmethod
    def _rows(node: Node, terms: Array) -> Array:
        return terms.reshape(node.size, -1)


def _viewed(node: Node, args: list[Array]) -> Array:
    return args[0][node.data.ravel()] if node.op is Op.TAKE else np.concatenate(args)


def _is_power_of_two(values: Array) -> Array:
    return abs(np.frexp(values)[0]) == 0.5
