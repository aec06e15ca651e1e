"""How a name stands for the halves of a complex value, and which points a name or a glob means."""

from collections.abc import Collection, Container, Iterable, Mapping
from fnmatch import fnmatchcase
from fractions import Fraction
from typing import Any, Final, NamedTuple

from fxdsp.errors import InputError

VALID: Final = "valid"  # the output, if there is one, that marks the steps in which the others have a sample


class Port(NamedTuple):
    """An input or an output, as a caller sees it."""

    halves: tuple[str, ...]  # the names of its real values
    shape: tuple[int, ...]  # of its value in one step
    rate: Fraction | None = Fraction(1)  # samples for each input sample; None if that depends on the signals
    valid: str | None = None  # the output that marks the steps in which it has samples
    is_stream: bool = False  # whether its vector is consecutive samples, oldest first, and not one sample
    lane_flags: str | None = None  # the output, of its shape, that is not 0 in the lanes that have a sample

    @property
    def is_complex(self) -> bool:
        return len(self.halves) == 2


def half_names(name: str, is_complex: bool) -> tuple[str, ...]:
    return (f"{name}.re", f"{name}.im") if is_complex else (name,)


def lane_flags_name(stream: str) -> str:
    return f"{stream}.{VALID}"


def whole_name(name: str) -> str:
    """``z`` for ``z.re`` and ``z.im``; any other name as it is."""
    stem = name.rpartition(".")[0]
    return stem if name in half_names(stem, True) else name


def halves_among(name: str, names: Container[str]) -> list[str]:
    """Those of the names that hold this value, be it real or complex."""
    return [half for half in (name, *half_names(name, True)) if half in names]


def whole_names(names: Collection[str]) -> dict[str, tuple[str, ...]]:
    """The names in order, with each pair ``z.re`` and ``z.im`` under ``z``."""
    wholes = {}
    for name in names:
        stem = whole_name(name)
        halves = half_names(stem, True)
        is_half = name in halves and stem not in names and all(half in names for half in halves)
        wholes[stem if is_half else name] = halves if is_half else (name,)
    return wholes


def matching(pattern: str, groups: Mapping[str, str]) -> list[str]:
    """The point of this name; else the halves of a complex one; else all that it matches as a glob.

    ``groups`` gives for each point its name without the ending of a half.
    """
    if pattern in groups:
        return [pattern]
    halves = [half for half in half_names(pattern, True) if half in groups]
    return halves or [
        n for n, group in groups.items() if fnmatchcase(n, pattern) or fnmatchcase(group, pattern)
    ]


def names_in(given: Any, what: str) -> list[str]:
    """A string is one name, and not its letters. ``what`` is the argument, for the refusal."""
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{what} takes a name or a list of names, not {given!r:.40}.")
    return names
