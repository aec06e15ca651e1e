"""Run every point of a grid on the same stimuli, and give one table."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from fxdsp.errors import whole_number
from fxdsp.graph.algorithm import Algorithm
from fxdsp.policy.policy import Policy
from fxdsp.scenarios import Scenario
from fxdsp.scenarios.seeds import run_seeds
from fxdsp.support.disk import PathLike
from fxdsp.support.progress import is_watched
from fxdsp.sweeps.checks import check_grid
from fxdsp.sweeps.collector import Collector
from fxdsp.sweeps.execution.context import SweepContext
from fxdsp.sweeps.execution.remote import execution
from fxdsp.sweeps.execution.runner import Order
from fxdsp.sweeps.grid import Grid
from fxdsp.sweeps.replay import Origin
from fxdsp.sweeps.settings import Settings
from fxdsp.sweeps.table import make_table

if TYPE_CHECKING:
    import pandas as pd


def sweep(
    algorithm: Algorithm,
    policy: Policy | None,
    scenario: Scenario | Sequence[Scenario] | Mapping[Any, Scenario],
    *,
    over: Mapping[str, Any] | Iterable[Mapping[str, Any]] | None = None,
    runs: int = 1,
    seed: int = 0,
    metrics: Any = (),
    window: float | tuple[int | None, int | None] = 0.25,
    record: Iterable[str] | str = (),
    initial: Mapping[str, Any] | None = None,
    store: PathLike | None = None,
    executor: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    backend: str = "jit",
) -> "pd.DataFrame":
    """A table with one row for each grid point and run. A point that fails is a row with an ``error``.

    Parameters
    ----------
    policy
        None gives each algorithm its own ``policy()``.
    scenario
        One, or a list or dict of them, which is the axis ``scenario``.
    over
        A dict of axes for a full grid, or a list of dicts for single points. A key is an argument of the
        algorithm, ``rounding``, ``overflow``, a role or point with a field (``w.frac``), a field of the
        scenario (``scenario.model``), or ``algorithm``, ``policy`` or ``scenario`` for a whole one.
        An axis is a list of values, or a dict of them by label.
    runs, seed
        Each run has its own seed, the same at every grid point. The first has ``seed``.
    metrics
        More columns: names such as ``"sqnr_db"`` and ``"cost"``, or a dict that gives for each column a
        name, an `fxdsp.metrics.builtin`, or a function of the whole run.
    window
        What the built-in metrics judge: a fraction of the run or a number of samples at its end,
        or ``(start, stop)``.
    record
        Inner points that the functions in ``metrics`` read.
    initial
        Starting values of state, by name.
    store
        A folder that keeps the rows as they finish. Only rows that it lacks are computed.
    executor
        A Dask client or a ``concurrent.futures`` executor, in place of this machine's cores.
    workers
        How many threads; by default, one a core.
    progress
        Whether to draw a bar; by default, in a terminal or a notebook.
    """
    settings = Settings.parse(metrics, window, record, initial, backend)
    grid = Grid(algorithm, policy, scenario, over, whole_number(runs, "runs"))
    context = SweepContext(settings, run_seeds(seed, runs))
    execute = execution(context, executor, workers)
    check_grid(grid, context)
    orders = [Order(number, case, context.seeds) for number, case in enumerate(grid.cases)]
    run_of = {seed: run for run, seed in enumerate(context.seeds)}
    with ExitStack() as stack:
        memo = None
        if store is not None:
            from fxdsp.sweeps.storage.memo import Memo  # pyarrow is slow to import
            from fxdsp.sweeps.storage.store import Store

            types = {key: type(choice.cell) for point in grid.points for key, choice in point.items()}
            memo = Memo(stack.enter_context(Store(store, types)), context, execute)
        collector = Collector(memo, lambda number, seed: grid.cells(number) | {"run": run_of[seed]})
        collector.fill(orders, execute, is_watched() if progress is None else progress)
    table = make_table(grid, context.seeds, settings, collector.rows)
    table.attrs.update({"keys": grid.keys, "origin": Origin(grid, initial)})
    return table
