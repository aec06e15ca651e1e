"""Endless seeded signals, from which scenarios are made."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, ClassVar, Final

import numpy as np

from fxdsp.algorithms.arguments import check_count, check_switch
from fxdsp.errors import InputError, whole_number
from fxdsp.files.sampled import with_rate
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.datapath import Datapath
from fxdsp.graph.values import Value
from fxdsp.numeric.exact import Array
from fxdsp.scenarios.checks import MAX_SAMPLES, as_doubles, check_between, check_fits_memory, settle
from fxdsp.scenarios.repeatable import filtering, gaussian, generator, norm, root_mean_square, running, sine
from fxdsp.support.forking import cached_property

Stream = Callable[[int], Array]

PILOT_SAMPLES: Final = 1 << 17


@dataclass(frozen=True)
class Source:
    """An endless signal of level ``rms``. Subclass this as a frozen dataclass, and write `stream`."""

    _: KW_ONLY
    rms: float | None = 1 / 8

    _is_white: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_between(self, "rms", 0, math.inf, optional=True)

    def stream(self, rng: "np.random.Generator") -> Stream:
        """A function that gives the next ``count`` samples; how they are asked for does not change them."""
        raise InputError(f"{type(self).__name__} has no stream method.")

    def signal(self, samples: int, seed: int = 0) -> Array:
        """The first samples: the ``x`` of a scenario with this source and seed."""
        samples = whole_number(samples, "samples", least=0)
        check_fits_memory(self, samples)
        values = self.stream(generator(seed, "x"))(samples)
        return with_rate(values, self.rate) if self.rate else values

    @property
    def rate(self) -> float | None:
        """The sample rate in Hz, or None if any will do."""
        return None

    @property
    def level(self) -> float:
        """The long-run rms: ``rms``, or where that is None the source's own."""
        return self._own_rms if self.rms is None else float(self.rms)

    def autocorrelation(self, lags: int) -> Array:
        """From lag 0, where it is ``level**2``: exact if white or AR(1), else measured on a fixed pilot."""
        lags = whole_number(lags, "lags")
        if self._is_white:
            return np.where(np.arange(lags) == 0, self.level**2, 0.0)
        spectrum = np.fft.rfft(self._pilot, len(self._pilot) + lags)
        estimate = np.fft.irfft(abs(spectrum) ** 2, len(self._pilot) + lags)[:lags]
        return estimate * (self.level**2 / estimate[0])

    @property
    def _own_rms(self) -> float:
        return 1.0

    @cached_property
    def _pilot(self) -> Array:
        return self.signal(PILOT_SAMPLES)


def level_through(source: Source, taps: Array) -> float:
    """The long-run rms of a source after a filter: exact for a white one, else measured on a fixed pilot."""
    if source._is_white:
        return source.level * norm(taps)
    return source.level * norm(filtering(taps)(x=source._pilot)) / norm(source._pilot)


@dataclass(frozen=True)
class White(Source):
    """White Gaussian noise."""

    _is_white = True

    def stream(self, rng: "np.random.Generator") -> Stream:
        return lambda count: gaussian(rng, count) * self.level


@dataclass(frozen=True)
class Binary(Source):
    """Plus or minus ``rms``, at random."""

    _is_white = True

    def stream(self, rng: "np.random.Generator") -> Stream:
        return PAM(2, rms=self.level).stream(rng)


@dataclass(frozen=True)
class PAM(Source):
    """Equally likely symbols ``(2 i + 1 - levels) / levels``, scaled only if ``rms`` is given."""

    levels: int = 16
    _: KW_ONLY
    rms: float | None = None

    _is_white = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(self, "levels", 2, 1 << 16)

    def stream(self, rng: "np.random.Generator") -> Stream:
        symbols = np.arange(1 - self.levels, self.levels, 2) / self.levels * (self.level / self._own_rms)
        return lambda count: symbols[rng.integers(self.levels, size=count)]

    @property
    def _own_rms(self) -> float:
        return math.sqrt((int(self.levels) ** 2 - 1) / 3) / self.levels


@dataclass(frozen=True)
class AR1(Source):
    """``x(n) = pole x(n-1) + white noise``, stationary from the start. ``rms=None`` means unit drive."""

    pole: float = 0.9

    def __post_init__(self) -> None:
        super().__post_init__()
        check_between(self, "pole", -1, 1)

    def stream(self, rng: "np.random.Generator") -> Stream:
        recursion = running(_OnePole(), pole=self.pole, y=gaussian(rng, 1)[0] * self.level)
        return lambda count: recursion(x=gaussian(rng, count) * (self.level / self._own_rms))

    def autocorrelation(self, lags: int) -> Array:
        return self.level**2 * float(self.pole) ** np.arange(whole_number(lags, "lags"))

    @property
    def _own_rms(self) -> float:
        return 1 / math.sqrt(1 - self.pole * self.pole)


@dataclass(frozen=True)
class _OnePole(Algorithm):
    def step(self, q: Datapath, x: Value) -> dict[str, Value]:
        y = q.state("y", "signal")
        y.next = q.state("pole", "coefficient") * y + q.signal("x", x)
        return {"y": y.next}


@dataclass(frozen=True)
class Tone(Source):
    """One or more sines of equal size, with phases that the seed chooses.

    Parameters
    ----------
    frequency
        In cycles a sample, from 0, which is DC, to 0.5; or several, as for DTMF.
    square
        Square waves in place of sines.
    """

    frequency: Any
    _: KW_ONLY
    square: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_switch(self, "square")
        given = as_doubles(np.atleast_1d(self.frequency), "Tone: frequency").tolist()
        if not all(0 <= frequency <= 0.5 for frequency in given) or len(set(given)) < len(given):
            raise InputError(
                f"Tone: frequency is in cycles a sample, from 0 to 0.5 and with none twice, not "
                f"{self.frequency!r:.40}; divide hertz by the sample rate."
            )
        settle(self, frequency=tuple(given) if np.ndim(self.frequency) else given[0])

    def stream(self, rng: "np.random.Generator") -> Stream:
        frequencies, done = np.atleast_1d(self.frequency).tolist(), 0
        phases, size = rng.random(len(frequencies)).tolist(), self.level / math.sqrt(len(frequencies))

        def take(count: int) -> Array:
            nonlocal done
            done += count
            n = np.arange(done - count, done)
            return size * sum(map(partial(self._wave, n), frequencies, phases), np.zeros(count))

        return take

    def _wave(self, n: Array, frequency: float, phase: float) -> Array:
        """At an rms of 1."""
        if frequency in (0, 0.5):  # here the phase would set the level
            return 1.0 - 2 * (n % 2) * (frequency > 0)
        wave = sine(n * frequency + phase)
        return np.copysign(1.0, wave) if self.square else math.sqrt(2) * wave


@dataclass(frozen=True, eq=False)
class Looped(Source):
    """A recording, over and over, scaled only if ``rms`` is given.

    It starts at the sample ``offset``, or by default at one that depends on the seed.
    """

    recording: Any
    _: KW_ONLY
    rms: float | None = None
    offset: int | None = None

    # Source's own would call any two recordings of one level equal.
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.offset is not None:
            check_count(self, "offset", 0, MAX_SAMPLES)
        settle(self, recording=with_rate(as_doubles(self.recording, "The recording"), self.rate))
        if not self.recording.any():
            raise InputError("The recording is silent: every sample is 0.")

    def stream(self, rng: "np.random.Generator") -> Stream:
        values, gain = np.asarray(self.recording), self.level / self._own_rms
        position = int(rng.integers(len(values))) if self.offset is None else self.offset

        def take(count: int) -> Array:
            nonlocal position
            position += count
            return values[np.arange(position - count, position) % len(values)] * gain

        return take

    @property
    def rate(self) -> float | None:
        return getattr(self.recording, "rate", None)

    @cached_property
    def _own_rms(self) -> float:
        return root_mean_square(self.recording)

    @cached_property
    def _pilot(self) -> Array:
        return np.asarray(self.recording)
