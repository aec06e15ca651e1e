"""What a simulation needs of a back end."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fxdsp.graph.design import Design
from fxdsp.numeric.exact import Array, raw_dtype
from fxdsp.numeric.formats import Format
from fxdsp.numeric.quantizer import Quantizer


class Call(NamedTuple):
    """A machine with the arguments of its `Machine.run`."""

    machine: "Machine"
    inputs: Sequence[Array]
    records: Sequence[Array]
    samples: int


class Machine(ABC):
    """A design with its state, run block by block. All arrays are raw, or doubles for float64 nodes.

    A machine completes the sample in which a float64 point or output is not finite (a fixed-point
    point takes such a value as 0), a point with the mode ``error`` overflows, or the node ``stop_at``
    is not 0. Then it is `halted`.

    Parameters
    ----------
    watched
        The nodes to record.
    memory
        The start of each STATE node, and the ``size - 1`` earlier values of each WINDOW.
    """

    samples_at_once = 64  # the most to give `run`, which nothing can stop

    def __init__(
        self, design: Design, watched: Sequence[int], memory: Mapping[int, Array], stop_at: int | None
    ) -> None:
        self.design, self.watched, self.stop_at = design, tuple(watched), stop_at
        self.overflows = np.zeros(len(design.graph.nodes), np.int64)  # by node
        self.zero_divisions = np.zeros_like(self.overflows)
        self.halted = False
        self.non_finite = False

    def quantize(self, exact: Array, quantizer: Quantizer) -> tuple[Array, int]:
        """A block of an input as `run` takes it, and its number of overflows."""
        raw, overflowed = quantizer(exact)
        return raw, int(np.count_nonzero(overflowed))

    def record_type(self, index: int) -> type:
        """The type of array in which `run` records a node; it may be narrower than a raw array's."""
        number_format = self.design.format(index)
        return raw_dtype(number_format) if isinstance(number_format, Format) else np.float64

    @abstractmethod
    def run(self, inputs: Sequence[Array], records: Sequence[Array], samples: int) -> int:
        """Fill ``records`` in the order of ``watched``, and return the number of samples done.

        ``inputs`` are in the order of the graph's.
        """

    @staticmethod
    def run_abreast(calls: Sequence[Call]) -> int:
        """Do the first samples of all these calls in one go, if that saves time, and return how many."""
        return 0

    @abstractmethod
    def memory(self) -> dict[int, Array]:
        """The present state, in the form that the constructor takes."""
