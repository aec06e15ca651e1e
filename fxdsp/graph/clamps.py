"""The range of a selection whose condition bounds what it selects, as in ``minimum(abs(k), 15)``."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Final

from fxdsp.graph.nodes import Node, Op
from fxdsp.numeric.formats import Span

_DEPTH: Final = 4  # of selections within selections, and of flags within flags: the work doubles with each

_Known = dict[int, tuple[Fraction, Fraction]]  # by node, the least and greatest value on one branch


class Clamps:
    def __init__(self, nodes: Sequence[Node], spans: Sequence[Span | None]) -> None:
        self._nodes, self._spans = nodes, spans

    def narrowed(self, index: int, span: Span) -> Span:
        """``span``, which holds both branches of this selection, less what their conditions rule out."""
        ends = [end * Fraction(2) ** span.frac for ends in self._branches(index, {}, _DEPTH) for end in ends]
        return Span(max(math.ceil(min(ends)), span.lo), min(math.floor(max(ends)), span.hi), span.frac)

    def _branches(self, index: int, known: _Known, depth: int) -> Iterator[tuple[Fraction, Fraction]]:
        if any(lo > hi for lo, hi in known.values()):
            return
        node = self._nodes[index]
        if node.op is Op.SELECT and depth and index not in known:
            condition, *branches = node.args
            for branch, holds in zip(branches, (True, False), strict=True):
                yield from self._branches(branch, self._given(condition, holds, known, _DEPTH), depth - 1)
        elif node.op is Op.SUB and index not in known:
            (a_lo, a_hi), (b_lo, b_hi) = (self._ends(arg, known) for arg in node.args)
            yield a_lo - b_hi, a_hi - b_lo
        else:
            yield self._ends(index, known)

    def _given(self, flag: int, holds: bool, known: _Known, depth: int) -> _Known:
        """What is known once a flag is, or is not, set."""
        node = self._nodes[flag]
        if node.op is Op.LT and all(spans := [self._spans[arg] for arg in node.args]):
            low, high = node.args if holds else node.args[::-1]
            gap = holds * Fraction(2) ** -max(span.frac for span in spans if span)
            (a_lo, a_hi), (b_lo, b_hi) = self._ends(low, known), self._ends(high, known)
            return known | {low: (a_lo, min(a_hi, b_hi - gap)), high: (max(b_lo, a_lo + gap), b_hi)}
        if node.op is Op.SELECT and depth:  # ~, & and | are selections with a constant branch
            condition, a, b = node.args
            for other, branch, taken in ((b, a, True), (a, b, False)):
                if (span := self._spans[other]) and span.lo == span.hi and bool(span.lo) != holds:
                    return self._given(
                        branch, holds, self._given(condition, taken, known, depth - 1), depth - 1
                    )
        return known

    def _ends(self, index: int, known: _Known) -> tuple[Fraction, Fraction]:
        span = self._spans[index]
        assert span is not None
        return known.get(index, (span.lo * Fraction(2) ** -span.frac, span.hi * Fraction(2) ** -span.frac))
