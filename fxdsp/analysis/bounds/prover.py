"""Settle a design in dataflow order, loop by loop: find what its registers hold at every sample.

A loop is walked twice. The first walk supposes that the points on its linear cycles do not overflow, and
gives the equations of its registers. The second starts from their solution and supposes nothing. If none of
those points overflows in it, none ever does: the solution holds up to any sample before which none has.
Those that may are cut into sources, and the loop is tried again.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Final

from fxdsp.analysis.bounds import intervals as iv
from fxdsp.analysis.bounds import loops
from fxdsp.analysis.bounds.clocks import Clock, Clocks
from fxdsp.analysis.bounds.forms import FormSource
from fxdsp.analysis.bounds.intervals import Interval
from fxdsp.analysis.bounds.steps import (
    CarryStep,
    LineStep,
    PointStep,
    PutStep,
    RegisterStep,
    ScaleStep,
    Step,
)
from fxdsp.analysis.bounds.values import Arrival, BoundedValue
from fxdsp.analysis.bounds.walk import Walk

_MAX_STATES: Final = 1 << 12  # of a counter
_MAX_COUNTED: Final = 1 << 17  # elements, in the walks from all of them
_MEMORY_WALKS: Final = 3
_EXACT_WALKS: Final = 8  # after which an interval that still grows takes whole bits
_MAX_GROWTH: Final = 48  # a widened point that needs more is bounded only by the widening


class Prover(Walk):
    """``widens`` is asked of each point, and told whether it rings: whether it lies in a linear loop, or
    follows a stable one through linear operations. It is then taken to be wide enough, if that bounds it.
    A ``thorough`` one also takes a counter state by state, which changes verdicts but no other range.

    Attributes
    ----------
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
        super().__init__(steps, clocks, inputs)
        self.in_loops: set[int] = set()
        self.forgets = len(self.clocks.all) == 1
        self._widens, self._thorough = widens, thorough
        self._ringing: set[int] = set()  # the nodes of stable loops, and those that follow them linearly
        self._needs = {
            index: (*step.args, step.following) if isinstance(step, RegisterStep | CarryStep) else step.args
            for index, step in enumerate(steps)
        }
        self._counts = self._shift_counts()
        # A ring through the members of a scan keeps them together.
        rings = {index: scan.members[index - scan.members[0] - 1] for index, scan in clocks.scans.items()}
        for nodes in loops.components({i: (*needs, rings.get(i, i)) for i, needs in self._needs.items()}):
            self._settle(nodes)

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
            for index, (new, *_) in grown.items():
                if tries < -_EXACT_WALKS and new != held[index][0]:  # an LSB a walk would never end
                    grown[index] = [iv.in_whole_bits(new)] * len(held[index])
            held = grown
        return words
