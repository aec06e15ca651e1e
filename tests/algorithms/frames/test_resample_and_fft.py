from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import fxdsp as fx
from fxdsp.algorithms import FFT, Resample
from tests.helpers import assert_same_run

RNG = np.random.default_rng(2)
Z = RNG.uniform(-1, 1, 1024) + 1j * RNG.uniform(-1, 1, 1024)
SCALINGS = ("half", "none", "block")


def spectra(x, size, scaling):
    return np.fft.fft(x.reshape(-1, size)).ravel() / (1 if scaling == "none" else size)


@settings(max_examples=40)
@given(taps=st.integers(1, 20), up=st.integers(1, 6), down=st.integers(1, 6), is_complex=st.booleans())
def test_resample_is_upfirdn(taps, up, down, is_complex):
    h, x = (Z[-taps:], Z[: 8 * down]) if is_complex else (Z[-taps:].real, Z[: 8 * down].real)

    y = fx.simulate(Resample(h, up, down), fx.FLOAT64, x=x, backend="reference")["y"]

    # With few taps, upfirdn leaves off the zeros at the end.
    expected = signal.upfirdn(np.r_[h, np.zeros(up)], x, up, down)[: 8 * up]
    np.testing.assert_allclose(y, expected, atol=1e-14)


def test_resample_from_48_to_44_1_khz_is_exact_in_integers():
    h, x = RNG.integers(-1000, 1000, 1500), RNG.integers(-(2**15), 2**15, 800)

    run = fx.simulate(Resample(h, 147, 160), fx.Policy("s32/0", "s12/0", "exact"), x=x)

    assert run.raw("y").tolist() == signal.upfirdn(h, x, 147, 160)[:735].tolist()


def test_resamples_policy_holds_the_worst_input_of_each_phase():
    h = 3 * signal.firwin(31, 1 / 3)
    x = np.concatenate([np.repeat(sign * np.sign(h[p::3])[::-1], 1) for p in range(3) for sign in (1, -1)])
    resample = Resample(h, 3, 1)

    run = fx.simulate(resample, resample.policy(), x=x * (1 - 2**-15))

    assert abs(run["y"]).max() == pytest.approx(max(abs(h[p::3]).sum() for p in range(3)), abs=1e-3)
    assert not run.stats.overflows.any()


@pytest.mark.parametrize("scaling", SCALINGS)
@pytest.mark.parametrize("size", [2, 4, 8, 64])
def test_fft_is_numpys(size, scaling):
    for x in (Z[:128], 1e-9 * Z[:128].real, 1e9 * Z[:128], np.zeros(128)):
        y = fx.simulate(FFT(size, scaling), fx.FLOAT64, x=x, backend="reference")["y"]

        expected = spectra(x, size, scaling)
        np.testing.assert_allclose(y, expected, rtol=0, atol=1e-15 * abs(expected).max())


def test_fft_has_the_bits_of_a_recursive_one_in_fractions():
    def floored(value):
        return Fraction(value * 512 // 1, 512)

    def fft(z):
        if len(z) == 1:
            return z
        sums, differences = [], []
        for k, ((ar, ai), (br, bi)) in enumerate(zip(fft(z[0::2]), fft(z[1::2]), strict=True)):
            w = np.exp(-2j * np.pi * k / len(z)).round(12)
            wr, wi = floored(Fraction(w.real)), floored(Fraction(w.imag))
            tr, ti = wr * br - wi * bi, wr * bi + wi * br
            sums.append((floored((ar + tr) / 2), floored((ai + ti) / 2)))
            differences.append((floored((ar - tr) / 2), floored((ai - ti) / 2)))
        return sums + differences

    run = fx.simulate(FFT(32), fx.Policy("s11/9", "s11/9", rounding="floor"), x=Z[:32])

    expected = fft([(floored(Fraction(z.real)), floored(Fraction(z.imag))) for z in Z[:32]])
    assert run["y"].tolist() == [complex(*pair) for pair in expected]


@pytest.mark.parametrize("scaling", SCALINGS)
def test_no_frame_overflows_an_ffts_own_policy(scaling):
    fft, top = FFT(16, scaling), 1 - 2**-15
    # For each bin and half, the corners that add up there.
    waves = np.exp(2j * np.pi * np.outer(np.arange(16), np.arange(16)) / 16)
    corners = np.concatenate([waves * turn for turn in (1, 1j, -1, -1j)]).ravel()
    x = np.where(corners.real < 0, -1, top) + 1j * np.where(corners.imag < 0, -1, top)

    run = fx.simulate(fft, fft.policy(), x=x, record="*")

    assert not run.stats.overflows.any()
    assert fx.metrics.sqnr_db(spectra(x, 16, scaling), run["y"]) > 80
    assert_same_run(run, fx.simulate(fft, fft.policy(), x=x, record="*", backend="reference"))


def test_block_floating_point_keeps_its_accuracy_on_a_quiet_signal():
    def sqnr(scaling, level):
        x = np.round(Z * level * 2**15) / 2**15
        policy = FFT(64, scaling).policy().vary({"stage*.format": "s12/11"})
        y = fx.simulate(FFT(64, scaling), policy, x=x, backend="reference")["y"]
        return fx.metrics.sqnr_db(spectra(x, 64, scaling), y)

    assert sqnr("block", 0.005) == pytest.approx(sqnr("block", 0.5), abs=3)
    assert sqnr("half", 0.005) == pytest.approx(sqnr("half", 0.5) - 40, abs=3)
    assert sqnr("block", 0.5) > sqnr("half", 0.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FFT(12), "FFT: size must be a power of two, not 12"),
        (lambda: FFT(1), "FFT: size"),
        (lambda: FFT(8, "halve"), "FFT has no scaling 'halve'"),
        (lambda: Resample([], 2, 1), "Resample: h must be one row"),
        (lambda: Resample([1], 0, 1), "Resample: up"),
        (lambda: Resample([1], 1, 1.5), "Resample: down"),
    ],
)
def test_impossible_arguments_are_refused(make, message):
    with pytest.raises(fx.FxdspError, match=message):
        make()
