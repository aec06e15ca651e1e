"""Dumps in text: lines of words from a bench, memory files, and the tables of analysers and simulators."""

import re
from decimal import Decimal
from pathlib import Path
from typing import Final

import numpy as np

from fxdsp.comparison.dumps.columns import Column, is_cell
from fxdsp.comparison.dumps.labels import Labels
from fxdsp.comparison.dumps.sampling import Wave, at_edges, evenly, find_clock
from fxdsp.errors import InputError
from fxdsp.files.delimited import DelimitedTable
from fxdsp.files.memories import read_memory
from fxdsp.files.words import STATED_RADIXES

_LABELLED: Final = re.compile(r"(?:([A-Za-z_][\w.\[\]]*)[=:])?(.*)", re.S)  # e=00ff
_STRENGTH: Final = re.compile(r"(?:St|Su|Pu|We|Hi)([01XZ])")  # as ModelSim shows a net
_BIT: Final = re.compile(r"(?:1'[bh])?[01xzulh]", re.I)


def read_columns(
    path: Path, pieces: list[str], labels: Labels, clock: str | None, words: int
) -> list[Column]:
    """``words`` is how many a whole dump has in a column: a memory file with fewer lines is wrapped."""
    has_columns = sum(piece.count("\n") for piece in pieces) + 1 >= words and _is_even(pieces[0])
    if memory := read_memory(path, pieces, has_columns):
        return [Column(path, "", *memory.cells, _radix(memory.radix))]
    table = DelimitedTable(path, pieces, lambda cell: is_cell(_split(cell)[1]))
    lines = [line for block in table.blocks() for line in block.lines]
    rows = [
        table.cells(*row) for block in table.blocks() for row in zip(block.lines, block.texts, strict=True)
    ]
    headers = table.headers
    if not table.heading.kind and _is_header(rows, labels):
        headers, rows, lines = [rows[0]], rows[1:], lines[1:]
    if headers and len(rows) > 1 and not "".join(rows[0]).strip("-"):  # a rule, or a row of units
        rows, lines = rows[1:], lines[1:]
    names = max(headers[::-1], key=lambda row: sum(bool(labels.target(cell)) for cell in row), default=None)
    columns = []
    for index in range(table.width):
        cells = [row[index] for row in rows]
        label = names[index] if names else ""
        if cells and (inline := _split(cells[0])[0]):
            label, cells = inline, [_split(cell)[1] for cell in cells]
        if index in table.value_columns or label:
            columns.append(Column(path, label, cells, lines, _radix(table.radix(index))))
    if table.heading.kind == "modelsim":
        return _of_list(path, columns, clock)
    if table.heading.kind == "signaltap":
        return _of_signaltap(path, columns[1:] if not labels.given else columns, clock)
    return columns


def _is_even(text: str) -> bool:
    return len({len(row.split()) for row in text.split("\n") if row.strip() and "/" not in row}) == 1


def _of_list(path: Path, columns: list[Column], clock: str | None) -> list[Column]:
    """ModelSim lists a row for each change, under its time and its delta cycle."""
    times, _, *signals = columns
    wrong = (
        place for place, cell in enumerate(times.cells) if not re.fullmatch(r"\d{1,15}(\.\d{1,3})?", cell)
    )
    if (place := next(wrong, None)) is not None:
        raise InputError(f"{path}, line {times.lines[place]}: {times.cells[place]!r:.40} is not a time.")
    moments = np.array([int(Decimal(cell) * 1000) for cell in times.cells], np.int64)
    if len(falls := np.flatnonzero(np.diff(moments) < 0)):
        raise InputError(f"{path}, line {times.lines[falls[0] + 1]}: the time falls.")
    waves = [
        Wave(c._replace(cells=[_STRENGTH.sub(r"\1", cell) for cell in c.cells]), moments) for c in signals
    ]
    if found := _clock(path, waves, clock):
        return at_edges([wave for wave in waves if wave is not found], found)
    return evenly(path, waves, [], int(moments[-1]))


def _of_signaltap(path: Path, columns: list[Column], clock: str | None) -> list[Column]:
    """A group is followed by its bits; and where the sample clock is a signal too, a sample has two rows."""
    groups = tuple(bus[1] for c in columns if (bus := re.fullmatch(r"(.+\[)\d+\.\.\d+\]", c.label)))
    waves = [
        Wave(column, np.arange(len(column.cells)))
        for column in columns
        if not (column.label.startswith(groups) and re.search(r"\[\d+\]$", column.label))
    ]
    found = _clock(path, waves, clock)
    if found and (
        clock or all(a != b for a, b in zip(found.column.cells, found.column.cells[1:], strict=False))
    ):
        return at_edges([wave for wave in waves if wave is not found], found)
    return [wave.column for wave in waves]


def _clock(path: Path, waves: list[Wave], name: str | None) -> Wave | None:
    """None also for a clock that stands still, as it does in a list that was taken on its edges."""
    single = [wave for wave in waves if all(map(_BIT.fullmatch, {*wave.column.cells}))]
    place = find_clock(path, [wave.column.label for wave in single], name)
    if place is None or not {"0", "1"} <= {cell[-1] for cell in single[place].column.cells}:
        return None
    return single[place]


def _split(cell: str) -> tuple[str, str]:
    match = _LABELLED.fullmatch(cell) if "=" in cell or ":" in cell else None
    return (match[1] or "", match[2]) if match else ("", cell)


def _radix(stated: str | None) -> str | None:
    return "decimal" if stated == "unsigned" else stated if stated in STATED_RADIXES else None


def _is_header(rows: list[list[str]], labels: Labels) -> bool:
    """Whether the first row is names, such as d and e, that happen to be hex as well."""
    first = rows[0]
    if len(rows) == len(first) == 1:
        return False
    all_letters = all(cell[:1].isalpha() for cell in first) and len(set(first)) == len(first)
    others = [row[0] for row in rows[1:200]] if len(first) == 1 else []
    like_the_rest = {*map(len, others)} == {len(first[0])} and bool(re.search("[a-f]", "".join(others), re.I))
    is_unknown_word = first in (["x"], ["X"], ["z"], ["Z"], ["U"])
    return all_letters and any(map(labels.target, first)) and not like_the_rest and not is_unknown_word
