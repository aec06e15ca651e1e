import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from fxdsp import FxdspError
from fxdsp.reporting import (
    Estimate,
    mean,
    median_survival,
    paired_difference,
    pooled_db,
    pooled_erle,
    survival,
)


def test_mean_has_students_interval():
    # Mean 5, standard error sqrt(10 / 5), and t(4 degrees of freedom) = 2.776 from a table.
    estimate = mean([1, 3, 5, 7, 9])

    assert estimate.value == 5
    assert (estimate.low, estimate.high) == pytest.approx((5 - 2.776 * 2**0.5, 5 + 2.776 * 2**0.5), abs=1e-3)


def test_one_run_gives_a_value_and_no_interval():
    assert f"{mean([2.0]):.1f}" == "2.0"
    assert math.isnan(mean([2.0]).low)


@pytest.mark.parametrize("estimator", [mean, pooled_db])
def test_a_failed_run_is_not_dropped(estimator):
    assert math.isnan(estimator([1.0, math.nan, 2.0]).value)
    assert math.isnan(estimator([]).value)


def test_pooling_averages_the_power_of_the_error():
    assert pooled_db([-10, -20]).value == pytest.approx(10 * math.log10(0.055))
    assert pooled_db([10, 20], inverse=True).value == pytest.approx(-10 * math.log10(0.055))
    assert pooled_db([50, -math.inf], inverse=True).value == -math.inf
    assert pooled_db([4000, 4000]).value == 4000


def test_the_pooled_interval_covers_the_true_level_95_times_in_100():
    powers = np.random.default_rng(0).gamma(20, 1 / 20, size=(1000, 20))

    estimates = [pooled_db(10 * np.log10(runs)) for runs in powers]

    assert 930 <= sum(estimate.low <= 0 <= estimate.high for estimate in estimates) <= 970


def test_a_run_that_was_judged_in_a_pause_hardly_counts_in_the_erle():
    echo, residual = np.array([1, 1, 1e-8]), np.array([1e-3, 3e-3, 1e-8])
    rows = pd.DataFrame({"erle_db": 10 * np.log10(echo / residual), "target_db": 10 * np.log10(echo)})

    assert pooled_erle(rows).value == pytest.approx(10 * math.log10(2 / 4e-3), abs=1e-4)
    assert pooled_erle(rows.assign(erle_db=[30, -math.inf, 0])).value == -math.inf
    assert math.isnan(pooled_erle(rows.assign(erle_db=[30, math.nan, 0])).value)


def test_the_interval_of_the_erle_covers_the_true_ratio_95_times_in_100():
    rng = np.random.default_rng(0)
    echo, share = rng.gamma(4, 1, size=(1000, 40)), rng.gamma(20, 1e-3 / 20, size=(1000, 40))

    estimates = [
        pooled_erle(pd.DataFrame({"erle_db": -10 * np.log10(s), "target_db": 10 * np.log10(e)}))
        for e, s in zip(echo, share, strict=True)
    ]

    assert 925 <= sum(estimate.low <= 30 <= estimate.high for estimate in estimates) <= 970


def test_pairing_removes_what_the_seeds_share():
    first, second = [10.0, 31.1, 50.9, 71.0], [9.0, 30.0, 50.0, 70.1]

    estimate = paired_difference(first, second)

    assert (estimate.low, estimate.high) == pytest.approx(
        stats.ttest_rel(first, second).confidence_interval()
    )
    with pytest.raises(FxdspError, match="not 4 and 1"):
        paired_difference(first, [1.0])


def test_an_estimate_prints_with_its_margin():
    assert f"{Estimate(1.234, 1.0, 1.468):+.1f}" == "+1.2 ± 0.2"
    assert f"{Estimate(5, 4, math.inf):.0f}" == "5 (4 to inf)"


def test_a_value_that_rounds_to_zero_has_no_minus_sign():
    assert f"{Estimate(-0.001, -0.021, 0.019):.2f}" == "0.00 ± 0.02"
    assert f"{Estimate(-0.01, -math.inf, -0.001):.2f}" == "-0.01 (-inf to 0.00)"


def test_pandas_groups_a_sweeps_rows_into_estimates():
    table = pd.DataFrame({"bits": [9, 9, 8, 8], "erle": [1.0, 3.0, 5.0, 5.0]})

    erle = table.groupby("bits").erle.agg(mean)

    assert (erle[8], erle[9].value) == (Estimate(5, 5, 5), 2)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@given(st.lists(st.tuples(st.integers(0, 12), st.booleans()), min_size=1, max_size=30))
def test_survival_matches_scipys_kaplan_meier(runs):
    times, censored = map(np.array, zip(*runs, strict=True))
    diverged_at = pd.Series([None if alive else time for time, alive in runs], dtype="Int64")
    expected = stats.ecdf(stats.CensoredData.right_censored(times, censored)).sf

    curve = survival(diverged_at, times)

    assert list(curve.survival) == pytest.approx(expected.evaluate(curve["sample"]))
    inner = curve[(curve.survival > 0) & (curve.survival < 1)]
    band = expected.confidence_interval(method="log-log")
    assert list(inner.low) == pytest.approx(band.low.evaluate(inner["sample"]))
    assert list(inner.high) == pytest.approx(band.high.evaluate(inner["sample"]))


def test_survivors_alone_give_a_bound_and_no_time():
    curve = survival([None] * 10, 1000)

    assert list(curve.survival) == [1, 1]
    assert curve.low.iloc[-1] == pytest.approx(stats.binomtest(10, 10).proportion_ci().low)


def test_the_median_survival_is_infinite_where_most_runs_outlast_the_test():
    assert median_survival([10, 20, 30, 40, None], 100).value == 30
    assert median_survival([10, None, None], 100).value == math.inf


def test_a_few_survivors_bound_the_median_from_below_by_nothing_but_many_do():
    assert median_survival([None] * 3, 100).low == 0
    assert median_survival([None] * 20, 100).low == 100
