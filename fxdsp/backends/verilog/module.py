"""Lay out the Verilog module of a design: ports, a statement for each signal, then the registers."""

import textwrap
from collections.abc import Callable, Iterable
from functools import partial
from typing import Final

from fxdsp.backends.source.names import comment_text
from fxdsp.backends.source.netlist import AXES, Element, Netlist, Position, flat_index, indented
from fxdsp.backends.verilog.helpers import helper_files
from fxdsp.backends.verilog.layout import Layout
from fxdsp.backends.verilog.operations import INDEX, VerilogExpressions, literal, word_type
from fxdsp.backends.verilog.ports import Ports
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import Format
from fxdsp.policy.names import VALID
from fxdsp.program.code import Loop, Prim

_Branches = list[tuple[str, str]]  # a register's next value under each condition

_HEADER: Final = """\
// {title}, bit for bit as the model computes it. Written by fxdsp.
//
// A {unit} is taken at each rising edge of clk where in_valid is high. Its outputs are combinational, so
// they stand before that same edge, marked by out_valid. rst is synchronous and loads the initial state.
// A format such as s16/15 means signed, 16 bits, 15 of them fraction bits.
`default_nettype none
"""


class VerilogModule:
    """The RTL of a design.

    Attributes
    ----------
    files
        The text of each module, by file name; the top one first.
    input_ports, output_ports
        By the name of an input's point or of an output. ``valid`` has none: ``out_valid`` stands for it.
    signals
        By the name of a point or output, the signal inside the module that holds its value.
    """

    def __init__(self, netlist: Netlist) -> None:
        self._netlist, self._code = netlist, netlist.code
        self._operations, self._layout = VerilogExpressions(netlist), Layout(netlist.namespace)
        self._updates: list[str] = []
        self._has_state = False
        self._wires = self._operations.wires
        for index in self._code.inputs.values():
            if self._code.statements[index].shape:  # the port has its name
                self._wires[index] = netlist.namespace.fresh(f"{netlist.names[index]}_frame")
        self.signals = {name: self._wires[index] for name, index in self._code.named.items()}
        self._outer: list[int] = []  # the signals that are declared in the module itself
        self._ports = Ports(netlist)
        self.input_ports, self.output_ports = self._ports.inputs, self._ports.outputs
        self.files = {f"{netlist.top}.v": self._text()}
        self.files |= helper_files(netlist.top, self._operations.helpers)

    def _text(self) -> str:
        netlist = self._netlist
        paragraphs = []
        for scan, signals in netlist.blocks():
            paragraphs.append(self._scan(scan, signals) if scan else self._statement(*signals))
            self._outer += filter(self._is_outer, signals)
        paragraphs += [self._port_assignments(), self._updates]
        paragraphs.append(self._unused(self._outer, "unused", ["clk", "rst"] * (not self._has_state)))
        tables = [
            self._layout.table(netlist.orders[index], self._code.statements[index].data, INDEX.word)
            for index in sorted(self._operations.orders_read)
        ]
        body = "\n\n".join("\n".join(indented(lines)) for lines in tables + paragraphs if lines)
        loop_variables = sorted(self._layout.variables)
        unit = "frame, oldest sample first," if self._code.frame > 1 else "sample"
        return "\n".join(
            [
                _HEADER.format(title=f"The design {comment_text(self._code.name)}", unit=unit),
                f"module {netlist.top} (",
                *indented(self._ports.declarations()),
                ");",
                *[f"    genvar {', '.join(loop_variables)};\n"] * bool(loop_variables),
                body,
                "endmodule\n\n`default_nettype wire\n",
            ]
        )

    def _statement(self, index: int) -> list[str]:
        writers: dict[Prim, Callable[[int], list[str]]] = {
            Prim.INPUT: self._frame,
            Prim.REGISTER: self._register,
            Prim.PARAM: self._constant,
            Prim.CONST: self._constant,
            Prim.LINE: self._delay_line,
            Prim.CONCAT: self._concatenation,
            Prim.SUM: self._sum,
            Prim.MAX: partial(self._extreme, comparison=">"),
            Prim.MIN: partial(self._extreme, comparison="<"),
            Prim.RUNNING_SUM: self._running_sum,
        }
        op, comment = self._code.statements[index].op, self._netlist.comment(index)
        if op is Prim.INPUT and not self._code.statements[index].shape:
            return []
        return [f"// {comment}"] * bool(comment) + writers.get(op, self._elementwise)(index)

    def _declaration(self, index: int, kind: str = "wire") -> str:
        statement = self._code.statements[index]
        array = f" [0:{statement.size - 1}]" if statement.shape else ""
        if index in self._operations.rows:
            first, columns = self._first(index), statement.shape[1:]
            array = f" [{first}:{first} + {columns[0] - 1}]" if columns else ""
        return f"{kind} {word_type(self._netlist.format(index))}{self._wires[index]}{array};"

    def _first(self, index: int) -> str:
        """The first subscript of an array."""
        shape = self._code.statements[index].shape
        return f"{shape[-1]} * row" if index in self._operations.rows else "0"

    def _own(self, index: int, position: Position) -> str:
        return self._operations.signal(self._netlist.element(index, position))

    def _frame(self, index: int) -> list[str]:
        port, word = self._netlist.names[index], self._netlist.format(index).word
        unpack = f"assign {self._wires[index]}[k] = {port}[k * {word} +: {word}];"
        return [self._declaration(index), *self._layout.loop(port, (self._code.frame,), [unpack])]

    def _elementwise(self, index: int) -> list[str]:
        netlist, (loops, position) = self._netlist, self._netlist.extent(index)
        name, body = netlist.names[index], []
        for local in netlist.signals[index]:
            body += self._operations.drive(local, position, netlist.names[local], declare=True)
        is_new_scalar = not loops and name not in self.output_ports.values()
        body += self._operations.drive(index, position, self._own(index, position), declare=is_new_scalar)
        body += self._unused(netlist.signals[index], f"unused_{name}")
        return [self._declaration(index)] * bool(loops) + self._layout.loop(name, loops, body)

    def _constant(self, index: int) -> list[str]:
        name, values = self._netlist.names[index], self._netlist.program.values[index]
        number_format = self._netlist.format(index)
        table, entry = self._layout.entries(f"{name}_values", values, number_format.word)
        if not values.shape:
            return [f"wire {word_type(number_format)}{name} = {entry};"]
        loop = self._layout.loop(name, (values.size,), [f"assign {name}[k] = {entry};"])
        return [*table, self._declaration(index), *loop]

    def _registers(
        self, name: str, stored: Format, initial: Array, following: _Branches, use: str
    ) -> list[str]:
        """An array of registers, each called ``held`` in its turn of a loop, where ``use`` reads it.

        Icarus 11 loses words of a ``reg`` array that drive a wire array, and Yosys takes one for a memory.
        """
        table, start = self._layout.entries(f"{name}_initial", initial, stored.word)
        body = [f"reg {word_type(stored)}held;", *self._clocked("held", start, following), use]
        return table + self._layout.loop(name, (initial.size,), body)

    def _clocked(self, register: str, start: str, following: _Branches) -> list[str]:
        self._has_state = True
        branches = [f"else if ({condition}) {register} <= {value};" for condition, value in following]
        return ["always @(posedge clk)", *indented([f"if (rst) {register} <= {start};", *branches])]

    def _register(self, index: int) -> list[str]:
        name, stored = self._netlist.names[index], self._netlist.format(index)
        initial = self._netlist.start(index)
        after = Element(self._code.registers[index], "k" if initial.shape else None)
        if index in self._code.writes:
            columns = initial.shape[-1]
            position = ("k",) if initial.ndim == 1 else (f"k / {columns}", f"(k % {columns})")
            is_hit, word = self._operations.written(after.statement, position)
            following = [(f"in_valid && {is_hit}", word)]
        else:
            following = [("in_valid", self._operations.fitted(after, stored.word))]
        self._updates += [""] if self._updates else ["// The registers move on after each sample."]
        if initial.shape:
            self._updates += self._registers(name, stored, initial, following, f"assign {name}[k] = held;")
        else:
            self._updates += self._clocked(name, literal(int(initial), stored.word), following)
        return [self._declaration(index, "wire" if initial.shape else "reg")]

    def _line_controls(self, line: int, past: str, moved: str, width: int) -> tuple[str, _Branches]:
        """For a register of a delay line, its value after any clearing, and its next values."""
        _, shift, clear = self._code.statements[line].args
        always, never = self._netlist.constant(shift) == 1, self._netlist.constant(clear) == 0
        following = [("in_valid" if always else f"in_valid && {self._operations.truth(shift)}", moved)]
        if never:
            return past, following
        cleared, zero = self._operations.truth(clear), literal(0, width)
        return f"({cleared} ? {zero} : {past})", following + [(f"in_valid && {cleared}", zero)] * (not always)

    def _delay_line(self, index: int) -> list[str]:
        name, stored = self._netlist.names[index], self._netlist.format(index)
        value = self._code.statements[index].args[0]
        entering = self._code.statements[value]
        position = AXES[len(entering.shape)]
        newest = f"{name}[{flat_index(entering.shape, position) or 0}]"
        enter = f"assign {newest} = {self._operations.read(value, position, stored.word)};"
        moved = self._operations.fitted(Element(index, "k"), stored.word)
        earlier, following = self._line_controls(index, "held", moved, stored.word)
        use = f"assign {name}[k + {entering.size}] = {earlier};"
        return [
            self._declaration(index),
            *self._layout.loop(name, entering.shape, [enter]),
            *self._registers(name, stored, self._netlist.start(index), following, use),
        ]

    def _concatenation(self, index: int) -> list[str]:
        name, word = self._wires[index], self._netlist.format(index).word
        lines = [self._declaration(index)]
        for part, shift, loops, position, place in self._netlist.parts(index):
            value = self._operations.read(part, position, word, shift)
            lines += self._layout.loop(name, loops, [f"assign {name}[{place}] = {value};"])
        return lines

    def _sum(self, index: int) -> list[str]:
        total, term, terms = self._terms(index)
        steps = [
            f"{total} = {literal(0, self._netlist.format(index).word)};",
            f"for (term = 0; term < {terms}; term = term + 1)",
            f"    {total} = {total} + {term};",
        ]
        return self._reduction(index, total, [], steps)

    def _extreme(self, index: int, comparison: str) -> list[str]:
        """A tree of comparisons, as a heap: the terms are its leaves, and word 0 is its root."""
        (total, term, terms), (signed, word, _) = self._terms(index), self._netlist.format(index)
        tree = self._netlist.namespace.fresh(f"{self._netlist.names[index]}_tree")
        leaf, parent, left, right = (
            f"{tree}[{node} * {word} +: {word}]"
            for node in (f"(term + {terms - 1})", "(term - 1)", "(2 * term - 1)", "2 * term")
        )
        test = f" {comparison} ".join(f"$signed({child})" if signed else child for child in (left, right))
        steps = [
            f"for (term = 0; term < {terms}; term = term + 1)",
            f"    {leaf} = {term};",
            f"for (term = {terms - 1}; term > 0; term = term - 1)",
            f"    {parent} = {test}",
            f"        ? {left} : {right};",
            f"{total} = {tree}[{word - 1}:0];",
        ]
        return self._reduction(index, total, [f"reg [{(2 * terms - 1) * word - 1}:0] {tree};"], steps)

    def _terms(self, index: int) -> tuple[str, str, int]:
        """Of a reduction: the variable of its result, the term ``term``, and the number of terms."""
        (operand,), (loops, position) = self._code.statements[index].args, self._netlist.extent(index)
        term = self._operations.read(operand, (*position, "term"), self._netlist.format(index).word)
        return "total" if loops else self._wires[index], term, self._code.statements[operand].shape[-1]

    def _reduction(self, index: int, total: str, variables: list[str], steps: list[str]) -> list[str]:
        name, (loops, position) = self._netlist.names[index], self._netlist.extent(index)
        wake = "unused_wake = rst;  // runs the block even if no term ever changes"
        block = [
            f"reg {word_type(self._netlist.format(index))}{total};",
            f"always @* begin : {self._netlist.namespace.fresh(f'{name}_terms')}",
            *indented(["integer term;", *variables, "reg unused_wake;", wake, *steps]),
            "end",
        ]
        if not loops:
            return block
        assignment = f"assign {self._own(index, position)} = total;"
        return [self._declaration(index), *self._layout.loop(name, loops, [*block, assignment])]

    def _scan(self, scan: Loop, signals: list[int]) -> list[str]:
        """Each turn has wires of its own, since to Verilator an array that feeds itself is a loop."""
        operations, names = self._operations, self._netlist.names
        outer = {index: operations.bits_read.pop(index, 0) for index in signals if self._is_outer(index)}
        declarations = [self._declaration(index) for index in outer]

        def turn(previous: str) -> list[str]:
            lines = []
            for index in signals:
                is_carry = self._code.statements[index].op is Prim.CARRY
                lines += self._carry(index, previous) if is_carry else self._statement(index)
            for index in outer:
                (loops, position), word = self._netlist.extent(index), self._netlist.format(index).word
                place = flat_index(self._code.statements[index].shape, position)
                copy = f"assign {names[index]}[{place}] = {operations.read(index, position, word)};"
                lines += self._layout.loop(names[index], loops, [copy])
            return lines + self._unused(signals, f"unused_{names[signals[0]]}")

        self._wires.update({index: self._netlist.namespace.fresh(f"{names[index]}_turn") for index in outer})
        operations.rows = signals
        loop = self._layout.scan(names[signals[0]], scan.turns, turn)
        self._wires.update({index: names[index] for index in outer})
        operations.rows = ()
        operations.bits_read |= outer
        return [
            f"// A scan of {scan.turns} turns, each of which takes its carry from the last.",
            *declarations,
            *loop,
        ]

    def _is_outer(self, index: int) -> bool:
        """Whether a value is wanted outside its scan. Of a ``next``, the last row would otherwise dangle."""
        scan, code = self._netlist.scans.get(index), self._code
        return (
            scan is None
            or index in code.named.values()
            or any(
                user not in scan.members
                or code.statements[user].op is Prim.CARRY
                or (user not in self._wires and self._is_outer(user))  # through a view
                for user in code.users[index]
            )
        )

    def _carry(self, index: int, previous: str) -> list[str]:
        operations, program, statement = self._operations, self._netlist.program, self._code.statements[index]
        (loops, position), word = self._netlist.extent(index), self._netlist.format(index).word
        start = operations.read(statement.args[0], position[1:], word, program.shifts[index][0])
        own, wire = self._own(index, position), self._wires[statement.data]
        self._wires[statement.data] = f"{previous}.{wire}"
        earlier = operations.fitted(self._netlist.carried(index), word, program.carry_shift(index))
        self._wires[statement.data] = wire
        name = self._netlist.names[index]
        first, later = (self._netlist.namespace.fresh(f"{name}_{label}") for label in ("first", "later"))
        choice = [
            f"if (row == 0) begin : {first}",
            f"    assign {own} = {start};",
            f"end else begin : {later}",
            f"    assign {own} = {earlier};",
            "end",
        ]
        return [self._declaration(index), *self._layout.loop(name, loops, choice)]

    def _running_sum(self, index: int) -> list[str]:
        (line,) = self._code.statements[index].args
        name, past = self._netlist.names[index], self._netlist.running_sums[index]
        stored, last = self._netlist.format(index), self._code.statements[line].size - 1
        newest, oldest = (self._operations.fitted(Element(line, str(k)), stored.word) for k in (0, last))
        moved = f"{self._operations.read(index, (), stored.word)} - {oldest}"
        earlier, following = self._line_controls(line, past, moved, stored.word)
        return [
            "// A running sum: the newest value comes in, and the oldest goes out after the sample.",
            f"reg {word_type(stored)}{past};",
            f"wire {word_type(stored)}{name} = {earlier} + {newest};",
            *self._clocked(past, literal(int(self._netlist.earlier_sum(index)), stored.word), following),
        ]

    def _port_assignments(self) -> list[str]:
        valid = self._code.outputs.get(VALID)
        when = "in_valid" if valid is None else f"in_valid && {self._operations.truth(valid)}"
        lines = [f"assign out_valid = {when};"]
        for name, port in self.output_ports.items():
            index = self._code.outputs[name]
            statement, word = self._code.statements[index], self._netlist.format(index).word
            value = self._operations.fitted(Element(index, "k" if statement.shape else None), word)
            if statement.shape:
                lines += self._layout.loop(
                    port, (statement.size,), [f"assign {port}[k * {word} +: {word}] = {value};"]
                )
            elif port != self._netlist.names[index]:
                lines.append(f"assign {port} = {value};")
        return lines

    def _unused(self, statements: Iterable[int], wire: str, others: Iterable[str] = ()) -> list[str]:
        """Gather the bits that nothing reads in a wire whose name tells lint tools that this is meant."""
        spare = list(others)
        for index in statements:
            read, word = self._operations.bits_read.get(index, 0), self._netlist.format(index).word
            if read < word:
                first = Element(index, self._first(index) if index in self._netlist.signals else None)
                whole = (
                    self._operations.signal(first)
                    if self._code.statements[index].shape
                    else self._wires[index]
                )
                spare.append(f"{whole}[{word - 1}:{read}]" if read else whole)
        if not spare:
            return []
        name = wire if wire == "unused" else self._netlist.namespace.fresh(wire)
        return textwrap.wrap(f"wire {name} = &{{1'b0, {', '.join(spare)}}};", 100, subsequent_indent="    ")
