"""The columns of one file of a dump, whatever its kind."""

from collections import defaultdict
from pathlib import Path

from fxdsp.comparison.dumps import text, waveforms
from fxdsp.comparison.dumps.columns import Column, side_by_side
from fxdsp.comparison.dumps.labels import Labels, bus_and_bit
from fxdsp.files.limits import MAX_TEXT_BYTES
from fxdsp.files.lines import made_plain
from fxdsp.support.disk import read_pieces


def read_dump(path: Path, labels: Labels, radix: str | None, clock: str | None, words: int) -> list[Column]:
    """``words`` is how many a column of a whole dump would have."""
    if path.suffix.lower() in waveforms.BINARY_ENDINGS and path.is_file():
        columns = waveforms.read_columns(path, None, labels, clock)
    elif waveforms.is_vcd((pieces := read_pieces(path, MAX_TEXT_BYTES))[0]):
        columns = waveforms.read_columns(
            path, [p.replace("\x1a", "").replace("\xa0", " ") for p in pieces], labels, clock
        )
    else:
        columns = text.read_columns(path, made_plain(path, pieces), labels, clock, words)
        columns = [column._replace(radix=radix or column.radix) for column in columns]
    return _with_buses(_with_lanes(columns, labels), labels)


def _with_lanes(columns: list[Column], labels: Labels) -> list[Column]:
    """A stream that is given as a column for each lane, ``y[0]`` to ``y[7]``, becomes one column."""
    groups: dict[str, dict[int, Column]] = defaultdict(dict)
    for column in columns:
        name, lane = bus_and_bit(column.label)
        groups[name][lane] = column
    for name, lanes in groups.items():
        if name and sorted(lanes) == [*range(labels.lanes_of_stream(name))]:
            kept = [c for c in columns if labels.given or bus_and_bit(c.label)[0] != name]
            columns = [*kept, side_by_side([lanes[k] for k in sorted(lanes)], name)]
    return columns


def _with_buses(columns: list[Column], labels: Labels) -> list[Column]:
    """A word that is given as a column for each bit, such as ``y[7]`` to ``y[0]``, becomes one column."""
    buses: dict[str, dict[int, Column]] = defaultdict(dict)
    for column in columns:
        name, bit = bus_and_bit(column.label)
        if labels.target(name) and not labels.target(column.label) and all(len(c) == 1 for c in column.cells):
            buses[name][bit] = column
    for name, bits in buses.items():
        order = sorted(bits, reverse=True)
        if len(order) > 1 and order[0] - order[-1] == len(order) - 1:
            words = [*map("".join, zip(*(bits[bit].cells for bit in order), strict=True))]
            joined = bits[order[0]]._replace(label=name, cells=words, radix="binary")
            kept = [c for c in columns if labels.given or bus_and_bit(c.label)[0] != name]
            columns = [*kept, joined]
    return columns
