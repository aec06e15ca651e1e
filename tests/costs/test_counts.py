"""Counts for each input sample, of frames, resting blocks, scans and memories."""

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import CIC, FIR, Chain
from tests.analysis.test_bounds_frames import OfFrame
from tests.helpers import OfX

POLICY = fx.Policy("s16/15", "s18/16", "s40/31")
TAPS = np.random.default_rng(0).uniform(0.1, 0.2, 96)


def test_a_filter_behind_a_decimator_counts_at_its_own_rate():
    chain = Chain(cic=CIC(3, 64), fir=FIR(TAPS))
    cost, alone = fx.cost(chain), fx.cost(chain, fx.FLOAT64)
    assert cost.multiplies == alone.multiplies == 96 / 64 and "multiplies       1.5\n" in str(cost)
    assert cost.adds == 3 + 1 + (3 + 95) / 64  # the integrators and the counter, then the combs and the taps


def test_a_block_whose_rate_depends_on_the_signals_counts_in_full():
    assert fx.cost(OfX(lambda q, x: q.when(x > 0).signal("y", x * x)), POLICY).multiplies == 1


@pytest.mark.parametrize("frame", [1, 8])
def test_a_parallel_filter_does_the_work_of_a_serial_one_on_more_hardware(frame):
    def parallel(q, x):
        rows = q.delay_line(q.stream(x), frame + 95)[np.arange(frame)[::-1, None] + np.arange(96)]
        return rows @ q.parameter("h", "coefficient", TAPS)

    cost = fx.cost(OfFrame(frame, parallel), POLICY, dsp="18x25")
    assert (cost.multiplies, cost.adds, cost.registers, cost.dsp_slices) == (96, 95, 95, 96 * frame)
    assert isinstance(cost.multiplies, int)


def test_a_constant_sign_or_zero_is_no_multiply():
    signs = OfX(lambda q, x: (q.constant([1, -1, 0, 0.75]) * q.delay_line(x, 4)).sum())
    assert (fx.cost(signs, POLICY).multiplies, fx.cost(signs, POLICY).adds) == (1, 2)


@pytest.mark.parametrize("turns", [1, 5, 200])
def test_the_path_of_a_scan_is_its_turns_in_a_row(turns):
    def body(q, last, new):
        return q.signal("root", q.sqrt(q.signal("ratio", (last * new + new) / new))), None

    cost = fx.cost(
        OfX(lambda q, x: q.scan(lambda *args: body(q, *args), x, q.delay_line(x, turns))[0]), POLICY
    )
    assert cost.critical_path == cost.divider_path == (turns, turns, 2 * turns)
    assert (cost.multiplies, cost.adds, cost.divides) == (turns, turns, 2 * turns)


def test_a_write_rounds_one_word_however_long_the_memory():
    def memory(q, x, size):
        words, place = q.state("words", "signal", size), q.control("place", x * 64, format="u6/0")
        words.next = q.put(words, place, x * x)
        return words

    def rounding(size):
        ring = OfX(lambda q, x: memory(q, x, size))
        return fx.cost(ring, POLICY).area - fx.cost(ring, POLICY.replace(rounding="floor")).area

    assert rounding(4) == pytest.approx(rounding(64), abs=0.2) and rounding(4) > 0


def test_a_small_float_has_its_own_state_bits_and_no_area():
    def smooth(q, x):
        level = q.state("level", "accumulator", 3)
        level.next = level * 0.75 + q.delay(q.coefficient("size", abs(x)), 2)
        return level

    cost = fx.cost(OfX(smooth), fx.Policy("s16/15", "e5m4", "bfloat16"))
    assert cost.state_bits == 3 * 16 + 2 * 10 and np.isnan(cost.area)


@pytest.mark.parametrize("policy", [POLICY, fx.FLOAT64])
@pytest.mark.parametrize(("tap", "wiring"), [(0, 4), (1, 0)])
def test_one_tap_times_a_vector_is_wiring_if_it_is_a_power_of_two(policy, tap, wiring):
    scaled = OfX(lambda q, x: q.parameter("h", "coefficient", [0.5, 0.3])[tap] * q.delay_line(x, 4))
    assert fx.cost(scaled, policy).wiring_multiplies == wiring
