"""An entry of a policy: the fields that it changes of a point or a role."""

import operator
from collections.abc import Mapping
from typing import Any, Final

from fxdsp.errors import PolicyError, unknown
from fxdsp.numeric.formats import (
    DOUBLE,
    FLOAT,
    Format,
    PointFormat,
    SmallFloat,
    checked_float,
    checked_format,
    parse_point_format,
)
from fxdsp.numeric.modes import parse_overflow, parse_rounding

ROLES: Final = ("signal", "coefficient", "accumulator")
SIZE_FIELDS: Final = ("int", "frac", "word")
MANTISSA: Final = "mantissa"
FIELDS: Final = ("format", *SIZE_FIELDS, MANTISSA, "rounding", "overflow")

Entry = dict[str, Any]


def is_glob(name: str) -> bool:
    return "*" in name or "?" in name or "[" in name


def parse_entry(point: str, entry: Any) -> Entry:
    fields = dict(entry) if isinstance(entry, Mapping) else {"format": entry}
    try:
        for name, value in fields.items():
            fields[name] = _parse_field(name, value)
    except PolicyError as error:
        raise PolicyError(f"For {point!r}: {error}") from None
    if all(name in fields for name in SIZE_FIELDS):
        raise PolicyError(f"For {point!r}: give at most two of int, frac and word; the third follows.")
    if MANTISSA in fields and any(name in fields for name in SIZE_FIELDS):
        raise PolicyError(f"For {point!r}: mantissa is for a float, and int, frac and word for fixed point.")
    return fields


def _parse_field(name: str, value: Any) -> str | int:
    if name in (*SIZE_FIELDS, MANTISSA):
        if isinstance(value, bool) or not hasattr(value, "__index__"):
            raise PolicyError(f"{name} must be a whole number of bits, not {value!r}.")
        return operator.index(value)
    if name not in FIELDS:
        raise PolicyError(unknown("There is no field", name, FIELDS))
    return str(
        {"format": parse_point_format, "rounding": parse_rounding, "overflow": parse_overflow}[name](value)
    )


def merged(entry: Entry, edit: Entry) -> Entry:
    """``entry`` after a sweep's ``edit``: ``frac`` and ``word`` keep the integer bits."""
    sizes: dict[str, int] = {name: entry[name] for name in SIZE_FIELDS if name in entry}
    edited = [name for name in SIZE_FIELDS if name in edit]
    if "format" in edit or MANTISSA in edit or len(edited) > 1:
        sizes = {}
    elif edited:
        sizes = _sizes_beside(sizes, edited[0], edit[edited[0]])
    kept = {name: sizes.get(name, entry[name]) for name in entry if name in sizes or name not in SIZE_FIELDS}
    if "format" in edit or edited:
        kept.pop(MANTISSA, None)
    return kept | edit


def _sizes_beside(sizes: dict[str, int], name: str, bits: int) -> dict[str, int]:
    """What is left of an entry's sizes when one of them is set to ``bits``."""
    stays = "frac" if name == "int" else "int"
    if len(sizes) == 2 and stays not in sizes:
        # It is only implied, and we cannot work it out without knowing if the point has a sign bit.
        (other,) = sizes.keys() - {name}
        return {name: bits, other: sizes[other] + bits - sizes[name]}
    if stays in sizes:
        return {stays: sizes[stays]}
    return sizes if name == "int" else {}  # a lone word outlasts a change of int


def resized(base: PointFormat, entry: Entry, what: str) -> PointFormat:
    """``base`` after the format and size fields of an entry."""
    if "format" in entry:
        base = parse_point_format(entry["format"])
    if MANTISSA in entry:
        return _with_mantissa(base, entry[MANTISSA], what)
    sizes = {name: entry[name] for name in SIZE_FIELDS if name in entry}
    if not sizes:
        return base
    if isinstance(base, Format):
        signed, int_bits, frac = base.signed, base.int_bits, base.frac
    elif len(sizes) == 2:
        signed, int_bits, frac = True, 0, 0
    else:
        raise PolicyError(
            f"{what} is {base}, so {next(iter(sizes))} alone gives it no format; give a whole one."
        )
    int_bits, frac = sizes.get("int", int_bits), sizes.get("frac", frac)
    word = sizes.get("word", signed + int_bits + frac)
    try:
        return checked_format(signed, word, sizes.get("frac", word - signed - int_bits))
    except PolicyError as error:
        raise PolicyError(f"{what}: {error}") from None


def _with_mantissa(base: PointFormat, bits: int, what: str) -> SmallFloat:
    base = DOUBLE if base == FLOAT else base
    if not isinstance(base, SmallFloat):
        raise PolicyError(f"{what} is {base}, which has no mantissa; make it a float first, such as float32.")
    try:
        return checked_float(base.exponent, bits)
    except PolicyError as error:
        raise PolicyError(f"{what}: {error}") from None
