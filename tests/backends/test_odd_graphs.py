"""The JIT equals the reference on what `tests.random_graphs` leaves out.

That is: vectors of one element, outputs that are views, constants or matrices, exact points, state that
nothing assigns, far binary points, complex values and the overflow mode ``error``.
"""

import random
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pytest

import fxdsp as fx
from tests.backends.test_random_graphs import seeds
from tests.helpers import OfX, assert_same_run, own_kernel
from tests.random_graphs import ROUNDINGS

pytestmark = pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")
KEYS = [
    np.s_[::-1],
    np.s_[::2],
    np.s_[1:],
    np.s_[:1],
    0,
    -1,
    None,
    np.s_[:, None],
    [0, -1, 0],
    np.s_[::-3],
    np.s_[::11],
]


def odd_format(rng, floats):
    word = rng.choice([1, 2, 3, 8, 12, 16, 16, 24, 31, 32, 33, 40, 63, 64, 65, 128, 256])
    far = [rng.choice([-70, 90, 300, -300, 1000, -1000])] * (rng.random() < 0.2)
    frac = rng.choice([0, word - 1, word - 1, word // 2, word, 15, 15, -3, word + 5, *far])
    return "float64" if rng.random() < floats else f"{rng.choice('sssu')}{word}/{frac}"


class Improviser:
    """Applies random operations to a growing pool of values, and passes over those that are refused."""

    def __init__(self, q, x, seed):
        self.q, self.x, self.rng, self.names = q, x, random.Random(seed), (f"p{n}" for n in range(999))
        self.floats, self.size = (
            self.rng.choice([0, 0, 0, 0.15, 0.6]),
            self.rng.choice([1, 1, 2, 3, 5, 17, 33, 70, 160]),
        )
        rows = self.rng.choice([1, 2, 3])
        self.shapes = [(), (self.size,), (1,), *[(rows, self.size), (self.size, rows)] * (self.size < 40)]
        self.states = [self.state(self.rng.choice(self.shapes)) for _ in range(self.rng.randint(1, 3))]
        self.pool = [x, q.delay_line(x, self.size), *self.states]

    def hints(self):
        overflow = self.rng.choice(["wrap", "symmetric", "to_zero", "saturate"] * 12 + ["error"])
        return {
            "format": odd_format(self.rng, self.floats),
            "rounding": self.rng.choice(ROUNDINGS),
            "overflow": overflow,
        }

    def numbers(self, shape):
        values = [self.rng.choice([0, 0, 1, -1, 0.5, -0.75, 3, 2.0**20, 2.0**-20]) for _ in np.ndindex(shape)]
        return np.reshape(values, shape) * self.rng.choice([1, 1, 1, 0])

    def sometimes_resting(self):
        return self.q.when(self.x.real < 0.25) if self.rng.random() < 0.2 else self.q

    def state(self, shape):
        initial = self.numbers(shape)
        return self.sometimes_resting().state(
            next(self.names), "signal", initial=initial, is_complex=self.x.is_complex, **self.hints()
        )

    def assign(self, value):
        state = self.rng.choice(self.states)
        state.next = value
        return state.next

    def write(self, state, index, value):
        state.next = self.q.put(state, index, value)
        return state.next

    def scan(self, q, terms, start):
        def body(carry, term):
            return q.signal(next(self.names), carry[::-1] + term, **self.hints()), carry.sum()

        return self.rng.choice(q.scan(body, start + terms[0], terms))

    def count(self, value, *formats):
        return self.q.control(next(self.names), value.real * 8, format=self.rng.choice(formats))

    def operation(self):
        q, rng, gated = self.q, self.rng, self.sometimes_resting()
        a, b, c = (rng.choice(self.pool[-4:] if rng.random() < 0.5 else self.pool) for _ in range(3))
        return rng.choice(
            [
                lambda: a + b,
                lambda: a - b,
                lambda: a * b,
                lambda: a.real < b.imag,
                lambda: a >> rng.randint(-40, 40),
                lambda: a << self.count(b, "s3/0", "u2/-1", "s6/0", "u1/0"),
                lambda: a[rng.choice(KEYS)],
                lambda: a[rng.choice(KEYS)],
                lambda: a.T,
                lambda: a.sum(rng.choice([None, 0, -1])),
                lambda: q.constant(self.numbers(rng.choice(self.shapes))),
                lambda: q.parameter(next(self.names), "signal", self.numbers(a.shape) * 0.3, **self.hints()),
                lambda: q.select(a.real, b, c),
                lambda: q.concat(a, b, c)[: rng.choice([self.size, None])],
                lambda: q.msb(a.real),
                lambda: q.lookup(a, self.count(b, "s4/0", "u70/0", "u2/-1")),
                lambda: gated.signal(next(self.names), a, **self.hints()),
                lambda: gated.signal(next(self.names), a, format="exact"),
                lambda: gated.signal(next(self.names), a / b, **self.hints()),
                lambda: gated.delay_line(
                    a, rng.choice([1, 2, self.size]), clear=rng.choice([None, self.x.real > 0.75])
                ),
                lambda: gated.signal(next(self.names), q.sqrt(a.real), **self.hints()),
                lambda: rng.choice([np.max, np.min, np.argmax])(a.real, rng.choice([None, 0, -1])),
                lambda: self.count(a, "s9/3", "u64/0") ^ self.count(b, "s4/0", "u2/-1"),
                lambda: a.T @ b,
                lambda: q.concat(a, b, axis=-1),
                lambda: q.put(a, self.count(b.sum(), "s4/0", "u70/0"), c.sum()),
                lambda: self.scan(gated, a.reshape(-1)[:9], b.reshape(-1)[: rng.choice([1, 3])]),
                lambda: self.write(rng.choice(self.states), self.count(a.sum(), "s3/0"), b.sum()),
                lambda: self.assign(a),
                lambda: self.assign(a / b),
            ]
        )()

    def outputs(self):
        for _ in range(self.rng.randint(4, 18)):
            with suppress(fx.FxdspError):
                if np.prod((value := self.operation()).shape) < 400:
                    self.pool.append(value)
        outputs = {
            f"out{n}": value for n, value in enumerate([*self.rng.sample(self.pool, 3), *self.pool[-2:]])
        }
        return outputs | ({"diverged": self.x.real > 0.75} if self.rng.random() < 0.15 else {})


@dataclass(frozen=True)
class Odd(fx.Algorithm):
    seed: int

    def step(self, q, x):
        return Improviser(q, q.signal("x", x), self.seed).outputs()


@pytest.mark.parametrize("batch", seeds(8, 150))
def test_jit_equals_reference_or_both_refuse_alike(batch):
    ran = 0
    for seed in range(20 * batch, 20 * batch + 20):
        x = np.r_[np.random.default_rng(seed).uniform(-1.1, 1.1, 10), 0, -1]
        x = x + 1j * x[::-1] if seed % 5 == 0 else x
        policy = fx.Policy(odd_format(random.Random(seed), 0.08) if seed % 2 else "s8/7")
        outcomes = []
        for backend in ("reference", own_kernel(fixed=seed % 3 == 0)):
            try:
                outcomes.append(fx.simulate(Odd(seed), policy, x=x, backend=backend, stop=True))
            except fx.FxdspError as refusal:
                outcomes.append(str(refusal))
        if isinstance(outcomes[0], str):
            assert outcomes[1] == outcomes[0]
        else:
            assert_same_run(*outcomes)
            ran += 1
    assert ran >= 8


def one_element_before_a_table(q, x):
    register = q.state("register", "accumulator", size=1)
    register.next = x
    return q.parameter("h", "coefficient", [0.5, 0.25]) * x


def reversed_register(q, x):
    register = q.state("register", "accumulator", size=4)
    register.next = q.delay_line(x, 4)
    return register.next[::-1]


def float_quotients_of_few_bits(q, x):
    flags = q.delay_line(x > 0, 5)
    return q.accumulator("y", q.constant(np.ones(5)) / q.select(x < 0, flags, 1), format="float64")


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize(
    "function", [one_element_before_a_table, reversed_register, float_quotients_of_few_bits]
)
def test_no_store_or_rare_path_reaches_its_neighbours(function, fixed, monkeypatch):
    monkeypatch.setattr("fxdsp.simulation.feed.BLOCK", 2)
    policy, x = fx.Policy("s16/15", "s24/22", "s40/15"), [0.125, 0.25, 0.375, 0.5, 0.5, -0.5]

    runs = [
        fx.simulate(OfX(function), policy, x=x, backend=b) for b in (own_kernel(fixed=fixed), "reference")
    ]

    assert_same_run(*runs)


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("overflow", ["saturate", "wrap"])
@pytest.mark.parametrize("word", [12, 40])
@pytest.mark.parametrize("size", [17, 35, 161])
def test_an_overflow_of_any_one_element_is_found_after_the_row(size, word, overflow, fixed):
    def one_element_a_sample(q, x):
        w = q.state("w", "coefficient", size=size)
        w.next = w + q.delay_line(x, size)
        return w.next.sum()

    policy = fx.Policy("s12/11", f"s{word}/{word - 1}", "s64/39", overflow=overflow)
    # The pair passes down the line, and takes each element out of range and back in turn.
    x, initial = [0.75, -0.75, *[0] * size], {"w": 0.5}

    runs = [
        fx.simulate(OfX(one_element_a_sample), policy, x=x, initial=initial, backend=backend)
        for backend in (own_kernel(fixed=fixed), "reference")
    ]

    assert runs[0].stats.overflows["w"] == size * (2 if overflow == "wrap" else 1)
    assert_same_run(*runs)
