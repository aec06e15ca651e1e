import re
import shutil
from importlib.metadata import EntryPoint
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fxdsp as fx
from fxdsp.algorithms import NLMS
from fxdsp.cli import study
from wordlength_studies import g168

MINE = '''\
from dataclasses import dataclass
import numpy as np
import fxdsp as fx
from fxdsp.reporting import Report, Study

@dataclass(frozen=True)
class Mine(Study):
    """What was I given?"""
    taps: int = 2
    names: tuple[str, ...] = ("a", "b")
    x: np.ndarray | None = None

    def report(self):
        report = Report("Mine")
        report.text(f"Given {self.taps!r} {self.names} {np.size(self.x)} {self.quick}.")
        nlms = fx.algorithms.NLMS(self.taps)
        report.table("rows", self.sweep(nlms, fx.FLOAT64, fx.scenarios.G168Echo(samples=99)))
        return report
'''
SMALL = "--quick --set roundings=half_even,floor --set min_frac=12 --set max_frac=26 --set samples=6000"


@pytest.fixture
def mine(fxdsp, monkeypatch):
    """``mine.py``, which is also installed as the studies ``one`` and ``two``."""
    Path("mine.py").write_text(MINE)
    monkeypatch.syspath_prepend(Path.cwd())
    entries = [EntryPoint(name, "mine", "fxdsp.studies") for name in ("one", "two")]
    monkeypatch.setattr(study, "entry_points", lambda group: entries)


def test_the_installed_studies_are_listed_with_their_settings(fxdsp):
    printed = fxdsp("study")

    assert re.findall(r"^\w+", printed, re.MULTILINE) == [
        "bifir",
        "divider",
        "g168",
        "papers",
        "sftf",
        "stability",
    ]
    assert "taps=128" in printed
    assert "cannot be loaded" not in printed


def test_settings_and_inputs_reach_a_study_and_its_command_remakes_it(fxdsp, mine):
    printed = fxdsp("study mine.py --quick --set taps=1e1 --set 'names=a b' --input x=x.csv --store kept")

    assert "Given 10 ('a b',) 400 True." in printed
    assert str(Path("out/mine/index.html").resolve()) in printed
    assert any(Path("kept").rglob("*.parquet"))
    before = {path: path.read_bytes() for path in Path("out/mine").iterdir()}
    command = re.search(r"^fxdsp (.*)", Path("out/mine/README.md").read_text(), re.MULTILINE)[1]
    shutil.rmtree("out")
    fxdsp(command)
    assert {path: path.read_bytes() for path in Path("out/mine").iterdir()} == before


def test_all_writes_an_index_that_links_to_each_report(fxdsp, mine):
    printed = fxdsp("study all --quick --out site")

    assert printed.endswith(f"The report is {Path('site/index.html').resolve()}\n")
    links = re.findall(r'href="([^"#]+)"', Path("site/index.html").read_text())
    assert links == ["one/index.html", "two/index.html"]
    assert all(Path("site", link).exists() for link in links)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("on", "did you mean 'one'?"),
        ("one --set tap=3", "no setting 'tap'; did you mean 'taps'?"),
        ("one --set taps=many", "taps must be a whole number"),
        ("one --set x=3", "x must be a data file or a list"),
        ("one --input y=x.csv", "no setting 'y'"),
        ("one --out .", "which no report wrote"),
        ("one --out x.csv", "a file is in the way"),
        ("all --set taps=3", "need the name of one"),
        ("gain.py", "gain.py defines no subclass of Study"),
    ],
)
def test_a_bad_request_is_refused_before_any_work(fxdsp, mine, arguments, cause):
    assert cause in fxdsp.refusal(f"study {arguments}")
    assert not Path("out").exists()


def test_a_copy_of_g168_finds_a_design_for_the_users_path_that_plain_runs_confirm(fxdsp):
    shutil.copy(g168.__file__, "my_study.py")
    Path("path.csv").write_text("0.25\n-0.125\n")

    fxdsp(f"study my_study.py {SMALL} --set taps=8 --input echo_path=path.csv --out report")

    def loss(policy):
        options = {"samples": 1500, "noise_db": -80, "noise_reference": "full_scale", "rms": 1 / 6}
        scenario = fx.scenarios.SystemIdentification([0.25, -0.125], **options)
        table = fx.sweep(NLMS(8), None, scenario, over={"policy": [policy, fx.FLOAT64]}, runs=8, seed=99)
        return np.subtract(*table.mse_db.to_numpy().reshape(2, -1)).max()

    policy, page = fx.Policy.load("report/policy.toml"), Path("report/README.md").read_text()
    weights = policy.points["w"]["format"]
    assert loss(policy) < 0.5 < loss(policy.vary({"w.frac": 11}))
    assert f"Build `{weights}` weights" in page and "input rms 1/64 to 1/6" in page
    smallest = pd.read_csv("report/smallest.csv", index_col="rounding").coefficient
    assert smallest["floor"] >= smallest["half_even"] + 2 and policy.rounding == "half_even"


def test_g168_says_so_when_no_width_is_enough(fxdsp):
    printed = fxdsp(f"study g168 {SMALL} --set taps=64 --set models=D2 --set signal=s8/7")
    assert "There is no design to build. Even float64 behind the converters" in printed
    assert not Path("out/g168/policy.toml").exists()


def test_g168_gives_no_answer_for_a_canceller_that_cancels_nothing(fxdsp):
    assert "Even in float64" in fxdsp.refusal("study g168 --quick --set models=D2 --set mu=3")


@pytest.mark.slow
def test_every_installed_study_runs_at_its_quick_size(fxdsp):
    fxdsp("study all --quick --out site")

    assert len(list(Path("site").glob("*/index.html"))) == 5


def test_a_study_never_concludes_from_failed_runs(fxdsp, mine):
    Path("mine.py").write_text(MINE.replace("fx.FLOAT64", 'fx.Policy(signal="s4/8", overflow="error")'))

    result = fxdsp.invoke("study mine.py")

    assert result.exit_code == 2
    assert "A run of this study failed" in result.stderr
