"""Take in rows as they finish, and keep the store and the progress bar up to date."""

import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Final

import fxdsp
from fxdsp.disk import PathLike
from fxdsp.sweeps.fingerprint import fingerprint, graph_fingerprint, scenario_fingerprint
from fxdsp.sweeps.grid import Grid
from fxdsp.sweeps.progress import Bar
from fxdsp.sweeps.row import Row
from fxdsp.sweeps.runner import Order, Runner, Stopped
from fxdsp.sweeps.settings import FIRST_COLUMNS

if TYPE_CHECKING:
    from fxdsp.sweeps.store import Store

_TICK_SECONDS: Final = 0.5


class Ledger:
    """``rows`` holds what is measured, by the number of the grid point and the seed."""

    def __init__(self, grid: Grid, seeds: Sequence[int], runner: Runner, store: PathLike | None) -> None:
        self._grid, self._runs, self._runner = grid, {seed: run for run, seed in enumerate(seeds)}, runner
        self.rows: dict[tuple[int, int], Row] = {}
        self._unsaved: deque[tuple[int, int]] = deque()
        self._under_way, self._lock = 0.0, threading.Lock()
        self._failure: BaseException | None = None
        self._digests: dict[int, tuple[object, str]] = {}
        self._keys: dict[int, str] = {}
        self._store = None if store is None else self._resume(store)
        self._stored = len(self.rows)

    def orders(self) -> list[Order]:
        """What is still to be computed, with the points of one scenario together."""
        by_scenario: dict[int, list[Order]] = {}
        for number, case in enumerate(self._grid.cases):
            if seeds := [seed for seed in self._runs if (number, seed) not in self.rows]:
                by_scenario.setdefault(id(case.scenario), []).append(Order(number, case, seeds))
        return [order for orders in by_scenario.values() for order in orders]

    def finished(self, number: int, seed: int, row: Row) -> None:
        self.rows[number, seed] = row
        # A failure may not come again (a lack of memory, a missing file), so the next sweep tries anew.
        if number in self._keys and row["error"] is None:
            self._unsaved.append((number, seed))
        self._stop_if_failed()

    def advanced(self, rows: float) -> None:
        if rows:
            with self._lock:
                self._under_way += rows
            self._stop_if_failed()

    def _stop_if_failed(self) -> None:
        if self._failure:
            raise Stopped

    @contextmanager
    def keeping_up(self, progress: bool) -> Iterator[None]:
        """Save and draw on a thread of their own, and once more at the end, however that comes."""
        bar = Bar(len(self._grid.cases) * len(self._runs)) if progress else None
        ended = threading.Event()

        def tick() -> None:
            try:
                while not ended.wait(_TICK_SECONDS):
                    self._update(bar)
                self._update(bar)
            except BaseException as error:
                self._failure = error

        ticker = threading.Thread(target=tick, name="fxdsp-ledger")
        ticker.start()
        try:
            yield
        except Stopped:
            pass
        finally:
            ended.set()
            ticker.join()
            if bar:
                bar.close()
        if self._failure:
            raise self._failure

    def _update(self, bar: Bar | None) -> None:
        if self._store and self._unsaved:
            finished = [self._unsaved.popleft() for _ in range(len(self._unsaved))]
            self._store.add({f"{self._keys[n]}-{seed}": self._stored_row(n, seed) for n, seed in finished})
        if bar:
            bar.draw(len(self.rows), self._stored, self._under_way)

    def _stored_row(self, number: int, seed: int) -> Row:
        """The cells of the grid come along, so that the files can be read without fxdsp."""
        return self._grid.cells(number) | {"run": self._runs[seed], "seed": seed} | self.rows[number, seed]

    def _resume(self, path: PathLike) -> "Store":
        from fxdsp.sweeps.store import Store

        types = {key: type(choice.cell) for point in self._grid.points for key, choice in point.items()}
        store = Store(path, types | {"diverged_at": int, "warnings": str, "error": str})
        stored = store.read()
        shared = fingerprint(fxdsp.__version__, vars(self._runner.settings) | {"backend": None})
        for number in range(len(self._grid.cases)):
            if key := self._key(number, shared):
                self._keys[number] = key
                for seed in self._runs:
                    if row := stored.get(f"{key}-{seed}"):
                        measured = list(row).index(FIRST_COLUMNS[-1]) + 1
                        self.rows[number, seed] = dict(list(row.items())[measured:])
        return store

    def _key(self, number: int, shared: str) -> str | None:
        """None for a point that fails before it runs."""
        case, seed = self._grid.cases[number], next(iter(self._runs))
        try:
            graph, _ = self._runner.trace(case, seed)
        except Exception:
            return None
        samples = self._runner.outline(case.scenario, seed).samples
        algorithm = self._digest(graph, lambda: fingerprint(graph_fingerprint(graph), case.algorithm))
        scenario = self._digest(case.scenario, lambda: scenario_fingerprint(case.scenario, samples))
        return fingerprint(shared, algorithm, scenario, repr(case.policy))[:32]

    def _digest(self, owner: object, compute: Any) -> str:
        if id(owner) not in self._digests:
            self._digests[id(owner)] = owner, compute()
        return self._digests[id(owner)][1]
