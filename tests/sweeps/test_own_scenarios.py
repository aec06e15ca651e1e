"""A user's scenario gives each seed its own samples, whatever state it shares."""

import array
import ctypes
import random
import time
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import fxdsp as fx
from fxdsp.scenarios.reading import read_scenario
from tests.sweeps.helpers import POLICY, Gain, assert_same_table


@dataclass(frozen=True)
class OldStyle(fx.scenarios.Scenario):
    """Draws from the global generators, and lets other threads in between."""

    samples: int

    def blocks(self, seed=0):
        np.random.seed(seed)
        random.seed(seed)
        for _ in range(self.samples // 100_000):
            time.sleep(0.005)
            x = np.random.uniform(-0.4, 0.4, 100_000)
            yield {"x": x, "d": x * random.random()}


class WholeOldStyle(fx.scenarios.Scenario):
    def signals(self, seed=0):
        return OldStyle(100_000).signals(seed)


@pytest.mark.parametrize("scenario", [WholeOldStyle(), OldStyle(400_000)])
def test_a_scenario_on_the_global_generators_does_not_depend_on_the_workers(scenario):
    table = fx.sweep(Gain(), POLICY, scenario, runs=6, workers=4, window=1.0)

    targets = [10 * np.log10(np.mean(scenario.signals(seed)["d"] ** 2)) for seed in table.seed]
    assert table.target_db.tolist() == pytest.approx(targets, abs=1e-9)


def test_a_scenario_that_ignores_its_seed_is_refused():
    class Unseeded(fx.scenarios.Scenario):
        def signals(self, seed=0):
            return {"x": np.random.default_rng().uniform(-0.5, 0.5, 100)}

    with pytest.raises(fx.FxdspError, match="Unseeded gave different signals for one seed"):
        fx.sweep(Gain(), POLICY, Unseeded())


BUFFER = np.zeros(300)


@dataclass(frozen=True)
class Refilling(fx.scenarios.Scenario):
    """Gives the same memory for every seed, as an array, a read-only view of it or a Series."""

    wrap: object
    samples: int = len(BUFFER)

    def signals(self, seed=0):
        BUFFER[:] = np.random.default_rng(seed).uniform(-0.4, 0.4, self.samples)
        return {"x": self.wrap(BUFFER)}


@pytest.mark.parametrize(
    "wrap", [np.asarray, lambda x: np.broadcast_to(x, x.shape), lambda x: pd.Series(x, copy=False)]
)
def test_a_scenario_may_fill_one_array_again_for_each_seed(wrap):
    options = {"over": {"signal.frac": [6, 9]}, "runs": 8}

    table = fx.sweep(Gain(), POLICY, Refilling(wrap), **options)

    assert_same_table(table, fx.sweep(Gain(), POLICY, Refilling(np.copy), **options))


@pytest.mark.parametrize("kind", ["array", "ctypes"])
@pytest.mark.parametrize("method", ["signals", "blocks"])
def test_a_scenario_may_fill_memory_that_is_not_numpys(method, kind):
    memory = array.array("d", [0] * 100) if kind == "array" else (ctypes.c_double * 100)()

    def signals(self, seed=0):
        np.asarray(memory)[:] = np.random.default_rng(seed).uniform(-0.4, 0.4, 100)
        return {"x": memory, "d": np.zeros(100)}

    def blocks(self, seed=0):
        return (signals(self, seed + n) for n in range(2))

    parts, function = (1, signals) if method == "signals" else (2, blocks)
    scenario = type("Filling", (fx.scenarios.Scenario,), {method: function, "samples": 100 * parts})()

    table = fx.sweep(Gain(1), POLICY, scenario, over={"x.frac": [14, 15]}, runs=4, window=1.0, workers=1)

    for row in table.itertuples():
        x = np.hstack([np.random.default_rng(row.seed + n).uniform(-0.4, 0.4, 100) for n in range(parts)])
        assert row.mse_db == pytest.approx(10 * np.log10(np.mean(x**2)), abs=1e-3)


def test_one_worker_reads_a_users_blocks_one_seed_after_another(monkeypatch):
    monkeypatch.setattr("fxdsp.sweeps.execution.stimulus.BLOCK", 100)
    monkeypatch.setattr("fxdsp.sweeps.execution.context.MAX_HELD_SAMPLES", 100)

    class Rewinding(fx.scenarios.Scenario):
        samples = 500

        def blocks(self, seed=0):
            self.generator = np.random.default_rng(seed)
            for _ in range(5):
                yield {"x": self.generator.uniform(-0.4, 0.4, 100), "d": np.zeros(100)}

    table = fx.sweep(Gain(1), POLICY, Rewinding(), runs=4, window=1.0, workers=1)

    for row in table.itertuples():
        x = np.random.default_rng(row.seed).uniform(-0.4, 0.4, 500)
        assert row.mse_db == pytest.approx(10 * np.log10(np.mean(x**2)), abs=1e-3)


@dataclass(frozen=True)
class OneBuffer(fx.scenarios.Scenario):
    """Fills one array again for each block, beside a truth that no sweep would take."""

    samples: int = 6

    def blocks(self, seed=0):
        x = np.empty(2)
        for level in (0.25, -0.5, 0.125):
            x[:] = level
            yield {"x": x, "noise": [np.nan]}


def test_the_blocks_of_an_algorithm_are_its_own_and_hold_no_truth():
    blocks = list(read_scenario(OneBuffer(), 0, Gain()))

    assert [{name: list(x) for name, x in block.signals().items()} for block in blocks] == [
        {"x": [level, level]} for level in (0.25, -0.5, 0.125)
    ]
