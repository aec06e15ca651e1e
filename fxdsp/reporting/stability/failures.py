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
from fxdsp.simulation.recording import Recording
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
    ideal = Simulator(Design(graph, FLOAT64), initial=run._initial).process(run._inputs)
    name = main_output(graph)
    with np.errstate(all="ignore"):
        places, errors = _errors(run, ideal, name)
        if not len(places):
            return {"parted_at": math.nan, "error_db": np.zeros(0)}
        # Neither a silence nor float64's own divergence may set the level.
        levels = _by_block(_powers(ideal[name]))
        level = np.quantile(levels[levels > 0], 0.75, method="lower") if (levels > 0).any() else math.inf
        errors = _by_block(errors) / min(level, np.nanmax(abs(run[name]), initial=0) ** 2 or level)
        error_db = 10 * np.log10(np.where(np.isnan(errors), math.inf, errors))
    parted = np.flatnonzero(error_db > 20 * math.log10(PARTED))
    at = float(places[parted[0] * BLOCK + min(BLOCK, len(places)) // 2]) if len(parted) else math.nan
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
            errors.append([_mean(_errors(ours, theirs, name)[1]) for name in kinds])
            powers.append([_mean(_powers(theirs[name])) for name in kinds])
    parted: list[str] = []
    if errors:
        sizes = np.quantile(powers, 0.75, axis=0, method="higher")
        parted = [list(kinds)[n] for n in np.nonzero((errors > PARTED**2 * sizes) & (sizes > 0))[1]]
    return {
        "first to overflow": overflowed,
        "first to part": next(iter(parted), "none"),
        "first register to part": next((name for name in parted if kinds[name] == "state"), "none"),
    }


def _errors(own: Recording, ideal: Recording, name: str) -> tuple[Array, Array]:
    """The input samples at which either run gives this signal while both last, and its error's power at each.

    Where the signal decides when it is valid, one run may give a sample that the other skips, or gives a
    little later. So samples pair by time, and one with no partner takes the better of the two around it.
    """
    (ours, a), (theirs, b) = (_timed(run, name, min(own.samples, ideal.samples)) for run in (own, ideal))
    if np.array_equal(ours, theirs):
        return ours // 1, _powers(a - b)
    times = np.union1d(ours, theirs)
    errors = [_powers(x - y) for x in _around(ours, a, times) for y in _around(theirs, b, times)]
    # The neighbours of a slow signal agree, so a share of samples too many or too few counts as that error.
    surplus = np.isin(times, ours) / BLOCK - np.isin(times, theirs) / BLOCK
    shares = np.convolve(surplus, np.ones(BLOCK))[: len(times)]
    return times // 1, np.maximum(np.min(errors, axis=0), shares**2 * _mean(_powers(b)))


def _timed(run: Recording, name: str, stop: int) -> tuple[Array, Array]:
    """A signal up to an input sample, and its times. Those of one input sample differ by a fraction."""
    if (places := run._places(name)) is None:
        return np.arange(stop), run[name][:stop]
    places = places[places < stop]
    ranks = np.arange(len(places)) - places.searchsorted(places)
    return places + ranks / (ranks + 1), run[name][: len(places)]


def _around(times: Array, values: Array, wanted: Array) -> tuple[Array, Array]:
    """The last value at or before each wanted time, and the first at or after it; 0 where there is none."""
    padded = np.pad(values, [(1, 1), *[(0, 0)] * (values.ndim - 1)])
    return padded[times.searchsorted(wanted, "right")], padded[times.searchsorted(wanted) + 1]


def _powers(values: Array) -> Array:
    return np.mean(abs(values) ** 2, axis=tuple(range(1, values.ndim)))


def _by_block(powers: Array) -> Array:
    """The last block takes in what is left."""
    starts = np.arange(0, max(len(powers) - BLOCK + 1, min(len(powers), 1)), BLOCK)
    return np.add.reduceat(powers, starts) / np.diff(starts, append=len(powers))


def _mean(powers: Array) -> float:
    return float(powers.mean()) if len(powers) else 0.0
