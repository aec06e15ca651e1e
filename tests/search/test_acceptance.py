"""The figures of docs/optimize.md and docs/cost.md, by the code of their benchmark."""

import itertools

import pytest

import fxdsp as fx
from benchmarks import wordlength_search as benchmark
from fxdsp.algorithms import LMS
from tests.export.tools import require


def test_the_search_comes_within_3_percent_of_a_small_exhaustive_one():
    table = benchmark.exhaustive(5, words=(7, 9, 11, 13), limits=(20, 30))
    assert (table["excess"] <= 0.03).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", benchmark.RECORDINGS)
def test_the_search_comes_within_3_percent_of_an_exhaustive_one(seed):
    table = benchmark.exhaustive(seed)
    assert (table["excess"] <= 0.03).all() and (table["tried"] < table["policies"] / 8).all()


@pytest.mark.slow
def test_the_baseline_is_the_best_policy_with_one_format_a_role():
    lms = LMS(8, 0.5)
    signals = fx.scenarios.Recorded(
        **fx.scenarios.SystemIdentification(8, samples=2000, loss_db=6).inputs(lms)
    )
    accumulators = [
        f"s{1 + bits + frac}/{frac}" for bits in (-1, 0, 1, 2) for frac in (*range(9, 16), 18, 20, 22, 24)
    ]
    grid = itertools.product(range(7, 13), range(9, 16), accumulators)
    policies = {f"{a} {b} {c}": fx.Policy(f"s{a + 1}/{a}", f"s{b + 1}/{b}", c) for a, b, c in grid}
    table = fx.sweep(lms, lms.policy(), signals, over={"policy": policies}, metrics=["cost"])
    optimum = table["area"][(table["erle_db"] >= 35) & (table["overflows"] == 0)].min()
    assert fx.optimize(lms, signals, "erle_db >= 35").baseline_cost.area <= 1.03 * optimum


@pytest.mark.slow
@pytest.mark.parametrize("name", benchmark.SEARCHES)
def test_each_search_holds_on_other_seeds_and_beats_one_format_a_role(name):
    row = benchmark.search(name)
    assert row["met"] and row["retests_passed"] == row["retests"]
    assert row["saving"] > 0


@pytest.mark.slow
def test_the_area_ranks_designs_as_yosys_does():
    require("yosys")
    assert benchmark.rank_correlation(benchmark.yosys()) >= 0.9


@pytest.mark.slow
def test_products_take_the_slices_that_yosys_gives_them():
    require("yosys")
    table = benchmark.slices(benchmark.PRODUCT_DESIGNS, ["18x25"]).set_index("design")
    assert list(table.index[table["dsp_slices"] != table["yosys"]]) == ["s4 x s4", "s2 x s25"]
