"""A graph under a policy. Back ends read its formats and ranges, and never work out their own."""

import warnings
from typing import Literal

import numpy as np

from fxdsp.errors import FxdspWarning, InputError
from fxdsp.graph.carries import joined
from fxdsp.graph.expansion import Recast, expansion
from fxdsp.graph.intervals import Intervals
from fxdsp.graph.nodes import Graph, Op
from fxdsp.numeric.exact import Array, from_raw
from fxdsp.numeric.formats import (
    DOUBLE,
    EXACT,
    FLOAT,
    Format,
    SmallFloat,
    format_holding,
    is_float,
)
from fxdsp.numeric.formats import Span as Span
from fxdsp.numeric.modes import of_numbers
from fxdsp.numeric.quantizer import Quantizer
from fxdsp.policy.points import resolve
from fxdsp.policy.policy import Policy, how_to_make_policy
from fxdsp.support.forking import cached_property


class Design(Intervals):
    def __init__(self, graph: Graph, policy: Policy) -> None:
        if not isinstance(policy, Policy):
            raise InputError(f"{policy!r:.60} is not an fxdsp.Policy; {how_to_make_policy(policy)}.")
        self.policy, quantizers = policy, resolve(graph.points, policy, graph.name)
        for name, point in graph.points.items():
            if point.overflow == "wrap" and is_float(held := quantizers[name].format):
                # Said here, since it also spoils the float64 runs that sweeps and searches make unasked.
                advice = "if it must, declare it with format= or if_float="
                warnings.warn(
                    f"The point {name!r} does not wrap in {held}; {advice}.", FxdspWarning, stacklevel=1
                )
        # An exact register is a delay line that is read before it is fed: it must hold all that enters it.
        lines = (i for i in graph.registers if quantizers[graph.nodes[i].name].format == EXACT)
        words: dict[int, Span | None] = dict.fromkeys(lines, Span(0, 0, 0))
        while True:
            super().__init__(graph, quantizers, words)
            grown = {i: _holding(span, self.spans[graph.registers[i]]) for i, span in words.items()}
            if grown == words:
                break
            words = grown

    def expanded(self, to_run: bool = False) -> "Design":
        """The same bits in primitives alone, with the interval that each node had.

        In a design ``to_run``, a write to a register is rounded before it is put there, so a point's
        node in ``point_nodes`` need not be the one that rounds.
        """
        if self.graph.is_primitive and not self.graph.holds:
            return self
        recasts = {index: self._recast(index, to_run) for index in self.graph.holds}
        recasts = {index: each for index, each in recasts.items() if each != (None, False)}
        jammed = {
            name: q._replace(rounding=of_numbers(q.rounding)) for name, q in self._jammed_holds().items()
        }
        if self.graph.is_primitive and not recasts and not jammed:
            return self
        graph, moved = expansion(self.graph, recasts)
        kept = (old for old in moved if not (old in recasts and recasts[old].rounds_first))
        design = Design.__new__(Design)
        design.policy = self.policy
        Intervals.__init__(design, graph, self.quantizers | jammed, {moved[i]: self.spans[i] for i in kept})
        return design

    def format(self, index: int) -> Format | SmallFloat | Literal["float64"]:
        """A point's format; for an exact point or any other node, the narrowest that loses nothing."""
        node, span = self.graph.nodes[index], self.spans[index]
        declared = self.quantizers[node.name].format if node.name and node.op is not Op.WINDOW else None
        if isinstance(declared, Format | SmallFloat):
            return declared
        return FLOAT if span is None else format_holding(*span)

    def rounding(self, index: int) -> str:
        """A point's mode, less a ``jam`` whose only bits to drop are those of the words that it holds."""
        node, hold = self.graph.nodes[index], self.graph.holds.get(index)
        target, rounding, _ = self.quantizers[node.name]
        if hold and node.op is Op.POINT and isinstance(target, Format) and (value := self.spans[hold.value]):
            return rounding if value.frac > target.frac else of_numbers(rounding)
        return rounding

    def parameter(self, name: str) -> Array:
        """The exact array of a parameter's rounded values."""
        index = self.graph.point_nodes[name]
        raw, number_format = self.values[index], self.format(index)
        return from_raw(raw, number_format) if isinstance(number_format, Format) else raw

    @cached_property
    def parameter_warnings(self) -> list[str]:
        """Of those rounded to 0 (both halves, if complex), the algorithm's checks, and forgotten state."""
        graph, faults = self.graph, []
        for halves in graph.parameters.values():
            if not any(np.count_nonzero(self.values[index]) for index in halves):
                lost = (index for index in halves if np.count_nonzero(graph.nodes[index].data))
                faults += [
                    (graph.nodes[i].name, f"became 0: it is too small for {self.format(i)}") for i in lost
                ]
        faults += [(name, fault) for name, check in graph.checks if (fault := check(self.parameter(name)))]
        unassigned = [graph.points[graph.nodes[i].name].group for i, to in graph.registers.items() if i == to]
        return [f"The parameter {name!r} {fault}." for name, fault in faults] + [
            f"The state {group!r} never changes; assign its .next, if only to itself."
            for group in dict.fromkeys(unassigned)
        ]

    def can_overflow(self, index: int) -> bool:
        """Whether the ranges alone leave an overflow possible at this point."""
        node = self.graph.nodes[index]
        if node.op is Op.PARAM:
            return node.name in self.parameter_overflows
        operand = self.spans[node.args[0]] if node.args else None
        return can_overflow(node.op, self.quantizers[node.name], operand, self.unfitted.get(index))

    def _jammed_holds(self) -> dict[str, Quantizer]:
        held = (self.graph.nodes[index].name for index in self.graph.holds)
        return {name: q for name in held if of_numbers((q := self.quantizers[name]).rounding) != q.rounding}

    def _recast(self, index: int, to_run: bool) -> Recast:
        node, hold, span = self.graph.nodes[index], self.graph.holds[index], self.spans[index]
        sticky, rounding = None, self.rounding(index)
        if span and index in self.unfitted and of_numbers(rounding) != rounding:
            value, *divisor = (each.frac for i in (hold.value, *node.args[1:]) if (each := self.spans[i]))
            sticky = 1 + max(value, 2 * span.frac if node.op is Op.ROOT else span.frac + sum(divisor))
        # Held words that went through a double would lose their low bits.
        meets_double = not all(self.spans[arg] for arg in node.args)
        is_lossy = meets_double and span is not None and span.bits > DOUBLE.mantissa + 1
        return Recast(sticky, to_run and hold.register is not None and (hold.place is not None or is_lossy))


def can_overflow(op: Op, quantizer: Quantizer, operand: Span | None, unfitted: Span | None) -> bool:
    """Of any point but a parameter, from the range of its first operand and that after rounding."""
    if op is Op.ROOT and (operand is None or operand.lo < 0):
        return True
    if not isinstance(quantizer.format, Format):
        return isinstance(quantizer.format, SmallFloat)
    least, most = quantizer.limits
    return unfitted is None or unfitted.lo < least or unfitted.hi > most


def _holding(held: Span | None, entering: Span | None) -> Span | None:
    is_empty = held and entering and held.lo == held.hi == 0
    return joined(entering and Span(0, 0, entering.frac) if is_empty else held, entering)
