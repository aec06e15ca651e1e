"""The noise budget, against exact enumeration, textbook noise gains and bit-true runs."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest
from scipy import signal

import fxdsp as fx
from fxdsp.algorithms import FFT, FIR, FTF, LMS, MDF, NLMS, RLS, SOS, Resample
from fxdsp.analysis.stability.roundings import moments
from fxdsp.numeric.modes import ROUNDINGS
from fxdsp.scenarios import Recorded
from tests import oracle
from tests.analysis.stability.helpers import AllPole, noise, plant, with_fraction

ROLES = ("signal", "coefficient", "accumulator")


def simulated_db(algorithm, policy, scenario, output="y"):
    own, ideal = (
        fx.simulate(algorithm, p, **scenario.inputs(algorithm))[output] for p in (policy, fx.FLOAT64)
    )
    return 10 * math.log10(np.mean(abs(own - ideal)[-(len(own) // 4) :] ** 2))


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("dropped", [1, 2, 5])
def test_the_moments_of_each_mode_are_those_of_all_its_cases(rounding, dropped):
    mean, signed, variance, _ = moments(rounding, dropped)
    for sign in (-1, 1):
        values = [4 * sign + Fraction(n, 2**dropped) for n in range(2 << dropped)]
        errors = [float(oracle.ROUND[rounding](value) - value) for value in values]
        assert (np.mean(errors), np.var(errors)) == pytest.approx((mean + sign * signed, variance))


def test_a_pole_has_the_textbooks_noise_gain_and_dc_gain():
    pole, lsb = 0.9 + 2**-30, 2.0**-12
    budget = fx.noise_budget(AllPole((pole,)), noise(40_000), runs=1)
    row = budget.table(fx.Policy("s16/12", "s40/38", rounding="floor")).loc["y"]
    assert row.variance_db == pytest.approx(10 * math.log10(lsb**2 / 12 / (1 - pole**2)), abs=0.4)
    assert row.bias_db == pytest.approx(20 * math.log10(lsb / 2 / (1 - pole)), abs=0.02)


@pytest.mark.parametrize(
    ("algorithm", "scenario", "bits"),
    [
        (SOS(signal.ellip(4, 0.5, 50, 0.3, output="sos")), noise(12_000), 16),
        (NLMS(8), plant(8, 12_000), 16),
        pytest.param(AllPole((0.7j + 0.1, 0.3)), noise(12_000, is_complex=True), 14, marks=pytest.mark.slow),
        pytest.param(RLS(8, 1 - 2**-6), plant(8, 12_000), 18, marks=pytest.mark.slow),
    ],
    ids=["SOS", "NLMS", "complex", "RLS"],
)
def test_it_gives_the_simulated_error_in_every_mode(algorithm, scenario, bits):
    budget = fx.noise_budget(algorithm, scenario, runs=1)
    for rounding in ROUNDINGS:
        policy = with_fraction(algorithm, bits, rounding, ROLES).replace(points={})
        assert budget.error_db(policy) == pytest.approx(simulated_db(algorithm, policy, scenario), abs=1), (
            rounding
        )
        assert budget.table(policy).share.sum() == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("rounding", ["half_even", "floor", "zero"])
@pytest.mark.parametrize(("algorithm", "scenario"), [(AllPole((0.7, 0.3)), noise()), (NLMS(8), plant(8))])
def test_so_it_does_for_small_floats(algorithm, scenario, rounding):
    budget = fx.noise_budget(algorithm, scenario, runs=1)
    for held in ("float16", "e8m14", "float32"):
        policy = fx.Policy(held, held, held, rounding)
        assert budget.error_db(policy) == pytest.approx(simulated_db(algorithm, policy, scenario), abs=2)


@pytest.mark.parametrize(
    ("algorithm", "scenario"),
    [
        (Resample(signal.firwin(12, 0.3), 3, 2), noise()),
        pytest.param(FFT(8), noise(is_complex=True), marks=pytest.mark.slow),
        pytest.param(MDF(16, 8), plant(16, 8000), marks=pytest.mark.slow),
    ],
)
def test_and_for_frames_and_streams(algorithm, scenario):
    policy, budget = algorithm.policy(), fx.noise_budget(algorithm, scenario, runs=1)
    assert budget.error_db(policy) == pytest.approx(simulated_db(algorithm, policy, scenario), abs=1)


@pytest.mark.parametrize("taps", [20, 600])
def test_rounded_coefficients_give_their_own_error(taps):
    fir, scenario = FIR(np.random.default_rng(2).normal(0, 0.05, taps)), noise(8000)
    policy = fx.Policy(coefficient="s12/11")
    budget = fx.noise_budget(fir, scenario, runs=1)
    assert budget.error_db(policy) == pytest.approx(
        simulated_db(fir, policy, scenario), abs=0.01 if taps < 99 else 0.5
    )
    assert budget.error_db(fx.FLOAT64) == -math.inf


def test_a_recording_of_few_bits_and_a_step_that_is_a_power_of_two_have_few_bits_to_drop():
    @dataclass(frozen=True)
    class Scaled(fx.Algorithm):
        def step(self, q, x):
            return {"y": q.coefficient("y", q.parameter("gain", "coefficient", 0.125) * x)}

    scenario = Recorded(x=np.round(noise(20_000).x * 256) / 256)
    budget = fx.noise_budget(Scaled(), scenario, runs=1)
    assert budget.error_db(fx.Policy("s16/15", "s12/11")) == -math.inf
    short = fx.Policy("s16/15", "s11/10")
    assert budget.error_db(short) == pytest.approx(simulated_db(Scaled(), short, scenario), abs=0.5)


def test_weights_that_hold_make_no_noise():
    inputs = plant(8).inputs(NLMS(8))
    scenario = Recorded(**inputs, adapt=np.arange(6000) < 1000)
    table = fx.noise_budget(NLMS(8), scenario, runs=1).table(with_fraction(NLMS(8), 12))
    assert table.variance_db.get("w", -math.inf) < -70


@pytest.mark.parametrize(
    ("algorithm", "changes", "point", "why"),
    [
        (LMS(8, 2**-4), {"coefficient.frac": 13}, "update", "stalls"),
        (LMS(8, 2**-4), {"y.format": "s12/15"}, "y", "overflows"),
        (LMS(8, 0.1), {"mu.format": "u4/3"}, "mu", "coarse"),
        (LMS(8, 2**-8, sign_error=True), {}, "x", "jump"),
    ],
)
def test_it_marks_where_the_model_does_not_hold(algorithm, changes, point, why):
    budget, policy = fx.noise_budget(algorithm, plant(8), runs=1), algorithm.policy().vary(changes)
    row = budget.table(policy).loc[point]
    assert (row.applies, row.why, budget.applies(policy)) == (False, why, False)
    with pytest.warns(fx.FxdspWarning, match=rf"{point} \({why}\)"):
        budget.error_db(policy)
    assert max(map(len, repr(budget).splitlines())) <= 80


def test_what_diverges_in_float64_or_is_no_output_has_no_budget():
    with pytest.raises(fx.FxdspError, match="diverges in float64"):
        fx.noise_budget(FTF(8, 1 - 2**-6), plant(8), runs=1)
    with pytest.raises(fx.FxdspError, match="no output 'z'"):
        fx.noise_budget(NLMS(8), plant(8), output="z")


def test_samples_that_fill_no_frame_change_no_budget():
    x, fft = np.random.default_rng(0).uniform(-0.5, 0.5, 403), fx.algorithms.FFT(4)
    odd, even = (fx.noise_budget(fft, fx.scenarios.Recorded(x=x[:n]), window=1.0) for n in (403, 400))
    assert odd.error_db(fft.policy()) == pytest.approx(even.error_db(fft.policy()))
