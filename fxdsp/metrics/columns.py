"""Turn the ``metrics`` of a sweep into its columns, each with the meaning that its metric gives it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Final, NamedTuple

from fxdsp.errors import InputError, unknown
from fxdsp.metrics import arrays
from fxdsp.metrics.catalog import BUILTINS, COST, DEFAULTS, Metric, builtin
from fxdsp.support.forking import cached_property

FAULTS: Final = ("overflows", "unintended_overflows", "zero_divisions", "restarts")  # counts
LAST_COLUMNS: Final = (*FAULTS, "diverged_at", "samples", "warnings", "error")
RESERVED_COLUMNS: Final = frozenset(("run", "seed", *LAST_COLUMNS, "_key", "_files"))
POOLS: Final = ("mean", "sum", "min", "max", "power", "inverse_power")

_BETTER: Final = {"higher": 1, "lower": -1, None: 0}
_GAINS: Final = ("erle", "sqnr", "snr", "sfdr", "sinad")


class Meaning(NamedTuple):
    """What is known of a column."""

    pool: str
    better: int = 0  # 1 if more is better, -1 if less, 0 if that is not known
    weights: str | None = None  # the column of the levels in dB that weigh its runs
    is_loss: bool = False  # whether it is measured against float64 already

    @property
    def is_decibels(self) -> bool:
        return self.pool in ("power", "inverse_power")


@dataclass(frozen=True)
class Custom:
    """A function of a run, with what it says of its columns."""

    function: Callable[[Any], Any]
    meanings: Meaning | dict[str, Meaning]

    def __call__(self, run: Any) -> Any:
        value = self.function(run)
        if isinstance(self.meanings, Meaning) and isinstance(value, Mapping):
            raise InputError("It returned several columns, so its pool must be a dict by column.")
        if not isinstance(self.meanings, Meaning) and not isinstance(value, Mapping):
            raise InputError("It returned one column, so its pool cannot be a dict.")
        return value


def custom(
    function: Callable[[Any], Any], /, *, pool: str | Mapping[str, str] = "mean", better: str | None = None
) -> Custom:
    """A function of a run that says how its runs are pooled, for the ``metrics`` of a sweep or a search.

    Parameters
    ----------
    pool
        ``"mean"``, ``"sum"``, ``"min"`` or ``"max"``. For decibels, ``"power"`` averages a level as power,
        and ``"inverse_power"`` averages the error's share of a ratio of signal to error.
        If the function returns a dict, this is a dict by column.
    better
        ``"higher"`` or ``"lower"``. Then only a change the other way counts as a loss against float64.
    """
    if not callable(function):
        raise InputError(f"custom takes a function of a run, not {function!r:.40}.")
    if better not in tuple(_BETTER):
        raise InputError(f'better must be "higher", "lower" or None, not {better!r:.40}.')

    def meaning(name: str) -> Meaning:
        if name not in POOLS:
            raise InputError(unknown("There is no pooling", name, POOLS))
        return Meaning(name, _BETTER[better])

    if isinstance(pool, Mapping):
        return Custom(function, {column: meaning(name) for column, name in pool.items()})
    return Custom(function, meaning(pool))


@dataclass(frozen=True)
class Folded(Custom):
    """Its ``function`` takes the total that ``add`` makes of a run's blocks, and not the run."""

    add: Callable[[Any, Any], Any]
    start: Any


def fold(
    add: Callable[[Any, Any], Any],
    start: Any,
    finish: Callable[[Any], Any] | None = None,
    *,
    pool: str | Mapping[str, str] = "mean",
    better: str | None = None,
) -> Folded:
    """A metric of your own that sees a run block by block, and so has no limit on its length.

    Parameters
    ----------
    add
        ``add(total, block)`` returns the new total. A block has the outputs and recorded points by name, as a
        run has, the scenario's ``signals``, and its ``start`` and ``samples`` in input samples.
    start
        The total before the first block; each run gets a copy.
    finish
        Makes the metric's value from the last total; by default, that is the value.
    pool, better
        As in `custom`.
    """
    if not callable(add):
        raise InputError(f"fold takes a function of a total and a block, not {add!r:.40}.")
    finished = custom(_unchanged if finish is None else finish, pool=pool, better=better)
    return Folded(finished.function, finished.meanings, add, start)


def _unchanged(total: Any) -> Any:
    return total


def presumed(column: str) -> Meaning:
    """Of a column whose metric says nothing, or is not known. Only here does a name decide."""
    if column in (*FAULTS, "samples"):
        return Meaning("sum", -1 if column in FAULTS else 0)
    if not column.endswith("_db"):
        return Meaning("mean")
    if not any(word in column for word in _GAINS):
        return Meaning("power")
    return Meaning("inverse_power", 0, column.replace("erle", "target") if "erle" in column else None)


@dataclass(frozen=True)
class Columns:
    """The metrics of a sweep, by column."""

    builtins: dict[str, Metric]
    functions: dict[str, Callable[..., Any]]
    defaults: dict[str, Metric]  # unasked, and measured only where they apply
    cost: dict[str, Any] | None  # its options, if it is wanted

    @classmethod
    def parse(cls, metrics: Any) -> "Columns":
        builtins: dict[str, Metric] = {}
        functions, cost = {}, None
        for column, given in _named(metrics):
            if not isinstance(column, str) or column in RESERVED_COLUMNS:
                raise InputError(f"A metric cannot be called {column!r:.40}; choose another name.")
            metric = as_builtin(given)
            if metric and metric.name == COST:
                cost = metric.options
            elif metric:
                builtins[column] = metric
            elif callable(given):
                functions[column] = given
            else:
                raise InputError(f"The metric {column!r} must be a name or a function, not {given!r:.40}.")
        builtins = _with_weights(builtins, {name: Metric(name, {}) for name in DEFAULTS}, functions)
        defaults = {name: Metric(name, {}) for name in DEFAULTS if name not in builtins | functions}
        return cls(builtins, functions, _with_weights(defaults, {}, builtins | functions), cost)

    @cached_property
    def need_whole_run(self) -> bool:
        return not all(isinstance(function, Folded) for function in self.functions.values())

    def meanings(self) -> dict[str, Meaning]:
        """Of each column whose metric has one."""
        measured, meanings = self.defaults | self.builtins, {}
        for column, metric in measured.items():
            kind, weights = BUILTINS[metric.name], metric.weights
            weighed_by = next((name for name, other in measured.items() if other == weights), None)
            meanings[column] = Meaning(
                kind.pool, 1 if kind.higher_is_better else -1, weighed_by, kind.is_loss
            )
        for column, function in self.functions.items():
            if isinstance(function, Custom):
                own = function.meanings
                meanings |= {column: own} if isinstance(own, Meaning) else own
        return meanings


def _with_weights(
    metrics: Mapping[str, Metric], unasked: Mapping[str, Metric], others: Mapping[str, Any]
) -> dict[str, Metric]:
    """ERLE comes with the power of its target, without which it cannot be pooled over runs."""
    found: dict[str, Metric] = {}
    for column, metric in metrics.items():
        found[column] = metric
        if not (weights := metric.weights):
            continue
        asked = {**others, **metrics, **found}
        name = column.replace("erle", "target")
        if name in asked and weights in {**unasked, **asked}.values():
            continue
        while name in asked:
            name = f"{name.removesuffix('_db')}_target_db"
        found[name] = weights
    return found


def _named(metrics: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(metrics, Mapping):
        yield from metrics.items()
    elif isinstance(metrics, Iterable) and not isinstance(metrics, str | Metric):
        for item in metrics:
            yield from _named(item)
    elif name := name_of(metrics):
        yield name, metrics
    elif metrics is not None:
        raise InputError(f'A metric needs a name, as in metrics={{"peak": function}}; got {metrics!r:.40}.')


def name_of(metric: Any) -> str:
    """The column of a metric that is given none; empty for a lambda."""
    if isinstance(metric, str | Metric):
        return metric if isinstance(metric, str) else metric.name
    if isinstance(metric, Custom):
        metric = metric.add if isinstance(metric, Folded) else metric.function
    name = getattr(metric, "__name__", "")
    return name if name.isidentifier() else ""


def as_builtin(given: Any) -> Metric | None:
    """``fx.metrics.sfdr_db`` stands for its name, as it takes arrays and not a run."""
    if getattr(given, "__module__", None) == arrays.__name__:
        given = given.__name__
    return builtin(given) if isinstance(given, str) else given if isinstance(given, Metric) else None
