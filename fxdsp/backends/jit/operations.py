"""The code of each elementwise operation, for scalars and vectors alike."""

from collections.abc import Sequence

from fxdsp.backends.jit import small_floats, wide
from fxdsp.backends.jit.frame import Frame
from fxdsp.backends.jit.ir import Reg, constant, is_true
from fxdsp.backends.jit.lanes import Lanes
from fxdsp.backends.jit.needs import DOUBLE, LARGE, NEGATIVE, SHORT, SMALL_FLOAT, Need
from fxdsp.backends.jit.rounding import Rounder
from fxdsp.numeric.formats import DOUBLE_EXPONENTS
from fxdsp.program.code import Prim, Statement


class Operation(Rounder):
    """One statement in one turn of a loop. Operands come in their own widths, and may be scalars."""

    def __init__(self, frame: Frame, lanes: Lanes, index: int, statement: Statement, need: Need) -> None:
        super().__init__(frame, lanes, index, need)
        self.statement = statement

    def compute(self, operands: Sequence[Reg]) -> Reg:
        return getattr(self, f"_{self.statement.op.name.lower()}")(*operands)

    def part(self, operand: Reg, position: int) -> Reg:
        """An operand of a CONCAT, a PUT or a CARRY, as that statement holds it."""
        if self.need.width == DOUBLE:
            return self._double(operand, position)
        return self.lanes.resize(self.aligned(operand, position), self.need.width)

    def first_choice(self, a: Reg) -> Reg:
        """The value of a SELECT whose condition holds."""
        return self._double(a, 1) if self.need.width == DOUBLE else self.part(a, 0)

    def whole_number(self, count: Reg, lo: int, hi: int) -> Reg:
        """A scalar shift count or index, within limits."""
        f, count = self.f, Rounder(self.frame, Lanes(self.f), self.index, self.need).aligned(count, 1)
        is_outside = f.compare("ugt", f.op("sub", count, lo), hi - lo)
        return f.resize(f.rarely_instead(is_outside, count, lambda: f.clamp(count, lo, hi)), 64)

    def _double(self, operand: Reg, position: int) -> Reg:
        if operand.bits != DOUBLE:
            is_next = position and self.statement.op is Prim.CARRY
            lsb = self.frame.setting(
                self.statement.data if is_next else self.statement.args[position], "lsb", DOUBLE
            )
            lsb = lsb if operand.type.lanes == 1 else self.lanes.spread(lsb)
            operand = self.f.op("fmul", wide.to_double(self.f, operand), lsb)
        return self.lanes.spread(operand)

    def _pair(self, a: Reg, b: Reg) -> tuple[Reg, Reg]:
        """The last two operands at one binary point; as doubles, if either is one."""
        if DOUBLE in (a.bits, b.bits):
            last = len(self.statement.args) - 1
            return self._double(a, last - 1), self._double(b, last)
        return self.aligned(a, 0), self.aligned(b, 1)

    def _add(self, a: Reg, b: Reg) -> Reg:
        name = self.statement.op.name.lower()
        a, b = self._pair(a, b)
        return self.lanes.resize(self.f.op(name if a.bits else f"f{name}", a, b), self.need.width)

    _sub = _and = _or = _xor = _add

    def _mul(self, a: Reg, b: Reg) -> Reg:
        if self.need.width == DOUBLE:
            return self.f.op("fmul", *self._pair(a, b))
        f, (scalar, other) = self.f, sorted((a, b), key=lambda factor: factor.type.lanes)
        if self.need.steps & SHORT and self.lanes.count == 8:
            # It adds the products of the low and of the high halves of each lane, so one high half must be 0.
            factors = (f.op("and", f.resize(scalar, 32), 0xFFFF), other)
            halves = (f.cast("bitcast", self.lanes.resize(factor, 32), 16, 16) for factor in factors)
            return f.call("llvm.x86.avx2.pmadd.wd", self.lanes.type(32), *halves)
        return f.op("mul", self.lanes.resize(a, self.need.width), self.lanes.resize(b, self.need.width))

    def _lt(self, a: Reg, b: Reg) -> Reg:
        a, b = self._pair(a, b)
        less = self.f.compare("slt" if a.bits else "olt", a, b)
        flag = self.lanes.resize(self.f.cast("zext", less, a.bits or 64), self.need.width)
        return flag._replace(test=("slt", a, b)) if self.lanes.count == 1 and a.bits else flag

    def _select(self, condition: Reg, a: Reg, b: Reg) -> Reg:
        is_negation = (a.text, b.text, self.lanes.count) == ("0", "1", 1)
        f, (a, b) = self.f, self._pair(a, b)
        chosen = is_true(f, condition)
        if condition.type.lanes > 1 and self.lanes.split and condition.bits != a.bits:
            chosen = f.compare("ne", self.lanes.resize(f.cast("zext", chosen, condition.bits), a.bits), 0)
        result = self.lanes.resize(f.select(chosen, a, b), self.need.width)
        if is_negation and (test := condition.test):
            return result._replace(test=({"slt": "sge", "sge": "slt"}[test[0]], *test[1:]))
        return result

    def _scale(self, value: Reg, count: Reg) -> Reg:
        f, count = self.f, self.whole_number(count, -4096, 4096)
        if self.need.width == DOUBLE:
            return f.call("ldexp", value.type, value, f.resize(count, 32))
        left = f.op("sub", count, self.frame.setting(self.index, "least", 64))
        return f.op(
            "shl", self.lanes.resize(value, self.need.width), self.lanes.resize(left, self.need.width)
        )

    def _msb(self, value: Reg) -> Reg:
        f, value = self.f, self.lanes.spread(value)

        def leading_bit(integer: Reg) -> Reg:
            return f.op("sub", constant(integer.bits - 1, integer.type), f.intrinsic("ctlz", integer))

        if value.bits != DOUBLE:
            place = f.op("sub", leading_bit(f.intrinsic("smax", value, 1)), self.setting("frac", value.bits))
        else:
            pattern, least = f.cast("bitcast", value, 64), DOUBLE_EXPONENTS[0]
            biased = f.op("lshr", pattern, 52)
            subnormal = f.op("add", leading_bit(pattern), least)
            place = f.select(f.compare("eq", biased, 0), subnormal, f.op("sub", biased, 1023))
            place = f.select(f.compare("ogt", value, 0), place, least)
        return self.lanes.resize(place, self.need.width)

    def _round(self, value: Reg) -> Reg:
        if value.bits == DOUBLE:
            return self._of_double(self.lanes.spread(value))
        if self.need.steps & SMALL_FLOAT:
            return small_floats.from_integer(self, value)
        return self._double(value, 0) if self.need.width == DOUBLE else self.finish(self.aligned(value))

    def _of_double(self, value: Reg) -> Reg:
        if self.need.steps & SMALL_FLOAT:
            return small_floats.from_double(self, value)
        return value if self.need.width == DOUBLE else self.from_double(value)

    def _root(self, value: Reg) -> Reg:
        f, lanes, is_negative = self.f, self.lanes, None
        is_float = DOUBLE in (value.bits, self.need.width)
        square = self._double(value, 0) if is_float else self.aligned(value)
        if self.need.steps & NEGATIVE:
            is_negative = f.compare("olt" if is_float else "slt", square, 0)
            with f.rarely(lanes.any(counted := lanes.live_only(is_negative, 64))):
                self.count_overflows(counted)
            square = f.select(is_negative, constant(0, square.type), square)
        if is_float:
            return self._of_double(f.intrinsic("sqrt", lanes.live_only(square)))
        return self.finish(wide.root(lanes, lanes.live_only(square)), is_negative)

    def _divide(self, numerator: Reg, divisor: Reg) -> Reg:
        f, lanes = self.f, self.lanes
        numerator, divisor = self._pair(numerator, divisor)
        is_float = numerator.bits == DOUBLE
        is_zero = f.compare("oeq" if is_float else "eq", divisor, 0)
        by_zero = lanes.live_only(is_zero, 64)
        if is_float:
            result = f.op("fdiv", numerator, divisor)
            if self.need.width != DOUBLE:
                result = f.select(by_zero, constant(0, result.type), result)
            result = self._of_double(result)
        else:
            # A division by zero is made 0 / 1 here, so that it neither traps nor overflows.
            zero, one = constant(0, divisor.type), constant(1, divisor.type)
            top = f.rarely_instead(lanes.any(is_zero), numerator, lambda: f.select(is_zero, zero, numerator))
            top, divisor = lanes.live_only(top), f.select(is_zero, one, divisor)
            is_small = lanes.count > 1 and not self.need.steps & LARGE
            guarded = wide.divide_small(f, top, divisor) if is_small else wide.divide(lanes, top, divisor)
            if self.need.steps & SMALL_FLOAT:
                result = small_floats.from_integer(self, guarded)
            elif self.need.width == DOUBLE:
                result = f.op("fmul", wide.to_double(f, guarded), self.setting("scale", DOUBLE))
            else:
                result = self.finish(guarded, is_zero)
        return f.rarely_instead(lanes.any(by_zero), result, lambda: self._by_zero(by_zero, numerator, result))

    def _by_zero(self, by_zero: Reg, numerator: Reg, result: Reg) -> Reg:
        f, is_float = self.f, numerator.bits == DOUBLE
        self.frame.count(self.index, self.lanes.how_many(by_zero), zero_divisions=True)
        if result.bits == DOUBLE and is_float:
            return result
        if result.bits == DOUBLE:
            infinite = f.select(by_zero, f.op("fdiv", wide.to_double(f, numerator), 0), 0)
            return f.select(by_zero, self._of_double(infinite), result)
        above = f.op("and", by_zero, f.compare("ogt" if is_float else "sgt", numerator, 0))
        below = f.op("and", by_zero, f.compare("olt" if is_float else "slt", numerator, 0))
        result = f.select(above, self.setting("most", result.bits), result)
        return f.select(below, self.setting("least", result.bits), result)
