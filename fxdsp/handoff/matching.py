"""Turn the files of a dump into traces, each aligned with the point that it holds."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Final, NamedTuple

import numpy as np

from fxdsp.disk import read_text
from fxdsp.errors import InputError
from fxdsp.files.limits import MAX_TEXT_BYTES
from fxdsp.handoff.alignment import Trace, best_lag
from fxdsp.handoff.dumps import text, vcd
from fxdsp.handoff.dumps.columns import Column, Reading, is_high, readings
from fxdsp.handoff.dumps.labels import Labels, Target
from fxdsp.handoff.recipe import Recipe
from fxdsp.numeric.exact import Array

_RESEMBLES: Final = 0.5  # the least merit at which a column with no name is taken for a point


class Aligned(NamedTuple):
    trace: Trace
    lag: int  # in the trace's rows
    present: int  # how many of the model's rows it has
    merit: float
    source: str  # the file and column, for people


class Model:
    """The model's rows for any point, worked out when first asked for."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.rows = recipe.rows(())

    def fetch(self, names: Sequence[str]) -> None:
        if missing := [name for name in names if name not in self.rows]:
            self.rows |= self.recipe.rows(missing)

    def samples(self, name: str) -> Array:
        return self.recipe.row_samples(name, self.rows)


class Matcher:
    """Collects the aligned traces of a dump's files, and the names of the columns that it passed over."""

    def __init__(
        self, model: Model, columns: Mapping[str, str], radix: str | None, clock: str | None
    ) -> None:
        self._model, self._recipe, self._radix, self._clock = model, model.recipe, radix, clock
        self._labels = Labels(model.recipe, columns)
        self.aligned: list[Aligned] = []
        self.ignored: list[str] = []

    def add(self, path: Path) -> None:
        if not path.is_dir():
            self._add_file(path)
            return
        for file in sorted(path.iterdir()):
            if file.is_file() and self._labels.file_target(file.stem):
                self._add_file(file)
            else:
                self.ignored.append(file.name)

    def check_all_columns_found(self) -> None:
        found = {aligned.trace.name for aligned in self.aligned}
        for label, target in self._labels.given.items():
            if target.name not in found:
                raise InputError(f"The dump has no column {label!r}.")

    def _add_file(self, path: Path) -> None:
        labels, content = self._labels, read_text(path, MAX_TEXT_BYTES)
        if vcd.is_vcd(content):
            columns = vcd.read_columns(path, content, labels, self._clock)
        else:
            columns = text.read_columns(path, labels)
            columns = [column._replace(radix=self._radix or column.radix) for column in columns]
        if not columns[0].cells:
            raise InputError(f"{path} has a header, but no rows.")
        flags = {kind: is_high(column) for column in columns if (kind := labels.flag(column.label))}
        for column in columns:
            if labels.target(column.label) == Target("valid") and not flags:
                flags["any"] = is_high(column)
        data = [(place, c) for place, c in enumerate(columns) if not labels.flag(c.label)]
        targets = {place: labels.target(c.label) or labels.given.get(str(place)) for place, c in data}
        if not any(targets.values()) and not labels.given:
            self._add_unnamed(path, [column for _, column in data], flags)
            return
        self._model.fetch([target.name for target in targets.values() if target])
        for place, column in data:
            if target := targets[place]:
                self.aligned.append(self._aligned(column, target, flags))
            else:
                self.ignored.append(column.label or f"column {place}")

    def _add_unnamed(self, path: Path, columns: list[Column], flags: Mapping[str, Array]) -> None:
        """Go by the file's name, or else by what each column resembles."""
        whole = self._labels.file_target(path.stem)
        if whole and len(columns) in (1, self._recipe.size(whole.name)):
            self._model.fetch([whole.name])
            for element, column in enumerate(columns):
                self.aligned.append(
                    self._aligned(column, Target(whole.name, element) if columns[1:] else whole, flags)
                )
            return
        for place, column in enumerate(columns):
            label = column.label or f"column {place}"
            if found := self._resembled(column, flags, len(columns) == 1):
                self.aligned.append(found)
            elif len(columns) > 1 and _is_bookkeeping(column):
                self.ignored.append(label)
            else:
                raise InputError(
                    f"{path}: {label} resembles no point of the bundle; say which it is, as in "
                    f"--column {column.label or place}={next(iter(self._recipe.design.graph.outputs))}."
                )

    def _resembled(self, column: Column, flags: Mapping[str, Array], is_alone: bool) -> Aligned | None:
        recipe = self._recipe
        outputs = [name for name in recipe.points if recipe.kind(name) == "output"]
        others = [name for name in recipe.points if recipe.kind(name) in ("input", "inner")]
        best = None
        for names in (outputs, others):
            names = [name for name in names if is_alone or recipe.size(name) == 1]
            self._model.fetch(names)
            # A flag that hardly moves would resemble any column that hardly moves.
            varied = (
                name
                for name in names
                if len(set(self._model.rows[name].flat[:100_000])) > 2 or len(outputs) == 1 == len(names)
            )
            found = [self._aligned(column, Target(name), flags) for name in varied]
            best = max([*filter(None, [best]), *found], key=lambda aligned: aligned.merit, default=None)
            if best and best.merit >= 2:
                break
        if best and best.merit >= _RESEMBLES and len(set(column.cells)) > 1:
            return best
        return self._aligned(column, Target(outputs[0]), flags) if is_alone and len(outputs) == 1 else None

    def _aligned(self, column: Column, target: Target, flags: Mapping[str, Array]) -> Aligned:
        """The best of all the ways to read a column."""
        name, best = target.name, None
        expected, samples = self._model.rows[name], self._model.samples(name)
        source = column.path.name + f": {column.label}" * bool(column.label)
        for trace in self._traces(column, target, flags):
            merit, lag = best_lag(trace, expected, samples, self._recipe.format(name))
            present, wrong = trace.differences(expected, samples, lag, self._recipe.format(name))
            found = Aligned(trace, lag, int(present.sum()), merit, source)
            if present.all() and not wrong.any():
                return found
            best = found if best is None or merit > best.merit else best
        assert best is not None
        return best

    def _traces(self, column: Column, target: Target, flags: Mapping[str, Array]) -> Iterator[Trace]:
        name, recipe = target.name, self._recipe
        elements = slice(None) if target.element is None else slice(target.element, target.element + 1)
        size = recipe.size(name) if target.element is None else 1
        origin = int(np.argmax(flags["in"])) if "in" in flags else 0
        is_output = recipe.kind(name) == "output"
        if name != "valid" and is_output and (marks := flags.get("out", flags.get("any"))) is not None:
            gates: list[Array | None] = [marks]  # what a design calls valid must be right
        else:
            gates = [*flags.values(), None]
        for reading in readings(column, recipe.format(name).frac):
            for gate in gates:
                counted = np.arange(len(column.cells)) if gate is None else np.flatnonzero(gate)
                rows, places = _in_rows(reading, counted, size, recipe.format(name).word)
                yield Trace(name, elements, rows, places - origin)
                if is_output and "valid" in recipe.design.graph.outputs and not {"out", "any"} & flags.keys():
                    yield Trace(name, elements, rows, places - origin, every_sample=True)


def _in_rows(reading: Reading, counted: Array, size: int, word: int) -> tuple[Reading, Array]:
    """A vector comes one element a line, or packed into one word with element 0 in the low bits."""
    radix, values, known = reading.radix, reading.values[counted], reading.known[counted]
    # One digit more than the word may be padding, or a bit too many.
    if (
        size > 1
        and radix in ("hex", "binary")
        and max(values, default=0) >> min(word + 7, size * word - 1) > 0
    ):
        shifts = np.arange(size).astype(object) * word
        unpacked = values[:, None] >> shifts & (1 << word) - 1
        return Reading(radix, unpacked, np.repeat(known[:, None], size, axis=1)), counted
    whole = len(values) // size * size
    return Reading(radix, values[:whole].reshape(-1, size), known[:whole].reshape(-1, size)), counted[
        :whole:size
    ] // size


def _is_bookkeeping(column: Column) -> bool:
    """Whether a column is a count, a time, or a flag that moves."""
    for reading in readings(column, 0):
        steps = np.diff(reading.values[reading.known])
        if len(steps) and (all(steps > 0) or set(reading.values) == {0, 1}):
            return True
    return False
