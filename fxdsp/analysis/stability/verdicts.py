"""Read an exponent from the growth of each run, and say when the runs do not support one."""

import math
from collections.abc import Sequence
from typing import Final, Literal, NamedTuple

import numpy as np

from fxdsp.analysis.stability.growth import Growth
from fxdsp.analysis.stability.nominal import SWOLLEN, Nominal, Subject
from fxdsp.policy.names import whole_names

Verdict = Literal["stable", "marginal", "unstable", "unknown"]

# All in nepers, over the part of a run that is judged.
_LEVEL: Final = 1.0  # a change under this is none
_CLEAR: Final = 3.0  # one over this is more than a low power of time would give
_SWELL: Final = 5.0  # a rise that a decay around it does not excuse
_STRAIGHT: Final = 0.02  # the departure from a line, over its change, within which any change counts
_LEAST_POINTS: Final = 6


class Trend(NamedTuple):
    """What the errors of one run do. ``first`` is where the judged part of its growth starts."""

    verdict: Verdict
    exponent: float = math.nan
    doubt: str = ""
    first: int = 0


def trend_of(growth: Growth, nominal: Nominal) -> Trend:
    diverges = "" if nominal.diverged_at is None else f"float64 diverges at sample {nominal.diverged_at:,}"
    samples, followed, nepers = map(np.array, (growth.samples, growth.followed, growth.nepers))
    rises = growth.rises()
    if growth.wiped >= _LEAST_POINTS and not diverges and rises.max(initial=0) < _SWELL:
        return Trend("stable", -math.inf)
    if not growth.samples:
        return Trend("unknown", doubt=diverges or "no register ever rounds on this input")
    first = int(np.argmax((samples >= samples[-1] / 3) & (followed >= followed[-1] / 5)))
    times, judged = followed[first:], nepers[first:]
    if len(times) < _LEAST_POINTS:
        return Trend("unknown", doubt=diverges or "the run is too short to follow an error")
    line = np.polynomial.Polynomial.fit(times, judged, 1, w=np.sqrt(growth.lengths[first:]))
    span, change = float(times[-1] - times[0]), float(line(times[-1]) - line(times[0]))
    departure, exponent = float(abs(judged - line(times)).max()), change / span
    is_straight = departure < _STRAIGHT * abs(change) and abs(change) > 1e-3

    def trend(verdict: Verdict, doubt: str = "") -> Trend:
        return Trend(verdict, exponent, doubt, first)

    if change > 0 and (swollen := _winds_up(growth, nominal, exponent)):
        return trend("unknown", f"{swollen!r} winds up before sample {growth.end:,}, as in a silence")
    if change > 0 and (is_straight or change > max(_CLEAR, 3 * departure) or (diverges and rises[-1] > 10)):
        return trend("unstable")
    if diverges:
        return trend("unknown", f"{diverges}, and not by a steady growth of errors")
    if rises.max() > _SWELL:
        swell = f"errors grow by e^{rises.max():.0f} up to sample {samples[rises.argmax()]:,.0f}"
        return trend(
            "unknown", f"{swell}, but not steadily, as before it converges, or where its input changes"
        )
    if growth.end < nominal.edges[-1] * 3 / 4:
        return trend("unknown", f"no error could be followed past sample {growth.end:,}")
    late = np.interp(times[-1] - span / 3, times, judged)  # a slower mode may come out only at the end
    if change < 0 and (is_straight or (change < -_CLEAR and judged[-1] < late - min(-change / 12, _LEVEL))):
        return trend("stable")
    if abs(change) < _LEVEL and departure < _CLEAR / 2:
        return trend("marginal")
    moves = f"errors change by e^{change:.1f} in {span:,.0f} samples"
    return trend("unknown", f"{moves}, too little or too unevenly to tell; try a longer scenario")


def _winds_up(growth: Growth, nominal: Nominal, exponent: float) -> str:
    """A memory, if any, that swelled faster than the errors grew, or is small again by the end."""
    before, then, last = (nominal.sizes(at) for at in (growth.end // 2, growth.end, nominal.edges[-1]))
    for name, size in then.items():
        is_faster = math.log(size / before[name]) > exponent * growth.end  # twice what the errors did
        if size > SWOLLEN * before[name] and (is_faster or size > SWOLLEN * last[name]):
            return name
    return ""


def verdict_of(subject: Subject, nominals: Sequence[Nominal], trends: Sequence[Trend]) -> tuple[Verdict, str]:
    """With its reason."""
    verdicts = {trend.verdict for trend in trends}
    for nominal in nominals:
        if nominal.restarted_at is not None:
            return (
                "unknown",
                f"It restarts by sample {nominal.restarted_at:,}, which hides what its errors do.",
            )
    for jump in subject.loops.jumps:
        if not jump.in_loop:
            continue
        turns = any(nominal.turns(jump) for nominal in nominals)
        if any(nominal.is_close(jump) for nominal in nominals) or (turns and verdicts != {"stable"}):
            return "unknown", f"A loop runs through {jump.text}, which a tiny error cannot pass."
        if "unstable" in verdicts:
            return "unknown", f"Errors grow, but {jump.text} may catch them."
    if not subject.loops.is_recursive:
        return "stable", "No loop carries a rounding error."
    if {"stable", "unstable"} <= verdicts:
        return "unknown", "Errors grow with some seeds and die with others."
    for seed, trend in zip(subject.seeds, trends, strict=True):
        if trend.doubt:
            return "unknown", f"With seed {seed}, {trend.doubt}."
    if len(verdicts) > 1:
        return "unknown", f"It is {' with some seeds and '.join(sorted(verdicts))} with others."
    for name, halves in whole_names(subject.loops.recursive).items():
        if verdicts != {"unstable"} and not any(run.moves(half) for run in nominals for half in halves):
            return "unknown", f"The register {name!r} never moves on this input, so its loop is not tried."
    reasons = {
        "stable": "Rounding errors die away. A format can still be too short.",
        "marginal": "Rounding errors neither grow nor die in runs of this length, so they pile up.",
        "unstable": "Rounding errors grow, so more bits only put off the failure.",
    }
    return trends[0].verdict, reasons[trends[0].verdict]
