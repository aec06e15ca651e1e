"""Rewrite a design into what the primitives compute, with the same bits.

Besides each operation's own expansion, this spells out the points that leave some words as they are
(see `Hold`), so that no back end has to know of them.
"""

from fractions import Fraction
from typing import NamedTuple
from weakref import WeakKeyDictionary

from fxdsp.graph.nodes import Graph, Hold, Node
from fxdsp.graph.rewriting import Rewrite
from fxdsp.graph.values import Value, real_node, select


class Recast(NamedTuple):
    """What to change at one point that holds words."""

    # ``jam`` would set the LSB of held words too. It equals ``odd`` of a value that is made inexact by
    # 2**-sticky, which is too little to change its floor, and ``odd`` leaves the held words alone.
    sticky: int | None
    rounds_first: bool  # whether only the new value is rounded, and then put among the held words


_Expansion = tuple[Graph, dict[int, int]]
_EXPANSIONS: WeakKeyDictionary[Graph, dict[object, _Expansion]] = WeakKeyDictionary()


def expansion(graph: Graph, recasts: dict[int, Recast]) -> _Expansion:
    """The graph in primitives alone, and the new index of each node that is left."""

    def rule(build: Rewrite, index: int, node: Node) -> int:
        if index in recasts:
            hold = Hold(*(part if part is None else build.moved[part] for part in graph.holds[index]))  # type: ignore[arg-type]
            return _recast(build, node, hold, *recasts[index])
        return node.op.expand(build, node) if node.op.expand else build.keep(node)

    known, key = _EXPANSIONS.setdefault(graph, {}), tuple(recasts.items())
    if key not in known:
        rewrite = Rewrite(graph, rule)
        known[key] = rewrite.graph(prune=True), rewrite.moved
    return known[key]


def _recast(build: Rewrite, node: Node, hold: Hold, sticky: int | None, rounds_first: bool) -> int:
    value, divisors = Value(build, hold.value), node.args[1:]

    def gated(active: Value, resting: object) -> Value:
        return active if hold.flag is None else select(Value(build, hold.flag), active, resting)

    def rounded(operand: Value) -> int:
        return build.elementwise(node.op, real_node(operand), *divisors, name=node.name)

    if sticky is not None:
        tiny = Fraction(2) ** -sticky
        for divisor in (Value(build, arg) for arg in divisors):
            tiny = select(divisor < 0, -tiny, select(divisor > 0, tiny, 0))  # type: ignore[assignment]
        value = value + tiny
    if hold.register is None:
        return rounded(gated(value, 0))
    register = Value(build, hold.register)
    if hold.place is None:
        if rounds_first:
            return real_node(gated(Value(build, rounded(gated(value, 0))), register))
        return rounded(gated(value, register))
    index = Value(build, hold.place)
    if rounds_first:
        # An overflow counts once for each word that it is written to, and so not at all out of range.
        value = Value(build, build.broadcast(real_node(value), register.shape[1:]))
        word = rounded(gated(select((index > -1) & (index < len(register)), value, 0), 0))
        return build.put(hold.register, real_node(gated(index, -1)), word)
    return rounded(gated(Value(build, build.put(hold.register, hold.place, real_node(value))), register))
