"""`fx.simulate`, from floats to result and counting overflows, against C that starts from integers."""

from functools import partial
from typing import Any

import fxdsp as fx
from benchmarks import work
from benchmarks.timing import best_times, report, require_same_bits

SAMPLES = 1_000_000


def _error(algorithm: Any, policy: fx.Policy, signals: dict[str, Any]) -> Any:
    return fx.simulate(algorithm, policy, **signals)["e"]


def compare(title: str, task: work.Work, most: float, half_even_most: float | None = None) -> None:
    signals = task.signals(SAMPLES)
    peers = task.peers(signals)
    expected = fx.simulate(task.algorithm, task.policy, **signals).raw("e")
    for name, peer in peers.items():
        require_same_bits(f"{name} for {title}", peer(), expected)
    targets = {"half_up": most} | ({"half_even": half_even_most} if half_even_most else {})
    ours = {
        mode: partial(_error, task.algorithm, task.policy.replace(rounding=mode), signals) for mode in targets
    }

    ns = {name: 1e9 * seconds / SAMPLES for name, seconds in best_times(peers | ours).items()}

    fastest, theirs = min(ns[name] for name in peers), ", ".join(f"{name} {ns[name]:.0f}" for name in peers)
    for mode, target in targets.items():
        report(f"{title}, `{mode}`", f"{ns[mode]:.0f} ns a sample; {theirs}", ns[mode] / fastest, most=target)


def main() -> None:
    for taps in (96, 128, 256, 1024):
        compare(f"LMS, {taps} taps", work.lms(taps), 0.9, 1.3)
        compare(f"NLMS, {taps} taps", work.nlms(taps), 1.0, 1.3)
    compare("SFTF, order 32, 32-bit words", work.sftf(), 1.0)
    compare("pipelined NLMS, 32 taps", work.pipelined_nlms(), 1.0)
    compare("FIR-BIFIR (250, 31, 4)", work.fir_bifir(), 1.0)
    for word in (40, 56, 64):
        compare(f"LMS, 32 taps, {word}-bit words", work.wide_lms(word), 1.0)
