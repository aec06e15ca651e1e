"""Ranges, proposals, diagnoses and limit cycles of frames, memories, roots and small floats."""

from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import FIR
from fxdsp.analysis.needs import int_bits_needed
from fxdsp.errors import PolicyError
from tests.analysis.test_bounds_frames import OfFrame
from tests.helpers import OfX, seeds
from tests.random_graphs import FEATURES, random_case

pytestmark = pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")
POLICY = fx.Policy("s8/7", "s8/7", "s8/5")
X = np.round(np.random.default_rng(0).uniform(-1, 0.99, 403) * 128) / 128


@pytest.mark.parametrize("cut", [0, 6])
def test_overflows_in_frames_are_counted_by_element_and_dated_by_input_sample(cut):
    x = np.full(43, 0.25)
    x[[9, 10, 21, 42]] = 0.75, -0.75, 3, 3  # the last still waits for its frame
    double = OfFrame(4, lambda q, x: 2 * x)
    state = fx.simulate(double, POLICY, x=x[:cut]).state
    table = fx.ranges(fx.simulate(double, POLICY, x=x[cut:], initial=state))
    assert table.overflows.to_dict() == {"x": 1, "y": 3}
    assert table.first_overflow.to_dict() == {"x": 21 - cut, "y": 11 - cut}
    assert [sum(counts.values()) for counts in table.leading_bit] == [40 - cut // 4 * 4] * 2


@pytest.mark.parametrize("rounding", ["floor", "jam"])
def test_resting_samples_and_the_words_that_a_write_keeps_are_left_out(rounding):
    def work(q, x):
        place, words = (
            q.state("place", "control", format="u3/0", overflow="wrap"),
            q.when(x > 0).state("words", "signal", 6),
        )
        place.next, words.next = place + 1, q.put(words, place, x * 1.25)
        return q.when(x < 0).signal("negative", x * 0.75) + words.sum()

    table = fx.ranges(fx.simulate(OfX(work), POLICY.replace(rounding=rounding), x=X))
    written = 1.25 * X[(X > 0) & (np.arange(len(X)) % 8 < 6)]
    for name, values in {"words": written, "negative": 0.75 * X[X < 0]}.items():
        rounded = (np.floor(values * 128).astype(int) | (rounding == "jam")) / 128
        row, fits = table.loc[name], rounded < 1
        assert (row["min"], row["max"], row.overflows) == (values.min(), values.max(), sum(~fits))
        assert row.error_bias == pytest.approx((rounded - values)[fits].mean())
    assert table.first_overflow.isna()["negative"]


def test_a_point_in_a_scan_is_measured_in_every_turn():
    def sums(q, x):
        return q.scan(lambda total, term: (q.accumulator("total", total + term),) * 2, 0, x)[1]

    row = fx.ranges(fx.simulate(OfFrame(4, sums), POLICY.vary({"total.frac": 7}), x=X)).loc["total"]
    expected = X[:400].reshape(-1, 4).cumsum(axis=1)
    assert (row["min"], row["max"]) == (expected.min(), expected.max())
    assert row.rms == pytest.approx(np.sqrt(np.mean(expected**2)))


ROOT = OfX(lambda q, x: q.accumulator("y", q.sqrt(x)))


def test_the_error_of_a_root_is_seen_below_a_doubles_precision():
    run = fx.simulate(ROOT, POLICY.vary({"y.format": "u80/79", "y.rounding": "floor"}), x=X)
    errors = [
        Decimal(int(raw)) / 2**79 - Decimal(x).sqrt()
        for raw, x in zip(run.raw("y"), X, strict=True)
        if x >= 0
    ]
    row = fx.ranges(run).loc["y"]
    assert row.error_bias == pytest.approx(float(sum(errors) / len(errors)), rel=1e-2, abs=0)
    assert (row["max"], row.overflows, row.first_overflow) == (X.max() ** 0.5, sum(X < 0), np.argmax(X < 0))


@pytest.mark.parametrize("policy", [POLICY, fx.FLOAT64])
def test_a_negative_under_a_root_is_no_want_of_bits(policy):
    (finding,) = fx.diagnose(fx.simulate(ROOT, policy, x=X))
    assert finding.bits is None and f"negative value, which gives 0, {sum(X < 0)} times." in finding.message


def test_a_small_float_is_measured_and_stays_a_small_float():
    cube = OfX(lambda q, x: q.signal("y", q.accumulator("cube", x * x * x * 2**17) >> 17))
    policy, exact = POLICY.vary({"cube.format": "float16"}), X**3 * 2**17
    run, fits = fx.simulate(cube, policy, x=X), abs(exact) < 65520
    row = fx.ranges(run).loc["cube"]
    assert (row["format"], row["max"], row.can_overflow) == ("float16", exact.max(), True)
    assert (row.overflows, row.first_overflow) == (sum(~fits), np.argmin(fits))
    assert row.error_power == pytest.approx(np.mean((exact[fits].astype(np.float16) - exact[fits]) ** 2))
    assert (
        "saturated in float16" in (message := fx.diagnose(run)[0].message) and "more exponent bits" in message
    )
    for word in (None, 12):
        proposed = fx.propose(fx.simulate(cube, fx.FLOAT64, x=X), policy=policy, word=word)
        assert fx.simulate(cube, proposed, x=X).stats.format["cube"] == "float16"
    with pytest.raises(fx.FxdspError, match="'cube' is float16"):
        fx.bounds(cube, policy)


def test_a_symmetric_word_needs_a_bit_more_for_a_negative_power_of_two():
    assert [int_bits_needed((-1, 0.5), 0, 7, mode) for mode in ("saturate", "symmetric")] == [0, 1]
    copy = OfX(lambda q, x: q.coefficient("y", x))
    (finding,) = fx.diagnose(fx.simulate(copy, POLICY.vary({"y.overflow": "symmetric"}), x=[-1, 0.5]))
    assert finding.bits == 1


@dataclass(frozen=True)
class BlockLMS(fx.FrameAlgorithm):
    frame: int = 4

    def step(self, q, x, d):
        line = q.delay_line(q.stream(q.signal("x", x)), self.frame + 7)
        rows = line[np.arange(self.frame)[::-1, None] + np.arange(8)]
        w = q.state("w", "coefficient", 8)
        y = q.signal("y", rows @ w)
        w.next = w + q.coefficient("update", q.signal("e", q.signal("d", d) - y) @ rows * 2**-4)
        return {"y": q.stream(y)}


@pytest.mark.parametrize(("frac", "kinds"), [(8, ["stalled"]), (22, [])])
def test_a_stall_of_a_block_filter_is_judged_against_d(frac, kinds):
    x = np.random.default_rng(1).uniform(-0.5, 0.5, 8003)
    d = np.convolve(x, [0.4, -0.3, 0.2, 0.1])[: len(x)] + np.random.default_rng(2).normal(0, 1e-3, len(x))
    found = fx.diagnose(fx.simulate(BlockLMS(), fx.Policy("s16/15", f"s{frac + 1}/{frac}"), x=x, d=d))
    assert [finding.kind for finding in found] == kinds
    assert all(finding.message.startswith("Adaptation has stalled") for finding in found)


def test_the_period_of_a_limit_cycle_in_frames_counts_samples():
    def ringing(q, x):
        state = q.state("state", "signal")
        state.next, each = q.scan(lambda last, new: (q.signal("sum", new - 0.875 * last),) * 2, state, x)
        return each

    # The dead band of a pole at -7/8 is 0.5 / (1 - 7/8) LSBs, and a frame of 3 ends on the other sign.
    table = fx.limit_cycles(OfFrame(3, ringing), POLICY, trials=6, samples=300)
    assert table.attrs["exhaustive"] and set(table.period) == {6} and set(table.amplitude_lsb) == {1, 2, 3, 4}


@pytest.mark.parametrize("seed", seeds(3, 60))
def test_on_a_random_graph_the_probes_see_just_the_overflows_that_the_run_counts(seed):
    floats = [0, 0, 0.3][seed % 3]
    program, policy, inputs = random_case(seed, ["narrow", "machine"][seed % 2], floats, features=FEATURES)
    try:
        run = fx.simulate(program, policy, **inputs)
    except PolicyError:  # a bit operation has met a float
        assert floats
        return
    table, counted = fx.ranges(run), run.stats.overflows
    if run.diverged_at is None:
        is_seen = table.first_overflow.notna()
        assert table.overflows.to_dict() == counted.to_dict() and is_seen.to_dict() == (counted > 0).to_dict()
    assert {point for finding in fx.diagnose(run) for point in finding.points} <= set(table.index)
    cost = fx.cost(program, policy, inputs=list(inputs))
    assert 0 <= cost.wiring_multiplies <= cost.multiplies


@pytest.mark.parametrize(("written", "idle", "kinds"), [(0.125, 1e-9, []), (1e-9, 0.125, ["lost_parameter"])])
def test_a_write_port_is_judged_by_the_words_that_it_writes(written, idle, kinds):
    fir, places = FIR([0.375, -0.25, 0.125]), np.where(np.arange(len(X)) == 10, 2, -1)
    run = fx.simulate(fir, fir.policy(), x=X, h=np.where(places < 0, idle, written), h_index=places)
    assert [finding.kind for finding in fx.diagnose(run)] == kinds
    assert fx.ranges(run).loc["h", ["min", "max"]].tolist() == [-0.25, 0.375]


def test_less_than_a_frame_shows_no_ranges():
    with pytest.raises(fx.FxdspError, match="no whole frame"):
        fx.propose(fx.simulate(BlockLMS(), fx.FLOAT64, x=X[:3], d=X[:3]), policy=POLICY)


def test_a_run_shorter_than_a_frame_is_not_called_healthy():
    copy = OfFrame(4, lambda q, x: x)
    with pytest.raises(fx.FxdspError, match="no whole frame of 4 samples"):
        fx.diagnose(fx.simulate(copy, POLICY, x=[9.0] * 3))
    assert fx.diagnose(fx.simulate(copy, POLICY, x=[0.5] * 7)).samples == 4
