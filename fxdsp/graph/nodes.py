"""The graph of one sample's work."""

import hashlib
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Final, NamedTuple

import numpy as np

from fxdsp.errors import InputError, unknown
from fxdsp.graph.operations import Op as Op
from fxdsp.policy.names import VALID, Port, matching, whole_names
from fxdsp.policy.points import Point
from fxdsp.support.forking import cached_property

MAX_ELEMENTS: Final = 1 << 22  # of one value: taps of a filter, or entries of a matrix


class Node(NamedTuple):
    op: Op
    args: tuple[int, ...] = ()  # indices of earlier nodes
    shape: tuple[int, ...] = ()
    name: str = ""  # of the point, register or delay line
    data: Any = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes in dataflow order. Complex values appear only as names that end in ``.re`` and ``.im``."""

    name: str
    nodes: tuple[Node, ...]
    points: dict[str, Point]  # in dataflow order
    point_nodes: dict[str, int]  # for a register, its value after the sample
    inputs: dict[str, int]  # by the caller's name for the input, which need not be its point's
    outputs: dict[str, int]
    checks: tuple[tuple[str, Callable[[Any], str | None]], ...] = ()  # of parameters, once rounded
    valid_rate: Fraction | None = None  # the share of steps in which `valid` is 1, if that is fixed
    sees_clamps: bool = True  # a stored design that was sized without this must keep its words

    @property
    def is_gated(self) -> bool:
        """Whether its outputs have a sample in some steps only."""
        return VALID in self.outputs

    @cached_property
    def input_ports(self) -> dict[str, Port]:
        return {name: Port(halves, ()) for name, halves in whole_names(self.inputs).items()}

    @cached_property
    def output_ports(self) -> dict[str, Port]:
        ports = {}
        for name, halves in whole_names(self.outputs).items():
            pace = (self.valid_rate, VALID) if self.is_gated and name not in (VALID, "diverged") else ()
            ports[name] = Port(halves, self.nodes[self.outputs[halves[0]]].shape, *pace)
        return ports

    def chosen(self, patterns: Iterable[str], with_outputs: bool = False) -> list[str]:
        """The points that these names or globs mean, in the order asked for."""
        groups = {name: point.group for name, point in self.points.items()}
        if with_outputs:
            groups |= {half: name for name, port in self.output_ports.items() for half in port.halves}
        names = []
        for pattern in patterns:
            if not (matched := matching(pattern, groups)):
                raise InputError(unknown(f"{self.name} has no point", pattern, self.points, "Its points are"))
            names += matched
        return list(dict.fromkeys(names))

    @cached_property
    def registers(self) -> dict[int, int]:
        """For each STATE node, the node of its next value: itself, if it is never assigned."""
        return {i: self.point_nodes[node.name] for i, node in enumerate(self.nodes) if node.op is Op.STATE}

    @cached_property
    def memories(self) -> dict[str, int]:
        """All that lasts from one sample to the next: STATE and WINDOW nodes, by name."""
        return {node.name: i for i, node in enumerate(self.nodes) if node.op in (Op.STATE, Op.WINDOW)}

    @cached_property
    def named(self) -> dict[str, int]:
        """All that a run can record: points and outputs."""
        return self.point_nodes | self.outputs

    @cached_property
    def users(self) -> tuple[list[int], ...]:
        users: tuple[list[int], ...] = tuple([] for _ in self.nodes)
        for index, node in enumerate(self.nodes):
            for arg in node.args:
                users[arg].append(index)
        return users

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
        for node in self.nodes:
            digest.update(repr(node[:4]).encode())
            if node.op is Op.TAKE:
                digest.update(np.ascontiguousarray(node.data).tobytes())
            elif node.op is Op.CONST:
                digest.update(repr((node.data[0].tolist(), node.data[1])).encode())
        return digest.hexdigest()
