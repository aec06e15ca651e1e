"""The growth of rounding errors, against poles, the theory of least squares, and simulated lives."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import signal

import fxdsp as fx
from fxdsp.algorithms import CIC, FIR, FTF, LMS, NCO, RLS, SFTF, SOS, Chain, Resample
from fxdsp.scenarios import Envelope, Recorded, SyntheticSpeech, Tone
from fxdsp.scenarios.base import NoInput
from tests.analysis.stability.helpers import AllPole, SigmaDelta, noise, plant, with_fraction

LAM = 1 - 2**-6


def pair(radius, angle):
    return radius * np.exp(1j * angle), radius * np.exp(-1j * angle)


@pytest.mark.parametrize(
    "poles",
    [
        pytest.param((0.01,), marks=pytest.mark.slow),
        (-0.99,),
        (0.99999,),
        (1.0001,),
        (2.0,),
        pair(0.999, 0.01),
        (*pair(1.002, 1), 0.99),
        (0.9,) * 3,
    ],
    ids=str,
)
def test_a_linear_recursions_exponent_is_the_log_of_its_largest_pole(poles):
    radius = max(map(abs, poles))
    found = fx.stability(AllPole(poles), noise(20_000), runs=1)
    assert found.exponent == pytest.approx(math.log(radius), rel=0.02)
    assert found.verdict == ("stable" if radius < 1 else "unstable")


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=pytest.mark.slow) for seed in range(40)])
def test_so_is_that_of_random_sections(seed):
    rng = np.random.default_rng(seed)
    radii = 1 - 10 ** rng.uniform(-2.7, -0.3, 3)
    sos = [[1, 0, 0, *np.poly(pair(radius, rng.uniform(0.05, 3))).real] for radius in radii]
    found = fx.stability(SOS(sos, form="df1"), noise(20_000), runs=1)
    assert found.verdict == "stable"
    assert found.exponent == pytest.approx(math.log(abs(signal.sos2zpk(sos)[1]).max()), rel=0.02)


@pytest.mark.parametrize(
    ("stage", "rate"),
    [(CIC(2, 4), 1 / 4), pytest.param(Resample([0.3, 0.6, 0.2], 3, 2), 3 / 2, marks=pytest.mark.slow)],
)
def test_behind_a_change_of_rate_the_exponent_is_for_an_input_sample(stage, rate):
    found = fx.stability(Chain(first=stage, iir=SOS([[0.1, 0, 0, 1, -0.95, 0]])), noise(), runs=1)
    assert found.exponent == pytest.approx(rate * math.log(0.95), rel=0.02)


def test_a_complex_pole_has_one_register_and_the_same_exponent():
    found = fx.stability(AllPole((0.98j,)), noise(is_complex=True), runs=1)
    assert found.exponent == pytest.approx(math.log(0.98), rel=0.02)
    assert found.shares.to_dict() == {"past": 1}


@pytest.mark.parametrize(
    ("algorithm", "scenario"),
    [(FIR([0.3, 0.2]), noise()), (AllPole((0, 0)), noise()), (CIC(3, 4), noise()), (NCO(0.1), NoInput(500))],
)
def test_errors_that_no_loop_carries_are_gone(algorithm, scenario):
    found = fx.stability(algorithm, scenario, runs=1)
    assert (found.verdict, found.exponent, found.life(algorithm.policy())) == ("stable", -math.inf, math.inf)


def test_an_integrator_behind_a_quick_pole_is_marginal_and_floor_fills_it_in_time():
    @dataclass(frozen=True)
    class Integrator(fx.Algorithm):
        def step(self, q, x):
            quick, total = q.state("quick", "accumulator"), q.state("total", "signal", initial=0.5)
            quick.next = quick * 0.5 + x
            total.next = total + (quick.next - quick) * 2**-4
            return {"y": total.next}

    found = fx.stability(Integrator(), noise(), runs=1)
    assert found.verdict == "marginal" and found.shares.index[0] == "total"
    # Half an LSB a sample takes a quarter of 0.5 in 2**15 / 4 samples.
    assert found.life(Integrator().policy().vary({"rounding": "floor"})) == pytest.approx(2**13, rel=0.1)


def test_a_pole_outside_the_circle_lives_until_its_register_is_full():
    algorithm = AllPole((1.002,))
    policy = fx.Policy("s32/15", "s24/22", "s48/30")
    y = fx.simulate(algorithm, policy, **noise(8000).signals())["y"]
    life = fx.stability(algorithm, noise(8000), runs=1).life(policy)
    assert life == pytest.approx(np.argmax(abs(y) > 65_000), rel=0.05)


@pytest.mark.parametrize(
    ("algorithm", "verdict", "exponent"),
    [
        (FTF(8, LAM), "unstable", 1),
        (RLS(8, LAM), "stable", -1),
        (SFTF(8, LAM, K3=0), "marginal", 0),
        pytest.param(SFTF(8, LAM, K2=0), "unstable", 1, marks=pytest.mark.slow),
        pytest.param(SFTF(32, 1 - 2**-8), "stable", -0.43, marks=pytest.mark.slow),
    ],
    ids=["FTF", "RLS", "K3=0", "K2=0", "SFTF"],
)
def test_least_squares_errors_change_at_the_rate_of_forgetting(algorithm, verdict, exponent):
    found = fx.stability(algorithm, plant(algorithm.taps, 600 * algorithm.taps), runs=2)
    assert found.verdict == verdict
    assert found.exponent / -math.log(algorithm.lam) == pytest.approx(exponent, abs=0.1)


@pytest.mark.parametrize(
    ("taps", "lam"),
    [(12, 0.992), *(pytest.param(*case, marks=pytest.mark.slow) for case in [(20, 0.998), (64, 0.999)])],
)
def test_the_predicted_life_of_ftf_is_the_simulated_one(taps, lam):
    ftf, scenario = FTF(taps, lam), plant(taps, round(40 / (1 - lam)))
    found = fx.stability(ftf, scenario)
    for bits in (16, 22, 28):
        policy = with_fraction(ftf, bits)
        lives = fx.sweep(ftf, policy, scenario, runs=9, seed=77).diverged_at
        assert found.life(policy) == pytest.approx(lives.median(), rel=0.25)


def test_lms_on_a_tone_is_marginal_and_on_an_envelope_that_holds_one_unknown():
    assert fx.stability(LMS(8, 0.5), plant(8, source=Tone(0.1)), runs=2).verdict == "marginal"
    found = fx.stability(LMS(8, 0.5), Envelope(plant(8), source=["white", Tone(0.1)]), runs=6)
    assert found.verdict == "unknown" and set(found.table.verdict) == {"marginal", "stable"}


@pytest.mark.parametrize(
    ("algorithm", "scenario", "cause"),
    [
        (SigmaDelta(), noise(), "comparison before the point 'y'"),
        (SigmaDelta(leak=1 / 16), noise(), "comparison"),
        (LMS(8, 2**-8, sign_error=True), plant(8), "comparison"),
        (RLS(8, LAM), plant(8, gaps=[(3000, 3700)]), "not steadily"),
        pytest.param(
            RLS(4, 15 / 16), plant(4, 60_000, gaps=[(51_000, 51_200)]), "not steadily", marks=pytest.mark.slow
        ),
        pytest.param(RLS(8, LAM), plant(8, 12_000, gaps=[(1000, 3700)]), "winds up", marks=pytest.mark.slow),
        (AllPole((1, 1)), noise(), "longer scenario"),
        (AllPole((0.5,)), Recorded(x=np.zeros(500)), "no register ever rounds"),
        pytest.param(FTF(8, LAM, restart=True), plant(8, 1200), "may catch", marks=pytest.mark.slow),
        pytest.param(
            SFTF(8, LAM, restart=True),
            plant(8, 30_000, source=SyntheticSpeech(floor=0)),
            "restarts",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_where_the_method_does_not_apply_it_says_why(algorithm, scenario, cause):
    found = fx.stability(algorithm, scenario, runs=2)
    assert found.verdict == "unknown" and cause in found.reason
    assert math.isnan(found.life(algorithm.policy())) and "exponent" not in repr(found)


@pytest.mark.parametrize(("spread", "verdict"), [(0.02, "stable"), (0.4, "unknown")])
def test_a_loop_through_a_slicer_has_an_answer_while_the_eye_is_open(spread, verdict):
    @dataclass(frozen=True)
    class Directed(fx.Algorithm):
        def step(self, q, x):
            gain = q.state("gain", "coefficient", initial=1)
            y = q.signal("y", gain * x)
            gain.next = q.maximum(gain + (q.select(y < 0, -0.5, 0.5) - y) * x * 2**-4, 0.25)
            return {"y": y}

    rng = np.random.default_rng(1)
    x = rng.choice([-0.4, 0.4], 4000) + rng.normal(0, spread, 4000)
    found = fx.stability(Directed(), Recorded(x=x), runs=1)
    assert found.verdict == verdict
    assert verdict == "unknown" or found.exponent == pytest.approx(np.log(1 - x**2 / 16).mean(), rel=0.02)


def test_it_prints_in_80_columns():
    text = repr(fx.stability(AllPole((0.5,)), noise(500), runs=2))
    assert "halves in 1.0 samples" in " ".join(text.split()) and max(map(len, text.splitlines())) <= 80


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((LMS, plant(4)), {}, "call it with its arguments"),
        ((LMS(4, 0.1), np.zeros(100)), {}, "not a scenario"),
        ((LMS(4, 0.1), plant(4, 20)), {}, "at least 64 samples"),
        ((LMS(4, 0.1), plant(4, 10**9)), {}, "over the limit"),
        ((LMS(4, 0.1), plant(4)), {"runs": 0}, "runs"),
        ((LMS(4, 0.1), plant(4)), {"initial": {"v": 0}}, "no state 'v'"),
        ((LMS(4, 0.1), noise()), {}, "needs the input 'd'"),
    ],
)
@pytest.mark.parametrize("analysis", ["stability", "noise_budget"])
def test_bad_arguments_are_refused(analysis, arguments, options, cause):
    with pytest.raises(fx.FxdspError, match=cause):
        getattr(fx, analysis)(*arguments, **options)


def test_a_loop_that_the_input_never_wakes_is_not_called_stable():
    class Lurking(fx.Algorithm):
        def step(self, q, x):
            calm, wild = q.state("calm", "signal"), q.when(x > 0.75).state("wild", "signal")
            calm.next, wild.next = 0.5 * calm + x, 2 * wild + x
            return {"y": calm + wild}

    quiet = fx.scenarios.Recorded(x=np.random.default_rng(0).uniform(-0.5, 0.5, 2000))
    found = fx.stability(Lurking(), quiet, runs=1)
    assert found.verdict == "unknown" and "'wild' never moves" in found.reason
