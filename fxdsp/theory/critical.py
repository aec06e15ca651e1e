"""Find by simulation the step at which a filter stops working."""

import dataclasses
import math
import warnings
from typing import Any, Final

import numpy as np

from fxdsp.errors import FxdspWarning, InputError, whole_number
from fxdsp.graph.algorithm import Algorithm
from fxdsp.policy.policy import FLOAT64, Policy
from fxdsp.scenarios.base import Scenario, Signals
from fxdsp.simulation.simulate import simulate

_PRECISION: Final = 1.005
_OCTAVES: Final = 24  # searched on either side of the algorithm's own step


def critical_step(
    algorithm: Algorithm, scenario: Scenario, *, policy: Policy = FLOAT64, runs: int = 10, seed: int = 0
) -> float:
    """The largest constant step whose ERLE over the last quarter of all runs is above 0 dB, to 0.5 %.

    All the algorithm's steps (``mu``, or ``mu_head`` and ``mu_tail``) are scaled together, and the result
    is the largest of them. Rare bursts start well below it, so it is a limit and no working point.
    """
    if not isinstance(algorithm, Algorithm) or not isinstance(scenario, Scenario):
        raise InputError("critical_step takes an adaptive filter with its arguments, and a scenario.")
    arguments: dict[str, Any] = vars(algorithm) if dataclasses.is_dataclass(algorithm) else {}
    steps = {name: value for name, value in arguments.items() if _is_step(name)}
    largest = max((float(np.max(step)) for step in steps.values()), default=0.0)
    if not largest:
        raise InputError(f"{type(algorithm).__name__} has no step mu above 0 to scale.")
    runs, seed = whole_number(runs, "runs"), whole_number(seed, "seed", least=0)
    stimuli = [scenario.inputs(algorithm, seed + run) for run in range(runs)]
    constant = {"halve_every": None} if hasattr(algorithm, "halve_every") else {}

    def works(scale: float) -> bool:
        scaled: dict[str, Any] = {
            name: (np.asarray(step, float) * scale).tolist() for name, step in steps.items()
        }
        return _cancels(dataclasses.replace(algorithm, **scaled, **constant), policy, stimuli)  # type: ignore[type-var]

    starts_well = works(1)
    octaves = (2.0 ** (n if starts_well else -n) for n in range(1, _OCTAVES + 1))
    edge = next((scale for scale in octaves if works(scale) != starts_well), None)
    if edge is None:
        outcome = "still cancels" if starts_well else "cancels nothing"
        raise InputError(
            f"{type(algorithm).__name__} {outcome} within a factor of 2**{_OCTAVES} of its step."
        )
    good, bad = (edge / 2, edge) if starts_well else (edge, edge * 2)
    while bad > good * _PRECISION:
        middle = math.sqrt(good * bad)
        good, bad = (middle, bad) if works(middle) else (good, middle)
    return good * largest


def _cancels(algorithm: Algorithm, policy: Policy, stimuli: list[Signals]) -> bool:
    margin, latency = 0.0, algorithm.latency
    for inputs in stimuli:
        with warnings.catch_warnings(action="ignore", category=FxdspWarning):
            run = simulate(algorithm, policy, stop=True, **inputs)  # type: ignore[arg-type]
        if run.diverged_at is not None:
            return False
        start = max(3 * run.samples // 4, latency)
        d, y = inputs["d"][start - latency : run.samples - latency], run["y"][start:]
        with np.errstate(over="ignore"):
            margin += float(np.sum(abs(d) ** 2) - np.sum(abs(d - y) ** 2))
    for name in run._design.parameter_overflows:
        if margin > 0 and _is_step(name.rpartition(".")[2]):
            raise InputError(
                f"{type(algorithm).__name__} still cancels at the largest {name!r} that "
                f"{run._design.quantizers[name].format} holds; give that point more integer bits."
            )
    return margin > 0


def _is_step(name: str) -> bool:
    return name.partition("_")[0] == "mu"
