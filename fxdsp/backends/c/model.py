"""Lay out the C model of a design: three structures, an ``init`` function and a ``step`` function."""

import textwrap
from collections.abc import Iterable, Sequence
from importlib.resources import files
from itertools import groupby
from typing import Final, NamedTuple

import numpy as np

from fxdsp.backends.c.operations import NARROW_BITS, CExpressions, binary
from fxdsp.backends.source.names import comment_text
from fxdsp.backends.source.netlist import AXES, Element, Netlist, Position, flat_index, indented
from fxdsp.numeric.exact import Array
from fxdsp.numeric.modes import ROUNDINGS, increments
from fxdsp.program.code import Loop, Prim

_HEADER: Final = """\
/* The design {title}, bit for bit as the model computes it. Written by fxdsp.
 *
 * Call {top}_init once, then {top}_step for each {unit}. Every value is a raw integer: in the format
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


class _Block(NamedTuple):
    """Lines of the step function, and those that stand in for them where their guard is 0."""

    guard: int | None
    lines: list[str]
    at_rest: Sequence[str] = ()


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
        # A memory that only a write changes is never copied; `s` points into the state.
        self._in_place = {
            register: put
            for register, put in self._code.writes.items()
            if not self._code.users[put] and put not in self._code.outputs.values()
        }
        self._places = {index: self._place(index) for index in netlist.names}
        self._operations = CExpressions(netlist, self._places)
        self._tables: list[str] = []
        self._state: list[str] = []
        self._starts: list[str] = []
        self._updates: list[_Block] = []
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
        return f"state->{name}" if index in self._in_place else f"s->{name}"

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

    def _signal_member(self, index: int) -> str:
        name = self._netlist.names[index]
        if index in self._in_place.values():
            return f"const {self._type(index)} *{name}; /* {self._netlist.format(index)}, in the state */"
        return self._member(index, name)

    def _header(self) -> str:
        netlist, top, frame = self._netlist, self._netlist.top, self._code.frame
        unit = "frame" if frame > 1 else "sample"
        inputs = [self._member(index, netlist.names[index]) for index in self._code.inputs.values()]
        signals = [self._signal_member(i) for i in netlist.signals if self._places[i].startswith("s->")]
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
            _structure(f"One {unit} of each input{', oldest first' * (frame > 1)}.", inputs, f"{top}_inputs"),
            _structure(
                "All that a step works out. A register w is here as it was before the sample, and as w_next.",
                signals,
                f"{top}_signals",
            ),
            ["/* The parameters. */", *parameters] * bool(parameters),
        ]
        title = comment_text(self._code.name)
        return _HEADER.format(
            title=title, top=top, unit=unit, guard=top.upper(), declarations=_joined(paragraphs)
        )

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
        steps = self._branches(self._block(*block) for block in netlist.blocks())
        steps.append([line for name in self._results for line in self._output(name)])
        updates = [line for lines in self._branches(self._updates, gap=False) for line in lines]
        steps.append(["/* The state moves on. */", *updates] if updates else ["(void)state;"])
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

    def _branches(self, blocks: Iterable[_Block], gap: bool = True) -> list[list[str]]:
        """Paragraphs, in which neighbours that rest together share one ``if``."""
        paragraphs: list[list[str]] = []
        for guard, group in groupby((b for b in blocks if b.lines or b.at_rest), lambda block: block.guard):
            _, bodies, rests = zip(*group, strict=True)
            if guard is None:
                paragraphs += bodies
                continue
            body = _joined(bodies).split("\n") if gap else [line for lines in bodies for line in lines]
            paragraphs.append(self._when(guard, body, [line for lines in rests for line in lines]))
        return paragraphs

    def _block(self, scan: Loop | None, signals: list[int]) -> _Block:
        lines = [line for index in signals for line in self._statement(index)]
        if scan:
            lines = [f"for (int32_t row = 0; row < {scan.turns}; row++) {{", *indented(lines), "}"]
        at_rest = [line for index in signals for line in self._at_rest(index)]
        return _Block(self._code.guards[signals[0]], lines, at_rest)

    def _at_rest(self, index: int) -> list[str]:
        if index not in self._code.at_rest or index in self._in_place.values():
            return []
        (shape, subscript), held = self._flat(index), self._code.at_rest[index]
        wide = self._operations.stores_wide(index)
        if held is None:
            value = self._operations.literal(0, wide)
        else:
            shift = self._netlist.span(index).frac - self._netlist.span(held).frac
            value = self._operations.fetched(Element(held, "k" if shape else None), wide, shift)
        return _loop(shape, [f"{self._places[index]}{subscript} = {value};"])

    def _statement(self, index: int) -> list[str]:
        statement, comment = self._code.statements[index], self._netlist.comment(index)
        heading = [f"/* {comment} */"] * bool(comment)
        if index in self._in_place.values():
            return []
        if not self._places[index].startswith(("s->", "state->")):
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
            Prim.PUT: self._put,
            Prim.SUM: self._sum,
            Prim.MAX: self._extreme,
            Prim.MIN: self._extreme,
            Prim.RUNNING_SUM: self._running_sum,
        }
        return heading + writers.get(statement.op, self._elementwise)(index)

    def _constant(self, storage: str, index: int, name: str, values: Array) -> list[str]:
        wide = self._operations.stores_wide(index)
        entries = [self._operations.initializer(int(value), wide) for value in values.flat]
        declaration = f"{storage} {self._declared(index, name, values.size)}"
        return _table(declaration, entries) if values.shape else [f"{declaration} = {entries[0]};"]

    def _elementwise(self, index: int) -> list[str]:
        (loops, position), value = self._netlist.extent(index), self._operations.value
        body = [
            f"const {self._type(local)} {self._places[local]} = {value(local, position)};"
            for local in self._netlist.signals[index]
        ]
        return _loop(loops, [*body, f"{self._own(index, position)} = {value(index, position)};"])

    def _own(self, index: int, position: Position) -> str:
        return self._operations.variable(self._netlist.element(index, position))

    def _input(self, index: int) -> list[str]:
        (signed, word, _), (shape, subscript) = self._netlist.format(index), self._flat(index)
        port = f"in->{self._netlist.names[index]}{subscript}"
        wrap = "fx_wide_wrap" if self._operations.stores_wide(index) else "fx_wrap"
        value = port if signed and word == NARROW_BITS else f"{wrap}({port}, {word}, {int(signed)})"
        return _loop(shape, [f"{self._places[index]}{subscript} = {value};"])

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
        (shape, subscript), following = self._flat(index), self._code.registers[index]
        guard = self._code.guards[following] if self._code.at_rest.get(following) == index else None
        if index in self._in_place:
            self._updates.append(_Block(guard, self._write(following, self._places[index])))
            return [f"{self._places[following]} = {self._places[index]};"]
        self._updates.append(_Block(guard, _loop(shape, [f"{kept} = {self._places[following]}{subscript};"])))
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
        guard = self._code.guards[line]
        always = self._netlist.constant(shift) == 1 or shift == guard
        self._updates.append(_Block(guard, update if always else self._when(shift, update)))
        return [] if self._netlist.constant(clear) == 0 else self._when(clear, clearing)

    def _when(self, flag: int, body: list[str], otherwise: Sequence[str] = ()) -> list[str]:
        rest = ["} else {", *indented(otherwise)] * bool(otherwise)
        return [f"if ({self._operations.truth(flag)} != 0) {{", *indented(body), *rest, "}"]

    def _delay_line(self, index: int) -> list[str]:
        operations, line, wide = self._operations, self._places[index], self._operations.stores_wide(index)
        value, start = self._code.statements[index].args[0], self._netlist.start(index)
        kept, entering = self._keep(index, self._netlist.names[index], start), self._code.statements[value]
        position = AXES[len(entering.shape)]
        newest = f"{line}[{flat_index(entering.shape, position) or 0}]"
        return [
            *self._line_controls(index, (start.size,), kept, f"{line}[k]", operations.literal(0, wide)),
            *_loop(entering.shape, [f"{newest} = {operations.read(value, position, wide)};"]),
            *_loop((start.size,), [f"{line}[k + {entering.size}] = {kept};"]),
        ]

    def _concatenation(self, index: int) -> list[str]:
        lines = []
        for part, shift, loops, position, place in self._netlist.parts(index):
            value = self._operations.stored(index, part, position, shift)
            lines += _loop(loops, [f"{self._places[index]}[{place}] = {value};"])
        return lines

    def _put(self, index: int) -> list[str]:
        array, (loops, position) = self._code.statements[index].args[0], self._netlist.extent(index)
        old = self._operations.stored(index, array, position, self._netlist.program.shifts[index][0])
        copy = _loop(loops, [f"{self._own(index, position)} = {old};"])
        return copy + self._write(index, self._places[index])

    def _write(self, put: int, array: str) -> list[str]:
        statement, shift = self._code.statements[put], self._netlist.program.shifts[put][2]
        (rows, *columns), within = statement.shape, AXES[len(statement.shape) - 1]
        value = self._operations.stored(put, statement.args[2], within, shift)
        store = _loop(
            tuple(columns), [f"{array}[{flat_index(statement.shape, ('row', *within))}] = {value};"]
        )
        test = f"if (row >= 0 && row < {rows}) {store[0]}"
        return ["{", *indented([f"const int64_t row = {self._operations.address(put)};", test]), "}"]

    def _sum(self, index: int) -> list[str]:
        return self._reduction(index, "add", self._operations.literal(0, self._operations.stores_wide(index)))

    def _extreme(self, index: int) -> list[str]:
        statement, (_, position) = self._code.statements[index], self._netlist.extent(index)
        first = self._operations.read(
            statement.args[0], (*position, "0"), self._operations.stores_wide(index)
        )
        return self._reduction(index, statement.op.name.lower(), first)

    def _reduction(self, index: int, operation: str, start: str) -> list[str]:
        (terms,), wide = self._code.statements[index].args, self._operations.stores_wide(index)
        loops, position = self._netlist.extent(index)
        total, term = self._own(index, position), self._operations.read(terms, (*position, "term"), wide)
        body = [
            f"{total} = {start};",
            f"for (int32_t term = 0; term < {self._code.statements[terms].shape[-1]}; term++)",
            f"    {total} = {binary(wide, operation, total, term)};",
        ]
        return _loop(loops, body)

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


def _joined(paragraphs: Iterable[list[str]]) -> str:
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)
