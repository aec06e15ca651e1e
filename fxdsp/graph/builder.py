"""Collect the nodes and points of a graph while ``step`` runs. Everything here is real-valued."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from fxdsp.errors import TraceError, unknown
from fxdsp.graph.nodes import MAX_ELEMENTS, MAX_NODES, Graph, Node, Op
from fxdsp.graph.ordering import ordered, upstream
from fxdsp.numeric.exact import Array, nearest_double
from fxdsp.numeric.formats import FLAG
from fxdsp.policy.names import VALID, half_names, whole_name
from fxdsp.policy.points import Point

if TYPE_CHECKING:
    from fxdsp.graph.scans import Scan

_CONSTANT_BITS = 32
_FRAME_HINT = (
    " Each input is a frame of {} samples: q.delay_line(q.stream(x), n) has the last n, and a Chain runs "
    "an algorithm of another frame."
)


def checked_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    if len(shape) > 2 or min(shape, default=1) < 1:
        raise TraceError(f"A value must be a scalar, vector or matrix with elements, not of shape {shape}.")
    if math.prod(shape) > MAX_ELEMENTS:
        raise TraceError(f"A value of shape {shape} is over the limit of {MAX_ELEMENTS:,} elements.")
    return shape


@lru_cache(maxsize=1024)
def _word(value: float | Fraction) -> tuple[int, int]:
    """A constant as an odd integer, or 0, and its fraction bits."""
    numerator, denominator = value.as_integer_ratio()
    zeros = max((numerator & -numerator).bit_length() - 1, 0)
    if denominator.bit_count() > 1 or (numerator >> zeros).bit_length() > _CONSTANT_BITS:
        raise TraceError(
            f"The constant {nearest_double(Fraction(value))} is not a binary fraction of at most "
            f"{_CONSTANT_BITS} bits; write q.parameter(name, role, value) to round it at a point."
        )
    return numerator >> zeros, denominator.bit_length() - 1 - zeros


class Builder:
    """Equal nodes are shared, so a repeated expression costs nothing twice."""

    most_nodes: int | None = MAX_NODES

    def __init__(self, name: str, input_shape: tuple[int, ...] = ()) -> None:
        self.name, self.input_shape = name, input_shape
        self.nodes: list[Node] = []
        self.points: dict[str, Point] = {}
        self.point_nodes: dict[str, int] = {}
        self.inputs: dict[str, int] = {}
        self.unclaimed: dict[int, Point] = {}  # inputs that no point has claimed, with their default
        self.drivers: dict[str, bool] = {}  # inputs still waiting for a parameter of their name: complex?
        self.checks: list[tuple[str, Callable[[Array], str | None]]] = []
        self.rates: dict[tuple[int, int | None], Fraction | None] = {}  # by a flag and its q.when, if any
        self.watches: dict[str, int] = {}
        self.scan: Scan | None = None  # the one whose body is being traced
        self.turning: set[int] = set()  # its nodes that change from turn to turn
        self.expired: set[int] = set()  # those of earlier scans, which lifted ones have replaced
        self._shared: dict[Hashable, int] = {}
        self.flags: set[int] = set()
        self._line_names: set[str] = set()
        self._next_names: dict[str, Iterator[str]] = {}  # by stem

    def add(self, node: Node, key: Hashable = None) -> int:
        op, args, shape, name, _ = node
        if shape:
            checked_shape(shape)
        if name or op is Op.INPUT:
            key = len(self.nodes)
        index = self._shared.setdefault((op, args, shape, key), len(self.nodes))
        if index == len(self.nodes):
            if index == self.most_nodes:
                raise TraceError(
                    f"{self.name} is over the limit of {index:,} operations a step; "
                    "write a loop over elements as vector operations or as q.scan, where each counts once."
                )
            self.nodes.append(node)
            if not self.turning.isdisjoint(args):
                self.turning.add(index)
        return index

    def shape(self, index: int) -> tuple[int, ...]:
        return self.nodes[index].shape

    def declare(self, point: Point, index: int) -> int:
        # A real "w" also clashes with the halves of a complex one, which a policy reaches as "w".
        if not self.points.keys().isdisjoint((point.name, point.group, half_names(point.name, True)[0])):
            raise TraceError(f"There are two points called {point.group!r}; give the second another name.")
        self.points[point.name], self.point_nodes[point.name] = point, index
        if self.nodes[index].name != point.name:
            self.nodes[index] = self.nodes[index]._replace(name=point.name)
        return index

    def free_name(self, stem: str) -> str:
        """For a delay line or a cast: the stem, with a number if that is taken."""
        names = itertools.chain([stem], (f"{stem}{n}" for n in itertools.count(2)))
        untried = self._next_names.setdefault(stem, names)
        name = next(name for name in untried if name not in self.points and name not in self._line_names)
        self._line_names.add(name)
        return name

    def constant(self, exact: Any) -> int:
        shape, values = (
            ((), [exact]) if type(exact) in (int, Fraction) else (np.shape(exact), np.ravel(exact).tolist())
        )
        words = {value: _word(value) for value in values}
        frac = max([frac for raw, frac in words.values() if raw], default=0)
        raw = {value: raw and raw << frac - own for value, (raw, own) in words.items()}
        key = tuple(map(raw.__getitem__, values)), frac
        if (index := self._shared.get((Op.CONST, (), shape, key))) is not None:
            return index
        return self.add(Node(Op.CONST, (), shape, data=(np.array(key[0], object).reshape(shape), frac)), key)

    def is_constant(self, index: int, value: int) -> bool:
        op, _, shape, _, data = self.nodes[index]
        return op is Op.CONST and not shape and data[1] == 0 and data[0].item() == value

    def is_flag(self, index: int) -> bool:
        """Whether the structure alone shows that a node is 0 or 1."""
        seen, waiting = set(), [index]
        while waiting:
            if (index := waiting.pop()) in seen or index in self.flags:
                continue
            seen.add(index)
            node = self.nodes[index]
            if node.op in (Op.SELECT, Op.TAKE, Op.WINDOW, Op.CONCAT, Op.MAX, Op.MIN, Op.PUT):
                waiting += node.args[node.op.data]
            elif node.name in self.points:
                if self.points[node.name].format != FLAG:
                    return False
            elif not (node.op is Op.LT or self.is_constant(index, 0) or self.is_constant(index, 1)):
                return False
        self.flags |= seen
        return True

    def elementwise(self, op: Op, *args: int, name: str = "") -> int:
        if op in (Op.ADD, Op.SUB, Op.MUL):
            neutral = int(op is Op.MUL)
            if self.is_constant(args[1], neutral):
                return args[0]
            if op is not Op.SUB and self.is_constant(args[0], neutral):
                return args[1]
        shapes = {self.nodes[arg].shape for arg in args} - {()}
        if len(shapes) < 2:
            return self.add(Node(op, args, shapes.pop() if shapes else (), name))
        shape = self.common_shape(op, *args)
        spread = (self.broadcast(arg, shape) if self.shape(arg) else arg for arg in args)
        return self.add(Node(op, tuple(spread), shape, name))

    def common_shape(self, op: Op, *args: int) -> tuple[int, ...]:
        shapes = [self.shape(arg) for arg in args]
        try:
            return op.shape(*shapes)
        except ValueError:
            hint = _FRAME_HINT.format(*self.input_shape) if self.input_shape else ""
            raise TraceError(f"The shapes {' and '.join(map(str, shapes))} do not match.{hint}") from None

    def reduce(self, op: Op, index: int) -> int:
        return self.add(Node(op, (index,), op.shape(self.shape(index))))

    def put(self, array: int, index: int, value: int) -> int:
        return self.add(Node(Op.PUT, (array, index, value), self.shape(array)))

    def reshape(self, index: int, shape: tuple[int, ...]) -> int:
        return self.take(index, self.positions(index).reshape(shape))

    def positions(self, index: int) -> Array:
        """The flat index of each element, for numpy to slice or broadcast as it would the value."""
        shape = self.nodes[index].shape
        return np.arange(math.prod(shape)).reshape(shape)

    def broadcast(self, index: int, shape: tuple[int, ...]) -> int:
        if self.shape(index) == shape:
            return index
        try:
            positions = np.broadcast_to(self.positions(index), shape)
        except ValueError:
            raise TraceError(
                f"A value of shape {self.shape(index)} does not fit the shape {shape}."
            ) from None
        return self.take(index, positions)

    def take(self, index: int, positions: Array) -> int:
        positions = np.asarray(positions)
        checked_shape(positions.shape)
        while source := self._behind(self.nodes[index], positions):
            index, positions = source
        node = self.nodes[index]
        if positions.shape == node.shape and (not node.shape or (positions == self.positions(index)).all()):
            return index
        return self.add(Node(Op.TAKE, (index,), positions.shape, data=positions), positions.tobytes())

    def _behind(self, node: Node, positions: Array) -> tuple[int, Array] | None:
        """The one operand, if any, that holds all these elements of a node, and their places in it."""
        if node.op is Op.TAKE:
            return node.args[0], np.asarray(node.data.ravel()[positions])
        if node.op is Op.CONCAT and len(node.shape) == 1:
            start, first, last = 0, int(positions.min()), int(positions.max())
            for part in node.args:
                end = start + self.nodes[part].size
                if start <= first and last < end:
                    return part, np.asarray(positions - start)
                start = end
        return None

    def concat(self, parts: Sequence[int]) -> int:
        shape = Op.CONCAT.shape(*map(self.shape, parts))
        if len(parts) == 1:
            return self.broadcast(parts[0], shape)
        return self.add(Node(Op.CONCAT, tuple(parts), shape))

    def finish(self, outputs: dict[str, int], streams: dict[str, Fraction | None]) -> Graph:
        """The graph, without the nodes that feed no point and no output."""
        for index, default in self.unclaimed.items():
            self.declare(default, index)
        for index, node in enumerate(self.nodes):
            if node.op is Op.WINDOW and node.name in self.points:  # a later point took the line's name
                self.nodes[index] = node._replace(name=self.free_name(node.name))
        for name, index in outputs.items():
            if self.point_nodes.get(name, index) != index:
                raise TraceError(
                    f"The output {name!r} is not the value of the point {name!r}; "
                    "rename one, or for a register return its .next."
                )
        taken = {whole_name(name) for name in (*self.points, *outputs)}
        for name in sorted(taken & {*map(whole_name, self.watches)}):
            raise TraceError(f"The watch {name!r} has the name of a point or an output; give it another.")
        watched = self._graph(outputs, streams, self.watches, None) if self.watches else None
        return self._graph(outputs, streams, {}, watched)

    def _graph(
        self,
        outputs: dict[str, int],
        streams: dict[str, Fraction | None],
        watches: dict[str, int],
        watched: Graph | None,
    ) -> Graph:
        roots = [index for index, node in enumerate(self.nodes) if node.op is Op.STATE]
        roots += [*self.point_nodes.values(), *outputs.values(), *watches.values()]
        nodes, new = ordered(self.nodes, upstream(self.nodes, roots))
        in_order = sorted(self.points, key=lambda name: new[self.point_nodes[name]])
        return Graph(
            self.name,
            nodes,
            points={name: self._linked(self.points[name]) for name in in_order},
            point_nodes={name: new[self.point_nodes[name]] for name in in_order},
            inputs={name: new[index] for name, index in self.inputs.items()},
            outputs={name: new[index] for name, index in outputs.items()},
            checks=tuple(self.checks),
            valid_rate=self.rates.get((outputs.get(VALID, -1), None)),
            frame=math.prod(self.input_shape),
            streams=streams,
            rates={new[flag]: rate for flag, rate in self._whole_rates().items() if flag in new},
            watches={name: new[index] for name, index in watches.items()},
            watched=watched,
        )

    def _whole_rates(self) -> dict[int, Fraction]:
        """As shares of all steps: within a ``q.when``, a flag is a selection by the flag of that."""
        whole = {flag: rate for (flag, enable), rate in self.rates.items() if rate and enable is None}
        for index, (op, args, *_) in enumerate(self.nodes if whole else ()):
            is_nested = op is Op.SELECT and args[0] in whole and self.is_constant(args[2], 0)
            if is_nested and (rate := self.rates.get((args[1], args[0]))):
                whole[index] = whole[args[0]] * rate
        return whole

    def _linked(self, point: Point) -> Point:
        """The point with full names for the points that it refers to."""
        changes: dict[str, Any] = {}
        node = self.nodes[self.point_nodes[point.name]]
        if node.op is Op.POINT and self.nodes[node.args[0]].name in self.points:
            changes["operand"] = self.nodes[node.args[0]].name
        if point.like:
            changes["like"] = self._nearest(point, point.like)
        return dataclasses.replace(point, **changes) if changes else point

    def _nearest(self, point: Point, like: str) -> str:
        """Look for a name in the point's own block, then outward, as a language looks for a variable."""
        blocks = point.group.split(".")
        half = int(point.name == half_names(point.group, True)[1])  # a real point goes with the real half
        for depth in reversed(range(len(blocks))):
            name = ".".join([*blocks[:depth], like])
            for candidate in (name, half_names(name, True)[half]):
                if candidate in self.points and candidate != point.name:
                    return candidate
        raise TraceError(unknown(f"{point.name!r} is like the unknown point", like, self.points))
