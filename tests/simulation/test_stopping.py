"""However slow a design or a back end is, a run can be stopped soon."""

import threading

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import LMS, RLS
from fxdsp.backends import jit
from fxdsp.backends.reference import Reference
from fxdsp.simulation.feed import BLOCK
from fxdsp.support.stopping import stopped_by
from fxdsp.sweeps.execution.context import SweepContext
from fxdsp.sweeps.execution.runner import Listener, Order, Runner
from fxdsp.sweeps.grid import Case
from fxdsp.sweeps.settings import Settings
from tests.sweeps.helpers import POLICY, Gain, Noise


def stop_at_first_call(monkeypatch, machine, stop):
    """Gives the lengths of the calls, which compute nothing."""
    lengths = []

    def run(self, inputs, records, samples):
        stop.set()
        lengths.append(samples)
        for record in records:
            record[:] = 0
        return samples

    monkeypatch.setattr(machine, "run", run)
    return lengths


@pytest.mark.parametrize(
    ("algorithm", "lengths"), [(RLS(64), range(100, 4000)), (LMS(128, 0.1), [BLOCK])], ids=["slow", "quick"]
)
def test_a_slow_kernel_gets_fewer_samples_at_a_go(algorithm, lengths, monkeypatch):
    stop, x = threading.Event(), np.zeros(2 * BLOCK)
    calls = stop_at_first_call(monkeypatch, jit.Jit, stop)

    with stopped_by(stop):
        fx.simulate(algorithm, fx.Policy("s16/15", "s64/56", "s100/80"), x=x, d=x)

    assert len(calls) == 1
    assert calls[0] in lengths


@pytest.mark.parametrize("metrics", [(), {"own": lambda run: 0}], ids=["in blocks", "whole"])
def test_a_sweep_stops_within_a_block_and_gives_no_row_of_that_run(metrics, monkeypatch):
    listener, context = Listener(), SweepContext(Settings.parse(metrics, 0.25, (), None, "reference"), [0])
    calls = stop_at_first_call(monkeypatch, Reference, listener.stop)

    Runner(context, listener, workers=2).run([Order(0, Case(Gain(), POLICY, Noise(5000)), [0])])

    assert (calls, listener.rows) == ([64], {})
