"""Scenarios in which ``d`` is ``x`` through a plant, plus noise and perhaps near-end talk."""

import math
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Integral
from typing import Any, ClassVar, Final

import numpy as np

from fxdsp.algorithms.arguments import check_choice, check_count
from fxdsp.errors import InputError, unknown
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import parse_format
from fxdsp.scenarios.base import Scenario, Signals, spans
from fxdsp.scenarios.checks import (
    MAX_SAMPLES,
    Intervals,
    as_intervals,
    as_taps,
    check_between,
    check_decibels,
    common_rate,
    settle,
)
from fxdsp.scenarios.repeatable import amplitude, filtering, gaussian, generator, norm
from fxdsp.scenarios.sources import AR1, PAM, Binary, Looped, Source, White, level_through
from fxdsp.scenarios.speech import SyntheticSpeech
from fxdsp.support.forking import cached_property

_SOURCES: Final = {
    "white": White(),
    "ar1": AR1(),
    "binary": Binary(),
    "pam": PAM(),
    "synthetic_speech": SyntheticSpeech(),
}
SOURCE_FIELDS: Final = ("source", "talk", "in_gaps")
_NOISE_REFERENCES: Final = ("echo", "input", "full_scale")


def as_source(given: Any) -> Source:
    """A source as it is, the one of a name, or a recording in a loop."""
    if isinstance(given, str):
        if given not in _SOURCES:
            problem = unknown("There is no source", given, _SOURCES)
            raise InputError(f"{problem} For a file, pass fx.read(path).")
        return _SOURCES[given]
    return given if isinstance(given, Source) else Looped(given)


@dataclass(frozen=True, kw_only=True)
class PlantScenario(Scenario):
    """The arguments and the signal path that all scenarios with a plant share.

    Parameters
    ----------
    source
        What ``x`` is: a `Source`, its name, or a recording, which is looped.
    rms
        The level of ``x``, in place of the source's.
    clip
        Limits ``x`` before the plant, as a converter does: to plus or minus this, or to a format's range.
    loss_db
        Scales the plant so that it weakens white input by this much.
    gain_db
        Then amplifies the plant by this much.
    delay
        A bulk delay before the plant, in samples.
    noise_db, noise_reference
        The level of white noise in ``d`` (None for no noise), against the long-run level of the
        ``"echo"`` of the first plant, of the ``"input"``, or of ``"full_scale"``, an rms of 1.
    gaps, in_gaps
        ``(start, stop)`` pairs of samples in which ``x`` is 0, or else comes from that other source.
        The noise goes on.
    talk, talk_db, talk_during
        A near-end source, its level against the echo (None for its own), and the ``(start, stop)``
        pairs in which it talks (None for all the time).
    """

    samples: int = 20_000
    source: Any = "white"
    rms: float | None = None
    loss_db: float | None = None
    delay: int = 0
    noise_db: float | None = -50.0
    noise_reference: str = "echo"
    gaps: Any = ()
    talk: Any = None
    talk_db: float | None = 0.0
    talk_during: Any = None
    clip: float | str | None = None
    gain_db: float = 0.0
    in_gaps: Any = None

    _rate: ClassVar[float | None] = None  # of the plant, where it has one

    def __post_init__(self) -> None:
        check_count(self, "samples", 1, MAX_SAMPLES)
        check_count(self, "delay", 0)
        check_between(self, "rms", 0, math.inf, optional=True)
        self._limits  # noqa: B018 (refuses a wrong clip now)
        for name in ("loss_db", "noise_db", "talk_db"):
            check_decibels(self, name, optional=True)
        check_decibels(self, "gain_db")
        check_choice(self, "noise_reference", _NOISE_REFERENCES)
        settle(self, gaps=as_intervals(self, "gaps"))
        for name in SOURCE_FIELDS:
            if name == "source" or getattr(self, name) is not None:
                given, source = getattr(self, name), as_source(getattr(self, name))
                settle(self, **{name: given if isinstance(given, str) else source})
        if self.talk_during is not None:
            settle(self, talk_during=as_intervals(self, "talk_during"))
            if self.talk is None:
                raise InputError(f"{type(self).__name__}: talk_during needs a source as talk.")
        self.rate  # noqa: B018 (refuses unequal rates now)

    @property
    def rate(self) -> float | None:
        others = {name: getattr(self, name) for name in ("talk", "in_gaps")}
        rates = {name: as_source(given).rate for name, given in others.items() if given is not None}
        return common_rate(self, plant=self._rate, source=as_source(self.source).rate, **rates)

    def blocks(self, seed: int = 0) -> Iterator[Signals]:
        far = self.far_end.stream(generator(seed, "x"))
        filler = self.in_gaps and as_source(self.in_gaps).stream(generator(seed, "in_gaps"))
        echo_of, disturbance = self._echo(seed), self._disturbance(seed)
        for start, stop in spans(self.samples):
            x = far(stop - start)
            if self.gaps:
                x = np.where(_within(self.gaps, start, stop), filler(stop - start) if filler else 0.0, x)
            if self.clip is not None:
                x = np.clip(x, *self._limits)
            echo, noise = echo_of(x, start), disturbance(start, stop)
            block = {"x": x, "d": echo + noise, "noise": noise}
            yield block if self.talk is None else block | {"echo": echo}

    def response(self, seed: int = 0) -> Array | None:
        plants = self._schedule(seed)
        begun = [start for start in plants if start < self.samples]
        return plants[max(begun)] if begun else np.zeros_like(plants[min(plants)])

    @cached_property
    def far_end(self) -> Source:
        """The source of ``x``, at this scenario's level."""
        source = as_source(self.source)
        return source if self.rms is None else replace(source, rms=self.rms)

    def noise_power(self, seed: int = 0) -> float:
        """The variance of the white noise in ``d``."""
        return self._noise_rms(seed) ** 2

    @cached_property
    def _limits(self) -> tuple[float, float]:
        if isinstance(self.clip, str):
            held = parse_format(self.clip)
            return math.ldexp(held.min_raw, -held.frac), math.ldexp(held.max_raw, -held.frac)
        check_between(self, "clip", 0, math.inf, optional=True)
        return -(self.clip or math.inf), self.clip or math.inf

    def _noise_rms(self, seed: int) -> float:
        if self.noise_db is None:
            return 0.0
        return amplitude(self.noise_db) * self._level(self.noise_reference, seed)

    def _plants(self, seed: int) -> dict[int, Array]:
        """Each plant's taps before loss and delay, by the sample at which it takes over, in order."""
        raise NotImplementedError

    def _schedule(self, seed: int) -> dict[int, Array]:
        plants, gain = self._plants(seed).items(), amplitude(self.gain_db)
        return {start: np.concatenate([np.zeros(self.delay), self._scaled(h) * gain]) for start, h in plants}

    def _scaled(self, h: Array) -> Array:
        if self.loss_db is None:
            return h
        if not h.any():
            raise InputError(f"{type(self).__name__}: a plant of zeros cannot be scaled to loss_db.")
        return h * (amplitude(-self.loss_db) / norm(h))

    def _echo(self, seed: int) -> Callable[[Array, int], Array]:
        """A function from a block of ``x`` and its first sample's number to the echo."""
        filters = {start: filtering(h) for start, h in self._schedule(seed).items()}

        def echo_of(x: Array, first: int) -> Array:
            echo = np.zeros(len(x))
            # A plant is fed before it takes over, so that it starts with a full delay line.
            for start, convolve in filters.items():
                skipped = max(start - first, 0)
                echo[skipped:] = convolve(x=x)[skipped:]
            return echo

        return echo_of

    def _disturbance(self, seed: int) -> Callable[[int, int], Array]:
        """A function from a block's start and stop to all in ``d`` that is not echo."""
        parts: list[tuple[Callable[[int], Array], Intervals | None]] = []
        if rms := self._noise_rms(seed):
            rng = generator(seed, "noise")
            parts.append((lambda count: gaussian(rng, count) * rms, None))
        if self.talk is not None:
            talker = as_source(self.talk)
            if self.talk_db is not None:
                talker = replace(talker, rms=amplitude(self.talk_db) * self._level("echo", seed))
            parts.append((talker.stream(generator(seed, "talk")), self.talk_during))

        def disturbance(start: int, stop: int) -> Array:
            total = np.zeros(stop - start)
            for take, during in parts:
                total += take(stop - start) * (1.0 if during is None else _within(during, start, stop))
            return total

        return disturbance

    def _level(self, reference: str, seed: int) -> float:
        if reference == "echo":
            return level_through(self.far_end, next(iter(self._schedule(seed).values())))
        return self.far_end.level if reference == "input" else 1.0


def _within(intervals: Intervals, start: int, stop: int) -> Array:
    inside = np.zeros(stop - start, bool)
    for begin, end in intervals:
        inside[max(begin - start, 0) : max(end - start, 0)] = True
    return inside


@dataclass(frozen=True)
class SystemIdentification(PlantScenario):
    """An unknown FIR plant to be identified. See `PlantScenario` for the source, noise and talk.

    Parameters
    ----------
    plant
        Its taps; or their number, for Gaussian taps of unit norm that are new for each seed.
    on_at
        The sample at which the plant is switched on; before it, ``d`` holds no echo.
    change_at, new_plant
        The sample at which another plant takes over, and that plant. By default a random plant is
        drawn again, and a given one changes sign.
    """

    plant: Any = 32
    _: KW_ONLY
    on_at: int = 0
    change_at: int | None = None
    new_plant: Any = None

    def __post_init__(self) -> None:
        rates = {name: getattr(getattr(self, name), "rate", None) for name in ("plant", "new_plant")}
        settle(self, _rate=common_rate(self, **rates))
        super().__post_init__()
        check_count(self, "on_at", 0, MAX_SAMPLES)
        if self.change_at is not None:
            check_count(self, "change_at", self.on_at + 1, MAX_SAMPLES)
        elif self.new_plant is not None:
            raise InputError(f"{type(self).__name__}: new_plant needs change_at, the sample of the change.")
        for name in ("plant",) if self.new_plant is None else ("plant", "new_plant"):
            if isinstance(getattr(self, name), Integral):
                check_count(self, name)
            else:
                settle(self, **{name: as_taps(getattr(self, name), f"{type(self).__name__}: {name}")})

    def _plants(self, seed: int) -> dict[int, Array]:
        plants = {self.on_at: _drawn(self.plant, seed, "plant")}
        if self.change_at is not None:
            again = -np.array(self.plant) if isinstance(self.plant, tuple) else self.plant
            plants[self.change_at] = _drawn(
                again if self.new_plant is None else self.new_plant, seed, "new_plant"
            )
        return plants


def _drawn(plant: Any, seed: int, stream: str) -> Array:
    if not isinstance(plant, Integral):
        return np.array(plant)
    taps = gaussian(generator(seed, stream), int(plant))
    return taps / norm(taps)
