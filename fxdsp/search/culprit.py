"""Name the point that gives way on a member that a design fails."""

from collections.abc import Collection, Iterable
from typing import Final

from fxdsp.analysis.needs import intends_overflow, like_root
from fxdsp.graph.design import Design
from fxdsp.numeric.formats import MAX_WORD, Format
from fxdsp.policy.points import CONTROL
from fxdsp.policy.policy import Policy
from fxdsp.search.judge import Judge
from fxdsp.search.verdicts import Outcome

_MORE_BITS: Final = 8


def culprit(judge: Judge, design: Design, failed: Outcome) -> str:
    """By experiment, since an overflow may be harmless. Nothing, if no one point is to blame.

    If more range everywhere helps, it is the point that does the most harm when it alone is denied that.
    Otherwise it is the point whose fraction bits help the most.
    """
    points = design.graph.points
    sized = [
        name
        for name, point in points.items()
        if isinstance(design.quantizers[name].format, Format)
        if point.role != CONTROL and name not in judge.converters
    ]
    ranged = [name for name in sized if not intends_overflow(design, name)]

    def rooms(policies: Iterable[Policy]) -> list[float]:
        return [verdict.room for (verdict,) in judge.verdicts(list(policies), [failed.member])]

    def helps(room: float) -> bool:
        return room >= 0 or room > failed.verdict.room / 2

    overflowed = list(dict.fromkeys(points[n].group for n in ranged if n in failed.verdict.overflowed))
    if overflowed and helps(*rooms([_widened(design, ranged, int_bits=_MORE_BITS)])):
        others = ([name for name in ranged if points[name].group != group] for group in overflowed)
        harms = rooms(_widened(design, names, int_bits=_MORE_BITS) for names in others)
        return overflowed[harms.index(min(harms))]
    families: dict[str, list[str]] = {}  # points that must round alike
    for name in sized:
        families.setdefault(like_root(design.graph, name)[0].group, []).append(name)
    gains = rooms(_widened(design, names, frac=_MORE_BITS) for names in families.values())
    if gains and max(gains) > failed.verdict.room:
        return list(families)[gains.index(max(gains))]
    return overflowed[0] if overflowed else ""


def _widened(design: Design, names: Collection[str], int_bits: int = 0, frac: int = 0) -> Policy:
    """Every format is spelt out, so that no point follows another that it is like."""
    formats = {}
    for name, (held, _, _) in design.quantizers.items():
        if isinstance(held, Format):
            is_wider = name in names and held.word + int_bits + frac <= MAX_WORD
            wider = Format(held.signed, held.word + int_bits + frac, held.frac + frac) if is_wider else held
            formats[f"{name}.format"] = wider
    return design.policy.vary(formats)
