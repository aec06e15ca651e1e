"""Sweeps and start-up, from the outside: most are timed as whole new processes."""

import compileall
import subprocess
import sys
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import fxdsp as fx
from benchmarks import work
from benchmarks.timing import best_times, report

_SWEEP = """
import time, fxdsp as fx
from fxdsp.algorithms import NLMS
from fxdsp.backends import jit
def sweep(taps, samples, over, workers=None):
    policy = fx.Policy("s16/15", "s24/22", "s48/37", rounding="half_up", points={"gain": "s18/21"})
    scenario = fx.scenarios.G168Echo(samples=samples)
    start = time.perf_counter()
    table = fx.sweep(NLMS(taps), policy, scenario, over=over, workers=workers)
    assert table.error.isna().all()
    return time.perf_counter() - start
GRID = {"signal.frac": range(6, 16), "coefficient.frac": range(13, 23), "accumulator.frac": range(28, 38)}
"""


def _python(*arguments: str) -> str:
    return subprocess.run([sys.executable, *arguments], check=True, capture_output=True, text=True).stdout


def _sweep_script(code: str) -> list[float]:
    return [float(word) for word in _python("-W", "ignore", "-c", _SWEEP + code).split()]


def _c_seconds_a_sample(task: work.Work) -> float:
    return min(best_times(task.peers(task.signals(1_000_000))).values()) / 1_000_000


@dataclass(frozen=True)
class _Ready(fx.scenarios.Scenario):
    """Stimuli that were made beforehand, so that their time is left out."""

    samples: int
    by_seed: Any

    def signals(self, seed: int) -> Any:
        return self.by_seed[seed]


def monte_carlo(runs: int = 100, samples: int = 100_000) -> None:
    task, scenario = work.lms(16), fx.scenarios.SystemIdentification(16, loss_db=10, samples=samples)
    seeds = fx.sweep(task.algorithm, task.policy, scenario, runs=runs).seed
    ready = _Ready(samples, {seed: scenario.inputs(task.algorithm, seed) for seed in seeds})
    for signals in ready.by_seed.values():
        for name, values in signals.items():
            signals[name] = np.array(values)
            signals[name].flags.writeable = False  # or the sweep would make its own copy
    calls = {
        f"{n}": partial(fx.sweep, task.algorithm, task.policy, ready, runs=runs, workers=n) for n in (1, 2)
    }
    times = best_times(calls | task.peers(task.signals(runs * samples)))
    one, two, *peers = (seconds / (runs * samples) for seconds in times.values())
    peer = min(peers)
    measured = f"{1e9 * two:.1f} ns ({1e9 * one:.1f} on one core); C {1e9 * peer:.1f}"
    report(f"{runs} runs of a 16-tap LMS through `fx.sweep`", measured, two / peer, most=0.6)


def cold_sweep() -> None:
    code = "sweep(128, 20_000, GRID); print(jit.compiles())"
    (seconds,) = best_times({"cold": partial(_sweep_script, code)}, rounds=5).values()
    peer = _c_seconds_a_sample(work.lms(128)) * 1000 * 20_000
    title = "1,000 wordlengths of a 128-tap NLMS, 20,000 samples each, from starting Python"
    report(title, f"{seconds:.2f} s; C's LMS {peer:.2f} s", seconds / peer, most=4)
    report("its compiles", "", _sweep_script(code)[0], most=9)


def short_runs() -> None:
    """Here a grid point's time is that of its design and its row, and hardly of its run."""
    over = "GRID | {'mu': [n / 16 for n in range(1, 11)]}"
    (seconds,) = _sweep_script(f"print(sweep(16, 200, {over}))")
    report("ms for each of 10,000 grid points of 200 samples", "", seconds / 10, most=0.65)


def quick_studies() -> None:
    with TemporaryDirectory() as folder:
        start = time.perf_counter()
        _python("-m", "fxdsp", "study", "all", "--quick", "--out", folder)
        seconds = time.perf_counter() - start
    peer = _c_seconds_a_sample(work.lms(128)) * 1_000_000
    measured = f"{seconds:.0f} s; a million samples of C's LMS {1e3 * peer:.0f} ms"
    report("`fxdsp study all --quick`", measured, seconds / peer, most=1500)


def two_cores() -> None:
    over = '{"coefficient.frac": range(13, 23), "signal.frac": range(10, 16)}'
    turns = _sweep_script(f"print(*(sweep(128, 2_000_000, {over}, workers) for workers in (1, 2) * 4))")
    one, two = min(turns[::2]), min(turns[1::2])
    report("a long sweep, two cores against one", f"{two:.1f} s against {one:.1f} s", one / two, least=1.7)


def scale() -> None:
    # getrusage would give this process's peak, which a child inherits.
    peak = "open('/proc/self/status').read().split('VmHWM:')[1].split()[0]"
    seconds, kilobytes = _sweep_script(f"print(sweep(32, 10**9, None), {peak})")
    report("peak MB for 10^9 samples in one run of a sweep", f"{seconds:.0f} s", kilobytes / 1024, most=500)
    few = '{"coefficient.frac": range(13, 23), "signal.frac": range(6, 16)}'
    mus = "[n / 16 for n in range(1, 11)]"
    larger = {"taps": f"1280, 50_000, {few}", "samples": f"128, 500_000, {few}"}
    larger["grid"] = f"128, 50_000, {few} | {{'mu': {mus}}}"
    # The mean of ten takes as long as the larger sweep. The best of single ones would be luckier than that.
    small = f"sum(sweep(128, 50_000, {few} | {{'mu': mu}}) for mu in {mus}) / 10"
    growths = []
    for arguments in larger.values():
        turns = _sweep_script(f"for _ in range(4): print({small}, sweep({arguments}))")
        growths.append(min(turns[1::2]) / min(turns[::2]))
    report(f"time for ten times the {'/'.join(larger)}", "", *growths, most=10)


def start_up() -> None:
    commands = {"import numpy": ("-c", "import numpy"), "import fxdsp": ("-c", "import fxdsp")}
    commands["fxdsp --help"] = ("-c", "from fxdsp.cli import main; main(['--help'])")
    seconds = best_times({name: partial(_python, *command) for name, command in commands.items()})
    numpy = seconds.pop("import numpy")
    for name, taken in seconds.items():
        report(
            f"`{name}`", f"{1e3 * taken:.0f} ms; `import numpy` {1e3 * numpy:.0f} ms", taken / numpy, most=2
        )


def main() -> None:
    compileall.compile_dir(Path(fx.__file__).parent, quiet=1)  # as pip does, and did for numpy
    for benchmark in (monte_carlo, cold_sweep, short_runs, quick_studies, two_cores, scale, start_up):
        benchmark()
