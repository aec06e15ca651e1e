"""The bifir study and the papers' section, as a user runs them."""

import re
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import fxdsp as fx
from fxdsp.algorithms import FirBifir
from fxdsp.cli import main
from fxdsp.reporting import Report, Study, mean
from wordlength_studies import bifir
from wordlength_studies.evidence.widths import least_bits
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


@pytest.mark.slow
def test_a_copy_of_the_study_designs_for_the_users_path(folder):
    shutil.copy(bifir.__file__, "mine.py")

    answer = fxdsp(
        "study mine.py --quick --input echo_path=echo.csv --set target_db=35 --set factors=4 --out .report"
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
        "study bifir --quick --input echo_path=echo.csv --input x=x.npy --set target_db=35 --out report"
    )
    assert "For 35 dB of ERLE in every run, build" in answer


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "verdict"),
    [
        ("--set head=31", "60 dB is past the Wiener bound: at loop="),
        ("--set target_db=90", "a FIR of 250 taps gives at most 75.3 dB"),
        ("--input echo_path=echo.csv --set target_db=35 --set samples=120", "35 dB was not reached"),
    ],
)
def test_a_target_out_of_reach_gets_no_design(folder, options, verdict):
    assert verdict in fxdsp(f"study bifir --quick {options} --out report")
    assert not (folder / "report/policy.toml").exists()


def shortfall(**settings):
    study = bifir.Bifir(quick=True, echo_path=ECHO, factors=(4,), gain_db=0, **settings)
    return study.shortfall(study.canceller(6, 4))


def test_a_miss_on_coloured_input_is_put_down_to_slow_training_with_float64s_figure():
    x = fx.scenarios.AR1(0.99, rms=0.15).signal(50_000)

    summary = shortfall(x=x, target_db=45, samples=2000, mu=2**-6)

    assert "LMS is too slow" in summary
    scenario = fx.scenarios.SystemIdentification(ECHO, source=x, samples=2000, noise_db=None)
    table = fx.sweep(
        FirBifir(48, 6, 4, 2**-6, 2**-6, halve_every=400), fx.FLOAT64, scenario, runs=3, window=166
    )
    stated = float(re.search(r"gives (\S+) ±", summary)[1])
    assert stated == pytest.approx(fx.metrics.pool(table).erle_db[0], abs=0.2)


def test_training_that_reaches_the_target_is_no_shortfall():
    assert shortfall(target_db=35) == ""


def test_a_miss_from_too_large_a_step_is_not_put_down_to_slow_training():
    assert "or a smaller `mu`" in shortfall(target_db=35, mu=0.25)


@pytest.mark.parametrize(
    ("bits", "erle", "least"),
    [([8, 9], [60, 60], "8 or fewer"), ([8, 9, 10], [60, 59, 60], "10"), ([8, 9], [60, -np.inf], "over 9")],
)
def test_a_width_at_the_end_of_a_sweep_is_not_given_as_the_least(bits, erle, least):
    curve = pd.DataFrame({"bits": bits, "erle_db": [mean([db]) for db in erle], "float64": 60})
    assert least_bits(curve) == least


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"target_db": 0}, "target_db must be"),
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
    interpolated.add(Study(quick=True), report)
    report.write(tmp_path)

    operations = pd.read_csv(tmp_path / "interpolated-operations.csv", index_col="filter")
    assert operations.loc["FIR-BIFIR", ["Table 2", "graph"]].tolist() == [355, 359]
    assert "Our ranking differs" in (tmp_path / "README.md").read_text()
    bounds = pd.read_csv(tmp_path / "interpolated-inductance.csv", index_col="mH")
    assert (bounds["FIR-BIFIR"] > bounds["FIFIR"])[[3, 5, 6]].tolist() == [False, True, True]
    critical = pd.read_csv(tmp_path / "interpolated-critical.csv", index_col="filter")
    assert critical.loc["FIFIR", "median"] == pytest.approx(80.6, abs=1.5)
