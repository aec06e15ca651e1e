"""Fixed filters of 16-bit words against tuned C, both from doubles to doubles."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

import fxdsp as fx
from benchmarks import work
from benchmarks.timing import Times, best_times, report_times, side_by_side
from fxdsp.algorithms import CIC, FIR, SOS, Chain

SAMPLES = 1 << 22  # they take a few nanoseconds each, and a million would time the tracing
POLICY = fx.Policy("s16/15", "s16/15", "s40/30", rounding="half_up")
_TAPS = signal.firwin(96, 0.1)


class Filter(NamedTuple):
    algorithm: Any
    policy: fx.Policy
    words: Any  # the coefficients, as c/filters.c takes them
    macros: tuple[str, ...]
    rate: int = 1

    def ours(self, x: Any) -> Any:
        return fx.simulate(self.algorithm, self.policy, x=x)["y"]

    def peer(self, x: Any) -> Callable[[], Any]:
        run, words = work.compiled("filters.c", self.macros), np.array(self.words, np.int16)
        return work.into_new_array(run, x, words, samples=len(x), outputs=len(x) // self.rate)


def fir() -> Filter:
    return Filter(FIR(_TAPS), POLICY, fx.to_raw(_TAPS[::-1], "s16/15", "half_up"), (f"-DTAPS={len(_TAPS)}",))


def biquads() -> Filter:
    sections = signal.ellip(6, 0.5, 40, 0.3, output="sos")
    words = fx.to_raw(np.delete(sections, 3, axis=1), "s16/14", "half_up")
    return Filter(
        SOS(sections), POLICY.replace(coefficient="s16/14", accumulator="s40/29"), words, ("-DSECTIONS=3",)
    )


def decimator() -> Filter:
    last = fir()
    chain = Chain(cic=CIC(3, 16), fir=last.algorithm)
    return last._replace(algorithm=chain, macros=(*last.macros, "-DRATE_BITS=4"), rate=16)


def noise(samples: int) -> Any:
    return np.random.default_rng(0).normal(0, 1 / 8, samples)


def resting(x: Any) -> None:
    cic = CIC(3, 64)
    both = Chain(cic=cic, fir=FIR(signal.firwin(1024, 0.1)))
    calls = {
        "both": lambda: fx.simulate(both, both.policy(), x=x)["y"],
        "alone": lambda: fx.simulate(cic, cic.policy(), x=x)["y"],
    }
    times = Times(*(1e9 * seconds / len(x) for seconds in best_times(calls).values()))
    report_times("1,024 taps behind a CIC of rate 64", "the CIC alone", times, most=3)


def main() -> None:
    x = noise(SAMPLES)
    rows = {"FIR, 96 taps": (fir(), 1.0), "three biquads": (biquads(), 1.0)}
    rows["CIC of rate 16, then that FIR"] = decimator(), 2.0
    for title, (each, most) in rows.items():
        report_times(
            title, "tuned C", side_by_side(title, partial(each.ours, x), each.peer(x), SAMPLES), most=most
        )
    resting(x)
