"""Runs that share one call of a kernel give what each gives alone on the reference."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import LMS
from fxdsp.backends import jit
from fxdsp.backends.jit.sizing import Sizing, union_of
from fxdsp.graph.algorithm import trace
from fxdsp.graph.design import Design
from fxdsp.program.lowering import lower
from fxdsp.simulation.backends import Planned
from fxdsp.simulation.feed import run_interleaved
from fxdsp.simulation.inputs import Inputs
from fxdsp.simulation.simulator import Simulator
from tests.helpers import seeds
from tests.random_graphs import random_inputs, random_policy, random_program
from tests.sweeps.helpers import POLICY, Fuse, Noise, assert_same_table

pytestmark = pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")


@pytest.fixture
def samples_interleaved(monkeypatch):
    """Makes every kernel take interleaved runs at once; gives the samples that each such call did."""
    monkeypatch.setattr("fxdsp.backends.jit._kernels", {})
    monkeypatch.setattr("fxdsp.backends.jit.compiled.most_interleaved", lambda *_: 4)
    monkeypatch.setattr("fxdsp.backends.jit.compiled.samples_to_repay_interleaving", lambda *_: 0)
    calls, run = [], jit.Jit.run_interleaved
    monkeypatch.setattr(jit.Jit, "run_interleaved", staticmethod(lambda c: calls.append(run(c)) or calls[-1]))
    return calls


@pytest.mark.parametrize("seed", seeds(18, 300))
def test_random_designs_interleaved_equal_the_reference(seed, samples_interleaved):
    program, is_fixed, words = random_program(8000 + seed), seed % 2, ["narrow", "machine", "wide"][seed % 3]
    floats = 0.3 if is_fixed and seed % 4 == 1 else 0
    policies = [random_policy(program, seed + n * (not is_fixed), words, floats) for n in range(2 + seed % 3)]
    designs = [Design(trace(program), policy) for policy in policies]
    needs = None if is_fixed else reduce(union_of, (Sizing(lower(design)).needs for design in designs))
    inputs = [Inputs(random_inputs(10 * seed + n, 600 if seed % 9 == 0 else 24 + n)) for n in range(4)]
    record = "*" if seed % 5 < 2 else ()  # a recorded vector is tested for overflow turn by turn
    simulators = [
        Simulator(d, Planned(jit.Backend(Sizing(lower(d)), needs, jit.host())), record) for d in designs
    ]
    feeds = list(map(Simulator.start, simulators, inputs))

    run_interleaved(feeds)

    assert samples_interleaved[0] > 0
    for simulator, feed, given in zip(simulators, feeds, inputs, strict=False):
        alone = Simulator(simulator.design, "reference", record)
        np.testing.assert_equal(simulator.finish(feed)._records, alone.process(given)._records)
        for question in (Simulator.state, Simulator.overflows, Simulator.zero_divisions):
            np.testing.assert_equal(question(simulator), question(alone))
        assert (simulator.samples, simulator.diverged_at) == (alone.samples, alone.diverged_at)


@dataclass(frozen=True)
class FailsOnSomeSeeds(Noise):
    def blocks(self, seed=0):
        for number, block in enumerate(super().blocks(seed)):
            if seed % 3 == 1 and number == 3:
                raise OSError("The recording ends here.")
            yield block


@pytest.mark.parametrize("held", [True, False])
@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    ("algorithm", "scenario", "over"),
    [
        (LMS(5, 0.5), Noise(400), {"w.frac": [12, 20]}),
        (LMS(5, 0.5), FailsOnSomeSeeds(400, 70), {"w.frac": [12, 20]}),
        (Fuse(), Noise(400), {"limit": [0.39, 0.398, 0.5]}),
        (Fuse(), Noise(400), [{"x.format": "s7/8", "x.overflow": mode} for mode in ("error", "wrap")]),
        (Fuse(), Noise(400), [{"y.format": "s7/8", "y.overflow": mode} for mode in ("error", "saturate")]),
    ],
)
def test_a_sweep_of_interleaved_runs_keeps_each_runs_own_end(
    algorithm, scenario, over, workers, held, samples_interleaved, monkeypatch
):
    monkeypatch.setattr("fxdsp.sweeps.execution.stimulus.BLOCK", 64)
    monkeypatch.setattr("fxdsp.sweeps.execution.context.MAX_HELD_SAMPLES", 1000 if held else 100)
    monkeypatch.setattr("fxdsp.sweeps.execution.context.is_users", lambda _: False)
    options = {"over": over, "runs": 7, "workers": workers}

    table = fx.sweep(algorithm, POLICY, scenario, **options)

    assert max(samples_interleaved) == 64
    assert_same_table(table, fx.sweep(algorithm, POLICY, scenario, backend="reference", **options))


def test_runs_are_interleaved_only_once_that_would_have_paid_for_the_compile(monkeypatch):
    monkeypatch.setattr("fxdsp.backends.jit._kernels", {})
    monkeypatch.setattr("fxdsp.backends.jit.compiled.samples_to_repay_interleaving", lambda *_: 1000)
    compiles = []
    for _ in range(4):
        fx.sweep(LMS(5, 0.5), POLICY, Noise(400), runs=2, workers=1)
        compiles.append(jit.compiles())

    assert compiles == [1, 1, 2, 2]
