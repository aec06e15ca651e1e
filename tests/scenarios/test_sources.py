import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import fxdsp as fx
from fxdsp.algorithms import SFTF
from fxdsp.scenarios import AR1, PAM, Binary, Looped, SyntheticSpeech, SystemIdentification, White
from fxdsp.scenarios.repeatable import sine

SOURCES = [White(), Binary(), PAM(), PAM(3, rms=2), AR1(-0.5), SyntheticSpeech(), Looped([1, -2, 3], rms=0.5)]


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: type(source).__name__)
@settings(max_examples=5)
@given(counts=st.lists(st.sampled_from([0, 1, 7, 999, 40_001]), min_size=2, max_size=5))
def test_a_source_does_not_depend_on_how_it_is_cut_into_blocks(source, counts):
    take = source.stream(np.random.default_rng(1))
    whole = source.stream(np.random.default_rng(1))(sum(counts))
    assert np.array_equal(np.concatenate([take(count) for count in counts]), whole)


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: type(source).__name__)
def test_a_source_has_the_level_and_the_correlation_that_it_states(source):
    x = source.signal(1_000_000, seed=3)
    measured = np.array([np.mean(x[lag:] * x[: len(x) - lag]) for lag in range(2)])
    assert np.sqrt(measured[0]) == pytest.approx(source.level, rel=0.02)
    if not isinstance(source, Looped):  # whose estimate, from three samples, is biased
        assert source.autocorrelation(2) == pytest.approx(measured, abs=0.05 * measured[0])


def test_symbols_are_exact():
    assert set(PAM().signal(1000)) == {(2 * i - 15) / 16 for i in range(16)}
    assert set(Binary(rms=0.3).signal(100)) == {-0.3, 0.3}


def test_ar1_has_unit_drive_if_unscaled_and_no_start_up():
    source = AR1(0.99, rms=None)
    assert np.std(signal.lfilter([1, -0.99], 1, source.signal(50_000))[1:]) == pytest.approx(1, rel=0.02)
    assert np.var([source.signal(1, seed) for seed in range(300)]) == pytest.approx(
        1 / (1 - 0.99**2), rel=0.25
    )


def test_a_recording_loops_unchanged_from_an_offset_that_the_seed_sets():
    ramp = np.arange(1000) / 3
    assert Looped(ramp, offset=998).signal(4).tolist() == ramp[[998, 999, 0, 1]].tolist()
    assert len({Looped(ramp).signal(1, seed)[0] for seed in range(10)}) > 7
    assert Looped(ramp) != Looped(-ramp)


def test_the_sine_is_as_good_as_the_library_s():
    cycles = np.linspace(-2, 2, 1001)
    assert sine(cycles) == pytest.approx(np.sin(2 * np.pi * cycles), abs=3e-15)


def test_synthetic_speech_has_pitch_moving_formants_and_silences():
    x = SyntheticSpeech(floor=0).signal(400_000)
    assert 0.15 < np.mean(x == 0) < 0.45
    frames = np.array([frame for frame in x.reshape(-1, 400) if frame.std() > 0.05])
    spectra = abs(np.fft.rfft(frames, 800)) ** 2  # in steps of 10 Hz
    correlations = np.fft.irfft(spectra)
    assert np.median(correlations[:, 30:100].max(axis=1) / correlations[:, 0]) > 0.5  # 80 to 270 Hz
    assert np.std(10 * (90 + spectra[:, 90:230].argmax(axis=1))) > 200  # the second formant


def samples_to_divergence(source, seed):
    sftf, plant = SFTF(32, 1 - 2**-8), (-0.9) ** np.arange(32)
    scenario = SystemIdentification(plant, source=source, samples=100_000)
    return fx.simulate(sftf, fx.FLOAT64, stop=True, **scenario.inputs(sftf, seed)).diverged_at


def test_synthetic_speech_breaks_plain_sftf_where_coloured_noise_does_not():
    assert all(samples_to_divergence("synthetic_speech", seed) for seed in range(5))
    assert samples_to_divergence("ar1", 0) is None


def test_synthetic_speech_breaks_it_about_as_soon_as_real_speech(shared_data):
    speech = np.concatenate([fx.read(path) for path in sorted((shared_data / "speech").glob("*.wav"))])
    real, synthetic = (
        np.median([samples_to_divergence(source, seed) for seed in range(7)])
        for source in (speech, "synthetic_speech")
    )
    assert 0.5 < synthetic / real < 2


@pytest.mark.slow
def test_a_long_run_of_speech_takes_constant_memory_and_never_clips():
    tracemalloc.start()
    scenario = SystemIdentification(source="synthetic_speech", samples=10**8)
    peak = max(abs(block["x"]).max() for block in scenario.blocks())
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1
    assert memory < 30e6


@pytest.mark.parametrize(
    "speech", [SyntheticSpeech(rms=0.013, floor=0), SyntheticSpeech(rms=None, floor=0.3)]
)
def test_the_pilot_of_speech_is_its_own_first_samples(speech):
    assert np.array_equal(speech._pilot, speech.signal(131_072))
