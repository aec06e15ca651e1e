"""Take in rows as they finish, and keep the store and the progress bar up to date."""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Final

import fxdsp
from fxdsp.disk import PathLike
from fxdsp.graph.nodes import Graph
from fxdsp.metrics import catalog, folds, power, spectrum, trial
from fxdsp.scenarios import Scenario
from fxdsp.sweeps.bench import Bench
from fxdsp.sweeps.fingerprint import (
    fingerprint,
    graph_fingerprint,
    metrics_fingerprint,
    scenario_fingerprint,
    signals_fingerprint,
)
from fxdsp.sweeps.grid import Grid
from fxdsp.sweeps.progress import Bar
from fxdsp.sweeps.row import Row
from fxdsp.sweeps.runner import Listener, Order
from fxdsp.sweeps.stimulus import is_users

if TYPE_CHECKING:
    from fxdsp.sweeps.store import Store

_TICK_SECONDS: Final = 0.5
_METRICS_CODE: Final = (catalog, folds, power, spectrum, trial)


class Ledger(Listener):
    """It starts with the rows that the store has."""

    def __init__(self, grid: Grid, bench: Bench, store: PathLike | None) -> None:
        super().__init__()
        self._grid, self._bench = grid, bench
        self._runs = {seed: run for run, seed in enumerate(bench.seeds)}
        self._unsaved: deque[tuple[int, int]] = deque()
        self._under_way, self._lock = 0.0, threading.Lock()
        self._keys: dict[tuple[int, int], str] = {}  # by the number of the grid point and the seed
        self._store = None if store is None else self._resume(store)
        self._resumed = len(self.rows)

    def orders(self) -> list[Order]:
        """What is still to be computed."""
        return [
            Order(number, case, seeds)
            for number, case in enumerate(self._grid.cases)
            if (seeds := [seed for seed in self._runs if (number, seed) not in self.rows])
        ]

    def finished(self, number: int, seed: int, row: Row) -> None:
        super().finished(number, seed, row)
        # A failure may not come again (a lack of memory, a missing file), so the next sweep tries anew.
        if (number, seed) in self._keys and row["error"] is None:
            self._unsaved.append((number, seed))

    def advanced(self, rows: float) -> None:
        with self._lock:
            self._under_way += rows

    @contextmanager
    def keeping_up(self, progress: bool) -> Iterator[None]:
        """Save and draw on a thread of their own, and once more at the end, however that comes."""
        bar = Bar(len(self._grid.cases) * len(self._runs)) if progress else None
        ended, failures = threading.Event(), []

        def tick() -> None:
            try:
                while not ended.wait(_TICK_SECONDS):
                    self._update(bar)
                self._update(bar)
            except Exception as error:
                failures.append(error)
                self.stop.set()

        ticker = threading.Thread(target=tick, name="fxdsp-ledger")
        ticker.start()
        try:
            yield
        finally:
            ended.set()
            ticker.join()
            if bar:
                bar.close()
        if failures:
            raise failures[0]

    def _update(self, bar: Bar | None) -> None:
        if self._store and self._unsaved:
            finished = [self._unsaved.popleft() for _ in range(len(self._unsaved))]
            self._store.add({self._keys[n, seed]: self._stored_row(n, seed) for n, seed in finished})
        if bar:
            bar.draw(len(self.rows), self._resumed, self._under_way)

    def _stored_row(self, number: int, seed: int) -> Row:
        """The grid's cells come along for those who read the files; what follows ``seed`` was measured."""
        measured = self.rows[number, seed]
        cells = {key: cell for key, cell in self._grid.cells(number).items() if key not in measured}
        return cells | {"run": self._runs[seed], "seed": seed} | measured

    def _resume(self, path: PathLike) -> "Store":
        from fxdsp.sweeps.store import Store

        types = {key: type(choice.cell) for point in self._grid.points for key, choice in point.items()}
        store = Store(path, types | {"diverged_at": int, "warnings": str, "error": str})
        stored, self._keys = store.read(), dict(_keys(self._grid, self._bench))
        for place, key in self._keys.items():
            if row := stored.get(key):
                self.rows[place] = dict(list(row.items())[list(row).index("seed") + 1 :])
        return store


def _keys(grid: Grid, bench: Bench) -> Iterator[tuple[tuple[int, int], str]]:
    """Each row's key in a store. A point that fails before it runs has none."""
    settings = vars(bench.settings) | {"backend": None}  # all back ends give the same bits
    shared = metrics_fingerprint(fxdsp.__version__, _METRICS_CODE, settings)
    algorithms: dict[Graph, str] = {}
    scenarios: dict[int, tuple[str, dict[int, str]]] = {}
    for number, case in enumerate(grid.cases):
        algorithm, policy, scenario, _ = case
        try:
            graph, _ = bench.trace(case)
        except Exception:
            continue
        if graph not in algorithms:
            algorithms[graph] = fingerprint(graph_fingerprint(graph), algorithm)
        if id(scenario) not in scenarios:
            scenarios[id(scenario)] = scenario_fingerprint(scenario), _signals_by_seed(scenario, bench)
        code, signals = scenarios[id(scenario)]
        point = fingerprint(shared, algorithms[graph], code, repr(policy))[:32]
        for seed in bench.seeds:
            yield (number, seed), f"{point}-{seed}-{signals[seed][:16]}"


def _signals_by_seed(scenario: Scenario, bench: Bench) -> dict[int, str]:
    """A user's scenario may read another file for each seed; for a built-in one, any seed will tell."""
    samples = bench.outline(scenario).samples
    if is_users(scenario):
        return {seed: signals_fingerprint(scenario, seed, samples) for seed in bench.seeds}
    return dict.fromkeys(bench.seeds, signals_fingerprint(scenario, 0, samples))
