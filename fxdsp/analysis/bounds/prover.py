"""Walk a design in dataflow order, loop by loop, and bound what arrives at each point.

A loop is walked twice. The first walk supposes that the points on its linear cycles do not overflow, and
gives the equations of its registers. The second starts from their solution and supposes nothing. If none of
those points overflows in it, none ever does: the solution holds up to any sample before which none has.
Those that may are cut into sources, and the loop is tried again.

A scan is no such loop: its turns are walked one after the other, as if they had been written out.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Final

from fxdsp.analysis.bounds import intervals as iv
from fxdsp.analysis.bounds import loops
from fxdsp.analysis.bounds.clocks import Clock, Clocks
from fxdsp.analysis.bounds.dividers import by_octave
from fxdsp.analysis.bounds.forms import Form, FormSource, difference, total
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
    ScaleStep,
    Scan,
    SelectStep,
    Step,
    SumStep,
    Word,
    room_for,
)
from fxdsp.analysis.bounds.values import Arrival, BoundedValue, Sources, delay_line, joined, where_signed

_MAX_FOLLOWED: Final = 1 << 16  # elements of a node that are given forms
_ALL_TERMS: Final = 1 << 19  # in the forms of all vector points, after which each may have only
_FEW_TERMS: Final = 1 << 14
_MAX_STATES: Final = 1 << 12  # of a counter
_MAX_COUNTED: Final = 1 << 17  # elements, in the walks from all of them
_MEMORY_WALKS: Final = 3
_WIDENING: Final = 64  # bits
_MAX_GROWTH: Final = 48  # a widened point that needs more is bounded only by the widening


class Prover:
    """``inputs`` gives the interval of each. ``widens`` is asked of each point, and told whether
    it rings: whether it lies in a linear loop, or follows a stable one through linear operations.
    A ``thorough`` one also takes a counter state by state, which changes verdicts but no other range.

    Attributes
    ----------
    widened
        The points that were taken to be wide enough, since that gave them a bound.
    in_loops
        The points in feedback that is linear throughout.
    forgets
        Whether the intervals also hold, in the end, from any start after which nothing overflows.
    """

    def __init__(
        self,
        steps: Sequence[Step],
        clocks: Clocks,
        inputs: Mapping[str, Interval],
        widens: Callable[[str, bool], bool] = lambda name, rings: False,
        thorough: bool = False,
    ) -> None:
        self.steps, self.clocks = steps, clocks
        self.widened: set[int] = set()
        self.in_loops: set[int] = set()
        self.forgets = len(self.clocks.all) == 1
        self._inputs, self._widens, self._thorough = inputs, widens, thorough
        self._values: dict[Clock, dict[int, BoundedValue]] = {clock: {} for clock in self.clocks.all}
        self._arrivals: dict[Clock, dict[int, Arrival]] = {clock: {} for clock in self.clocks.all}
        self._divided: dict[Clock, dict[int, dict[int, Interval]]] = {clock: {} for clock in self.clocks.all}
        self._sampled: dict[tuple[Clock, BoundedValue], BoundedValue] = {}
        self._sources = {clock: Sources() for clock in self.clocks.all}
        self._registers: dict[int, BoundedValue] = {}
        self._ringing: set[int] = set()  # the nodes of stable loops, and those that follow them linearly
        self._starts = {step.following: step.start for step in steps if isinstance(step, RegisterStep)}
        self._unfollowed = {index for index, step in enumerate(steps) if step.size > _MAX_FOLLOWED}
        # A sum that only goes into further sums is not worth narrowing.
        self._used_whole = {
            arg for step in steps if not isinstance(step, AddStep | SumStep) for arg in step.args
        }
        self._needs = {
            index: (*step.args, step.following) if isinstance(step, RegisterStep | CarryStep) else step.args
            for index, step in enumerate(steps)
        }
        self._turn: tuple[Scan, int] | None = None  # while a scan is walked; its members are then rows
        self._terms = 0
        self._counts = self._shift_counts()
        # A ring through the members of a scan keeps them together.
        rings = {index: scan.members[index - scan.members[0] - 1] for index, scan in clocks.scans.items()}
        for nodes in loops.components({i: (*needs, rings.get(i, i)) for i, needs in self._needs.items()}):
            self._settle(nodes)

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

    def _shift_counts(self) -> set[int]:
        """The points that shift counts come from, which widened would give values of any length."""
        found: set[int] = set()
        waiting = [step.args[1] for step in self.steps if isinstance(step, ScaleStep)]
        while waiting:
            if (index := waiting.pop()) not in found:
                found.add(index)
                step = self.steps[index]
                waiting += () if isinstance(step, PointStep) and step.word else self._needs[index]
        return found

    def _settle(self, nodes: list[int]) -> None:
        points = {
            index: step for index in nodes if isinstance(step := self.steps[index], PointStep) and step.word
        }
        registers = {index: step for index in nodes if isinstance(step := self.steps[index], RegisterStep)}
        edges = self._linear_edges(nodes)
        cycles = (group for group in loops.components(edges) if len(group) > 1)
        on_cycles = {index for group in cycles if not registers.keys().isdisjoint(group) for index in group}
        is_linear = all(edges.keys() & self._needs[index] <= set(edges[index]) for index in nodes)
        follows_loop = is_linear and not all(map(self._ringing.isdisjoint, edges.values()))
        if registers and not is_linear:  # as in an adaptive filter, where following vectors gains nothing
            self._unfollowed.update(index for index in nodes if self.steps[index].size > 1)
        supposable = {index for index in on_cycles & points.keys() if index not in self._unfollowed}
        clocks = {self.clocks.of_memory[index] for index in registers}
        in_loop = is_linear and bool(on_cycles)

        def wanted(rings: bool) -> set[int]:
            return {
                index for index, point in points.items() if self._widens(point.name, rings)
            } - self._counts

        wide, supposed, is_first = wanted(in_loop or follows_loop), set(supposable), True
        while True:
            self.widened = self.widened - points.keys() | wide
            has_feedback, is_stable = self._walk_loop(nodes, registers, supposed, clocks)
            dropped = {index for index in wide if not self._is_bounded(index, points[index])}
            dropped = dropped & self._starts.keys() or dropped  # a register's format may bound the rest
            if is_first and in_loop and not has_feedback:  # registers in a row, as in a transposed FIR
                in_loop, dropped = False, wide - wanted(follows_loop) or dropped
            is_first = False
            failed = {index for index in supposed if not all(self.arrival(index, c).fits for c in clocks)}
            if dropped:
                wide, supposed = wide - dropped, set(supposable)
            elif failed:
                supposed -= failed
            else:
                break
        if self._thorough and len(registers) == 1 and not all(self.arrival(index).fits for index in points):
            self._count_through(nodes, *next(iter(registers.items())), points.keys())
        is_stable &= supposed == supposable  # or else an overflow is what bounds the loop
        self.forgets &= is_linear and is_stable
        if is_stable and (in_loop or follows_loop):
            self._ringing.update(nodes)
        if in_loop:
            self.in_loops.update(index for index in nodes if isinstance(self.steps[index], PointStep))

    def _count_through(
        self, nodes: list[int], index: int, counter: RegisterStep, points: Iterable[int]
    ) -> None:
        """Walk a loop from each state that its one small register can reach, and keep what arrives."""
        whole, has_past = self._registers[index], any(isinstance(self.steps[i], LineStep) for i in nodes)
        least, most, frac = whole.intervals[0]
        work = (most - least + 1) * sum(self.steps[node].size for node in nodes)
        if counter.size > 1 or frac or has_past or most - least >= _MAX_STATES or work > _MAX_COUNTED:
            return
        states, arrivals = [counter.start[0].at(frac).lo], {point: list[Arrival]() for point in points}
        seen = set(states)
        for state in states:
            self._registers[index] = BoundedValue([Interval(state, state, frac)])
            self._walk(nodes, set())
            for point, found in arrivals.items():
                found.append(self.arrival(point))
            lo, hi, _ = self.value(counter.following).intervals[0].at(frac)
            states += sorted(new := set(range(max(lo, least), min(hi, most) + 1)) - seen)
            seen |= new
        self._registers[index] = whole
        self._walk(nodes, set())
        for point, found in arrivals.items():
            if (merged := Arrival.of_all(found, self.arrival(point).value)).fits:
                self._arrivals[self.clocks.root][point] = merged

    def _linear_edges(self, nodes: list[int]) -> dict[int, tuple[int, ...]]:
        """For each node, those in which it is linear."""
        inside = set(nodes)

        def is_fixed(index: int) -> bool:
            if index in self.clocks.by_flag:
                return True
            return index not in inside and any(self.value(index, c).is_constant for c in self.clocks.all)

        return {
            index: self._needs[index] if isinstance(step, RegisterStep) else step.linear_args(is_fixed)
            for index, step in ((index, self.steps[index]) for index in nodes)
        }

    def _is_bounded(self, index: int, point: PointStep) -> bool:
        assert point.word
        arrival = self.arrival(index)
        return arrival.fits and point.word.widened(_MAX_GROWTH).holds(arrival.needed)

    def _walk_loop(
        self, nodes: list[int], registers: Mapping[int, RegisterStep], supposed: set[int], clocks: set[Clock]
    ) -> tuple[bool, bool]:
        """Whether any register feeds back into itself, and whether all such feedback is stable."""
        unknowns: dict[int, list[FormSource]] = {}
        for index, intervals in self._invariant(nodes, registers).items():
            self._registers[index] = BoundedValue(intervals)
            if index not in self._unfollowed:
                unknowns[index] = list(map(FormSource, intervals))
                self._registers[index] = BoundedValue(intervals, [s.form for s in unknowns[index]])
        # A register outside any loop has its next value already.
        if len(nodes) > 1 or not registers:
            self._walk(nodes, {(index, clock) for index in supposed for clock in clocks})
        if not registers:
            return False, True

        equations = {}
        for index, sources in unknowns.items():
            register, clock = registers[index], self.clocks.of_memory[index]
            forms = self.value(register.following, clock).forms
            for source, form, start in zip(sources, forms, register.start, strict=True):
                equations[source] = form.delayed(clock.period or 1, start)
        solution, has_feedback, is_stable = loops.solve_registers(equations)
        for index, register in registers.items():
            following = self.value(register.following, self.clocks.of_memory[index])
            found = BoundedValue(list(map(iv.hull, following.intervals, register.start)))
            if index in unknowns:
                found = BoundedValue(
                    found.intervals, [solution[source] for source in unknowns[index]]
                ).narrowed()
            self._registers[index] = found
        self._walk(nodes, set())
        return has_feedback, is_stable

    def _invariant(
        self, nodes: list[int], registers: Mapping[int, RegisterStep]
    ) -> dict[int, list[Interval]]:
        """Intervals that the registers never leave, if no walk from them adds to them.

        A register's word will do. But a memory may hold far less, and an exact register, which is a delay
        line, has no word; those grow from their starts.
        """
        words = {
            index: [word.whole] * register.size
            for index, register in registers.items()
            if (word := self._word(register.following))
        }
        held = {index: register.start for index, register in registers.items()}
        tries = _MEMORY_WALKS * any(isinstance(self.steps[index], PutStep) for index in nodes)
        while (tries := tries - 1) >= 0 or len(words) < len(registers):
            given = words if tries < 0 else {}
            self._registers |= {index: BoundedValue(intervals) for index, intervals in (held | given).items()}
            self._walk(nodes, set())
            grown = {
                index: [iv.hull_of([*held[index], *self.value(register.following).intervals])] * register.size
                for index, register in registers.items()
            }
            if grown | given == held | given:
                return held | given
            held = grown
        return words

    def _walk(self, nodes: list[int], supposed: set[tuple[int, Clock]]) -> None:
        for index in nodes:
            if scan := self.clocks.scans.get(index):
                if index == scan.members[0]:
                    self._walk_scan(scan, supposed)
                continue
            for clock in self.clocks.all:
                if index in clock.own:
                    self._values[clock][index] = self._evaluate(index, clock, (index, clock) in supposed)

    def _walk_scan(self, scan: Scan, supposed: set[tuple[int, Clock]]) -> None:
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
