"""When a run parts from float64, and which of its points goes first."""

import math
from itertools import pairwise
from typing import Any, Final

import numpy as np

from fxdsp.analysis.probes import slice_of
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Graph
from fxdsp.metrics.trial import FLAGS
from fxdsp.numeric.exact import Array
from fxdsp.policy.points import CONTROL
from fxdsp.policy.policy import FLOAT64
from fxdsp.simulation.inputs import Inputs
from fxdsp.simulation.run import Run
from fxdsp.simulation.simulator import Simulator

BLOCK: Final = 64  # output samples over which an error is averaged
PARTED: Final = 1 / 4  # an error's rms, over that of the value
_STRETCHES: Final = 100  # of a run that is searched for its first failure
_LEAST_STEPS: Final = 8
_VALUES_A_STRETCH: Final = 1 << 20


def main_output(graph: Graph) -> str:
    names = [name for name in graph.output_ports if name not in FLAGS] or list(graph.output_ports)
    return "y" if "y" in names else names[0]


def against_float64(run: Run) -> dict[str, Any]:
    """A metric: the output's error in each block, in dB of its power, and where it is first too large."""
    graph = run._design.graph
    ideal = Simulator(Design(graph, FLOAT64), initial=run._initial).process(run._inputs)[main_output(graph)]
    own = run[main_output(graph)]
    if not (length := min(len(own), len(ideal))):
        return {"parted_at": math.nan, "error_db": np.zeros(0)}
    starts = np.arange(0, max(length - BLOCK + 1, 1), BLOCK)

    def powers(values: Array) -> Array:
        each = np.mean(abs(values.reshape(length, -1)) ** 2, axis=1)
        return np.add.reduceat(each, starts) / np.diff(starts, append=length)

    with np.errstate(all="ignore"):
        # Neither a silence nor float64's own divergence may set the level.
        levels = powers(ideal[:length])
        level = np.quantile(levels[levels > 0], 0.75, method="lower") if (levels > 0).any() else math.inf
        errors = powers(own[:length] - ideal[:length]) / min(level, np.nanmax(abs(own)) ** 2 or level)
        error_db = 10 * np.log10(np.where(np.isnan(errors), math.inf, errors))
    parted = starts[error_db > 20 * math.log10(PARTED)]
    at = (parted[0] + min(BLOCK, length) / 2) * run.samples / len(own) if len(parted) else math.nan
    return {"parted_at": at, "error_db": error_db}


def first_to_fail(design: Design, inputs: Inputs, initial: Any, life: int) -> dict[str, str]:
    """Up to that sample: the first point to overflow, and the first point and register to part from float64.

    Of several at about one time, the first is the earliest in the flow of data.
    """
    graph = design.graph
    kinds = {p.group: p.kind for p in graph.points.values() if p.role != CONTROL and p.kind != "parameter"}
    own, ideal = (
        Simulator(each, record=kinds, initial=initial, samples=life)
        for each in (design, Design(graph, FLOAT64))
    )
    width = sum(graph.nodes[index].size for index in graph.point_nodes.values())
    steps = min(life + BLOCK, inputs.samples) // graph.frame
    stretch = max(min(steps // _STRETCHES, _VALUES_A_STRETCH // width), _LEAST_STEPS)
    overflowed, errors, powers = "none", [], []
    for start, stop in pairwise([*range(0, steps, stretch), steps]):
        part = slice_of(inputs, start * graph.frame, stop * graph.frame)
        ours, theirs = own.process(part), ideal.process(part)
        if overflowed == "none":
            counts = own.overflows()
            overflowed = next((name for name in graph.points if counts[name]), overflowed)
        if own.ended or ideal.ended:
            break
        with np.errstate(all="ignore"):
            pairs = [(ours[name], theirs[name]) for name in kinds]
            errors.append([_power(a[: len(b)] - b[: len(a)]) for a, b in pairs])
            powers.append([_power(b) for _, b in pairs])
    parted: list[str] = []
    if errors:
        sizes = np.quantile(powers, 0.75, axis=0, method="higher")
        parted = [list(kinds)[n] for n in np.nonzero((errors > PARTED**2 * sizes) & (sizes > 0))[1]]
    return {
        "first to overflow": overflowed,
        "first to part": next(iter(parted), "none"),
        "first register to part": next((name for name in parted if kinds[name] == "state"), "none"),
    }


def _power(values: Array) -> float:
    return float(np.mean(abs(values) ** 2)) if values.size else 0.0
