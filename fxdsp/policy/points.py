"""Points as an algorithm declares them, and the three layers that give each its format and modes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from operator import itemgetter
from typing import Final, Literal

from fxdsp.errors import PolicyError, unknown
from fxdsp.numeric.formats import EXACT, Format, PointFormat, is_float, parse_point_format
from fxdsp.numeric.quantizer import Quantizer
from fxdsp.policy.entries import MANTISSA, ROLES, SIZE_FIELDS, Entry, resized
from fxdsp.policy.names import half_names, matching
from fxdsp.policy.policy import Policy

CONTROL: Final = "control"
Kind = Literal["input", "parameter", "state", "quotient", "root", "value"]


@dataclass(frozen=True)
class Point:
    """A named place where hardware may drop bits, with what the algorithm knows of it."""

    name: str
    group: str  # "w" for both halves of a complex "w"; otherwise the name
    role: str
    kind: Kind
    format: PointFormat | None = None
    rounding: str | None = None
    overflow: str | None = None
    guard: int = 0
    guard_frac: int = 0
    like: str | None = None
    if_float: PointFormat | None = None
    operand: str | None = None  # the point, if any, whose value this one takes unchanged
    starts_as: str | None = None  # the parameter whose rounded value is a register's initial one
    alias: str | None = None  # a second name for a register in ``initial``
    rests: bool = False  # whether it is under ``q.when``, whose flag then chooses its operand

    def matches(self, glob: str) -> bool:
        """A sweep of "*" must not resize counters, or make a lossless point lossy."""
        is_spelt_out = self.group.rpartition(".")[2] in glob.split(".")[-1 - (self.name != self.group) :]
        is_protected = self.role == CONTROL or self.format == EXACT
        return (is_spelt_out or not is_protected) and bool(matching(glob, {self.name: self.group}))


def resolve(points: Mapping[str, Point], policy: Policy, owner: str) -> dict[str, Quantizer]:
    """The final format and modes of every point; ``owner`` names the algorithm in refusals."""
    entries = _entries_by_point(points, policy, owner)
    final: dict[str, Quantizer] = {}

    rounding, overflow = policy.rounding, policy.overflow
    roles = {role: Quantizer(parse_point_format(getattr(policy, role)), rounding, overflow) for role in ROLES}
    roles[CONTROL] = Quantizer(EXACT, rounding, overflow)

    def layered(point: Point) -> Quantizer:
        base = final[point.like] if point.like else roles[point.role]
        inherited, rounding, overflow = base
        if (point.guard or point.guard_frac) and isinstance(inherited, Format):
            inherited = _guarded(inherited, point.guard, point.guard_frac, point.name)
        chosen = point.format or (point.if_float if point.if_float and is_float(inherited) else inherited)
        rounding, overflow = point.rounding or rounding, point.overflow or overflow

        for entry in entries.get(point.name, ()):
            if chosen == EXACT and any(field in entry for field in (*SIZE_FIELDS, MANTISSA)):
                # Fewer bits of an exact copy, such as ``tap``, start from the format of what it copies.
                chosen = final[point.operand].format if point.operand else inherited
            chosen = resized(chosen, entry, f"The point {point.name!r}")
            rounding, overflow = entry.get("rounding", rounding), entry.get("overflow", overflow)
        if chosen == EXACT and point.kind != "value":
            raise PolicyError(f"The point {point.name!r} cannot be exact: every {point.kind} needs a format.")
        return base if (chosen, rounding, overflow) == base else Quantizer(chosen, rounding, overflow)

    for name, point in points.items():
        try:
            final[name] = layered(point)
            continue
        except KeyError:
            waiting = {name: None}  # a stack: each point waits for the one above it
        while waiting:
            point = points[next(reversed(waiting))]
            try:
                final[point.name] = layered(point)
                del waiting[point.name]
            except KeyError as unresolved:
                if (needed := unresolved.args[0]) in waiting:
                    raise PolicyError(f"Some points of {owner} are like each other in a circle.") from None
                waiting[needed] = None
    return {name: final[name] for name in points}


@lru_cache(maxsize=1024)
def _guarded(base: Format, guard: int, guard_frac: int, name: str) -> PointFormat:
    return resized(
        base, {"int": base.int_bits + guard, "frac": base.frac + guard_frac}, f"The point {name!r}"
    )


def _entries_by_point(points: Mapping[str, Point], policy: Policy, owner: str) -> dict[str, list[Entry]]:
    """For each point its entries, weakest first: globs, the name of its complex pair, its own name."""
    groups: dict[str, str] = {}
    found: list[tuple[int, str, Entry]] = []
    for key, entry in policy.points.items():
        if key in points:
            found.append((2, key, entry))
            continue
        groups = groups or {name: point.group for name, point in points.items()}
        if not (names := matching(key, groups)):
            known = dict.fromkeys(groups.values())
            raise PolicyError(unknown(f"{owner} has no point", key, known, "Its points are"))
        is_pair = names[0] in half_names(key, True)
        if not is_pair and not (names := [name for name in names if points[name].matches(key)]):
            raise PolicyError(f"{key!r} matches only control or exact points, which a glob must spell out.")
        found += [(is_pair, name, entry) for name in names]
    entries: dict[str, list[Entry]] = {}
    for _, name, entry in sorted(found, key=itemgetter(0)):
        entries.setdefault(name, []).append(entry)
    return entries
