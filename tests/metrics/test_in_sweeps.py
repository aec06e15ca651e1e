"""The metrics of a sweep, against plain numpy on the signals of `fx.simulate`."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import fxdsp as fx
from fxdsp.algorithms import BIFIR, DLMS, LMS
from fxdsp.metrics import builtin
from fxdsp.scenarios import Recorded, SystemIdentification
from fxdsp.search.requirements import Requirements
from fxdsp.sweeps.execution import row as row_module
from tests.sweeps.helpers import CANCELLER, PLANT, POLICY, Fuse, Gain, Noise

pytestmark = pytest.mark.usefixtures("short_blocks")


def db(values):
    return 10 * np.log10(np.mean(abs(values) ** 2, axis=-1))


def near(expected):
    return pytest.approx(expected, abs=1e-9)


def only_row(*arguments, **options):
    (row,) = fx.sweep(*arguments, **options).to_dict("records")
    return row


@pytest.mark.parametrize("samples", [1200, 70_000, 300_000], ids=["one block", "three blocks", "streamed"])
def test_each_metric_is_its_definition(samples):
    scenario = SystemIdentification(8, samples=samples)
    truth, run = scenario.signals(5), fx.simulate(CANCELLER, POLICY, **scenario.inputs(CANCELLER, 5))
    reference = fx.simulate(CANCELLER, fx.FLOAT64, **scenario.inputs(CANCELLER, 5))["y"]
    d, error, last = truth["d"], truth["d"] - run["y"], slice(samples * 3 // 4, None)
    curves = {"curve": builtin("excess_mse_curve_db", block=100), "early": builtin("mse_db", window=(3, 90))}
    metrics = [
        "sqnr_db",
        "evm_db",
        "erle_curve_db",
        curves,
        builtin("convergence_time", erle_db=30, block=10),
    ]

    row = only_row(CANCELLER, POLICY, scenario, seed=5, metrics=metrics)

    assert row["erle_db"] == near(db(d[last]) - db(error[last])) == -row["evm_db"]
    assert row["target_db"] == near(db(d[last]))
    assert row["mse_db"] == near(db(error[last]))
    assert row["early"] == near(db(error[3:90]))
    assert row["excess_mse_db"] == near(db((error - truth["noise"])[last]))
    assert row["misalignment_db"] == near(
        db(run.state["w"] - scenario.response(5)) - db(scenario.response(5))
    )
    assert row["sqnr_db"] == near(db(reference[last]) - db((reference - run["y"])[last]))
    assert row["curve"] == near(db((error - truth["noise"]).reshape(-1, 100)))
    assert row["erle_curve_db"] == near(db(d.reshape(200, -1)) - db(error.reshape(200, -1)))
    gains = db((d - truth["noise"]).reshape(-1, 10)) - db((error - truth["noise"]).reshape(-1, 10))
    assert row["convergence_time"] == 10 * (np.argmax(gains >= 30) + 1) > 10


def test_a_coarse_error_point_does_not_read_as_perfect():
    row = only_row(
        CANCELLER, POLICY.vary({"e.frac": 3}), PLANT, metrics={"e": lambda run: run["e"][-300:].any()}
    )

    assert not row["e"]
    assert row["erle_db"] < 25


def test_with_talk_the_echo_takes_the_place_of_d():
    x = np.random.default_rng(0).uniform(-0.4, 0.4, 400)
    talk = Recorded(x=x, d=0.33 * x + 0.2, echo=0.33 * x)

    assert only_row(Gain(0.3), fx.FLOAT64, talk)["erle_db"] == near(20 * math.log10(11))


def test_convergence_time_can_start_at_a_change_of_plant():
    scenario = SystemIdentification(8, samples=50_000, change_at=40_000)
    again = {"again": builtin("convergence_time", after=40_000, block=16)}
    d, y = scenario.signals(0), fx.simulate(CANCELLER, POLICY, **scenario.inputs(CANCELLER))["y"]

    time = only_row(CANCELLER, POLICY, scenario, metrics=again)["again"]

    assert time == fx.metrics.convergence_time((d["d"] - d["noise"])[40_000:], y[40_000:], block=16) > 16


def test_a_late_output_is_judged_against_the_late_truth():
    plain, retimed = (DLMS(8, 0.5, delay=4, retimed=flag) for flag in (False, True))
    scenario, late = SystemIdentification(8, samples=40_000), retimed.latency
    assert late

    expected = only_row(plain, None, scenario, window=(30_000, 39_000))
    row = only_row(retimed, None, scenario, window=(30_000 + late, 39_000 + late))

    y = fx.simulate(retimed, retimed.policy(), **scenario.inputs(retimed))["y"]
    assert row["mse_db"] == near(
        db(scenario.signals(0)["d"][30_000:39_000] - y[30_000 + late : 39_000 + late])
    )
    assert row["erle_db"] == pytest.approx(expected["erle_db"], abs=0.5)


def test_misalignment_uses_the_equivalent_response():
    bifir, scenario = BIFIR(16, 2, 0.5), SystemIdentification(np.hanning(16) / 4, samples=3000)
    run = fx.simulate(bifir, bifir.policy(), **scenario.inputs(bifir))

    expected = fx.metrics.misalignment_db(bifir.response(run.state), scenario.response(0))

    assert only_row(bifir, None, scenario)["misalignment_db"] == near(expected)
    assert expected < -15


def test_complex_signals():
    x = np.random.default_rng(0).normal(0, 0.1, (2000, 2)) @ [1, 1j]
    plant = np.array([0.5j, 0.25 - 0.1j])
    d, lms = np.convolve(x, plant)[:2000], LMS(2, 1.5)
    run = fx.simulate(lms, lms.policy(), x=x, d=d)

    @dataclass(frozen=True)
    class Channel(fx.scenarios.Scenario):
        def signals(self, seed=0):
            return {"x": x, "d": d}

        def response(self, seed=0):
            return plant

    row = only_row(lms, None, Channel())

    assert row["erle_db"] == near(db(d[1500:]) - db((d - run["y"])[1500:]))
    assert row["misalignment_db"] == near(db(run.state["w"] - plant) - db(plant))


@dataclass(frozen=True)
class Squelch(fx.Algorithm):
    def step(self, q, x):
        x = q.signal("x", x)
        return {"out": q.signal("out", x * 0.25), "valid": x > 0.125}


def test_only_valid_outputs_are_judged():
    scenario = Noise(samples=40_000)
    x, run = scenario.signals(0)["x"], fx.simulate(Squelch(), POLICY, **scenario.inputs(Squelch()))
    times = np.flatnonzero(run["valid"])
    error = 0.3 * x[times] - run["out"]

    row = only_row(Squelch(), POLICY, scenario, metrics=[builtin("mse_curve_db", block=30_000)])

    assert row["mse_db"] == near(db(error[times >= 30_000]))
    assert row["mse_curve_db"] == near([db(error[times < 30_000]), row["mse_db"]])


def test_without_d_the_measure_is_the_float64_reference():
    x = np.round(0.9 * np.sin(0.4567 * np.arange(4000)) * 2**15) / 2**15
    policy = POLICY.vary({"gain.format": "s4/3"})  # 0.3 becomes 0.25

    row = only_row(
        Gain(0.3), policy, Recorded(x=x), metrics=["sqnr_rounded_db", fx.metrics.sinad_db, "sfdr_db"]
    )

    y = fx.simulate(Gain(0.3), policy, x=x)["y"][3000:]
    assert "erle_db" not in row
    assert row["sqnr_db"] == pytest.approx(20 * math.log10(0.3 / 0.05), abs=0.001)
    assert row["sqnr_rounded_db"] == near(db(x[3000:] / 4) - db(x[3000:] / 4 - y))
    assert (row["sinad_db"], row["sfdr_db"]) == (fx.metrics.sinad_db(y), fx.metrics.sfdr_db(y))


def test_the_reference_runs_once_for_each_seed_and_algorithm(monkeypatch):
    references, real = [], row_module.Float64Reference
    monkeypatch.setattr(
        row_module, "Float64Reference", lambda *arguments: references.append(1) or real(*arguments)
    )

    fx.sweep(
        CANCELLER, POLICY, PLANT, runs=2, metrics="sqnr_db", over={"w.frac": range(9, 21), "mu": [0.5, 1]}
    )

    assert len(references) == 2 * 2


@pytest.mark.parametrize("own", [{}, {"length": lambda run: len(run["y"])}])
@pytest.mark.parametrize("at", [0, 850, 999])
def test_a_run_that_diverged_never_reads_as_good(at, own):
    x = np.tile([0.25, -0.25], 500)
    x[at] = 0.75
    metrics = ["sqnr_db", "convergence_time", "sfdr_db", builtin("mse_curve_db", block=100), own]

    row = only_row(Fuse(), POLICY, Recorded(x=x, d=x), metrics=metrics)

    assert (row["diverged_at"], row["samples"], row["restarts"]) == (at, at + 1, at // 2)
    assert row["erle_db"] == row["sqnr_db"] == row["sfdr_db"] == -math.inf
    assert row["mse_db"] == row["convergence_time"] == math.inf
    assert row["mse_curve_db"].tolist() == [-math.inf] * ((at + 1) // 100) + [math.inf] * (
        10 - (at + 1) // 100
    )


def test_a_float64_run_that_blows_up_is_a_row_without_numpy_warnings(recwarn):
    row = only_row(LMS(8, 500.0), fx.FLOAT64, PLANT, metrics=["erle_curve_db", "convergence_time"])

    assert row["diverged_at"] == row["samples"] - 1
    assert (row["erle_db"], row["misalignment_db"]) == (-math.inf, math.inf)
    assert not recwarn


def test_pooling_averages_power_and_not_decibels():
    table = fx.sweep(CANCELLER, POLICY, PLANT, runs=5, over={"w.frac": [8, 20]}, metrics="erle_curve_db")
    runs = [fx.replay(row) for _, row in table[table["w.frac"] == 8].iterrows()]
    d = np.array([run.signals["d"] for run in runs])
    error = d - [run["y"] for run in runs]

    pooled = fx.metrics.pool(table)

    assert pooled[["w.frac", "runs", "samples", "diverged"]].values.tolist() == [
        [8, 5, 6000, 0],
        [20, 5, 6000, 0],
    ]
    assert pooled.mse_db[0] == near(db(error[:, 900:].ravel()))
    assert pooled.erle_db[0] == near(db(d[:, 900:].ravel()) - db(error[:, 900:].ravel()))
    assert pooled.erle_curve_db[0][7] == near(db(d[:, 42:48].ravel()) - db(error[:, 42:48].ravel()))


SPEECH = fx.scenarios.G168Echo(samples=2000, source="synthetic_speech")


@pytest.mark.parametrize("column", ["cancellation_db", "depth", "mse_db", "target_db", "snr_db", "failed"])
@pytest.mark.parametrize("name", ["erle_db", "sqnr_db", "mse_db", "convergence_time", "erle_curve_db"])
def test_a_metric_pools_alike_under_any_name(column, name):
    plain, renamed = (
        fx.metrics.pool(fx.sweep(CANCELLER, POLICY, SPEECH, runs=3, metrics=given))
        for given in (name, {column: name})
    )

    assert np.array_equal(renamed.get(f"{column}_measured", renamed[column])[0], plain[name][0])
    assert renamed.erle_db[0] == plain.erle_db[0]


def test_a_renamed_metric_keeps_its_meaning_in_plots_files_and_requirements(tmp_path):
    metrics = {"depth_db": fx.metrics.builtin("erle_db", window=0.5)}
    table = fx.sweep(CANCELLER, POLICY, SPEECH, runs=4, over={"w.frac": [8, 20]}, metrics=metrics)
    runs = [fx.replay(row) for _, row in table[table["w.frac"] == 8].iterrows()]
    d = np.array([run.signals.get("echo", run.signals["d"]) for run in runs])
    expected = near(db(d[:, 1000:].ravel()) - db((d - [run["y"] for run in runs])[:, 1000:].ravel()))
    table.to_parquet(tmp_path / "rows.parquet")
    table.to_csv(tmp_path / "rows.csv", index=False)
    (limit,) = Requirements.parse("mean depth_db >= 0", metrics).limits
    rows = table[:4].to_dict("records")

    assert fx.plot(table, y="depth_db").axes[0].lines[0].get_ydata()[0] == expected
    assert fx.reporting.pooled_erle(table[:4], "depth_db").value == expected
    assert limit.standing(rows, rows).worst == expected
    assert fx.metrics.pool(pd.read_parquet(tmp_path / "rows.parquet")).depth_db[0] == expected
    assert fx.metrics.pool(pd.read_csv(tmp_path / "rows.csv"), metrics=metrics).depth_db[0] == expected
    with pytest.warns(fx.FxdspWarning, match="'depth_db' is pooled by its name"):
        fx.metrics.pool(pd.read_csv(tmp_path / "rows.csv"))


@pytest.mark.parametrize(
    ("how", "expected"),
    [
        ("mean", 15),
        ("sum", 30),
        ("min", 10),
        ("max", 20),
        ("power", 10 * math.log10(55)),
        ("inverse_power", -10 * math.log10(0.055)),
    ],
)
def test_a_users_metric_says_how_it_pools(how, expected):
    def level(run):
        return 20 if run.seed else 10

    metrics = {
        "snr_db": fx.metrics.custom(level, pool=how),
        "turned": fx.metrics.custom(lambda run: 1j * level(run), pool=how),
        "both": fx.metrics.custom(lambda run: {"a": level(run), "b_db": level(run)}, pool={"a": how}),
    }
    pooled = fx.metrics.pool(fx.sweep(CANCELLER, POLICY, PLANT, runs=2, metrics=metrics))

    assert pooled.loc[0, ["snr_db", "turned.im", "a"]].tolist() == [near(expected)] * 3
    assert pooled.b_db[0] == near(10 * math.log10(55))  # it says nothing, so its ending counts


def test_sensitivity_goes_by_the_metric_and_not_its_name():
    def sqnr_db(run):
        return float(abs(run["e"][-300:]).max())

    ranked = fx.sensitivity(CANCELLER, POLICY, PLANT, metric=fx.metrics.custom(sqnr_db, better="lower"))

    assert ranked.loss.tolist() == sorted(ranked.sqnr_db - ranked.attrs["float64"], reverse=True)


def test_wraps_that_are_meant_have_a_column_without_them():
    class Counter(fx.Algorithm):
        def step(self, q, x):
            count = q.state("count", "control", format="u3/0", overflow="wrap")
            count.next = count + 1
            return {"y": q.signal("y", q.signal("x", x) * 2), "count": count.next}

    ramp = fx.scenarios.Recorded(x=np.arange(80) / 100)  # 30 are 0.5 or more
    table = fx.sweep(Counter(), fx.Policy("s16/15"), ramp, over={"overflow": ["wrap", "saturate"]})
    result = fx.optimize(Counter(), ramp, ["unintended_overflows == 0", "sqnr_db >= 30"], margin=None)

    assert table[["overflows", "unintended_overflows"]].values.tolist() == [[10 + 30, 30]] * 2
    assert fx.sweep(Counter(), result.policy, ramp).overflows[0] == 10


def test_one_bad_run_spoils_the_pool():
    columns = {"mu": [1, 1, 2, 2], "run": [0, 1, 0, 1], "erle_db": [40, -math.inf, 40, math.nan]}
    columns |= {"target_db": [0, -math.inf, 0, math.nan], "error": [None, None, None, "failed"]}

    pooled = fx.metrics.pool(pd.DataFrame(columns))

    assert pooled.erle_db[0] == -math.inf
    assert math.isnan(pooled.erle_db[1])
    assert pooled.failed.tolist() == [0, 1]


@pytest.mark.parametrize("outputs", [("e",), ("left", "guess")])
def test_the_error_of_a_dead_filter_is_not_taken_for_its_output(outputs):
    class Dead(fx.Algorithm):
        def step(self, q, x, d):
            values = q.signal("e", q.signal("d", d) + 0), q.signal("nothing", q.signal("x", x) * 0)
            return dict(zip(outputs, values, strict=False))

    arguments = Dead(), fx.Policy("s16/15"), fx.scenarios.G168Echo(samples=400)

    assert "erle_db" not in fx.sweep(*arguments)
    with pytest.raises(fx.FxdspError, match="has no output 'y'"):
        fx.sweep(*arguments, metrics="erle_db")


def test_sqnr_does_not_pass_over_outputs_that_only_float64_gives():
    @dataclass(frozen=True)
    class Detector(fx.Algorithm):
        def step(self, q, x):
            x = q.signal("x", x)
            return {"y": x, "valid": x > 0}

    x = np.zeros(40_000)
    x[5], x[-1] = 0.3, 2.0**-12  # the second is lost in rounding, alone in its block
    table = fx.sweep(Detector(), fx.Policy("s8/7"), Recorded(x=x), window=1.0)
    assert np.isnan(table.sqnr_db[0])
