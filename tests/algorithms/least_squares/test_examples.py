"""The four examples of Sørensen's notes, on recorded speech and a measured room."""

from dataclasses import replace

import pandas as pd
import pytest

import fxdsp as fx
from fxdsp.algorithms import SFTF
from fxdsp.reporting import Report, Study
from fxdsp.scenarios import AcousticEcho, Looped, NoiseCancelling
from tests.algorithms.least_squares.helpers import VOICES, WIDE, db, wav
from wordlength_studies.papers import rls

CANCELLER = SFTF(300, 0.999)


@pytest.fixture(scope="module")
def section(tmp_path_factory):
    report, folder = Report("The notes"), tmp_path_factory.mktemp("notes")
    rls.add(Study(quick=True), report)
    report.write(folder)
    return folder


@pytest.mark.parametrize(
    ("measure", "expected", "margin"),
    [
        ("misalignment after 2,000 samples, float64 (dB)", -76, 3),
        ("SNR of the output y (dB)", -19.8, 3),
        ("SNR of e (dB)", 15.8, 1),
        ("runs of 4 that diverge within a minute of speech", 4, 0),
    ],
)
def test_the_report_of_the_examples(section, measure, expected, margin):
    table = pd.read_csv(section / "rls-examples.csv", index_col="measure")
    assert table.loc[measure, "here"] == pytest.approx(expected, abs=margin)


def test_the_report_counts_seven_and_nine_multiplies_a_tap(section):
    multiplies = pd.read_csv(section / "rls-operations.csv", index_col="filter")["multiplies"]
    assert (multiplies["FTF"] // 100, multiplies["SFTF"] // 100) == (7, 9)
    assert SFTF(100).published_cost()["multiplies"] == 923


def echo_of(shared_data, voice):
    speech, room = wav(shared_data / f"speech/{voice}.wav"), wav(shared_data / "room_ir.wav")
    echo = AcousticEcho(room / 2, taps=300, source=Looped(speech, offset=0), samples=len(speech))
    return echo.inputs(CANCELLER)


def erle(signals, run, window):
    return db(signals["d"][window]) - db(signals["d"][window] - run["y"][window])


@pytest.mark.parametrize(("voice", "expected"), [*zip(VOICES, [76.0, 90.7, 57.3], strict=True)])
def test_acoustic_echo_in_float64(shared_data, voice, expected):
    signals = echo_of(shared_data, voice)
    run = fx.simulate(CANCELLER, fx.FLOAT64, **signals)
    assert erle(signals, run, slice(8000, 16_000)) == pytest.approx(expected, abs=1)
    if voice == "male_radio":
        assert run.diverged_at == pytest.approx(75_000, rel=0.1)


@pytest.mark.parametrize("voice", VOICES)
def test_acoustic_echo_in_32_bit_words_with_restart(shared_data, voice):
    signals = echo_of(shared_data, voice)
    run = fx.simulate(replace(CANCELLER, restart=True), WIDE, **signals)
    assert erle(signals, run, slice(16_000, None)) > 60


def test_noise_cancelling(shared_data):
    speech = wav(shared_data / "speech/female_prompt.wav")
    signals = NoiseCancelling(talk=Looped(speech, offset=0), samples=len(speech)).signals(0)
    run = fx.simulate(SFTF(50, 0.999), fx.FLOAT64, x=signals["x"], d=signals["d"])
    assert db(signals["clean"]) - db(run["e"] - signals["clean"]) == pytest.approx(15.8, abs=1)
