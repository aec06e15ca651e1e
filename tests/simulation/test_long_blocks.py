"""Long signals are rounded, checked and scaled by kernels, where short ones go through numpy."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import CIC, FFT, SOS
from fxdsp.numeric.modes import OVERFLOWS, ROUNDINGS
from fxdsp.simulation import doubles
from tests.helpers import OfX, assert_same_run, own_kernel

pytestmark = pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")
SAMPLES = 4096 + 21
COPY = OfX(lambda q, x: x)


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("signal", ["s16/15", "s26/3", "u27/0", "s58/55"])
def test_a_kernel_rounds_doubles_as_their_fractions_round(signal, rounding):
    rng = np.random.default_rng(0)
    word, frac = map(int, signal[1:].split("/"))
    quarters = rng.choice([-(2.0**word), -(2.0 ** (word - 1)), 0, 2.0 ** (word - 1), 2.0**word], 200)
    ties = (quarters + rng.integers(-8, 9, 200) / 4) / 2.0**frac
    edges = np.r_[
        ties, np.nextafter(ties, np.inf), np.nextafter(ties, -np.inf), 5e-324, -5e-324, 1e308, -1e308
    ]
    policy = fx.Policy(signal, rounding=rounding)

    run = fx.simulate(COPY, policy, x=np.r_[edges, np.zeros(SAMPLES - 2 * len(edges)), edges])

    exact = fx.simulate(COPY, policy, x=[*map(Fraction, edges)], backend="reference")
    assert list(run.raw("y")[: len(edges)]) == list(run.raw("y")[-len(edges) :]) == list(exact.raw("y"))
    assert run.stats.overflows["x"] == 2 * exact.stats.overflows["x"]


@pytest.mark.parametrize("overflow", OVERFLOWS)
@pytest.mark.parametrize("signal", ["s16/15", "s60/-1000", "s100/90", "float64", "float16"])
def test_a_value_that_is_not_finite_is_refused_wherever_it_stands(signal, overflow):
    for bad in (np.nan, np.inf, -np.inf, complex(0, np.nan)):
        for index in (0, 4000, SAMPLES - 1):
            x = np.zeros(SAMPLES, type(bad))
            x[index] = bad
            with pytest.raises(fx.FxdspError, match=f"'x' is -?(nan|inf) at index {index}; values must"):
                fx.simulate(COPY, fx.Policy(signal, overflow=overflow), x=x)


@dataclass(frozen=True)
class Impatient(fx.Algorithm):
    def step(self, q, x, d=None):
        return {"y": q.signal("x", x), "diverged": q.signal("level", x) < 1}


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        (Impatient(), {"stop": True}),
        (Impatient(), {"backend": "reference"}),
        (FFT(16), {}),
        (FFT(16), {"initial": {"x.waiting": np.zeros(11)}}),
    ],
)
def test_it_is_refused_in_samples_that_no_step_takes(algorithm, options, short_blocks):
    x = np.zeros(40_000 + 5)
    x[-1] = np.nan
    with pytest.raises(fx.FxdspError, match="'x' is nan at index 40004"):
        fx.simulate(algorithm, fx.Policy("s16/15", "s16/14", "s32/28"), x=x, **options)


def test_it_is_refused_in_an_input_that_is_not_read():
    with pytest.raises(fx.FxdspError, match="'d' is inf at index 0"):
        fx.simulate(Impatient(), fx.Policy("s16/15"), x=np.zeros(SAMPLES), d=np.full(SAMPLES, np.inf))


@pytest.mark.parametrize("kinds", ["i1", "i2", "i4", "i2 i2", "i4 i1", "i2 i8"])
def test_a_kernel_scales_records_as_numpy_does(kinds, monkeypatch):
    monkeypatch.setattr(doubles, "_REPAYS_A_COMPILE", 0)
    rng, limits = np.random.default_rng(0), map(np.iinfo, kinds.split())
    halves = [rng.integers(each.min, each.max, (5471, 3), each.dtype, endpoint=True) for each in limits]
    fracs = [15, -3][: len(halves)]

    result = doubles.doubles_of(halves, fracs)

    np.testing.assert_array_equal(result.real, halves[0] / 2**15)
    np.testing.assert_array_equal(result.imag, halves[1] * 8.0 if halves[1:] else 0)


@pytest.mark.parametrize("odd_one", [None, 4500, 4503])
def test_valid_steps_are_found_whether_or_not_they_stay_evenly_spaced(odd_one):
    @dataclass(frozen=True)
    class Gated(fx.Algorithm):
        def step(self, q, x, d):
            return {"y": q.signal("x", x), "valid": q.signal("d", d) > 0}

    x, flags = np.arange(5000), np.arange(5000) % 4 == 3
    for flipped in ([odd_one], [odd_one, 4507]) if odd_one else ([],):
        flags[flipped] = np.arange(5000)[flipped] % 4 != 3
        assert list(fx.simulate(Gated(), fx.Policy("s16/0"), x=x, d=flags)["y"]) == list(x[flags])


@pytest.mark.parametrize("a1", [-0.5, -0.25])
@pytest.mark.parametrize(
    "make", [lambda a1: SOS([[0.5, 0.25, 1, 1, a1, 0.5]]), lambda a1: CIC(3, int(-16 * a1))]
)
def test_a_long_runs_kernel_has_its_own_coefficients(make, a1):
    algorithm, x = make(a1), np.random.default_rng(0).uniform(-1, 1, 100)
    runs = (
        fx.simulate(algorithm, algorithm.policy(), x=x, backend=each)
        for each in (own_kernel(fixed=True), "reference")
    )
    assert_same_run(*runs)
