"""Read the limits that a caller puts on inputs."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

from fxdsp.analysis.bounds.intervals import Interval
from fxdsp.analysis.bounds.steps import Word
from fxdsp.errors import InputError
from fxdsp.graph.algorithm import Algorithm, trace
from fxdsp.graph.nodes import Graph
from fxdsp.numeric.exact import exact_real
from fxdsp.numeric.quantizer import round_value
from fxdsp.policy.names import half_names, names_in, whole_name

Limits = dict[str, tuple[Fraction, Fraction]]  # by input; a complex one by its halves


def traced(
    algorithm: Algorithm, limits: Mapping[str, Any] | None, complex_inputs: Iterable[str] | str
) -> tuple[Graph, Limits]:
    """The graph with the required inputs, and with the optional ones and parameters that are named."""
    if limits is not None and not isinstance(limits, Mapping):
        raise InputError(f'limits must give them by input, as in limits={{"x": 0.5}}, not {limits!r:.40}.')
    limits = limits or {}
    wholes = {name: whole_name(name) for name in names_in(limits, "limits")}
    complex_names = [*names_in(complex_inputs, "complex_inputs"), *(w for n, w in wholes.items() if n != w)]
    accepted = algorithm.inputs() if isinstance(algorithm, Algorithm) else {}
    required = [name for name, is_required in accepted.items() if is_required]
    graph = trace(algorithm, dict.fromkeys([*required, *wholes.values(), *complex_names]), complex_names)
    return graph, {
        half: _ends(name, limits[name])
        for name in sorted(limits, key=len)  # a half's own limit overrules that of the whole
        if limits[name] is not None
        for half in half_names(name, name in complex_names)
    }


def _ends(name: str, limit: Any) -> tuple[Fraction, Fraction]:
    given = exact_real(limit, f"The limit of {name!r}")
    ends = [Fraction(end) for end in given.ravel().tolist()]
    if given.shape not in ((), (2,)) or (ends[0] > ends[1] if given.shape else ends[0] < 0):
        raise InputError(
            f"The limit of {name!r} must be a peak, or a low and a high value, not {limit!r:.40}."
        )
    return (ends[0], ends[1]) if given.shape else (-ends[0], ends[0])


def held(word: Word, ends: tuple[Fraction, Fraction] | None) -> Interval:
    """What an input's point holds of values within these limits, however they round or overflow."""
    if ends is None:
        return word.whole
    frac = word.whole.frac
    lo, hi = (round_value(end, frac, word.rounding) for end in ends)
    return word.fitted(Interval(lo, hi, frac))
