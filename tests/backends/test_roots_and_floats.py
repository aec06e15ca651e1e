"""Square roots and small floats, against `Fraction`s and numpy's own floats."""

from fractions import Fraction

import numpy as np
import pytest

import fxdsp as fx
from tests import oracle
from tests.helpers import OfX, Ratio

pytestmark = pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")
BACKENDS = ["reference", "jit"]
ROOT = OfX(lambda q, x: q.accumulator("y", q.sqrt(x)))


@pytest.mark.parametrize("rounding", oracle.ROUND)
@pytest.mark.parametrize(("operand", "result"), [("s7/3", "u4/3"), ("s7/-1", "s5/0"), ("s7/9", "u3/2")])
def test_every_root_of_a_small_word_is_rounded_once(operand, result, rounding):
    lo, hi, lsb = oracle.limits(operand)
    x = [n * lsb for n in range(lo, hi + 1)]
    roots = (None if value < 0 else oracle.root(value, oracle.limits(result)[2]) for value in x)
    raw, overflowed = zip(
        *((0, True) if r is None else oracle.to_raw(r, result, rounding, drops=True) for r in roots),
        strict=True,
    )

    run = fx.simulate(
        ROOT, fx.Policy(operand, accumulator=result, rounding=rounding), x=x, backend="reference"
    )

    assert (tuple(run.raw("y")), run.stats.overflows["y"]) == (raw, sum(overflowed))


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_negative_double_has_the_root_0_and_counts(backend):
    run = fx.simulate(ROOT, fx.FLOAT64, x=[2, -1e-300, 0], backend=backend)

    assert (run["y"].tolist(), run.stats.overflows["y"]) == ([2**0.5, 0, 0], 1)


def test_a_reset_may_stand_before_a_root_but_no_other_value():
    assert fx.simulate(OfX(lambda q, x: q.signal("y", q.select(x > 4, 0, q.sqrt(x)))), fx.FLOAT64, x=[4, 9])[
        "y"
    ].tolist() == [2, 0]
    with pytest.raises(fx.FxdspError, match="A root exists only at a point"):
        fx.simulate(OfX(lambda q, x: q.signal("y", q.select(x > 4, -1, q.sqrt(x)))), fx.FLOAT64, x=[4])


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("name", ["float16", "float32"])
def test_a_point_after_each_operation_gives_ieee_arithmetic(name, backend):
    def step(q, x):
        before = q.delay(x)
        results = x + before, x - before, x * before, before / x, q.sqrt(abs(x))
        return q.concat(*(q.signal(f"p{n}", value) for n, value in enumerate(results)))

    rng = np.random.default_rng(0)
    x = (rng.uniform(1, 2, 300) * rng.choice([-1, 1], 300) * 2.0 ** rng.integers(-9, 5, 300)).astype(name)
    before = np.r_[x[:1] * 0, x[:-1]]

    y = fx.simulate(OfX(step), fx.Policy(name), x=x, backend=backend)["y"]

    np.testing.assert_array_equal(y.T, [x + before, x - before, x * before, before / x, np.sqrt(abs(x))])


@pytest.mark.parametrize("rounding", oracle.BY_VALUE)
def test_a_small_float_rounds_a_wide_quotient_once(rounding):
    """Some lie so near to a tie or a float that a double in between would hide their side."""
    x = [
        n * Fraction(3, 32) + k * Fraction(1, 2**80)
        for n in (-999, -37, 1, 8, 34, 36, 496)
        for k in (-1, 0, 1)
    ]
    policy = fx.Policy("s100/80", "s4/0", "e3m3", rounding=rounding)
    values, overflowed = zip(*(oracle.small_float(value / 3, 3, 3, rounding) for value in x), strict=True)

    for backend in BACKENDS:
        run = fx.simulate(Ratio(), policy, x=x, d=[3] * len(x), backend=backend)
        assert (tuple(run["y"]), run.stats.overflows["y"]) == (values, sum(overflowed))


def test_bits_of_a_float_are_refused_with_what_to_write():
    with pytest.raises(fx.FxdspError, match=r"bit operation before an output meets a float.*q\.cast"):
        fx.simulate(OfX(lambda q, x: x & 3), fx.FLOAT64, x=[1])


def test_fxpmath_refuses_a_small_float_by_name():
    with pytest.raises(fx.FxdspError, match="at the point 'x': it is float16"):
        fx.simulate(ROOT, fx.Policy("float16"), x=[1], backend="fxpmath")
