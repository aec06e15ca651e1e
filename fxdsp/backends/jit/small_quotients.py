"""A second version of a wide division, in lanes, for the turns in which its operands are small.

Ranges are made for the worst case, and mostly the values are far smaller.
"""

from fxdsp.backends.jit.fusion import Loop
from fxdsp.backends.jit.ir import Reg
from fxdsp.backends.jit.lanes import Lanes
from fxdsp.backends.jit.needs import DOUBLE, LARGE, LONG_WORD, Need
from fxdsp.backends.jit.rounding import Rounder
from fxdsp.backends.jit.tasks import Job, Work
from fxdsp.program.code import Prim

LANES = 4


def narrow_need(work: Work, loop: Loop) -> Need | None:
    """That of the second version, if the loop is such a division and nothing else."""
    (job, index, _), *others = loop.tasks
    statement, need = work.statements[index], work.needs[index]
    if others or job is not Job.COMPUTE or statement.op is not Prim.DIVIDE or loop.in_lanes:
        return None
    widths = [work.needs[each].width for each in (index, *statement.args)]
    if DOUBLE in widths or need.width > 64 or max(widths) > 128 or need.steps & LONG_WORD:
        return None
    return Need(need.width, 64, 64, need.steps & ~LARGE) if loop.shape[-1:] >= (2 * LANES,) else None


def narrowed(point: Rounder, operand: Reg, position: int) -> tuple[Reg, Reg]:
    """An operand in 64-bit lanes, and where it is too large for `wide.divide_small`, once it is shifted."""
    f, lanes = point.f, point.lanes if operand.type.lanes > 1 else Lanes(point.f)
    if operand.bits <= 64:
        low = f.resize(operand, 64)
        high = f.op("ashr", low, 63)
    elif lanes.count == 1:
        low, high = f.resize(operand, 64), f.resize(f.op("ashr", operand, 64), 64)
    else:
        limbs = f.cast("bitcast", operand, 64, 2 * lanes.count)
        low, high = (f.shuffle(limbs, range(first, 2 * lanes.count, 2)) for first in (0, 1))
    limit = lanes.spread(point.frame.setting(point.index, f"small{position}", 64))
    is_large = f.compare("uge", f.op("add", low, limit), f.op("shl", limit, 1))
    return low, lanes.any(f.op("or", is_large, f.compare("ne", high, f.op("ashr", low, 63))))
