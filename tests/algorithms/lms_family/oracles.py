"""The LMS family as plain loops on ``Fraction``, sharing no arithmetic with fxdsp."""

import math
from collections import defaultdict
from fractions import Fraction

from fxdsp.algorithms.dividers import Exact, Fixed, Newton, Shift, Table
from tests.oracle import HALF, to_raw


def sign(value):
    return (value > 0) - (value < 0)


def to_bits(value, bits, rounding=round):
    return Fraction(rounding(Fraction(value) * 2**bits), 2**bits)


class Points:
    """Rounds by name. ``formats`` maps a point to (word, frac); all are signed."""

    def __init__(self, formats, rounding, overflow):
        self.formats, self.rounding, self.overflow = formats, rounding, overflow

    def __call__(self, name, value):
        word, frac = self.formats[name]
        return Fraction(to_raw(value, f"s{word}/{frac}", self.rounding, self.overflow)[0], 2**frac)

    def quotient(self, name, numerator, divisor):
        if divisor:
            return self(name, numerator / divisor)
        word, frac = self.formats[name]
        return Fraction((0, 2 ** (word - 1) - 1, -(2 ** (word - 1)))[sign(numerator)], 2**frac)

    def lsb(self, *names):
        return Fraction(1, 2 ** max(self.formats[name][1] for name in names))


def normalise(p):
    exponent = p.numerator.bit_length() - p.denominator.bit_length()
    exponent -= p < Fraction(2) ** exponent
    return p / Fraction(2) ** exponent, exponent


def reciprocal(divider, m):
    match divider:
        case Exact(bits):
            return to_bits(1 / m, bits)
        case Table(index_bits, bits):
            j = math.floor((m - 1) * 2**index_bits)
            return to_bits(1 / (1 + (j + HALF) / 2**index_bits), bits)
        case Newton(index_bits, bits, steps):
            z = reciprocal(Table(index_bits, index_bits + 2), m)
            for _ in range(steps):
                z = to_bits(z * (2 - to_bits(to_bits(m, bits + 2, math.floor) * z, bits + 2)), bits)
            return z
        case Shift():
            return HALF


def divided(at, divider, mu, p, lsb):
    """S * 2**-K."""
    if divider == Fixed():
        return at.quotient("step", mu, p)
    m, exponent = normalise(p if p > 0 else lsb)
    return at("step", mu * reciprocal(divider, m)) / Fraction(2) ** exponent


def direct_form(algorithm, at, xs, ds, adapts):
    """LMS, NLMS or DLMS, with any of their options; y, e and w at every sample."""
    option = defaultdict(lambda: None, vars(algorithm))
    n, delay, mu = algorithm.taps, option["delay"] or 0, at("mu", algorithm.mu)
    w, u, gains, trace = [0] * n, [0] * (n + delay), [0] * (delay + 1), defaultdict(list)
    for x, d, adapt in zip(xs, ds, adapts, strict=True):
        u = [at("x", x), *u[:-1]]
        y = at("y", at("acc", sum(at("product", w[k] * u[k]) for k in range(n))))
        e = at("e", at("d", d) - y)
        if option["eps"] is None:
            gain = at("gain", mu * (sign(e) if option["sign_error"] else e))
        else:
            p = at("eps", algorithm.eps) + at("energy", sum(at("square", v * v) for v in u))
            if algorithm.divider is None:
                gain = at.quotient("gain", mu * e, p)
            else:
                gain = at("gain", e * divided(at, algorithm.divider, mu, p, at.lsb("eps", "energy")))
        gains = [gain, *gains[:-1]]
        if adapt:
            data = [sign(v) if option["sign_data"] else v for v in u[delay:]]
            leakage = at("leakage", option["leakage"] or 0)
            w = [at("w", w[k] - at("w", leakage * w[k]) + at("w", gains[-1] * data[k])) for k in range(n)]
        for name, value in {"y": y, "e": e, "w": w}.items():
            trace[name].append(value)
    return trace


def pipelined_form(algorithm, at, xs, ds, adapts):
    """PipelinedLMS or PipelinedNLMS; y and the registers after every sample."""
    n, mu, normalised = algorithm.taps, at("mu", algorithm.mu), hasattr(algorithm, "eps")
    u, h, r, c = [0] * (n + 1), [0] * n, [0] * n, [0] * (n + 1)
    rest = at("energy", at("eps", algorithm.eps)) if normalised else None
    e, step, trace = 0, 0, defaultdict(list)
    for x, d, adapt in zip(xs, ds, adapts, strict=True):
        u = [at("x", x), *u[:-1]]
        gain = at("gain", e * step)
        corr = [r[i] + at("lag", u[0] * u[i + 1]) for i in range(n)]
        fix = [at("fix", at("corr", corr[i]) * gain) for i in range(n)]
        a = [c[i + 1] + at("product", h[i] * u[0]) for i in range(n)]
        y, e = at("y", a[0] + fix[0]), at("e", at("d", d) - a[0] - fix[0])
        c = [None, *(at("chain", a[i] + fix[i]) for i in range(1, n)), 0]
        r = [*(at("r", corr[i] - at("lag", u[n] * u[n - 1 - i])) for i in range(n - 1)), 0]
        h = [at("h", h[i] + at("h", gain * u[i + 1])) for i in range(n)]
        step = mu
        if normalised:
            p = at("energy", rest + at("square", u[0] ** 2))
            rest = at("energy", p - at("square", u[n - 1] ** 2))
            step = divided(at, algorithm.divider, mu, p, at.lsb("energy"))
        step *= bool(adapt)
        for name, value in {
            "y": y,
            "e": e,
            "h": h,
            **({"r": r[:-1], "chain": c[1:-1]} if n > 1 else {}),
        }.items():
            trace[name].append(value)
    return trace
