import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fxdsp as fx
from fxdsp.metrics.power import BinSums

N = np.arange(8192)


def exact_db(numerator, denominator):
    def energy(values):
        return sum(Fraction(v.real) ** 2 + Fraction(v.imag) ** 2 for v in np.asarray(values, complex))

    return 10 * math.log10(energy(numerator) / energy(denominator))


@pytest.mark.parametrize("unit", [1, 1 + 2j])
def test_ratios_match_exact_rationals(unit):
    d, error, noise = np.random.default_rng(1).integers(-999, 999, (3, 200)) * unit / 1024
    y, ones = d - error, np.ones(200)

    assert fx.metrics.power_db(d) == pytest.approx(exact_db(d, ones), abs=1e-12)
    assert fx.metrics.mse_db(d, y) == pytest.approx(exact_db(error, ones), abs=1e-12)
    assert fx.metrics.excess_mse_db(d, y, noise) == pytest.approx(exact_db(error - noise, ones), abs=1e-12)
    assert fx.metrics.erle_db(d, y) == pytest.approx(exact_db(d, error), abs=1e-12)
    assert fx.metrics.sqnr_db(d, y) == pytest.approx(exact_db(d, error), abs=1e-12)
    assert fx.metrics.evm_db(d, y) == pytest.approx(exact_db(error, d), abs=1e-12)


def test_misalignment_counts_the_taps_that_either_side_lacks():
    assert fx.metrics.misalignment_db([3.0], [3.0, 4.0]) == pytest.approx(10 * math.log10(16 / 25))
    assert fx.metrics.misalignment_db([1, 0, 0.1], [1]) == pytest.approx(-20)
    assert fx.metrics.misalignment_db([1j], [1.0]) == pytest.approx(10 * math.log10(2))


@pytest.mark.parametrize("bad", [math.nan, math.inf, 1e200])
def test_an_output_that_blew_up_reads_as_the_worst(bad):
    d, y = np.ones(256), np.r_[np.ones(255), bad]

    assert fx.metrics.erle_db(d, y) == -math.inf
    assert fx.metrics.mse_db(d, y) == fx.metrics.misalignment_db(y, d) == math.inf
    assert fx.metrics.learning_curve_db(d - y, 128).tolist() == [-math.inf, math.inf]


def test_silence_proves_nothing():
    assert math.isnan(fx.metrics.erle_db(np.zeros(4), np.zeros(4)))
    assert fx.metrics.convergence_time(np.zeros(512), np.zeros(512)) == math.inf


def test_convergence_time_of_an_exponential():
    y = 1 - 10 ** (-N / 2000)  # the error falls 10 dB in 1,000 samples

    assert fx.metrics.convergence_time(np.ones(len(N)), y, erle_db=30, block=100) == 3100
    assert fx.metrics.convergence_time(np.ones(len(N)), y, erle_db=90) == math.inf


def test_a_learning_curve_averages_its_short_last_block_rightly():
    assert fx.metrics.learning_curve_db([1, 1, 10, 10, 0.1], 2) == pytest.approx([0, 20, -20])


@given(st.integers(1, 9), st.lists(st.lists(st.integers(0, 99), max_size=20), max_size=6))
def test_bins_do_not_depend_on_how_the_values_arrive(width, pieces):
    bins, flat = BinSums(width), [value for piece in pieces for value in piece]

    sums = [total for piece in pieces for total in bins.add(np.array(piece, float))]

    assert [*sums, *bins.rest()] == [sum(flat[n : n + width]) for n in range(0, len(flat), width)]


@pytest.mark.parametrize("frequency", [0.125, 0.0731, -0.2003])
@pytest.mark.parametrize("spur_db", [40, 140])
def test_sfdr_finds_a_planted_spur_wherever_the_tones_fall(frequency, spur_db):
    y = np.exp(2j * np.pi * frequency * N) + 10 ** (-spur_db / 20) * np.exp(2j * np.pi * 0.31717 * N)

    assert fx.metrics.sfdr_db(y) == pytest.approx(spur_db, abs=0.01)
    assert fx.metrics.sfdr_db(y.real + 5) == pytest.approx(spur_db, abs=0.01)


def test_a_spur_at_half_the_rate_has_its_true_power():
    y = np.sqrt(2) * np.sin(0.7 * N) + 1e-3 * (-1.0) ** N

    assert fx.metrics.sfdr_db(y) == pytest.approx(60, abs=0.01)


def test_the_dc_of_a_complex_signal_is_a_spur():
    assert fx.metrics.sfdr_db(np.exp(0.7j * N) + 0.01) == pytest.approx(40, abs=0.01)


@pytest.mark.parametrize("bits", [8, 12, 20])
def test_sinad_of_a_rounded_sine_is_the_textbook_figure(bits):
    steps = 2 ** (bits - 1)
    y = np.round(steps * np.sin(0.4567 * np.arange(1 << 15))) / steps

    assert fx.metrics.sinad_db(y) == pytest.approx(6.02 * bits + 1.76, abs=0.25)


def test_sinad_is_unbiased_in_a_short_record():
    noises = np.random.default_rng(2).normal(0, 0.01, (400, 128))
    noise_powers = [10 ** (-fx.metrics.sinad_db(np.sqrt(2) * np.sin(1.1 * N[:128]) + n) / 10) for n in noises]

    assert 10 * np.log10(np.mean(noise_powers)) == pytest.approx(-40, abs=0.25)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fx.metrics.erle_db(np.ones(9), np.ones(4)), "d has 9, y has 4. Did the run end early"),
        (lambda: fx.metrics.power_db([]), "x must have one value a sample"),
        (lambda: fx.metrics.power_db("loud"), "x must be an array of numbers"),
        (lambda: fx.metrics.sfdr_db(np.ones(20)), "at least 128 samples"),
        (lambda: fx.metrics.learning_curve_db([1], 0), "block must be a whole number"),
        (lambda: fx.metrics.convergence_time([1], [1], erle_db=math.nan), "erle_db must be a number"),
        (lambda: fx.metrics.pool([1, 2]), "needs the table of a sweep"),
        (lambda: fx.metrics.builtin("erle"), "did you mean 'erle_db'"),
        (lambda: fx.metrics.builtin("erle_db", block=3), "has no option 'block'. Choose from window, output"),
        (lambda: fx.metrics.builtin("erle_db", window=1.5), "window must be a fraction"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises(fx.FxdspError, match=message):
        call()


@pytest.mark.parametrize("cycles", [7.3, 9.5, 40.2])
def test_a_carrier_near_dc_keeps_all_its_power(cycles):
    n = np.arange(4096) / 4096
    y = 3 + np.sin(2 * np.pi * cycles * n) + 1e-3 * np.sin(2 * np.pi * 700.4 * n)

    assert fx.metrics.sfdr_db(y) == pytest.approx(60, abs=0.01)


def test_a_carrier_within_dc_is_refused_and_a_constant_has_none():
    with pytest.raises(fx.FxdspError, match="under 7 cycles"):
        fx.metrics.sinad_db(np.sin(np.arange(4096) / 200))

    assert np.isnan(fx.metrics.sfdr_db(np.full(1000, 0.1)))
