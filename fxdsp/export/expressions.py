"""Write what a node computes, in terms of the points, registers and delay lines before it."""

from typing import Final

from fxdsp.graph.nodes import Graph, Node, Op
from fxdsp.graph.text import Text

_REPEATABLE: Final = 60  # characters; a longer part that is used twice gets a name
_LONGEST: Final = 1000  # and so does any longer than this, or a chain's texts would grow as its square


class Expressions:
    """In an expression a register's name is its value before the step, and ``w.next`` the one after."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._references: list[Text] = []
        self._definitions: list[Text] = []
        self._part_names: dict[int, str] = {}
        for index, node in enumerate(graph.nodes):
            operands = [self._references[arg] for arg in node.args]
            if node.op is Op.CARRY:
                self._definitions.append(
                    Text(f"previous({self._given_name(node.data)}, first {operands[0]})")
                )
            else:
                self._definitions.append(node.op.text(node, graph.nodes, *operands))
            self._references.append(self._reference(index, node))

    def name(self, index: int) -> str:
        """How an expression calls a point, register or delay line; empty for any other node."""
        return self._references[index].text if self._graph.nodes[index].name else ""

    def definition(self, index: int) -> str:
        """What a node is made from."""
        nodes = self._graph.nodes
        if nodes[index].op is Op.POINT and nodes[index].args[0] in self._part_names:
            index = nodes[index].args[0]
        used, waiting = set(), list(nodes[index].reads)
        while waiting:
            if (part := waiting.pop()) not in used and not nodes[part].name:
                used.add(part)
                waiting += nodes[part].reads
        clauses = [
            f"{self._part_names[i]} = {self._definitions[i]}" for i in sorted(used & self._part_names.keys())
        ]
        return self._definitions[index].text + (f" where {'; '.join(clauses)}" if clauses else "")

    def _given_name(self, index: int) -> str:
        """Its own, or a new one. What a scan carries needs it before it is defined."""
        return self._graph.nodes[index].name or self._part_names.setdefault(
            index, f"_{len(self._part_names) + 1}"
        )

    def _reference(self, index: int, node: Node) -> Text:
        if node.name:
            is_next = node.op.is_point and node.args and node.name in self._graph.memories
            return Text(f"{node.name}.next" if is_next else node.name)
        # Writing a shared part out at each use would double the text at each level of sharing.
        longest = _REPEATABLE if len(self._graph.users[index]) > 1 else _LONGEST
        if index in self._part_names or len(self._definitions[index].text) > longest:
            return Text(self._given_name(index))
        return self._definitions[index]
