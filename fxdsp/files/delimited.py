"""The one reader of text tables, as people, instruments and spreadsheets save them.

The separator is a tab, semicolon, bar, comma or white space. Titles, headers, comments and blank rows are
set aside, but never a row that could be data. The layout is learnt from both ends of the file, and the rows
are then split a piece at a time, since cells take many times the memory of their text.
"""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate, chain, islice
from pathlib import Path
from typing import Final

from fxdsp.errors import FxdspWarning, InputError, unknown
from fxdsp.files.headings import find_heading
from fxdsp.files.lines import COMMENT, SEPARATORS, ending_at, filled, lines_of, rows_of, split
from fxdsp.files.numbers import Cells
from fxdsp.files.words import is_unknown

_SAMPLE_ROWS: Final = 200  # from each end
_MEASURED: Final = re.compile(r"[-+]?\d*\.\d+(?:e[-+]?\d+)? ?[a-zµ%]{0,3}", re.I)
_SPOILT: Final = re.compile(
    r"[('=~<>+-]*(?:o?[.,])?\d\S*|[+-]?\d+(?: \d{3})+\S*|#.*|@0*[1-9a-f]\w*|n/?a|null|none", re.I
)
_HEX: Final = re.compile(r"[\da-f]{2,}|x{3,}", re.I | re.A)
_DIGITS_THAT_TELL: Final = 24  # random hex digits hold no letter once in 80,000 times
_DATE_OR_TIME: Final = re.compile(r"\d{1,4}([-/])\d\d?\1\d{1,4}\S*|\d\d?:\d\d:\d\d[.\d]*")
_ENDS_IN_FRACTION: Final = re.compile(r"\s[+-]?\d*[.,]\d+\W*$|^[+-]?\d*[.,]\d+ \w{1,2}$")
_COMMON_FACTOR: Final = re.compile(r"\s*1\.0e[+-]\d+ \*\s*")  # as MATLAB displays an array
_SUMMARY: Final = re.compile(r"(?:grand )?(?:totals?|sum|mean|average):?", re.I)
# What stands in for a value, and looks like a banner or a rule: a cell that was too narrow, or no reading.
_STAND_IN: Final = re.compile(r" *(?:#{2,}|-{3,})")
_WORDED_COMMENT: Final = re.compile(r"\s*#.*[A-Za-z]")

IsValue = Callable[[str], bool]  # tells a value from a name
NumberedLine = tuple[int, str]  # with its line number


class DelimitedTable:
    """The rows of values in a file, and the rows of names above them."""

    def __init__(
        self,
        path: Path,
        pieces: list[str],
        is_value: IsValue,
        decimal_comma: bool = False,
        is_raw: bool = False,
    ) -> None:
        """With ``decimal_comma``, a comma is never the separator. ``is_raw`` says to expect integers."""
        self.path, self._is_value = path, is_value
        self._is_raw = is_raw and path.suffix.lower() != ".csv"  # there, a word on top is a header by custom
        texts = [*ending_at("\n", pieces)]
        firsts = accumulate((text.count("\n") for text in texts), initial=1)
        self._pieces = [*zip(texts, firsts, strict=False)]
        head = [*islice(self._rows(), _SAMPLE_ROWS)]
        if not head:
            raise InputError(f"{path} is empty.")
        tail = (row for piece in self._pieces[::-1] for row in _numbered(rows_of(*piece))[::-1])
        sample = sorted({*head, *islice(tail, _SAMPLE_ROWS)})
        self.heading = heading = find_heading(head)
        if heading.kind:
            self.separator, self.headers = heading.separator, [*heading.headers]
            self.width = len(self.headers[0])
            self.value_columns = [*range(self.width)]  # the others hold labels or nothing
            self._start = next((line for line, row in self._rows() if self._is_data(line, row)), 0)
            if not self._start:
                raise InputError(f"{path} has a header, but no rows.")
        else:
            self._learn(sample, decimal_comma)
        self.sample = [row for row in sample if row[0] >= self._start]  # the first rows, and the last

    @property
    def names(self) -> list[str] | None:
        return self.headers[0] if self.headers else None

    def radix(self, index: int) -> str | None:
        """As the file states it."""
        return self.heading.radixes[index] if self.heading.radixes else None

    def blocks(self) -> Iterator[Cells]:
        """The text of each row of values."""
        for piece, first in self._pieces:
            block = rows_of(piece, first)
            if first < self._start or not isinstance(block.lines, range):
                rows = sorted([*_numbered(block), *self._stand_ins(piece, first)])
                rows = [row for row in rows if row[0] >= self._start]
                block = Cells([row for _, row in rows], [line for line, _ in rows])
            if block.texts:
                yield block

    def column(self, index: int) -> Iterator[Cells]:
        mark, width = None if self.separator == " " else self.separator, self.width
        for rows, lines in self.blocks():
            # Most rows are plain, and need no more than this.
            texts = [
                cells[index].strip()
                if '"' not in row and len(cells := row.split(mark)) == width
                else self.cells(line, row)[index]
                for line, row in zip(lines, rows, strict=True)
            ]
            yield Cells(texts, lines)

    def cells(self, line: int, row: str) -> list[str]:
        cells = split(row, self.separator)
        if len(cells) < self.width or any(cells[self.width :]):
            raise InputError(
                f"{self.path}, line {line}: expected {self.width} cell{'s' * (self.width > 1)} as in the "
                f"other rows, but found {row!r:.60}."
            )
        return cells[: self.width]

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

    def _rows(self) -> Iterator[NumberedLine]:
        return chain.from_iterable(_numbered(rows_of(*piece)) for piece in self._pieces)

    def _is_data(self, line: int, row: str) -> bool:
        """SignalTap pads the start of a capture with rows in which every signal is X."""
        is_padded = self.heading.kind == "signaltap"
        return line > self.heading.end and not (
            is_padded and all(map(is_unknown, split(row, self.separator)[1:]))
        )

    def _learn(self, sample: list[NumberedLine], decimal_comma: bool) -> None:
        path, is_value, (last_line, last) = self.path, self._is_value, sample[-1]
        self.separator = separator = find_separator([row for _, row in sample], is_value, decimal_comma)
        rows = [cells for _, row in sample if any(map(is_value, cells := split(row, separator)))]
        if not rows:
            hint = "; for hex words give radix=16" if _HEX.fullmatch(last.strip()) else ""
            raise InputError(f"{path} holds no numbers; it begins {sample[0][1]!r:.60}{hint}.")
        if any(_SUMMARY.fullmatch(cell) for cell in split(last, separator)) and len(sample) > 1:
            raise InputError(f"{path}, line {last_line}: {last!r:.60} is a summary, not a sample; remove it.")
        usual = Counter(map(len, reversed(rows))).most_common(1)[0][0]  # in a tie, not a title's length
        rows = [row for row in rows if len(row) == usual]
        self.value_columns = _value_columns(rows, is_value)
        self._start = self._first_row(rows)

        top = [*islice((row for piece, _ in self._pieces for row in lines_of(piece)), self._start - 1)]
        # numpy writes its header as a comment.
        above = [
            filled(split(row[m.end() :] if (m := COMMENT.match(row)) else row, separator)) for row in top
        ]
        # Empty cells at the end of every row are a column only if a header names them.
        self.width = max(len(cells) for cells in chain(map(filled, rows), above) if len(cells) <= usual)
        self.headers = [cells for cells in above if len(cells) == self.width]
        self._check_banner(top)

    def _first_row(self, rows: list[list[str]]) -> int:
        """The line on which the values begin. A spoilt first row must not pass for a header, and be lost."""
        suspect, is_value, hint = None, self._is_value, "correct it, or start it with #"
        for place, (line, row) in enumerate(self._rows()):
            cells = split(row, self.separator)
            if _COMMON_FACTOR.fullmatch(row):
                raise InputError(
                    f"{self.path}, line {line}: {row.strip()!r} scales values that were rounded for display; "
                    "save them with writematrix or save."
                )
            if place == 0 and len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]:
                continue  # pandas numbers its unnamed columns
            own = {index: cells[index] for index in self.value_columns if index < len(cells) and cells[index]}
            if own and all(map(is_value, own.values())):
                if suspect is None:
                    return line
                break
            if own and all(_is_hex_like(cell, (r[i] for r in rows), self._is_raw) for i, cell in own.items()):
                suspect, hint = suspect or (line, row), "for hex words give radix=16, or start a name with #"
                break
            if len(cells) == len(rows[0]) and _MEASURED.fullmatch(cells[0]):
                suspect = line, row  # no header further down makes this a title
                break
            is_doubtful = (
                not any(cells)
                or cells == ["-"]
                or all(map(is_value, re.findall(r"[^\s;|]+", row)))  # more or fewer values than the rest have
                or any(map(_SPOILT.fullmatch, own.values()))
                or ((place or self.value_columns == [0]) and _ENDS_IN_FRACTION.search(row))
                or (suspect and len(cells) == 1 and _HEX.fullmatch(suspect[1]) and _HEX.fullmatch(row))
            )
            suspect = (suspect or (line, row)) if is_doubtful else None
        line, row = suspect or next(self._rows())
        raise InputError(
            f"{self.path}, line {line}: {row!r:.60} is neither a header nor a row of numbers; {hint}."
        )

    def _is_stand_in(self, row: str) -> bool:
        if not _STAND_IN.match(row):
            return False
        cells = filled(split(row, self.separator))
        return len(cells) == self.width and all(not c.strip("#-") or self._is_value(c) for c in cells)

    def _stand_ins(self, piece: str, first: int) -> Iterator[NumberedLine]:
        """Among the values, such a row is one of them, unless it frames a comment or closes the table."""
        lines = lines_of(piece) if "##" in piece or "---" in piece else []
        for place, row in enumerate(lines):
            if self._is_stand_in(row):
                frames = any(map(_WORDED_COMMENT.match, lines[max(place - 1, 0) : place + 2]))
                if not frames and ("#" in row or first + place < self.sample[-1][0]):
                    yield first + place, row

    def _check_banner(self, top: list[str]) -> None:
        """Hashes just above the values, with no other comment, may be the first of them."""
        comments = [row for row in top if COMMENT.match(row)]
        if comments and top[-len(comments) :] == comments and all(map(self._is_stand_in, comments)):
            if self.width > 1:
                self._start -= len(comments)
            else:
                message = (
                    f"{self.path}, line {len(top)}: {top[-1]!r:.40} is taken for a banner, not a lost value."
                )
                warnings.warn(message, FxdspWarning, stacklevel=2)


def find_separator(sample: Sequence[str], is_value: IsValue, decimal_comma: bool) -> str:
    """The one that finds values in the most rows, and then leaves the least else in them."""
    marks = [mark for mark in SEPARATORS if not (decimal_comma and mark == ",")]
    rows = [row for row in sample if any(any(map(is_value, split(row, mark))) for mark in marks)]
    rows = rows[len(rows) // 2 :]  # clear of any title with a number in it

    def fit(separator: str) -> tuple[int, float, bool]:
        found = [[is_value(cell) for cell in split(row, separator) if cell] for row in rows]
        shares = [sum(row) / len(row) for row in found if any(row)]
        return len(shares), sum(shares), any(separator in row.strip(" ") for row in rows)

    return max(marks, key=fit)


def _numbered(block: Cells) -> list[NumberedLine]:
    return [*zip(block.lines, block.texts, strict=True)]


def _value_columns(rows: list[list[str]], is_value: IsValue) -> list[int]:
    """The columns that hold mostly values, sound or spoilt. Dates and times of day are labels."""

    def counts(cell: str) -> bool:
        return is_value(cell) or bool(_SPOILT.fullmatch(cell) and not _DATE_OR_TIME.fullmatch(cell))

    columns = ([counts(cell) for cell in column if cell] for column in zip(*rows, strict=True))
    return [index for index, cells in enumerate(columns) if any(cells) and 2 * sum(cells) >= len(cells)]


def _is_hex_like(cell: str, column: Iterable[str], is_raw: bool) -> bool:
    """Whether what may be a name, such as ``adc`` or ``b0``, may as well be the first of hex words.

    Padding shows them. So may a format, where the digits below are too few for a lack of letters to tell.
    """
    below = [*column]
    if not _HEX.fullmatch(cell) or not all(word.isalnum() and len(word) <= len(cell) for word in below):
        return False
    return any(len(word) == len(cell) and word[0] == "0" for word in below) or (
        is_raw and sum(map(len, below)) < _DIGITS_THAT_TELL
    )
