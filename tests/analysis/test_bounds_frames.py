"""Bounds through frames, scans, memories, roots and bit operations."""

import itertools
import math
import operator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest
from scipy.signal import lfilter

import fxdsp as fx
from fxdsp.algorithms import FFT, SOS, Chain, Resample
from fxdsp.analysis.bounds import intervals as iv
from fxdsp.analysis.bounds import walk
from tests.analysis.tools import proved_ranges
from tests.helpers import OfX

pytestmark = pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")
FINE = fx.Policy("s32/27", "s32/29", "s40/33")
TAPS = np.array([0.5, -0.25, 0.75, 0.125, -1, 0.375, 0.0625])


@dataclass(frozen=True)
class OfFrame(fx.FrameAlgorithm):
    frame: int
    function: object

    def step(self, q, x):
        return {"y": q.stream(q.signal("y", self.function(q, q.signal("x", x))))}


def reached(algorithm, policy, proof, name):
    return fx.ranges(fx.simulate(algorithm, policy, **proof.worst_input(name))).loc[name]


def block_fir(q, x):
    line = q.delay_line(q.stream(x), len(x) + len(TAPS) - 1)
    return line[np.arange(len(x))[::-1, None] + np.arange(len(TAPS))] @ q.constant(TAPS)


def block_one_pole(q, x):
    state = q.state("state", "accumulator")
    state.next, each = q.scan(lambda last, new: (q.accumulator("sum", new - 0.875 * last),) * 2, state, x)
    return each


def lattice(q, x):
    """All-pole, with the reflection coefficients 1/2, -1/4 and 5/8 from the input inward."""
    backward = q.state("backward", "accumulator", 3)

    def stage(forward, k, delayed):
        forward = q.accumulator("forward", forward - k * delayed)
        return forward, delayed + k * forward

    y, raised = q.scan(stage, x, q.constant([0.5, -0.25, 0.625]), backward)
    backward.next = q.concat(raised[1:], y)
    return q.signal("y", y)


def all_pole_gain(reflections):
    poles = np.ones(1)
    for k in reflections:  # Levinson's recursion
        poles = np.append(poles, 0) + k * np.append(0, poles[::-1])
    return abs(lfilter([1], poles, np.eye(1, 2000)[0])).sum()


DFT = np.round(np.cos(2 * np.pi * np.outer(range(8), range(8)) / 8 + 1) * 256) / 256


@pytest.mark.parametrize(
    ("algorithm", "gain"),
    [
        (OfFrame(3, block_fir), abs(TAPS).sum()),
        (OfFrame(16, block_fir), abs(TAPS).sum()),
        (OfFrame(4, block_one_pole), 8),
        (OfFrame(8, lambda q, x: q.constant(DFT) @ x), abs(DFT).sum(axis=1).max()),
        (
            OfFrame(
                2, lambda q, x: q.concat(*q.delay_line(x, 3)[::2]).reshape(2, 2).T @ q.constant([1, -0.5])
            ),
            1.5,
        ),
        (OfX(lattice), all_pole_gain([0.625, -0.25, 0.5])),
    ],
)
def test_a_linear_design_gets_its_l1_norm_and_an_input_that_reaches_it(algorithm, gain):
    proof = fx.bounds(algorithm, FINE, limits={"x": 0.5})
    low, high = proof.table.loc["y", ["low", "high"]]
    assert proof.holds and (low, high) == pytest.approx((-gain / 2, gain / 2), rel=1e-6)
    seen = reached(algorithm, FINE, proof, "y")
    assert low <= seen["min"] < low * 0.9999 and high * 0.9999 < seen["max"] <= high


def test_a_saturating_scan_is_bounded_turn_by_turn():
    def partial_sums(q, x):
        terms = q.constant([1, 1, -1, -1]) * q.delay_line(x, 2)[[0, 1, 0, 1]]
        return q.signal(
            "y", q.scan(lambda total, term: (q.accumulator("total", total + term), None), 0, terms)[0]
        )

    roomy = fx.bounds(OfX(partial_sums), fx.Policy("s8/7", accumulator="s10/7")).table
    assert roomy.loc["total", "low"] == -2 and roomy.loc["y", ["low", "high"]].tolist() == [0, 0]
    # Once a partial sum saturates, the later terms no longer cancel it.
    tight = fx.bounds(OfX(partial_sums), fx.Policy("s8/7", accumulator="s8/7")).table
    assert tight.loc["total", "verdict"] == "overflows" and tight.loc["total", "int_needed"] == 1
    assert tight.loc["y", "high"] >= 127 / 128


@pytest.mark.parametrize(("feedback", "verdict"), [(0, "proved"), (1, "overflows")])
def test_a_memory_holds_what_is_written_to_it(feedback, verdict):
    def ring(q, x):
        place, words = (
            q.state("place", "control", format="u2/0", overflow="wrap"),
            q.state("words", "accumulator", 4),
        )
        place.next, words.next = place + 1, q.put(words, place, x * 0.125 + feedback * q.lookup(words, place))
        return q.signal("y", words.sum())

    row = fx.bounds(OfX(ring), fx.Policy("s8/7", accumulator="s16/10")).table.loc["y"]
    assert row.verdict == verdict and (feedback or row.low == -0.5)


def test_a_root_is_proved_only_where_its_operand_cannot_be_negative():
    def roots(q, x):
        old = q.delay(x)
        return q.accumulator("size", q.sqrt(x * x + 3 * (old * old))) + q.accumulator("bad", q.sqrt(x))

    table = fx.bounds(OfX(roots), fx.Policy("s8/7", accumulator="s12/9")).table
    assert table.loc["size", ["low", "high", "int_needed", "verdict"]].tolist() == [0, 2, 2, "proved"]
    assert table.loc["bad", "verdict"] == "overflows"


@pytest.mark.parametrize("operation", [operator.and_, operator.or_, operator.xor])
def test_the_interval_of_a_bit_operation_holds_every_result_and_is_exact_on_single_values(operation):
    ends = list(itertools.combinations_with_replacement(range(-5, 7), 2))
    for a, b in itertools.product(ends, ends[::3]):
        results = [operation(2 * x, y) for x in range(a[0], a[1] + 1) for y in range(b[0], b[1] + 1)]
        lo, hi, frac = iv.bitwise(operation, iv.Interval(*a, 0), iv.Interval(*b, 1))
        assert frac == 1 and lo <= min(results) and max(results) <= hi and (len(results) > 1 or lo == hi)


@pytest.mark.parametrize("frac", [0, 3, 9])
def test_the_interval_of_a_root_is_odd_where_it_is_inexact(frac):
    for raw in range(200):
        root, square = iv.root(iv.Interval(raw, raw, frac), 2).lo, Fraction(raw * 16, 2**frac)
        assert root**2 == square or (root % 2 and root // 2 == math.isqrt(int(square)) // 2)


def test_the_counter_of_a_buffer_is_proved_state_by_state():
    chain = Chain(up=Resample(TAPS, 3, 2), fft=FFT(8))
    row = fx.bounds(chain, chain.policy(), limits={"x": 0.25}).table.loc["fft.buffer.count"]
    assert row[["low", "high", "verdict"]].tolist() == [0, 7, "proved"]


def test_a_loop_behind_an_interpolator_is_proposed_its_proved_range():
    chain = Chain(up=Resample([1, 1], 2, 1), iir=SOS([[1, 0, 0, 1, -0.96875, 0]]))
    noise = np.random.default_rng(0).choice([-0.25, 0.25], 200) * np.resize([1, 0, 0, 0], 200)
    policy = fx.propose(fx.simulate(chain, fx.FLOAT64, x=noise), margin=0)
    run = fx.simulate(chain, policy, x=np.full(400, 0.25))
    assert run["y"][-1] == pytest.approx(8, rel=1e-3) and not run.stats.overflows.any()


def test_a_long_fft_still_gets_a_bound_once_its_forms_are_cut(monkeypatch):
    fft = FFT(32)
    whole = fx.bounds(fft, fft.policy(), complex_inputs="x", limits={"x": 0.5})
    gain = max(
        abs(np.cos(angles := 2 * np.pi * k * np.arange(32) / 32)).mean() + abs(np.sin(angles)).mean()
        for k in range(32)
    )
    assert whole.table.high["y.re"] == pytest.approx(gain / 2, rel=1e-3)
    monkeypatch.setattr(walk, "_ALL_TERMS", 0)
    monkeypatch.setattr(walk, "_FEW_TERMS", 200)
    cut = fx.bounds(fft, fft.policy(), complex_inputs="x", limits={"x": 0.5})
    assert gain / 2 < cut.table.high["y.re"] < gain
    assert reached(fft, fft.policy(), cut, "y.re")["max"] > 0.9 * gain / 2


def test_no_number_of_bits_holds_an_integrator_behind_an_interpolator():
    def integrate(q, x):
        total = q.state("total", "accumulator")
        total.next = total + x
        return total.next

    chain = Chain(up=Resample([1, 1], 2, 1), sum=OfX(integrate))
    assert "sum.total" not in proved_ranges(chain, FINE).ranges
    assert fx.bounds(chain, FINE).table.int_needed.isna()["sum.total"]
