"""Run an algorithm on whole signals."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, Final

from fxdsp.errors import FxdspWarning, InputError, unknown
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.design import Design
from fxdsp.policy.policy import Policy
from fxdsp.simulation.inputs import Inputs
from fxdsp.simulation.run import Run
from fxdsp.simulation.simulator import Simulator, patterns_in

_OPTIONS: Final = ("samples",)


def simulate(
    algorithm: Algorithm,
    policy: Policy,
    /,
    *,
    record: Iterable[str] | str = (),
    backend: str = "jit",
    initial: Mapping[str, Any] | None = None,
    stop: bool = False,
    options: Mapping[str, Any] | None = None,
    **inputs: Any,
) -> Run:
    """Run an algorithm, bit-true under a policy.

    Parameters
    ----------
    record
        Points and watches to keep beside the outputs, by name or glob.
    backend
        ``"jit"``, ``"reference"`` or ``"fxpmath"``. All give the same bits.
    initial
        Starting values of state by name, or an earlier run's ``state``.
    stop
        End at the algorithm's ``diverged`` flag. A non-finite value always ends the run.
    options
        ``{"samples": n}`` gives the length of a run that has no inputs.
    **inputs
        One value a sample for each input, and for any scalar parameter that is to be driven.
        They are flat also for an algorithm that takes frames.
    """
    options = options or {}
    for name in options.keys() - set(_OPTIONS):
        raise InputError(unknown("There is no option", name, _OPTIONS))
    signals = Inputs(inputs, options.get("samples"), check_later=True)
    patterns = patterns_in(() if record is None else record)
    design = Design(signals.trace(algorithm).watching(patterns), policy)
    if not signals.names and signals.samples < 1:
        raise InputError(
            f'{design.graph.name} got no input to set the length; pass options={{"samples": n}}.'
        )
    simulator = Simulator(design, backend, patterns, initial, stop, signals.samples)
    run = Run(algorithm, simulator, signals, initial)
    for message in run.warnings:
        warnings.warn(message, FxdspWarning, stacklevel=2)
    return run
