"""Print tables as plain aligned text, which reads the same in a terminal, a pipe and a log."""

import shutil
import textwrap
from itertools import zip_longest
from typing import Any, Final

import click

from fxdsp.reporting.tables import as_frame, to_cells

_GAP: Final = "  "
_LEAST_WIDTH: Final = 24  # to which a column's text is wrapped


def echo_table(table: Any, formats: dict[str, str] | str = "", keys: int = 1) -> None:
    """Columns that do not fit the terminal go on below, beside the first ``keys`` columns again."""
    cells = to_cells(as_frame(table), formats)
    columns = list(zip(cells.header, *cells.rows, strict=True))
    widths = [max(map(len, column)) for column in columns]
    room = shutil.get_terminal_size().columns - sum(widths[:keys]) - (keys - 1) * len(_GAP)
    widths[keys:] = (min(width, max(room - len(_GAP), _LEAST_WIDTH)) for width in widths[keys:])
    parts: list[list[int]] = [[]]
    for place in range(keys, len(columns)):
        if parts[-1] and sum(widths[n] + len(_GAP) for n in (*parts[-1], place)) > room:
            parts.append([])
        parts[-1].append(place)
    for part in parts:
        places = [*range(keys), *part]
        if part is not parts[0]:
            click.echo()
        for row in zip(*(columns[n] for n in places), strict=True):
            wrapped = (_lines(text, widths[n]) for text, n in zip(row, places, strict=True))
            for line in zip_longest(*wrapped, fillvalue=""):
                padded = (
                    text.rjust(widths[n]) if cells.numeric[n] else text.ljust(widths[n])
                    for text, n in zip(line, places, strict=True)
                )
                click.echo(_GAP.join(padded).rstrip())


def _lines(text: str, width: int) -> list[str]:
    if len(text) <= width:
        return [text]
    return textwrap.wrap(text, width, subsequent_indent=_GAP, break_long_words=False, break_on_hyphens=False)


def echo_heading(text: str) -> None:
    click.secho(f"\n{text}", bold=True)
