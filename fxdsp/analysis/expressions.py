"""Write what a node computes, in terms of the points, registers and delay lines before it."""

from enum import IntEnum
from typing import Any, Final, NamedTuple

import numpy as np

from fxdsp.graph.nodes import Graph, Node, Op
from fxdsp.numeric.exact import Array, to_doubles

_LISTED: Final = 8  # elements of an array that are written out
_REPEATABLE: Final = 60  # characters; a longer part that is used twice gets a name
_LONGEST: Final = 1000  # and so does any longer than this, or a chain's texts would grow as its square


class _Binding(IntEnum):
    COMPARISON = 0
    OR = 1
    AND = 2
    SUM = 3
    PRODUCT = 4
    ATOM = 5


class _Text(NamedTuple):
    text: str
    binding: _Binding = _Binding.ATOM
    parts: frozenset[int] = frozenset()  # the named parts that it uses

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def listed(values: Array) -> str:
    """A number or an array on one line; a long one loses its middle."""
    if values.ndim == 0:
        number: Any = values.item()
        return str(int(number)) if number == int(number) and abs(number) < 1e15 else repr(float(number))
    if len(values) <= _LISTED:
        return f"[{', '.join(listed(np.asarray(row)) for row in values)}]"
    return f"{listed(values[: _LISTED // 2])[:-1]}, ..., {listed(values[-2:])[1:]}"


class Expressions:
    """In an expression a register's name is its value before the sample, and ``w.next`` the one after."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._references: list[_Text] = []
        self._definitions: list[_Text] = []
        self._part_names: dict[int, str] = {}
        for index, node in enumerate(graph.nodes):
            text, binding = self._written(node)
            parts = frozenset().union(*(self._references[arg].parts for arg in node.args))
            self._definitions.append(_Text(text, binding, parts))
            self._references.append(self._reference(index, node))

    def name(self, index: int) -> str:
        """How an expression calls a point, register or delay line; empty for any other node."""
        return self._references[index].text if self._graph.nodes[index].name else ""

    def definition(self, index: int) -> str:
        """What a node is made from."""
        node = self._graph.nodes[index]
        if node.op is Op.POINT and node.args[0] in self._part_names:
            index = node.args[0]
        used = set(self._definitions[index].parts)
        for part in reversed(self._part_names):
            if part in used:
                used |= self._definitions[part].parts
        clauses = [f"{self._part_names[part]} = {self._definitions[part].text}" for part in sorted(used)]
        return self._definitions[index].text + (f" where {'; '.join(clauses)}" if clauses else "")

    def _reference(self, index: int, node: Node) -> _Text:
        if node.name:
            is_next = node.op in (Op.POINT, Op.QUOTIENT) and node.name in self._graph.memories
            return _Text(f"{node.name}.next" if is_next else node.name)
        # Writing a shared part out at each use would double the text at each level of sharing.
        if len(self._definitions[index].text) > (
            _REPEATABLE if len(self._graph.users[index]) > 1 else _LONGEST
        ):
            self._part_names[index] = f"_{len(self._part_names) + 1}"
            return _Text(self._part_names[index], parts=frozenset([index]))
        return self._definitions[index]

    def _written(self, node: Node) -> tuple[str, _Binding]:
        args = [self._references[arg] for arg in node.args]
        texts = [arg.text for arg in args]
        match node.op:
            case Op.SUB if texts[0] == "0":
                return f"-{args[1].within(_Binding.ATOM)}", _Binding.PRODUCT
            case Op.ADD | Op.SUB | Op.MUL | Op.QUOTIENT | Op.LT:
                sign, binding = _INFIX[node.op]
                left = args[0].within(max(binding, _Binding.SUM))
                return f"{left} {sign} {args[1].within(max(binding + 1, _Binding.SUM))}", binding
            case Op.SCALE:
                return (
                    f"{args[0].within(_Binding.PRODUCT)} * 2^{args[1].within(_Binding.ATOM)}",
                    _Binding.PRODUCT,
                )
            case Op.SELECT:
                return self._selection(node, args)
            case Op.POINT:
                return args[0].text, args[0].binding
            case Op.TAKE if not self._graph.nodes[node.args[0]].shape:
                return args[0].text, args[0].binding
            case Op.TAKE:
                source = self._graph.nodes[node.args[0]].shape
                return args[0].within(_Binding.ATOM) + _subscript(source, node.data), _Binding.ATOM
        return self._call(node, args), _Binding.ATOM

    def _call(self, node: Node, args: list[_Text]) -> str:
        texts = [arg.text for arg in args]
        match node.op:
            case Op.CONST:
                return listed(to_doubles(*node.data))
            case Op.PARAM:
                return listed(node.data)
            case Op.INPUT:
                return "input"
            case Op.STATE:
                return node.name
            case Op.LOOKUP:
                return f"{args[0].within(_Binding.ATOM)}[{texts[1]}]"
            case Op.SUM if node.shape:
                return f"sum({texts[0]}, axis=1)"
            case Op.WINDOW:
                shift = "" if texts[1] == "1" else f", shifted when {texts[1]}"
                clear = "" if texts[2] == "0" else f", cleared when {texts[2]}"
                return f"the last {node.size} values of {texts[0]}, newest first{shift}{clear}"
        return f"{node.op.name.lower()}({', '.join(texts)})"

    def _selection(self, node: Node, args: list[_Text]) -> tuple[str, _Binding]:
        """Flags are traced as selections; write them as the operators that made them."""
        condition, a, b = args
        test = self._graph.nodes[node.args[0]]
        if (a.text, b.text) == ("0", "1"):
            if test.op is Op.LT:
                left, right = (self._references[arg] for arg in test.args)
                if condition.parts == left.parts | right.parts:
                    return f"{left.within(_Binding.SUM)} >= {right.within(_Binding.SUM)}", _Binding.COMPARISON
            return f"~{condition.within(_Binding.ATOM)}", _Binding.ATOM
        if a.text == "1" and b.binding <= _Binding.AND:
            return f"{condition.within(_Binding.OR)} | {b.within(_Binding.OR)}", _Binding.OR
        if b.text == "0" and a.binding <= _Binding.AND:
            return f"{condition.within(_Binding.AND)} & {a.within(_Binding.AND)}", _Binding.AND
        return f"select({condition.text}, {a.text}, {b.text})", _Binding.ATOM


_INFIX: Final = {
    Op.ADD: ("+", _Binding.SUM),
    Op.SUB: ("-", _Binding.SUM),
    Op.MUL: ("*", _Binding.PRODUCT),
    Op.QUOTIENT: ("/", _Binding.PRODUCT),
    Op.LT: ("<", _Binding.COMPARISON),
}


def _subscript(shape: tuple[int, ...], positions: Array) -> str:
    """The numpy subscript that takes these flat positions from a value of this shape."""
    if len(shape) == 2:
        if np.array_equal(positions, np.arange(shape[0] * shape[1]).reshape(shape).T):
            return ".T"
        return f".flat[{_run(positions, shape[0] * shape[1])}]"
    if positions.ndim == 2 and (positions == positions[:, :1]).all():
        return f"[{_run(positions[:, 0], shape[0])}, None]"
    if positions.ndim == 2 and (positions == positions[:1]).all():
        return f"[None, {_run(positions[0], shape[0])}]"
    return f"[{_run(positions, shape[0])}]"


def _run(positions: Array, size: int) -> str:
    if positions.min() == positions.max():
        return str(positions.flat[0])
    steps = np.diff(positions)
    if positions.ndim > 1 or (steps != steps[0]).any():
        return listed(positions)
    first, last, step = int(positions[0]), int(positions[-1]), int(steps[0])
    start = "" if first == (0 if step > 0 else size - 1) else first
    stop = last + (1 if step > 0 else -1) if 0 <= last + step < size else ""
    return f"{start}:{stop}" + ("" if step == 1 else f":{step}")
