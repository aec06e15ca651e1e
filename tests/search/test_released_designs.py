"""Designs that were fitted to one stimulus, and the ordinary inputs that break them.

Each stress gets only the scenario that chose the design, or a study's envelope.
"""

from pathlib import Path

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import NLMS, SFTF, FirBifir, PipelinedNLMS
from fxdsp.scenarios import Envelope, SystemIdentification
from wordlength_studies.bifir import Bifir
from wordlength_studies.divider import Divider
from wordlength_studies.g168 import G168
from wordlength_studies.sftf import Stability

NEAR = "mse_db within 0.5 dB of float64"


def released(name):
    return fx.Policy.load(Path(__file__).with_name("released") / f"{name}.toml")


@pytest.fixture
def recordings(shared_data):
    return {path.stem: fx.read(path) for path in sorted((shared_data / "speech").glob("*.wav"))}


def sftf_stress(scenario, **options):
    study = Stability()
    sftf = SFTF(32, 1 - 2**-10, restart=True)
    return fx.stress(sftf, released("sftf"), scenario, NEAR, reference=study.rls, **options)


def test_sftfs_weights_are_too_short_for_another_path_of_the_same_norm():
    found = sftf_stress(
        Envelope(Stability().envelopes["noise"], gaps=[()], change_at=None, samples=12_000), members=12
    )

    assert found.point == "w" and abs(found.worst.response(found.seed)).max() > 0.25
    assert found.table.margin.min() < -10


def test_sftfs_predictors_saturate_on_recorded_speech(recordings):
    speech = Stability().envelopes["speech"]

    found = sftf_stress(Envelope(speech.scenario, source=recordings, rms=speech.fields["rms"]), members=32)

    assert not found.holds and {"a", "c"} <= set(found.overflows.index)


def test_bifirs_head_is_a_bit_short_at_the_customers_end():
    canceller = FirBifir(250, 35, 4, 2**-6, 2**-6, halve_every=2400)

    found = fx.stress(
        canceller,
        released("bifir"),
        Bifir().envelope,
        "erle_db >= 60",
        window=1 / 12,
        members=40,
        converters="x",
    )

    assert (found.worst.end, found.point) == ("cpe", "head.w") and found.table.margin.min() < -40


def test_the_dividers_running_sums_wrap_on_a_tone():
    nlms, noise = (
        PipelinedNLMS(32, 1.0, 2**-20, divider="Table(5, 6)"),
        SystemIdentification(32, rms=0.2, loss_db=6, noise_db=-40, samples=3000),
    )

    around = fx.stress(nlms, released("divider"), noise, "erle_db >= 30")
    over = fx.stress(
        nlms, released("divider"), Divider(quick=True).envelopes["tones"], "erle_db >= 30", members=20
    )

    assert around.reach.fails_at["tone"] < 0.55 and around.reach.point["tone"] in ("r", "energy")
    assert over.table.margin[over.table.verdict == "fails"].min() < -50


def test_g168s_rounding_toward_zero_loses_on_recorded_speech(recordings):
    line = Envelope(
        G168().envelopes["speech"].scenario, source=recordings, model=["D2", "D5"], rms=[1 / 16, 1 / 8]
    )

    found = fx.stress(NLMS(128), released("g168"), line, NEAR, members=12)

    assert not found.holds and np.median(found.table.margin) < -1
