"""Exact arithmetic on intervals of fixed-point values. On single values it gives the exact result."""

import math
import operator
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import reduce
from typing import Final, NamedTuple


class Interval(NamedTuple):
    """The values ``raw * 2**-frac`` for whole ``raw`` from ``lo`` to ``hi``."""

    lo: int
    hi: int
    frac: int

    @property
    def is_single(self) -> bool:
        return self.lo == self.hi

    @property
    def is_zero(self) -> bool:
        return self.lo == self.hi == 0

    @property
    def has_zero(self) -> bool:
        return self.lo <= 0 <= self.hi

    @property
    def peak(self) -> int:
        return max(-self.lo, self.hi)

    def ends(self) -> tuple[Fraction, Fraction]:
        lsb = Fraction(2) ** -self.frac
        return self.lo * lsb, self.hi * lsb

    def at(self, frac: int) -> "Interval":
        """On another grid; on a coarser one, the part that lies on it."""
        if (more := frac - self.frac) >= 0:
            return Interval(self.lo << more, self.hi << more, frac) if more else self
        return Interval(-(-self.lo >> -more), self.hi >> -more, frac)

    def narrowed(self, other: "Interval | None") -> "Interval":
        """The part that is also in the other. None is left only where a value never occurs."""
        if other is None:
            return self
        lo, hi, _ = other.at(self.frac)
        lo, hi = max(lo, self.lo), min(hi, self.hi)
        return Interval(lo, hi, self.frac) if lo <= hi else self


ZERO: Final = Interval(0, 0, 0)
ONE: Final = Interval(1, 1, 0)


def aligned(a: Interval, b: Interval) -> tuple[Interval, Interval]:
    return (a, b.at(a.frac)) if a.frac >= b.frac else (a.at(b.frac), b)


def hull(a: Interval, b: Interval) -> Interval:
    if b.is_zero:  # which lies on any grid
        return a if a.has_zero else Interval(min(a.lo, 0), max(a.hi, 0), a.frac)
    a, b = aligned(a, b)
    return Interval(min(a.lo, b.lo), max(a.hi, b.hi), a.frac)


def hull_of(intervals: Iterable[Interval]) -> Interval:
    first, *rest = dict.fromkeys(intervals)
    for interval in rest:
        first = hull(first, interval)
    return first


def in_whole_bits(a: Interval) -> Interval:
    """With each end moved out to a power of two, or to 0."""
    below, above = (1 << end.bit_length() if end > 0 else 0 for end in (-a.lo, a.hi))
    return Interval(-below, above, a.frac)


def add(a: Interval, b: Interval) -> Interval:
    a, b = aligned(a, b)
    return Interval(a.lo + b.lo, a.hi + b.hi, a.frac)


def negated(a: Interval) -> Interval:
    return Interval(-a.hi, -a.lo, a.frac)


def subtract(a: Interval, b: Interval) -> Interval:
    return add(a, negated(b))


def multiply(a: Interval, b: Interval) -> Interval:
    corners = (a.lo * b.lo, a.lo * b.hi, a.hi * b.lo, a.hi * b.hi)
    return Interval(min(corners), max(corners), a.frac + b.frac)


def square(a: Interval) -> Interval:
    return Interval(0 if a.has_zero else min(a.lo**2, a.hi**2), a.peak**2, 2 * a.frac)


def less(a: Interval, b: Interval) -> Interval:
    a, b = aligned(a, b)
    return Interval(int(a.hi < b.lo), int(a.lo < b.hi), 0)


def select(condition: Interval, a: Interval, b: Interval) -> Interval:
    return b if condition.is_zero else hull(a, b) if condition.has_zero else a


def either(pick: Callable[[int, int], int], a: Interval, b: Interval) -> Interval:
    """The ``max`` or the ``min``."""
    a, b = aligned(a, b)
    return Interval(pick(a.lo, b.lo), pick(a.hi, b.hi), a.frac)


def bitwise(operation: Callable[[int, int], int], a: Interval, b: Interval) -> Interval:
    """And, or, or exclusive or. The bits above those that vary in either operand are known."""
    a, b = aligned(a, b)
    results = [_known_bits(operation, x, y) for x in _by_sign(a) for y in _by_sign(b)]
    return Interval(min(lo for lo, _ in results), max(hi for _, hi in results), a.frac)


def _by_sign(a: Interval) -> list[tuple[int, int]]:
    return [(lo, hi) for lo, hi in ((a.lo, min(a.hi, -1)), (max(a.lo, 0), a.hi)) if lo <= hi]


def _known_bits(
    operation: Callable[[int, int], int], a: tuple[int, int], b: tuple[int, int]
) -> tuple[int, int]:
    """With each operand's free bits all clear or all set, every bit meets each of its cases."""
    cases = []
    for lo, hi in (a, b):
        free = (1 << (lo ^ hi).bit_length()) - 1
        cases.append((lo & ~free, lo | free))
    results = [operation(x, y) for x in cases[0] for y in cases[1]]
    return reduce(operator.and_, results), reduce(operator.or_, results)


def scale(a: Interval, count: Interval) -> Interval:
    least, most, _ = count.at(0)
    return Interval(min(a.lo, a.lo << most - least), max(a.hi, a.hi << most - least), a.frac - least)


def leading_bit(a: Interval, frac: int) -> Interval:
    """A value of 0 or less counts as ``2**-frac``."""
    lo, hi = (raw.bit_length() - 1 - a.frac if raw > 0 else -frac for raw in (a.lo, a.hi))
    return Interval(lo, hi, 0)


def divide(a: Interval, b: Interval, frac: int) -> Interval:
    """Over the divisors other than 0. An inexact quotient is made odd, so that it rounds as it would have."""
    shift = frac + b.frac - a.frac
    divisors = [raw for raw in (b.lo, b.hi, -1, 1) if raw and b.lo <= raw <= b.hi]
    corners = [0] if b.has_zero else []
    for top in (a.lo, a.hi):
        for bottom in divisors:
            whole, rest = divmod(top << max(shift, 0), bottom << max(-shift, 0))
            corners.append(whole | bool(rest))
    return Interval(min(corners), max(corners), frac)


def root(a: Interval, frac: int) -> Interval:
    """With 0 for a negative value. An inexact root is made odd, as a quotient is."""
    shift, ends = 2 * frac - a.frac, []
    for raw in (max(a.lo, 0), max(a.hi, 0)):
        square, rest = divmod(raw << max(shift, 0), 1 << max(-shift, 0))
        whole = math.isqrt(square)
        ends.append(whole | (rest > 0 or whole * whole < square))
    return Interval(ends[0], ends[1], frac)
