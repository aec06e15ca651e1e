"""Size each operation of a design in six-input look-up tables (LUTs), as an FPGA's tools would build it."""

from collections import Counter
from functools import cache
from math import ceil, log
from typing import Any, Final

import numpy as np

from fxdsp.costs.counts import OperationCounts
from fxdsp.folding.operators import FEW_ROWS, checks_overflow
from fxdsp.numeric.formats import Span, format_holding
from fxdsp.numeric.modes import increments
from fxdsp.program.code import Prim, Statement
from fxdsp.program.program import Program

# One bit of an adder, and one partial-product bit of a multiplier or divider, take one LUT each.
FLIP_FLOP: Final = 0.5  # a slice has two for each LUT
MULTIPLEXER_BIT: Final = 0.5
RAM_BITS: Final = 64  # in one LUT, as RAM or ROM
DSP_SLICE: Final = 200  # about the ratio in which FPGAs provide LUTs and DSP slices


def constant_factors(program: Program, work: OperationCounts, index: int, arg: int) -> list[Any]:
    """Of a product's operand that is a constant or parameter: its raw value in each element that is built."""
    source, positions = work.constants[arg]
    busy = work.busy[index]
    return program.values[source].ravel()[np.broadcast_to(positions, busy.shape)[busy]].tolist()


def signed_digits(raw: int) -> int:
    """The fewest powers of two whose sum or difference is this integer."""
    return (3 * abs(raw) ^ abs(raw)).bit_count()


class Area:
    """The parallel hardware of a design that has no float64 in it."""

    def __init__(self, program: Program, work: OperationCounts, dsp: tuple[int, int] | None) -> None:
        self._program, self._work, self._dsp = program, work, dsp
        self._spans = [span for span in program.spans if span]
        self._fracs: list[int] = []  # by statement, without the low bits that are always 0
        self._words: list[int] = []  # likewise
        self.dsp_slices = self.multiplier_area = self.state_bits = 0
        self.logic: list[float] = []  # LUTs by statement
        for index, statement in enumerate(program.code.statements):
            span, frac = self._spans[index], self._live_frac(index, statement)
            self._fracs.append(frac)
            self._words.append(max(format_holding(*span).word - (span.frac - frac), 1))
            self.logic.append(self._luts(index, statement))
        self.total = sum(self.logic) + DSP_SLICE * self.dsp_slices

    def _live_frac(self, index: int, statement: Statement) -> int:
        frac, fracs = self._spans[index].frac, [self._fracs[arg] for arg in statement.args]
        match statement.op:
            case Prim.ROUND:
                return frac if checks_overflow(self._program.casts.get(index)) else min(fracs[0], frac)
            case Prim.MUL:
                return sum(fracs)
            case Prim.ADD | Prim.SUB | Prim.CONCAT | Prim.SUM | Prim.RUNNING_SUM | Prim.OR | Prim.XOR:
                return max(fracs)
            case Prim.AND:
                return min(fracs)
            case Prim.PUT:
                return max(fracs[::2])
            case Prim.VIEW | Prim.LINE | Prim.LOOKUP | Prim.MAX | Prim.MIN:
                return min(fracs[0], frac)
            case Prim.SELECT:
                return max(fracs[1:])
            case Prim.PARAM:
                ones = int(np.bitwise_or.reduce(self._program.values[index].ravel()))
                return frac - max((ones & -ones).bit_length() - 1, 0)
            case Prim.CONST | Prim.INPUT | Prim.REGISTER | Prim.CARRY:
                return frac
            case Prim.LT | Prim.SCALE | Prim.MSB | Prim.DIVIDE | Prim.ROOT:
                return frac

    def _luts(self, index: int, statement: Statement) -> float:
        count, word = self._work.counts[index], self._words[index]
        if not count:
            return 0
        args = statement.args
        match statement.op:
            case Prim.ROUND:
                return count * self._quantizer(index, self._fracs[args[0]] - self._spans[index].frac)
            case Prim.MUL:
                return self._multipliers(index, statement)
            case Prim.ADD | Prim.SUB:  # low bits that only one operand has pass straight through
                return count * max(word - abs(self._fracs[args[0]] - self._fracs[args[1]]), 1)
            case Prim.VIEW | Prim.CONST | Prim.PARAM | Prim.INPUT | Prim.CONCAT | Prim.CARRY:
                return 0
            case Prim.REGISTER | Prim.LINE:
                return self._memory(count, word)
            case Prim.SUM:  # the adders of a tree are on average two bits wider than its terms
                return count * min(self._words[args[0]] + 2, word)
            case Prim.RUNNING_SUM:
                return 2 * word + self._memory(1, word)
            case Prim.SELECT:
                return count * (word * MULTIPLEXER_BIT)
            case Prim.MAX | Prim.MIN:  # a comparison and a choice
                return count * word * (1 / 2 + MULTIPLEXER_BIT)
            case Prim.AND | Prim.OR | Prim.XOR:  # two gates share a LUT, and a fixed mask is wiring
                return 0 if any(arg in self._work.constants for arg in args) else count * word / 2
            case Prim.PUT:  # a write enable for each row, and for any but a register the multiplexers too
                is_write = index in self._program.code.writes.values()
                return statement.shape[0] * (1 + (not is_write) * count * word * MULTIPLEXER_BIT)
            case Prim.LT:
                is_sign_bit = self._spans[args[1]][:2] == (0, 0)
                return 0 if is_sign_bit else count * (max(self._words[arg] for arg in args) / 2)
            case Prim.DIVIDE | Prim.ROOT:
                return self._dividers(index, statement)
            case Prim.SCALE:  # ranks of four-way multiplexers, where the point that follows keeps the bits
                shifts = self._spans[args[1]]
                return count * min(word, 2 * self._words[args[0]]) * ceil(log(shifts.hi - shifts.lo + 1, 4))
            case Prim.MSB:
                return count * self._words[args[0]]
            case Prim.LOOKUP:
                entries = self._program.code.statements[args[0]].size
                return count * word * ceil(entries / (RAM_BITS if args[0] in self._work.constants else 4))

    def _quantizer(self, index: int, dropped: int) -> float:
        """An incrementer to round and a multiplexer to saturate, each with a test of the bits that go."""
        cast, word, luts = self._program.casts.get(index), self._words[index], 0.0
        if cast is None or cast.rounded is None:
            return 0
        if dropped > 0:
            carries, is_sticky = rounder(cast.rounding)
            luts += carries * word * MULTIPLEXER_BIT + is_sticky * dropped / 6
        if checks_overflow(cast):
            luts += word * MULTIPLEXER_BIT + max(cast.rounded.bits - self._spans[index].bits, 1) / 3
            luts += cast.fit.symmetric * word / 6  # to find the most negative word
        return luts

    def _multipliers(self, index: int, statement: Statement) -> float:
        a, b = statement.args
        constant, other = (a, b) if a in self._work.constants else (b, a)
        if is_variable := constant not in self._work.constants:
            wide, narrow = sorted((self._words[arg] for arg in statement.args), reverse=True)
            sizes = Counter({narrow: self._work.counts[index]})
        else:
            factors = constant_factors(self._program, self._work, index, constant)
            wide, sizes = self._words[other], Counter(map(signed_digits, factors))
        luts = 0.0
        for rows, count in sizes.items():
            # The first digit of a constant is wiring; each of the others is an adder.
            area = wide * (rows if is_variable else max(rows - 1, 0))
            self.multiplier_area += count * area
            if self._dsp and rows > FEW_ROWS:
                self.dsp_slices += count * self._slices(statement, self._dsp)
            else:
                luts += count * area
        return luts

    def _slices(self, statement: Statement, dsp: tuple[int, int]) -> int:
        """An operand's top piece fills its port, and the rest go in steps of the narrow port less its sign.

        That step (17 bits in 18 x 25) is the one shift by which slices can add up each other's products.
        """
        step = min(dsp) - 1

        def pieces(arg: int, port: int) -> int:
            signed_bits = self._words[arg] + (self._spans[arg].lo >= 0)
            return 1 + ceil(max(signed_bits - port, 0) / step)

        a, b = statement.args
        return min(pieces(a, one) * pieces(b, other) for one, other in (dsp, dsp[::-1]))

    def _dividers(self, index: int, statement: Statement) -> float:
        """A subtracter as wide as the divisor for each bit of the quotient, and one to round.

        A root's divisor is the root so far, and two bits more.
        """
        count, cast = self._work.counts[index], self._program.casts[index]
        assert cast.rounded is not None
        rows = min(_magnitude_bits(cast.rounded), cast.format.word) + 1
        divisor = rows / 2 + 2 if statement.op is Prim.ROOT else self._words[statement.args[1]]
        subtracters = count * rows * (divisor + 1)
        return subtracters + count * self._quantizer(index, dropped=1)

    def _memory(self, words: int, bits: int) -> float:
        self.state_bits += words * bits
        return words * bits * FLIP_FLOP


@cache
def rounder(rounding: str) -> tuple[bool, bool]:
    """Whether a rounding can carry, as it does from an odd floor, and whether it looks below the half bit."""
    goes_up = increments(rounding)
    return any(goes_up[4:8] + goes_up[12:]), goes_up[::2] != goes_up[1::2]


def _magnitude_bits(span: Span) -> int:
    return max(span.hi, -span.lo).bit_length()
