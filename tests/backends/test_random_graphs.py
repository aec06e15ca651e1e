"""Every back end gives the bits and counts of exact rational arithmetic, on random datapaths."""

import platform
from functools import partial, reduce

import llvmlite.binding as llvm
import numpy as np
import pytest

import fxdsp as fx
from fxdsp.backends import jit
from fxdsp.backends.jit.kernel import Blueprint, KernelWriter
from fxdsp.backends.jit.sizing import Sizing, union_of
from fxdsp.backends.jit.target import Target, compile_object, host
from fxdsp.errors import PolicyError
from fxdsp.graph.algorithm import trace
from fxdsp.graph.design import Design
from fxdsp.graph.operations import OPERATIONS
from fxdsp.program.lowering import lower
from fxdsp.simulation.backends import Planned
from tests.helpers import assert_same_run, own_kernel, seeds
from tests.oracle import BY_VALUE, Oracle, limits
from tests.random_graphs import (
    FEATURES,
    ROUNDINGS,
    fraction_bits,
    random_case,
    random_inputs,
    random_policy,
    random_program,
)

pytestmark = pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")
WORDS = ["narrow", "machine", "wide"]


def features(seed):
    """Every other graph is plain arithmetic, whose vectors are longer."""
    return FEATURES if seed % 2 else ()


@pytest.mark.parametrize("seed", seeds(48, 900))
def test_jit_and_reference_equal_fractions(seed):
    program, policy, inputs = random_case(seed, WORDS[seed % 3], samples=12, features=features(seed))
    oracle = Oracle(program, policy, inputs, fraction_bits(program, policy))

    reference = fx.simulate(program, policy, backend="reference", record="*", **inputs)

    for name, values in oracle.history.items():
        lsb = limits(reference.stats.format[name])[2]
        assert (reference.raw(name).astype(object) * lsb).tolist() == np.array(values).tolist(), name
        assert reference.stats.overflows[name] == oracle.overflows[name]
        assert reference.stats.zero_divisions[name] == oracle.zero_divisions[name]
    if program.stream:
        assert (
            reference.raw("z").astype(object)
            * limits(reference.stats.format[oracle.name(program.stream[0])])[2]
        ).tolist() == oracle.stream
    for backend in (own_kernel(), own_kernel(fixed=True)):
        assert_same_run(fx.simulate(program, policy, backend=backend, record="*", **inputs), reference)


def test_the_random_graphs_use_every_operation():
    assert {
        node.op for seed in range(40) for node in trace(random_program(seed, features=FEATURES)).nodes
    } == set(OPERATIONS.values())


@pytest.mark.parametrize("seed", seeds(48, 900))
def test_jit_equals_reference_with_float64_points_and_nothing_recorded(seed):
    program, policy, inputs = random_case(
        1000 + seed, WORDS[seed % 3], floats=[0, 0.2, 0.5, 1][seed % 4], features=features(seed // 4)
    )

    run = partial(fx.simulate, program, policy, **inputs)

    assert_same_run(run(backend=own_kernel(fixed=seed % 5 < 2)), run(backend="reference"))


@pytest.mark.parametrize("seed", seeds(24, 240))
def test_one_kernel_for_the_greatest_needs_serves_every_policy(seed):
    program, inputs = random_program(2000 + seed, features=features(seed // 2)), random_inputs(seed)
    modes = BY_VALUE if program.features else ROUNDINGS  # under jam, a point that holds words has other code
    policies = (random_policy(program, n, WORDS[n % (2 + seed % 2)], roundings=modes) for n in range(4))
    designs = [Design(trace(program), policy) for policy in policies]
    needs = reduce(union_of, (Sizing(lower(design)).needs for design in designs))

    for design in designs:
        run = partial(fx.simulate, program, design.policy, record="*", **inputs)
        shared = Planned(jit.Backend(Sizing(lower(design)), needs, host()))
        assert_same_run(run(backend=shared), run(backend="reference"))


@pytest.mark.parametrize("seed", seeds(12, 120))
def test_a_run_cut_at_any_sample_goes_on_bit_for_bit(seed):
    program, policy, inputs = random_case(3000 + seed, WORDS[seed % 3], samples=10, features=features(seed))
    whole = fx.simulate(program, policy, **inputs)

    for cut in range(11):
        first = fx.simulate(program, policy, **{name: x[:cut] for name, x in inputs.items()})
        rest = {name: x[cut:] for name, x in inputs.items()}
        second = fx.simulate(
            program, policy, backend=["jit", "reference"][cut % 2], initial=first.state, **rest
        )

        assert [*first.raw("y"), *second.raw("y")] == list(whole.raw("y"))
        np.testing.assert_equal(second.state, whole.state)


@pytest.mark.parametrize("seed", seeds(4, 40))
def test_delay_lines_survive_their_move_after_each_chunk(seed):
    program, policy, inputs = random_case(
        4000 + seed,
        WORDS[seed % 2],
        samples=1100,
        features=features(seed // 2) and {"lines", "frames", "when"},
    )

    run = partial(fx.simulate, program, policy, **inputs)

    assert_same_run(run(backend=own_kernel(fixed=seed % 5 < 2)), run(backend="reference"))


@pytest.mark.parametrize("first_seed", seeds(1, 10))
def test_fxpmath_agrees_wherever_it_accepts_the_policy(first_seed):
    accepted, modes = 0, {"roundings": ROUNDINGS[:8], "overflows": ["saturate", "wrap"]}
    for seed in range(60 * first_seed, 60 * first_seed + 60):
        program, policy, inputs = random_case(
            5000 + seed, WORDS[seed % 8 == 0], samples=6, length=5, features=features(seed), **modes
        )
        run = partial(fx.simulate, program, policy, record="*", **inputs)
        try:
            result = run(backend="fxpmath")
        except PolicyError as error:
            assert "cannot be exact at the point" in str(error)
            continue
        assert_same_run(result, run(backend="reference"))
        accepted += 1
    assert accepted >= 10


@pytest.mark.parametrize("seed", seeds(12, 120))
@pytest.mark.parametrize(
    ("cpu", "feature"), [("x86-64", "+sse2"), ("x86-64-v3", "+avx2"), ("x86-64-v4", "+avx512dq")]
)
def test_every_instruction_set_gives_the_same_bits(cpu, feature, seed):
    if platform.machine() != "x86_64" or feature not in host().features.split(","):
        pytest.skip(f"this CPU has no {feature}")
    program, policy, inputs = random_case(
        6000 + seed, WORDS[seed % 3], floats=[0, 0, 0.3, 1][seed % 4], features=features(seed // 4)
    )

    run = partial(fx.simulate, program, policy, **inputs)

    assert_same_run(
        run(backend=own_kernel(Target(host().triple, cpu, feature), fixed=seed % 5 < 2)),
        run(backend="reference"),
    )


@pytest.mark.parametrize("seed", seeds(6, 60))
def test_kernels_compile_for_aarch64_and_call_no_missing_routine(seed):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    target = Target("aarch64-unknown-linux-gnu", "generic", "+neon")
    program, policy, _ = random_case(
        7000 + seed, WORDS[seed % 3], floats=0.3 * (seed % 2), features=features(seed // 2)
    )
    lowered = lower(Design(trace(program), policy))
    blueprint = Blueprint(lowered.code, Sizing(lowered).needs, [*lowered.code.outputs.values()], None, target)

    code = compile_object(str(KernelWriter(blueprint, 1 + seed % 2).f.module), target)

    assert code[:4] == b"\x7fELF" and code[18] == 183  # the machine number of AArch64
    assert b"ti3\0" not in code and b"tidf\0" not in code  # as in __divti3 and __floattidf
