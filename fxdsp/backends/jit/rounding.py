"""The code of a point: round, then handle overflow."""

from fxdsp.backends.jit.frame import HALTED, NOT_FINITE, Frame
from fxdsp.backends.jit.ir import Reg, constant
from fxdsp.backends.jit.lanes import Lanes
from fxdsp.backends.jit.needs import (
    ALIGN,
    ANY_DOUBLE,
    BIAS,
    BY_ANY_PARITY,
    BY_PARITY,
    BY_SIGN,
    CHECK,
    DOUBLE,
    DROP,
    FAR,
    SYMMETRIC,
    WRAPS,
    ZEROES,
    Need,
)
from fxdsp.backends.jit.wide import doubled_with_sticky, shift_right_sticky


class Rounder:
    """Emits the steps of one statement's `Need` for one turn of a loop."""

    def __init__(self, frame: Frame, lanes: Lanes, index: int, need: Need) -> None:
        self.frame, self.f, self.lanes, self.index, self.need = frame, frame.function, lanes, index, need

    def setting(self, name: str, bits: int) -> Reg:
        return self.lanes.spread(self.frame.setting(self.index, name, bits))

    def aligned(self, operand: Reg, position: int = 0) -> Reg:
        """An integer operand in the working width, shifted to the statement's binary point."""
        lanes = self.lanes if operand.type.lanes > 1 else Lanes(self.f)
        value = lanes.resize(operand, self.need.work)
        if self.need.steps & ALIGN << position:
            left = self.frame.setting(self.index, f"left{position}", value.bits)
            value = self.f.op("shl", value, lanes.spread(left))
        return self.lanes.spread(value)

    def finish(self, value: Reg, void: Reg | None = None) -> Reg:
        """The statement's value, from one in the working width with the bits to drop still in it.

        Where ``void`` holds, that is 0 and must stay so, even in a mode that sets the LSB.
        """
        rounded = self.rounded(value)
        if void and self.need.steps & BY_ANY_PARITY:
            rounded = self.f.select(void, constant(0, rounded.type), rounded)
        checked = self._checked(rounded) if self.need.steps & CHECK else rounded
        result = self.lanes.resize(checked, self.need.width)
        return result._replace(wider=checked) if self.lanes.count == 1 and checked.bits == 64 else result

    def rounded(self, value: Reg) -> Reg:
        f, steps, bits = self.f, self.need.steps, value.bits
        nudged = f.op("add", value, self.setting("bias", bits)) if steps & BIAS else value
        if steps & BY_SIGN:
            nudged = f.op(
                "add", nudged, f.op("and", f.op("ashr", value, bits - 1), self.setting("if_negative", bits))
            )
        if steps & BY_PARITY:
            # An arithmetic shift of 64-bit lanes costs three instructions before AVX-512.
            kept = f.op("lshr", value, self.setting("right", bits))
            nudged = f.op("add", nudged, f.op("and", kept, self.setting("if_odd", bits)))
        if steps & BY_ANY_PARITY:
            is_odd = f.negate(f.op("and", f.op("lshr", value, self.setting("right", bits)), 1))
            nudged = f.op("add", nudged, f.op("and", is_odd, self.setting("any_if_odd", bits)))
        if steps & DROP:
            sign_is_cut_off = self.need.rounded == 32 and bits == 64 and not steps & FAR
            nudged = f.op("lshr" if sign_is_cut_off else "ashr", nudged, self.setting("right", bits))
        return self.lanes.resize(nudged, self.need.rounded)

    def _checked(self, value: Reg) -> Reg:
        """Overflow is rare, so the usual path only tests for it, and nothing waits for the test."""
        f, above = self.f, self.above_least(value)
        if not self.need.steps & WRAPS:
            return f.rarely_instead(self.lanes.any(self.is_outside(above)), value, lambda: self.fitted(value))
        # An integrator or a phase wraps too often for a branch to be foreseen.
        self.count_overflows(is_out := self.is_outside(above))
        wraps = self.frame.setting(self.index, "wraps", 64)
        if wraps.text == "1":
            inside = f.op("xor", self.setting("outside", value.bits), -1)
            return f.op("add", f.op("and", above, inside), self.setting("lo", value.bits))
        excess, is_rare = self._excess(above), f.op("and", is_out, f.compare("eq", wraps, 0))
        return f.rarely_instead(is_rare, f.op("sub", value, excess), lambda: self._saturated(value, excess))

    def above_least(self, value: Reg) -> Reg:
        """It fits the word if the value fits the format; an OR of several, if they all do."""
        f, above = self.f, self.f.op("sub", value, self.setting("lo", value.bits))
        if self.need.steps & SYMMETRIC:
            above = f.op("or", above, f.op("sub", value, self.setting("lowest", value.bits)))
        return self.lanes.live_only(above)

    def is_outside(self, above_least: Reg) -> Reg:
        outside = self.frame.setting(self.index, "outside", above_least.bits).text
        if self.lanes.count == 1 and outside.startswith("-"):  # against a constant, one instruction less
            return self.f.compare("ugt", above_least, ~int(outside))
        return self.f.compare("ne", self._excess(above_least), 0)

    def _excess(self, above_least: Reg) -> Reg:
        return self.f.op("and", above_least, self.setting("outside", above_least.bits))

    def count_overflows(self, is_over: Reg) -> None:
        f, count = self.f, self.lanes.how_many(is_over)
        self.frame.count(self.index, count)
        halts = self.frame.setting(self.index, "halts", 64)
        if halts.text != "0":
            self.frame.flag(f.select(f.compare("ne", count, 0), halts, 0))

    def fitted(self, value: Reg) -> Reg:
        """Count and handle the overflows, in code that runs only where the statement has one."""
        f, excess = self.f, self._excess(self.above_least(value))
        self.count_overflows(f.compare("ne", excess, 0))
        wraps = f.compare("ne", self.frame.setting(self.index, "wraps", 64), 0)
        return f.select(wraps, f.op("sub", value, excess), self._saturated(value, excess))

    def _saturated(self, value: Reg, excess: Reg) -> Reg:
        f, lo, outside = self.f, self.setting("lo", value.bits), self.setting("outside", value.bits)
        least = self.setting("lowest", value.bits) if self.need.steps & SYMMETRIC else lo
        clamped = f.clamp(value, least, f.op("add", lo, f.op("xor", outside, -1)))
        if not self.need.steps & ZEROES:
            return clamped
        zeroes = f.compare("ne", self.frame.setting(self.index, "zeroes", 64), 0)
        return f.select(zeroes, f.select(f.compare("eq", excess, 0), value, 0), clamped)

    def from_double(self, value: Reg) -> Reg:
        """The statement's value for a double. One that is not finite counts as 0, and ends the run."""
        f = self.f

        def zeroed() -> Reg:
            self.frame.flag(HALTED | NOT_FINITE)
            return f.select(not_finite, constant(0, value.type), value)

        not_finite = self.lanes.not_finite(value)
        finite = f.rarely_instead(self.lanes.any(not_finite), self.lanes.live_only(value), zeroed)
        return self.from_finite(finite)

    def from_finite(self, value: Reg) -> Reg:
        return self.finish(self._taken_apart(value) if self.need.steps & ANY_DOUBLE else self._scaled(value))

    def _scaled(self, value: Reg) -> Reg:
        """A double as an integer with two guard bits, clamped far outside the format."""
        f, limit = self.f, 2.0 ** (self.need.work - 3)
        halves = f.op("fmul", value, self.setting("scale", DOUBLE))
        halves = f.select(f.compare("olt", halves, limit), halves, limit)
        halves = f.select(f.compare("ogt", halves, -limit), halves, -limit)
        return f.cast("fptosi", doubled_with_sticky(f, halves), self.need.work)

    def _taken_apart(self, value: Reg) -> Reg:
        """As `_scaled`, at any width. A shift past the word is cut short, as the word is then all zeros."""
        f, work = self.f, self.need.work
        pattern = f.cast("bitcast", value, 64)
        biased = f.op("and", f.op("lshr", pattern, 52), 0x7FF)
        leading_one = f.select(f.compare("ne", biased, 0), constant(1 << 52, pattern.type), 0)
        mantissa = f.op("or", f.op("and", pattern, (1 << 52) - 1), leading_one)
        shift = f.op("add", f.op("sub", f.intrinsic("smax", biased, 1), 1075), self.setting("exponent", 64))
        kept = shift_right_sticky(f, mantissa, f.clamp(f.negate(shift), 0, 63))
        left = f.clamp(shift, 0, self.setting("most_left", 64))
        magnitude = f.op("shl", f.resize(kept, work), f.resize(left, work))
        return f.select(f.compare("slt", pattern, 0), f.negate(magnitude), magnitude)
