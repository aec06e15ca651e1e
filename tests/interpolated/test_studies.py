"""The bifir study and the papers' section, as a user runs them."""

import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import fxdsp as fx
from fxdsp.algorithms import FirBifir
from fxdsp.cli import main
from fxdsp.reporting import Report
from wordlength_studies import bifir
from wordlength_studies.papers import interpolated

LAGS = np.arange(48)
ECHO = np.where(LAGS < 6, 0.3 * np.cos(2 * LAGS), 0.1 * np.exp(-LAGS / 12))  # rough up to lag 5, then smooth


def fxdsp(command):
    result = CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return " ".join(result.output.split())


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("echo.csv", ECHO)
    return tmp_path


def test_a_copy_of_the_study_designs_for_the_users_path(folder):
    shutil.copy(bifir.__file__, "mine.py")

    answer = fxdsp(
        "study mine.py --quick --input echo_path=echo.csv --set target=35 --set factors=4 --out .report"
    )

    assert "a head of 6 taps and a factor of 4" in answer
    canceller = FirBifir(48, 6, 4, 2**-4, 2**-4, halve_every=460)
    scenario = fx.scenarios.SystemIdentification(ECHO, source="pam", samples=2304, noise_db=None)
    table = fx.sweep(canceller, fx.Policy.load(".report/policy.toml"), scenario, runs=10, seed=77, window=192)
    assert fx.metrics.pool(table).erle_db[0] > 35
    lines = (folder / ".report/README.md").read_text().splitlines()
    command = next(line for line in lines if line.startswith("fxdsp vectors"))
    fxdsp(command.removeprefix("fxdsp").replace("policy.toml", ".report/policy.toml") + " --samples 50")
    assert (folder / "bundle/vectors").is_dir()


@pytest.mark.slow
def test_the_study_designs_for_the_users_coloured_signal(folder):
    np.save("x.npy", fx.scenarios.AR1(0.5, rms=0.15).signal(50_000))
    answer = fxdsp(
        "study bifir --quick --input echo_path=echo.csv --input x=x.npy --set target=35 --out report"
    )
    assert "For 35 dB of ERLE on every path, build" in answer


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "verdict"),
    [
        (
            "--set head=31",
            "60 dB is past the Wiener bound: on loop 7, a head of 31 taps gives at most 52.6 dB",
        ),
        (
            "--set target=90",
            "90 dB is past the Wiener bound: on loop 8, a full FIR of 250 taps gives at most 81.7",
        ),
        ("--input echo_path=echo.csv --set target=35 --set samples=120", "35 dB was not reached"),
    ],
)
def test_a_target_out_of_reach_gets_no_design(folder, options, verdict):
    assert verdict in fxdsp(f"study bifir --quick {options} --out report")
    assert not (folder / "report/policy.toml").exists()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"target": "high"}, "target must be"),
        ({"taps": 0}, "taps must be"),
        ({"head": 300}, "head must be"),
        ({"factors": ()}, "factor must be"),
        ({"samples": 10}, "samples must be"),
        ({"x": np.array([0.5, -3])}, "x reaches 3"),
    ],
)
def test_impossible_settings_are_refused_at_once(settings, message):
    with pytest.raises(fx.FxdspError, match=message):
        bifir.Bifir(**settings)


@pytest.mark.slow
def test_the_papers_section_sets_our_figures_beside_theirs(tmp_path):
    report = Report("Papers")
    interpolated.add(report, quick=True)
    report.write(tmp_path)

    operations = pd.read_csv(tmp_path / "interpolated-operations.csv", index_col="filter")
    assert operations.loc["FIR-BIFIR", ["Table 2", "graph"]].tolist() == [355, 359]
    assert "Our ranking differs" in (tmp_path / "README.md").read_text()
