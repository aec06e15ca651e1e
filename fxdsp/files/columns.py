"""Signals in a text table: which column is meant, and whether it is whole."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Final

import numpy as np

from fxdsp.errors import InputError
from fxdsp.files.choices import Choices
from fxdsp.files.delimited import DelimitedTable, find_separator
from fxdsp.files.lines import ending_at, filled, split, whole_complex
from fxdsp.files.numbers import Blocks, Cells, is_decimal_or_marked, is_number, to_array
from fxdsp.files.words import is_word
from fxdsp.numeric.exact import Array
from fxdsp.policy.names import half_names

FRACTION_AFTER_COMMA: Final = re.compile(r"\s*(?:-0,\d+|[+-]?\d+,0\d+)(?:e[+-]?\d+)?\s*", re.I)
_AXIS_NAME: Final = re.compile(
    r"|(?:n|k|t|index|idx|tap|lag|sample|time|second|x-axis)(?:[ _]*[(\[].*|_m?s)?", re.I
)
_UNKNOWN_BITS: Final = re.compile("[xzu]{2,}", re.I)  # counted as a value, so as not to pass for a title


def read_signal_columns(path: Path, pieces: list[str], choices: Choices) -> list[Array]:
    """The chosen column, or the two of a complex signal: real values, or raw integers given a format."""
    radix, column = choices.radix or choices.usual_radix, choices.name or choices.index
    if choices.name and (choices.matrix or choices.channel is not None):
        raise InputError(f"A column of {path} is one signal, so it takes no channel or matrix.")
    if column is None and not choices.matrix and (row := _long_row(pieces, choices)):
        return [to_array(path, row, choices)]
    if radix == 10:
        table = _table_of_decimals(path, pieces, choices)
    else:
        table = DelimitedTable(
            path, pieces, lambda cell: is_word(cell, radix) or bool(_UNKNOWN_BITS.fullmatch(cell))
        )
        if not table.headers:
            rows = (table.cells(*row) for row in table.sample)
            first, *rest = ([cells[index] for index in table.value_columns] for cells in rows)
            for index in range(len(first) if all(cell[:1].isalpha() for cell in first) else 0):
                check_first_words(path, table.sample[0][0], [first[index]], [row[index] for row in rest])
        _check_last_word(table)
    if table.heading.kind == "modelsim":  # it lists changes, so a repeated sample has no row
        _check_axis(table, 0, "a signal needs a row for each sample")
    values = partial(to_array, path, choices=choices, semicolons=table.separator == ";")
    if choices.matrix and table.heading.radixes:
        columns = [values(partial(table.column, i), stated=table.radix(i)) for i in table.value_columns]
        return [np.column_stack(columns)]
    if choices.matrix:
        return [values(partial(_all_cells, table)).reshape(-1, len(table.value_columns))]
    is_one_row = (
        len(table.sample) == 1 and not (table.headers and table.width == 2) and not table.heading.kind
    )
    if column is None and is_one_row and not _axes(table):
        return [values(partial(_only_row, table))]
    indices = _default_columns(table, choices.iq) if column is None else _named_columns(table, column)
    return [values(partial(_to_its_end, table, index), stated=table.radix(index)) for index in indices]


def check_first_words(path: Path, line: int, first: list[str], rest: list[str]) -> None:
    """The names ``d``, ``e`` and ``acc`` are hex words too."""
    widths = {*map(len, rest)}
    if len(widths) == 1 and all(map(str.isalpha, first)) and min(map(len, first)) < widths.pop():
        raise InputError(
            f"{path}, line {line}: {' '.join(first)!r:.40} may be a name or a word; start a name with #, or "
            "pad a word with zeros."
        )


def _check_last_word(table: DelimitedTable) -> None:
    """Among words that are padded to one width, a short last one was cut off."""
    *others, last = (row.strip().lower().removeprefix("0x") for _, row in table.sample)
    is_padded = len(set(map(len, others))) == 1 and any(word.startswith("0") for word in others)
    if table.width == 1 and is_padded and len(last) < len(others[0]):
        raise InputError(
            f"{table.path}, line {table.sample[-1][0]}: {last!r:.40} is shorter than every other word, so "
            "the file looks truncated; if it is whole, pad that word with zeros."
        )


def _long_row(pieces: list[str], choices: Choices) -> Blocks | None:
    """The cells of a file that is one very long line of numbers, as MATLAB saves a row vector."""
    *most, last = pieces
    if not most or any("\n" in piece or '"' in piece for piece in (*most, last.rstrip())):
        return None
    mark = find_separator([whole_complex(most[0][:4096])], is_number, choices.decimal == ",")
    if (mark == " " and "i" in most[0]) or not is_number(split(most[0][:4096], mark)[0]):
        return None

    def blocks() -> Iterator[Cells]:
        for piece in ending_at(mark, [*most, last.rstrip(mark + " \n")]):
            if piece.strip() or mark != " ":
                texts = split(whole_complex(piece).removesuffix(mark), mark) if piece else []
                yield Cells(texts, [1] * len(texts))

    return blocks


def _table_of_decimals(path: Path, pieces: list[str], choices: Choices) -> DelimitedTable:
    is_raw = choices.format is not None and not (choices.name or choices.matrix)
    table = DelimitedTable(path, pieces, is_decimal_or_marked, choices.decimal == ",", is_raw)
    if choices.decimal or table.separator != "," or table.headers or table.value_columns != [0, 1]:
        return table

    def rows() -> Iterator[tuple[int, str]]:
        return chain.from_iterable(zip(lines, texts, strict=True) for texts, lines in table.blocks())

    if not all(is_number(row.strip()) and row.count(",") <= 1 and "." not in row for _, row in rows()):
        return table
    # Rows such as 0,5 are either one column with decimal commas, or two of integers.
    (first_line, first), (last_line, _) = table.sample[0], table.sample[-1]
    if any(FRACTION_AFTER_COMMA.fullmatch(row) or ("," not in row and n < last_line) for n, row in rows()):
        return DelimitedTable(path, pieces, is_decimal_or_marked, decimal_comma=True)
    if choices.name is None and choices.index is None and not (choices.iq or choices.matrix):
        raise InputError(
            f"{path}, line {first_line}: {first!r:.40} may be one number or two; "
            "give decimal=',' for one, or decimal='.' for two."
        )
    return table


def _all_cells(table: DelimitedTable) -> Iterator[Cells]:
    for rows, lines in table.blocks():
        cells = [row[index] for row in map(table.cells, lines, rows) for index in table.value_columns]
        yield Cells(cells, [line for line in lines for _ in table.value_columns])


def _only_row(table: DelimitedTable) -> Iterator[Cells]:
    for rows, lines in table.blocks():
        for line, cells in zip(lines, map(table.cells, lines, rows), strict=True):
            is_named = 0 not in table.value_columns and re.fullmatch(r"[^\W\d]\w*[:=]?", cells[0])
            yield Cells(cells[1:] if is_named else cells, [line] * len(cells))


def _to_its_end(table: DelimitedTable, index: int) -> Iterator[Cells]:
    """A column may be shorter than its neighbours."""
    gap = None
    for texts, lines in table.column(index):
        if own := texts if texts[-1] else filled(texts):
            yield Cells([""], [gap]) if gap else Cells(own, lines)
        if len(own) < len(texts):
            gap = gap or lines[len(own)]


def _named_columns(table: DelimitedTable, column: int | str) -> list[int]:
    if isinstance(column, str) and table.find(column) is None:
        real, imag = map(table.find, half_names(column, True))
        if real is not None and imag is not None:
            return [real, imag]
    return [table.index(column)]


def _default_columns(table: DelimitedTable, iq: bool) -> list[int]:
    """The only column of values, not counting those whose names show them to be an index or a time."""
    axes = _axes(table)
    columns = [index for index in table.value_columns if index not in axes]
    if len(columns) == 1 or (iq and len(columns) == 2):
        for index in axes:
            _check_axis(table, index, "choose a column to ignore that")
        for index in columns if table.separator == " " and not table.headers else ():
            _check_neighbours(table, index)
        return columns
    names = f"one of {', '.join(table.names[:40])}" if table.names else f"0 to {table.width - 1}"
    raise InputError(f"{table.path} has {table.width} columns; choose a column: {names}.")


def _axes(table: DelimitedTable) -> list[int]:
    """The columns of numbers that are headed as an index or a time."""
    candidates = table.value_columns if table.width > 1 else []
    return [i for i in candidates if any(_AXIS_NAME.fullmatch(names[i]) for names in table.headers)]


def _check_axis(table: DelimitedTable, index: int, remedy: str) -> None:
    """A column may be left out unasked only if it says no more than the order of the rows does."""
    before, first_step, is_whole = np.zeros(0), np.zeros(0), True
    falls, uneven = [], []  # the first lines of each block on which it does so
    for texts, lines in table.column(index):
        try:
            places = np.append(before, [float(cell.replace(",", ".")) for cell in texts])
        except ValueError:
            return  # times with units, say
        with np.errstate(all="ignore"):
            steps, skipped = np.diff(places), 1 - len(before)
        before, first_step = places[-1:], np.append(first_step, steps)[:1]
        is_whole = is_whole and bool((places == np.rint(places)).all())
        falls += [lines[k + skipped] for k in np.flatnonzero(steps < 0)[:1]]
        uneven += [lines[k + skipped] for k in np.flatnonzero(steps != first_step)[:1]]
    # Times are rounded, so only whole numbers can be held to equal steps.
    if faults := falls + uneven * is_whole:
        raise InputError(
            f"{table.path}, line {min(faults)}: the column {table.headers[0][index]!r} does not rise evenly, "
            f"so rows may be missing or out of order; {remedy}."
        )


def _check_neighbours(table: DelimitedTable, index: int) -> None:
    """A sign or a unit that a space sets apart from its number must not be dropped as a label."""
    before, after = (
        {text for texts, _ in table.column(place) for text in texts}
        if 0 <= place < table.width and place not in table.value_columns
        else set()
        for place in (index - 1, index + 1)
    )
    if "-" in before or len(after) > 1:
        raise InputError(
            f"{table.path} has signs or differing units beside its numbers, as in "
            f"{table.sample[0][1]!r:.40}; correct it, or give column={index} to ignore them."
        )
