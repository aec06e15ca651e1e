"""Search for oscillations that go on after the input has ended."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from operator import itemgetter
from typing import TYPE_CHECKING, Any, Final

import numpy as np

from fxdsp.analysis.bounds.proof import resting_box
from fxdsp.errors import InputError, PointOverflowError, whole_number
from fxdsp.graph.algorithm import Algorithm, trace
from fxdsp.graph.design import Design
from fxdsp.numeric.exact import Array
from fxdsp.policy.names import half_names, halves_among
from fxdsp.policy.policy import Policy
from fxdsp.simulation.inputs import Inputs
from fxdsp.simulation.recording import Recording
from fxdsp.simulation.simulator import Simulator

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS: Final = ["kind", "amplitude", "amplitude_lsb", "period", "trials", "state"]
_MAX_BOX: Final = 10_000  # states, each of which takes a run of one sample
_likeness: Final = itemgetter("kind", "amplitude", "period")


def limit_cycles(
    algorithm: Algorithm,
    policy: Policy,
    *,
    trials: int = 200,
    samples: int = 8192,
    output: str = "y",
    seed: int = 0,
) -> "pd.DataFrame":
    """Start from random states, from a few LSBs to full scale, and report where zero input leads.

    Each trial settles for ``samples`` samples, and is watched for as many more. A cycle that is found
    is proved, as the whole state returns; an empty table says only that no trial met one
    that shows at ``output``, which may be any point.

    In a stable linear design, rounding can keep the state only within a proved box. If that has at most
    10,000 states, all are tried too, and the table's ``attrs["exhaustive"]`` is True: it then lists every
    granular cycle that shows at ``output``. One that no random trial met has 0 ``trials``.

    Returns
    -------
    One row for each kind, amplitude and period, the largest first. ``kind`` is ``granular`` (kept up by
    rounding), ``overflow`` (some point overflows in each period) or ``unsettled`` (the state had not
    died away, nor returned within ``samples / 2``). ``amplitude`` is the peak of ``output``; a period
    of 1 is a constant offset. ``state``, as ``initial``, starts a run on the cycle.
    """
    import pandas as pd

    trials, samples = whole_number(trials, "trials"), whole_number(samples, "samples", least=2)
    rng = np.random.default_rng(whole_number(seed, "seed", least=0))
    search = _Search(Design(trace(algorithm), policy), output, samples)
    alike: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
    for trial in range(trials):
        if row := search.outcome(search.random_state(rng, full_scale=trial % 2 == 1)):
            alike.setdefault(_likeness(row) if row["period"] else (), []).append(row)
    found = {
        key: max(rows, key=itemgetter("amplitude")) | {"trials": len(rows)} for key, rows in alike.items()
    }
    proved = search.all_granular()
    for row in proved or ():
        found.setdefault(_likeness(row), row | {"trials": 0})
    rows = sorted(found.values(), key=itemgetter("amplitude"), reverse=True)
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"period": "Int64"})
    table.attrs["exhaustive"] = proved is not None
    return table


class _Search:
    def __init__(self, design: Design, output: str, samples: int) -> None:
        self.design, self.output, graph = design, output, design.graph
        self.steps = max(samples // graph.frame, 2)
        if floats := [name for name, index in graph.named.items() if design.spans[index] is None]:
            kind = design.format(graph.named[floats[0]])
            raise InputError(f"Limit cycles are a matter of fixed point, but {floats[0]!r} is {kind}.")
        held = {graph.nodes[old].name for old, new in graph.registers.items() if old == new}
        self.registers = [
            name for name, point in graph.points.items() if point.kind == "state" and name not in held
        ]
        self.spans = {
            name: span
            for name, index in graph.memories.items()
            if name not in held and (span := design.spans[index])
        }

    def random_state(self, rng: np.random.Generator, full_scale: bool) -> dict[str, Array]:
        """Granular cycles lie near zero, and overflow cycles are reached from far out."""
        graph, state = self.design.graph, {}
        reach = 1.0 if full_scale else 2.0 ** rng.uniform(1 - min(self._bits(), 50), 0)
        for name, span in self.spans.items():
            share = reach * rng.uniform(-1, 1, graph.memory_shape(graph.memories[name]))
            state[name] = np.ldexp(
                np.trunc(share * np.where(share < 0, -float(span.lo), float(span.hi))), -span.frac
            )
        return state

    def outcome(self, start: dict[str, Array]) -> dict[str, Any] | None:
        simulator = self._simulator(start)
        simulator.process(self._zeros(self.steps))
        state, words = simulator.state(), self._halves(simulator)
        if not any(np.any(words[name] != 0) for name in self.spans):
            return None
        watched = simulator.process(self._zeros(self.steps))
        amplitude = float(np.max(abs(watched[self.output]), initial=0))
        if not amplitude:
            return None
        row: dict[str, Any] = {"kind": "unsettled", "period": None, "state": state}
        names = self.registers or halves_among(self.output, self.design.graph.named)
        history = np.column_stack([watched._by_step(name).reshape(watched.steps, -1) for name in names])
        for period in np.flatnonzero((history[1 : len(history) // 2 + 1] == history[0]).all(axis=1)) + 1:
            if np.array_equal(history[period:], history[:-period]):
                again = self._simulator(state)
                again.process(self._zeros(int(period)))
                after = self._halves(again)
                if all(np.array_equal(after[name], words[name]) for name in self.spans):
                    row |= {
                        "kind": "overflow" if self._overflows(again) else "granular",
                        "period": int(period) * self.design.graph.frame,
                    }
                break
        return row | self._amplitudes(watched)

    def all_granular(self) -> list[dict[str, Any]] | None:
        """From every state in the box that holds them all; None if there is no box, or too large a one."""
        box = resting_box(self.design)
        if box is None or math.prod(hi - lo + 1 for name in box for lo, hi, _ in box[name]) > _MAX_BOX:
            return None
        axes = [
            [raw * Fraction(2) ** -frac for raw in range(lo, hi + 1)]
            for name in box
            for lo, hi, frac in box[name]
        ]
        shapes = {name: np.shape(value) for name, value in self._halves(self._simulator({})).items()}

        def named(flat: tuple[Fraction, ...]) -> dict[str, Array]:
            values = iter(flat)
            return {name: np.reshape([next(values) for _ in box[name]], shapes[name]) for name in box}

        following = {}
        for flat in itertools.product(*axes):
            simulator = self._simulator(named(flat))
            with suppress(PointOverflowError):
                simulator.process(self._zeros(1))
                if not self._overflows(simulator):
                    state = self._halves(simulator)
                    following[flat] = tuple(Fraction(x) for name in box for x in state[name].ravel().tolist())
        rows = []
        for flat, period in _cycles(following):
            simulator = self._simulator(named(flat))
            row = {"kind": "granular", "period": period * self.design.graph.frame, "state": simulator.state()}
            rows.append(row | self._amplitudes(simulator.process(self._zeros(period))))
        return [row for row in rows if row["amplitude"]]

    def _amplitudes(self, watched: Recording) -> dict[str, Any]:
        return {
            "amplitude": float(np.max(abs(watched[self.output]), initial=0)),
            "amplitude_lsb": max(
                abs(watched.raw(half).astype(object)).max(initial=0)
                for half in halves_among(self.output, self.design.graph.named)
            ),
        }

    def _halves(self, simulator: Simulator) -> dict[str, Array]:
        """Its state, with complex values in halves."""
        halves: dict[str, Array] = {}
        for name, value in simulator.state().items():
            parts = (value.real, value.imag) if value.dtype.kind == "c" else (value,)
            halves.update(zip(half_names(name, len(parts) == 2), parts, strict=True))
        return halves

    def _bits(self) -> int:
        return max((span.bits for span in self.spans.values()), default=1)

    def _overflows(self, simulator: Simulator) -> bool:
        return any(
            count
            for name, count in simulator.overflows().items()
            if name not in self.design.parameter_overflows
        )

    def _simulator(self, state: dict[str, Array]) -> Simulator:
        samples = self.steps * self.design.graph.frame
        return Simulator(self.design, record=[*self.registers, self.output], initial=state, samples=samples)

    def _zeros(self, steps: int) -> Inputs:
        samples = steps * self.design.graph.frame
        return Inputs({name: np.zeros(samples) for name in self.design.graph.inputs}, samples)


def _cycles(following: dict[Any, Any]) -> Iterator[tuple[Any, int]]:
    """A state on each cycle of a map, and its period. The map is used up."""
    while following:
        state, path = next(iter(following)), dict[Any, int]()
        while state in following:
            path[state] = len(path)
            state = following.pop(state)
        if state in path:
            yield state, len(path) - path[state]
