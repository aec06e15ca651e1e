"""Figures that separately written models of the pipelined NLMS gave, on other seeds."""

from dataclasses import replace

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import DLMS, LMS, PipelinedLMS, PipelinedNLMS
from fxdsp.algorithms.dividers import Exact, Fixed, Newton, Shift, Table
from fxdsp.scenarios import AR1, ColouredIdentification, PlantChange, SystemIdentification
from tests.algorithms.lms_family import oracles
from tests.algorithms.lms_family.helpers import identification
from tests.oracle import BY_VALUE, ROUND

LEVELS = np.geomspace(0.2, 0.002, 51).tolist()
BENCH = SystemIdentification(32, samples=4000, on_at=64, noise_db=-40, noise_reference="input")
PIPELINED = PipelinedNLMS(32, 1.0, 2**-20)


def pooled(algorithm, policy, scenario, runs=10, **options):
    return fx.metrics.pool(fx.sweep(algorithm, policy, scenario, runs=runs, **options))


def mse_over(windows, algorithm, scenario, runs):
    metrics = {f"{start}_db": fx.metrics.builtin("mse_db", window=(start, stop)) for start, stop in windows}
    return pooled(algorithm, fx.FLOAT64, scenario, runs, metrics=metrics).loc[0, list(metrics)].tolist()


@pytest.mark.parametrize(
    ("algorithm", "expected"),
    [(PipelinedNLMS(100, 1.0, 1e-6), [-2.3, -19.3, -34.9]), (LMS(100, 2e-5), [2.2, -3.4, -5.5])],
    ids=["NLMS", "LMS"],
)
def test_the_papers_experiment_on_coloured_input(algorithm, expected):
    windows = [(900, 1000), (9000, 10_000), (19_000, 20_000)]
    assert mse_over(windows, algorithm, ColouredIdentification(), 20) == pytest.approx(expected, abs=3)


def test_the_papers_experiment_on_a_change_of_plant():
    windows = [(900, 1000), (1000, 1100), (1900, 2000), (3500, 4000)]
    *transient, final = mse_over(windows, PipelinedNLMS(200, 1.0, 1e-6), PlantChange(), 20)
    assert transient == pytest.approx([-25.8, 2.1, -21.0], abs=3)
    assert final == pytest.approx(-37.0, abs=0.4)


@pytest.mark.parametrize(
    ("taps", "scenario", "window"),
    [
        (100, ColouredIdentification(rms=AR1(0.99, rms=None).level / 64), 1000),
        (200, PlantChange(rms=1 / 8), 500),
    ],
    ids=["coloured", "change"],
)
def test_an_eight_entry_table_runs_both_experiments_as_float64_does(taps, scenario, window):
    exact = replace(PIPELINED, taps=taps)
    built = replace(exact, divider=Table(3, 5))
    expected = pooled(exact, fx.FLOAT64, scenario, window=window)["mse_db"]
    assert pooled(built, built.policy(), scenario, window=window)["mse_db"][0] == pytest.approx(
        expected[0], abs=0.1
    )


@pytest.mark.parametrize("stride", [10, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("divider", [Fixed(), Exact(16)], ids=repr)
def test_the_working_formats_lose_under_a_tenth_of_a_decibel_at_every_level(divider, stride):
    built, options = (
        replace(PIPELINED, divider=divider),
        {"over": {"scenario.rms": LEVELS[::stride]}, "window": 2000},
    )
    loss = (
        pooled(built, built.policy(), BENCH, **options)["mse_db"]
        - pooled(PIPELINED, fx.FLOAT64, BENCH, **options)["mse_db"]
    )
    assert abs(loss).max() < 0.1


def time_to_30_db(run):
    excess = (run["e"] - run.signals["noise"])[64:] ** 2
    return np.argmax(np.convolve(excess, np.ones(32) / 32, "valid") < 1e-3 * run.scenario.rms**2) + 32


# Highest loss in dB and highest time ratio: Gaussian at mu = 1 and 0.25, then binary at both.
DIVIDER_TABLE = {
    14: [(3.1, 1.28), (1.2, 1.03), (2.5, 1.16), (1.2, 1.27)],
    16: [(0.1, 1.01), (0.1, 1.00), (0.9, 1.06), (0.5, 1.06)],
    18: [(0.0, 1.00), (0.1, 1.00), (0.1, 1.01), (0.1, 1.04)],
    Exact(1): [(0.1, 1.08), (0.1, 1.04), (2.9, 1.23), (1.4, 1.39)],
    Exact(2): [(0.1, 1.02), (0.1, 1.01), (1.7, 1.10), (0.9, 1.14)],
    Exact(4): [(0.0, 1.01), (0.1, 1.00), (0.4, 1.02), (0.3, 1.05)],
    Table(2, 4): [(0.2, 1.01), (0.2, 1.00), (1.1, 1.06), (0.6, 1.07)],
    Table(3, 5): [(0.0, 1.01), (0.1, 1.00), (0.5, 1.02), (0.3, 1.05)],
    Newton(1, 6, 1): [(-0.1, 1.01), (0.0, 1.01), (0.1, 1.00), (0.1, 1.06)],
    Newton(1, 12, 2): [(0.0, 1.00), (0.1, 1.00), (0.0, 1.01), (0.1, 1.00)],
    Shift(): [(-2.1, 1.20), (-1.2, 1.38), (0.0, 1.41), (0.0, 1.83)],
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "source", "mu"),
    [(0, "white", 1.0), (1, "white", 0.25), (2, "binary", 1.0), (3, "binary", 0.25)],
)
def test_the_loss_and_slowing_of_each_divider_at_its_worst_level(column, source, mu):
    exact = replace(PIPELINED, mu=mu)
    options = {"over": {"scenario.rms": LEVELS}, "window": 2000, "metrics": {"time": time_to_30_db}}
    reference = pooled(exact, fx.FLOAT64, replace(BENCH, source=source), **options)
    if source == "white":
        excess, time = {1.0: (0.1, 185), 0.25: (-8.1, 487)}[mu]
        assert reference["excess_mse_db"][0] - 20 * np.log10(0.2 * 0.01) == pytest.approx(excess, abs=0.4)
        assert reference["time"][0] == pytest.approx(time, rel=0.15)

    for divider, figures in DIVIDER_TABLE.items():
        if isinstance(divider, int):  # the word of a fixed quotient
            built, step = exact, {"step.format": f"u{divider}/{divider - (14 if mu == 1 else 12)}"}
        else:
            built, step = replace(exact, divider=divider), {}
        table = pooled(built, built.policy().vary(step), replace(BENCH, source=source), **options)
        loss, slowing = figures[column]
        assert (table["excess_mse_db"] - reference["excess_mse_db"]).max() == pytest.approx(loss, abs=0.4), (
            divider
        )
        assert (table["time"] / reference["time"]).max() == pytest.approx(slowing, abs=0.15), divider


@pytest.mark.parametrize("samples", [5000, pytest.param(10**6, marks=pytest.mark.slow)])
@pytest.mark.parametrize("rounding", BY_VALUE)
def test_running_sums_stay_exact_if_products_are_rounded_before_they_enter(rounding, samples):
    points = PIPELINED.policy().points | dict.fromkeys(["lag", "square", "r", "energy"], "s30/20")
    x, d, _ = identification(32, samples)

    state = fx.simulate(
        PIPELINED, PIPELINED.policy().replace(points=points, rounding=rounding), x=x, d=d
    ).state

    u = [oracles.to_bits(value, 19) for value in state["x.line"]]

    def window_sum(lag, count):
        return sum(oracles.to_bits(u[j] * u[j + lag], 20, ROUND[rounding]) for j in range(count))

    assert state["r"].tolist() == [window_sum(i + 1, 31 - i) for i in range(31)]
    assert state["energy_out"] == 2**-20 + window_sum(0, 31)


def test_running_sums_that_floor_exact_products_drift_by_a_known_rate():
    x, d, _ = identification(32, 20_000)
    x[-40:] = 0  # so that the true sums end at 0
    policy = PIPELINED.policy().vary(
        {"r.frac": 24, "energy.frac": 24, "r.rounding": "floor", "energy.rounding": "floor"}
    )
    state = fx.simulate(PIPELINED, policy, x=x, d=d).state
    assert state["r"] * 2**24 / len(x) == pytest.approx(-0.5, abs=0.02)
    assert state["energy_out"] * 2**24 / len(x) == pytest.approx(-1, abs=0.02)


@pytest.mark.parametrize(("overflow", "recovers"), [("saturate", False), ("wrap", True)])
def test_only_a_wrapping_running_sum_recovers_from_a_burst(overflow, recovers):
    x, _, plant = identification(32, 8000, rms=0.02)
    x[1000:1100] = 0.9
    d = np.convolve(x, plant)[: len(x)] / 4 + np.random.default_rng(1).normal(0, 2e-4, len(x))
    narrow = {"r": {"int": 2, "overflow": overflow}, "energy": {"int": 2, "overflow": overflow}}
    run = fx.simulate(
        PIPELINED, PIPELINED.policy().replace(points=PIPELINED.policy().points | narrow), x=x, d=d
    )
    assert run.stats.loc["r", "overflows"] > 0
    assert (fx.metrics.mse_db(d[-1000:], run["y"][-1000:]) < -68) == recovers


@pytest.mark.parametrize(("delay", "limit"), [(0, 1.9), (4, 1.6), (16, 1.2), (32, 0.9)])
def test_the_step_limit_of_dlms_falls_with_the_delay(delay, limit):
    x, d, _ = identification(32, 20_000, rms=1)
    under, over = (
        fx.simulate(DLMS(32, (limit + by) / 32, delay), fx.FLOAT64, x=x, d=d) for by in (-0.15, 0.15)
    )
    assert abs(under["e"][-1000:]).max() < 0.1
    assert abs(over["e"][-1000:]).max() > 100


@pytest.mark.parametrize("n", [2, 3, 32, 100])
def test_the_pipelined_forms_have_the_operators_and_the_path_of_their_equations(n):
    cost, published = fx.cost(PipelinedNLMS(n)), PipelinedNLMS(n).published_cost()
    assert (cost.multiplies, cost.adds, cost.divides, cost.registers) == (5 * n + 2, 5 * n + 1, 1, 4 * n + 1)
    assert (published["multiplies"], published["adds"]) == (cost.multiplies, cost.adds + 2)
    assert str(cost.divider_path) == "1 multiply + 1 add + 1 divide"
    for algorithm in (PipelinedNLMS(n), PipelinedLMS(n, 0.1), DLMS(n, 0.1, 4, retimed=True)):
        assert str(fx.cost(algorithm).critical_path) == "2 multiplies + 2 adds"
    assert fx.cost(PipelinedNLMS(n, divider=Newton(1, 6, 1))).critical_path.multiplies > 2


def test_the_signed_forms_save_their_multipliers():
    def multiplies(**form):
        return fx.cost(LMS(32, 0.1, **form)).multiplies

    assert (multiplies(), multiplies(sign_error=True), multiplies(sign_data=True)) == (65, 64, 33)
    assert multiplies(sign_error=True, sign_data=True) == 32
