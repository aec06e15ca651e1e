"""Generate loops and tables of constants, in the forms that Icarus, Verilator and Yosys all take."""

import textwrap
from collections.abc import Callable
from functools import cached_property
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
        self._in_scan = False

    def loop(self, owner: str, shape: tuple[int, ...], body: list[str]) -> list[str]:
        for variable, length in reversed(list(zip(AXES[len(shape)], shape, strict=True))):
            body = _nested(self._heads(owner, variable, length), body)
        return _generated(body) if shape and not self._in_scan else body

    def scan(self, owner: str, turns: int, body: Callable[[str], list[str]]) -> list[str]:
        """A loop over ``row``. ``body`` is given the scope in which the turn before has its wires."""
        heads = self._heads(owner, "row", turns)
        subscripts = ("row - 1", f"(row - 1) / {_LONGEST_LOOP}")
        scopes = [f"{label}[{subscript}]" for (_, label), subscript in zip(heads, subscripts, strict=False)]
        self._in_scan = True
        lines = body(".".join(reversed(scopes)))
        self._in_scan = False
        return _generated(_nested(heads, lines))

    def _heads(self, owner: str, variable: str, length: int) -> list[tuple[str, str]]:
        """Each ``for`` that a variable takes, and its label, from the inside out."""
        bounds = [(variable, "0", f"{variable} < {length}")]
        if length > _LONGEST_LOOP:
            chunk = self._row_chunk if variable == "row" else "chunk"
            inside = f"{variable} < {length} && {variable} < {_LONGEST_LOOP} * ({chunk} + 1)"
            chunks = (chunk, "0", f"{chunk} < {-(-length // _LONGEST_LOOP)}")
            bounds = [(variable, f"{_LONGEST_LOOP} * {chunk}", inside), chunks]
        self.variables.update(name for name, _, _ in bounds)
        return [
            (
                f"for ({name} = {start}; {condition}; {name} = {name} + 1)",
                self._namespace.fresh(f"{owner}_{name if name != 'k' else 'loop'}"),
            )
            for name, start, condition in bounds
        ]

    @cached_property
    def _row_chunk(self) -> str:
        return self._namespace.fresh("row_chunk")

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


def _nested(heads: list[tuple[str, str]], body: list[str]) -> list[str]:
    for head, label in heads:
        body = [f"{head} begin : {label}", *indented(body), "end"]
    return body


def _generated(loop: list[str]) -> list[str]:
    return [f"generate {loop[0]}", *loop[1:-1], "end endgenerate"]
