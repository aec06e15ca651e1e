"""What a metric sees of a run: the trial as a whole, and its signals block by block."""

import math
import threading
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Final, NamedTuple, Protocol

import numpy as np

from fxdsp.errors import InputError
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.design import Design
from fxdsp.metrics.power import doubles, energy
from fxdsp.numeric.exact import Array
from fxdsp.policy.names import VALID
from fxdsp.policy.policy import Policy
from fxdsp.simulation.inputs import Inputs
from fxdsp.simulation.recording import Recording

FLAGS: Final = (VALID, "diverged", "restarted")
_MAX_ROUNDED: Final = 8  # roundings of its inputs that a block keeps


@dataclass(frozen=True)
class MetricWindow:
    """The samples that a metric judges: a fraction at the end, a number at the end, or (start, stop)."""

    given: Any

    def __post_init__(self) -> None:
        given = self.given
        if isinstance(given, slice | range) and given.step in (None, 1):
            given = (given.start, given.stop)
        if isinstance(given, tuple | list):
            given = tuple(given)
            is_good = len(given) == 2 and all(end is None or isinstance(end, Integral) for end in given)
        else:
            is_good = isinstance(given, Real) and 0 < float(given) <= (math.inf if self._is_count else 1)
        if not is_good or isinstance(given, bool):
            raise InputError(
                "window must be a fraction of the run up to 1.0, a number of samples at its end, "
                f"or (start, stop), not {self.given!r:.40}."
            )
        if self._is_count and given == 1:
            raise InputError(
                "window=1 is ambiguous: write 1.0 for the whole run, or (-1, None) for one sample."
            )
        vars(self)["given"] = given

    @property
    def _is_count(self) -> bool:
        return hasattr(self.given, "__index__")

    def of(self, samples: int) -> range:
        if isinstance(self.given, tuple):
            chosen, ends = range(samples)[slice(*self.given)], self.given
        else:
            count = self.given if self._is_count else max(round(samples * self.given), 1)
            chosen, ends = range(samples)[-count:], (count,)
        if not chosen or any(abs(end or 0) > samples for end in ends):
            raise InputError(f"The window {self.given} does not fit a run of {samples:,} samples.")
        return chosen


class Block:
    """Consecutive samples of a scenario, with all that the runs on them can share."""

    def __init__(
        self, signals: Mapping[str, Array], span: range, earlier: Mapping[str, Array] | None
    ) -> None:
        self.signals, self.start, self.samples, self._earlier = signals, span.start, len(span), earlier
        self._shared: dict[Hashable, Any] = {}
        self._rounded: dict[Any, Any] = {}

    def shared(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        if key not in self._shared:
            self._shared[key] = compute()
        return self._shared[key]

    def inputs(self, names: tuple[str, ...]) -> Inputs:
        signals = {name: self.signals[name] for name in names}
        return self.shared(names, lambda: Inputs(signals, self.samples, are_exact=True))

    def rounded(self) -> dict[Any, Any]:
        if len(self._rounded) > _MAX_ROUNDED:
            self._rounded = {}  # a new dict, since another thread may be using the old one
        return self._rounded

    def truth(self, name: str, delay: int) -> Array:
        """A signal as doubles, this many samples late. ``"d-noise"`` is the difference of two."""
        return self.shared((name, delay), lambda: self.since(name, delay)[: self.samples])

    def since(self, name: str, earlier: int) -> Array:
        """The same signal, after so many samples from before this block."""
        if name not in self.signals:
            whole, _, part = name.partition("-")
            return self.since(whole, earlier) - self.since(part, earlier)
        values = doubles(self.signals[name])
        if not earlier:
            return values
        before = doubles(self._earlier[name][-earlier:]) if self._earlier else np.zeros(earlier)
        if len(before) < earlier:
            raise InputError(f"A latency of {earlier:,} samples is over the limit of {len(before):,}.")
        return np.concatenate([before, values])


class Stretch:
    """What one run made of one block, or of its start if the run ended there.

    Each sample of an output stands for one input sample, its place, by which windows and truth are matched.
    """

    def __init__(self, block: Block, recording: Recording, latency: int = 0) -> None:
        self.block, self.recording, self._latency = block, recording, latency
        self._known: dict[Hashable, Any] = {}

    def _once(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]

    def _places(self, output: str) -> Array | None:
        return self._once(output, lambda: self.recording._places(output))

    def part(self, window: range, output: str = "y") -> slice:
        """Those of an output's samples that lie in a window of the run's input samples."""
        start, stop = window.start - self.block.start, window.stop - self.block.start
        if (places := self._places(output)) is not None:
            return slice(*np.searchsorted(places, (start, stop)).tolist())
        return slice(min(max(start, 0), self.recording.samples), min(max(stop, 0), self.recording.samples))

    def output(self, name: str, part: slice = slice(None)) -> Array:
        return self._once((name, part.start, part.stop), lambda: self.recording._doubles(name, part))

    def truth(self, name: str, output: str = "y") -> Array:
        """A signal of the scenario, in step with an output."""
        if (places := self._places(output)) is None:
            return self.block.truth(name, self._latency)[: self.recording.samples]
        waited = -int(places.min(initial=0))  # the start of a frame may lie in the block before
        return self._once(
            (name, output), lambda: self.block.since(name, self._latency + waited)[places + waited]
        )

    def error_energy(self, name: str, output: str, part: slice) -> float:
        key = (name, output, part.start, part.stop)
        return self._once(key, lambda: energy(self.truth(name, output)[part] - self.output(output, part)))

    def truth_energy(self, name: str, output: str, part: slice) -> float:
        if self._places(output) is not None:
            return energy(self.truth(name, output)[part])
        key = (name, self._latency, part.start, part.stop)
        return self.block.shared(key, lambda: energy(self.truth(name, output)[part]))

    def spread(self, output: str, values: Array) -> Array:
        """Values that are in step with an output, as one an input sample: 0 where there is no output."""
        if (places := self._places(output)) is None:
            return values
        return np.bincount(np.maximum(places, 0), values, self.recording.samples)


class Float64Reference:
    """A run in float64 that many fixed-point runs are judged against, made once for all of them."""

    def __init__(self, advance: Callable[[Block], Recording], keep: bool) -> None:
        self._advance, self._keep = advance, keep
        self._stretches: dict[int, Stretch] = {}
        self._lock = threading.Lock()

    def stretch(self, block: Block) -> Stretch:
        """Each caller must ask for every block, in order."""
        with self._lock:
            if block.start not in self._stretches:
                if not self._keep:
                    self._stretches.clear()
                self._stretches[block.start] = Stretch(block, self._advance(block))
            return self._stretches[block.start]


class SeededScenario(Protocol):
    """A scenario with one seed."""

    @property
    def samples(self) -> int: ...

    @property
    def names(self) -> Collection[str]: ...

    @property
    def response(self) -> Array | None: ...


class Trial(NamedTuple):
    algorithm: Algorithm
    design: Design
    source: SeededScenario
    window: MetricWindow
    reference: Callable[[Policy], Float64Reference]
