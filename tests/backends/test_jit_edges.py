"""The JIT's short cuts through doubles are exact on both sides of their limits."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest

import fxdsp as fx
from tests import oracle
from tests.helpers import OfX, Ratio, assert_same_run, own_kernel

pytestmark = pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")


def of_line(function, size):
    """Each value passes every lane of a vector, and the scalar code for the rest."""
    return OfX(lambda q, x: q.accumulator("y", function(q, q.delay_line(x, size), x)))


@pytest.mark.parametrize("word", [40, 61, 99, 101, 126, 256])
def test_roots_beside_squares_equal_isqrt(word):
    dice = random.Random(word)
    roots = [math.isqrt(2**word - 1), *(dice.getrandbits(bits) + 1 for bits in range(1, word // 2, 3))]
    x = [min(root * root + offset, 2**word - 1) for root in roots for offset in (-1, 0, 1, 2 * root)]
    policy = fx.Policy(f"u{word}/0", accumulator=f"u{word // 2 + 2}/0", rounding="ceil")

    y = fx.simulate(of_line(lambda q, u, x: q.sqrt(u), 5), policy, backend=own_kernel(), x=x).raw("y")

    wanted = [math.isqrt(square - 1) + 1 if square else 0 for square in x]
    assert (y[:, 0].tolist(), y[4:, 4].tolist()) == (wanted, wanted[:-4])


@pytest.mark.parametrize(
    ("signal", "result"), [("s49/0", "s50/0"), ("s64/0", "s63/0"), ("s100/0", "s40/5"), ("s100/0", "s64/0")]
)
@pytest.mark.parametrize("rounding", ["half_even", "floor"])
def test_vector_quotients_are_exact_where_doubles_stop_being_so(signal, result, rounding):
    dice, (least, most, _) = random.Random(0), oracle.limits(signal)
    sizes = [0, 1, 2, 3, *(2**bits + n for bits in (24, 42, 43, 47, 48, 49, 53, 64) for n in (-1, 0, 1))]
    x = [min(max(dice.choice(sizes[: 4 + n // 8]) * dice.choice([-1, 1]), least), most) for n in range(240)]
    policy = fx.Policy(signal, accumulator=result, rounding=rounding)

    for function in (lambda q, u, x: u / x, lambda q, u, x: u[::-1] / u):
        runs = (
            fx.simulate(of_line(function, 9), policy, backend=b, x=x) for b in (own_kernel(), "reference")
        )
        assert_same_run(*runs)


@pytest.mark.parametrize("rounding", oracle.ROUND)
def test_a_division_by_a_constant_power_of_two_rounds_as_any_other(rounding):
    x, policy = np.arange(-32, 32) / 8, fx.Policy("s6/3", "s8/4", "s7/4", rounding=rounding)
    divisors = (0.25, 1, 2, 4)
    shifted = OfX(lambda q, x: q.concat(*(q.accumulator(f"by{n}", x / d) for n, d in enumerate(divisors))))

    y = fx.simulate(shifted, policy, x=x)["y"]

    for column, divisor in zip(y.T, divisors, strict=True):
        wanted = fx.simulate(Ratio(), policy, backend="reference", x=x, d=np.full(len(x), divisor))["y"]
        np.testing.assert_array_equal(column, wanted)


@pytest.mark.parametrize("signal", ["float64", "s120/90"])
@pytest.mark.parametrize(("exponent", "mantissa"), [(2, 1), (8, 23), (11, 52)])
def test_every_rounding_to_a_small_float_equals_the_reference(signal, exponent, mantissa):
    top = 2 ** (exponent - 1) - 1
    powers = (-top - mantissa - 2, -top - mantissa, -top, 1 - top, 0, 20, top, top + 1)
    quarters = [
        Fraction(k, 2 ** (mantissa + 2)) + Fraction(j, 2**88) for k in (-2, 0, 2, 6) for j in (-1, 0, 1)
    ]
    x = [
        sign * (1 + part) * Fraction(2) ** n
        for n in powers
        if n < 1024
        for part in quarters
        for sign in (1, -1)
    ]
    if signal == "float64":
        x = [Fraction(float(value)) for value in x]
    else:
        x = [Fraction(round(value * 2**90), 2**90) for value in x if abs(value) < 2**29]

    for rounding in oracle.BY_VALUE:
        policy = fx.Policy(signal, accumulator=f"e{exponent}m{mantissa}", rounding=rounding)
        copy = OfX(lambda q, x: q.accumulator("y", x))
        assert_same_run(*(fx.simulate(copy, policy, backend=name, x=x) for name in ("jit", "reference")))


@pytest.mark.parametrize("overflow", ["saturate", "wrap"])
@pytest.mark.parametrize("step", [1, 2, 3, -2])
def test_a_long_input_is_rounded_where_it_lies_in_memory(step, overflow):
    x = np.random.default_rng(0).uniform(-1.1, 1.1, 4099 * abs(step))[::step]

    y = fx.simulate(OfX(lambda q, x: x), fx.Policy("s12/11", overflow=overflow), x=x).raw("y")

    np.testing.assert_array_equal(y, fx.to_raw(x, "s12/11", overflow=overflow))
