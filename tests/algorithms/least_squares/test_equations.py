"""RLS, FTF and SFTF against textbook forms, and what they promise of their arguments."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import toeplitz

import fxdsp as fx
from fxdsp.algorithms import FTF, RLS, SFTF
from fxdsp.errors import InputError
from tests.algorithms.least_squares.helpers import NARROW, WIDE, db, gaussian, plant, through_plant, uniform

FAMILY = [RLS(6, 0.99), FTF(6, 0.99), FTF(6, 0.99, restart=True), SFTF(6, 0.99), SFTF(6, 0.99, restart=True)]
each_filter = pytest.mark.parametrize("algorithm", FAMILY, ids=["RLS", "FTF", "rescue", "SFTF", "restart"])


def regressors(x, taps):
    return toeplitz(x, np.r_[x[0], np.zeros(taps - 1)])


def starting_energies(algorithm):
    """The diagonal of the correlation matrix that each filter starts from."""
    if isinstance(algorithm, RLS):
        return np.full(algorithm.taps, algorithm.delta)
    return algorithm.delta * algorithm.lam ** np.arange(algorithm.taps, 0, -1)


def textbook_rls_errors(algorithm, x, d):
    w, P, errors = np.zeros(algorithm.taps), np.diag(1 / starting_energies(algorithm)), []
    for X, wanted in zip(regressors(x, algorithm.taps), d, strict=True):
        errors.append(wanted - w @ X)
        k = P @ X / (algorithm.lam + X @ P @ X)
        w = w + k * errors[-1]
        P = (P - np.outer(k, X @ P)) / algorithm.lam
    return np.array(errors)


def gap_to_textbook(algorithm, samples):
    signals = through_plant(gaussian(samples), algorithm.taps)
    run = fx.simulate(algorithm, fx.FLOAT64, **signals)
    return abs(run["e"] - textbook_rls_errors(algorithm, **signals)).max()


@each_filter
def test_float64_errors_are_those_of_textbook_rls(algorithm):
    assert gap_to_textbook(replace(algorithm, taps=10), 1000) < 1e-9


@settings(max_examples=8)
@given(
    taps=st.integers(1, 9),
    lam=st.sampled_from([0.98, Fraction(99, 100), 1]),
    delta=st.sampled_from([0.01, 1, 3]),
    constants=st.lists(st.sampled_from([0, 0.3, 0.5, 1]), min_size=6, max_size=6),
)
def test_in_exact_arithmetic_the_stabilising_constants_change_nothing(taps, lam, delta, constants):
    algorithm = SFTF(taps, lam, delta=delta, **{f"K{n}": K for n, K in enumerate(constants, 1)})
    signals = through_plant(gaussian(120), taps)
    expected = textbook_rls_errors(replace(algorithm, lam=float(lam)), **signals)
    assert abs(fx.simulate(algorithm, fx.FLOAT64, **signals)["e"] - expected).max() < 1e-9


@each_filter
def test_weights_cost_and_posterior_error_solve_the_normal_equations(algorithm):
    algorithm = replace(algorithm, delta=0.5, posterior=True, ls_cost=True)
    signals = through_plant(gaussian(200, pole=0.9), algorithm.taps)
    X, d = regressors(signals["x"], algorithm.taps), signals["d"]
    weight = algorithm.lam ** np.arange(199, -1, -1)
    prior = algorithm.lam**200 * starting_energies(algorithm)
    w = np.linalg.solve(np.diag(prior) + X.T @ (weight[:, None] * X), X.T @ (weight * d))

    run = fx.simulate(algorithm, fx.FLOAT64, record="w", **signals)

    assert run["w"][-1] == pytest.approx(w, abs=1e-11)
    assert run["ep"] == pytest.approx(d - (run["w"] * X).sum(axis=1), abs=1e-11)
    assert run["ls_cost"][-1] == pytest.approx(weight @ (d - X @ w) ** 2 + prior @ w**2, rel=1e-9)


def test_the_cost_keeps_its_accuracy_in_narrow_formats():
    algorithm, signals = SFTF(6, 0.99, ls_cost=True), through_plant(gaussian(2000), 6)
    narrow, exact = (fx.simulate(algorithm, p, **signals)["ls_cost"][-1] for p in (NARROW, fx.FLOAT64))
    assert narrow == pytest.approx(exact, rel=0.05)


@each_filter
def test_adapt_freezes_the_weights_and_nothing_else(algorithm):
    signals, adapt = through_plant(gaussian(90), 6), np.arange(90) // 30 != 1
    free = fx.simulate(algorithm, WIDE, record=["w", "k"], **signals)
    gated = fx.simulate(algorithm, WIDE, record=["w", "k"], adapt=adapt, **signals)
    assert np.array_equal(gated["k"], free["k"])
    assert np.array_equal(gated["w"][:30], free["w"][:30])
    assert np.array_equal(np.diff(gated["w"], axis=0).any(axis=1), adapt[1:])


@each_filter
def test_preloaded_weights_cancel_from_the_first_sample(algorithm):
    run = fx.simulate(algorithm, WIDE, initial={"w": plant(6)}, **through_plant(gaussian(100), 6))
    assert db(run["e"]) < -58


@each_filter
@pytest.mark.parametrize(("taps", "lam", "pole"), [(4, 0.98, 0), (32, 0.999, 0.9), (16, 1, 0)])
def test_each_converges_under_its_own_policy(algorithm, taps, lam, pole):
    algorithm = replace(algorithm, taps=taps, lam=lam, delta=2**-6)
    signals = through_plant(gaussian(int(min(10 / (1.0001 - lam), 6000)), pole), taps)
    run = fx.simulate(algorithm, algorithm.policy(), **signals)
    assert (run.diverged_at, run.stats["overflows"].sum()) == (None, 0)
    assert db(run["e"][-300:]) < -58.5


def test_rounding_leaves_p_symmetric():
    run = fx.simulate(RLS(5, 0.99), uniform(16, 9), record="P", **through_plant(gaussian(200, 0.9), 5))
    assert np.array_equal(run["P"], run["P"].transpose(0, 2, 1))
    assert run["P"][-1, 0, 1] != 0


def test_p_saturates_in_silence_and_is_counted_while_w_stays():
    zeros, start = np.zeros(500), {"w": [0.25, -0.5, 0.125]}
    run = fx.simulate(RLS(3, 0.98), uniform(32, 20), x=zeros, d=zeros, initial=start, record=["P", "w"])
    first = np.argmax(run.raw("P")[:, 0, 0] == 2**31 - 1)
    assert first == int(11 / -np.log2(0.98)) == 377  # counted from 0
    assert run.stats["overflows"].to_dict() == dict.fromkeys(run.stats.index, 0) | {"P": 3 * (500 - first)}
    assert (run["w"] == start["w"]).all()


@pytest.mark.parametrize(
    ("algorithm", "signal", "coefficient", "accumulator"),
    [
        (RLS(4, 0.99), "x d y e", "lam k w", "q den P"),
        (FTF(4, 0.99), "x d y e", "lam f k0 ke a gamma b k c ep w", "eta fl F ge lb pss t res B"),
        (
            SFTF(4, 0.99),
            "x d y e",
            "lam f k0 ke a kg kf km k b1 b2 c gamma ep w",
            "eta fl gie Fi lb pss psf ps1 ps2 ps5 gis B gi",
        ),
    ],
    ids=["RLS", "FTF", "SFTF"],
)
def test_points_have_their_documented_names_and_roles(algorithm, signal, coefficient, accumulator):
    roles = {"signal": signal, "coefficient": coefficient, "accumulator": accumulator}
    stats = fx.simulate(algorithm, WIDE, x=[0.5], d=[0.25], backend="reference").stats
    expected = {name: role for role, names in roles.items() for name in names.split()}
    assert stats["role"][stats["role"] != "control"].to_dict() == expected


def test_a_constant_that_is_no_short_fraction_is_a_coefficient_that_fits():
    policy = fx.Policy(signal="s16/15", coefficient="s18/16", accumulator="s24/16")
    run = fx.simulate(SFTF(4, 0.99, K2=2.3), policy, x=[0.5], d=[0.25], record="K2", backend="reference")
    assert run.raw("K2")[0] == round(2.3 * 2**16)
    assert "K1" not in run.stats.index


@pytest.mark.parametrize("kind", [RLS, FTF, SFTF])
@pytest.mark.parametrize(
    "wrong",
    [{"taps": 0}, {"taps": 2.5}, {"taps": 10**9}, {"lam": 0}, {"lam": 1.01}, {"lam": np.nan}, {"delta": 0}],
    ids=str,
)
def test_impossible_arguments_are_refused_by_name(kind, wrong):
    with pytest.raises(InputError, match=f"{kind.__name__}: {next(iter(wrong))} must be"):
        kind(**{"taps": 4, "lam": 0.99} | wrong)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"restart": "yes"}, "restart must be True or False"),
        ({"ls_cost": 2}, "ls_cost must be True or False"),
        ({"K5": -1}, "K5 must be a number"),
        ({"taps": 2000, "lam": 0.5}, "lam=0.5 and delta=1.0 are too small for 2000 taps"),
    ],
)
def test_impossible_arguments_of_the_fast_forms_are_refused_by_name(wrong, message):
    with pytest.raises(InputError, match=message):
        SFTF(**{"taps": 4, "lam": 0.99} | wrong)


@each_filter
def test_complex_input_is_refused_by_name(algorithm):
    with pytest.raises(InputError, match="cannot take complex values for 'x'"):
        fx.simulate(algorithm, WIDE, x=[0.5j], d=[0.25])
