"""Division, roots and conversion. Past 64 bits, LLVM would call routines that are not there."""

from fxdsp.backends.jit.ir import I64, Function, Reg, Type, constant
from fxdsp.backends.jit.lanes import Lanes
from fxdsp.backends.jit.needs import DOUBLE


def divide(lanes: Lanes, numerator: Reg, divisor: Reg) -> Reg:
    """Twice the quotient toward zero, and one more in magnitude if there is a remainder.

    The operands have a spare bit, and the divisor is not 0.
    """
    f = lanes.function
    if numerator.bits == 64:
        if lanes.count == 1:
            quotient, rest = f.op("sdiv", numerator, divisor), f.op("srem", numerator, divisor)
        else:
            quotient = _estimated(lanes, numerator, divisor)
            rest = f.op("sub", numerator, f.op("mul", quotient, divisor))
        sign = f.op("or", f.op("ashr", f.op("xor", numerator, divisor), 63), 1)
        return f.op("add", f.op("shl", quotient, 1), f.select(f.compare("ne", rest, 0), sign, 0))
    # Values are mostly far smaller than their ranges allow.
    large = f.op("or", f.op("add", numerator, 1 << 61), f.op("add", divisor, 1 << 61))
    is_large = f.compare("uge", large, 1 << 62)
    narrow_divisor = f.select(is_large, constant(1, I64), f.resize(divisor, 64))
    usual = f.resize(divide(lanes, f.resize(numerator, 64), narrow_divisor), numerator.bits)
    name = f"divide{numerator.bits}"
    if name not in f.module.parts:
        _long_division(Function(f.module, name, numerator.type, [numerator.type] * 2))
    return f.rarely_instead(is_large, usual, lambda: f.call(name, numerator.type, numerator, divisor))


def divide_small(f: Function, numerator: Reg, divisor: Reg) -> Reg:
    """As `divide`, for vectors of `SMALL_BITS`: a quotient of doubles is then whole only if the exact one is.

    A whole number lies in the low bits of its sum with 1.5 * 2**52, which converts it in lanes on any CPU.
    """
    offset = 1.5 * 2**52
    pattern = f.cast("bitcast", constant(offset, Type(DOUBLE, numerator.type.lanes)), 64)
    top, bottom = (
        f.op("fsub", f.cast("bitcast", f.op("add", each, pattern), DOUBLE), offset)
        for each in (numerator, divisor)
    )
    twice = doubled_with_sticky(f, f.op("fdiv", top, bottom))
    return f.op("sub", f.cast("bitcast", f.op("fadd", twice, offset), 64), pattern)


def doubled_with_sticky(f: Function, double: Reg) -> Reg:
    """Twice its floor, and one more if it is not whole."""
    return f.op("fadd", f.intrinsic("floor", double), f.intrinsic("ceil", double))


def _estimated(lanes: Lanes, numerator: Reg, divisor: Reg) -> Reg:
    """No CPU divides vectors of integers. Under 2**50, a quotient of doubles is off by at most 1."""
    f = lanes.function
    top, bottom = f.intrinsic("abs", numerator), f.intrinsic("abs", divisor)
    guess = f.cast("fptosi", f.op("fdiv", to_double(f, top), to_double(f, bottom)), 64)
    rest = f.op("sub", top, f.op("mul", guess, bottom))
    size = f.op(
        "add", f.op("add", guess, f.op("ashr", rest, 63)), f.cast("zext", f.compare("sge", rest, bottom), 64)
    )
    usual = f.select(f.compare("slt", f.op("xor", numerator, divisor), 0), f.negate(size), size)
    return f.rarely_instead(
        lanes.any(f.compare("sge", guess, 1 << 50)), usual, lambda: f.op("sdiv", numerator, divisor)
    )


def bits_over(f: Function, magnitude: Reg, kept: int) -> Reg:
    """How far to shift right, to leave at most ``kept`` bits."""
    excess = f.op("sub", constant(magnitude.bits - kept, magnitude.type), f.intrinsic("ctlz", magnitude))
    return f.intrinsic("smax", excess, 0)


def _long_division(f: Function) -> None:
    """Divide the top 64 bits of the rest by the top 32 of the divisor: up to 32 bits a turn."""
    numerator, divisor = f.arguments
    kind, magnitude = numerator.type, f.intrinsic("abs", divisor)
    cut = bits_over(f, magnitude, 32)
    top = f.op("add", f.resize(f.op("lshr", magnitude, cut), 64), f.cast("zext", f.compare("ne", cut, 0), 64))
    quotient, rest = f.variable(constant(0, kind)), f.variable(f.intrinsic("abs", numerator))

    def turn() -> Reg:
        left = rest.get()
        shift = f.intrinsic("smax", bits_over(f, left, 64), cut)
        digit = f.op("udiv", f.resize(f.op("lshr", left, shift), 64), top)
        digit = f.intrinsic("umax", digit, f.cast("zext", f.compare("uge", left, magnitude), 64))
        step = f.op("shl", f.cast("zext", digit, kind.bits), f.op("sub", shift, cut))
        quotient.set(f.op("add", quotient.get(), step))
        return f.compare("uge", rest.set(f.op("sub", left, f.op("mul", step, magnitude))), magnitude)

    f.do_while(turn)
    sticky = f.cast("zext", f.compare("ne", rest.get(), 0), kind.bits)
    result = f.op("or", f.op("shl", quotient.get(), 1), sticky)
    f.finish(f.select(f.compare("slt", f.op("xor", numerator, divisor), 0), f.negate(result), result))


def root(lanes: Lanes, square: Reg) -> Reg:
    """The floor of the root, with its lowest bit set if that is not exact. The operand has two spare bits."""
    f, kind = lanes.function, square.type
    if kind.bits == 64:
        floor = _estimated_root(f, square)
    else:
        name = f"root{kind.bits}"
        if name not in f.module.parts:
            _wide_root(Function(f.module, name, kind, [kind]))
        floor = f.call(name, kind, square)
    return f.op("or", floor, f.cast("zext", f.compare("ne", f.op("mul", floor, floor), square), kind.bits))


def _estimated_root(f: Function, square: Reg) -> Reg:
    """Under 2**100, the root of the nearest double is off by at most 1."""
    guess = f.resize(f.cast("fptosi", f.intrinsic("sqrt", to_double(f, square)), 64), square.bits)
    rest = f.op("sub", square, f.op("mul", guess, guess))
    is_short = f.cast("zext", f.compare("sgt", rest, f.op("shl", guess, 1)), square.bits)
    return f.op("add", f.op("add", guess, f.op("ashr", rest, square.bits - 1)), is_short)


def _wide_root(f: Function) -> None:
    """From above the root, Newton's steps fall to its floor, and then no further."""
    (square,) = f.arguments
    cut = f.op("lshr", bits_over(f, square, 99), 1)
    top = _estimated_root(f, f.resize(f.op("lshr", square, f.op("shl", cut, 1)), 128))
    floor = f.variable(f.resize(top, square.bits))

    def turn() -> Reg:
        guess = floor.get()
        quotient = f.op("lshr", divide(Lanes(f), square, guess), 1)
        better = f.op("lshr", f.op("add", guess, quotient), 1)
        floor.set(f.intrinsic("smin", guess, better))
        return f.compare("slt", better, guess)

    with f.only_if(f.compare("ne", cut, 0)):
        floor.set(f.op("shl", f.op("add", floor.get(), 1), cut))
        f.do_while(turn)
    f.finish(floor.get())


def shift_right_sticky(f: Function, magnitude: Reg, shift: Reg) -> Reg:
    """Drop bits, and set the lowest kept one if any was not 0; a later rounding then sees no false tie."""
    kept = f.op("lshr", magnitude, shift)
    return f.op("or", kept, f.cast("zext", f.compare("ne", f.op("shl", kept, shift), magnitude), kept.bits))


def to_double(f: Function, integer: Reg) -> Reg:
    """The nearest double."""
    if integer.bits <= 64:
        return f.cast("sitofp", integer, DOUBLE)
    name = f"to_double{integer.bits}"
    if name not in f.module.parts:
        g = Function(f.module, name, Type(DOUBLE), [integer.type])
        magnitude = g.intrinsic("abs", g.arguments[0])
        shift = bits_over(g, magnitude, 63)
        top = g.resize(shift_right_sticky(g, magnitude, shift), 64)
        top = g.select(g.compare("slt", g.arguments[0], 0), g.negate(top), top)
        power = g.cast("bitcast", g.op("shl", g.op("add", g.resize(shift, 64), 1023), 52), DOUBLE)
        g.finish(g.op("fmul", g.cast("sitofp", top, DOUBLE), power))
    return f.call(name, Type(DOUBLE), integer)
