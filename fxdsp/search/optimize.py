"""Find the cheapest formats that meet requirements."""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Final

from fxdsp.analysis.diagnosis.experiments import values_a_sample
from fxdsp.analysis.needs import check_margin, intends_overflow
from fxdsp.analysis.ranges import Extremes, extremes
from fxdsp.costs.cost import checked_device, design_cost
from fxdsp.errors import InputError, whole_number
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.design import Design
from fxdsp.numeric.formats import is_float
from fxdsp.policy.entries import ROLES
from fxdsp.policy.policy import FLOAT64, Policy
from fxdsp.scenarios.reading import scenario_parts
from fxdsp.search.constraints import Constraints
from fxdsp.search.culprit import culprit
from fxdsp.search.finish import Finalist, Stage
from fxdsp.search.history import History
from fxdsp.search.idle import idle_registers
from fxdsp.search.judge import float64_but_for, judging
from fxdsp.search.members import Scenarios, as_envelopes, labelled
from fxdsp.search.proofs import Proofs
from fxdsp.search.result import Optimized, result_of
from fxdsp.search.slots import needs_of, point_slots, role_slots
from fxdsp.search.space import Space
from fxdsp.search.stress import MAX_MEMBERS, MAX_RUNS, MEMBERS, Require, input_converters
from fxdsp.search.trials import Trials
from fxdsp.search.working_set import EnvelopeSet, PlainSet, WorkingSet
from fxdsp.support.disk import PathLike
from fxdsp.support.progress import is_watched
from fxdsp.sweeps.grid import checked_part

CHECK_RUNS: Final = 12
_BUDGET_A_VARIABLE: Final = 40
_RANGED_VALUES: Final = 1 << 28


def optimize(
    algorithm: Algorithm,
    scenario: Scenarios,
    require: Require,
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
    check_runs: int = CHECK_RUNS,
    members: int = MEMBERS,
    reference: Algorithm | None = None,
    seed: int = 0,
    budget: int | None = None,
    store: PathLike | None = None,
    executor: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Optimized:
    """Choose the integer and fraction bits of every point, for the least area that `fxdsp.cost` counts.

    Parameters
    ----------
    scenario
        An `Envelope` or a scenario, or a list or dict of them. The requirements hold on each. Over an
        envelope, the search goes on until `fxdsp.stress` finds nothing, with the pinned inputs as converters.
    require
        ``"erle_db >= 60"`` for every run, or ``"mean erle_db >= 60"`` over a scenario's runs;
        ``"mse_db within 0.5 dB of float64"``, or ``within 10%``; ``"no divergence in 1e7 samples"``; or a
        function that takes a run and returns True or False. A run that diverges always fails. Text
        that ends in ``on`` and some labels of a dict of scenarios is for those alone.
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
        As in `fxdsp.cost`. With ``clocks``, the area is that of folded RTL, and a policy that would need more
        clocks has that of parallel RTL.
    metrics, window, record, initial, store, executor, workers, progress
        As in `fxdsp.sweep`. A requirement can name any of ``metrics``.
    runs, check_runs
        Seeds of each scenario for the search, and new ones for the check of its result. Over an envelope,
        a mean is judged over ``check_runs`` seeds of one member.
    members, reference
        As in `fxdsp.stress`.
    budget
        About how many policies the point-by-point search may try; by default 40 for each format.

    Raises
    ------
    FxdspError
        At once, if even float64 fails a requirement; and if no formats pass within the pins and words.
    """
    scenarios, algorithm = labelled(scenario), checked_part("algorithm", algorithm)
    price = partial(
        design_cost, algorithm=algorithm, dsp=checked_device(dsp, clocks), clocks=clocks, warns=False
    )
    check_margin(0 if margin is None else margin)
    runs = whole_number(runs, "runs", most=MAX_RUNS)
    check_runs = whole_number(check_runs, "check_runs", most=MAX_RUNS)
    members = whole_number(members, "members", most=MAX_MEMBERS)
    limit = None if budget is None else whole_number(budget, "budget")
    given = _starting_policy(algorithm, policy)
    # The search must be able to see an overflow and go on.
    lenient = given.replace(overflow="saturate") if given.overflow == "error" else given
    options = {"metrics": metrics, "window": window, "record": record, "initial": initial}
    options |= {"store": store, "executor": executor, "workers": workers}
    with (
        judging(algorithm, list(scenarios), require, reference, **options) as judge,
        History(judge.requirements, is_watched() if progress is None else progress) as history,
    ):
        constraints = Constraints(judge.design(lenient, scenarios, seed), pin, tie, words)
        pinned = Design(constraints.graph, constraints.base)
        judge.keep_converters(
            pinned, [name for name in input_converters(judge, pinned) if name not in constraints.free]
        )
        fixed = [
            name for name, point in constraints.graph.points.items() if point.group not in constraints.free
        ]
        working_set = (
            EnvelopeSet(judge, envelopes, float64_but_for(pinned, fixed), seed, check_runs, members)
            if (envelopes := as_envelopes(scenarios))
            else PlainSet(judge, scenarios, seed, runs, check_runs)
        )
        seen = _float_ranges(working_set, constraints, check_runs)
        needs = needs_of(constraints, seen, margin or 0)
        proofs = Proofs(constraints, needs, initial)
        spaces = {
            stage: Space(constraints, slots(constraints, needs), proofs, price, margin is None)
            for stage, slots in (("roles", role_slots), ("points", point_slots))
        }
        baseline, best = _search(spaces, working_set, constraints, limit, history)
        design, uniform = (
            one and Design(constraints.graph, one.policy.replace(overflow=given.overflow))
            for one in (best, baseline)
        )
        assert design
        price(design, warns=True)  # if its clocks are too few
        return result_of(
            best,
            working_set.ideal(best.check),
            judge.requirements,
            history.rows,
            price,
            design,
            uniform,
            check_seeds=best.check.seeds if envelopes or working_set.random else (),
            stress=working_set.stressed(Design(constraints.graph, best.policy), best.check),
            idle_registers=idle_registers(judge, best.policy, working_set.members),
            _unproved=sorted(spaces["points"].unproved),
            _unproved_wraps=proofs.unproved_wraps(design),
        )


def _float_ranges(
    working_set: WorkingSet, constraints: Constraints, most: int
) -> list[list[dict[str, Extremes]]]:
    """By member and run. Peaks are rare events, so more seeds are run where that is quick."""
    judge, members = working_set.judge, working_set.members
    free = [name for name, point in constraints.graph.points.items() if point.group in constraints.free]
    values = values_a_sample(constraints.graph) * sum(member.scenario.samples for member in members)
    more = working_set.draw(most)[: _RANGED_VALUES // values]
    return [
        [
            extremes(*scenario_parts(judge.algorithm, FLOAT64, member.scenario, seed), judge.initial, free)
            for seed in member.seeds + more * (member in working_set.random)
        ]
        for member in members
    ]


def _search(
    spaces: Mapping[str, Space],
    working_set: WorkingSet,
    constraints: Constraints,
    budget: int | None,
    history: History,
) -> tuple[Finalist | None, Finalist]:
    """First one format for each role, which is the baseline and the start of the search by point."""
    judge = working_set.judge
    # Over an envelope the baseline is little more than a start, so a given budget holds for it too.
    limits = {
        "roles": (working_set.is_sample and budget) or math.inf,
        "points": budget or _BUDGET_A_VARIABLE * (len(spaces["points"].domains) + 2),
    }
    roles, points = (
        Stage(Trials(space, working_set, limits[name], partial(history.add, name)), name == "roles")
        for name, space in spaces.items()
    )
    baseline = roles.search(roles.space.state_of(constraints.start)) if roles.space.domains else None
    guess = points.space.state_of(
        Design(constraints.graph, baseline.policy) if baseline else constraints.start
    )
    best = points.search(guess, cliff_guard=2 if judge.requirements.endurance else 1)
    if best is None:
        roomiest = points.space.design(points.space.lifted(guess, 40))
        if working_set.ease_guards(working_set.confirm(roomiest.policy)):
            return _search(spaces, working_set, constraints, budget, history)
        if widened := points.space.drop_proofs():  # the allowed words may be too short for them
            roles.space.drop_proofs()
            points.space.unproved |= widened
            return _search(spaces, working_set, constraints, budget, history)
        raise _no_formats(working_set, roomiest)
    baseline = roles.revisit(baseline) if baseline and baseline.met else None
    if baseline is None or not baseline.met:
        return None, best
    is_better = not best.met or roles.space.area_of(baseline.policy) < points.space.area_of(best.policy)
    is_eligible = roles.space.is_provable and not (
        constraints.ties or constraints.words or working_set.is_sample
    )
    return baseline, baseline if is_better and is_eligible else best


def _no_formats(working_set: WorkingSet, widest: Design) -> InputError:
    judge, hardest = working_set.judge, working_set.outcomes(widest.policy)[0]
    where = f" on {hardest.member}" * bool(hardest.member.cells)
    if faults := sorted(name for name in hardest.verdict.overflowed if not intends_overflow(widest, name)):
        cause = f" There are overflows at {', '.join(faults)}."
    else:
        cause = (
            f" More bits at {point} would help the most."
            if (point := culprit(judge, widest, hardest))
            else ""
        )
    problem = judge.complaint(hardest.verdict)
    return InputError(f"No formats pass within the pins and word lengths{where}: {problem}.{cause}")


def _starting_policy(algorithm: Algorithm, policy: Policy | None) -> Policy:
    """What is left in floating point starts from the algorithm's own format."""
    own = algorithm.policy()
    policy = own if policy is None else checked_part("policy", policy)
    fallbacks = (policy, own, Algorithm().policy())
    roles = {
        role: next(getattr(p, role) for p in fallbacks if not is_float(getattr(p, role))) for role in ROLES
    }
    points = {key: entry for key, entry in policy.points.items() if not is_float(entry.get("format"))}
    return policy.replace(**roles, points=points)
