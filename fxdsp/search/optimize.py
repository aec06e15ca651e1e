"""Find the cheapest formats that meet requirements."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Final

from fxdsp.analysis.experiments import values_a_sample
from fxdsp.analysis.needs import check_margin, intends_overflow
from fxdsp.analysis.ranges import Extremes, extremes, scenario_parts
from fxdsp.costs.cost import checked_device, design_cost
from fxdsp.errors import InputError, whole_number
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.design import Design
from fxdsp.numeric.entries import ROLES
from fxdsp.numeric.formats import FLOAT
from fxdsp.numeric.policy import FLOAT64, Policy
from fxdsp.scenarios import Scenario
from fxdsp.search.finish import Finalist, Stage
from fxdsp.search.freedom import Freedom
from fxdsp.search.history import History
from fxdsp.search.judge import Judge
from fxdsp.search.requirements import Requirements
from fxdsp.search.result import Optimized, result_of
from fxdsp.search.slots import needs_of, point_slots, role_slots
from fxdsp.search.space import Space
from fxdsp.search.trials import Trials
from fxdsp.sweeps.evaluate import Evaluator
from fxdsp.sweeps.grid import checked_part
from fxdsp.sweeps.labels import cells_for
from fxdsp.sweeps.progress import is_watched
from fxdsp.sweeps.settings import Settings

_BUDGET_A_VARIABLE: Final = 40
_RANGED_VALUES: Final = 1 << 28
_MAX_RUNS: Final = 10_000


def optimize(
    algorithm: Algorithm,
    scenario: Scenario | Sequence[Scenario] | Mapping[Any, Scenario],
    require: str | Callable[..., bool] | Iterable[str | Callable[..., bool]],
    *,
    policy: Policy | None = None,
    pin: Mapping[str, Any] | Iterable[str] = (),
    tie: Iterable[str | Iterable[str]] = (),
    words: Iterable[int] | Mapping[str, Iterable[int]] | None = None,
    margin: float | None = 0.5,
    dsp: tuple[int, int] | str | None = None,
    clocks: int = 1,
    metrics: Any = (),
    window: Any = 0.25,
    record: Iterable[str] | str = (),
    initial: Mapping[str, Any] | None = None,
    runs: int = 4,
    check_runs: int = 12,
    seed: int = 0,
    budget: int | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Optimized:
    """Choose the integer and fraction bits of every point, for the least area that `fxdsp.cost` counts.

    Parameters
    ----------
    scenario
        One, or a list or dict of them. The requirements hold on each.
    require
        ``"erle_db >= 60"`` for every run, or ``"mean erle_db >= 60"`` over a scenario's runs;
        ``"mse_db within 0.5 dB of float64"``, or ``within 10%``; ``"no divergence in 1e7 samples"``; or a
        function that takes a run and returns True or False. A run that diverges always fails.
    policy
        Gives the modes, which the search keeps, and the first guess. By default the algorithm's own.
    pin
        Formats that are not to change, by point, glob or role; or just names, to keep those of ``policy``.
    tie
        Sets of points that are to share one format, as in ``[("x", "d"), "*.w"]``.
    words
        The word lengths allowed, for all points or by point, glob or role.
    margin
        Headroom in bits over the largest value seen. With None, a point may clip if the requirements hold.
    dsp, clocks
        As in `fxdsp.cost`.
    metrics, window, record, initial, workers, progress
        As in `fxdsp.sweep`. A requirement can name any of ``metrics``.
    runs, check_runs
        Seeds of each scenario for the search, and new ones for the check of its result.
    budget
        About how many policies the point-by-point search may try; by default 40 for each format.

    Raises
    ------
    FxdspError
        At once, if even float64 fails a requirement; and if no formats pass within the pins and words.
    """
    scenarios, algorithm = _labelled(scenario), checked_part("algorithm", algorithm)
    price = partial(design_cost, algorithm=algorithm, dsp=checked_device(dsp, clocks), clocks=clocks)
    check_margin(0 if margin is None else margin)
    runs = whole_number(runs, "runs", most=_MAX_RUNS)
    check_runs = whole_number(check_runs, "check_runs", most=_MAX_RUNS)
    limit = None if budget is None else whole_number(budget, "budget")
    settings = Settings.parse(metrics, window, record, initial, "jit")
    requirements = Requirements.parse(
        require, settings.columns.builtins | settings.columns.functions, "d" in algorithm.inputs()
    )
    given = _starting_policy(algorithm, policy)
    # The search must be able to see an overflow and go on.
    lenient = given.replace(overflow="saturate") if given.overflow == "error" else given
    start, *others = (scenario_parts(algorithm, lenient, one, seed)[0] for one in scenarios.values())
    if any(other.graph.inputs.keys() != start.graph.inputs.keys() for other in others):
        raise InputError("The scenarios give different inputs, so they are for different datapaths.")
    freedom = Freedom(start, pin, tie, words)

    def make_evaluator(one: Scenario, is_measured: bool) -> Evaluator:
        if is_measured:
            return Evaluator(algorithm, [one], requirements.metrics, window, initial, workers, record)
        return Evaluator(algorithm, [one], initial=initial, workers=workers)

    judge = Judge(scenarios, requirements, make_evaluator, seed, runs, check_runs)
    judge.refuse_what_float64_fails()
    seen = _float_ranges(algorithm, judge, values_a_sample(start.graph), check_runs, initial)
    needs = needs_of(freedom, seen, margin or 0)
    spaces = {
        stage: Space(freedom, slots(freedom, needs), lambda design: price(design).area, margin is None)
        for stage, slots in (("roles", role_slots), ("points", point_slots))
    }
    with History(requirements, is_watched() if progress is None else progress) as history:
        baseline, best = _search(spaces, judge, freedom, limit, history)
    found = (
        Design(start.graph, one.policy.replace(overflow=given.overflow)) for one in (best, baseline) if one
    )
    return result_of(best, judge, history.rows, price, *found)


def _float_ranges(
    algorithm: Algorithm, judge: Judge, width: int, most: int, initial: Any
) -> list[list[dict[str, Extremes]]]:
    """By scenario and run. Peaks are rare events, so more seeds are run where that is quick."""
    values = width * sum(bench.scenario.samples for bench in judge.benches)
    more = judge.draw(most)[: _RANGED_VALUES // values]
    return [
        [
            extremes(*scenario_parts(algorithm, FLOAT64, bench.scenario, seed), initial)
            for seed in bench.seeds + more * (bench in judge.random)
        ]
        for bench in judge.benches
    ]


def _search(
    spaces: Mapping[str, Space], judge: Judge, freedom: Freedom, budget: int | None, history: History
) -> tuple[Finalist | None, Finalist]:
    """First one format for each role, which is the baseline and the start of the search by point."""
    limits = {"roles": math.inf, "points": budget or _BUDGET_A_VARIABLE * (len(spaces["points"].rungs) + 2)}
    roles, points = (
        Stage(Trials(space, judge, limits[name], partial(history.add, name)))
        for name, space in spaces.items()
    )
    baseline = roles.search(roles.space.state_of(freedom.start)) if roles.space.rungs else None
    guess = points.space.state_of(Design(freedom.graph, baseline.policy) if baseline else freedom.start)
    best = points.search(guess, cliff_guard=2 if judge.requirements.endurance else 1)
    if best is None:
        widest = judge.confirm(points.space.design(points.space.lifted(guess, 40)).policy)
        if judge.ease_guards(widest):
            return _search(spaces, judge, freedom, budget, history)
        faults = sorted(name for name in widest.overflowed if not intends_overflow(freedom.start, name))
        cause = f" There are overflows at {', '.join(faults)}." if faults else ""
        raise InputError(
            f"No formats pass within the pins and word lengths: {judge.complaint(widest)}.{cause}"
        )
    baseline = roles.revisit(baseline) if baseline and baseline.met else None
    if baseline is None or not baseline.met:
        return None, best
    is_better = not best.met or roles.space.area(baseline.state) < points.space.area(best.state)
    return baseline, baseline if is_better and not (freedom.ties or freedom.words) else best


def _labelled(given: Any) -> dict[str, Scenario]:
    if isinstance(given, Mapping):
        labels, scenarios = list(given), list(given.values())
    else:
        labels = scenarios = list(given) if isinstance(given, list | tuple) else [given]
    if not scenarios:
        raise InputError("There is no scenario to search on.")
    checked = [checked_part("scenario", scenario) for scenario in scenarios]
    if len(checked) == 1 and not isinstance(given, Mapping):
        return {type(checked[0]).__name__: checked[0]}
    return dict(zip(map(str, cells_for(labels)), checked, strict=True))


def _starting_policy(algorithm: Algorithm, policy: Policy | None) -> Policy:
    """What is left in float64 starts from the algorithm's own format."""
    own = algorithm.policy()
    policy = own if policy is None else checked_part("policy", policy)
    fallbacks = (policy, own, Algorithm().policy())
    roles = {role: next(getattr(p, role) for p in fallbacks if getattr(p, role) != FLOAT) for role in ROLES}
    points = {key: entry for key, entry in policy.points.items() if entry.get("format") != FLOAT}
    return policy.replace(**roles, points=points)
