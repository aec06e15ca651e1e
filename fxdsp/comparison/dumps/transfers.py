"""Which rows of a dump count, by its valid, ready, reset and strobe signals."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Final, NamedTuple

import numpy as np

from fxdsp.comparison.dumps.columns import Column, is_high, readings
from fxdsp.comparison.dumps.labels import DumpTarget, Labels
from fxdsp.errors import InputError
from fxdsp.export.spec import BundleSpec
from fxdsp.numeric.exact import Array
from fxdsp.policy.names import VALID

SIDES: Final = ("in", "out", "any")


class Transfers(NamedTuple):
    """One run of a design."""

    data: dict[int, Column]  # by their place in the file
    # By side, the rows in which words pass; and by the name of a stream's flags, as rows x lanes, those.
    flags: dict[str, Array]
    strobed: dict[str, Column]  # by point, its words in the order of a vector file
    stalls: bool  # whether a ready signal ever holds a word back
    note: str = ""  # for people: which run it is, if there are several


def runs(columns: Sequence[Column], labels: Labels, spec: BundleSpec) -> Iterator[Transfers]:
    """The runs that are worth comparing.

    A bench with ready signals plays one stimulus again after each reset. So the longest run stands for
    all, and with it comes the first whose outputs are not just the same.
    """
    resets = [is_high(c) == level for c in columns if (level := labels.reset_level(c.label)) is not None]
    if not resets or not any(labels.ready(column.label) for column in columns):
        yield _transfers(columns, labels, spec)
        return
    edges = np.flatnonzero(np.diff(~resets[0], prepend=False, append=False)).reshape(-1, 2)
    found = [_transfers([_part(c, range(*ends)) for c in columns], labels, spec) for ends in edges]
    found = [run for run in found if any(run.flags[side].any() for side in SIDES if side in run.flags)]
    if len(found) < 2:
        yield found[0] if found else _transfers(columns, labels, spec)
        return
    words = [_outputs(run, labels, spec) for run in found]
    longest = max(range(len(found)), key=lambda n: len(words[n]))
    unlike = [n for n, rows in enumerate(words) if rows != words[longest][: len(rows)]]
    if any(spec.streams.values()):  # their cells cannot tell, so a second whole run is compared as well
        unlike += [
            n for n in reversed(range(longest + 1, len(found))) if len(words[n]) == len(words[longest])
        ]
    for n in sorted([longest, *unlike[:1]]):
        yield found[n]._replace(note=f" after reset {n + 1}")


def _transfers(columns: Sequence[Column], labels: Labels, spec: BundleSpec) -> Transfers:
    kinds = [labels.flag(column.label) for column in columns]
    if len(columns) > 1 and not any(kinds):  # with no other handshake, a column "valid" is one
        kinds = ["any" if labels.target(column.label) == DumpTarget(VALID) else None for column in columns]
    offers = {kind: is_high(column) for kind, column in zip(kinds, columns, strict=True) if kind}
    readies = {side: is_high(column) for column in columns if (side := labels.ready(column.label))}
    flags = {kind: offer & readies.get(kind, True) for kind, offer in offers.items()}
    if len(offers) == len(readies) == 1 and "any" in offers.keys() | readies.keys():
        flags = {kind: offer & ready for kind, offer in offers.items() for ready in readies.values()}
    parts: dict[str, dict[str, Column]] = defaultdict(dict)
    data = {}
    for place, column in enumerate(columns):
        if shown := labels.strobed(column.label):
            parts[shown[0]][shown[1]] = column
        elif not kinds[place] and not (labels.is_handshake(column.label) and len(columns) > 1):
            data[place] = column
    strobed = {
        name: _strobed(spec.size(name), **part)
        for name, part in parts.items()
        if part.keys() >= {"probe", "strobe"} and is_high(part["strobe"]).any()
    }
    flags |= _lane_flags([*data.values()], labels, spec)
    stalls = any(not ready.all() for ready in readies.values())
    return Transfers(data, flags, strobed, stalls)


def _lane_flags(columns: Sequence[Column], labels: Labels, spec: BundleSpec) -> dict[str, Array]:
    """Of the flags that are there for every lane: packed in hex or binary, or in a column each."""
    found, targets = {}, {labels.target(column.label): column for column in columns}
    for name in filter(None, spec.streams.values()):
        lanes, word = range(spec.lanes(name)), spec.format(name).word
        if all(DumpTarget(name, k) in targets for k in lanes):
            found[name] = np.column_stack([is_high(targets[DumpTarget(name, k)]) for k in lanes])
        elif column := targets.get(DumpTarget(name)):
            fitting = (r.values for r in readings(column, 0) if not (r.values >> len(lanes) * word).any())
            if (packed := next(fitting, None)) is not None:
                found[name] = np.column_stack([packed >> k * word & (1 << word) - 1 != 0 for k in lanes])
    return found


def _strobed(size: int, probe: Column, strobe: Column, index: Column | None = None) -> Column:
    rows = np.flatnonzero(is_high(strobe))
    if index is not None and len(rows := rows[: len(rows) // size * size]):
        places = [reading.values.reshape(-1, size) for reading in readings(_part(index, rows.tolist()), 0)]
        whole = [place for place in places if (np.sort(place) == np.arange(size)).all()]
        if not whole:
            raise InputError(
                f"{index.path}: {index.label} does not take each of its {size} values once in {size} strobes."
            )
        rows = np.take_along_axis(rows.reshape(-1, size), np.argsort(whole[0]), axis=1).ravel()
    return _part(probe, rows.tolist())


def _outputs(run: Transfers, labels: Labels, spec: BundleSpec) -> list[tuple[str, ...]]:
    """The cells of each transfer at the output, but for lanes that may hold anything."""
    targets = ((column, labels.target(column.label)) for column in run.data.values())
    outputs = [c for c, t in targets if t and spec.kind(t.name) == "output" and not spec.streams.get(t.name)]
    marks = run.flags.get("out", run.flags.get("any", ()))
    return [
        tuple(c.cells[row * c.lanes + k] for c in outputs for k in range(c.lanes))
        for row in np.flatnonzero(marks).tolist()
    ]


def _part(column: Column, rows: Sequence[int]) -> Column:
    places = [row * column.lanes + lane for row in rows for lane in range(column.lanes)]
    return column._replace(cells=[column.cells[k] for k in places], lines=[column.lines[k] for k in places])
