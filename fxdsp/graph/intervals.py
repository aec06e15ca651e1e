"""Give every node of a graph its range, from the formats of its points.

Between points a node is wide enough for any value of its operands, so only a point can drop bits.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Final

import numpy as np

from fxdsp.errors import PointOverflowError, PolicyError
from fxdsp.graph.carries import CarryRanges
from fxdsp.graph.clamps import Clamps
from fxdsp.graph.nodes import Graph, Node, Op
from fxdsp.graph.operations import hull
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import EXACT, MAX_EXACT_BITS, MAX_FRAC, Format, Span
from fxdsp.numeric.modes import OVERFLOWS, of_numbers
from fxdsp.numeric.quantizer import Quantizer

_MOST: Final = (1 << MAX_EXACT_BITS - 1) - 1
_LEAST: Final = ~_MOST


class Intervals:
    """``known`` gives the ranges of any nodes that need not be worked out.

    Attributes
    ----------
    quantizers
        The final format and modes of each point.
    spans
        The range of each node; None for a float64 one.
    unfitted
        For each fixed-point POINT, QUOTIENT or ROOT with fixed-point operands, the range after rounding
        and before overflow is handled.
    values
        The raw array (or doubles) of each CONST and PARAM.
    parameter_overflows
        By name, for the parameters that overflowed.
    """

    def __init__(
        self, graph: Graph, quantizers: dict[str, Quantizer], known: Mapping[int, Span | None]
    ) -> None:
        self.graph, self.quantizers = graph, quantizers
        self.spans: list[Span | None] = [None] * len(graph.nodes)
        self.unfitted: dict[int, Span] = {}
        self.values: dict[int, Array] = {}
        self.parameter_overflows: dict[str, int] = {}
        loops, done = {loop.members.start: loop for loop in graph.loops}, 0
        for index, node in enumerate(graph.nodes):
            if index in known:
                if node.op.is_point or node.op is Op.CONST:  # for their other tables
                    self._work_out(index)
                self.spans[index] = known[index]
            elif index in loops:
                CarryRanges(self, loops[index]).settle()
                done = loops[index].members.stop
            elif index >= done:
                self._work_out(index)

    def next_point(self, index: int) -> str:
        """Words for a message: the point that a node is, or the first that it feeds."""
        while self.graph.nodes[index].name not in self.graph.points and self.graph.users[index]:
            index = self.graph.users[index][0]
        name = self.graph.nodes[index].name
        return f"the point {name!r}" if name else "an output"

    def _work_out(self, index: int) -> None:
        node, spans = self.graph.nodes[index], self.spans
        operands = [spans[arg] for arg in node.args]
        span = (self._point_span if node.op.is_point else self._span)(index, node, operands)
        if span is None or None in operands:
            self._check_convertible(index, operands)
        elif span.lo < _LEAST or span.hi > _MOST:
            raise self._too_wide(index)
        elif index in self.graph.clamps:
            span = Clamps(self.graph.nodes, spans).narrowed(index, span)
        spans[index] = span

    def _span(self, index: int, node: Node, operands: list[Span | None]) -> Span | None:
        op = node.op
        if op is Op.CONST:
            self.values[index] = node.data[0]
        if op.count is not None and ((count := operands[op.count]) is None or count.frac > 0):
            raise PolicyError(
                f"A shift count or table index before {self.next_point(index)} is not a whole number; "
                'round it first, as in q.control(name, value, format="s8/0").'
            )
        if not op.takes_doubles and None in operands:
            raise PolicyError(
                f"A bit operation before {self.next_point(index)} meets a float, which has no such bits; "
                'fix its format first, as in q.cast(value, "s16/15"), or give its point an if_float=.'
            )
        try:
            return None if None in operands[op.data] else op.interval(node, self.graph.nodes, *operands)
        except OverflowError:
            raise self._too_wide(index) from None

    def _point_span(self, index: int, node: Node, operands: list[Span | None]) -> Span | None:
        quantizer = self.quantizers[node.name]
        target = quantizer.format
        if node.op is Op.PARAM:
            self.values[index], overflowed = quantizer(node.data)
            if count := np.count_nonzero(overflowed):
                if quantizer.overflow == "error":
                    raise PointOverflowError(f"The parameter {node.name!r} overflows {target}.")
                self.parameter_overflows[node.name] = int(count)
            return Span.around(self.values[index], target.frac) if isinstance(target, Format) else None
        if not isinstance(target, Format):
            return operands[0] if target == EXACT and operands else None
        if not operands:
            return Span.of(target)
        if None in operands:
            return Span(*quantizer.limits, target.frac)
        self.unfitted[index], span = _cast_spans(node.op, quantizer, index in self.graph.holds, *operands)
        return span

    def _check_convertible(self, index: int, operands: list[Span | None]) -> None:
        for span in operands:
            if span is not None and max(span.bits, span.bits - span.frac, span.frac) > MAX_FRAC:
                raise PolicyError(
                    f"A fixed-point value before {self.next_point(index)} meets float64, but passes "
                    f"{MAX_FRAC} bits on one side of the binary point; round it at a point first."
                )

    def _too_wide(self, index: int) -> PolicyError:
        return PolicyError(
            f"An exact value before {self.next_point(index)} needs over {MAX_EXACT_BITS} bits; "
            "round it at a point, or clamp a shift count with q.minimum and q.maximum."
        )


@lru_cache(maxsize=1 << 12)  # from one policy of a sweep to the next, most points are as they were
def _cast_spans(op: Op, quantizer: Quantizer, holds: bool, *operands: Span) -> tuple[Span, Span]:
    """A fixed-point point's range after rounding, and after overflow is handled."""
    target, rounding, overflow = quantizer
    assert isinstance(target, Format)
    whole, rounded = Span(*quantizer.limits, target.frac), op.interval(target.frac, rounding, *operands)
    if holds and of_numbers(rounding) != rounding:  # jam leaves the words that are held even
        rounded = hull(rounded, op.interval(target.frac, of_numbers(rounding), *operands))
    if op is Op.QUOTIENT and operands[1].lo <= 0 <= operands[1].hi:
        return rounded, whole
    if whole.lo <= rounded.lo and rounded.hi <= whole.hi:
        return rounded, rounded
    lo, hi = (min(max(end, whole.lo), whole.hi) for end in rounded[:2])
    fitted = {"clamp": (lo, hi), "zero": (min(lo, 0), max(hi, 0)), "wrap": whole[:2]}
    return rounded, Span(*fitted[OVERFLOWS[overflow].action], target.frac)
