"""Round to a small float, in integers. The result is a double."""

from typing import Final

from fxdsp.backends.jit.ir import Reg, constant
from fxdsp.backends.jit.needs import DOUBLE
from fxdsp.backends.jit.rounding import Rounder
from fxdsp.backends.jit.wide import bits_over, shift_right_sticky
from fxdsp.numeric.modes import GUARD_BITS

_STORED: Final = 52  # a double's mantissa bits
_BIAS: Final = 1023
_INFINITE: Final = 2047  # a biased exponent
_LEAD: Final = _STORED + GUARD_BITS  # the place of a significand's leading bit


def from_double(point: Rounder, value: Reg) -> Reg:
    f = point.f
    pattern = f.cast("bitcast", value, 64)
    exponent = f.op("and", f.op("lshr", pattern, _STORED), _INFINITE)
    leading_one = f.select(f.compare("ne", exponent, 0), constant(1 << _STORED, pattern.type), 0)
    significand = f.op("or", f.op("and", pattern, (1 << _STORED) - 1), leading_one)
    significand, exponent = f.op("shl", significand, GUARD_BITS), f.intrinsic("smax", exponent, 1)
    return _rounded(point, f.compare("slt", pattern, 0), significand, exponent, value)


def from_integer(point: Rounder, value: Reg) -> Reg:
    """Its LSB is two to the setting ``exponent``. No double comes between, which would round twice."""
    f, lanes = point.f, point.lanes
    value = lanes.resize(value, max(value.bits, 64))
    magnitude = f.intrinsic("abs", value)
    right = bits_over(f, magnitude, _LEAD + 1)
    top = f.resize(shift_right_sticky(f, magnitude, right), 64)
    left = f.op("sub", f.intrinsic("ctlz", top), 63 - _LEAD)
    lsb = f.op("add", f.op("sub", f.resize(right, 64), left), point.setting("exponent", 64))
    exponent = f.select(f.compare("ne", top, 0), f.op("add", lsb, _BIAS + _LEAD), 0)
    return _rounded(point, f.compare("slt", value, 0), f.op("shl", top, left), exponent)


def _rounded(
    point: Rounder, is_negative: Reg, significand: Reg, exponent: Reg, double: Reg | None = None
) -> Reg:
    """``exponent`` is that of the bit `_LEAD`, biased as a double's. Where ``double`` is NaN, it stays."""
    f, lanes = point.f, point.lanes
    unit = f.intrinsic("smax", exponent, point.setting("least_exponent", 64))
    unused = point.setting("unused_bits", 64)
    right = f.intrinsic("smin", f.op("add", f.op("sub", unit, exponent), unused), 63)
    guarded = shift_right_sticky(f, significand, right)
    rounded = point.rounded(f.select(is_negative, f.negate(guarded), guarded))
    kept = f.op("shl", f.intrinsic("abs", rounded), unused)

    # Added to the exponent field, the leading one counts twice. A subnormal has none, so one is taken off.
    power = f.op("shl", f.intrinsic("smin", unit, _INFINITE), _STORED)
    joined = f.op("add", power, kept)
    subnormal = f.op("fsub", f.cast("bitcast", joined, DOUBLE), f.cast("bitcast", power, DOUBLE))
    is_normal = f.compare("sge", kept, 1 << _STORED)
    size = f.select(is_normal, f.op("sub", joined, 1 << _STORED), f.cast("bitcast", subnormal, 64))

    largest = f.cast("bitcast", point.setting("largest", DOUBLE), 64)
    is_over = f.compare("ugt", size, largest)

    def saturated() -> Reg:
        is_nan = f.compare("uno", double, double) if double else constant(0, is_over.type)
        point.count_overflows(lanes.live_only(f.op("and", is_over, f.op("xor", is_nan, 1)), 64))
        nan = f.cast("bitcast", constant(float("nan"), lanes.type(DOUBLE)), 64)
        return f.select(is_nan, nan, f.select(is_over, largest, size))

    size = f.rarely_instead(lanes.any(lanes.live_only(is_over, 64)), size, saturated)
    sign = f.select(is_negative, constant(-1 << 63, size.type), 0)
    return f.cast("bitcast", f.op("or", size, sign), DOUBLE)
