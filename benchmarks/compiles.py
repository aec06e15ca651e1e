"""How the time of a first run grows with the length of a loop in ``step``."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

import fxdsp as fx
from benchmarks.timing import report

POLICY = fx.Policy("s16/15", "s16/15", "s32/30")


@dataclass(frozen=True)
class TransposedFIR(fx.Algorithm):
    """A Python loop, with a point and a delay for each tap."""

    taps: int

    def step(self, q: Any, x: Any) -> dict[str, Any]:
        x, h = q.signal("x", x), q.parameter("h", "coefficient", np.hanning(self.taps + 2)[1:-1] / self.taps)
        total = h[0] * x
        for k in range(1, self.taps):
            total = q.accumulator(f"sum{k}", h[k] * x + q.delay(total))
        return {"y": q.signal("y", total)}


@dataclass(frozen=True)
class SaturatingSum(fx.Algorithm):
    terms: int

    def step(self, q: Any, x: Any) -> dict[str, Any]:
        def add(total: Any, term: Any) -> tuple[Any, Any]:
            total = q.signal("total", total + term)
            return total, total

        return {"y": q.scan(add, 0, q.delay_line(q.signal("x", x), self.terms))[0]}


def first_run(algorithm: Any) -> float:
    """Tracing, lowering and compiling, for a few samples."""
    start = time.perf_counter()
    fx.simulate(algorithm, POLICY, x=np.zeros(4))
    return time.perf_counter() - start


def growth(title: str, kind: Any, short: int, long: int, most: float, rounds: int) -> None:
    """Each round has its own lengths, or the kernel would be at hand."""
    turns = [(first_run(kind(short + n)), first_run(kind(long + n))) for n in range(rounds)]
    less, more = np.min(turns, axis=0)
    report(title, f"{1e3 * more:,.0f} ms against {1e3 * less:.0f}", more / less, most=most)


def main() -> None:
    growth("compiling a `q.scan` of 1,024 terms, against 16", SaturatingSum, 16, 1024, 1.1, rounds=15)
    growth("compiling a Python loop of 480 delays, against 60", TransposedFIR, 60, 480, 16, rounds=3)
    report("seconds for one of 2,048", "", first_run(TransposedFIR(2048)))
