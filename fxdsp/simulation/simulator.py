"""Feed a design block after block, with its state and counts carried over."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fxdsp.backends.machine import Machine
from fxdsp.errors import InputError, PointOverflowError
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Graph
from fxdsp.numeric.exact import Array, complex_array, from_raw
from fxdsp.numeric.formats import Format
from fxdsp.numeric.modes import OVERFLOWS
from fxdsp.policy.names import whole_names
from fxdsp.simulation.backends import backend_called
from fxdsp.simulation.feed import Feed
from fxdsp.simulation.framing import Framing
from fxdsp.simulation.inputs import Inputs, by_name, initial_memory
from fxdsp.simulation.recording import Recording


def patterns_in(record: Iterable[str] | str) -> list[str]:
    """The names and globs of an argument ``record``."""
    patterns = list(record) if isinstance(record, Iterable) and not isinstance(record, str) else [record]
    for wanted in patterns:
        if not isinstance(wanted, str):
            raise InputError(f'record takes names of points, or "*" for all, not {wanted!r:.40}.')
    return patterns


def recorded_nodes(graph: Graph, record: Iterable[str] | str = ()) -> dict[str, int]:
    """The outputs, and the points and watches that ``record`` gives."""
    chosen = graph.chosen(patterns, with_outputs=True) if (patterns := patterns_in(record)) else ()
    return graph.outputs | {name: graph.named[name] for name in chosen}


class Simulator:
    """One run of a design, in constant memory if its blocks are not kept.

    ``backend`` is a name, or anything that makes a `Machine`, such as a kernel that a sweep shares.
    ``samples`` is about how many there will be, which tells whether a compile is worth its time.

    Blocks may have any length, and all counts and places are of input samples. What happens in a step
    is at the last sample of its frame.
    """

    def __init__(
        self,
        design: Design,
        backend: Any = "jit",
        record: Iterable[str] | str = (),
        initial: Mapping[str, Any] | None = None,
        stop: bool = False,
        samples: int = 1_000_000,
    ) -> None:
        graph = design.graph
        self.design = design
        self.samples = 0
        self.diverged_at: int | None = None
        recorded = recorded_nodes(graph, record)
        memory, initial_overflows = initial_memory(design, initial)
        self._framing = Framing(graph, initial) if graph.frame > 1 or graph.streams else None
        self._waited = 0
        self._outside_overflows = Counter(design.parameter_overflows | initial_overflows)
        if not callable(backend):
            backend = backend_called(backend, design, samples)
        first_names: dict[int, str] = {}  # a value that has several names is recorded once
        self._recorded = {n: first_names.setdefault(i, n) for n, i in recorded.items()}
        self._machine: Machine = backend(design, [*first_names.values()], by_name(graph, memory), stop)

    @property
    def ended(self) -> bool:
        """Whether a non-finite value, or the ``diverged`` flag under ``stop``, has ended the run."""
        return self._machine.halted

    def process(self, inputs: Inputs) -> Recording:
        """Run on more samples, as far as the run goes."""
        return self.finish(self.start(inputs))

    def start(self, inputs: Inputs, rounded: dict[Any, Any] | None = None) -> Feed:
        """The first half of `process`. Before the second, the feed may be interleaved with others."""
        if self._framing:
            self._waited, inputs = self._framing.waiting.samples, self._framing.whole_frames(inputs)
        return Feed(self.design, self._machine, inputs, None if self._waited else rounded)

    def finish(self, feed: Feed) -> Recording:
        flag = self._recorded.get("diverged") if "diverged" in self.design.graph.outputs else None
        frame, before, origin = self.design.graph.frame, self.samples, self.samples - self._waited
        while feed.has_more:
            first = feed.done
            input_overflows = feed.advance()
            last = origin + feed.done * frame - 1
            if self._machine.halted or input_overflows:
                self._outside_overflows.update(input_overflows)
                self._raise_on_forbidden_overflow({n: origin + at for n, at in feed.forbidden.items()}, last)
            if self.diverged_at is None:
                if flag is not None and (flags := feed.records[flag][first : feed.done]).any():
                    self.diverged_at = origin + (first + int(np.argmax(flags != 0)) + 1) * frame - 1
                elif self._machine.non_finite:
                    self.diverged_at = last
            self.samples = last + 1
        records = {name: feed.records[record][: feed.done] for name, record in self._recorded.items()}
        if not (framing := self._framing):
            return Recording(self.design, records, feed.done, inputs=feed.inputs)
        if self.ended:
            framing.end()
        self.samples = origin + feed.done * frame + framing.waiting.samples
        samples = self.samples - before
        recording = Recording(self.design, records, samples, self._waited, framing.behind, feed.inputs)
        framing.behind = recording._behind_after()
        return recording

    def overflows(self) -> dict[str, int]:
        """So far, by point."""
        counts = self._machine.overflows()
        return counts | {name: n + counts[name] for name, n in self._outside_overflows.items()}

    def zero_divisions(self) -> dict[str, int]:
        """So far, by point."""
        return self._machine.zero_divisions()

    def warnings(self) -> list[str]:
        """What was lost before the algorithm saw it: clipped inputs, and parameters that did not fit."""
        design, found = self.design, []
        for name in filter(self._outside_overflows.get, design.graph.points):  # one order for all back ends
            count = self._outside_overflows[name]
            point, (target, _, overflow) = design.graph.points[name], design.quantizers[name]
            verb = {"clamp": "clipped", "wrap": "wrapped", "zero": "zeroed"}[OVERFLOWS[overflow].action]
            if point.overflow == overflow == "wrap":  # a phase is meant to wrap
                continue
            if point.kind == "input":
                hint = " Raw words must first be scaled to values." if 2 * count > self.samples else ""
                found.append(
                    f"The input {name!r} {verb} in {target} at {count:,} of {self.samples:,} samples.{hint}"
                )
            else:
                what = "parameter" if point.kind == "parameter" else "initial value of"
                found.append(f"The {what} {name!r} does not fit {target}, and was {verb}.")
        return found + design.parameter_warnings

    def state(self, names: Iterable[str] = ()) -> dict[str, Array]:
        """The exact value of each register and delay line, or of these: doubles, or else fractions."""
        state, memory = {}, self._machine.memory()
        for name in names or memory:
            raw = memory[name]
            number_format = self.design.format(self.design.graph.memories[name])
            exact = from_raw(raw, number_format) if isinstance(number_format, Format) else raw.copy()
            state[name] = exact
        state |= self._framing.state() if self._framing and not names else {}
        for name, halves in whole_names(state).items():
            if name not in state and all(state[half].dtype == np.float64 for half in halves):
                state[name] = complex_array(*map(state.pop, halves))
        return state

    def _raise_on_forbidden_overflow(self, of_inputs: Mapping[str, int], of_others: int) -> None:
        """Given the samples at which one would have happened."""
        for name, count in self.overflows().items():
            quantizer = self.design.quantizers[name]
            if count and quantizer.overflow == "error":
                sample = of_inputs.get(name, of_others)
                raise PointOverflowError(
                    f"The point {name!r} overflows {quantizer.format} at sample {sample}."
                )
