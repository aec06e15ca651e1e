"""Bound what is made from one number and its leading bit, as in a divider, by taking that number in pieces.

Intervals forget that ``p >> msb(p)`` lies between 1 and 2. Within one octave of ``p`` the shift is fixed,
and within a short piece of it, so is the entry of a table.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import Final

from fxdsp.analysis.bounds.intervals import ONE, Interval, hull
from fxdsp.analysis.bounds.steps import ConstantStep, ElementwiseStep, LookupStep, PointStep, SelectStep, Step

_MAX_HALVINGS: Final = 4096  # of pieces, beyond the octaves


def by_octave(
    steps: Sequence[Step], leading_bit: int, divisor: Interval, true_flags: Collection[int | None]
) -> dict[int, Interval]:
    """Intervals of the scalars that follow from this node and its operand alone; of a point, what arrives."""
    (operand,) = steps[leading_bit].args
    values: dict[int, Sequence[Interval]] = {
        index: step.values for index, step in enumerate(steps) if isinstance(step, ConstantStep)
    }
    cone, followers = {operand: steps[operand]}, {leading_bit}
    for index, step in enumerate(steps):
        args = step.args[1:2] if isinstance(step, SelectStep) and step.args[0] in true_flags else step.args
        is_scalar = step.size == 1 and isinstance(step, ElementwiseStep | LookupStep)
        if is_scalar and index != operand and all(arg in cone or arg in values for arg in args):
            cone[index] = step
            if not followers.isdisjoint(args):
                followers.add(index)
    del cone[operand]

    found: dict[int, Interval] = {}
    pieces, halvings = list(_octaves(divisor)), 0
    hopeless: set[int] = set()  # points that overflow at a single divisor, which no halving cures
    while pieces:
        piece = pieces.pop()
        values[operand], results, overflowing = [piece], {}, set()
        for index, step in cone.items():
            if isinstance(step, SelectStep) and step.args[0] in true_flags:
                operands = [[ONE], values[step.args[1]], values[step.args[1]]]
            else:
                operands = [values[arg] for arg in step.args]
            (result,) = (results[index],) = step.intervals(*operands)
            if isinstance(step, PointStep) and (word := step.word):
                result = word.rounded(result)
                if step.may_fail(*operands):
                    result = hull(result, word.whole)
                if not word.holds(result):
                    overflowing.add(index)
                    result = hull(result, word.fitted(result))  # as the caller may widen the point
            values[index] = [result]
        if piece.is_single:
            hopeless |= overflowing
        if overflowing & followers - hopeless and halvings < _MAX_HALVINGS:
            middle, halvings = (piece.lo + piece.hi) // 2, halvings + 1
            pieces += [piece._replace(hi=middle), piece._replace(lo=middle + 1)]
        else:
            found = {index: hull(found.get(index, results[index]), results[index]) for index in followers}
    return found


def _octaves(divisor: Interval) -> Iterator[Interval]:
    lo, hi, frac = divisor
    if lo <= 0:
        yield Interval(lo, min(hi, 0), frac)
        lo = 1
    while lo <= hi:
        end = 1 << lo.bit_length()
        yield Interval(lo, min(hi, end - 1), frac)
        lo = end
