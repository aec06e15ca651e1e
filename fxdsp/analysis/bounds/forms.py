"""Linear forms over signals and their past values, in exact arithmetic.

Every `FormSource` is 0 before the first sample, so a delay only adds to the lags of a form. A constant is a
multiple of `STEP`, and a starting value is the difference of two such steps.
"""

import itertools
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Final, NamedTuple

from fxdsp.analysis.bounds.intervals import ONE, ZERO, Interval, hull

if TYPE_CHECKING:
    from fxdsp.analysis.bounds.responses import Filter

Polynomial = dict[int, int]  # in 1/z: coefficients by lag

_MAX_QUOTIENT_TERMS: Final = 1 << 17
_serials = itertools.count()


class Congruence(NamedTuple):
    """``poles * source`` differs from ``form`` by a multiple of ``2**bits``."""

    poles: Polynomial
    form: "Form"
    bits: int


class FormSource:
    """A signal of whole numbers: an input, a rounding error, a nonlinear result or a register in a loop."""

    __slots__ = ("congruence", "filter", "follows", "interval", "serial")

    def __init__(self, interval: Interval, follows: "Form | None" = None) -> None:
        self.interval = hull(interval, ZERO)
        self.serial = next(_serials)
        self.follows = follows  # what it is a copy of, for the worst input alone
        self.filter: Filter | None = None  # of a register in a stable loop
        self.congruence: Congruence | None = None  # of a point that wraps

    @property
    def form(self) -> "Form":
        return Form({(self, 0): 1}, self.interval.frac)


STEP: Final = FormSource(ONE)  # 1 from the first sample on


class Form(NamedTuple):
    """The sum of ``coefficient * source(n - lag)`` over ``terms``, times ``2**-frac``."""

    terms: dict[tuple[FormSource, int], int]
    frac: int

    @classmethod
    def within(cls, interval: Interval, follows: "Form | None" = None) -> "Form":
        """A signal of which only the interval is known."""
        if interval.is_single:
            return cls({(STEP, 0): interval.lo} if interval.lo else {}, interval.frac)
        return FormSource(interval, follows).form

    def times(self, factor: int, frac: int = 0) -> "Form":
        terms = {key: coefficient * factor for key, coefficient in self.terms.items()} if factor else {}
        return Form(terms, self.frac + frac)

    def delayed(self, samples: int, start: Interval = ZERO) -> "Form":
        """As it was this many samples ago; until then, ``start``."""
        late = Form({(source, lag + samples): c for (source, lag), c in self.terms.items()}, self.frac)
        if start.is_zero:
            return late
        return total([late, Form({(STEP, 0): start.lo, (STEP, samples): -start.lo}, start.frac)])

    def reduced(self) -> "Form":
        """With the fewest fraction bits, so that equal forms are spelt alike."""
        bits = 0
        for coefficient in self.terms.values():
            if (bits := bits | coefficient) & 1:
                return self
        if not bits:
            return NOTHING
        zeros = (bits & -bits).bit_length() - 1
        return Form({key: c >> zeros for key, c in self.terms.items()}, self.frac - zeros)

    def polynomials(self) -> dict[FormSource, Polynomial]:
        found: dict[FormSource, Polynomial] = {}
        for (source, lag), coefficient in self.terms.items():
            found.setdefault(source, {})[lag] = coefficient
        return found

    def without(self, sources: "Mapping[FormSource, object] | set[FormSource]") -> "Form":
        return Form({key: c for key, c in self.terms.items() if key[0] not in sources}, self.frac)

    def filtered(self, polynomial: Polynomial, frac: int) -> "Form":
        terms: dict[tuple[FormSource, int], int] = {}
        for (source, lag), coefficient in self.terms.items():
            for delay, factor in polynomial.items():
                key = source, lag + delay
                terms[key] = terms.get(key, 0) + coefficient * factor
        return Form({key: c for key, c in terms.items() if c}, self.frac + frac)

    def replacing(self, known: Mapping[FormSource, "Form"]) -> "Form":
        """With forms in the place of the sources that they equal."""
        found = [(source, lag, c) for (source, lag), c in self.terms.items() if source in known]
        if not found:
            return self
        parts = (known[s].filtered({lag: c}, self.frac - s.interval.frac) for s, lag, c in found)
        return total([self.without(known), *parts])

    def interval(self) -> Interval:
        """The range over all samples, with each source anywhere in its interval at each of them."""
        lo = hi = 0
        steps = []
        for (source, lag), coefficient in self.terms.items():
            if source is STEP:
                steps.append(lag)
            else:
                least, most, _ = source.interval
                lo += coefficient * (least if coefficient > 0 else most)
                hi += coefficient * (most if coefficient > 0 else least)
        if any(steps):
            return self._interval_by_sample()
        constant = self.terms.get((STEP, 0), 0)
        return Interval(lo + constant, hi + constant, self.frac)

    def _interval_by_sample(self) -> Interval:
        """At sample n only the lags up to n count, so a starting value is gone before the rest peaks."""
        lows, highs = {0: 0}, {0: 0}
        for (source, lag), coefficient in self.terms.items():
            ends = (1, 1) if source is STEP else source.interval[:2]
            least, most = sorted(coefficient * end for end in ends)
            lows[lag], highs[lag] = lows.get(lag, 0) + least, highs.get(lag, 0) + most
        lo = min(itertools.accumulate(lows[lag] for lag in sorted(lows)))
        hi = max(itertools.accumulate(highs[lag] for lag in sorted(highs)))
        return Interval(lo, hi, self.frac)


NOTHING: Final = Form({}, 0)


def total(forms: Iterable[Form]) -> Form:
    parts = sorted((form for form in forms if form.terms), key=lambda form: -len(form.terms))
    if len(parts) < 2:
        return parts[0] if parts else NOTHING
    frac = max(form.frac for form in parts)
    terms = dict(parts[0].terms) if parts[0].frac == frac else parts[0].times(1 << frac - parts[0].frac).terms
    for form in parts[1:]:
        shift = frac - form.frac
        for key, coefficient in form.terms.items():
            if coefficient := terms.get(key, 0) + (coefficient << shift):
                terms[key] = coefficient
            else:
                del terms[key]
    return Form(terms, frac)


def difference(a: Form, b: Form) -> Form:
    return total([a, b.times(-1)])


def poles_of(source: FormSource, equation: Form) -> Polynomial | None:
    """``D`` such that ``D * source`` is the rest of its equation, if its coefficients are whole numbers."""
    shift = source.interval.frac - equation.frac
    feedback = {lag: c for (other, lag), c in equation.terms.items() if other is source}
    if shift < 0 and any(c % (1 << -shift) for c in feedback.values()):
        return None
    return {0: 1} | {lag: -(c << shift if shift >= 0 else c >> -shift) for lag, c in feedback.items()}


def quotient(zeros: Polynomial, poles: Polynomial) -> Polynomial | None:
    """``zeros / poles``, if the one cancels the other and leaves a finite response. ``poles[0]`` is 1."""
    if len(poles) == 1:
        return zeros
    first, last = min(zeros), max(zeros) - max(poles)
    if not 0 <= last - first < _MAX_QUOTIENT_TERMS:
        return None
    left, found = dict(zeros), {}
    for lag in range(first, last + 1):
        if coefficient := left.get(lag):
            found[lag] = coefficient
            for delay, factor in poles.items():
                left[lag + delay] = left.get(lag + delay, 0) - coefficient * factor
    return None if any(left.values()) else found


def unwrapped(form: Form, bits: int) -> tuple[Form, bool]:
    """A form that differs from this one by a multiple of ``2**bits``, with wraps undone where they cancel.

    The flag tells that a comb has cancelled an integrator.
    """
    tried: set[FormSource] = set()
    cancelled = False
    while wraps := {source for source, _ in form.terms if source.congruence} - tried:
        source = max(wraps, key=lambda source: source.serial)  # the last, as it may be made of the others
        tried.add(source)
        assert source.congruence
        poles, equal, modulus = source.congruence
        if factors := quotient(form.polynomials()[source], poles):
            frac = form.frac - source.interval.frac
            zeros = min((c & -c).bit_length() - 1 for c in factors.values())
            if modulus + zeros - frac >= bits:
                form = total([form.without({source}), equal.filtered(factors, frac)])
                cancelled |= len(poles) > 1
    return form, cancelled
