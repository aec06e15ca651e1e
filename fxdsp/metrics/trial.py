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
        return self.shared((name, delay), lambda: self._truth(name, delay))

    def _truth(self, name: str, delay: int) -> Array:
        if name not in self.signals:
            whole, _, part = name.partition("-")
            return self.truth(whole, delay) - self.truth(part, delay)
        values = doubles(self.signals[name])
        if not delay:
            return values
        before = doubles(self._earlier[name][-delay:]) if self._earlier else np.zeros(delay)
        if len(before) < delay:
            raise InputError(f"A latency of {delay:,} samples is over the limit of {len(before):,}.")
        return np.concatenate([before, values])[: self.samples]


class Stretch:
    """What one run made of one block, or of its start if the run ended there."""

    def __init__(self, block: Block, recording: Recording, latency: int = 0) -> None:
        self.block, self._recording, self._latency = block, recording, latency
        self.valid: Array | None = recording._valid
        self._outputs: dict[Hashable, Array] = {}
        self._errors: dict[Hashable, float] = {}

    def part(self, window: range) -> slice:
        """Those of its outputs that lie in a window of the run's samples."""
        start = min(max(window.start - self.block.start, 0), self._recording.samples)
        stop = min(max(window.stop - self.block.start, 0), self._recording.samples)
        if self.valid is not None:
            start, stop = int(np.count_nonzero(self.valid[:start])), int(np.count_nonzero(self.valid[:stop]))
        return slice(start, stop)

    def output(self, name: str, part: slice = slice(None)) -> Array:
        key = (name, part.start, part.stop)
        if key not in self._outputs:
            self._outputs[key] = self._recording._doubles(name, part)
        return self._outputs[key]

    def truth(self, name: str) -> Array:
        """A signal of the scenario, in step with the outputs."""
        values = self.block.truth(name, self._latency)[: self._recording.samples]
        return values if self.valid is None else values[self.valid]

    def error_energy(self, name: str, output: str, part: slice) -> float:
        key = (name, output, part.start, part.stop)
        if key not in self._errors:
            self._errors[key] = energy(self.truth(name)[part] - self.output(output, part))
        return self._errors[key]

    def truth_energy(self, name: str, part: slice) -> float:
        if self.valid is not None:
            return energy(self.truth(name)[part])
        key = (name, self._latency, part.start, part.stop)
        return self.block.shared(key, lambda: energy(self.truth(name)[part]))

    def spread(self, values: Array) -> Array:
        """Values that are in step with the outputs, as one a sample: 0 where there is no output."""
        if self.valid is None:
            return values
        result = np.zeros(len(self.valid))
        result[self.valid] = values
        return result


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
