"""The base of all scenarios, and the scenario made of given signals."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Final

import numpy as np

from fxdsp.errors import InputError, unknown
from fxdsp.files.sampled import with_rate
from fxdsp.graph.algorithm import Algorithm
from fxdsp.numeric.exact import Array
from fxdsp.scenarios.checks import as_taps, check_fits_memory, common_rate
from fxdsp.simulation.inputs import Inputs

BLOCK: Final = 1 << 15  # samples that a scenario makes at a go, which stay in cache

Signals = dict[str, Array]


class Scenario:
    """The inputs of a run and the truth to judge it by, made from a seed.

    Subclass this as a frozen dataclass, so that a sweep can vary its fields, and write either `signals`
    or, for runs too long to hold, `blocks`.

    Attributes
    ----------
    samples
        The length of a run. Without such a field, it is that of seed 0.
    rate
        The sample rate in Hz, or None.
    truth
        The signals that are for metrics alone and never reach the algorithm.
    """

    samples: int
    truth: ClassVar[tuple[str, ...]] = ("echo", "noise", "clean")

    if TYPE_CHECKING:

        @property
        def rate(self) -> float | None: ...

    else:
        # As class attributes, these two would become the defaults of a subclass's fields.
        def __getattr__(self, name: str) -> Any:
            if name == "samples":
                return sum(Inputs(block).samples for block in self.blocks(0))
            return None if name == "rate" else object.__getattribute__(self, name)

    def blocks(self, seed: int = 0) -> Iterator[Signals]:
        """The signals by name, in consecutive parts."""
        if type(self).signals is Scenario.signals:
            raise InputError(f"{type(self).__name__} must have a method signals(seed) or blocks(seed).")
        signals = self.signals(seed)
        if not isinstance(signals, Mapping):
            raise InputError(f'{type(self).__name__}.signals must return signals by name, as in {{"x": x}}.')
        exact = _exact(Inputs(signals))
        for start, stop in spans(max(map(len, exact.values()), default=0)):
            yield {name: values[start:stop] for name, values in exact.items()}

    def signals(self, seed: int = 0) -> Signals:
        """The whole signals by name, truth included."""
        check_fits_memory(self, vars(self).get("samples") or 0)
        blocks = [_exact(Inputs(block)) for block in self.blocks(seed)]
        if not blocks:
            raise InputError(f"{type(self).__name__} gave no samples.")
        whole = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
        return {name: with_rate(values, self.rate) for name, values in whole.items()} if self.rate else whole

    def response(self, seed: int = 0) -> Array | None:
        """The true impulse response from ``x`` to ``d`` at the end of the run, if there is one."""
        return None

    def inputs(self, algorithm: Algorithm, seed: int = 0) -> Signals:
        """The signals to give the algorithm: ``fx.simulate(lms, policy, **scenario.inputs(lms))``."""
        return inputs_among(self.signals(seed), self, algorithm)

    def _hidden(self, taken: Collection[str]) -> set[str]:
        """The signals that do not reach an algorithm with these inputs."""
        return {*self.truth, *({"d"} - set(taken))}


@dataclass(frozen=True, init=False, eq=False)
class Recorded(Scenario):
    """Given signals, the same for every seed: ``Recorded(x=far, d=near)``.

    Any input or truth can be given by its name, and keeps its exact values. ``plant`` is the true
    impulse response, for the misalignment. ``truth`` names further signals that are for metrics alone.
    """

    x: Array | None
    d: Array | None
    plant: tuple[float, ...] | None
    others: Signals
    truth: tuple[str, ...] = Scenario.truth  # type: ignore[misc]

    def __init__(
        self, x: Any = None, d: Any = None, *, plant: Any = None, others: Any = (), **named: Any
    ) -> None:
        truth = named.get("truth")
        truth = [truth] if isinstance(truth, str) else truth
        if isinstance(truth, list | tuple) and all(isinstance(name, str) for name in truth):
            del named["truth"]
        else:  # a signal may have that name too
            truth = ()
        given = Inputs({"x": x, "d": d, **dict(others), **named})
        if not given.samples:
            raise InputError("Recorded needs signals with samples in them, as in Recorded(x=far, d=near).")
        # Copies, so that a caller who fills its arrays again changes no sweep and no replay.
        exact = {name: values.copy() for name, values in _exact(given).items()}
        for name in set(truth) - {*exact, *Scenario.truth}:
            raise InputError(unknown("Recorded: truth names no signal,", name, exact, "It has"))
        vars(self).update(
            truth=tuple(dict.fromkeys([*Scenario.truth, *truth])),
            x=exact.pop("x", None),
            d=exact.pop("d", None),
            plant=None if plant is None else as_taps(plant, "Recorded: plant"),
            others=exact,
            samples=given.samples,
            rate=common_rate(self, recording=given.rate, plant=getattr(plant, "rate", None)),
        )

    def signals(self, seed: int = 0) -> Signals:
        named = {"x": self.x, "d": self.d, **self.others}
        return {name: values for name, values in named.items() if values is not None}

    def response(self, seed: int = 0) -> Array | None:
        return None if self.plant is None else np.array(self.plant)

    def _hidden(self, taken: Collection[str]) -> set[str]:
        return super()._hidden(taken) - set(taken)  # the caller may mean an input called "noise"


@dataclass(frozen=True)
class NoInput(Scenario):
    """Just a length, for an algorithm such as an oscillator."""

    samples: int

    def signals(self, seed: int = 0) -> Signals:
        return {}


def inputs_among(signals: Mapping[str, Array], scenario: Scenario, algorithm: Algorithm) -> Signals:
    """Leave out the scenario's truth, and a ``d`` that the algorithm does not take."""
    hidden = scenario._hidden(algorithm.inputs())
    return {name: values for name, values in signals.items() if name not in hidden}


def spans(samples: int) -> Iterator[tuple[int, int]]:
    """The start and stop of each block of a run."""
    return ((start, min(start + BLOCK, samples)) for start in range(0, samples, BLOCK))


def _exact(inputs: Inputs) -> Signals:
    signals = inputs.signals()
    return {name: with_rate(x, inputs.rate) for name, x in signals.items()} if inputs.rate else signals
