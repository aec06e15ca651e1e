"""Trace the body of a scan once, for one turn, and then lift it to all turns.

A value that changes from turn to turn gets a row a turn: a scalar becomes a vector, and anything else
a matrix with its elements in each row. So only the nodes on a cycle need a loop (see `Graph.loops`).
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from fxdsp.errors import TraceError
from fxdsp.graph.builder import Builder
from fxdsp.graph.nodes import Node, Op
from fxdsp.graph.values import ComplexNotSupportedError, Value, lift, nodes_of, paired
from fxdsp.numeric.exact import Array


def scan(build: Builder, body: Callable[..., Any], start: Any, vectors: Sequence[Any]) -> tuple[Any, Any]:
    values = [lift(build, vector) for vector in vectors]
    lengths = {value.shape[:1] for value in values}
    if len(lengths) != 1 or () in lengths:
        raise TraceError(
            "q.scan takes a body, a start, and vectors or matrices of one length, not the shapes "
            f"{[value.shape for value in values]}; for n turns and no elements, give np.arange(n)."
        )
    starts = [lift(build, part) for part in _parts(start)]
    turn = Scan(build, len(values[0]))
    carries = [turn.carry(part) for part in starts]
    returned = body(_like(start, carries), *map(turn.element, values))
    if not isinstance(returned, tuple) or len(returned) != 2:
        raise TraceError("The body of a scan must return (carry, output); the output may be None.")
    following, output = returned
    if len(_parts(following)) != len(starts) or isinstance(following, tuple) != isinstance(start, tuple):
        raise TraceError(
            f"A scan's carry starts as {_described(start)}, but its body returns {_described(following)}; "
            "a tuple is several carries, and a list or an array is one."
        )
    nexts, outputs = ([lift(build, part) for part in _parts(each)] for each in (following, output))
    for value in outputs:
        if len(value.shape) > 1:
            raise TraceError("A scan's output has a row a turn; flatten a matrix with .reshape(-1).")
    lasts, stacked = turn.close(list(zip(carries, nexts, strict=True)), outputs)
    return _like(start, lasts), _like(output, stacked)


def _parts(given: Any) -> tuple[Any, ...]:
    return given if isinstance(given, tuple) else () if given is None else (given,)


def _like(given: Any, parts: list[Value]) -> Any:
    return tuple(parts) if isinstance(given, tuple) else None if given is None else parts[0]


def _described(given: Any) -> str:
    return (
        f"a tuple of {len(given)}" if isinstance(given, tuple) else "None" if given is None else "one value"
    )


class Scan:
    """Open from its making until `close`. Meanwhile, nodes that depend on no turn are ordinary ones."""

    def __init__(self, build: Builder, turns: int) -> None:
        if build.scan:
            raise TraceError("A scan cannot be in a scan; write the inner one as a Python loop.")
        self._build, self.turns, build.scan = build, turns, self
        self._starts: dict[int, int] = {}  # by each carry's stand-in
        self._lifted: dict[int, int] = {}
        self._on_cycle: set[int] = set()

    def element(self, value: Value) -> Value:
        """One element or row a turn."""
        return Value(self._build, *(self._row_of(part, value.shape[1:]) for part in nodes_of(value)))

    def each_turn(self, value: Value) -> Value:
        """The same value, with a row a turn even if all are equal."""
        build, shape = self._build, value.shape
        parts = (
            p if p in build.turning else self._row_of(self._spread(p, shape), shape) for p in nodes_of(value)
        )
        return Value(build, *parts)

    def carry(self, start: Value) -> Value:
        """What the turn before gave; `close` is told which value that is."""
        if not self._build.turning.isdisjoint(nodes_of(start)):
            raise TraceError("The start of a carry must come from outside the scan.")
        starts = {self._stand_in(start.shape): part for part in nodes_of(start)}
        self._starts |= starts
        return Value(self._build, *starts)

    def close(
        self, carried: Sequence[tuple[Value, Value]], outputs: Sequence[Value]
    ) -> tuple[list[Value], list[Value]]:
        """Given each carry with its next value: their last values, and the outputs with a row a turn."""
        build, nexts = self._build, dict[int, int]()
        for pair in carried:
            _check_carried(*pair)
            nexts.update(paired(*pair))
        body, build.turning, build.scan = sorted(build.turning), set(), None
        self._find_cycles(body, nexts)

        first = len(build.nodes)
        for carry in nexts:
            start = build.reshape(self._starts[carry], self._full(build.shape(carry))[1:])
            node = Node(Op.CARRY, (start,), self._full(build.shape(carry)))
            self._lifted[carry] = build.add(node, key=len(build.nodes))
        for index in body:
            if index not in self._lifted:
                self._lifted[index] = self._lift(index, build.nodes[index])
        rows = {self._lifted[carry]: self._spread(nexts[carry], build.shape(carry)) for carry in nexts}
        self._tie(first, rows)

        for names in (build.point_nodes, build.watches):
            names |= {name: self._lifted[index] for name, index in names.items() if index in self._lifted}
        lasts = [
            self._whole(rows[self._lifted[part]] for part in nodes_of(c))[-1].reshape(c.shape)
            for c, _ in carried
        ]
        stacked = [self._whole(self._spread(part, out.shape) for part in nodes_of(out)) for out in outputs]
        build.expired.update(body)
        return lasts, stacked

    def _whole(self, parts: Iterable[int]) -> Value:
        return Value(self._build, *parts)

    def _stand_in(self, shape: tuple[int, ...]) -> int:
        build = self._build
        build.turning.add(index := build.add(Node(Op.CARRY, (), shape), key=len(build.nodes)))
        return index

    def _row_of(self, rows: int, shape: tuple[int, ...]) -> int:
        self._lifted[index := self._stand_in(shape)] = rows
        if self._build.is_flag(rows):
            self._build.flags.add(index)
        return index

    def _find_cycles(self, body: list[int], nexts: dict[int, int]) -> None:
        nodes, feeding = self._build.nodes, set(nexts.values())
        for index in reversed(body):
            if index in feeding:
                feeding.update(nodes[index].args)
        self._on_cycle = set(nexts)
        for index in body:
            if index in feeding and not self._on_cycle.isdisjoint(nodes[index].args):
                self._on_cycle.add(index)

    def _tie(self, first: int, rows: dict[int, int]) -> None:
        """Give each CARRY its next value, as a later node of its loop: through a copy, if it is none."""
        build, following = self._build, set(rows)
        for index in range(first, len(build.nodes)):
            if not following.isdisjoint(build.nodes[index].args):
                following.add(index)
        for carry, index in rows.items():
            if index in rows or index not in following:
                copy = Node(Op.TAKE, (index,), build.shape(index), data=build.positions(index))
                index = build.add(copy, key=len(build.nodes))
            build.nodes[carry] = build.nodes[carry]._replace(data=index)

    def _full(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (self.turns, math.prod(shape)) if shape else (self.turns,)

    def _view(self, index: int, positions: Array) -> int:
        """These elements of a node, in each turn."""
        stride = self._build.nodes[index].size if index in self._lifted else 0
        rows = stride * np.arange(self.turns)[:, None] + positions.ravel()
        return self._build.take(self._lifted.get(index, index), rows.reshape(self._full(positions.shape)))

    def _spread(self, index: int, shape: tuple[int, ...]) -> int:
        return self._view(index, np.broadcast_to(self._build.positions(index), shape))

    def _lift(self, index: int, node: Node) -> int:
        build, (op, args, shape, _, data) = self._build, node
        if op is Op.TAKE:
            return self._view(args[0], data)
        if op is Op.CONCAT:
            return self._joined(node)
        if op.is_reduction:
            return self._reduced(node, index in self._on_cycle)
        is_shared = [arg not in self._lifted and not build.shape(arg) for arg in args]
        is_shared[0] |= op is Op.LOOKUP
        operands = (
            arg if keep else self._spread(arg, shape) for arg, keep in zip(args, is_shared, strict=True)
        )
        return build.add(node._replace(args=tuple(operands), shape=self._full(shape)))

    def _joined(self, node: Node) -> int:
        build, sizes = self._build, [self._build.nodes[part].size for part in node.args]
        joined = build.concat([self._view(p, np.arange(n)) for p, n in zip(node.args, sizes, strict=True)])
        if len(node.shape) == 1:
            return joined
        # Matrices lie one after another in a turn's row, and are wanted side by side.
        parts = np.split(np.arange(node.size), np.cumsum(sizes)[:-1])
        order = np.hstack([part.reshape(node.shape[0], -1) for part in parts]).ravel()
        return build.take(joined, build.positions(joined)[:, order])

    def _reduced(self, node: Node, is_on_cycle: bool) -> int:
        build, (source,) = self._build, node.args
        if node.shape and is_on_cycle:  # there, a row must be one turn
            rows = (build.reduce(node.op, self._view(source, row)) for row in build.positions(source))
            return build.concat([build.reshape(row, (self.turns, 1)) for row in rows])
        rows_of_terms = build.reshape(self._lifted[source], (-1, build.shape(source)[-1]))
        return build.reshape(build.reduce(node.op, rows_of_terms), self._full(node.shape))


def _check_carried(carry: Value, following: Value) -> None:
    if following.shape != carry.shape:
        raise TraceError(
            f"A scan's carry starts with the shape {carry.shape}, but its body gives {following.shape}; "
            "give the start that shape, as np.zeros does, or return the part that is carried."
        )
    if following.is_complex and not carry.is_complex:
        raise ComplexNotSupportedError("A scan's carry turns complex; give it a complex start, such as 0j.")
