"""Rows for any list of cases, as plain dicts: the way in for searches, which need no table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Final

from fxdsp.sweeps.collector import Collector
from fxdsp.sweeps.execution.context import SweepContext
from fxdsp.sweeps.execution.remote import execution
from fxdsp.sweeps.execution.row import Row
from fxdsp.sweeps.execution.runner import Order
from fxdsp.sweeps.grid import Case
from fxdsp.sweeps.settings import Settings

if TYPE_CHECKING:
    from fxdsp.sweeps.storage.store import Store

_SAVE_SECONDS: Final = 2.0
_SAMPLES_KEPT: Final = 1 << 22  # a search comes back to the same stimuli hundreds of times


class Evaluator:
    """Keep one for a whole search: it makes no row twice, and keeps the graphs and the recent stimuli.

    ``store`` is an open `Store`, which evaluators can share. The caller's ``with`` saves its last rows.
    """

    def __init__(
        self,
        settings: Settings,
        workers: int | None = None,
        store: "Store | None" = None,
        executor: Any = None,
    ) -> None:
        self._context = SweepContext(replace(settings, by_point=True), (), _SAMPLES_KEPT)
        self._execute, self._memo = execution(self._context, executor, workers), None
        if store is not None:
            from fxdsp.sweeps.storage.memo import Memo

            self._memo = Memo(store, self._context, self._execute)
        # By case, the case itself, so that the ids of its parts stay their own, and its rows by seed.
        self._known: dict[tuple[int, str, int], tuple[Case, dict[int, Row]]] = {}

    def rows(self, wanted: Sequence[tuple[Case, Sequence[int]]]) -> list[list[Row]]:
        """For each case, the row of each of its seeds. A failed row holds only its ``error``."""
        texts = {key: repr(policy) for key, policy in {id(c.policy): c.policy for c, _ in wanted}.items()}
        known, orders = [], {}
        for number, (case, seeds) in enumerate(wanted):
            key = id(case.algorithm), texts[id(case.policy)], id(case.scenario)
            known.append(self._known.setdefault(key, (case, {}))[1])
            if missing := tuple(seed for seed in dict.fromkeys(seeds) if seed not in known[-1]):
                orders[key, missing] = Order(number, case, missing)
        if orders:
            self._context.own_seeds = {id(order.case.scenario): order.seeds for order in orders.values()}
            collector = Collector(self._memo)
            collector.fill(list(orders.values()), self._execute)
            for (number, seed), row in collector.rows.items():
                known[number][seed] = row
            if self._memo:
                self._memo.store.save(unless_within=_SAVE_SECONDS)
        return [[rows[seed] for seed in seeds] for rows, (_, seeds) in zip(known, wanted, strict=True)]
