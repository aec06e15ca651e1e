"""The divider study and the paper's section, run small and read as a user would."""

import shlex

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import fxdsp as fx
from fxdsp.cli import main
from fxdsp.reporting import Report, Study
from wordlength_studies.divider import Divider
from wordlength_studies.papers import pipelined

SMALL = {"quick": True, "taps": 8, "levels": 5, "runs": 6, "range_db": 10}


def written(report, folder):
    report.write(folder)
    return (folder / "README.md").read_text()


@pytest.mark.slow
def test_the_study_names_a_divider_with_room_to_spare_and_its_vectors_can_be_made(tmp_path, monkeypatch):
    report = Divider(**SMALL, tolerance_db=1, tolerance_percent=25).report()
    text = written(report, tmp_path)
    table = pd.read_csv(tmp_path / "dividers.csv", index_col="divider")

    passing = table[table["passes"]]
    roomy = passing[(passing["excess MSE (dB)_high"] <= 0.5) & passing.index.str.startswith("Table")]
    assert report.summary.startswith(f"Build the divider `{roomy['LUTs'].idxmin()}`")
    assert (passing["excess MSE (dB)_high"] <= 1).all()
    assert (passing["convergence time (%)_high"] <= 25).all()
    assert table["predicted there (dB)"].to_numpy() == pytest.approx(table["measured there (dB)"], abs=0.2)
    # A shift halves the step at worst: that lowers the MSE, and only the time gives it away.
    assert table.loc["Shift()", "excess MSE (dB)"] < 0.1
    assert not table.loc[["Shift()", "Exact(1)"], "passes"].any()
    # One bit makes the step a = 4/3 at the worst level, and the excess MSE goes as a / (2 - a).
    assert table.loc["Exact(1)", "excess MSE (dB)"] == pytest.approx(10 * np.log10(2), abs=0.2)

    drift = pd.read_csv(tmp_path / "drift.csv", index_col="design")["drift of r (LSB, rms)"]
    assert (
        drift["products rounded, floor"]
        == 0
        < drift["sums rounded, half_even"]
        < drift["sums rounded, floor"]
    )

    formats = fx.Policy.load(tmp_path / "policy.toml").points
    assert formats["lag"] == formats["lag_out"] == formats["r"]
    monkeypatch.chdir(tmp_path)
    command = next(line for line in text.splitlines() if line.startswith("fxdsp vectors"))
    result = CliRunner().invoke(main, [*shlex.split(command)[1:], "--samples", "200"])
    assert result.exit_code == 0, result.output
    assert (tmp_path / "bundle" / "vectors" / "e.hex").exists()


@pytest.mark.slow
def test_a_target_that_no_divider_meets_is_said_to_be_so(tmp_path):
    report = Divider(**SMALL, signal="s8/7").report()
    assert report.summary.startswith("None of the 14 dividers stays within 0.5 dB")
    assert "fxdsp vectors" not in written(report, tmp_path)


@pytest.mark.slow
def test_the_study_takes_a_recording_and_an_echo_path(tmp_path):
    x = fx.scenarios.AR1(0.5).signal(5000, 0)
    report = Divider(**SMALL | {"taps": None}, x=x, echo_path=3 * 0.5 ** np.arange(6)).report()
    text = written(report, tmp_path)
    assert report.title == "The divider of a 6-tap pipelined NLMS"
    assert "| speech: recorded |" in text and "path loss 6.02 dB" in text


def test_a_filter_too_short_for_the_path_is_refused():
    with pytest.raises(fx.FxdspError, match="Even float64 does not come within 10 dB of the noise"):
        Divider(**SMALL, echo_path=np.r_[np.zeros(20), 0.5]).report()


@pytest.mark.parametrize(
    "setting", [{"mu": 2}, {"taps": 0}, {"runs": 1}, {"tolerance_db": 0}, {"noise_db": 0}], ids=str
)
def test_impossible_settings_are_refused_by_name(setting):
    with pytest.raises(fx.FxdspError, match=next(iter(setting))):
        Divider(**setting)


def test_the_papers_section_puts_its_counts_beside_ours_and_keeps_its_rows(tmp_path):
    report = Report("Pipelined")
    pipelined.add(Study(quick=True, store=tmp_path / "store"), report)
    report.write(tmp_path)
    counts = pd.read_csv(tmp_path / "pipelined-operators.csv", index_col=["filter", "count"]).loc[
        "pipelined NLMS"
    ]
    assert counts["adds"].to_dict() == {"paper": 503, "ours": 501}
    errors = pd.read_csv(tmp_path / "pipelined-change.csv", index_col="filter")
    assert errors.loc["pipelined NLMS"].tolist() == pytest.approx(errors.loc["NLMS"].tolist())
    assert any(tmp_path.glob("store/*.parquet"))
