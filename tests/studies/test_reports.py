"""The design of each report, held to its requirement by plain sweeps that no search has seen."""

import re
import shlex
from pathlib import Path

import pytest

import fxdsp as fx
from fxdsp.cli.choices import Setup
from fxdsp.scenarios import Envelope
from wordlength_studies.bifir import Bifir
from wordlength_studies.divider import Divider
from wordlength_studies.g168 import G168
from wordlength_studies.sftf import STEADY, Stability

REPORTS = Path(__file__).resolve().parents[2] / "reports"
FRESH = 20_261_225


def design(name):
    """As the report's command for its vectors gives it."""
    (command,) = re.findall(r"^fxdsp vectors (.*)$", (REPORTS / name / "README.md").read_text(), re.MULTILINE)
    algorithm, *words = shlex.split(command)
    settings = tuple(text for flag, text in zip(words[::2], words[1::2], strict=True) if flag == "--set")
    return Setup(algorithm, settings).algorithm, fx.Policy.load(REPORTS / name / "policy.toml")


def losses(name, scenario, runs):
    """In dB of MSE against float64, in each run whose converters do not clip."""
    reference, options, column = design(name)[0], {}, "mse_db"
    if name == "sftf":
        reference, options, column = Stability().rls, {"metrics": STEADY}, "steady_mse_db"
    if name == "divider":
        reference = Divider().exact
    own, ideal = (
        fx.sweep(*point, scenario, runs=runs, seed=FRESH, **options)
        for point in (design(name), (reference, fx.FLOAT64))
    )
    return (own[column] - ideal[column])[own.warnings.isna()].to_numpy()


@pytest.mark.parametrize(
    ("name", "most"), [("g168", 7500), ("sftf", 4300), ("divider", 3800), ("bifir", 4400)]
)
def test_a_design_keeps_its_state_small(name, most):
    assert fx.cost(*design(name)).state_bits <= most


@pytest.mark.parametrize("runs", [1, pytest.param(40, marks=pytest.mark.slow)])
@pytest.mark.parametrize("study", [G168(), Stability(), Divider()], ids=["g168", "sftf", "divider"])
def test_a_design_for_speech_holds_on_each_recording_at_both_ends_of_its_levels(study, runs, shared_data):
    speech, name = study.envelopes["speech"], type(study).__module__.rpartition(".")[2]
    ends = speech.fields["rms"].low, speech.fields["rms"].high
    recordings = [fx.read(path) for path in sorted((shared_data / "speech").glob("*.wav"))]
    fields = {key: values for key, values in speech.fields.items() if not key.startswith("source")}
    cases = [
        Envelope(speech.scenario, **fields | {"source": x, "rms": rms}) for x in recordings for rms in ends
    ]

    found = losses(name, cases, runs)

    assert len(found) >= 0.8 * 6 * runs and found.max() <= 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "envelope"),
    [
        *(("g168", G168().envelopes[label]) for label in ("steady input", "speech")),
        *(("sftf", envelope) for envelope in Stability().envelopes.values()),
        *(("divider", Divider().envelopes[label]) for label in ("speech", "tones")),
    ],
)
def test_a_design_keeps_its_mse_on_1000_fresh_members(name, envelope):
    found = losses(name, envelope, 1000)
    assert len(found) > 800 and found.max() <= 0.5


@pytest.mark.slow
def test_bifir_reaches_its_erle_on_1000_fresh_members():
    table = fx.sweep(*design("bifir"), Bifir().envelope, runs=1000, seed=FRESH, window=1 / 12)
    assert table.erle_db.min() >= 60 and not table.overflows.any()
