"""Rows for a list of policies, as plain dicts: the way in for searches, which need no table."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Any, Final

from fxdsp.graph.algorithm import Algorithm
from fxdsp.numeric.policy import Policy
from fxdsp.scenarios import Scenario
from fxdsp.sweeps.bench import Bench
from fxdsp.sweeps.grid import Case, checked_part
from fxdsp.sweeps.ledger import Ledger
from fxdsp.sweeps.remote import execution
from fxdsp.sweeps.row import Row
from fxdsp.sweeps.runner import Order
from fxdsp.sweeps.settings import Settings

if TYPE_CHECKING:
    from fxdsp.sweeps.store import Store

_SAVE_SECONDS: Final = 2.0
_SAMPLES_KEPT: Final = 1 << 21  # a search comes back to the same stimuli hundreds of times


class Evaluator:
    """Keep one for a whole search: it traces once, and keeps the recent stimuli and float64 twins.

    ``store`` is an open `Store`, which evaluators can share. The caller's ``with`` saves its last rows.
    """

    def __init__(
        self,
        algorithm: Algorithm,
        scenarios: Iterable[Scenario],
        metrics: Any = (),
        window: Any = 0.25,
        initial: Mapping[str, Any] | None = None,
        workers: int | None = None,
        record: Iterable[str] | str = (),
        store: "Store | None" = None,
        executor: Any = None,
    ) -> None:
        self._algorithm = checked_part("algorithm", algorithm)
        self._scenarios = [checked_part("scenario", scenario) for scenario in scenarios]
        settings = Settings.parse(metrics, window, record, initial, "jit")
        self._bench = Bench(replace(settings, by_point=True), (), _SAMPLES_KEPT)
        self._execute, self._memo = execution(self._bench, executor, workers), None
        if store is not None:
            from fxdsp.sweeps.memo import Memo

            self._memo = Memo(store, self._bench, self._execute)

    def rows(self, policies: Sequence[Policy], seeds: Sequence[int]) -> list[list[Row]]:
        """For each policy its rows, by scenario and then by seed. A failed row holds only its ``error``."""
        self._bench.seeds = list(dict.fromkeys(seeds))
        cases = (Case(self._algorithm, *pair) for pair in product(policies, self._scenarios))
        ledger, width = Ledger(self._memo), len(self._scenarios)
        ledger.fill([Order(n, case, self._bench.seeds) for n, case in enumerate(cases)], self._execute)
        if self._memo:
            self._memo.store.save(unless_within=_SAVE_SECONDS)
        return [
            [ledger.rows[key] for key in product(range(n * width, (n + 1) * width), seeds)]
            for n in range(len(policies))
        ]
