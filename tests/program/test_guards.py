"""What rests is skipped, as widely as is sound, and holds its words in every mode."""

from fractions import Fraction

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import CIC, FIR, Chain
from fxdsp.graph.algorithm import trace
from fxdsp.graph.design import Design
from fxdsp.program.code import Prim
from fxdsp.program.lowering import lower
from fxdsp.program.verifier import verify
from tests.helpers import OfX
from tests.oracle import ROUND

POLICY = fx.Policy("s8/4", "s8/4", "s8/2")


def code_of(algorithm, policy=POLICY):
    verify(program := lower(Design(trace(algorithm), policy)))
    return program.code


def rates_of(code, op):
    guards = (
        guard for statement, guard in zip(code.statements, code.guards, strict=True) if statement.op is op
    )
    return [1 if guard is None else code.rates.get(guard, "guarded") for guard in guards]


def test_each_filter_of_a_chain_works_at_the_rate_before_it():
    fir = FIR([0.3, 0.4, 0.3])
    chain = Chain(a=fir, b=CIC(1, 3), c=fir, d=CIC(1, 5), e=fir)

    assert rates_of(code_of(chain, chain.policy()), Prim.SUM) == [1, Fraction(1, 3), Fraction(1, 15)]


def test_work_rests_if_only_resting_points_read_it_even_if_it_was_traced_before_its_flag():
    def step(q, x):
        own, shared, twice = x * x, x * 3, x * 5
        slow, other = q.when(x > 1), q.when(x < -1)
        return slow.signal("a", own + shared + twice) + other.signal("b", twice) + shared

    assert sorted(rates_of(code_of(OfX(step)), Prim.MUL), key=str) == [1, 1, "guarded"]


def test_a_line_that_is_read_at_rest_is_not_skipped():
    code = code_of(OfX(lambda q, x: q.when(x > 0).delay_line(x * x, 3).sum()))

    assert set(code.guards) == {None}


def test_a_write_to_a_resting_register_rounds_one_word():
    def step(q, x):
        table = q.when(x > 0).state("table", "accumulator", 100)
        table.next = q.put(table, q.cast(x, "s8/0"), x * x)
        return table[0]

    code = code_of(OfX(step))

    assert code.statements[code.roundings["table"]].shape == ()
    assert {put: register for register, put in code.writes.items()}.items() <= code.at_rest.items()
    assert rates_of(code, Prim.PUT) == rates_of(code, Prim.MUL) == ["guarded"]


@pytest.mark.parametrize("backend", ["reference", "jit"])
@pytest.mark.parametrize("rounding", ["jam", "away"])
def test_at_rest_a_point_is_0_and_a_register_holds(rounding, backend):
    def step(q, x):
        slow, square = q.when(x > 0), x * x
        states = [slow.state(name, "accumulator", initial=2) for name in ("plain", "ratio", "root")]
        table = q.state("table", "accumulator", 2, initial=2)
        states[0].next, states[1].next, states[2].next = square, square / x, q.sqrt(square)
        table.next = q.put(table, (x > 0) - 1, square)
        points = [
            slow.accumulator(f"p{n}", value) for n, value in enumerate([square, square / x, q.sqrt(square)])
        ]
        return q.concat(*(state.next for state in states), table.next, *points)

    y = fx.simulate(OfX(step), POLICY.replace(rounding=rounding), x=[-1, 3, -1], backend=backend)["y"]

    nine, three = (ROUND[rounding](Fraction(4 * n)) / 4 for n in (9, 3))
    held = [nine, three, three, nine, 2]
    assert y.tolist() == [[2] * 5 + [0] * 3, held + held[:3], held + [0] * 3]


@pytest.mark.parametrize("backend", ["reference", "jit"])
def test_a_wide_register_holds_beside_a_double(backend):
    def step(q, x):
        count = q.when(x > 0).state("count", "control", initial=2**60 + 1, format="s64/0")
        count.next = x
        return count.next

    assert fx.simulate(OfX(step), fx.FLOAT64, x=[-1, 5], backend=backend).raw("y").tolist() == [2**60 + 1, 5]


def test_an_overflow_counts_for_each_word_that_is_written():
    def step(q, x):
        table = q.state("table", "accumulator", (2, 3))
        table.next = q.put(table, q.cast(x, "s4/0"), 1000)
        return table

    for backend in ("reference", "jit"):
        run = fx.simulate(OfX(step), POLICY, x=np.arange(-2, 4), backend=backend)
        assert run.stats.overflows["table"] == 2 * 3
