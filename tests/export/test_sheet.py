from dataclasses import dataclass

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import NLMS
from fxdsp.export.sheet import sheet_rows
from fxdsp.graph.algorithm import trace
from fxdsp.graph.design import Design
from fxdsp.graph.text import subscript
from tests.costs.test_cost import POLICY, algorithm_of
from tests.random_graphs import random_case


def rows_of(algorithm, policy=POLICY):
    return {row.name: row for row in sheet_rows(Design(trace(algorithm), policy))}


def test_nlms_reads_like_its_equations():
    rows = rows_of(NLMS(4))
    assert {name: rows[name].expression for name in ("x.line", "product", "e", "gain", "w")} == {
        "x.line": "the last 4 values of x, newest first",
        "product": "tap * x.line",
        "e": "d - y",
        "gain": "mu * e / divisor",
        "w": "w + update",
    }
    assert rows["w"][2:] == ((4,), "coefficient", "state", "s24/22", "half_even", "saturate", "0", True)
    assert (rows["tap"].format, rows["tap"].rounding) == ("s24/22", "")


def test_the_formats_alone_show_which_points_can_never_overflow():
    safe = {name for name, row in rows_of(NLMS(4)).items() if row.role and not row.can_overflow}
    assert safe == {"mu", "eps", "tap", "product", "acc", "square", "energy", "divisor"}


@pytest.mark.parametrize(
    ("work", "text"),
    [
        (lambda q, x, d: x - (d - x), "x - (d - x)"),
        (lambda q, x, d: (x + d) * -x, "(x + d) * (-x)"),
        (lambda q, x, d: x >> 2, "x * 0.25"),
        (lambda q, x, d: (x >= d) & (x < 0), "(x >= d) & (x < 0)"),
        (lambda q, x, d: q.select(x < d, x, 1.5), "select(x < d, x, 1.5)"),
        (lambda q, x, d: q.delay_line(x, 9)[::-4].sum(), "sum(x.line[::-4])"),
        (lambda q, x, d: x, "x"),
    ],
)
def test_expressions_keep_their_meaning(work, text):
    assert rows_of(algorithm_of(work))["y"].expression == text


def test_a_slice_as_written_takes_the_same_elements():
    positions, ends = np.arange(7), [None, *range(7)]
    for key in (slice(start, stop, step) for start in ends for stop in ends for step in (1, 2, 3, -1, -2)):
        if len(taken := positions[key]) > 1:
            parts = subscript((7,), taken)[1:-1].split(":")
            assert list(positions[slice(*(int(part) if part else None for part in parts))]) == list(taken)


def test_a_register_is_told_from_its_next_value_and_resets_to_a_rounded_one():
    @dataclass(frozen=True)
    class Integrator(fx.Algorithm):
        def step(self, q, x):
            total = q.state("total", "signal", initial=0.3, format="s4/3")
            total.next = total + x
            return {"change": total.next - total, "after": total.next}

    rows = rows_of(Integrator())
    assert (rows["total"].reset, rows["change"].expression, rows["after"].expression) == (
        "0.25",
        "total.next - total",
        "total.next",
    )


def test_shared_parts_are_named_so_that_the_text_stays_short():
    def work(q, x, d):
        for _ in range(60):
            x, d = x + d, x - d
        return x

    text = rows_of(algorithm_of(work))["y"].expression
    assert " where _1 = " in text and len(text) < 10_000


@pytest.mark.parametrize("seed", range(40))
def test_any_graph_is_described_point_by_point(seed):
    algorithm, policy, inputs = random_case(seed, floats=0.2)
    graph = trace(algorithm, list(inputs))
    rows = sheet_rows(Design(graph, policy))
    assert [row.name for row in rows if row.role] == list(graph.points)
    assert all(row.expression for row in rows)
