"""The clock counter, and all that is a function of it: enables, selects and addresses."""

from collections import Counter
from collections.abc import Sequence
from typing import Final, NamedTuple

import numpy as np

from fxdsp.backends.folded.signals import Section, Word, counter, unsigned
from fxdsp.backends.verilog.operations import literal
from fxdsp.folding.passes import IDLE
from fxdsp.folding.walks import Turns, find_walk
from fxdsp.numeric.exact import Array

BIT: Final = unsigned(1)


class Series(NamedTuple):
    """The value that is wanted in each turn, or `IDLE`."""

    first: int  # the clock of turn 0
    interval: int
    values: Array


class Control:
    """Each signal is written once, where it is first asked for. Nothing but `take` happens in clock 0.

    After a reset, no step is taken until ``loads`` rows of RAM have been loaded.
    """

    def __init__(self, section: Section, clocks: int, loads: int) -> None:
        self._section, self._last = section, clocks - 1
        self._made: dict[object, Word] = {}
        form = counter(self._last)
        section.paragraph(f"The clock within a step. It waits at 0 for the inputs, and runs to {self._last}.")
        self._clock = section.declare("reg", "clock", form)
        self._busy = section.declare("reg", "busy", BIT)
        self._loading = self._count_loads(loads) if loads else None
        is_loaded = f" && !{self._loading[0]}" if self._loading else ""
        section.add(f"assign in_ready = !{self._busy} && !rst{is_loaded} && (!out_valid || out_ready);")
        self.take = str(section.declare("wire", "take", BIT, "in_valid && in_ready"))
        self.commit = str(section.declare("wire", "commit", BIT, self._is(self._last)))
        section.clocked(self._busy, (f"rst || {self.commit}", "1'b0"), (self.take, "1'b1"))
        self._runs = f"{self.take} || {self._busy}"
        section.clocked(
            self._clock,
            (f"rst || {self.commit}", literal(0, form.word)),
            (self._runs, f"{self._clock} + {literal(1, form.word)}"),
        )

    def _count_loads(self, loads: int) -> tuple[Word, Word]:
        section, form = self._section, counter(loads - 1)
        loading, row = section.declare("reg", "loading", BIT), section.declare("reg", "loading_row", form)
        section.clocked(loading, ("rst", "1'b1"), (f"{row} == {literal(loads - 1, form.word)}", "1'b0"))
        section.clocked(
            row, ("rst", literal(0, form.word)), (str(loading), f"{row} + {literal(1, form.word)}")
        )
        return loading, row

    def loading(self) -> tuple[Word, Word]:
        """Whether RAM is being loaded, and which row."""
        assert self._loading is not None
        return self._loading

    def _is(self, clock: int) -> str:
        return f"{self._clock} == {literal(clock, self._clock.bits)}"

    def _wire(self, name: str, value: str) -> str:
        if name not in self._made:
            self._made[name] = self._section.declare("wire", name, BIT, value)
        return str(self._made[name])

    def at(self, clock: int) -> str:
        assert 0 <= clock <= self._last
        return {0: self.take, self._last: self.commit}.get(clock) or self._wire(
            f"at_{clock}", self._is(clock)
        )

    def during(self, first: int, last: int) -> str:
        """A register, so that it can switch a wide multiplexer."""
        if (name := f"from_{first}_to_{last}" if last > first else f"in_{first}") not in self._made:
            before = self.at(first - 1)
            ends = ("rst", "1'b0"), ("", before)
            if last > first:
                ends = (f"rst || {self.at(last)}", "1'b0"), (before, "1'b1")
            self._made[name] = self._section.clocked(self._section.declare("reg", name, BIT), *ends)
        return str(self._made[name])

    def every(self, period: int, clock: int) -> str:
        """High in this clock and in all that are whole periods from it. Empty for a period of 1."""
        if period == 1:
            return ""
        if (name := f"every_{period}_at_{clock % period}") not in self._made:
            width = counter(period - 1).word
            is_before = f"{self._phase(period).fit(width)} == {literal((clock - 1) % period, width)}"
            self._made[name] = self._section.register(name, BIT, is_before)
        return str(self._made[name])

    def _phase(self, period: int) -> Word:
        """The clock modulo a period, in as many low bits as that takes."""
        if period.bit_count() == 1 or period > self._last:
            return self._clock
        if (name := f"clock_mod_{period}") not in self._made:
            phase = self._made[name] = self._section.declare("reg", name, counter(period - 1))
            wraps = f"rst || {self.commit} || {phase} == {literal(period - 1, phase.bits)}"
            self._section.clocked(
                phase, (wraps, literal(0, phase.bits)), (self._runs, f"{phase} + {literal(1, phase.bits)}")
            )
        return self._made[name]

    def train(self, first: int, period: int, count: int) -> str:
        """High in ``count`` clocks, a period apart."""
        last = first + (count - 1) * period
        if period == 1 or count == 1:
            return self.during(first, last)
        both = f"{self.during(first, last)} && {self.every(period, first)}"
        return self._wire(f"from_{first}_to_{last}_by_{period}", both)

    def _in_turns(self, first: int, interval: int, turns: Turns) -> str:
        return self.train(first + turns.first * interval, turns.spacing * interval, turns.number)

    def only_when(self, first: int, interval: int, is_wanted: Array) -> str:
        """High in these turns, and in no other clock."""
        turns = Turns.covering(np.flatnonzero(is_wanted))
        train = self._in_turns(first, interval, turns)
        if turns.number == is_wanted.sum():
            return train
        flag = self.sequence("turn_is_used", [Series(first, interval, is_wanted.astype(int))], 1)
        return self._wire(f"{flag}_now", f"{train} && {flag}")

    def flag(self, name: str, series: Series) -> str:
        """An expression that is 0 or 1 in each turn, as the series wants."""
        first, interval, values = series
        for value in (1, 0):
            turns = Turns.covering(np.flatnonzero(values == value))
            if (values[turns.first :: turns.spacing][: turns.number] != 1 - value).all():
                start = first + turns.first * interval
                if turns.spacing == 1:
                    return "!" * (1 - value) + self.during(start, start + (turns.number - 1) * interval)
                return "!" * (1 - value) + self._in_turns(first, interval, turns)
        return str(self.sequence(name, [series], 1))

    def sequence(
        self, name: str, wanted: Sequence[Series], width: int, section: Section | None = None
    ) -> Word:
        """A register that runs through each series in its time; they must not overlap."""
        used = np.concatenate([values[values != IDLE] for _, _, values in wanted])
        if used.min() == used.max():
            return Word.constant(int(used[0]))
        key = width, *((first, interval, values.tobytes()) for first, interval, values in wanted)
        if key not in self._made:
            self._made[key] = self._counter(name, wanted, width, section or self._section)
        return self._made[key]

    def _counter(self, name: str, wanted: Sequence[Series], width: int, section: Section) -> Word:
        branches, moves, paces = [], [], Counter[int]()
        for first, interval, values in wanted:
            walk = find_walk(values)
            first += walk.skipped * interval
            branches.append((self.at(first - 1), literal(int(walk.values[0]), width)))
            if walk.moves is None:
                count = len(walk.values) - 1
                bits = counter(count - 1).word
                turn = self.sequence(f"{name}_turn", [Series(first, interval, np.arange(count))], bits)
                table = section.table(f"{name}_after", walk.values[1:], width, bits)
                branches.append((self.train(first, interval, count), f"{table}({turn.fit(bits)})"))
            elif walk.moves:
                moves += [(step, first, interval, turns) for step, turns in walk.moves]
                paces[walk.moves[-1][0]] += 1
        # Outside its series the register may have any value, so the usual step needs no enable.
        is_dense = all(interval == 1 for _, interval, _ in wanted)
        pace = paces.most_common(1)[0][0] if paces and is_dense else 0
        step_text = literal(pace, width)
        for step, first, interval, turns in reversed(moves):
            if step != pace or step_text != literal(pace, width):
                step_text = f"{self._in_turns(first, interval, turns)} ? {literal(step, width)} : {step_text}"
        register = section.declare("reg", name, unsigned(width))
        if step_text != literal(0, width):
            branches.append(("", f"{register} + {f'({step_text})' if '?' in step_text else step_text}"))
        return section.clocked(register, *branches)
