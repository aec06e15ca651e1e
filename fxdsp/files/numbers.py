"""What cells of text are worth: real or complex values, or raw integers of a format."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Final, NamedTuple

import numpy as np

from fxdsp.errors import InputError
from fxdsp.files.choices import Choices
from fxdsp.files.words import RADIX_NAMES, STATED_RADIXES, is_word, parse_word
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import Format

_NUMBER: Final = re.compile(
    r"[+-]?(?:(?:\d[\d.,]*+|[.,]\d+)(?<![.,],)(?<!\d,)(?:[ed][+-]?\d+)?|nan|inf|infinity)"
    r"|\(?[\d.e+-]*\d\.?[ij]\)?",
    re.I | re.A,
)
_GROUPED: Final = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_DECIMAL: Final = re.compile(r"([+-]?\d*)\.?(\d*)")
_RADIX_MARK: Final = re.compile(r"[+-]?(?:0(x)|\d*'s?([hodb]))", re.I)
_MARKED_RADIXES: Final = {"x": 16, "h": 16, "o": 8, "d": 10, "b": 2}


class Cells(NamedTuple):
    texts: list[str]
    lines: Sequence[int]  # where each stands in the file, from 1


Blocks = Callable[[], Iterable[Cells]]  # a signal's cells, a part at a time, as often as is needed


def is_number(cell: str) -> bool:
    """Whether a cell looks like a real or complex number, with either decimal mark."""
    return _NUMBER.fullmatch(cell) is not None


def is_decimal_or_marked(cell: str) -> bool:
    return is_number(cell) or (bool(_RADIX_MARK.match(cell)) and is_word(cell, _own_radix(cell)))


def to_array(
    path: Path, blocks: Blocks, choices: Choices, stated: str | None = None, *, semicolons: bool = False
) -> Array:
    """Real values, or raw integers given a format. ``stated`` is the file's own word for its radix."""
    if stated and stated not in STATED_RADIXES:
        raise InputError(f"{path} shows its values as {stated!r:.40}; export them as hex or signed decimals.")
    radix = STATED_RADIXES[stated] if stated else choices.radix or choices.usual_radix
    if choices.radix not in (None, radix):
        raise InputError(f"{path} says that its values are {stated}, so it takes no radix={choices.radix}.")
    number_format, decimal = choices.format, choices.decimal
    parts: list[Array] = []
    for texts, lines in blocks():
        if not (stated or choices.radix or parts):
            _check_radix(path, texts, radix, number_format)
        joined = "".join(texts)
        if radix != 10 and not number_format and not (joined.isdigit() and len(joined) == len(texts)):
            raise InputError(f"{path} holds {RADIX_NAMES[radix]} words; give their format, such as 's16/15'.")
        if radix == 10 and ("." in joined or "," in joined):
            decimal = decimal or _decimal_mark(path, blocks, semicolons)
            if decimal == "," or "," in joined:
                texts = _with_points(path, Cells(texts, lines), decimal)
        parts.append(_values(path, Cells(texts, lines), radix, number_format, stated == "unsigned"))
    return np.concatenate(parts) if parts else np.zeros(0)


def _check_radix(path: Path, texts: list[str], radix: int, number_format: Format | None) -> None:
    """Binary words are valid in any radix, and hex words such as 1e00 as reals, but for other values."""
    joined, is_even = "".join(texts).lower(), len({*map(len, texts)}) == 1
    is_padded = is_even and joined.isalnum() and any(re.match(r"0\d", text) for text in texts)
    if radix == 10 and not number_format and is_padded and "e" in joined:
        raise InputError(f"{path} seems to hold hex words; give radix=16 and their format.")
    if radix == 2 or joined.strip("01."):
        return
    if number_format:
        sure = all(len(text.replace(".", "")) == number_format.word for text in texts)
        sure = sure and number_format.word > 2 and any("1" in text[:-1] for text in texts)
    else:
        sure = is_even and len({text for text in texts if text.count("1") > 2}) > 3
    if sure:
        raise InputError(
            f"{path} seems to hold binary words, such as {texts[0]!r:.40}; give radix=2 and their format, "
            f"or else radix={radix}."
        )


def _with_points(path: Path, cells: Cells, decimal: str) -> list[str]:
    """The cells with a point as their decimal mark, and no marks between thousands."""
    group, plain = "," if decimal == "." else ".", []
    for cell, line in zip(*cells, strict=False):
        whole, mark, fraction = cell.partition(decimal)
        if group in fraction or (group in whole and not _GROUPED[group].fullmatch(whole)):
            raise InputError(f"{path}, line {line}: {cell!r:.40} is not a number with a decimal {decimal!r}.")
        plain.append(whole.replace(group, "") + ("." if mark else "") + fraction)
    return plain


def _decimal_mark(path: Path, blocks: Blocks, semicolons: bool) -> str:
    """The last mark of the first cell that could not be a whole number with its thousands set apart."""
    doubtful = None
    for cell, line in (pair for cells in blocks() for pair in zip(*cells, strict=False)):
        place = max(cell.rfind("."), cell.rfind(","))
        if place < 0:
            continue
        if not _GROUPED[cell[place]].fullmatch(cell):
            return cell[place]
        if cell.count(cell[place]) > 1:
            return "," if cell[place] == "." else "."
        # A point is taken for granted, except in the files of places that write a comma.
        if doubtful is None and (cell[place] == "," or semicolons):
            doubtful = f"{path}, line {line}: the {cell[place]!r} of {cell!r}"
    if doubtful:
        raise InputError(f"{doubtful} may mark decimals or thousands; give decimal='.' or decimal=','.")
    return "."


def _values(path: Path, cells: Cells, radix: int, number_format: Format | None, unsigned: bool) -> Array:
    texts, values = cells.texts, {}
    if number_format is None and (doubles := _plain_doubles(texts)) is not None:
        return doubles
    for cell in dict.fromkeys(texts):  # raw words repeat a lot
        try:
            values[cell] = _raw(cell, radix, number_format, unsigned) if number_format else _real(cell)
        except ValueError as error:
            problem = f"{cell!r:.40} {error}" if cell else "a value is missing"
            if cell and not cell.strip("#"):
                problem = f"{cell!r:.40} is no value: a spreadsheet wrote a cell that was too narrow"
            raise InputError(f"{path}, line {cells.lines[texts.index(cell)]}: {problem}.") from None
    # The narrowest type keeps a large table small; past 64 bits it is Python's own integer.
    kind = np.min_scalar_type(-1 << number_format.word - number_format.signed) if number_format else None
    return np.array([values[cell] for cell in texts], kind)


def _plain_doubles(cells: list[str]) -> Array | None:
    """What `_real` gives for each cell, but quickly; None unless each is a double."""
    try:
        values = np.fromiter(map(float, cells), np.float64, len(cells))
        # A binary fraction of k decimals is a multiple of 2**-k, so under 2**(53 - k) it is a double.
        small = abs(values) < np.ldexp(1.0, 53 - np.fromiter(map(len, cells), np.int32, len(cells)))
        rest = (_real(cells[index]) for index in np.flatnonzero(~small))
        return values if "_" not in "".join(cells) and all(type(x) is float for x in rest) else None
    except ValueError:
        return None


def _real(cell: str) -> float | complex | Fraction:
    """The nearest double; but a binary fraction written out in full keeps all its bits."""
    try:
        value = float(cell)
    except ValueError:
        return _unusual(cell)
    if not math.isfinite(value) or "_" in cell:
        raise ValueError("is not a finite number")
    if match := _DECIMAL.fullmatch(cell):
        places = len(match[2])
        numerator, rest = divmod(int(match[1] + match[2]), 5**places)
        if not rest and numerator.bit_length() > 53 and (exact := Fraction(numerator, 1 << places)) != value:
            return exact
    return value


def _unusual(cell: str) -> float | complex:
    """Fortran's ``1D-3``, and complex numbers as numpy and MATLAB write them."""
    is_hex = is_word(cell, 16) and "." not in cell
    if is_number(cell) and not is_hex:
        try:
            text = cell.lower()
            return float(text.replace("d", "e")) if "d" in text else complex(text.replace("i", "j"))
        except ValueError:
            pass
    raise ValueError("is not a number" + "; for hex words give radix=16 and their format" * is_hex)


def _own_radix(cell: str) -> int:
    mark = _RADIX_MARK.match(cell)
    return _MARKED_RADIXES[(mark[1] or mark[2]).lower()] if mark else 10


def _raw(cell: str, radix: int, number_format: Format, unsigned: bool) -> int:
    if radix == 10 and not is_word(cell, 10):
        if (own := _own_radix(cell)) != 10:
            return parse_word(cell, own, number_format)
        # numpy writes 12 as 1.2e+01 unless told otherwise; 1e00, with no point or sign, is a hex word.
        if is_word(cell, 16) and "." not in cell:
            raise ValueError("is no raw decimal integer; for hex words give radix=16")
        value = _real(cell)
        if not isinstance(value, float) or abs(value) >= 2**53 or not value.is_integer():
            raise ValueError("is not an exact integer, and a format is only for files of raw integers")
        cell = str(int(value))
    if unsigned and cell.isdecimal() and number_format.signed and int(cell) >> number_format.word - 1 == 1:
        return int(cell) - (1 << number_format.word)
    return parse_word(cell, radix, number_format)
