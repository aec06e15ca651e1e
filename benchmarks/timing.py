"""Time things side by side, and print each result as a row of the manual's table."""

import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np


def best_times(calls: Mapping[str, Callable[[], Any]], rounds: int = 9) -> dict[str, float]:
    """The least wall time of each call. They take turns, so that a busy moment favours none."""
    best = dict.fromkeys(calls, np.inf)
    for _ in range(rounds):
        for name, call in calls.items():
            start = time.perf_counter()
            call()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


class Times(NamedTuple):
    """In nanoseconds a sample."""

    ours: float
    theirs: float


def side_by_side(
    title: str, ours: Callable[[], Any], theirs: Callable[[], Any], samples: int, rounds: int = 9
) -> Times:
    """Of two calls, once their results are seen to be equal."""
    require_same_bits(f"The peer of {title}", theirs(), ours())
    seconds = best_times({"ours": ours, "theirs": theirs}, rounds)
    return Times(*(1e9 * each / samples for each in seconds.values()))


def report_times(work: str, peer: str, *times: Times, most: float) -> None:
    own, other = ("/".join(f"{ns:,.{int(ns < 10)}f}" for ns in side) for side in zip(*times, strict=True))
    report(work, f"{own} ns; {peer} {other}", *(each.ours / each.theirs for each in times), most=most)


def require_same_bits(name: str, actual: Any, expected: Any) -> None:
    if not np.array_equal(actual, expected):
        raise SystemExit(f"{name} does not give fxdsp's bits, so its time would mean nothing.")


def report(
    work: str, measured: str, *figures: float, most: float | None = None, least: float | None = None
) -> None:
    """Each figure is held against a target that it must not pass (``most``) or must reach (``least``)."""
    shown = "/".join(
        f"{each:,.0f}" if each >= 100 or each == int(each) else f"{each:.2f}" for each in figures
    )
    target = "" if most is least else f"≤{most:,}" if least is None else f"≥{least:,}"
    is_missed = (most is not None and max(figures) > most) or (least is not None and min(figures) < least)
    print(f"| {work} | {measured} | {shown} | {target}{', **missed**' if is_missed else ''} |", flush=True)
