"""Signals in text files. A format that has a grammar is read by it, and all else as a table."""

import re
from dataclasses import replace
from pathlib import Path

from fxdsp.errors import InputError
from fxdsp.files.arrays import RATE_NAMES, choose
from fxdsp.files.choices import Choices
from fxdsp.files.columns import check_first_words, read_signal_columns
from fxdsp.files.exports import read_exports
from fxdsp.files.limits import MAX_TEXT_BYTES
from fxdsp.files.lines import made_plain
from fxdsp.files.listing import Listing
from fxdsp.files.lists import read_lists
from fxdsp.files.memories import MEMORY_ENDINGS, read_memory
from fxdsp.files.numbers import to_array
from fxdsp.numeric.exact import Array
from fxdsp.support.disk import read_pieces


def read_text_signal(path: Path, choices: Choices) -> tuple[list[Array], float | None]:
    """The chosen values, as one array or as I and Q, and the file's rate."""
    pieces, ending = made_plain(path, read_pieces(path, MAX_TEXT_BYTES)), path.suffix.lower()
    is_binary = ending == ".bin" and not pieces[0].strip("01\n")  # as in a bundle
    choices = replace(choices, usual_radix=2 if is_binary else MEMORY_ENDINGS.get(ending, 10))
    if touchstone := re.fullmatch(r"\.s(\d+)p", ending):
        if touchstone[1] not in ("1", "2"):
            raise InputError(f"{path} is a Touchstone file of over two ports; save one parameter as CSV.")
        pieces = [piece.replace("!", " # ") for piece in pieces]
    has_columns = choices.matrix or choices.name is not None or choices.index is not None
    if memory := read_memory(path, pieces, has_columns):
        if memory.word is None:  # of $readmemh or $readmemb, and only the bench knows which
            if choices.usual_radix == 10 and not choices.radix:
                raise InputError(f"{path} has addresses, as for $readmemh; give radix=16 or radix=2.")
            texts, lines = memory.cells
            top = lines.count(lines[0]) if lines else 0
            check_first_words(path, lines[0] if lines else 1, texts[:top], texts[top:])
        found: dict[str, Listing] | None = {"": memory}
    elif (found := read_exports(path, pieces, choices)) is None:
        found = read_lists(path, pieces, choices)
    if found is None:
        return read_signal_columns(path, pieces, choices), None
    return _of_listings(path, found, choices)


def _of_listings(path: Path, found: dict[str, Listing], choices: Choices) -> tuple[list[Array], float | None]:
    scalars = [name for name, listing in found.items() if len(listing.cells.texts) == 1]
    rates = [name for name in RATE_NAMES if name in scalars and name != choices.name and len(found) > 1]
    # Beside arrays, single numbers are settings; but a filter's gain may be all of its numerator.
    names = [n for n in found if n not in scalars or n in (choices.name, "Numerator", "b") or len(found) == 1]
    cells, columns, radix, word = found[choose(path, names, choices.name)]
    is_pattern = radix != "decimal" and not any(text.startswith("-") for text in cells.texts)
    if word and choices.format and choices.format.word > word and is_pattern:
        raise InputError(f"{path} holds words of {word} bits, so their format is not {choices.format}.")
    rows = to_array(path, lambda: [cells], choices, radix).reshape(-1, columns)
    rate = _rate(path, found[rates[0]], choices) if rates else None
    if choices.matrix:
        return [rows.T if columns == 1 and len({*cells.lines}) == 1 else rows], rate
    if choices.index is not None:
        if choices.index >= columns:
            raise InputError(f"{path} has no column {choices.index}; its last is {columns - 1}.")
        return [rows[:, choices.index]], rate
    if columns == 1 or (len(rows) == 1 and "SOS Matrix" not in found):
        return [rows.ravel()], rate
    if columns == 2 and choices.iq:
        return [*rows.T], rate
    raise InputError(
        f"{path} has {columns} columns; choose a column from 0 to {columns - 1}, or give matrix."
    )


def _rate(path: Path, scalar: Listing, choices: Choices) -> float | None:
    rate = to_array(path, lambda: [scalar.cells], replace(choices, format=None, radix=10)).item()
    return rate if isinstance(rate, float) and rate > 0 else None
