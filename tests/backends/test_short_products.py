"""A loop's version for small scalars gives the bits of exact arithmetic, on both sides of its limits."""

import platform
import random
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.backends.jit import kernel
from fxdsp.backends.jit.target import Target, host
from tests.helpers import assert_same_run, own_kernel, seeds
from tests.oracle import OVERFLOWS, limits, to_raw
from tests.random_graphs import ROUNDINGS

pytestmark = [
    pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning"),
    pytest.mark.skipif(platform.machine() != "x86_64" or "+avx2" not in host().features, reason="needs AVX2"),
]
AVX2 = own_kernel(Target(host().triple, "x86-64-v3", "+avx2"), fixed=True)


@dataclass(frozen=True)
class Scaled(fx.Algorithm):
    size: int
    view: slice = None
    also: str = ""

    def step(self, q, x, gain):
        u, gain = q.delay_line(q.signal("x", x), self.size), q.coefficient("gain", gain)
        product = gain * (u[self.view] if self.view else u)
        scaled = q.accumulator("scaled", product)
        total = q.state("total", "accumulator", size=len(scaled))
        total.next = total + scaled
        if self.also == "another scalar":
            return {"y": q.accumulator("other", u * q.coefficient("last", q.delay_line(gain, 2)[1])).sum()}
        return {"y": {"": total[0], "its sum": scaled.sum(), "the product": product.sum()}[self.also]}


def near_edges(dice, number_format, samples=70):
    least, most, lsb = limits(number_format)
    edges = [least, most, 0, *(sign * 2**15 + n for sign in (-1, 1) for n in (-1, 0, 1)), -(2**16), 2**32]
    draws = (
        dice.choice([*edges, *(dice.randint(-(2**b), 2**b) for b in (3, 14, 16))]) for _ in range(samples)
    )
    return [min(max(raw, least), most) * lsb for raw in draws]


def policy_of(x, gain, scaled, **modes):
    return fx.Policy(x, gain, scaled, points={"total": "s32/0"}, **modes)


@pytest.fixture
def versions(monkeypatch):
    """The loops that were written twice."""
    written, either = [], kernel.Function.either
    monkeypatch.setattr("fxdsp.backends.jit._kernels", {})
    monkeypatch.setattr(kernel.Function, "either", lambda *given: written.append(either(*given)))
    return written


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize(("dropped", "is_short"), [(14, True), (30, True), (31, False)])
def test_each_rounding_equals_fractions(rounding, dropped, is_short, versions):
    dice, scaled = random.Random(dropped), f"s24/{-dropped}"
    x, gain = near_edges(dice, "s16/0"), near_edges(dice, "s24/0")
    policy = policy_of("s16/0", "s24/0", scaled, rounding=rounding)

    run = fx.simulate(Scaled(51), policy, backend=AVX2, record="scaled", x=x, gain=gain)

    lines = np.lib.stride_tricks.sliding_window_view(np.array([0] * 50 + x, object), 51)[:, ::-1]
    exact = lines * np.array(gain, object)[:, None]
    assert run.raw("scaled").tolist() == [
        [to_raw(Fraction(v), scaled, rounding, drops=True)[0] for v in row] for row in exact
    ]
    assert bool(versions) == is_short


def test_a_vector_of_17_bits_does_not_take_the_kernel_of_one_of_16(versions):
    for x in ("s16/0", "u16/0"):
        policy = policy_of(x, "s18/0", "s28/-14").replace(points={"total": "float64"})
        inputs = {"x": [limits(x)[1]] * 3, "gain": [2**14] * 3}
        run = fx.simulate(Scaled(48), policy, backend=AVX2, record="scaled", **inputs)
        assert run.raw("scaled")[0, 0] == limits(x)[1]
    assert len(versions) == 1


@pytest.mark.parametrize("seed", seeds(30, 600))
def test_random_scalings_equal_the_reference(seed):
    dice = random.Random(seed)
    view = dice.choice([None, None, slice(None, None, -1), slice(1, None, 2)])
    size = dice.choice([48, 49, 55, 130, 177]) * (2 if view else 1)
    algorithm = Scaled(size, view, dice.choice(["", "its sum", "the product", "another scalar"]))
    x, gain = dice.choice(["s16/0", "s16/0", "u15/0", "s3/0", "s17/0"]), f"s{dice.choice([9, 16, 18, 33])}/0"
    scaled = (
        f"{dice.choice('ssu')}{dice.choice([6, 16, 24, 31])}/{dice.choice([1, 0, -1, -4, -14, -18, -30])}"
    )
    modes = {"rounding": dice.choice(ROUNDINGS), "overflow": dice.choice(OVERFLOWS)}
    arguments = {"x": near_edges(dice, x), "gain": near_edges(dice, gain), "record": dice.choice([(), "*"])}

    runs = [
        fx.simulate(algorithm, policy_of(x, gain, scaled, **modes), backend=backend, **arguments)
        for backend in (AVX2, "reference")
    ]

    assert_same_run(*runs)
