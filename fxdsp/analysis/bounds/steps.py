"""What a proof knows of each operation: its intervals, and its form where it is linear."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce
from typing import Any, Final

from fxdsp.analysis.bounds import intervals as iv
from fxdsp.analysis.bounds.forms import Form, difference, total
from fxdsp.analysis.bounds.intervals import Interval
from fxdsp.graph.nodes import Cycles
from fxdsp.numeric.formats import Format
from fxdsp.numeric.modes import OVERFLOWS, round_shift
from fxdsp.numeric.quantizer import fit

Elements = Sequence[Interval]  # of a node, flat


# What an overflow makes of values out of range, given the same values clamped, and the whole range.
_OUT_OF_RANGE: Final[dict[str, Callable[[Interval, Interval], Interval]]] = {
    "clamp": lambda clamped, whole: clamped,
    "zero": lambda clamped, whole: iv.hull(clamped, iv.ZERO),
    "wrap": lambda clamped, whole: whole,
}


@dataclass(frozen=True)
class Word:
    """What a point does to the value that arrives."""

    format: Format
    whole: Interval  # all that it holds without an overflow
    rounding: str
    overflow: str
    drops_bits: bool

    @classmethod
    def of(cls, target: Format, rounding: str, overflow: str, drops_bits: bool) -> "Word":
        whole = Interval(*OVERFLOWS[overflow].limits(target), target.frac)
        return cls(target, whole, rounding, overflow, drops_bits)

    @property
    def modulus(self) -> int | None:
        """For a point that wraps, the exponent of the power of two by which it does."""
        return self.format.word - self.format.frac if OVERFLOWS[self.overflow].action == "wrap" else None

    @property
    def keeps_its_own_values(self) -> bool:
        return not self.drops_bits or _errors(self.rounding, 0) == (0, 0)

    def widened(self, bits: int) -> "Word":
        wide = Format(True, self.format.word + bits, self.format.frac)
        return Word.of(wide, self.rounding, self.overflow, self.drops_bits)

    def rounded(self, a: Interval) -> Interval:
        frac = self.whole.frac
        if not self.drops_bits and a.frac <= frac:
            return a.at(frac)
        lo, hi, finer = a.at(max(a.frac, frac + 1))
        return Interval(
            round_shift(lo, finer - frac, self.rounding), round_shift(hi, finer - frac, self.rounding), frac
        )

    def holds(self, rounded: Interval) -> bool:
        return self.whole.lo <= rounded.lo and rounded.hi <= self.whole.hi

    def fitted(self, rounded: Interval) -> Interval:
        if self.holds(rounded):
            return rounded
        if rounded.is_single:
            raw = fit(rounded.lo, self.format, self.overflow)
            return Interval(raw, raw, rounded.frac)
        return _OUT_OF_RANGE[OVERFLOWS[self.overflow].action](self.clamped(rounded), self.whole)

    def clamped(self, rounded: Interval) -> Interval:
        lo, hi, frac = self.whole
        return Interval(min(max(rounded.lo, lo), hi), min(max(rounded.hi, lo), hi), frac)

    def error(self, frac: int) -> Interval:
        """Of rounding any multiple of ``2**-frac``."""
        dropped = max(frac - self.whole.frac, 0)
        if not dropped and not self.drops_bits:
            return iv.ZERO
        return Interval(*_errors(self.rounding, dropped), self.whole.frac + dropped)


def room_for(rounded: Interval, overflow: str) -> Interval:
    """What a two's-complement word must span to hold this, as a symmetric one gives up a value."""
    return rounded._replace(lo=rounded.lo - (rounded.lo < 0 and OVERFLOWS[overflow].symmetric))


@cache
def _errors(rounding: str, dropped: int) -> tuple[int, int]:
    """A mode sees the sign, the last kept bit, and the rest beside 0 and a half; these are all the cases."""
    one = 1 << dropped
    rests = {rest % one for rest in (0, 1, one // 2 - 1, one // 2, one // 2 + 1, one - 1)}
    raws = [kept * one + rest for kept in range(-3, 3) for rest in rests]
    errors = [round_shift(2 * raw, dropped + 1, rounding) * one - raw for raw in raws]
    return min(errors), max(errors)


@dataclass(frozen=True)
class Step:
    args: tuple[int, ...]
    size: int

    def intervals(self, *operands: Elements) -> list[Interval]:
        raise NotImplementedError

    def linear_args(self, is_fixed: Callable[[int], bool]) -> tuple[int, ...]:
        """The operands in which it is linear, given which others never change."""
        return ()

    def in_turn(self, turn: int, scan: Cycles) -> "Step":
        """The step of one row. Its operands are rows too, but for the first `whole_args`."""
        return replace(self, size=self.size // scan.turns)

    @property
    def whole_args(self) -> int:
        return 0


@dataclass(frozen=True)
class ConstantStep(Step):
    values: list[Interval]

    def intervals(self, *operands: Elements) -> list[Interval]:
        return self.values


@dataclass(frozen=True)
class InputStep(Step):
    name: str  # the caller's
    word: Word


@dataclass(frozen=True)
class RegisterStep(Step):
    following: int  # the node of its next value
    start: list[Interval]


@dataclass(frozen=True)
class LineStep(Step):
    """Its operands are the newest value, the flag that shifts it and the one that clears it."""

    start: list[Interval]

    @property
    def push(self) -> int:
        return self.size - len(self.start)

    def linear_args(self, is_fixed: Callable[[int], bool]) -> tuple[int, ...]:
        return self.args[:1] if is_fixed(self.args[2]) else ()


@dataclass(frozen=True)
class CarryStep(Step):
    """In a scan: its operand in the first turn, and after that what ``following`` was in the turn before."""

    following: int

    def linear_args(self, is_fixed: Callable[[int], bool]) -> tuple[int, ...]:
        return *self.args, self.following


@dataclass(frozen=True)
class GatherStep(Step):
    """Picks among the elements of its operands, laid end to end."""

    positions: Sequence[int]

    def picked(self, *operands: Sequence[Any]) -> list[Any]:
        joined = operands[0] if len(operands) == 1 else [item for operand in operands for item in operand]
        return [joined[position] for position in self.positions]

    intervals = picked

    def in_turn(self, turn: int, scan: Cycles) -> Step:
        size = self.size // scan.turns
        if len(self.args) > 1:
            return replace(self, size=size, positions=range(size))
        first = 0 if self.args[0] in scan.members else turn * size  # a member's rows are all read alike
        return replace(self, size=size, positions=self.positions[first : first + size])

    @property
    def whole_args(self) -> int:
        return int(len(self.args) == 1)

    def linear_args(self, is_fixed: Callable[[int], bool]) -> tuple[int, ...]:
        return self.args


@dataclass(frozen=True)
class PutStep(Step):
    """Its operands are the array, the index and the value."""

    columns: int

    def picked(self, array: Sequence[Any], row: int, value: Sequence[Any]) -> list[Any]:
        """With a known index."""
        return [value[k % len(value)] if k // self.columns == row else old for k, old in enumerate(array)]

    def intervals(self, *operands: Elements) -> list[Interval]:
        array, (index,), value = operands
        first, last, _ = index.at(0)
        if first == last:
            return self.picked(array, first, value)
        return [
            iv.hull(old, value[k % len(value)]) if first <= k // self.columns <= last else old
            for k, old in enumerate(array)
        ]

    def linear_args(self, is_fixed: Callable[[int], bool]) -> tuple[int, ...]:
        return self.args[::2] if is_fixed(self.args[1]) else ()


@dataclass(frozen=True)
class ReductionStep(Step):
    pair: Callable[[Interval, Interval], Interval]

    def rows(self, operand: Sequence[Any]) -> list[Sequence[Any]]:
        terms = len(operand) // self.size
        return [operand[first : first + terms] for first in range(0, len(operand), terms)]

    def intervals(self, *operands: Elements) -> list[Interval]:
        return [reduce(self.pair, row) for row in self.rows(operands[0])]


class SumStep(ReductionStep):
    def linear_args(self, is_fixed: Callable[[int], bool]) -> tuple[int, ...]:
        return self.args


@dataclass(frozen=True)
class LookupStep(Step):
    def intervals(self, *operands: Elements) -> list[Interval]:
        table, indices = operands

        @cache
        def entries(index: Interval) -> Interval:
            first, last = (min(max(end, 0), len(table) - 1) for end in index.at(0)[:2])
            return iv.hull_of(table[first : last + 1])

        return list(map(entries, indices))

    @property
    def whole_args(self) -> int:
        return 1


@dataclass(frozen=True)
class ElementwiseStep(Step):
    """As such, it is nonlinear. Those with one ``kind`` give the same result for the same operands."""

    kind: Any
    interval: Callable[..., Interval]

    def spread(self, *operands: Sequence[Any]) -> list[tuple[Any, ...]]:
        return list(zip(*(x if len(x) == self.size else [x[0]] * self.size for x in operands), strict=True))

    def intervals(self, *operands: Elements) -> list[Interval]:
        if self.size == 1:
            return [self.interval(*(operand[0] for operand in operands))]
        elements = self.spread(*operands)
        results = {element: self.interval(*element) for element in set(elements)}
        return [results[element] for element in elements]

    def form(self, intervals: Elements, forms: Sequence[Form]) -> Form | None:
        """Of one element, if it is linear in these operands."""
        return None


class AddStep(ElementwiseStep):
    def linear_args(self, is_fixed: Callable[[int], bool]) -> tuple[int, ...]:
        return self.args

    def form(self, intervals: Elements, forms: Sequence[Form]) -> Form:
        return total(forms)


class SubtractStep(AddStep):
    def form(self, intervals: Elements, forms: Sequence[Form]) -> Form:
        return difference(*forms)


class MultiplyStep(ElementwiseStep):
    def linear_args(self, is_fixed: Callable[[int], bool]) -> tuple[int, ...]:
        return self.args if any(map(is_fixed, self.args)) else ()

    def form(self, intervals: Elements, forms: Sequence[Form]) -> Form | None:
        for factor, other in zip(intervals, reversed(forms), strict=True):
            if factor.is_single:
                return other.times(factor.lo, factor.frac)
        return None


class ScaleStep(ElementwiseStep):
    def linear_args(self, is_fixed: Callable[[int], bool]) -> tuple[int, ...]:
        return self.args[:1] if is_fixed(self.args[1]) else ()

    def form(self, intervals: Elements, forms: Sequence[Form]) -> Form | None:
        return Form(forms[0].terms, forms[0].frac - intervals[1].at(0).lo) if intervals[1].is_single else None


class LessStep(ElementwiseStep):
    pass


class LeadingBitStep(ElementwiseStep):
    pass


class SelectStep(ElementwiseStep):
    def linear_args(self, is_fixed: Callable[[int], bool]) -> tuple[int, ...]:
        return self.args[1:] if is_fixed(self.args[0]) else ()

    def form(self, intervals: Elements, forms: Sequence[Form]) -> Form | None:
        return forms[2] if intervals[0].is_zero else None if intervals[0].has_zero else forms[1]


@dataclass(frozen=True)
class PointStep(ElementwiseStep):
    """Its ``interval`` is of the value that arrives: the operand, a quotient or a root. It may be exact."""

    name: str
    word: Word | None

    @property
    def is_copy(self) -> bool:
        return bool(self.kind == "copy")

    def linear_args(self, is_fixed: Callable[[int], bool]) -> tuple[int, ...]:
        return self.args[:1] if all(map(is_fixed, self.args[1:])) else ()

    def may_fail(self, *operands: Elements) -> bool:
        """Whether there may be no value to round, as with a divisor of 0."""
        return any(divisor.has_zero for divisors in operands[1:] for divisor in divisors)


class RootStep(PointStep):
    def linear_args(self, is_fixed: Callable[[int], bool]) -> tuple[int, ...]:
        return ()

    def may_fail(self, *operands: Elements) -> bool:
        return any(square.lo < 0 for square in operands[0])


def evaluated(step: Step, *operands: Elements) -> list[Interval]:
    """The intervals of a node that has no memory, from those of its operands alone."""
    intervals = step.intervals(*operands)
    if not isinstance(step, PointStep) or (word := step.word) is None:
        return intervals
    if step.may_fail(*operands):
        return [word.whole] * step.size
    return [word.fitted(word.rounded(interval)) for interval in intervals]
