"""What a graph knows of its inputs and outputs, and which points a name means."""

from dataclasses import dataclass
from fractions import Fraction

import pytest

import fxdsp as fx
from fxdsp.algorithms import CIC, FIR, LMS, Chain
from fxdsp.graph.algorithm import trace
from tests.export.designs import BlockPower


def test_ports_have_a_shape_and_may_be_complex():
    graph = trace(LMS(4, 0.1), ["x", "d", "mu"], ["x", "d"])
    outputs = trace(BlockPower()).output_ports

    assert {name: port.is_complex for name, port in graph.input_ports.items()} == {
        "x": True,
        "d": True,
        "mu": False,
    }
    assert graph.output_ports["e"].halves == ("e.re", "e.im")
    assert {name: port.shape for name, port in outputs.items()} == {
        "y": (),
        "recent": (3,),
        "valid": (),
        "diverged": (),
    }


class Gated(fx.Algorithm):
    def step(self, q, x):
        return CIC(1, 2).step(q.when(x > 0).block("cic"), x)


@pytest.mark.parametrize(
    ("algorithm", "rate"),
    [
        (FIR([0.5]), 1),
        (CIC(2, 5), Fraction(1, 5)),
        (Chain(a=CIC(1, 2), b=Chain(fir=FIR([0.5]), c=CIC(1, 3), d=CIC(1, 2))), Fraction(1, 12)),
        (Chain(a=CIC(1, 2), b=Gated()), None),
        (Gated(), None),
    ],
    ids=["filter", "decimator", "chain", "chain with a gate", "gate"],
)
def test_an_output_knows_its_rate_unless_the_signals_decide_it(algorithm, rate):
    assert trace(algorithm).output_ports["y"].rate == rate
    if rate:
        assert len(fx.simulate(algorithm, fx.FLOAT64, x=[0] * 60, backend="reference")["y"]) == 60 * rate


def test_latency_is_0_unless_declared_and_is_no_default_of_a_field():
    @dataclass(frozen=True)
    class Late(fx.Algorithm):
        latency: int
        gain: float

    assert (FIR([1]).latency, Late(3, 0.5).latency) == (0, 3)


@pytest.mark.parametrize(
    ("pattern", "names"), [("w", ["w.re", "w.im"]), ("w.im", ["w.im"]), ("g??n", ["gain.re", "gain.im"])]
)
def test_a_name_means_the_same_points_in_a_policy_a_record_and_ranges(pattern, names):
    lms, inputs = LMS(2, 0.1), {"x": [0.5j], "d": [0.25j]}

    run = fx.simulate(lms, lms.policy().vary({f"{pattern}.rounding": "odd"}), record=pattern, **inputs)

    assert (
        list(run.stats.query("rounding == 'odd'").index.drop(["update.re", "update.im"], errors="ignore"))
        == names
    )
    assert [name for name in run._records if name[0] not in "ye"] == names
    assert list(fx.ranges(run, points=pattern).index) == names
