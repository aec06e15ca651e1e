"""Lay out the Verilog module of a design: ports, a statement for each signal, then the registers."""

import textwrap
from collections.abc import Iterable
from typing import Final

from fxdsp.backends.source.names import comment_text
from fxdsp.backends.source.netlist import AXES, Element, Netlist, flat_index, indented
from fxdsp.backends.verilog.helpers import helper_files
from fxdsp.backends.verilog.layout import Layout
from fxdsp.backends.verilog.operations import INDEX, VerilogExpressions, literal, word_type
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import Format
from fxdsp.policy.names import VALID
from fxdsp.program.code import Prim

_Branches = list[tuple[str, str]]  # a register's next value under each condition

_HEADER: Final = """\
// {title}, bit for bit as the model computes it. Written by fxdsp.
//
// A sample is taken at each rising edge of clk where in_valid is high. Its outputs are combinational, so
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
        self.signals = {name: netlist.names[index] for name, index in self._code.named.items()}
        inputs = (self._code.statements[index].name for index in self._code.inputs.values())
        self.input_ports = {name: netlist.identifiers[name] for name in inputs}
        self.output_ports = {name: self._output_port(name) for name in self._code.outputs if name != VALID}
        self.files = {f"{netlist.top}.v": self._text()}
        self.files |= helper_files(netlist.top, self._operations.helpers)

    def _output_port(self, name: str) -> str:
        """A scalar point is its own port. An array, an input or a register cannot be one."""
        statement, identifier = self._code.statements[self._code.named[name]], self._netlist.identifiers[name]
        if name in self._code.points and (
            statement.shape or not statement.args or name in self._code.buffers
        ):
            return self._netlist.namespace.fresh(f"{identifier}_out")
        return identifier

    def _text(self) -> str:
        netlist = self._netlist
        paragraphs = [
            self._layout.table(name, self._code.statements[i].data, INDEX.word)
            for i, name in netlist.orders.items()
        ]
        paragraphs += [self._statement(index) for index in netlist.signals]
        paragraphs += [self._port_assignments(), self._updates, self._unused()]
        body = "\n\n".join("\n".join(indented(lines)) for lines in paragraphs if lines)
        loop_variables = sorted(self._layout.variables)
        return "\n".join(
            [
                _HEADER.format(title=f"The design {comment_text(self._code.name)}"),
                f"module {netlist.top} (",
                *indented(self._port_list()),
                ");",
                *[f"    genvar {', '.join(loop_variables)};\n"] * bool(loop_variables),
                body,
                "endmodule\n\n`default_nettype wire\n",
            ]
        )

    def _port_list(self) -> list[str]:
        ports = [("input  wire clk", ""), ("input  wire rst", ""), ("input  wire in_valid", "")]
        ports += [self._port("input ", name, port) for name, port in self.input_ports.items()]
        ports += [("output wire out_valid", "")]
        ports += [self._port("output", name, port) for name, port in self.output_ports.items()]
        commas = [","] * (len(ports) - 1) + [""]
        return [f"{port}{comma}{note}" for (port, note), comma in zip(ports, commas, strict=True)]

    def _port(self, direction: str, name: str, port: str) -> tuple[str, str]:
        index = self._code.named[name]
        statement, number_format = self._code.statements[index], self._netlist.format(index)
        if not statement.shape:
            return f"{direction} wire {word_type(number_format)}{port}", f"  // {number_format}"
        note = f"  // {statement.size} x {number_format}, element 0 in the low bits"
        return f"{direction} wire [{statement.size * number_format.word - 1}:0] {port}", note

    def _statement(self, index: int) -> list[str]:
        writers = {
            Prim.REGISTER: self._register,
            Prim.PARAM: self._constant,
            Prim.CONST: self._constant,
            Prim.LINE: self._delay_line,
            Prim.CONCAT: self._concatenation,
            Prim.SUM: self._sum,
            Prim.RUNNING_SUM: self._running_sum,
        }
        op, comment = self._code.statements[index].op, self._netlist.comment(index)
        if op is Prim.INPUT:
            return []
        return [f"// {comment}"] * bool(comment) + writers.get(op, self._elementwise)(index)

    def _declaration(self, index: int, kind: str = "wire") -> str:
        statement = self._code.statements[index]
        array = f" [0:{statement.size - 1}]" if statement.shape else ""
        return f"{kind} {word_type(self._netlist.format(index))}{self._netlist.names[index]}{array};"

    def _own(self, index: int) -> str:
        """A statement's element at the position of its own loop."""
        shape, name = self._code.statements[index].shape, self._netlist.names[index]
        return f"{name}[{flat_index(shape, AXES[len(shape)])}]" if shape else name

    def _elementwise(self, index: int) -> list[str]:
        netlist, shape = self._netlist, self._code.statements[index].shape
        position, name, body = AXES[len(shape)], netlist.names[index], []
        for local in netlist.signals[index]:
            body += self._operations.drive(local, position, netlist.names[local], declare=True)
        is_new_scalar = not shape and name not in self.output_ports.values()
        body += self._operations.drive(index, position, self._own(index), declare=is_new_scalar)
        body += self._unused(netlist.signals[index], name)
        return [self._declaration(index)] * bool(shape) + self._layout.loop(name, shape, body)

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
        statement, name, stored = (
            self._code.statements[index],
            self._netlist.names[index],
            self._netlist.format(index),
        )
        moved = self._operations.fitted(Element(index, "k"), stored.word)
        earlier, following = self._line_controls(index, "held", moved, stored.word)
        use = f"assign {name}[k + 1] = {earlier};"
        return [
            self._declaration(index),
            f"assign {name}[0] = {self._operations.read(statement.args[0], (), stored.word)};",
            *self._registers(name, stored, self._netlist.start(index), following, use),
        ]

    def _concatenation(self, index: int) -> list[str]:
        name, word = self._netlist.names[index], self._netlist.format(index).word
        lines = [self._declaration(index)]
        for part, shift, place in self._netlist.parts(index):
            value = self._operations.read(part, ("k",), word, shift)
            lines += self._layout.loop(
                name, self._code.statements[part].shape, [f"assign {name}[{place}] = {value};"]
            )
        return lines

    def _sum(self, index: int) -> list[str]:
        statement, name, stored = (
            self._code.statements[index],
            self._netlist.names[index],
            self._netlist.format(index),
        )
        term = self._operations.read(statement.args[0], (*AXES[len(statement.shape)], "term"), stored.word)
        total, terms = (
            "total" if statement.shape else name,
            self._code.statements[statement.args[0]].shape[-1],
        )
        block = [
            f"reg {word_type(stored)}{total};",
            f"always @* begin : {self._netlist.namespace.fresh(f'{name}_terms')}",
            "    integer term;",
            "    reg unused_wake;",
            "    unused_wake = rst;  // runs the block even if no term ever changes",
            f"    {total} = {literal(0, stored.word)};",
            f"    for (term = 0; term < {terms}; term = term + 1)",
            f"        {total} = {total} + {term};",
            "end",
        ]
        if not statement.shape:
            return block
        return [
            self._declaration(index),
            *self._layout.loop(name, statement.shape, [*block, f"assign {name}[k] = total;"]),
        ]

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

    def _unused(self, statements: Iterable[int] | None = None, wire: str = "unused") -> list[str]:
        """Gather the bits that nothing reads in a wire whose name tells lint tools that this is meant."""
        spare = ["clk", "rst"] if statements is None and not self._has_state else []
        for index in self._netlist.signals if statements is None else statements:
            read, word = self._operations.bits_read.get(index, 0), self._netlist.format(index).word
            is_array = self._code.statements[index].shape and statements is None
            if read < word:
                bits = f"[{word - 1}:{read}]" if read else ""
                spare.append(f"{self._netlist.names[index]}{'[0]' if is_array else ''}{bits}")
        if not spare:
            return []
        name = wire if statements is None else self._netlist.namespace.fresh(f"unused_{wire}")
        return textwrap.wrap(f"wire {name} = &{{1'b0, {', '.join(spare)}}};", 100, subsequent_indent="    ")
