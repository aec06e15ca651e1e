"""Turn the ranges that a float64 run shows into a policy."""

from collections.abc import Iterable
from typing import Any, Final

from fxdsp.analysis.needs import check_margin, has_own_format, int_bits_needed, like_root, wraps_by_design
from fxdsp.analysis.probes import part_of
from fxdsp.analysis.ranges import Extremes, extremes, widest
from fxdsp.errors import InputError
from fxdsp.graph.design import Design
from fxdsp.numeric.entries import merged
from fxdsp.numeric.formats import Format
from fxdsp.numeric.policy import Policy
from fxdsp.simulation.run import Run

_LEAST_WORD: Final = 8  # for a point so small that its role's fraction would lose it


def propose(
    run: Run | Iterable[Run], *, margin: float = 1, policy: Policy | None = None, word: int | None = None
) -> Policy:
    """A policy whose points have the integer bits that one or more float64 runs needed.

    Parameters
    ----------
    margin
        Headroom in bits over the largest value seen; it may be a fraction. Parameters get none.
    policy
        Gives the fraction bits and modes; by default the algorithm's own. The result sets only ``int``,
        so a sweep of a role's fraction still reaches every point.
    word
        Give every point this word length instead, with all the fraction bits that fit.
    """
    runs = [run] if isinstance(run, Run) else list(run) if isinstance(run, Iterable) else []
    if not runs or not all(isinstance(item, Run) for item in runs):
        raise InputError("propose takes a run from fxdsp.simulate, or a list of them.")
    check_margin(margin)
    graph = runs[0]._design.graph
    if any(item._design.graph.points.keys() != graph.points.keys() for item in runs):
        raise InputError("These runs have different points; propose takes runs of one algorithm.")
    base = Design(graph, policy or runs[0].algorithm.policy())
    seen = widest([_extremes(item) for item in runs])

    needs: dict[str, int] = {}
    for name, point in graph.points.items():
        root, guard, _ = like_root(graph, name)
        if has_own_format(point) or has_own_format(root) or wraps_by_design(base, name, seen[name]):
            continue
        held = base.quantizers[name].format
        if not isinstance(held, Format) and word is None:
            raise InputError(f"The policy leaves {name!r} in {held}, so it has no fraction bits; give word=.")
        headroom = 0 if point.kind == "parameter" else margin
        frac = held.frac if isinstance(held, Format) and word is None else None
        if (need := int_bits_needed(seen[name], headroom, frac)) is not None:
            needs[root.group] = max(needs.get(root.group, need - guard), need - guard)

    points = dict(base.policy.points)
    for group, need in needs.items():
        held = next(
            base.quantizers[name].format for name, point in graph.points.items() if point.group == group
        )
        points[group] = merged(points.get(group, {}), _entry(need, held, word))
    return base.policy.replace(points=points)


def _extremes(run: Run) -> dict[str, Extremes]:
    if run.diverged_at is not None:
        raise InputError(f"This run diverged at sample {run.diverged_at:,}, so its ranges mean nothing.")
    return extremes(run._design, [part_of(run._inputs, 0, run.samples)], run._initial)


def _entry(int_bits: int, held: Any, word: int | None) -> dict[str, int]:
    if word is not None:
        return {"int": int_bits, "word": word}
    if held.signed + int_bits + held.frac < _LEAST_WORD:
        return {"int": int_bits, "frac": _LEAST_WORD - held.signed - int_bits}
    return {"int": int_bits}
