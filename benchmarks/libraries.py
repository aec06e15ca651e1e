"""The 128-tap LMS in APyTypes and in fxpmath, each vectorised over the taps as its users would."""

from typing import Any

import numpy as np

import fxdsp as fx
from benchmarks import work
from benchmarks.timing import best_times, report, require_same_bits

TAPS = 128


def with_apytypes(x: Any, d: Any, mu: int) -> list[int]:
    from apytypes import APyFixed, APyFixedArray, OverflowMode, QuantizationMode

    def point(value: Any, word: int, frac: int) -> Any:
        return value.cast(
            bits=word, frac_bits=frac, quantization=QuantizationMode.RND, overflow=OverflowMode.SAT
        )

    line = APyFixedArray(np.r_[x[::-1], np.zeros(TAPS, int)].tolist(), bits=16, frac_bits=15)
    wanted, step = APyFixedArray(d.tolist(), bits=16, frac_bits=15), APyFixed(mu, bits=24, frac_bits=22)
    w, errors = APyFixedArray([0] * TAPS, bits=24, frac_bits=22), []
    for n in range(len(x)):
        u = line[len(x) - 1 - n : len(x) - 1 - n + TAPS]
        e = point(wanted[n] - point(w @ u, 16, 15), 16, 15)
        w = point(w + point(u * point(step * e, 18, 21), 24, 22), 24, 22)
        errors.append(int(float(e) * 2**15))
    return errors


def with_fxpmath(x: Any, d: Any, mu: int) -> list[int]:
    from fxpmath import Fxp

    def point(value: Any, word: int, frac: int) -> Any:
        return Fxp(value, True, word, frac, rounding="nearest_posinf", overflow="saturate")

    line = Fxp(np.r_[x[::-1], np.zeros(TAPS, int)], True, 16, 15, raw=True)
    wanted, step = Fxp(d, True, 16, 15, raw=True), Fxp(mu, True, 24, 22, raw=True)
    w, errors = Fxp(np.zeros(TAPS), True, 24, 22), []
    for n in range(len(x)):
        u = line[len(x) - 1 - n : len(x) - 1 - n + TAPS]
        e = point(wanted[n] - point((w * u).sum(), 16, 15), 16, 15)
        w = point(w + point(u * point(step * e, 18, 21), 24, 22), 24, 22)
        errors.append(int(e.val))
    return errors


def compare(name: str, model: Any, samples: int, least: int) -> None:
    task = work.lms(TAPS)
    signals = task.signals(1_000_000)
    x, d = (fx.to_raw(signals[key][:samples], "s16/15", "half_up") for key in "xd")
    calls = {
        name: lambda: model(x, d, task.macros["MU"]),
        "fxdsp": lambda: fx.simulate(task.algorithm, task.policy, **signals)["e"],
    }
    require_same_bits(name, calls[name](), calls["fxdsp"]()[:samples] * 2**15)

    seconds = best_times(calls, rounds=4)

    theirs, ours = seconds[name] / samples, seconds["fxdsp"] / 1_000_000
    report(
        f"times faster than {name}, LMS, {TAPS} taps",
        f"{1e6 * theirs:,.1f} µs a sample",
        theirs / ours,
        least=least,
    )


def main() -> None:
    compare("APyTypes", with_apytypes, 20_000, 100)
    compare("fxpmath", with_fxpmath, 400, 30_000)
