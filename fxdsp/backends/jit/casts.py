"""The need and the settings of a point."""

from fxdsp.backends.jit.needs import (
    ALIGN,
    ANY_DOUBLE,
    BIAS,
    BY_ANY_PARITY,
    BY_PARITY,
    BY_SIGN,
    CHECK,
    DOUBLE,
    DROP,
    FAR,
    LARGE,
    LONG_WORD,
    NEGATIVE,
    SMALL_BITS,
    SMALL_FLOAT,
    SYMMETRIC,
    WRAPS,
    ZEROES,
    KernelSettings,
    Need,
    machine_width,
)
from fxdsp.errors import PolicyError
from fxdsp.numeric.formats import MAX_FRAC, Format, Span, signed_bits
from fxdsp.numeric.modes import GUARD_BITS, OVERFLOWS, Overflow, nudge, of_numbers
from fxdsp.numeric.quantizer import Quantizer
from fxdsp.program.code import Prim
from fxdsp.program.program import Cast, FloatCast


def point(
    op: Prim,
    name: str,
    is_vector: bool,
    width: int,
    cast: Cast | FloatCast | None,
    shifts: tuple[int, ...],
    a: Span | None,
    b: Span | None,
) -> tuple[Need, KernelSettings]:
    """Of a statement whose first and last operands are ``a`` and ``b``."""
    settings: KernelSettings = {}
    least = 32 if is_vector else 64
    if isinstance(cast, Cast) and op is Prim.DIVIDE and (a is None or b is None or b.lo <= 0 <= b.hi):
        settings["least"], settings["most"] = cast.fit.limits(cast.format)
    if not isinstance(cast, Cast):
        need = Need(DOUBLE, 64, 64, _small_float(cast, settings)) if cast else Need(width, width, width)
        if op is Prim.DIVIDE and a and b:
            need = need._replace(work=_ratio(name, a, b, settings), steps=need.steps | ALIGN | LARGE)
        elif cast and a:
            settings["exponent"] = -a.frac
    elif a is None or b is None:
        need = from_double(Quantizer(*cast[:3]), settings, least)._replace(width=width)
    elif op is Prim.ROUND:
        need = _round(cast, a, shifts[0], width, least, settings)
    elif op is Prim.DIVIDE:
        need = _quotient(cast, a, b, shifts, width, settings)
    else:
        need = _root(cast, a, shifts[0], width, settings)
    more = NEGATIVE if op is Prim.ROOT and (a is None or a.lo < 0) else 0
    more |= WRAPS if settings.get("wraps") and not is_vector else 0
    of_lanes = 0 if is_vector else LARGE | LONG_WORD  # they would only make more kinds of kernel
    return need._replace(steps=(need.steps | more) & ~of_lanes), settings


def _round(cast: Cast, a: Span, left: int, width: int, least: int, settings: KernelSettings) -> Need:
    right = min(cast.drop, a.bits + 1)  # dropping more bits than there are changes nothing further
    added = max((1 << right) - 1, nudge(cast.rounding, right).bias) if right else 0
    bits = max(signed_bits(a.lo << left, (a.hi << left) + added), left + 1, added.bit_length() + 1)
    settings["left0"] = left
    need = Need(width, machine_width(bits, least), 0, ALIGN if left else 0)
    return _finished(need, cast._replace(drop=right), least, settings)


def _quotient(
    cast: Cast, a: Span, b: Span, shifts: tuple[int, ...], width: int, settings: KernelSettings
) -> Need:
    """The division yields the half bit; its remainder is the sticky bit below that."""
    excess = shifts[0] - shifts[1] + 1
    left, lower = max(excess, 0), max(-excess, 0)
    small = 1 << SMALL_BITS - 1
    settings.update(left0=left, left1=lower, small0=small >> left, small1=small >> lower)
    steps = ALIGN | ALIGN << 1 | LARGE * (max(a.bits + left, b.bits + lower) > SMALL_BITS)
    work = machine_width(max(a.bits + left + 2, b.bits + lower + 1), 64)
    return _finished(Need(width, work, 0, steps | LONG_WORD * (cast.format.word > 63)), cast, 64, settings)


def _root(cast: Cast, a: Span, left: int, width: int, settings: KernelSettings) -> Need:
    assert cast.rounded
    settings.update(left0=left, halts=cast.fit.halts)
    need = Need(width, machine_width(max(a.bits + left, cast.drop) + 2, 64), 0, ALIGN)
    is_too_large = cast.rounded.hi > cast.fit.limits(cast.format)[1]  # a negative operand is handled apart
    return _finished(need, cast._replace(can_overflow=is_too_large), 64, settings)


def _finished(need: Need, cast: Cast, least: int, settings: KernelSettings) -> Need:
    """The need of a point of integers, from that of making the integer which it rounds."""
    assert cast.rounded
    steps = need.steps | _rounding(cast.drop, cast.rounding, settings) | (FAR if cast.drop > 32 else 0)
    kept = cast.rounded.bits
    if cast.can_overflow:
        steps |= _check(cast.fit, cast.format, settings)
        kept = max(kept, cast.format.word + (not cast.format.signed or bool(steps & SYMMETRIC)))
    return Need(need.width, need.work, machine_width(kept, least), steps)


def from_double(quantizer: Quantizer, settings: KernelSettings, least: int = 32) -> Need:
    """The need of rounding a double into a fixed-point format; fills in the settings."""
    target = quantizer.format
    assert isinstance(target, Format)
    steps = _rounding(GUARD_BITS, of_numbers(quantizer.rounding), settings)
    steps |= _check(OVERFLOWS[quantizer.overflow], target, settings)
    exponent = target.frac + GUARD_BITS
    settings.update(scale=2.0 ** (exponent - 1), exponent=exponent, most_left=target.word + GUARD_BITS + 1)
    if quantizer.rounds_doubles_in_int64:
        work = machine_width(target.word + 6, least)
        return Need(work, work, work, steps)
    work = machine_width(target.word + 60, 128)
    return Need(work, work, work, steps | ANY_DOUBLE)


def _rounding(right: int, rounding: str, settings: KernelSettings) -> int:
    """Each mode is a floor of the value plus something."""
    if not right:
        return 0
    bias, if_negative, if_odd = nudge(rounding, right)
    settings.update(right=right, bias=bias, if_negative=if_negative)
    settings["if_odd" if if_odd == 1 else "any_if_odd"] = if_odd
    by_parity = BY_PARITY if if_odd == 1 else BY_ANY_PARITY
    return DROP | (bias and BIAS) | (if_negative and BY_SIGN) | (if_odd and by_parity)


def _check(mode: Overflow, target: Format, settings: KernelSettings) -> int:
    least, wraps, zeroes = mode.limits(target)[0], mode.action == "wrap", mode.action == "zero"
    settings.update(lo=target.min_raw, lowest=least, outside=-1 << target.word)
    settings.update(wraps=wraps, zeroes=zeroes, halts=mode.halts)
    return CHECK | SYMMETRIC * (least != target.min_raw) | ZEROES * zeroes


def _small_float(cast: FloatCast, settings: KernelSettings) -> int:
    target = cast.format
    settings.update(least_exponent=target.min_exponent + 1023, unused_bits=52 - target.mantissa)
    settings.update(largest=target.largest, halts=cast.halts)
    return SMALL_FLOAT | _rounding(GUARD_BITS, of_numbers(cast.rounding), settings)


def _ratio(name: str, a: Span, b: Span, settings: KernelSettings) -> int:
    """The width in which a float quotient of integers is made: to 56 bits or more, with a sticky bit."""
    left = 56 + b.bits
    bits, exponent = a.bits + left + 2, b.frac - a.frac - left - 1
    if max(bits, abs(exponent)) > MAX_FRAC:
        raise PolicyError(f"The operands of the float64 quotient {name!r} are too wide; round them first.")
    settings.update(left0=left, scale=2.0**exponent, exponent=exponent)
    return machine_width(bits, 64)
