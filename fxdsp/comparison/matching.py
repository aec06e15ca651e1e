"""Turn the files of a dump into traces, each aligned with the point that it holds."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import repeat
from pathlib import Path
from typing import Final, NamedTuple

import numpy as np

from fxdsp.comparison.alignment import RESEMBLES, Trace, best_lag
from fxdsp.comparison.dumps.columns import Column, Reading, is_cell, readings, side_by_side
from fxdsp.comparison.dumps.labels import DumpTarget, Labels
from fxdsp.comparison.dumps.reading import read_dump
from fxdsp.comparison.dumps.transfers import SIDES, Transfers, runs
from fxdsp.errors import InputError
from fxdsp.export.spec import BundleSpec
from fxdsp.numeric.exact import Array

_CERTAIN: Final = 1.9  # the merit at which a column with no name is tried as no other point
_NEAR: Final = 16
_Flags = Mapping[str, Array]  # the rows that each kind of valid signal marks


class Aligned(NamedTuple):
    trace: Trace
    lag: int  # in the trace's rows
    present: int  # how many of the model's rows it has
    merit: float
    source: str  # the file and column, for people


class ModelRows:
    """The model's rows for any point, worked out when first asked for."""

    def __init__(self, spec: BundleSpec) -> None:
        self.spec = spec
        self.rows = spec.rows(())

    def fetch(self, names: Sequence[str]) -> None:
        if missing := [name for name in names if name not in self.rows]:
            self.rows |= self.spec.rows(missing)

    def steps(self, name: str) -> Array:
        return self.spec.row_steps(name, self.rows)


class Matcher:
    """Collects the aligned traces of a dump's files, and the names of the columns that it passed over."""

    def __init__(
        self, model: ModelRows, columns: Mapping[str, str], radix: str | None, clock: str | None
    ) -> None:
        self._model, self._spec, self._radix, self._clock = model, model.spec, radix, clock
        self._labels = Labels(model.spec, columns)
        self.aligned: list[Aligned] = []
        self.ignored: list[str] = []

    def add(self, path: Path) -> None:
        if not path.is_dir():
            self._add_file(path)
            return
        for file in sorted(path.iterdir()):
            # A .coe file beside the dumps is what a memory was filled with.
            if file.is_file() and file.suffix != ".coe" and self._labels.file_target(file.stem):
                self._add_file(file)
            else:
                self.ignored.append(file.name)

    def check_all_columns_found(self) -> None:
        found = {DumpTarget(one.trace.name, one.trace.elements.start) for one in self.aligned}
        for label, target in self._labels.given.items():
            if target not in found:
                raise InputError(f"The dump has no column {label!r}.")

    def _add_file(self, path: Path) -> None:
        labels, whole = self._labels, self._labels.file_target(path.stem)
        self._model.fetch(names := [whole.name] if whole else self._names("output"))
        words = min((self._model.rows[name].size for name in names), default=0)
        columns = read_dump(path, labels, self._radix, self._clock, words)
        if not columns[0].cells:
            raise InputError(f"{path} has a header, but no rows.")
        for transfers in runs(columns, labels, self._spec):
            data, flags = transfers.data, transfers.flags
            targets = {
                place: labels.target(c.label) or labels.given.get(str(place)) for place, c in data.items()
            }
            start = len(self.aligned)
            if labels.given or any(targets.values()) or transfers.strobed:
                self._add_named(data, targets, transfers)
            else:
                self._add_unnamed(path, data, flags)
            self.aligned[start:] = [
                one._replace(source=one.source + transfers.note) for one in self.aligned[start:]
            ]

    def _add_named(
        self, columns: Mapping[int, Column], targets: Mapping[int, DumpTarget | None], transfers: Transfers
    ) -> None:
        """A column that has another name, but resembles an output that is missing, is not passed over."""
        named, flags = [target.name for target in targets.values() if target], transfers.flags
        missing = [] if self._labels.given else [name for name in self._names("output") if name not in named]
        self._model.fetch([*named, *transfers.strobed])
        self.aligned += (self._aligned(c, DumpTarget(name), {}) for name, c in transfers.strobed.items())
        for place, column in columns.items():
            target = targets[place]
            found = (
                self._aligned(column, target, flags) if target else self._resembled(column, missing, flags)
            )
            if found and not (transfers.stalls and self._may_be_unfinished(found)):
                self.aligned.append(found)
            else:
                self.ignored.append(column.label or f"column {place}")

    def _may_be_unfinished(self, one: Aligned) -> bool:
        """In a folded design, an inner signal holds its point's word only in some clock, which none marks."""
        name = one.trace.name
        if self._labels.given or self._spec.kind(name) in ("input", "output"):
            return False
        rows, steps = self._model.rows[name], self._model.steps(name)
        present, wrong = one.trace.differences(rows, steps, one.lag, self._spec.format(name))
        return bool(wrong.any() or not present.all())

    def _add_unnamed(self, path: Path, columns: Mapping[int, Column], flags: _Flags) -> None:
        """Go by the file's name, or else by what each column resembles."""
        whole, outputs = self._labels.file_target(path.stem), self._names("output")
        if whole and whole.name in self._spec.streams and len(columns) == self._spec.lanes(whole.name):
            columns = {0: side_by_side([*columns.values()], "")}
        if whole and len(columns) in (1, self._spec.size(whole.name)):
            self._model.fetch([whole.name])
            targets = (
                [DumpTarget(whole.name, k) for k in range(len(columns))] if len(columns) > 1 else [whole]
            )
            self.aligned += map(self._aligned, columns.values(), targets, repeat(flags))
            return
        for place, column in columns.items():
            label = column.label or f"column {place}"
            found = self._resembled(column, outputs, flags)
            if not found or found.merit < _CERTAIN:
                found = self._resembled(column, [*outputs, *self._names("input", "inner")], flags)
            if not found and len(columns) == len(outputs) == 1:
                found = self._aligned(column, DumpTarget(outputs[0]), flags)
            if not found and len(columns) == 1:  # once samples are lost, only the start is left to go by
                tried = (self._aligned(column, DumpTarget(name), flags) for name in outputs)
                found = next(filter(self._starts_right, tried), None)
            if found:
                self.aligned.append(found)
            elif len(columns) > 1 and _is_bookkeeping(column):
                self.ignored.append(label)
            else:
                example = f"{column.label or place}={next(iter(self._spec.design.graph.outputs))}"
                raise InputError(
                    f"{path}: {label} resembles no point of the bundle; name it, as in --column {example}."
                )

    def _starts_right(self, one: Aligned) -> bool:
        """Whether the model's first row is near the top, and is large enough not to be there by chance."""
        name = one.trace.name
        first, steps = self._model.rows[name][:1], self._model.steps(name)[:1]
        present, wrong = one.trace.differences(first, steps, one.lag, self._spec.format(name))
        return bool(one.lag < _NEAR and present.all() and not wrong.any() and abs(first).max() > _NEAR)

    def _names(self, *kinds: str) -> list[str]:
        return [name for name in self._spec.points if self._spec.kind(name) in kinds]

    def _resembled(self, column: Column, names: Sequence[str], flags: _Flags) -> Aligned | None:
        # Anything that hardly moves resembles anything else that hardly moves.
        if len(set(column.cells)) < 2 or not all(is_cell(cell) for cell in set(column.cells) if cell):
            return None
        names = [name for name in names if self._spec.size(name) <= len(column.cells) // 8 + 1]
        self._model.fetch(names)
        varied = (name for name in names if len(set(self._model.rows[name].flat[:100_000])) > 2)
        found = (self._aligned(column, DumpTarget(name), flags) for name in varied)
        return max((one for one in found if one.merit >= RESEMBLES), key=lambda one: one.merit, default=None)

    def _aligned(self, column: Column, target: DumpTarget, flags: _Flags) -> Aligned:
        """The best of all the ways to read a column."""
        name, tried = target.name, []
        expected, steps = self._model.rows[name], self._model.steps(name)
        source = column.path.name + f": {column.label}" * bool(column.label)
        for trace in self._traces(column, target, flags):
            merit, lag = best_lag(trace, expected, steps, self._spec.format(name))
            present, wrong = trace.differences(expected, steps, lag, self._spec.format(name))
            found = Aligned(trace, lag, int(present.sum()), merit, source)
            if present.all() and not wrong.any():
                return found
            tried.append(found)
        best = max(tried, key=lambda one: one.merit)
        # Where none resembles the model, a reading with words that the format cannot hold is unlikely.
        fitting = (one for one in tried if one.trace.fits(self._spec.format(name)))
        return best if best.merit >= RESEMBLES else max(fitting, key=lambda one: one.merit, default=best)

    def _traces(self, column: Column, target: DumpTarget, flags: _Flags) -> Iterator[Trace]:
        name, spec = target.name, self._spec
        elements = slice(None) if target.element is None else slice(target.element, target.element + 1)
        size = spec.size(name) if target.element is None else 1
        origin = int(np.argmax(flags["in"])) if "in" in flags else 0
        is_output = spec.kind(name) == "output"
        marks = flags.get("out", flags.get("any"))
        # What a design calls a valid output must be right; for other points, any flag may be theirs.
        gates = (
            [marks]
            if is_output and marks is not None
            else [*(flags[side] for side in flags if side in SIDES), None]
        )
        for reading in readings(column, spec.format(name).frac):
            for gate in gates:
                counted = (
                    np.arange(len(column.cells) // column.lanes) if gate is None else np.flatnonzero(gate)
                )
                if name in spec.streams:
                    for rows, places in self._of_stream(name, reading, column.lanes, counted, flags):
                        yield Trace(name, elements, rows, places - origin)
                    continue
                for rows, places in _in_rows(reading, counted, size, spec.format(name).word):
                    yield Trace(name, elements, rows, places - origin)
                    if is_output and spec.design.graph.is_gated and marks is None:
                        yield Trace(name, elements, rows, places - origin, every_step=True)

    def _of_stream(
        self, name: str, reading: Reading, given: int, counted: Array, flags: _Flags
    ) -> Iterator[tuple[Reading, Array]]:
        """A stream comes a sample a row, or a step a row: packed, or in ``given`` columns for its lanes."""
        spec, (radix, values, known) = self._spec, reading
        lanes, word, marks = spec.lanes(name), spec.format(name).word, spec.streams[name]
        if given == 1:
            yield Reading(radix, values[counted, None], known[counted, None]), counted
            if not _is_packed(reading, word):
                return
            values, known = _unpacked(values, lanes, word), np.repeat(known, lanes)
        slots = counted[:, None] * lanes + np.arange(lanes)
        choices = [flags[marks][counted] if marks and marks in flags else np.ones(slots.shape, bool)]
        if marks not in flags and spec.kind(name) == "output":
            # The model's own lanes, of the valid steps or of all, from the dump's first row.
            of_all = np.zeros((spec.steps, lanes), bool)
            of_all.flat[spec.slots(name, self._model.rows)] = True
            own = ([self._model.rows[marks] != 0] if marks else []) + [of_all] * spec.design.graph.is_gated
            choices += (np.resize(kept, slots.shape) for kept in own)
        for kept in choices:
            yield (
                Reading(radix, values.ravel()[slots[kept], None], known[slots[kept], None]),
                slots[kept] // lanes,
            )


def _is_packed(reading: Reading, word: int) -> bool:
    return reading.radix in ("hex", "binary") and max(reading.values, default=0) >> word > 0


def _unpacked(values: Array, size: int, word: int) -> Array:
    return values[:, None] >> np.arange(size).astype(object) * word & (1 << word) - 1


def _in_rows(reading: Reading, counted: Array, size: int, word: int) -> Iterator[tuple[Reading, Array]]:
    """A vector comes one element a line, or packed into one word with element 0 in the low bits."""
    radix, values, known = reading.radix, reading.values[counted], reading.known[counted]
    whole = len(values) // size * size
    by_lines = Reading(radix, values[:whole].reshape(-1, size), known[:whole].reshape(-1, size))
    yield by_lines, counted[:whole:size] // size
    if size > 1 and _is_packed(Reading(radix, values, known), word):
        yield Reading(radix, _unpacked(values, size, word), np.repeat(known[:, None], size, axis=1)), counted


def _is_bookkeeping(column: Column) -> bool:
    """Whether a column is a count, a time, or a flag that moves."""
    for reading in readings(column, 0):
        steps = np.diff(reading.values[reading.known])
        if len(steps) and (all(steps > 0) or set(reading.values) == {0, 1}):
            return True
    return False
