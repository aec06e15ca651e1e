"""What lies between a caller's flat signals and a design's steps, and lasts from one block to the next."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from fxdsp.errors import InputError
from fxdsp.graph.nodes import Graph
from fxdsp.numeric.exact import Array
from fxdsp.simulation.inputs import Inputs, behind_names, exact_initial, waiting_names


class Framing:
    """The samples that do not yet fill a frame, and how far each stream is behind its inputs.

    In a run's state they are ``x.waiting``, exact and not yet rounded, and ``y.behind``, as in a
    `Recording`. Each is there only if it is not empty, or 0.
    """

    def __init__(self, graph: Graph, initial: Mapping[str, Any] | None) -> None:
        self._graph, given = graph, exact_initial(graph, initial)
        self.waiting = _waiting(graph, given)
        self.behind = {name: _count(given, key) for name, key in behind_names(graph).items()}

    def whole_frames(self, inputs: Inputs) -> Inputs:
        """The waiting samples and these, up to the end of the last whole frame. The rest then waits."""
        waiting, halves = self.waiting, inputs.halves
        if not waiting.samples and not inputs.samples % self._graph.frame:
            return inputs
        inputs.check()
        if waiting.samples:
            halves = {name: _joined(values, halves[name]) for name, values in waiting.halves.items()}
        end = waiting.samples + inputs.samples
        rest = end % self._graph.frame
        self.waiting = Inputs({n: x[end - rest :].copy() for n, x in halves.items()}, rest, are_exact=True)
        return Inputs({name: x[: end - rest] for name, x in halves.items()}, end - rest, are_exact=True)

    def end(self) -> None:
        """A run that ends early has taken nothing past the frame that ended it."""
        self.waiting = Inputs({})

    def state(self) -> dict[str, Array]:
        keys = behind_names(self._graph)
        state = {keys[name]: np.array(float(count)) for name, count in self.behind.items() if count}
        if samples := self.waiting.samples:
            for name, key in waiting_names(self._graph).items():
                state[key] = self.waiting.halves[name].copy() if name else np.zeros(samples)
        return state


def waiting_inputs(graph: Graph, initial: Mapping[str, Any] | None) -> Inputs:
    """The samples of a state that wait for the rest of their frame."""
    return _waiting(graph, exact_initial(graph, initial))


def _waiting(graph: Graph, given: Mapping[str, Array]) -> Inputs:
    keys = waiting_names(graph)
    samples = max((given[key].size for key in keys.values() if key in given), default=0)
    if not samples:
        return Inputs({})
    for key in keys.values():
        if key not in given or given[key].shape not in ((), (samples,)):
            raise InputError(
                f"{samples:,} samples wait for the rest of their frame, so initial needs {key!r} "
                "with as many values, or with one for all."
            )
    if samples >= graph.frame:
        raise InputError(f"{samples:,} samples cannot wait for a frame of {graph.frame:,}.")
    halves = {name: np.broadcast_to(given[key], samples) for name, key in keys.items() if name}
    return Inputs(halves, samples, are_exact=True)


def _count(given: Mapping[str, Array], key: str) -> int:
    count = given.get(key, np.zeros(()))
    if count.shape or count % 1:
        raise InputError(f"The initial value of {key!r} must be one whole number.")
    return int(count)


def _joined(earlier: Array, later: Array) -> Array:
    """An exact array holds doubles or fractions, never both."""
    both = np.concatenate([earlier, later])
    return np.frompyfunc(Fraction, 1, 1)(both) if both.dtype == object else both
