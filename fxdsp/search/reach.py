"""Find how far from a plain scenario a design still holds, in each of several directions."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Final, NamedTuple

from fxdsp.graph.design import Design
from fxdsp.metrics.power import doubles, energy
from fxdsp.numeric.formats import Format
from fxdsp.scenarios import Scenario
from fxdsp.scenarios.altered import Scaled, WithBurst, WithTone
from fxdsp.scenarios.reading import short_blocks
from fxdsp.scenarios.repeatable import amplitude, geometric
from fxdsp.search.culprit import culprit
from fxdsp.search.judge import Judge
from fxdsp.search.members import Member
from fxdsp.search.verdicts import Outcome, hardest_first

_DECIBELS: Final = (1, 2, 4, 6, 9, 12, 18, 24, 32, 40)
_BURST_DECIBELS: Final = (6, 12, 20, 40)
_PEAKS: Final = 5  # from the input's level up to full scale
# In cycles a sample. They are closer at the low end, where filters are narrow, and none has a short period.
_FREQUENCIES: Final = (0.0031, 0.0113, 0.0257, 0.0463, 0.0797, 0.1255, 0.1873, 0.2531, 0.3271, 0.4133, 0.4903)
_HALVINGS: Final = 4
_ECHO: Final = ("d", "echo", "noise")


class Direction(NamedTuple):
    name: str
    unit: str
    wording: str  # takes the amount
    amounts: Sequence[float]  # from the mildest
    members: Callable[[float], list[Member]]


class Reach(NamedTuple):
    """How far a design got in one direction."""

    direction: Direction
    holds_to: float  # the last amount that passed before any failed; NaN if there is none
    failed: Outcome | None  # the mildest
    point: str  # that gave way there

    def __str__(self) -> str:
        assert self.failed
        cells = self.failed.member.cells
        where = self.direction.wording.format(cells["amount"], **cells)
        return f"{where}, at `{self.point}`" if self.point else where


def reaches(judge: Judge, design: Design, own: Sequence[Outcome]) -> tuple[list[Reach], list[Outcome]]:
    """``own`` has the design's outcomes on the scenarios themselves."""
    found, tried = [], []
    for direction in _directions(judge, design, own):
        reach, outcomes = _climb(judge, design, direction)
        found.append(reach)
        tried += outcomes
    return found, tried


def _climb(judge: Judge, design: Design, direction: Direction) -> tuple[Reach, list[Outcome]]:
    """Up the amounts to the first that fails, and then back by bisection."""
    tried: list[Outcome] = []
    held, failed = math.nan, None

    def attempt(amount: float) -> Outcome | None:
        nonlocal held
        tried.extend(outcomes := judge.outcomes(design.policy, direction.members(amount), "reach"))
        hardest = next(iter(hardest_first(outcomes)), None)
        if hardest and not hardest.fails:
            held = amount
        return hardest if hardest and hardest.fails else None

    low = 0.0
    for high in direction.amounts:
        if failed := attempt(high):
            for _ in range(_HALVINGS):
                middle = type(high)((low + high) / 2)
                milder = attempt(middle) if low < middle < high else None
                low, high, failed = (low, middle, milder) if milder else (middle, high, failed)
            break
        low = high
    return Reach(direction, held, failed, culprit(judge, design, failed) if failed else ""), tried


def _directions(judge: Judge, design: Design, own: Sequence[Outcome]) -> Iterator[Direction]:
    """Levels move from every scenario; the other directions start at the hardest."""
    signals, hardest = judge.signal_inputs(design), hardest_first(own)

    def member(start: Outcome, scenario: Scenario, direction: str, amount: float, **cells: float) -> Member:
        label = start.member.label
        seeds = start.member.seeds if judge.requirements.pools_on(label) else [start.verdict.seed]
        return Member(label, scenario, seeds, {"direction": direction, "amount": amount, **cells})

    def level(name: str, wording: str, names: tuple[str, ...], sign: int) -> Direction:
        def members(db: float) -> list[Member]:
            return [member(one, Scaled(one.member.scenario, names, sign * db), name, db) for one in hardest]

        return Direction(name, "dB", wording, [float(db) for db in _DECIBELS], members)

    if not signals:
        return
    everything = (*signals, *_ECHO, *(name for one in hardest for name in one.member.scenario.truth))
    yield level("louder input", "{:.1f} dB above this input level", everything, 1)
    yield level("quieter input", "{:.1f} dB under this input level", everything, -1)
    if "d" in signals and len(signals) > 1:
        yield level("stronger d", "{:.1f} dB above this echo level", _ECHO, 1)
        yield level("weaker d", "{:.1f} dB under this echo level", _ECHO, -1)

    start, name = hardest[0], next((name for name in signals if name != "d"), "d")
    base, seed, samples = start.member.scenario, start.verdict.seed, start.member.scenario.samples
    if "d" in signals and (name != "x" or base.response(seed) is None):
        return  # nothing says what d would be with another input
    x = doubles(next(short_blocks(base, seed)).signals()[name])
    held = design.quantizers[signals[name].name].format
    full_scale = math.ldexp(held.max_raw, -held.frac) if isinstance(held, Format) else float(abs(x).max())
    if not full_scale:  # a lone sign bit, or silence in float64
        return
    least = min(math.sqrt(energy(x) / len(x)) or full_scale / 256, full_scale)
    peaks = sorted({min(geometric(least, full_scale, (n + 1) / _PEAKS), full_scale) for n in range(_PEAKS)})

    def tones(direction: str, frequencies: Sequence[float], peak: float) -> list[Member]:
        return [
            member(start, WithTone(base, name, f, peak), direction, peak, frequency=f) for f in frequencies
        ]

    def steps(peak: float) -> list[Member]:
        signs = (1, -1) if not isinstance(held, Format) or held.signed else (1,)
        return [member(start, WithTone(base, name, 0, sign * peak), "DC", peak, sign=sign) for sign in signs]

    def silence(length: float) -> list[Member]:
        stop = samples * 5 // 8
        return [member(start, WithBurst(base, name, stop - int(length), stop, 0), "silence", length)]

    def burst(db: float) -> list[Member]:
        clipped = WithBurst(base, name, samples * 3 // 8, samples // 2, amplitude(db), full_scale)
        return [member(start, clipped, "clipped burst", db)]

    tone = "on a tone of peak {:.2g} at {frequency:g} cycles a sample"
    yield Direction("tone", "peak", tone, peaks, partial(tones, "tone", _FREQUENCIES))
    yield Direction("DC", "peak", "on a step of {:.2g}", peaks, steps)
    lengths = sorted({max(samples >> n, 1) for n in (1, 3, 5)})
    yield Direction("silence", "samples", "after a silence of {:,} samples", lengths, silence)
    louder = [float(db) for db in _BURST_DECIBELS]
    yield Direction(
        "clipped burst", "dB", "after a burst {:.1f} dB louder, clipped at full scale", louder, burst
    )
