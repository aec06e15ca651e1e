"""The just-in-time back end: explicit vector code through llvmlite, with the reference's bits and counts."""

import threading
from collections import Counter, defaultdict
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
    sizings = [Sizing(design) for design in designs]
    families = [(d.graph.structure, tuple([span is None for span in d.spans])) for d in designs]
    wanted: defaultdict[Hashable, Counter[Needs]] = defaultdict(Counter)
    with _choosing:
        for family, sizing in zip(families, sizings, strict=True):
            wanted[family][sizing.needs] += samples
            if family not in _choosers:
                _choosers[family] = KernelChooser(sizing.design.graph)
        chosen = {family: _choosers[family].choose(kinds) for family, kinds in wanted.items()}
    return [
        partial(machine, sizing, chosen[family][sizing.needs], target or host())
        for family, sizing in zip(families, sizings, strict=True)
    ]


def machine(
    sizing: Sizing,
    needs: Needs,
    target: Target,
    design: Design,
    watched: Sequence[int],
    memory: Mapping[int, Array],
    stop_at: int | None,
) -> Jit:
    """A machine for a design on the kernel for ``needs``, which must cover the design's own."""
    key = (design.graph.structure, needs, tuple(watched), stop_at, target)
    if (kernel := _kernels.get(key)) is None:
        with _compiling:
            if key not in _kernels:
                _kernels[key] = Kernel(KernelWriter(design.graph, needs, watched, stop_at, target))
            kernel = _kernels[key]
    return Jit(sizing, kernel, watched, memory, stop_at)


def compiles() -> int:
    """How many kernels this process has compiled."""
    return len(_kernels)
