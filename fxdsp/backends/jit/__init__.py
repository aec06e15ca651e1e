"""The just-in-time back end: explicit vector code through llvmlite, with the reference's bits and counts."""

import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial

from fxdsp.backends.jit.kernel import KernelWriter
from fxdsp.backends.jit.machine import Jit, Kernel
from fxdsp.backends.jit.target import Target, host
from fxdsp.graph.design import Design
from fxdsp.lowering.sharing import KernelChooser
from fxdsp.lowering.sizing import Needs, Sizing
from fxdsp.numeric.exact import Array

_choosing, _compiling = threading.Lock(), threading.Lock()
_choosers: dict[Hashable, KernelChooser] = {}
_kernels: dict[Hashable, Kernel] = {}


def plan(designs: Sequence[Design], samples: int, target: Target | None = None) -> list[Callable[..., Jit]]:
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
    return [partial(machine, sizing, chosen[sizing], target) for sizing in sizings]


def machine(
    sizing: Sizing,
    shared: Needs | None,
    target: Target,
    design: Design,
    watched: Sequence[int],
    memory: Mapping[int, Array],
    stop_at: int | None,
) -> Jit:
    """A machine on the kernel for the ``shared`` needs, which cover the design's; or on one of its own."""
    key = (design.graph.structure, shared or sizing.identity, tuple(watched), stop_at, target)
    if (kernel := _kernels.get(key)) is None:
        with _compiling:
            if key not in _kernels:
                needs, fixed = (shared, None) if shared else (sizing.needs, sizing)
                _kernels[key] = Kernel(KernelWriter(design.graph, needs, watched, stop_at, target, fixed))
            kernel = _kernels[key]
    return Jit(sizing, kernel, watched, memory, stop_at)


def compiles() -> int:
    """How many kernels this process has compiled."""
    return len(_kernels)
