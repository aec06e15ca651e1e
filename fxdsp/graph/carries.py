"""The ranges in a scan's cycles: each carry takes in one more turn, until it holds all or stops growing."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Final

from fxdsp.errors import PolicyError
from fxdsp.graph.nodes import Cycles, Op
from fxdsp.graph.operations import hull
from fxdsp.numeric.formats import Span

if TYPE_CHECKING:
    from fxdsp.graph.intervals import Intervals

_SHORT_SCAN: Final = 32  # turns, which are all followed
_PATIENT_TURNS: Final = 8  # of a longer scan; then a point that still grows gets the end of its format
_MOST_GROWING_TURNS: Final = 1 << 14  # of a carry that has no point to stop it


class CarryRanges:
    def __init__(self, intervals: "Intervals", loop: Cycles) -> None:
        self._intervals, self._nodes, self._turns = intervals, intervals.graph.nodes, loop.turns
        count = sum(self._nodes[index].op is Op.CARRY for index in loop.members)
        self._carries, self._body = loop.members[:count], loop.members[count:]
        self._widened: dict[int, Span] = {}  # by point

    def settle(self) -> None:
        """A carry's binary point, or its being a double, may reach another carry only a turn later."""
        starts = self._spans([self._nodes[index].args[0] for index in self._carries])
        for _ in range(2 * len(self._carries) + _PATIENT_TURNS):
            if not (finer := self._follow(starts)):
                for index in self._carries:
                    if self._intervals.spans[index] is None:
                        self._intervals.check_carry(index)
                return
            starts = [new and old and old.aligned(new.frac) for new, old in zip(finer, starts, strict=True)]
        raise self._unbounded("gains fraction bits")

    def _follow(self, carried: list[Span | None]) -> list[Span | None]:
        """Go through the turns from these starts. If a carry changes its type, stop and return all."""
        nexts, turn, self._widened = [self._nodes[index].data for index in self._carries], 0, {}
        while turn <= _MOST_GROWING_TURNS:
            self._intervals.spans[self._carries.start : self._carries.stop] = carried
            before = self._spans(self._body)
            for index, earlier in zip(self._body, before, strict=True):
                self._work_out(
                    index, earlier if turn >= _PATIENT_TURNS and self._turns > _SHORT_SCAN else None
                )
            grown = [*map(joined, carried, self._spans(nexts))]
            if _fracs(grown) != _fracs(carried):
                return grown
            # A value can depend on a binary point, as msb(0) does, so only turns with the last ones count.
            turn = turn + 1 if _fracs(before) == _fracs(self._spans(self._body)) else 1
            if turn == self._turns or grown == carried:
                return []
            carried = grown
        raise self._unbounded(f"of over {_MOST_GROWING_TURNS:,} turns grows")

    def _work_out(self, index: int, earlier: Span | None) -> None:
        intervals = self._intervals
        intervals.unfitted.pop(index, None)
        intervals.work_out([index])
        if index not in intervals.unfitted or not (span := intervals.spans[index]):
            return
        if earlier and (both := hull(span, earlier)) != earlier:
            least, most = intervals.quantizers[self._nodes[index].name].limits
            lo, hi = least if both.lo < earlier.lo else both.lo, most if both.hi > earlier.hi else both.hi
            self._widened[index] = Span(lo, hi, span.frac)
        if widened := self._widened.get(index):
            intervals.spans[index] = hull(span, widened)
            intervals.unfitted[index] = hull(intervals.unfitted[index], widened)

    def _spans(self, indices: Iterable[int]) -> list[Span | None]:
        return [self._intervals.spans[index] for index in indices]

    def _unbounded(self, fault: str) -> PolicyError:
        return PolicyError(
            f"The carry of a scan before {self._intervals.next_point(self._carries[0])} {fault} at each "
            'turn; round it at a point in the body, as in q.accumulator("total", carry + term).'
        )


def joined(a: Span | None, b: Span | None) -> Span | None:
    """None stands for doubles, which hold anything."""
    return a and b and hull(a, b)


def _fracs(spans: list[Span | None]) -> list[int | None]:
    return [span.frac if span else None for span in spans]
