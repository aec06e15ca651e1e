"""What a newcomer writes in ``step`` by habit, and what is said of it."""

import re
from dataclasses import dataclass

import numpy as np
import pytest

import fxdsp as fx
from tests.helpers import OfX

POLICY = fx.Policy("s16/8", "s16/8", "s32/16")


@pytest.mark.parametrize(
    ("function", "remedy"),
    [
        (lambda q, x: q.abs(x), "q has no 'abs'; use abs(a)."),
        (lambda q, x: q.paramter("k", "signal", 1), "did you mean 'parameter'?"),
        (lambda q, x: x.clip(0, 1), "A value has no 'clip'; use np.clip."),
        (lambda q, x: np.cumsum(x), "use q.scan(body, start, vector)."),
        (lambda q, x: np.floor(x), "use a point that rounds, as in q.cast("),
        (lambda q, x: 2**x, "write 1 << k for 2**k"),
        (lambda q, x: x / 2 + 1, "a >> k to divide by a power of two"),
    ],
)
def test_a_habit_from_numpy_is_refused_at_its_line_with_what_to_write(function, remedy):
    with pytest.raises(fx.FxdspError, match=rf"^test_slips.py, line \d+: .*{re.escape(remedy)}"):
        fx.simulate(OfX(function), POLICY, x=[0])


def test_the_suggested_sign_is_numpys():
    x = [-2, 0, 0.5]
    assert fx.simulate(OfX(lambda q, a: (a > 0) - (a < 0)), POLICY, x=x)["y"].tolist() == [-1, 0, 1]


def test_a_quotient_that_is_returned_is_refused_by_name():
    with pytest.raises(fx.FxdspError, match="The output 'y' is a quotient"):
        fx.simulate(OfX(lambda q, x: x / 3), POLICY, x=[0])


def test_state_kept_on_the_algorithm_is_sent_to_q_state():
    @dataclass(frozen=True)
    class Integrator(fx.Algorithm):
        total: float = 0

        def step(self, q, x):
            self.total += x

    with pytest.raises(fx.FxdspError, match=r"^test_slips.py, line \d+: .*'total'.* q\.state"):
        fx.simulate(Integrator(), POLICY, x=[0])


def test_a_state_that_is_only_rebound_warns_and_one_that_is_held_does_not():
    def step(q, x):
        total, held = q.state("total", "accumulator"), q.state("held", "accumulator")
        total += x
        held.next = held
        return total + held

    with pytest.warns(fx.FxdspWarning):
        run = fx.simulate(OfX(step), POLICY, x=[1, 1])
    assert run.warnings == ["The state 'total' never changes; assign its .next, if only to itself."]


def test_a_stream_under_when_needs_its_flag():
    def resting(flag):
        return OfX(lambda q, x: q.when(x > 0).stream(q.concat(x, -x), flag(x)))

    with pytest.raises(fx.FxdspError, match=r"q\.when takes no samples out of the stream 'y'"):
        fx.simulate(resting(lambda x: None), POLICY, x=[1, -2])
    run = fx.simulate(resting(lambda x: x > 0), POLICY, backend="reference", x=[1, -2])
    assert list(run["y"]) == [1, -1]
