"""How a policy stood on a member, and why a member is set aside."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Final, NamedTuple

from fxdsp.search.members import Member
from fxdsp.search.requirements import Standing

CLIPS: Final = "clips"
FLOAT64_FAILS: Final = "float64 fails"
DIVERGES: Final = "a run diverges"
_CAUSES: Final = {CLIPS: "the converters clip", FLOAT64_FAILS: "float64 fails too"}


class Verdict(NamedTuple):
    """A policy over some runs of one or more scenarios."""

    standings: tuple[Standing, ...]  # the worst, for each of the requirements' limits
    failure: str  # why a run has no figures, if one has none
    overflowed: Counter[str]
    seed: int = 0  # of a single member: that of its worst run, or its first if the worst is a mean

    @property
    def diverged(self) -> bool:
        return self.failure.startswith(DIVERGES)

    @property
    def used(self) -> float:
        """The search takes a policy if this is at most 1."""
        return math.inf if self.failure else max((standing.used for standing in self.standings), default=0)

    @property
    def room(self) -> float:
        """The lower, the harder the runs are on the policy."""
        return -math.inf if self.failure else min((s.room for s in self.standings), default=math.inf)

    @property
    def missed(self) -> frozenset[int]:
        return frozenset(number for number, standing in enumerate(self.standings) if standing.slack < 0)

    @property
    def met(self) -> bool:
        return not (self.failure or self.missed)


class Outcome(NamedTuple):
    """What a stress made of one member."""

    member: Member
    stage: str
    verdict: Verdict
    waiver: str  # why it is set aside, if it is

    @property
    def fails(self) -> bool:
        return not (self.waiver or self.verdict.met)


def hardest_first(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """Without those that are set aside."""
    return sorted((one for one in outcomes if not one.waiver), key=lambda one: one.verdict.room)


def worst_of(verdicts: Sequence[Verdict]) -> Verdict:
    by_limit = zip(*(verdict.standings for verdict in verdicts), strict=True)
    standings = (
        min(some, key=lambda s: s.slack)._replace(used=max(s.used for s in some)) for some in by_limit
    )
    failure = next((verdict.failure for verdict in verdicts if verdict.failure), "")
    return Verdict(tuple(standings), failure, sum((verdict.overflowed for verdict in verdicts), Counter()))


def set_aside(outcomes: Sequence[Outcome]) -> str:
    """How many for each cause, in words; nothing, if none is."""
    waivers = Counter(outcome.waiver for outcome in outcomes if outcome.waiver)
    return " and ".join(f"{count:,} where {_CAUSES[waiver]}" for waiver, count in waivers.items())
