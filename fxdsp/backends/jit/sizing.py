"""Split a program into needs, which a kernel is compiled for, and settings, which it reads at run time.

The settings are shifts, rounding constants and limits. So a thousand wordlengths share a few kernels.
"""

from functools import cache, lru_cache
from typing import Final

from fxdsp.backends.jit import casts
from fxdsp.backends.jit.needs import ALIGN, DOUBLE, KernelSettings, Need, Needs, machine_width
from fxdsp.backends.jit.reshaping import is_shift
from fxdsp.backends.jit.short_words import ShortSum, is_short_point, short_sum
from fxdsp.program.code import CASTS, REDUCTIONS, Code, Prim, Statement
from fxdsp.program.program import ALIGNED_FROM, Program
from fxdsp.support.forking import cached_property

_LONGEST_SHIFT_REGISTER: Final = 4


def union_of(first: Needs, second: Needs) -> Needs:
    """The least needs that cover both."""
    return tuple(
        a if a == b else Need(max(a[0], b[0]), max(a[1], b[1]), max(a[2], b[2]), a[3] | b[3])
        for a, b in zip(first, second, strict=True)
    )


@lru_cache(maxsize=256)
def shift_registers(code: Code) -> frozenset[int]:
    """The short lines of scalars that are only read word by word."""
    statements, named = code.statements, set(code.named.values())
    return frozenset(
        index
        for index, line in enumerate(statements)
        if line.op is Prim.LINE and line.size <= _LONGEST_SHIFT_REGISTER and index not in named
        if not statements[line.args[0]].shape
        and all(statements[user].op is Prim.VIEW and not statements[user].shape for user in code.users[index])
    )


@lru_cache(maxsize=256)
def _least_widths(code: Code) -> list[int]:
    """Unless it is an output or meets a vector, a narrow scalar would only make more kinds of kernel."""
    vectors = {i for i, statement in enumerate(code.statements) if statement.shape} - shift_registers(code)
    outputs = set(code.outputs.values())
    return [
        64 if i not in outputs and vectors.isdisjoint((i, *users)) else 32
        for i, users in enumerate(code.users)
    ]


class Sizing:
    """The needs and settings of each statement of a program. A setting that is absent is 0."""

    def __init__(self, program: Program) -> None:
        self.program = program
        code = program.code
        self.settings: list[KernelSettings] = [{} for _ in code.statements]
        widths = [
            machine_width(span.bits, least) if span else DOUBLE
            for span, least in zip(program.spans, _least_widths(code), strict=True)
        ]
        for register, following in code.registers.items():
            widths[register] = widths[following] = max(widths[register], widths[following])
        for index in code.strides:
            if (view := code.statements[index]).shape:  # it shows the very words of its source
                widths[index] = widths[view.args[0]]
        self.needs = tuple(
            [_NEEDS[each.op](self, index, each, widths[index]) for index, each in enumerate(code.statements)]
        )

    @property
    def family(self) -> tuple[str, tuple[int, ...]]:
        """Equal for the programs that can share a kernel."""
        return self.program.code.digest, tuple(self.program.float_casts)

    @cached_property
    def identity(self) -> str:
        """Equal for two designs of one structure only if a kernel with constant settings suits both."""
        program = self.program
        scalars = [value.item() for value in program.values.values() if not value.ndim]
        fracs = [span and span.frac for span in program.spans]
        return repr((self.needs, self.settings, scalars, fracs, sorted(self.short_points), self.short_sums))

    @cached_property
    def short_points(self) -> frozenset[int]:
        rounds = (i for i, statement in enumerate(self.program.code.statements) if statement.op is Prim.ROUND)
        return frozenset(i for i in rounds if is_short_point(self.program, self.needs, self.settings, i))

    @cached_property
    def short_sums(self) -> dict[int, ShortSum]:
        sums = (i for i, statement in enumerate(self.program.code.statements) if statement.op is Prim.SUM)
        return {index: found for index in sums if (found := short_sum(self.program, self.needs, index))}

    def setting(self, index: int, name: str) -> int | float:
        if name == "lsb":
            span = self.program.spans[index]
            return 2.0**-span.frac if span else 1.0
        return self.program.values[index].item() if name == "value" else self.settings[index].get(name, 0)

    def _plain(self, index: int, statement: Statement, width: int) -> Need:
        return _of_width(width)

    def _input(self, index: int, statement: Statement, width: int) -> Need:
        return Need(width, machine_width(own.bits) if (own := self.program.spans[index]) else 0)

    def _leading_bit(self, index: int, statement: Statement, width: int) -> Need:
        if operand := self.program.spans[statement.args[0]]:
            self.settings[index]["frac"] = operand.frac
        return Need(width)

    def _counted(self, index: int, statement: Statement, width: int) -> Need:
        count, left = self.program.span(statement.args[1]), self.program.shifts[index][1]
        least, most = count.lo << left, count.hi << left
        self.settings[index].update(left1=left, least=least if statement.op is Prim.SCALE else 0)
        if statement.op is Prim.SCALE and width:
            width = machine_width(most - least + 1, width)
        return Need(width, machine_width(count.bits + left, 64), 0, ALIGN << 1 if left else 0)

    def _aligned(self, index: int, statement: Statement, width: int) -> Need:
        spans, shifts, first = self.program.spans, self.program.shifts[index], ALIGNED_FROM[statement.op]
        bits, steps = width, 0
        for position, arg in enumerate(statement.args[first:]):
            if not (span := spans[arg]):
                return Need(width)
            if left := shifts[first + position] if span.lo or span.hi else 0:
                self.settings[index][f"left{position}"] = left
                steps |= ALIGN << position
            bits = max(bits, span.bits + left)
        return Need(width, machine_width(bits, 32 if statement.shape else 64), 0, steps)

    def _filled(self, index: int, statement: Statement, width: int) -> Need:
        """A PUT or a CARRY."""
        program, operands, shifts = self.program, statement.args, self.program.shifts[index]
        if statement.op is Prim.CARRY:
            operands, shifts = (*operands, statement.data), (*shifts, program.carry_shift(index))
        bits, steps = width, 0
        for position, (operand, left) in enumerate(zip(operands, shifts, strict=True)):
            if (span := program.spans[operand]) and (span.lo or span.hi):
                self.settings[index][f"left{position}"] = left
                bits, steps = max(bits, span.bits + left), steps | (ALIGN << position if left else 0)
        return Need(width, machine_width(bits), 0, steps)

    def _point(self, index: int, statement: Statement, width: int) -> Need:
        program, (op, args, shape, name, _) = self.program, statement
        cast, spans = program.casts.get(index) or program.float_casts.get(index), program.spans
        shifts = program.shifts[index]
        if op is Prim.DIVIDE and is_shift(program.code, index):
            drop = max(shifts[1] - shifts[0], 1)  # a quotient has bits to drop, which `jam` can tell
            op, cast, shifts = (
                Prim.ROUND,
                program.casts[index]._replace(drop=drop),
                (shifts[0] - shifts[1] + drop,),
            )
        need, self.settings[index] = casts.point(
            op, name, bool(shape), width, cast, shifts, spans[args[0]], spans[args[-1]]
        )
        return need


_of_width: Final = cache(Need)
_NEEDS: Final = {
    **dict.fromkeys((Prim.CONST, Prim.PARAM, Prim.REGISTER, Prim.LINE, Prim.VIEW), Sizing._plain),
    **dict.fromkeys((Prim.MUL, Prim.RUNNING_SUM, *REDUCTIONS), Sizing._plain),
    **dict.fromkeys(ALIGNED_FROM, Sizing._aligned),
    **dict.fromkeys((Prim.SCALE, Prim.LOOKUP), Sizing._counted),
    **dict.fromkeys(CASTS, Sizing._point),
    **dict.fromkeys((Prim.PUT, Prim.CARRY), Sizing._filled),
    Prim.INPUT: Sizing._input,
    Prim.MSB: Sizing._leading_bit,
}
