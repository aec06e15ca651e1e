"""Write each node of a schedule: the scalars, and the pipeline of each pass."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fxdsp.backends.folded.arithmetic import Arithmetic, Operation, less
from fxdsp.backends.folded.control import Control, Series
from fxdsp.backends.folded.memories import Memories
from fxdsp.backends.folded.multipliers import Multipliers
from fxdsp.backends.folded.signals import Section, Word, counter, unsigned
from fxdsp.backends.source.netlist import Netlist
from fxdsp.backends.verilog.operations import literal
from fxdsp.folding.nodes import Kind, Node, Pass
from fxdsp.folding.operators import checks_overflow
from fxdsp.folding.schedule import Schedule
from fxdsp.folding.timing import READ_CLOCKS, is_held
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import Format, format_holding
from fxdsp.program.code import Prim

_COMPUTING = frozenset((Kind.OPERATE, Kind.PICK, Kind.CARRY, Kind.ACCUMULATE))


class Datapath:
    """``words`` has the value of each node.

    Parameters
    ----------
    ahead
        For the declarations of what is read here and driven further down.
    inputs
        By the program's statement, the register that holds that input.
    ports
        The names of the module's ports.
    """

    def __init__(
        self,
        netlist: Netlist,
        schedule: Schedule,
        control: Control,
        ahead: Section,
        inputs: dict[int, Word],
        ports: set[str],
    ) -> None:
        self._netlist, self._schedule, self._control, self._ahead = netlist, schedule, control, ahead
        self._inputs, self._ports = inputs, ports
        self._operators, self._timing, self._nodes = (
            schedule.operators,
            schedule.timing,
            schedule.dataflow.nodes,
        )
        self._statements, self._sites = schedule.dataflow.step.statements, list(schedule.dataflow.sites)
        self.section = ahead.another()
        self.memories = Memories(netlist, schedule, control, ahead, self._stem)
        self.multipliers = Multipliers(schedule, ahead)
        self.arithmetic = Arithmetic(self._operators, self.section, netlist.top)
        self.words: dict[int, Word] = {}
        self._delays: dict[tuple[Word, int, int], Word] = {}
        self._named: set[int] = set()
        self._described: set[int] = set()
        for task in schedule.dataflow.tasks:
            if isinstance(task, Pass):
                self._pass(task)
            else:
                self._node(task)
        self.memories.finish(self.words)
        self.multipliers.finish()

    # Names

    def _stem(self, index: int) -> str:
        origin = self._operators.step.origins[index]
        while origin is not None and origin not in self._netlist.names:  # a view has no name of its own
            origin = next(iter(self._netlist.code.statements[origin].args), None)
        return "constant" if origin is None else self._netlist.names[origin]

    def _form(self, node: Node) -> Format:
        """A point has its own format, for those who look at it; any other value the narrowest."""
        cast = self._operators.cast(node.statement) if node.kind in (Kind.OPERATE, Kind.SOURCE) else None
        return cast.format if cast else format_holding(*self._operators.spans[node.statement])

    def _declare(
        self, node: Node, kind: str = "reg", value: str = "", section: Section | None = None
    ) -> Word:
        """A node's own signal. The first to compute a statement is named as in the parallel RTL."""
        index, name, is_reserved = node.statement, self._stem(node.statement), False
        is_own = node.kind in _COMPUTING or (node.kind is Kind.SOURCE and not self._statements[index].shape)
        if index in self._operators.step.added:
            name = f"{name}_{self._statements[index].op.name.lower()}"
        elif name in self._ports:
            name = f"{name}_now"
        elif not is_own:
            name = f"{name}_{node.data if node.kind in (Kind.TAP, Kind.SOURCE) else node.kind.name.lower()}"
        elif is_reserved := index not in self._named:
            self._named.add(index)
        word = (section or self.section).declare(kind, name, self._form(node), value, is_reserved)
        live = format_holding(*self._operators.spans[index])
        return word._replace(bits=live.word, signed=live.signed)

    def _register(self, node: Node, value: str, when: str = "") -> Word:
        return self.section.clocked(self._declare(node), (when, value))

    def _describe(self, index: int, section: Section) -> None:
        if index not in self._described and index not in self._operators.step.added:
            self._described.add(index)
            if comment := self._netlist.comment(self._operators.origin(index)):
                section.add(f"// {comment}")

    # Time

    def _interval(self, node: Node) -> int:
        return self._timing.intervals[node.loop] if node.loop else 1

    def series(self, node: Node, clock: int, values: Array) -> Series:
        """A value for each turn of a node, from this clock on."""
        return Series(clock, self._interval(node), values)

    def _rows(self, number: int) -> Series:
        """Of a WRITE or a COLLECT."""
        node, clock = self._nodes[number], self._timing.issues[number]
        return Series(clock, self._timing.pace(node), np.arange(node.loop.layout.rows if node.loop else 1))

    def _each_turn(self, node: Node, clock: int) -> str:
        return self._control.train(clock, self._interval(node), node.loop.layout.turns if node.loop else 1)

    def _delayed(self, word: Word, node: Node, stands: int, wanted: int) -> Word:
        """A word that stands for one clock of each turn, in a later clock. A register holds it for a turn."""
        interval = self._interval(node) if node.loop else self._timing.clocks
        while stands < wanted and not isinstance(word.source, int):
            key = word, interval, stands % interval
            if key not in self._delays:
                when = self._control.every(interval, stands) if node.loop else self._control.at(stands)
                name = word.name if "_late" in word.name else f"{word.name}_late"
                form = Format(word.signed, word.bits, 0)
                self._delays[key] = self.section.register(
                    name.rstrip("_0123456789"), form, word.fit(word.bits), when
                )
            word, stands = self._delays[key], stands + interval
        return word

    def _operand(self, arg: int, clock: int) -> Word:
        node = self._nodes[arg]
        return (
            self._delayed(self.words[arg], node, self._timing.times[arg], clock)
            if node.loop
            else self.words[arg]
        )

    def _operands(self, number: int) -> list[Word]:
        return [self._operand(arg, self._timing.issues[number]) for arg in self._nodes[number].args]

    # Nodes

    def _pass(self, loop: Pass) -> None:
        (lanes, _, _, terms), interval = loop.layout, self._timing.intervals[loop]
        first = min((self._timing.issues[number] for number in loop.nodes), default=0)
        pace = "a clock" if interval == 1 else f"{interval} clocks"
        width = f", in {lanes * terms} lanes" * (lanes * terms > 1)
        title = f"The pass for {self._stem(loop.statement)}, from clock {first}"
        self.section.paragraph(f"{title}: {loop.layout.turns} turns of {pace}{width}")
        for number in loop.nodes:
            self._node(number)
        for number in loop.nodes:
            if (node := self._nodes[number]).kind is Kind.CARRY:
                self._close_carry(number, node)
        self.section.add("")

    def _node(self, number: int) -> None:
        node = self._nodes[number]
        writers: dict[Kind, Callable[[int, Node], Word | None]] = {
            Kind.SOURCE: self._source,
            Kind.OPERATE: self._operate,
            Kind.GATHER: self._gather,
            Kind.COUNT: self._count,
            Kind.READ: self._read,
            Kind.ADDRESS: self._address,
            Kind.FETCH: self._fetch,
            Kind.PICK: self._pick,
            Kind.COMBINE: self._combine,
            Kind.ACCUMULATE: self._accumulate,
            Kind.CARRY: lambda number, node: self._declare(node),
            Kind.WRITE: self._write,
            Kind.COLLECT: self._collect,
            Kind.TAP: self._tap,
            Kind.WRITTEN: lambda number, node: None,
        }
        if word := writers[node.kind](number, node):
            self.words[number] = word

    def _source(self, number: int, node: Node) -> Word:
        index, op = node.statement, self._statements[node.statement].op
        if op is Prim.INPUT:
            held, width = self._inputs[self._operators.origin(index)], self._form(node).word
            if not self._statements[index].shape:
                return held
            return self._declare(node, "wire", held.signal.select(node.data * width, width))
        if op is Prim.REGISTER:
            self._describe(index, self._ahead)
            return self._declare(node, section=self._ahead)
        value = Word.constant(self._operators.constant(index, node.data))
        if op is Prim.PARAM and not self._statements[index].shape:
            self._describe(index, self.section)
            self.section.add(f"//     is the constant {value.source}")
        return value

    def _operate(self, number: int, node: Node) -> Word:
        self._describe(node.statement, self.section)
        if number in self._timing.bookings:
            return self._product(number, node)
        index, issue = node.statement, self._timing.issues[number]
        operation = Operation(index, self._operands(number), self._stem(index), self._form(node).word)
        op = self._statements[index].op
        if op is Prim.MUL and node.site is not None:
            text = self.arithmetic.small_product(operation, self._sites[node.site])
        elif op is Prim.DIVIDE or op is Prim.ROOT:
            clocks = issue, issue + self._operators.serial_bits(index) + 1
            text = self.arithmetic.serial(operation, *(self._each_turn(node, clock) for clock in clocks))
        else:
            text = self.arithmetic.expression(operation)
        is_staged = op is Prim.ROUND and checks_overflow(self._operators.cast(index))
        if is_staged or self._timing.times[number] == issue:
            return self._declare(node, "wire", text)
        return self._register(node, text)

    def _product(self, number: int, node: Node) -> Word:
        """Each partial product is added to those before it as it leaves its multiplier."""
        bookings, form = self._timing.bookings[number], self._form(node)
        earlier: tuple[Word, int] | None = None  # and the clock in which it stands
        for booking, (swapped, first, second) in zip(bookings, self._schedule.partials(number), strict=True):
            a, b = (self._operand(arg, booking.clock) for arg in node.args[:: -1 if swapped else 1])
            when = partial(self._each_turn, node, booking.clock)
            result = self.multipliers.book(booking.multiplier, when, (a, first), (b, second))
            result = result._replace(bits=first.bits + second.bits)
            clock, text = (
                booking.clock + self._schedule.multiplier.latency,
                result.fit(form.word, first.low + second.low),
            )
            if earlier:
                text = f"{self._delayed(earlier[0], node, earlier[1], clock).fit(form.word)} + {text}"
            if booking is bookings[-1]:
                break
            total = (
                self.section.register(f"{self._stem(node.statement)}_part", form, text) if earlier else result
            )
            earlier = total, clock + bool(earlier)
        if not node.loop:
            return self._register(node, text, self._control.at(clock))
        return self._register(node, text) if earlier else self._declare(node, "wire", text)

    def _gather(self, number: int, node: Node) -> Word:
        (choices, places), width = node.data, self._form(node).word
        shifts = [self._operators.shifts(node.statement)[place] for place in places] or [0] * len(node.args)
        values = [word.fit(width, shift) for word, shift in zip(self._operands(number), shifts, strict=True)]
        if len(values) == 1:
            return self._declare(node, "wire", values[0])
        name, series = (
            f"{self._stem(node.statement)}_part",
            self.series(node, self._timing.issues[number], choices),
        )
        if len(values) == 2:
            return self._register(node, f"{self._control.flag(name, series)} ? {values[1]} : {values[0]}")
        register = self._declare(node)
        self.section.case(
            register, self._control.sequence(name, [series], counter(len(values) - 1).word), values
        )
        return register

    def _count(self, number: int, node: Node) -> Word:
        series = self.series(node, self._timing.times[number], node.data)
        return self._control.sequence(
            f"{self._stem(node.statement)}_row", [series], counter(int(node.data.max())).word
        )

    def _read(self, number: int, node: Node) -> Word:
        (bank, rows), issue = node.data, self._timing.issues[number]
        word = self.memories.read(bank, self._timing.ports[number], self.series(node, issue, rows))
        if node.loop:
            return word
        return self._register(node, word.fit(self._form(node).word), self._control.at(issue + READ_CLOCKS))

    def _address(self, number: int, node: Node) -> Word:
        (divisor, modulus), name = node.data, self._stem(node.statement)
        size = self._statements[self._statements[node.statement].args[0]].size
        place = self.arithmetic.clamped(Operation(node.statement, self._operands(number), name, 0), size)
        if divisor > 1 or modulus < size:
            operator, by = ("/", divisor) if divisor > 1 else ("%", modulus)
            text = f"{place} {operator} {literal(by, place.bits)}"
            place = self.section.declare("wire", f"{name}_place", unsigned(place.bits), text)
        form = counter(modulus - 1)
        return self.section.register(f"{name}_at", form, place.fit(form.word))

    def _fetch(self, number: int, node: Node) -> Word:
        return self.memories.fetch(
            node.data, self._operand(node.args[0], self._timing.issues[number]), self.section
        )

    def _pick(self, number: int, node: Node) -> Word:
        selector, *choices = self._operands(number)
        register = self._declare(node)
        self.section.case(register, selector, [word.fit(register.signal.width) for word in choices])
        return register

    def _term_form(self, node: Node) -> Format:
        """Of part of a reduction. A sum may be cut to the word of the whole: it is right modulo that."""
        op, (operand,), *_ = self._statements[node.statement]
        (low, high, _), whole = self._operators.spans[operand], self._form(node)
        if op is not Prim.SUM:
            return format_holding(low, high, 0)
        if node.data is None:
            return whole
        part = format_holding(min(low, 0) * node.data, max(high, 0) * node.data, 0)
        return part if part.word < whole.word else whole

    def _beats(self, node: Node, new: Word, old: Word) -> str:
        return less(old, new) if self._statements[node.statement].op is Prim.MAX else less(new, old)

    def _combine(self, number: int, node: Node) -> Word:
        (a, b), form = self._operands(number), self._term_form(node)
        text = f"{a.fit(form.word)} + {b.fit(form.word)}"
        if self._statements[node.statement].op is not Prim.SUM:
            text = f"{self._beats(node, a, b)} ? {a.fit(form.word)} : {b.fit(form.word)}"
        return self.section.register(f"{self._stem(node.statement)}_part", form, text)

    def _accumulate(self, number: int, node: Node) -> Word:
        assert node.loop is not None
        (term,), issue, (_, rows, every, _) = (
            self._operands(number),
            self._timing.issues[number],
            node.loop.layout,
        )
        works, interval = self._each_turn(node, issue), self._interval(node)
        if self._statements[node.statement].op is not Prim.SUM:
            best = self.section.declare("reg", f"{self._stem(node.statement)}_so_far", self._term_form(node))
            starts = self._control.train(issue, every * interval, rows)
            takes = f"{starts} || {works} && {self._beats(node, term, best)}"
            return self.section.clocked(best, (takes, term.fit(best.bits)))
        total = self._declare(node)
        zero, added = literal(0, total.bits), term.fit(total.bits)
        if rows == 1:  # a flip-flop's own reset then clears it
            return self.section.clocked(total, (self._control.take, zero), (works, f"{total} + {added}"))
        starts = self._control.train(issue, every * interval, rows)
        return self.section.clocked(total, (works, f"({starts} ? {zero} : {total}) + {added}"))

    def _close_carry(self, number: int, node: Node) -> None:
        carry, issue, origin = (
            self.words[number],
            self._timing.issues[number],
            self._operators.origin(node.statement),
        )
        start = self.words[node.args[0]].fit(carry.bits, self._operators.shifts(node.statement)[0])
        following = self._operand(node.data, issue + self._interval(node))
        shift = self._operators.program.carry_shift(origin)
        self.section.clocked(
            carry, (self._control.during(issue, issue), start), ("", following.fit(carry.bits, shift))
        )

    def _write(self, number: int, node: Node) -> None:
        self.memories.write(node.data, self._operands(number)[0], self._rows(number))

    def _collect(self, number: int, node: Node) -> Word:
        """A shift register, in which row 0 ends at the bottom."""
        (value,), rows = self._operands(number), self._rows(number)
        word, count = self._netlist.format(self._operators.origin(node.statement)).word, len(rows.values)
        register = self.section.declare("reg", f"{self._stem(node.statement)}_rows", unsigned(count * word))
        shifted = f"{{{value.fit(word)}, {register.signal.select(word, (count - 1) * word)}}}"
        return self.section.clocked(
            register, (self._control.train(rows.first, rows.interval, count), shifted)
        )

    def _tap(self, number: int, node: Node) -> Word:
        source = self.words[node.args[0]]
        if is_held(self._nodes, node):
            return source
        return self._register(
            node, source.fit(self._form(node).word), self._control.at(self._timing.issues[number])
        )
