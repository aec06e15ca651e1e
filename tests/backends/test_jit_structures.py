"""What the JIT does for speed alone changes no bit: each case takes one of its special paths."""

import threading
from functools import partial

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import CIC, FIR, Chain
from fxdsp.backends import jit
from fxdsp.backends.jit import fusion
from fxdsp.backends.jit.sharing import KernelChooser
from fxdsp.backends.jit.sizing import Sizing, union_of
from fxdsp.graph.algorithm import trace
from fxdsp.graph.design import Design
from fxdsp.program.lowering import lower
from fxdsp.support.stopping import stopped_by
from tests.helpers import OfX, assert_same_run, own_kernel, seeds
from tests.random_graphs import FEATURES, random_case

pytestmark = pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")
POLICY = fx.Policy("s16/15", "s16/15", "s40/30")


def noise(samples, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, samples)


def assert_as_reference(algorithm, policy, x, record=(), kernels=(False, True)):
    expected = fx.simulate(algorithm, policy, backend="reference", record=record, x=x)
    for fixed in kernels:
        run = fx.simulate(algorithm, policy, backend=own_kernel(fixed=fixed), record=record, x=x)
        assert_same_run(run, expected)


VIEWS = {
    "bit reversal": np.arange(256).reshape((2,) * 8).T.ravel(),
    "butterflies": np.arange(256).reshape(-1, 2, 2)[:, 1].ravel(),
    "short rows": np.arange(256).reshape(-1, 2, 4)[:, 1],
    "one column": np.arange(0, 255, 3)[:, None],
    "transposed": np.arange(247).reshape(13, 19).T,
    "repeated": np.arange(203) // 8 * 8,
    "triangle": np.triu_indices(20)[1],
    "shuffled rows": np.random.default_rng(0).permutation(252).reshape(12, 21),
}


@pytest.mark.parametrize("signal", ["s16/15", "float64"])
@pytest.mark.parametrize("name", VIEWS)
def test_a_view_gives_the_elements_that_numpy_picks(name, signal):
    x, policy = np.round(noise(260) * 2**14) / 2**15, POLICY.replace(signal=signal)
    view = OfX(lambda q, x: q.delay_line(x, 256)[VIEWS[name]] + 0.25)

    y = fx.simulate(view, policy, backend=own_kernel(), x=x)["y"]

    np.testing.assert_array_equal(y[-1], x[::-1][VIEWS[name]] + 0.25)


@pytest.mark.parametrize("columns", [1, 2, 4])
def test_short_rows_are_joined_side_by_side(columns):
    def joined(q, x):
        rows = q.delay_line(x, 21 * columns).reshape(21, columns)
        return q.concat(rows + 1, rows[::-1] * rows, axis=1)

    assert_as_reference(OfX(joined), POLICY, noise(90), kernels=[False])


@pytest.mark.parametrize("signal", ["s16/15", "s62/60", "float64"])
@pytest.mark.parametrize(("shape", "axis"), [((11, 13), 0), ((3, 9), 0), ((17, 3), 1)])
def test_reductions_across_lanes_keep_the_order_of_doubles(shape, axis, signal):
    def reduced(q, x):
        matrix = q.delay_line(x, shape[0] * shape[1]).reshape(shape)
        return q.concat(matrix.sum(axis), matrix.max(axis), (matrix * x).min(axis))

    assert_as_reference(
        OfX(reduced), POLICY.replace(signal=signal), noise(shape[0] * shape[1] + 2), kernels=[False]
    )


@pytest.mark.parametrize(
    ("taps", "size", "bits"),
    [(16, 0.1, 32), (97, 0.015, 32), (33, 0.3, 64), (200, 0.99, None), (16, 1, None)],
)
@pytest.mark.parametrize("decimated", [False, True])
def test_short_sums_are_exact_for_the_worst_input(taps, size, bits, decimated):
    h = -size * np.where(noise(taps) < 0.8, 1, -1)
    worst = np.sign(h[::-1])
    x, fir = np.r_[worst, -worst, noise(520 if taps < 40 else 9)], FIR(h)
    algorithm = Chain(cic=CIC(1, 2), fir=fir) if decimated else fir

    sums = Sizing(lower(Design(trace(algorithm), POLICY))).short_sums

    assert [each.bits for each in sums.values()] == [bits] * bool(bits)
    assert_as_reference(algorithm, POLICY, np.repeat(x, 1 + decimated), "*acc", kernels=[True])


def transposed(q, x):
    total = x
    for k in range(1, 120):
        total = q.accumulator(f"sum{k}", q.delay(total) + (x * (k - 99) >> 8))
    return total


@pytest.fixture
def modules(monkeypatch):
    """The length of each piece of IR that is compiled, from now on."""
    lengths, compile_object = [], jit.target.compile_object
    monkeypatch.setattr("fxdsp.backends.jit._kernels", {})
    monkeypatch.setattr(
        jit.target, "compile_object", lambda ir, cpu: lengths.append(len(ir)) or compile_object(ir, cpu)
    )
    return lengths


def test_a_long_step_is_compiled_in_parts(modules):
    assert_as_reference(OfX(transposed), POLICY, noise(125), kernels=[False])

    assert max(modules) < sum(modules) / 3


def test_a_compile_that_is_stopped_ends_at_the_next_part(modules, monkeypatch):
    stop, compile_object = threading.Event(), jit.target.compile_object
    monkeypatch.setattr(jit.target, "compile_object", lambda *given: stop.set() or compile_object(*given))

    with stopped_by(stop):
        fx.simulate(OfX(transposed), POLICY, x=[0])

    assert (len(modules), jit.compiles()) == (1, 0)


def test_a_scan_is_one_loop_however_many_its_turns(modules):
    def saturating_sum(q, x, terms):
        return q.scan(lambda total, term: (q.signal("total", total + term),) * 2, 0, q.delay_line(x, terms))[
            0
        ]

    for terms in (64, 4096):
        fx.simulate(OfX(partial(saturating_sum, terms=terms)), POLICY, backend=own_kernel(), x=[0])

    assert modules[1] < 1.1 * modules[0]


@pytest.mark.parametrize("seed", seeds(8, 200))
def test_random_graphs_cut_into_parts_equal_the_reference(seed, monkeypatch):
    monkeypatch.setattr(fusion, "_WHOLE_WEIGHT", 0)
    monkeypatch.setattr(fusion, "_PART_WEIGHT", 20)
    words = ["narrow", "machine", "wide"][seed % 3]
    program, policy, inputs = random_case(9000 + seed, words, floats=0.3 * (seed % 4 == 3), features=FEATURES)

    run = partial(fx.simulate, program, policy, record="*" if seed % 5 == 0 else (), **inputs)

    assert_same_run(run(backend=own_kernel(fixed=seed % 2)), run(backend="reference"))


def test_a_line_of_vectors_that_rests_survives_its_moves():
    def rows(q, x):
        return q.when(x > -0.5).delay_line(q.concat(x, -x, x * x), 5).sum(axis=0)

    assert_as_reference(OfX(rows), POLICY, noise(500))


def test_short_runs_leave_a_wide_kernel_once_the_time_lost_on_it_would_pay_for_a_compile():
    graph = trace(FIR(noise(200)))
    wide, narrow = (Sizing(lower(Design(graph, POLICY.replace(signal=s)))) for s in ("s90/80", "s16/15"))
    wide.needs = union_of(wide.needs, narrow.needs)
    chooser = KernelChooser(wide.program.code)
    chooser.choose([wide], 1000)

    chosen = [chooser.choose([narrow], 1000)[narrow] for _ in range(300)]

    assert (chosen[0], chosen[-1]) == (wide.needs, narrow.needs)
