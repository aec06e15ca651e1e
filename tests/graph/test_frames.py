"""Frames, streams and their delay lines; write ports, watches and casts."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import FIR
from fxdsp.graph.algorithm import trace
from tests.helpers import OfX

POLICY = fx.Policy("s12/0", "s8/0", "s32/0")
X = np.arange(1, 13)


@dataclass(frozen=True)
class Framed(fx.FrameAlgorithm):
    function: object
    frame: int = 3

    def step(self, q, x):
        return {"y": self.function(q, q.signal("x", x))}


def y(function, frame=3, **inputs):
    return fx.simulate(Framed(function, frame), POLICY, backend="reference", **{"x": X} | inputs)[
        "y"
    ].tolist()


@pytest.mark.parametrize("frame", [1, 3, 4])
def test_a_block_filter_equals_the_convolution(frame):
    h = np.array([1, -2, 3, 5])

    def step(q, x):
        line = q.delay_line(q.stream(x), len(h) + frame - 1)
        return q.stream(line[np.arange(frame)[::-1, None] + np.arange(len(h))] @ h)

    assert y(step, frame) == np.convolve(X, h)[: len(X)].tolist()


@pytest.mark.parametrize("samples", [0, 1, 3, 7])
def test_a_stream_is_delayed_by_samples_and_a_vector_by_steps(samples):
    assert y(lambda q, x: q.stream(q.delay(q.stream(x), samples))) == [*[0] * samples, *X][:12]
    assert y(lambda q, x: q.stream(q.delay(x, samples))) == [*[0] * 3 * samples, *X][:12]


def test_a_line_of_vectors_has_the_newest_in_its_first_row():
    assert y(lambda q, x: q.delay_line(x * 1j, 2))[-1] == [[10j, 11j, 12j], [7j, 8j, 9j]]


def test_flags_keep_lanes():
    assert y(lambda q, x: q.stream(x, (x & 3) == 1)) == [1, 5, 9]
    assert y(lambda q, x: q.stream(x, x[0] > 5)) == X[6:].tolist()


@pytest.mark.parametrize(
    ("function", "rate"),
    [
        (lambda q, x: x.sum(), Fraction(1, 3)),
        (lambda q, x: x, Fraction(1, 3)),
        (lambda q, x: q.stream(x[:2]), Fraction(2, 3)),
        (lambda q, x: q.stream(x, x > 0), None),
    ],
)
def test_a_rate_counts_input_samples(function, rate):
    assert trace(Framed(function)).output_ports["y"].rate == rate


def test_a_driven_parameter_has_the_newest_value_of_the_frame():
    assert y(lambda q, x: q.parameter("g", "signal", 1) + 0 * x[0], g=-X) == [-3, -6, -9, -12]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda q, x: x + np.ones(2), r"The shapes \(3,\) and \(2,\) do not match"),
        (lambda q, x: q.stream(x) * 2, "write q.stream last"),
        (lambda q, x: q.stream(x).sum(), "write q.stream last"),
        (lambda q, x: q.signal("y", q.stream(x)), "write q.stream last"),
        (lambda q, x: q.stream(x, [1, 0]), "3 lanes needs a flag for each"),
        (lambda q, x: q.stream(x * np.eye(3)), "flatten it"),
        (lambda q, x: q.delay_line(q.stream(x, x > 0), 5), "a stream without flags"),
        (lambda q, x: q.delay_line(x * np.eye(3), 2), "flatten a matrix"),
        (lambda q, x: q.delay_line(x, 2, clear=x > 0), "take one flag"),
        (lambda q, x: q.put(x, x, 1), "one index"),
        (lambda q, x: q.lookup(np.eye(3), x * np.eye(3)), "a scalar or vector of rows"),
        (lambda q, x: q.concat(np.eye(2), x), "the same number of columns"),
        (lambda q, x: q.concat(x, x, axis=1), "have no axis 1"),
        (lambda q, x: np.eye(2) @ (x * np.eye(3)), "that match"),
        (lambda q, x: FIR([1, 2]).step(q.block("fir"), x)["y"], "a frame of 3 samples.*Chain"),
    ],
)
def test_a_shape_that_does_not_fit_is_refused_at_its_line(function, message):
    with pytest.raises(fx.FxdspError, match=rf"^test_frames.py, line \d+: .*{message}"):
        y(function)


@pytest.mark.parametrize("frame", [0, 2.0, None])
def test_a_frame_is_a_whole_number(frame):
    with pytest.raises(fx.FxdspError, match="The frame of Framed must be a whole number"):
        y(lambda q, x: x, frame)


def test_a_frame_algorithm_needs_a_frame():
    with pytest.raises(fx.FxdspError, match="needs a field or a property `frame`"):
        trace(type("Bare", (fx.FrameAlgorithm,), {"step": lambda self, q, x: {"y": x}})())


@pytest.mark.parametrize("backend", ["reference", "jit"])
def test_a_written_word_counts_from_the_next_step(backend):
    words, places = [7, 9, 2.5, 200, 4, 0], [1, -1, 0, 2, 3, -1]

    with pytest.warns(fx.FxdspWarning, match="'h_word' clipped"):
        run = fx.simulate(FIR([1, 2, 3]), POLICY, x=[1] * 6, h=words, h_index=places, backend=backend)

    assert run["y"].tolist() == [1, 1 + 7, 1 + 7 + 3, 2 + 7 + 3, 2 + 7 + 127, 2 + 7 + 127]


def test_a_write_port_takes_each_sample_of_a_frame_while_its_block_rests():
    def step(q, x):
        return q.when(x[0] < 0).parameter("m", "coefficient", [[1, 2], [3, 4j]])

    matrices = y(step, x=X[:6], m=[5, 6j, 7, 0, 0, 0], m_index=[0, 2, 0, -1, -1, -1])

    assert matrices == [[[1, 2], [3, 4j]], [[7, 2], [6j, 4j]]]


def test_a_write_port_needs_its_index():
    with pytest.raises(fx.FxdspError, match="give its place as the real input 'h_index'"):
        fx.simulate(FIR([1, 2]), POLICY, x=[1], h=[1])


def watching(q, x):
    q.block("b").watch("cube", x**3 * 0.25)
    q.scan(lambda total, term: (q.watch("total", total + term), None), 0, [1, 2] * x)
    return q.signal("y", x)


@pytest.mark.parametrize("backend", ["reference", "jit"])
def test_a_watch_is_recorded_exactly(backend):
    run = fx.simulate(OfX(watching), POLICY, x=[1, 3], record=["b.*", "total"], backend=backend)

    assert (run["b.cube"].tolist(), run["total"].tolist()) == ([0.25, 6.75], [[1, 3], [3, 9]])
    assert list(run.stats.index) == ["x", "y"]


def test_nothing_else_sees_a_watch():
    assert trace(OfX(watching)).structure == trace(OfX(lambda q, x: q.signal("y", x))).structure


def test_a_watch_that_is_not_finite_ends_no_run():
    huge = OfX(lambda q, x: [q.watch("square", x * x), x][1])

    for backend in ("reference", "jit"):
        run = fx.simulate(huge, fx.FLOAT64, x=[1e200, 1], record="square", backend=backend)
        assert run["square"].tolist() == [np.inf, 1]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda q, x: q.watch("x", -x), "name of a point"),
        (lambda q, x: q.watch("a", q.watch("a", x)), "two watches"),
    ],
)
def test_a_watch_needs_a_name_of_its_own(function, message):
    with pytest.raises(fx.FxdspError, match=message):
        trace(OfX(function))


def test_casts_name_themselves_and_stay_fixed_point():
    def step(q, x):
        return (
            q.cast(x, "s4/0", rounding="floor")
            + q.cast(x, "s4/0")
            + q.block("b").cast(x, "u1/0", overflow="wrap")
        )

    run = fx.simulate(OfX(step), fx.FLOAT64, x=[2.75], backend="reference")

    assert (run["y"].tolist(), list(run.stats.index)) == ([2 + 3 + 1], ["x", "cast", "cast2", "b.cast"])
