"""``q``, through which an algorithm's ``step`` names its points and keeps its state."""

import dataclasses
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any, TypedDict, Unpack

import numpy as np

from fxdsp.errors import TraceError, unknown, whole_number
from fxdsp.graph.builder import Builder, checked_shape
from fxdsp.graph.nodes import Node, Op
from fxdsp.graph.values import (
    ComplexNotSupportedError,
    Value,
    bit_count,
    complex_value,
    lift,
    matched_nodes,
    nodes_of,
    ratio_of,
    real_node,
    select,
)
from fxdsp.numeric.exact import exact_parts
from fxdsp.numeric.formats import FLAG, parse_point_format
from fxdsp.numeric.modes import parse_overflow, parse_rounding
from fxdsp.policy.entries import ROLES
from fxdsp.policy.names import half_names
from fxdsp.policy.points import CONTROL, Kind, Point


class Hints(TypedDict, total=False):
    """What an algorithm knows of a point from its structure. A policy's ``points`` can overrule each."""

    format: Any  # its own format, or "exact"
    rounding: str
    overflow: str
    like: str  # the point whose final format and modes it copies
    guard: int  # integer bits over those of its role, or of the point that it is like
    guard_frac: int  # fraction bits, likewise
    if_float: Any  # its format where it would be float64, for a point that works only in fixed point


_HINT_PARSERS: dict[str, Callable[[Any], Any]] = {
    "format": parse_point_format,
    "rounding": parse_rounding,
    "overflow": parse_overflow,
    "like": str,
    "guard": partial(bit_count, what="guard"),
    "guard_frac": partial(bit_count, what="guard_frac"),
    "if_float": parse_point_format,
}


class Datapath:
    """The means to describe one sample's work. ``step`` is given one as ``q``; users never make one.

    A point that has the name of the input that it is given becomes that input's own point.
    """

    def __init__(self, builder: Builder, prefix: str = "", enable: Value | None = None) -> None:
        self._builder, self._prefix, self._enable = builder, prefix, enable

    def block(self, name: str) -> "Datapath":
        """The datapath of a part, whose points are called ``name.point``."""
        return Datapath(self._builder, f"{self._prefix}{name}.", self._enable)

    def when(self, flag: Value) -> "Datapath":
        """A datapath that rests where the flag is 0: its state holds, and what it rounds is 0."""
        return Datapath(self._builder, self._prefix, self._gated(self.constant(flag), 0))

    def signal(self, name: str, value: Any, **hints: Unpack[Hints]) -> Value:
        """Round a value at a point of the role ``signal``."""
        return self._point(name, "signal", value, hints)

    def coefficient(self, name: str, value: Any, **hints: Unpack[Hints]) -> Value:
        """Round a value at a point of the role ``coefficient``."""
        return self._point(name, "coefficient", value, hints)

    def accumulator(self, name: str, value: Any, **hints: Unpack[Hints]) -> Value:
        """Round a value at a point of the role ``accumulator``."""
        return self._point(name, "accumulator", value, hints)

    def control(self, name: str, value: Any, **hints: Unpack[Hints]) -> Value:
        """Round a count or an index at a point that has its own ``format``, even under ``FLOAT64``."""
        return self._point(name, CONTROL, value, hints)

    def flag(self, name: str, value: Any) -> Value:
        """A one-bit control point: 1 where the value is above 0."""
        return self.control(name, value, format=FLAG, rounding="ceil", overflow="saturate")

    def parameter(self, name: str, role: str, value: Any, **hints: Unpack[Hints]) -> Value:
        """A number or array, rounded once. The caller can drive a scalar one by an input of its name."""
        build, parts = self._builder, exact_parts(value, f"The parameter {name!r}")
        full_name = self._prefix + name
        if full_name in build.drivers and not parts[0].shape:
            is_complex = build.drivers.pop(full_name)
            if is_complex and len(parts) == 1:
                raise ComplexNotSupportedError(f"The parameter {full_name!r} is real.")
            points = self._declared(name, role, "input", is_complex, hints)
            build.inputs |= {point.name: build.declare(point, build.add(Node(Op.INPUT))) for point in points}
            return Value(build, *(build.inputs[point.name] for point in points))
        points = self._declared(name, role, "parameter", len(parts) == 2, hints)
        nodes = (build.add(Node(Op.PARAM, (), part.shape, full_name, part)) for part in parts)
        return Value(build, *map(build.declare, points, nodes))

    def check(self, parameter: Value, find_fault: Callable[[Any], str | None]) -> None:
        """Have a real parameter's rounded values judged before each run; a returned phrase is a warning."""
        node = self._builder.nodes[real_node(self.constant(parameter))]
        if node.op is Op.PARAM:
            self._builder.checks.append((node.name, find_fault))
        elif node.op is not Op.INPUT:  # one that is driven has no values yet
            raise TraceError("q.check takes the whole of a q.parameter.")

    def state(
        self,
        name: str,
        role: str,
        size: int | tuple[int, ...] | None = None,
        *,
        initial: Any = 0,
        is_complex: bool = False,
        alias: str | None = None,
        **hints: Unpack[Hints],
    ) -> "State":
        """A register, as it is before this sample. Assign its ``next``, or it holds, with a warning.

        ``initial`` is a number, an array or a real `parameter`. A caller's ``initial`` may call the
        register by its ``alias``.
        """
        build, starts_as = self._builder, None
        if isinstance(initial, Value):
            source = build.nodes[real_node(initial)]
            if source.op is not Op.PARAM:
                raise TraceError(
                    f"{name!r} must start from a number, or from a parameter that is not driven."
                )
            initial, starts_as = source.data, source.name
        parts = exact_parts(initial, f"The initial value of {name!r}")
        shape = parts[0].shape if size is None else _shape_of(size)
        if parts[0].shape not in ((), shape):
            raise TraceError(f"{name!r} has the shape {shape}, but its initial value has {parts[0].shape}.")
        if is_complex:
            parts = (*parts, np.zeros(()))[:2]
        points = self._declared(name, role, "state", len(parts) == 2, hints)
        points[0] = dataclasses.replace(points[0], starts_as=starts_as, alias=alias and self._prefix + alias)
        nodes = (build.add(Node(Op.STATE, (), shape, name, np.broadcast_to(part, shape))) for part in parts)
        return State(build, tuple(map(build.declare, points, nodes)), self._enable)

    def delay_line(self, value: Value, size: int, *, clear: Value | None = None, name: str = "") -> Value:
        """The last ``size`` values of a scalar, newest first, starting from zeros.

        Where ``clear`` is 1, the earlier values are forgotten before this sample reads them. In a run's
        state the line is ``name.line``; by default, the name is that of the point that it delays.
        """
        build, value = self._builder, self.constant(value)
        shape = checked_shape((whole_number(size, "The size of a delay line"),))
        shift = self.constant(1 if self._enable is None else self._enable)
        clear = self.constant(0) if clear is None else self._gated(clear, 0)
        if value.shape or shift.shape or clear.shape:
            raise TraceError("A delay line takes one scalar a sample; keep a vector in q.state.")
        if size == 1:
            return value.reshape(1)
        controls = real_node(shift), real_node(clear)
        parts = nodes_of(value)
        stems = half_names(self._prefix + name, value.is_complex) if name else ("",) * len(parts)
        lines = (
            Node(Op.WINDOW, (part, *controls), shape, self._line_name(part, stem))
            for part, stem in zip(parts, stems, strict=True)
        )
        return Value(build, *map(build.add, lines))

    def delay(self, value: Value, samples: int = 1) -> Value:
        """A scalar as it was this many samples ago: registers that drop nothing and need no point."""
        samples = whole_number(samples, "A delay", least=0)
        return self.delay_line(value, samples + 1)[samples] if samples else self.constant(value)

    def constant(self, value: Any) -> Value:
        """An exact number or array as a value. Operators do this by themselves."""
        return lift(self._builder, value)

    def complex(self, real: Any, imag: Any) -> Value:
        return complex_value(self.constant(real), self.constant(imag))

    def concat(self, *parts: Any) -> Value:
        """Scalars and vectors, end to end."""
        build, values = self._builder, [self.constant(part) for part in parts]
        if not values:
            raise TraceError("q.concat needs something to join.")
        if any(value.is_complex for value in values):
            return self.complex(
                self.concat(*(v.real for v in values)), self.concat(*(v.imag for v in values))
            )
        return Value(build, build.concat([real_node(value) for value in values]))

    def select(self, condition: Any, a: Any, b: Any) -> Value:
        """``a`` where the condition is not 0, else ``b``."""
        return select(self.constant(condition), a, b)

    def minimum(self, a: Any, b: Any) -> Value:
        return select(self.constant(b) < a, b, a)

    def maximum(self, a: Any, b: Any) -> Value:
        return select(self.constant(a) < b, b, a)

    def msb(self, value: Value) -> Value:
        """``floor(log2(value))``, the place of the leading bit. A value of 0 or less counts as one LSB."""
        return Value(self._builder, self._builder.elementwise(Op.MSB, real_node(self.constant(value))))

    def lookup(self, table: Any, index: Value) -> Value:
        """``table[index]`` for an index that changes; one out of range gives the nearest end."""
        build, table, index = self._builder, self.constant(table), self.constant(index)
        if len(table.shape) != 1:
            raise TraceError(f"A table must be a vector, not of shape {table.shape}.")
        lookups = (Node(Op.LOOKUP, (part, real_node(index)), index.shape) for part in nodes_of(table))
        return Value(build, *map(build.add, lookups))

    def put(self, array: Any, index: Any, value: Any) -> Value:
        """The array with one element or row replaced; an index out of range changes nothing."""
        build, array, index, value = self._builder, *map(self.constant, (array, index, value))
        if not array.shape or index.shape or value.shape not in ((), array.shape[1:]):
            raise TraceError(
                "q.put takes an array, one index, and one element or row, "
                f"not the shapes {array.shape}, {index.shape} and {value.shape}."
            )
        halves = zip(*matched_nodes(value, array), strict=True)
        spread = ((part, build.broadcast(whole, array.shape)) for part, whole in halves)
        return Value(build, *(build.elementwise(Op.PUT, real_node(index), *half) for half in spread))

    def _paced(self, flag: Value, rate: Fraction | None) -> Value:
        """Note in what share of the samples in which this datapath works a flag is 1."""
        self._builder.rates[real_node(flag), self._enable_node] = rate
        return flag

    def _rate(self, flag: Any) -> Fraction | None:
        return self._builder.rates.get((real_node(self.constant(flag)), self._enable_node))

    @property
    def _enable_node(self) -> int | None:
        return None if self._enable is None else real_node(self._enable)

    def _gated(self, value: Value, resting: Any) -> Value:
        return value if self._enable is None else select(self._enable, value, resting)

    def _point(self, name: str, role: str, value: Any, hints: Hints) -> Value:
        build, value = self._builder, self.constant(value)
        numerator, divisor = ratio_of(value)
        parts = nodes_of(numerator)
        unclaimed = tuple(build.unclaimed[part].name if part in build.unclaimed else None for part in parts)
        if divisor is None and unclaimed == half_names(name, value.is_complex):
            for part in parts:
                del build.unclaimed[part]
            points = self._declared(name, role, "input", value.is_complex, hints)
            return Value(build, *map(build.declare, points, parts))
        kind: Kind = "value" if divisor is None else "quotient"
        points = self._declared(name, role, kind, value.is_complex, hints)
        names = [point.name for point in points]
        return Value(build, *map(build.declare, points, _rounded(build, self._gated(value, 0), names)))

    def _declared(self, name: str, role: str, kind: Kind, is_complex: bool, hints: Hints) -> list[Point]:
        if not isinstance(name, str) or not name:
            raise TraceError(f"A point needs a name as its first argument, not {name!r}.")
        if role not in (*ROLES, CONTROL):
            raise TraceError(unknown("There is no role", role, (*ROLES, CONTROL)))
        if role == CONTROL and "format" not in hints and "like" not in hints:
            raise TraceError(f'The control point {name!r} needs a format of its own, such as format="u8/0".')
        for key in hints.keys() - _HINT_PARSERS.keys():
            raise TraceError(unknown("A point has no option", key, _HINT_PARSERS))
        options = {key: _HINT_PARSERS[key](hint) for key, hint in hints.items()}
        rests = self._enable is not None and kind not in ("input", "parameter")
        point = Point("", self._prefix + name, role, kind, rests=rests, **options)
        return [dataclasses.replace(point, name=half) for half in half_names(point.group, is_complex)]

    def _line_name(self, source: int, stem: str) -> str:
        """``x.line`` for a line of the point ``x``, with a number if that is taken."""
        build = self._builder
        point = build.unclaimed[source].name if source in build.unclaimed else build.nodes[source].name
        return build.free_name(f"{stem or point}.line" if stem or point else f"{self._prefix}line")


class State(Value):
    """A register's value before this sample."""

    __slots__ = ("_enable", "_names", "_next")

    def __init__(self, builder: Builder, parts: tuple[int, ...], enable: Value | None) -> None:
        super().__init__(builder, *parts)
        self._enable = enable
        self._names = [builder.nodes[part].name for part in parts]
        self._next: Value | None = None

    @property
    def next(self) -> Value:
        """The value after this sample: assigning rounds it at the state's point, reading gives the result."""
        if self._next is None:
            raise TraceError(f"The next value of {self._names[0]!r} is read before it is assigned.")
        return self._next

    @next.setter
    def next(self, value: Any) -> None:
        build, value = self._builder, lift(self._builder, value)
        if self._next is not None:
            raise TraceError(
                f"The state {self._names[0]!r} is assigned twice; do it once, with q.select(condition, a, b)."
            )
        if value.is_complex and not self.is_complex:
            raise ComplexNotSupportedError(f"The state {self._names[0]!r} is real; give it is_complex=True.")
        numerator, divisor = ratio_of(value if self._enable is None else select(self._enable, value, self))
        numerator = Value(
            build, *(build.broadcast(part, self.shape) for part in matched_nodes(numerator, self)[0])
        )
        nodes = _rounded(build, numerator if divisor is None else numerator / divisor, self._names)
        if build.shape(nodes[0]) != self.shape:
            raise TraceError(f"{self._names[0]!r} has the shape {self.shape}, not {build.shape(nodes[0])}.")
        build.point_nodes.update(zip(self._names, nodes, strict=True))
        self._next = Value(build, *nodes)


def _shape_of(size: Any) -> tuple[int, ...]:
    return checked_shape(tuple(whole_number(n, "The size of a state") for n in np.atleast_1d(size).tolist()))


def _rounded(build: Builder, value: Value, names: list[str]) -> list[int]:
    numerator, divisor = ratio_of(value)
    op, rest = (Op.POINT, ()) if divisor is None else (Op.QUOTIENT, nodes_of(divisor))
    halves = zip(nodes_of(numerator), names, strict=True)
    return [build.elementwise(op, part, *rest, name=name) for part, name in halves]
