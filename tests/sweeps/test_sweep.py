import io
import itertools
import pickle
import subprocess
import sys
import threading
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import fxdsp as fx
from fxdsp.algorithms import LMS, NLMS
from fxdsp.algorithms.dividers import Exact
from fxdsp.scenarios import Recorded, SystemIdentification
from fxdsp.scenarios.seeds import run_seeds
from fxdsp.sweeps.evaluate import Evaluator
from fxdsp.sweeps.grid import Case
from fxdsp.sweeps.settings import Settings
from tests.sweeps.helpers import CANCELLER, PLANT, POLICY, Gain, Noise, assert_same_table


def sweep(**options):
    return fx.sweep(CANCELLER, POLICY, PLANT, **options)


def erle(algorithm, policy, scenario, seed=0, **options):
    run = fx.simulate(algorithm, policy, **scenario.inputs(algorithm, seed), **options)
    last = slice(scenario.samples * 3 // 4, None)
    return fx.metrics.erle_db(scenario.signals(seed)["d"][last], run["y"][last])


def test_each_row_is_the_simulation_that_its_cells_name():
    over = {
        "w.frac": [9, 14],
        "rounding": ["floor", "half_even"],
        "mu": [0.25, 1],
        "scenario.rms": [0.1, 0.02],
    }

    table = sweep(over=over, runs=2, seed=3)

    assert table.attrs["keys"] == list(over)
    assert list(map(tuple, table.iloc[:, :5].values)) == list(itertools.product(*over.values(), range(2)))
    for row in table.to_dict("records"):
        policy = replace(
            POLICY, rounding=row["rounding"], points={**POLICY.points, "w": {"frac": row["w.frac"]}}
        )
        scenario = replace(PLANT, rms=row["scenario.rms"])
        assert row["erle_db"] == erle(NLMS(8, row["mu"]), policy, scenario, row["seed"])


@pytest.mark.parametrize("samples", [140_000, 270_000], ids=["held", "streamed"])
def test_a_rows_bits_depend_on_its_seed_alone(samples):
    def rows(scenario, fracs, **options):
        table = fx.sweep(Gain(), POLICY, scenario, over={"y.frac": fracs}, **options)
        return table.set_index(["y.frac", "seed"])[["erle_db", "mse_db", "overflows"]]

    many = rows(Noise(samples), range(8, 13), runs=3, workers=3)
    seed = many.index[-1][1]
    alone = rows(Noise(samples, piece=50_001), [10], seed=seed, workers=1, metrics={"own": lambda run: 0})

    assert_same_table(alone, many.loc[[(10, seed)]])
    assert many.erle_db.nunique() == 15


def test_nearby_first_seeds_share_no_run():
    seeds = [seed for first in range(100) for seed in run_seeds(first, 1000)]

    assert len(set(seeds)) == len(seeds)


@pytest.mark.parametrize("options", [{"over": {"w.frac": [10, 12]}}, {"runs": 2}])
def test_both_workers_run_at_once(options):
    meeting = threading.Barrier(2, timeout=30)

    assert sorted(sweep(metrics={"place": lambda run: meeting.wait()}, workers=2, **options).place) == [0, 1]


def test_each_stimulus_is_made_once_and_each_algorithm_traced_once():
    seeds, traces = [], []

    class Counted(Noise):
        def blocks(self, seed=0):
            seeds.append(seed)
            return super().blocks(seed)

    class Traced(Gain):
        def step(self, q, x):
            traces.append(self.gain)
            return super().step(q, x)

    table = fx.sweep(Traced(), POLICY, Counted(), runs=3, over={"y.frac": range(4, 44), "gain": [0.3, 0.4]})

    assert sorted(seeds) == sorted([0, *set(table.seed)])  # the first twice, to see that it repeats
    assert traces == [0.3, 0.4]


def test_a_list_of_dicts_names_the_points():
    table = sweep(over=[{"mu": 0.1}, {"taps": 4, "w.frac": 12}, {}])

    assert table.taps.tolist() == [pd.NA, 4, pd.NA]
    assert table.erle_db.tolist() == [
        erle(NLMS(8, 0.1), POLICY, PLANT),
        erle(NLMS(4), POLICY.vary({"w.frac": 12}), PLANT),
        erle(CANCELLER, POLICY, PLANT),
    ]


def test_whole_algorithms_policies_and_scenarios_are_axes():
    algorithms, policies = [LMS(8, 1.0), CANCELLER], {"float": fx.FLOAT64, "fixed": POLICY}
    scenarios = [PLANT, replace(PLANT, noise_db=-20)]

    table = fx.sweep(None, None, scenarios, over={"algorithm": algorithms, "policy": policies})

    assert table.algorithm.unique().tolist() == ["LMS(taps=8, mu=1.0)", "NLMS(taps=8)"]
    assert table.policy.unique().tolist() == ["float", "fixed"]
    assert table.scenario.nunique() == 2
    assert table.erle_db.tolist() == [
        erle(*case) for case in itertools.product(algorithms, policies.values(), scenarios)
    ]


def test_arguments_that_are_objects_and_their_fields():
    table = fx.sweep(CANCELLER, None, PLANT, over={"divider": [None, Exact(2), Exact(6)]})
    nested = fx.sweep(NLMS(8, divider=Exact(4)), None, PLANT, over={"divider.bits": [2, 6]})

    assert table.divider.tolist() == ["None", "Exact(bits=2)", "Exact(bits=6)"]
    assert nested.erle_db.tolist() == table.erle_db.tolist()[1:]
    coarse = NLMS(8, divider=Exact(2))
    assert nested.erle_db[0] == erle(coarse, coarse.policy(), PLANT)


def test_values_that_print_alike_stay_apart():
    paths = [np.full(12, 0.1), np.full(12, 0.2), np.full(12, 0.1)]

    table = sweep(over={"scenario.plant": paths})
    close = fx.sweep(
        Gain(), POLICY.vary({"gain.format": "s100/99"}), Noise(), over={"gain": [Fraction(1, 3), 1 / 3]}
    )

    assert table["scenario.plant"].tolist() == ["[... 12 values]", "[... 12 values] #2", "[... 12 values]"]
    assert table.target_db[1] - table.target_db[0] == pytest.approx(6.02, abs=0.01)
    assert close.gain.tolist() == ["Fraction(1, 3)", "0.3333333333333333"]


def test_initial_state():
    start = {"w": PLANT.response(0)}

    assert sweep(initial=start, window=(0, 20)).erle_db[0] > 40 > sweep(window=(0, 20)).erle_db[0]


def test_a_users_metric_gets_the_whole_run_and_its_truth():
    def facts(run):
        return {
            "rows": len(run["w"]),
            "name": run.stats.format["w"],
            "wide": 1 << 70,
            "z": 1 + 2j,
            "none": None,
        }

    metrics = [
        facts,
        {"noise": lambda run: run.signals["noise"][:3], "loud": lambda run: abs(run["e"]).max() > 9},
    ]

    row = sweep(metrics=metrics, record="w").loc[0]

    assert row[["rows", "name", "wide", "z.re", "z.im", "loud"]].tolist() == [
        1200,
        "s28/22",
        str(1 << 70),
        1,
        2,
        False,
    ]
    assert np.isnan(row["none"])
    assert row["noise"].tolist() == PLANT.signals(0)["noise"][:3].tolist()


def test_cost_columns_follow_the_design():
    cost = fx.metrics.builtin("cost", dsp="18x25")

    table = sweep(over={"taps": [4, 8], "w.frac": [12, 20]}, metrics=cost)

    expected = fx.cost(NLMS(4), POLICY.vary({"w.frac": 20}), dsp="18x25").columns()
    assert table.loc[1, list(expected)].to_dict() == expected


def test_a_point_that_fails_is_a_row_and_the_rest_go_on():
    def picky(run):
        return 1 / (run.algorithm.mu - 1)

    points = [
        {"taps": 0},
        {"w.word": 300},
        {"overflow": "error", "w.int": -4},
        {"mu": 1},
        {"scenario.samples": -1},
        {},
    ]

    with pytest.warns(fx.FxdspWarning, match="5 of 6 rows failed"):
        table = sweep(over=points, metrics=picky)

    causes = ["taps must be", "300 bits", "overflows", "'picky' failed: ZeroDivisionError", "samples"]
    assert all(cause in error for cause, error in zip(causes, table.error, strict=False))
    assert table.erle_db.isna().tolist() == [True, True, True, False, True, False]
    assert pd.isna(table.error[5])


@pytest.mark.parametrize("samples", [500, 300_000])
def test_a_scenario_that_fails_on_one_seed_fails_only_that_run(samples):
    class Unlucky(Noise):
        def blocks(self, seed=0):
            yield from itertools.islice(super().blocks(seed), 100)
            if seed == 0:
                raise OSError("no such\nrecording")
            yield from itertools.islice(super().blocks(seed), 100, None)

    with pytest.warns(fx.FxdspWarning):
        table = fx.sweep(Gain(), POLICY, Unlucky(samples), runs=2, over={"gain": [0.3, 0.4]})

    assert table.error.fillna("").tolist() == ["OSError: no such recording", ""] * 2


def test_a_scenario_that_is_shorter_than_it_says_is_an_error():
    class Short(Noise):
        def blocks(self, seed=0):
            return itertools.islice(super().blocks(seed), 280)

    with pytest.warns(fx.FxdspWarning, match="Short gave 280,000 samples, not 300,000"):
        fx.sweep(Gain(), POLICY, Short(300_000))


def test_clipped_inputs_and_lost_parameters_are_never_silent():
    with pytest.warns(fx.FxdspWarning, match="3 of 4 rows had a clipped input"):
        table = fx.sweep(Gain(), POLICY, Noise(), over={"gain": [0.3, 1e-9], "x.int": [0, -2]})

    assert table.warnings.str.contains("'x' clipped", na=False).tolist() == [False, True, False, True]
    assert table.warnings.str.contains("'gain' became 0", na=False).tolist() == [False, False, True, True]
    assert table.overflows[1] == np.count_nonzero(abs(Noise().signals(0)["x"]) > 0.25)


def test_an_algorithm_with_no_inputs():
    @dataclass(frozen=True)
    class Ramp(fx.Algorithm):
        def step(self, q):
            phase = q.state("phase", "signal", overflow="wrap", if_float="s48/47")
            phase.next = phase + q.parameter("step", "signal", 0.125)
            return {"y": phase}

    @dataclass(frozen=True)
    class Time(fx.scenarios.Scenario):
        samples: int = 140_000

        def signals(self, seed=0):
            return {}

    row = fx.sweep(Ramp(), POLICY, Time(), metrics="sfdr_db").loc[0]

    assert row.samples == fx.replay(row).samples == 140_000
    assert row.sfdr_db == pytest.approx(20 * np.log10(np.sin(np.pi / 8) / np.sin(np.pi / 16)), abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"over": {"gian.frac": [8, 9]}}, "no point 'gian'; did you mean 'gain'"),
        ({"over": [{"mu": 0.1}, {"gian.frac": 8}]}, "no point 'gian'"),
        ({"over": {"tap": [4, 8]}}, "no argument 'tap'; did you mean 'taps'"),
        ({"over": {"w.frc": [4, 8]}}, "as in w.frac"),
        ({"over": {"scenario.modle": [1, 2]}}, "SystemIdentification has no argument 'modle'"),
        ({"over": {"rounding": ["floor", "nerest"]}}, "no rounding 'nerest'"),
        ({"over": {"w.format": ["s16/15", "Q15"]}}, "ambiguous"),
        ({"over": {"w.frac": [1.5, 2]}}, "whole number of bits"),
        ({"over": {"taps": [0, -1]}}, "taps must be"),
        ({"over": {"mu": []}}, "'mu' has no values"),
        ({"over": "mu"}, "over must be a dict"),
        ({"over": {"mu": range(10**6), "taps": range(10**6)}}, "1,000,000,000,000 grid points"),
        ({"over": {"mu": itertools.count()}}, "over the limit"),
        ({"runs": 10**7}, "10,000,000 rows"),
        ({"over": {"tap.rounding": ["floor", "ceil"], "mu": [0.1, 0.2]}}, "'tap.rounding' give one design"),
        ({"over": {"signal.frac": [8, 9], "[xdye].format": "s16/15"}}, "'signal.frac' give one design"),
        ({"over": {"rounding": ["floor", "ceil"], "policy": [fx.FLOAT64]}}, "'rounding' give one design"),
        ({"over": {"policy": ["s16/15"]}}, "not an fxdsp Policy"),
        ({"runs": 0}, "runs must be"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 0}, "workers must be"),
        ({"window": (0, 5000)}, "does not fit a run of 1,200"),
        ({"window": 1}, "write 1.0 for the whole run"),
        ({"metrics": ["erle"]}, "did you mean 'erle_db'"),
        ({"metrics": [lambda run: 0]}, "needs a name"),
        ({"metrics": {"seed": len}}, "cannot be called 'seed'"),
        ({"metrics": {"mu": len}, "over": {"mu": [1]}}, "another column called 'mu'"),
        ({"metrics": fx.metrics.builtin("mse_db", output="z")}, "no output 'z'"),
        ({"record": "ww"}, "no point 'ww'"),
        ({"initial": {"v": 0}}, "no state 'v'"),
        ({"backend": "gpu"}, "no back end 'gpu'"),
        ({"executor": "127.0.0.1:8786"}, "executor must be a Dask client"),
        ({"store": True}, "store must be the path"),
        ({"over": {"scenario.samples": [10**9]}, "metrics": {"own": len}}, "gets the whole run"),
    ],
)
def test_a_mistake_common_to_the_grid_is_refused_at_once(options, message):
    with pytest.raises(fx.FxdspError, match=message) as refusal:
        sweep(**options)

    assert "\n" not in str(refusal.value)


def test_a_metric_that_the_scenario_cannot_give_is_refused():
    with pytest.raises(fx.FxdspError, match="gives no 'noise'"):
        fx.sweep(CANCELLER, POLICY, Recorded(x=np.zeros(9), d=np.zeros(9)), metrics="excess_mse_db")


def test_the_bar_is_drawn_only_for_a_person(capsys, monkeypatch):
    sweep(runs=2)
    assert capsys.readouterr() == ("", "")

    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})()
    monkeypatch.setattr(sys, "stderr", terminal)
    sweep(runs=2)
    assert "2/2 rows" in terminal.getvalue()


def test_the_evaluator_gives_the_sweeps_rows_without_pandas():
    scenarios, seeds = [PLANT, replace(PLANT, rms=0.05)], run_seeds(0, 2)
    table = fx.sweep(CANCELLER, POLICY, scenarios, runs=2, over={"w.int": [-2, 1]})

    cases = [Case(CANCELLER, POLICY.vary({"w.int": bits}), one) for bits in (-2, 1) for one in scenarios]

    rows = Evaluator(Settings.parse((), 0.25, (), None, "jit")).rows([(case, seeds) for case in cases])

    assert [row["erle_db"] for row in itertools.chain(*rows)] == table.erle_db.tolist()
    assert sum(rows[0][0]["overflows_by_point"].values()) == table.overflows[0] > 0


def test_a_script_needs_no_main_guard_and_loads_no_scipy():
    script = """
import sys, fxdsp as fx
from fxdsp.sweeps.evaluate import Case, Evaluator, Settings
lms, echo = fx.algorithms.LMS(4, 0.5), fx.scenarios.G168Echo(samples=500)
Evaluator(Settings.parse((), 0.25, (), None, "jit")).rows([(Case(lms, lms.policy(), echo), [0, 1])])
assert "pandas" not in sys.modules
print(len(fx.sweep(lms, None, echo, runs=3)), "scipy" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "3 False\n"


class TestReplay:
    OVER = {"w.frac": [9, 14], "mu": [0.1, 1], "rounding": "floor"}  # noqa: RUF012

    def test_a_row_runs_again_with_all_its_signals(self):
        start = {"w": 0.125}
        table = sweep(over=self.OVER, runs=2, initial=start, metrics={"e": lambda run: run["e"]})
        row = table.sort_values("erle_db").reset_index(drop=True).query("mu == 1").iloc[-1]

        run = fx.replay(row)

        assert np.array_equal(run["e"], row["e"])
        assert run.raw("w").shape == (1200, 8)
        assert fx.metrics.erle_db(run.signals["d"][900:], run["y"][900:]) == row.erle_db
        assert np.array_equal(fx.replay(table.iloc[[3]], backend="reference")["e"], table.e[3])

    def test_a_table_survives_files_and_replays_with_the_sweeps_arguments(self, tmp_path):
        table = sweep(over=self.OVER, runs=2)
        table.to_csv(tmp_path / "t.csv", index=False)
        table.to_parquet(tmp_path / "t.parquet")
        copies = (
            pd.read_csv(tmp_path / "t.csv"),
            pd.read_parquet(tmp_path / "t.parquet"),
            pickle.loads(pickle.dumps(table)),
        )

        for copy in copies:
            run = fx.replay(copy.loc[5], CANCELLER, POLICY, PLANT)
            assert np.array_equal(run["e"], fx.replay(table.loc[5])["e"])

    def test_a_row_of_joined_tables_is_not_taken_for_one_of_the_first(self):
        joined = pd.concat([sweep(), fx.sweep(NLMS(4), POLICY, PLANT)])

        with pytest.raises(fx.FxdspError, match="lost its sweep"):
            fx.replay(joined.iloc[1])

    def test_a_run_that_ended_early_is_made_only_that_far(self):
        row = fx.sweep(LMS(8, 500.0), fx.FLOAT64, SystemIdentification(8, samples=10**9)).loc[0]

        assert fx.replay(row).diverged_at == row.diverged_at < 10_000


def test_an_axis_of_the_scenario_that_changes_no_signal_is_refused():
    over = {"scenario.talk_db": [-20, -6]}
    with pytest.raises(fx.FxdspError, match=r"'scenario\.talk_db' give the same signals"):
        sweep(over=over)

    assert sweep(over=over | {"scenario.talk": [None, "white"]}).mse_db.nunique() == 3
