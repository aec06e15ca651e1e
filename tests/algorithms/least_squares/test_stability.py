"""How long each filter lasts, and how well it does meanwhile."""

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import FTF, LMS, NLMS, RLS, SFTF
from tests.algorithms.least_squares.helpers import (
    LAM,
    NARROW,
    SPEECH_LAM,
    WIDE,
    db,
    gaussian,
    mse_db,
    speech,
    through_plant,
    uniform,
)

ORDERS = [(10, 1 - 2**-6), (32, LAM), (100, SPEECH_LAM)]
each_colour = pytest.mark.parametrize("pole", [0, 0.9], ids=["white", "AR"])


def median_life(algorithm, policy, pole):
    stimuli = (through_plant(gaussian(20_000, pole, seed), 32, seed) for seed in range(5))
    lives = [fx.simulate(algorithm, policy, stop=True, **signals).diverged_at for signals in stimuli]
    return np.median(lives)


@pytest.mark.parametrize(("algorithm", "expected"), [(LMS(32, 0.25), -59.75), (NLMS(32, 0.5, 1e-3), -58.74)])
def test_the_gradient_filters_reach_their_floor_on_the_same_bench(algorithm, expected):
    signals = through_plant(gaussian(50_000), 32)
    assert mse_db(algorithm, uniform(30, 22), signals, slice(10_000, None)) == pytest.approx(
        expected, abs=0.3
    )


@each_colour
@pytest.mark.parametrize(("taps", "lam"), ORDERS)
def test_narrow_sftf_holds_a_million_samples_as_well_as_float64(taps, lam, pole):
    algorithm, signals, last = (
        SFTF(taps, lam),
        through_plant(gaussian(10**6, pole), taps),
        slice(-(10**5), None),
    )
    run = fx.simulate(algorithm, NARROW, **signals)
    mse = db((signals["d"] - run["y"])[last])
    assert (run.diverged_at, run.stats["overflows"].sum()) == (None, 0)
    assert mse == pytest.approx(-59.7, abs=0.2)
    assert mse == pytest.approx(mse_db(algorithm, fx.FLOAT64, signals, last), abs=0.1)


@pytest.mark.slow
def test_narrow_sftf_holds_a_hundred_million_coloured_samples():
    state = None
    for seed in range(100):
        run = fx.simulate(
            SFTF(32, LAM), NARROW, initial=state, **through_plant(gaussian(10**6, 0.9, seed), 32)
        )
        assert run.diverged_at is None
        state = run.state
    assert db(run["e"][-(10**5) :]) == pytest.approx(-59.7, abs=0.2)


@each_colour
@pytest.mark.parametrize(("taps", "lam"), ORDERS)
def test_narrow_rls_is_as_good_as_float64(taps, lam, pole):
    signals = through_plant(gaussian(3000, pole), taps)
    narrow, exact = (mse_db(RLS(taps, lam), p, signals, slice(1500, None)) for p in (NARROW, fx.FLOAT64))
    assert narrow == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize(
    ("algorithm", "policy", "pole", "soonest", "latest"),
    [
        pytest.param(FTF(32, LAM), uniform(32, 24), 0, 2500, 3300, id="FTF at 24 bits"),
        pytest.param(SFTF(32, LAM), NARROW.replace(rounding="floor"), 0.9, 1000, 4000, id="SFTF with floor"),
        pytest.param(SFTF(32, 1 - 1 / 48), fx.FLOAT64, 0, 7000, 13_000, id="SFTF with too short a memory"),
        pytest.param(RLS(32, LAM), NARROW.replace(rounding="floor"), 0.9, 250, 1000, id="RLS with floor"),
    ],
)
def test_samples_to_divergence(algorithm, policy, pole, soonest, latest):
    assert soonest <= median_life(algorithm, policy, pole) <= latest


def test_on_speech_sftf_diverges_unless_it_restarts(shared_data):
    signals = through_plant(speech(shared_data, 10**6), 32)
    assert fx.simulate(SFTF(32, SPEECH_LAM), WIDE, stop=True, **signals).diverged_at is not None
    assert mse_db(SFTF(32, SPEECH_LAM, restart=True), WIDE, signals, slice(30_000, None)) < -58


def with_gap(zeros):
    return through_plant(np.r_[gaussian(5000), np.zeros(zeros), gaussian(15_000, seed=1)], 32)


@pytest.mark.parametrize("policy", [WIDE, fx.FLOAT64], ids=["wide", "float64"])
@pytest.mark.parametrize("zeros", [3000, 10_000, 50_000, 200_000, 1_000_000])
def test_sftf_with_restart_recovers_from_any_silence(policy, zeros):
    assert mse_db(SFTF(32, LAM, restart=True), policy, with_gap(zeros), slice(-5000, None)) < -59


@pytest.mark.parametrize(("policy", "zeros"), [(WIDE, 3000), (fx.FLOAT64, 10_000)], ids=["wide", "float64"])
def test_without_restart_sftf_fails_when_the_signal_returns(policy, zeros):
    assert fx.simulate(SFTF(32, LAM), policy, stop=True, **with_gap(zeros)).diverged_at >= 5000 + zeros


@pytest.mark.parametrize("kind", [FTF, SFTF])
def test_with_restart_float64_stays_finite_through_silences_of_every_length(kind):
    # The energies pass through the whole range of a double in 23,000 of these samples.
    bursts = [np.r_[gaussian(300, seed=zeros), np.zeros(zeros)] for zeros in [*range(100, 3000, 13), 60_000]]
    x = np.concatenate([*bursts, gaussian(3000)])
    run = fx.simulate(kind(4, 0.97, restart=True), fx.FLOAT64, **through_plant(x, 4))
    assert (run.samples, run.diverged_at) == (len(x), None)
    assert np.median(abs(run["e"][-1000:])) < 1e-3


def test_the_rescue_keeps_ftf_near_the_noise_floor():
    run = fx.simulate(FTF(32, LAM, restart=True), WIDE, **through_plant(gaussian(100_000), 32))
    assert run.diverged_at is None
    assert 30 < run["restarted"].sum() < 70  # a life of about 2,100 samples
    assert np.median(abs(run["e"][10_000:])) < 1e-3


@pytest.mark.parametrize("policy", [WIDE.vary({"lam.frac": 15}), fx.FLOAT64], ids=["wide", "float64"])
def test_an_ftf_whose_gamma_sinks_toward_zero_does_not_freeze_unnoticed(policy):
    sunk = 0
    for seed in range(12):
        signals = through_plant(gaussian(20_000, seed=seed), 10)
        run = fx.simulate(FTF(10, 1 - 1 / 80), policy, stop=True, record="gamma", **signals)
        assert run.diverged_at is not None
        sunk += ((run["gamma"][-20:] > 0) & (run["gamma"][-20:] < 1 / 64)).all()
        signals["d"][15_000:] *= -1
        rescued = fx.simulate(FTF(10, 1 - 1 / 80, restart=True), policy, **signals)
        assert np.median(abs(rescued["e"][-2000:])) < 1e-3
    assert sunk >= 3


@pytest.mark.parametrize("taps", [1, 4, 64])
def test_a_sudden_rise_in_level_is_no_collapse(taps):
    x = np.r_[gaussian(300) / 100, 10 * gaussian(300, seed=1)]
    run = fx.simulate(FTF(taps, 0.999, delta=1e-4), fx.FLOAT64, record="gamma", **through_plant(x, taps))
    assert run["gamma"].min() < 1 / 64
    assert run.diverged_at is None
