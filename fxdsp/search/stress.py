"""Look for the conditions that break a design."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Final

from fxdsp.errors import InputError, unknown, whole_number
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.design import Design
from fxdsp.numeric.formats import Format
from fxdsp.policy.names import names_in
from fxdsp.policy.policy import Policy
from fxdsp.scenarios import Envelope
from fxdsp.scenarios.seeds import run_seeds
from fxdsp.search.judge import Judge, judging
from fxdsp.search.members import Member, Scenarios, as_envelopes, labelled, varies_with_seed
from fxdsp.search.reach import reaches
from fxdsp.search.stressed import Stressed, stressed
from fxdsp.search.verdicts import Outcome
from fxdsp.search.worst_case import WorstCaseSearch, long_runs
from fxdsp.support.disk import PathLike
from fxdsp.support.progress import ProgressLine, is_watched
from fxdsp.sweeps.grid import checked_part

MEMBERS: Final = 200
MAX_MEMBERS: Final = 100_000
MAX_RUNS: Final = 10_000

Require = str | Callable[..., bool] | Iterable[str | Callable[..., bool]]


def stress(
    algorithm: Algorithm,
    policy: Policy,
    scenario: Scenarios,
    require: Require,
    *,
    members: int = MEMBERS,
    runs: int = 8,
    converters: Iterable[str] | str | None = None,
    reference: Algorithm | None = None,
    metrics: Any = (),
    window: Any = 0.25,
    record: Iterable[str] | str = (),
    initial: Mapping[str, Any] | None = None,
    seed: int = 0,
    store: PathLike | None = None,
    executor: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Stressed:
    """Find the member of an envelope that breaks a requirement, or how far from a scenario a design holds.

    Parameters
    ----------
    scenario
        An `Envelope`, or a list or dict of them. Plain scenarios alone are made louder and quieter, and
        given a stronger and a weaker ``d``, tones, DC, silence and clipped bursts.
    require
        As in `fxdsp.optimize`.
    members
        How many of each envelope to try before the descent, which adds up to a quarter more.
    runs
        The seeds of one member over which a mean is judged, and those of a plain scenario.
    converters
        The points whose formats are given; by default the inputs. A member is set aside if they clip, or if
        float64 behind them fails too.
    reference
        The algorithm that "float64" means in a requirement, if not this one.
    metrics, window, record, initial, seed, store, executor, workers, progress
        As in `fxdsp.sweep`.

    Raises
    ------
    FxdspError
        If every member of an envelope is set aside.
    """
    algorithm, policy = checked_part("algorithm", algorithm), checked_part("policy", policy)
    scenarios, seeds = labelled(scenario), run_seeds(seed, whole_number(runs, "runs", most=MAX_RUNS))
    members = whole_number(members, "members", most=MAX_MEMBERS)
    options = {"metrics": metrics, "window": window, "record": record, "initial": initial}
    options |= {"store": store, "executor": executor, "workers": workers}
    with (
        judging(algorithm, list(scenarios), require, reference, **options) as judge,
        ProgressLine(None, is_watched() if progress is None else progress) as line,
    ):
        design = judge.design(policy, scenarios, seed)
        kept = (
            input_converters(judge, design) if converters is None else _named_converters(design, converters)
        )
        judge.keep_converters(design, kept)
        judge.listener = lambda count: line.show(f"Tried {count:,} members")
        if envelopes := as_envelopes(scenarios):
            outcomes = search_envelopes(judge, policy, envelopes, members, runs, seed)
            return stressed(judge, design, outcomes + long_runs(judge, policy, outcomes))
        own = [
            Member(name, one, seeds if varies_with_seed(one) else seeds[:1])
            for name, one in scenarios.items()
        ]
        judge.refuse_errors(own)
        for member in own:
            judge.refuse_if_all_waived([member])
        outcomes = judge.outcomes(policy, own, "own")
        return stress_around(judge, design, outcomes + long_runs(judge, policy, outcomes))


def search_envelopes(
    judge: Judge, policy: Policy, envelopes: Mapping[str, Envelope], members: int, runs: int, seed: int
) -> list[Outcome]:
    searches = (WorstCaseSearch(judge, label, envelope, seed, runs) for label, envelope in envelopes.items())
    return [outcome for search in searches for outcome in search.outcomes(policy, members)]


def stress_around(judge: Judge, design: Design, own: list[Outcome]) -> Stressed:
    """From a design's outcomes on plain scenarios. If it fails there, no distance means anything."""
    if any(outcome.fails for outcome in own):
        return stressed(judge, design, own, [])
    found, tried = reaches(judge, design, [outcome for outcome in own if not outcome.member.is_long])
    return stressed(judge, design, own + tried, found)


def input_converters(judge: Judge, design: Design) -> list[str]:
    """The signal inputs that have a fixed-point format."""
    points = judge.signal_inputs(design).values()
    return [point.group for point in points if isinstance(design.quantizers[point.name].format, Format)]


def _named_converters(design: Design, given: Iterable[str] | str) -> list[str]:
    groups = dict.fromkeys(point.group for point in design.graph.points.values())
    for name in set(names := list(names_in(given, "converters"))) - groups.keys():
        raise InputError(
            unknown(f"converters: {design.graph.name} has no point", name, groups, "Its points are")
        )
    return names
