"""Blocks of doubles into an input's format, and records back into doubles, in vector lanes."""

import ctypes
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from fxdsp.backends.jit.casts import from_double
from fxdsp.backends.jit.frame import ALIGNMENT, NOT_FINITE, Frame
from fxdsp.backends.jit.gathers import picked
from fxdsp.backends.jit.ir import I64, PTR, Function, Module, Reg, Type, constant
from fxdsp.backends.jit.lanes import Lanes
from fxdsp.backends.jit.needs import ANY_DOUBLE, DOUBLE, KernelSettings, Need, machine_width
from fxdsp.backends.jit.rounding import Rounder
from fxdsp.backends.jit.target import Target, address_of, host, load
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import Format, Span
from fxdsp.numeric.quantizer import Quantizer

_LANES = 16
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
        lanes = Lanes(f) if need.steps & ANY_DOUBLE else Lanes(f, _LANES, _LANES)
        rounder = Rounder(frame, lanes, 0, need)
        # In lanes, what is not finite is clamped far outside the format, so it counts with no test.
        rounded = rounder.from_double if lanes.count == 1 else rounder.from_finite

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
            f.store(rounded(value), f.address(raws, index, need.width // 8))

        f.repeat(samples, turn, lanes.count)
        f.finish(f.op("add", f.load(I64, frame.at(Frame.COUNTS)), f.op("and", frame.status(), NOT_FINITE)))
        self.run, self.pack, self.size = load([f], target), frame.packer(), frame.size


_converter = cache(_Converter)


@cache
def converter(
    quantizer: Quantizer, target: Target, is_half: bool
) -> Callable[[Array], tuple[Array, int]] | None:
    """A function from doubles to their integers and count of overflows, which is over 0 for a NaN too.

    One that ``is_half`` takes every other double in memory.
    None for a format that is a float, or wider than 64 bits.
    """
    width = machine_width(Span.of(quantizer.format).bits) if isinstance(quantizer.format, Format) else DOUBLE
    if width not in (32, 64):
        return None
    settings: KernelSettings = {}
    step = 1 + is_half
    kernel = _converter(from_double(quantizer, settings)._replace(width=width), target, step)
    table, memory_type = kernel.pack(lambda _, name: settings.get(name, 0)), ctypes.c_char * kernel.size
    raw_type = np.dtype(f"int{width}")

    def convert(doubles: Array) -> tuple[Array, int]:
        doubles, rest = doubles if is_half else np.ascontiguousarray(doubles), len(doubles) % _LANES
        raw, whole, overflows = np.empty(len(doubles) + _LANES, raw_type), len(doubles) - rest, 0
        if whole:
            overflows = kernel.run(whole, memory_type(), table, address_of(doubles), address_of(raw))
        if rest:
            padded = np.zeros(step * _LANES)
            padded[: step * rest : step] = doubles[whole:]
            overflows += kernel.run(_LANES, memory_type(), table, address_of(padded), address_of(raw[whole:]))
        return raw[: len(doubles)], overflows

    return convert


def scale(halves: Sequence[Array], lsbs: Sequence[float], out: Array) -> int:
    """Fill the start of ``out`` with the words of one record times their LSB, or of two in turns.

    All are flat and contiguous. Gives how many of each were done: all but the last few.
    """
    whole = len(halves[0]) // _LANES * _LANES
    if whole:
        lsb_pair = (ctypes.c_double * 2)(lsbs[0], lsbs[-1])
        _scaler(*(8 * half.itemsize for half in halves))(whole, lsb_pair, *map(address_of, (out, *halves)))
    return whole


@cache
def _scaler(*widths: int) -> Callable[..., int]:
    f = Function(Module(), "run", I64, [I64, PTR, PTR, *[PTR] * len(widths)])
    count, lsb_pair, out, *sources = f.arguments
    lsbs = f.shuffle(f.load(Type(DOUBLE, 2), lsb_pair), [0, 1] * (len(widths) * _LANES // 2))
    in_turns = [lane // 2 + lane % 2 * _LANES for lane in range(2 * _LANES)]

    def turn(index: Reg) -> None:
        first, *second = (
            f.resize(f.load(Type(bits, _LANES), f.address(source, index, bits // 8)), max(widths))
            for source, bits in zip(sources, widths, strict=True)
        )
        words = f.shuffle(first, in_turns, *second) if second else first
        f.store(f.op("fmul", f.cast("sitofp", words, DOUBLE), lsbs), f.address(out, index, 8 * len(widths)))

    f.repeat(count, turn, _LANES)
    f.finish(count)
    return load([f], host())
