"""Seeded random algorithms, policies and inputs, aimed at the edges of words and of vectors.

An algorithm is a list of instructions, so `tests.oracle` can evaluate it without the product's help.
"""

import random
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

import fxdsp as fx
from fxdsp.graph.algorithm import trace
from fxdsp.graph.design import Design
from tests.oracle import OVERFLOWS, ROUND

ROUNDINGS = list(ROUND)
WORDS = {
    "narrow": [1, 2, 5, 8, 11, 12],
    "machine": [1, 8, 15, 16, 17, 24, 30, 31, 32, 33],
    "wide": [3, 16, 31, 32, 33, 53, 63, 64, 65, 127, 128, 129, 200, 256],
}
SIZES = [2, 3, 7, 8, 9, 16, 17, 33, 50, 70, 177]
SCALAR = ()
OPERATIONS = ["add", "sub", "lt", "abs", "select", "scale", "msb", "lookup", "const", "concat", "line"]
OPERATIONS += ["quotient", "put"] + ["mul", "take", "sum", "point"] * 2


@dataclass(frozen=True)
class Program(fx.Algorithm):
    """Instruction k is (operation, *operands), and gives value k. Values 0 and 1 are the inputs."""

    code: tuple

    def step(self, q, x, d):
        values = self.values(q, x, d)
        return {"y": values[-1], "e": values[-2]}

    def values(self, q, x, d):
        values = [q.signal("x", x), q.signal("d", d)]
        for op, *args in self.code[2:]:
            values.append(_traced(q, values, f"p{len(values)}", op, args))
        return values


def fraction_bits(program, policy):
    """Of the word of each value."""

    class Opened(fx.Algorithm):
        def step(self, q, x, d):
            return {str(k): value for k, value in enumerate(program.values(q, x, d))}

    design = Design(trace(Opened()), policy)
    return [design.spans[index].frac for index in design.graph.outputs.values()]


def _traced(q, v, name, op, args):
    def assign(state, source, divisor):
        v[state].next = v[source] if divisor is None else v[source] / v[divisor]
        return v[state].next

    def line(a, size, shift, clear):
        gated = q if shift is None else q.when(v[shift] > 0)
        return gated.delay_line(v[a], size, clear=None if clear is None else v[clear] > 0)

    return {
        "const": q.constant,
        "param": lambda value: q.parameter(name, "coefficient", value),
        "state": lambda shape, initial: q.state(name, "coefficient", size=shape or None, initial=initial),
        "assign": assign,
        "line": line,
        "add": lambda a, b: v[a] + v[b],
        "sub": lambda a, b: v[a] - v[b],
        "mul": lambda a, b: v[a] * v[b],
        "lt": lambda a, b: v[a] < v[b],
        "abs": lambda a: abs(v[a]),
        "select": lambda c, a, b: q.select(v[c], v[a], v[b]),
        "scale": lambda a, k: v[a] << v[k],
        "msb": lambda a: q.msb(v[a]),
        "lookup": lambda table, k: q.lookup(v[table], v[k]),
        "put": lambda array, k, value: q.put(v[array], v[k], v[value]),
        "take": lambda a, positions: v[a].reshape(-1)[np.array(positions)],
        "concat": lambda *parts: q.concat(*(v[part] for part in parts)),
        "sum": lambda a, axis: v[a].sum(axis),
        "point": lambda a: q.accumulator(name, v[a]),
        "count": lambda a, number_format: q.control(name, v[a], format=number_format),
        "quotient": lambda a, b: q.accumulator(name, v[a] / v[b]),
    }[op](*args)


class _Writer:
    """Writes a program. Factors and divisors are points, which keeps exact values within bounds."""

    def __init__(self, rng):
        self.rng, self.size = rng, rng.choice(SIZES)
        self.code, self.shapes, self.points = [("input", "x"), ("input", "d")], [SCALAR, SCALAR], [0, 1]
        self.vector, self.matrix = (self.size,), (rng.choice([2, 3]), self.size)

    def emit(self, shape, *instruction):
        self.code.append(instruction)
        self.shapes.append(shape)
        if instruction[0] in ("param", "state", "assign", "point", "quotient"):
            self.points.append(len(self.code) - 1)
        return len(self.code) - 1

    def pick(self, *shapes, among=None):
        found = [k for k in among or range(len(self.code)) if not shapes or self.shapes[k] in shapes]
        return self.rng.choice(found[-4:] if self.rng.random() < 0.6 else found)

    def operand(self, shape, among=None):
        return self.pick(SCALAR, shape, shape[-1:], among=among)

    def numbers(self, shape):
        values = [
            Fraction(self.rng.randint(-300, 300), self.rng.choice([7, 64, 256])) for _ in np.ndindex(shape)
        ]
        return np.array(values, dtype=object).reshape(shape).tolist()

    def elementwise(self, op, *operands):
        return self.emit(max((self.shapes[k] for k in operands), key=len), op, *operands)

    def count(self, shape):
        source = self.operand(shape)
        return self.emit(self.shapes[source], "count", source, self.rng.choice(["s3/0", "u4/0", "s3/-1"]))

    def positions(self, total, shape):
        rng, size = self.rng, int(np.prod(shape))
        step = rng.choice([0, 1, -1, 2, 3, -4, 9])
        if rng.random() < 0.6 and abs(step) * (size - 1) < total:
            start = rng.randrange(total - abs(step) * (size - 1)) - min(step, 0) * (size - 1)
            return (start + step * np.arange(size)).reshape(shape).tolist()
        return np.array([rng.randrange(total) for _ in range(size)]).reshape(shape).tolist()

    def instruction(self):
        rng = self.rng
        shape = rng.choice([SCALAR, SCALAR, self.vector, self.vector, self.vector, self.matrix])
        op = rng.choice(OPERATIONS)
        if op in ("add", "sub", "lt", "select", "abs", "point"):
            arity = {"add": 2, "sub": 2, "lt": 2, "select": 3}.get(op, 1)
            return self.elementwise(op, *(self.operand(shape) for _ in range(arity)))
        if op in ("mul", "quotient"):
            return self.elementwise(op, self.operand(shape, self.points), self.operand(shape, self.points))
        if op == "msb":
            return self.elementwise(op, self.operand(shape, self.points))
        if op == "scale":
            return self.elementwise(op, self.operand(shape, self.points), self.count(shape))
        if op == "lookup":
            index = self.count(shape)
            return self.emit(self.shapes[index], op, self.pick(self.vector), index)
        if op == "put":
            array = self.pick(self.vector, self.matrix)
            self.pick(SCALAR, self.shapes[array][1:])
            return self.emit(self.shapes[array], "add", array, self.count(SCALAR))
        if op == "const":
            return self.emit(SCALAR, op, rng.choice([0, 1, -1, 1.5, -0.375, 4, 2**31 - 1]))
        if op == "take":
            source = self.pick()
            return self.emit(shape, op, source, self.positions(int(np.prod(self.shapes[source])), shape))
        if op == "concat":
            parts = [self.pick(SCALAR, self.vector) for _ in range(rng.choice([2, 3]))]
            total = sum(int(np.prod(self.shapes[part])) for part in parts)
            return self.emit(
                self.vector, "take", self.emit((total,), op, *parts), self.positions(total, self.vector)
            )
        if op == "sum":
            source = self.pick(self.vector, self.matrix)
            axis = rng.choice([None, 0, 1]) if self.shapes[source] == self.matrix else None
            return self.emit({None: SCALAR, 0: self.vector, 1: self.matrix[:1]}[axis], op, source, axis)
        shift, clear = (self.pick(SCALAR) if rng.random() < 0.4 else None for _ in range(2))
        line = self.emit(
            (size := self.size * rng.choice([1, 1, 4]),), op, self.pick(SCALAR), size, shift, clear
        )
        return self.emit(SCALAR, "sum", line, None) if rng.random() < 0.5 else line

    def program(self, length):
        rng = self.rng
        self.emit(self.vector, "line", 0, self.size, None, None)
        for shape in (SCALAR, self.vector):
            self.emit(shape, "param", self.numbers(shape))
        shapes = [SCALAR, self.vector, rng.choice([self.vector, self.matrix])]
        states = [self.emit(shape, "state", shape, self.numbers(shape)) for shape in shapes]
        turns = {rng.randrange(length // 2, length): state for state in states}
        for turn in range(length):
            result = self.instruction()
            if rng.random() < 0.5:
                self.elementwise("point", result)
            if (state := turns.get(turn)) is not None:
                shape = self.shapes[state]
                total = self.elementwise("add", state, self.operand(shape))
                divisor = self.operand(shape, self.points) if rng.random() < 0.2 else None
                self.emit(shape, "assign", state, total, divisor)
        for _ in range(2):
            self.elementwise("point", self.pick(SCALAR))
        return Program(tuple(self.code))


def random_program(seed, length=12):
    return _Writer(random.Random(seed)).program(length)


def random_policy(program, seed, words="wide", floats=0.0, roundings=ROUNDINGS, overflows=OVERFLOWS):
    """A format and modes for every point; ``floats`` is the share of them that are float64."""
    rng, points = random.Random(seed), {}
    for k, (op, *args) in enumerate(program.code):
        if op in ("input", "param", "state", "point", "quotient"):
            word = rng.choice(WORDS[words])
            frac = word - rng.choice([0, 1, 1, 2, 3, 5]) if rng.random() < 0.85 else rng.randint(-3, word + 6)
            number_format = f"{'u' if rng.random() < 0.15 else 's'}{word}/{frac}"
            points[args[0] if op == "input" else f"p{k}"] = {
                "format": "float64" if rng.random() < floats else number_format,
                "rounding": rng.choice(roundings),
                "overflow": rng.choice(["saturate", *overflows]),
            }
    return fx.Policy(rounding=rng.choice(roundings), points=points)


def random_inputs(seed, samples=24):
    """Doubles with zeros, short binary fractions (which tie), full scale, and values far out of range."""
    rng = random.Random(seed)

    def sample():
        edges = [0.0, -1.0, 1.0, -2.0, -4.0, -16.0, 1e30, -1e30, 1e-30, -5e-324]
        return rng.choice(
            [rng.choice(edges), rng.randint(-40, 40) / 32, rng.gauss(0, 0.5), rng.gauss(0, 0.5)]
        )

    return {name: np.array([sample() for _ in range(samples)]) for name in ("x", "d")}


def random_case(seed, words="wide", floats=0.0, samples=24, length=12, **modes):
    """An algorithm, a policy and the inputs ``x`` and ``d``."""
    program = random_program(seed, length)
    return program, random_policy(program, seed, words, floats, **modes), random_inputs(seed, samples)
