"""A second version of a loop, for the samples in which a wide scalar is small.

A gain's format is made for its peaks. Mostly its value fits 16 bits, and its product with a vector of
16-bit words can then be made and rounded in 32-bit lanes, with half the multiplies and no shuffles.
"""

from collections.abc import Set
from functools import partial, reduce

from fxdsp.backends.jit.fusion import Job, Loop, Task
from fxdsp.backends.jit.ir import Reg
from fxdsp.backends.jit.sizing import SHORT, Need, Needs
from fxdsp.backends.jit.storage import Storage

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
        readers = [other for other in loop.tasks if product in schedule.operands(other)]
        if readers == [task] and Task(Job.COMPUTE, product) in loop.tasks and product not in schedule.kept:
            needs[product], needs[task.statement] = (
                Need(32, steps=SHORT),
                needs[task.statement]._replace(work=32),
            )
            (scalar,) = (arg for arg in storage.statements[product].args if not storage.statements[arg].shape)
            fits.append(f.compare("ult", f.op("add", storage.scalar(scalar), 1 << 15), 1 << 16))
    return (reduce(partial(f.op, "and"), fits), tuple(needs)) if fits else None
