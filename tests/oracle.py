"""The arithmetic contract, restated on `Fraction`s and sharing no code with the product."""

import math
import re
from collections import Counter
from fractions import Fraction

import numpy as np

HALF = Fraction(1, 2)
ROUND = {
    "floor": math.floor,
    "ceil": math.ceil,
    "zero": math.trunc,
    "half_up": lambda n: math.floor(n + HALF),
    "half_even": round,
    "half_away": lambda n: math.floor(n + HALF) if n >= 0 else math.ceil(n - HALF),
    "half_down": lambda n: math.ceil(n - HALF),
    "half_zero": lambda n: math.ceil(n - HALF) if n >= 0 else math.floor(n + HALF),
    "half_odd": lambda n: round(n + 1) - 1,
    "away": lambda n: math.ceil(n) if n >= 0 else math.floor(n),
    "odd": lambda n: math.floor(n) | (n % 1 != 0),
    "jam": lambda n: math.floor(n) | 1,
}
# For oracles that see values alone. Whether `jam` acts depends on the word, as in the random graphs.
BY_VALUE = [mode for mode in ROUND if mode != "jam"]
OVERFLOWS = ["saturate", "wrap", "symmetric", "to_zero"]


def limits(number_format):
    """The least and greatest raw value, and the LSB."""
    sign, word, frac = re.fullmatch(r"([su])(\d+)/(-?\d+)", number_format).groups()
    lo = -(2 ** (int(word) - 1)) if sign == "s" else 0
    return lo, lo + 2 ** int(word) - 1, Fraction(2) ** -int(frac)


def to_raw(value, number_format, rounding="half_even", overflow="saturate", drops=False):
    """The raw integer, and whether it overflowed. Unless the point ``drops`` bits, a whole number stays."""
    lo, hi, lsb = limits(number_format)
    exact = Fraction(value) / lsb
    rounded = ROUND[rounding](exact) if drops or exact % 1 else int(exact)
    fitted = {
        "saturate": min(max(rounded, lo), hi),
        "wrap": (rounded - lo) % (hi - lo + 1) + lo,
        "symmetric": min(max(rounded, lo, -hi), hi),
        "to_zero": rounded if lo <= rounded <= hi else 0,
    }[overflow]
    return fitted, fitted != rounded


def each(function, *arrays):
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), dtype=object)


class Oracle:
    """Runs a `tests.random_graphs.Program` in fixed point. ``history`` holds each point's exact values."""

    def __init__(self, program, policy, inputs, fracs):
        """``fracs`` are the fraction bits of the word of each value, which tell where ``jam`` drops bits."""
        self.code, self.policy = program.code, policy
        self.overflows, self.zero_divisions = Counter(), Counter()
        self.history, self.held = {}, {}
        self.lsbs = [Fraction(2) ** -frac for frac in fracs]
        for k, (op, *args) in enumerate(self.code):
            if op in ("param", "state"):
                self.held[k] = self.point(f"p{k}", each(Fraction, args[-1]))
            elif op == "line":
                self.held[k] = [Fraction(0)] * (args[1] - 1)
        for sample in range(len(inputs["x"])):
            self.step({name: values[sample] for name, values in inputs.items()})

    def point(self, name, values, number_format=None, source=None):
        """``source`` is the LSB of the operand: 0 for a quotient, and None for a given number."""
        default = {"format": number_format, "rounding": self.policy.rounding, "overflow": "saturate"}
        number_format, rounding, overflow = self.policy.points.get(name, default).values()

        def rounded(value):
            lo, hi, lsb = limits(number_format)
            if isinstance(value, str):
                self.zero_divisions[name] += 1
                return {"+": hi, "-": max(lo, -hi) if overflow == "symmetric" else lo, "0": 0}[value] * lsb
            raw, overflowed = to_raw(
                value, number_format, rounding, overflow, source is not None and source < lsb
            )
            self.overflows[name] += overflowed
            return raw * lsb

        return each(rounded, values)

    def step(self, inputs):
        values, named = [], {}
        for k, (op, *args) in enumerate(self.code):
            name = args[0] if op == "input" else f"p{args[0]}" if op == "assign" else f"p{k}"
            value = (
                self.point(name, inputs[name]) if op == "input" else self.evaluate(k, name, values, op, args)
            )
            values.append(np.asarray(value, dtype=object))
            if op in ("input", "param", "state", "assign", "point", "count", "quotient"):
                named[name] = values[-1]
        for name, value in named.items():
            self.history.setdefault(name, []).append(value)

    def evaluate(self, k, name, v, op, args):
        def ratio(a, b):
            return each(lambda n, d: Fraction(n) / d if d else "+" if n > 0 else "-" if n < 0 else "0", a, b)

        def assign(state, source, divisor):
            exact = v[source] if divisor is None else ratio(v[source], v[divisor])
            self.held[state] = self.point(name, exact, source=self.lsbs[source] if divisor is None else 0)
            return self.held[state]

        def line(a, size, shift, clear):
            moves = shift is None or v[shift] > 0
            if moves and clear is not None and v[clear] > 0:
                self.held[k] = [Fraction(0)] * (size - 1)
            window = [v[a].item(), *self.held[k]]
            self.held[k] = window[:-1] if moves else self.held[k]
            return window

        def put(array, index, value):
            result = v[array].copy()
            if 0 <= v[index] < len(result):
                result[int(v[index])] = v[value][()]
            return result

        def leading_bit(value, lsb):
            value = max(Fraction(value), lsb)
            return value.numerator.bit_length() - value.denominator.bit_length()

        def msb(a):
            source = self.code[a]
            point = source[1] if source[0] == "input" else f"p{source[1] if source[0] == 'assign' else a}"
            return each(leading_bit, v[a], limits(self.policy.points[point]["format"])[2])

        return {
            "const": Fraction,
            "param": lambda _: self.held[k],
            "state": lambda *_: self.held[k],
            "assign": assign,
            "line": line,
            "add": lambda a, b: v[a] + v[b],
            "sub": lambda a, b: v[a] - v[b],
            "mul": lambda a, b: v[a] * v[b],
            "lt": lambda a, b: each(lambda left, right: int(left < right), v[a], v[b]),
            "abs": lambda a: abs(v[a]),
            "select": lambda c, a, b: np.where(v[c] != 0, v[a], v[b]),
            "scale": lambda a, count: each(lambda value, n: value * Fraction(2) ** int(n), v[a], v[count]),
            "msb": msb,
            "lookup": lambda table, i: each(lambda n: v[table][min(max(int(n), 0), len(v[table]) - 1)], v[i]),
            "put": put,
            "take": lambda a, positions: v[a].ravel()[np.array(positions)],
            "concat": lambda *parts: np.concatenate([v[part].ravel() for part in parts]),
            "sum": lambda a, axis: v[a].sum(axis),
            "point": lambda a: self.point(name, v[a], source=self.lsbs[a]),
            "count": lambda a, number_format: self.point(name, v[a], number_format, self.lsbs[a]),
            "quotient": lambda a, b: self.point(name, ratio(v[a], v[b]), source=0),
        }[op](*args)
