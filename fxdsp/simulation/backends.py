"""The back ends that can run a design. Each is called with it, and with what a `Machine` is made from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fxdsp.backends.machine import Machine
from fxdsp.backends.reference import Reference
from fxdsp.errors import InputError, unknown
from fxdsp.graph.design import Design
from fxdsp.program.lowering import lower

if TYPE_CHECKING:
    from fxdsp.backends import jit


@dataclass(frozen=True)
class Planned:
    """The JIT, for the one design that it was planned for."""

    backend: "jit.Backend"

    def __call__(self, design: Design, *arguments: Any) -> Machine:
        return self.backend(*arguments)

    @property
    def sample_ns(self) -> float:
        """Roughly what its kernel takes for an input sample."""
        return self.backend.sample_ns / self.backend.sizing.program.code.frame

    @property
    def most_interleaved(self) -> int:
        return self.backend.most_interleaved


def plan(designs: Sequence[Design], samples: int) -> list[Planned]:
    """For the simulators of each design, which is to run this many samples in all. They share kernels."""
    from fxdsp.backends import jit

    steps = samples // min((design.graph.frame for design in designs), default=1)
    return [Planned(backend) for backend in jit.plan([lower(design) for design in designs], steps)]


def backend_called(name: str, design: Design, samples: int) -> Callable[..., Machine]:
    if name == "jit":
        return plan([design], samples)[0]
    if name == "fxpmath":
        from fxdsp.backends.fxpmath import Fxpmath

        return Fxpmath
    if name != "reference":
        raise InputError(unknown("There is no back end", name, ("jit", "reference", "fxpmath")))
    return Reference
