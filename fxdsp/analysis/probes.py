"""Measure inside a design by adding ordinary nodes to its graph.

A probe is a control point that reads the datapath and feeds nothing back, so the probed design gives the
same bits on any back end, and a design without probes pays nothing.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from fractions import Fraction
from functools import partial
from typing import Any, Final

import numpy as np

from fxdsp.graph.datapath import Datapath
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Graph, Hold, Op
from fxdsp.graph.rewriting import Rewrite
from fxdsp.graph.values import Value, real_node, select
from fxdsp.numeric.exact import Array, from_raw
from fxdsp.numeric.formats import DOUBLE, FLAG, FLOAT, Format, PointFormat, SmallFloat
from fxdsp.numeric.modes import OVERFLOWS
from fxdsp.numeric.quantizer import Quantizer
from fxdsp.policy.points import CONTROL, Kind, Point
from fxdsp.simulation.backends import plan
from fxdsp.simulation.feed import BLOCK
from fxdsp.simulation.inputs import Inputs
from fxdsp.simulation.simulator import Simulator

# For every element, as doubles:
#   value     before rounding;  ends: the same, but of an array only the least and the largest
#   error     of the rounding; 0 where the point overflowed or divided by zero
#   active    1 where the point does not rest; only under q.when, and for a register that q.put writes
# Of such a register, the elements are those at the place of the write.
# For each step, the exact number of elements that:
#   above     passed the largest value after rounding;  below: the least, or had no square root
#   at_max    came out as the largest value;            at_min: the least
#   ties      lay exactly between two values in range
#   stuck     were a register's, and kept their value only because of the rounding;  moved: changed it
CORNERS: Final = ("ties", "at_max", "at_min", "above", "below")
_KINDS: Final[dict[Op, Kind]] = {Op.POINT: "value", Op.QUOTIENT: "quotient", Op.ROOT: "root"}
_VALUES_A_BLOCK: Final = 1 << 20  # recorded at a go: 8 MB

Readings = dict[
    str, dict[str, Array]
]  # by point, then by probe; one row a step, but for an input one a sample


class Probed:
    """A run of a design with probes, fed in parts of any length, in bounded memory.

    ``wanted`` gives the probes of each point. Those that mean nothing at a point are left out.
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
        (kernel,) = plan([typed], -(-samples // graph.frame))
        self._start = partial(Simulator, typed, kernel, self._labels, stop=stop)
        self.restart(initial)
        width = sum(probed.nodes[probed.named[name]].size for name in (*self._labels, *graph.outputs))
        self._block = max(min(_VALUES_A_BLOCK // width, BLOCK // graph.frame), 1) * graph.frame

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
            if self.simulator.ended:
                return
            first, block = self.simulator.samples, slice_of(inputs, start, start + self._block)
            recording = self.simulator.process(block)
            if not recording.steps:
                continue
            readings: Readings = {}
            for label, (name, probe) in self._labels.items():
                readings.setdefault(name, {})[probe] = recording[label]
            taken, samples = recording._inputs_run or block, recording.steps * self._design.graph.frame
            for name in self._inputs.keys() & self._wanted.keys():
                readings[name] = self._outside(name, taken.halves[self._inputs[name]][:samples])
            yield first - recording._waited, readings

    def _outside(self, name: str, exact: Array) -> dict[str, Array]:
        """The same probes for a point that is rounded before the graph sees it."""
        readings = dict.fromkeys(("value", "ends"), Quantizer(FLOAT, "", "")(exact)[0])
        if set(self._wanted[name]) - readings.keys():
            readings |= _exact_readings(exact, self._design.quantizers[name], "ties" in self._wanted[name])
        return {probe: readings[probe] for probe in self._wanted[name] if probe in readings}


def _applies(design: Design, name: str, probe: str) -> bool:
    index = design.graph.point_nodes[name]
    if probe == "active":
        return index in design.graph.holds
    if isinstance(design.quantizers[name].format, SmallFloat):
        return probe in ("value", "ends", "error", "above", "below", "moved")
    is_root = design.graph.nodes[index].op is Op.ROOT
    return probe in ("value", "ends") or rounds(design, name) or (probe == "below" and is_root)


def rounds(design: Design, name: str) -> bool:
    """Whether a point has a fixed-point format."""
    return isinstance(design.quantizers[name].format, Format)


def slice_of(inputs: Inputs, start: int, stop: int) -> Inputs:
    stop = min(stop, inputs.samples)
    if (start, stop) == (0, inputs.samples):
        return inputs
    return Inputs({name: values[start:stop] for name, values in inputs.halves.items()}, stop - start)


def _roomy(target: PointFormat) -> PointFormat:
    """The same LSB with more range on both sides: saturating here shows whether ``target`` overflows."""
    if isinstance(target, SmallFloat):
        return target._replace(exponent=min(target.exponent + 1, DOUBLE.exponent))
    assert isinstance(target, Format)
    return Format(True, target.word + 2, target.frac)


def _exact_readings(exact: Array, quantizer: Quantizer, with_ties: bool) -> dict[str, Array]:
    target = quantizer.format
    raw, overflowed = quantizer(exact)
    flags = {"above": overflowed & (exact > 0), "below": overflowed & (exact < 0)}
    if isinstance(target, Format):
        flags |= {"at_max": raw == target.max_raw, "at_min": raw == quantizer.limits[0]}
    if with_ties:
        half_up = Quantizer(_roomy(target), "half_up", "saturate")
        flags["ties"] = (half_up(exact)[0] + half_up(-exact)[0] > 0) & ~overflowed
    rounded = from_raw(raw, target) if isinstance(target, Format) else raw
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
    """Writes the probes of one point. The builder shares the nodes that they have in common."""

    def __init__(self, build: Rewrite, design: Design, name: str) -> None:
        self._build, self._design, self._name = build, design, name
        self._index = design.graph.point_nodes[name]
        node, hold = design.graph.nodes[self._index], design.graph.holds.get(self._index)
        self._op, self._held = node.op, design.quantizers[name].format
        self._operand, *divisor = (Value(build, arg) for arg in node.args)
        self._divisor = divisor[0] if divisor else None
        self._result = Value(build, self._index)
        self._before = Value(build, design.graph.memories.get(name, self._index))
        self._active = Value(build, hold.flag) != 0 if hold and hold.flag is not None else None
        if hold and hold.place is not None:
            self._narrow_to_write(hold, Value(build, hold.place))

    def _narrow_to_write(self, hold: Hold, place: Value) -> None:
        """Look at one element or row of a memory, and not at all that it merely keeps."""
        is_inside = (place >= 0) & (place < self._before.shape[0])
        self._active = is_inside if self._active is None else self._active & is_inside
        self._before = Datapath(self._build).lookup(self._before, place)
        self._operand = select(self._active, Value(self._build, hold.value), self._before)
        overflow = self._design.quantizers[self._name].overflow
        modes = self._design.rounding(self._index), "saturate" if OVERFLOWS[overflow].halts else overflow
        written = self._point("written", Op.POINT, [self._operand], self._held, *modes)
        self._result = select(self._active, written, self._before)

    def add(self, probe: str) -> None:
        if probe in ("value", "error"):
            self._double(probe, self._value() if probe == "value" else self._error())
            return
        if probe == "ends":
            if (value := self._value()).shape:
                each = self._double("value", value)
                value = Datapath(self._build).concat(each.min(), each.max())
            self._double(probe, value)
            return
        if probe == "active":
            assert self._active is not None
            self._point(probe, Op.POINT, [self._active], FLAG)
            return
        flags: dict[str, Callable[[], Value]] = {
            "above": self._above,
            "below": self._below,
            "at_max": partial(self._at_limit, is_top=True),
            "at_min": partial(self._at_limit, is_top=False),
            "ties": lambda: self._in_range(self._rounded("half_down") < self._rounded("half_up")),
            "stuck": self._stuck,
            "moved": lambda: self._result != self._before,
        }
        count = Format(False, self._build.nodes[self._index].size.bit_length(), 0)
        self._point(probe, Op.POINT, [flags[probe]().sum()], count)

    @property
    def _rounds(self) -> bool:
        return isinstance(self._held, Format | SmallFloat)

    def _value(self) -> Value:
        if not self._rounds:
            return self._result
        if self._op is Op.ROOT:
            return self._point("root", Op.ROOT, [self._operand], FLOAT)
        return (
            self._operand if self._divisor is None else self._ratio("numerator", self._operand, self._divisor)
        )

    def _error(self) -> Value:
        """A difference is taken while it is exact, since a double may be shorter than the word."""
        excess = self._in_range(self._undone(self._result) - self._operand)
        if self._op is Op.ROOT:
            return self._ratio("remainder", excess, self._result + self._value())
        return excess if self._divisor is None else self._ratio("remainder", excess, self._divisor)

    def _undone(self, result: Value) -> Value:
        """The operand of which this would be the exact result."""
        if self._op is Op.ROOT:
            return result * result
        return result if self._divisor is None else result * self._divisor

    def _ratio(self, label: str, numerator: Value, divisor: Value) -> Value:
        """Divide in float64, where a zero divisor would end the run."""
        operands = [self._double(label, select(divisor != 0, numerator, 0)), select(divisor != 0, divisor, 1)]
        return self._point(f"{label}/", Op.QUOTIENT, operands, FLOAT)

    def _above(self) -> Value:
        passed = self._result < self._rounded()
        # With one more exponent bit, a small float also rounds its subnormals otherwise.
        return passed & (self._result > 1) if isinstance(self._held, SmallFloat) else self._working(passed)

    def _below(self) -> Value:
        if self._op is Op.ROOT:
            return self._operand < 0
        passed = self._rounded() < self._result
        return passed & (self._result < -1) if isinstance(self._held, SmallFloat) else self._working(passed)

    def _at_limit(self, is_top: bool) -> Value:
        held = self._held
        assert isinstance(held, Format)
        lsb = Fraction(2) ** -held.frac
        if is_top:  # the largest value has too many bits for a constant; one LSB more is a power of two
            return self._result + lsb >= (held.max_raw + 1) * lsb
        is_symmetric = self._design.quantizers[self._name].limits[0] != held.min_raw
        return self._result - is_symmetric * lsb <= held.min_raw * lsb

    def _stuck(self) -> Value:
        return self._in_range((self._operand != self._undone(self._before)) & (self._result == self._before))

    def _in_range(self, value: Value) -> Value:
        if self._design.can_overflow(self._index):
            value = select(self._above() | self._below(), 0, value)
        return self._working(value)

    def _working(self, value: Value) -> Value:
        """0 where the point rests, or divides by zero."""
        value = value if self._active is None else select(self._active, value, 0)
        return value if self._divisor is None else select(self._divisor != 0, value, 0)

    def _rounded(self, rounding: str | None = None) -> Value:
        """Rounded but not yet fitted."""
        rounding = rounding or self._design.rounding(self._index)
        operands = [self._operand] if self._divisor is None else [self._operand, self._divisor]
        return self._point(rounding, self._op, operands, _roomy(self._held), rounding)

    def _double(self, label: str, value: Value) -> Value:
        return self._point(label, Op.POINT, [value], FLOAT)

    def _point(
        self,
        label: str,
        op: Op,
        operands: list[Value],
        held: PointFormat,
        rounding: str = "floor",
        overflow: str = "saturate",
    ) -> Value:
        build, name = self._build, f"{self._name}:{label}"
        if name not in build.points:
            point = Point(name, name, CONTROL, _KINDS[op], held, rounding, overflow)
            build.declare(point, build.elementwise(op, *map(real_node, operands), name=name))
        return Value(build, build.point_nodes[name])
