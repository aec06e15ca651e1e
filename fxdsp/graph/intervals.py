"""Give every node of a graph its range, from the formats of its points.

Between points a node is wide enough for any value of its operands, so only a point can drop bits.
From one policy of a sweep to the next most nodes are as they were, so the rules are cached by value.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Final

import numpy as np

from fxdsp.errors import PointOverflowError, PolicyError
from fxdsp.graph.carries import CarryRanges
from fxdsp.graph.clamps import Clamps
from fxdsp.graph.nodes import Graph, Op
from fxdsp.graph.operations import hull
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import EXACT, MAX_EXACT_BITS, MAX_FRAC, Format, Span
from fxdsp.numeric.modes import OVERFLOWS, of_numbers
from fxdsp.numeric.quantizer import Quantizer

_MOST: Final = (1 << MAX_EXACT_BITS - 1) - 1
_LEAST: Final = ~_MOST
_CACHED_ELEMENTS: Final = 1024  # of a parameter
_TOO_WIDE: Final = (
    f"An exact value before {{}} needs over {MAX_EXACT_BITS} bits; "
    "round it at a point, or clamp a shift count with q.minimum and q.maximum."
)


class _RangeError(Exception):
    """Its message has ``{}`` for the point that the node feeds."""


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
        done = 0
        for loop in graph.loops:
            if loop.members.start not in known:
                self.work_out(range(done, loop.members.start), known)
                CarryRanges(self, loop).settle()
                done = loop.members.stop
        self.work_out(range(done, len(graph.nodes)), known)

    def next_point(self, index: int) -> str:
        """Words for a message: the point that a node is, or the first that it feeds."""
        while self.graph.nodes[index].name not in self.graph.points and self.graph.users[index]:
            index = self.graph.users[index][0]
        name = self.graph.nodes[index].name
        return f"the point {name!r}" if name else "an output"

    def work_out(self, indices: Iterable[int], known: Mapping[int, Span | None] = {}) -> None:
        graph, spans, quantizers, unfitted = self.graph, self.spans, self.quantizers, self.unfitted
        nodes, traits, holds, clamps = graph.nodes, graph.traits, graph.holds, graph.clamps
        span_of = spans.__getitem__
        try:
            for index in indices:
                op, args, _, name, data = nodes[index]
                if op is Op.PARAM:
                    span = self._parameter(index, name, data)
                elif op.is_point:
                    rounded, span = _point_spans(op, quantizers[name], index in holds, *map(span_of, args))
                    if rounded:
                        unfitted[index] = rounded
                elif index in known:
                    span = None
                else:
                    span = _exact_span(op, traits[index], *map(span_of, args))
                    if index in clamps and span and span_of(args[0]):
                        span = Clamps(nodes, spans).narrowed(index, span)
                if op is Op.CONST:
                    self.values[index] = data[0]
                spans[index] = known.get(index, span)
        except _RangeError as error:
            raise PolicyError(str(error).format(self.next_point(index))) from None

    def check_carry(self, index: int) -> None:
        """Of one that is a double."""
        try:
            _checked(None, [self.spans[each] for each in self.graph.nodes[index].reads])
        except _RangeError as error:
            raise PolicyError(str(error).format(self.next_point(index))) from None

    def _parameter(self, index: int, name: str, exact: Array) -> Span | None:
        quantizer = self.quantizers[name]
        if exact.size <= _CACHED_ELEMENTS and exact.dtype == np.float64:
            self.values[index], count, span = _rounded_doubles(quantizer, exact.tobytes(), exact.shape)
        else:
            self.values[index], count, span = _rounded(quantizer, exact)
        if count:
            if quantizer.overflow == "error":
                raise PointOverflowError(f"The parameter {name!r} overflows {quantizer.format}.")
            self.parameter_overflows[name] = count
        return span


def _rounded(quantizer: Quantizer, exact: Array) -> tuple[Array, int, Span | None]:
    """A parameter's raw array, its count of overflows, and its range."""
    (raw, overflowed), target = quantizer(exact), quantizer.format
    span = Span.around(raw, target.frac) if isinstance(target, Format) else None
    return raw, int(np.count_nonzero(overflowed)), span


@lru_cache(maxsize=512)
def _rounded_doubles(
    quantizer: Quantizer, data: bytes, shape: tuple[int, ...]
) -> tuple[Array, int, Span | None]:
    raw, count, span = _rounded(quantizer, np.frombuffer(data).reshape(shape))
    raw.flags.writeable = False
    return raw, count, span


@lru_cache(maxsize=1 << 13)
def _exact_span(op: Op, traits: tuple[Hashable, ...], *operands: Span | None) -> Span | None:
    if op.count is not None and ((count := operands[op.count]) is None or count.frac > 0):
        raise _RangeError(
            "A shift count or table index before {} is not a whole number; "
            'round it first, as in q.control(name, value, format="s8/0").'
        )
    if not op.takes_doubles and None in operands:
        raise _RangeError(
            "A bit operation before {} meets a float, which has no such bits; "
            'fix its format first, as in q.cast(value, "s16/15"), or give its point an if_float=.'
        )
    try:
        return _checked(None if None in operands[op.data] else op.interval(*traits, *operands), operands)
    except OverflowError:
        raise _RangeError(_TOO_WIDE) from None


@lru_cache(maxsize=1 << 13)
def _point_spans(
    op: Op, quantizer: Quantizer, holds: bool, *operands: Span | None
) -> tuple[Span | None, Span | None]:
    """Its range after rounding, if it and its operands are fixed-point, and after overflow is handled."""
    target = quantizer.format
    if not isinstance(target, Format):
        return None, _checked(operands[0] if target == EXACT and operands else None, operands)
    if not operands:
        return None, Span.of(target)
    if None in operands:
        return None, _checked(Span(*quantizer.limits, target.frac), operands)
    return _cast_spans(op, quantizer, holds, *filter(None, operands))


def _cast_spans(op: Op, quantizer: Quantizer, holds: bool, *operands: Span) -> tuple[Span, Span]:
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


def _checked(span: Span | None, operands: Sequence[Span | None]) -> Span | None:
    if span and None not in operands:
        if span.lo < _LEAST or span.hi > _MOST:
            raise _RangeError(_TOO_WIDE)
    elif any(each and max(each.bits, each.bits - each.frac, each.frac) > MAX_FRAC for each in operands):
        raise _RangeError(
            f"A fixed-point value before {{}} meets float64, but passes {MAX_FRAC} bits on one side "
            "of the binary point; round it at a point first."
        )
    return span
