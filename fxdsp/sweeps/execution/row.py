"""One row of a sweep in the making: a simulator, and the metrics that follow it."""

import math
from collections.abc import Mapping
from copy import deepcopy
from functools import partial
from numbers import Complex, Integral, Real
from typing import Any, NamedTuple

import numpy as np

from fxdsp.analysis.needs import intended_wraps
from fxdsp.errors import FxdspError, InputError
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.design import Design
from fxdsp.metrics.catalog import Metric
from fxdsp.metrics.columns import RESERVED_COLUMNS, Folded
from fxdsp.metrics.folds import Fold, NotApplicableError
from fxdsp.metrics.trial import Block, Float64Reference, Stretch, Trial
from fxdsp.policy.names import half_names
from fxdsp.policy.policy import Policy
from fxdsp.scenarios import Scenario
from fxdsp.simulation.feed import Feed
from fxdsp.simulation.recording import Recording
from fxdsp.simulation.run import Run
from fxdsp.simulation.simulator import Simulator
from fxdsp.sweeps.execution.stimulus import Stimulus
from fxdsp.sweeps.settings import Settings

Row = dict[str, Any]


class Prepared(NamedTuple):
    """A grid point, with the work that all its runs share."""

    algorithm: Algorithm
    design: Design
    inputs: tuple[str, ...]
    backend: Any
    cost: Row


class ScenarioRun(Run):
    """A run that knows its ``scenario`` and ``seed``, and their unrounded ``signals``, truth included."""

    def __init__(
        self, point: Prepared, simulator: Simulator, source: tuple[Scenario, int], whole: Block, initial: Any
    ) -> None:
        super().__init__(point.algorithm, simulator, whole.inputs(point.inputs), initial)
        self.scenario, self.seed = source
        self.signals, self.rate = dict(whole.signals), self.scenario.rate


class RunBlock(Recording):
    """What a user's fold sees of one block: its records, and copies of the scenario's ``signals`` for it."""

    def __init__(self, block: Block, recording: Recording) -> None:
        vars(self).update(vars(recording))
        self.start = block.start
        self.signals = {name: x[: self.samples].copy() for name, x in block.signals.items()}


class Measurement:
    """Each block of the stimulus goes to `start`, `run`, `measure` and `finish`, until that gives the row.

    Between the first two, its ``feed`` may be interleaved with others.
    """

    def __init__(self, point: Prepared, stimulus: Stimulus, settings: Settings) -> None:
        self._point, self._stimulus, self._settings = point, stimulus, settings
        record = settings.record if settings.columns.functions else ()
        self._simulator = Simulator(point.design, point.backend, record, settings.initial, stop=True)
        self._folds = start_folds(point, stimulus, settings)
        self._latency = point.algorithm.latency
        self._restarts = 0 if "restarted" in point.design.graph.outputs else None
        self.feed: Feed | None = None
        self._recording: Recording | None = None
        self._whole: ScenarioRun | None = None
        functions = settings.columns.functions.items()
        self._totals = {column: deepcopy(f.start) for column, f in functions if isinstance(f, Folded)}
        self._failures: dict[str, Exception] = {}

    def start(self, block: Block) -> None:
        if not self._settings.columns.need_whole_run:
            self.feed = self._simulator.start(block.inputs(self._point.inputs), block.rounded())

    def run(self, block: Block) -> None:
        if self.feed:
            self._recording, self.feed = self._simulator.finish(self.feed), None
        else:
            self._run_whole()

    def measure(self, block: Block) -> None:
        if self._recording is not None:
            self._fold(block, self._recording)
            self._recording = None

    def finish(self, block: Block) -> Row | None:
        is_last = self._whole is not None or block.start + block.samples == self._stimulus.samples
        return self._row() if is_last or self._simulator.ended else None

    def _run_whole(self) -> None:
        """Keep all the samples, for the user's functions."""
        stimulus = self._stimulus
        source = stimulus.scenario, stimulus.seed
        run = ScenarioRun(self._point, self._simulator, source, stimulus.whole(), self._settings.initial)
        for block in stimulus.blocks():
            if block.start < run.samples:
                self._fold(block, run._during(block.start, min(block.start + block.samples, run.samples)))
        self._whole = run

    def _own_cells(self) -> Row:
        cells: Row = {}
        for column, function in self._settings.columns.functions.items():
            try:
                if column in self._failures:
                    raise self._failures[column]
                cells |= as_cells(column, function(self._totals.get(column, self._whole)))
            except Exception as error:
                cells[column] = math.nan
                cells.setdefault("error", f"The metric {column!r} failed: {error_text(error)}")
        return cells

    def _fold(self, block: Block, recording: Recording) -> None:
        stretch = Stretch(block, recording, self._latency)
        for _, fold in self._folds.values():
            fold.add(stretch)
        for column, function in self._settings.columns.functions.items():
            if isinstance(function, Folded) and column not in self._failures:
                try:
                    self._totals[column] = function.add(self._totals[column], RunBlock(block, recording))
                except Exception as error:
                    self._failures[column] = error
        if self._restarts is not None:
            self._restarts += int(np.count_nonzero(recording["restarted"]))

    def _row(self) -> Row:
        simulator = self._simulator
        if simulator.diverged_at is None:
            row = {column: fold.value(simulator.state) for column, (_, fold) in self._folds.items()}
        else:
            row = {column: fold.worst(metric.worst) for column, (metric, fold) in self._folds.items()}
        row |= self._own_cells() | self._point.cost
        overflows = simulator.overflows()
        if self._settings.by_point:
            row["overflows_by_point"] = {point: count for point, count in overflows.items() if count}
        row["overflows"] = sum(overflows.values())
        meant = intended_wraps(self._point.design) if row["overflows"] else ()
        row["unintended_overflows"] = row["overflows"] - sum(overflows[point] for point in meant)
        row["zero_divisions"] = sum(simulator.zero_divisions().values())
        if self._restarts is not None:
            row["restarts"] = self._restarts
        row["diverged_at"], row["samples"] = simulator.diverged_at, simulator.samples
        row["warnings"] = " ".join(simulator.warnings()) or None
        return row | {"error": row.pop("error", None)}


def start_folds(point: Prepared, stimulus: Stimulus, settings: Settings) -> dict[str, tuple[Metric, Fold]]:
    """By column: those of the usual metrics that apply, and all that were asked for."""
    reference = partial(_reference, point, stimulus, settings)
    trial = Trial(point.algorithm, point.design, stimulus, settings.window, reference)
    folds, unasked = {}, settings.columns.defaults
    # With no `d` to follow, the measure of a design is how close it stays to floating point.
    if "d" not in stimulus.names and "sqnr_db" not in settings.columns.functions:
        unasked = unasked | {"sqnr_db": Metric("sqnr_db", {})}
    for column, metric in unasked.items():
        try:
            folds[column] = metric, metric.start(trial)
        except NotApplicableError:
            continue
    for column, metric in settings.columns.builtins.items():
        try:
            folds[column] = metric, metric.start(trial)
        except NotApplicableError as error:
            raise InputError(f"The metric {column!r} does not apply here. {error}") from None
    return folds


def _reference(point: Prepared, stimulus: Stimulus, settings: Settings, policy: Policy) -> Float64Reference:
    def make() -> Float64Reference:
        design = Design(graph, policy)
        simulator = Simulator(design, settings.backend, (), settings.initial, True, stimulus.samples)
        return Float64Reference(lambda block: simulator.process(block.inputs(point.inputs)), stimulus.held)

    graph = point.design.graph
    return stimulus.references((graph, policy), make)


def as_cells(column: str, value: Any) -> Row:
    """What a user's function returned, as cells that a table and a store hold unchanged."""
    if isinstance(value, Mapping):
        for name in value.keys() & RESERVED_COLUMNS:
            raise InputError(f"It returned the name {name!r}, which the table needs for itself.")
        return {name: cell for key, item in value.items() for name, cell in as_cells(str(key), item).items()}
    if isinstance(value, np.ndarray | np.generic) and not value.ndim:
        value = value.item()
    if isinstance(value, bool | str):
        return {column: value if isinstance(value, bool) else str(value)}
    if isinstance(value, Integral):
        return {column: int(value) if abs(int(value)) < 1 << 63 else str(value)}
    if isinstance(value, Real) or value is None:
        return {column: math.nan if value is None else float(value)}
    if isinstance(value, Complex) or np.iscomplexobj(value):
        return as_cells(
            column, dict(zip(half_names(column, True), (np.real(value), np.imag(value)), strict=True))
        )
    if np.ndim(value) == 1:
        return {column: np.array(value, np.float64)}
    raise InputError(f"It must return a number, text, a vector or a dict of these, not {value!r:.40}.")


def error_text(error: Exception) -> str:
    text = str(error) if isinstance(error, FxdspError) else f"{type(error).__name__}: {error}"
    return " ".join(text.split())


def failed(error: Exception) -> Row:
    return {"error": error_text(error)}
