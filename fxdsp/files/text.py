"""Signals in text files: which column is meant, and what its cells are worth."""

import math
import re
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Any, Final

import numpy as np

from fxdsp.errors import InputError
from fxdsp.files.delimited import Table, is_number, read_table
from fxdsp.files.words import is_word, parse_word
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import Format

_AXIS_NAME: Final = re.compile(r"|(?:n|k|t|index|idx|tap|lag|sample|time)(?:[ _]*[(\[].*|_m?s)?", re.I)
_GROUPED: Final = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_FRACTION_AFTER_COMMA: Final = re.compile(r"\s*(?:-0,\d+|[+-]?\d+,0\d+)(?:e[+-]?\d+)?\s*", re.I)
_DOUBLE_DIGITS: Final = 15  # any decimal with no more digits that is a binary fraction is a double


def read_columns(
    path: Path,
    column: int | str | None,
    *,
    number_format: Format | None,
    radix: int,
    decimal: str | None,
    iq: bool,
) -> list[Array]:
    """The chosen column, or the two of a complex signal: real values, or raw integers given a format."""
    table = _table(path, radix, decimal, column is None and not iq)
    parse: Callable[[str], Any]
    parts = []
    for cells, lines in _chosen(table, column, iq):
        if number_format is not None and radix != 10:
            parse = lambda cell: parse_word(cell, radix, number_format)  # noqa: E731
        else:
            cells = _with_points(table, cells, lines, decimal)
            parse = _real if number_format is None else lambda cell: _integer(cell, number_format)
        values = _parsed(path, cells, lines, parse)
        parts.append(np.array(values, object if number_format else None))
    return parts


def _table(path: Path, radix: int, decimal: str | None, one_column: bool) -> Table:
    if radix != 10:
        # Words of unknown bits count as values, so that they are refused and not skipped as a title.
        return read_table(
            path, lambda cell: is_word(cell, radix) or bool(re.fullmatch("[xz]{2,}", cell, re.I))
        )
    table = read_table(path, _is_value, decimal_comma=decimal == ",")
    if decimal or table.separator != "," or table.headers or len(table.body) == 1:
        return table
    if not all(is_number(row.strip()) and row.count(",") <= 1 and "." not in row for row in table.body):
        return table
    # Rows such as 0,5 are either one column with decimal commas, or two of integers.
    if any("," not in row or _FRACTION_AFTER_COMMA.fullmatch(row) for row in table.body):
        return read_table(path, _is_value, decimal_comma=True)
    if one_column:
        raise InputError(
            f"{path}, line {table.lines[0]}: {table.body[0]!r:.40} may be one number or two; "
            "give decimal=',' or a column."
        )
    return table


def _is_value(cell: str) -> bool:
    return is_number(cell) or (cell[:2] in ("0x", "0X") and is_word(cell, 16))


def _chosen(table: Table, column: int | str | None, iq: bool) -> list[tuple[list[str], list[int]]]:
    """The cells of each part of the signal, with their line numbers."""
    if column is None and len(table.body) == 1 and not table.headers:
        cells = table.rows[0][0 if _is_value(table.rows[0][0]) else 1 :]  # a row may start with its name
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
    """The only column of values, not counting a first one that its name shows to be an index or a time."""
    columns = table.value_columns
    if len(columns) > 1 and any(_AXIS_NAME.fullmatch(header[columns[0]]) for header in table.headers):
        columns = columns[1:]
    if len(columns) == 1 or (iq and len(columns) == 2):
        return columns
    names = f"one of {', '.join(table.names[:40])}" if table.names else f"0 to {table.width - 1}"
    raise InputError(f"{table.path} has {table.width} columns; choose a column: {names}.")


def _with_points(table: Table, cells: list[str], lines: list[int], decimal: str | None) -> list[str]:
    """The cells with a point as their decimal mark, and no marks between thousands."""
    decimal = decimal or _decimal_mark(table, cells, lines)
    group = "," if decimal == "." else "."
    if decimal == "." and not any(group in cell for cell in cells):
        return cells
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


def _parsed(path: Path, cells: list[str], lines: list[int], parse: Callable[[str], Any]) -> list[Any]:
    values = []
    for cell, line in zip(cells, lines, strict=False):
        try:
            values.append(parse(cell))
        except ValueError as error:
            problem = f"{cell!r:.40} {error}" if cell else "a value is missing"
            raise InputError(f"{path}, line {line}: {problem}.") from None
    return values


def _real(cell: str) -> float | complex | Fraction:
    """The nearest double; but a binary fraction written out in full keeps all its bits."""
    try:
        value = float(cell)
    except ValueError:
        return _unusual(cell)
    if not math.isfinite(value) or "_" in cell:
        raise ValueError("is not a finite number")
    if len(cell) > _DOUBLE_DIGITS and (cell[-1] == "5" or "." not in cell) and "e" not in cell.lower():
        exact = Fraction(cell)
        if exact.denominator.bit_count() == 1 and exact != value:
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


def _integer(cell: str, number_format: Format) -> int:
    if cell[:2] in ("0x", "0X"):
        return parse_word(cell, 16, number_format)
    if not is_word(cell, 10):  # such as 12.0 or 1.2e+01, as numpy writes integers unless told otherwise
        value = _real(cell)
        if isinstance(value, complex) or value != int(value):
            raise ValueError("is not an integer, and a format is only for files of raw integers")
        if abs(value) >= 2**53:
            raise ValueError("may have been rounded; write so wide an integer in plain digits")
        cell = str(int(value))
    return parse_word(cell, 10, number_format)
