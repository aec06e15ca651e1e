"""A stored row is reused only while nothing that made it has changed."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.scenarios import Recorded
from fxdsp.sweeps.evaluate import Evaluator
from fxdsp.sweeps.grid import Case
from fxdsp.sweeps.settings import Settings
from fxdsp.sweeps.storage.store import Store
from tests.sweeps.helpers import POLICY, Gain, Noise, assert_same_table


def test_a_digest_is_the_same_in_every_process():
    script = """
import collections, functools, logging, re, threading, numpy as np, pandas as pd, scipy.interpolate
from fxdsp.support.fingerprint import fingerprint
loop = collections.defaultdict(list); loop["self"].append(loop)
THINGS = (loop, {"a", "b", ("c", 1.5)}, pd.DataFrame({"n": ["x", "y"], "v": [1, 2]}), logging.getLogger("a"),
          re.compile("a+"), threading.Lock(), scipy.interpolate.CubicSpline([0, 1, 2], [0, 1, 0]),
          np.vectorize(lambda x: x), np.array([2**70, "text"], object), np.random.default_rng(1))
@functools.cache
def depth(n): return [depth(n - 1) for _ in THINGS if n in {"p", "q", "r"}]
print(fingerprint(depth))
"""
    scripts = script, script, script.replace("[1, 2]}", "[1, 3]}")
    first, again, changed = (
        subprocess.check_output([sys.executable, "-c", text], env=os.environ | {"PYTHONHASHSEED": str(n)})
        for n, text in enumerate(scripts)
    )

    assert first == again != changed


USERS_FILE = """
import functools
from dataclasses import dataclass
import numpy as np
import fxdsp as fx

SCALE, TABLE = 0.25, np.arange(3000.0)

def helper(values, power=2):
    return (abs(values) ** power).max()

@dataclass(frozen=True)
class Amplifier(fx.Algorithm):
    def step(self, q, x):
        return {"y": q.signal("y", q.parameter("gain", "coefficient", 0.3) * x, rounding="floor")}

@dataclass(frozen=True)
class Tone(fx.scenarios.Scenario):
    rate_of_turn: float = 0.1

    def signals(self, seed=0):
        x = SCALE * np.sin(self.rate_of_turn * np.arange(300))
        return {"x": x, "d": x * 0.31 + (seed == 7) * 0.01}

def make(offset):
    @functools.wraps(np.max)
    def metric(run):
        return helper(run["y"]) + offset + TABLE[1500] + len({"a", "b"} & set(run))
    return metric

arguments = Amplifier(), fx.Policy("s16/15", "s16/15", "s32/30"), Tone()
options = dict(seed=7, window=0.5, metrics={"own": functools.partial(make(1.0))})
"""


def sweep_of(source, store):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return fx.sweep(*namespace["arguments"], **namespace["options"], store=store)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"coefficient", 0.3', '"coefficient", 0.4'),
        ('rounding="floor"', 'rounding="ceil"'),
        ('"s32/30")', '"s32/30", points={"y": "s8/7"})'),
        ("SCALE, TABLE = 0.25", "SCALE, TABLE = 0.5"),
        ("rate_of_turn: float = 0.1", "rate_of_turn: float = 0.2"),
        ("(seed == 7) * 0.01", "(seed == 7) * 0.02"),
        ("power=2", "power=3"),
        (").max()", ").min()"),
        ("make(1.0)", "make(2.0)"),
        ("np.arange(3000.0)", "np.where(np.arange(3000) == 1500, 0, np.arange(3000.0))"),
        ("+ offset", "- offset"),
        ("window=0.5", "window=0.75"),
    ],
)
def test_a_change_never_reuses_stale_rows(store, old, new):
    before = sweep_of(USERS_FILE, store)
    changed = USERS_FILE.replace(old, new)

    after = sweep_of(changed, store)

    assert_same_table(after, sweep_of(changed, None))
    assert not after.equals(before)


def test_comments_and_moved_lines_cost_only_the_witness(store, computed):
    source = USERS_FILE.replace("seed=7", "seed=7, runs=5")
    sweep_of(source, store)
    sweep_of("# a note\n\n" + source, store)

    assert computed() == 5 + 1


def in_a_named_file(name):
    def source(folder, monkeypatch):
        return lambda: float(np.loadtxt(folder / name)), lambda value: np.savetxt(folder / name, [value])

    return source


def in_an_unnamed_file(folder, monkeypatch):
    return lambda: float(np.loadtxt(f"{folder}/ref.csv")), lambda v: np.savetxt(folder / "ref.csv", [v])


def in_the_environment(folder, monkeypatch):
    return lambda: float(os.environ["LIMIT_DB"]), lambda value: monkeypatch.setenv("LIMIT_DB", str(value))


def in_a_mask(folder, monkeypatch):
    levels = np.ma.array([6.5, 8.5])
    return lambda: levels.max(), lambda value: setattr(levels, "mask", levels.data != value)


def in_an_open_archive(folder, monkeypatch):
    held = {}

    def write(value):
        np.savez(folder / f"{value}.npz", level=value)
        held["archive"] = np.load(folder / f"{value}.npz")

    return lambda: float(held["archive"]["level"]), write


SEEN = [
    in_a_named_file("ref.csv"),
    in_a_named_file("ref.txt"),
    in_the_environment,
    in_a_mask,
    in_an_open_archive,
]


@pytest.mark.parametrize(("source", "is_flag"), [(in_an_unnamed_file, False), *((s, True) for s in SEEN)])
def test_what_a_metric_reads_from_outside_is_never_stale(
    store, tmp_path, monkeypatch, computed, source, is_flag
):
    """As a flag, it changes only for the middle rows, which are no witnesses."""
    read, write = source(tmp_path, monkeypatch)

    def metric(run):
        margin = int(run.stats.format["y"].partition("/")[2]) - read()
        return margin > 0 if is_flag else margin

    fracs = range(5, 11)
    for level, rows in ((6.5, 6), (6.5, 1), (8.5, 7), (8.5, 1), (6.5, 7)):
        write(level)
        table = fx.sweep(Gain(), POLICY, Noise(), over={"y.frac": fracs}, metrics=metric, store=store)
        assert table.metric.tolist() == [n > level if is_flag else n - level for n in fracs]
        assert computed() <= rows


def test_a_current_row_vouches_only_for_those_made_with_it(store, tmp_path, monkeypatch):
    read, write = in_an_unnamed_file(tmp_path, monkeypatch)

    def levels(*fracs):
        metrics = {"level": lambda run: read()}
        return set(
            fx.sweep(Gain(), POLICY, Noise(), over={"y.frac": fracs}, metrics=metrics, store=store).level
        )

    write(1)
    levels(7, 8, 9)
    write(2)
    levels(5, 6)
    levels(7)

    assert levels(5, 6, 7, 8, 9) == {2}


def test_each_scenario_has_a_witness(store, tmp_path):
    def metric(run):
        return float(np.loadtxt(f"{tmp_path}/{run.samples}.csv"))

    np.savetxt(tmp_path / "50.csv", [1])
    for level in (2, 3):
        np.savetxt(tmp_path / "60.csv", [level])
        table = fx.sweep(Gain(), POLICY, [Noise(50), Noise(60)], runs=2, metrics=metric, store=store)
        assert table.metric.tolist() == [1, 1, level, level]


def test_what_a_users_response_reads_is_never_stale(store, tmp_path, monkeypatch):
    read, write = in_an_unnamed_file(tmp_path, monkeypatch)

    class Scaled(Gain):
        def response(self, state):
            return np.array([read()])

    recorded = Recorded(x=np.full(9, 0.25), d=np.full(9, 0.25), plant=[1.0])
    for gain, expected in ((0.9, -20), (0.99, -40)):
        write(gain)
        assert fx.sweep(Scaled(), POLICY, recorded, store=store).misalignment_db[0] == pytest.approx(expected)


def test_a_metrics_log_spoils_no_row(store, tmp_path, computed):
    def metric(run):
        with (tmp_path / "log.txt").open("a") as log:
            return log.write(".")

    for _ in range(3):
        fx.sweep(Gain(), POLICY, Noise(), runs=5, metrics=metric, store=store)

    assert computed() == 5 + 1 + 1


@pytest.mark.parametrize("pool", [nullcontext, ThreadPoolExecutor])
def test_batches_of_a_search_share_a_store_and_one_witness(store, computed, pool):
    policies = [POLICY.vary({"y.format": f"s{word}/{word + 3}"}) for word in range(4, 10)]

    def search():
        with Store(store) as opened, pool() as executor:
            settings = Settings.parse({"peak": lambda run: run["y"].max()}, 0.25, (), None, "jit")
            evaluator, gain, noise = Evaluator(settings, store=opened, executor=executor), Gain(), Noise()
            return [evaluator.rows([(Case(gain, policy, noise), [0, 1])]) for policy in policies]

    first = search()

    assert search() == first
    assert first[0][0][0]["overflows_by_point"].keys() == {"y"}
    assert computed() == 12 + 1


def test_a_changed_helper_module_is_noticed(store, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def metric(run):
        import users_helper

        return users_helper.answer()

    for answer in (1, 2):
        (tmp_path / "users_helper.py").write_text(f"def answer(): return {answer}")
        table = fx.sweep(Gain(), POLICY, Noise(), metrics=metric, store=store)
        del sys.modules["users_helper"]
        assert table.metric[0] == answer


def test_a_change_in_the_last_sample_of_an_array_or_a_file_is_noticed(store, tmp_path, computed):
    @dataclass(frozen=True)
    class FromFile(fx.scenarios.Scenario):
        path: str

        def signals(self, seed=0):
            return {"x": np.load(self.path), "d": np.load(self.path)}

    x = np.full(1_100_000, 0.25)
    for last in (0.25, 0.5, 0.5):
        x[-1] = last
        np.save(tmp_path / "x.npy", x)
        fx.sweep(Gain(), POLICY, [Recorded(x=x, d=x), FromFile(str(tmp_path / "x.npy"))], store=store)

    assert computed() == 4


def test_a_module_that_is_imported_late_from_a_package_is_noticed(store, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "users_package").mkdir()

    def metric(run):
        from users_package import helper

        return helper.answer()

    for answer in (1, 2):
        (tmp_path / "users_package" / "helper.py").write_text(f"def answer(): return {answer}")
        table = fx.sweep(Gain(), POLICY, Noise(), metrics=metric, store=store)
        del sys.modules["users_package"], sys.modules["users_package.helper"]
        assert table.metric[0] == answer


def test_a_changed_file_of_one_seed_spoils_only_its_rows(store, tmp_path, computed):
    @dataclass(frozen=True)
    class Captures(fx.scenarios.Scenario):
        folder: Path

        def signals(self, seed=0):
            return dict.fromkeys("xd", np.load(self.folder / f"{seed % 2}.npy"))

    np.save(tmp_path / "0.npy", np.full(50, 0.25))
    for level in (0.25, 0.5):
        np.save(tmp_path / "1.npy", np.full(50, level))
        table = fx.sweep(Gain(), POLICY, Captures(tmp_path), runs=2, store=store)
        assert table.target_db.tolist() == pytest.approx(20 * np.log10([0.25, level]))

    assert computed() == 3


def test_a_changed_data_file_of_a_metric_is_noticed(store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    metrics = {"gold": lambda run: np.load("gold.npy")}

    for gold in (1, 2):
        np.save("gold.npy", gold)
        assert fx.sweep(Gain(), POLICY, Noise(), metrics=metrics, store=store).gold[0] == gold
