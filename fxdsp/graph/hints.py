"""What an algorithm may say of a point when it declares it."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypedDict

from fxdsp.errors import TraceError, unknown
from fxdsp.graph.values import bit_count
from fxdsp.numeric.formats import parse_point_format
from fxdsp.numeric.modes import parse_overflow, parse_rounding
from fxdsp.policy.entries import ROLES
from fxdsp.policy.points import CONTROL


class Modes(TypedDict, total=False):
    rounding: str
    overflow: str


class Hints(Modes, total=False):
    """What an algorithm knows of a point from its structure. A policy's ``points`` can overrule each."""

    format: Any  # its own format, or "exact"
    like: str  # the point whose final format and modes it copies
    guard: int  # integer bits over those of its role, or of the point that it is like
    guard_frac: int  # fraction bits, likewise
    if_float: Any  # its format where it would be float64, for a point that works only in fixed point


_HINT_PARSERS: dict[str, Callable[[Any], Any]] = {
    "format": parse_point_format,
    "rounding": parse_rounding,
    "overflow": parse_overflow,
    "like": str,
    "guard": partial(bit_count, what="guard"),
    "guard_frac": partial(bit_count, what="guard_frac"),
    "if_float": parse_point_format,
}


def parsed_hints(name: str, role: str, hints: Hints) -> dict[str, Any]:
    """As the fields of a `Point`."""
    if role not in (*ROLES, CONTROL):
        raise TraceError(unknown("There is no role", role, (*ROLES, CONTROL)))
    if role == CONTROL and "format" not in hints and "like" not in hints:
        raise TraceError(f'The control point {name!r} needs a format of its own, such as format="u8/0".')
    for key in hints.keys() - _HINT_PARSERS.keys():
        raise TraceError(unknown("A point has no option", key, _HINT_PARSERS))
    return {key: _HINT_PARSERS[key](hint) for key, hint in hints.items()}
