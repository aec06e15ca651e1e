"""A slot is one format to choose: that of a role, of a point, or of tied points."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Final, NamedTuple

from fxdsp.analysis.needs import int_bits_needed, like_root, modular_format, parameter_frac
from fxdsp.analysis.ranges import Extremes, widest
from fxdsp.errors import InputError
from fxdsp.graph.design import Design
from fxdsp.numeric.formats import MAX_FRAC, Format
from fxdsp.search.constraints import Constraints

_WIDEST: Final = 128  # bits, unless the caller lists longer words


class RangeNeed(NamedTuple):
    """What the values of one group of points ask of its format."""

    signed: bool
    seen: Extremes  # with headroom
    least_frac: int = -MAX_FRAC
    exact_frac: int = MAX_FRAC  # at which a parameter is exact
    overflow: str = "saturate"


def needs_of(
    constraints: Constraints, runs: Sequence[Sequence[Mapping[str, Extremes]]], margin: float
) -> dict[str, RangeNeed]:
    """From the extremes of each float64 run of each scenario."""
    overall, needs = widest([run for scenario in runs for run in scenario]), {}
    for group, point in constraints.free.items():
        halves = [name for name, half in constraints.graph.points.items() if half.group == group]
        seen = min(overall[name][0] for name in halves), max(overall[name][1] for name in halves)
        if point.kind == "parameter":
            needs[group] = _parameter_need(constraints.start, halves, seen)
            continue
        # An input that has the same peaks under every seed, as symbols do, is bounded.
        repeats = all(len(some) > 1 and len({run[point.name] for run in some}) == 1 for some in runs)
        needs[group] = _signal_need(
            constraints.start, halves, seen, 0 if point.kind == "input" and repeats else margin
        )
    modes = constraints.start.quantizers
    return {
        group: need._replace(overflow=modes[constraints.free[group].name].overflow)
        for group, need in needs.items()
    }


def _parameter_need(start: Design, halves: list[str], seen: Extremes) -> RangeNeed:
    if seen == (0, 0):
        return RangeNeed(False, seen, 1, 1)
    graph = start.graph
    least_frac = max(parameter_frac(graph, name, start.quantizers[name].rounding) for name in halves)
    values = (
        value for name in halves for value in graph.nodes[graph.point_nodes[name]].data.ravel().tolist()
    )
    denominator = max(value.as_integer_ratio()[1] for value in values)
    return RangeNeed(
        seen[0] < 0,
        seen,
        least_frac,
        denominator.bit_length() - 1 if denominator.bit_count() == 1 else MAX_FRAC,
    )


def _signal_need(start: Design, halves: list[str], seen: Extremes, margin: float) -> RangeNeed:
    modular = modular_format(start, halves[0], seen)
    held = modular or start.format(start.graph.point_nodes[halves[0]])
    assert isinstance(held, Format)
    if seen == (0, 0) or modular:  # the runs say nothing: keep its range
        return RangeNeed(held.signed, (-held.signed * 2.0**held.int_bits, 2.0 ** (held.int_bits - 1)))
    # One scenario's values may all be positive by chance, so only the structure can take the sign away.
    spans = (start.unfitted.get(start.graph.point_nodes[name]) for name in halves)
    is_positive = seen[0] >= 0 and (not held.signed or all(span and span.lo >= 0 for span in spans))
    return RangeNeed(not is_positive, (seen[0] * 2**margin, seen[1] * 2**margin))


@dataclass
class Slot:
    keys: tuple[str, ...]  # the names that it has in a policy
    guards: dict[str, tuple[int, int]]  # by group, the integer and fraction bits that it gets over the slot's
    needs: dict[str, RangeNeed]
    words: tuple[int, ...]  # that are allowed, in order
    variable: str  # slots with the same variable move their fraction bits together
    frac_offset: int = 0  # over the variable's
    signed: bool = True
    least_int: int = -MAX_FRAC  # raised where an overflow was seen, or where more range is cheaper
    proved_int: int = -MAX_FRAC  # which no cut goes under

    def __post_init__(self) -> None:
        self._int_bits_seen = cache(self._least_int_bits)
        self.least_frac = max(need.least_frac - self.guards[group][1] for group, need in self.needs.items())

    def int_bits(self, frac: int = MAX_FRAC) -> int:
        return max(self._int_bits_seen(frac), self.least_int, self.proved_int)

    def _least_int_bits(self, frac: int) -> int:
        needed = (
            bits - self.guards[group][0]
            for group, need in self.needs.items()
            if (bits := int_bits_needed(need.seen, 0, frac + self.guards[group][1], need.overflow))
            is not None
        )
        return max(needed, default=0)

    def fracs(self) -> list[int]:
        """The fraction bits of each allowed word."""
        int_bits = self.int_bits()
        fracs = [word - self.signed - int_bits for word in self.words]
        return [frac for frac in fracs if frac >= self.least_frac and frac > -int_bits] or fracs[-1:]

    def format(self, frac: int, int_cut: int) -> Format:
        """Spare bits of an allowed word become headroom; if no word is long enough, the fraction gives."""
        frac = max(frac + self.frac_offset, self.least_frac)
        top = self.signed + max(self.int_bits(frac) + int_cut, self.proved_int)
        word = next((word for word in self.words if word >= max(top + frac, 1 + self.signed)), self.words[-1])
        return Format(self.signed, word, min(frac, word - top))


def role_slots(constraints: Constraints, needs: Mapping[str, RangeNeed]) -> list[Slot]:
    """One format for each role; an exact point stays exact, and guard bits stay."""
    by_role: dict[str, dict[str, tuple[int, int]]] = {}
    for group, point in constraints.free.items():
        root, guard, guard_frac = like_root(constraints.graph, point.name)
        if root.format is None:
            by_role.setdefault(root.role, {})[group] = guard + root.guard, guard_frac + root.guard_frac
    return [
        Slot(
            (role,),
            guards,
            {group: needs[group] for group in guards},
            _words(constraints, guards, strict=False),
            role,
        )
        for role, guards in by_role.items()
    ]


def point_slots(constraints: Constraints, needs: Mapping[str, RangeNeed]) -> list[Slot]:
    """A point that is like another has its own range, but keeps the other's LSB: they must round alike."""
    tied = {
        group: tuple(g for g in constraints.free if g in tie) for tie in constraints.ties for group in tie
    }
    slots = []
    for groups in dict.fromkeys(tied.get(group, (group,)) for group in constraints.free):
        own = {group: needs[group] for group in groups}
        signed = any(need.signed for need in own.values())
        slot = Slot(
            groups, dict.fromkeys(groups, (0, 0)), own, _words(constraints, groups), groups[0], signed=signed
        )
        for group in groups:
            root, _, offset = like_root(constraints.graph, constraints.free[group].name)
            if root.group not in groups:
                slot.variable, slot.frac_offset = tied.get(root.group, (root.group,))[0], offset
        slots.append(slot)
    return slots


def _words(constraints: Constraints, groups: Iterable[str], strict: bool = True) -> tuple[int, ...]:
    lists = [constraints.words[group] for group in groups if group in constraints.words]
    if not lists:
        return tuple(range(1, _WIDEST + 1))
    if not (shared := frozenset.intersection(*lists)) and strict:
        raise InputError(f"{', '.join(groups)} are tied, but no word length is allowed for them all.")
    return tuple(sorted(shared or frozenset.union(*lists)))
