"""`fx.simulate`, from floats to result and counting overflows, against C that starts from integers."""

from functools import partial
from typing import Any

import fxdsp as fx
from benchmarks import work
from benchmarks.timing import Times, best_times, report_times, require_same_bits

SAMPLES = 1_000_000


def _error(algorithm: Any, policy: fx.Policy, signals: dict[str, Any]) -> Any:
    return fx.simulate(algorithm, policy, **signals)["e"]


def timed(task: work.Work, *modes: str) -> list[Times]:
    """Under each rounding, beside the fastest of the peers, which round half up."""
    signals = task.signals(SAMPLES)
    peers = task.peers(signals)
    expected = fx.simulate(task.algorithm, task.policy, **signals).raw("e")
    for name, peer in peers.items():
        require_same_bits(f"{name} for {task.algorithm}", peer(), expected)
    ours = {
        mode: partial(_error, task.algorithm, task.policy.replace(rounding=mode), signals) for mode in modes
    }

    ns = {name: 1e9 * seconds / SAMPLES for name, seconds in best_times(peers | ours).items()}

    return [Times(ns[mode], min(ns[name] for name in peers)) for mode in modes]


def main() -> None:
    for name, make, most in (("LMS", work.lms, 0.9), ("NLMS", work.nlms, 1.0)):
        up, even = zip(
            *(timed(make(taps), "half_up", "half_even") for taps in (96, 128, 256, 1024)), strict=True
        )
        report_times(f"{name}, 96/128/256/1024 taps", "tuned C", *up, most=most)
        report_times("the same, `half_even`", "tuned C", *even, most=1.3)
    plain = {
        "SFTF, order 32, 32-bit words": [work.sftf()],
        "pipelined NLMS, 32 taps": [work.pipelined_nlms()],
    }
    plain["FIR-BIFIR (250, 31, 4)"] = [work.fir_bifir()]
    plain["LMS, 32 taps, 40/56/64-bit words"] = [work.wide_lms(word) for word in (40, 56, 64)]
    for title, tasks in plain.items():
        report_times(title, "plain C", *(timed(task, "half_up")[0] for task in tasks), most=1.0)
