"""What a report is made of. Each page format renders these, and escapes all their text."""

import re
from typing import Literal, NamedTuple

from fxdsp.reporting.tables import TextTable


class ReportPart(NamedTuple):
    kind: Literal["section", "subsection", "text", "bullets", "code", "table", "figure", "link"]
    text: str = ""  # a heading, paragraph or caption
    lines: tuple[str, ...] = ()  # of a list, or of code
    file: str = ""  # the report's file that holds the same, or the target of a link
    cells: TextTable | None = None


def code_spans(prose: str) -> list[tuple[str, bool]]:
    """Prose on one line, in pieces, and for each whether it stood in backticks: the only markup there is."""
    pieces = re.split(r"`([^`]+)`", " ".join(prose.split()))
    return [(piece, index % 2 == 1) for index, piece in enumerate(pieces) if piece]
