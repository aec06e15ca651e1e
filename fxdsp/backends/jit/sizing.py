"""Split a program into what a kernel is compiled for and what it is told at run time.

A statement's `Need` is its machine widths and the steps that it cannot skip. Its settings are shifts,
rounding constants and limits. Every step has settings under which it changes nothing, and a wider
integer holds the same values, so a kernel compiled for greater needs gives the same bits. That is
how a thousand wordlengths share a few kernels.
"""

from functools import cache
from typing import Final, NamedTuple

from fxdsp.errors import PolicyError
from fxdsp.numeric.formats import MAX_FRAC, Format, Span, signed_bits
from fxdsp.numeric.modes import GUARD_BITS, OVERFLOWS, Overflow, nudge, of_numbers
from fxdsp.numeric.quantizer import Quantizer
from fxdsp.program.code import Prim, Statement
from fxdsp.program.program import ALIGNED_FROM, Program
from fxdsp.support.forking import cached_property

DOUBLE: Final = 0  # the width of a float64 statement

# The steps of a statement, as bits of Need.steps.
DROP: Final = 1  # shift right by `right`
BIAS: Final = 2  # add `bias` first
BY_SIGN: Final = 4  # add `if_negative` to a negative value first
BY_PARITY: Final = 8  # add `if_odd`, which is 0 or 1, to a value whose lowest kept bit is 1 first
CHECK: Final = 16  # handle overflow where `value - lo` has a bit of `outside`
ANY_DOUBLE: Final = 32  # take a double apart, since scaling and clamping it would not be exact
FAR: Final = 64  # `right` is over 32
SHORT: Final = 128  # both factors of a product fit 16 bits
BY_ANY_PARITY: Final = 256  # as BY_PARITY with `any_if_odd`, which may be any number and takes longer
SYMMETRIC: Final = 512  # also handle overflow where `value - lowest` has a bit of `outside`
ZEROES: Final = 1024  # an overflow gives 0 if `zeroes` is set
ALIGN: Final = 2048  # shift operand k left by `left{k}`, as ALIGN << k


KernelSettings = dict[str, int | float]


class Need(NamedTuple):
    width: int  # of the statement's value
    work: int = 0  # in which it is computed, where that differs; for an input, in which it arrives
    rounded: int = 0  # of a point's value before overflow is handled
    steps: int = 0


Needs = tuple[Need, ...]


def union_of(first: Needs, second: Needs) -> Needs:
    """The least needs that cover both."""
    return tuple(
        a if a == b else Need(max(a[0], b[0]), max(a[1], b[1]), max(a[2], b[2]), a[3] | b[3])
        for a, b in zip(first, second, strict=True)
    )


def machine_width(bits: int, least: int = 32) -> int:
    return least if bits <= least else -(-bits // 64) * 64


class Sizing:
    """The needs and settings of each statement of a program. A setting that is absent is 0."""

    def __init__(self, program: Program) -> None:
        self.program = program
        code = program.code
        self.settings: list[KernelSettings] = [{} for _ in code.statements]
        # Unless it is stored or meets a vector, a narrow scalar would only make more kinds of kernel.
        widths = [
            machine_width(span.bits, 32 if is_packed else 64) if span else DOUBLE
            for span, is_packed in zip(program.spans, code.packed, strict=True)
        ]
        for register, following in code.registers.items():
            widths[register] = widths[following] = max(widths[register], widths[following])
        for index in code.strides:
            if (view := code.statements[index]).shape:  # it shows the very words of its source
                widths[index] = widths[view.args[0]]
        self.needs = tuple(
            [_NEEDS[each.op](self, index, each, widths[index]) for index, each in enumerate(code.statements)]
        )

    @cached_property
    def identity(self) -> str:
        """Equal for two designs of one structure only if a kernel with constant settings suits both."""
        program = self.program
        scalars = [value.item() for value in program.values.values() if not value.ndim]
        fracs = [span and span.frac for span in program.spans]
        return repr((self.needs, self.settings, scalars, fracs, sorted(self.short_points)))

    @cached_property
    def short_points(self) -> frozenset[int]:
        """Those that round a scalar times a 16-bit vector, which takes 32 bits if the scalar too fits 16."""
        statements, spans = self.program.code.statements, self.program.spans

        def is_short(index: int) -> bool:
            (product,), settings = statements[index].args, self.settings[index]
            if (
                statements[product].op is not Prim.MUL
                or not spans[product]
                or self.needs[index].rounded != 32
            ):
                return False
            vectors = [
                span for arg in statements[product].args if statements[arg].shape and (span := spans[arg])
            ]
            # Such a product is at most 2**30, so there is room to add anything under that.
            return len(vectors) == 1 and vectors[0].bits <= 16 and settings.get("right", 0) <= 30

        return frozenset(
            i for i, statement in enumerate(statements) if statement.op is Prim.ROUND and is_short(i)
        )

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

    def _point(self, index: int, statement: Statement, width: int) -> Need:
        least = 32 if statement.shape else 64
        program, settings, divides = self.program, self.settings[index], len(statement.args) == 2
        cast, a, b = (
            program.casts.get(index),
            program.spans[statement.args[0]],
            program.spans[statement.args[-1]],
        )
        if cast is None:
            return (
                _nearest_ratio(statement.name, a, b, settings)
                if divides and a and b
                else Need(width, width, width)
            )
        if divides and (a is None or b is None or b.lo <= 0 <= b.hi):
            settings["least"], settings["most"] = cast.fit.limits(cast.format)
        if a is None or b is None or cast.rounded is None:
            return from_double(Quantizer(*cast[:3]), settings, least)._replace(width=width)

        left, right = program.shifts[index][0], cast.drop
        if divides:
            # The division yields the half bit; its remainder is the sticky bit below that.
            excess = left - program.shifts[index][1] + 1
            left, lower = max(excess, 0), max(-excess, 0)
            settings["left1"] = lower
            bits, steps, least = max(a.bits + left + 2, b.bits + lower + 1), ALIGN | ALIGN << 1, 64
        else:
            right = min(right, a.bits + 1)  # dropping more bits than there are changes nothing further
            added = max((1 << right) - 1, nudge(cast.rounding, right).bias) if right else 0
            bits = max(signed_bits(a.lo << left, (a.hi << left) + added), left + 1, added.bit_length() + 1)
            steps = ALIGN if left else 0
        settings["left0"] = left
        steps |= _rounding(right, cast.rounding, settings) | (FAR if right > 32 else 0)
        kept = cast.rounded.bits
        if cast.can_overflow:
            steps |= _check(cast.fit, cast.format, settings)
            kept = max(kept, cast.format.word + (not cast.format.signed or bool(steps & SYMMETRIC)))
        return Need(width, machine_width(bits, least), machine_width(kept, least), steps)


_of_width: Final = cache(Need)
_NEEDS: Final = {
    **dict.fromkeys((Prim.CONST, Prim.PARAM, Prim.REGISTER, Prim.LINE, Prim.VIEW), Sizing._plain),
    **dict.fromkeys((Prim.MUL, Prim.SUM, Prim.RUNNING_SUM), Sizing._plain),
    **dict.fromkeys(ALIGNED_FROM, Sizing._aligned),
    **dict.fromkeys((Prim.SCALE, Prim.LOOKUP), Sizing._counted),
    **dict.fromkeys((Prim.ROUND, Prim.DIVIDE), Sizing._point),
    Prim.INPUT: Sizing._input,
    Prim.MSB: Sizing._leading_bit,
}


def from_double(quantizer: Quantizer, settings: KernelSettings, least: int = 32) -> Need:
    """The need of rounding a double into a fixed-point format; fills in the settings."""
    target = quantizer.format
    assert isinstance(target, Format)
    steps = _rounding(GUARD_BITS, of_numbers(quantizer.rounding), settings)
    steps |= _check(OVERFLOWS[quantizer.overflow], target, settings)
    exponent = target.frac + GUARD_BITS
    settings.update(scale=2.0**exponent, exponent=exponent, most_left=target.word + GUARD_BITS + 1)
    if quantizer.rounds_doubles_in_int64:
        work = machine_width(target.word + 6, least)
        return Need(work, work, work, steps)
    work = machine_width(target.word + 60, 128)
    return Need(work, work, work, steps | ANY_DOUBLE)


def _rounding(right: int, rounding: str, settings: KernelSettings) -> int:
    """Each mode is a floor of the value plus something."""
    if not right:
        return 0
    bias, if_negative, if_odd = nudge(rounding, right)
    settings.update(right=right, bias=bias, if_negative=if_negative)
    settings["if_odd" if if_odd == 1 else "any_if_odd"] = if_odd
    by_parity = BY_PARITY if if_odd == 1 else BY_ANY_PARITY
    return DROP | (bias and BIAS) | (if_negative and BY_SIGN) | (if_odd and by_parity)


def _check(mode: Overflow, target: Format, settings: KernelSettings) -> int:
    least, wraps, zeroes = mode.limits(target)[0], mode.action == "wrap", mode.action == "zero"
    settings.update(lo=target.min_raw, lowest=least, outside=-1 << target.word)
    settings.update(wraps=wraps, zeroes=zeroes, halts=mode.halts)
    return CHECK | SYMMETRIC * (least != target.min_raw) | ZEROES * zeroes


def _nearest_ratio(name: str, a: Span, b: Span, settings: KernelSettings) -> Need:
    """A float64 quotient of integers: divide to 56 bits or more with a sticky bit, then convert."""
    left = 56 + b.bits
    bits, exponent = a.bits + left + 2, b.frac - a.frac - left - 1
    if max(bits, abs(exponent)) > MAX_FRAC:
        raise PolicyError(f"The operands of the float64 quotient {name!r} are too wide; round them first.")
    settings.update(left0=left, scale=2.0**exponent)
    return Need(DOUBLE, machine_width(bits, 64), 0, ALIGN)
