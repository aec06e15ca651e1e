"""How much of an error at each point reaches an output: the runs behind a noise budget."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Final

import numpy as np

from fxdsp.analysis.probes import slice_of
from fxdsp.analysis.stability.growth import relative_errors
from fxdsp.analysis.stability.injection import Injected, Injection
from fxdsp.analysis.stability.nominal import Nominal, State, Subject
from fxdsp.numeric.exact import Array

MAX_ELEMENTS: Final = 512  # of a parameter that gets a run for each; a larger one's errors count as noise
_TINY: Final = 2.0**-26  # an error, over the rms of its point, unless its response calls for another
_FINEST, _COARSEST = 2.0**-34, 2.0**-8
_RESPONSE: Final = 2.0**-28  # over the output's rms: linear, and far above float64's own errors
_SLACK: Final = 2.0**10
_BIAS_STEPS: Final = 256  # of its grid, whose noise is then negligible
_GROWN: Final = 1e-2  # a response that is no longer tiny


class Gains:
    """Of one run, in the mean power of the output over its window.

    Attributes
    ----------
    noise
        By point, that for white errors of unit variance.
    rows, gram
        A coherent error is a bias at a point, one with the sign of its value, or an element of a parameter.
        A vector ``b`` of them gives ``b @ gram @ b``; ``rows`` gives each point's places in it.
    swings
        By point, the worst relative error of a memory at the window's end, for unit noise and for a unit
        bias of each kind.
    grown
        The points whose tiny errors became large.
    """

    def __init__(
        self,
        subject: Subject,
        injected: Injected,
        nominal: Nominal,
        output: str,
        window: range,
        live: set[str],
    ) -> None:
        self._subject = subject
        self._injected, self._nominal, self._output, self._window = injected, nominal, output, window
        self._start = nominal.states[0]  # a half that is named after it takes the place of a complex value's
        self._ideal, self._end = self._run({}, self._start)
        self._count = max(self._ideal.shape[-1], 1)
        self.power = self._power(self._ideal)
        self.noise: dict[str, float] = {}
        self.rows: dict[str, slice] = {}
        self.swings: dict[str, Array] = {}
        self.grown: set[str] = set()
        responses: list[Array] = []
        for name in (*subject.rounded, *subject.constants):
            if name in live:
                is_constant = name in subject.constants
                found = list(self._of_parameter(name) if is_constant else self._of_point(name))
                self.rows[name] = slice(len(responses), len(responses) + len(found))
                responses += found
        flat = np.reshape(responses, (len(responses), self._ideal.size))
        self.gram = flat @ flat.T / self._count

    def _of_point(self, name: str) -> Iterator[Array]:
        rms = self._nominal.rms(name) or 1.0

        def noise(size: float) -> tuple[Array, float]:
            return self._response(name, {name: Injection(size * rms)}, self._start)

        (response, swing), size = noise(_TINY), _TINY
        level = math.sqrt(self._power(response) / (self.power or 1.0))
        if not _RESPONSE / _SLACK < level < _RESPONSE * _SLACK:
            size = min(max(_TINY * _RESPONSE / (level or _RESPONSE * _TINY), _FINEST), _COARSEST)
            self.grown.discard(name)
            response, swing = noise(size)
        bias = size * rms
        self.noise[name] = 12 * self._power(response / bias)
        swings = [swing * math.sqrt(12)]
        for injection in (Injection(bias / _BIAS_STEPS, bias), Injection(bias / _BIAS_STEPS, 0, bias)):
            response, swing = self._response(name, {name: injection}, self._start)
            swings.append(swing)
            yield response / bias
        self.swings[name] = np.array(swings) / bias

    def _of_parameter(self, name: str) -> Iterator[Array]:
        values = self._subject.constants[name]
        step = _TINY * (abs(values).max() or 1.0)
        places = np.flatnonzero(values)  # a zero stays one in any format

        def response(change: Array) -> Array:
            return self._response(name, {}, self._start | {name: values + step * change})[0] / step

        if len(places) > MAX_ELEMENTS:
            signs = np.random.default_rng(0).choice([-1.0, 1.0], values.shape)
            self.noise[name] = self._power(response(signs * (values != 0)))
            return
        for place in places:
            yield response(np.arange(values.size).reshape(values.shape) == place)

    def _response(
        self, name: str, errors: Mapping[str, Injection], state: Mapping[str, Any]
    ) -> tuple[Array, float]:
        output, end = self._run(errors, state)
        if output.shape == self._ideal.shape:
            with np.errstate(all="ignore"):
                if self._power(response := output - self._ideal) <= _GROWN**2 * (self.power or 1.0):
                    swings = relative_errors(
                        self._subject, end, self._end, self._nominal.sizes(self._window.stop)
                    )
                    return response, max(swings.values(), default=0.0)
        self.grown.add(name)
        return np.zeros_like(self._ideal), 0.0

    def _run(self, errors: Mapping[str, Injection], state: Mapping[str, Any]) -> tuple[Array, State]:
        """The output in the window, with a row for each half if it is complex, and the last state."""
        simulator, inputs, window = self._injected.start(errors, state), self._nominal.inputs, self._window
        simulator.process(slice_of(inputs, 0, window.start))
        output = simulator.process(slice_of(inputs, window.start, window.stop))[self._output].ravel()
        return np.array(
            [output.real, output.imag] if output.dtype.kind == "c" else [output]
        ), simulator.state()

    def _power(self, rows: Array) -> float:
        return float(np.einsum("ij,ij", rows, rows)) / self._count
