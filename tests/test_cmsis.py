"""The firmware recipes against ARM's own library, at levels that saturate and wrap too."""

import numpy as np
import pytest
from scipy import signal

import fxdsp as fx
from examples import cmsis
from fxdsp.algorithms import FIR, LMS, SOS

dsp = pytest.importorskip("cmsisdsp")
pytestmark = pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")
LEVELS, SAMPLES = (2**-7, 2**-3, 1), 600
KINDS = {15: np.int16, 31: np.int32}


def words(count, bits, level, seed):
    """Some of them at the very ends of the range."""
    raw = np.random.default_rng(seed).uniform(-1.2, 1.2, count).clip(-1, 1) * level * 2**bits
    return raw.clip(-(2**bits), 2**bits - 1).astype(KINDS[bits])


def arm(name, bits, *settings):
    kind = "biquad_casd_df1_inst" if "biquad" in name else f"{name}_instance"
    instance = getattr(dsp, f"arm_{kind}_q{bits}")()
    getattr(dsp, f"arm_{name}_init_q{bits}")(instance, *settings)
    return lambda *signals: getattr(dsp, f"arm_{name}_q{bits}")(instance, *signals)


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize(("bits", "policy"), [(15, cmsis.filter_q15), (31, cmsis.filter_q31)])
def test_fir(bits, policy, level):
    h, x = words(12, bits, level, 1), words(SAMPLES, bits, level, 2)
    wanted = arm("fir", bits, 12, h[::-1].copy(), np.zeros(12 + SAMPLES, KINDS[bits]))(x)
    run = fx.simulate(FIR(h / 2**bits), policy(), x=x / 2**bits)
    assert run.raw("y").tolist() == wanted.tolist()


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize(("bits", "policy"), [(15, cmsis.filter_q15), (31, cmsis.filter_q31)])
def test_biquads(bits, policy, level):
    sos = signal.cheby1(6, 3, 0.3, output="sos")
    sos[:, :3] *= (1.3 * sos[:, 3:].sum(1) / sos[:, :3].sum(1))[:, None]  # each section's gain at DC
    sos, x = np.round(sos * 2 ** (bits - 2)) / 2 ** (bits - 2), words(SAMPLES, bits, level, 3)
    stored = np.c_[sos[:, :3], -sos[:, 4:]] * 2 ** (bits - 2)
    stored = np.insert(stored, 1, 0, axis=1) if bits == 15 else stored
    wanted = arm(
        "biquad_cascade_df1", bits, 3, stored.ravel().astype(KINDS[bits]), np.zeros(12, KINDS[bits]), 2
    )(x)
    run = fx.simulate(SOS(sos), policy(post_shift=2), x=x / 2**bits)
    assert run.raw("y").tolist() == wanted.tolist()
    assert run.stats.overflows.any() or level < 1


@pytest.mark.parametrize("level", (*LEVELS, 1 / 2, 0))
@pytest.mark.parametrize("mu", [1 / 16, 0.96875])
@pytest.mark.parametrize(
    ("name", "bits", "kind", "policy"),
    [
        ("lms", 15, LMS, cmsis.LMS_Q15),
        ("lms", 31, LMS, cmsis.LMS_Q31),
        ("lms_norm", 15, cmsis.NormalisedLMS, cmsis.NormalisedLMS(1, 0).policy()),
    ],
)
def test_adaptive_filters(name, bits, kind, policy, mu, level):
    x, noise = words(SAMPLES, bits, level, 4), words(SAMPLES, bits, level, 5)
    x[::2] = np.maximum(x[::2], 1 - 2**bits)  # on a PC, the library's sum of two products of -1 by -1 wraps
    d = np.roll(x, 2) // 2 + noise // 2
    weights, state = np.zeros(10, KINDS[bits]), np.zeros(10 + SAMPLES, KINDS[bits])
    errors = np.zeros(SAMPLES, KINDS[bits])
    wanted = arm(name, bits, 10, weights, state, int(mu * 2**bits), 0)(x, d, errors)
    run = fx.simulate(kind(10, mu), policy, x=x / 2**bits, d=d / 2**bits)
    assert run.raw("y").tolist() == wanted.tolist()


@pytest.mark.parametrize("size", [16, 64, 1024, pytest.param(4096, marks=pytest.mark.slow)])
def test_fft(size):
    frames = [words(2 * size, 15, level, 6) for level in LEVELS]
    corners = np.exp(2j * np.pi * (3 * np.arange(size) / size + 0.01)).view(float)
    frames += [np.where(corners > 0, 32767, -32768).astype(np.int16), np.full(2 * size, -32768, np.int16)]
    instance = dsp.arm_cfft_instance_q15()
    dsp.arm_cfft_init_q15(instance, size)
    wanted = np.concatenate([dsp.arm_cfft_q15(instance, frame.copy(), 0, 1) for frame in frames])

    fft = cmsis.FFTQ15(size)
    y = fx.simulate(fft, fft.policy(), x=(np.concatenate(frames) / 2**15).view(complex))["y"]
    assert (y.view(float) * 2**15).tolist() == wanted.tolist()
