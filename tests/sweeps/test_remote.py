import importlib.util
import multiprocessing
import sys
import threading
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pytest

import fxdsp as fx
from tests.sweeps.helpers import POLICY, Gain, Noise, assert_same_table

pytestmark = pytest.mark.filterwarnings("ignore:10 of 90 rows failed")

USERS_FILE = """
import os, signal
from dataclasses import dataclass
import fxdsp as fx

def halved(value):
    return value * 0.5

@dataclass(frozen=True)
class Smoother(fx.Algorithm):
    pole: float = 0.5

    def step(self, q, x):
        y = q.state("y", "signal")
        y.next = q.parameter("pole", "coefficient", self.pole) * y + halved(x)
        return {"y": y.next}

def peak_or_death(fuse):
    def peak(run):
        if run.policy.points["y"]["frac"] == 9 and os.path.exists(fuse):
            try:
                os.remove(fuse)
            except FileNotFoundError:
                pass
            else:
                os.kill(os.getpid(), signal.SIGKILL)
        return abs(run["y"]).max()
    return peak
"""


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    """A sweep of an algorithm in a file that no worker can import. A worker dies if the fuse exists."""
    (tmp_path / "smoother.py").write_text(USERS_FILE)
    spec = importlib.util.spec_from_file_location("smoother", tmp_path / "smoother.py")
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "smoother", module)
    spec.loader.exec_module(module)
    metrics = ["sqnr_db", "mse_curve_db", module.peak_or_death(str(tmp_path / "fuse"))]

    def run(**options):
        over = {"y.frac": [*range(6, 14), 300], "pole": [0.25, 0.5]}
        return fx.sweep(module.Smoother(), POLICY, Noise(), over=over, runs=5, metrics=metrics, **options)

    return run


def processes():
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


@pytest.mark.parametrize("make", [ThreadPoolExecutor, processes])
def test_any_executor_gives_the_same_table(sweep, make):
    with make() as executor:
        assert_same_table(sweep(executor=executor), sweep())


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_table(sweep, tmp_path):
    distributed = pytest.importorskip("distributed")
    expected = sweep()
    (tmp_path / "fuse").touch()
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }

    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, protocol="tcp", **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        table = sweep(executor=client, store=tmp_path / "rows")

    assert not (tmp_path / "fuse").exists()
    assert_same_table(table, expected)
    assert len(pd.read_parquet(tmp_path / "rows")) == 80


def test_a_broken_executor_is_named_and_the_store_keeps_what_finished(sweep, tmp_path):
    expected = sweep()
    (tmp_path / "fuse").touch()

    with processes() as executor, pytest.raises(fx.FxdspError, match=r"executor failed \(BrokenProcessPool"):
        sweep(executor=executor, store=tmp_path / "rows")

    assert 0 < len(pd.read_parquet(tmp_path / "rows")) < 80
    assert_same_table(sweep(store=tmp_path / "rows"), expected)


def test_rows_that_finish_just_before_a_submit_fails_are_stored(tmp_path):
    class Breaking:
        def __init__(self):
            self.queue = []

        def submit(self, task):
            if len(self.queue) == 3:
                for future, waiting in self.queue:
                    future.set_result(waiting())
                raise BrokenExecutor
            self.queue.append((Future(), task))
            return self.queue[-1][0]

    with pytest.raises(fx.FxdspError, match="executor failed"):
        fx.sweep(Gain(), POLICY, Noise(), runs=8, executor=Breaking(), store=tmp_path / "rows")

    assert len(pd.read_parquet(tmp_path / "rows")) == 3


def test_what_cannot_be_sent_is_refused():
    lock = threading.Lock()

    with processes() as executor, pytest.raises(fx.FxdspError, match="cannot be sent to another process"):
        fx.sweep(Gain(), POLICY, Noise(), metrics={"locked": lambda run: lock.locked()}, executor=executor)


def test_an_interrupt_stops_the_threads_of_an_executor(monkeypatch):
    started, blocks = threading.Event(), []

    class Long(Noise):
        def blocks(self, seed=0):
            for block in super().blocks(seed):
                blocks.append(1)
                if threading.current_thread() is not threading.main_thread():
                    started.set()
                yield block

    def interrupted(executor, tasks, at_once):
        executor.submit(next(iter(tasks)))
        started.wait()
        raise KeyboardInterrupt

    monkeypatch.setattr("fxdsp.sweeps.execution.remote.completed", interrupted)
    with ThreadPoolExecutor(1) as threads, pytest.raises(KeyboardInterrupt):
        fx.sweep(Gain(), POLICY, Long(samples=10**8, piece=10**5), executor=threads)

    assert len(blocks) < 500
