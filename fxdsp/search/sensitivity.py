"""Quantise one point at a time, and rank what each costs."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Final

from fxdsp.analysis.needs import intended_wraps
from fxdsp.errors import InputError, unknown
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.design import Design
from fxdsp.metrics.catalog import BUILTINS, Metric
from fxdsp.metrics.columns import name_of
from fxdsp.metrics.pooling import meanings_in, pool
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import FLOAT, Format
from fxdsp.policy.points import CONTROL
from fxdsp.policy.policy import Policy
from fxdsp.scenarios import Scenario
from fxdsp.scenarios.reading import scenario_parts
from fxdsp.simulation.run import Run
from fxdsp.sweeps.grid import checked_part
from fxdsp.sweeps.sweep import sweep

if TYPE_CHECKING:
    import pandas as pd

_NONE: Final = "(no point)"
_ALL: Final = "(all points)"


def sensitivity(
    run: Run | Algorithm,
    /,
    policy: Policy | None = None,
    scenario: Scenario | None = None,
    *,
    metric: str | Metric | Callable[[Run], float] | None = None,
    window: Any = 0.25,
    initial: Mapping[str, Any] | None = None,
    runs: int = 1,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
) -> "pd.DataFrame":
    """Give each point in turn its format while the others stay in float64; the worst comes first.

    Takes a run, or ``(algorithm, policy, scenario)``. ``metric`` is by default ``mse_db`` where there is
    a ``d``, and otherwise ``sqnr_db``. Unless a function says which way is better, any change is a loss.
    The other options are those of `fxdsp.sweep`.

    Returns
    -------
    A table indexed by point, with its ``format``, the metric, its ``loss`` against float64 (not for SQNR,
    which is a loss already), ``overflows``, and how many runs ``diverged``. ``attrs["float64"]`` and
    ``attrs["all"]`` hold the metric with no point quantised and with all of them.
    """
    if isinstance(run, Run) and policy is None and scenario is None:
        algorithm, policy, scenario = run.algorithm, run.policy, _Repeat.of(run)
        initial = run._initial if initial is None else initial
    elif isinstance(run, Algorithm) and policy is not None and scenario is not None:
        algorithm = run
    else:
        raise InputError(
            "sensitivity takes a run from fxdsp.simulate, or an algorithm, a policy and a scenario."
        )
    design, _ = scenario_parts(
        algorithm, checked_part("policy", policy), checked_part("scenario", scenario), seed
    )
    metric = metric or ("mse_db" if "d" in algorithm.inputs() else "sqnr_db")
    scalars = [name for name, kind in BUILTINS.items() if not kind.is_curve]
    if not callable(metric) and name_of(metric) not in scalars:
        raise InputError(unknown("There is no metric", name_of(metric) or metric, scalars))
    column = name_of(metric) or "metric"
    subjects = _subjects(design)
    if not subjects:
        raise InputError(
            "This policy rounds no point, so there is nothing to rank; give fixed-point formats."
        )
    policies = {label: _only(design, subjects, names) for label, names in subjects.items()}
    policies |= {_NONE: _only(design, subjects, ()), _ALL: _only(design, subjects, design.quantizers)}
    options = {
        "runs": runs,
        "seed": seed,
        "window": window,
        "initial": initial,
        "workers": workers,
        "progress": progress,
    }
    rows = sweep(algorithm, policy, scenario, over={"policy": policies}, metrics={column: metric}, **options)
    if len(errors := rows["error"].dropna()) == len(rows):
        raise InputError(errors.iloc[0])
    if column not in rows or rows[column].dtype.kind not in "iuf":
        raise InputError(f"The metric {column!r} must return one number.")
    return _ranked(
        pool(rows).set_index("policy"),
        column,
        {label: str(design.quantizers[names[0]].format) for label, names in subjects.items()},
    )


def _ranked(pooled: "pd.DataFrame", metric: str, formats: dict[str, str]) -> "pd.DataFrame":
    ideal, whole = (float(pooled[metric][label]) for label in (_NONE, _ALL))
    table = pooled.loc[list(formats), [metric, "overflows", "diverged"]].rename_axis("point")
    table.insert(0, "format", list(formats.values()))
    if (meaning := meanings_in(pooled)[metric]).better:
        if not meaning.is_loss and math.isfinite(ideal):
            table.insert(2, "loss", meaning.better * (ideal - table[metric]))
        table = table.sort_values(metric, ascending=meaning.better > 0, kind="stable")
    else:
        table.insert(2, "loss", abs(table[metric] - ideal))
        table = table.sort_values("loss", ascending=False, kind="stable", na_position="first")
    table.attrs = {"float64": ideal, "all": whole}
    return table


def _subjects(design: Design) -> dict[str, list[str]]:
    """The points of each row. Those that wrap by design work only together, so they share one."""
    subjects: dict[str, list[str]] = {}
    wrapping, meant = [], intended_wraps(design)
    for name, point in design.graph.points.items():
        held = design.quantizers[name].format
        if point.role == CONTROL or isinstance(point.format, Format) or not isinstance(held, Format):
            continue
        if name in meant:
            wrapping.append(name)
        else:
            subjects.setdefault(point.group, []).append(name)
    if wrapping:
        subjects[", ".join(dict.fromkeys(design.graph.points[name].group for name in wrapping))] = wrapping
    return subjects


def _only(design: Design, subjects: Mapping[str, list[str]], quantised: Iterable[str]) -> Policy:
    """Every point is spelt out, so that none follows another that it is like."""
    floats = {name for names in subjects.values() for name in names} - set(quantised)
    points = {
        name: {
            "format": FLOAT if name in floats else held,
            "rounding": rounding,
            # An error would leave the very worst point without a figure.
            "overflow": "saturate" if overflow == "error" else overflow,
        }
        for name, (held, rounding, overflow) in design.quantizers.items()
    }
    return Policy(points=points)


@dataclass(frozen=True, eq=False)
class _Repeat(Scenario):
    """The inputs of a run. Unlike `Recorded`, it may have none, and takes none of them for the truth."""

    given: dict[str, Array]
    samples: int
    truth = ()

    @classmethod
    def of(cls, run: Run) -> "_Repeat":
        if not run.samples:
            raise InputError("This run has no samples, so there is nothing to rank.")
        return cls(run._inputs.signals(), run._inputs.samples)

    def signals(self, seed: int = 0) -> dict[str, Array]:
        return self.given
