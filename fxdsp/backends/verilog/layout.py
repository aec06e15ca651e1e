"""Generate loops and tables of constants, in the forms that Icarus, Verilator and Yosys all take."""

import textwrap
from typing import Final

import numpy as np

from fxdsp.backends.source.names import Namespace
from fxdsp.backends.source.netlist import AXES, indented
from fxdsp.backends.verilog.operations import literal, table_entry
from fxdsp.numeric.exact import Array

_LONGEST_LOOP: Final = 1024  # that Verilator unrolls unasked; a longer one goes in chunks


class Layout:
    """``variables`` collects the genvars that the loops need."""

    def __init__(self, namespace: Namespace) -> None:
        self._namespace = namespace
        self.variables: set[str] = set()

    def loop(self, owner: str, shape: tuple[int, ...], body: list[str]) -> list[str]:
        for variable, length in reversed(list(zip(AXES[len(shape)], shape, strict=True))):
            bounds = [(variable, "0", f"{variable} < {length}")]
            if length > _LONGEST_LOOP and variable != "row":
                inside = f"{variable} < {length} && {variable} < {_LONGEST_LOOP} * (chunk + 1)"
                chunks = ("chunk", "0", f"chunk < {-(-length // _LONGEST_LOOP)}")
                bounds = [(variable, f"{_LONGEST_LOOP} * chunk", inside), chunks]
            for name, start, condition in bounds:
                self.variables.add(name)
                label = self._namespace.fresh(f"{owner}_{name if name != 'k' else 'loop'}")
                head = f"for ({name} = {start}; {condition}; {name} = {name} + 1) begin : {label}"
                body = [head, *indented(body), "end"]
        return [f"generate {body[0]}", *body[1:-1], "end endgenerate"] if shape else body

    def table(self, name: str, values: Array, width: int) -> list[str]:
        entries = ", ".join(literal(int(value), width) for value in values.flat)
        return [
            f"localparam [{values.size * width - 1}:0] {name} = {{",
            *indented(textwrap.wrap(entries, 100)),
            "};",
        ]

    def entries(self, name: str, values: Array, width: int) -> tuple[list[str], str]:
        """The table of an array's values, if they differ, and the expression for entry ``k``."""
        if np.all(values == values.flat[0]):
            return [], literal(int(values.flat[0]), width)
        table = self._namespace.fresh(name)
        return self.table(table, values, width), table_entry(table, values.size, width, "k")
