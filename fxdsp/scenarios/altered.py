"""Any scenario with its signals changed, which shows how far from it a design still holds."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fxdsp.metrics.power import doubles
from fxdsp.numeric.exact import Array
from fxdsp.scenarios.base import Scenario, Signals
from fxdsp.scenarios.checks import settle
from fxdsp.scenarios.repeatable import amplitude, filtering, sine


@dataclass(frozen=True, eq=False)
class Altered(Scenario):
    """The fields of subclasses are private, so that they hide none of the scenario's own."""

    scenario: Scenario

    def __post_init__(self) -> None:
        base = self.scenario
        settle(self, truth=base.truth, samples=base.samples, rate=base.rate)

    def __getattr__(self, name: str) -> Any:
        """A user's metric may read the fields of its own scenario."""
        if name == "scenario" or name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.scenario, name)

    def response(self, seed: int = 0) -> Array | None:
        return self.scenario.response(seed)

    def _hidden(self, taken: Collection[str]) -> set[str]:
        return self.scenario._hidden(taken)


@dataclass(frozen=True, eq=False)
class Scaled(Altered):
    """The signals of these names amplified. Without ``x`` among them, it is the plant that gains."""

    _names: tuple[str, ...]
    _gain_db: float

    def blocks(self, seed: int = 0) -> Iterator[Signals]:
        for block in self.scenario.blocks(seed):
            scaled = block.keys() & self._names
            yield block | {
                name: doubles(np.asarray(block[name])) * amplitude(self._gain_db) for name in scaled
            }

    def response(self, seed: int = 0) -> Array | None:
        h = self.scenario.response(seed)
        return h if h is None or "x" in self._names else np.asarray(h) * amplitude(self._gain_db)


@dataclass(frozen=True, eq=False)
class _Substituted(Altered):
    """One input is replaced, and ``d`` gets the echo of the new one through the scenario's response."""

    _name: str

    def _substitute(self, x: Array, n: Array) -> Array:
        raise NotImplementedError

    def blocks(self, seed: int = 0) -> Iterator[Signals]:
        h, done = self.response(seed), 0
        old_echo, new_echo = _echo_through(h), _echo_through(h)
        for block in self.scenario.blocks(seed):
            x = doubles(np.asarray(block[self._name]))
            changed = {self._name: self._substitute(x, np.arange(done, done + len(x)))}
            done += len(x)
            if "d" in block and h is not None:
                rest = block["noise"] if "noise" in block else doubles(np.asarray(block["d"])) - old_echo(x)
                echo = new_echo(changed[self._name])
                changed |= {"d": echo + doubles(np.asarray(rest))} | (
                    {"echo": echo} if "echo" in block else {}
                )
            yield block | changed


@dataclass(frozen=True, eq=False)
class WithTone(_Substituted):
    """A tone in place of the input, complex if that is. A frequency of 0 is a step."""

    _frequency: float
    _peak: float

    def _substitute(self, x: Array, n: Array) -> Array:
        cycles = n * self._frequency
        cosine = sine(cycles + 0.25) if self._frequency else np.ones(len(n))
        return self._peak * (cosine + 1j * sine(cycles) if np.iscomplexobj(x) else cosine)


@dataclass(frozen=True, eq=False)
class WithBurst(_Substituted):
    """For a stretch, the input amplified and then clipped. A gain of 0 is a silence."""

    _start: int
    _stop: int
    _gain: float
    _clip: float = math.inf

    def _substitute(self, x: Array, n: Array) -> Array:
        burst = _by_halves(lambda half: np.clip(half * self._gain, -self._clip, self._clip), x)
        return np.where((self._start <= n) & (n < self._stop), burst, x)


def _by_halves(function: Callable[[Array], Array], x: Array) -> Array:
    return function(x.real) + 1j * function(x.imag) if np.iscomplexobj(x) else function(x)


def _echo_through(h: Array | None) -> Callable[[Array], Array]:
    """A function from each block of a signal to that of its echo. Either may be complex."""
    filters: dict[tuple[complex, complex], Callable[..., Array]] = {}

    def halves(values: Any) -> dict[complex, Array]:
        return {1: np.real(values), 1j: np.imag(values)} if np.iscomplexobj(values) else {1: values}

    def echo_of(x: Array) -> Array:
        echo: Array = np.zeros(len(x))
        for a, taps in halves(np.asarray(h)).items():
            for b, half in halves(x).items():
                if (a, b) not in filters:
                    filters[a, b] = filtering(taps)
                echo = echo + a * b * filters[a, b](x=half)
        return echo

    return echo_of
