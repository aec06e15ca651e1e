"""The built-in metrics as folds over the blocks of a run, in constant memory."""

import inspect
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
    squares,
)
from fxdsp.metrics.symbols import ErrorCounter
from fxdsp.metrics.trial import FLAGS, MetricWindow, Stretch, Trial
from fxdsp.numeric.exact import Array
from fxdsp.policy.names import halves_among
from fxdsp.policy.policy import FLOAT64, Policy

CURVE_BLOCKS: Final = 200
MAX_CURVE_BLOCKS: Final = 1 << 20
MAX_SPECTRUM_SAMPLES: Final = 1 << 18

_ERROR_NAME: Final = re.compile(r"e|err|error|residual", re.I)

StateGetter = Callable[[], dict[str, Array]]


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


def _reference(trial: Trial, choices: tuple[str, ...], truth: str | None) -> str:
    """The signal that the caller names, or else the first of these that the scenario gives."""
    names = trial.source.names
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
        self._reference = _reference(trial, references, truth) if references else ""
        self._output = _judged_output(trial.design.graph, output, as_estimate=bool(references))
        self._window, self._terms = (window or trial.window).of(trial.source.samples), terms
        self._sums = {"reference": 0.0, "error": 0.0, "count": 0.0}

    def add(self, stretch: Stretch) -> None:
        part = stretch.part(self._window, self._output)
        if part.start < part.stop:
            self._sums["count"] += part.stop - part.start
            if "reference" in self._terms:
                self._sums["reference"] += stretch.truth_energy(self._reference, self._output, part)
            if "error" in self._terms:
                self._sums["error"] += stretch.error_energy(self._reference, self._output, part)

    def value(self, state: StateGetter) -> float:
        return ratio_db(*(self._sums[term] for term in self._terms))


class Sqnr(Power):
    """The output against that of the same graph in float64, with its parameters ``rounded`` or not."""

    def __init__(
        self, rounded: bool, trial: Trial, *, window: MetricWindow | None = None, output: str | None = None
    ) -> None:
        super().__init__((), ("reference", "error"), trial, window=window, output=output)
        self._ideal = trial.reference(_with_rounded_parameters(trial) if rounded else FLOAT64)

    def add(self, stretch: Stretch) -> None:
        ideal, part = self._ideal.stretch(stretch.block), stretch.part(self._window, self._output)
        reference = ideal.output(self._output, ideal.part(self._window, self._output))
        output = stretch.output(self._output, part)
        if len(reference) == len(output):
            self._sums["reference"] += energy(reference)
            self._sums["error"] += energy(reference - output)
        else:  # the reference diverged, or its outputs are valid at other times
            self._sums["error"] = math.nan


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
        weights = halves_among("w", graph.memories)
        has_weights = weights and len(graph.nodes[graph.memories[weights[0]]].shape) == 1
        if response is None:
            raise NotApplicableError("The scenario gives no true response.")
        if not has_weights and not callable(getattr(trial.algorithm, "response", None)):
            raise NotApplicableError(f"{graph.name} has no vector 'w' and no method response(state).")
        self._trial, self._response = trial, np.asarray(response)

    def value(self, state: StateGetter) -> float:
        return distance_db(doubles(np.asarray(self._estimate(state()))), self._response)

    def _estimate(self, state: dict[str, Array]) -> Any:
        method = getattr(self._trial.algorithm, "response", None)
        if not callable(method):
            # A complex `w` of more than 53 bits comes as two halves.
            real, *imag = (state[half] for half in halves_among("w", state))
            return doubles(real) + 1j * doubles(imag[0]) if imag else real
        takes_policy = "policy" in inspect.signature(method).parameters
        found = method(state, policy=self._trial.design.policy) if takes_policy else method(state)
        return found[0] if np.ndim(found[0]) else found  # of a Volterra filter's kernels, the linear one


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
        self._reference = _reference(trial, references, truth)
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
            if len(sums := bins.add(_per_sample(term, stretch, self._reference, self._output))):
                self._sums[term].append(sums)

    def value(self, state: StateGetter) -> Array:
        return ratios_db(*(np.concatenate([*self._sums[t], self._bins[t].rest()]) for t in self._bins))

    def worst(self, worst_number: float) -> Array:
        """The curve as far as the run went."""
        sound = ratios_db(*(np.concatenate(sums) for sums in self._sums.values()))
        sound[np.isnan(sound)] = worst_number
        return np.concatenate([sound, np.full(self._length - len(sound), worst_number)])


def _per_sample(term: str, stretch: Stretch, reference: str, output: str) -> Array:
    truth = stretch.truth(reference, output)
    if term == "count":
        return stretch.spread(output, np.ones(len(truth)))
    return stretch.spread(output, squares(truth - stretch.output(output) if term == "error" else truth))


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
        self._reference = _reference(trial, references, truth)
        self._output = _judged_output(trial.design.graph, output, as_estimate=True)
        self._erle_db, self._block, self._after = erle_db, block, after
        self._bins = {"reference": BinSums(block), "error": BinSums(block)}
        self._blocks_done, self._time = 0, math.inf

    def add(self, stretch: Stretch) -> None:
        if self._time < math.inf:
            return
        skipped = max(self._after - stretch.block.start, 0)
        targets, residuals = (
            bins.add(_per_sample(term, stretch, self._reference, self._output)[skipped:])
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
        self._reference = _reference(trial, references, truth)
        self._output = _judged_output(trial.design.graph, output, as_estimate=True)
        self._window, self._figure = (window or trial.window).of(trial.source.samples), figure
        self._counter = ErrorCounter(levels, lag, confidence)

    def add(self, stretch: Stretch) -> None:
        part = stretch.part(self._window, self._output)
        if part.start < part.stop:
            sent = stretch.truth(self._reference, self._output)[part]
            self._counter.add(sent, stretch.output(self._output, part))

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
        part = stretch.part(self._window, self._output)
        if part.start < part.stop:
            kept = np.concatenate([self._kept, stretch.output(self._output, part)])
            self._kept = kept[-MAX_SPECTRUM_SAMPLES:]

    def value(self, state: StateGetter) -> float:
        return self._measure(self._kept)
