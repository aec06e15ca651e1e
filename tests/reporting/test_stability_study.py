"""The stability report of any algorithm, its examples and its plots."""

import re
import runpy
import shlex
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import fxdsp as fx
from fxdsp.algorithms import FIR, FTF, LMS
from fxdsp.cli import main
from fxdsp.graph.design import Design
from fxdsp.reporting import Report, StabilityStudy, Study, draw_budget
from fxdsp.reporting.stability.failures import against_float64, first_to_fail
from fxdsp.reporting.stability.lives import Case, Lives
from fxdsp.simulation.inputs import Inputs
from tests.analysis.stability.helpers import AllPole, Noise, SigmaDelta, noise, plant, with_fraction

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
SECTIONS = [
    "How rounding errors grow",
    "Life against bits",
    "Survival",
    "The first point to fail",
    "The noise budget",
    "Error bursts",
    "Limit cycles",
    "To remake this report",
]


def study(arguments, folder):
    result = CliRunner().invoke(main, ["study", "stability", *shlex.split(arguments), "--out", str(folder)])
    assert result.exit_code == 0, result.output
    return (folder / "README.md").read_text()


def test_the_qrd_example_gives_the_errors_of_least_squares():
    qrd = runpy.run_path(EXAMPLES / "qrd_rls.py")["QRDRLS"](taps=4, lam=0.95)
    x, d = plant(4, 300, source="ar1").inputs(qrd).values()
    rows = np.lib.stride_tricks.sliding_window_view(np.r_[np.zeros(3), x], 4)[:, ::-1]
    expected = []
    for n in range(300):
        weighted = rows[:n].T * qrd.lam ** np.arange(n)[::-1]
        w = np.linalg.solve(weighted @ rows[:n] + qrd.lam**n * qrd.delta * np.eye(4), weighted @ d[:n])
        expected.append(d[n] - rows[n] @ w)

    assert fx.simulate(qrd, fx.FLOAT64, x=x, d=d)["e"] == pytest.approx(expected, abs=1e-12)
    assert fx.simulate(qrd, qrd.policy(), x=x, d=d)["e"] == pytest.approx(expected, abs=2e-4)


@pytest.mark.slow
def test_the_qrd_example_recovers_from_a_silence_and_forgets_errors_as_it_does_data():
    qrd = runpy.run_path(EXAMPLES / "qrd_rls.py")["QRDRLS"]()
    for rounding in ("half_even", "floor"):
        policy = qrd.policy().vary({"rounding": rounding})
        assert fx.sweep(qrd, policy, plant(8, 20_000, gaps=[(2000, 12_000)])).mse_db[0] < -59
    assert fx.stability(qrd, plant(8), runs=1).exponent == pytest.approx(np.log(qrd.lam), rel=0.02)


def test_the_kalman_example_is_the_textbooks_filter():
    example = runpy.run_path(EXAMPLES / "kalman.py")
    kalman, x = example["Kalman"](), example["Resonator"](300).signals(0)["x"]
    F, h, s, P, expected = kalman.transition(), np.array([1, 0, 1]), np.zeros(3), np.eye(3), []
    for sample in x:
        s, P = F @ s, F @ P @ F.T + np.diag(kalman.drive)
        k = P @ h / (h @ P @ h + 1)
        s, P = s + k * (sample - h @ s), (np.eye(3) - np.outer(k, h)) @ P
        expected.append(s[0])

    assert fx.simulate(kalman, fx.FLOAT64, x=x)["y"] == pytest.approx(expected, abs=1e-12)
    assert fx.simulate(kalman, kalman.policy(), x=x)["y"] == pytest.approx(expected, abs=2e-4)


def test_an_algorithm_with_no_flag_lives_until_it_parts_from_float64():
    algorithm, policy = AllPole((1.005,)), fx.Policy("s24/15", "s24/22", "s48/30")
    cases = {("pole", "noise"): Case(algorithm, policy, noise(3000))}
    ideal = fx.simulate(algorithm, fx.FLOAT64, **noise(3000).signals())["y"]

    (row,) = Lives(Study(quick=True), cases, [15], [], ["half_even"], runs=2).table.itertuples()

    # It saturates at 256, and is a quarter off a little later.
    assert row.life.value == pytest.approx(np.argmax(abs(ideal) > 320), abs=64)
    assert row.predicted == pytest.approx(np.argmax(abs(ideal) > 256), rel=0.1)


def test_the_first_point_to_overflow_and_to_part_are_named():
    lms = LMS(4, 0.5)
    inputs = Inputs(plant(4, 1000).inputs(lms))

    def first(changes):
        design = Design(inputs.trace(lms), lms.policy().vary(changes))
        return list(first_to_fail(design, inputs, None, 900).values())

    assert first({}) == ["none"] * 3
    assert first({"w.format": "s20/22"})[::2] == ["w", "w"]
    assert first({"update.frac": 2}) == ["none", "update", "w"]


@dataclass(frozen=True)
class Squelch(fx.Algorithm):
    """It passes each sample for which ``level`` is positive."""

    def step(self, q, x, level):
        return {"y": q.signal("y", x), "valid": q.signal("level", level) > 0}


def parted_at(x, level, /, **points):
    policy = fx.Policy("s16/15", "s16/15", "s16/15", points=points)
    return against_float64(fx.simulate(Squelch(), policy, x=x, level=level, backend="reference"))["parted_at"]


@pytest.mark.filterwarnings("ignore:The input .level. wrapped")
def test_outputs_that_come_at_the_signals_own_times_are_paired_by_time():
    x, level = np.random.default_rng(0).uniform(-0.5, 0.5, 600), np.full(600, 0.25)
    level[100] = 1e-6  # the design skips this one sample, and gives all others
    assert np.isnan(parted_at(x, level))
    level[300:] = 1e-6  # it falls silent
    assert parted_at(x, level) == pytest.approx(300, abs=64)
    assert parted_at(x, level, level="s2/0") < 64  # it never speaks
    assert parted_at(np.full(600, 0.5), np.tile([0.25, 1e-6], 300)) < 128  # it gives every other sample

    # Each symbol lasts two samples. float64 takes the first, and the design the second.
    wraps = {"format": "s8/9", "overflow": "wrap"}
    assert np.isnan(parted_at(np.repeat(x[:300], 2), np.tile([0.375, -0.375], 300), level=wraps))


def test_only_inner_points_take_the_width_that_is_swept():
    ftf = FTF(4, 0.99)
    lives = Lives(Study(), {("", ""): Case(ftf, ftf.policy(), plant(4))}, [], [])
    given, fixed, floats = (
        fx.simulate(ftf, policy, x=[0], d=[0], backend="reference").stats
        for policy in (
            ftf.policy(),
            *(lives.policy(("", ""), 9, "floor", k) for k in ("fraction", "mantissa")),
        )
    )
    kept = ["x", "d", "lam", "low_for"]
    assert fixed.loc[kept].equals(given.loc[kept]) and floats.loc[kept].equals(given.loc[kept])
    assert {text.partition("/")[2] for text in fixed.format.drop(kept)} == {"9"}
    assert (fixed.format["B"], set(floats.format.drop(kept))) == ("s21/9", {"e8m9"})


@pytest.mark.slow
def test_an_unstable_filter_gets_every_section_and_no_formats(tmp_path):
    page = study("'ftf(8, 0.98)' --scenario 'systemidentification(8)' --samples 4000 --quick", tmp_path)

    assert re.findall(r"^## (.*)", page, re.MULTILINE) == SECTIONS
    assert "FTF is unstable" in page and not (tmp_path / "policy.toml").exists()
    lasted, predicted = (
        int(n.replace(",", "")) for n in re.search(r"lasted (\S+), where (\S+)", page).groups()
    )
    assert predicted == pytest.approx(lasted, rel=0.25)
    assert set(pd.read_csv(tmp_path / "lives-by-bits.csv").kind) == {"fraction", "mantissa"}


@pytest.mark.slow
def test_a_linear_filter_on_an_envelope_gets_formats_that_hold_and_its_limit_cycles(tmp_path):
    algorithm = AllPole((0.9 + 0.3j, 0.9 - 0.3j))
    envelope = fx.scenarios.Envelope(Noise(), rms=fx.scenarios.Between(0.005, 0.02))

    report = StabilityStudy(algorithm, envelope, quick=True, require="sqnr_db >= 30").report()

    page = report.write(tmp_path).with_name("README.md").read_text()
    assert "AllPole is stable" in report.summary and "granular" in page
    policy = fx.Policy.load(tmp_path / "policy.toml")
    assert fx.sweep(algorithm, policy, envelope, runs=20, seed=9).sqnr_db.min() > 29.5


@pytest.mark.slow
def test_a_loop_through_a_comparator_is_reported_as_unknown():
    report = StabilityStudy(SigmaDelta(), Noise(), quick=True).report()
    assert isinstance(report, Report) and "is unknown" in report.summary and "Build the" not in report.summary


@pytest.mark.slow
def test_a_users_own_file_gets_its_report(tmp_path):
    page = study(f"{EXAMPLES}/kalman.py:Kalman --scenario {EXAMPLES}/kalman.py:Resonator --quick", tmp_path)
    assert re.findall(r"^## (.*)", page, re.MULTILINE) == ["The formats", *SECTIONS]
    assert "Kalman is stable" in page and "parts from float64" in page


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("stability", "ALGORITHM"),
        ("--quick stability", "come after its name"),
        ("stability 'lms(4, 0.1)'", "nothing to run on"),
        ("stability 'lms(4, 0.1)' --scenario g168echo --bits 0", "bits must be whole numbers"),
        ("stability 'lms(4, 0.1)' --scenario g168echo --mantissas 1.5", "mantissas must be whole numbers"),
        ("stability 'lms(4, 0.1)' --scenario g168echo --roundings flor", "did you mean 'floor'"),
        ("stability 'lms(4, 0.1)' --scenario g168echo --require nonsense", "nonsense"),
        ("stability 'lms(4, 0.1)' --scenario g168echo --policy float64", "needs the integer bits"),
    ],
)
def test_a_bad_request_is_refused_before_any_work(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(main, ["study", *shlex.split(arguments)])
    assert result.exit_code == 2 and cause in result.stderr and not Path("out").exists()


def test_a_budget_is_drawn_with_the_widths_at_which_it_does_not_hold():
    lms = LMS(8, 2**-4)
    budget, axes = fx.noise_budget(lms, plant(8), runs=1), Figure().subplots()
    policies = {bits: with_fraction(lms, bits) for bits in (12, 22)}

    rows = draw_budget(axes, budget, policies, level=lambda error_db: error_db)

    assert rows.applies.to_dict() == {12: False, 22: True} and axes.texts[0].get_text() == "update: stalls"
    assert axes.lines[0].get_ydata()[1] == budget.error_db(policies[22])
    (bars,) = fx.plot(budget, policy=policies[12]).axes
    assert any(re.match(r"update .*stalls", label.get_text()) for label in bars.get_yticklabels())


def test_a_stability_result_is_drawn_with_its_slope():
    curves, bars = fx.plot(fx.stability(AllPole((0.5,)), noise(), runs=1)).axes
    assert np.polyfit(*curves.lines[0].get_data(), 1)[0] == pytest.approx(np.log(0.5), rel=0.01)
    assert [label.get_text() for label in bars.get_yticklabels()] == ["past"]
    assert fx.plot(fx.stability(FIR([1 / 3]), noise(), runs=1))._repr_png_()
