"""Rows for a list of policies, as plain dicts: the way in for searches, which need no table."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, Final

from fxdsp.graph.algorithm import Algorithm
from fxdsp.numeric.policy import Policy
from fxdsp.scenarios import Scenario
from fxdsp.sweeps.bench import Bench
from fxdsp.sweeps.grid import Case, checked_part
from fxdsp.sweeps.row import Row
from fxdsp.sweeps.runner import Listener, Order, Runner, thread_count
from fxdsp.sweeps.settings import Settings

_SAMPLES_KEPT: Final = 1 << 21  # a search comes back to the same stimuli hundreds of times


class Evaluator:
    """Keep one for a whole search: it traces once, and keeps the recent stimuli and float64 twins."""

    def __init__(
        self,
        algorithm: Algorithm,
        scenarios: Iterable[Scenario],
        metrics: Any = (),
        window: Any = 0.25,
        initial: Mapping[str, Any] | None = None,
        workers: int | None = None,
        record: Iterable[str] | str = (),
    ) -> None:
        self._algorithm, self._workers = checked_part("algorithm", algorithm), thread_count(workers)
        self._scenarios = [checked_part("scenario", scenario) for scenario in scenarios]
        settings = Settings.parse(metrics, window, record, initial, "jit")
        self._bench = Bench(replace(settings, by_point=True), (), _SAMPLES_KEPT)

    def rows(self, policies: Sequence[Policy], seeds: Sequence[int]) -> list[list[Row]]:
        """For each policy its rows, by scenario and then by seed. A failed row holds only its ``error``."""
        self._bench.seeds = list(dict.fromkeys(seeds))
        cases = (Case(self._algorithm, *pair) for pair in product(policies, self._scenarios))
        listener, width = Listener(), len(self._scenarios)
        orders = (Order(number, case, self._bench.seeds) for number, case in enumerate(cases))
        Runner(self._bench, listener, self._workers).run(orders)
        return [
            [listener.rows[key] for key in product(range(n * width, (n + 1) * width), seeds)]
            for n in range(len(policies))
        ]
