"""The just-in-time back end: explicit vector code through llvmlite, with the reference's bits and counts."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

from fxdsp.backends.jit.compiled import Kernel
from fxdsp.backends.jit.estimates import most_interleaved, sample_ns
from fxdsp.backends.jit.kernel import Blueprint
from fxdsp.backends.jit.machine import Jit
from fxdsp.backends.jit.needs import Needs
from fxdsp.backends.jit.sharing import KernelChooser
from fxdsp.backends.jit.sizing import Sizing
from fxdsp.backends.jit.target import Target, compiling, host
from fxdsp.numeric.exact import Array
from fxdsp.program.program import Program
from fxdsp.support.forking import global_lock

_choosing = global_lock()
_choosers: dict[Hashable, KernelChooser] = {}
_kernels: dict[Hashable, Kernel] = {}


@dataclass(frozen=True)
class Backend:
    """Makes a program's machines: on the kernel for ``shared`` needs, which cover its own, or on its own."""

    sizing: Sizing
    shared: Needs | None
    target: Target

    def __call__(self, watched: Sequence[str], memory: Mapping[str, Array], stops: bool) -> Jit:
        sizing, shared, target, code = self.sizing, self.shared, self.target, self.sizing.program.code
        recorded = tuple(map(code.named.__getitem__, watched))
        stop_at = code.outputs.get("diverged") if stops else None
        key = (code.digest, shared or sizing.identity, recorded, stop_at, target)
        if not (kernel := _kernels.get(key)):
            with compiling:
                if key not in _kernels:
                    needs, fixed = (shared, None) if shared else (sizing.needs, sizing)
                    _kernels[key] = Kernel(Blueprint(code, needs, recorded, stop_at, target, fixed))
            kernel = _kernels[key]
        return Jit(sizing, kernel, watched, memory)

    @property
    def sample_ns(self) -> float:
        return sample_ns(self.sizing.program.code, self.shared or self.sizing.needs)

    @property
    def most_interleaved(self) -> int:
        return most_interleaved(
            self.sizing.program.code, self.shared or self.sizing.needs, self.target.vector_bits
        )


def plan(programs: Sequence[Program], samples: int, target: Target | None = None) -> list[Backend]:
    """A back end for each program, which is to run this many samples in all.

    Programs share kernels where that saves time. A kernel is compiled when it is first used.
    """
    sizings, target = [Sizing(program) for program in programs], target or host()
    families: defaultdict[Hashable, list[Sizing]] = defaultdict(list)
    for sizing in sizings:
        families[sizing.family].append(sizing)
    chosen: dict[Sizing, Needs | None] = {}
    with _choosing:
        for family, members in families.items():
            if family not in _choosers:
                _choosers[family] = KernelChooser(members[0].program.code)
            chosen |= _choosers[family].choose(members, samples)
    return [Backend(sizing, chosen[sizing], target) for sizing in sizings]


def compiles() -> int:
    """How many kernels this process has compiled."""
    return sum(kernel.compiles for kernel in _kernels.values())
