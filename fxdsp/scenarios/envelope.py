"""The conditions that a design must meet: a scenario with choices or a range for some of its fields."""

import itertools
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Set
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any, Final

from fxdsp.algorithms.arguments import check_switch
from fxdsp.errors import FxdspError, InputError
from fxdsp.numeric.exact import Array
from fxdsp.scenarios.base import Scenario, Signals
from fxdsp.scenarios.checks import settle
from fxdsp.scenarios.identification import SOURCE_FIELDS, PlantScenario, as_source
from fxdsp.scenarios.repeatable import generator, geometric
from fxdsp.support.fields import UnknownArgumentError, field_of, replaced

MAX_CHOICES: Final = 1000  # of one field

# Where a member lies in its envelope: for each field, from 0 at its first value to 1 at its last.
Coordinates = tuple[float, ...]


@dataclass(frozen=True)
class Between:
    """Every value from ``low`` to ``high``; whole ones only, for a field that is a count.

    With ``log``, members are spread evenly in decibels, which suits a level.
    """

    low: float
    high: float
    _: KW_ONLY
    log: bool = False

    def __post_init__(self) -> None:
        check_switch(self, "log")
        for end in (self.low, self.high):
            if isinstance(end, bool) or not isinstance(end, Real) or not math.isfinite(end):
                raise InputError(f"Between takes two finite numbers, not {end!r:.40}.")
        if not self.low < self.high:
            fault = "is empty; give the one value alone" if self.low == self.high else "is reversed"
            raise InputError(f"The range from {self.low} to {self.high} {fault}.")
        if self.log and self.low <= 0:
            raise InputError(f"A range with log=True must lie above 0, not start at {self.low}.")

    def __repr__(self) -> str:
        return f"Between({self.low!r}, {self.high!r}{', log=True' * self.log})"

    def __str__(self) -> str:
        return f"{float(self.low):.4g} to {float(self.high):.4g}"

    def _at(self, share: float, whole: bool) -> float:
        low, high = (math.ceil(self.low), math.floor(self.high) + 1) if whole else (self.low, self.high)
        if share in (0, 1):
            value = high if share else low
        else:
            value = geometric(low, high, share) if self.log else low + (high - low) * share
        return min(math.floor(value), high - 1) if whole else min(max(value, low), high)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Envelope(Scenario):
    """A scenario whose fields vary: ``Envelope(G168Echo(), model=["D2", "D5"], rms=Between(0.01, 0.1))``.

    A field takes a `Between`, a list of choices, a dict of them by label, or one value. A dotted field,
    such as ``"source.frequency"``, applies to those choices that have it. As a scenario, an envelope
    runs the member that the seed draws.
    """

    scenario: Scenario
    fields: dict[str, Between | dict[Any, Any]]  # choices go by their label, or else by their number

    def __init__(self, scenario: Scenario, /, **fields: Any) -> None:
        if not isinstance(scenario, Scenario):
            hint = "; call it with its arguments first" * isinstance(scenario, type)
            raise InputError(f"Envelope takes a scenario first, not {scenario!r:.60}{hint}.")
        given = {key: _values(key, values) for key, values in fields.items()}
        if isinstance(scenario, Envelope):
            given, scenario = scenario.fields | given, scenario.scenario
        # A field comes before those inside it, since its choice decides which of them apply.
        settle(self, scenario=scenario, fields=dict(sorted(given.items(), key=lambda f: f[0].count("."))))
        tried = self._check_fields()
        settle(self, truth=scenario.truth, _rates={member.rate for member in tried})
        if lengths := [vars(member)["samples"] for member in tried if "samples" in vars(member)]:
            settle(self, samples=max(lengths))

    def member(self, seed: int = 0) -> Scenario:
        """The ordinary scenario that this seed draws. Run with the same seed, it gives the same signals."""
        return self._at(tuple(generator(seed, f"envelope.{key}").random() for key in self.fields))

    def blocks(self, seed: int = 0) -> Iterator[Signals]:
        return self.member(seed).blocks(seed)

    def signals(self, seed: int = 0) -> Signals:
        return self.member(seed).signals(seed)

    def response(self, seed: int = 0) -> Array | None:
        return self.member(seed).response(seed)

    @property
    def rate(self) -> float | None:
        rates: set[float | None] = vars(self)["_rates"]
        return next(iter(rates)) if len(rates) == 1 else None

    def _hidden(self, taken: Collection[str]) -> set[str]:
        return self.scenario._hidden(taken)

    def __repr__(self) -> str:
        varied = (
            f"{key}={values!r}" if isinstance(values, Between) else f"{key}=[{len(values)} choices]"
            for key, values in self.fields.items()
        )
        return f"Envelope({', '.join([type(self.scenario).__name__, *varied])})"

    def _at(self, place: Coordinates) -> Scenario:
        return replaced(self.scenario, self._values_at(place))

    def _values_at(self, place: Coordinates, strictly: str = "") -> dict[str, Any]:
        """By field, for those that apply there. The field ``strictly`` must."""
        chosen: dict[str, Any] = {}
        for (key, values), share in zip(self.fields.items(), place, strict=True):
            try:
                named = self._named_source(key, chosen)
                is_whole = self._is_count(key, chosen | named)
            except UnknownArgumentError:
                if key == strictly:
                    raise
                continue
            chosen |= named
            if isinstance(values, Between):
                chosen[key] = values._at(share, is_whole)
            else:
                chosen[key] = list(values.values())[choice_at(share, len(values))]
        return chosen

    def _named_source(self, key: str, chosen: Mapping[str, Any]) -> dict[str, Any]:
        """A source that goes by its name has fields too."""
        outer, is_dotted, _ = key.partition(".")
        if not (is_dotted and isinstance(self.scenario, PlantScenario) and outer in SOURCE_FIELDS):
            return {}
        given = chosen.get(outer, getattr(self.scenario, outer))
        return {} if given is None else {outer: as_source(given)}

    def _is_count(self, key: str, chosen: Mapping[str, Any]) -> bool:
        """By the field's type; where that does not say, by its value and the range's ends."""
        owner, names, values = self.scenario, key.split("."), self.fields[key]
        for depth, name in enumerate(names, 1):
            kind = str(field_of(owner, name, key).type)
            owner = chosen.get(".".join(names[:depth]), getattr(owner, name))
        if (numbers := set(re.findall(r"\b(?:int|float)\b", kind))) or not isinstance(values, Between):
            return numbers == {"int"}
        return all(isinstance(number, Integral) for number in (owner, values.low, values.high))

    def _check_fields(self) -> list[Scenario]:
        """Make a member with each choice and each end, so that a wrong one is refused now."""
        keys, members = list(self.fields), [] if self.fields else [self.scenario]
        for key, values in self.fields.items():
            outer = [other for other in keys if key.startswith(f"{other}.")]
            misses, before = [], len(members)
            for shares in itertools.product(*(ends_of(self.fields[k]) for k in (*outer, key))):
                given = dict(zip((*outer, key), shares, strict=True))
                try:
                    chosen = self._values_at(tuple(given.get(k, 0.0) for k in keys), strictly=key)
                except UnknownArgumentError as miss:
                    misses.append(miss)
                    continue
                if isinstance(values, Between) and not values.low <= chosen[key] <= values.high:
                    raise InputError(f"Envelope: {key} is a count, and none lies in the range {values}.")
                try:
                    members.append(replaced(self.scenario, chosen))
                except FxdspError as error:
                    raise InputError(f"Envelope: {error}") from None
            if len(members) == before:
                raise misses[-1]
            if key == "source.rms" and isinstance(members[-1], PlantScenario) and members[-1].rms is not None:
                raise InputError("Envelope: the scenario's rms overrides source.rms; vary rms instead.")
        return members


def choice_at(share: float, count: int) -> int:
    return min(int(share * count), count - 1)


def ends_of(values: Between | Mapping[Any, Any]) -> list[float]:
    """The places of a range's ends, or of every choice."""
    return (
        [0.0, 1.0] if isinstance(values, Between) else [(n + 0.5) / len(values) for n in range(len(values))]
    )


def drawn(scenario: Scenario, seed: int) -> Scenario:
    """The ordinary scenario that runs under this seed."""
    return scenario.member(seed) if isinstance(scenario, Envelope) else scenario


def _values(key: str, given: Any) -> Between | dict[Any, Any]:
    if isinstance(given, Between):
        return given
    # A recording, which has a sample rate, is one value.
    is_one = isinstance(given, str | bytes) or getattr(given, "ndim", 1) == 0 or getattr(given, "rate", None)
    if is_one or not isinstance(given, Iterable):
        given = [given]
    if isinstance(given, Set):
        given = sorted(given, key=repr)
    items = given.items() if isinstance(given, Mapping) else enumerate(given)
    choices = dict(itertools.islice(items, MAX_CHOICES + 1))
    if not 1 <= len(choices) <= MAX_CHOICES:
        hint = " Write a range as Between(low, high), and one array as [array]." * bool(choices)
        raise InputError(f"Envelope: {key} must have from 1 to {MAX_CHOICES:,} choices.{hint}")
    if any(isinstance(choice, Between) for choice in choices.values()):
        raise InputError(f"Envelope: {key} takes one Between or a list of values, not a list with a Between.")
    return choices
