"""Signals in text files: which column is meant, and what its cells are worth."""

import math
import re
from fractions import Fraction
from pathlib import Path
from typing import Final

import numpy as np

from fxdsp.errors import InputError
from fxdsp.files.choices import Choices
from fxdsp.files.delimited import Table, is_number, read_table
from fxdsp.files.words import RADIX_NAMES, is_word, parse_word
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import Format

_AXIS_NAME: Final = re.compile(r"|(?:n|k|t|index|idx|tap|lag|sample|time)(?:[ _]*[(\[].*|_m?s)?", re.I)
_GROUPED: Final = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_FRACTION_AFTER_COMMA: Final = re.compile(r"\s*(?:-0,\d+|[+-]?\d+,0\d+)(?:e[+-]?\d+)?\s*", re.I)
_UNKNOWN_BITS: Final = re.compile("[xzu]{2,}", re.I)  # counted as a value, so as not to pass for a title
_DECIMAL: Final = re.compile(r"([+-]?\d*)\.?(\d*)")


def read_columns(path: Path, choices: Choices) -> list[Array]:
    """The chosen column, or the two of a complex signal: real values, or raw integers given a format."""
    radix, column = choices.radix, choices.name or choices.index
    if choices.name and (choices.matrix or choices.channel is not None):
        raise InputError(f"A column of {path} is one signal, so it takes no channel or matrix.")
    if radix == 10:
        table = _table_of_decimals(
            path, choices.decimal, column is None and not (choices.iq or choices.matrix)
        )
    elif choices.format is None:
        raise InputError(f"{path} holds {RADIX_NAMES[radix]} words; give their format, such as 's16/15'.")
    else:
        table = read_table(path, lambda cell: is_word(cell, radix) or bool(_UNKNOWN_BITS.fullmatch(cell)))
        _check_first_word(table)
        _check_last_word(table)
    if choices.matrix:
        cells = [row[index] for row in table.rows for index in table.value_columns]
        lines = [line for line in table.lines for _ in table.value_columns]
        return [_values(table, cells, lines, choices).reshape(len(table.rows), -1)]
    return [_values(table, cells, lines, choices) for cells, lines in _chosen(table, column, choices.iq)]


def _check_first_word(table: Table) -> None:
    """The names ``d``, ``e`` and ``acc`` are hex words too."""
    first, widths = table.body[0].strip(), {len(row.strip()) for row in table.body[1:]}
    if first.isalpha() and not table.headers and len(widths) == 1 and 0 < len(first) < widths.pop():
        raise InputError(
            f"{table.path}, line {table.lines[0]}: {first!r} may be a name or a word; "
            "start a name with #, or pad a word with zeros."
        )


def _check_last_word(table: Table) -> None:
    """Among words that are padded to one width, a short last one was cut off."""
    *others, last = (row.strip().lower().removeprefix("0x") for row in table.body)
    is_padded = len(set(map(len, others))) == 1 and any(word.startswith("0") for word in others)
    if table.width == 1 and is_padded and len(last) < len(others[0]):
        raise InputError(
            f"{table.path}, line {table.lines[-1]}: {last!r:.40} is shorter than every other word, so the "
            "file looks truncated; if it is whole, pad that word with zeros."
        )


def _table_of_decimals(path: Path, decimal: str | None, one_column: bool) -> Table:
    table = read_table(path, _is_value, decimal_comma=decimal == ",")
    if decimal or table.separator != "," or table.headers or table.value_columns != [0, 1]:
        return table
    if not all(is_number(row.strip()) and row.count(",") <= 1 and "." not in row for row in table.body):
        return table
    # Rows such as 0,5 are either one column with decimal commas, or two of integers.
    if any("," not in row for row in table.body[:-1]) or any(
        map(_FRACTION_AFTER_COMMA.fullmatch, table.body)
    ):
        return read_table(path, _is_value, decimal_comma=True)
    if one_column:
        raise InputError(
            f"{path}, line {table.lines[0]}: {table.body[0]!r:.40} may be one number or two; "
            "give decimal=',' for one, or decimal='.' for two."
        )
    return table


def _is_value(cell: str) -> bool:
    return is_number(cell) or (cell[:2] in ("0x", "0X") and is_word(cell, 16))


def _chosen(table: Table, column: int | str | None, iq: bool) -> list[tuple[list[str], list[int]]]:
    """The cells of each part of the signal, with their line numbers."""
    if (
        column is None
        and len(table.body) == 1
        and not (table.headers and table.width == 2)
        and not _axes(table)
    ):
        cells = table.rows[0]
        if 0 not in table.value_columns and re.fullmatch(r"[^\W\d]\w*[:=]?", cells[0]):
            cells = cells[1:]  # the row's name
        return [(cells, table.lines * len(cells))]
    chosen = []
    for index in _default_columns(table, iq) if column is None else _named_columns(table, column):
        cells = table.column(index)
        while cells and not cells[-1]:  # a column may be shorter than its neighbours
            cells.pop()
        chosen.append((cells, table.lines))
    return chosen


def _named_columns(table: Table, column: int | str) -> list[int]:
    if isinstance(column, str) and table.find(column) is None:
        real, imag = table.find(f"{column}.re"), table.find(f"{column}.im")
        if real is not None and imag is not None:
            return [real, imag]
    return [table.index(column)]


def _default_columns(table: Table, iq: bool) -> list[int]:
    """The only column of values, not counting those whose names show them to be an index or a time."""
    axes = _axes(table)
    columns = [index for index in table.value_columns if index not in axes]
    if len(columns) == 1 or (iq and len(columns) == 2):
        for index in axes:
            _check_axis(table, index)
        for index in columns if table.separator == " " and not table.headers else ():
            _check_neighbours(table, index)
        return columns
    names = f"one of {', '.join(table.names[:40])}" if table.names else f"0 to {table.width - 1}"
    raise InputError(f"{table.path} has {table.width} columns; choose a column: {names}.")


def _axes(table: Table) -> list[int]:
    """The columns of numbers that are headed as an index or a time."""
    candidates = table.value_columns if table.width > 1 else []
    return [i for i in candidates if any(_AXIS_NAME.fullmatch(names[i]) for names in table.headers)]


def _check_axis(table: Table, index: int) -> None:
    """A column may be left out unasked only if it says no more than the order of the rows does."""
    try:
        places = np.array([float(cell.replace(",", ".")) for cell in table.column(index)])
    except ValueError:
        return  # times with units, say
    steps = np.diff(places)
    # Times are rounded, so only whole numbers can be held to equal steps.
    is_whole = (places == np.rint(places)).all()
    if len(faults := np.flatnonzero((steps < 0) | (is_whole & (steps != steps[:1])))):
        raise InputError(
            f"{table.path}, line {table.lines[faults[0] + 1]}: the column {table.headers[0][index]!r} does "
            "not rise evenly, so rows may be missing or out of order; choose a column to ignore that."
        )


def _check_neighbours(table: Table, index: int) -> None:
    """A sign or a unit that a space sets apart from its number must not be dropped as a label."""
    before, after = (
        set(table.column(place)) if 0 <= place < table.width and place not in table.value_columns else set()
        for place in (index - 1, index + 1)
    )
    if "-" in before or len(after) > 1:
        raise InputError(
            f"{table.path} has signs or differing units beside its numbers, as in {table.body[0]!r:.40}; "
            f"correct it, or give column={index} to ignore them."
        )


def _with_points(table: Table, cells: list[str], lines: list[int], decimal: str | None) -> list[str]:
    """The cells with a point as their decimal mark, and no marks between thousands."""
    text = "".join(cells)
    if "." not in text and "," not in text:
        return cells
    decimal = decimal or _decimal_mark(table, cells, lines)
    group = "," if decimal == "." else "."
    if group not in text:
        return cells if decimal == "." else [cell.replace(",", ".", 1) for cell in cells]
    plain = []
    for cell, line in zip(cells, lines, strict=False):
        whole, mark, fraction = cell.partition(decimal)
        if group in fraction or (group in whole and not _GROUPED[group].fullmatch(whole)):
            raise InputError(
                f"{table.path}, line {line}: {cell!r:.40} is not a number with a decimal {decimal!r}."
            )
        plain.append(whole.replace(group, "") + ("." if mark else "") + fraction)
    return plain


def _decimal_mark(table: Table, cells: list[str], lines: list[int]) -> str:
    """The last mark of the first cell that could not be a whole number with its thousands set apart."""
    doubtful = None
    for cell, line in zip(cells, lines, strict=False):
        place = max(cell.rfind("."), cell.rfind(","))
        if place < 0:
            continue
        if not _GROUPED[cell[place]].fullmatch(cell):
            return cell[place]
        if cell.count(cell[place]) > 1:
            return "," if cell[place] == "." else "."
        # A point is taken for granted, except in the files of places that write a comma.
        if doubtful is None and (cell[place] == "," or table.separator == ";"):
            doubtful = f"{table.path}, line {line}: the {cell[place]!r} of {cell!r}"
    if doubtful:
        raise InputError(f"{doubtful} may mark decimals or thousands; give decimal='.' or decimal=','.")
    return "."


def _values(table: Table, cells: list[str], lines: list[int], choices: Choices) -> Array:
    if choices.radix == 10:
        cells = _with_points(table, cells, lines, choices.decimal)
    number_format, values = choices.format, {}
    if number_format is None and (doubles := _plain_doubles(cells)) is not None:
        return doubles
    for cell in dict.fromkeys(cells):  # raw words repeat a lot
        try:
            values[cell] = _raw(cell, choices.radix, number_format) if number_format else _real(cell)
        except ValueError as error:
            problem = f"{cell!r:.40} {error}" if cell else "a value is missing"
            raise InputError(f"{table.path}, line {lines[cells.index(cell)]}: {problem}.") from None
    is_wide = number_format is not None and number_format.word >= 64
    return np.array([values[cell] for cell in cells], object if is_wide else None)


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
    if is_number(cell):
        try:
            text = cell.lower()
            return float(text.replace("d", "e")) if "d" in text else complex(text.replace("i", "j"))
        except ValueError:
            pass
    hint = "; for hex words give radix=16 and their format" if is_word(cell, 16) else ""
    raise ValueError(f"is not a number{hint}")


def _raw(cell: str, radix: int, number_format: Format) -> int:
    if radix == 10 and cell[:2] in ("0x", "0X"):
        radix = 16
    elif radix == 10 and not is_word(cell, 10):  # numpy writes 12 as 1.2e+01 unless told otherwise
        value = _real(cell)
        if not isinstance(value, float) or abs(value) >= 2**53 or not value.is_integer():
            raise ValueError("is not an exact integer, and a format is only for files of raw integers")
        cell = str(int(value))
    return parse_word(cell, radix, number_format)
