"""The one way to make a graph from another: for expansions, probes and planted mistakes."""

from collections.abc import Callable
from dataclasses import replace

from fxdsp.graph.builder import Builder
from fxdsp.graph.nodes import Graph, Node, Op
from fxdsp.graph.ordering import ordered, upstream


class Rewrite(Builder):
    """A builder that starts from a graph, and takes further nodes and points like any other.

    ``rule(rewrite, index, node)`` adds what stands for the old node ``index``, and returns its new index.
    The operands of ``node`` are already the new ones. ``moved`` gives the new index of each old node; it
    changes again in `graph`, where a scan is put in order or nodes are pruned.
    """

    most_nodes = None  # what was traced must not be refused for its probes

    def __init__(self, graph: Graph, rule: Callable[["Rewrite", int, Node], int] | None = None) -> None:
        super().__init__(graph.name)
        self._source, self.points = graph, dict(graph.points)
        self.moved: dict[int, int] = {}
        for index, node in enumerate(graph.nodes):
            node = node._replace(args=tuple(self.moved[arg] for arg in node.args))
            self.moved[index] = rule(self, index, node) if rule else self.keep(node)
        for index, node in enumerate(self.nodes):
            if node.op is Op.CARRY:
                self.nodes[index] = node._replace(data=self.moved[node.data])
        self.point_nodes = {name: self.moved[i] for name, i in graph.point_nodes.items()} | self.point_nodes

    def keep(self, node: Node) -> int:
        """Add a node as it is, even if there is an equal one."""
        self.nodes.append(node)
        return len(self.nodes) - 1

    def graph(self, prune: bool = False) -> Graph:
        """The result, once. To ``prune`` is to leave out the nodes that nothing reads any more."""
        source, everything = self._source, range(len(self.nodes))
        roots = [self.moved[index] for index in source.named.values()] + [*self.point_nodes.values()]
        roots += [index for index in everything if self.nodes[index].op is Op.STATE]
        nodes, new = ordered(self.nodes, upstream(self.nodes, roots) if prune else everything)
        moved = self.moved = {old: new[index] for old, index in self.moved.items() if index in new}
        return replace(
            source,
            nodes=nodes,
            points=self.points,
            point_nodes={name: new[index] for name, index in self.point_nodes.items()},
            inputs={name: moved[index] for name, index in source.inputs.items()},
            outputs={name: moved[index] for name, index in source.outputs.items()},
            watches={name: moved[index] for name, index in source.watches.items()},
            rates={moved[flag]: rate for flag, rate in source.rates.items() if flag in moved},
            watched=None,
        )
