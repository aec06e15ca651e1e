"""Dumps in text: lines of words from a bench, and tables from a logic analyser or a spreadsheet."""

import re
from pathlib import Path
from typing import Final

from fxdsp.files.delimited import read_table
from fxdsp.handoff.dumps.columns import Column, is_cell
from fxdsp.handoff.dumps.labels import Labels

_RADIX_NAMES: Final = {
    **dict.fromkeys(("hex", "hexadecimal"), "hex"),
    **dict.fromkeys(
        ("signed", "unsigned", "decimal", "dec", "signed decimal", "unsigned decimal"), "decimal"
    ),
    **dict.fromkeys(("binary", "bin"), "binary"),
}
_LABELLED: Final = re.compile(r"(?:([A-Za-z_][\w.\[\]]*)[=:])?(.*)", re.S)  # e=00ff


def read_columns(path: Path, labels: Labels) -> list[Column]:
    table = read_table(path, lambda cell: is_cell(_split(cell)[1]))
    rows, lines, headers = table.rows, table.lines, list(table.headers)
    if _is_header(rows, labels):
        headers, rows, lines = [rows[0]], rows[1:], lines[1:]
    if headers and len(rows) > 1 and not "".join(rows[0]).strip("-"):  # a rule, or a row of units
        rows, lines = rows[1:], lines[1:]
    radix_rows = [row for row in headers if sum(_radix(cell) is not None for cell in row) * 2 > len(row)]
    name_rows = [row for row in reversed(headers) if row not in radix_rows]
    names = max(name_rows, key=lambda row: sum(bool(labels.target(cell)) for cell in row), default=None)
    columns = []
    for index in range(table.width):
        cells = [row[index] for row in rows]
        label = names[index] if names else ""
        if cells and (inline := _split(cells[0])[0]):
            label, cells = inline, [_split(cell)[1] for cell in cells]
        if index in table.value_columns or label:
            columns.append(
                Column(path, label, cells, lines, _radix(radix_rows[0][index]) if radix_rows else None)
            )
    return columns


def _split(cell: str) -> tuple[str, str]:
    match = _LABELLED.fullmatch(cell) if "=" in cell or ":" in cell else None
    return (match[1] or "", match[2]) if match else ("", cell)


def _radix(cell: str) -> str | None:
    return _RADIX_NAMES.get(re.sub(r"^radix\W*", "", cell.lower()))


def _is_header(rows: list[list[str]], labels: Labels) -> bool:
    """Whether the first row is names, such as d and e, that happen to be hex as well."""
    first = rows[0]
    all_letters = all(cell[:1].isalpha() for cell in first) and len(set(first)) == len(first)
    others = [row[0] for row in rows[1:200]] if len(first) == 1 else []
    like_the_rest = {*map(len, others)} == {len(first[0])} and bool(re.search("[a-f]", "".join(others), re.I))
    is_unknown_word = first in (["x"], ["X"], ["z"], ["Z"], ["U"])
    return all_letters and any(map(labels.target, first)) and not like_the_rest and not is_unknown_word
