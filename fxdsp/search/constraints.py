"""Which points a search may choose formats for, within the caller's pins, ties and word lengths."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

from fxdsp.analysis.needs import like_root
from fxdsp.errors import InputError, PolicyError, unknown, whole_number
from fxdsp.graph.design import Design
from fxdsp.numeric.formats import EXACT, MAX_WORD, is_float
from fxdsp.policy.entries import ROLES, merged, parse_entry
from fxdsp.policy.points import CONTROL, Point
from fxdsp.policy.policy import Policy


class Constraints:
    """Points go by their group's name here, so that the halves of a complex one share a format.

    Attributes
    ----------
    base
        The starting policy without its sizes for single points, and with the pins.
    free
        The first point of each group whose format is to be chosen.
    ties
        Sets of free groups that are to have one format.
    words
        The allowed word lengths of the groups that have such a list.
    """

    def __init__(self, start: Design, pin: Any, tie: Any, words: Any) -> None:
        self.start, self.graph = start, start.graph
        self._groups = {point.group: point for point in reversed(self.graph.points.values())}
        self._groups = dict(reversed(self._groups.items()))
        pins = self._kept_formats() | self._pins(pin)
        self.ties = self._ties(tie, pins)
        self.base = _with_pins(start.policy, pins)
        self.free = {group: point for group, point in self._groups.items() if self._is_free(point, pins)}
        self.words = self._words(words)
        pinned = Design(self.graph, self.base).quantizers
        for name, point in self.graph.points.items():
            if point.group not in self.free and is_float(held := pinned[name].format):
                raise PolicyError(f"The point {name!r} is held in {held}, which has no cost in hardware.")
        if not self.free:
            raise InputError("Every point is pinned, so there is nothing to choose.")

    def _is_free(self, point: Point, pins: Mapping[str, Any]) -> bool:
        root, _, _ = like_root(self.graph, point.name)
        return all(
            p.group not in pins and p.role != CONTROL and p.format in (None, EXACT) for p in (point, root)
        )

    def _matched(self, key: Any, what: str) -> list[str]:
        if not isinstance(key, str):
            raise InputError(f"{what} takes the names of points, not {key!r:.40}.")
        if key in self._groups:
            return [key]
        groups = self._groups.items()
        if key in ROLES:
            return [group for group, point in groups if point.role == key and point.format is None]
        if matched := [group for group, point in groups if point.matches(key)]:
            return matched
        raise PolicyError(
            unknown(f"{what}: {self.graph.name} has no point", key, self._groups, "Its points are")
        )

    def _narrowest_last(self, keys: Iterable[Any]) -> list[Any]:
        """Roles, then globs, then whole names, so that the narrowest wins."""
        return sorted(keys, key=lambda key: (key in self._groups, key not in ROLES))

    def _start_format(self, group: str) -> str:
        return str(self.start.quantizers[self._groups[group].name].format)

    def _kept_formats(self) -> dict[str, Any]:
        """Where the algorithm gives a format and the starting policy another, the policy's stands."""
        own = {group: point for group, point in self._groups.items() if point.format not in (None, EXACT)}
        return {
            g: {"format": self._start_format(g)}
            for g, p in own.items()
            if self._start_format(g) != str(p.format)
        }

    def _pins(self, pin: Any) -> dict[str, Any]:
        """A name alone, or a format with only some fields, keeps the rest from the starting policy."""
        given = pin if isinstance(pin, Mapping) else {key: {} for key in _listed(pin, "pin")}
        pins = {}
        for key in self._narrowest_last(given):
            for group in self._matched(key, "pin"):
                pins[group] = merged({"format": self._start_format(group)}, parse_entry(key, given[key]))
        return pins

    def _ties(self, tie: Any, pins: dict[str, Any]) -> list[set[str]]:
        """Join ties that share a point. A tie to a pinned point pins the others, in ``pins``."""
        ties: list[set[str]] = []
        for keys in _listed(tie, "tie"):
            tied = {group for key in _listed(keys, "tie") for group in self._matched(key, "tie")}
            if len(tied) < 2:
                raise InputError(
                    f'A tie needs two or more points, as in tie=[("x", "d")], but got {keys!r:.40}.'
                )
            tied |= {group for earlier in ties if earlier & tied for group in earlier}
            ties = [earlier for earlier in ties if not earlier & tied] + [tied]
        pinned, free = Design(self.graph, _with_pins(self.start.policy, pins)).quantizers, []
        for tied in ties:
            fixed = (self._groups[group] for group in tied if not self._is_free(self._groups[group], pins))
            formats = sorted({str(pinned[point.name].format) for point in fixed})
            if len(formats) > 1:
                raise PolicyError(
                    f"{', '.join(sorted(tied))} are tied, but pinned to {' and '.join(formats)}."
                )
            if formats:
                pins |= {group: {"format": formats[0]} for group in sorted(tied) if group not in pins}
            else:
                free.append(tied)
        return free

    def _words(self, words: Any) -> dict[str, frozenset[int]]:
        if words is None:
            return {}
        if not isinstance(words, Mapping):
            return dict.fromkeys(self.free, _lengths(words))
        keys = self._narrowest_last(words)
        return {group: _lengths(words[key]) for key in keys for group in self._matched(key, "words")}


def _listed(given: Any, what: str) -> list[Any]:
    if given is None or isinstance(given, str):
        return [] if given is None else [given]
    if not isinstance(given, Iterable):
        raise InputError(f"{what} takes the names of points, not {given!r:.40}.")
    return list(given)


def _lengths(given: Any) -> frozenset[int]:
    lengths = list(itertools.islice(given, MAX_WORD + 1)) if isinstance(given, Iterable) else [given]
    if not lengths:
        raise InputError("words must list at least one word length.")
    return frozenset(whole_number(word, "Each length in words", most=MAX_WORD) for word in lengths)


def _with_pins(policy: Policy, pins: Mapping[str, Any]) -> Policy:
    modes = {
        key: kept
        for key, entry in policy.points.items()
        if (kept := {field: entry[field] for field in ("rounding", "overflow") if field in entry})
    }
    return policy.replace(
        points=modes | {group: modes.get(group, {}) | entry for group, entry in pins.items()}
    )
