"""A scan is the Python loop that it stands for, and its ranges hold every turn."""

from itertools import accumulate, product

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.graph.algorithm import trace
from fxdsp.graph.design import Design
from fxdsp.program.lowering import lower
from fxdsp.program.verifier import verify
from tests.helpers import OfX

POLICY = fx.Policy("s8/0", "s8/4", "s10/0")
X = np.random.default_rng(1).integers(-128, 128, 30)


def lines(size):
    return np.array([np.r_[X[n::-1], np.zeros(size, int)][:size] for n in range(len(X))])


def run(function, policy=POLICY, x=X, backend="reference", **options):
    verify(lower(Design(trace(OfX(function)), policy)))
    return fx.simulate(OfX(function), policy, x=x, backend=backend, **options)


def saturating_sum(size):
    def step(q, x):
        return q.scan(
            lambda total, term: (q.accumulator("total", total + 4 * term), None), 0, q.delay_line(x, size)
        )[0]

    return step


@pytest.mark.parametrize(("size", "backend"), [*product([1, 2, 40], ["reference", "jit"]), (3, "fxpmath")])
def test_a_sum_saturates_at_each_term(size, backend):
    sums = [
        [*accumulate(4 * line, lambda a, b: min(max(a + b, -512), 511), initial=0)][1:]
        for line in lines(size)
    ]

    result = run(saturating_sum(size), backend=backend, record="total")

    assert result["total"].tolist() == sums
    assert result["y"].tolist() == [row[-1] for row in sums]


@pytest.mark.parametrize("backend", ["reference", "jit"])
def test_a_lattice_carries_two_values_and_keeps_its_state_outside(backend):
    k = np.array([0.5, -0.25, 0.75])

    def lattice(q, x):
        before = q.state("before", "accumulator", 3)

        def stage(waves, k, old):
            forward, backward = waves
            return (q.accumulator("f", forward + k * old), q.accumulator("b", old + k * forward)), backward

        (y, _), before.next = q.scan(stage, (x, x), k, before)
        return y

    h = np.ones(1)
    for each in k:  # Levinson's step-up
        h = np.r_[h, 0] + each * np.r_[0, h[::-1]]

    assert run(lattice, fx.FLOAT64, backend=backend)["y"].tolist() == np.convolve(X, h)[: len(X)].tolist()


BODIES = {
    "swap": (lambda q, c, e: ((c[1], c[0]), c[0] + e), (1, 2)),
    "delay": (lambda q, c, e: (e, c), 5),
    "constant": (lambda q, c, e: (q.constant(3), c * e), 1),
    "unread carry": (lambda q, c, e: (c + e, e), 0),
    "complex": (lambda q, c, e: (c * 1j + e, c), 0j),
    "shift register": (lambda q, c, e: (q.concat(e - c[1], c[:-1]), c), np.zeros(3)),
    "table a turn": (
        lambda q, c, e: (q.put(c, c.argmin(), e), q.lookup(c, q.concat(e & 3, -1, 9))),
        np.arange(3),
    ),
    "matrix": (lambda q, c, e: (q.concat(c[:, 1], c.max(1) - e, axis=0).reshape(2, 2), c.sum(1)), np.eye(2)),
    "joined matrix": (lambda q, c, e: (q.concat(c[:, 1:], c.sum(0) + e, axis=1), c[0]), np.eye(2)),
}


@pytest.mark.parametrize("backend", ["reference", "jit"])
@pytest.mark.parametrize("name", BODIES)
def test_a_scan_equals_its_body_unrolled(name, backend):
    body, start = BODIES[name]

    def scanned(q, x):
        return q.scan(lambda carry, element: body(q, carry, element), start, q.delay_line(x, 5))[1].reshape(
            -1
        )

    def unrolled(q, x):
        carry, outputs = tuple(map(q.constant, start)) if isinstance(start, tuple) else q.constant(start), []
        for element in q.delay_line(x, 5):
            carry, output = body(q, carry, element)
            outputs.append(output)
        return q.concat(*outputs)

    assert run(scanned, backend=backend)["y"].tolist() == run(unrolled)["y"].tolist()


def test_an_exact_sum_is_as_wide_as_its_terms_need():
    exact = OfX(lambda q, x: q.scan(lambda total, term: (total + term, None), 0, q.delay_line(x, 1024))[0])

    design = Design(trace(exact), POLICY)

    assert design.spans[design.graph.outputs["y"]] == (-128 * 1024, 127 * 1024, 0)


def test_a_long_scan_is_as_few_statements_as_a_short_one():
    short, long = (lower(Design(trace(OfX(saturating_sum(size))), POLICY)).code for size in (16, 100_000))

    assert [s.op for s in short.statements] == [s.op for s in long.statements]
    assert len(long.loops[0].members) == 3


def test_a_range_that_was_widened_still_holds_the_greatest_sum():
    wide = POLICY.replace(accumulator="s40/0")

    for backend in ("reference", "jit"):
        assert run(saturating_sum(50), wide, [-128] * 50 + [127] * 50, backend)["y"][49::50].tolist() == [
            -512 * 50,
            508 * 50,
        ]


def leaks(q, x):
    seen = []
    q.scan(lambda c, e: (seen.append(c + e) or c, None), 0, [1, 2])
    return seen[0] + x


def assigns(q, x):
    state = q.state("s", "signal")
    return q.scan(lambda c, e: (setattr(state, "next", e), None), 0, [1, 2])


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (
            lambda q, x: q.scan(lambda c, e: (q.concat(c, e), e), 0, [1, 2]),
            r"shape \(\), but its body gives \(2,\)",
        ),
        (lambda q, x: q.scan(lambda c, e: (c + 1j, e), 0, [1, 2]), "give it a complex start"),
        (
            lambda q, x: q.scan(lambda c, e: ((c, e), e), 0, [1, 2]),
            "one value, but its body returns a tuple of 2",
        ),
        (lambda q, x: q.scan(lambda c, e: c + e, 0, [1, 2]), r"must return \(carry, output\)"),
        (lambda q, x: q.scan(lambda c, e: (c, e), 0, x), "vectors or matrices of one length"),
        (lambda q, x: q.scan(lambda c, a, b: (c, a), 0, [1], [1, 2]), "vectors or matrices of one length"),
        (lambda q, x: q.scan(lambda c, e: (c / e, e), 0, [1, 2]), "A quotient exists only at a point"),
        (lambda q, x: q.scan(lambda c, e: (c, e * np.eye(2)), 0, [1, 2]), "flatten a matrix"),
        (
            lambda q, x: q.scan(lambda c, e: (q.delay(e), e), 0, [1, 2]),
            "A delay line cannot be made in a scan",
        ),
        (
            lambda q, x: q.scan(lambda c, e: (q.state("s", "signal"), e), 0, [1]),
            "A register cannot be made in a",
        ),
        (lambda q, x: q.scan(lambda c, e: q.scan(max, c, [1]), 0, [1, 2]), "cannot be in a scan"),
        (leaks, "from the body of a scan"),
        (assigns, "'s' is assigned in a scan"),
    ],
)
def test_a_wrong_scan_is_refused_at_its_line(function, message):
    with pytest.raises(fx.FxdspError, match=rf"^test_scans.py, line \d+: .*{message}"):
        run(function)


@pytest.mark.parametrize(
    ("body", "turns", "message"),
    [
        (lambda c, e: (c * 0.5 + e, None), 4, "gains fraction bits at each turn; round it at a point"),
        (lambda c, e: (c * c + e, None), 64, "needs over 4096 bits; round it at a point"),
        (lambda c, e: (c + e, None), 1 << 20, "grows at each turn; round it at a point"),
    ],
)
def test_a_carry_that_nothing_bounds_is_refused(body, turns, message):
    with pytest.raises(fx.FxdspError, match=message):
        run(lambda q, x: q.scan(body, 0, q.delay_line(x, turns))[0])
