"""What a simulation needs of a back end."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from fxdsp.numeric.exact import Array
from fxdsp.numeric.quantizer import Quantizer


class Call(NamedTuple):
    """A machine with the arguments of its `Machine.run`."""

    machine: "Machine"
    inputs: Sequence[Array]
    records: Sequence[Array]
    samples: int


class Machine(ABC):
    """A design with its state, run block by block. All arrays are raw, or doubles for float64 values.

    A machine completes the sample in which a float64 point or output is not finite (a fixed-point
    point takes such a value as 0), a point with the mode ``error`` overflows, or, if it ``stops``, the
    output ``diverged`` is not 0. Then it is `halted`.

    A back end makes one from the names of the points and outputs to record, the start of each register
    and delay line by name, and ``stops``.
    """

    samples_at_once = 64  # the most to give `run`, which nothing can stop

    def __init__(self, watched: Sequence[str]) -> None:
        self.watched = tuple(watched)
        self.halted = self.non_finite = False

    def convert(self, exact: Array, quantizer: Quantizer) -> tuple[Array, int] | None:
        """A block of an input as `run` takes it, and its overflows; None, to leave that to the quantizer.

        The block may have values that are not finite. Then the count must be over 0.
        """
        return None

    @abstractmethod
    def record_type(self, name: str) -> type:
        """The type of array in which `run` records a value; it may be narrower than a raw array's."""

    @abstractmethod
    def run(self, inputs: Sequence[Array], records: Sequence[Array], samples: int) -> int:
        """Fill ``records`` in the order of ``watched``, and return the number of samples done.

        ``inputs`` are in the order of the design's.
        """

    @staticmethod
    def run_interleaved(calls: Sequence[Call]) -> int:
        """Do the first samples of all these calls in one go, if that saves time, and return how many."""
        return 0

    @abstractmethod
    def overflows(self) -> dict[str, int]:
        """So far, by point."""

    @abstractmethod
    def zero_divisions(self) -> dict[str, int]:
        """So far, by point."""

    @abstractmethod
    def memory(self) -> dict[str, Array]:
        """The present state, in the form that a back end takes."""
