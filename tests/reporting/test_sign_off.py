import re
import shlex
from dataclasses import dataclass

import pandas as pd
import pytest
from click.testing import CliRunner

import fxdsp as fx
from fxdsp.algorithms import CIC, FIR, SOS, FirBifir, PipelinedNLMS
from fxdsp.cli import main
from fxdsp.cli.choices import Setup
from fxdsp.graph.algorithm import trace
from fxdsp.reporting import Report, Study
from fxdsp.reporting.commands import typed_name, typed_settings
from fxdsp.reporting.validity import _phrases
from fxdsp.scenarios import Between, Envelope, Scenario


@dataclass(frozen=True)
class Noise(Scenario):
    level: float = 0.1
    kind: str = "white"
    samples: int = 100

    def signals(self, seed):
        source = fx.scenarios.White if self.kind == "white" else fx.scenarios.Binary
        return {"x": source(rms=self.level).signal(self.samples, seed)}


FILTER = FIR([0.3, 0.45])
ENVELOPE = Envelope(Noise(), level=Between(0.002, 0.5, log=True), kind=["white", "<b>inary"])


def test_a_users_study_gets_a_confirmed_design_its_cases_and_its_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    design = Study(workers=1).sign_off(
        FILTER, ENVELOPE, "sqnr_db >= 30", pin={"x": "s14/13"}, members=20, budget=20
    )
    report = Report("Mine")
    report.text(design.summary)
    design.add_to(report, by="kind", limits=["Only on weekdays."])
    report.write(".")
    page, members = (tmp_path / "README.md").read_text(), pd.read_csv("members.csv")

    assert design.holds and len(members) >= 1000 and fx.Policy.load("policy.toml") == design.policy
    assert not set(members.seed) & set(design.search.stress.table.seed)
    assert f"all {(members.verdict == 'passes').sum():,} fresh cases" in design.summary
    assert "`level` 0.002 to 0.5" in page and "- Only on weekdays." in page
    assert "<b>" not in (tmp_path / "index.html").read_text()
    cases = pd.read_csv("stress.csv", index_col="case")
    for kind, rows in members.groupby("kind"):
        assert cases.loc[kind, "set aside"] == rows.verdict.isin(["clips", "float64 fails"]).sum()
        assert (
            cases.loc[kind, "this design"]
            == f"pass: {30 + rows.margin[rows.verdict == 'passes'].min():.2f} dB"
        )
    verdicts, figures, _ = zip(*map(str.split, cases["fitted design"]), strict=True)
    assert [verdict == "FAIL:" for verdict in verdicts] == [float(figure) < 30 for figure in figures]
    assert "FAIL:" in verdicts and cases.loc["white", "set aside"]
    command = re.search(r"^fxdsp (vectors .*)$", page, re.MULTILINE)[1]
    assert CliRunner().invoke(main, [*shlex.split(command), "--samples", "50"]).exit_code == 0


def test_a_design_that_fails_its_confirmation_is_not_to_be_built():
    def usual(run):
        return run.policy.signal == "float64" or not 0.2 < run.scenario.level < 0.203

    design = Study(workers=1).sign_off(FILTER, ENVELOPE, ["sqnr_db >= 20", usual], members=2, budget=5)

    assert design.search.met and not design.holds and "Do not build it" in design.summary


@pytest.mark.parametrize(
    "algorithm",
    [
        FIR([0.1]),
        SOS([[1, 0.5, 0, 1, -0.3, 0.1], [0.2, 0, 0, 1, 0, 0]], form="df1"),
        CIC(3, 8),
        FirBifir(40, 6, 4, 2**-6, 1e-3, halve_every=100),
        PipelinedNLMS(4, eps=2**-20, divider="Newton(1, 4, 2)"),
    ],
    ids=lambda algorithm: type(algorithm).__name__,
)
def test_the_flags_of_a_command_make_the_same_algorithm(algorithm):
    again = Setup(typed_name(algorithm), tuple(text for _, text in typed_settings(algorithm))).algorithm
    assert repr(again) == repr(algorithm) and trace(again).structure == trace(algorithm).structure


def test_a_quick_sign_off_is_the_stress_that_its_seed_gives_and_says_that_it_is_too_small():
    design = Study(quick=True, workers=1).sign_off(FILTER, ENVELOPE, "sqnr_db >= 30", pin=["x"], members=8)

    again = fx.stress(
        FILTER, design.policy, ENVELOPE, "sqnr_db >= 30", members=8, seed=design.search.check_seeds[0]
    )

    assert design.stress.table.equals(again.table) and "too few for sign-off" in design.summary


def test_an_envelope_reads_as_words():
    envelope = Envelope(fx.scenarios.SystemIdentification(8), change_at=[None, 500])
    assert {"a new path at sample 500 or none", "random paths of 8 taps"} <= set(_phrases(envelope))
