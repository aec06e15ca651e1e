"""Products of 16-bit words, of which AVX2 makes and adds two in each 32-bit lane.

A gain's format is made for its peaks. Mostly its value fits 16 bits, and its product with a vector of
16-bit words can then be made and rounded in 32-bit lanes, with half the multiplies and no shuffles. So
such a loop has a second version, for the steps in which its scalar is small.
"""

from collections.abc import Set
from functools import partial, reduce

from fxdsp.backends.jit.fusion import Loop
from fxdsp.backends.jit.ir import Function, Reg, Type, constant
from fxdsp.backends.jit.lanes import Lanes
from fxdsp.backends.jit.needs import SHORT, Need, Needs
from fxdsp.backends.jit.reductions import across_lanes
from fxdsp.backends.jit.short_words import SHORT_SUM_LANES, ShortSum
from fxdsp.backends.jit.storage import Storage
from fxdsp.backends.jit.tasks import Job, Task
from fxdsp.program.code import Prim

_LEAST_SIZE = 48  # a shorter loop gains less than a mistaken branch loses


def short_version(storage: Storage, loop: Loop, points: Set[int]) -> tuple[Reg, Needs] | None:
    """The condition under which the loop may run with lesser needs, and those needs.

    ``points`` are those of `Sizing.short_points`.
    """
    if not loop.in_lanes or loop.shape[-1:] < (_LEAST_SIZE,):
        return None
    f, schedule, needs, fits = storage.f, storage.schedule, list(storage.needs), []
    for task in loop.tasks:
        if task.job is not Job.COMPUTE or task.statement not in points:
            continue
        (product,) = storage.statements[task.statement].args
        readers = [other for other in loop.tasks if product in storage.work.operands(other)]
        if readers == [task] and Task(Job.COMPUTE, product) in loop.tasks and product not in schedule.kept:
            needs[product], needs[task.statement] = (
                Need(32, steps=SHORT),
                needs[task.statement]._replace(work=32),
            )
            (scalar,) = (arg for arg in storage.statements[product].args if not storage.statements[arg].shape)
            fits.append(f.compare("ult", f.op("add", storage.scalar(scalar), 1 << 15), 1 << 16))
    return (reduce(partial(f.op, "and"), fits), tuple(needs)) if fits else None


class ShortReduction:
    """The sum of a `ShortSum`'s products so far."""

    LANES = SHORT_SUM_LANES

    def __init__(self, f: Function, short_sum: ShortSum, width: int) -> None:
        self.f, self._bits, self._width = f, short_sum.bits, width
        self._pairs = f.variable(constant(0, Type(32, self.LANES // 2)))

    def take(self, lanes: Lanes, known: Reg, other: Reg) -> None:
        f, factors = self.f, (lanes.live_only(lanes.spread(known)), lanes.spread(other))
        pairs = f.call("llvm.x86.avx2.pmadd.wd", self._pairs.type, *factors)
        self._pairs.set(f.op("add", self._pairs.get(), pairs))

    def total(self) -> Reg:
        f = self.f
        return f.resize(across_lanes(f, Prim.SUM, f.resize(self._pairs.get(), self._bits)), self._width)
