"""In float64, each low-cost structure equals a plain LMS on the papers' regressors."""

from itertools import combinations_with_replacement, product

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.signal.windows import chebwin

import fxdsp as fx
from fxdsp.algorithms import BIFIR, FIFIR, IFIR, FirBifir, FirIfir, InterpolatedVolterra, MultiStage, Volterra
from fxdsp.algorithms.interpolators import windowed_sinc
from tests.algorithms.interpolated.textbook import (
    lms,
    regressors,
    side_by_side,
    signals,
    tail_matrix,
    triangle,
)

FACTORS, HEADS, LENGTHS = (2, 3, 4, 5, 8), (0, 1, 2, 9), (33, 40)
REMOVALS = ("none", "start", "end", "both")


def asymmetric(factor):
    g = np.random.default_rng(factor).uniform(0.1, 0.9, 2 * factor - 1)
    g[factor - 1] = 1
    return g


def assert_equals_lms(algorithm, matrix, mu, inputs=None, **schedule):
    inputs = inputs or signals(150)
    errors, w = lms(regressors(matrix, inputs["x"]), inputs["d"], mu, **schedule)

    run = fx.simulate(algorithm, fx.FLOAT64, backend="reference", **inputs)

    np.testing.assert_allclose(run["e"], errors, rtol=0, atol=1e-12)
    response = algorithm.response(run.state)
    assert abs(np.subtract(*side_by_side(response[:, None], matrix @ w[:, None]).T)).max() < 1e-12


@pytest.mark.parametrize(("factor", "taps", "remove"), [*product(FACTORS, LENGTHS, REMOVALS)])
def test_bifir(factor, taps, remove):
    g = asymmetric(factor)
    bifir = BIFIR(taps, factor, 0.02, remove=remove, interpolator=g)
    assert_equals_lms(bifir, tail_matrix(taps, factor, g, remove), 0.02)


@pytest.mark.parametrize(("factor", "head", "taps"), [*product(FACTORS, HEADS, LENGTHS)])
@pytest.mark.parametrize(("kind", "remove"), [(FirIfir, "none"), (FirBifir, "start")])
def test_head_and_tail(kind, remove, factor, head, taps):
    g = asymmetric(factor)
    tail = tail_matrix(taps - head, factor, g, remove, delay=head)
    steps = np.repeat([0.03, 0.01], [head, tail.shape[1]])
    algorithm = kind(taps, head, factor, 0.03, 0.01, interpolator=g)
    assert_equals_lms(algorithm, side_by_side(np.eye(head), tail), steps)


def test_ifir_takes_a_long_interpolator_with_zeros_in_it():
    g = [-0.125, 0, 0.5, 1, 0.75, 0, -0.25]
    assert_equals_lms(IFIR(21, 2, 0.02, interpolator=g), tail_matrix(21, 2, g), 0.02)


@pytest.mark.parametrize(("nulling", "nulled"), [(True, [42, 46]), (False, [])])
def test_fifir_has_lin_and_wus_50_head_taps_and_50_tail_weights(nulling, nulled):
    g = np.sinc(np.arange(-11, 12) / 4) * chebwin(23, 70)
    matrix = side_by_side(np.delete(np.eye(50), nulled, axis=1), tail_matrix(197, 4, g, delay=31))
    assert_equals_lms(FIFIR(250, 31, 4, 0.01, 0.01, nulling=nulling), matrix, 0.01, signals(400))


@pytest.mark.parametrize(
    ("factor", "lobes", "attenuation"), [(2, 1, 50), (3, 3, 70), (8, 4, 90), (32, 3, 60)]
)
def test_windowed_sinc_matches_scipy_and_has_exact_zeros(factor, lobes, attenuation):
    offsets = np.arange(1 - lobes * factor, lobes * factor)
    window = chebwin(len(offsets), attenuation)

    g = np.array(windowed_sinc(factor, lobes, attenuation), float)

    np.testing.assert_allclose(g, np.sinc(offsets / factor) * window / window[offsets == 0], atol=1e-12)
    assert np.array_equal(g[offsets % factor == 0], offsets[offsets % factor == 0] == 0)
    assert np.array_equal(g, g[::-1])


def test_multistage_removes_the_boundaries_that_meet_another_stage():
    matrix = side_by_side(
        tail_matrix(9, 4, triangle(4), "end"),
        np.eye(17)[:, 12:],
        tail_matrix(11, 3, triangle(3), "both", delay=17),
        tail_matrix(30, 8, triangle(8), "start", delay=28),
    )
    steps = (0.01, 0.04, 0.02, 0.005)
    algorithm = MultiStage((12, 5, 11, 30), (4, 1, 3, 8), steps)
    assert_equals_lms(algorithm, matrix, np.repeat(steps, [3, 5, 4, 4]))


def test_multistage_keeps_the_ramps_beside_a_gap():
    matrix = side_by_side(np.eye(4), tail_matrix(9, 2, triangle(2), delay=20))
    assert_equals_lms(MultiStage((4, 10), (1, 2), 0.02, delays=(0, 20)), matrix, 0.02)


@settings(max_examples=25)
@given(first=st.integers(1, 6), length=st.integers(3, 20), factor=st.integers(2, 7))
def test_a_stage_cut_at_both_ends_at_any_delay(first, length, factor):
    assume(length > factor)
    stop = first + length
    middle = tail_matrix(length, factor, triangle(factor), "both", delay=first)
    matrix = side_by_side(np.eye(first), middle, np.eye(stop + 1)[:, stop:])
    assert_equals_lms(MultiStage((first, length, 1), (1, factor, 1), 0.02), matrix, 0.02, signals(50))


@pytest.mark.parametrize(("halve_every", "halvings"), [(1, 4), (16, 4), (30, 1), (7, 9)])
def test_halving(halve_every, halvings):
    schedule = {"halve_every": halve_every, "halvings": halvings}
    assert_equals_lms(IFIR(9, 2, 0.1, **schedule), tail_matrix(9, 2, triangle(2)), 0.1, **schedule)


def test_complex_signals():
    real, imag = signals(80, seed=1), signals(80, seed=2)
    inputs = {name: real[name] + 1j * imag[name] for name in real}
    assert_equals_lms(BIFIR(14, 4, 0.01), tail_matrix(14, 4, triangle(4), "both"), 0.01, inputs)


VOLTERRAS = [
    (Volterra(4, 0.02, order=1), np.eye(4)),
    (Volterra(5, 0.02), np.eye(5)),
    (Volterra(3, 0.02, order=4), np.eye(3)),
    (InterpolatedVolterra(11, 2, 0.01, remove="none"), tail_matrix(11, 2, triangle(2))),
    (InterpolatedVolterra(8, 3, 0.002, order=3), tail_matrix(8, 3, triangle(3), "both")),
]


@pytest.mark.parametrize(("algorithm", "matrix"), VOLTERRAS)
def test_volterra_is_one_lms_on_each_product_once(algorithm, matrix):
    inputs = signals(150)
    words = regressors(matrix, inputs["x"]).T
    factors = (f for p in range(algorithm.order) for f in combinations_with_replacement(words, p + 1))
    errors, _ = lms(np.array([np.prod(f, axis=0) for f in factors]).T, inputs["d"], algorithm.mu)

    run = fx.simulate(algorithm, fx.FLOAT64, backend="reference", **inputs)

    np.testing.assert_allclose(run["e"], errors, rtol=0, atol=1e-12)


@pytest.mark.parametrize("algorithm", [algorithm for algorithm, _ in VOLTERRAS])
def test_kernels_are_symmetric_and_give_the_frozen_filters_output(algorithm):
    inputs, settings = signals(60), {"backend": "reference"}
    trained = fx.simulate(algorithm, fx.FLOAT64, **settings, **inputs).state
    frozen = fx.simulate(
        algorithm, fx.FLOAT64, adapt=[0] * 60, initial={"w": trained["w"]}, **settings, **inputs
    )

    kernels = algorithm.response(trained)

    lags = inputs["x"][::-1][: len(kernels[0])]
    terms = [np.einsum(h, range(h.ndim), *(a for i in range(h.ndim) for a in (lags, [i]))) for h in kernels]
    assert sum(terms) == pytest.approx(frozen["y"][-1], abs=1e-13)
    assert all(np.allclose(h, h.swapaxes(0, -1)) for h in kernels)


def test_response_with_a_policy_has_the_rounded_interpolator():
    algorithm, policy = FirBifir(20, 4, 3, 0.05, 0.02), fx.Policy(points={"tail.g": "s5/3"})
    inputs = signals(60)
    state = fx.simulate(algorithm, policy, backend="reference", **inputs).state
    weights = {name: state[name] for name in ("head.w", "tail.w")}

    frozen = fx.simulate(algorithm, policy, adapt=[0] * 60, initial=weights, backend="reference", **inputs)

    assert abs(lfilter(algorithm.response(state, policy), 1, inputs["x"]) - frozen["y"]).max() < 1e-14
    assert abs(lfilter(algorithm.response(state), 1, inputs["x"]) - frozen["y"]).max() > 1e-4


def test_the_kernels_of_a_complex_d_keep_their_imaginary_halves():
    volterra = Volterra(1, 0.5)

    state = fx.simulate(volterra, fx.FLOAT64, x=[0.5], d=[1j], backend="reference").state

    assert [kernel.item() for kernel in volterra.response(state)] == [0.25j, 0.125j]
