import math

import pytest

import fxdsp as fx
from fxdsp.search.requirements import Requirements


def standing(text, values, floats=None, column="erle_db"):
    (limit,) = Requirements.parse(text, {}).limits
    return limit.standing(*([{column: value} for value in some] for some in (values, floats or values)))


@pytest.mark.parametrize(
    ("text", "values", "floats", "worst", "slack"),
    [
        ("erle_db >= 60", [62, 61], [70, 70], 61, 1),
        ("erle_db≥60 dB on every loop", [62, 59], [70, 70], 59, -1),
        ("erle_db <= 6e1", [58, 59], [50, 50], 59, 1),
        ("mean erle_db >= 60", [60, 70], [70, 70], -10 * math.log10(0.55e-6), -10 * math.log10(0.55)),
        ("erle_db within 0.5 dB of float64", [69.8, 61], [70, 60], 0.2, 0.3),
        ("erle_db within 10% of float64", [45, 60], [50, 50], 10, 0),
    ],
)
def test_a_requirement_judges_the_worst_run_or_the_mean(text, values, floats, worst, slack):
    assert standing(text, values, floats)[:2] == pytest.approx((worst, slack))


def test_only_a_loss_counts_against_a_metric_with_a_known_better_side():
    assert standing("within 1 dB of float64", [-63], [-60], "mse_db").slack == 4
    assert standing("peak within 1 of float64", [-63], [-60], "peak").slack == -2


def test_strict_and_equal_limits_and_missing_figures():
    assert standing("erle_db > 60", [60.0]).slack < 0 == standing("erle_db >= 60", [60.0]).slack
    assert standing("restarts == 0", [0, 2], [0, 0], "restarts").slack == -2
    assert standing("erle_db <= 60", [math.nan], [50]).used == math.inf


def test_the_search_keeps_the_spread_between_runs_in_hand():
    assert standing("erle_db >= 60", [60.5, 60.5], [70, 70]).used < 1
    assert standing("erle_db >= 60", [60.5, 61.5], [70, 70]).used > 1


@pytest.mark.parametrize("count", ["1e7", "10^7", "10**7", "10,000,000", "10_000_000", "10000000"])
def test_a_number_of_samples_has_the_usual_spellings(count):
    assert Requirements.parse(f"no divergence in {count} samples", {}).endurance == 10**7


@pytest.mark.parametrize(
    "given",
    [
        "erle_db",
        "erle_db >= sixty",
        "erle_db >= 30 + 30",
        "len('x') > 0",
        "no divergence in 1e30 samples",
        "",
        [],
        60,
    ],
)
def test_anything_else_is_refused_and_nothing_is_evaluated(given):
    with pytest.raises(fx.FxdspError):
        Requirements.parse(given, {})
