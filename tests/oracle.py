"""The arithmetic contract, restated on `Fraction`s and sharing no code with the product."""

import math
import operator
import re
from collections import Counter
from fractions import Fraction
from functools import partial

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


def root(value, lsb):
    """A number that any mode rounds to a multiple of ``lsb`` as it would the square root of ``value``."""
    square, halves = 4 * Fraction(value) / lsb**2, 0
    for bit in reversed(range(math.ceil(square).bit_length() // 2 + 1)):
        halves += 2**bit * ((halves + 2**bit) ** 2 <= square)
    return (halves + HALF * (halves**2 != square)) * lsb / 2


def bitwise(function, a, b):
    scale = math.lcm(Fraction(a).denominator, Fraction(b).denominator)
    return Fraction(function(int(a * scale), int(b * scale)), scale)


def small_float(value, exponent, mantissa, rounding="half_even"):
    """The value in an IEEE format with subnormals, saturated, and whether it overflowed."""
    top = 2 ** (exponent - 1) - 1
    power = next((n for n in range(top + 1, 1 - top, -1) if Fraction(2) ** n <= abs(value)), 1 - top)
    lsb, largest = Fraction(2) ** (power - mantissa), (2 - HALF**mantissa) * Fraction(2) ** top
    rounded = ROUND[rounding](value / lsb) * lsb if value % lsb else value
    return min(max(rounded, -largest), largest), abs(rounded) > largest


class Oracle:
    """Runs a `tests.random_graphs.Program` in fixed point.

    ``history`` holds each point's exact values, and ``stream`` the samples of the output ``z``.
    """

    def __init__(self, program, policy, inputs, fracs):
        """``fracs`` are the fraction bits of the word of each value, which tell where ``jam`` drops bits."""
        self.code, self.whens, self.policy = program.code, dict(program.whens), policy
        self.overflows, self.zero_divisions = Counter(), Counter()
        self.history, self.stream, self.held = {}, [], {}
        self.lsbs = [Fraction(2) ** -frac for frac in fracs]
        for k, (op, *args) in enumerate(self.code):
            if op in ("param", "state"):
                self.held[k] = self.point(f"p{k}", each(Fraction, args[-1]))
        frame = getattr(program, "frame", None)
        for step in range(len(inputs["x"]) // (frame or 1)):
            taken = slice(step * frame, (step + 1) * frame) if frame else step
            v = self.step({name: values[taken] for name, values in inputs.items()})
            if program.stream:
                vector, flags = program.stream
                self.stream += [*v[vector][np.broadcast_to(flags is None or v[flags] > 0, len(v[vector]))]]

    def point(
        self, name, values, number_format=None, source=None, works=True, held=0, is_root=False, like=None
    ):
        """``source`` is the LSB of the operand: 0 for a quotient or a root, and None for a given number."""
        default = {"format": number_format, "rounding": self.policy.rounding, "overflow": "saturate"}
        number_format, rounding, overflow = self.policy.points.get(like or name, default).values()
        lo, hi, lsb = limits(number_format)

        def rounded(value, works, held):
            if not works:
                return Fraction(held)
            if isinstance(value, str):
                self.zero_divisions[name] += 1
                return {"+": hi, "-": max(lo, -hi) if overflow == "symmetric" else lo, "0": 0}[value] * lsb
            if is_root and value < 0:
                self.overflows[name] += 1
                return Fraction(0)
            drops = source is not None and source < lsb
            raw, overflowed = to_raw(
                root(value, lsb) if is_root else value, number_format, rounding, overflow, drops
            )
            self.overflows[name] += overflowed
            return raw * lsb

        return each(rounded, values, works, held)

    def step(self, inputs):
        v, named = [self.point(name, inputs[name]) for name in ("x", "d")], {}
        self.run(v, len(self.code))
        for k, (op, *_) in enumerate(self.code):
            if op == "param" and f"p{k}" in inputs:
                words = self.point(f"p{k}_word", inputs[f"p{k}"], like=f"p{k}")
                for place, word in zip(np.ravel(inputs[f"p{k}_index"]), words.ravel(), strict=True):
                    self.held[k] = _put(self.held[k], place, word)
            if op in ("input", "param", "state", "assign", "point", "count", "quotient", "root"):
                named[self.name(k)] = self.held[k] if op == "param" else v[k]
        for name, value in named.items():
            self.history.setdefault(name, []).append(value)
        return v

    def name(self, k):
        op, *args = self.code[k]
        return args[0] if op == "input" else f"p{args[0]}" if op == "assign" else f"p{k}"

    def run(self, v, stop):
        while (k := len(v)) < stop:
            op, *args = self.code[k]
            if op == "scan":
                self.scan(v, *args)
            else:
                v.append(np.asarray(self.evaluate(k, self.name(k), v, op, args), dtype=object))

    def scan(self, v, stop, starts, vectors, nexts):
        carries, zero, turns = [v[k] for k in starts], np.array(Fraction(0)), []
        for elements in zip(*(v[k] for k in vectors), strict=True):
            inner = [*v, zero, *carries, *(np.asarray(element, object) for element in elements)]
            self.run(inner, stop)
            carries = [inner[k] for k in nexts]
            turns.append([value.ravel() if value.shape else value.item() for value in inner[len(v) + 1 :]])
        v += [zero, *(np.array(rows, object) for rows in zip(*turns, strict=True)), *carries]

    def evaluate(self, k, name, v, op, args):
        works = True
        for flag in self.whens.get(args[0] if op == "assign" else k, ()):
            works = works & (v[flag] > 0)

        def ratio(a, b):
            return each(lambda n, d: Fraction(n) / d if d else "+" if n > 0 else "-" if n < 0 else "0", a, b)

        def point(values, source, **more):
            return self.point(name, values, source=source, **{"works": works} | more)

        def assign(state, source, divisor):
            held, (kind, *operands) = self.held[state], self.code[source]
            if divisor == "root":  # under q.when it has a point of its own
                own = f"{name}.root" if state in self.whens else name
                result = self.point(own, v[source], None, 0, works, held, is_root=True, like=name)
            elif kind == "put":
                is_written = _put(np.zeros(held.shape, bool), v[operands[1]], True)
                result = point(v[source], self.lsbs[operands[2]], works=works & is_written, held=held)
            elif divisor is None:
                result = point(v[source], self.lsbs[source], held=held)
            else:
                result = point(ratio(v[source], v[divisor]), 0, held=held)
            self.held[state] = result
            return result

        def line(newest_first, size, shift, clear):
            moves = works and (shift is None or v[shift] > 0)
            if k not in self.held or (moves and clear is not None and v[clear] > 0):
                self.held[k] = [newest_first[0] * 0] * size
            window = [*newest_first, *self.held[k]][:size]
            self.held[k] = window if moves else self.held[k]
            return window

        def leading_bit(value, lsb):
            value = max(Fraction(value), lsb)
            return value.numerator.bit_length() - value.denominator.bit_length()

        def lookup(table, index):
            return v[table][each(lambda n: min(max(int(n), 0), len(v[table]) - 1), v[index]).astype(int)]

        def extreme(a, which, axis):
            def best(row):
                value = {"max": max, "min": min}[which[-3:]](row)
                return list(row).index(value) if which.startswith("arg") else value

            return best(v[a].ravel()) if axis is None else [*map(best, v[a] if axis else v[a].T)]

        return {
            "const": Fraction,
            "param": lambda _: self.held[k],
            "state": lambda *_: self.held[k],
            "assign": assign,
            "line": lambda a, *rest: line([v[a][()]], *rest),
            "samples": lambda a, *rest: line(v[a][::-1], *rest),
            "add": lambda a, b: v[a] + v[b],
            "sub": lambda a, b: v[a] - v[b],
            "mul": lambda a, b: v[a] * v[b],
            "matmul": lambda a, b: [[sum(row * other) for other in v[b]] for row in v[a]],
            "and": lambda a, b: each(partial(bitwise, operator.and_), v[a], v[b]),
            "or": lambda a, b: each(partial(bitwise, operator.or_), v[a], v[b]),
            "xor": lambda a, b: each(partial(bitwise, operator.xor), v[a], v[b]),
            "lt": lambda a, b: each(lambda left, right: int(left < right), v[a], v[b]),
            "abs": lambda a: abs(v[a]),
            "select": lambda c, a, b: np.where(v[c] != 0, v[a], v[b]),
            "scale": lambda a, count: each(lambda value, n: value * Fraction(2) ** int(n), v[a], v[count]),
            "msb": lambda a: each(leading_bit, v[a], limits(self.policy.points[self.name(a)]["format"])[2]),
            "lookup": lookup,
            "put": lambda array, index, value: _put(v[array], v[index], v[value][()]),
            "take": lambda a, positions: v[a].ravel()[np.array(positions)],
            "concat": lambda *parts: np.concatenate([v[part].ravel() for part in parts]),
            "join": lambda a, b, axis: np.concatenate([v[a], v[b]], axis),
            "sum": lambda a, axis: v[a].sum(axis),
            "extreme": extreme,
            "point": lambda a: point(v[a], self.lsbs[a]),
            "count": lambda a, number_format: point(v[a], self.lsbs[a], number_format=number_format),
            "quotient": lambda a, b: point(ratio(v[a], v[b]), 0),
            "root": lambda a: point(v[a], 0, is_root=True),
        }[op](*args)


def _put(array, index, value):
    result = array.copy()
    if 0 <= index < len(result):
        result[int(index)] = value
    return result
