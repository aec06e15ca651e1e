"""Compute rows on this machine's cores. Threads will do, since kernels run without the GIL."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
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
        jobs = (job for part in _parts(orders) for job in self._jobs(part))
        jobs_until_stopped = takewhile(lambda _: not self._listener.stop.is_set(), jobs)
        if self._workers == 1:
            for job in jobs_until_stopped:
                job()
            return
        _keep_freed_memory()
        with ThreadPoolExecutor(self._workers, "fxdsp") as threads:
            try:
                deque(completed(threads, jobs_until_stopped, at_once=32 * self._workers), maxlen=0)
            except BaseException:
                self._listener.stop.set()
                raise

    def _jobs(self, orders: list[Order]) -> Iterator[Callable[[], None]]:
        groups = list(self._groups(self._planned(orders)))
        for scenario, seeds, points in groups:
            for job in self._cut(points, len(groups), self._context.outline(scenario).samples):
                yield partial(self._run_job, scenario, seeds, job)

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
        interleaved, is_held = (
            min(gainful, room),
            self._context.holds(self._context.outline(scenario).samples),
        )
        shares = math.ceil(self._workers / len(points)) if is_held else self._workers
        return min(math.ceil(runs / (interleaved * shares)) * shares, runs)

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

    def _run_job(self, scenario: Scenario, seeds: list[int], job: PointGroup) -> None:
        with stopped_by(self._listener.stop):
            for feeds in zip_longest(*(self._feeds(scenario, seed, job) for seed in seeds)):
                run_interleaved([feed for feed in feeds if feed])

    def _feeds(self, scenario: Scenario, seed: int, job: PointGroup) -> Iterator[Feed | None]:
        """Compute a job's rows for one seed, with a pause before each point runs each block.

        A point that has ended pauses too, so that the seeds stay in step.
        """
        listener = self._listener
        try:
            stimulus = self._context.stimulus(scenario, seed)
            for together in [[item] for item in job] if stimulus.held else [job]:
                if not listener.stop.is_set():
                    yield from self._feeds_together(together, stimulus)
        except Exception as error:  # of the scenario itself
            for number, _ in job:
                if (number, seed) not in listener.rows:
                    listener.finished(number, seed, failed(error))

    def _feeds_together(self, job: PointGroup, stimulus: Stimulus) -> Iterator[Feed | None]:
        """Give each block to all these points before making the next."""
        listener, running = self._listener, {}
        for number, point in job:
            try:
                running[number] = Measurement(point, stimulus, self._context.settings)
            except Exception as error:
                listener.finished(number, stimulus.seed, failed(error))
        for block in stimulus.blocks():
            for number, _ in job:
                if listener.stop.is_set():
                    return
                if number not in running:
                    yield None
                elif (row := (yield from _step(running[number], block))) is not None:
                    del running[number]
                    listener.advanced(-block.start / stimulus.samples)
                    listener.finished(number, stimulus.seed, row)
            if not running and not stimulus.held:
                return
            listener.advanced(len(running) * block.samples / stimulus.samples)


def _keep_freed_memory() -> None:
    """glibc gives a thread's freed memory back to the system, and each run then faults it in again.

    Freeing one large block raises the amount that it keeps.
    """
    np.empty(1 << 24, np.uint8)


def _step(measurement: Measurement, block: Block) -> Generator[Feed | None, None, Row | None]:
    try:
        feed = measurement.start(block)
        yield feed
        return measurement.finish(block, feed)
    except Exception as error:
        return failed(error)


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
