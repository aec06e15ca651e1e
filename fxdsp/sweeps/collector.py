"""Take in rows as they finish, and keep the store and the progress bar up to date."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Final

from fxdsp.support.progress import RowsBar
from fxdsp.sweeps.execution.row import Row
from fxdsp.sweeps.execution.runner import Listener, Order

if TYPE_CHECKING:
    from fxdsp.sweeps.storage.memo import Execute, Memo

_TICK_SECONDS: Final = 0.5


class Collector(Listener):
    """The rows of one batch of orders. ``cells`` gives a row's first columns, by its number and seed."""

    def __init__(self, memo: "Memo | None", cells: Callable[[int, int], Row] = lambda *_: {}) -> None:
        super().__init__()
        self._memo, self._cells = memo, cells
        self._keys: dict[tuple[int, int], str] = {}
        self._under_way, self._lock = 0.0, threading.Lock()

    def fill(self, orders: Sequence[Order], execute: "Execute", progress: bool = False) -> None:
        """Take from the store what it has, and compute the rest."""
        with RowsBar(sum(len(order.seeds) for order in orders), progress) as bar:
            if self._memo:
                self._keys = self._memo.serve(orders, self)
            bar.start_from(len(self.rows))
            missing = [
                order._replace(seeds=seeds)
                for order in orders
                if (seeds := [seed for seed in order.seeds if (order.number, seed) not in self.rows])
            ]
            if missing and (self._memo or progress):
                with self._ticking(bar):
                    execute(missing, self)
            elif missing:
                execute(missing, self)

    def finished(self, number: int, seed: int, row: Row) -> None:
        super().finished(number, seed, row)
        if self._memo and (number, seed) in self._keys:
            self._memo.add(self._keys[number, seed], self._cells(number, seed), seed, row)

    def advanced(self, rows: float) -> None:
        with self._lock:
            self._under_way += rows

    @contextmanager
    def _ticking(self, bar: RowsBar) -> Iterator[None]:
        """Save and draw on a thread of their own. A store that cannot be written ends the work."""
        ended, failures = threading.Event(), []

        def tick() -> None:
            try:
                while not ended.wait(_TICK_SECONDS):
                    if self._memo:
                        self._memo.store.save()
                    bar.draw(len(self.rows), self._under_way)
            except Exception as error:
                failures.append(error)
                self.stop.set()

        ticker = threading.Thread(target=tick, name="fxdsp-collector")
        ticker.start()
        try:
            yield
        finally:
            ended.set()
            ticker.join()
            bar.draw(len(self.rows), 0)
        if failures:
            raise failures[0]
