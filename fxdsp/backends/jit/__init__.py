"""The just-in-time back end: explicit vector code through llvmlite, with the reference's bits and counts."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

from fxdsp.backends.jit.compiled import Kernel
from fxdsp.backends.jit.estimates import most_abreast
from fxdsp.backends.jit.kernel import Blueprint
from fxdsp.backends.jit.machine import Jit
from fxdsp.backends.jit.sharing import KernelChooser
from fxdsp.backends.jit.sizing import Needs, Sizing
from fxdsp.backends.jit.target import Target, compiling, host
from fxdsp.forking import global_lock
from fxdsp.graph.design import Design
from fxdsp.numeric.exact import Array

_choosing = global_lock()
_choosers: dict[Hashable, KernelChooser] = {}
_kernels: dict[Hashable, Kernel] = {}


@dataclass(frozen=True)
class Backend:
    """Makes a design's machines: on the kernel for ``shared`` needs, which cover its own, or on its own."""

    sizing: Sizing
    shared: Needs | None
    target: Target

    def __call__(
        self, design: Design, watched: Sequence[int], memory: Mapping[int, Array], stop_at: int | None
    ) -> Jit:
        sizing, shared, target = self.sizing, self.shared, self.target
        key = (design.graph.structure, shared or sizing.identity, tuple(watched), stop_at, target)
        if key not in _kernels:
            with compiling:
                if key not in _kernels:
                    needs, fixed = (shared, None) if shared else (sizing.needs, sizing)
                    _kernels[key] = Kernel(Blueprint(design.graph, needs, watched, stop_at, target, fixed))
        return Jit(sizing, _kernels[key], watched, memory, stop_at)

    @property
    def most_abreast(self) -> int:
        sizing = self.sizing
        return most_abreast(sizing.design.graph, self.shared or sizing.needs, self.target.vector_bits)


def plan(designs: Sequence[Design], samples: int, target: Target | None = None) -> list[Backend]:
    """A ``backend`` for the simulators of each design, which is to run this many samples in all.

    Designs share kernels where that saves time. A kernel is compiled when it is first used.
    """
    sizings, target = [Sizing(design) for design in designs], target or host()
    families: defaultdict[Hashable, list[Sizing]] = defaultdict(list)
    for design, sizing in zip(designs, sizings, strict=True):
        families[design.graph.structure, tuple([span is None for span in design.spans])].append(sizing)
    chosen: dict[Sizing, Needs | None] = {}
    with _choosing:
        for family, members in families.items():
            if family not in _choosers:
                _choosers[family] = KernelChooser(members[0].design.graph)
            chosen |= _choosers[family].choose(members, samples)
    return [Backend(sizing, chosen[sizing], target) for sizing in sizings]


def compiles() -> int:
    """How many kernels this process has compiled."""
    return sum(kernel.compiles for kernel in _kernels.values())
