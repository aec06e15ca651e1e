"""Rows for a list of policies, as plain dicts: the way in for searches, which need no table."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from fxdsp.graph.algorithm import Algorithm
from fxdsp.numeric.policy import Policy
from fxdsp.scenarios import Scenario
from fxdsp.sweeps.grid import Case, checked_part
from fxdsp.sweeps.row import Row
from fxdsp.sweeps.runner import Order, Runner
from fxdsp.sweeps.settings import Settings, run_seeds

__all__ = ["Collector", "Evaluator", "run_seeds"]


class Collector:
    """A listener that keeps the rows, by the number of their order and their seed."""

    def __init__(self) -> None:
        self.rows: dict[tuple[int, int], Row] = {}

    def finished(self, number: int, seed: int, row: Row) -> None:
        self.rows[number, seed] = row

    def advanced(self, rows: float) -> None:
        pass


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
        self._algorithm = checked_part("algorithm", algorithm)
        self._scenarios = [checked_part("scenario", scenario) for scenario in scenarios]
        settings = Settings.parse(metrics, window, record, initial, "jit")
        self._runner = Runner(replace(settings, by_point=True), workers)

    def rows(self, policies: Sequence[Policy], seeds: Sequence[int]) -> list[list[Row]]:
        """For each policy its rows, by scenario and then by seed. A failed row holds only its ``error``."""
        cases = (
            Case(self._algorithm, policy, scenario) for scenario in self._scenarios for policy in policies
        )
        orders = [Order(number, case, list(dict.fromkeys(seeds))) for number, case in enumerate(cases)]
        collector = Collector()
        self._runner.run(orders, collector)
        return [
            [collector.rows[order.number, seed] for order in orders[first :: len(policies)] for seed in seeds]
            for first in range(len(policies))
        ]
