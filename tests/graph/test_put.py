"""A write by index works in every tool."""

import pickle

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.export.sheet import sheet_rows
from fxdsp.graph.algorithm import trace
from fxdsp.graph.design import Design
from tests.export.tools import assert_bit_true
from tests.helpers import OfX

POLICY = fx.Policy("s4/0", accumulator="u6/0")
X = [0, 2, 2, -1, 3, 7, 1, 2]


class Histogram(fx.Algorithm):
    def step(self, q, x):
        x, bins = q.signal("x", x), q.state("bins", "accumulator", 3)
        bins.next = q.put(bins, x, q.lookup(bins, x) + 1)
        return {"y": q.accumulator("y", bins.next)}


@pytest.mark.parametrize("backend", ["jit", "reference", "fxpmath"])
def test_put_replaces_one_element_and_none_out_of_range(backend):
    run = fx.simulate(Histogram(), POLICY, x=X, backend=backend)

    assert run["y"].tolist() == [[X[: n + 1].count(k) for k in range(3)] for n in range(len(X))]
    assert pickle.loads(pickle.dumps(run))["y"].tolist() == run["y"].tolist()


def test_put_takes_a_row_and_complex_values():
    rows = OfX(lambda q, x: q.put(np.ones((2, 2)), x, q.complex(x, 1) * [1, 2]))

    y = fx.simulate(rows, POLICY, x=[1, 2])["y"]

    assert y.tolist() == [[[1, 1], [1 + 1j, 2 + 2j]], [[1, 1], [1, 1]]]


def test_the_other_tools_take_it(tmp_path):
    bundle = fx.vectors(Histogram(), POLICY, tmp_path, x=X)
    expressions = {row.name: row.expression for row in sheet_rows(Design(trace(Histogram()), POLICY))}

    assert_bit_true(tmp_path)
    assert fx.compare(bundle, tmp_path / "vectors").matches
    assert expressions["bins"] == "put(bins, x, bins[x] + 1)"
    assert (fx.cost(Histogram(), POLICY).adds, fx.cost(Histogram(), POLICY).state_bits) == (1, 18)
    assert fx.ranges(fx.simulate(Histogram(), POLICY, x=X)).loc["bins", "max"] == 3
    assert fx.bounds(Histogram(), POLICY).table.verdict["y"] == "proved"


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda q, x: q.put(x, 0, 1), "q.put takes an array"),
        (lambda q, x: q.put([1, 2], x, [3, 4]), "q.put takes an array"),
        (lambda q, x: q.put([1, 2], x >> 1, 3), "not a whole number"),
    ],
)
def test_what_put_cannot_take(function, message):
    with pytest.raises(fx.FxdspError, match=message):
        fx.simulate(OfX(function), POLICY, x=[0])
