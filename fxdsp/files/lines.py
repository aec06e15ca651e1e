"""The lines of a text file, and which of them are rows of a table. All works on a piece at a time."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Final

from fxdsp.errors import InputError
from fxdsp.files.limits import MAX_TEXT_LINES
from fxdsp.files.numbers import Cells

SEPARATORS: Final = ("\t", ";", "|", ",", " ")  # of two that fit equally well, the earlier wins
# A spreadsheet's failed value, such as #DIV/0! or #N/A in any language, is no comment.
COMMENT: Final = re.compile(r"\s*(?:#(?!N/[AD]|N[VB]\b|[^\s#a-z]+[!?])|%|//)[#%/\s]*")

# Minus signs and spaces as typesetting has them, and marks left by DOS and by joining files.
_PLAIN: Final = str.maketrans("\u2212\u2013\u00a0\u202f", "--  ", "\x1a\ufeff\u200b")
# A blank row, a rule or a code fence. A lone "" is how a single column shows a missing value.
_EMPTY: Final = re.compile(r'(?!""$)[\s,;|"]*|[\s,;|:+]*+[-=]{3}[-=\s,;|:+]*+|```\w*')
_TRAILING_COMMENT: Final = re.compile(r"(?<=[\da-fA-Fij,;])[ \t]++(?:# |//|% +[A-Za-z]).*")
_SPACED_IMAGINARY: Final = re.compile(r"(?<=[\d.]) ++([+-]) ++(?=[\d.]++(?:[eE][+-]?\d+)?[ij]\b)")
_UNUSUAL_START: Final = re.compile(r"\n(?![ +-]*\d|\Z)")


def made_plain(path: Path, pieces: list[str]) -> list[str]:
    """The pieces of a file's text, without the characters that only a word processor would bring."""
    if sum(piece.count("\n") for piece in pieces) > MAX_TEXT_LINES:
        raise InputError(f"{path} is over the limit of {MAX_TEXT_LINES:,} lines; save it as NPY or WAV.")
    for place, piece in enumerate(pieces):
        if not piece.isascii() or "\x1a" in piece:
            pieces[place] = piece.translate(_PLAIN)
    return pieces


def ending_at(mark: str, pieces: list[str]) -> Iterator[str]:
    """The same text, in pieces that end with this mark."""
    held: list[str] = []
    for piece in pieces[:-1]:
        if cut := piece.rfind(mark) + 1:
            yield "".join([*held, piece[:cut]])
            held = []
        held += filter(None, [piece[cut:]])
    yield "".join([*held, pieces[-1]])


def whole_complex(text: str) -> str:
    """MATLAB displays ``0.5 + 0.25i``, which is one cell."""
    return _SPACED_IMAGINARY.sub(r"\1", text) if "i" in text or "j" in text else text


def lines_of(piece: str) -> list[str]:
    if any(mark in piece for mark in ("#", "//", "%")):
        piece = _TRAILING_COMMENT.sub("", piece)
    return whole_complex(piece).removesuffix("\n").split("\n") if piece else []


def rows_of(piece: str, first: int) -> Cells:
    """The lines that are neither blank nor comments, and their numbers, counted from ``first``."""
    lines = lines_of(piece)
    if not _UNUSUAL_START.search("\n" + piece):
        return Cells(lines, range(first, first + len(lines)))
    numbers = [n for n, row in enumerate(lines, first) if not (_EMPTY.fullmatch(row) or COMMENT.match(row))]
    return Cells([lines[n - first] for n in numbers], numbers)


def split(row: str, separator: str) -> list[str]:
    if '"' in row:
        text = " ".join(row.split()) if separator == " " else row
        try:
            return [
                cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))
            ]
        except csv.Error:
            return [row]
    return row.split() if separator == " " else [cell.strip() for cell in row.split(separator)]


def filled(cells: list[str]) -> list[str]:
    """The cells up to the last that holds anything."""
    return cells[: max((place for place, cell in enumerate(cells, 1) if cell), default=0)]
