"""What holds on another CPU, and at sizes too large for the usual tests."""

import gc
import os
import subprocess
import sys
import weakref
from dataclasses import dataclass

import numpy as np
import pytest
from numpy._core._multiarray_umath import __cpu_dispatch__

import fxdsp as fx
from fxdsp.scenarios import SystemIdentification
from fxdsp.sweeps.execution.context import SweepContext
from fxdsp.sweeps.execution.stimulus import Stimulus
from fxdsp.sweeps.settings import Settings
from tests.sweeps.helpers import POLICY, Fuse, Gain, Noise, assert_same_table


def output_of(script, **environment):
    return subprocess.check_output([sys.executable, "-c", script], text=True, env=os.environ | environment)


def test_rows_do_not_depend_on_numpys_vector_code():
    script = """
import numpy as np, fxdsp as fx
from fxdsp.metrics.catalog import BUILTINS
lms, echo = fx.algorithms.LMS(4, 0.5), fx.scenarios.SystemIdentification(4, samples=40_000)
x = np.random.default_rng(0).uniform(-0.2, 0.2, 8000).view(complex)
channel = fx.scenarios.Recorded(x=x, d=x[::-1] / 64 + x / 2, noise=x[::-1] / 64, plant=[0.5])
table = fx.sweep(lms, None, [echo, channel], runs=2, metrics=list(BUILTINS))
for frame in (table, fx.metrics.pool(table)):
    print([np.hstack(frame[name]).tobytes().hex() for name in BUILTINS])
"""
    plain = {"NPY_DISABLE_CPU_FEATURES": " ".join(__cpu_dispatch__), "OPENBLAS_CORETYPE": "Nehalem"}

    assert output_of(script, **plain) == output_of(script)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(
    ("samples", "runs", "fracs"),
    [(10**9, 1, 1), (250_000, 100, 2), (20_000, 1, 25)],
    ids=["a long run", "many runs", "10,000 points"],
)
def test_memory_stays_under_500_mb(samples, runs, fracs):
    script = f"""
import re, fxdsp as fx
lms, echo = fx.algorithms.LMS(8, 0.5), fx.scenarios.SystemIdentification(8, samples={samples})
over = {{"w.frac": range(20, 20 + min({fracs}, 25)), "gain.frac": range(20, 20 + min({fracs}, 20)),
        "acc.frac": range(20, 20 + min({fracs}, 20))}}
table = fx.sweep(lms, None, echo, over=over, runs={runs}, metrics=["erle_curve_db", "sfdr_db"])
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(table.samples.min(), int(table.erle_db.min()), int(peak) // 1000)
"""
    done, erle_db, megabytes = map(int, output_of(script).split())

    assert done == samples
    assert erle_db > 45
    assert megabytes < 500


@dataclass(frozen=True)
class Whole(fx.scenarios.Scenario):
    samples: int

    def signals(self, seed=0):
        return {"x": np.zeros(self.samples), "d": np.zeros(self.samples)}


@pytest.mark.parametrize(
    ("scenario", "metrics", "points", "workers", "seeds"),
    [
        (SystemIdentification(4, samples=300_000), (), 32, 2, 6),
        (SystemIdentification(4, samples=300_000), (), 32, 16, 1),
        (SystemIdentification(4, samples=300_000), "sqnr_db", 2, 2, 6),
        (SystemIdentification(4, samples=300_000), "sqnr_db", 32, 2, 1),
        (SystemIdentification(4, samples=300_000), "sfdr_db", 32, 2, 1),
        (Whole(300_000), (), 1, 1, 1),
        (Whole(100_000), (), 1, 2, 5),
        (Whole(100_000), (), 1, 16, 1),
    ],
)
def test_fewer_seeds_are_interleaved_where_they_would_fill_the_memory(
    scenario, metrics, points, workers, seeds
):
    context = SweepContext(Settings.parse(metrics, 0.25, (), None, "jit"), range(100))

    assert context.most_at_once(scenario, points, workers) == seeds


def test_a_stimulus_that_is_not_held_lets_go_of_its_first_block():
    stimulus = Stimulus(SystemIdentification(4, samples=300_000), 0, 300_000, held=False)
    blocks = stimulus.blocks()
    first = weakref.ref(next(blocks))

    next(blocks)

    assert first() is None


def test_short_runs_that_go_side_by_side_give_the_rows_that_they_give_alone():
    over = [
        {"limit": limit, "signal.format": "s8/9" if n % 3 else "s12/10", "overflow": overflow}
        for n, limit in enumerate((0.1, 0.2, 0.45))
        for overflow in ("saturate", "error")
    ]
    with pytest.warns(fx.FxdspWarning):
        together = fx.sweep(Fuse(), POLICY, Noise(50), over=over, runs=2, workers=1, metrics="sqnr_db")
        alone = fx.sweep(Fuse(), POLICY, Noise(50), over=over, runs=2, metrics="sqnr_db", backend="reference")

    assert 0 < together.error.notna().sum() < len(together) and together.diverged_at.notna().any()
    assert_same_table(together, alone)


@pytest.mark.parametrize("enabled", [True, False])
def test_a_sweep_leaves_the_garbage_collector_as_it_was(enabled):
    (gc.enable if enabled else gc.disable)()
    try:
        fx.sweep(Gain(), POLICY, Noise(50), backend="reference")
        assert gc.isenabled() == enabled
    finally:
        gc.enable()
