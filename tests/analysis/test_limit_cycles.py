"""The cycles of second-order sections are tested with the filters, in tests/algorithms/receiver."""

from dataclasses import dataclass

import pytest

import fxdsp as fx
from tests.helpers import OfX

POLICY = fx.Policy(signal="s12/11", rounding="half_away")


@dataclass(frozen=True)
class HalfRate(fx.Algorithm):
    """One pole at -15/16, which works on every other sample, and whose register is its output."""

    def step(self, q, x):
        odd = q.state("odd", "control", format="u1/0")
        odd.next = 1 - odd
        y = q.state("y", "signal")
        y.next = q.select(odd, q.signal("x", x) - y * (15 / 16), y)
        return {"y": y.next, "valid": odd}


def test_a_filter_at_half_the_rate_has_the_dead_band_of_theory_at_twice_the_period():
    cycles = fx.limit_cycles(HalfRate(), POLICY, trials=6, samples=1000)
    assert (cycles.kind[0], cycles.amplitude_lsb[0], cycles.period[0]) == ("granular", 0.5 / (1 - 15 / 16), 4)


def test_the_box_is_tried_whole_behind_an_operation_that_is_expanded():
    def ringing(q, x):
        first = q.concat(x, -x).argmax()  # 0 at rest
        y = q.state("y", "signal")
        y.next = first - y * (7 / 8)
        return y.next

    cycles = fx.limit_cycles(OfX(ringing), POLICY, trials=1, samples=100)
    assert cycles.attrs["exhaustive"] and list(cycles.amplitude_lsb) == [4, 3, 2, 1]  # 0.5 / (1 - 7/8)


@pytest.mark.parametrize("options", [{"trials": True}, {"samples": 1}, {"seed": -1}])
def test_a_bad_count_is_refused_by_name(options):
    with pytest.raises(fx.FxdspError, match=f"{next(iter(options))} must be a whole number"):
        fx.limit_cycles(HalfRate(), POLICY, **options)
