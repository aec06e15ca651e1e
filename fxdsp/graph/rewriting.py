"""The one way to make a graph from another: for expansions, probes and planted mistakes."""

from collections.abc import Callable
from dataclasses import replace
from weakref import WeakKeyDictionary

from fxdsp.graph.builder import Builder
from fxdsp.graph.nodes import Graph, Node


class Rewrite(Builder):
    """A builder that starts from a graph, and takes further nodes and points like any other.

    ``rule(rewrite, index, node)`` adds what stands for the old node ``index``, and returns its new index.
    The operands of ``node`` are already the new ones. ``moved`` gives the new index of each old node.
    """

    def __init__(self, graph: Graph, rule: Callable[["Rewrite", int, Node], int] | None = None) -> None:
        super().__init__(graph.name)
        self._source, self.points = graph, dict(graph.points)
        self.moved: list[int] = []
        for index, node in enumerate(graph.nodes):
            node = node._replace(args=tuple(self.moved[arg] for arg in node.args))
            self.moved.append(rule(self, index, node) if rule else self.keep(node))
        self.point_nodes = self._renumbered(graph.point_nodes) | self.point_nodes

    def keep(self, node: Node) -> int:
        """Add a node as it is, even if there is an equal one."""
        self.nodes.append(node)
        return len(self.nodes) - 1

    def graph(self) -> Graph:
        source = self._source
        return replace(
            source,
            nodes=tuple(self.nodes),
            points=self.points,
            point_nodes=self.point_nodes,
            inputs=self._renumbered(source.inputs),
            outputs=self._renumbered(source.outputs),
        )

    def _renumbered(self, nodes: dict[str, int]) -> dict[str, int]:
        return {name: self.moved[index] for name, index in nodes.items()}


_EXPANSIONS: WeakKeyDictionary[Graph, tuple[Graph, list[int]]] = WeakKeyDictionary()


def expansion(graph: Graph) -> tuple[Graph, list[int]]:
    """The graph in primitives alone, and the new index of each node."""
    if graph not in _EXPANSIONS:
        rewrite = Rewrite(
            graph, lambda r, _, node: node.op.expand(r, node) if node.op.expand else r.keep(node)
        )
        _EXPANSIONS[graph] = rewrite.graph(), rewrite.moved
    return _EXPANSIONS[graph]
