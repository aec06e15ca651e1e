"""Inputs that load a parameter's array at run time, and words that put such a port to the test."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fxdsp.export import patterns
from fxdsp.export.patterns import Dice
from fxdsp.export.spec import format_of
from fxdsp.graph.design import Design
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import Format
from fxdsp.simulation.inputs import initial_memory


class WritePort(NamedTuple):
    index_name: str
    index_format: Format
    words: dict[str, tuple[Format, Array]]  # by the input of each half: its format, and the array after reset

    @property
    def size(self) -> int:
        return next(iter(self.words.values()))[1].size

    def places(self, length: int, dice: Dice) -> Array:
        """Every place in turn, from any one."""
        return ((np.arange(length) + dice.below(self.size)) % self.size).astype(object)

    def reload(self, length: int, dice: Dice, is_mild: bool) -> dict[str, Array]:
        """New words, a while in which they work, and the first words again.

        Where all do not fit a quarter of the length, both ends and some between are written. The first place
        is written twice in a row, and each index out of range that a short comparison would let in is tried.
        """
        between = sorted(range(1, self.size - 1), key=lambda _: dice.below(1 << 30))
        places = [0, 0, self.size - 1, *between][: length // 4]
        wrapped = 1 << (self.size - 1).bit_length()
        outside = [self.size, wrapped, self.index_format.max_raw, self.index_format.min_raw, -2]
        indices = np.full(length, -1, object)
        indices[: length // 2] = [*places, *outside, *[-1] * length][: length // 2]
        indices[length - len(places) :] = places
        stretch = {self.index_name: indices}
        for name, (target, start) in self.words.items():
            words = patterns.anything(target, length, dice)
            if is_mild:
                words[: len(places)] = start[places] >> 1
            words[length - len(places) :] = start[places].tolist()
            stretch[name] = words
        return stretch


def write_ports(design: Design, initial: Mapping[str, Any]) -> dict[str, WritePort]:
    """By the name of the input that gives the index."""
    graph, memory, ports = design.graph, initial_memory(design, initial)[0], {}
    for name, port in graph.input_ports.items():
        index = f"{name}_index"
        if index in graph.inputs and all(half in graph.memories for half in port.halves):
            words = {
                half: (format_of(design, graph.inputs[half]), memory[graph.memories[half]].ravel())
                for half in port.halves
            }
            ports[index] = WritePort(index, format_of(design, graph.inputs[index]), words)
    return ports
