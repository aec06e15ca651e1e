"""A second version of a wide division, in lanes, for the turns in which its operands are small.

Ranges are made for the worst case, and mostly the values are far smaller.
"""

from fxdsp.backends.jit.fusion import Loop
from fxdsp.backends.jit.ir import Reg
from fxdsp.backends.jit.lanes import Lanes
from fxdsp.backends.jit.needs import DOUBLE, LONG_WORD, Need
from fxdsp.backends.jit.rounding import Rounder
from fxdsp.backends.jit.tasks import Job, Work
from fxdsp.backends.jit.wide import divide_small
from fxdsp.program.code import Prim


def narrow_need(work: Work, loop: Loop) -> Need | None:
    """That of the second version, if the loop is such a division and nothing else."""
    (job, index, _), *others = loop.tasks
    statement, need = work.statements[index], work.needs[index]
    if others or job is not Job.COMPUTE or statement.op is not Prim.DIVIDE or loop.in_lanes:
        return None
    widths = [work.needs[each].width for each in (index, *statement.args)]
    if DOUBLE in widths or need.width > 64 or max(widths) > 128 or need.steps & LONG_WORD:
        return None
    return Need(need.width, 64, 64, need.steps) if loop.shape[-1:] >= (2 * SmallDivision.LANES,) else None


class SmallDivision:
    """One turn. Only where ``is_exact`` holds are all operands small, and no divisor 0."""

    LANES = 4

    def __init__(self, point: Rounder, numerator: Reg, divisor: Reg) -> None:
        self._point, f = point, point.f
        self._top, top_is_large = self._narrowed(numerator, 0)
        self._bottom, bottom_is_large = self._narrowed(divisor, 1)
        is_unfit = f.op("or", bottom_is_large, f.compare("eq", self._bottom, 0))
        unfit = (point.lanes.any(each) if each.type.lanes > 1 else each for each in (top_is_large, is_unfit))
        self.is_exact = f.op("xor", f.op("or", *unfit), 1)

    def quotient(self) -> Reg:
        point = self._point
        return point.finish(
            divide_small(point.f, point.aligned(self._top, 0), point.aligned(self._bottom, 1))
        )

    def _narrowed(self, operand: Reg, position: int) -> tuple[Reg, Reg]:
        """An operand in 64 bits, and where it is too large for `divide_small` once it is shifted."""
        point, f, count = self._point, self._point.f, operand.type.lanes
        limit = Lanes(f, count, count).spread(point.frame.setting(point.index, f"small{position}", 64))
        if operand.bits <= 64:
            low, high = f.resize(operand, 64), None
        elif count == 1:
            low, high = f.resize(operand, 64), f.resize(f.op("ashr", operand, 64), 64)
        else:
            limbs = f.cast("bitcast", operand, 64, 2 * count)
            low, high = (f.shuffle(limbs, range(first, 2 * count, 2)) for first in (0, 1))
        is_large = f.compare("uge", f.op("add", low, limit), f.op("shl", limit, 1))
        return low, f.op("or", is_large, f.compare("ne", high, f.op("ashr", low, 63))) if high else is_large
