"""What a metric sees of a run: the trial as a whole, and its signals block by block."""

import math
import threading
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from numbers import Integral, Real
from typing import Any, Final, NamedTuple, Protocol, TypeVar

import numpy as np

from fxdsp.errors import InputError
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.design import Design
from fxdsp.metrics.power import doubles, energy, squares
from fxdsp.numeric.exact import Array
from fxdsp.policy.names import VALID
from fxdsp.policy.policy import Policy
from fxdsp.simulation.inputs import Inputs
from fxdsp.simulation.recording import Recording

FLAGS: Final = (VALID, "diverged", "restarted")
_MAX_ROUNDED: Final = 24  # roundings of its inputs that a block keeps
_MAX_ROUNDED_SAMPLES: Final = 1 << 20

T = TypeVar("T")


@dataclass(frozen=True)
class MetricWindow:
    """The samples that a metric judges: a fraction at the end, a number at the end, or (start, stop)."""

    given: Any

    def __post_init__(self) -> None:
        given, is_count = self.given, isinstance(self.given, Integral)
        if isinstance(given, slice | range) and given.step in (None, 1):
            given = (given.start, given.stop)
        if isinstance(given, tuple | list):
            given = tuple(given)
            is_good = len(given) == 2 and all(end is None or isinstance(end, Integral) for end in given)
        else:
            is_good = isinstance(given, Real) and 0 < float(given) <= (math.inf if is_count else 1)
        if not is_good or isinstance(given, bool):
            raise InputError(
                "window must be a fraction of the run up to 1.0, a number of samples at its end, "
                f"or (start, stop), not {self.given!r:.40}."
            )
        if is_count and given == 1:
            raise InputError(
                "window=1 is ambiguous: write 1.0 for the whole run, or (-1, None) for one sample."
            )
        vars(self)["given"] = given

    def of(self, samples: int) -> range:
        return _window_in(samples, self.given)


@lru_cache(maxsize=256, typed=True)
def _window_in(samples: int, given: Any) -> range:
    if isinstance(given, tuple):
        chosen, ends = range(samples)[slice(*given)], given
    else:
        count = given if isinstance(given, Integral) else max(round(samples * given), 1)
        chosen, ends = range(samples)[-count:], (count,)
    if not chosen or any(abs(end or 0) > samples for end in ends):
        raise InputError(f"The window {given} does not fit a run of {samples:,} samples.")
    return chosen


class _Sharing:
    """It works out once what several metrics or runs ask of it."""

    def __init__(self) -> None:
        self._shared: dict[Hashable, Any] = {}

    def shared(self, key: Hashable, compute: Callable[..., T], *arguments: Any) -> T:
        if key not in self._shared:
            self._shared[key] = compute(*arguments)
        return self._shared[key]


class Block(_Sharing):
    """Consecutive samples of a scenario, with all that the runs on them can share."""

    def __init__(
        self, signals: Mapping[str, Array], span: range, earlier: Mapping[str, Array] | None
    ) -> None:
        super().__init__()
        self.signals, self.start, self.samples, self._earlier = signals, span.start, len(span), earlier
        self._rounded: dict[Any, Any] = {}

    def inputs(self, names: tuple[str, ...]) -> Inputs:
        return self.shared(
            names, lambda: Inputs({name: self.signals[name] for name in names}, self.samples, are_exact=True)
        )

    def rounded(self) -> dict[Any, Any]:
        if len(self._rounded) > min(_MAX_ROUNDED, _MAX_ROUNDED_SAMPLES // self.samples):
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


class Stretch(_Sharing):
    """What one run made of one block, or of its start if the run ended there."""

    def __init__(self, block: Block, recording: Recording, latency: int = 0) -> None:
        super().__init__()
        self.block, self.recording, self._latency = block, recording, latency

    def excerpt(self, output: str, window: range | None = None) -> "Excerpt":
        return self.shared(
            (output, window), Excerpt, self.block, self.recording, self._latency, output, window
        )


class Excerpt(_Sharing):
    """An output's ``values`` in a window of the run's input samples, or all of them, and the truth for each.

    Each sample of an output stands for one input sample, its place, by which windows and truth are matched.
    """

    def __init__(
        self, block: Block, recording: Recording, latency: int, output: str, window: range | None = None
    ) -> None:
        super().__init__()
        self._block, self._latency, self._samples = block, latency, recording.samples
        places = recording._places(output)
        ends = (window.start - block.start, window.stop - block.start) if window is not None else None
        if places is None:
            start, stop = [min(max(end, 0), recording.samples) for end in ends or (0, recording.samples)]
        else:
            start, stop = np.searchsorted(places, ends).tolist() if ends else (0, len(places))
        self._ends, self._places = (start, stop), None if places is None else places[start:stop]
        self.values = recording._doubles(output, slice(start, stop))

    def truth(self, name: str) -> Array:
        if (places := self._places) is None:
            return self._block.truth(name, self._latency)[slice(*self._ends)]
        waited = -int(places.min(initial=0))  # the start of a frame may lie in the block before
        return self.shared(name, lambda: self._block.since(name, self._latency + waited)[places + waited])

    def energy(self, term: str, name: str) -> float:
        """Of the ``reference`` of this name, of the ``error`` against it, or the ``count`` of samples."""
        if term == "error":
            return self.shared((term, name), lambda: energy(self.truth(name) - self.values))
        if term == "count":
            return len(self.values)
        keeper = self._block if self._places is None else self
        return keeper.shared((name, self._latency, self._ends), lambda: energy(self.truth(name)))

    def squares(self, term: str, name: str) -> Array:
        """The terms of `energy` of a whole stretch, one an input sample: 0 where there is no output."""
        truth = self.truth(name)
        terms = (
            np.ones(len(truth))
            if term == "count"
            else squares(truth - self.values if term == "error" else truth)
        )
        return (
            terms if self._places is None else np.bincount(np.maximum(self._places, 0), terms, self._samples)
        )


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
    def names(self) -> tuple[str, ...]: ...

    @property
    def response(self) -> Array | None: ...


class Trial(NamedTuple):
    algorithm: Algorithm
    design: Design
    source: SeededScenario
    window: MetricWindow
    reference: Callable[[Policy], Float64Reference]
