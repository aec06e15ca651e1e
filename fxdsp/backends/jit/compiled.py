"""A kernel as machine code, with what Python must know to call it."""

import ctypes
from collections import Counter
from collections.abc import Callable

from fxdsp.backends.jit.estimates import (
    most_interleaved,
    samples_between_stops,
    samples_to_repay_interleaving,
)
from fxdsp.backends.jit.kernel import Blueprint, KernelWriter
from fxdsp.backends.jit.target import compiling, load


class Kernel:
    def __init__(self, blueprint: Blueprint) -> None:
        writer = KernelWriter(blueprint)
        frame, storage = writer.runs[0].frame, writer.runs[0].storage
        self.run, self.target = load(writer.functions, blueprint.target), blueprint.target
        self.pack_settings, self.size, self.offsets = frame.packer(), frame.size, storage.offsets
        self.widths = storage.widths
        self.fixed_views = storage.work.fixed_views
        self.input_widths = [blueprint.needs[index].work for index in blueprint.code.inputs.values()]
        self.record_widths = list(map(blueprint.record_width, blueprint.watched))
        self.streams = ctypes.c_void_p * (len(self.input_widths) + len(self.record_widths))
        self.samples_at_once = samples_between_stops(blueprint.code, blueprint.needs)
        self._blueprint = blueprint
        self._most_interleaved = most_interleaved(
            blueprint.code, blueprint.needs, blueprint.target.vector_bits
        )
        self._interleaved: dict[int, Callable[..., int]] = {}  # by the number of runs
        self._offered: Counter[int] = Counter()  # samples that so many runs could have done interleaved

    @property
    def compiles(self) -> int:
        return 1 + len(self._interleaved)

    def interleaved(self, runs: int, samples: int) -> Callable[..., int] | None:
        """The code for so many runs at once, from when the time lost without it would pay for its compile."""
        if runs not in self._interleaved and runs <= self._most_interleaved:
            self._offered[runs] += samples
            if self._offered[runs] >= samples_to_repay_interleaving(self._blueprint.code, runs):
                with compiling:
                    if runs not in self._interleaved:
                        self._interleaved[runs] = load(
                            KernelWriter(self._blueprint, runs).functions, self.target
                        )
        return self._interleaved.get(runs)
