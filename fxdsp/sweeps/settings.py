"""What all the rows of a sweep share: what to measure, and how to start."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Final

from fxdsp.errors import InputError, whole_number
from fxdsp.metrics.columns import Columns
from fxdsp.metrics.trial import MetricWindow

_SEEDS: Final = 1 << 32  # every random generator takes these, and a column of doubles holds them
_SEED_STEP: Final = 0x9E3779B1  # odd, and the golden section of _SEEDS: nearby first seeds share no run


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


def run_seeds(seed: int, runs: int) -> list[int]:
    """The seed of each run. The first is ``seed`` itself, and more runs leave the earlier ones the same."""
    if whole_number(seed, "seed", least=0) >= _SEEDS:
        raise InputError(f"seed must be under 2**32, not {seed}.")
    return [(int(seed) + run * _SEED_STEP) % _SEEDS for run in range(runs)]
