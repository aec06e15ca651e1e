"""RAM and ROM in the form that synthesis infers: one write port, and synchronous reads.

RAM has no reset, so reads are masked. In the first step, state reads as its initial values, and a delay line
counts the words that it has been given. Only a register that is written by index is loaded after a reset.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fxdsp.backends.folded.arithmetic import less
from fxdsp.backends.folded.control import BIT, Control, Series
from fxdsp.backends.folded.signals import Section, Word, counter, unsigned
from fxdsp.backends.source.netlist import Netlist
from fxdsp.backends.verilog.operations import literal
from fxdsp.folding.nodes import Bank, Memory, Use
from fxdsp.folding.passes import IDLE
from fxdsp.folding.schedule import Schedule
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import format_holding


@dataclass
class _Port:
    output: Word
    series: list[Series] = field(default_factory=list)
    address: Word | None = None  # of a lookup, which has no series


def _row_bits(memory: Memory) -> int:
    return counter(memory.rows - 1).word


class Memories:
    """Reads and writes are noted as the datapath is written. `finish` then gives each memory its logic."""

    def __init__(
        self,
        netlist: Netlist,
        schedule: Schedule,
        control: Control,
        ahead: Section,
        name_of: Callable[[int], str],
    ) -> None:
        self._netlist, self._schedule, self._control, self._ahead = netlist, schedule, control, ahead
        self._operators, self._name_of = schedule.operators, name_of
        self.section = ahead.another()
        self._ports: dict[Memory, dict[tuple[int, object], _Port]] = {}
        self._writes: dict[tuple[Memory, int], tuple[Word, Series]] = {}
        self._flags: dict[str, Word] = {}

    def _port(self, bank: Bank, number: object) -> _Port:
        ports = self._ports.setdefault(bank.memory, {})
        if (bank.number, number) not in ports:
            index = bank.memory.statement
            form = format_holding(*self._operators.spans[index])
            ports[bank.number, number] = _Port(
                self._ahead.declare("reg", f"{self._name_of(index)}_read", form)
            )
        return ports[bank.number, number]

    def read(self, bank: Bank, number: int, rows: Series) -> Word:
        """The output of a numbered port, which has each row two clocks after its turn."""
        port = self._port(bank, number)
        if bank.memory.use is Use.STATE:
            rows = rows._replace(values=np.where(rows.values == IDLE, IDLE, 2 * rows.values + bank.is_new))
        port.series.append(rows)
        return port.output

    def fetch(self, bank: Bank, row: Word, section: Section) -> Word:
        """The output of a port of its own, for a row that is known only at run time."""
        port = self._port(bank, object())
        port.address = row
        if bank.memory.use is Use.STATE:
            both = f"{{{row.fit(row.bits)}, {literal(bank.is_new, 1)}}}"
            port.address = section.declare("wire", f"{port.output.name}_at", unsigned(row.bits + 1), both)
        return port.output

    def write(self, bank: Bank, value: Word, rows: Series) -> None:
        self._ports.setdefault(bank.memory, {})
        self._writes[bank.memory, bank.number] = value, rows

    def finish(self, words: dict[int, Word]) -> None:
        """``words`` has the value of each node."""
        for memory, ports in self._ports.items():
            name, width = self._name_of(memory.statement), _row_bits(memory) + (memory.use is Use.STATE)
            addressed = [(bank, port.output, self._address(port, width)) for (bank, _), port in ports.items()]
            if memory.use is Use.TABLE:
                self._table(memory, name, addressed)
            elif memory.use is Use.RING:
                self._ring(memory, name, addressed, *(words[node] for node in memory.controls))
            elif memory.use is Use.FILE:
                self._file(memory, name, addressed, *(words[node] for node in memory.controls))
            else:
                self._banks(memory, name, addressed)

    def _address(self, port: _Port, width: int) -> Word:
        return port.address or self._control.sequence(f"{port.output.name}_at", port.series, width)

    def _start(self, memory: Memory) -> Array:
        return self._netlist.start(self._operators.origin(memory.statement)).ravel()

    def _ram(self, memory: Memory, name: str, address: str, value: Word, when: str) -> str:
        """No word is used that is read as it is written, so synthesis need not order the two."""
        word, name = self._word(memory), self.section.namespace.fresh(f"{name}_ram")
        last = self._schedule.depth(memory) - 1
        style = "block" if self._schedule.is_block_ram(memory) else "distributed"
        self.section.add(
            f'(* no_rw_check, ram_style = "{style}" *) reg [{word - 1}:0] {name} [0:{last}];',
            f"always @(posedge clk) if ({when}) {name}[{address}] <= {value.fit(word)};",
        )
        return name

    def _word(self, memory: Memory) -> int:
        return format_holding(*self._operators.spans[memory.statement]).word

    def _output(self, output: Word, entry: str, is_unwritten: str = "", instead: str = "") -> None:
        section, form = self.section, unsigned(output.bits)
        stored = str(section.register(f"{output.name}_word", form, entry))
        if is_unwritten:
            if "(" in instead:  # it depends on the address
                instead = str(section.register(f"{output.name}_start", form, instead))
            stored = (
                f"{section.register(f'{output.name}_unwritten', BIT, is_unwritten)} ? {instead} : {stored}"
            )
        section.clocked(output, ("", stored))

    def _initial(self, memory: Memory, name: str, values: Array, width: int) -> Callable[[Word, int], str]:
        """Gives the initial value at an address, of which so many low bits are dropped."""
        if all(value == values[0] for value in values):
            return lambda address, dropped: literal(int(values[0]), self._word(memory))
        table = self.section.table(f"{name}_initial", values, self._word(memory), width)
        return lambda address, dropped: f"{table}({address.fit(width, -dropped)})"

    def _table(self, memory: Memory, name: str, ports: list[tuple[int, Word, Word]]) -> None:
        self.section.paragraph(f"A table of {memory.rows} words of {name}")
        values = self._operators.program.values[self._operators.origin(memory.statement)].ravel()
        width, in_block = _row_bits(memory), self._schedule.is_block_ram(memory)
        table = self.section.table(
            f"{name}_table", values[memory.elements], self._word(memory), width, in_block
        )
        for _, output, address in ports:
            self._output(output, f"{table}({address.fit(width)})")

    def _flag(self, name: str, start: str, following: str) -> Word:
        """One that changes after each step; ``{}`` in its next value stands for itself."""
        if name not in self._flags:
            flag = self._flags[name] = self.section.declare("reg", name, BIT)
            self.section.clocked(flag, ("rst", start), (self._control.commit, following.format(flag)))
        return self._flags[name]

    def _banks(self, memory: Memory, name: str, ports: list[tuple[int, Word, Word]]) -> None:
        width, has_halves = _row_bits(memory), self._schedule.has_halves(memory)
        lanes = f", in {memory.banks} banks" * (memory.banks > 1)
        halves = ": a step reads one half, and writes the other" * has_halves
        self.section.paragraph(f"The words of {name}{lanes}{halves}")
        half = self._flag("half", "1'b0", "!{}") if has_halves else None
        for bank in sorted({bank for bank, _, _ in ports}):
            value, rows = self._writes[memory, bank]
            row = self._control.sequence(f"{name}_write_at", [rows], width)
            when = self._control.train(rows.first, rows.interval, len(rows.values))
            ram = self._ram(memory, name, f"{{{row}, !{half}}}" if half else str(row), value, when)
            own = [(output, address) for number, output, address in ports if number == bank]
            if memory.use is Use.SCRATCH:
                for output, address in own:
                    self._output(output, f"{ram}[{address.fit(width)}]")
                continue
            is_first = self._flag("is_first_step", "1'b1", "1'b0")
            start = self._initial(memory, name, self._start(memory)[bank :: memory.banks], width)
            for output, address in own:  # bit 0 of the address asks for the word that this step wrote
                place, is_new = address.fit(width, -1), address.fit(1)
                entry = f"{ram}[{{{place}, {is_new} ^ {half}}}]" if half else f"{ram}[{place}]"
                self._output(output, entry, f"{is_first} && !{is_new}", start(address, 1))

    def _file(
        self, memory: Memory, name: str, ports: list[tuple[int, Word, Word]], index: Word, value: Word
    ) -> None:
        section, width, word = self.section, _row_bits(memory), self._word(memory)
        _, index_shift, value_shift = self._operators.shifts(self._operators.step.writes[memory.statement])
        section.paragraph(f"The words of {name}: all are loaded after a reset, and a step may write one.")
        loading, row = self._control.loading()
        start = self._initial(memory, name, self._start(memory), width)
        is_inside = f"!{index.sign()} && {less(index, Word.constant(memory.rows), (index_shift, 0))}"
        written = f"{loading} ? {start(row, 0)} : {value.fit(word, value_shift)}"
        place = f"{loading} ? {row.fit(width)} : {index.fit(width, index_shift)}"
        ram = self._ram(
            memory,
            name,
            str(section.declare("wire", f"{name}_write_at", unsigned(width), place)),
            section.declare("wire", f"{name}_write", unsigned(word), written),
            f"{loading} || {self._control.commit} && {is_inside}",
        )
        for _, output, address in ports:
            self._output(output, f"{ram}[{address.fit(width)}]")

    def _ring(
        self, memory: Memory, name: str, ports: list[tuple[int, Word, Word]], shift: Word, clear: Word
    ) -> None:
        section, commit, form = self.section, self._control.commit, counter(memory.rows - 1)
        zero, one, oldest = (literal(n, form.word) for n in (0, 1, memory.rows - 1))
        section.paragraph(
            f"The delay line {name} is a ring, which has been given `{name}_past` earlier words."
        )
        head, past = (
            section.declare("reg", f"{name}_head", form),
            section.declare("reg", f"{name}_past", form),
        )
        moves = commit if shift.source == 1 else f"{commit} && {shift.truth()}"
        section.clocked(head, ("rst", zero), (moves, f"{head} - {one}"))
        kept, clears = past, []
        if clear.source != 0:
            kept = section.declare("wire", f"{name}_kept", form, f"{clear.truth()} ? {zero} : {past}")
            clears = [(commit, str(kept))] * (shift.source != 1)
        section.clocked(past, ("rst", zero), (f"{moves} && {kept} != {oldest}", f"{kept} + {one}"), *clears)
        value, rows = self._writes[memory, 0]
        ram = self._ram(memory, name, str(head), value, self._control.at(rows.first))
        values = self._start(memory)
        start, is_zeroed = self._initial(memory, name, values, form.word), ""
        if clear.source != 0 and values.any():
            cleared = section.declare("reg", f"{name}_was_cleared", BIT)
            section.clocked(cleared, ("rst", "1'b0"), (f"{commit} && {clear.truth()}", "1'b1"))
            is_zeroed = f"({cleared} || {clear.truth()}) ? {literal(0, self._word(memory))} : "
        for _, output, age in ports:
            place = section.declare("wire", f"{output.name}_row", form, f"{head} + {age.fit(form.word)}")
            among = age
            if len(set(values.tolist())) > 1:
                among = section.declare("wire", f"{output.name}_age", form, f"{age.fit(form.word)} + ~{kept}")
            is_unwritten = f"{age.fit(form.word)} > {kept}" if age.source != 0 else ""
            self._output(output, f"{ram}[{place}]", is_unwritten, is_zeroed + start(among, 0))
