"""Compute rows on this machine's cores, with as little Python for each row as can be."""

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import partial
from queue import SimpleQueue
from typing import Any, Final, NamedTuple, Protocol

from fxdsp.errors import InputError
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Graph
from fxdsp.metrics.power import whole_number
from fxdsp.metrics.trial import Block
from fxdsp.scenarios import Scenario
from fxdsp.simulation.simulator import BLOCK
from fxdsp.sweeps.grid import Case
from fxdsp.sweeps.row import Measurement, Prepared, Row, failed
from fxdsp.sweeps.settings import Settings
from fxdsp.sweeps.stimulus import MAX_HELD_SAMPLES, MAX_WHOLE_SAMPLES, Recent, Stimulus, blocks_of

_CACHED_SAMPLES: Final = 1 << 21
_POINTS_PLANNED: Final = 1024  # together; they share kernels, and their designs are in memory at once
_POINTS_A_JOB: Final = 32


class Order(NamedTuple):
    """The rows wanted of one grid point."""

    number: int
    case: Case
    seeds: Sequence[int]


class Stopped(BaseException):
    """A listener raises this to end the work. It is no Exception, which would become a row's error."""


class Listener(Protocol):
    """Hears from any thread."""

    def finished(self, number: int, seed: int, row: Row) -> None: ...

    def advanced(self, rows: float) -> None:
        """Long runs have got further (or are finished, if negative) by this many rows' worth."""


class Outline(NamedTuple):
    """What is known of a scenario before it runs."""

    scenario: Scenario  # kept, so that its id stays its own
    samples: int
    stub: Block  # the first sample of each signal


Job = list[tuple[int, Prepared]]


class Runner:
    """It keeps recent traces and stimuli from one call to the next."""

    def __init__(self, settings: Settings, workers: int | None = None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self.settings, self.workers = settings, cores if workers is None else whole_number(workers, "workers")
        self._outlines: dict[int, Outline] = {}
        self._stimuli: Recent[Stimulus] = Recent(_CACHED_SAMPLES)
        self._graphs: Recent[tuple[object, Graph, tuple[str, ...]]] = Recent(_POINTS_PLANNED)

    def outline(self, scenario: Scenario, seed: int) -> Outline:
        if id(scenario) not in self._outlines:
            samples = whole_number(scenario.samples, f"The samples of {type(scenario).__name__}")
            if self.settings.functions and samples > MAX_WHOLE_SAMPLES:
                raise InputError(
                    f"A metric that is a function gets the whole run, and {samples:,} samples are over the "
                    f"limit of {MAX_WHOLE_SAMPLES:,} for that; the built-in metrics have no limit."
                )
            is_short = samples <= MAX_HELD_SAMPLES
            blocks = (
                self._held(scenario, seed, samples).blocks() if is_short else blocks_of(scenario, seed, 1)
            )
            stub = Block({name: x[:1].copy() for name, x in next(blocks).signals.items()}, range(1), None)
            self._outlines[id(scenario)] = Outline(scenario, samples, stub)
        return self._outlines[id(scenario)]

    def stimulus(self, scenario: Scenario, seed: int) -> Stimulus:
        samples = self.outline(scenario, seed).samples
        if self._holds(samples):
            return self._held(scenario, seed, samples)
        return Stimulus(scenario, seed, samples, held=False)

    def _holds(self, samples: int) -> bool:
        return samples <= MAX_HELD_SAMPLES or bool(self.settings.functions)

    def _held(self, scenario: Scenario, seed: int, samples: int) -> Stimulus:
        make = partial(Stimulus, scenario, seed, samples, held=True)
        return self._stimuli.get((id(scenario), seed), make, max(samples, BLOCK // 8))

    def trace(self, case: Case, seed: int) -> tuple[Graph, tuple[str, ...]]:
        """The graph, and the names of the scenario's signals that go into it."""
        if case.failure:
            raise case.failure
        algorithm, stub = case.algorithm, self.outline(case.scenario, seed).stub

        def make() -> tuple[object, Graph, tuple[str, ...]]:
            names = tuple(case.scenario.select(algorithm, stub.signals))
            return algorithm, stub.inputs(names).trace(algorithm), names

        kinds = stub.shared("kinds", lambda: tuple((name, x.dtype.kind) for name, x in stub.signals.items()))
        return self._graphs.get((id(algorithm), type(case.scenario), kinds), make)[1:]

    def prepare(self, case: Case, seed: int) -> Prepared:
        graph, inputs = self.trace(case, seed)
        design = Design(graph, case.policy)
        cost = _cost_columns(case, design) if self.settings.cost else {}
        return Prepared(case.algorithm, design, inputs, self.settings.backend, cost)

    def run(self, orders: Iterable[Order], listener: Listener) -> None:
        stop = threading.Event()
        jobs = (job for part in _parts(orders) for job in self._jobs(part, listener, stop))
        if self.workers == 1:
            for job in jobs:
                job()
            return
        with ThreadPoolExecutor(self.workers, "fxdsp") as threads:
            try:
                for _ in completed(threads, jobs, at_once=32 * self.workers):
                    pass
            finally:
                stop.set()

    def _jobs(self, orders: list[Order], listener: Listener, stop: threading.Event) -> Iterator[Any]:
        groups: dict[tuple[int, int], Job] = {}
        for order, point in self._planned(orders, listener):
            for seed in order.seeds:
                groups.setdefault((id(order.case.scenario), seed), []).append((order.number, point))
        for (scenario_id, seed), points in groups.items():
            scenario, samples, _ = self._outlines[scenario_id]
            # A stimulus that is not held is made again for each job, so its jobs are as few as will do.
            shares = self.workers * (8 if self._holds(samples) else 1)
            count = max(math.ceil(len(points) / _POINTS_A_JOB), _pieces(len(groups), shares))
            for first in range(min(count, len(points))):
                yield partial(self._run_job, scenario, seed, points[first::count], listener, stop)

    def _planned(self, orders: list[Order], listener: Listener) -> list[tuple[Order, Prepared]]:
        ready = []
        for order in orders:
            try:
                ready.append((order, self.prepare(order.case, order.seeds[0])))
            except Exception as error:
                for seed in order.seeds:
                    listener.finished(order.number, seed, failed(error))
        if self.settings.backend != "jit" or not ready:
            return ready
        from fxdsp.backends.jit import plan

        samples = max(
            len(order.seeds) * self._outlines[id(order.case.scenario)].samples for order, _ in ready
        )
        backends = plan([point.design for _, point in ready], samples)
        return [(o, point._replace(backend=b)) for (o, point), b in zip(ready, backends, strict=True)]

    def _run_job(self, scenario: Scenario, seed: int, job: Job, listener: Listener, stop: Any) -> None:
        unfinished = dict(job)

        def finish(number: int, row: Row) -> None:
            del unfinished[number]
            listener.finished(number, seed, row)

        if stop.is_set():
            return
        try:
            stimulus = self.stimulus(scenario, seed)
            for together in [[item] for item in job] if stimulus.held else [job]:
                if not stop.is_set():
                    self._run_together(together, stimulus, finish, listener, stop)
        except Exception as error:  # of the scenario itself
            for number in list(unfinished):
                finish(number, failed(error))

    def _run_together(
        self, job: Job, stimulus: Stimulus, finish: Callable[[int, Row], None], listener: Listener, stop: Any
    ) -> None:
        """Give each block to all these points before making the next."""
        running: dict[int, Measurement] = {}
        for number, point in job:
            try:
                running[number] = Measurement(point, stimulus, self.settings)
            except Exception as error:
                finish(number, failed(error))
        for block in stimulus.blocks():
            if stop.is_set() or not running:
                return
            for number, measurement in list(running.items()):
                if (row := self._step(measurement, block, stimulus)) is not None:
                    del running[number]
                    listener.advanced(-block.start / stimulus.samples)
                    finish(number, row)
            listener.advanced(len(running) * block.samples / stimulus.samples)

    def _step(self, measurement: Measurement, block: Block, stimulus: Stimulus) -> Row | None:
        """The row, once it is finished."""
        try:
            if self.settings.functions:
                measurement.run_whole()
                return measurement.row()
            measurement.advance(block)
            is_last = block.start + block.samples == stimulus.samples
            return measurement.row() if is_last or measurement.ended else None
        except Exception as error:
            return failed(error)


def _cost_columns(case: Case, design: Design) -> Row:
    from fxdsp.analysis.cost import design_cost

    return design_cost(design, case.algorithm).columns()


def _pieces(groups: int, shares: int) -> int:
    """Into how many jobs to cut each group, so that the jobs deal out evenly, or are many."""
    return min(shares // math.gcd(groups, shares), math.ceil(4 * shares / groups))


def _parts(orders: Iterable[Order]) -> Iterator[list[Order]]:
    """Orders to plan together: few enough that the stimuli made for their outlines are still cached."""
    part: list[Order] = []
    scenarios: set[int] = set()
    for order in orders:
        part.append(order)
        scenarios.add(id(order.case.scenario))
        if len(part) == _POINTS_PLANNED or len(scenarios) > _CACHED_SAMPLES // BLOCK // 2:
            yield part
            part, scenarios = [], set()
    if part:
        yield part


def completed(executor: Executor, tasks: Iterable[Callable[[], Any]], at_once: int) -> Iterator[Any]:
    """The tasks' results as they come. Only so many are submitted ahead, and none is left behind."""
    done: SimpleQueue[Future[Any]] = SimpleQueue()
    pending: set[Future[Any]] = set()

    def next_result() -> Any:
        future = done.get()
        pending.remove(future)
        return future.result()

    try:
        for task in tasks:
            future = executor.submit(task)
            pending.add(future)
            future.add_done_callback(done.put)
            while len(pending) >= at_once or not done.empty():
                yield next_result()
        while pending:
            yield next_result()
    finally:
        for future in pending:
            future.cancel()
