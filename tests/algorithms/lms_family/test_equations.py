"""The algorithms against their textbook equations, and what a user expects of each."""

import dataclasses

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import DLMS, LMS, NLMS, PipelinedLMS, PipelinedNLMS
from fxdsp.algorithms.dividers import Table
from tests.algorithms.lms_family.helpers import DIVIDERS, EVERY_FORM, TAPS, identification, weights_of


def halfwise_sign(value):
    return np.sign(value.real) + (1j * np.sign(value.imag) if np.iscomplexobj(value) else 0)


def textbook(x, d, taps, mu, eps=None, leakage=0, sign_error=False, sign_data=False, delay=0, **_):
    padded = np.concatenate([np.zeros(taps - 1), x])
    rows = np.lib.stride_tricks.sliding_window_view(padded, taps)[:, ::-1]
    w, e = np.zeros(taps), np.zeros(len(x), np.result_type(x, d))
    for n in range(len(x)):
        e[n] = d[n] - w @ rows[n]
        if n >= delay:
            error, u = e[n - delay], rows[n - delay]
            step = mu if eps is None else mu / (eps + np.vdot(u, u).real)
            error, u = halfwise_sign(error) if sign_error else error, halfwise_sign(u) if sign_data else u
            w = (1 - leakage) * w + step * error * u.conj()
    return e, w


@pytest.mark.parametrize("kind", ["real", "complex", "complex x", "complex d"])
@pytest.mark.parametrize(
    "algorithm",
    [
        LMS(5, 0.3),
        LMS(5, 0.3, leakage=0.01),
        LMS(5, 0.01, sign_error=True),
        LMS(5, 0.03, sign_data=True),
        LMS(5, 0.003, leakage=0.01, sign_error=True, sign_data=True),
        NLMS(5, 0.7, 0.01),
        NLMS(5, 0.7, 0.01, leakage=0.01),
        DLMS(5, 0.3, 4),
    ],
    ids=repr,
)
def test_float64_equals_a_numpy_loop(algorithm, kind):
    x, d, _ = identification(5, 80, is_complex=kind != "real")
    x, d = x.real if kind == "complex d" else x, d.real if kind == "complex x" else d
    e, w = textbook(x, d, **dataclasses.asdict(algorithm))

    run = fx.simulate(algorithm, fx.FLOAT64, x=x, d=d, backend="reference")

    np.testing.assert_allclose(run["e"], e, atol=1e-12)
    np.testing.assert_allclose(run.state["w"], w, atol=1e-12)


@pytest.mark.parametrize("taps", [1, 2, 3, 8, 33, 200])
@pytest.mark.parametrize("normalised", [False, True])
def test_pipelined_forms_equal_the_textbook_ones(taps, normalised):
    x, d, _ = identification(taps, 500, rms=1)
    algorithm = PipelinedNLMS(taps, 1.0, 0.01) if normalised else PipelinedLMS(taps, 0.2 / taps)
    e, w = textbook(x, d, taps, algorithm.mu, 0.01 if normalised else None)

    run = fx.simulate(algorithm, fx.FLOAT64, x=x, d=d, backend="reference")

    np.testing.assert_allclose(run["e"], e, rtol=0, atol=1e-9)
    np.testing.assert_allclose(run["y"], d - e, rtol=0, atol=1e-9)
    np.testing.assert_allclose(algorithm.response(run.state), w, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("plain", "pipelined"),
    [
        (LMS(6, 0.5), PipelinedLMS(6, 0.5)),
        *((NLMS(6, divider=v), PipelinedNLMS(6, divider=v)) for v in DIVIDERS),
    ],
    ids=repr,
)
def test_pipelined_forms_follow_adapt_a_driven_step_and_preloaded_weights(plain, pipelined):
    x, d, plant = identification(6, 100)
    rng = np.random.default_rng(1)
    inputs = {"x": x, "d": d, "adapt": rng.random(100) < 0.6, "mu": rng.random(100), "backend": "reference"}

    expected = fx.simulate(plain, fx.FLOAT64, **inputs, initial={"w": -plant})
    run = fx.simulate(pipelined, fx.FLOAT64, **inputs, initial={"w": -plant})

    np.testing.assert_allclose(run["e"], expected["e"], rtol=0, atol=1e-12)
    np.testing.assert_allclose(weights_of(run), weights_of(expected), rtol=0, atol=1e-12)


@pytest.mark.parametrize("algorithm", EVERY_FORM, ids=repr)
def test_each_form_converges_under_its_own_policy(algorithm):
    x, d, plant = identification(TAPS, 900)
    run = fx.simulate(algorithm, algorithm.policy(), x=x, d=d, backend="reference")
    assert np.linalg.norm(weights_of(run) - plant) < 0.05 * np.linalg.norm(plant)
    assert not run.stats[["overflows", "zero_divisions"]].any(axis=None)


@pytest.mark.parametrize("algorithm", EVERY_FORM, ids=repr)
def test_frozen_preloaded_weights_are_a_fixed_filter(algorithm):
    x, d, plant = identification(TAPS, 40)
    initial = {"w": plant}
    run = fx.simulate(
        algorithm, fx.FLOAT64, x=x, d=-d, adapt=np.zeros(40), initial=initial, backend="reference"
    )
    late = np.concatenate([np.zeros(getattr(algorithm, "latency", 0)), np.convolve(x, plant)])
    np.testing.assert_allclose(run["y"], late[:40], atol=1e-15)
    assert weights_of(run).tolist() == plant.tolist()


@pytest.mark.parametrize("algorithm", EVERY_FORM, ids=repr)
def test_adapt_can_join_a_run_and_freezes_the_weights_at_once(algorithm):
    x, d, _ = identification(TAPS, 20)
    first = fx.simulate(algorithm, fx.FLOAT64, x=x, d=d, backend="reference")
    frozen = fx.simulate(
        algorithm, fx.FLOAT64, x=x, d=d, adapt=[0] * 20, initial=first.state, backend="reference"
    )
    np.testing.assert_allclose(weights_of(frozen), weights_of(first), rtol=0, atol=1e-15)
    assert frozen.state.keys() == first.state.keys()


def test_the_plain_datapaths_have_their_points_and_no_others():
    def roles(algorithm):
        run = fx.simulate(algorithm, fx.FLOAT64, x=[0.5], d=[0.5], backend="reference")
        return {role: set(names) for role, names in run.stats.groupby("role").groups.items()}

    lms = {
        "signal": {"x", "d", "y", "e"},
        "coefficient": {"mu", "tap", "gain", "update", "w"},
        "accumulator": {"product", "acc"},
    }
    assert roles(LMS(4, 0.1)) == roles(DLMS(4, 0.1, 2)) == lms
    assert roles(NLMS(4)) == lms | {"accumulator": {"product", "acc", "eps", "square", "energy", "divisor"}}


def test_nlms_on_silence_with_eps_under_one_lsb_stays_at_zero_and_says_so():
    policy = fx.Policy(signal="s16/15", coefficient="s24/22", accumulator="s24/16")
    noise = np.random.default_rng(0).normal(0, 0.01, 50)
    for nlms in (
        NLMS(8, eps=1e-9),
        PipelinedNLMS(8, eps=1e-9),
        PipelinedNLMS(8, eps=1e-9, divider=Table(3, 5)),
    ):
        with pytest.warns(fx.FxdspWarning, match="The parameter 'eps' became 0"):
            run = fx.simulate(nlms, policy, x=np.zeros(50), d=noise)
        assert not weights_of(run).any()
        assert run.stats["zero_divisions"].sum() == (0 if nlms.divider == Table(3, 5) else 50)


def test_the_pipelined_policy_holds_full_scale_input_at_any_length():
    nlms = PipelinedNLMS(512, eps=1.0)
    run = fx.simulate(nlms, nlms.policy(), x=-np.ones(520), d=np.zeros(520), record="energy")
    assert run["energy"][-1] == 513
    assert not run.stats["overflows"].any()


@pytest.mark.parametrize("algorithm", [PipelinedLMS(4, 0.1), PipelinedNLMS(4)], ids=repr)
@pytest.mark.parametrize("name", ["x", "d"])
def test_pipelined_forms_refuse_complex_input(algorithm, name):
    with pytest.raises(fx.FxdspError, match=f"cannot take complex values for '{name}'"):
        fx.simulate(algorithm, fx.FLOAT64, **{"x": [0.5], "d": [0.5], name: [0.5j]})


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        *(
            (kind, {"taps": taps})
            for kind in (LMS, NLMS, DLMS, PipelinedLMS, PipelinedNLMS)
            for taps in (0, 2.5)
        ),
        *((kind, {"mu": -1}) for kind in (LMS, NLMS, DLMS, PipelinedLMS, PipelinedNLMS)),
        (LMS, {"leakage": 1.5}),
        (LMS, {"sign_error": "yes"}),
        (LMS, {"sign_data": 2}),
        (NLMS, {"leakage": -0.1}),
        (NLMS, {"eps": float("nan")}),
        (NLMS, {"divider": Table}),
        (DLMS, {"delay": -1}),
        (DLMS, {"retimed": "no"}),
        (PipelinedNLMS, {"eps": -1}),
        (PipelinedNLMS, {"divider": 16}),
    ],
)
def test_impossible_arguments_are_refused_by_name(kind, arguments):
    with pytest.raises(fx.FxdspError, match=f"^{kind.__name__}: {next(iter(arguments))} must be "):
        kind(**{"taps": 4, "mu": 0.1} | arguments)
