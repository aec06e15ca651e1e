"""What all the rows of a sweep share: what to measure, and how to start."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from fxdsp.metrics.columns import Columns
from fxdsp.metrics.trial import MetricWindow


@dataclass(frozen=True)
class Settings:
    columns: Columns
    window: MetricWindow
    record: tuple[str, ...]
    initial: Mapping[str, Any] | None
    backend: str
    by_point: bool = False  # whether rows also hold ``overflows_by_point``, as a search needs

    @classmethod
    def parse(cls, metrics: Any, window: Any, record: Any, initial: Any, backend: str) -> "Settings":
        is_list = isinstance(record, Iterable) and not isinstance(record, str)
        names = tuple(record) if is_list else () if record is None else (record,)
        return cls(Columns.parse(metrics), MetricWindow(window), names, initial, backend)
