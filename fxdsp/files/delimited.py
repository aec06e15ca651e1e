"""Find the cells of a text table, as people, instruments and spreadsheets save one.

The separator is a tab, semicolon, bar, comma or white space. Titles, headers, comments and blank rows are
set aside; from the first row of values on, nothing else is skipped.
"""

import csv
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Final

from fxdsp.disk import PathLike, read_text
from fxdsp.errors import InputError, unknown
from fxdsp.files.limits import MAX_TEXT_BYTES, MAX_TEXT_LINES

_SEPARATORS: Final = ("\t", ";", "|", ",", " ")  # of two that fit equally well, the earlier wins
_SAMPLE_LINES: Final = 200  # from each end, to learn the layout from

# Minus signs and spaces as typesetting has them, and marks left by DOS and by joining files.
_PLAIN: Final = str.maketrans("\u2212\u2013\u00a0\u202f", "--  ", "\x1a\ufeff\u200b")
# A blank row, a rule or a code fence. A lone "" is how a single column shows a missing value.
_EMPTY: Final = re.compile(r'(?!""$)[\s,;|"]*|[\s,;|:+]*+[-=]{3}[-=\s,;|:+]*+|```\w*')
_COMMENT: Final = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|%|//)[#%/\s]*")  # #DIV/0! is a failed value
_TRAILING_COMMENT: Final = re.compile(r"(?<=[\da-fA-F,;])[ \t]+(?:# |//|% +[A-Za-z]).*")
_NUMBER: Final = re.compile(
    r"[+-]?(?:(?:\d[\d.,]*|[.,]\d+)(?<![.,],)(?<!\d,)(?:[ed][+-]?\d+)?|nan|inf|infinity)"
    r"|\(?[\d.e+-]*\d\.?[ij]\)?",
    re.I | re.A,
)
_SPOILT: Final = re.compile(
    r"[('=~<>+-]*(?:o?[.,])?\d\S*|[+-]?\d+(?: \d{3})+\S*|#.*|@0*[1-9a-f]\w*|n/?a|null|none", re.I
)
_DATE_OR_TIME: Final = re.compile(r"\d{1,4}([-/])\d\d?\1\d{1,4}\S*|\d\d?:\d\d:\d\d[.\d]*")
_ENDS_IN_FRACTION: Final = re.compile(r"\s[+-]?\d*[.,]\d+\W*$")
_COMMON_FACTOR: Final = re.compile(r"\s*1\.0e[+-]\d+ \*\s*")  # as MATLAB displays an array
_SUMMARY: Final = re.compile(r"(?:grand )?(?:totals?|sum|mean|average):?", re.I)


def is_number(cell: str) -> bool:
    """Whether a cell looks like a real or complex number, with either decimal mark."""
    return _NUMBER.fullmatch(cell) is not None


@dataclass(frozen=True)
class Table:
    """The rows of values in a file, and the rows of names above them."""

    path: PathLike
    separator: str
    headers: list[list[str]]  # the rows above the values that have a cell for each column
    value_columns: list[int]  # the others hold labels or nothing
    width: int
    body: list[str]  # the text of each row of values
    lines: list[int]  # and its line number, from 1

    @property
    def names(self) -> list[str] | None:
        return self.headers[0] if self.headers else None

    @cached_property
    def rows(self) -> list[list[str]]:
        return list(map(self._cells, self.body))

    def column(self, index: int) -> list[str]:
        mark, width = None if self.separator == " " else self.separator, self.width
        # Most rows are plain, and need no more than this.
        return [
            cells[index].strip()
            if '"' not in row and len(cells := row.split(mark)) == width
            else self._cells(row)[index]
            for row in self.body
        ]

    def find(self, name: str) -> int | None:
        """The column of this name; failing that, of this name in another case."""
        for key in (str, str.casefold):
            for header in self.headers:
                found = [index for index, cell in enumerate(header) if key(cell) == key(name)]
                if len(found) > 1:
                    raise InputError(f"{self.path} has {len(found)} columns called {name!r}; give an index.")
                if found:
                    return found[0]
        return None

    def index(self, column: int | str) -> int:
        """The place of a column that is given by name, or by its place from 0."""
        if not isinstance(column, str):
            if not 0 <= column < self.width:
                raise InputError(f"{self.path} has no column {column}; its last is {self.width - 1}.")
            return column
        if (found := self.find(column)) is not None:
            return found
        if self.names is None:
            raise InputError(f"{self.path} has no header, so no column {column!r}; give an index from 0.")
        raise InputError(unknown(f"{self.path} has no column", column, self.names[:40], "Its columns are"))

    def _cells(self, row: str) -> list[str]:
        cells = _split(row, self.separator)
        if len(cells) < self.width or any(cells[self.width :]):
            raise InputError(
                f"{self.path}, line {self.lines[self.body.index(row)]}: expected {self.width} "
                f"cell{'s' * (self.width > 1)} as in the other rows, but found {row!r:.60}."
            )
        return cells[: self.width]


def read_table(
    path: PathLike, is_value: Callable[[str], bool] = is_number, *, decimal_comma: bool = False
) -> Table:
    """``is_value`` tells a value from a name. With ``decimal_comma``, a comma is never the separator."""
    everything = _all_lines(path)
    lines = [
        n
        for n, row in enumerate(everything, 1)
        if row.lstrip(" +-")[:1].isdigit() or not (_EMPTY.fullmatch(row) or _COMMENT.match(row))
    ]
    if not lines:
        raise InputError(f"{path} is empty.")
    body = [everything[n - 1] for n in lines]
    sample = body if len(body) <= 2 * _SAMPLE_LINES else body[:_SAMPLE_LINES] + body[-_SAMPLE_LINES:]
    separator = _separator(sample, is_value, decimal_comma)
    rows = [cells for row in sample if any(map(is_value, cells := _split(row, separator)))]
    if not rows:
        raise InputError(f"{path} holds no numbers; it begins {body[0]!r:.60}.")
    if any(_SUMMARY.fullmatch(cell) for cell in _split(body[-1], separator)) and len(body) > 1:
        raise InputError(f"{path}, line {lines[-1]}: {body[-1]!r:.60} is a summary, not a sample; remove it.")
    usual = Counter(map(len, reversed(rows))).most_common(1)[0][0]  # in a tie, not a title's length
    rows = [row for row in rows if len(row) == usual]
    value_columns = _value_columns(rows, is_value)
    start = _first_row(path, body, lines, separator, value_columns, is_value)

    above = [_split(_uncommented(row), separator) for row in everything[: lines[start] - 1]]
    # Empty cells at the end of every row are a column only if a header names them.
    width = max(filled for filled in map(_filled, rows + above) if filled <= usual)
    headers = [cells[:width] for cells in above if _filled(cells) == width]
    return Table(path, separator, headers, value_columns, width, body[start:], lines[start:])


def _all_lines(path: PathLike) -> list[str]:
    text = read_text(path, MAX_TEXT_BYTES)
    if text.count("\n") > MAX_TEXT_LINES:
        raise InputError(f"{path} is over the limit of {MAX_TEXT_LINES:,} lines; save it as NPY or WAV.")
    if not text.isascii() or "\x1a" in text:
        text = text.translate(_PLAIN)
    if any(mark in text for mark in ("#", "//", "%")):
        text = _TRAILING_COMMENT.sub("", text)
    return _unbracketed(text).split("\n")


def _uncommented(row: str) -> str:
    """numpy writes its header as a comment."""
    return row[mark.end() :] if (mark := _COMMENT.match(row)) else row


def _unbracketed(text: str) -> str:
    """The inside of a list as MATLAB, Python or C writes one."""
    match = re.fullmatch(r"(\s*)(?:[\w \[\]]{1,80}= *)?[\[{]([^\[\]{}]*)[\]}];?\s*", text)
    return match[1] + match[2] if match else text


def _split(row: str, separator: str) -> list[str]:
    if '"' in row:
        text = " ".join(row.split()) if separator == " " else row
        try:
            return [
                cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))
            ]
        except csv.Error:
            return [row]
    return row.split() if separator == " " else [cell.strip() for cell in row.split(separator)]


def _filled(cells: list[str]) -> int:
    """How many cells there are, up to the last that holds anything."""
    return max((place for place, cell in enumerate(cells, 1) if cell), default=0)


def _separator(sample: list[str], is_value: Callable[[str], bool], decimal_comma: bool) -> str:
    """The one that finds values in the most rows, and then leaves the least else in them."""
    marks = [mark for mark in _SEPARATORS if not (decimal_comma and mark == ",")]
    rows = [row for row in sample if any(any(map(is_value, _split(row, mark))) for mark in marks)]
    rows = rows[len(rows) // 2 :]  # clear of any title with a number in it

    def fit(separator: str) -> tuple[int, float, bool]:
        found = [[is_value(cell) for cell in _split(row, separator) if cell] for row in rows]
        shares = [sum(row) / len(row) for row in found if any(row)]
        return len(shares), sum(shares), any(separator in row.strip(" ") for row in rows)

    return max(marks, key=fit)


def _value_columns(rows: list[list[str]], is_value: Callable[[str], bool]) -> list[int]:
    """The columns that hold mostly values, sound or spoilt. Dates and times of day are labels."""

    def counts(cell: str) -> bool:
        return is_value(cell) or bool(_SPOILT.fullmatch(cell) and not _DATE_OR_TIME.fullmatch(cell))

    columns = ([counts(cell) for cell in column if cell] for column in zip(*rows, strict=True))
    return [index for index, cells in enumerate(columns) if any(cells) and 2 * sum(cells) >= len(cells)]


def _first_row(
    path: PathLike,
    body: list[str],
    lines: list[int],
    separator: str,
    value_columns: list[int],
    is_value: Callable[[str], bool],
) -> int:
    """Where the values begin. A spoilt first row must not pass for a header, and be lost."""
    suspect = None
    for place, row in enumerate(body):
        cells = _split(row, separator)
        if _COMMON_FACTOR.fullmatch(row):
            raise InputError(
                f"{path}, line {lines[place]}: {row.strip()!r} scales values that were rounded for display; "
                "save them with writematrix or save."
            )
        if place == 0 and len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]:
            continue  # pandas numbers its unnamed columns
        filled = [cells[index] for index in value_columns if index < len(cells) and cells[index]]
        if filled and all(map(is_value, filled)):
            if suspect is None:
                return place
            break
        if (
            not any(cells)
            or cells == ["-"]
            or all(map(is_value, re.findall(r"[^\s;|]+", row)))  # more or fewer values than the rest have
            or any(map(_SPOILT.fullmatch, filled))
            or ((place or value_columns == [0]) and _ENDS_IN_FRACTION.search(row))
        ):
            suspect = place if suspect is None else suspect
        else:
            suspect = None
    raise InputError(
        f"{path}, line {lines[suspect or 0]}: {body[suspect or 0]!r:.60} is neither a header nor a row of "
        "numbers; correct it, or start it with #."
    )
