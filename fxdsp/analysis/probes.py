"""Measure inside a design by adding ordinary nodes to its graph.

A probe is a control point that reads the datapath and feeds nothing back, so the probed design gives the
same bits on any back end, and a design without probes pays nothing.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from fractions import Fraction
from functools import partial
from typing import Any, Final

import numpy as np

from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Graph, Op
from fxdsp.graph.rewriting import Rewrite
from fxdsp.graph.values import Value, real_node, select
from fxdsp.numeric.exact import Array, from_raw
from fxdsp.numeric.formats import FLAG, FLOAT, Format, PointFormat
from fxdsp.numeric.quantizer import Quantizer
from fxdsp.policy.points import CONTROL, Point
from fxdsp.simulation.backends import plan
from fxdsp.simulation.feed import BLOCK
from fxdsp.simulation.inputs import Inputs
from fxdsp.simulation.simulator import Simulator

# For every element, as doubles:
#   value     before rounding
#   error     of the rounding; 0 where the point overflowed or divided by zero
#   active    1 where the point does not rest; only under q.when
# For each sample, the exact number of elements that:
#   above     passed the largest value after rounding;  below: the least
#   at_max    came out as the largest value;            at_min: the least
#   ties      lay exactly between two values in range
#   stuck     were a register's, and kept their value only because of the rounding;  moved: changed it
CORNERS: Final = ("ties", "at_max", "at_min", "above", "below")
_VALUES_A_BLOCK: Final = 1 << 20  # recorded at a go: 8 MB

Readings = dict[str, dict[str, Array]]  # by point, then by probe; one row a sample


class Probed:
    """A run of a design with probes, fed in parts of any length, in bounded memory.

    ``wanted`` gives the probes of each point. A point that drops nothing has only ``value``.
    ``samples`` is about how many there will be, over all restarts, which tells what to compile.
    """

    def __init__(
        self,
        design: Design,
        wanted: Mapping[str, Collection[str]],
        initial: Mapping[str, Any] | None = None,
        stop: bool = False,
        samples: int = 1_000_000,
    ) -> None:
        graph = design.graph
        self._design = design
        self._wanted = {
            name: [probe for probe in probes if _applies(design, name, probe)]
            for name, probes in wanted.items()
        }
        inner = {
            name: probes for name, probes in self._wanted.items() if graph.nodes[graph.point_nodes[name]].args
        }
        self._inputs = {graph.nodes[index].name: name for name, index in graph.inputs.items()}
        self._labels = {f"{name}:{probe}": (name, probe) for name in inner for probe in inner[name]}
        probed = _with_probes(design, inner)
        typed = Design(probed, design.policy)
        (kernel,) = plan([typed], samples)
        self._start = partial(Simulator, typed, kernel, self._labels, stop=stop)
        self.restart(initial)
        width = sum(probed.nodes[probed.named[name]].size for name in (*self._labels, *graph.outputs))
        self._block = min(max(_VALUES_A_BLOCK // width, 1), BLOCK)

    def restart(self, initial: Mapping[str, Any] | None) -> None:
        """Begin another run, with the same probes and the same kernel."""
        self.simulator = self._start(initial=initial)

    def readings(self, parts: Iterable[Inputs]) -> Iterator[tuple[int, Readings]]:
        """A whole run: first the parameters and the registers that are never assigned, as one sample."""
        graph = self._design.graph
        nodes = {name: graph.nodes[graph.point_nodes[name]] for name in self._wanted}
        constants = {name: node for name, node in nodes.items() if node.op in (Op.PARAM, Op.STATE)}
        yield 0, {name: self._outside(name, node.data[np.newaxis]) for name, node in constants.items()}
        for part in parts:
            yield from self.process(part)
            if self.simulator.ended:
                return

    def process(self, inputs: Inputs) -> Iterator[tuple[int, Readings]]:
        """Run on more samples, and yield each block's first sample and its readings."""
        for start in range(0, inputs.samples, self._block):
            first, block = self.simulator.samples, slice_of(inputs, start, start + self._block)
            recording = self.simulator.process(block)
            if not recording.samples:
                return
            readings: Readings = {}
            for label, (name, probe) in self._labels.items():
                readings.setdefault(name, {})[probe] = recording[label]
            for name in self._inputs.keys() & self._wanted.keys():
                readings[name] = self._outside(name, block.halves[self._inputs[name]][: recording.samples])
            yield first, readings

    def _outside(self, name: str, exact: Array) -> dict[str, Array]:
        """The same probes for a point that is rounded before the graph sees it."""
        readings = {"value": Quantizer(FLOAT, "", "")(exact)[0]}
        if set(self._wanted[name]) - {"value"}:
            readings |= _exact_readings(exact, self._design.quantizers[name], "ties" in self._wanted[name])
        return {probe: readings[probe] for probe in self._wanted[name] if probe in readings}


def _applies(design: Design, name: str, probe: str) -> bool:
    if probe == "active":
        graph = design.graph
        return graph.points[name].rests and bool(graph.nodes[graph.point_nodes[name]].args)
    return probe == "value" or rounds(design, name)


def rounds(design: Design, name: str) -> bool:
    return isinstance(design.quantizers[name].format, Format)


def slice_of(inputs: Inputs, start: int, stop: int) -> Inputs:
    stop = min(stop, inputs.samples)
    if (start, stop) == (0, inputs.samples):
        return inputs
    return Inputs({name: values[start:stop] for name, values in inputs.halves.items()}, stop - start)


def _roomy(target: Format) -> Format:
    """The same LSB with more range on both sides: saturating here shows whether ``target`` overflows."""
    return Format(True, target.word + 2, target.frac)


def _exact_readings(exact: Array, quantizer: Quantizer, with_ties: bool) -> dict[str, Array]:
    target = quantizer.format
    assert isinstance(target, Format)
    raw, overflowed = quantizer(exact)
    flags = {"above": overflowed & (exact > 0), "below": overflowed & (exact < 0)}
    flags |= {"at_max": raw == target.max_raw, "at_min": raw == quantizer.limits[0]}
    if with_ties:
        half_up = Quantizer(_roomy(target), "half_up", "saturate")
        flags["ties"] = (half_up(exact)[0] + half_up(-exact)[0] > 0) & ~overflowed
    rounded = from_raw(raw, target)
    if exact.dtype == object:  # a Fraction less a float would be rounded first
        rounded = np.asarray(np.frompyfunc(Fraction, 1, 1)(rounded))
    error = np.where(overflowed, 0, rounded - exact).astype(np.float64)
    return {"error": error} | {
        probe: flag.reshape(len(flag), -1).sum(axis=1) for probe, flag in flags.items()
    }


def _with_probes(design: Design, wanted: Mapping[str, Iterable[str]]) -> Graph:
    build = Rewrite(design.graph)
    for name, probes in wanted.items():
        point = _PointProbes(build, design, name)
        for probe in probes:
            point.add(probe)
    return build.graph()


class _PointProbes:
    """Writes the probes of one POINT or QUOTIENT. The builder shares the nodes that they have in common."""

    def __init__(self, build: Rewrite, design: Design, name: str) -> None:
        self._build, self._design, self._name = build, design, name
        self._index = design.graph.point_nodes[name]
        self._result = Value(build, self._index)
        self._operand, *divisor = (Value(build, arg) for arg in design.graph.nodes[self._index].args)
        self._divisor = divisor[0] if divisor else None

    def add(self, probe: str) -> None:
        if probe in ("value", "error"):
            self._point(probe, self._value() if probe == "value" else self._error(), FLOAT)
            return
        if probe == "active":
            flag = self._build.nodes[real_node(self._operand)].args[0]
            self._point(probe, Value(self._build, flag) != 0, FLAG)
            return
        target, lsb = self._target, Fraction(2) ** -self._target.frac
        is_symmetric = self._design.quantizers[self._name].limits[0] != target.min_raw
        flags: dict[str, Callable[[], Value]] = {
            "above": lambda: self._defined(self._result < self._rounded()),
            "below": lambda: self._defined(self._rounded() < self._result),
            # The largest value has too many bits for a constant; one LSB more is a power of two.
            "at_max": lambda: self._result + lsb >= (target.max_raw + 1) * lsb,
            "at_min": lambda: self._result - is_symmetric * lsb <= target.min_raw * lsb,
            "ties": lambda: self._in_range(
                self._rounded("half_up") + self._rounded("half_up", negated=True) > 0
            ),
            "stuck": self._stuck,
            "moved": lambda: self._result != self._before,
        }
        self._point(
            probe, flags[probe]().sum(), Format(False, self._build.nodes[self._index].size.bit_length(), 0)
        )

    @property
    def _target(self) -> Format:
        target = self._design.quantizers[self._name].format
        assert isinstance(target, Format)
        return target

    def _value(self) -> Value:
        if not rounds(self._design, self._name):
            return self._result
        return self._operand if self._divisor is None else self._over_divisor("numerator", self._operand)

    def _error(self) -> Value:
        if self._divisor is None:
            return self._in_range(self._result - self._operand)
        return self._over_divisor("remainder", self._in_range(self._result * self._divisor - self._operand))

    def _over_divisor(self, label: str, numerator: Value) -> Value:
        """Divide in float64, where a zero divisor would end the run."""
        assert self._divisor is not None
        divisor = select(self._divisor != 0, self._divisor, 1)
        return self._point(
            f"{label}/", self._point(label, self._defined(numerator), FLOAT), FLOAT, divisor=divisor
        )

    @property
    def _before(self) -> Value:
        return Value(self._build, self._design.graph.memories[self._name])

    def _stuck(self) -> Value:
        unchanged = self._before if self._divisor is None else self._before * self._divisor
        return self._in_range((self._operand != unchanged) & (self._result == self._before))

    def _in_range(self, value: Value) -> Value:
        if not self._design.can_overflow(self._index):
            return self._defined(value)
        return self._defined(select(self._rounded() == self._result, value, 0))

    def _defined(self, value: Value) -> Value:
        return value if self._divisor is None else select(self._divisor != 0, value, 0)

    def _rounded(self, rounding: str | None = None, negated: bool = False) -> Value:
        """Rounded but not yet fitted. ``half_up`` treats a value and its negative alike, but for a tie."""
        rounding = rounding or self._design.quantizers[self._name].rounding
        operand = -self._operand if negated else self._operand
        return self._point(
            f"{'-' * negated}{rounding}", operand, _roomy(self._target), rounding, self._divisor
        )

    def _point(
        self,
        label: str,
        value: Value,
        held: PointFormat,
        rounding: str = "floor",
        divisor: Value | None = None,
    ) -> Value:
        build, name = self._build, f"{self._name}:{label}"
        if name not in build.points:
            op, operands = (Op.POINT, [value]) if divisor is None else (Op.QUOTIENT, [value, divisor])
            point = Point(
                name, name, CONTROL, "value" if divisor is None else "quotient", held, rounding, "saturate"
            )
            build.declare(point, build.elementwise(op, *map(real_node, operands), name=name))
        return Value(build, build.point_nodes[name])
