"""Round a block of doubles into an input's format, in vector lanes."""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np

from fxdsp.backends.jit.casts import from_double
from fxdsp.backends.jit.frame import ALIGNMENT, Frame
from fxdsp.backends.jit.gathers import picked
from fxdsp.backends.jit.ir import I64, PTR, Function, Module, Reg, Type, constant
from fxdsp.backends.jit.lanes import Lanes
from fxdsp.backends.jit.needs import ANY_DOUBLE, DOUBLE, KernelSettings, Need, machine_width
from fxdsp.backends.jit.rounding import Rounder
from fxdsp.backends.jit.target import Target, address_of, load
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import Format, Span
from fxdsp.numeric.quantizer import Quantizer

LANES = 16
_PREFETCH_BYTES = 2048


class _Converter:
    """One kernel serves every format with this need. Doubles that must be taken apart go singly.

    They lie ``step`` apart: 1, or 2 for a half of a complex array.
    """

    def __init__(self, need: Need, target: Target, step: int) -> None:
        f = Function(Module(), "run", I64, [I64, PTR, PTR, PTR, PTR])
        samples, memory, settings, doubles, raws = f.arguments
        frame = Frame(1)
        frame.enter(f, memory, settings)
        lanes = Lanes(f) if need.steps & ANY_DOUBLE else Lanes(f, LANES, LANES)
        rounder = Rounder(frame, lanes, 0, need)

        def turn(index: Reg) -> None:
            # The input streams from main memory, and a block is too short for the CPU to notice in time.
            first, count = f.address(doubles, index, 8 * step), lanes.count
            for offset in range(_PREFETCH_BYTES, _PREFETCH_BYTES + 8 * step * count, ALIGNMENT):
                ahead = f.address(first, offset)
                f.call("llvm.prefetch.p0", None, ahead, *(constant(n, Type(32)) for n in (0, 3, 1)))
            value = f.load(lanes.type(DOUBLE), first)
            if step == 2 and count > 1:  # the second load ends with the last element, and the array may too
                last = f.load(value.type, f.address(first, count - 1, 8))
                value = picked(f, {0: value, count - 1: last}, range(0, 2 * count, 2), count)
            f.store(rounder.from_finite(value), f.address(raws, index, need.width // 8))

        f.repeat(samples, turn, lanes.count)
        f.finish(f.load(I64, frame.at(Frame.COUNTS)))
        self.run, self.pack, self.size = load([f], target), frame.packer(), frame.size


_converter = cache(_Converter)


@cache
def converter(
    quantizer: Quantizer, target: Target, is_half: bool
) -> Callable[[Array], tuple[Array, int]] | None:
    """A function from finite doubles, at least `LANES` of them, to their integers and count of overflows.

    One that ``is_half`` takes every other double in memory.
    None for a format that is a float, or wider than 64 bits.
    """
    width = machine_width(Span.of(quantizer.format).bits) if isinstance(quantizer.format, Format) else DOUBLE
    if width not in (32, 64):
        return None
    settings: KernelSettings = {}
    kernel = _converter(from_double(quantizer, settings)._replace(width=width), target, 1 + is_half)
    table, memory_type = kernel.pack(lambda _, name: settings.get(name, 0)), ctypes.c_char * kernel.size
    raw_type = np.dtype(f"int{width}")

    def convert(doubles: Array) -> tuple[Array, int]:
        doubles, raw = doubles if is_half else np.ascontiguousarray(doubles), np.empty(len(doubles), raw_type)
        whole = len(doubles) // LANES * LANES
        overflows = kernel.run(whole, memory_type(), table, address_of(doubles), address_of(raw))
        if whole < len(doubles):
            raw[whole:], overflowed = quantizer(doubles[whole:])
            overflows += int(np.count_nonzero(overflowed))
        return raw, overflows

    return convert
