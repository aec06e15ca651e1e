from pathlib import Path

import pandas as pd
import pytest

import fxdsp as fx
from fxdsp.algorithms import NLMS
from fxdsp.algorithms.dividers import Shift, Table

FILES = "--input x=x.csv --input d=d.csv"
SWEEP = f"sweep nlms --set taps=4 {FILES} --out out.csv"


def test_a_sweep_gives_pythons_table(fxdsp):
    over = {"w.frac": range(8, 11), "rounding": ["floor", "half_even"], "scenario.model": ["D2", "D5"]}
    scenario = fx.scenarios.G168Echo(samples=500)
    expected = fx.sweep(NLMS(8), NLMS(8).policy(), scenario, over=over, runs=2, seed=5, metrics=["sqnr_db"])

    printed = fxdsp(
        "sweep nlms --set taps=8 --scenario g168echo --set scenario.samples=500 --over w.frac=8:10 --runs 2 "
        "--over rounding=floor,half_even --over scenario.model=D2,D5 --seed 5 --metric sqnr_db --workers 1 "
        "--out out.parquet --plot out.svg"
    )

    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), expected, check_dtype=False)
    assert "12 grid points, 2 runs each" in printed
    assert f"{fx.metrics.pool(expected).erle_db[0]:.2f}" in printed
    assert "<svg" in Path("out.svg").read_text()


@pytest.mark.parametrize(
    ("text", "axis"),
    [
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("1:0:-0.5", [1, 0.5, 0]),
        ("2^-3,1/2,0.6:0.7:0.1", [0.125, 0.5, 0.6, 0.7]),
        ("[0.25,0.5]", [0.25, 0.5]),
        ("0.25", [0.25]),
    ],
)
def test_an_axis_is_a_list_of_values_and_ranges(fxdsp, text, axis):
    fxdsp(f"{SWEEP} --over mu={text}")

    assert list(pd.read_csv("out.csv").mu) == axis


@pytest.mark.parametrize(
    ("axis", "cause"),
    [
        ("w.frac=24:10", "not a range"),
        ("w.frac=1:5:0", "not a range"),
        ("w.frac=10:", "not a range"),
        ("w.frac=1:1e99", "not a range"),
        ("w.frac=,", "no values"),
        ("w.frac", "--over takes name=value"),
        ("v.frac=8,9", "no point 'v'"),
        ("tap=8,9", "did you mean 'taps'?"),
        ("rounding=floor,flor", "did you mean 'floor'?"),
        ("algorithm=lms,nlms", "one sweep for each"),
    ],
)
def test_a_bad_axis_is_refused(fxdsp, axis, cause):
    assert cause in fxdsp.refusal(f"{SWEEP} --over {axis}")


def test_a_swept_argument_needs_no_set(fxdsp):
    fxdsp(f"sweep nlms {FILES} --over taps=2:6:2 --out out.csv")

    assert list(pd.read_csv("out.csv").taps) == [2, 4, 6]


def test_objects_go_by_the_text_that_was_typed(fxdsp):
    recorded = fx.scenarios.Recorded(x=fx.read("x.csv"), d=fx.read("d.csv"))
    expected = fx.sweep(NLMS(4), NLMS(4).policy(), recorded, over={"divider": [Table(3, 5), Shift()]})

    fxdsp(f"{SWEEP} --over divider=table(3,5),shift")

    table = pd.read_csv("out.csv")
    assert list(table.divider) == ["table(3,5)", "shift"]
    assert list(table.erle_db) == pytest.approx(list(expected.erle_db))


def test_policy_files_and_scenarios_are_axes(fxdsp):
    fx.Policy("s8/7", "s8/6", "s16/12").save("coarse.toml")

    fxdsp(
        "sweep nlms --set taps=64 --over policy=coarse.toml,float64 --scenario g168echo(D2) "
        "--scenario g168echo(D7) --set scenario.samples=2000 --out out.csv"
    )

    erle = pd.read_csv("out.csv").set_index(["scenario", "policy"]).erle_db
    assert len(erle) == 4
    assert erle["g168echo(D2)", "float64"] > 40 > erle["g168echo(D2)", "coarse.toml"]


def test_a_failed_point_is_a_row_but_a_sweep_of_them_is_an_error(fxdsp):
    sweep = "sweep gain.py --input x=x.csv --overflow error --point y=s8/10"

    assert "failed" in fxdsp(f"{sweep} --over factor=0.125,1")
    result = fxdsp.invoke(f"{sweep} --over factor=0.75,1")
    assert result.exit_code == 2
    assert "error: Every row failed" in result.stderr


def test_a_store_is_not_reused_for_an_edited_file(fxdsp):
    def sqnr(name):
        fxdsp(f"sweep {name} --input x=x.csv --over y.frac=6,8 --store rows.sweep --out out.csv")
        return list(pd.read_csv("out.csv").sqnr_db)

    first = sqnr("gain.py")
    stored = sorted(Path("rows.sweep").rglob("*.parquet"))

    assert sqnr("gain.py") == first
    assert stored == sorted(Path("rows.sweep").rglob("*.parquet")) != []
    Path("edited").mkdir()
    Path("edited/gain.py").write_text(Path("gain.py").read_text().replace("self.factor", "self.factor / 4"))
    assert sqnr("edited/gain.py")[0] < first[0] - 6


def test_a_scheduler_runs_a_users_file_with_the_same_result(fxdsp):
    distributed = pytest.importorskip("distributed")
    sweep = "sweep gain.py --input x=x.csv --over y.frac=6:9"
    fxdsp(f"{sweep} --out here.csv")

    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        fxdsp(f"{sweep} --out there.csv --scheduler {cluster.scheduler_address}")
        assert cluster.scheduler.n_tasks > 0

    assert Path("there.csv").read_text() == Path("here.csv").read_text()


def test_a_function_in_a_file_is_a_metric_for_a_sweep_its_plot_and_a_search(fxdsp):
    Path("own.py").write_text("def miss(run):\n    return abs(run['y'] - run.signals['x'] / 2).max()\n")
    common = "gain.py --input x=x.csv --metric own.py:miss"

    fxdsp(f"sweep {common} --over y.frac=3,6 --out out.csv")
    fxdsp(f"optimize {common} --require 'miss < 0.01' --budget 10 --out found")

    table = pd.read_csv("out.csv")
    assert list(table["miss"]) == pytest.approx([2**-4, 2**-7], rel=0.05)
    assert fx.plot(table).get_supylabel() == "miss"
    assert 0.001 < pd.read_csv("found/checks.csv")["worst"][0] < 0.01
    assert "did you mean 'miss'" in fxdsp.refusal("sweep gain.py --input x=x.csv --metric own.py:mis")
