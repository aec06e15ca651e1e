"""The cycles of second-order sections are tested with the filters, in tests/algorithms/receiver."""

from dataclasses import dataclass

import pytest

import fxdsp as fx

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


@pytest.mark.parametrize("options", [{"trials": True}, {"samples": 1}, {"seed": -1}])
def test_a_bad_count_is_refused_by_name(options):
    with pytest.raises(fx.FxdspError, match=f"{next(iter(options))} must be a whole number"):
        fx.limit_cycles(HalfRate(), POLICY, **options)
