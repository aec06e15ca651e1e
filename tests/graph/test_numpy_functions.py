"""numpy's functions give on a value what they give on an array."""

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.graph.numpy_functions import _FUNCTIONS
from tests.helpers import OfX

POLICY = fx.Policy("s8/0", "s8/0", "s32/8")
X = [3, -7, 0, 5, 5, -7, 1, 2]
V, M = np.array(X[:-5:-1]), np.array(X[:-7:-1]).reshape(2, 3)
OF_ONE = (
    "absolute fabs negative positive square sign conjugate real imag logical_not zeros_like diff transpose"
)
OF_ONE += " ravel flip squeeze sum max min amax amin argmax argmin any all count_nonzero"
OF_TWO = "add subtract multiply less less_equal greater greater_equal equal not_equal bitwise_and bitwise_or"
OF_TWO += " bitwise_xor maximum minimum logical_and logical_or logical_xor vdot outer"
CASES = [f"np.{name}({a})" for name in OF_ONE.split() for a in "vm"]
CASES += [f"np.{name}({a}, {b})" for name in OF_TWO.split() for a, b in [("v", "v[::-1]"), ("M[::-1]", "m")]]
CASES += [
    f"np.{name}(m, axis={axis})" for name in ["sum", "max", "argmin", "any", "flip"] for axis in (0, -1)
]
CASES += [
    f"np.{name}({parts})" for name in ["concatenate", "hstack", "vstack"] for parts in ("[v, V]", "(M, m)")
]
CASES += [
    f"np.{name}({a})"
    for name in ["dot", "matmul"]
    for a in ("v, v", "m, v[:3]", "v[:2], m", "m, m.T", "M.T, m")
]
CASES += [
    "np.stack([v, V])",
    "np.stack([v, V], axis=1)",
    "np.stack([v[0], 2])",
    "np.concatenate([m, m], axis=1)",
]
CASES += [
    "np.concatenate([m, m], axis=None)",
    "np.dot(2, m)",
    "np.clip(v, -2, V[::-1] + 9)",
    "np.clip(m, None, 1)",
]
CASES += [
    "np.where(v > 1, v, -1)",
    "np.where(V > 1, 4, v)",
    "np.power(v, 3)",
    "np.mean(v)",
    "np.mean(m, axis=0)",
]
CASES += [
    "np.roll(v, 1)",
    "np.tile(v, (2, 2))",
    "np.repeat(m, 2, axis=1)",
    "np.take(v, [0, 0, 3])",
    "np.trace(m)",
]
CASES += [
    "np.reshape(m, (3, 2))",
    "np.diagonal(m)",
    "np.broadcast_to(v, (2, 4))",
    "np.fliplr(m)",
    "np.flipud(m)",
]
CASES += ["np.left_shift(v, 2)", "np.right_shift(4 * v, 2)", "np.invert(v > 0)", "np.shape(m)", "np.ndim(m)"]
CASES += ["np.vdot(v * 1j + 1, v)", "np.sum([v[0], v[1]])"]


@pytest.mark.parametrize("case", CASES)
def test_a_function_gives_what_it_gives_on_an_array(case):
    def value(v, m):
        return eval(case, {"np": np, "v": v, "m": m, "V": V, "M": M})

    algorithm = OfX(lambda q, x: value(q.delay_line(x, 4), q.delay_line(x, 6).reshape(2, 3)))

    y = fx.simulate(algorithm, POLICY, x=X, backend="reference")["y"][-1]

    assert y.tolist() == np.asarray(value(V, M)).tolist()


def test_every_function_is_tried():
    needs_a_point = {"divide", "sqrt", "floor_divide", "remainder"}
    assert {case[3:].partition("(")[0] for case in CASES} == _FUNCTIONS.keys() - needs_a_point


def test_a_root_and_a_mean_are_rounded_at_their_points():
    def step(q, x):
        v = q.delay_line(x, 3)
        return q.concat(q.accumulator("rms", np.sqrt(v @ v)), q.accumulator("mean", np.mean(v)))

    y = fx.simulate(OfX(step), POLICY, x=[1, 2, 4], backend="reference")["y"][-1]

    assert (y * 256).tolist() == [round(21**0.5 * 256), round(7 / 3 * 256)]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda v: np.sum(v, keepdims=True), "numpy's sum takes only its plain arguments"),
        (lambda v: np.add(v, 1, out=np.zeros(3)), r"write a = a \+ b"),
        (lambda v: np.add.accumulate(v), "add.accumulate cannot take"),
        (lambda v: np.sort(v), "sort cannot take"),
        (lambda v: np.fft.fft(v), "use fx.algorithms.FFT"),
        (lambda v: np.take([1, 2], v), "q.lookup"),
        (lambda v: np.roll(v, v[0]), "q.lookup"),
        (lambda v: v + np.array(v), r"write q\.concat"),
        (lambda v: np.max(v * 1j), "takes a real value"),
        (lambda v: np.sqrt(v) + 1, "A root exists only at a point"),
    ],
)
def test_what_has_no_datapath_says_what_to_write(function, message):
    with pytest.raises(fx.FxdspError, match=rf"^test_numpy_functions.py, line \d+: .*{message}"):
        fx.simulate(OfX(lambda q, x: function(q.delay_line(x, 3))), POLICY, x=X)
