"""Turn the ``over`` of a sweep into its grid points: an algorithm, a policy and a scenario each."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from operator import attrgetter
from typing import Any, Final, NamedTuple

from fxdsp.errors import InputError, PolicyError
from fxdsp.graph.algorithm import Algorithm
from fxdsp.policy.entries import FIELDS, MANTISSA, ROLES, parse_entry
from fxdsp.policy.policy import Policy, how_to_make_policy
from fxdsp.scenarios import Envelope, Scenario
from fxdsp.support.fields import UnknownArgumentError, replaced
from fxdsp.sweeps.labels import Cell, cells_for

MAX_POINTS: Final = 100_000
MAX_ROWS: Final = 1_000_000

PARTS: Final = {"algorithm": Algorithm, "policy": Policy, "scenario": Scenario}
_MODES: Final = ("rounding", "overflow")
_OTHER_KEYS: Final = " A role, point or scenario takes a field, as in w.frac or scenario.model."


class Case(NamedTuple):
    """A grid point. If it could not be made, ``failure`` says why."""

    algorithm: Algorithm
    policy: Policy
    scenario: Scenario
    failure: Exception | None = None


class Choice(NamedTuple):
    """One value of an axis."""

    cell: Cell
    value: Any


class Grid:
    """The points of a sweep in order, the last axis changing fastest."""

    def __init__(self, algorithm: Any, policy: Any, scenario: Any, over: Any, runs: int = 1) -> None:
        self._bases = {"algorithm": algorithm, "policy": policy, "scenario": scenario}
        self._made: dict[Any, Any] = {}
        over = {} if over is None else over
        self.is_product = isinstance(over, Mapping)
        self.points = _product(over, runs) if self.is_product else _listed(over, runs)
        if isinstance(scenario, list | tuple | Mapping):
            if any("scenario" in point for point in self.points):
                raise InputError("The scenarios are listed twice: as the argument, and in over.")
            scenarios = _axis("scenario", scenario)
            _check_size(len(self.points) * len(scenarios), runs)
            self.points = [point | {"scenario": choice} for point in self.points for choice in scenarios]
        self.keys = list(dict.fromkeys(key for point in self.points for key in point))
        self.parts = {key: self._part_of(key) for key in self.keys}
        self.cases = [self._case(point) for point in self.points]
        self._refuse_unknown_arguments()

    def cells(self, index: int) -> dict[str, Cell | None]:
        point = self.points[index]
        return {key: point[key].cell if key in point else None for key in self.keys}

    def _part_of(self, key: str) -> str:
        """A part of an algorithm, such as its divider, may have an argument called ``mantissa``."""
        owner, _, field = key.rpartition(".")
        if field == MANTISSA and owner not in ROLES and part_of(key) == "policy":
            listed = (point["algorithm"].value for point in self.points if "algorithm" in point)
            if owner in self.keys or any(_has(one, key) for one in (self._bases["algorithm"], *listed)):
                return "algorithm"
        return part_of(key)

    def _case(self, point: dict[str, Choice]) -> Case:
        algorithm = self._part("algorithm", point, self._bases["algorithm"])
        if isinstance(algorithm, Exception) and self._bases["policy"] is None:
            policy: Any = algorithm
        else:
            policy = self._part(
                "policy", point, algorithm if self._bases["policy"] is None else self._bases["policy"]
            )
        scenario = self._part("scenario", point, self._bases["scenario"])
        failure = next((part for part in (algorithm, policy, scenario) if isinstance(part, Exception)), None)
        return Case(algorithm, policy, scenario, failure)

    def _part(self, part: str, point: dict[str, Choice], base: Any) -> Any:
        """Equal choices give one object, so that it is traced, or its signals are made, only once."""
        choices = {key: choice for key, choice in point.items() if self.parts[key] == part}
        identity = (part, id(base), *((key, choice.cell) for key, choice in choices.items()))
        if identity not in self._made:
            changes = {key: choice.value for key, choice in choices.items()}
            if part in changes:
                base = changes.pop(part)
            elif part == "policy" and self._bases[part] is None:
                base = base.policy()
            base = checked_part(part, base)
            try:
                self._made[identity] = varied(part, base, changes)
            except Exception as error:
                self._made[identity] = error
        return self._made[identity]

    def _refuse_unknown_arguments(self) -> None:
        for key in self.keys:
            made = [item for (_, _, *keys), item in self._made.items() if key in dict(keys)]
            if made and all(isinstance(item, UnknownArgumentError) and item.key == key for item in made):
                raise made[0]


def part_of(key: str) -> str:
    """Which of the algorithm, the policy and the scenario a key changes."""
    first, last = key.partition(".")[0], key.rpartition(".")[2]
    if key in PARTS or first in ("algorithm", "scenario"):
        return first
    return "policy" if key in _MODES or (first != key and last in FIELDS) else "algorithm"


def _has(owner: Any, path: str) -> bool:
    with suppress(AttributeError):
        attrgetter(path)(owner)
        return True
    return False


def checked_part(part: str, value: Any) -> Any:
    if not isinstance(value, PARTS[part]):
        hint = "; call it with its arguments first" if isinstance(value, type) else ""
        if part == "scenario" and not hint:
            hint = "; for signals of your own, write fx.scenarios.Recorded(x=..., d=...)"
        if part == "policy" and not hint:
            hint = f"; {how_to_make_policy(value)}"
        raise InputError(f"The {part} is {value!r:.60}, not an fxdsp {part.title()}{hint}.")
    return value


def varied(part: str, base: Any, changes: Mapping[str, Any]) -> Any:
    if not changes:
        return base
    if part == "policy":
        return base.vary(changes)
    try:
        if isinstance(base, Envelope):
            return Envelope(base, **{key.removeprefix(f"{part}."): [value] for key, value in changes.items()})
        return replaced(base, changes, f"{part}.")
    except UnknownArgumentError as error:
        hint = _OTHER_KEYS * isinstance(error.owner, Algorithm)
        raise UnknownArgumentError(f"{error}{hint}", error.key) from None


def _product(over: Mapping[str, Any], runs: int) -> list[dict[str, Choice]]:
    over = {key: _values(key, values) for key, values in over.items()}
    _check_size(math.prod(map(_length, over.values())), runs)
    axes = [_axis(key, values) for key, values in over.items()]
    return [dict(zip(over, choices, strict=True)) for choices in itertools.product(*axes)]


def _listed(over: Any, runs: int) -> list[dict[str, Choice]]:
    points = list(itertools.islice(over, MAX_POINTS + 1)) if isinstance(over, Iterator) else over
    if not isinstance(points, Sequence) or not points or not all(isinstance(p, Mapping) for p in points):
        raise InputError(
            f'over must be a dict of axes, as in {{"mu": [0.1, 0.5]}}, or a list of dicts, not {over!r:.40}.'
        )
    _check_size(len(points), runs)
    keys = dict.fromkeys(key for point in points for key in point)
    axes = {key: iter(_axis(key, [point[key] for point in points if key in point])) for key in keys}
    return [{key: next(axes[key]) for key in keys if key in point} for point in points]


def _values(key: str, values: Any) -> Any:
    if isinstance(values, Iterator):
        return list(itertools.islice(values, MAX_POINTS + 1))
    if isinstance(values, str | bytes) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0:
        return [values]  # one value, which all the points share
    return sorted(values, key=repr) if isinstance(values, Set) else values


def _length(values: Any) -> int:
    try:
        return len(values)
    except OverflowError:
        return (values.stop - values.start) // values.step  # a range of more than 2**63 values


def _axis(key: Any, values: Any) -> list[Choice]:
    if not isinstance(key, str):
        raise InputError(f"The keys of over must be text, not {key!r:.40}.")
    if not len(values):
        raise InputError(f"The axis {key!r} has no values.")
    labels = list(values)
    values = list(values.values()) if isinstance(values, Mapping) else labels
    if part_of(key) == "policy" and key != "policy":
        _check_spelling(key, values)
    return list(map(Choice, cells_for(labels), values))


def _check_spelling(key: str, values: Iterable[Any]) -> None:
    """A misspelt mode or format is refused at once, and not after the rest of the grid has run."""
    field = key.rpartition(".")[2]
    for value in values:
        try:
            parse_entry(key, {field: value})
        except PolicyError as error:
            if "run from" not in str(error):  # too many bits is a point that fails, as it is under `.frac`
                raise


def _check_size(points: int, runs: int) -> None:
    if points > MAX_POINTS or points * runs > MAX_ROWS:
        raise InputError(
            f"This sweep has {points:,} grid points and {points * runs:,} rows, over the limit of "
            f"{MAX_POINTS:,} points or {MAX_ROWS:,} rows; sweep fewer values, or split it."
        )
