"""A kernel as machine code, with what Python must know to call it."""

import ctypes
from collections import Counter
from collections.abc import Callable

from fxdsp.backends.jit.estimates import most_abreast, samples_between_stops, samples_to_repay_abreast
from fxdsp.backends.jit.kernel import Blueprint, KernelWriter
from fxdsp.backends.jit.target import compiling, load


class Kernel:
    def __init__(self, blueprint: Blueprint) -> None:
        writer = KernelWriter(blueprint)
        frame, storage = writer.runs[0].frame, writer.runs[0].storage
        self.run, self.target = load(writer.f, blueprint.target), blueprint.target
        self.pack_settings, self.size, self.offsets = frame.packer(), frame.size, storage.offsets
        self.widths = [need.width for need in blueprint.needs]
        self.input_widths = [blueprint.needs[index].work for index in blueprint.code.inputs.values()]
        self.record_widths = list(map(blueprint.record_width, blueprint.watched))
        self.streams = ctypes.c_void_p * (len(self.input_widths) + len(self.record_widths))
        self.samples_at_once = samples_between_stops(blueprint.code, blueprint.needs)
        self._blueprint = blueprint
        self._most_abreast = most_abreast(blueprint.code, blueprint.needs, blueprint.target.vector_bits)
        self._abreast: dict[int, Callable[..., int]] = {}  # by the number of runs
        self._offered: Counter[int] = Counter()  # samples that so many runs could have done abreast

    @property
    def compiles(self) -> int:
        return 1 + len(self._abreast)

    def abreast(self, runs: int, samples: int) -> Callable[..., int] | None:
        """The code for so many runs at once, from when the time lost without it would pay for its compile."""
        if runs not in self._abreast and runs <= self._most_abreast:
            self._offered[runs] += samples
            if self._offered[runs] >= samples_to_repay_abreast(self._blueprint.code, runs):
                with compiling:
                    if runs not in self._abreast:
                        self._abreast[runs] = load(KernelWriter(self._blueprint, runs).f, self.target)
        return self._abreast.get(runs)
