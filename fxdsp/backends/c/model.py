"""Lay out the C model of a design: three structures, an ``init`` function and a ``step`` function."""

import textwrap
from importlib.resources import files
from typing import Final

import numpy as np

from fxdsp.backends.c.operations import NARROW_BITS, CExpressions, binary, converted
from fxdsp.backends.source.names import comment_text
from fxdsp.backends.source.netlist import AXES, Element, Netlist, flat_index, indented
from fxdsp.numeric.exact import Array
from fxdsp.numeric.modes import ROUNDINGS, increments
from fxdsp.program.code import Prim

_HEADER: Final = """\
/* The design {title}, bit for bit as the model computes it. Written by fxdsp.
 *
 * Call {top}_init once, then {top}_step for each sample. Every value is a raw integer: in the format
 * s16/15 (signed, 16 bits, 15 of them fraction bits), 16384 stands for 0.5. A matrix lies row after row.
 */
#ifndef FX_{guard}_H
#define FX_{guard}_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {{
#endif

{declarations}

void {top}_init({top}_state *state);

/* An input is taken as a port would take it: bits above its format are ignored. */
void {top}_step({top}_state *state, const {top}_inputs *in, {top}_signals *s);

#ifdef __cplusplus
}}
#endif

#endif
"""


class CModel:
    """The C model of a design.

    Attributes
    ----------
    files
        The text of each file, by name.
    signals
        By the name of a point or output, the C expression of its value after a step into ``s``.
    """

    def __init__(self, netlist: Netlist) -> None:
        self._netlist, self._code, top = netlist, netlist.code, netlist.top
        self._places = {index: self._place(index) for index in netlist.names}
        self._operations = CExpressions(netlist, self._places)
        self._tables: list[str] = []
        self._state: list[str] = []
        self._starts: list[str] = []
        self._updates: list[str] = []
        self._results = self._result_members()
        self.signals = {name: self._places[index] for name, index in self._code.points.items()}
        self.signals |= {name: f"s->{member}" for name, member in self._results.items()}
        source = self._source()
        self.files = {
            f"{top}.h": self._header(),
            f"{top}.c": source,
            f"{top}_arithmetic.h": self._arithmetic(),
        }

    def is_wide(self, name: str) -> bool:
        """Whether a point or output is a structure of limbs."""
        return self._operations.stores_wide(self._code.named[name])

    def _place(self, index: int) -> str:
        statement, name = self._code.statements[index], self._netlist.names[index]
        if index not in self._netlist.signals:
            return name
        if statement.op is Prim.PARAM or (statement.op is Prim.CONST and statement.shape):
            return f"{self._netlist.top}_fixed_{name}"
        return f"s->{name}"

    def _result_members(self) -> dict[str, str]:
        """The outputs that are no points need a member of their own name."""
        return {
            name: self._netlist.identifiers[name]
            for name in self._code.outputs
            if name not in self._code.points
        }

    def _type(self, index: int) -> str:
        return f"{self._netlist.top}_wide" if self._operations.stores_wide(index) else "int64_t"

    def _declared(self, index: int, name: str, size: int | None = None) -> str:
        statement = self._code.statements[index]
        return f"{self._type(index)} {name}{f'[{size or statement.size}]' if statement.shape else ''}"

    def _member(self, index: int, name: str, size: int | None = None) -> str:
        return f"{self._declared(index, name, size)}; /* {self._netlist.format(index)} */"

    def _header(self) -> str:
        netlist, top = self._netlist, self._netlist.top
        inputs = [self._member(index, netlist.names[index]) for index in self._code.inputs.values()]
        signals = [
            self._member(i, netlist.names[i]) for i in netlist.signals if self._places[i].startswith("s->")
        ]
        signals += [self._member(self._code.outputs[name], member) for name, member in self._results.items()]
        parameters = [
            f"extern const {self._member(index, self._places[index])}"
            for index in netlist.signals
            if self._code.statements[index].op is Prim.PARAM
        ]
        wide = [
            "/* For words over 64 bits: two's complement, with the least significant limb first. */",
            f"typedef struct {{ uint32_t limb[{self._operations.limbs}]; }} {top}_wide;",
        ]
        paragraphs = [
            wide * bool(self._operations.limbs),
            _structure("What lasts from one sample to the next.", self._state, f"{top}_state"),
            _structure("One sample of each input.", inputs, f"{top}_inputs"),
            _structure(
                "All that a step works out. A register w is here as it was before the sample, and as w_next.",
                signals,
                f"{top}_signals",
            ),
            ["/* The parameters. */", *parameters] * bool(parameters),
        ]
        title = comment_text(self._code.name)
        return _HEADER.format(title=title, top=top, guard=top.upper(), declarations=_joined(paragraphs))

    def _arithmetic(self) -> str:
        narrow, wide = (
            files(__package__).joinpath(f"templates/{name}.h").read_text(encoding="ascii")
            for name in ("narrow", "wide")
        )
        masks = {name: sum(up << index for index, up in enumerate(increments(name))) for name in ROUNDINGS}
        rows = (f"FX_{name.upper()} = {mask:#06x}" for name, mask in masks.items())
        narrow = narrow.replace("@ROUNDINGS@", ",\n".join(indented(rows)))
        return (
            f"{narrow}\ntypedef {self._netlist.top}_wide fx_wide;\n{wide}"
            if self._operations.limbs
            else narrow
        )

    def _source(self) -> str:
        netlist, top = self._netlist, self._netlist.top
        for index, name in netlist.orders.items():
            entries = [str(entry) for entry in self._code.statements[index].data.flat]
            self._tables += _table(f"static const int32_t {top}_{name}[{len(entries)}]", entries)
        steps = [self._statement(index) for index in netlist.signals]
        steps.append([line for name in self._results for line in self._output(name)])
        steps.append(["/* The state moves on. */", *self._updates] if self._updates else ["(void)state;"])
        steps.append(["(void)in;"] * (not self._code.inputs))
        signature = f"void {top}_step({top}_state *state, const {top}_inputs *in, {top}_signals *s)"
        return _joined(
            [
                [
                    f"/* See {top}.h. Written by fxdsp. */",
                    f'#include "{top}.h"',
                    f'#include "{top}_arithmetic.h"',
                ],
                self._tables,
                [
                    f"void {top}_init({top}_state *state)",
                    "{",
                    *indented(self._starts or ["(void)state;"]),
                    "}",
                ],
                [signature, "{", *indented(_joined(steps).split("\n")), "}", ""],
            ]
        )

    def _statement(self, index: int) -> list[str]:
        statement, comment = self._code.statements[index], self._netlist.comment(index)
        heading = [f"/* {comment} */"] * bool(comment)
        if not self._places[index].startswith("s->"):
            storage = "const" if statement.op is Prim.PARAM else "static const"
            self._tables += heading + self._constant(
                storage, index, self._places[index], self._netlist.program.values[index]
            )
            return []
        writers = {
            Prim.INPUT: self._input,
            Prim.REGISTER: self._register,
            Prim.LINE: self._delay_line,
            Prim.CONCAT: self._concatenation,
            Prim.SUM: self._sum,
            Prim.RUNNING_SUM: self._running_sum,
        }
        return heading + writers.get(statement.op, self._elementwise)(index)

    def _constant(self, storage: str, index: int, name: str, values: Array) -> list[str]:
        wide = self._operations.stores_wide(index)
        entries = [self._operations.initializer(int(value), wide) for value in values.flat]
        declaration = f"{storage} {self._declared(index, name, values.size)}"
        return _table(declaration, entries) if values.shape else [f"{declaration} = {entries[0]};"]

    def _elementwise(self, index: int) -> list[str]:
        shape = self._code.statements[index].shape
        position, value = AXES[len(shape)], self._operations.value
        body = [
            f"const {self._type(local)} {self._places[local]} = {value(local, position)};"
            for local in self._netlist.signals[index]
        ]
        own = self._operations.variable(Element(index, flat_index(shape, position)))
        return _loop(shape, [*body, f"{own} = {value(index, position)};"])

    def _input(self, index: int) -> list[str]:
        (signed, word, _), port = self._netlist.format(index), f"in->{self._netlist.names[index]}"
        wrap = "fx_wide_wrap" if self._operations.stores_wide(index) else "fx_wrap"
        is_whole = signed and word == NARROW_BITS
        return [f"{self._places[index]} = {port if is_whole else f'{wrap}({port}, {word}, {int(signed)})'};"]

    def _keep(self, index: int, name: str, initial: Array) -> str:
        """Add a member to the state, of the type of a statement, and return its element ``k``."""
        wide, shape = self._operations.stores_wide(index), (initial.size,) * bool(initial.shape)
        start = self._operations.literal(int(initial.flat[0]), wide)
        if not np.all(initial == initial.flat[0]):
            table = f"{self._netlist.top}_initial_{name}"
            self._tables += self._constant("static const", index, table, initial)
            start = f"{table}[k]"
        element = f"state->{name}{'[k]' * bool(shape)}"
        self._state.append(self._member(index, name, initial.size))
        self._starts += _loop(shape, [f"{element} = {start};"])
        return element

    def _flat(self, index: int) -> tuple[tuple[int, ...], str]:
        """The shape of one loop over all elements of a statement, and the subscript in it."""
        statement = self._code.statements[index]
        return ((statement.size,), "[k]") if statement.shape else ((), "")

    def _register(self, index: int) -> list[str]:
        kept = self._keep(index, self._netlist.names[index], self._netlist.start(index))
        shape, subscript = self._flat(index)
        self._updates += _loop(shape, [f"{kept} = {self._places[self._code.registers[index]]}{subscript};"])
        return _loop(shape, [f"{self._places[index]}{subscript} = {kept};"])

    def _output(self, name: str) -> list[str]:
        index = self._code.outputs[name]
        shape, subscript = self._flat(index)
        return _loop(shape, [f"{self.signals[name]}{subscript} = {self._places[index]}{subscript};"])

    def _line_controls(
        self, line: int, shape: tuple[int, ...], kept: str, moved: str, zero: str
    ) -> list[str]:
        """Add the update of a delay line's state, and return the lines that clear it beforehand."""
        _, shift, clear = self._code.statements[line].args
        update, clearing = _loop(shape, [f"{kept} = {moved};"]), _loop(shape, [f"{kept} = {zero};"])
        self._updates += update if self._netlist.constant(shift) == 1 else self._when(shift, update)
        return [] if self._netlist.constant(clear) == 0 else self._when(clear, clearing)

    def _when(self, flag: int, body: list[str]) -> list[str]:
        return [f"if ({self._operations.truth(flag)} != 0) {{", *indented(body), "}"]

    def _delay_line(self, index: int) -> list[str]:
        statement, line, wide = (
            self._code.statements[index],
            self._places[index],
            self._operations.stores_wide(index),
        )
        kept = self._keep(index, self._netlist.names[index], self._netlist.start(index))
        return [
            *self._line_controls(
                index, (statement.size - 1,), kept, f"{line}[k]", self._operations.literal(0, wide)
            ),
            f"{line}[0] = {self._operations.read(statement.args[0], (), wide)};",
            *_loop((statement.size - 1,), [f"{line}[k + 1] = {kept};"]),
        ]

    def _concatenation(self, index: int) -> list[str]:
        operations, wide = self._operations, self._operations.works_wide(index)
        lines = []
        for part, shift, place in self._netlist.parts(index):
            value = operations.read(part, ("k",), wide, shift)
            stored = converted(value, wide, operations.stores_wide(index))
            lines += _loop(self._code.statements[part].shape, [f"{self._places[index]}[{place}] = {stored};"])
        return lines

    def _sum(self, index: int) -> list[str]:
        statement, wide = self._code.statements[index], self._operations.stores_wide(index)
        total = self._places[index] + "[k]" * bool(statement.shape)
        term = self._operations.read(statement.args[0], (*AXES[len(statement.shape)], "term"), wide)
        body = [
            f"{total} = {self._operations.literal(0, wide)};",
            f"for (int32_t term = 0; term < {self._code.statements[statement.args[0]].shape[-1]}; term++)",
            f"    {total} = {binary(wide, 'add', total, term)};",
        ]
        return _loop(statement.shape, body)

    def _running_sum(self, index: int) -> list[str]:
        (line,), total = self._code.statements[index].args, self._places[index]
        operations, wide = self._operations, self._operations.stores_wide(index)
        kept = self._keep(index, self._netlist.running_sums[index], self._netlist.earlier_sum(index))
        ends = (0, self._code.statements[line].size - 1)
        newest, oldest = (operations.fetched(Element(line, str(k)), wide) for k in ends)
        clearing = self._line_controls(
            line, (), kept, binary(wide, "sub", total, oldest), operations.literal(0, wide)
        )
        return [*clearing, f"{total} = {binary(wide, 'add', kept, newest)};"]


def _loop(shape: tuple[int, ...], body: list[str]) -> list[str]:
    for variable, length in reversed(list(zip(AXES[len(shape)], shape, strict=True))):
        head = f"for (int32_t {variable} = 0; {variable} < {length}; {variable}++)"
        body = [f"{head} {body[0]}"] if len(body) == 1 else [f"{head} {{", *indented(body), "}"]
    return body


def _table(declaration: str, entries: list[str]) -> list[str]:
    return [f"{declaration} = {{", *indented(textwrap.wrap(", ".join(entries), 100)), "};"]


def _structure(comment: str, members: list[str], name: str) -> list[str]:
    members = members or ["char unused; /* C has no empty structure */"]
    return [f"/* {comment} */", "typedef struct {", *indented(members), f"}} {name};"]


def _joined(paragraphs: list[list[str]]) -> str:
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)
