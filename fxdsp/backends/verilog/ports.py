"""The ports of a design's module, which are the same whether it is parallel or folded."""

from fxdsp.backends.source.netlist import Netlist
from fxdsp.backends.verilog.operations import word_type
from fxdsp.policy.names import VALID


class Ports:
    """``inputs`` and ``outputs`` have their names, by that of an input's point or of an output."""

    def __init__(self, netlist: Netlist) -> None:
        self._netlist, self._code = netlist, netlist.code
        inputs = (self._code.statements[index].name for index in self._code.inputs.values())
        self.inputs = {name: netlist.identifiers[name] for name in inputs}
        self.outputs = {name: self._output(name) for name in self._code.outputs if name != VALID}

    def _output(self, name: str) -> str:
        """A scalar point is its own port. An array, an input or a register cannot be one."""
        statement, identifier = self._code.statements[self._code.named[name]], self._netlist.identifiers[name]
        if name in self._code.points and (
            statement.shape or not statement.args or name in self._code.buffers
        ):
            return self._netlist.namespace.fresh(f"{identifier}_out")
        return identifier

    def declarations(self, has_ready: bool = False) -> list[str]:
        ports = [("input  wire clk", ""), ("input  wire rst", ""), ("input  wire in_valid", "")]
        ports += [("output wire in_ready", "")] * has_ready
        ports += [self._port("input ", name, port) for name, port in self.inputs.items()]
        ports += [("output wire out_valid", ""), *[("input  wire out_ready", "")] * has_ready]
        ports += [self._port("output", name, port) for name, port in self.outputs.items()]
        commas = [","] * (len(ports) - 1) + [""]
        return [f"{port}{comma}{note}" for (port, note), comma in zip(ports, commas, strict=True)]

    def _port(self, direction: str, name: str, port: str) -> tuple[str, str]:
        index = self._code.named[name]
        statement, number_format = self._code.statements[index], self._netlist.format(index)
        if not statement.shape:
            return f"{direction} wire {word_type(number_format)}{port}", f"  // {number_format}"
        note = f"  // {statement.size} x {number_format}, element 0 in the low bits"
        return f"{direction} wire [{statement.size * number_format.word - 1}:0] {port}", note
