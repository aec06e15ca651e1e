"""``q``, through which an algorithm's ``step`` names its points and keeps its state."""

import copy
import dataclasses
import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any, Self, Unpack

import numpy as np

from fxdsp.errors import TraceError, whole_number
from fxdsp.graph import arrays
from fxdsp.graph.builder import Builder, checked_shape
from fxdsp.graph.driving import driven, is_driven
from fxdsp.graph.hints import Hints as Hints
from fxdsp.graph.hints import Modes, parsed_hints
from fxdsp.graph.nodes import Node, Op
from fxdsp.graph.registers import State as State
from fxdsp.graph.registers import rounded
from fxdsp.graph.scans import scan
from fxdsp.graph.values import (
    Root,
    Stream,
    Value,
    complex_value,
    lift,
    maximum,
    minimum,
    nodes_of,
    ratio_of,
    real_node,
    select,
    sqrt,
)
from fxdsp.numeric.exact import Array, exact_parts
from fxdsp.numeric.formats import FLAG
from fxdsp.policy.names import half_names, halves_among
from fxdsp.policy.points import CONTROL, Kind, Point


class Datapath:
    """The means to describe one step's work. ``step`` is given one as ``q``; users never make one.

    A point that has the name of the input that it is given becomes that input's own point.
    """

    def __init__(self, builder: Builder, prefix: str = "", enable: Value | None = None) -> None:
        self._builder, self._prefix, self._enable = builder, prefix, enable

    def block(self, name: str) -> Self:
        """The datapath of a part, whose points are called ``name.point``."""
        part = copy.copy(self)
        part._prefix = f"{self._prefix}{name}."
        return part

    def when(self, flag: Value) -> Self:
        """A datapath that rests where the flag is 0: its state holds, and what it rounds is 0."""
        part = copy.copy(self)
        part._enable = self._gated(self.constant(flag), 0)
        return part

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

    def cast(self, value: Any, format: Any, **hints: Unpack[Modes]) -> Value:
        """Round to a format that is not up for choice, at a control point called ``cast``, ``cast2``, ..."""
        name = self._builder.free_name(f"{self._prefix}cast").removeprefix(self._prefix)
        return self.control(name, value, format=format, **hints)

    def watch(self, name: str, value: Any) -> Value:
        """Let a run's ``record`` take this value exactly. It is no point, and nothing else sees it."""
        build, value, name = self._builder, self.constant(value), self._prefix + _checked_name(name)
        if halves_among(name, build.watches):
            raise TraceError(f"There are two watches called {name!r}; give the second another name.")
        build.watches.update(zip(half_names(name, value.is_complex), nodes_of(value), strict=True))
        return value

    def parameter(self, name: str, role: str, value: Any, **hints: Unpack[Hints]) -> Value:
        """A number or array, rounded once.

        The caller can drive a scalar one by an input of its name, and write one word of an array a sample
        by the inputs ``name`` and ``name_index``.
        """
        build, parts = self._builder, exact_parts(value, f"The parameter {name!r}")
        full_name = self._prefix + name
        if full_name in build.drivers:
            return driven(Datapath(build, self._prefix), name, role, parts, hints)
        points = self._declared(name, role, "parameter", len(parts) == 2, hints)
        nodes = (build.add(Node(Op.PARAM, (), part.shape, full_name, part)) for part in parts)
        return Value(build, *map(build.declare, points, nodes))

    def check(self, parameter: Value, find_fault: Callable[[Any], str | None]) -> None:
        """Have a real parameter's rounded values judged before each run; a returned phrase is a warning."""
        node = self._builder.nodes[real_node(self.constant(parameter))]
        if node.op is Op.PARAM:
            self._builder.checks.append((node.name, find_fault))
        elif not is_driven(self._builder, node):  # one that is driven has no values yet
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
    ) -> State:
        """A register, as it is before this step. Assign its ``next``, or it holds, with a warning.

        ``initial`` is a number, an array or a real `parameter`. A caller's ``initial`` may call the
        register by its ``alias``.
        """
        self._refuse_in_scan("A register")
        return self._state(name, role, size, initial, is_complex, alias, hints)

    def _state(
        self, name: str, role: str, size: Any, initial: Any, is_complex: bool, alias: str | None, hints: Hints
    ) -> State:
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
        start = tuple(part if part.shape == shape else np.broadcast_to(part, shape) for part in parts)
        return self._register(
            name, role, start, hints, starts_as=starts_as, alias=alias and self._prefix + alias
        )

    def delay_line(
        self, value: Value | Stream, size: int, *, clear: Value | None = None, name: str = ""
    ) -> Value:
        """The last ``size`` values, newest first, starting from zeros.

        Those of a vector are the rows of a matrix, and those of a `stream` are its samples. Where
        ``clear`` is 1, the earlier values are forgotten before this step reads them. In a run's state the
        line is ``name.line``; by default, the name is that of the point that it delays.
        """
        self._refuse_in_scan("A delay line")
        size = whole_number(size, "The size of a delay line")
        if isinstance(value, Stream):
            if value.flags is not None:
                raise TraceError(
                    "A delay line takes a sample from every lane; give it a stream without flags."
                )
            return self._line(value.vector, value.vector[::-1], size, clear, name)
        value = self.constant(value)
        if len(value.shape) > 1:
            raise TraceError(
                "A delay line takes a scalar or a vector a step; flatten a matrix with .reshape(-1)."
            )
        return self._line(value, value, size * math.prod(value.shape), clear, name).reshape(
            size, *value.shape
        )

    def delay(self, value: Value | Stream, samples: int = 1) -> Value:
        """A value as it was this many steps ago, or a stream's vector this many samples ago."""
        samples = whole_number(samples, "A delay", least=0)
        if isinstance(value, Stream):
            return self.delay_line(value, samples + len(value.vector))[samples:][::-1]
        return self.delay_line(value, samples + 1)[samples] if samples else self.constant(value)

    def stream(self, vector: Any, valid: Any = None) -> Stream:
        """A vector as consecutive samples, oldest first; with flags, only the lanes where they are not 0."""
        vector = self.constant(vector)
        if len(vector.shape) > 1:
            raise TraceError(
                f"A stream is a vector, not of shape {vector.shape}; flatten it with .reshape(-1)."
            )
        vector = vector.reshape(-1)
        if valid is None:
            return Stream(vector, None, rests=self._enable is not None)
        flags = self.constant(valid)
        if flags.shape not in ((), vector.shape):
            raise TraceError(
                f"A stream of {len(vector)} lanes needs a flag for each, not the shape {flags.shape}."
            )
        lanes = Value(self._builder, self._builder.broadcast(real_node(flags), vector.shape))
        return Stream(vector, lanes, self._rate(flags))

    def scan(self, body: Callable[..., Any], start: Any, *vectors: Any) -> tuple[Any, Any]:
        """``last, each``: run ``body(carry, *elements) -> (carry, output)`` on each element or row in order.

        The carry and the output may be tuples, and the output None. A point in ``body`` has one name,
        and an element a turn.
        """
        return scan(self._builder, body, start, vectors)

    def constant(self, value: Any) -> Value:
        """An exact number or array as a value. Operators do this by themselves."""
        return lift(self._builder, value)

    def complex(self, real: Any, imag: Any) -> Value:
        return complex_value(self.constant(real), self.constant(imag))

    def concat(self, *parts: Any, axis: int = 0) -> Value:
        """Scalars and vectors end to end; or matrices along an axis, with a vector as one row or column."""
        return arrays.concat([self.constant(part) for part in parts], axis)

    def select(self, condition: Any, a: Any, b: Any) -> Value:
        """``a`` where the condition is not 0, else ``b``."""
        return select(self.constant(condition), a, b)

    def minimum(self, a: Any, b: Any) -> Value:
        return minimum(self.constant(a), b)

    def maximum(self, a: Any, b: Any) -> Value:
        return maximum(self.constant(a), b)

    def sqrt(self, value: Any) -> Value:
        """The root, for a point to round once. A negative value gives 0, and counts as an overflow there."""
        return sqrt(self.constant(value))

    def msb(self, value: Value) -> Value:
        """``floor(log2(value))``, the place of the leading bit. A value of 0 or less counts as one LSB."""
        return Value(self._builder, self._builder.elementwise(Op.MSB, real_node(self.constant(value))))

    def lookup(self, table: Any, index: Value) -> Value:
        """``table[index]``, an element or a row, for an index that changes; out of range, the nearest end."""
        return arrays.lookup(self.constant(table), self.constant(index))

    def put(self, array: Any, index: Any, value: Any) -> Value:
        """The array with one element or row replaced; an index out of range changes nothing."""
        return arrays.put(*map(self.constant, (array, index, value)))

    def _paced(self, flag: Value, rate: Fraction | None) -> Value:
        """Note in what share of the steps in which this datapath works a flag, or a lane's flag, is 1."""
        self._builder.rates[real_node(flag), self._enable_node] = rate
        return flag

    def _rate(self, flag: Any) -> Fraction | None:
        return self._builder.rates.get((real_node(self.constant(flag)), self._enable_node))

    @property
    def _enable_node(self) -> int | None:
        return None if self._enable is None else real_node(self._enable)

    def _gated(self, value: Value, resting: Any) -> Value:
        return value if self._enable is None else select(self._enable, value, resting)

    def _refuse_in_scan(self, what: str) -> None:
        if self._builder.scan:
            raise TraceError(
                f"{what} cannot be made in a scan; make it outside, or keep its value in the carry."
            )

    def _point(self, name: str, role: str, value: Any, hints: Hints) -> Value:
        build, value = self._builder, self.constant(value)
        is_root = isinstance(value, Root)
        operand, divisor = (value.operand, None) if isinstance(value, Root) else ratio_of(value)
        parts = nodes_of(operand)
        unclaimed = tuple([build.unclaimed[part].name for part in parts if part in build.unclaimed])
        if divisor is None and not is_root and unclaimed == half_names(name, value.is_complex):
            for part in parts:
                del build.unclaimed[part]
            points = self._declared(name, role, "input", value.is_complex, hints)
            return Value(build, *map(build.declare, points, parts))
        kind: Kind = "root" if is_root else "value" if divisor is None else "quotient"
        points = self._declared(name, role, kind, value.is_complex, hints)
        if (
            divisor is not None
            and self._enable is not None
            and (build.scan or operand.shape or self._enable.shape)
        ):
            # No view may come between a point and the selection that rests it: see `Graph.holds`.
            shape = build.common_shape(Op.QUOTIENT, parts[0], real_node(divisor))
            operand = operand._map(lambda part: build.broadcast(part, shape))
        if build.scan:
            operand = build.scan.each_turn(operand)
        value = sqrt(operand) if is_root else operand if divisor is None else operand / divisor
        nodes = rounded(self._gated(value, 0), [point.name for point in points])
        return Value(build, *map(build.declare, points, nodes))

    def _register(self, name: str, role: str, start: tuple[Array, ...], hints: Hints, **more: Any) -> State:
        """``more`` are fields of its first point."""
        build, points = self._builder, self._declared(name, role, "state", len(start) == 2, hints)
        if any(more.values()):
            points[0] = dataclasses.replace(points[0], **more)
        nodes = (build.add(Node(Op.STATE, (), part.shape, name, part)) for part in start)
        round_root = partial(self._point, f"{name}.root", role, hints=Hints(like=name))
        return State(build, tuple(map(build.declare, points, nodes)), self._enable, round_root)

    def _declared(self, name: str, role: str, kind: Kind, is_complex: bool, hints: Hints) -> list[Point]:
        options, group = parsed_hints(_checked_name(name), role, hints), self._prefix + name
        rests = self._enable is not None and kind not in ("input", "parameter")
        return [
            Point(half, group, role, kind, rests=rests, **options) for half in half_names(group, is_complex)
        ]

    def _line(self, source: Value, newest_first: Value, size: int, clear: Value | None, name: str) -> Value:
        """The last ``size`` elements. ``source`` has them in any order, and gives the line its name."""
        build, shape = self._builder, checked_shape((size,))
        shift = self.constant(1 if self._enable is None else self._enable)
        clear = self.constant(0) if clear is None else self._gated(clear, 0)
        if shift.shape or clear.shape:
            raise TraceError("A delay line moves and clears as a whole, so q.when and clear take one flag.")
        if size <= math.prod(source.shape):
            return newest_first.reshape(-1)[:size]
        controls = real_node(shift), real_node(clear)
        stems = half_names(self._prefix + name, source.is_complex) if name else ("",) * len(nodes_of(source))
        lines = (
            Node(Op.WINDOW, (part, *controls), shape, self._line_name(named, stem))
            for part, named, stem in zip(nodes_of(newest_first), nodes_of(source), stems, strict=True)
        )
        return Value(build, *map(build.add, lines))

    def _line_name(self, source: int, stem: str) -> str:
        """``x.line`` for a line of the point ``x``, with a number if that is taken."""
        build = self._builder
        point = build.unclaimed[source].name if source in build.unclaimed else build.nodes[source].name
        return build.free_name(f"{stem or point}.line" if stem or point else f"{self._prefix}line")


def _checked_name(name: object) -> str:
    if not isinstance(name, str) or not name:
        raise TraceError(f"A point needs a name as its first argument, not {name!r}; q.cast needs none.")
    return name


def _shape_of(size: Any) -> tuple[int, ...]:
    return checked_shape(tuple(whole_number(n, "The size of a state") for n in np.atleast_1d(size).tolist()))
