"""Refuse impossible arguments by name, when an algorithm is made."""

import math
from collections.abc import Collection
from numbers import Real

from fxdsp.errors import InputError, unknown, whole_number
from fxdsp.graph.nodes import MAX_ELEMENTS


def check_count(owner: object, name: str, least: int = 1, most: int = MAX_ELEMENTS) -> None:
    """Also hold it as an ``int``, since a numpy integer would wrap in later arithmetic."""
    vars(owner)[name] = whole_number(getattr(owner, name), f"{type(owner).__name__}: {name}", least, most)


def check_power_of_two(owner: object, name: str, most: int) -> None:
    check_count(owner, name, 2, most)
    if getattr(owner, name).bit_count() > 1:
        raise _refusal(owner, name, "a power of two")


def check_real(
    owner: object, name: str, *, positive: bool = False, least: float = 0, most: float = math.inf
) -> None:
    """A finite number from ``least`` (above it, if ``positive``) up to ``most``."""
    value = getattr(owner, name)
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not is_number or not least <= value <= most or (positive and value == least):
        limit = f" and at most {most:g}" if most < math.inf else ""
        raise _refusal(owner, name, f"a number {'above' if positive else 'of at least'} {least:g}{limit}")


def check_choice(owner: object, name: str, choices: Collection[str]) -> None:
    if getattr(owner, name) not in choices:
        raise InputError(unknown(f"{type(owner).__name__} has no {name}", getattr(owner, name), choices))


def check_switch(owner: object, name: str) -> None:
    if getattr(owner, name) not in (True, False):
        raise _refusal(owner, name, "True or False")


def _refusal(owner: object, name: str, rule: str) -> InputError:
    return InputError(f"{type(owner).__name__}: {name} must be {rule}, not {getattr(owner, name)!r:.40}.")
