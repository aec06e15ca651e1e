"""What all the rows of a sweep share: what to measure, and how to start."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Final

from fxdsp.errors import InputError, whole_number
from fxdsp.metrics import arrays
from fxdsp.metrics.catalog import COST, Metric, builtin
from fxdsp.metrics.trial import Window

LAST_COLUMNS: Final = (
    "overflows",
    "zero_divisions",
    "restarts",
    "diverged_at",
    "samples",
    "warnings",
    "error",
)
RESERVED_COLUMNS: Final = frozenset(("run", "seed", *LAST_COLUMNS, "_key", "_files"))

_SEEDS: Final = 1 << 32  # every random generator takes these, and a column of doubles holds them
_SEED_STEP: Final = 0x9E3779B1  # odd, and the golden section of _SEEDS: nearby first seeds share no run


@dataclass(frozen=True)
class Settings:
    builtins: dict[str, Metric]  # by column
    functions: dict[str, Callable[..., Any]]
    cost: dict[str, Any] | None  # its options, if it is wanted
    window: Window
    record: tuple[str, ...]
    initial: Mapping[str, Any] | None
    backend: str
    by_point: bool = False  # whether rows also hold ``overflows_by_point``, as a search needs

    @classmethod
    def parse(cls, metrics: Any, window: Any, record: Any, initial: Any, backend: str) -> "Settings":
        builtins: dict[str, Metric] = {}
        functions, cost = {}, None
        for column, given in _named(metrics):
            if not isinstance(column, str) or column in RESERVED_COLUMNS:
                raise InputError(f"A metric cannot be called {column!r:.40}; choose another name.")
            metric = _as_builtin(given)
            if metric and metric.name == COST:
                cost = metric.options
            elif metric:
                builtins |= _with_target(column, metric)
            elif callable(given):
                functions[column] = given
            else:
                raise InputError(f"The metric {column!r} must be a name or a function, not {given!r:.40}.")
        is_list = isinstance(record, Iterable) and not isinstance(record, str)
        names = tuple(record) if is_list else () if record is None else (record,)
        return cls(builtins, functions, cost, Window(window), names, initial, backend)


def _named(metrics: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(metrics, Mapping):
        yield from metrics.items()
    elif isinstance(metrics, str):
        yield metrics, metrics
    elif isinstance(metrics, Metric):
        yield metrics.name, metrics
    elif isinstance(metrics, Iterable):
        for item in metrics:
            yield from _named(item)
    elif getattr(metrics, "__name__", "").isidentifier():
        yield metrics.__name__, metrics
    elif metrics is not None:
        raise InputError(f'A metric needs a name, as in metrics={{"peak": function}}; got {metrics!r:.40}.')


def _as_builtin(given: Any) -> Metric | None:
    """``fx.metrics.sfdr_db`` stands for its name, as it takes arrays and not a run."""
    if getattr(given, "__module__", None) == arrays.__name__:
        given = given.__name__
    return builtin(given) if isinstance(given, str) else given if isinstance(given, Metric) else None


def _with_target(column: str, metric: Metric) -> dict[str, Metric]:
    """ERLE comes with the power of its target, without which it cannot be pooled over runs."""
    if "erle" not in column or "erle" not in metric.name:
        return {column: metric}
    target = Metric(metric.name.replace("erle", "target"), metric.options)
    return {column: metric, column.replace("erle", "target"): target}


def run_seeds(seed: int, runs: int) -> list[int]:
    """The seed of each run. The first is ``seed`` itself, and more runs leave the earlier ones the same."""
    if whole_number(seed, "seed", least=0) >= _SEEDS:
        raise InputError(f"seed must be under 2**32, not {seed}.")
    return [(int(seed) + run * _SEED_STEP) % _SEEDS for run in range(runs)]
