"""Choose which kernels to compile: a compile costs as much as a million samples."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache, partial

from fxdsp.backends.jit.estimates import compile_ns, sample_ns
from fxdsp.backends.jit.needs import Needs
from fxdsp.backends.jit.sizing import Sizing, union_of
from fxdsp.program.code import Code

_NEARLY_AS_FAST = 1.15
_MAX_OWN_KERNELS = 64  # of one structure: LLVM never gives all of a compile's memory back


class KernelChooser:
    """For all programs of one code: the kernels that it has, and the time that has gone into each."""

    def __init__(self, code: Code) -> None:
        self._compile_ns, self._sample_ns = compile_ns(code), cache(partial(sample_ns, code))
        self._lost_ns: dict[Needs, float] = {}  # by shared kernel, for being wider than a design needed
        self._spent_ns: dict[str, float] = {}  # by design, on runs that were not short
        self._with_own: set[str] = set()

    def choose(self, designs: Sequence[Sizing], samples: int) -> dict[Sizing, Needs | None]:
        """For each design the needs of the kernel that it shares, or None for one of its own."""
        sharing = [design for design in designs if not self._earns_own(design, samples, len(designs) == 1)]
        kinds = Counter(design.needs for design in sharing)
        shared = self._share({needs: count * samples for needs, count in kinds.items()})
        return dict.fromkeys(designs) | {design: shared[design.needs] for design in sharing}

    def _earns_own(self, design: Sizing, samples: int, is_alone: bool) -> bool:
        """Constant shifts and limits save a tenth or a fifth of the time, which must pay for a compile.

        It does so sooner where there would be a compile anyway, or where a design keeps coming back.
        """
        run_ns = self._sample_ns(design.needs) * samples
        if run_ns < self._compile_ns / 10:
            return False
        earlier_ns = self._spent_ns.get(design.identity, 0)
        is_cheap = is_alone and (earlier_ns > 0 or not self._spent_ns)
        self._spent_ns[design.identity] = earlier_ns + run_ns
        if (
            earlier_ns + run_ns > self._compile_ns * (0.3 if is_cheap else 10)
            and len(self._with_own) < _MAX_OWN_KERNELS
        ):
            self._with_own.add(design.identity)
        return design.identity in self._with_own

    def _share(self, wanted: Mapping[Needs, int]) -> dict[Needs, Needs]:
        """For each kind of design, with its total of samples, the needs of the kernel to run it on."""
        chosen: dict[Needs, Needs] = {}
        groups: list[_Group] = []
        for needs in sorted(wanted, key=self._sample_ns, reverse=True):
            if known := self._known(needs, wanted[needs]):
                chosen[needs] = known
                continue
            own = _Group(needs, wanted[needs], [needs])
            loss, nearest = min(
                ((self._loss(group, own), n) for n, group in enumerate(groups)), default=(0, -1)
            )
            if groups and loss < self._compile_ns:
                groups[nearest] = groups[nearest] + own
            else:
                groups.append(own)
        for group in groups:
            self._lost_ns.setdefault(group.needs, 0.0)
            chosen |= dict.fromkeys(group.members, group.needs)
        return chosen

    def _known(self, needs: Needs, samples: int) -> Needs | None:
        """The fastest kernel at hand that will do, until the time lost on it would pay for a compile."""
        if needs in self._lost_ns:
            return needs
        covering = [kernel for kernel in self._lost_ns if union_of(kernel, needs) == kernel]
        if not covering:
            return None
        kernel = min(covering, key=self._sample_ns)
        loss = (self._sample_ns(kernel) - self._sample_ns(needs)) * samples
        if self._sample_ns(kernel) > _NEARLY_AS_FAST * self._sample_ns(needs):
            self._lost_ns[kernel] += loss
            loss = self._lost_ns[kernel]
        if loss < self._compile_ns:
            return kernel
        self._lost_ns[kernel] = 0.0
        return None

    def _loss(self, a: "_Group", b: "_Group") -> float:
        both = self._sample_ns(union_of(a.needs, b.needs)) * (a.samples + b.samples)
        return both - self._sample_ns(a.needs) * a.samples - self._sample_ns(b.needs) * b.samples


class _Group:
    """Kinds of design that are to share one new kernel."""

    def __init__(self, needs: Needs, samples: int, members: list[Needs]) -> None:
        self.needs, self.samples, self.members = needs, samples, members

    def __add__(self, other: "_Group") -> "_Group":
        return _Group(
            union_of(self.needs, other.needs), self.samples + other.samples, self.members + other.members
        )
