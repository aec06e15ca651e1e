"""Make what rows share, and keep the recent ones: stimuli for each seed, and graphs for each algorithm."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Final, NamedTuple

from fxdsp.errors import InputError
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Graph
from fxdsp.metrics.trial import Block
from fxdsp.scenarios import Scenario
from fxdsp.scenarios.base import inputs_among
from fxdsp.scenarios.reading import is_users, samples_of, streams
from fxdsp.simulation.feed import BLOCK
from fxdsp.sweeps.execution.row import Prepared, Row, as_cells
from fxdsp.sweeps.execution.stimulus import MAX_HELD_SAMPLES, MAX_WHOLE_SAMPLES, Recent, Stimulus, recent
from fxdsp.sweeps.grid import Case
from fxdsp.sweeps.settings import Settings

_GRAPHS_KEPT: Final = 1024
_DESIGNS_KEPT: Final = 64  # so that one serves all the scenarios of a batch
_LEAST_SIZE: Final = 4096  # samples that a short stimulus counts for, with the objects around it
_SAMPLES_UNDER_WAY: Final = 12 * BLOCK  # on all workers together; each takes 100 to 200 bytes
_KEEP_OUTPUTS: Final = frozenset(("sqnr_db", "sqnr_rounded_db", "sfdr_db", "sinad_db"))  # between blocks


class Outline(NamedTuple):
    """What one seed shows of a scenario before the rest run."""

    scenario: Scenario  # kept, so that its id stays its own
    seed: int
    samples: int
    stub: Block  # the first sample of each signal


class SweepContext:
    """``seeds`` are those that a scenario will run on, unless ``own_seeds`` has some under its id."""

    def __init__(
        self, settings: Settings, seeds: Sequence[int], samples_kept: int = 2 * MAX_HELD_SAMPLES
    ) -> None:
        self.settings, self.seeds = settings, seeds
        self.own_seeds: dict[int, Sequence[int]] = {}
        self._samples_kept = samples_kept
        self._outlines: dict[int, Outline] = {}
        self._stimuli: Recent[Stimulus] = recent(
            samples_kept, lambda stimulus: min(max(stimulus.samples, _LEAST_SIZE), samples_kept)
        )
        self._graphs: Recent[tuple[object, Graph, tuple[str, ...]]] = recent(_GRAPHS_KEPT)
        self._designs: dict[tuple[Graph, int], Design] = {}  # each keeps its policy, and so that id

    def outline(self, scenario: Scenario) -> Outline:
        if id(scenario) not in self._outlines:
            samples = samples_of(scenario)
            if self.settings.columns.need_whole_run and samples > MAX_WHOLE_SAMPLES:
                raise InputError(
                    f"A metric that is a function gets the whole run, and {samples:,} samples are over the "
                    f"limit of {MAX_WHOLE_SAMPLES:,} for that; write it with fx.metrics.fold, which has none."
                )
            stimulus = self._any_stimulus(scenario, samples)
            stub = Block({name: x[:1].copy() for name, x in stimulus.first.signals.items()}, range(1), None)
            self._outlines[id(scenario)] = Outline(scenario, stimulus.seed, samples, stub)
        return self._outlines[id(scenario)]

    def _any_stimulus(self, scenario: Scenario, samples: int) -> Stimulus:
        """A seed on which the scenario fails must not take the other runs with it."""
        failures = []
        for seed in self.own_seeds.get(id(scenario), self.seeds):
            try:
                return self._stimulus(scenario, seed, samples)
            except Exception as error:
                failures.append(error)
        raise failures[0]

    def holds(self, samples: int) -> bool:
        """Whether a stimulus of this length is kept whole."""
        return samples <= MAX_HELD_SAMPLES or self.settings.columns.need_whole_run

    def most_at_once(self, scenario: Scenario, points: int, workers: int) -> int:
        """How many seeds each worker can have under way, in bounded memory and with none made twice.

        A user's scenario that is not held may keep any amount for a seed, or keep it where the next would.
        """
        outline = self.outline(scenario)
        size = max(outline.samples, _LEAST_SIZE)
        room = _SAMPLES_UNDER_WAY // (workers * min(size, BLOCK))
        if self.settings.columns.need_whole_run:
            return 1
        if self.holds(outline.samples):
            return max(min(room, self._samples_kept // size), 1)
        if is_users(scenario) or not streams(scenario):
            return 1
        names = {metric.name for metric in self.settings.columns.builtins.values()}
        if names & _KEEP_OUTPUTS or "d" not in outline.stub.signals:  # without it, SQNR is measured unasked
            room //= 1 + points // 4  # four points then hold about as much as their stimulus
        return max(room, 1)

    def stimulus(self, scenario: Scenario, seed: int) -> Stimulus:
        return self._stimulus(scenario, seed, self.outline(scenario).samples)

    def _stimulus(self, scenario: Scenario, seed: int, samples: int) -> Stimulus:
        make = partial(Stimulus, scenario, seed, samples, self.holds(samples))
        if not self.holds(samples):
            return make()
        return self._stimuli((id(scenario), seed), make)

    def trace(self, case: Case) -> tuple[Graph, tuple[str, ...]]:
        """The graph, and the names of the scenario's signals that go into it."""
        if case.failure:
            raise case.failure
        algorithm, scenario, stub = case.algorithm, case.scenario, self.outline(case.scenario).stub

        def make() -> tuple[object, Graph, tuple[str, ...]]:
            names = tuple(inputs_among(stub.signals, scenario, algorithm))
            return algorithm, stub.inputs(names).trace(algorithm).watching(self.settings.record), names

        kinds = stub.shared("kinds", lambda: tuple((name, x.dtype.kind) for name, x in stub.signals.items()))
        return self._graphs((id(algorithm), tuple(scenario.truth), kinds), make)[1:]

    def prepare(self, case: Case) -> Prepared:
        graph, inputs = self.trace(case)
        if not (design := self._designs.get(key := (graph, id(case.policy)))):
            if len(self._designs) >= _DESIGNS_KEPT:
                self._designs.clear()
            design = self._designs[key] = Design(graph, case.policy)
        cost = _cost_columns(case, design, self.settings.columns.cost)
        return Prepared(case.algorithm, design, inputs, self.settings.backend, cost)


def _cost_columns(case: Case, design: Design, options: dict[str, Any] | None) -> Row:
    if options is None:
        return {}
    from fxdsp.costs.cost import design_cost

    return as_cells("cost", design_cost(design, case.algorithm, **options).columns())
