"""Refuse a scenario's impossible arguments by name, and put the rest in a form that compares and hashes."""

import math
from numbers import Real
from typing import Any, Final

import numpy as np

from fxdsp.errors import InputError, whole_number
from fxdsp.graph.nodes import MAX_ELEMENTS
from fxdsp.numeric.exact import Array, exact_real

MAX_SAMPLES: Final = 10**12
MAX_SAMPLES_IN_MEMORY: Final = 1 << 27
MAX_DECIBELS: Final = 600

Intervals = tuple[tuple[int, int], ...]


class _Taps(tuple[float, ...]):
    """They keep their ``rate`` when a sweep makes the scenario again with other arguments."""

    rate: float | None


def settle(owner: object, **fields: Any) -> None:
    """Set fields of a frozen dataclass, from its ``__post_init__``."""
    vars(owner).update(fields)


def check_between(owner: object, name: str, low: float, high: float, *, optional: bool = False) -> None:
    """A number strictly between the two, or None if it is optional."""
    value = getattr(owner, name)
    if value is None and optional:
        return
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        rule = f"above {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{type(owner).__name__}: {name} must be a number {rule}, not {value!r:.40}.")


def check_fits_memory(owner: object, samples: int) -> None:
    if samples > MAX_SAMPLES_IN_MEMORY:
        raise InputError(
            f"{type(owner).__name__}: {samples:,} samples are over the limit of {MAX_SAMPLES_IN_MEMORY:,} "
            "for whole signals; fx.sweep runs any length."
        )


def check_decibels(owner: object, name: str, *, optional: bool = False) -> None:
    check_between(owner, name, -MAX_DECIBELS, MAX_DECIBELS, optional=optional)


def common_rate(owner: object, **rates: float | None) -> float | None:
    """The one sample rate of those of a scenario's parts that have one."""
    known = {name: rate for name, rate in rates.items() if rate}
    if len(set(known.values())) > 1:
        listing = ", ".join(f"the {name} has {rate:,}" for name, rate in known.items())
        raise InputError(f"{type(owner).__name__} has unequal sample rates: {listing}; resample first.")
    return next(iter(known.values()), None)


def as_doubles(values: Any, what: str) -> Array:
    array = exact_real(values, what).astype(np.float64)
    if array.ndim != 1 or not array.size:
        raise InputError(f"{what} must be a row of one or more numbers, not of shape {array.shape}.")
    return array


def as_taps(values: Any, what: str) -> tuple[float, ...]:
    taps = as_doubles(values, what)
    if len(taps) > MAX_ELEMENTS:
        raise InputError(f"{what} has {len(taps):,} taps, over the limit of {MAX_ELEMENTS:,}.")
    kept = _Taps(taps.tolist())
    kept.rate = getattr(values, "rate", None)
    return kept


def as_intervals(owner: object, name: str) -> Intervals:
    given = getattr(owner, name)
    try:
        pairs = [given] if len(given) == 2 and np.ndim(given[0]) == 0 else given
        intervals = tuple(
            (whole_number(start, name, 0), whole_number(stop, name, 0)) for start, stop in pairs
        )
        if all(start <= stop for start, stop in intervals):
            return intervals
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"{type(owner).__name__}: {name} must be (start, stop) pairs of sample numbers, as in "
        f"[(1000, 3000)], not {given!r:.40}."
    )
