import errno
import functools
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

import fxdsp as fx
from fxdsp.sweeps.storage.store import Store
from tests.sweeps.helpers import CANCELLER, PLANT, POLICY, Gain, Noise, assert_same_table

VERSION_1 = Path(__file__).with_name("store_version_1")


def stored_keys(store):
    return [key for file in store.glob("rows-*") for key in pq.read_table(file)["_key"].to_pylist()]


def test_a_rerun_computes_only_what_is_missing(store, computed):
    def odd(run):
        return {
            "text": "=1+1" if run.seed % 2 else None,
            "mixed": run.seed % 2 or 0.5,
            "wide": 1 << 99,
            "mu": 7,
        }

    sweep = functools.partial(fx.sweep, CANCELLER, POLICY, PLANT, metrics=["mse_curve_db", "cost", odd])
    over = {"mu": [1, 0.5], "w.frac": [9, 12, 15]}
    unbroken = sweep(over=over, runs=3)
    sweep(over={"w.frac": [12, 9], "mu": [0.5]}, runs=2, store=store)
    computed()

    assert_same_table(sweep(over=over, runs=3, store=store), unbroken)
    assert computed() == 18 - 4 + 2  # a witness for each file: `mixed` has two types
    assert_same_table(sweep(over=over, runs=3, store=store), unbroken)
    assert computed() == 4
    assert len(stored_keys(store)) == 18


def test_built_in_metrics_need_no_witness(store, computed):
    for _ in range(2):
        fx.sweep(Gain(), POLICY, Noise(), runs=3, metrics=["sqnr_db", "cost"], store=store)

    assert computed() == 3


def test_pandas_reads_a_store(store):
    fx.sweep(Gain(), POLICY, Noise(), over={"gain": [0.3]}, store=store)
    with pytest.warns(fx.FxdspWarning):
        fx.sweep(Gain(), POLICY, Noise(), over={"gain": [1e-9]}, store=store)

    assert pd.read_parquet(store).sort_values("gain").warnings.notna().tolist() == [True, False]


def test_a_failed_row_is_tried_again(store):
    ready = store.parent / "ready"
    sweep = functools.partial(
        fx.sweep, Gain(), POLICY, Noise(), store=store, metrics={"n": lambda run: ready.read_text()}
    )
    with pytest.warns(fx.FxdspWarning, match="FileNotFoundError"):
        sweep()
    ready.write_text("yes")

    assert sweep().n[0] == "yes"


def test_a_full_disk_stops_the_sweep_and_loses_no_stored_row(store, monkeypatch):
    sweep = functools.partial(fx.sweep, Gain(), POLICY, Noise())
    sweep(runs=2, store=store)

    def write_half(table, sink, **options):
        sink.write(b"PAR1")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(pq, "write_table", write_half)
        with pytest.raises(fx.FxdspError, match="No space left"):
            sweep(runs=5, store=store)

    assert len(stored_keys(store)) == 2
    assert len(list(store.iterdir())) == 2  # with the lock
    assert_same_table(sweep(runs=5, store=store), sweep(runs=5))


def test_a_damaged_file_is_reported_and_its_rows_are_computed_again(store):
    table = fx.sweep(Gain(), POLICY, Noise(), store=store)
    (file,) = store.glob("rows-*")
    file.write_bytes(file.read_bytes()[:-20])

    with pytest.warns(fx.FxdspWarning, match="is damaged"):
        assert_same_table(fx.sweep(Gain(), POLICY, Noise(), store=store), table)


def test_a_later_format_and_a_plain_file_are_refused(store):
    fx.sweep(Gain(), POLICY, Noise(), store=store)
    (file,) = store.glob("rows-*")
    pq.write_table(pq.read_table(file).replace_schema_metadata({"fxdsp.store.format_version": "2"}), file)

    with pytest.raises(fx.FxdspError, match="format version 2; this fxdsp reads version 1"):
        fx.sweep(Gain(), POLICY, Noise(), store=store)
    with pytest.raises(fx.FxdspError, match="is a file"):
        fx.sweep(Gain(), POLICY, Noise(), store=file)


def test_a_store_of_format_version_1_opens(store):
    shutil.copytree(VERSION_1, store)

    rows = [stored.row for stored in Store(store).rows.values()]
    fx.sweep(Gain(), POLICY, Noise(samples=50), store=store)

    assert [(round(row["erle_db"], 3), row["samples"], len(row["mse_curve_db"])) for row in rows] == [
        (23.523, 500, 2),
        (40.757, 500, 2),
    ]
    assert len(stored_keys(store)) == 3


# After a dozen rows it waits for as long as the file `hold` exists.
SCRIPT = """
import os, sys, time
import fxdsp as fx

def slow(run):
    with open("computed", "a") as log:
        log.write(".")
    while os.path.getsize("computed") > 12 and os.path.exists(f"{os.getcwd()}/hold"):
        time.sleep(0.02)
    time.sleep(0.03)
    return len({"y", "e", "z"} & set(run))

lms, echo = fx.algorithms.LMS(4, 0.5), fx.scenarios.G168Echo(samples=300)
over = {"w.frac": range(8, 48)}
table = fx.sweep(lms, None, echo, over=over, metrics=slow, store=sys.argv[1] or None, workers=2)
print(table.to_csv())
"""


def start(folder, store):
    command = [sys.executable, "-c", SCRIPT, str(store)]
    default_interrupt = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, cwd=folder, text=True, preexec_fn=default_interrupt, **pipes)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    output, errors = start(tmp_path_factory.mktemp("unbroken"), "").communicate()
    assert len(output.split()) > 40, errors
    return output


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_an_ended_process_loses_and_doubles_no_row(tmp_path, store, unbroken, how):
    (tmp_path / "hold").touch()
    with start(tmp_path, store) as process:
        while len(stored_keys(store)) < 10 and process.poll() is None:
            time.sleep(0.1)
        process.send_signal(getattr(signal, how))
        time.sleep(0.3)
        (tmp_path / "hold").unlink()
        assert process.wait() != 0
    kept = stored_keys(store)
    (tmp_path / "computed").write_text("")

    assert start(tmp_path, store).communicate()[0] == unbroken
    assert 10 <= len(kept) < 40
    assert len((tmp_path / "computed").read_text()) == 40 - len(kept) + 1  # with the witness
    assert len(stored_keys(store)) == len(set(stored_keys(store))) == 40


@pytest.mark.skipif(sys.platform == "win32", reason="needs file locks")
def test_two_processes_share_a_store(tmp_path, store, unbroken):
    processes = [start(tmp_path, store) for _ in range(2)]

    assert [process.communicate()[0] for process in processes] == [unbroken] * 2
    assert len(stored_keys(store)) == 40
