"""Seeded random algorithms, policies and inputs, aimed at the edges of words and of vectors.

An algorithm is a list of instructions, so `tests.oracle` can evaluate it without the product's help.
Each of `FEATURES` adds a part of the language to the plain arithmetic that every algorithm has.
"""

import math
import random
from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce

import numpy as np

import fxdsp as fx
from fxdsp.graph.algorithm import FrameAlgorithm, trace
from fxdsp.graph.design import Design
from tests.oracle import OVERFLOWS, ROUND

ROUNDINGS = list(ROUND)
WORDS = {
    "narrow": [1, 2, 5, 8, 11, 12],
    "machine": [1, 8, 15, 16, 17, 24, 30, 31, 32, 33],
    "wide": [3, 16, 31, 32, 33, 53, 63, 64, 65, 127, 128, 129, 200, 256],
}
SMALL_FLOATS = ["float32", "float16", "bfloat16", "e8m12", "e4m3", "e3m1", "e11m40"]
SIZES = [2, 3, 7, 8, 9, 16, 17, 33, 50, 70, 177]
SCALAR = ()
OPERATIONS = ["add", "sub", "lt", "abs", "select", "scale", "msb", "lookup", "const", "concat", "line"]
OPERATIONS += ["quotient", "put"] + ["mul", "take", "sum", "point"] * 2
_MORE_OPERATIONS = {
    "bits": ["bits"] * 2,
    "extremes": ["extreme"] * 2,
    "lines": ["vectors", "samples"],  # of vectors and of streams
    "matrices": ["matmul", "join", "rows"],
    "put": ["put"],  # and as a register's next value
    "roots": ["root"] * 2,
    "scan": ["scan"] * 2,
    "when": [],
    "frames": [],
    "streams": [],  # the output z
    "ports": [],  # the inputs of `random_case` write the vector parameter
    "small_floats": [],  # half of a policy's floats
}
FEATURES = frozenset(_MORE_OPERATIONS)
_WITH_MEMORY = ("line", "vectors", "samples", "scan")
_POINTS = ("input", "param", "state", "assign", "point", "quotient", "root")


@dataclass(frozen=True)
class Program(fx.Algorithm):
    """Instruction k is (operation, *operands), and gives value k. Values 0 and 1 are the inputs.

    ``("scan", stop, starts, vectors, nexts)`` makes the instructions before ``stop`` its body; after it,
    their values have a row a turn. ``whens`` pairs an instruction with the values that must be above 0 for
    it to work.
    """

    code: tuple
    whens: tuple = ()
    stream: tuple = ()  # its vector, and what must be above 0 in a lane, or None
    features: frozenset = field(default=frozenset(), repr=False)

    def step(self, q, x, d):
        values = self.values(q, x, d)
        outputs = {"y": values[-1], "e": values[-2]}
        if self.stream:
            vector, flags = self.stream
            outputs["z"] = q.stream(values[vector], None if flags is None else values[flags] > 0)
        return outputs

    def values(self, q, x, d):
        values = [q.signal("x", x), q.signal("d", d)]
        self._trace(q, values, len(self.code))
        return values

    def _trace(self, q, v, stop):
        while (k := len(v)) < stop:
            op, *args = self.code[k]
            if op == "scan":
                self._scan(q, v, *args)
            else:
                block = reduce(lambda outer, flag: outer.when(v[flag] > 0), dict(self.whens).get(k, ()), q)
                v.append(_traced(block, v, f"p{k}", op, args))

    def _scan(self, q, v, stop, starts, vectors, nexts):
        def body(carries, *elements):
            inner = [*v, q.constant(0), *carries, *elements]
            self._trace(q, inner, stop)
            each = (value.reshape(-1) if value.shape else value for value in inner[len(v) + 1 :])
            return tuple(inner[k] for k in nexts), tuple(each)

        lasts, each = q.scan(body, tuple(v[k] for k in starts), *(v[k] for k in vectors))
        v += [q.constant(0), *each, *lasts]


@dataclass(frozen=True)
class FrameProgram(Program, FrameAlgorithm):
    frame: int = 1


def fraction_bits(program, policy):
    """Of the word of each value."""

    class Opened(type(program)):
        def step(self, q, x, d):
            return {str(k): value for k, value in enumerate(program.values(q, x, d))}

    design = Design(trace(Opened(**vars(program))), policy)
    return [design.spans[index].frac for index in design.graph.outputs.values()]


def _traced(q, v, name, op, args):
    def assign(state, source, divisor):
        exact = (
            q.sqrt(v[source])
            if divisor == "root"
            else v[source]
            if divisor is None
            else v[source] / v[divisor]
        )
        v[state].next = exact
        return v[state].next

    def line(value, size, shift, clear):
        gated = q if shift is None else q.when(v[shift] > 0)
        return gated.delay_line(value, size, clear=None if clear is None else v[clear] > 0)

    return {
        "const": q.constant,
        "param": lambda value: q.parameter(name, "coefficient", value),
        "state": lambda shape, initial: q.state(name, "coefficient", size=shape or None, initial=initial),
        "assign": assign,
        "line": lambda a, *rest: line(v[a], *rest),
        "samples": lambda a, *rest: line(q.stream(v[a]), *rest),
        "add": lambda a, b: v[a] + v[b],
        "sub": lambda a, b: v[a] - v[b],
        "mul": lambda a, b: v[a] * v[b],
        "matmul": lambda a, b: v[a] @ v[b].T,
        "and": lambda a, b: v[a] & v[b],
        "or": lambda a, b: v[a] | v[b],
        "xor": lambda a, b: v[a] ^ v[b],
        "lt": lambda a, b: v[a] < v[b],
        "abs": lambda a: abs(v[a]),
        "select": lambda c, a, b: q.select(v[c], v[a], v[b]),
        "scale": lambda a, k: v[a] << v[k],
        "msb": lambda a: q.msb(v[a]),
        "lookup": lambda table, k: q.lookup(v[table], v[k]),
        "put": lambda array, k, value: q.put(v[array], v[k], v[value]),
        "take": lambda a, positions: v[a].reshape(-1)[np.array(positions)],
        "concat": lambda *parts: q.concat(*(v[part] for part in parts)),
        "join": lambda a, b, axis: q.concat(v[a], v[b], axis=axis),
        "sum": lambda a, axis: v[a].sum(axis),
        "extreme": lambda a, which, axis: getattr(v[a], which)(axis),
        "point": lambda a: q.accumulator(name, v[a]),
        "count": lambda a, number_format: q.control(name, v[a], format=number_format),
        "quotient": lambda a, b: q.accumulator(name, v[a] / v[b]),
        "root": lambda a: q.accumulator(name, q.sqrt(v[a])),
    }[op](*args)


class _Writer:
    """Writes a program. Factors and divisors are points, which keeps exact values within bounds."""

    def __init__(self, rng, features):
        self.rng, self.features = rng, features
        self.size = rng.choice(SIZES[:8] if "scan" in features else SIZES)
        self.vector, self.matrix = (self.size,), (rng.choice([2, 3]), self.size)
        self.frame = (rng.choice([1, 2, 3, 4]),) if self.sometimes("frames", 0.6) else SCALAR
        self.code, self.shapes, self.points = [("input", "x"), ("input", "d")], [self.frame] * 2, [0, 1]
        self.operations = OPERATIONS + [
            op for feature in sorted(features) for op in _MORE_OPERATIONS[feature]
        ]
        self.whens, self.block, self.blocks, self.in_scan = {}, (), [()], False

    def sometimes(self, feature, share):
        return feature in self.features and self.rng.random() < share

    def emit(self, shape, *instruction):
        self.code.append(instruction)
        self.shapes.append(shape)
        if instruction[0] in _POINTS:
            self.points.append(len(self.code) - 1)
        if self.block:
            self.whens[len(self.code) - 1] = self.block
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

    def count(self, shape, formats=("s3/0", "u4/0", "s3/-1")):
        source = self.operand(shape)
        return self.emit(self.shapes[source], "count", source, self.rng.choice(formats))

    def positions(self, total, shape):
        rng, size = self.rng, math.prod(shape)
        step = rng.choice([0, 1, -1, 2, 3, -4, 9])
        if rng.random() < 0.6 and abs(step) * (size - 1) < total:
            start = rng.randrange(total - abs(step) * (size - 1)) - min(step, 0) * (size - 1)
            return (start + step * np.arange(size)).reshape(shape).tolist()
        return np.array([rng.randrange(total) for _ in range(size)]).reshape(shape).tolist()

    def take(self, source, shape):
        return self.emit(shape, "take", source, self.positions(math.prod(self.shapes[source]), shape))

    def of_shape(self, shape):
        return self.pick(shape) if shape in self.shapes else self.take(self.pick(), shape)

    def instruction(self):
        rng = self.rng
        shape = rng.choice([SCALAR, SCALAR, self.vector, self.vector, self.vector, self.matrix])
        op = rng.choice([op for op in self.operations if not (self.in_scan and op in _WITH_MEMORY)])
        if op in ("add", "sub", "lt", "select", "abs", "point", "root"):
            arity = {"add": 2, "sub": 2, "lt": 2, "select": 3}.get(op, 1)
            return self.elementwise(op, *(self.operand(shape) for _ in range(arity)))
        if op in ("mul", "quotient"):
            return self.elementwise(op, self.operand(shape, self.points), self.operand(shape, self.points))
        return getattr(self, f"_{op}")(shape)

    def _msb(self, shape):
        return self.elementwise("msb", self.operand(shape, self.points))

    def _scale(self, shape):
        return self.elementwise("scale", self.operand(shape, self.points), self.count(shape))

    def _bits(self, shape):
        formats = ("s9/6", "u7/7", "s4/0", "u1/0", "s32/30", "s64/60", "u64/63", "s70/66", "s6/-1")
        return self.elementwise(
            self.rng.choice(["and", "or", "xor"]), *(self.count(shape, formats) for _ in "ab")
        )

    def _lookup(self, shape):
        index = self.count(shape)
        return self.emit(self.shapes[index], "lookup", self.pick(self.vector), index)

    def _rows(self, shape):
        index = self.count(shape[-1:] if self.size < 10 else SCALAR)
        return self.take(
            self.emit((*self.shapes[index], self.size), "lookup", self.of_shape(self.matrix), index), shape
        )

    def _put(self, shape, array=None):
        array = self.pick(self.vector, self.matrix) if array is None else array
        value, index = self.pick(SCALAR, self.shapes[array][1:]), self.count(SCALAR)
        instruction = ("put", array, index, value) if "put" in self.features else ("add", array, index)
        return self.emit(self.shapes[array], *instruction)

    def _const(self, shape):
        return self.emit(SCALAR, "const", self.rng.choice([0, 1, -1, 1.5, -0.375, 4, 2**31 - 1]))

    def _take(self, shape):
        return self.take(self.pick(), shape)

    def _concat(self, shape):
        parts = [self.pick(SCALAR, self.vector) for _ in range(self.rng.choice([2, 3]))]
        return self.take(
            self.emit((sum(math.prod(self.shapes[k]) for k in parts),), "concat", *parts), self.vector
        )

    def _join(self, shape):
        axis, joined = self.rng.choice([0, 1]), list(self.matrix)
        joined[axis] *= 2
        return self.take(
            self.emit(tuple(joined), "join", *map(self.of_shape, [self.matrix] * 2), axis), shape
        )

    def _matmul(self, shape):
        a, b = (self.elementwise("point", self.of_shape(self.matrix)) for _ in "ab")
        return self.take(self.emit(self.matrix[:1] * 2, "matmul", a, b), shape)

    def _sum(self, shape, *which):
        source = self.pick(self.vector, self.matrix)
        axis = self.rng.choice([None, 0, 1]) if self.shapes[source] == self.matrix else None
        shape = {None: SCALAR, 0: self.vector, 1: self.matrix[:1]}[axis]
        return self.emit(shape, "extreme" if which else "sum", source, *which, axis)

    def _extreme(self, shape):
        return self._sum(shape, self.rng.choice(["max", "min", "argmax", "argmin"]))

    def controls(self):
        return [self.pick(SCALAR) if self.rng.random() < 0.4 else None for _ in range(2)]

    def _line(self, shape):
        controls, size = self.controls(), self.size * self.rng.choice([1, 1, 4])
        line = self.emit((size,), "line", self.pick(SCALAR), size, *controls)
        return self.emit(SCALAR, "sum", line, None) if self.rng.random() < 0.5 else line

    def _vectors(self, shape):
        return self.emit(self.matrix, "line", self.pick(self.vector), self.matrix[0], *self.controls())

    def _samples(self, shape):
        lanes = self.of_shape(self.rng.choice([(1,), (2,), (5,), self.vector]))
        line = self.emit(self.vector, "samples", lanes, self.size, *self.controls())
        return self.emit(SCALAR, "sum", line, None) if self.rng.random() < 0.3 else line

    def _scan(self, shape):
        rng, (turns, *row) = self.rng, self.rng.choice([self.vector, self.matrix])
        vectors = [self.of_shape(rng.choice([(turns,), (turns, *row)])) for _ in range(rng.choice([1, 2]))]
        kinds = [SCALAR, SCALAR, self.vector, *[self.matrix] * (self.size < 4)]
        starts = [self.of_shape(rng.choice(kinds)) for _ in range(rng.choice([1, 1, 2]))]
        outside, head, self.in_scan = (self.block, self.blocks[:]), self.emit(SCALAR, "scan"), True
        carries = [self.emit(self.shapes[k], "carry") for k in starts]
        elements = [self.emit(self.shapes[k][1:], "element") for k in vectors]
        for k in (*carries, *elements):
            if rng.random() < 0.5:
                self.elementwise("point", k)
        for _ in range(rng.choice([0, 1, 2, 4])):
            self.move_to_a_block(0.2)
            self.instruction()
        nexts = [self.carried(carry) for carry in carries]
        stop, self.in_scan, (self.block, self.blocks) = len(self.code), False, outside
        self.code[head] = ("scan", stop, tuple(starts), tuple(vectors), tuple(nexts))
        for k in range(head + 1, stop):
            self.shapes[k] = (turns, math.prod(self.shapes[k])) if self.shapes[k] else (turns,)
        lasts = [self.emit(self.shapes[k], "last") for k in starts]
        return rng.choice([*lasts, self.take(rng.randrange(head + 1, stop), shape)])

    def carried(self, carry):
        shape, kind = self.shapes[carry], self.rng.random()
        if kind < 0.2:
            return self.pick(shape)
        total = self.elementwise("add", carry, self.operand(shape))
        return total if kind < 0.35 else self.elementwise("point", total)

    def move_to_a_block(self, share):
        """To an earlier one, or to a new one in the present one."""
        if self.sometimes("when", share):
            if self.rng.random() < 0.5 and len(self.block) < 3:
                self.blocks.append((*self.block, self.pick(SCALAR)))
            self.block = self.rng.choice([*self.blocks, *self.blocks[-1:] * 2])

    def assign(self, state):
        shape = self.shapes[state]
        if shape and self.sometimes("put", 0.5):
            return self.emit(shape, "assign", state, self._put(shape, state), None)
        total = self.elementwise("add", state, self.operand(shape))
        divisor = self.operand(shape, self.points) if self.rng.random() < 0.2 else None
        return self.emit(shape, "assign", state, total, "root" if self.sometimes("roots", 0.15) else divisor)

    def program(self, length):
        rng = self.rng
        self.emit(self.vector, "samples" if self.frame else "line", 0, self.size, None, None)
        for k in (0, 1) if self.frame else ():
            self.take(k, SCALAR)
        for shape in (SCALAR, self.vector):
            self.emit(shape, "param", self.numbers(shape))
        states = []
        for shape in [SCALAR, self.vector, rng.choice([self.vector, self.matrix])]:
            self.move_to_a_block(0.6)
            states.append(self.emit(shape, "state", shape, self.numbers(shape)))
        turns = {rng.randrange(length // 2, length): state for state in states}
        for turn in range(length):
            self.move_to_a_block(0.3)
            result = self.instruction()
            if rng.random() < 0.5:
                self.elementwise("point", result)
            if turn in turns:
                self.assign(turns[turn])
        if self.sometimes("when", 0.3):  # a flag for each element
            self.block = (*self.block, self.pick(self.vector))
            self.emit(
                self.vector,
                rng.choice(["point", "root"][: 1 + ("roots" in self.features)]),
                self.operand(self.vector),
            )
        stream, self.block = (), ()
        if self.sometimes("streams", 0.7):
            vector = self.elementwise("point", self.pick(self.vector))
            stream = vector, rng.choice([None, self.operand(self.vector)])
        for _ in range(2):
            self.elementwise("point", self.pick(SCALAR))
        fields = tuple(self.code), tuple(self.whens.items()), stream, self.features
        return FrameProgram(*fields, *self.frame) if self.frame else Program(*fields)


def random_program(seed, length=12, features=()):
    assert FEATURES.issuperset(features), features
    return _Writer(random.Random(seed), frozenset(features)).program(length)


def random_policy(program, seed, words="wide", floats=0.0, roundings=ROUNDINGS, overflows=OVERFLOWS):
    """A format and modes for every point; ``floats`` is the share of them that are floats."""
    rng, points = random.Random(seed), {}
    for k, (op, *args) in enumerate(program.code):
        if op in _POINTS and op != "assign":
            word = rng.choice(WORDS[words])
            frac = word - rng.choice([0, 1, 1, 2, 3, 5]) if rng.random() < 0.85 else rng.randint(-3, word + 6)
            number_format = f"{'u' if rng.random() < 0.15 else 's'}{word}/{frac}"
            if rng.random() < floats:
                is_small = "small_floats" in program.features and rng.random() < 0.5
                number_format = rng.choice(SMALL_FLOATS) if is_small else "float64"
            points[args[0] if op == "input" else f"p{k}"] = {
                "format": number_format,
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


def random_case(seed, words="wide", floats=0.0, samples=24, length=12, features=FEATURES, **modes):
    """An algorithm, a policy and the inputs: ``x``, ``d`` and those of a write port."""
    program, inputs = random_program(seed, length, features), random_inputs(seed, samples)
    if "ports" in features and seed % 2:
        k, size = next(
            (k, len(a[0])) for k, (op, *a) in enumerate(program.code) if op == "param" and np.ndim(a[0])
        )
        places = np.random.default_rng(seed).integers(-2, min(size, 9) + 1, samples)
        inputs |= {f"p{k}": random_inputs(~seed, samples)["d"], f"p{k}_index": places}
    return program, random_policy(program, seed, words, floats, **modes), inputs
