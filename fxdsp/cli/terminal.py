"""Print tables as plain aligned text, which reads the same in a terminal, a pipe and a log."""

from typing import Any

import click

from fxdsp.reporting.tables import as_frame, to_cells


def echo_table(table: Any, formats: dict[str, str] | str = "") -> None:
    cells = to_cells(as_frame(table), formats)
    rows = [cells.header, *cells.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        columns = zip(row, widths, cells.numeric, strict=True)
        padded = (text.rjust(width) if numeric else text.ljust(width) for text, width, numeric in columns)
        click.echo("  ".join(padded).rstrip())


def echo_heading(text: str) -> None:
    click.secho(f"\n{text}", bold=True)
