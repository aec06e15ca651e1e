"""Frames and streams: callers give and get flat signals, and all places are input samples."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fxdsp as fx
from fxdsp.errors import PointOverflowError
from fxdsp.graph.design import Design
from fxdsp.simulation.inputs import Inputs
from fxdsp.simulation.simulator import Simulator
from tests.helpers import OfX

POLICY = fx.Policy("s8/6", "s8/6", "s12/6", rounding="floor")
X = np.random.default_rng(0).integers(-64, 64, 43) / 64


@dataclass(frozen=True)
class Framed(fx.FrameAlgorithm):
    frame: int = 4

    def step(self, q, x, d=None):
        x = q.signal("x", x) if d is None else q.signal("x", x) + q.signal("d", d)
        total = q.state("total", "accumulator", is_complex=x.is_complex)
        total.next = total + x.sum()
        return {
            "y": q.stream(x[::-1]),
            "twice": q.stream(q.concat(x, x)),
            "positive": q.stream(x, x.real > 0),
            "total": total.next,
            "diverged": x.real.max() > 1.5,
        }


@dataclass(frozen=True)
class Gated(fx.FrameAlgorithm):
    frame = 2

    def step(self, q, x):
        x = q.signal("x", x)
        return {"y": q.stream(x), "low": q.stream(x, x < 0.5), "first": x[0], "valid": x[0] > 0}


@dataclass(frozen=True)
class Counter(fx.FrameAlgorithm):
    frame = 3

    def step(self, q):
        count = q.state("count", "control", format="u8/0")
        count.next = count + 3
        return {"y": q.stream(count + np.arange(3))}


def run_of(algorithm, policy=POLICY, **given):
    return fx.simulate(algorithm, policy, backend="reference", **given)


def test_streams_are_flat_and_all_else_has_a_row_a_step():
    run, frames = run_of(Framed(), x=X, record="x"), X[:40].reshape(10, 4)

    assert (run.samples, run.steps) == (43, 10)
    assert list(run) == ["y", "twice", "positive", "total", "diverged", "x"]
    assert run["y"].tolist() == frames[:, ::-1].ravel().tolist()
    assert run.raw("twice").tolist() == (64 * np.tile(frames, 2)).ravel().tolist()
    assert run["positive"].tolist() == frames[frames > 0].tolist()
    assert run["total"].tolist() == np.cumsum(frames.sum(axis=1)).tolist()
    assert run["x"].tolist() == frames.tolist()
    assert run.state["x.waiting"].tolist() == X[40:].tolist()


def test_valid_gates_a_stream_together_with_its_flags():
    run, frames = run_of(Gated(), x=X), X[:42].reshape(-1, 2)
    kept = frames[frames[:, 0] > 0]

    assert run["y"].tolist() == kept.ravel().tolist()
    assert run["low"].tolist() == kept[kept < 0.5].tolist()
    assert X[run._places("low")].tolist() == run["low"].tolist()
    assert X[run._places("first") - 1].tolist() == run["first"].tolist()


@settings(max_examples=30)
@given(frame=st.integers(1, 7), cuts=st.lists(st.integers(0, 43), max_size=4), is_complex=st.booleans())
@pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")
def test_a_run_cut_at_any_samples_goes_on_bit_for_bit(frame, cuts, is_complex):
    x = 2.3 * (X + 1j * X[::-1] if is_complex else X)  # it is rounded, and clips
    whole, parts, state = run_of(Framed(frame), x=x, d=X), [], None
    ends = [0, *sorted(cuts), len(x)]
    for start, stop in pairwise(ends):
        parts.append(run_of(Framed(frame), x=x[start:stop], d=X[start:stop], initial=state))
        state = parts[-1].state

    np.testing.assert_equal(state, whole.state)
    assert sum(part.stats.overflows for part in parts).equals(whole.stats.overflows)
    for name in whole:
        assert np.concatenate([part[name] for part in parts]).tolist() == whole[name].tolist()
        for part, (start, stop) in zip(parts, pairwise(ends), strict=True):
            assert whole._during(start, stop)[name].tolist() == part[name].tolist()
            np.testing.assert_equal(whole._during(start, stop)._places(name), part._places(name))


@pytest.mark.parametrize("backend", ["reference", "jit"])
def test_a_simulator_takes_blocks_of_any_length(backend, monkeypatch):
    monkeypatch.setattr("fxdsp.simulation.feed.BLOCK", 9)
    simulator = Simulator(Design(Inputs({"x": X}).trace(Framed()), POLICY), backend)
    ends = [0, 1, 3, 3, 30, 43]

    blocks = [
        simulator.process(
            Inputs({"x": X[a:b]}),
        )
        for a, b in pairwise(ends)
    ]

    assert [(block.samples, block.steps) for block in blocks] == [(1, 0), (2, 0), (0, 0), (27, 7), (13, 3)]
    assert np.concatenate([block["y"] for block in blocks]).tolist() == run_of(Framed(), x=X)["y"].tolist()
    assert blocks[-1]._places("y").tolist() == [*range(-2, 10)]
    assert blocks[-1]._places("twice").tolist() == np.repeat(range(-2, 10), 2).tolist()
    assert blocks[-1]._places("total").tolist() == [1, 5, 9]
    assert [blocks[-1]._rate(name) for name in ("twice", "positive", "total")] == [2, None, Fraction(1, 4)]


def test_samples_wait_exactly_where_doubles_would_round_them_twice():
    below = Fraction(1, 2) - Fraction(1, 2**80)
    first = run_of(Framed(), x=[below])

    assert run_of(Framed(), x=np.zeros(3), initial=first.state).raw("y").tolist() == [0, 0, 0, 31]


def test_a_run_without_inputs_can_be_cut_too():
    first = run_of(Counter(), options={"samples": 5})
    second = run_of(Counter(), options={"samples": 4}, initial=first.state)

    assert [*first["y"], *second["y"]] == [*range(9)]


@pytest.mark.parametrize("stop", [False, True])
def test_a_step_diverges_at_the_last_sample_of_its_frame(stop):
    x = np.where(np.arange(43) == 13, 1.75, X)
    run = run_of(Framed(), x=x[3:], initial=run_of(Framed(), x=x[:3]).state, stop=stop)

    assert (run.diverged_at, run.samples, len(run["y"])) == ((12, 13, 16) if stop else (12, 40, 40))
    assert ("x.waiting" in run.state) != stop


def test_overflows_are_placed_and_counted_in_input_samples():
    x = np.where(np.arange(43) == 13, 3.0, X)

    with pytest.raises(PointOverflowError, match=r"'x' overflows s8/6 at sample 13\."):
        run_of(Framed(), POLICY.replace(overflow="error"), x=x)
    with pytest.raises(PointOverflowError, match=r"'total' overflows s12/6 at sample 31\."):
        run_of(Framed(), POLICY.replace(overflow="error"), x=np.ones(43))
    with pytest.warns(fx.FxdspWarning, match="at 1 of 43 samples"):
        run_of(Framed(), x=x)


def test_an_input_that_joins_in_the_middle_of_a_frame_needs_its_start():
    state = run_of(Framed(), x=X[:6]).state

    with pytest.raises(fx.FxdspError, match=r"2 samples wait .* initial needs 'd\.waiting'"):
        run_of(Framed(), x=X[6:], d=X[6:], initial=state)
    run = run_of(Framed(), x=X[6:8], d=[0, 0], initial=state | {"d.waiting": 0})
    assert run["y"].tolist() == X[7:3:-1].tolist()
    with pytest.raises(fx.FxdspError, match="4 samples cannot wait for a frame of 4"):
        run_of(Framed(), x=X, initial={"x.waiting": X[:4]})


@pytest.mark.parametrize("backend", ["reference", "jit"])
def test_a_watch_is_recorded_exactly_and_only_on_request(backend):
    cubes = OfX(lambda q, x: q.signal("y", q.watch("cube", x * x * x)))
    policy, word = fx.Policy("s32/31"), 2**31 - 1

    run = fx.simulate(cubes, policy, x=[word / 2**31], record="cube", backend=backend)

    assert run.raw("cube").tolist() == [word**3]
    assert list(run.stats.index) == ["x", "y"]
    with pytest.raises(KeyError, match=r"pass record=\['cube'\]"):
        fx.simulate(cubes, policy, x=[0], backend=backend)["cube"]


def test_a_small_float_reads_as_doubles():
    run = run_of(OfX(lambda q, x: q.delay(x)), fx.Policy("float16"), x=X / 3, record="x")

    assert run["x"].tolist() == (X / 3).astype(np.float16).tolist()
    assert run.state["x.line"].tolist() == [run["x"][-1]]
    with pytest.raises(fx.FxdspError, match="'x' is float16 in this run"):
        run.raw("x")
