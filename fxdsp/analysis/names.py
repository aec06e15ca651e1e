"""Read an argument that is one name or several."""

from collections.abc import Iterable
from typing import Any

from fxdsp.errors import InputError


def names_in(given: Any, what: str) -> list[str]:
    """A string is one name, and not its letters. ``what`` is the argument, for the refusal."""
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{what} takes a name or a list of names, not {given!r:.40}.")
    return names
