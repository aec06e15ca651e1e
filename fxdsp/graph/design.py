"""Give every node of a traced graph its range under a policy.

Between points a node is wide enough for any value of its operands, so only a point can drop bits.
Back ends read these ranges and never work out their own.
"""

import warnings
from collections.abc import Mapping
from typing import Final, Literal

import numpy as np

from fxdsp.errors import FxdspWarning, InputError, PointOverflowError, PolicyError
from fxdsp.graph.clamps import Clamps
from fxdsp.graph.expansion import Recast, expansion
from fxdsp.graph.nodes import Cycles, Graph, Node, Op
from fxdsp.graph.operations import hull
from fxdsp.numeric.exact import Array, from_raw
from fxdsp.numeric.formats import (
    DOUBLE,
    EXACT,
    FLOAT,
    MAX_EXACT_BITS,
    MAX_FRAC,
    Format,
    SmallFloat,
    format_holding,
    is_float,
)
from fxdsp.numeric.formats import Span as Span
from fxdsp.numeric.modes import OVERFLOWS, of_numbers
from fxdsp.numeric.quantizer import Quantizer
from fxdsp.policy.points import resolve
from fxdsp.policy.policy import Policy, how_to_make_policy
from fxdsp.support.forking import cached_property

_PATIENT_TURNS: Final = 8  # of a longer scan, after which a point that still grows gets its whole format
_MOST_GROWING_TURNS: Final = 1 << 14  # of a carry that grows with no point to stop it


class Design:
    """A graph under a policy.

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

    def __init__(self, graph: Graph, policy: Policy) -> None:
        if not isinstance(policy, Policy):
            raise InputError(f"{policy!r:.60} is not an fxdsp.Policy; {how_to_make_policy(policy)}.")
        quantizers = resolve(graph.points, policy, graph.name)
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
            self._type_all(graph, policy, quantizers, words)
            grown = {i: _holding(span, self.spans[graph.registers[i]]) for i, span in words.items()}
            if grown == words:
                break
            words = grown

    def expanded(self, to_run: bool = False) -> "Design":
        """The same bits in primitives alone, with the interval that each node had.

        In a design ``to_run``, a write to a register is rounded before it is put there, so a point's
        node in ``point_nodes`` need not be the one that rounds.
        """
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
        design._type_all(
            graph, self.policy, self.quantizers | jammed, {moved[i]: self.spans[i] for i in kept}
        )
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
        if node.op is Op.ROOT and ((operand := self.spans[node.args[0]]) is None or operand.lo < 0):
            return True
        if not isinstance(target, Format):
            return isinstance(target, SmallFloat)
        unfitted, (least, most) = self.unfitted.get(index), OVERFLOWS[overflow].limits(target)
        return unfitted is None or unfitted.lo < least or unfitted.hi > most

    def _type_all(
        self, graph: Graph, policy: Policy, quantizers: dict[str, Quantizer], known: Mapping[int, Span | None]
    ) -> None:
        self.graph, self.policy, self.quantizers = graph, policy, quantizers
        self.spans: list[Span | None] = [None] * len(graph.nodes)
        self.unfitted: dict[int, Span] = {}
        self.values: dict[int, Array] = {}
        self.parameter_overflows: dict[str, int] = {}
        loops, done = {loop.members.start: loop for loop in graph.loops}, 0
        for index, node in enumerate(graph.nodes):
            if index in known:
                if node.op.is_point or node.op is Op.CONST:  # for their other tables
                    self._type(index)
                self.spans[index] = known[index]
            elif index in loops:
                self._type_loop(loops[index])
                done = loops[index].members.stop
            elif index >= done:
                self._type(index)

    def _type(self, index: int) -> None:
        node = self.graph.nodes[index]
        operands = [self.spans[arg] for arg in node.args]
        span = self._span(index, node, operands)
        if span is None or None in operands:
            self._check_convertible(index, operands)
        elif span.bits > MAX_EXACT_BITS:
            raise self._too_wide(index)
        elif index in self.graph.clamps:
            span = Clamps(self.graph.nodes, self.spans).narrowed(index, span)
        self.spans[index] = span

    def _type_loop(self, loop: Cycles) -> None:
        """Let each carry's range take in that of one more turn, until it holds all turns or stops growing."""
        nodes, spans = self.graph.nodes, self.spans
        carries = [index for index in loop.members if nodes[index].op is Op.CARRY]
        body, turn, changes, least = loop.members[len(carries) :], 0, 0, dict[int, Span]()
        for index in carries:
            spans[index] = spans[nodes[index].args[0]]
        while True:
            before = spans[body.start : body.stop]
            for index, earlier in zip(body, before, strict=True):
                self._type_member(index, earlier if turn >= _PATIENT_TURNS < loop.turns // 4 else None, least)
            grown = [_joined(spans[index], spans[nodes[index].data]) for index in carries]
            if _fracs(grown) != _fracs([spans[index] for index in carries]):
                if (changes := changes + 1) > 2 * len(carries) + _PATIENT_TURNS:
                    raise self._unbounded(carries[0], "gains fraction bits")
                turn, least = 0, {}
                starts = (spans[nodes[index].args[0]] for index in carries)
                grown = [
                    new and old and old.aligned(new.frac) for new, old in zip(grown, starts, strict=True)
                ]
            else:
                # A value can depend on a binary point, as msb(0) does: only turns with the final ones count.
                turn = turn + 1 if turn and _fracs(before) == _fracs(spans[body.start : body.stop]) else 1
                if turn == loop.turns or grown == [spans[index] for index in carries]:
                    break
                if turn > _MOST_GROWING_TURNS:
                    raise self._unbounded(carries[0], f"of over {_MOST_GROWING_TURNS:,} turns grows")
            for index, span in zip(carries, grown, strict=True):
                spans[index] = span
        for index in carries:
            if spans[index] is None:
                self._check_convertible(index, [spans[read] for read in nodes[index].reads])

    def _type_member(self, index: int, earlier: Span | None, least: dict[int, Span]) -> None:
        """``least`` keeps the ranges that points were widened to, for having grown past ``earlier``."""
        self.unfitted.pop(index, None)
        self._type(index)
        if index not in self.unfitted or not (span := self.spans[index]):
            return
        if earlier and hull(span, earlier) != earlier:
            lo, hi = self.quantizers[self.graph.nodes[index].name].limits
            least[index] = Span(
                lo if span.lo < earlier.lo else earlier.lo,
                hi if span.hi > earlier.hi else earlier.hi,
                span.frac,
            )
        if index in least:
            self.spans[index] = hull(span, least[index])
            self.unfitted[index] = hull(self.unfitted[index], least[index])

    def _unbounded(self, carry: int, fault: str) -> PolicyError:
        return PolicyError(
            f"The carry of a scan before {self.next_point(carry)} {fault} at each turn; "
            'round it at a point in the body, as in q.accumulator("total", carry + term).'
        )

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
        is_lossy = index not in self.unfitted and span is not None and span.bits > DOUBLE.mantissa + 1
        return Recast(sticky, to_run and hold.register is not None and (hold.place is not None or is_lossy))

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
        whole = Span(*quantizer.limits, target.frac)
        if None in operands:
            return whole
        rounded = node.op.interval(target.frac, quantizer.rounding, *operands)
        if index in self.graph.holds and (exactly := of_numbers(quantizer.rounding)) != quantizer.rounding:
            rounded = hull(rounded, node.op.interval(target.frac, exactly, *operands))
        lo, hi, _ = self.unfitted[index] = rounded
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


def _joined(a: Span | None, b: Span | None) -> Span | None:
    return a and b and hull(a, b)


def _holding(held: Span | None, entering: Span | None) -> Span | None:
    is_empty = held and entering and held.lo == held.hi == 0
    return _joined(entering and Span(0, 0, entering.frac) if is_empty else held, entering)


def _fracs(spans: list[Span | None]) -> list[int | None]:
    return [span.frac if span else None for span in spans]
