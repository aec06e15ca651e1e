"""The scenarios that a stress or a search is given, and the members that it judges."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fxdsp.errors import InputError
from fxdsp.scenarios import Envelope, Scenario
from fxdsp.scenarios.reading import read_scenario
from fxdsp.sweeps.grid import checked_part
from fxdsp.sweeps.labels import cells_for

Scenarios = Scenario | Sequence[Scenario] | Mapping[Any, Scenario]


@dataclass(eq=False)
class Member:
    """An ordinary scenario, and the seeds to judge it on."""

    label: str  # of the envelope or scenario that it comes from
    scenario: Scenario
    seeds: list[int]
    cells: dict[str, Any] = field(default_factory=dict)  # what sets it apart there
    is_long: bool = False  # then it need only not diverge
    waived: frozenset[int] = frozenset()  # the limits that float64 behind the converters misses on it

    def __str__(self) -> str:
        cells = (f"{key}={f'{v:.4g}' if isinstance(v, float) else v}" for key, v in self.cells.items())
        return f"{self.label} with {', '.join(cells)}" if self.cells else self.label


def labelled(given: Any) -> dict[str, Scenario]:
    """One scenario or envelope, or a list or dict of them, by label."""
    if isinstance(given, Mapping):
        labels, scenarios = list(given), list(given.values())
    else:
        labels = scenarios = list(given) if isinstance(given, list | tuple) else [given]
    if not scenarios:
        raise InputError("There is no scenario to search on.")
    checked = [checked_part("scenario", scenario) for scenario in scenarios]
    if len(checked) == 1 and not isinstance(given, Mapping):
        inner = checked[0].scenario if isinstance(checked[0], Envelope) else checked[0]
        return {type(inner).__name__: checked[0]}
    return dict(zip(map(str, cells_for(labels)), checked, strict=True))


def varies_with_seed(scenario: Scenario) -> bool:
    """In any block, since a run may start with a fixed training sequence."""
    pairs = zip(read_scenario(scenario, 0), read_scenario(scenario, 1), strict=False)
    return not all(
        np.array_equal(x, other.halves[name]) for one, other in pairs for name, x in one.halves.items()
    )


def as_envelopes(scenarios: Mapping[str, Scenario]) -> dict[str, Envelope]:
    """Beside an envelope, a plain scenario is one in which only the seed varies. Without one, nothing."""
    if not any(isinstance(one, Envelope) for one in scenarios.values()):
        return {}
    return {label: one if isinstance(one, Envelope) else Envelope(one) for label, one in scenarios.items()}
