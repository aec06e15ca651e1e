"""Check the signals and the initial state that a caller gives, and make them exact."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np

from fxdsp.errors import InputError, PointOverflowError, unknown, whole_number
from fxdsp.graph.algorithm import Algorithm, trace
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Graph, Op
from fxdsp.numeric.exact import Array, check_finite, complex_array, exact_parts
from fxdsp.numeric.formats import EXACT
from fxdsp.numeric.quantizer import Quantizer
from fxdsp.policy.names import half_names


class Inputs:
    """Signals of one length, as exact arrays; a complex one as its halves ``x.re`` and ``x.im``.

    Signals that ``are_exact`` came from other `Inputs`, and their values are not looked at again. With
    ``check_later``, doubles may be infinite or NaN until `check`: a `Feed` finds those as it rounds them,
    which saves a pass through main memory.
    """

    def __init__(
        self,
        signals: Mapping[str, Any],
        samples: int | None = None,
        *,
        are_exact: bool = False,
        check_later: bool = False,
    ) -> None:
        signals = {name: values for name, values in signals.items() if values is not None}
        self.names = tuple(signals)
        self.halves: dict[str, Array] = {}
        self._unchecked: list[tuple[Array, str]] = []
        lengths = {} if samples is None else {"samples": whole_number(samples, "samples", least=0)}
        for name, values in signals.items():
            if callable(getattr(values, "inputs", None)):
                raise InputError(f"Give a scenario's signals, as in **{name}.inputs(algorithm), not itself.")
            what = f"The input {name!r}"
            parts = _halves(values) if are_exact else exact_parts(values, what, check_later=check_later)
            if check_later:
                self._unchecked += [(part, what) for part in parts]
            if not parts[0].ndim:
                raise InputError(
                    f"The input {name!r} is one number. Give one value a sample, as np.full does; "
                    "a constant parameter is an argument of the algorithm."
                )
            if parts[0].ndim != 1:
                raise InputError(
                    f"The input {name!r} must have one value a sample, not the shape {parts[0].shape}."
                )
            self.halves.update(zip(half_names(name, len(parts) == 2), parts, strict=True))
            lengths[name] = len(parts[0])
        self.complex_names = tuple(name for name in self.names if name not in self.halves)
        self.samples = _only(lengths, "lengths") or 0
        rates = {name: rate for name, values in signals.items() if (rate := getattr(values, "rate", None))}
        self.rate = _only(rates, "sample rates")

    def check(self) -> None:
        """Refuse a value that is not finite."""
        while self._unchecked:
            check_finite(*self._unchecked.pop(0))

    def signals(self) -> dict[str, Array]:
        """By name, with the halves of a complex one joined again."""
        return {name: self.halves[name] if name in self.halves else self._joined(name) for name in self.names}

    def _joined(self, name: str) -> Array:
        real, imag = (self.halves[half] for half in half_names(name, True))
        if any(half.dtype == object and (half != half.astype(np.float64)).any() for half in (real, imag)):
            raise InputError(
                f"A scenario holds the complex signal {name!r} as doubles, which would lose bits of it; "
                "give its halves as two real signals."
            )
        return complex_array(real, imag)

    def trace(self, algorithm: Algorithm) -> Graph:
        """The graph of an algorithm that is given these inputs."""
        return trace(algorithm, self.names, self.complex_names)


def _halves(exact: Array) -> tuple[Array, ...]:
    return (exact.real, exact.imag) if exact.dtype.kind == "c" else (exact,)


def _only(values: Mapping[str, Any], what: str) -> Any:
    if len(set(values.values())) > 1:
        listing = ", ".join(f"{name} has {value:,}" for name, value in values.items())
        raise InputError(f"The inputs have unequal {what}: {listing}.")
    return next(iter(values.values()), None)


def initial_memory(
    design: Design, initial: Mapping[str, Any] | None
) -> tuple[dict[int, Array], dict[str, int]]:
    """The raw start of each register and delay line, and by name the overflows in rounding them."""
    graph, given = design.graph, exact_initial(design.graph, initial)
    memory, overflows = {}, {}
    for name, index in graph.memories.items():
        node, span = graph.nodes[index], design.spans[index]
        is_line = node.op is Op.WINDOW or design.quantizers[name].format == EXACT
        shape = graph.memory_shape(index)
        if name not in given and (is_line or not np.count_nonzero(node.data)):
            memory[index] = np.zeros(shape, np.int64 if span else np.float64)
            continue
        exact = given[name] if name in given else _default_start(design, index)
        if exact.shape not in ((), shape):
            raise InputError(f"The initial value of {name!r} has the shape {exact.shape}, but needs {shape}.")
        quantizer = _line_quantizer(design, index) if is_line else design.quantizers[name]
        raw, overflowed = quantizer(np.broadcast_to(exact, shape))
        if is_line and span and (overflowed.any() or raw.min() < span.lo or raw.max() > span.hi):
            raise InputError(f"The initial value of {name!r} is outside the range of what enters that line.")
        if count := int(np.count_nonzero(overflowed)):
            if quantizer.overflow == "error":
                raise PointOverflowError(f"The initial value of {name!r} overflows {quantizer.format}.")
            overflows[name] = count
        memory[index] = raw
    return memory, overflows


def by_name(graph: Graph, memory: Mapping[int, Array]) -> dict[str, Array]:
    """That memory as a back end takes it."""
    return {name: memory[index] for name, index in graph.memories.items()}


def _default_start(design: Design, index: int) -> Array:
    node = design.graph.nodes[index]
    parameter = design.graph.points[node.name].starts_as
    return node.data if parameter is None else design.parameter(parameter)


def _line_quantizer(design: Design, index: int) -> Quantizer:
    nodes = design.graph.nodes
    source = nodes[nodes[index].args[0] if nodes[index].args else index]
    source = nodes[source.args[0]] if source.op is Op.TAKE and source.shape else source  # a frame, reversed
    rounding = (
        design.quantizers[source.name].rounding
        if source.name in design.quantizers
        else design.policy.rounding
    )
    return Quantizer(design.format(index), rounding, "saturate")


def waiting_names(graph: Graph) -> dict[str, str]:
    """For each input, the name in a state of its samples that wait. With no input, only their number does."""
    if graph.frame == 1:
        return {}
    ports = graph.input_ports.items()
    pairs = (zip(p.halves, half_names(f"{name}.waiting", p.is_complex), strict=True) for name, p in ports)
    return dict(chain.from_iterable(pairs)) or {"": "waiting"}


def behind_names(graph: Graph) -> dict[str, str]:
    """Likewise for each stream of a fixed rate that comes in bursts, as from a chain's buffer."""
    ports = graph.output_ports.items()
    return {
        name: f"{name}.behind" for name, p in ports if p.is_stream and p.rate and (p.valid or p.lane_flags)
    }


def exact_initial(graph: Graph, initial: Mapping[str, Any] | None) -> dict[str, Array]:
    """A caller's state by the names of its real values."""
    if initial is not None and not isinstance(initial, Mapping):
        raise InputError('initial must give values by name, as in initial={"w": path} or initial=run.state.')
    given: dict[str, Array] = {}
    if not initial:
        return given
    aliases = {point.alias: point.group for point in graph.points.values() if point.alias}
    known = {*graph.memories, *waiting_names(graph).values(), *behind_names(graph).values()}
    for key, values in initial.items():
        name = aliases.get(key, key)
        parts = exact_parts(values, f"The initial value of {name!r}")
        if half_names(name, True)[0] in known:
            given.update(zip(half_names(name, True), (*parts, np.zeros(())), strict=False))
        elif name not in known:
            raise InputError(unknown(f"{graph.name} has no state", name, graph.memories, "Its state is"))
        elif len(parts) == 2:
            raise InputError(
                f"The initial value of {name!r} is complex, but with these inputs the state is real."
            )
        else:
            given[name] = parts[0]
    return given
