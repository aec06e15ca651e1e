"""The built-in metrics as folds over the blocks of a run, in constant memory."""

import math
import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any, Final

import numpy as np

from fxdsp.errors import InputError, unknown
from fxdsp.graph.nodes import Graph
from fxdsp.metrics import spectrum
from fxdsp.metrics.power import (
    BinSums,
    distance_db,
    doubles,
    energy,
    first_bin_reaching,
    ratio_db,
    ratios_db,
)
from fxdsp.metrics.symbols import ErrorCounter
from fxdsp.metrics.trial import FLAGS, MetricWindow, Stretch, Trial
from fxdsp.numeric.exact import Array
from fxdsp.policy.names import halves_among
from fxdsp.policy.policy import FLOAT64, Policy
from fxdsp.support.signatures import arguments_of

CURVE_BLOCKS: Final = 200
MAX_CURVE_BLOCKS: Final = 1 << 20
MAX_SPECTRUM_SAMPLES: Final = 1 << 18

_ERROR_NAME: Final = re.compile(r"e|err|error|residual", re.I)

StateGetter = Callable[..., dict[str, Array]]  # `Simulator.state`


class NotApplicableError(InputError):
    """The scenario or the algorithm lacks what a metric needs."""


class Fold:
    """It gets each block of a run, and then gives `value`, or `worst` if the run diverged."""

    def add(self, stretch: Stretch) -> None:
        pass

    def value(self, state: StateGetter) -> Any:
        raise NotImplementedError

    def worst(self, worst_number: float) -> Any:
        return worst_number


@lru_cache(maxsize=64)
def _judged_output(graph: Graph, output: str | None, as_estimate: bool = False) -> str:
    """An error must not be guessed to be the estimate: that of a dead filter equals ``d``."""
    names = list(graph.output_ports)
    if output is None:
        others = [name for name in names if name not in FLAGS]
        is_doubtful = as_estimate and (len(others) > 1 or any(map(_ERROR_NAME.fullmatch, others)))
        output = "y" if "y" in names or is_doubtful or not others else others[0]
    if output not in names:
        raise NotApplicableError(unknown(f"{graph.name} has no output", output, names, "It has"))
    port = graph.output_ports[output]
    if port.shape and not port.is_stream:
        raise NotApplicableError(
            f"The output {output!r} has more than one value a sample; if they follow in time, use q.stream."
        )
    if as_estimate and port.is_stream and port.shape[0] > graph.frame and (port.rate or 0) > 1:
        raise NotApplicableError(f"The output {output!r} has more samples than the scenario's signals.")
    return output


@lru_cache(maxsize=64)
def _reference(names: tuple[str, ...], choices: tuple[str, ...], truth: str | None) -> str:
    """The signal that the caller names, or else the first of these that the scenario gives."""
    if truth is not None:
        if truth not in names:
            raise NotApplicableError(unknown("The scenario gives no", truth, names, "It gives"))
        return truth
    for choice in choices:
        if choice in names or all(name in names for name in choice.split("-")):
            return choice
    missing = next(name for name in choices[-1].split("-") if name not in names)
    raise NotApplicableError(f"The scenario gives no {missing!r}.")


class Power(Fold):
    """One sum over another in the window: of the ``reference``, of the ``error``, or the ``count``."""

    def __init__(
        self,
        references: tuple[str, ...],
        terms: tuple[str, str],
        trial: Trial,
        *,
        window: MetricWindow | None = None,
        output: str | None = None,
        truth: str | None = None,
    ) -> None:
        self._reference = _reference(trial.source.names, references, truth) if references else ""
        self._output = _judged_output(trial.design.graph, output, as_estimate=bool(references))
        self._window, self._terms = (window or trial.window).of(trial.source.samples), terms
        self._above = self._below = 0.0

    def add(self, stretch: Stretch) -> None:
        excerpt, (above, below) = stretch.excerpt(self._output, self._window), self._terms
        if len(excerpt.values):
            self._above += excerpt.energy(above, self._reference)
            self._below += excerpt.energy(below, self._reference)

    def value(self, state: StateGetter) -> float:
        return ratio_db(self._above, self._below)


class Sqnr(Power):
    """The output against that of the same graph in float64, with its parameters ``rounded`` or not."""

    def __init__(
        self, rounded: bool, trial: Trial, *, window: MetricWindow | None = None, output: str | None = None
    ) -> None:
        super().__init__((), ("reference", "error"), trial, window=window, output=output)
        self._ideal = trial.reference(_with_rounded_parameters(trial) if rounded else FLOAT64)

    def add(self, stretch: Stretch) -> None:
        ideal = self._ideal.stretch(stretch.block).excerpt(self._output, self._window)
        output = stretch.excerpt(self._output, self._window).values
        if len(ideal.values) == len(output):
            self._above += ideal.shared((), energy, ideal.values)
            self._below += energy(ideal.values - output)
        else:  # the reference diverged, or its outputs are valid at other times
            self._below = math.nan


def _with_rounded_parameters(trial: Trial) -> Policy:
    design = trial.design
    names = (name for name, point in design.graph.points.items() if point.kind == "parameter")
    # A point that is like a parameter would copy its format, so such points are set free by name.
    likes = {name: "float64" for name, point in design.graph.points.items() if point.like}
    free = {name: spec for name, spec in likes.items() if design.graph.points[name].role != "control"}
    return Policy(points=free | {name: design.quantizers[name]._asdict() for name in names})


class Misalignment(Fold):
    def __init__(self, trial: Trial) -> None:
        graph, response = trial.design.graph, trial.source.response
        if response is None:
            raise NotApplicableError("The scenario gives no true response.")
        self._method, self._policy = getattr(trial.algorithm, "response", None), trial.design.policy
        self._weights, self._response = _weights(graph), np.asarray(response)
        if not self._weights and not callable(self._method):
            raise NotApplicableError(f"{graph.name} has no vector 'w' and no method response(state).")

    def value(self, state: StateGetter) -> float:
        return distance_db(doubles(np.asarray(self._estimate(state))), self._response)

    def _estimate(self, state: StateGetter) -> Any:
        if not callable(method := self._method):
            real, *imag = state(self._weights).values()  # a complex `w` of over 53 bits comes as two halves
            return doubles(real) + 1j * doubles(imag[0]) if imag else real
        found = method(state(), policy=self._policy) if "policy" in arguments_of(method) else method(state())
        return found[0] if np.ndim(found[0]) else found  # of a Volterra filter's kernels, the linear one


@lru_cache(maxsize=64)
def _weights(graph: Graph) -> list[str]:
    halves = halves_among("w", graph.memories)
    return halves if halves and len(graph.nodes[graph.memories[halves[0]]].shape) == 1 else []


class Curve(Fold):
    """As `Power`, for each block of the whole run."""

    def __init__(
        self,
        references: tuple[str, ...],
        terms: tuple[str, str],
        trial: Trial,
        *,
        block: int | None = None,
        output: str | None = None,
        truth: str | None = None,
    ) -> None:
        self._reference = _reference(trial.source.names, references, truth)
        self._output = _judged_output(trial.design.graph, output, as_estimate=True)
        block = block or -(-trial.source.samples // CURVE_BLOCKS)
        self._length = -(-trial.source.samples // block)
        if self._length > MAX_CURVE_BLOCKS:
            raise InputError(
                f"A curve of {self._length:,} blocks is over the limit of {MAX_CURVE_BLOCKS:,}; raise block."
            )
        self._bins = {term: BinSums(block) for term in terms}
        self._sums: dict[str, list[Array]] = {term: [np.empty(0)] for term in terms}

    def add(self, stretch: Stretch) -> None:
        for term, bins in self._bins.items():
            if len(sums := bins.add(stretch.excerpt(self._output).squares(term, self._reference))):
                self._sums[term].append(sums)

    def value(self, state: StateGetter) -> Array:
        return ratios_db(*(np.concatenate([*self._sums[t], self._bins[t].rest()]) for t in self._bins))

    def worst(self, worst_number: float) -> Array:
        """The curve as far as the run went."""
        sound = ratios_db(*(np.concatenate(sums) for sums in self._sums.values()))
        sound[np.isnan(sound)] = worst_number
        return np.concatenate([sound, np.full(self._length - len(sound), worst_number)])


class ConvergenceTime(Fold):
    def __init__(
        self,
        references: tuple[str, ...],
        trial: Trial,
        *,
        erle_db: float = 20,
        block: int = 128,
        after: int = 0,
        output: str | None = None,
        truth: str | None = None,
    ) -> None:
        self._reference = _reference(trial.source.names, references, truth)
        self._output = _judged_output(trial.design.graph, output, as_estimate=True)
        self._erle_db, self._block, self._after = erle_db, block, after
        self._bins = {"reference": BinSums(block), "error": BinSums(block)}
        self._blocks_done, self._time = 0, math.inf

    def add(self, stretch: Stretch) -> None:
        if self._time < math.inf:
            return
        skipped = max(self._after - stretch.block.start, 0)
        targets, residuals = (
            bins.add(stretch.excerpt(self._output).squares(term, self._reference)[skipped:])
            for term, bins in self._bins.items()
        )
        if (first := first_bin_reaching(self._erle_db, targets, residuals)) is not None:
            self._time = float((self._blocks_done + first + 1) * self._block)
        self._blocks_done += len(targets)

    def value(self, state: StateGetter) -> float:
        return self._time


class ErrorRate(Fold):
    """One figure of the window's `SymbolErrors`."""

    def __init__(
        self,
        references: tuple[str, ...],
        figure: str,
        trial: Trial,
        *,
        window: MetricWindow | None = None,
        output: str | None = None,
        truth: str | None = None,
        levels: Any = None,
        lag: int | None = None,
        confidence: float = 0.95,
    ) -> None:
        self._reference = _reference(trial.source.names, references, truth)
        self._output = _judged_output(trial.design.graph, output, as_estimate=True)
        self._window, self._figure = (window or trial.window).of(trial.source.samples), figure
        self._counter = ErrorCounter(levels, lag, confidence)

    def add(self, stretch: Stretch) -> None:
        if len((excerpt := stretch.excerpt(self._output, self._window)).values):
            self._counter.add(excerpt.truth(self._reference), excerpt.values)

    def value(self, state: StateGetter) -> float:
        if math.isnan(figure := getattr(self._counter.result(), self._figure)):
            raise InputError(
                "These levels have no Gray code; give each its bits, as in levels={-1: 0, 1: 1}."
            )
        return figure

    def worst(self, worst_number: float) -> float:
        return 1.0


class ToneMeasure(Fold):
    """A measure of the spectrum of the window's last outputs."""

    def __init__(
        self,
        measure: Callable[[Array], float],
        trial: Trial,
        *,
        window: MetricWindow | None = None,
        output: str | None = None,
    ) -> None:
        self._measure, self._output = measure, _judged_output(trial.design.graph, output)
        self._window = (window or trial.window).of(trial.source.samples)
        self._kept = np.empty(0)
        if len(self._window) < spectrum.MIN_SAMPLES:
            raise InputError(f"A spectrum needs a window of at least {spectrum.MIN_SAMPLES} samples.")

    def add(self, stretch: Stretch) -> None:
        if len(values := stretch.excerpt(self._output, self._window).values):
            self._kept = np.concatenate([self._kept, values])[-MAX_SPECTRUM_SAMPLES:]

    def value(self, state: StateGetter) -> float:
        return self._measure(self._kept)
