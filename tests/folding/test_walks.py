import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fxdsp.folding.passes import IDLE
from fxdsp.folding.walks import find_walk


def walked(walk):
    """The values of a counter that follows the moves."""
    values = [walk.values[0]]
    for turn in range(len(walk.values) - 1):
        steps = (step for step, (first, by, n) in walk.moves if turn in range(first, first + by * n, by))
        values.append(values[-1] + next(steps))
    return values


@settings(derandomize=True, max_examples=150)
@given(st.lists(st.integers(IDLE, 4), min_size=1, max_size=9).filter(lambda each: max(each) != IDLE))
def test_a_walk_has_every_wanted_value_in_its_turn(wanted):
    walk = find_walk(np.array(wanted))
    values = walk.values if walk.moves is None else walked(walk)
    assert all(values[turn - walk.skipped] == value for turn, value in enumerate(wanted) if value != IDLE)


GRID = np.arange(64)


@pytest.mark.parametrize(
    ("wanted", "moves"),
    [
        (GRID[::-3], 1),
        (np.where(GRID % 5 == 2, IDLE, GRID), 1),
        (GRID.reshape(8, 8).T.ravel(), 2),
        (np.tile(GRID[:7], 5), 2),
        (GRID.reshape(4, 4, 4).transpose(2, 0, 1)[:, ::-1].ravel(), 3),
        (GRID.reshape([2] * 6).T.ravel(), 6),
    ],
    ids=["reversed", "with-gaps", "transposed", "repeated", "three-axes", "bit-reversed"],
)
def test_regular_views_need_no_table(wanted, moves):
    walk = find_walk(wanted)
    assert len(walk.moves) == moves
    assert (np.array(walked(walk)) == wanted)[wanted != IDLE].all()
