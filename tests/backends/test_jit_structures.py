"""What the JIT does for speed alone changes no bit: each case takes one of its special paths."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import CIC, FIR, Chain
from fxdsp.backends import jit
from fxdsp.backends.jit.sizing import Sizing
from fxdsp.graph.algorithm import trace
from fxdsp.graph.design import Design
from fxdsp.program.lowering import lower
from tests.helpers import assert_same_run, own_kernel

pytestmark = pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")
POLICY = fx.Policy("s16/15", "s16/15", "s40/30")


@dataclass(frozen=True)
class Formula(fx.Algorithm):
    of: Any

    def step(self, q, x):
        return {"y": self.of(q, q.signal("x", x))}


def noise(samples, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, samples)


def assert_as_reference(algorithm, policy, x, record=(), kernels=(False, True)):
    expected = fx.simulate(algorithm, policy, backend="reference", record=record, x=x)
    for fixed in kernels:
        run = fx.simulate(algorithm, policy, backend=own_kernel(fixed=fixed), record=record, x=x)
        assert_same_run(run, expected)


VIEWS = {
    "bit reversal": np.arange(256).reshape((2,) * 8).T.ravel(),
    "butterflies": np.arange(256).reshape(-1, 2, 2)[:, 1].ravel(),
    "short rows": np.arange(256).reshape(-1, 2, 4)[:, 1],
    "one column": np.arange(0, 255, 3)[:, None],
    "transposed": np.arange(247).reshape(13, 19).T,
    "repeated": np.arange(203) // 8 * 8,
    "triangle": np.triu_indices(20)[1],
    "shuffled rows": np.random.default_rng(0).permutation(252).reshape(12, 21),
}


@pytest.mark.parametrize("signal", ["s16/15", "s40/30", "float64"])
@pytest.mark.parametrize("name", VIEWS)
def test_a_view_gives_the_elements_that_numpy_picks(name, signal):
    x, policy = np.round(noise(260) * 2**14) / 2**15, POLICY.replace(signal=signal)
    view = Formula(lambda q, x: q.delay_line(x, 256)[VIEWS[name]] + 0.25)

    y = fx.simulate(view, policy, backend=own_kernel(), x=x)["y"]

    np.testing.assert_array_equal(y[-1], x[::-1][VIEWS[name]] + 0.25)


@pytest.mark.parametrize("columns", [1, 2, 4])
def test_short_rows_are_joined_side_by_side(columns):
    def joined(q, x):
        rows = q.delay_line(x, 21 * columns).reshape(21, columns)
        return q.concat(rows + 1, rows[::-1] * rows, axis=1)

    assert_as_reference(Formula(joined), POLICY, noise(90), kernels=[False])


@pytest.mark.parametrize("signal", ["s16/15", "s62/60", "float64"])
@pytest.mark.parametrize(("shape", "axis"), [((19, 13), 0), ((3, 9), 0), ((17, 3), 1)])
def test_reductions_across_lanes_keep_the_order_of_doubles(shape, axis, signal):
    def reduced(q, x):
        matrix = q.delay_line(x, shape[0] * shape[1]).reshape(shape)
        return q.concat(matrix.sum(axis), matrix.max(axis), (matrix * x).min(axis))

    assert_as_reference(Formula(reduced), POLICY.replace(signal=signal), noise(250), kernels=[False])


@pytest.mark.parametrize(
    ("taps", "size", "bits"),
    [(16, 0.1, 32), (97, 0.015, 32), (33, 0.3, 64), (200, 0.99, None), (16, 1, None)],
)
@pytest.mark.parametrize("decimated", [False, True])
def test_short_sums_are_exact_for_the_worst_input(taps, size, bits, decimated):
    h = -size * np.where(noise(taps) < 0.8, 1, -1)
    worst = np.sign(h[::-1])
    x, fir = np.r_[worst, -worst, noise(1100)], FIR(h)
    algorithm = Chain(cic=CIC(1, 2), fir=fir) if decimated else fir

    sums = Sizing(lower(Design(trace(algorithm), POLICY))).short_sums

    assert [each.bits for each in sums.values()] == [bits] * bool(bits)
    assert_as_reference(algorithm, POLICY, np.repeat(x, 1 + decimated), "*acc", kernels=[True])


def test_a_long_step_is_compiled_in_parts_of_bounded_size(monkeypatch):
    def transposed(q, x):
        total = q.constant(0)
        for k in range(200):
            total = q.accumulator(f"sum{k}", q.delay(total) + (x * (k - 99) >> 8)) if k else x
        return total

    sizes, compile_object = [], jit.target.compile_object
    monkeypatch.setattr(
        jit.target, "compile_object", lambda ir, cpu: sizes.append(len(ir)) or compile_object(ir, cpu)
    )

    assert_as_reference(Formula(transposed), POLICY, noise(210), kernels=[False])

    assert len(sizes) > 4 and max(sizes) < sum(sizes) / 3
