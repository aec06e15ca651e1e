"""Split a program into what a kernel is compiled for and what it is told at run time.

A statement's `Need` is its machine widths and the steps that it cannot skip. Its settings are shifts,
rounding constants and limits. Every step has settings under which it changes nothing, and a wider
integer holds the same values, so a kernel compiled for greater needs gives the same bits. That is
how a thousand wordlengths share a few kernels.
"""

from functools import cache, lru_cache
from typing import Final, NamedTuple

import numpy as np

from fxdsp.errors import PolicyError
from fxdsp.numeric.formats import MAX_FRAC, Format, Span, signed_bits
from fxdsp.numeric.modes import GUARD_BITS, OVERFLOWS, Overflow, nudge, of_numbers
from fxdsp.numeric.quantizer import Quantizer
from fxdsp.program.code import REDUCTIONS, Code, Prim, Statement
from fxdsp.program.program import ALIGNED_FROM, Cast, FloatCast, Program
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
WRAPS: Final = 2048  # handle overflow without a branch
NEGATIVE: Final = 4096  # the operand of a root may be
SMALL_FLOAT: Final = 8192  # the only step that no setting turns off: see `Sizing.family`
ALIGN: Final = 16384  # shift operand k left by `left{k}`, as ALIGN << k

SHORT_SUM_LANES: Final = 16
_LONGEST_SHIFT_REGISTER: Final = 4


KernelSettings = dict[str, int | float]


class Need(NamedTuple):
    width: int  # of the statement's value
    work: int = 0  # in which it is computed, where that differs; for an input, in which it arrives
    rounded: int = 0  # of a point's value before overflow is handled
    steps: int = 0


Needs = tuple[Need, ...]


class ShortSum(NamedTuple):
    """A sum of known 16-bit words times a line's, where no lane's share of the products passes 32 bits."""

    factors: tuple[int, int]  # the known one first
    fused: tuple[int, ...]  # the product, and the statements that pass it on unchanged
    bits: int  # 32, if the whole sum fits them too


def union_of(first: Needs, second: Needs) -> Needs:
    """The least needs that cover both."""
    return tuple(
        a if a == b else Need(max(a[0], b[0]), max(a[1], b[1]), max(a[2], b[2]), a[3] | b[3])
        for a, b in zip(first, second, strict=True)
    )


def machine_width(bits: int, least: int = 32) -> int:
    return least if bits <= least else -(-bits // 64) * 64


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

    @cached_property
    def short_sums(self) -> dict[int, ShortSum]:
        sums = (i for i, statement in enumerate(self.program.code.statements) if statement.op is Prim.SUM)
        return {index: found for index in sums if (found := self._short_sum(index))}

    def _short_sum(self, index: int) -> ShortSum | None:
        program, code, statements = self.program, self.program.code, self.program.code.statements
        fused = [statements[index].args[0]]
        while (last := statements[fused[-1]]).op is not Prim.MUL:
            is_decided = last.op is Prim.SELECT and last.args[0] == code.guards[index]
            if not (is_decided or last.op is Prim.ROUND) or self.needs[fused[-1]].steps:
                return None
            fused.append(last.args[is_decided])
        is_private = all(len(code.users[i]) == 1 and code.guards[i] == code.guards[index] for i in fused)
        shape = statements[fused[0]].shape
        if not is_private or shape[-1] < SHORT_SUM_LANES or not all(program.spans[i] for i in fused):
            return None
        sources = {arg: statements[arg].args[0] if arg in code.strides else arg for arg in last.args}
        known, other = sorted(last.args, key=lambda arg: sources[arg] not in program.values)
        if sources[known] not in program.values or statements[sources[other]].op is not Prim.LINE:
            return None
        if (
            any(statements[i].shape != shape for i in (known, other, *fused))
            or not statements[sources[known]].shape
        ):
            return None
        if max(program.span(source).bits for source in sources.values()) > 16:
            return None
        words = abs(program.values[sources[known]].astype(np.int64))
        words = np.atleast_2d(words.ravel()[statements[known].data] if known in code.strides else words)
        words = np.pad(words, ((0, 0), (0, -shape[-1] % SHORT_SUM_LANES)))
        span = program.span(sources[other])
        by_lane = words.reshape(len(words), -1, SHORT_SUM_LANES // 2, 2).sum((1, 3)) * max(-span.lo, span.hi)
        bits = 32 if by_lane.sum(1).max() < 1 << 31 else 64
        return ShortSum((known, other), tuple(fused), bits) if by_lane.max() < 1 << 31 else None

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

    def _root(self, index: int, statement: Statement, width: int) -> Need:
        program, settings = self.program, self.settings[index]
        cast, a = program.casts.get(index), program.spans[statement.args[0]]
        negative = NEGATIVE if a is None or a.lo < 0 else 0
        if cast is None or a is None:
            need = self._of_doubles(index, width, 32 if statement.shape else 64)
            return need._replace(steps=need.steps | negative)
        settings.update(left0=(left := program.shifts[index][0]), halts=cast.fit.halts)
        work = machine_width(max(a.bits + left, cast.drop) + 2, 64)
        assert cast.rounded
        cast = cast._replace(
            can_overflow=cast.rounded.hi > cast.fit.limits(cast.format)[1]
        )  # once it is a root
        return self._cast(index, cast, Need(width, work, 0, ALIGN | negative), cast.drop, 64)

    def _of_doubles(self, index: int, width: int, least: int) -> Need:
        """A point that is given a double, or that makes one."""
        if cast := self.program.casts.get(index):
            return from_double(Quantizer(*cast[:3]), self.settings[index], least)._replace(width=width)
        if small := self.program.float_casts.get(index):
            return Need(DOUBLE, 64, 64, _small_float(small, self.settings[index]))
        return Need(width, width, width)

    def _point(self, index: int, statement: Statement, width: int) -> Need:
        least = 32 if statement.shape else 64
        program, settings, divides = self.program, self.settings[index], len(statement.args) == 2
        cast, a, b = (
            program.casts.get(index),
            program.spans[statement.args[0]],
            program.spans[statement.args[-1]],
        )
        if cast is None:
            need = self._of_doubles(index, width, least)
            if divides and a and b:
                return need._replace(work=_ratio(statement.name, a, b, settings), steps=need.steps | ALIGN)
            if a and need.steps:
                settings["exponent"] = -a.frac
            return need
        if divides and (a is None or b is None or b.lo <= 0 <= b.hi):
            settings["least"], settings["most"] = cast.fit.limits(cast.format)
        if a is None or b is None or cast.rounded is None:
            return self._of_doubles(index, width, least)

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
        return self._cast(index, cast, Need(width, machine_width(bits, least), 0, steps), right, least)

    def _cast(self, index: int, cast: Cast, need: Need, right: int, least: int) -> Need:
        """The need of a point of integers, from that of making the integer which it rounds."""
        assert cast.rounded
        settings, kept = self.settings[index], cast.rounded.bits
        steps = need.steps | _rounding(right, cast.rounding, settings) | (FAR if right > 32 else 0)
        if cast.can_overflow:
            steps |= _check(cast.fit, cast.format, settings)
            steps |= WRAPS if settings["wraps"] and not self.program.code.statements[index].shape else 0
            kept = max(kept, cast.format.word + (not cast.format.signed or bool(steps & SYMMETRIC)))
        return Need(need.width, need.work, machine_width(kept, least), steps)


_of_width: Final = cache(Need)
_NEEDS: Final = {
    **dict.fromkeys((Prim.CONST, Prim.PARAM, Prim.REGISTER, Prim.LINE, Prim.VIEW), Sizing._plain),
    **dict.fromkeys((Prim.MUL, Prim.RUNNING_SUM, *REDUCTIONS), Sizing._plain),
    **dict.fromkeys(ALIGNED_FROM, Sizing._aligned),
    **dict.fromkeys((Prim.SCALE, Prim.LOOKUP), Sizing._counted),
    **dict.fromkeys((Prim.ROUND, Prim.DIVIDE), Sizing._point),
    **dict.fromkeys((Prim.PUT, Prim.CARRY), Sizing._filled),
    Prim.ROOT: Sizing._root,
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


def _small_float(cast: FloatCast, settings: KernelSettings) -> int:
    target = cast.format
    settings.update(least_exponent=target.min_exponent + 1023, unused_bits=52 - target.mantissa)
    settings.update(largest=target.largest, halts=cast.halts)
    return SMALL_FLOAT | _rounding(GUARD_BITS, of_numbers(cast.rounding), settings)


def _ratio(name: str, a: Span, b: Span, settings: KernelSettings) -> int:
    """The width in which a float quotient of integers is made: to 56 bits or more, with a sticky bit."""
    left = 56 + b.bits
    bits, exponent = a.bits + left + 2, b.frac - a.frac - left - 1
    if max(bits, abs(exponent)) > MAX_FRAC:
        raise PolicyError(f"The operands of the float64 quotient {name!r} are too wide; round them first.")
    settings.update(left0=left, scale=2.0**exponent, exponent=exponent)
    return machine_width(bits, 64)
