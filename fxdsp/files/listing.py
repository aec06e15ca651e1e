"""Numbers that were found by a format's grammar, and not as a table."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from fxdsp.files.numbers import Cells


class Listing(NamedTuple):
    cells: Cells  # row after row
    columns: int = 1
    radix: str | None = None  # if the file states it
    word: int | None = None  # likewise, the bits of a word


def blanked(comment: str, text: str) -> str:
    """The text without what this pattern matches, but with the same line numbers."""
    return re.sub(comment, lambda found: " " + "\n" * found[0].count("\n"), text)


def matches(pattern: str, text: str, first_line: int = 1) -> Iterator[tuple[re.Match[str], int]]:
    """Each match, with the line on which it starts."""
    line, counted = first_line, 0
    for found in re.finditer(pattern, text):
        line, counted = line + text.count("\n", counted, found.start()), found.start()
        yield found, line


def tokens(text: str, first_line: int = 1, separators: str = "") -> Cells:
    """What lies between white space, or these separators. Two of them in a row leave an empty cell."""
    pattern = rf"[^\s{separators}]+|[{separators}](?=\s*+[{separators}])" if separators else r"\S+"
    found = [(match[0].strip(separators), line) for match, line in matches(pattern, text, first_line)]
    return Cells([text for text, _ in found], [line for _, line in found])
