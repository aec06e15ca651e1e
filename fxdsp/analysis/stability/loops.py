"""The feedback loops of a float64 design, and the jumps that hide a tiny error from them."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csgraph

from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Op


class Jump(NamedTuple):
    """A comparison or a fixed-point rounding: a tiny error changes its result by nothing, or by a step."""

    node: int
    text: str
    in_loop: bool


class Loops:
    """Of a design in primitives alone."""

    def __init__(self, design: Design) -> None:
        self._design, graph = design, design.graph
        edges = [(arg, index) for index, node in enumerate(graph.nodes) for arg in node.reads]
        edges += [(new, old) for old, new in graph.registers.items()]
        ends = np.array(edges, int).reshape(-1, 2).T
        self._flow = coo_array((np.ones(len(edges)), tuple(ends)), (len(graph.nodes),) * 2).tocsr()
        self._loop = csgraph.connected_components(self._flow, connection="strong")[1]
        self.recursive = [
            graph.nodes[old].name
            for old, new in graph.registers.items()
            if old != new and self._loop[old] == self._loop[new] and design.spans[old] is None
        ]
        self.is_recursive = bool(self.recursive)
        self.jumps = [jump for index in range(len(graph.nodes)) if (jump := self._jump(index))]

    def reached(self, index: int) -> set[int]:
        """The nodes that depend on this one, now or in a later step."""
        return set(csgraph.breadth_first_order(self._flow, index, return_predecessors=False).tolist())

    def _jump(self, index: int) -> Jump | None:
        design = self._design
        node, span = design.graph.nodes[index], design.spans[index]
        if span is None:
            return None
        lossy = [
            arg
            for arg in node.args
            if (operand := design.spans[arg]) is None
            or (node.op.is_point and (node.op is not Op.POINT or operand.frac > span.frac))
        ]
        if not lossy or (node.op is Op.LT and self._only_bends(index, node.args)):
            return None
        where = design.next_point(index)
        text = f"the fixed format of {where}" if node.op.is_point else f"a comparison before {where}"
        return Jump(index, text, any(self._loop[arg] == self._loop[index] for arg in lossy))

    def _only_bends(self, flag: int, compared: tuple[int, ...]) -> bool:
        """Whether a comparison chooses only between values that meet where it turns, as a clamp's does."""
        graph = self._design.graph

        def is_zero(index: int) -> bool:
            return graph.nodes[index].op is Op.CONST and not np.any(graph.nodes[index].data[0])

        def negates(index: int, other: int) -> bool:
            node = graph.nodes[index]
            return node.op is Op.SUB and is_zero(node.args[0]) and node.args[1] == other

        def bends(user: int) -> bool:
            node = graph.nodes[user]
            if node.op is not Op.SELECT or flag in node.args[1:]:
                return False
            a, b = node.args[1:]
            if self._design.spans[user] is not None:  # another flag, as in a >= b
                return graph.nodes[a].op is graph.nodes[b].op is Op.CONST and self._only_bends(user, compared)
            is_abs = any(negates(p, q) and q in compared for p, q in ((a, b), (b, a)))
            return {a, b} == set(compared) or (is_abs and any(map(is_zero, compared)))

        return flag not in graph.outputs.values() and all(map(bends, graph.users[flag]))
