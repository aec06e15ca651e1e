"""Bound each node in one step, and what arrives at each point, given what the registers hold.

The turns of a scan are walked one after the other, as if they had been written out.
"""

from collections.abc import Mapping, Sequence
from typing import Final

from fxdsp.analysis.bounds import intervals as iv
from fxdsp.analysis.bounds.clocks import Clock, Clocks
from fxdsp.analysis.bounds.dividers import by_octave
from fxdsp.analysis.bounds.forms import Form, difference, total
from fxdsp.analysis.bounds.intervals import Interval
from fxdsp.analysis.bounds.steps import (
    AddStep,
    CarryStep,
    ConstantStep,
    ElementwiseStep,
    GatherStep,
    InputStep,
    LeadingBitStep,
    LessStep,
    LineStep,
    PointStep,
    PutStep,
    RegisterStep,
    SelectStep,
    Step,
    SumStep,
    Word,
    room_for,
)
from fxdsp.analysis.bounds.values import Arrival, BoundedValue, Sources, delay_line, joined, where_signed
from fxdsp.graph.nodes import Cycles

_MAX_FOLLOWED: Final = 1 << 16  # elements of a node that are given forms
_ALL_TERMS: Final = 1 << 19  # in the forms of all vector points, after which each may have only
_FEW_TERMS: Final = 1 << 14
_WIDENING: Final = 64  # bits


class Walk:
    """``inputs`` gives the interval of each. The points in ``widened`` are taken with many more bits."""

    def __init__(self, steps: Sequence[Step], clocks: Clocks, inputs: Mapping[str, Interval]) -> None:
        self.steps, self.clocks, self._inputs = steps, clocks, inputs
        self.widened: set[int] = set()
        self._values: dict[Clock, dict[int, BoundedValue]] = {clock: {} for clock in self.clocks.all}
        self._arrivals: dict[Clock, dict[int, Arrival]] = {clock: {} for clock in self.clocks.all}
        self._divided: dict[Clock, dict[int, dict[int, Interval]]] = {clock: {} for clock in self.clocks.all}
        self._sampled: dict[tuple[Clock, BoundedValue], BoundedValue] = {}
        self._sources = {clock: Sources() for clock in self.clocks.all}
        self._registers: dict[int, BoundedValue] = {}
        self._starts = {step.following: step.start for step in steps if isinstance(step, RegisterStep)}
        self._unfollowed = {index for index, step in enumerate(steps) if step.size > _MAX_FOLLOWED}
        # A sum that only goes into further sums is not worth narrowing.
        self._used_whole = {
            arg for step in steps if not isinstance(step, AddStep | SumStep) for arg in step.args
        }
        self._turn: tuple[Cycles, int] | None = None  # while a scan is walked; its members are then rows
        self._terms = 0

    def value(self, index: int, clock: Clock | None = None) -> BoundedValue:
        """Of a node at the ticks of a clock; by default, at every sample."""
        clock = clock or self.clocks.root
        if index in clock.own:
            return self._values[clock][index]
        outer = self.value(index, clock.parent)
        if clock.period:
            return outer
        return self._sampled.setdefault((clock, outer), BoundedValue(outer.intervals, follows=outer))

    def arrival(self, index: int, clock: Clock | None = None) -> Arrival:
        clock = clock or self.clocks.root
        return self._arrivals[clock][index] if index in clock.own else self.arrival(index, clock.parent)

    def is_short(self, index: int) -> bool:
        """Whether wraps before a point cancel there, but it cannot hold the result."""
        return any(self.arrival(index, clock).is_short for clock in self.clocks.all)

    def _walk(self, nodes: list[int], supposed: set[tuple[int, Clock]]) -> None:
        for index in nodes:
            if scan := self.clocks.scans.get(index):
                if index == scan.members[0]:
                    self._walk_scan(scan, supposed)
                continue
            for clock in self.clocks.all:
                if index in clock.own:
                    self._values[clock][index] = self._evaluate(index, clock, (index, clock) in supposed)

    def _walk_scan(self, scan: Cycles, supposed: set[tuple[int, Clock]]) -> None:
        keys = [(index, clock) for index in scan.members for clock in self.clocks.all if index in clock.own]
        rows: dict[tuple[int, Clock], list[BoundedValue]] = {key: [] for key in keys}
        arrivals: dict[tuple[int, Clock], list[Arrival]] = {}
        for turn in range(scan.turns):
            self._turn = scan, turn
            for index, clock in keys:
                step = self.steps[index]
                if isinstance(step, CarryStep):
                    row = rows[step.following, clock][turn - 1] if turn else self.value(step.args[0], clock)
                else:
                    row = self._evaluate(index, clock, (index, clock) in supposed)
                self._values[clock][index] = row
                rows[index, clock].append(row)
                if isinstance(step, PointStep):
                    arrivals.setdefault((index, clock), []).append(self._arrivals[clock][index])
        self._turn = None
        for (index, clock), turns in rows.items():
            self._values[clock][index] = joined(turns)
        for (index, clock), each in arrivals.items():
            self._arrivals[clock][index] = Arrival.of_all(each, joined([turn.value for turn in each]))

    def _operand(self, index: int, clock: Clock, is_whole: bool = False) -> BoundedValue:
        """A value as the present step reads it: within a scan, a row."""
        value = self.value(index, clock)
        if self._turn is None or is_whole or index in self._turn[0].members:
            return value
        return value.row(self._turn[1], self._turn[0].turns)

    def _evaluate(self, index: int, clock: Clock, is_supposed: bool) -> BoundedValue:
        step = self.steps[index]
        if self._turn:
            step = step.in_turn(self._turn[1], self._turn[0])
        if isinstance(step, ConstantStep):
            return BoundedValue(step.values)
        if isinstance(step, InputStep):
            return BoundedValue([self._inputs[step.name]] * step.size)
        if isinstance(step, RegisterStep):
            held = self._registers[index]
            return held if self.clocks.of_memory[index] is clock else BoundedValue(held.intervals)
        if isinstance(step, LineStep):
            return self._line(index, step, clock)
        if isinstance(step, SelectStep) and step.args[0] in clock.flags:
            chosen = self._operand(step.args[1], clock)
            if len(chosen.intervals) == step.size:
                return chosen
            forms = None if index in self._unfollowed else chosen.forms * step.size
            return BoundedValue(chosen.intervals * step.size, forms)

        operands = [self._operand(arg, clock, n < step.whole_args) for n, arg in enumerate(step.args)]
        if isinstance(step, SelectStep):
            intervals = self._selected(index, step, clock, operands)
        else:
            intervals = step.intervals(*(operand.intervals for operand in operands))
        if isinstance(step, LeadingBitStep) and self.steps[index].size == 1:
            self._divided[clock][index] = by_octave(self.steps, index, operands[0].intervals[0], clock.flags)
        for found in self._divided[clock].values():
            if index in found:
                intervals = [intervals[0].narrowed(found[index])]
        value = BoundedValue(intervals)
        if not value.is_constant and self._is_followed(index):
            value = BoundedValue(intervals, self._forms(step, clock, intervals, operands))
            if isinstance(step, AddStep | SumStep) and index in self._used_whole:
                value = value.narrowed()
        if isinstance(step, PointStep):
            may_fail = step.may_fail(*(operand.intervals for operand in operands))
            return self._point(index, step, clock, value, may_fail, is_supposed)
        return value

    def _is_followed(self, index: int) -> bool:
        return index not in self._unfollowed and self._unfollowed.isdisjoint(self.steps[index].args)

    def _forms(
        self, step: Step, clock: Clock, intervals: list[Interval], operands: list[BoundedValue]
    ) -> list[Form] | None:
        if isinstance(step, GatherStep):
            return step.picked(*(operand.forms for operand in operands))
        if isinstance(step, PutStep) and (place := operands[1].intervals[0]).is_single:
            return step.picked(operands[0].forms, place.at(0).lo, operands[2].forms)
        if isinstance(step, SumStep):
            return list(map(total, step.rows(operands[0].forms)))
        if not isinstance(step, ElementwiseStep):
            return None
        ranges = step.spread(*(operand.intervals for operand in operands))
        forms = step.spread(*(operand.forms for operand in operands))
        return [
            self._sources[clock].result(step, *element)
            for element in zip(intervals, ranges, forms, strict=True)
        ]

    def _line(self, index: int, line: LineStep, clock: Clock) -> BoundedValue:
        own = self.clocks.of_memory[index]
        is_cleared = not self.value(line.args[2]).intervals[0].is_zero
        lag = own.period or 1 if own is clock and index not in self._unfollowed else None
        value = delay_line(self.value(line.args[0], own), line.start, lag, is_cleared)
        return (
            value
            if own is clock
            else BoundedValue(self.value(line.args[0], clock).intervals + value.intervals[line.push :])
        )

    def _selected(
        self, index: int, step: SelectStep, clock: Clock, operands: list[BoundedValue]
    ) -> list[Interval]:
        """A branch counts only where it is taken: at a clock's ticks, or on one side of a comparison."""
        condition, *branches = operands
        ranges = [branch.intervals for branch in branches]
        if own := self.clocks.of_select(index):
            ranges[0] = list(map(Interval.narrowed, ranges[0], self._operand(step.args[1], own).intervals))
        test, is_negated = self._comparison(step.args[0])
        if test and self._is_followed(index) and self._unfollowed.isdisjoint(test.args):
            sides = [self._operand(arg, clock) for arg in test.args]
            gaps = [difference(*pair) for pair in step.spread(*(side.forms for side in sides))]
            spans = [iv.subtract(*pair) for pair in step.spread(*(side.intervals for side in sides))]
            below = [span._replace(hi=min(span.hi, -1)) for span in spans]
            above = [span._replace(lo=max(span.lo, 0)) for span in spans]
            for n, taken in enumerate((above, below) if is_negated else (below, above)):
                elements = step.spread(branches[n].forms, ranges[n], gaps, taken)
                ranges[n] = [where_signed(*element) for element in elements]
        return step.intervals(condition.intervals, *ranges)

    def _comparison(self, flag: int) -> tuple[LessStep | None, bool]:
        """The comparison that a flag is, and whether it is negated."""
        step = self.steps[flag]
        if isinstance(step, SelectStep):
            branches = (self.steps[arg] for arg in step.args[1:])
            if [branch.values if isinstance(branch, ConstantStep) else None for branch in branches] == [
                [iv.ZERO],
                [iv.ONE],
            ]:
                test, is_negated = self._comparison(step.args[0])
                return test, not is_negated
        return step if isinstance(step, LessStep) else None, False

    def _word(self, index: int) -> Word | None:
        point = self.steps[index]
        assert isinstance(point, PointStep)
        return point.word.widened(_WIDENING) if point.word and index in self.widened else point.word

    def _point(
        self,
        index: int,
        point: PointStep,
        clock: Clock,
        arriving: BoundedValue,
        may_fail: bool,
        is_supposed: bool,
    ) -> BoundedValue:
        exact = iv.hull_of(arriving.intervals)
        if not point.is_copy:  # an odd quotient or root stands for any within a place of it
            exact = exact._replace(lo=exact.lo - exact.lo % 2, hi=exact.hi + exact.hi % 2)
        if (word := self._word(index)) is None:
            self._arrivals[clock][index] = Arrival(arriving, exact, exact, True)
            return arriving
        sources, is_short = self._sources[clock], False
        rounded = {interval: word.rounded(interval) for interval in set(arriving.intervals)}
        if may_fail:
            result = BoundedValue([word.whole] * point.size)
        elif not arriving.has_forms:
            fitted = {interval: word.fitted(each) for interval, each in rounded.items()}
            result = BoundedValue([fitted[interval] for interval in arriving.intervals])
        else:
            result = BoundedValue([], [])
            for interval, form in zip(arriving.intervals, arriving.forms, strict=True):
                held, form = rounded[interval], sources.rounded(word, interval, form)
                if is_supposed:
                    held = word.clamped(held)
                elif not word.holds(held):
                    held, form, falls_short = sources.overflowed(word, held, form)
                    is_short |= falls_short
                result.intervals.append(held)
                result.forms.append(form)
            if self.steps[index].size > 1 and not self._can_afford(result.forms):
                result = BoundedValue(result.intervals, follows=result)
        start = self._starts.get(index, ())
        reach = iv.hull_of([*rounded.values(), *start])
        fits = word.holds(reach) and not may_fail
        self._arrivals[clock][index] = Arrival(
            arriving, iv.hull_of([exact, reach]), room_for(reach, word.overflow), fits, is_short
        )
        return result

    def _can_afford(self, forms: list[Form]) -> bool:
        """The forms of an FFT double at each stage, so in the end a point's elements become new sources."""
        terms = sum(len(form.terms) for form in forms)
        self._terms += terms
        return self._terms <= _ALL_TERMS or terms * (self._turn[0].turns if self._turn else 1) <= _FEW_TERMS
