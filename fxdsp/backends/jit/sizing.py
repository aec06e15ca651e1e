"""Split a program into needs, which a kernel is compiled for, and settings, which it reads at run time.

The settings are shifts, rounding constants and limits. So a thousand wordlengths share a few kernels.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any, Final, NamedTuple

from fxdsp.backends.jit import casts
from fxdsp.backends.jit.needs import ALIGN, DOUBLE, KernelSettings, Need, Needs, machine_width
from fxdsp.backends.jit.reshaping import is_shift
from fxdsp.backends.jit.short_words import ShortSum, is_short_point, short_sum
from fxdsp.numeric.formats import Span
from fxdsp.program.code import CASTS, REDUCTIONS, Code, Prim
from fxdsp.program.program import ALIGNED_FROM, Cast, FloatCast, Program, operand_shifts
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


class _Kind(NamedTuple):
    """All that sizing sees of a statement."""

    op: Prim
    name: str
    is_vector: bool
    is_shift: bool


class _Layout:
    """What the sizings of all a code's programs share."""

    def __init__(self, code: Code) -> None:
        statements, outputs = code.statements, set(code.outputs.values())
        vectors = {i for i, statement in enumerate(statements) if statement.shape} - shift_registers(code)
        # Unless it is an output or meets a vector, a narrow scalar would only make more kinds of kernel.
        self.least_widths = [
            64 if i not in outputs and vectors.isdisjoint((i, *users)) else 32
            for i, users in enumerate(code.users)
        ]
        self.views = [(i, statements[i].args[0]) for i in code.strides if statements[i].shape]
        self.kinds = [_Kind(s.op, s.name, bool(s.shape), is_shift(code, i)) for i, s in enumerate(statements)]
        # Each picks a statement's own range, and those of what it reads; a slice gives one as a sequence.
        self.pickers = [
            itemgetter(i, *s.args, *[s.data] * (s.op is Prim.CARRY))
            if s.args
            else itemgetter(slice(i, i + 1))
            for i, s in enumerate(statements)
        ]


_layout: Final = lru_cache(maxsize=256)(_Layout)


class Sizing:
    """The needs and settings of each statement of a program. A setting that is absent is 0.

    Sizings share their dicts of settings.
    """

    def __init__(self, program: Program) -> None:
        self.program, code, spans = program, program.code, tuple(program.spans)
        layout = _layout(code)
        widths = list(map(_width, spans, layout.least_widths))
        for register, following in code.registers.items():
            widths[register] = widths[following] = max(widths[register], widths[following])
        for view, source in layout.views:  # it shows the very words of its source
            widths[view] = widths[source]
        rounders = map((program.casts | program.float_casts).get, range(len(spans)))
        sized = map(_sized, layout.kinds, widths, rounders, [pick(spans) for pick in layout.pickers])
        needs, settings = zip(*sized, strict=True)
        self.needs: Needs = needs
        self.settings: tuple[KernelSettings, ...] = settings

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
        short = sorted(self.short_points), self.short_sums
        return repr(([*map(tuple, self.needs)], self.settings, scalars, self.literals, fracs, short))

    @cached_property
    def literals(self) -> dict[int, list[int | float]]:
        """The vectors of known values that are read word by word, as a biquad's coefficients are."""
        statements, users = self.program.code.statements, self.program.code.users
        return {
            index: values.ravel().tolist()
            for index, values in self.program.values.items()
            if any(statements[user].op is Prim.VIEW and not statements[user].shape for user in users[index])
        }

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


@lru_cache(maxsize=1 << 13)
def _width(span: Span | None, least: int) -> int:
    return machine_width(span.bits, least) if span else DOUBLE


class _Case(NamedTuple):
    kind: _Kind
    width: int
    cast: Any
    own: Span | None
    operands: Sequence[Any]  # their ranges
    shifts: tuple[int, ...]


_Sized = tuple[Need, KernelSettings]


@lru_cache(maxsize=1 << 14)  # from one policy of a sweep to the next, most statements are as they were
def _sized(kind: _Kind, width: int, cast: Cast | FloatCast | None, spans: tuple[Span | None, ...]) -> _Sized:
    own, operands = spans[0], spans[1:]
    shifts = operand_shifts(kind.op, cast if isinstance(cast, Cast) else None, own, operands)
    return _RULES[kind.op](_Case(kind, width, cast, own, operands, shifts))


def _plain(case: _Case) -> _Sized:
    return Need(case.width), {}


def _input(case: _Case) -> _Sized:
    return Need(case.width, machine_width(case.own.bits) if case.own else 0), {}


def _leading_bit(case: _Case) -> _Sized:
    (operand,) = case.operands
    return Need(case.width), {"frac": operand.frac} if operand else {}


def _counted(case: _Case) -> _Sized:
    count, left, width, scales = case.operands[1], case.shifts[1], case.width, case.kind.op is Prim.SCALE
    least, most = count.lo << left, count.hi << left
    if scales and width:
        width = machine_width(most - least + 1, width)
    need = Need(width, machine_width(count.bits + left, 64), 0, ALIGN << 1 if left else 0)
    return need, {"left1": left, "least": least if scales else 0}


def _aligned(case: _Case) -> _Sized:
    first = ALIGNED_FROM[case.kind.op]
    if not all(case.operands[first:]):
        return _plain(case)
    return _shifted(case.width, case.operands[first:], case.shifts[first:], 32 if case.kind.is_vector else 64)


def _filled(case: _Case) -> _Sized:
    """A PUT or a CARRY."""
    return _shifted(case.width, case.operands, case.shifts, 32)


def _shifted(width: int, operands: Sequence[Span | None], shifts: Sequence[int], least: int) -> _Sized:
    settings: KernelSettings = {}
    bits, steps = width, 0
    for position, (span, left) in enumerate(zip(operands, shifts, strict=True)):
        if span and (span.lo or span.hi):
            bits = max(bits, span.bits + left)
            if left:
                settings[f"left{position}"], steps = left, steps | ALIGN << position
    return Need(width, machine_width(bits, least), 0, steps), settings


def _point(case: _Case) -> _Sized:
    (op, name, is_vector, is_shift), width, cast, _, operands, shifts = case
    if is_shift:
        drop = max(shifts[1] - shifts[0], 1)  # a quotient has bits to drop, which `jam` can tell
        op, cast, shifts = Prim.ROUND, cast._replace(drop=drop), (shifts[0] - shifts[1] + drop,)
    return casts.point(op, name, is_vector, width, cast, shifts, operands[0], operands[-1])


_RULES: Final[dict[Prim, Callable[[_Case], _Sized]]] = {
    **dict.fromkeys((Prim.CONST, Prim.PARAM, Prim.REGISTER, Prim.LINE, Prim.VIEW), _plain),
    **dict.fromkeys((Prim.MUL, Prim.RUNNING_SUM, *REDUCTIONS), _plain),
    **dict.fromkeys(ALIGNED_FROM, _aligned),
    **dict.fromkeys((Prim.SCALE, Prim.LOOKUP), _counted),
    **dict.fromkeys(CASTS, _point),
    **dict.fromkeys((Prim.PUT, Prim.CARRY), _filled),
    Prim.INPUT: _input,
    Prim.MSB: _leading_bit,
}
