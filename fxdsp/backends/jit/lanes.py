"""How the elements of one turn of a loop lie in vector registers."""

from dataclasses import dataclass

from fxdsp.backends.jit.ir import Function, Reg, Type, splat, vector
from fxdsp.backends.jit.needs import DOUBLE


@dataclass(frozen=True)
class Lanes:
    """``count`` lanes, of which the first ``live`` are elements; the rest hold rubbish. Scalars have one.

    32-bit values are in order. If ``split``, 64-bit ones hold the even elements and then the odd ones:
    that is where x86 multiplies 32 bits by 32 into 64, so widening and narrowing cross no lanes.
    """

    function: Function
    count: int = 1
    live: int = 1
    split: bool = False

    def type(self, bits: int) -> Type:
        return Type(bits, self.count)

    def spread(self, value: Reg) -> Reg:
        """A scalar in every lane; a vector as it is."""
        if value.type.lanes == self.count:
            return value
        if not value.text.startswith("%"):
            return splat(value, self.count)
        one = self.function.insert(Reg("poison", self.type(value.bits)), value, 0)
        return self.function.shuffle(one, [0] * self.count)

    def resize(self, value: Reg, bits: int) -> Reg:
        """A scalar or vector integer as a vector of this width."""
        f, half = self.function, self.count // 2
        if self.count == 1 and value.wider and bits > value.bits:
            return f.resize(value.wider, bits)
        if value.bits == bits or value.type.lanes == 1 or not self.split:
            return self.spread(f.resize(value, bits))
        if bits == 64:
            pairs = f.cast("bitcast", value, 64, half)
            odd = f.op("shl", f.cast("bitcast", value.ahead, 64, half), 32) if value.ahead else pairs
            return f.shuffle(
                f.op("ashr", f.op("shl", pairs, 32), 32), range(self.count), f.op("ashr", odd, 32)
            )
        even, odd = f.shuffle(value, range(half)), f.op("shl", f.shuffle(value, range(half, self.count)), 32)
        even, odd = (f.cast("bitcast", part, 32, self.count) for part in (even, odd))
        return f.shuffle(even, [lane + lane % 2 * self.count for lane in range(self.count)], odd)

    def live_only(self, value: Reg, bits: int | None = None, idle: float = 0) -> Reg:
        """``idle`` in the lanes past the end. ``bits`` is the width of what a condition compared."""
        if self.live == self.count:
            return value
        order = list(range(self.count))
        if self.split and (value.bits if bits is None else bits) == 64:
            order = order[::2] + order[1::2]
        return self.function.select(vector([element < self.live for element in order], 1), value, idle)

    def any(self, condition: Reg) -> Reg:
        f = self.function
        return (
            condition if self.count == 1 else f.compare("ne", f.cast("bitcast", condition, self.count, 1), 0)
        )

    def how_many(self, condition: Reg) -> Reg:
        f = self.function
        if self.count == 1:
            return f.cast("zext", condition, 64)
        return f.intrinsic("ctpop", f.cast("zext", f.cast("bitcast", condition, self.count, 1), 64))

    def not_finite(self, value: Reg) -> Reg:
        f = self.function
        return self.live_only(f.compare("ueq", f.intrinsic("fabs", value), float("inf")), DOUBLE)
