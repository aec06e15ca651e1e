"""The graph of one step's work."""

import hashlib
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Final, NamedTuple

import numpy as np

from fxdsp.errors import InputError, unknown
from fxdsp.graph.operations import Op as Op
from fxdsp.policy.names import VALID, Port, lane_flags_name, matching, whole_names
from fxdsp.policy.points import Point
from fxdsp.support.forking import cached_property

MAX_ELEMENTS: Final = 1 << 22  # of one value: taps of a filter, or entries of a matrix
MAX_NODES: Final = 100_000  # of one step, where a whole vector operation is one


class Node(NamedTuple):
    op: Op
    args: tuple[int, ...] = ()  # indices of earlier nodes
    shape: tuple[int, ...] = ()
    name: str = ""  # of the point, register or delay line
    data: Any = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def reads(self) -> tuple[int, ...]:
        """Its operands, and for a CARRY also the later node that it carries."""
        return (*self.args, self.data) if self.op is Op.CARRY else self.args


Nodes = Sequence[Node]


class Cycles(NamedTuple):
    """The nodes of a scan that must be evaluated a row at a time, under the rules of a program's `Loop`."""

    turns: int
    members: range


class Hold(NamedTuple):
    """A point that rounds only some of its words: under ``q.when``, or in one write to its register.

    The others are exactly the register's, or 0 if it has none, in every mode, and count no overflow.
    """

    flag: int | None  # words are rounded where this is not 0
    place: int | None  # and only in this element or row
    value: int  # the operand there
    register: int | None


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes in dataflow order. Complex values appear only as names that end in ``.re`` and ``.im``."""

    name: str
    nodes: tuple[Node, ...]
    points: dict[str, Point]  # in dataflow order
    point_nodes: dict[str, int]  # for a register, its value after the step
    inputs: dict[str, int]  # by the caller's name for the input, which need not be its point's
    outputs: dict[str, int]
    checks: tuple[tuple[str, Callable[[Any], str | None]], ...] = ()  # of parameters, once rounded
    valid_rate: Fraction | None = None  # the share of steps in which `valid` is 1, if that is fixed
    sees_clamps: bool = True  # a stored design that was sized without this must keep its words
    frame: int = 1  # input samples a step
    # The outputs that are streams, each with the share of its lanes that have a sample, if that is fixed.
    streams: dict[str, Fraction | None] = field(default_factory=dict)
    rates: dict[int, Fraction] = field(default_factory=dict)  # the share of all steps in which a flag is 1
    watches: dict[str, int] = field(default_factory=dict)
    watched: "Graph | None" = None  # the same with its watches, which only a run that records them sees

    @property
    def is_gated(self) -> bool:
        """Whether its outputs have a sample in some steps only."""
        return VALID in self.outputs

    @cached_property
    def input_ports(self) -> dict[str, Port]:
        wholes = (
            (n, halves, self.nodes[self.inputs[halves[0]]]) for n, halves in whole_names(self.inputs).items()
        )
        return {name: Port(halves, node.shape, is_stream=bool(node.shape)) for name, halves, node in wholes}

    @cached_property
    def output_ports(self) -> dict[str, Port]:
        ports = {}
        for name, halves in whole_names(self.outputs).items():
            node, is_stream = self.nodes[self.outputs[halves[0]]], name in self.streams
            valid = VALID if self.is_gated and name not in (VALID, "diverged") else None
            steps, lanes = self.valid_rate if valid else 1, self.streams.get(name, 1)
            rate = steps and lanes and Fraction(steps * lanes * (node.size if is_stream else 1), self.frame)
            flags = lane_flags_name(name) if is_stream and lane_flags_name(name) in self.outputs else None
            ports[name] = Port(halves, node.shape, Fraction(rate) if rate else None, valid, is_stream, flags)
        return ports

    def watching(self, patterns: Iterable[str]) -> "Graph":
        """The graph on which to record these names or globs: this one, unless they mean a watch."""
        groups = self.watched._watch_groups if self.watched else {}
        return self.watched if self.watched and any(matching(each, groups) for each in patterns) else self

    @property
    def _watch_groups(self) -> dict[str, str]:
        return {half: name for name, halves in whole_names(self.watches).items() for half in halves}

    def chosen(self, patterns: Iterable[str], with_outputs: bool = False) -> list[str]:
        """The points that these names or globs mean, in the order asked for."""
        groups = {name: point.group for name, point in self.points.items()}
        if with_outputs:
            groups |= {half: name for name, port in self.output_ports.items() for half in port.halves}
            groups |= self._watch_groups
        names = []
        for pattern in patterns:
            if not (matched := matching(pattern, groups)):
                known = [*self.points, *((self.watched or self).watches if with_outputs else ())]
                raise InputError(unknown(f"{self.name} has no point", pattern, known, "Its points are"))
            names += matched
        return list(dict.fromkeys(names))

    @cached_property
    def registers(self) -> dict[int, int]:
        """For each STATE node, the node of its next value: itself, if it is never assigned."""
        return {i: self.point_nodes[node.name] for i, node in enumerate(self.nodes) if node.op is Op.STATE}

    @cached_property
    def parameters(self) -> dict[str, list[int]]:
        """The PARAM node of each, or the two of a complex one."""
        halves: dict[str, list[int]] = {}
        for index, node in enumerate(self.nodes):
            if node.op is Op.PARAM:
                halves.setdefault(self.points[node.name].group, []).append(index)
        return halves

    @cached_property
    def memories(self) -> dict[str, int]:
        """All that lasts from one step to the next: STATE and WINDOW nodes, by name."""
        return {node.name: i for i, node in enumerate(self.nodes) if node.op in (Op.STATE, Op.WINDOW)}

    def memory_shape(self, index: int) -> tuple[int, ...]:
        """Of the words that a STATE or WINDOW keeps."""
        node = self.nodes[index]
        return (node.size - self.nodes[node.args[0]].size,) if node.op is Op.WINDOW else node.shape

    @cached_property
    def named(self) -> dict[str, int]:
        """All that a run can record: points, outputs and watches."""
        return self.point_nodes | self.outputs | self.watches

    @cached_property
    def loops(self) -> tuple[Cycles, ...]:
        loops: list[Cycles] = []
        for index, node in enumerate(self.nodes):
            if node.op is Op.CARRY:
                so_far = loops.pop().members if loops and index in loops[-1].members else range(index, index)
                loops.append(Cycles(node.shape[0], range(so_far.start, max(so_far.stop, node.data + 1))))
        return tuple(loops)

    @cached_property
    def holds(self) -> dict[int, Hold]:
        """By the node of each such point."""
        points = (
            i for name, i in self.point_nodes.items() if self.nodes[i].args and self.nodes[i].name == name
        )
        return {index: hold for index in points if (hold := self._hold(self.nodes[index]))}

    def _hold(self, point: Node) -> Hold | None:
        flag, value, register = None, point.args[0], self.memories.get(point.name)
        if (gate := self.nodes[value]).op is Op.SELECT:
            other = self.nodes[gate.args[2]]
            is_zero = other.op is Op.CONST and not other.data[0].any()
            if is_zero if register is None else gate.args[2] == register:
                flag, value, _ = gate.args
        put, is_one_flag = self.nodes[value], flag is None or not self.nodes[flag].shape
        if point.op is Op.POINT and put.op is Op.PUT and put.args[0] == register and is_one_flag:
            return Hold(flag, put.args[1], put.args[2], register)
        return (
            Hold(flag, None, value, register) if flag is not None and self.points[point.name].rests else None
        )

    @cached_property
    def users(self) -> tuple[list[int], ...]:
        users: tuple[list[int], ...] = tuple([] for _ in self.nodes)
        for index, node in enumerate(self.nodes):
            for arg in node.args:
                users[arg].append(index)
        return users

    @cached_property
    def traits(self) -> list[tuple[Hashable, ...]]:
        return [node.op.traits(node, self.nodes) for node in self.nodes]

    @cached_property
    def is_primitive(self) -> bool:
        """Whether no operation in it has an expansion."""
        return not any(node.op.expand for node in self.nodes)

    @cached_property
    def clamps(self) -> frozenset[int]:
        """The selections that lead to a shift count, where each value ruled out saves a bit of the result."""
        counts = {node.args[1] for node in self.nodes if node.op is Op.SCALE and self.sees_clamps}
        if not counts:
            return frozenset()
        for index, node in reversed(list(enumerate(self.nodes))):
            if index in counts:
                counts.update(node.args[node.op.data])
        return frozenset(index for index in counts if self.nodes[index].op is Op.SELECT)

    @cached_property
    def structure(self) -> str:
        """A digest of all but the values of parameters and initial state."""
        digest = hashlib.sha256(repr(self.outputs).encode())
        if self.streams:
            digest.update(repr(self.streams).encode())
        for node in self.nodes:
            digest.update(repr(node[:4]).encode())
            if node.op is Op.TAKE:
                digest.update(np.ascontiguousarray(node.data).tobytes())
            elif node.op is Op.CARRY:
                digest.update(repr(node.data).encode())
            elif node.op is Op.CONST:
                digest.update(repr((node.data[0].tolist(), node.data[1])).encode())
        return digest.hexdigest()
