import numpy as np
import pytest
from scipy import signal

import fxdsp as fx
from fxdsp.algorithms import MDF, NLMS
from tests.algorithms.frames.numpy_mdf import numpy_mdf
from tests.helpers import assert_same_run

RNG = np.random.default_rng(4)
X, PATH = RNG.normal(0, 0.1, 4000), RNG.normal(0, 0.15, 24)
D = signal.lfilter(PATH, 1, X)
SMALL = MDF(24, 8)


@pytest.mark.parametrize(("taps", "block"), [(2, 2), (12, 4), (32, 16)])
def test_in_float64_it_is_the_filter_in_numpy(taps, block):
    mdf, x, d = MDF(taps, block, 0.4, 0.01), X[: 12 * block], D[: 12 * block]

    run = fx.simulate(mdf, fx.FLOAT64, x=x, d=d, backend="reference")

    np.testing.assert_allclose(run["y"], numpy_mdf(mdf, x, d), rtol=0, atol=1e-14)
    assert (run["e"] == d - run["y"]).all()


def test_it_finds_the_path_and_its_output_is_that_convolution():
    run = fx.simulate(SMALL, SMALL.policy(), x=X, d=D)

    np.testing.assert_allclose(SMALL.response(run.state), PATH, atol=2e-4)
    np.testing.assert_allclose(run["y"][-500:], D[-500:], atol=2e-4)
    assert not run.stats.overflows.any()


def test_the_jit_equals_the_reference_and_weights_hold_while_it_does_not_adapt():
    policy, given = SMALL.policy().replace(rounding="floor"), {"x": X[:100], "d": D[:100]}
    adapt = np.arange(100) < 44

    run = fx.simulate(SMALL, policy, adapt=adapt, record="*", **given)

    assert_same_run(run, fx.simulate(SMALL, policy, adapt=adapt, record="*", backend="reference", **given))
    assert (run["w"][5] != run["w"][4]).any() and (run["w"][6:] == run["w"][5]).all()


@pytest.mark.parametrize(("taps", "block"), [(256, 8), (256, 256)])
def test_a_tone_does_not_make_it_diverge(taps, block):
    x = 0.8 * np.sin(0.3 * np.arange(1 << 16))
    d = signal.lfilter(RNG.normal(0, 0.02, taps), 1, x) + RNG.normal(0, 1e-4, len(x))

    e = d - numpy_mdf(MDF(taps, block), x, d)

    assert e[-4000:].std() < 2e-4


@pytest.mark.parametrize(("taps", "block"), [(128, 64), (256, 256)])
def test_nor_does_a_slow_sweep(taps, block):
    n = np.arange(1000 * block)
    x = 0.5 * np.sin(np.pi * n * n / (2 * len(n)))
    d = signal.fftconvolve(x, RNG.normal(0, 0.02, taps))[: len(x)]

    assert (d - numpy_mdf(MDF(taps, block), x, d)).std() < d.std()


@pytest.mark.parametrize("recording", ["female_prompt", "male_radio", "short_sentence"])
def test_it_cancels_a_room_on_speech_as_well_as_float64_nlms(recording, shared_data):
    mdf, room = MDF(1024, 128), np.array(fx.read(shared_data / "room_ir.wav"))
    speech = np.array(fx.read(shared_data / "speech" / f"{recording}.wav"))
    speech = speech[: len(speech) // 128 * 128]
    last = slice(3 * len(speech) // 4, None)
    for level in (0.99, 0.3, 0.05):
        x = level * speech
        d = signal.fftconvolve(x, room / (2 * np.linalg.norm(room)))[: len(x)]

        ours = fx.simulate(mdf, mdf.policy(), x=x, d=d)
        theirs = fx.simulate(NLMS(1024), fx.FLOAT64, x=x, d=d)

        erle, of_nlms = (fx.metrics.erle_db(d[last], run["y"][last]) for run in (ours, theirs))
        assert erle > of_nlms - 1 > 8
        assert not ours.stats.overflows.any()


def test_it_takes_under_a_fifth_of_the_multiplies_of_nlms():
    ours, theirs = (fx.cost(each, each.policy()).multiplies for each in (MDF(1024, 128), NLMS(1024)))

    assert 2 * 8 * 4 < ours < theirs / 5  # filter and update alone take 4 a bin in each partition


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MDF(100, 16), "taps must be a multiple of block, 16, not 100"),
        (lambda: MDF(96, 24), "block must be a power of two"),
        (lambda: MDF(16, 8, mu=-1), "mu"),
        (lambda: fx.simulate(SMALL, fx.FLOAT64, x=1j * X, d=D), "cannot take complex values for 'x'"),
        (lambda: SMALL.response({}), "must be a run.state"),
    ],
)
def test_impossible_arguments_are_refused(make, message):
    with pytest.raises(fx.FxdspError, match=message):
        make()
