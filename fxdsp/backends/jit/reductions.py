"""Sums, maxima and minima, in lanes."""

from typing import Final

from fxdsp.backends.jit.ir import Function, Reg, constant
from fxdsp.backends.jit.lanes import Lanes
from fxdsp.backends.jit.needs import DOUBLE
from fxdsp.program.code import Prim

# For doubles, and for integers. No order of doubles changes IEEE's maximum or minimum.
_EXTREMES: Final = {Prim.MAX: ("maximum", "smax"), Prim.MIN: ("minimum", "smin")}


def combined(f: Function, op: Prim, a: Reg, b: Reg) -> Reg:
    if op is Prim.SUM:
        return f.op("add" if a.bits else "fadd", a, b)
    return f.intrinsic(_EXTREMES[op][a.bits != DOUBLE], a, b)


def across_lanes(f: Function, op: Prim, partial: Reg) -> Reg:
    """The upper half onto the lower, which is the documented order for a sum of doubles."""
    while (half := partial.type.lanes // 2) > 1:
        partial = combined(f, op, f.shuffle(partial, range(half)), f.shuffle(partial, range(half, 2 * half)))
    return combined(f, op, f.extract(partial, 0), f.extract(partial, 1)) if half else partial


class Reduction:
    """A result in each lane so far. Lanes have at most 64 bits, so a wider sum keeps halves apart."""

    def __init__(self, lanes: Lanes, op: Prim, operand_width: int, width: int) -> None:
        self.f, self._lanes, self._op, self._width = lanes.function, lanes, op, width
        width = width if op is Prim.SUM else operand_width
        most = float("inf") if width == DOUBLE else (1 << width - 1) - 1
        self._neutral = {Prim.SUM: 0, Prim.MIN: most, Prim.MAX: -most - 1}[op]
        kinds = [lanes.type(64)] * 2 if lanes.count > 1 and width > 64 else [lanes.type(width)]
        self.parts = [self.f.variable(constant(self._neutral, kind)) for kind in kinds]

    def take(self, lanes: Lanes, operand: Reg) -> None:
        f, kind = self.f, self.parts[0].type
        term = lanes.live_only(lanes.resize(operand, kind.bits), idle=self._neutral)
        if lanes.count < kind.lanes:
            term = f.insert(constant(self._neutral, kind), term, 0)
        terms = [term] if len(self.parts) == 1 else [f.op("and", term, (1 << 32) - 1), f.op("ashr", term, 32)]
        for so_far, each in zip(self.parts, terms, strict=True):
            so_far.set(combined(f, self._op, so_far.get(), each))

    def total(self) -> Reg:
        f = self.f
        low, *high = (f.resize(across_lanes(f, self._op, part.get()), self._width) for part in self.parts)
        return f.op("add", low, f.op("shl", high[0], 32)) if high else low
