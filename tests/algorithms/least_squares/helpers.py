"""The signals and formats on which the least-squares filters are judged."""

import numpy as np
from scipy.io import wavfile
from scipy.signal import lfilter

import fxdsp as fx

LAM = 1 - 2**-8
SPEECH_LAM = 1 - 2**-10
VOICES = ("female_prompt", "male_radio", "short_sentence")


def uniform(word, frac, **modes):
    return fx.Policy(signal="s16/15", coefficient=f"s{word}/{frac}", accumulator=f"s{word}/{frac}", **modes)


NARROW, WIDE = uniform(24, 16), uniform(32, 20)


def plant(taps):
    response = (-0.9) ** np.arange(taps)
    return 0.5 * response / np.linalg.norm(response)


def gaussian(samples, pole=0.0, seed=0):
    """White or AR(1), of rms 1/8."""
    return lfilter([np.sqrt(1 - pole**2) / 8], [1, -pole], np.random.default_rng(seed).normal(size=samples))


def through_plant(x, taps, seed=0):
    """The inputs ``x`` and ``d``, with noise at -60 dB."""
    noise = np.random.default_rng([seed, 1]).normal(0, 1e-3, len(x))
    return {"x": x, "d": lfilter(plant(taps), 1, x) + noise}


def wav(path):
    return wavfile.read(path)[1] / 32768


def speech(shared_data, samples):
    """The three recordings, joined and looped."""
    return np.resize(np.concatenate([wav(shared_data / f"speech/{name}.wav") for name in VOICES]), samples)


def db(signal):
    return 10 * np.log10(np.mean(np.square(signal)))


def mse_db(algorithm, policy, signals, window):
    run = fx.simulate(algorithm, policy, **signals)
    assert run.diverged_at is None
    return db((signals["d"] - run["y"])[window])
