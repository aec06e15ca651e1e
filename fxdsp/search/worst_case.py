"""Look through an envelope for the member that is hardest on a design: corners, a sample, and a descent."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, Final

import numpy as np

from fxdsp.policy.policy import Policy
from fxdsp.scenarios.envelope import Between, Coordinates, Envelope, choice_at, ends_of
from fxdsp.scenarios.repeatable import generator
from fxdsp.scenarios.seeds import run_seeds
from fxdsp.search.judge import Judge
from fxdsp.search.members import Member, varies_with_seed
from fxdsp.search.verdicts import FLOAT64_FAILS, Outcome, hardest_first
from fxdsp.sweeps.labels import cells_for

_CORNERS: Final = 1 / 4  # of the members, at most
_DESCENT: Final = 1 / 4  # more, at most
_A_RANGE: Final = 1 / 7  # of the members, at least, for a range that only one choice has
_STEPS: Final = (1 / 6, 1 / 16, 1 / 48)  # of a range
_LEAST_SEEDS: Final = 4  # new ones, at each step
_LONG_SAMPLES: Final = 10**8  # in all the long runs of an envelope, unless they are the fewest
_LEAST_LONG_RUNS: Final = 3


class WorstCaseSearch:
    """The members of one envelope, from one seed. ``runs`` is the seeds of each where a mean is required."""

    def __init__(self, judge: Judge, label: str, envelope: Envelope, seed: int, runs: int) -> None:
        self._judge, self._label, self._envelope = judge, label, envelope
        self._runs = runs if judge.requirements.pools_on(label) else 1
        self._rng = generator(seed, f"stress.{label}")
        self._fields = list(envelope.fields.values())
        self._places: dict[Member, Coordinates] = {}
        self._made: dict[tuple[Any, ...], Member] = {}
        self._labels = {key: labels_of(v) for key, v in envelope.fields.items() if not isinstance(v, Between)}

    def outcomes(self, policy: Policy, count: int) -> list[Outcome]:
        corners, sample = self.spread(count)
        self._judge.refuse_errors([*corners, *sample][:1])
        found = self._judge.outcomes(policy, corners, "corner") + self._judge.outcomes(
            policy, sample, "sample"
        )
        self._judge.refuse_errors([*corners, *sample])
        if not hardest_first(found):
            self._judge.refuse_if_all_waived([*corners, *sample])
        return found + self._descent(policy, found, int(count * _DESCENT))

    def spread(self, count: int) -> tuple[list[Member], list[Member]]:
        """Corners, and a sample that fills the envelope: at least this many in all, if it has so many."""
        has_ranges = len(self._labels) < len(self._fields)
        corners = self._members(self._corners(math.ceil(count * _CORNERS) if has_ranges else count))
        inner = (key for key, values in self._envelope.fields.items() if isinstance(values, Between))
        shared_by = max((self._outer_choices(key) for key in inner), default=1)
        size = max(count - len(corners), math.ceil(count * _A_RANGE) * shared_by)
        return corners, self._members(self._sample(size))

    def _outer_choices(self, key: str) -> int:
        return math.prod(len(labels) for outer, labels in self._labels.items() if key.startswith(f"{outer}."))

    def _corners(self, most: int) -> list[Coordinates]:
        """If there are too many, some in which each end and each choice comes equally often."""
        ends = [ends_of(values) for values in self._fields]
        if math.prod(map(len, ends)) <= most:
            return list(itertools.product(*ends))
        columns = (
            self._rng.permutation(np.resize(self._rng.permutation(some), most)).tolist() for some in ends
        )
        return list(zip(*columns, strict=True))

    def _sample(self, size: int) -> list[Coordinates]:
        """A Latin hypercube whose steps are equal, so that no band wider than one step is missed."""
        places = np.zeros((size, len(self._fields)))
        for column, key in enumerate(self._envelope.fields):
            rows = [n for n in range(size) if key in self._envelope._values_at(tuple(places[n].tolist()))]
            places[rows, column] = (self._rng.permutation(len(rows)) + self._rng.random()) / max(len(rows), 1)
        return [tuple(place) for place in places.tolist()]

    def _descent(self, policy: Policy, known: list[Outcome], budget: int) -> list[Outcome]:
        """A compass search on the margin, always from the hardest member that has steps left to take.

        Moves keep the seed, so that they differ by the move alone. As many new seeds are tried in place.
        """
        found: list[Outcome] = []
        steps = {outcome.member: list(_STEPS) for outcome in known}
        while len(found) < budget:
            here = next((one.member for one in hardest_first(known + found) if steps[one.member]), None)
            if here is None:
                break
            place, left = self._places[here], steps[here].copy()
            moves = self._members(list(self._neighbours(place, steps[here].pop(0))), here.seeds[0])
            seeds = self._members([place] * max(len(moves), _LEAST_SEEDS))
            near = [member for pair in itertools.zip_longest(moves, seeds) for member in pair if member]
            self._judge.refuse_errors(near := near[: budget - len(found)])
            found += self._judge.outcomes(policy, near, "descent")
            # A move inherits the shorter steps, or a flat margin would be explored without end.
            steps |= {member: left[1:] if member in moves else list(_STEPS) for member in near}
        return found

    def _neighbours(self, place: Coordinates, step: float) -> Iterator[Coordinates]:
        for n in self._rng.permutation(len(place)).tolist():
            if isinstance(self._fields[n], Between):
                shares = [max(place[n] - step, 0.0), min(place[n] + step, 1.0)]
            else:
                shares = [self._rng.random()]
            yield from ((*place[:n], share, *place[n + 1 :]) for share in shares)

    def _members(self, places: Sequence[Coordinates], seed: int | None = None) -> list[Member]:
        """Those that are new, each with this seed or else a new one."""
        members = []
        for place in places:
            first = int(self._rng.integers(1 << 32)) if seed is None else seed
            cells, scenario = self._cells(place), self._envelope._at(place)
            choices = (self._label, *(cells.get(key) for key in self._labels))
            # Choices that were fixed may be random elsewhere in a range, as of noise.
            if is_random := choices in self._judge.random_choices or varies_with_seed(scenario):
                self._judge.random_choices.add(choices)
            if (identity := (*cells.items(), is_random and first)) not in self._made:
                member = Member(
                    self._label, scenario, run_seeds(first, self._runs if is_random else 1), cells
                )
                self._made[identity], self._places[member] = member, place
                members.append(member)
        return members

    def _cells(self, place: Coordinates) -> dict[str, Any]:
        shares = dict(zip(self._envelope.fields, place, strict=True))
        return {
            key: labels[choice_at(shares[key], len(labels))] if (labels := self._labels.get(key)) else value
            for key, value in self._envelope._values_at(place).items()
            if key in shares
        }


def labels_of(choices: dict[Any, Any]) -> list[Any]:
    """The table cells that stand for the choices of a field."""
    is_numbered = list(choices) == list(range(len(choices)))
    return cells_for(list(choices.values() if is_numbered else choices))


def long_runs(judge: Judge, policy: Policy, outcomes: Sequence[Outcome]) -> list[Outcome]:
    """If endurance is required, members of each scenario again at that length, the hardest first.

    Where nothing ranks them they stay in their order, in which the corners lead.
    """
    most = max(_LONG_SAMPLES // max(judge.requirements.endurance, 1), _LEAST_LONG_RUNS)
    by_label: dict[str, list[Member]] = {}
    for outcome in hardest_first(outcomes):
        by_label.setdefault(outcome.member.label, []).append(outcome.member)
    longer = list(
        filter(None, (judge.lengthened(member) for some in by_label.values() for member in some[:most]))
    )
    (verdicts,) = judge.verdicts([policy], longer)
    # At such a length a converter will clip now and then, which waives nothing.
    waivers = (FLOAT64_FAILS * verdict.failure.startswith("in float64") for verdict in verdicts)
    return [Outcome(m, "long", v, waiver) for m, v, waiver in zip(longer, verdicts, waivers, strict=True)]
