"""Seeded random linear designs: loops, vectors, running sums, wraps that cancel, and parts that rest."""

import random
from dataclasses import dataclass

import numpy as np

import fxdsp as fx
from fxdsp.algorithms.turns import Turns
from fxdsp.graph.algorithm import trace
from fxdsp.numeric.modes import OVERFLOWS, ROUNDINGS


@dataclass(frozen=True)
class Linear(fx.Algorithm):
    """A few blocks, each of which reads a mix of the signals before it."""

    seed: int
    blocks: int = 3

    def step(self, q, x, d):
        rng = random.Random(self.seed)
        signals = [q.signal("x", x), q.signal("d", d)]
        for number in range(self.blocks):
            block = q.block(f"b{number}")
            if rng.random() < 0.3:
                q = q.when(_flag(block, rng, signals[1]))
                block = q.block(f"b{number}")
            u = signals[-1] if number else signals[0]
            if rng.random() < 0.5:
                u = u + rng.choice([-1, 0.5, 0.125]) * rng.choice(signals) + rng.choice([0, 0, 0.25])
            signals.append(block.signal("out", rng.choice(_BLOCKS)(block, rng, block.signal("in", u))))
        return {"y": signals[-1]}


@dataclass(frozen=True)
class InTurns(fx.FrameAlgorithm):
    """The same in a scan over a frame, with its state in carries."""

    serial: Linear
    frame: int

    def step(self, q, x, d):
        x, d, turns = q.signal("x", x), q.signal("d", d), Turns(q, self.frame)
        outputs = self.serial.step(turns.block("turn"), turns.element(x), turns.element(d))
        return {"y": q.stream(turns.close(outputs)["y"])}


def _flag(q, rng, d):
    if rng.random() < 0.3:
        return d.real > 0
    rate = rng.choice([2, 3, 5])
    count = q.state("count", "control", format="u3/0", initial=rng.randrange(rate))
    count.next = q.select(count >= rate - 1, 0, count + 1)
    return count >= rate - rng.choice([1, 1, 1, 2])


def _start(rng, size=None):
    return np.array([rng.choice([0, 0, rng.uniform(-0.9, 0.9)]) for _ in range(size or 1)]).reshape(
        size or ()
    )


def _state(q, rng, u, name="s", size=None):
    return q.state(name, "accumulator", size=size, initial=_start(rng, size), is_complex=u.is_complex)


def _taps(q, rng, size):
    return q.parameter("h", "coefficient", [rng.uniform(-0.7, 0.7) for _ in range(size)])


def _fir(q, rng, u):
    size = rng.choice([2, 5, 12])
    return q.accumulator("product", _taps(q, rng, size) * q.delay_line(u, size)).sum()


def _transposed_fir(q, rng, u):
    products, s = _taps(q, rng, 5) * u, _state(q, rng, u, size=4)
    s.next = products[1:] + q.concat(s[1:], 0)
    return products[0] + s[0]


def _biquad(q, rng, u):
    radius, angle = rng.choice([0.3, 0.8, 0.95, 1, 1.02]), rng.choice([0, rng.uniform(0, np.pi)])
    a = q.parameter("a", "coefficient", [2 * radius * np.cos(angle), -(radius**2)])
    s = _state(q, rng, u)
    s.next = q.accumulator("acc", (u >> 3) + a[0] * s + a[1] * q.delay(s))
    return s.next - s * rng.choice([0, 1])


def _state_space(q, rng, u):
    size = rng.choice([2, 3, 4])
    matrix = np.array([[rng.gauss(0, 1) for _ in range(size)] for _ in range(size)])
    matrix *= rng.choice([0.5, 0.9]) / abs(np.linalg.eigvals(matrix)).max()
    s = _state(q, rng, u, size=size)
    s.next = q.parameter("a", "coefficient", matrix) @ s + _taps(q, rng, size) * u
    return s.sum()


def _comb(q, rng, u):
    s = _state(q, rng, u)
    s.next = (u + q.delay(s, rng.choice([1, 7])) * rng.choice([2, -2.5])) / rng.choice([3, -7])
    return s


def _error_feedback(q, rng, u):
    s = _state(q, rng, u)
    coarse = q.signal("coarse", u + s)
    s.next = u + s - coarse
    return coarse


def _running_sum(q, rng, u):
    size, s = rng.choice([2, 6]), _state(q, rng, u)
    line = q.delay_line(u, size + 2)
    term = rng.choice(
        [lambda a, b: a, lambda a, b: a * b, lambda a, b: abs(a.real), lambda a, b: a * a + 0.5]
    )
    entering = q.accumulator("term", term(line[0], line[1]))
    s.next = s + entering - q.accumulator("old", term(line[size], line[size + 1]), like="term")
    return s.next >> 2


def _integrators_and_combs(q, rng, u):
    order, delay = rng.choice([1, 2]), rng.choice([1, 4])
    for n in range(order):
        s = q.state(f"s{n}", "accumulator", initial=_start(rng), is_complex=u.is_complex, overflow="wrap")
        s.next = s + u
        u = s.next
    for n in range(order):
        u = q.accumulator(f"comb{n}", u - q.delay(u, delay), overflow="wrap")
    return u >> 2


_BLOCKS = [
    _fir,
    _transposed_fir,
    _biquad,
    _state_space,
    _comb,
    _error_feedback,
    _running_sum,
    _integrators_and_combs,
]


def linear_case(seed, frame=None):
    """An algorithm, a policy, and the other arguments of `fx.bounds`."""
    rng, algorithm = random.Random(-seed - 1), InTurns(Linear(seed), frame) if frame else Linear(seed)
    complex_inputs = ["x"] if rng.random() < 0.15 else []
    graph = trace(algorithm, complex_inputs=complex_inputs)
    modes = [mode for mode in OVERFLOWS if mode != "error"]
    points = {}
    for point in graph.points.values():
        if point.role != "control" and not point.like and point.kind != "parameter":
            entry = {"rounding": rng.choice(list(ROUNDINGS)), "overflow": point.overflow or rng.choice(modes)}
            if rng.random() < 0.4:
                frac = rng.choice([2, 4, 7, 40])
                entry["format"] = f"s{frac + rng.choice([1, 2, 3, 6])}/{frac}"
            points[point.group] = entry
    policy = fx.Policy("s9/6", "s12/8", f"s{rng.choice([11, 13, 16])}/8", points=points)
    limits = {name: rng.choice([None, 1, 0.3, 0.3, (0.25, 0.75), (-0.5, 0), 0]) for name in ("x", "d")}
    lines = [name for name in graph.memories if name not in graph.points and rng.random() < 0.1]
    initial = {name: 0.25 for name in lines if ".in.line" in name}
    return algorithm, policy, {"limits": limits, "complex_inputs": complex_inputs, "initial": initial}
