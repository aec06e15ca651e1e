from fractions import Fraction

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import DLMS, LMS, NLMS, FirBifir, InterpolatedVolterra
from fxdsp.scenarios import AR1, BorderPlant, SystemIdentification
from fxdsp.theory import critical_step, predict

PLANT = 0.8 ** np.arange(24)
WHITE = SystemIdentification(PLANT, rms=1, noise_db=-30, samples=2000)
COLOURED = SystemIdentification(PLANT, source=AR1(0.6, rms=1), noise_db=-30, samples=2000)
RECORDING = AR1(-0.7).signal(10_000)


def squared_errors(algorithm, scenario, runs):
    inputs = (scenario.inputs(algorithm, seed) for seed in range(runs))
    return np.mean([fx.simulate(algorithm, fx.FLOAT64, **given)["e"] ** 2 for given in inputs], axis=0)


@pytest.mark.parametrize(
    ("algorithm", "scenario"),
    [
        (LMS(24, 0.01), WHITE),
        (LMS(24, 0.005), COLOURED),
        (NLMS(24, 0.1, eps=1), WHITE),
        (FirBifir(24, 6, 3, 0.02, 0.002, halve_every=400), WHITE),
    ],
)
def test_the_learning_curve_follows_the_mean_of_runs(algorithm, scenario):
    simulated = squared_errors(algorithm, scenario, 60)
    expected = predict(algorithm, scenario).learning_curve(scenario.samples)

    ratios = simulated.reshape(-1, 100).mean(axis=1) / expected.reshape(-1, 100).mean(axis=1)
    # Theory neither lets the delay line fill nor knows that successive regressors overlap.
    assert abs(10 * np.log10(ratios)).max() < 1.5
    assert abs(10 * np.log10(ratios[-5:])).max() < 0.3


def test_misadjustment():
    algorithm, scenario = LMS(24, 0.02), SystemIdentification(PLANT, rms=1, noise_db=-30, samples=20_000)
    theory = predict(algorithm, scenario)
    measured = squared_errors(algorithm, scenario, 10)[2000:].mean() / theory.mmse - 1
    assert measured == pytest.approx(theory.misadjustment, rel=0.1)


@pytest.mark.parametrize(
    ("algorithm", "scenario"),
    [
        (InterpolatedVolterra(11, 2, 0.1), BorderPlant(quadratic=0.5, source=AR1(0.5), samples=100_000)),
        (InterpolatedVolterra(7, 3, 0.1, order=3), BorderPlant("bell", quadratic=0.5, samples=100_000)),
        (
            FirBifir(24, 2, 6, 0.1, 0.1),
            SystemIdentification(PLANT, source=RECORDING, samples=100_000),
        ),
    ],
)
def test_frozen_wiener_weights_give_the_mmse(algorithm, scenario):
    theory, inputs = predict(algorithm, scenario), scenario.inputs(algorithm)
    w = theory.weights
    initial = {"head.w": w[:2], "tail.w": w[2:]} if isinstance(algorithm, FirBifir) else {"w": w}

    run = fx.simulate(algorithm, fx.FLOAT64, initial=initial, adapt=np.zeros(scenario.samples), **inputs)

    assert fx.metrics.mse_db(inputs["d"], run["y"]) == pytest.approx(theory.mmse_db, abs=0.2)


@pytest.mark.parametrize("mu", [Fraction(1, 1000), 3.0])
def test_the_critical_step_of_lms_on_binary_input_is_2_over_the_taps(mu):
    # With x = +-1, LMS is NLMS at the step mu * taps, which is stable up to exactly 2.
    scenario = SystemIdentification(PLANT, source="binary", rms=1, samples=8000)
    assert critical_step(LMS(32, mu), scenario, runs=3) == pytest.approx(2 / 32, rel=0.02)


def test_retiming_makes_the_output_late_and_leaves_the_critical_step():
    plain, retimed = (critical_step(DLMS(24, 0.01, 4, retimed=r), WHITE, runs=2) for r in (False, True))
    assert retimed == pytest.approx(plain, rel=0.02)


def test_a_policy_that_clips_the_step_gives_no_critical_step():
    lms, quiet = LMS(4, 0.5), SystemIdentification(4, loss_db=6, samples=500)
    with pytest.raises(fx.FxdspError, match="still cancels at the largest 'mu' that s24/22 holds"):
        critical_step(lms, quiet, policy=lms.policy(), runs=1)
