"""The headings that logic analysers, simulators and oscilloscopes put above a table."""

import re
from collections.abc import Sequence
from itertools import pairwise, takewhile
from typing import Final, NamedTuple

from fxdsp.files.lines import SEPARATORS, filled, split

_RADIXES: Final = {
    **dict.fromkeys(("hex", "hexadecimal"), "hex"),
    **dict.fromkeys(("signed", "decimal", "dec", "signed decimal"), "decimal"),
    **dict.fromkeys(("unsigned", "unsigned decimal"), "unsigned"),
    **dict.fromkeys(("binary", "bin"), "binary"),
    **dict.fromkeys(("octal", "oct"), "octal"),
}
_LIST_HEADING: Final = re.compile(r"(?:\s*+(?:[fpnum]?s|delta|(?:sim:)?/\S+)(?!\S))+\s*")


class Heading(NamedTuple):
    kind: str = ""
    end: int = 0  # the number of its last line; every row below it is data
    separator: str = ""
    headers: Sequence[list[str]] = ()
    radixes: Sequence[str | None] = ()  # of each column


def find_heading(rows: Sequence[tuple[int, str]]) -> Heading:
    """``rows`` are the file's first, with their line numbers."""
    if listed := [*takewhile(lambda row: _LIST_HEADING.fullmatch(row[1]), rows)]:
        # ModelSim staggers its names over several lines, and each ends about where its column does.
        found = sorted((name.end(), name[0]) for _, row in listed for name in re.finditer(r"\S+", row))
        if len(found) > 2 and found[1][1] == "delta":
            return Heading("modelsim", listed[-1][0], " ", [[name for _, name in found]])
    for place, ((_, upper), (line, row)) in enumerate(pairwise([(0, ""), *rows])):
        for mark in SEPARATORS:
            above, cells = filled(split(upper, mark)), filled(split(row, mark))
            if above == ["Data:"] and len(cells) > 1 and re.fullmatch(r"time unit: \w+", cells[0]):
                groups = {g[0]: g[1:] for _, text in rows[:place] if (g := filled(split(text, mark)))}
                radixes = [_radix(groups.get(f"{name} =", [""])[-1]) for name in cells]
                return Heading("signaltap", line, mark, [cells], radixes)
            # Rigol's two rows of header run on past the values, to give their times.
            has_times = [cell.lower() for cell in above[-2:]] == ["start", "increment"]
            if has_times and len(above) == len(cells) > 2 and cells[0][:1].isalpha():
                return Heading("oscilloscope", line, mark, [above[:-2]])
            radixes = [_radix(cell) for cell in cells]
            is_named = len(above) == len(cells) and not any(re.match(r"[+-]?\d", cell) for cell in above)
            is_marked = mark != " " and len(cells) > 1 and re.match(r"(?i)radix - \w", cells[0])
            known = sum(radix in _RADIXES.values() for radix in radixes)
            if is_marked or (is_named and 2 * known > len(cells)):
                return Heading("analyser", line, mark, [above, cells] if is_named else [cells], radixes)
    return Heading()


def _radix(cell: str) -> str | None:
    """A radix that we do not know keeps its own name, to be refused by it."""
    name = re.sub(r"^radix\W*| in two.s complement$", "", cell.lower())
    return _RADIXES.get(name, name or None)
