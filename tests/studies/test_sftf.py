"""The stability study: its conclusions follow from its tables, and its design does what it says."""

import math
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import fxdsp as fx
from fxdsp.algorithms import SFTF
from fxdsp.cli import main
from fxdsp.reporting import Report
from fxdsp.reporting.stability.lives import safe_from
from tests.algorithms.least_squares.helpers import gaussian, mse_db, speech, through_plant
from wordlength_studies.evidence.lives import lasted, lives
from wordlength_studies.sftf import Stability


def test_survivors_are_censored_and_never_counted_as_a_life():
    ends = {8: [100, 200, 300], 12: [None] * 3, 16: [400, None, None], 20: [None] * 3}
    rows = [
        {"bits": bits, "diverged_at": end, "samples": end or 5000, "mse_db": -60.0}
        for bits, runs in ends.items()
        for end in runs
    ]
    found = lives(pd.DataFrame(rows), "bits")
    assert [life.value for life in found.life] == [200, math.inf, math.inf, math.inf]
    assert [lasted(row) for _, row in found.iterrows()] == ["200", ">5k", ">5k", ">5k"]
    assert (safe_from(found), safe_from(found[:3])) == ("20", "none up to 16")
    assert safe_from(found[3:]) == "20 or less"  # no run failed, so the cliff was not seen


@pytest.mark.parametrize(
    "wrong",
    [{"taps": 0}, {"lam": 1}, {"lam": 0}, {"bits": ()}, {"tolerance_db": 0}, {"runs": 1}, {"hold": 0}],
)
def test_impossible_settings_are_refused_by_name(wrong):
    with pytest.raises(fx.FxdspError, match=next(iter(wrong))):
        Stability(**wrong)


def test_only_a_filter_that_restarts_passes_and_neither_with_few_bits_nor_at_the_edge_of_the_grid():
    candidates = Stability(quick=True, taps=8, bits=(6, 16, 18)).screen().set_index(["filter", "bits"])
    assert candidates.passes["SFTF with restart"].to_dict() == {6: False, 16: True, 18: False}
    assert candidates.worst_loss_db["SFTF with restart", 18] < 0.5
    assert candidates.diverged[["FTF", "SFTF"]].all() and not candidates.passes[["FTF", "SFTF"]].any()


def test_a_target_that_nothing_meets_is_said_to_be_so():
    study, report = Stability(quick=True, taps=8, bits=(6,), runs=4), Report("Too few bits")
    study.add_answer(report, study.screen())
    assert report.summary.startswith("No design that was tried stays within 0.5 dB")


@pytest.mark.slow
def test_a_users_own_recording_and_path_lead_to_a_design_and_its_vectors(shared_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("far.npy", speech(shared_data, 180_000))
    np.savetxt("path.csv", through_plant(np.eye(12)[0], 12)["d"])
    arguments = "study sftf --quick --set taps=12 --input x=far.npy --input echo_path=path.csv --out report"
    result = CliRunner().invoke(main, arguments.split())
    assert result.exit_code == 0, result.output

    monkeypatch.chdir("report")
    page = (tmp_path / "report/README.md").read_text()
    assert re.search(r"12-tap.*Build S?FTF with re.*speech: recorded", page, re.DOTALL)
    command = re.search(r"^fxdsp (vectors .*)$", page, re.MULTILINE)[1]
    assert CliRunner().invoke(main, [*shlex.split(command), "--samples", "200"]).exit_code == 0


def test_the_published_design_holds_on_recorded_speech_and_on_noise(shared_data, pytestconfig):
    policy = fx.Policy.load(pytestconfig.rootpath / "reports/sftf/policy.toml")
    for x in (speech(shared_data, 10**6), gaussian(10**5)):
        mse = mse_db(SFTF(32, 1 - 2**-10, restart=True), policy, through_plant(x, 32), slice(30_000, None))
        assert mse < -59
