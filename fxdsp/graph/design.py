"""Give every node of a traced graph its range under a policy.

Between points a node is wide enough for any value of its operands, so only a point can drop bits.
Back ends read these ranges and never work out their own.
"""

import warnings
from collections.abc import Mapping
from typing import Literal

import numpy as np

from fxdsp.errors import FxdspWarning, InputError, PointOverflowError, PolicyError
from fxdsp.graph.clamps import Clamps
from fxdsp.graph.nodes import Graph, Node, Op
from fxdsp.graph.rewriting import expansion
from fxdsp.numeric.exact import Array, from_raw
from fxdsp.numeric.formats import EXACT, FLOAT, MAX_EXACT_BITS, MAX_FRAC, Format, format_holding
from fxdsp.numeric.formats import Span as Span
from fxdsp.numeric.modes import OVERFLOWS
from fxdsp.policy.points import resolve
from fxdsp.policy.policy import Policy, how_to_make_policy
from fxdsp.support.forking import cached_property


class Design:
    """A graph under a policy. ``known`` gives the ranges of any nodes that need not be worked out.

    Attributes
    ----------
    quantizers
        The final format and modes of each point.
    spans
        The range of each node; None for a float64 one.
    unfitted
        For each fixed-point POINT or QUOTIENT with fixed-point operands, the range after rounding
        and before overflow is handled.
    values
        The raw array (or doubles) of each CONST and PARAM.
    parameter_overflows
        By name, for the parameters that overflowed.
    """

    def __init__(self, graph: Graph, policy: Policy, known: Mapping[int, Span] = {}) -> None:
        if not isinstance(policy, Policy):
            raise InputError(f"{policy!r:.60} is not an fxdsp.Policy; {how_to_make_policy(policy)}.")
        self.graph, self.policy = graph, policy
        self.quantizers = resolve(graph.points, policy, graph.name)
        for name, point in graph.points.items():
            if point.overflow == "wrap" and self.quantizers[name].format == FLOAT:
                # Said here, since it also spoils the float64 runs that sweeps and searches make unasked.
                advice = "if it must, declare it with format= or if_float="
                warnings.warn(
                    f"The point {name!r} does not wrap in float64; {advice}.", FxdspWarning, stacklevel=1
                )
        self.spans: list[Span | None] = []
        self.unfitted: dict[int, Span] = {}
        self.values: dict[int, Array] = {}
        self.parameter_overflows: dict[str, int] = {}
        for index, node in enumerate(graph.nodes):
            operands = [self.spans[arg] for arg in node.args]
            span = known.get(index) or self._span(index, node, operands)
            if span is None or None in operands:
                self._check_convertible(index, operands)
            elif span.bits > MAX_EXACT_BITS:
                raise self._too_wide(index)
            elif index in graph.clamps:
                span = Clamps(graph.nodes, self.spans).narrowed(index, span)
            self.spans.append(span)

    def expanded(self) -> "Design":
        """The same design in primitives alone. Each expansion keeps the interval of its operation."""
        if self.graph.is_primitive:
            return self
        graph, moved = expansion(self.graph)
        spans = zip(self.graph.nodes, self.spans, moved, strict=True)
        return Design(graph, self.policy, {new: span for node, span, new in spans if span and node.op.expand})

    def format(self, index: int) -> Format | Literal["float64"]:
        """A point's format; for an exact point or any other node, the narrowest that loses nothing."""
        node, span = self.graph.nodes[index], self.spans[index]
        if span is None:
            return FLOAT
        declared = self.quantizers[node.name].format if node.name and node.op is not Op.WINDOW else None
        return declared if isinstance(declared, Format) else format_holding(*span)

    def parameter(self, name: str) -> Array:
        """The exact array of a parameter's rounded values."""
        index = self.graph.point_nodes[name]
        raw, number_format = self.values[index], self.format(index)
        return from_raw(raw, number_format) if isinstance(number_format, Format) else raw

    @cached_property
    def parameter_warnings(self) -> list[str]:
        """Of those rounded to 0 (both halves, if complex), the algorithm's checks, and forgotten state."""
        graph = self.graph
        parameters = {graph.nodes[i].name: i for i in self.values if graph.nodes[i].op is Op.PARAM}
        kept = {
            graph.points[name].group for name, i in parameters.items() if np.count_nonzero(self.values[i])
        }
        faults = [
            (name, f"became 0: it is too small for {self.format(index)}")
            for name, index in parameters.items()
            if graph.points[name].group not in kept and np.count_nonzero(graph.nodes[index].data)
        ]
        faults += [(name, fault) for name, check in graph.checks if (fault := check(self.parameter(name)))]
        unassigned = (name for name, index in graph.point_nodes.items() if graph.nodes[index].op is Op.STATE)
        return [f"The parameter {name!r} {fault}." for name, fault in faults] + [
            f"The state {group!r} never changes; assign its .next, if only to itself."
            for group in dict.fromkeys(graph.points[name].group for name in unassigned)
        ]

    def can_overflow(self, index: int) -> bool:
        """Whether the ranges alone leave an overflow possible at this point."""
        node = self.graph.nodes[index]
        if node.op is Op.PARAM:
            return node.name in self.parameter_overflows
        target, _, overflow = self.quantizers[node.name]
        if not isinstance(target, Format):
            return False
        unfitted, (least, most) = self.unfitted.get(index), OVERFLOWS[overflow].limits(target)
        return unfitted is None or unfitted.lo < least or unfitted.hi > most

    def _span(self, index: int, node: Node, operands: list[Span | None]) -> Span | None:
        op = node.op
        if op.is_point:
            return self._point_span(index, node, operands)
        if op is Op.CONST:
            self.values[index] = node.data[0]
        if op.count is not None and ((count := operands[op.count]) is None or count.frac > 0):
            raise PolicyError(
                f"A shift count or table index before {self.next_point(index)} is not a whole number; "
                'round it first, as in q.control(name, value, format="s8/0").'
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
            return operands[0] if target == EXACT else None
        if not operands:
            return Span.of(target)
        whole = Span(*quantizer.limits, target.frac)
        if None in operands:
            return whole
        lo, hi, _ = self.unfitted[index] = node.op.interval(target.frac, quantizer.rounding, *operands)
        if node.op is Op.QUOTIENT and (divisor := operands[1]) and divisor.lo <= 0 <= divisor.hi:
            return whole
        if whole.lo <= lo and hi <= whole.hi:
            return self.unfitted[index]
        lo, hi = (min(max(end, whole.lo), whole.hi) for end in (lo, hi))
        fitted = {"clamp": (lo, hi), "zero": (min(lo, 0), max(hi, 0)), "wrap": whole[:2]}
        return Span(*fitted[OVERFLOWS[quantizer.overflow].action], target.frac)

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

    def next_point(self, index: int) -> str:
        """Words for a message: the point that a node is, or the first that it feeds."""
        while self.graph.nodes[index].name not in self.graph.points and self.graph.users[index]:
            index = self.graph.users[index][0]
        name = self.graph.nodes[index].name
        return f"the point {name!r}" if name else "an output"
