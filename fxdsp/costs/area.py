"""Size each operation of a design in six-input look-up tables (LUTs), as an FPGA's tools would build it."""

from collections import Counter
from functools import cache
from math import ceil, log
from typing import Final

import numpy as np

from fxdsp.costs.counts import Operations
from fxdsp.graph.design import Design, Span
from fxdsp.graph.nodes import Node, Op
from fxdsp.numeric.formats import Format, format_holding
from fxdsp.numeric.modes import OVERFLOWS, increments

# One bit of an adder, and one partial-product bit of a multiplier or divider, take one LUT each.
FLIP_FLOP: Final = 0.5  # a slice has two for each LUT
MULTIPLEXER_BIT: Final = 0.5
RAM_BITS: Final = 64  # in one LUT, as RAM or ROM
DSP_SLICE: Final = 200  # about the ratio in which FPGAs provide LUTs and DSP slices
_FEW_ROWS: Final = 2  # a multiplier of so few partial products is one adder, and is given no DSP slice


def constant_factors(design: Design, work: Operations, index: int) -> tuple[int, list[int]] | None:
    """For a product with a constant or parameter: the other operand, and the raw factor of each element."""
    node = design.graph.nodes[index]
    for constant, other in (node.args, node.args[::-1]):
        if constant in work.constants and design.spans[constant]:
            source, positions = work.constants[constant]
            positions = np.broadcast_to(positions, node.size)[work.busy[index]]
            return other, design.values[source].ravel()[positions].tolist()
    return None


def signed_digits(raw: int) -> int:
    """The fewest powers of two whose sum or difference is this integer."""
    return (3 * abs(raw) ^ abs(raw)).bit_count()


class Area:
    """The hardware of a design that has no float64 in it.

    With several ``clocks`` a sample, the elements of a vector take turns on shared operators and wait in
    RAM, a divider works a few bits a clock, and all multipliers share one pool of DSP slices.
    """

    def __init__(self, design: Design, work: Operations, dsp: tuple[int, int] | None, clocks: int) -> None:
        self._design, self._work, self._dsp, self._clocks = design, work, dsp, clocks
        self._spans = [span for span in design.spans if span]
        self._fracs: list[int] = []  # by node, without the low bits that are always 0
        self._words: list[int] = []  # likewise
        self._slice_turns = 0
        self.multiplier_area = self.state_bits = 0
        self.logic: list[float] = []  # LUTs by node
        for index, node in enumerate(design.graph.nodes):
            span, frac = self._spans[index], self._live_frac(index, node)
            self._fracs.append(frac)
            self._words.append(max(format_holding(*span).word - (span.frac - frac), 1))
            self.logic.append(self._luts(index, node))
        self.dsp_slices = ceil(self._slice_turns / clocks)
        self.total = sum(self.logic) + DSP_SLICE * self.dsp_slices

    def _live_frac(self, index: int, node: Node) -> int:
        span, fracs = self._spans[index], [self._fracs[arg] for arg in node.args]
        if node.op is Op.PARAM:
            ones = int(np.bitwise_or.reduce(self._design.values[index].ravel()))
            return span.frac - max((ones & -ones).bit_length() - 1, 0)
        if node.op is Op.MUL:
            return sum(fracs)
        if node.op in (Op.ADD, Op.SUB, Op.CONCAT, Op.SUM):
            return max(fracs)
        if node.op is Op.SELECT:
            return max(fracs[1:])
        if node.op in (Op.TAKE, Op.WINDOW, Op.LOOKUP) or (node.op is Op.POINT and not self._saturates(index)):
            return min(fracs[0], span.frac)
        return span.frac

    def _luts(self, index: int, node: Node) -> float:
        count, word = self._work.counts[index], self._words[index]
        if not count:
            return 0
        if node.op in (Op.STATE, Op.WINDOW):
            return self._memory(count, word)
        if node.op is Op.MUL:
            return self._multipliers(index, node)
        if node.op is Op.QUOTIENT:
            return self._dividers(index, node)
        if self._design.is_running_sum(index):
            return 2 * word + self._memory(1, word)
        return self._lanes(count) * self._one_operator(index, node)

    def _one_operator(self, index: int, node: Node) -> float:
        word, words = self._words[index], [self._words[arg] for arg in node.args]
        match node.op:
            case Op.ADD | Op.SUB:  # low bits that only one operand has pass straight through
                return max(word - abs(self._fracs[node.args[0]] - self._fracs[node.args[1]]), 1)
            case Op.SUM:  # the adders of a tree are on average two bits wider than its terms
                return min(words[0] + 2, word) if self._clocks == 1 else word
            case Op.LT:
                is_sign_bit = self._spans[node.args[1]][:2] == (0, 0)
                return 0 if is_sign_bit else max(words) / 2
            case Op.SELECT:
                return word * MULTIPLEXER_BIT
            case Op.SCALE:  # ranks of four-way multiplexers, where the point that follows keeps the bits
                shifts = self._spans[node.args[1]]
                return min(word, 2 * words[0]) * ceil(log(shifts.hi - shifts.lo + 1, 4))
            case Op.MSB:
                return words[0]
            case Op.LOOKUP:
                entries = self._design.graph.nodes[node.args[0]].size
                return word * ceil(entries / (RAM_BITS if node.args[0] in self._work.constants else 4))
            case Op.POINT:
                return self._quantizer(index, self._fracs[node.args[0]] - self._spans[index].frac)
        return 0

    def _quantizer(self, index: int, dropped: int) -> float:
        """An incrementer to round and a multiplexer to saturate, each with a test of the bits that go."""
        unfitted, luts = self._design.unfitted.get(index), 0.0
        if unfitted is None:
            return 0
        word = self._words[index]
        _, rounding, overflow = self._design.quantizers[self._design.graph.nodes[index].name]
        if dropped > 0:
            carries, is_sticky = _rounder(rounding)
            luts += carries * word * MULTIPLEXER_BIT + is_sticky * dropped / 6
        if self._saturates(index):
            luts += word * MULTIPLEXER_BIT + max(unfitted.bits - self._spans[index].bits, 1) / 3
            luts += OVERFLOWS[overflow].symmetric * word / 6  # to find the most negative word
        return luts

    def _saturates(self, index: int) -> bool:
        mode = self._design.quantizers[self._design.graph.nodes[index].name].overflow
        return OVERFLOWS[mode].action != "wrap" and self._design.can_overflow(index)

    def _multipliers(self, index: int, node: Node) -> float:
        constant = constant_factors(self._design, self._work, index)
        if constant is None:
            wide, narrow = sorted((self._words[arg] for arg in node.args), reverse=True)
            sizes = Counter({narrow: self._work.counts[index]})
        else:
            wide, sizes = self._words[constant[0]], Counter(map(signed_digits, constant[1]))
        luts = 0.0
        for rows, count in sizes.items():
            # The first digit of a constant is wiring; each of the others is an adder.
            area = wide * (rows if constant is None else max(rows - 1, 0))
            self.multiplier_area += count * area
            if self._dsp and rows > _FEW_ROWS:
                self._slice_turns += count * self._slices(node, self._dsp)
            elif constant and self._clocks > 1 and node.shape:  # constants that take turns are no constants
                luts += count * area / min(self._clocks, self._work.counts[index])
            else:
                luts += self._lanes(count) * area
        return luts

    def _slices(self, node: Node, dsp: tuple[int, int]) -> int:
        """An operand's top piece fills its port, and the rest go in steps of the narrow port less its sign.

        That step (17 bits in 18 x 25) is the one shift by which slices can add up each other's products.
        """
        step = min(dsp) - 1

        def pieces(arg: int, port: int) -> int:
            signed_bits = self._words[arg] + (self._spans[arg].lo >= 0)
            return 1 + ceil(max(signed_bits - port, 0) / step)

        a, b = node.args
        return min(pieces(a, one) * pieces(b, other) for one, other in (dsp, dsp[::-1]))

    def _dividers(self, index: int, node: Node) -> float:
        """A subtracter as wide as the divisor for each bit of the quotient, and one to round."""
        count, target = self._work.counts[index], self._design.format(index)
        assert isinstance(target, Format)
        rows = min(_magnitude_bits(self._design.unfitted[index]), target.word) + 1
        subtracters = self._lanes(count * rows) * (self._words[node.args[1]] + 1)
        return subtracters + self._lanes(count) * self._quantizer(index, dropped=1)

    def _memory(self, words: int, bits: int) -> float:
        self.state_bits += words * bits
        banks = self._lanes(words)
        return bits * min(words * FLIP_FLOP, banks * (FLIP_FLOP + ceil(words / banks / RAM_BITS)))

    def _lanes(self, operations: int) -> int:
        return ceil(operations / self._clocks)


@cache
def _rounder(rounding: str) -> tuple[bool, bool]:
    """Whether a rounding can carry, as it does from an odd floor, and whether it looks below the half bit."""
    goes_up = increments(rounding)
    return any(goes_up[4:8] + goes_up[12:]), goes_up[::2] != goes_up[1::2]


def _magnitude_bits(span: Span) -> int:
    return max(span.hi, -span.lo).bit_length()
