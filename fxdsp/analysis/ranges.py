"""What each point of a run held, and what its rounding did."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Final

import numpy as np

from fxdsp.analysis.probes import Probed, slice_of
from fxdsp.errors import InputError
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Op
from fxdsp.numeric.exact import Array, to_doubles
from fxdsp.policy.names import names_in
from fxdsp.policy.policy import Policy
from fxdsp.scenarios import Scenario
from fxdsp.scenarios.reading import scenario_parts
from fxdsp.simulation.inputs import Inputs, initial_memory
from fxdsp.simulation.run import Run
from fxdsp.simulation.simulator import Simulator

if TYPE_CHECKING:
    import pandas as pd

_EXPONENT_BIAS: Final = 1023  # of a double
_EXPONENTS: Final = 2048

Extremes = tuple[float, float]


class Tally:
    """The running totals of one point's probes, each row of which stands for ``stride`` input samples."""

    def __init__(self, stride: int) -> None:
        self._stride = stride
        self.least, self.most = math.inf, -math.inf
        self.values = self.overflows = self.below = self.zeroed = self.stuck = self.moved = 0
        self.squares = self.errors = self.error_squares = 0.0
        self.exponents = np.zeros(_EXPONENTS, np.int64)  # how many values had each biased exponent
        self.first_overflow: int | None = None

    @property
    def nonzero(self) -> int:
        return self.values - int(self.exponents[0])

    def add(self, first: int, reading: Mapping[str, Array]) -> None:
        if "active" in reading:
            active = reading["active"] != 0
            reading = {p: v[active] if p in ("value", "error") else v for p, v in reading.items()}
        if "value" in reading and reading["value"].size:
            self._add_values(reading["value"].ravel())
        if "error" in reading:
            value, error = reading["value"].ravel(), reading["error"].ravel()
            if not math.isfinite(squares := np.einsum("i,i", error, error)):  # as in `_add_values`
                error = np.nan_to_num(error, posinf=0, neginf=0)
                squares = np.einsum("i,i", error, error)
            self.errors += float(error.sum())
            self.error_squares += float(squares)
            self.zeroed += int(np.count_nonzero((error == -value) & (error != 0)))
        if "stuck" in reading:
            self.stuck += int(reading["stuck"].sum())
        if "moved" in reading:
            self.moved += int(reading["moved"].sum())
        if "below" in reading and (by_row := reading["below"] + reading.get("above", 0)).any():
            self.overflows += int(by_row.sum())
            self.below += int(reading["below"].sum())
            if self.first_overflow is None:  # at the last sample of its frame, as a run would say
                self.first_overflow = first + (int(np.argmax(by_row > 0)) + 1) * self._stride - 1

    def _add_values(self, values: Array) -> None:
        least, most = values.min(), values.max()
        if not (math.isfinite(least) and math.isfinite(most)):  # the last sample of a run that blew up
            if (finite := values[np.isfinite(values)]).size:
                self._add_values(finite)
            return
        self.least, self.most = min(self.least, float(least)), max(self.most, float(most))
        self.values += values.size
        self.squares += float(np.einsum("i,i", values, values))
        self.exponents += np.bincount(values.view(np.int64) >> 52 & _EXPONENTS - 1, minlength=_EXPONENTS)


def measure(
    design: Design,
    parts: Iterable[Inputs],
    wanted: Mapping[str, Collection[str]],
    initial: Mapping[str, Any] | None = None,
    stop: bool = False,
) -> tuple[dict[str, Tally], Simulator]:
    """Run with the ``wanted`` probes on each point, and total them."""
    graph, probed = design.graph, Probed(design, wanted, initial, stop)
    tallies = {
        name: Tally(graph.frame if graph.nodes[graph.point_nodes[name]].args else 1) for name in wanted
    }
    for first, readings in probed.readings(parts):
        for name, reading in readings.items():
            tallies[name].add(first, reading)
    return tallies, probed.simulator


def extremes(
    design: Design,
    parts: Iterable[Inputs],
    initial: Mapping[str, Any] | None = None,
    points: Collection[str] = (),
) -> dict[str, Extremes]:
    """The least and largest value of each point before rounding, with a register's starting value.

    By default it is for all points.
    """
    probed = Probed(design, dict.fromkeys(points or design.graph.points, ("ends",)), initial)
    found = dict.fromkeys(points or design.graph.points, (math.inf, -math.inf))

    def add(name: str, values: Array) -> None:
        found[name] = min(found[name][0], float(values.min())), max(found[name][1], float(values.max()))

    for name, start in _starts(design, initial).items():
        if name in found:
            add(name, start)
    for _, readings in probed.readings(parts):
        for name, reading in readings.items():
            add(name, reading["ends"])
    return found


def _starts(design: Design, initial: Mapping[str, Any] | None) -> dict[str, Array]:
    """Of each register, as doubles."""
    memory, nodes = initial_memory(design, initial)[0], design.graph.nodes
    return {
        nodes[index].name: to_doubles(memory[index], span.frac)
        if (span := design.spans[index])
        else memory[index]
        for index in design.graph.registers
    }


def widest(runs: Sequence[Mapping[str, Extremes]]) -> dict[str, Extremes]:
    return {name: (min(run[name][0] for run in runs), max(run[name][1] for run in runs)) for name in runs[0]}


def ranges(
    run: Run | Algorithm,
    /,
    policy: Policy | None = None,
    scenario: Scenario | None = None,
    *,
    seed: int = 0,
    points: Iterable[str] | str = "*",
    overflows_only: bool = False,
) -> "pd.DataFrame":
    """Repeat a run with probes, and tabulate each point.

    ``ranges(algorithm, policy, scenario, seed=...)`` measures a scenario of any length in constant memory,
    up to the sample where it diverges.

    Parameters
    ----------
    points
        Names or globs of the points to measure.
    overflows_only
        Give only the columns about overflow, several times faster.

    Returns
    -------
    A table indexed by point. Values are taken before rounding, so they show what a point would need.
    Samples at which a point rests, under ``q.when``, are left out, and a memory that ``q.put`` writes
    shows each word once: as it is written, or at the start if it is not 0.

    ``min``, ``max``, ``rms``
    ``int_needed``
        The integer bits that hold every value.
    ``leading_bit``
        ``{k: count}`` of the values with ``2**k <= abs(value) < 2**(k + 1)``.
    ``can_overflow``
        False where the formats alone rule it out, for any input.
    ``overflows``, ``first_overflow``
        The count, and the first one's sample; in a frame algorithm, the last sample of that frame.
    ``rounded_to_zero``
        The number of values that were not 0 until they were rounded.
    ``error_bias``, ``error_power``
        The mean and mean square of the rounding error, without the values that overflowed.
    """
    import pandas as pd

    if isinstance(run, Run) and policy is None and scenario is None:
        design, initial, stop = run._design, run._initial, False
        parts: Iterable[Inputs] = [slice_of(run._inputs, 0, run.samples)]
    elif isinstance(run, Algorithm) and policy is not None and isinstance(scenario, Scenario):
        design, parts = scenario_parts(run, policy, scenario, seed)
        initial, stop = None, True
    else:
        raise InputError("ranges takes a run from fxdsp.simulate, or an algorithm, a policy and a scenario.")
    probes = ("above", "below") if overflows_only else ("value", "error", "active", "above", "below")
    tallies, simulator = measure(design, parts, dict.fromkeys(_chosen(design, points), probes), initial, stop)
    for name, start in _starts(design, initial).items():
        hold = design.graph.holds.get(design.graph.point_nodes[name])
        if name in tallies and hold and hold.place is not None and start.any():  # no write shows these
            tallies[name].add(0, {"value": np.asarray(start[start != 0])})
    overflows = simulator.overflows()
    rows = {
        name: _row(design, name, tally, overflows[name], overflows_only) for name, tally in tallies.items()
    }
    for name in rows.keys() & initial_memory(design, initial)[1].keys():
        rows[name]["first_overflow"] = 0
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("point")
    return table.astype({column: "Int64" for column in ("int_needed", "first_overflow") if column in table})


def int_bits_for(least: float, most: float) -> int | None:
    """The fewest integer bits, beside any sign bit, for values in this range; None if they are all 0."""
    needs = []
    if most > 0:
        needs.append(math.frexp(most)[1])
    if least < 0:  # a two's-complement word holds -2**k, but not 2**k
        mantissa, exponent = math.frexp(least)
        needs.append(exponent - (mantissa == -0.5))
    return max(needs, default=None)


def _chosen(design: Design, patterns: Iterable[str] | str) -> list[str]:
    chosen = set(design.graph.chosen(names_in(patterns, "points")))
    return [name for name in design.graph.points if name in chosen]


def _row(design: Design, name: str, tally: Tally, overflows: int, overflows_only: bool) -> dict[str, Any]:
    index = design.graph.point_nodes[name]
    changes = design.graph.nodes[index].op is not Op.STATE
    about_overflow = {
        "can_overflow": changes and design.can_overflow(index),
        "overflows": overflows,
        "first_overflow": tally.first_overflow,
    }
    if overflows_only:
        return {"format": str(design.format(index)), **about_overflow}
    in_range = max(tally.values - tally.overflows, 1)
    return {
        "format": str(design.format(index)),
        "min": tally.least if tally.values else math.nan,
        "max": tally.most if tally.values else math.nan,
        "rms": math.sqrt(tally.squares / tally.values) if tally.values else math.nan,
        "int_needed": int_bits_for(tally.least, tally.most),
        **about_overflow,
        "rounded_to_zero": tally.zeroed,
        "error_bias": tally.errors / in_range,
        "error_power": tally.error_squares / in_range,
        "leading_bit": {
            int(k) - _EXPONENT_BIAS: int(tally.exponents[k]) for k in np.flatnonzero(tally.exponents) if k
        },
    }
