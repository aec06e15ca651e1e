"""Theory against the textbook's closed forms."""

import math

import numpy as np
import pytest
from scipy.linalg import toeplitz

import fxdsp as fx
from fxdsp.algorithms import IFIR, LMS, NLMS, RLS, FirBifir, Volterra
from fxdsp.scenarios import AR1, Recorded, SystemIdentification
from fxdsp.theory import predict

PLANT = np.array([0.8, -0.4, 0.3, 0.1])


def test_a_short_filter_on_white_input_misses_the_plants_last_taps():
    theory = predict(LMS(2, 0.01), PLANT, autocorrelation=2, noise_power=0.05)

    assert theory.weights == pytest.approx(PLANT[:2])
    assert theory.mmse == pytest.approx(2 * 0.1 + 0.05)
    assert theory.erle_db == pytest.approx(10 * math.log10((2 * 0.9 + 0.05) / 0.25))
    assert theory.spread == pytest.approx(1)


def test_the_best_predictor_of_an_ar1_signal_is_its_pole():
    theory = predict(LMS(1, 0.01), [0, 1], autocorrelation=[1, 0.9])
    assert (theory.weights[0], theory.mmse) == pytest.approx((0.9, 1 - 0.81))


def test_spread_of_ar1_input_runs_from_its_two_tap_value_to_that_of_the_spectrum():
    scenario = SystemIdentification(PLANT, source=AR1(0.8))
    assert predict(LMS(2, 0.1), scenario).spread == pytest.approx(9)
    assert predict(RLS(300, 0.99), scenario).spread == pytest.approx(81, rel=0.01)


def test_an_interpolated_filter_on_coloured_input_solves_the_normal_equations():
    r, plant = 0.7 ** np.arange(7), np.append(PLANT, [0, 0, 0])
    basis = np.array([np.roll([0.5, 1, 0.5, 0, 0, 0, 0], shift) for shift in (0, 2, 4)]).T
    cross = basis.T @ toeplitz(r) @ plant
    weights = np.linalg.solve(basis.T @ toeplitz(r) @ basis, cross)

    theory = predict(IFIR(5, 2, 0.1), PLANT, autocorrelation=r)

    assert theory.weights == pytest.approx(weights)
    assert theory.mmse == pytest.approx(plant @ toeplitz(r) @ plant - cross @ weights)


def test_steps_on_white_input():
    taps, mu, power = 16, 0.004, 2.0
    theory, rate = predict(LMS(taps, mu), PLANT, autocorrelation=power, noise_power=1e-3), mu * power

    assert theory.mean_step_bound == pytest.approx(2 / power)
    assert theory.step_bound == pytest.approx(2 / ((taps + 2) * power))
    assert theory.misadjustment == pytest.approx(taps * rate / (2 - (taps + 2) * rate))
    assert theory.time_constant == theory.slowest_time_constant == pytest.approx(1 / (2 * rate), rel=0.01)
    n = np.arange(500)
    assert theory.steepest_descent(500) == pytest.approx(1e-3 + 1.8 * (1 - rate) ** (2 * n))
    floor = 1e-3 * theory.misadjustment
    decay = 1 - 2 * rate + (taps + 2) * rate**2
    assert theory.learning_curve(500) == pytest.approx(1e-3 + floor + (1.8 - floor) * decay**n)


def test_nlms_has_its_usual_limits():
    theory = predict(NLMS(512, 0.5, eps=0), PLANT, noise_power=1e-3)
    assert (theory.step_bound, theory.misadjustment) == pytest.approx((2, 0.5 / 1.5), rel=0.01)


def test_a_step_past_the_bound_diverges():
    theory = predict(LMS(16, 0.5), PLANT, noise_power=1e-3)
    assert theory.misadjustment == theory.learning_curve(3000)[-1] == math.inf


def test_a_linear_filter_takes_three_times_the_power_from_a_cubic_plant():
    # E[x^4] = 3 v^2 and E[x^6] = 15 v^3
    theory = predict(LMS(1, 0.1), [[0.0], [[0.0]], [[[1.0]]]], autocorrelation=2)
    assert (theory.weights[0], theory.mmse, theory.d_power) == pytest.approx((6, 120 - 72, 120))


def test_a_full_volterra_filter_matches_its_plant_on_coloured_input():
    theory = predict(Volterra(2, 0.1), [[1, 2], [[3, 2], [2, 5]]], autocorrelation=[1, 0.5], noise_power=0.01)
    assert theory.weights == pytest.approx([1, 2, 3, 4, 5])
    assert theory.mmse == pytest.approx(0.01)


def test_a_policy_rounds_the_interpolator():
    algorithm, ramp = FirBifir(13, 3, 3, 0.1, 0.1), np.arange(12, 0, -1)
    assert predict(algorithm, ramp).erle_db > 200
    assert predict(algorithm, ramp, policy=fx.Policy(points={"tail.g": "s4/2"})).erle_db < 50


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: predict(LMS, PLANT), "needs an adaptive filter"),
        (lambda: predict(LMS(5000, 0.1), PLANT), "at most 4,096 lags"),
        (lambda: predict(LMS(4, 0.1), [0, 0]), "all zeros"),
        (lambda: predict(LMS(4, 0.1), np.eye(2)), "must be a scenario, an impulse response"),
        (lambda: predict(LMS(4, 0.1), PLANT, autocorrelation=[1, 0.9]), "No signal has this autocorrelation"),
        (lambda: predict(LMS(4, 0.1), PLANT, autocorrelation=[]), "No signal has this autocorrelation"),
        (lambda: predict(LMS(2, 0.1), PLANT, autocorrelation=np.eye(2)), "one value a lag"),
        (lambda: predict(LMS(4, 0.1), PLANT, noise_power=-1), "noise_power must be"),
        (lambda: predict(LMS(4, 0.1), Recorded(x=[1], d=[1])), "no known plant"),
        (lambda: predict(LMS(4, 0.1), Recorded(x=[1], d=[1], plant=[1])), "pass both"),
        (lambda: predict(LMS(4, 0.1, sign_error=True), PLANT).misadjustment, "holds for plain LMS"),
        (lambda: predict(RLS(4, 0.99), PLANT).learning_curve(10), "for RLS with these arguments"),
        (lambda: predict(LMS(4, 0), PLANT).time_constant, "step of 0"),
        (lambda: predict(LMS(4, 0.1), PLANT).learning_curve(0), "samples must be"),
        (lambda: fx.theory.critical_step(RLS(4, 0.99), SystemIdentification()), "no step mu"),
        (lambda: fx.theory.critical_step(LMS(4, 0.1), {"x": [1], "d": [1]}), "and a scenario"),
    ],
)
def test_refusals_name_the_cause(ask, message):
    with pytest.raises(fx.FxdspError, match=message):
        ask()
