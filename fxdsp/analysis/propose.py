"""Turn the ranges that a float64 run shows into a policy."""

import warnings
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any, Final

from fxdsp.analysis.bounds.limits import Limits
from fxdsp.analysis.bounds.proof import ranges_of
from fxdsp.analysis.needs import check_margin, has_own_range, int_bits_needed, modular_format
from fxdsp.analysis.probes import slice_of
from fxdsp.analysis.ranges import Extremes, extremes, int_bits_for, widest
from fxdsp.errors import FxdspWarning, InputError, whole_number
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Graph
from fxdsp.numeric.formats import EXACT, FLOAT, MAX_WORD, Format, SmallFloat
from fxdsp.policy.entries import merged
from fxdsp.policy.points import CONTROL, Point
from fxdsp.policy.policy import Policy
from fxdsp.simulation.run import Run

_LEAST_WORD: Final = 8  # for a point so small that its role's fraction would lose it
_ROUNDS: Final = 6


def propose(
    run: Run | Iterable[Run], *, margin: float = 1, policy: Policy | None = None, word: int | None = None
) -> Policy:
    """A policy whose points have the integer bits that one or more float64 runs needed.

    A point that wraps, or that lies in or linearly after a linear loop, would ring or fail for good on an
    input that the runs did not try. Where it has a proved range it takes that, for every input of the peak
    that was seen, with the margin.

    Parameters
    ----------
    margin
        Headroom in bits over the largest value seen; it may be a fraction. Parameters get none.
    policy
        Gives the fraction bits and modes; by default the algorithm's own. The result sets only ``int``,
        so a sweep of a role's fraction still reaches every point.
    word
        Give every point this word length instead, with all the fraction bits that fit. A point that
        ``policy`` makes a small float stays one.
    """
    runs = [run] if isinstance(run, Run) else list(run) if isinstance(run, Iterable) else []
    if not runs or not all(isinstance(item, Run) for item in runs):
        raise InputError("propose takes a run from fxdsp.simulate, or a list of them.")
    check_margin(margin)
    word = None if word is None else whole_number(word, "word", most=MAX_WORD)
    graph = runs[0]._design.graph
    if any(item._design.graph.points.keys() != graph.points.keys() for item in runs):
        raise InputError("These runs have different points; propose takes runs of one algorithm.")
    base = Design(graph, runs[0].algorithm.policy() if policy is None else policy)
    seen = widest([_extremes(item) for item in runs])

    unproved = proposed = _sized(base, seen, {}, margin, word)
    limits, proved = _limits(graph, seen, margin), dict[str, Extremes]()
    # A proof rests on the formats of the other points, and with `word` on fractions that it shortens itself.
    for _ in range(_ROUNDS):
        design = Design(graph, proposed)
        for start in _starts(runs):
            for name, (low, high) in ranges_of(design, limits, start).ranges.items():
                least, most = proved.get(name, (low, high))
                proved[name] = min(low, least), max(high, most)
        if (proposed := _sized(base, seen, proved, margin, word)) == design.policy:
            return proposed
    warnings.warn(
        "Rounding errors may outgrow any range in so short a word; loops are sized from the runs alone.",
        FxdspWarning,
        stacklevel=2,
    )
    return unproved


def _limits(graph: Graph, seen: Mapping[str, Extremes], margin: float) -> Limits:
    """The peak of each input, with the margin; a flag or a count spans its format."""
    points = {name: graph.points[graph.nodes[index].name] for name, index in graph.inputs.items()}
    peaks = {name: Fraction(max(map(abs, seen[point.name])) * 2.0**margin) for name, point in points.items()}
    return {name: (-peak, peak) for name, peak in peaks.items() if points[name].role != CONTROL}


def _starts(runs: list[Run]) -> Iterable[dict[str, Any]]:
    """The registers that each run was given. What a delay line began with need not fit the new formats."""
    points = runs[0]._design.graph.points.values()
    names = {name for point in points for name in (point.name, point.group, point.alias)}
    given = {id(run._initial): run._initial or {} for run in runs}.values()
    return ({name: value for name, value in initial.items() if name in names} for initial in given)


def _sized(
    base: Design,
    seen: Mapping[str, Extremes],
    proved: Mapping[str, Extremes],
    margin: float,
    word: int | None,
) -> Policy:
    points = dict(base.policy.points)
    for name, point in base.graph.points.items():
        if (modular := modular_format(base, name, seen[name])) not in (None, base.quantizers[name].format):
            points[point.group] = merged(points.get(point.group, {}), {"format": str(modular)})
    for root, members in _families(base, seen, resizes_exact=word is not None).items():
        held = base.quantizers[root.name].format
        if held == FLOAT and word is None:
            raise InputError(
                f"The policy leaves {root.group!r} in float64, so it has no fraction bits; give word=."
            )
        needs = [
            need - guard
            for name, guard in members.items()
            for need in (_need(base, name, seen[name], margin, word), int_bits_for(*proved.get(name, (0, 0))))
            if need is not None
        ]
        entry = points.get(root.group, {})
        lows = (ranges[name][0] for ranges in (seen, proved) for name in members if name in ranges)
        if isinstance(held, Format) and not held.signed and min(lows) < 0:
            held = Format(True, held.word, held.frac)
            entry = merged(entry, {"format": str(held)})
        if needs:
            points[root.group] = merged(entry, _entry(max(needs), held, word))
    return base.policy.replace(points=points)


def _families(base: Design, seen: Mapping[str, Extremes], resizes_exact: bool) -> dict[Point, dict[str, int]]:
    """By the point whose range is to be set: those that then follow it, and their integer bits over it."""
    points = base.graph.points
    roots: dict[str, Point] = {}
    families: dict[Point, dict[str, int]] = {}
    for name, point in points.items():
        root, guard = point, 0
        while root.like and root.format is None and not has_own_range(base.policy, root):
            root, guard = points[root.like], guard + root.guard
        is_exact = base.quantizers[name].format == EXACT
        if (
            root.role == CONTROL
            or root.format not in (None, EXACT)
            or any(isinstance(base.quantizers[each].format, SmallFloat) for each in (name, root.name))
            or (is_exact and (root.format == EXACT or not resizes_exact))
            or any(modular_format(base, each, seen[each]) for each in (name, root.name))
        ):
            continue
        families.setdefault(roots.setdefault(root.group, root), {})[name] = (
            guard  # complex halves go together
        )
    return families


def _need(base: Design, name: str, seen: Extremes, margin: float, word: int | None) -> int | None:
    held, _, overflow = base.quantizers[name]
    headroom = 0 if base.graph.points[name].kind == "parameter" else margin
    frac = held.frac if isinstance(held, Format) and word is None else None
    return int_bits_needed(seen, headroom, frac, overflow)


def _extremes(run: Run) -> dict[str, Extremes]:
    if not run.steps:
        raise InputError(
            f"This run has no {'whole frame' if run.samples else 'samples'}, so it shows no ranges."
        )
    if run.diverged_at is not None:
        raise InputError(f"This run diverged at sample {run.diverged_at:,}, so its ranges mean nothing.")
    return extremes(run._design, [slice_of(run._inputs, 0, run.samples)], run._initial)


def _entry(int_bits: int, held: Any, word: int | None) -> dict[str, int]:
    if word is not None:
        return {"int": int_bits, "word": word}
    if held.signed + int_bits + held.frac < _LEAST_WORD:
        return {"int": int_bits, "frac": _LEAST_WORD - held.signed - int_bits}
    return {"int": int_bits}
