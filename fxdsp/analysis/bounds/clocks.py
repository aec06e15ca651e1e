"""The flags on which parts of a design work, as under ``q.when``.

Seen only where its flag is 1, a gated part is time-invariant. If the flag comes once in every ``period``
samples, its delays are that many samples long, and it joins the faster parts in one exact response.
Otherwise its lags count its own ticks, and all that enters it is known by its interval alone.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Final

from fxdsp.analysis.bounds.intervals import Interval
from fxdsp.analysis.bounds.steps import (
    CarryStep,
    ConstantStep,
    InputStep,
    LineStep,
    PointStep,
    RegisterStep,
    SelectStep,
    Step,
    evaluated,
)
from fxdsp.graph.nodes import Cycles

_MAX_PERIOD: Final = 1 << 14
_MAX_VALUES: Final = 1 << 19  # worked out in the search for one period


@dataclass(eq=False)
class Clock:
    flag: int | None = None  # None for the clock of every sample
    parent: "Clock | None" = None  # one that ticks whenever this one does
    period: int | None = 1
    phase: int = 0  # the first sample at which it ticks
    own: set[int] = field(default_factory=set)  # the nodes of which more is known here than in the parent

    @property
    def flags(self) -> set[int | None]:
        """Those that are not 0 at its ticks."""
        return {self.flag} | self.parent.flags if self.parent else set()


class Clocks:
    def __init__(self, steps: Sequence[Step], scans: Iterable[Cycles]) -> None:
        self._steps = steps
        self.scans = {member: scan for scan in scans for member in scan.members}
        self.root = Clock(own=set(range(len(steps))))
        self.by_flag: dict[int, Clock] = {}
        self.of_memory = {
            index: self._clock(self._enable(index, step))
            for index, step in enumerate(steps)
            if isinstance(step, LineStep | RegisterStep)
        }
        for clock in self.by_flag.values():
            for index, step in enumerate(steps):
                if index in self.of_memory:
                    is_own = self.of_memory[index] is clock
                else:
                    is_own = self.of_select(index) is clock or not clock.own.isdisjoint(step.args)
                if is_own:
                    clock.own.update(self.scans[index].members if index in self.scans else [index])
        self.all = [self.root, *self.by_flag.values()]

    def of_select(self, index: int) -> Clock | None:
        step = self._steps[index]
        return self.by_flag.get(step.args[0]) if isinstance(step, SelectStep) else None

    def _enable(self, index: int, memory: LineStep | RegisterStep) -> int | None:
        """The flag without which a line or a register holds."""
        if isinstance(memory, LineStep):
            shift = self._steps[memory.args[1]]
            return None if isinstance(shift, ConstantStep) and shift.values[0].lo else memory.args[1]
        point = self._steps[memory.following]
        assert isinstance(point, PointStep)
        choice = self._steps[point.args[0]]
        holds = (
            isinstance(choice, SelectStep)
            and choice.args[2] == index
            and self._steps[choice.args[0]].size == 1
        )
        keeps = point.is_copy and (point.word is None or point.word.keeps_its_own_values)
        return choice.args[0] if holds and keeps else None

    def _clock(self, flag: int | None) -> Clock:
        if flag is None:
            return self.root
        if flag not in self.by_flag:
            step, parent = self._steps[flag], self.root
            if isinstance(step, SelectStep):
                otherwise = self._steps[step.args[2]]
                if isinstance(otherwise, ConstantStep) and otherwise.values[0].is_zero:
                    parent = self._clock(step.args[0])
            ticks = self._ticks(flag) if parent.period else None
            self.by_flag[flag] = Clock(flag, parent, *(ticks or (None, 0)))
        return self.by_flag[flag]

    def _ticks(self, flag: int) -> tuple[int, int] | None:
        """The period and phase of a flag that counters alone make, from a run until they repeat."""
        needed, waiting = set(), [flag]
        while waiting:
            if (index := waiting.pop()) not in needed:
                needed.add(index)
                step = self._steps[index]
                if isinstance(step, InputStep | LineStep | CarryStep):
                    return None
                waiting += [step.following] if isinstance(step, RegisterStep) else step.args
        steps = {index: self._steps[index] for index in sorted(needed)}
        registers = {index: step for index, step in steps.items() if isinstance(step, RegisterStep)}
        start = {index: register.start for index, register in registers.items()}
        values: dict[int, list[Interval]] = dict(start)
        ticks = []
        for sample in range(min(_MAX_PERIOD, _MAX_VALUES // sum(step.size for step in steps.values()))):
            for index, step in steps.items():
                if index not in registers:
                    values[index] = evaluated(step, *(values[arg] for arg in step.args))
            if not values[flag][0].is_single:
                return None
            if values[flag][0].lo:
                ticks.append(sample)
            state = {index: values[register.following] for index, register in registers.items()}
            if state == start:
                period, rest = divmod(sample + 1, len(ticks) or 1)
                is_even = ticks and not rest and ticks == list(range(ticks[0] % period, sample + 1, period))
                return (period, ticks[0]) if is_even else None
            values |= state
        return None
