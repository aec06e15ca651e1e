"""A chain has the bits of its stages run one after another, at any frames and rates."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fxdsp as fx
from fxdsp.algorithms import CIC, DLMS, FFT, FIR, LMS, MDF, NLMS, RLS, SFTF, SOS, Chain, Mixer, Resample
from fxdsp.graph.algorithm import trace
from tests.helpers import OfX, assert_same_run

RNG = np.random.default_rng(3)
X, D = RNG.uniform(-0.9, 0.9, (2, 72))
H = [0.3, -0.45, 0.6, 0.2, -0.15]
POLICY = fx.Policy("s10/8", "s12/9", "s20/14")


@dataclass(frozen=True)
class Gate(fx.Algorithm):
    def step(self, q, x):
        x = q.signal("x", x)
        return {"y": q.signal("y", x + q.delay(x * x)), "valid": x.real > -0.25}


@dataclass(frozen=True)
class Sieve(fx.FrameAlgorithm):
    frame: int

    def step(self, q, x):
        x = q.signal("x", x)
        return {"y": q.stream(x[::-1], x.real < 0.25)}


@dataclass(frozen=True)
class Wire(fx.FrameAlgorithm):
    frame: int

    def step(self, q, x):
        return {"y": q.stream(q.signal("x", x))}


@dataclass(frozen=True)
class Total(fx.FrameAlgorithm):
    frame: int

    def step(self, q, x):
        return {"y": q.signal("y", q.signal("x", x).sum() >> 1)}


@dataclass(frozen=True)
class Ring(fx.Algorithm):
    def step(self, q, x):
        x, at = q.signal("x", x), q.state("at", "control", format="u2/0", overflow="wrap")
        words = q.state("words", "coefficient", size=4, initial=0.25, is_complex=x.is_complex)
        at.next, words.next = at + 1, q.put(words, at, x * x)
        return {"y": q.signal("y", words.sum() - q.delay_line(x, 3, clear=at == 1).sum())}


STAGES = st.one_of(
    st.builds(Resample, st.just(H), st.integers(1, 3), st.integers(1, 4)),
    st.builds(Sieve, st.integers(1, 5)),
    st.builds(Total, st.integers(1, 3)),
    st.sampled_from(
        [
            FIR(H),
            CIC(2, 3),
            SOS([0.5, 0.2, 0.1, 1, -0.6, 0.3]),
            Gate(),
            Ring(),
            FFT(4),
            Mixer(0.1, table_bits=4),
        ]
    ),
)


def chain_of(stages):
    return Chain(**{f"s{n}": stage for n, stage in enumerate(stages)})


def run_of(algorithm, policy=POLICY, **given):
    return fx.simulate(algorithm, policy, backend="reference", **given)


@settings(max_examples=25)
@given(
    stages=st.lists(STAGES, min_size=2, max_size=4),
    nested_from=st.integers(1, 4),
    rounding=st.sampled_from(["half_even", "floor", "jam"]),
    accumulator=st.sampled_from(["s20/14", "exact", "float64"]),
    cut=st.integers(0, 36),
)
@pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")
def test_any_stages_in_any_order(stages, nested_from, rounding, accumulator, cut):
    policy, x = POLICY.replace(rounding=rounding, accumulator=accumulator), X[:36]
    chain = chain_of([*stages[:nested_from], *([chain_of(rest)] if (rest := stages[nested_from:]) else [])])
    expected, overflows = x, 0
    for stage in stages:
        alone = run_of(stage, policy, x=expected)
        expected, overflows = alone["y"], overflows + alone.stats.overflows.sum()

    first = run_of(chain, policy, x=x[:cut])
    second = run_of(chain, policy, x=x[cut:], initial=first.state)

    assert [*first["y"], *second["y"]] == expected.tolist()
    if not any(isinstance(stage, CIC) for stage in stages):  # whose integrators' wraps count while it rests
        assert first.stats.overflows.sum() + second.stats.overflows.sum() == overflows


@pytest.mark.parametrize(
    "adaptive",
    [LMS(3, 0.1), NLMS(3), DLMS(3, 0.1, 2), RLS(2, 0.99), SFTF(2, 0.99, restart=True), MDF(8, 4)],
    ids=repr,
)
@pytest.mark.parametrize(("up", "down"), [(3, 2), (1, 2)])
def test_other_inputs_go_with_the_last_sample_that_an_output_stands_for(adaptive, up, down):
    resample, adapt = Resample(H, up, down), np.arange(72) % 29 < 20
    chain = Chain(resample=resample, adaptive=adaptive)
    policy = chain.policy().vary({"adaptive.d.format": "s20/19"})
    picks = -(-np.arange(1, 72 * up // down + 1) * down // up) - 1
    own = {key.removeprefix("adaptive."): entry for key, entry in policy.points.items() if "adaptive." in key}

    run = run_of(chain, policy, x=X, d=D, adapt=adapt, record="resample.y")

    x = run["resample.y"].ravel()
    alone = run_of(adaptive, policy.replace(points=own), x=x, d=D[picks], adapt=adapt[picks])
    assert run["e"].tolist() == alone["e"].tolist()
    assert (run._places("e") == picks[: len(run["e"])]).all()


@pytest.mark.parametrize(
    "stages",
    [
        (FIR(H), FFT(8), FIR(H)),
        (Resample(H, 3, 2), CIC(2, 4), Resample(H, 2, 3)),
        (Sieve(5), Resample(H, 1, 2), SOS([0.5, 0.2, 0.1, 1, -0.6, 0.3]), Ring()),
    ],
    ids=repr,
)
def test_the_jit_gives_the_same(stages):
    chain = chain_of(stages)

    assert_same_run(fx.simulate(chain, POLICY, x=X, record="*"), run_of(chain, x=X, record="*"))


def test_a_chain_knows_its_rate_and_latency():
    chain = Chain(up=Resample(H, 3, 2), cic=CIC(2, 4), fft=FFT(8))
    late = Chain(up=Resample(H, 2, 1), lms=DLMS(3, 0.1, 4))

    assert trace(chain).output_ports["y"].rate == Fraction(3, 8)
    assert trace(Chain(sieve=Sieve(4), fir=FIR(H))).output_ports["y"].rate is None
    assert late.latency == -(-late.lms.latency // 2)


@pytest.mark.parametrize("last", [LMS(1, 0.5), MDF(2, 2)], ids=repr)
def test_a_sweep_judges_each_sample_against_the_d_that_went_with_it(last):
    # The frames of 3 and 4 fall out of step, so samples wait for a time that changes.
    chain = Chain(three=Wire(3), fourth=Resample([1], 1, 4), last=last)
    x = np.repeat(X, 4)

    table = fx.sweep(chain, fx.FLOAT64, fx.scenarios.Recorded(x=x, d=x / 2), backend="reference")

    assert table.erle_db[0] > 15


def test_a_buffer_behind_an_unknown_rate_has_no_latency():
    with pytest.raises(fx.FxdspError, match="the rate after Gate is unknown"):
        _ = Chain(gate=Gate(), mdf=MDF(4, 4)).latency
    assert (
        Chain(gate=Gate(), fft=FFT(4)).latency == Chain(fft=FFT(4), gate=Gate(), lms=LMS(1, 1)).latency == 0
    )


def test_a_stream_from_a_buffer_keeps_its_place_across_a_cut():
    chain = Chain(wire=Wire(1), fft=FFT(8))
    first = run_of(chain, x=X[:13])
    second = run_of(chain, x=X[13:], initial=first.state)

    assert first._places("y").tolist() == [*range(8)]
    assert second._places("y").tolist() == [*range(-5, 59)]
    assert second._during(10, 30)._places("y").tolist() == [*range(-7, 17)]


def test_a_stage_in_turns_has_an_element_a_turn_and_starts_by_its_own_names():
    chain, start = Chain(up=Resample([1, 1], 2, 1), lms=LMS(2, 0)), {"lms.w": [0, 1], "lms.x.line": [0.5]}

    run = run_of(chain, x=[0.25, -0.25], d=[0, 0], initial=start, record="lms.x")

    assert run["lms.x"].tolist() == [[0.25, 0.25], [-0.25, -0.25]]
    assert run["y"].tolist() == [0.5, 0.25, 0.25, -0.25]
    assert run.state["lms.w.held"].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        ((OfX(lambda q, x: q.delay_line(x, 4)), FFT(4)), r"return it as q\.stream"),
        ((CIC(1, 2), Resample(H, 2, 1), LMS(2, 0.1)), "samples of its input 'd' are lost"),
        ((FFT(4), OfX(lambda q, x: q.scan(lambda c, _: (c, None), x, [0])[0])), "cannot hold a scan"),
    ],
)
def test_what_cannot_be_joined_is_refused(stages, message):
    with pytest.raises(fx.FxdspError, match=message):
        trace(chain_of(stages))


def test_a_register_that_runs_in_turns_keeps_its_halves_and_shape():
    def step(q, x):
        z = q.state("z", "accumulator", size=2, is_complex=True)
        z.next = 3 * x
        return q.signal("y", z.real[0] + z.imag[1])

    alone = fx.simulate(OfX(step), POLICY.vary({"z.re.format": "s4/3"}), x=X)
    chain = Chain(wire=Wire(3), last=OfX(step))
    run = fx.simulate(chain, POLICY.vary({"last.z.re.format": "s4/3"}), x=X)
    assert np.array_equal(run["y"], alone["y"])
    assert run.stats.loc["last.z.re", "overflows"] == alone.stats.loc["z.re", "overflows"] > 0
