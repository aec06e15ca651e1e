"""What ``q`` makes of awkward names and arguments."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.graph.algorithm import trace
from fxdsp.graph.design import Design
from tests.helpers import OfX

POLICY = fx.Policy("s16/8", "s16/8", "s32/16")


@pytest.mark.parametrize("backend", ["jit", "reference"])
def test_a_register_may_have_the_name_that_a_delay_line_would_get(backend):
    def step(q, x):
        older = q.delay(2 * x, 2)
        line = q.state("line", "signal")
        line.next = x
        return older + line

    first = fx.simulate(OfX(step), POLICY, x=[1, 3, 5], backend=backend)
    rest = fx.simulate(OfX(step), POLICY, x=[7, 9], initial=first.state, backend=backend)

    assert [*first["y"], *rest["y"]] == [0, 1, 2 + 3, 6 + 5, 10 + 7]


def test_when_nests_on_any_value_that_is_0_or_not():
    nested = OfX(lambda q, x: q.when(x - 1).when(x - 2).signal("y", x ** np.int64(2)))

    assert fx.simulate(nested, POLICY, x=[1, 2, 3, -1])["y"].tolist() == [0, 0, 9, 1]


def test_an_argument_called_step_is_refused():
    @dataclass(frozen=True)
    class Scaled(fx.Algorithm):
        step: float

        def step(self, q, x):
            return {"y": x}

    with pytest.raises(fx.FxdspError, match="Scaled has an argument 'step', which hides its method"):
        fx.simulate(Scaled(0.5), POLICY, x=[0])


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda q, x: q.signal("w", q.complex(x, x)) + q.signal("w", x), "two points called 'w'"),
        (lambda q, x: q.signal("w", x) + q.signal("w", q.complex(x, x)), "two points called 'w'"),
        (lambda q, x: q.delay(x, -1), "A delay must be a whole number of at least 0, not -1"),
        (lambda q, x: q.delay_line(x, 4 / 2), "size of a delay line must be a whole number"),
        (lambda q, x: q.state("s", "signal", 2.0), "size of a state must be a whole number"),
        (lambda q, x: x << 0.5, "A shift must be a whole number"),
        (lambda q, x: x >> 10**12, "A shift must be a whole number"),
        (lambda q, x: x**0.5, "A power must be a whole number"),
        (lambda q, x: x * (10**400 + 1), "not a binary fraction"),
        (lambda q, x: q.signal("y", x, guard=1.5), "guard must be a whole number"),
        (lambda q, x: q.signal("y", x, format="s16"), "'s16' is not a format"),
        (lambda q, x: q.parameter("a", "signal", np.nan), "'a' is nan"),
        (lambda q, x: [1, 2][x], r"q\.lookup"),
        (lambda q, x: q.check(q.parameter("a", "signal", [1, 2])[0], str), "the whole of a q.parameter"),
    ],
)
def test_a_wrong_argument_is_refused_at_the_users_line(function, message):
    with pytest.raises(fx.FxdspError, match=rf"^test_tracing.py, line \d+: .*{message}"):
        fx.simulate(OfX(function), POLICY, x=[0])


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda q, x: ~x, "~ takes a flag"),
        *((f, "Only a point drops") for f in (lambda q, x: 100 // x, lambda q, x: 100 % x)),
        *((f, "Only a point drops") for f in (lambda q, x: divmod(x, 2), lambda q, x: math.trunc(x))),
        (lambda q, x: q.maximum(x), r"write q\.maximum\(a, b\)"),
        (lambda q, x: q.signal(x), r"write q\.signal\(name, value, \*\*hints\)"),
        (lambda q, x: q.delay_line(x, 4, x > 0), r"write q\.delay_line\(value, size, \*, clear=None"),
        (lambda q, x: q.concat(x, x).sum(keepdims=True), r"write a\.sum\(axis=None\)"),
        (lambda q, x: q.concat(x, x).sum("rows"), "no axis 'rows'"),
        (lambda q, x: q.concat(x, x).reshape(1.5), "For a value of shape"),
        (lambda q, x: q.parameter(3, "signal", 0.5), "wrong type"),
        *((f, "changes with every sample") for f in (lambda q, x: {x: 1}, lambda q, x: x(1))),
        (lambda q, x: f"{x:.3f}", "changes with every sample"),
    ],
)
def test_what_python_would_refuse_with_a_type_error_says_what_to_write(function, message):
    with pytest.raises(fx.FxdspError, match=rf"^test_tracing.py, line \d+: .*{message}"):
        fx.simulate(OfX(function), POLICY, x=[0])


def test_a_type_error_of_the_users_own_stays_one():
    with pytest.raises(TypeError, match="has no len"):
        fx.simulate(OfX(lambda q, x: x * len(3)), POLICY, x=[0])


def test_a_constant_flag_may_stand_on_the_left():
    flags = OfX(lambda q, x: q.concat(1 & (x > 0), 0 | (x > 0), 1 ^ (x > 0)))

    assert fx.simulate(flags, POLICY, x=[1, -1])["y"].tolist() == [[1, 1, 0], [0, 0, 1]]


def test_a_parameter_array_that_is_changed_in_place_is_rounded_anew():
    h = np.array([0.5, 0.25])
    algorithm = OfX(lambda q, x: q.parameter("h", "coefficient", h) @ q.delay_line(x, 2))
    policy = fx.Policy("s8/7", "s8/7", "s16/14")

    first = fx.simulate(algorithm, policy, backend="reference", x=[0.5, 0])
    h[:] = -0.5, 0.75
    second = fx.simulate(algorithm, policy, backend="reference", x=[0.5, 0])

    assert (list(first["y"]), list(second["y"])) == ([0.25, 0.125], [-0.25, 0.375])


def test_nodes_with_the_same_operand_ranges_keep_their_own():
    def step(q, x):
        line = q.delay_line(x, 5)
        return q.concat(x * x, x * line[1], line.sum(), line[:2].sum())

    design = Design(trace(OfX(step)), fx.Policy("s4/0", "s4/0", "s4/0"))

    parts = design.graph.nodes[design.graph.outputs["y"]].args
    assert [design.spans[part][:2] for part in parts] == [(0, 64), (-56, 64), (-40, 35), (-16, 14)]
