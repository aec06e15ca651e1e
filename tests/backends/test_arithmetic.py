"""Single operations at their edges, and the kinds of fault that users met in other tools."""

import math
import random
from fractions import Fraction as F

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fxdsp as fx
from fxdsp.algorithms import NLMS
from tests import oracle
from tests.helpers import OfX, Ratio, own_kernel

pytestmark = pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")
BACKENDS = pytest.mark.parametrize("backend", [own_kernel(), "reference"], ids=["jit", "reference"])
COPY = OfX(lambda q, x: q.accumulator("y", x))
WORDS = st.sampled_from([1, 2, 8, 31, 32, 33, 53, 63, 64, 65, 100, 127, 128, 129, 256])
ROUNDINGS = st.sampled_from(list(oracle.ROUND))


@BACKENDS
@pytest.mark.parametrize(
    ("value", "number_format", "rounding", "overflow", "raw"),
    [
        (F(-13, 8), "s6/1", "floor", "saturate", -4),
        (F(-13, 8), "s6/1", "zero", "saturate", -3),
        (F(-7, 4), "s6/1", "half_up", "saturate", -3),
        (F(-7, 4), "s6/1", "half_away", "saturate", -4),
        (F(-5, 4), "s6/1", "half_even", "saturate", -2),
        (F(255, 256), "s8/7", "half_up", "saturate", 127),
        (F(255, 256), "s8/7", "half_up", "wrap", -128),
        (2**65 + 9, "u65/0", "half_even", "wrap", 9),
        (F(1, 2) + F(1, 2**80), "s4/0", "half_even", "saturate", 1),
        (2**55 + 1, "s60/2", "half_even", "saturate", 2**57 + 4),
        (F(-3, 1000), "s5/12", "floor", "saturate", -13),
        (1000, "s6/-5", "half_even", "saturate", 31),
        (F(-1, 4), "u6/3", "half_even", "saturate", 0),
        (F(-1, 4), "u6/3", "half_even", "wrap", 62),
    ],
)
def test_known_faults_of_rounding_at_an_input_and_at_a_point(
    backend, value, number_format, rounding, overflow, raw
):
    for signal in (number_format, "s200/100"):
        run = fx.simulate(
            COPY, fx.Policy(signal, "s1/0", number_format, rounding, overflow), x=[value], backend=backend
        )

        assert run.raw("y").tolist() == [raw]


@pytest.mark.parametrize(
    "backend", [own_kernel(), "reference", "fxpmath"], ids=["jit", "reference", "fxpmath"]
)
@pytest.mark.parametrize(
    ("expression", "x", "number_format", "raw"),
    [
        (lambda q, x: x * 2, 0.5, "s16/13", 8192),
        (lambda q, x: (q.concat(x, x, x, x) ** 2).sum(), -1, "s34/30", 2**32),
        (lambda q, x: x * 10 + x * 10 - x * 10, 0.5, "s4/0", 5),
        (lambda q, x: x >> -3, F(5, 2**15), "s16/15", 40),
        (lambda q, x: x >> q.constant(-3), F(5, 2**15), "s16/15", 40),
        (lambda q, x: -x, -1, "s17/15", 2**15),
        (lambda q, x: abs(x), -1, "s17/15", 2**15),
    ],
)
def test_known_faults_between_points(backend, expression, x, number_format, raw):
    algorithm = OfX(lambda q, x: q.accumulator("y", expression(q, x)))

    run = fx.simulate(algorithm, fx.Policy("s16/15", accumulator=number_format), x=[x], backend=backend)

    assert (run.raw("y")[0], run.stats.overflows.sum()) == (raw, 0)


@BACKENDS
def test_known_faults_of_division(backend):
    def quotient(x, d, number_format, rounding="half_even", overflow="saturate"):
        run = fx.simulate(
            Ratio(), fx.Policy("s16/7", "s16/7", number_format, rounding, overflow), x=x, d=d, backend=backend
        )
        return run.raw("y").tolist(), run.stats.overflows["y"], run.stats.zero_divisions["y"]

    assert quotient([7], [-3], "s8/2", "ceil") == ([-9], 0, 0)
    assert quotient([1], [F(-1, 128)], "s8/0") == ([-128], 0, 0)
    assert quotient([3, -3, 0], [0, 0, 0], "s8/2", overflow="wrap") == ([127, -128, 0], 0, 3)
    assert quotient([3, -3, 0], [0, 0, 0], "u8/2", overflow="error") == ([255, 0, 0], 0, 3)


def test_the_run_says_that_an_input_clipped_and_that_eps_became_zero():
    with pytest.warns(fx.FxdspWarning, match="The input 'x' clipped in s12/12 at 1 of 2 samples"):
        assert fx.simulate(COPY, fx.Policy("s12/12", accumulator="exact"), x=[2.5, 0]).raw("y")[0] == 2047
    with pytest.warns(fx.FxdspWarning, match="The parameter 'eps' became 0"):
        run = fx.simulate(NLMS(4, eps=1e-9), fx.Policy("s16/15", "s24/22", "s24/16"), x=[0] * 9, d=[0.5] * 9)

    assert not run.state["w"].any() and run.stats.zero_divisions["gain"] == 9


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("result", ["s30/4", "s58/4", "s200/4"])
def test_quotients_in_vector_lanes_are_exact_where_doubles_are_not(result, fixed):
    rng = random.Random(0)
    divisors = [rng.choice([-1, 1]) * (1 + rng.getrandbits(rng.randrange(1, 30))) for _ in range(19)]
    near_multiples = (
        d * rng.getrandbits(54 - abs(d).bit_length()) + k for d in divisors * 8 for k in (-1, 0, 1)
    )
    x = [rng.choice([-1, 1]) * n for n in near_multiples]
    algorithm = OfX(lambda q, x: q.accumulator("y", x / q.select(x < 0, divisors, abs(np.array(divisors)))))

    run = fx.simulate(algorithm, fx.Policy("s56/0", accumulator=result), x=x, backend=own_kernel(fixed=fixed))

    assert run.raw("y").tolist() == [
        [oracle.to_raw(F(n, d if n < 0 else abs(d)), result)[0] for d in divisors] for n in x
    ]


def test_a_quotient_by_a_positive_constant_may_have_a_format_far_wider_than_its_values():
    algorithm = OfX(lambda q, x: q.accumulator("y", x / 3))

    run = fx.simulate(algorithm, fx.Policy("s8/0", accumulator="s200/4"), x=[-100], backend=own_kernel())

    assert run.raw("y").tolist() == [-533]


def edge_values(number_format, rng, count):
    lo, hi, lsb = oracle.limits(number_format)
    spread = (rng.randint(lo, hi) >> rng.randrange(hi.bit_length() + 1) for _ in range(count - 5))
    return [raw * lsb for raw in (lo, hi, 0, max(lo, -1), min(hi, 1), *spread)]


@settings(max_examples=60)
@given(st.tuples(WORDS, WORDS, WORDS), ROUNDINGS, st.sampled_from(oracle.OVERFLOWS), st.integers(0, 999))
def test_a_quotient_is_the_exact_value_rounded_once(words, rounding, overflow, seed):
    rng = random.Random(seed)
    top, bottom, result = (f"{rng.choice('sssu')}{word}/{rng.randint(-2, word + 2)}" for word in words)
    pairs = [(n, d) for n in edge_values(top, rng, 14) for d in edge_values(bottom, rng, 14) if d]
    x, d = zip(*pairs, strict=True)

    policy = fx.Policy(top, bottom, result, rounding, points={"y": {"overflow": overflow}})
    run = fx.simulate(Ratio(), policy, x=x, d=d, backend=own_kernel())
    nearest = fx.simulate(Ratio(), fx.Policy(top, bottom, "float64"), x=x, d=d, backend=own_kernel())

    raws, overflowed = zip(
        *(oracle.to_raw(n / d, result, rounding, overflow, True) for n, d in pairs), strict=True
    )
    assert (run.raw("y").tolist(), run.stats.overflows["y"]) == (list(raws), sum(overflowed))
    assert nearest["y"].tolist() == [float(n / d) for n, d in pairs]


@settings(max_examples=60)
@given(WORDS, st.integers(-60, 300), ROUNDINGS, st.sampled_from(oracle.OVERFLOWS), st.integers(0, 999))
def test_doubles_and_fixed_point_meet_exactly(word, frac, rounding, overflow, seed):
    rng = random.Random(seed)
    number_format = f"{rng.choice('su')}{word}/{frac if seed % 2 else word // 2}"
    exact, lsb = edge_values(number_format, rng, 30), oracle.limits(number_format)[2]
    ties = [float(value + k * lsb / 2) for value in exact for k in (-1, 0, 1)]
    x = [
        near for tie in ties for near in (tie, math.nextafter(tie, math.inf), math.nextafter(tie, -math.inf))
    ]
    x += [1e308, -1e308, 5e-324, -5e-324]
    raws, overflowed = zip(
        *(oracle.to_raw(value, number_format, rounding, overflow) for value in x), strict=True
    )
    repeats = 16  # long enough for the compiled rounding of inputs

    for signal, point in ((number_format, "x"), ("float64", "y")):
        policy = fx.Policy(signal, accumulator=number_format, rounding=rounding, overflow=overflow)
        run = fx.simulate(COPY, policy, x=np.tile(x, repeats)[:-1], backend=own_kernel())

        assert run.raw("y").tolist() == list(raws * repeats)[:-1]
        assert run.stats.overflows[point] == sum(overflowed) * repeats - overflowed[-1]
    to_float = fx.simulate(COPY, fx.Policy(number_format), x=exact, backend=own_kernel())
    assert to_float["y"].tolist() == [float(value) for value in exact]


@BACKENDS
@pytest.mark.parametrize("size", [1, 5, 8, 9, 27, 64])
def test_a_float_sum_takes_eight_interleaved_partial_sums(backend, size):
    x = np.random.default_rng(size).normal(size=size) * 10.0 ** np.arange(size) % 7
    p = [sum(x[::-1][lane::8].tolist(), start=np.float64(0)) for lane in range(8)]

    run = fx.simulate(OfX(lambda q, x: q.delay_line(x, size).sum()), fx.FLOAT64, x=x, backend=backend)

    assert run["y"][-1] == ((p[0] + p[4]) + (p[2] + p[6])) + ((p[1] + p[5]) + (p[3] + p[7]))


@BACKENDS
def test_msb_and_shifts_of_doubles_reach_the_ends_of_their_range(backend):
    x = [5e-324, 2.0**-1030 * 1.5, 0.3, 1, 1.7e308, 0, -2]

    places = fx.simulate(OfX(lambda q, x: q.msb(x)), fx.FLOAT64, x=x, backend=backend)
    mantissas = fx.simulate(OfX(lambda q, x: x >> q.msb(x)), fx.FLOAT64, x=x[:5], backend=backend)

    assert places.raw("y").tolist() == [-1074, -1030, -2, 0, 1023, -1074, -1074]
    assert mantissas["y"].tolist() == [2 * math.frexp(value)[0] for value in x[:5]]
