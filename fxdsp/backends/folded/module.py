"""Lay out the module of a folded design: ports, control, datapath, shared parts, and the end of a step."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from fxdsp.backends.folded.control import Control
from fxdsp.backends.folded.datapath import Datapath
from fxdsp.backends.folded.signals import Section, Word, counter, unsigned
from fxdsp.backends.source.names import comment_text
from fxdsp.backends.source.netlist import Netlist, indented
from fxdsp.backends.verilog.helpers import helper_files
from fxdsp.backends.verilog.operations import literal
from fxdsp.backends.verilog.ports import Ports
from fxdsp.errors import InputError
from fxdsp.folding.nodes import Kind, Use
from fxdsp.folding.passes import IDLE
from fxdsp.folding.schedule import Schedule
from fxdsp.folding.step import SOURCES
from fxdsp.numeric.exact import Array
from fxdsp.policy.names import VALID
from fxdsp.program.code import Prim

_HEADER: Final = """\
// The design {title}, folded, and bit for bit as the model computes it. Written by fxdsp.
// A step takes {clocks} clocks, on {slices} of {dsp[0]} x {dsp[1]} bits.
//
// The inputs are taken at a rising edge of clk where in_valid and in_ready are high. The outputs then stand,
// with out_valid, until an edge with out_ready. rst is synchronous, and may come at any time.
// A scalar is a register that settles a clock after its operands. A vector goes through a pass, which is a
// pipeline that takes an element a turn. The state moves on in the last clock, at `commit`.
// A format such as s16/15 means signed, 16 bits, 15 of them fraction bits.
`default_nettype none
"""


@dataclass(frozen=True)
class Probe:
    """Signals of the module. While ``strobe`` is high, ``word`` is element ``index`` of a point."""

    word: str
    strobe: str
    index: str | None  # None for a scalar


class FoldedModule:
    """The RTL of a schedule.

    Attributes
    ----------
    files, input_ports, output_ports
        As a `VerilogModule`'s.
    probes
        By point, one for each lane. Together they show each element once a step. Inputs and parameters
        have none, nor has a point of which some elements reach no output and so are never computed.
    """

    def __init__(self, netlist: Netlist, schedule: Schedule) -> None:
        for name, identifier in netlist.identifiers.items():
            if identifier.lower() in ("in_ready", "out_ready"):  # which parallel RTL leaves to the user
                raise InputError(f"Folded RTL needs the name {name!r} for its handshake; rename that point.")
        self._netlist, self._schedule, self._code = netlist, schedule, netlist.code
        self._ports = Ports(netlist)
        self.input_ports, self.output_ports = self._ports.inputs, self._ports.outputs
        counting = Section(netlist.namespace, [])
        ahead, self._end, self._bench = counting.another(), counting.another(), counting.another()
        loads = max((each.rows for each in schedule.dataflow.memories if each.use is Use.FILE), default=0)
        self._control = Control(counting, schedule.clocks, loads)
        ahead.paragraph("The inputs, the state, and the results of the shared parts")
        inputs = dict(self._held_input(ahead, name, port) for name, port in self.input_ports.items())
        ports = {*self.input_ports.values(), *self.output_ports.values()}
        self._datapath = datapath = Datapath(netlist, schedule, self._control, ahead, inputs, ports)
        self._commit()
        self._bench.paragraph("For a test bench: where each point stands, and when. Synthesis removes these.")
        shown = {name: self._shown(index) for name, index in schedule.dataflow.step.points.items()}
        self.probes = {
            name: [self._probe(name, *lane) for lane in lanes] for name, lanes in shown.items() if lanes
        }
        datapath.section.lines.insert(0, "")
        shared = datapath.memories.section, datapath.multipliers.section
        self.files = {
            f"{netlist.top}.v": self._text(
                counting, ahead, datapath.section, *shared, self._end, self._bench
            ),
            **helper_files(netlist.top, datapath.arithmetic.helpers),
        }

    def _held_input(self, section: Section, name: str, port: str) -> tuple[int, Word]:
        index = self._code.named[name]
        form, statement = self._netlist.format(index), self._code.statements[index]
        form = unsigned(statement.size * form.word) if statement.shape else form
        return index, section.register(f"{port}_held", form, port, self._control.take)

    def _commit(self) -> None:
        section, commit, words = self._end, self._control.commit, self._datapath.words
        dataflow, operators = self._schedule.dataflow, self._schedule.operators
        section.paragraph("The end of a step: the state moves on, and the outputs are offered.")
        for register, following in dataflow.commits:
            node, width = dataflow.nodes[register], words[register].signal.width
            origin = operators.origin(node.statement)
            is_sum = self._code.statements[origin].op is Prim.RUNNING_SUM
            start = (self._netlist.earlier_sum if is_sum else self._netlist.start)(origin).flat[node.data]
            section.clocked(
                words[register], ("rst", literal(int(start), width)), (commit, words[following].fit(width))
            )
        for name, port in self.output_ports.items():
            section.add(f"assign {port} = {self._output(name, port)};")
        is_valid = words[dataflow.outputs[VALID][0]].truth() if VALID in dataflow.outputs else "1'b1"
        offered = section.declare("reg", "offered", unsigned(1))
        section.clocked(offered, ("rst", "1'b0"), (commit, is_valid), ("out_ready", "1'b0"))
        section.add(f"assign out_valid = {offered};")

    def _output(self, name: str, port: str) -> str:
        """What a pass has collected stands as it is: no step starts before the outputs are gone."""
        nodes, index = self._schedule.dataflow.outputs[name], self._code.outputs[name]
        lanes, size = [self._datapath.words[node] for node in nodes], self._code.statements[index].size
        word = self._netlist.format(index).word
        if self._schedule.dataflow.nodes[nodes[0]].kind is not Kind.COLLECT:
            value = _joined([lane.fit(word) for lane in lanes])
            return str(self._end.register(f"{port}_held", unsigned(size * word), value, self._control.commit))
        if len(lanes) == 1:
            return str(lanes[0])
        return _joined(
            [lanes[n % len(lanes)].signal.select(n // len(lanes) * word, word) for n in range(size)]
        )

    def _shown(self, index: int) -> list[tuple[int, Array]]:
        """Nodes that show each element of a point once, with their elements by turn, if there are such."""
        dataflow, lanes = self._schedule.dataflow, []
        is_due = np.ones(dataflow.step.statements[index].size, bool)
        for node, elements in sorted(dataflow.shown[index], key=lambda lane: -len(lane[1])):
            is_first = np.zeros(len(elements), bool)
            is_first[np.unique(elements, return_index=True)[1]] = True
            if (is_new := is_first & (elements != IDLE) & is_due[elements]).any():
                is_due[elements[is_new]] = False
                lanes.append((node, np.where(is_new, elements, IDLE)))
        return [] if is_due.any() or dataflow.step.statements[index].op in SOURCES else lanes

    def _probe(self, name: str, number: int, elements: Array) -> Probe:
        section, node, stem = (
            self._bench,
            self._schedule.dataflow.nodes[number],
            self._netlist.identifiers[name],
        )
        index, word, clock = (
            self._code.points[name],
            self._datapath.words[number],
            self._schedule.timing.times[number],
        )
        form, statement = self._netlist.format(index), self._code.statements[index]
        if word.signal.width != form.word:
            word = section.declare("wire", f"{stem}_word", form, word.fit(form.word))
        series = self._datapath.series(node, clock, elements)
        when = (
            self._control.only_when(clock, series.interval, elements != IDLE)
            if node.loop
            else self._control.at(clock)
        )
        strobe = section.declare("wire", f"{stem}_strobe", unsigned(1), when)
        if not statement.shape:
            return Probe(word.name, strobe.name, None)
        form = counter(statement.size - 1)
        place = self._control.sequence(f"{stem}_index", [series], form.word, section)
        if isinstance(place.source, int):
            place = section.declare("wire", f"{stem}_index", form, place.fit(form.word))
        return Probe(word.name, strobe.name, place.name)

    def _text(self, *sections: Section) -> str:
        spare = [each.name for each in self._bench.signals if each.read + 1 < 1 << each.width]
        if spare:
            self._bench.paragraph(
                "Not all bits of these are read, and this name tells lint tools that it is meant."
            )
            self._bench.add(f"wire unused = &{{1'b0, {', '.join(spare)}}};")
        lines = [line for section in sections for line in section.lines]
        lines = [line for line, following in zip(lines, [*lines[1:], ""], strict=True) if line or following]
        schedule = self._schedule
        header = _HEADER.format(
            title=comment_text(self._code.name),
            clocks=schedule.clocks,
            slices=f"{schedule.slices} DSP slice{'s' * (schedule.slices != 1)}",
            dsp=schedule.multiplier.dsp,
        )
        ports = indented(self._ports.declarations(has_ready=True))
        ending = "endmodule\n\n`default_nettype wire\n"
        return "\n".join(
            [header, f"module {self._netlist.top} (", *ports, ");", *indented(lines[1:]), ending]
        )


def _joined(parts: list[str]) -> str:
    """With the first in the low bits."""
    return parts[0] if len(parts) == 1 else f"{{{', '.join(reversed(parts))}}}"
