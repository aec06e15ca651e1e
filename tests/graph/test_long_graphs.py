"""No walk of a graph recurses, or visits a shared node once for each path to it."""

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.export.sheet import sheet_rows
from fxdsp.graph.algorithm import trace
from fxdsp.graph.builder import Builder
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import MAX_NODES
from tests.helpers import OfX

POLICY = fx.Policy("s8/7", "s8/7", "s16/7")
DEEP = 1100  # past Python's limit on recursion
X = [0.25, 0.75, -0.5]


def any_over(q, x):
    line, over = q.delay_line(x, DEEP), x > 2
    for k in range(DEEP):
        over = (line[k] > 0.5) | over
    return over


def shared_flags(q, x):
    flag = x > 0.5
    for k in range(100):  # 2**100 paths
        flag = q.select(x > k / 128, flag, ~~flag) & flag
    return flag


def nested_concat(q, x):
    vector = q.concat(x, x)
    for _ in range(DEEP):
        vector = q.concat(vector, 0)
    return vector[0]


def moved_point(q, x):
    for k in range(DEEP):
        x = x << 1 if k % 2 else x >> 1
    return q.signal("y", x)


def each_like_the_next(q, x):
    for k in range(DEEP):
        x = q.signal(f"p{k}", x, like=f"p{k + 1}")
    return q.signal(f"p{DEEP}", x)


CASES = [(any_over, [0, 1, 1]), (shared_flags, [0, 1, 0])]
CASES += [(function, X) for function in (nested_concat, moved_point, each_like_the_next)]


@pytest.mark.parametrize(("function", "y"), CASES, ids=[function.__name__ for function, _ in CASES])
def test_a_deep_graph_runs_and_is_costed_and_described(function, y):
    algorithm = OfX(function)

    assert fx.simulate(algorithm, POLICY, x=X, backend="reference")["y"].tolist() == y
    assert fx.cost(algorithm, POLICY).multiplies == 0
    assert sheet_rows(Design(trace(algorithm), POLICY))[-1].expression


@pytest.mark.parametrize("function", [shared_flags, moved_point])
def test_a_deep_graph_compiles_and_is_written_as_rtl_and_c(function, tmp_path):
    assert fx.simulate(OfX(function), POLICY, x=X)["y"].tolist() == dict(CASES)[function]
    assert fx.compare(fx.vectors(OfX(function), POLICY, tmp_path, x=X), tmp_path / "vectors").matches


@pytest.mark.parametrize("exponent", [2, 3, 7, 12, 10**9 + 7])
def test_a_power_takes_steps_as_its_logarithm(exponent):
    run = fx.simulate(OfX(lambda q, x: x**exponent), fx.FLOAT64, x=[-1, 0.5], backend="reference")

    np.testing.assert_array_equal(run["y"], [(-1) ** (exponent % 2), 0.5**exponent])


def test_points_that_are_like_each_other_are_refused():
    circle = OfX(lambda q, x: q.signal("a", q.signal("b", x, like="a"), like="b"))

    with pytest.raises(fx.FxdspError, match="like each other in a circle"):
        fx.cost(circle, POLICY)


def test_a_graph_past_the_limit_is_refused_before_its_loop_ends(monkeypatch):
    monkeypatch.setattr(Builder, "most_nodes", MAX_NODES // 100)

    def endless(q, x):
        while True:
            x = x + 1

    with pytest.raises(fx.FxdspError, match=r"line \d+: OfX is over the limit of 1,000 operations a step"):
        trace(OfX(endless))
