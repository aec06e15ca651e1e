"""Run a row of a sweep again, with all its signals."""

from collections.abc import Iterable, Mapping
from itertools import takewhile
from typing import Any, Final

from fxdsp.errors import InputError
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Graph
from fxdsp.policy.policy import Policy
from fxdsp.scenarios.base import inputs_among
from fxdsp.scenarios.checks import MAX_SAMPLES_IN_MEMORY
from fxdsp.scenarios.envelope import drawn
from fxdsp.simulation.simulator import Simulator, patterns_in
from fxdsp.sweeps.execution.row import Prepared, ScenarioRun
from fxdsp.sweeps.execution.stimulus import as_one_block, blocks_of
from fxdsp.sweeps.grid import Case, Grid

_MAX_VALUES_UNASKED: Final = 1 << 26


class Origin(str):
    """What a table carries in its ``attrs`` for `replay`.

    pandas copies ``attrs`` at every step and writes them to files, so to pandas this is plain text.
    """

    grid: Grid
    initial: Mapping[str, Any] | None

    def __new__(cls, grid: Grid, initial: Mapping[str, Any] | None) -> "Origin":
        self = super().__new__(cls, "fxdsp.sweep")
        self.grid, self.initial = grid, initial
        return self

    def __eq__(self, other: object) -> bool:
        return self is other  # so that pandas drops it when it joins the tables of two sweeps

    def __ne__(self, other: object) -> bool:
        return self is not other

    __hash__ = str.__hash__

    def __deepcopy__(self, memo: Any) -> "Origin":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def replay(
    row: Any,
    algorithm: Algorithm | None = None,
    policy: Policy | None = None,
    scenario: Any = None,
    *,
    over: Any = None,
    initial: Mapping[str, Any] | None = None,
    record: Iterable[str] | str | None = None,
    backend: str = "jit",
) -> ScenarioRun:
    """Run one row of a sweep again, bit for bit: ``fx.replay(table.loc[7])``.

    The run also has the ``scenario``, the ``seed``, and their unrounded ``signals``.

    Parameters
    ----------
    algorithm, policy, scenario, over, initial
        Those of the sweep; needed only if the table was read from a file or joined to another.
        ``over`` is then needed only if an axis has objects or labels.
    record
        The points to keep. By default all are kept; in a long run, the scalar ones or none.
    """
    cells, origin = _cells(row), getattr(row, "attrs", {}).get("origin")
    if algorithm is not None:
        keys = takewhile("run".__ne__, cells)
        own_point = [{key: cells[key] for key in keys if key != "scenario" and cells[key] is not None}]
        grid = Grid(algorithm, policy, scenario, own_point if over is None else over)
    elif isinstance(origin, Origin):
        grid, initial = origin.grid, origin.initial if initial is None else initial
    else:
        raise InputError("This row has lost its sweep; write fx.replay(row, algorithm, policy, scenario).")
    case, seed = _find(grid, cells), int(cells["seed"])
    if case.failure:
        raise case.failure
    samples = int(cells.get("samples") or case.scenario.samples)
    if samples > MAX_SAMPLES_IN_MEMORY:
        raise InputError(f"A replay of {samples:,} samples is over the limit of {MAX_SAMPLES_IN_MEMORY:,}.")
    whole = as_one_block(
        takewhile(lambda block: block.start < samples, blocks_of(case.scenario, seed, samples))
    )
    names = tuple(inputs_among(whole.signals, case.scenario, case.algorithm))
    graph = whole.inputs(names).trace(case.algorithm)
    record = _affordable(graph, whole.samples // graph.frame) if record is None else patterns_in(record)
    design = Design(graph.watching(record), case.policy)
    simulator = Simulator(design, backend, record, initial, stop=True, samples=whole.samples)
    point = Prepared(case.algorithm, design, names, backend, {})
    return ScenarioRun(point, simulator, (drawn(case.scenario, seed), seed), whole, initial)


def _cells(row: Any) -> dict[str, Any]:
    import pandas as pd

    if isinstance(row, pd.DataFrame):
        if len(row) != 1:
            raise InputError(f"replay takes one row, as in table.loc[0], but got {len(row):,}.")
        row = row.astype(object).iloc[0]
    if not isinstance(row, pd.Series | Mapping) or "seed" not in row:
        raise InputError("replay takes a row of a sweep's table with its seed, as in table.loc[0].")
    return {str(name): _cell(cell) for name, cell in row.items()}


def _cell(cell: Any) -> Any:
    import pandas as pd

    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return None
    # Whole numbers turn into floats in a column with gaps, and in a row with no text.
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


def _find(grid: Grid, cells: dict[str, Any]) -> Case:
    if missing := [key for key in grid.keys if key not in cells]:
        raise InputError(f"This row lacks the column {missing[0]!r}, which says what was run.")
    wanted = {key: cells[key] for key in grid.keys}
    for number, case in enumerate(grid.cases):
        if grid.cells(number) == wanted:
            return case
    raise InputError(f"The sweep has no grid point {wanted}.")


def _affordable(graph: Graph, steps: int) -> list[str]:
    sizes = {name: graph.nodes[index].size for name, index in graph.point_nodes.items()}
    if sum(sizes.values()) * steps <= _MAX_VALUES_UNASKED:
        return list(sizes)
    scalars = [name for name, size in sizes.items() if size == 1]
    return scalars if len(scalars) * steps <= _MAX_VALUES_UNASKED else []
