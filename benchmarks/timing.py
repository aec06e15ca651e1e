"""Time things side by side, and print each result as a row of the manual's table."""

import time
from collections.abc import Callable, Mapping
from typing import Any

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


def against(
    title: str,
    ours: Callable[[], Any],
    peer: str,
    theirs: Callable[[], Any],
    samples: int,
    most: float,
    rounds: int = 9,
) -> None:
    """Report the time of a call over that of a peer, once their results are seen to be equal."""
    require_same_bits(f"{peer} for {title}", theirs(), ours())
    own, other = (
        1e9 * seconds / samples for seconds in best_times({"": ours, peer: theirs}, rounds).values()
    )
    report(title, f"{_short(own)} ns a sample; {peer} {_short(other)}", own / other, most=most)


def _short(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}"


def require_same_bits(name: str, actual: Any, expected: Any) -> None:
    if not np.array_equal(actual, expected):
        raise SystemExit(f"{name} does not give fxdsp's bits, so its time would mean nothing.")


def report(
    work: str, measured: str, figure: float, *, most: float | None = None, least: float | None = None
) -> None:
    """``figure`` is held against a target that it must not pass (``most``) or must reach (``least``)."""
    shown = f"{figure:,.0f}" if figure >= 100 or figure == int(figure) else f"{figure:.2f}"
    target = "" if most is least else f"≤ {most:,}" if least is None else f"≥ {least:,}"
    is_missed = (most is not None and figure > most) or (least is not None and figure < least)
    print(f"| {work} | {measured} | {shown} | {target}{', **missed**' if is_missed else ''} |", flush=True)
