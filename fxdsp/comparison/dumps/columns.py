"""A column of a dump, and the ways to read its cells as numbers."""

import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Final, NamedTuple

import numpy as np

from fxdsp.errors import InputError
from fxdsp.files.words import is_unknown, is_word, parse_word
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import Format

RADIXES: Final = ("hex", "decimal", "binary", "real")

_ROOMY: Final = Format(True, 4096, 0)  # so that parse_word applies no sign and no limit
_REAL: Final = re.compile(
    r"[+-]?(?:\d{1,300}(?:[.,]\d{0,1100})?|[.,]\d{1,1100})(?:e[+-]?\d{1,3})?", re.I | re.A
)
_GROUPED: Final = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*", re.A)

Number = int | Fraction


class Column(NamedTuple):
    path: Path
    label: str  # its name in the file; empty if it has none
    cells: Sequence[str]
    lines: Sequence[int]  # where each cell stands in the file
    radix: str | None = None  # if the file says
    lanes: int = 1  # its cells for each row of the file


class Reading(NamedTuple):
    """A column's cells as numbers, not yet given a sign by any format."""

    radix: str
    values: Array  # of Python's numbers; real values are in LSBs, and a fraction where they fall between two
    known: Array  # false where the cell has an X, a Z or a U in it, or is empty


def side_by_side(columns: Sequence[Column], label: str) -> Column:
    """The lanes of a stream as one column."""
    cells, lines = (
        [*chain(*zip(*parts, strict=True))]
        for parts in ((c.cells for c in columns), (c.lines for c in columns))
    )
    return columns[0]._replace(label=label, cells=cells, lines=lines, lanes=len(columns))


def is_cell(text: str) -> bool:
    """Whether this could be a word, known or not."""
    return bool(text) and bool(
        is_word(text, 16)
        or is_word(text, 2)
        or is_word(text, 10)
        or _REAL.fullmatch(text)
        or _GROUPED.fullmatch(text)
        or is_unknown(text)
    )


def readings(column: Column, frac: int) -> Iterator[Reading]:
    """One for each radix in which every cell makes sense. ``frac`` scales real values."""
    parsers: dict[str, Callable[[str], Number]] = {
        "hex": lambda text: parse_word(text, 16, Format(True, _ROOMY.word, frac)),
        "octal": lambda text: parse_word(text, 8, _ROOMY),
        "decimal": _whole_number,
        "binary": lambda text: parse_word(text, 2, Format(True, _ROOMY.word, len(text.partition(".")[2]))),
        "real": lambda text: _in_lsbs(text, frac),
    }
    texts = [text for text in dict.fromkeys(column.cells) if not is_unknown(text)]
    refused = []
    for radix in [column.radix] if column.radix else RADIXES:
        numbers: dict[str, Number] = {}
        try:
            for text in texts:
                numbers[text] = parsers[radix](text)
        except ValueError:
            refused.append(len(numbers))
            continue
        values = np.array([numbers.get(text, 0) for text in column.cells], object)
        yield Reading(radix, values, np.array([text in numbers for text in column.cells], bool))
    if len(refused) == (1 if column.radix else len(RADIXES)):
        text = texts[max(refused)]
        raise InputError(
            f"{column.path}, line {column.lines[column.cells.index(text)]}: {text!r:.40} is not a "
            f"{column.radix or 'word like those above it'}{' value' * bool(column.radix)}."
        )


def is_high(column: Column) -> Array:
    """Where a flag is set."""
    return np.array(
        [bool(re.fullmatch(r"(0[xb]|1'[bdh])?0*1([.,]0*)?|true", text, re.I)) for text in column.cells], bool
    )


def _decimal(text: str) -> Decimal:
    if not _REAL.fullmatch(text):
        raise ValueError(text)
    return Decimal(text.replace(",", "."))


def _whole_number(text: str) -> int:
    """Also as a spreadsheet shows one: 12,345 or 12345.0."""
    if is_word(text, 10):
        return parse_word(text, 10, _ROOMY)
    if grouped := _GROUPED.fullmatch(text):
        return int(text.replace(grouped[1], ""))
    value = Fraction(_decimal(text))
    if value.denominator != 1:
        raise ValueError(text)
    return value.numerator


def _in_lsbs(text: str, frac: int) -> Number:
    """The word that prints as this text, if there is one."""
    printed, lsb = _decimal(text), Fraction(2) ** -frac
    lsbs, last_digit = Fraction(printed) / lsb, Fraction(10) ** int(printed.as_tuple().exponent) / lsb
    return round(lsbs) if abs(lsbs - round(lsbs)) <= min(last_digit, Fraction(1, 4)) else lsbs
