"""Refuse at once a mistake that the whole grid shares. Each check ends at its first good point."""

from collections.abc import Hashable, Iterator

import numpy as np

from fxdsp.errors import InputError, PolicyError
from fxdsp.graph.nodes import Op
from fxdsp.metrics.columns import RESERVED_COLUMNS
from fxdsp.numeric.formats import Format
from fxdsp.policy.entries import ROLES
from fxdsp.policy.points import resolve
from fxdsp.policy.policy import Policy
from fxdsp.scenarios import Scenario
from fxdsp.scenarios.reading import is_users
from fxdsp.simulation.simulator import Simulator
from fxdsp.support.fingerprint import fingerprint
from fxdsp.sweeps.execution.context import SweepContext
from fxdsp.sweeps.execution.row import start_folds
from fxdsp.sweeps.execution.stimulus import blocks_of
from fxdsp.sweeps.grid import Case, Grid


def check_grid(grid: Grid, context: SweepContext) -> None:
    taken = {*RESERVED_COLUMNS, *context.settings.columns.builtins, *context.settings.columns.functions}
    for key in grid.keys:
        if key in taken:
            raise InputError(f"The table has another column called {key!r}; sweep 'algorithm.{key}'.")
        if grid.parts[key] == "policy" and (point := key.rpartition(".")[0]) not in ("", *ROLES):
            _check_point_exists(grid, context, key, point)
    _check_some_point_runs(grid, context)
    for scenario in {type(case.scenario): case.scenario for case in grid.cases if not case.failure}.values():
        if is_users(scenario):
            _check_repeatable(scenario, context)
    for axis in grid.keys if grid.is_product else [None]:
        _check_axis_matters(grid, context, axis)


def _check_point_exists(grid: Grid, context: SweepContext, key: str, point: str) -> None:
    cases = (case for case, choices in zip(grid.cases, grid.points, strict=True) if key in choices)
    refusal = None
    for case in {id(case.algorithm): case for case in cases if not case.failure}.values():
        try:
            graph, _ = context.trace(case)
        except Exception:
            continue
        try:
            resolve(graph.points, Policy(points={point: {}}), graph.name)
            return
        except PolicyError as error:
            refusal = refusal or error
    if refusal:
        raise refusal


def _check_some_point_runs(grid: Grid, context: SweepContext) -> None:
    settings, first_failure = context.settings, None
    for case in grid.cases:
        try:
            point = context.prepare(case)
            backend = "reference" if settings.backend == "jit" else settings.backend  # spares a compile
            Simulator(point.design, backend, settings.record, settings.initial)
            start_folds(point, context.stimulus(case.scenario, context.outline(case.scenario).seed), settings)
            return
        except Exception as error:
            first_failure = first_failure or error
    assert first_failure
    raise first_failure


def _check_repeatable(scenario: Scenario, context: SweepContext) -> None:
    try:
        _, seed, samples, _ = context.outline(scenario)
        first, again = context.stimulus(scenario, seed).first, next(blocks_of(scenario, seed, samples))
    except Exception:
        return  # its rows will say why
    if not all(np.array_equal(values, again.signals.get(name, ())) for name, values in first.signals.items()):
        raise InputError(
            f"{type(scenario).__name__} gave different signals for one seed, so no row could be repeated; "
            "draw its random numbers from np.random.default_rng(seed)."
        )


def _check_axis_matters(grid: Grid, context: SweepContext, key: str | None) -> None:
    """A key of None stands for a list of points."""
    lines = [line for line in _lines(grid, key) if len(line) > 1]
    pairs = ((line[0].scenario, case.scenario) for line in lines for case in line[1:])
    if any(_differ(*pair, context) for pair in {tuple(map(id, pair)): pair for pair in pairs}.values()):
        return
    for line in lines:
        first = _design_of(line[0], context)
        if any(_design_of(case, context) != first for case in line[1:]):
            return
    if lines and key and grid.parts[key] == "scenario":
        raise InputError(f"All the values of {key!r} give the same signals; does it need another argument?")
    if lines:
        raise InputError(
            f"All the {f'values of {key!r}' if key else 'points in over'} give one design: the policy or the "
            "algorithm overrides them, they round to one value, or the points that they reach drop no bits."
        )


def _differ(one: Scenario, other: Scenario, context: SweepContext) -> bool:
    """Whether two scenarios may give different rows. A user's metric can read their fields too."""
    if one is other:
        return False

    def given(scenario: Scenario, seed: int) -> str:
        stimulus = context.stimulus(scenario, seed)
        return fingerprint([block.signals for block in stimulus.blocks()], stimulus.response)

    try:
        if context.settings.columns.functions or not all(
            context.holds(context.outline(s).samples) for s in (one, other)
        ):
            return True
        return any(given(one, seed) != given(other, seed) for seed in context.seeds)
    except Exception:
        return True


def _lines(grid: Grid, key: str | None) -> Iterator[list[Case]]:
    """The groups of points that differ only along this axis."""
    lines: dict[Hashable, list[Case]] = {}
    for choices, case in zip(grid.points, grid.cases, strict=True):
        others = tuple(choice.cell for name, choice in choices.items() if name != key) if key else ()
        lines.setdefault(others, []).append(case)
    return iter(lines.values())


def _design_of(case: Case, context: SweepContext) -> object:
    """Equal for cases that are bound to give the same bits on the same signals."""
    try:
        design = context.prepare(case).design
    except Exception:
        return object()
    quantizers = [q if isinstance(q.format, Format) else q.format for q in design.quantizers.values()]
    starts = [node.data for node in design.graph.nodes if node.op is Op.STATE]
    return design.graph.structure, quantizers, fingerprint(design.values, starts)
