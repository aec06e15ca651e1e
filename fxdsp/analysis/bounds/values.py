"""The value of a node in a proof: an interval for each element, and a form for those worth following."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Final

from fxdsp.analysis.bounds import intervals as iv
from fxdsp.analysis.bounds.forms import Congruence, Form, FormSource, difference, total, unwrapped
from fxdsp.analysis.bounds.intervals import Interval
from fxdsp.analysis.bounds.responses import interval_of
from fxdsp.analysis.bounds.steps import ElementwiseStep, PointStep, Word

_MAX_LINE_TERMS: Final = 1 << 18  # in the forms of one delay line


class BoundedValue:
    """An element with no form becomes a source of its own, when one is first asked for."""

    def __init__(
        self,
        intervals: list[Interval],
        forms: list[Form] | None = None,
        follows: "BoundedValue | None" = None,
    ) -> None:
        self.intervals, self._forms, self._follows = intervals, forms, follows

    @property
    def is_constant(self) -> bool:
        return all(interval.is_single for interval in self.intervals)

    @property
    def has_forms(self) -> bool:
        return self._forms is not None

    @property
    def forms(self) -> list[Form]:
        if self._forms is None:
            followed = self._follows.forms if self._follows else [None] * len(self.intervals)
            self._forms = list(map(Form.within, self.intervals, followed))
        return self._forms

    def row(self, turn: int, turns: int) -> "BoundedValue":
        """What one turn of a scan reads of a value that has a row for each, or of a scalar."""
        if len(self.intervals) == 1:
            return self
        size = len(self.intervals) // turns
        own = slice(turn * size, (turn + 1) * size)
        return BoundedValue(self.intervals[own], self.forms[own])

    def narrowed(self) -> "BoundedValue":
        """With the intervals that the forms prove, which know what cancels."""
        return BoundedValue(
            list(map(Interval.narrowed, self.intervals, map(interval_of, self.forms))), self.forms
        )


@dataclass(frozen=True)
class Arrival:
    """What arrives at a point, and a register's starting value."""

    value: BoundedValue
    reach: Interval  # over all elements, before and after rounding
    needed: Interval  # once rounded, by a word of its kind
    fits: bool  # and is never a division by zero
    is_short: bool = False

    @classmethod
    def of_all(cls, cases: Sequence["Arrival"], value: BoundedValue) -> "Arrival":
        return cls(
            value,
            iv.hull_of(case.reach for case in cases),
            iv.hull_of(case.needed for case in cases),
            all(case.fits for case in cases),
            any(case.is_short for case in cases),
        )


def joined(rows: Sequence[BoundedValue]) -> BoundedValue:
    forms = [form for row in rows for form in row.forms] if any(row.has_forms for row in rows) else None
    return BoundedValue([interval for row in rows for interval in row.intervals], forms)


def delay_line(
    newest: BoundedValue, start: Sequence[Interval], lag: int | None, is_cleared: bool
) -> BoundedValue:
    """Without a ``lag``, the steps that a shift takes, only the intervals are known."""
    intervals, push = list(newest.intervals), len(newest.intervals)
    for first in start:
        intervals.append(iv.hull(intervals[-push], iv.hull(first, iv.ZERO) if is_cleared else first))
    if lag is None or is_cleared:
        return BoundedValue(intervals)
    forms, starts = list(newest.forms), sum(not first.is_zero for first in start)
    if (sum(len(form.terms) for form in forms) + starts) * len(intervals) > _MAX_LINE_TERMS * push:
        if starts:
            return BoundedValue(intervals)
        forms = list(map(Form.within, newest.intervals, forms))
    for first in start:
        forms.append(forms[-push].delayed(lag, first))
    return BoundedValue(intervals, forms)


def where_signed(branch: Form, interval: Interval, gap: Form, gap_interval: Interval) -> Interval:
    """The interval of a branch that is taken only where ``gap`` is within ``gap_interval``."""
    if branch.terms.keys().isdisjoint(gap.terms):
        return interval
    rising = iv.add(difference(branch, gap).interval(), gap_interval)
    falling = iv.subtract(total([branch, gap]).interval(), gap_interval)
    return interval.narrowed(rising).narrowed(falling)


class Sources:
    """Makes the sources of one clock, such that a result and the same result delayed share one.

    That is what lets a running sum cancel, though its terms are products, rounded or even saturated.
    """

    def __init__(self) -> None:
        self._made: dict[Hashable, FormSource] = {}

    def result(
        self, step: ElementwiseStep, interval: Interval, operands: Sequence[Interval], forms: Sequence[Form]
    ) -> Form:
        """Of one element."""
        if interval.is_single:
            return Form.within(interval)
        if (linear := step.form(operands, forms)) is not None:
            return linear
        if isinstance(step, PointStep):
            if step.is_copy:
                return forms[0]
            if len(forms) == 2 and operands[1].is_single and not operands[1].is_zero:
                return self._divided(forms[0], operands[0], operands[1], interval.frac)
        at_rest = step.interval(*(operand if operand.is_single else iv.ZERO for operand in operands))
        given = [
            operand if operand.is_single else form for operand, form in zip(operands, forms, strict=True)
        ]
        # Newest first, so that a product is the same in either order.
        order: Callable[..., Hashable] = frozenset if step.kind == "multiply" else tuple
        return self._shared(step.kind, interval, given, at_rest.is_zero, order)[0]

    def rounded(self, word: Word, arriving: Interval, form: Form) -> Form:
        """The form once rounded, if it does not overflow."""
        rounded, form = word.rounded(arriving), form.reduced()
        if rounded.is_single:
            return Form.within(rounded)
        error = word.error(min(arriving.frac, form.frac))
        if error.is_zero:
            return form
        kind, rests = (word.rounding, word.whole.frac), word.rounded(iv.ZERO).is_zero
        if len(form.terms) == 1 and not arriving.lo < 0 < arriving.hi:
            # An error beside a square would let the sum go negative.
            return self._shared(("rounded", *kind), rounded, [form], rests, follows=True)[0]
        return total([form, self._shared(("error", *kind), error, [form], rests)[0]])

    def overflowed(self, word: Word, rounded: Interval, form: Form) -> tuple[Interval, Form, bool]:
        """The result of a point that may overflow, from its rounded value.

        The flag tells that all wraps before it cancel here, but its word is too short for what is left.
        """
        interval, is_short = word.fitted(rounded), False
        if interval.is_single:
            return interval, Form.within(interval), False
        if word.modulus is not None:
            equal, is_short = unwrapped(form, word.modulus)
            if equal is not form and word.holds(found := interval_of(equal).at(rounded.frac)):
                return interval.narrowed(found), equal, False
            is_short &= not any(source.congruence for source, _ in equal.terms)
        result, source = self._shared(
            ("fitted", word.overflow, word.whole), interval, [form], True, follows=True
        )
        if word.modulus is not None and source.congruence is None:
            assert source.follows
            source.congruence = Congruence({0: 1}, source.follows, word.modulus)
        return interval, result, is_short

    def _divided(self, form: Form, numerator: Interval, divisor: Interval, frac: int) -> Form:
        """By a constant: times a reciprocal so long that it and the cut are each within one place."""
        bits = max(numerator.peak.bit_length() - numerator.frac + frac + divisor.frac, 0)
        scaled = form.reduced().times((1 << bits) // divisor.lo, bits - divisor.frac)
        rest = Interval(-2, 2, frac).at(max(frac, scaled.frac))
        return total([scaled, self._shared(("rest", divisor, bits, frac), rest, [form], True)[0]])

    def _shared(
        self,
        kind: Hashable,
        interval: Interval,
        operands: Sequence[Form | Interval],
        rests: bool,
        order: Callable[..., Hashable] = tuple,
        follows: bool = False,
    ) -> tuple[Form, FormSource]:
        """A function of the operands. One that ``rests``, at 0 while they are 0, commutes with a delay."""
        forms = [operand for operand in operands if isinstance(operand, Form)]
        lag = min((lag for form in forms for _, lag in form.terms), default=0) if rests else 0
        early = [x.reduced().delayed(-lag) if isinstance(x, Form) else x for x in operands]
        spelt = order((frozenset(x.terms.items()), x.frac) if isinstance(x, Form) else x for x in early)
        key = kind, iv.hull(interval, iv.ZERO), spelt
        if (source := self._made.get(key)) is None:
            source = self._made[key] = FormSource(interval, forms[0].delayed(-lag) if follows else None)
        return Form({(source, lag): 1}, interval.frac), source
