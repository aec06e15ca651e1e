"""Compute rows on this machine's cores. Threads will do, since kernels run without the GIL."""

import gc
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import chain, takewhile, zip_longest
from queue import SimpleQueue
from typing import Any, Final, NamedTuple, TypeVar

import numpy as np

from fxdsp.errors import whole_number
from fxdsp.metrics.trial import Block
from fxdsp.scenarios import Scenario
from fxdsp.simulation.backends import plan
from fxdsp.simulation.feed import Feed, run_interleaved
from fxdsp.support.stopping import stopped_by
from fxdsp.sweeps.execution.context import SweepContext
from fxdsp.sweeps.execution.row import Measurement, Prepared, Row, failed
from fxdsp.sweeps.execution.stimulus import Stimulus
from fxdsp.sweeps.grid import Case

_POINTS_PLANNED: Final = 1024  # together: they share kernels, and their designs are in memory at once
_SCENARIOS_PLANNED: Final = 16  # so few that the stimuli made for their outlines are still kept
_POINTS_A_JOB: Final = 32
_SHORT_RUN_NS: Final = 100_000  # in a kernel; threads lose more than this a run by passing the GIL around

T = TypeVar("T")
PointGroup = list[tuple[int, Prepared]]  # grid points with their numbers, to run on one stimulus


class Order(NamedTuple):
    """The rows wanted of one grid point."""

    number: int
    case: Case
    seeds: Sequence[int]


class Listener:
    """Keeps the rows, by the number of their order and their seed. It hears from any thread."""

    def __init__(self) -> None:
        self.rows: dict[tuple[int, int], Row] = {}
        self.stop = threading.Event()  # set to end the work within a block

    def finished(self, number: int, seed: int, row: Row) -> None:
        self.rows[number, seed] = row

    def refused(self, order: Order, error: Exception) -> None:
        for seed in order.seeds:
            self.finished(order.number, seed, failed(error))

    def advanced(self, rows: float) -> None:
        """Unfinished runs have got further by this many rows' worth; negative, once one is finished."""


def thread_count(workers: int | None) -> int:
    if workers is not None:
        return whole_number(workers, "workers")
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Runner:
    def __init__(self, context: SweepContext, listener: Listener, workers: int) -> None:
        self._context, self._listener, self._workers = context, listener, workers

    def run(self, orders: Iterable[Order]) -> None:
        parts = takewhile(lambda _: not self._listener.stop.is_set(), _parts(orders))
        jobs = chain.from_iterable(map(self._jobs, parts))
        _keep_freed_memory()
        with ThreadPoolExecutor(self._workers, "fxdsp") as threads:
            try:
                deque(completed(threads, jobs, at_once=32 * self._workers), maxlen=0)
            except BaseException:
                self._listener.stop.set()
                raise

    def _jobs(self, orders: list[Order]) -> Iterator[Callable[[], None]]:
        """Those that gain by a thread. The others are done here."""
        with _gc_paused():
            groups = list(self._groups(self._planned(orders)))
        for scenario, seeds, points in groups:
            samples = self._context.outline(scenario).samples
            for job in self._cut(points, len(groups), samples):
                if self._listener.stop.is_set():
                    return
                if self._is_short(job, samples):
                    with _gc_paused():
                        self._run_job(scenario, seeds, job, is_short=True)
                elif self._workers == 1:
                    self._run_job(scenario, seeds, job)
                else:
                    yield partial(self._run_job, scenario, seeds, job)

    def _is_short(self, job: PointGroup, samples: int) -> bool:
        """Whether its time goes into our own Python. Nothing is known of that in a user's metric."""
        sample_ns = max(getattr(point.backend, "sample_ns", math.inf) for _, point in job)
        return samples * sample_ns < _SHORT_RUN_NS and not self._context.settings.columns.functions

    def _groups(
        self, planned: list[tuple[Order, Prepared]]
    ) -> Iterator[tuple[Scenario, list[int], PointGroup]]:
        """The points that are to run on each stimulus, with the seeds that are interleaved."""
        scenarios = {id(order.case.scenario): order.case.scenario for order, _ in planned}
        points = {order.number: point for order, point in planned}
        numbers_by_seed: dict[tuple[int, int], list[int]] = {}
        for order, _ in planned:
            for seed in order.seeds:
                numbers_by_seed.setdefault((id(order.case.scenario), seed), []).append(order.number)
        seeds_by_numbers: dict[tuple[int, tuple[int, ...]], list[int]] = {}
        for (scenario_id, seed), numbers in numbers_by_seed.items():
            seeds_by_numbers.setdefault((scenario_id, tuple(numbers)), []).append(seed)
        for (scenario_id, alike), seeds in seeds_by_numbers.items():
            scenario, job = scenarios[scenario_id], [(number, points[number]) for number in alike]
            count = self._count_of_groups(job, len(seeds), scenario)
            yield from ((scenario, part, job) for part in _even_parts(seeds, count))

    def _count_of_groups(self, points: PointGroup, runs: int, scenario: Scenario) -> int:
        """As few as the interleaved runs allow, while every worker still gets an equal share."""
        if runs == 1:
            return 1
        gainful = max(getattr(point.backend, "most_interleaved", 1) for _, point in points)
        room = self._context.most_at_once(scenario, min(len(points), _POINTS_A_JOB), self._workers)
        is_held = self._context.holds(self._context.outline(scenario).samples)
        shares = math.ceil(self._workers / len(points)) if is_held else self._workers
        return min(math.ceil(runs / (min(gainful, room) * shares)) * shares, runs)

    def _cut(self, points: PointGroup, groups: int, samples: int) -> list[PointGroup]:
        """The jobs of one of so many groups of points. They deal out evenly to the workers, or are many."""
        is_held = self._context.holds(samples)
        shares = self._workers * (8 if is_held else 1)  # each job makes again a stimulus that is not held
        even = min(shares // math.gcd(groups, shares), math.ceil(4 * shares / groups))
        count = min(max(even, math.ceil(len(points) / _POINTS_A_JOB)), len(points))
        if is_held:  # neighbours share a float64 reference
            return _even_parts(points, count)
        return [points[first::count] for first in range(count)]  # each job gets narrow words and wide ones

    def _planned(self, orders: list[Order]) -> list[tuple[Order, Prepared]]:
        ready = []
        for order in orders:
            try:
                ready.append((order, self._context.prepare(order.case)))
            except Exception as error:
                self._listener.refused(order, error)
        if self._context.settings.backend != "jit" or not ready:
            return ready
        samples = sum(len(o.seeds) * self._context.outline(o.case.scenario).samples for o, _ in ready)
        designs = list(dict.fromkeys(point.design for _, point in ready))
        backends = dict(zip(designs, plan(designs, samples // len(designs)), strict=True))
        return [(order, point._replace(backend=backends[point.design])) for order, point in ready]

    def _run_job(self, scenario: Scenario, seeds: list[int], job: PointGroup, is_short: bool = False) -> None:
        with stopped_by(self._listener.stop):
            for feeds in zip_longest(*(self._feeds(scenario, seed, job, is_short) for seed in seeds)):
                run_interleaved([feed for feed in feeds if feed])

    def _feeds(self, scenario: Scenario, seed: int, job: PointGroup, is_short: bool) -> Iterator[Feed | None]:
        """Compute a job's rows for one seed, with a pause before each point runs each block.

        A point that has ended pauses too, so that the seeds stay in step.
        """
        listener = self._listener
        try:
            stimulus = self._context.stimulus(scenario, seed)
            # Short runs go through each stage side by side, which keeps its Python in the CPU's caches.
            batches = [job] if is_short else [[item] for item in job]
            for together in [[batch] for batch in batches] if stimulus.held else [batches]:
                if not listener.stop.is_set():
                    yield from self._feeds_together(together, stimulus)
        except Exception as error:  # of the scenario itself
            for number, _ in job:
                if (number, seed) not in listener.rows:
                    listener.finished(number, seed, failed(error))

    def _feeds_together(self, batches: list[PointGroup], stimulus: Stimulus) -> Iterator[Feed | None]:
        """Give each block to all these points before making the next."""
        listener, running = self._listener, dict[int, Measurement]()
        for number, point in chain(*batches):
            try:
                running[number] = Measurement(point, stimulus, self._context.settings)
            except Exception as error:
                listener.finished(number, stimulus.seed, failed(error))

        def do(stage: Callable[[Measurement, Block], Row | None], batch: PointGroup, block: Block) -> None:
            for number, _ in batch:
                try:
                    row = stage(running[number], block) if number in running else None
                except Exception as error:
                    row = failed(error)
                if row is not None:
                    del running[number]
                    if block.start:
                        listener.advanced(-block.start / stimulus.samples)
                    listener.finished(number, stimulus.seed, row)

        for block in stimulus.blocks():
            for batch in batches:
                if listener.stop.is_set():
                    return
                do(Measurement.start, batch, block)
                yield from (running[number].feed if number in running else None for number, _ in batch)
                for stage in (Measurement.run, Measurement.measure, Measurement.finish):
                    do(stage, batch, block)
            if not running and not stimulus.held:
                return
            listener.advanced(len(running) * block.samples / stimulus.samples)


@contextmanager
def _gc_paused() -> Iterator[None]:
    """It would take the designs of a plan for lasting objects, and search the whole heap every few plans."""
    if was_enabled := gc.isenabled():  # if not, another thread may be about to enable it for good
        gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _keep_freed_memory() -> None:
    """glibc gives a thread's freed memory back to the system, and each run then faults it in again.

    Freeing one large block raises the amount that it keeps.
    """
    np.empty(1 << 24, np.uint8)


def _even_parts(items: list[T], count: int) -> list[list[T]]:
    return [items[n * len(items) // count : (n + 1) * len(items) // count] for n in range(count)]


def _parts(orders: Iterable[Order]) -> Iterator[list[Order]]:
    """The orders that are planned together, with those of one scenario and one algorithm side by side."""
    by_scenario: dict[int, dict[int, list[Order]]] = {}
    for order in orders:
        by_algorithm = by_scenario.setdefault(id(order.case.scenario), {})
        by_algorithm.setdefault(id(order.case.algorithm), []).append(order)
    scenarios = [list(chain(*by_algorithm.values())) for by_algorithm in by_scenario.values()]
    for first in range(0, len(scenarios), _SCENARIOS_PLANNED):
        batch = list(chain(*scenarios[first : first + _SCENARIOS_PLANNED]))
        yield from (batch[n : n + _POINTS_PLANNED] for n in range(0, len(batch), _POINTS_PLANNED))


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
    except Exception:
        # An executor can break with results in hand that nobody has asked for yet.
        ended = [future for future in pending if future.done() and not future.cancelled()]
        yield from (future.result() for future in ended if future.exception() is None)
        raise
    finally:
        for future in pending:
            future.cancel()
