"""Round a block of doubles into an input's format, in vector lanes."""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np

from fxdsp.backends.jit.frame import Frame
from fxdsp.backends.jit.ir import I64, PTR, Function, Module, Reg
from fxdsp.backends.jit.lanes import Lanes
from fxdsp.backends.jit.rounding import Rounder
from fxdsp.backends.jit.target import Target, address_of, load
from fxdsp.lowering.sizing import BIAS, BY_PARITY, BY_SIGN, CHECK, DOUBLE, DROP, Need, Settings, from_double
from fxdsp.numeric.exact import Array
from fxdsp.numeric.quantizer import Quantizer

LANES = 8
_Streams = ctypes.c_void_p * 2


class _Converter:
    """One kernel serves every format of a machine width, in every mode but ``wrap``."""

    def __init__(self, width: int, target: Target) -> None:
        f = Function(Module(), "run", I64, [PTR, PTR, PTR, I64])
        memory, settings, streams, samples = f.arguments
        frame, lanes = Frame(f, memory, settings, 1), Lanes(f, LANES, LANES)
        rounder = Rounder(frame, lanes, 0, Need(64, width, width, DROP | BIAS | BY_SIGN | BY_PARITY | CHECK))
        doubles, raws = f.load(PTR, streams), f.load(PTR, f.address(streams, 8))

        def turn(index: Reg) -> None:
            value = f.load(lanes.type(DOUBLE), f.address(doubles, index, 8))
            f.store(rounder.finish(rounder.scaled(value)), f.address(raws, index, 8))

        f.repeat(samples, turn, LANES)
        f.finish(f.load(I64, frame.at(Frame.COUNTS)))
        self.run, self.pack, self.size = load(str(f.module), target), frame.packer(), frame.size


_converter = cache(_Converter)


@cache
def converter(quantizer: Quantizer, target: Target) -> Callable[[Array], tuple[Array, int]]:
    """A function from finite doubles, at least `LANES` of them, to their raw array and count of overflows."""
    settings: Settings = {}
    kernel = _converter(from_double(quantizer, settings).work, target)
    table = kernel.pack(lambda _, name: settings.get(name, 0))

    def convert(doubles: Array) -> tuple[Array, int]:
        doubles, raw = np.ascontiguousarray(doubles), np.empty(len(doubles), np.int64)
        whole = len(doubles) // LANES * LANES
        memory, streams = (
            ctypes.create_string_buffer(kernel.size),
            _Streams(address_of(doubles), address_of(raw)),
        )
        overflows = kernel.run(memory, table, streams, whole)
        if whole < len(doubles):
            raw[whole:], overflowed = quantizer(doubles[whole:])
            overflows += int(np.count_nonzero(overflowed))
        return raw, overflows

    return convert
