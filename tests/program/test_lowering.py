"""A program alone gives the reference's bits, and the verifier refuses one that is not legal."""

import re
from dataclasses import replace

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import CIC, NLMS
from fxdsp.graph.algorithm import trace
from fxdsp.graph.design import Design
from fxdsp.program.code import Prim
from fxdsp.program.lowering import lower
from fxdsp.program.printer import listing
from fxdsp.program.verifier import verify
from fxdsp.simulation.inputs import by_name, initial_memory
from tests.helpers import OfX, seeds
from tests.program import interpreter
from tests.random_graphs import FEATURES, ROUNDINGS, random_case

pytestmark = pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")
WORDS = ["narrow", "machine", "wide"]


def lowered(algorithm, policy=None):
    return lower(Design(trace(algorithm), policy or algorithm.policy()))


@pytest.mark.parametrize("seed", seeds(24, 600))
def test_a_program_gives_the_bits_of_the_reference_within_its_ranges_skipping_what_rests_or_not(seed):
    modes = ["jam", "floor"] if seed % 4 == 0 else ROUNDINGS
    algorithm, policy, inputs = random_case(
        9000 + seed, WORDS[seed % 3], samples=8, features=FEATURES, roundings=modes
    )
    reference = fx.simulate(algorithm, policy, backend="reference", record="*", **inputs)
    design, graph = reference._design, reference._design.graph
    program, memory = lower(design), by_name(graph, initial_memory(design, None)[0])
    raw_inputs = {name: reference.raw(graph.nodes[index].name) for name, index in graph.inputs.items()}

    verify(program)
    steps = list(interpreter.run(program, raw_inputs, memory, skips=seed % 5 > 0))

    for name, index in program.code.named.items():
        assert [values[index].tolist() for values in steps] == reference._by_step(name).tolist(), name
        assert program.format(index) == design.format(graph.named[name]), name


def test_the_random_graphs_use_every_primitive_and_are_legal_with_doubles_too():
    cases = (random_case(9000 + seed, floats=0.2 * (seed % 2), features=FEATURES) for seed in range(40))
    programs = [lowered(algorithm, policy) for algorithm, policy, _ in cases]

    for program in programs:
        verify(program)
    assert {statement.op for program in programs for statement in program.code.statements} == set(Prim)


def test_policies_share_code_unless_float64_moves():
    nlms = NLMS(4)
    graph, policy = trace(nlms), nlms.policy()

    codes = [lower(Design(graph, each)).code for each in (policy, policy.vary({"w.frac": 9}), fx.FLOAT64)]

    assert codes[0] is codes[1] is not codes[2]
    assert [any(s.op is Prim.RUNNING_SUM for s in code.statements) for code in codes] == [True, True, False]


def smoother(q, x):
    level = q.state("level", "accumulator")
    level.next = level + q.delay_line(x, 4)[::2].sum() * 0.75
    return q.signal("y", level.next)


def test_the_listing():
    assert listing(lowered(OfX(smoother), fx.Policy("s8/7", accumulator="s12/8"))).splitlines() == [
        "program OfX",
        "  %0 x: s8/7 = input",
        "  %1 level: s12/8 = register",
        "  %2: u1/0 = const 1",
        "  %3: u1/0 = const 0",
        "  %4 x.line: s8/7[4] = line %0, %2, %3",
        "  %5: s8/7[2] = view %4, from 0 by (2,)",
        "  %6: s9/7 = sum %5",
        "  %7: u2/2 = const 3",
        "  %8: s11/9 = mul %6, %7",
        "  %9: s14/9 = add %1 << 1, %8",
        "  %10 level: s12/8 = round %9; drop 1 half_even; saturate",
        "  %11 y: s8/7 = round %10; drop 1 half_even; saturate",
        "  store %1 <- %10",
        "  output y <- %11",
    ]
    assert re.search(r"output y <- %\d+ when valid, at the rate 1/4", listing(lowered(CIC(1, 4))))


def with_statement(program, index, **changes):
    statements = list(program.code.statements)
    statements[index] = statements[index]._replace(**changes)
    return replace(program, code=replace(program.code, statements=tuple(statements)))


def with_span(program, index, **changes):
    return replace(
        program, spans=[s._replace(**changes) if i == index else s for i, s in enumerate(program.spans)]
    )


def with_cast(program, index, **changes):
    return replace(program, casts=program.casts | {index: program.casts[index]._replace(**changes)})


@pytest.mark.parametrize(
    ("damage", "index", "changes", "fault"),
    [
        (with_statement, 8, {"args": (6,)}, "wrong number of operands"),
        (with_statement, 8, {"args": (6, 9)}, "comes later"),
        (with_statement, 8, {"args": (5, 7)}, "another shape"),
        (with_statement, 5, {"data": np.array([0, 4])}, "looks past its operand"),
        (with_statement, 6, {"op": Prim.RUNNING_SUM}, "sums no fixed-point line"),
        (with_statement, 4, {"name": "other"}, "has no buffer"),
        (with_span, 8, {"frac": 8}, "not that of its product"),
        (with_span, 9, {"frac": 10}, "not aligned"),
        (with_span, 11, {"hi": 128}, "passes its word"),
        (with_cast, 10, {"drop": 2}, "drops the wrong bits"),
        (with_cast, 11, {"can_overflow": False}, "overflow is not handled"),
    ],
)
def test_the_verifier_names_what_is_illegal(damage, index, changes, fault):
    program = lowered(OfX(smoother), fx.Policy("s8/7", accumulator="s12/8"))

    with pytest.raises(AssertionError, match=f"^%{index}.*{fault}"):
        verify(damage(program, index, **changes))


def resting_scan(q, x):
    slow = q.when(x > 0)
    return q.scan(
        lambda total, term: (slow.signal("t", total[::-1] + term), None), [0, 1], q.delay_line(x, 3) * x
    )[0]


def test_the_verifier_names_what_is_illegal_in_a_loop_or_under_a_guard():
    program = lowered(OfX(resting_scan), fx.Policy("s8/7"))
    code, members = program.code, program.code.loops[0].members
    view, line = members[1], code.buffers["x.line"].reader
    damaged = {
        "looks at another turn": with_statement(program, view, data=code.statements[view].data[::-1]),
        "carries no later member": with_statement(program, members[0], data=line),
        "is in no loop": replace(program, code=replace(code, loops=())),
        "no value at rest": replace(program, code=replace(code, at_rest={})),
        "holds another register": replace(program, code=replace(code, at_rest={members[-1]: line})),
    }

    verify(program)
    for fault, illegal in damaged.items():
        with pytest.raises(AssertionError, match=fault):
            verify(illegal)
