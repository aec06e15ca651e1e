import math
from dataclasses import dataclass

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import CIC, FIR, LMS, NCO
from fxdsp.scenarios import Recorded, SystemIdentification

LMS_PLANT = LMS(8, 0.5), SystemIdentification(8, loss_db=10, samples=4000)


@pytest.mark.parametrize("point", ["x", "product", "gain"])
def test_the_coarse_point_ranks_first_and_explains_the_whole_loss(point):
    lms, scenario = LMS_PLANT
    table = fx.sensitivity(lms, lms.policy().vary({f"{point}.frac": 8}), scenario, runs=2)
    assert table.index[0] == point and table["loss"].iloc[0] > 6 > 0.2 > table["loss"].iloc[1]
    assert table["mse_db"][point] == pytest.approx(table.attrs["all"], abs=0.5)
    assert "tap" not in table.index


def test_a_point_is_quantised_without_those_that_are_like_it():
    lms, scenario = LMS_PLANT
    signals = scenario.inputs(lms)
    table = fx.sensitivity(fx.simulate(lms, lms.policy().vary({"w.int": -4}), **signals), metric="erle_db")
    assert table["overflows"]["w"] > 0 == table["overflows"]["update"]
    assert table["loss"]["w"] > 20 and abs(table["loss"]["update"]) < 0.1


def test_a_filters_rounding_noise_is_that_of_theory():
    x = np.random.default_rng(0).normal(0, 0.2, 8000).clip(-0.9, 0.9)
    fir = FIR([0.5, 0.25])
    table = fx.sensitivity(fir, fir.policy().vary({"y.frac": 8}), Recorded(x=x))
    assert table.index[0] == "y"
    assert table["sqnr_db"]["y"] == pytest.approx(10 * math.log10(0.04 * 0.3125 / (2**-16 / 12)), abs=0.5)


def test_points_that_wrap_by_design_are_quantised_together():
    cic = CIC(2, 4)
    table = fx.sensitivity(cic, cic.policy(), Recorded(x=np.linspace(0.1, 0.9, 2000)))
    assert table["sqnr_db"].min() > 60 and table["overflows"].max() > 0


def test_a_point_that_may_not_overflow_and_does_ranks_first():
    lms, scenario = LMS_PLANT
    table = fx.sensitivity(
        lms, policy=lms.policy().vary({"w.int": -4, "overflow": "error"}), scenario=scenario
    )
    assert table.index[0] == "w" and table["overflows"]["w"] > 0 and math.isfinite(table.attrs["all"])


def test_a_run_may_have_no_input_or_one_that_is_named_like_a_scenarios_truth():
    @dataclass(frozen=True)
    class Subtract(fx.Algorithm):
        def step(self, q, x, noise):
            return {"y": q.signal("x", x) - q.coefficient("noise", noise)}

    nco, (x, noise) = NCO(0.11), np.random.default_rng(0).uniform(-0.5, 0.5, (2, 4000))
    tone = fx.simulate(nco, nco.policy().vary({"y.frac": 6}), options={"samples": 1000})
    assert fx.sensitivity(tone).index[0] == "y"
    table = fx.sensitivity(fx.simulate(Subtract(), fx.Policy("s16/15", "s8/7"), x=x, noise=noise))
    assert table["sqnr_db"]["noise"] == pytest.approx(10 * math.log10(2 / 2**-14), abs=0.5)


def test_bad_arguments_are_named():
    lms, scenario = LMS_PLANT
    with pytest.raises(fx.FxdspError, match="rounds no point"):
        fx.sensitivity(lms, fx.FLOAT64, scenario)
    with pytest.raises(fx.FxdspError, match="did you mean 'erle_db'"):
        fx.sensitivity(lms, lms.policy(), scenario, metric="erle")
    with pytest.raises(fx.FxdspError, match="takes a run"):
        fx.sensitivity(lms)


def test_a_function_ranks_the_points_by_how_far_they_move_it():
    def level(run):
        return run["y"].mean()

    fir = FIR([1.0])
    run = fx.simulate(fir, fir.policy().vary({"y.frac": 2}), x=np.full(8, 0.3125))
    table = fx.sensitivity(run, metric=level)
    assert (table.index[0], table["level"]["y"], table["loss"]["y"]) == ("y", 0.25, 0.0625)
    with pytest.raises(fx.FxdspError, match="must return one number"):
        fx.sensitivity(run, metric=lambda run: run["y"])


def test_a_complex_input_that_doubles_would_round_is_refused():
    fir = fx.algorithms.FIR([0.5, 0.25])
    run = fx.simulate(fir, fx.Policy("s70/4", "s8/6", "s80/10"), x=[2**60 + 1, 1j])

    with pytest.raises(fx.FxdspError, match="would lose bits"):
        fx.sensitivity(run)
