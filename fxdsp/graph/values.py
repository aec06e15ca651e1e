"""The values that an algorithm's ``step`` computes with. Their arithmetic is exact."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NoReturn

import numpy as np

from fxdsp.errors import TraceError, whole_number
from fxdsp.graph.builder import Builder
from fxdsp.graph.operations import OPERATIONS, Op
from fxdsp.numeric.exact import Array, exact_parts

_MAX_SHIFT = 4096  # past any format, and short of a number that would fill the memory
STREAM_COMES_LAST = (
    "A stream is for an output or a delay line; compute on its vector, and write q.stream last."
)
_ROOT_NEEDS_A_POINT = "A root exists only at a point; write q.signal(name, q.sqrt(a)) or the like first."
_NOT_A_REGISTER = (
    "Only the whole of a q.state has a next value, and not a part or a result of one; "
    "write s.next = s + x, with q.put, q.concat or q.select to build a vector."
)


class ComplexNotSupportedError(TraceError):
    """A complex value reached something that takes only real ones."""


class Value:
    """A real or complex scalar, vector or matrix that changes with every sample.

    ``+ - * @``, shifts, comparisons, ``abs`` and ``sum`` are exact, and slicing and broadcasting
    are numpy's. ``a / b`` must go straight to a point, which rounds it once. Comparisons give flags
    (0 or 1), which combine with ``& | ^ ~``; on other values ``& | ^`` work on the bits.
    """

    __slots__ = ("_builder", "_divisor", "_parts")  # so that a misspelt `next` is an error
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, builder: Builder, *parts: int, divisor: int | None = None) -> None:
        self._builder = builder
        self._parts = parts  # the node, or the nodes of the real and imaginary halves
        self._divisor = divisor  # the node to divide by, until a point takes the quotient

    @property
    def shape(self) -> tuple[int, ...]:
        return self._builder.nodes[self._parts[0]].shape

    @property
    def is_complex(self) -> bool:
        return len(self._parts) == 2

    @property
    def real(self) -> "Value":
        return Value(self._builder, nodes_of(self)[0])

    @property
    def imag(self) -> "Value":
        if self.is_complex:
            return Value(self._builder, nodes_of(self)[1])
        return self._lift(np.zeros(self.shape))

    @property
    def next(self) -> "Value":
        raise TraceError(_NOT_A_REGISTER)

    @next.setter
    def next(self, value: Any) -> None:
        raise TraceError(_NOT_A_REGISTER)

    def __setitem__(self, key: Any, value: Any) -> NoReturn:
        raise TraceError(_NOT_A_REGISTER)

    def conj(self) -> "Value":
        return complex_value(self.real, -self.imag) if self.is_complex else self

    def __add__(self, other: Any) -> "Value":
        return self._halfwise(Op.ADD, self._lift(other))

    def __radd__(self, other: Any) -> "Value":
        return self._lift(other) + self

    def __sub__(self, other: Any) -> "Value":
        return self._halfwise(Op.SUB, self._lift(other))

    def __rsub__(self, other: Any) -> "Value":
        return self._lift(other) - self

    def __neg__(self) -> "Value":
        return 0 - self

    def __pos__(self) -> "Value":
        return self

    def __abs__(self) -> "Value":
        return select(self < 0, -self, self)

    def __mul__(self, other: Any) -> "Value":
        a, b, build = self, self._lift(other), self._builder
        if a.is_complex and b.is_complex:
            return complex_value(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)
        return Value(build, *[build.elementwise(Op.MUL, i, j) for i in nodes_of(a) for j in nodes_of(b)])

    def __rmul__(self, other: Any) -> "Value":
        return self._lift(other) * self

    def __pow__(self, exponent: int) -> "Value":
        exponent = whole_number(exponent, "A power")
        # Each power is that of its two halves, so at most two exponents occur at each halving.
        exponents = {(exponent >> n) + up for n in range(1, exponent.bit_length()) for up in (0, 1)}
        powers = {1: self}
        for n in sorted({*exponents, exponent} - {1}):
            powers[n] = powers[n // 2] * powers[n - n // 2]
        return powers[exponent]

    def __rpow__(self, base: Any) -> NoReturn:
        raise TraceError("This power changes with every sample; write 1 << k for 2**k, or use q.lookup.")

    def __matmul__(self, other: Any) -> "Value":
        other = self._lift(other)
        if len(other.shape) == 1 and self.shape[-1:] == other.shape:
            return (self * other).sum(axis=-1)
        if len(self.shape) == 1 and other.shape[:1] == self.shape:
            return other.T @ self
        if len(other.shape) == 2 and self.shape[1:] == other.shape[:1]:
            rows, columns = np.indices((len(self), other.shape[1])).reshape(2, -1)
            return (self[rows] * other.T[columns]).sum(axis=-1).reshape(len(self), -1)
        raise TraceError(f"@ takes vectors or matrices that match, not {self.shape} and {other.shape}.")

    def __rmatmul__(self, other: Any) -> "Value":
        return self._lift(other) @ self

    def __truediv__(self, other: Any) -> "Value":
        other = self._lift(other)
        if other.is_complex:
            return self * other.conj() / (other.real**2 + other.imag**2)
        return Value(self._builder, *nodes_of(self), divisor=real_node(other))

    def __rtruediv__(self, other: Any) -> "Value":
        return self._lift(other) / self

    def __lshift__(self, bits: Any) -> "Value":
        """Times ``2**bits``, exactly; ``bits`` may be negative, and may be a value."""
        if isinstance(bits, Value):
            return self._map(lambda part: self._builder.elementwise(Op.SCALE, part, real_node(bits)))
        bits = bit_count(bits, "A shift")
        return self * (1 << bits if bits >= 0 else Fraction(1, 1 << -bits))

    def __rshift__(self, bits: Any) -> "Value":
        """Times ``2**-bits``, exactly: no bit is dropped before the next point."""
        return self << (-bits if isinstance(bits, Value) else -bit_count(bits, "A shift"))

    def __rlshift__(self, other: Any) -> "Value":
        return self._lift(other) << self

    def __rrshift__(self, other: Any) -> "Value":
        return self._lift(other) >> self

    def __lt__(self, other: Any) -> "Value":
        return _less(self, self._lift(other))

    def __gt__(self, other: Any) -> "Value":
        return _less(self._lift(other), self)

    def __le__(self, other: Any) -> "Value":
        return ~(self > other)

    def __ge__(self, other: Any) -> "Value":
        return ~(self < other)

    def __ne__(self, other: Any) -> "Value":  # type: ignore[override]
        return (self < other) | (self > other)

    def __eq__(self, other: Any) -> "Value":  # type: ignore[override]
        return ~(self != other)

    def __and__(self, other: Any) -> "Value":
        return select(self, other, 0) if self._are_flags(other) else self._bitwise(Op.AND, other)

    def __or__(self, other: Any) -> "Value":
        return select(self, 1, other) if self._are_flags(other) else self._bitwise(Op.OR, other)

    def __xor__(self, other: Any) -> "Value":
        return (
            select(self, ~self._lift(other), other)
            if self._are_flags(other)
            else self._bitwise(Op.XOR, other)
        )

    __rand__, __ror__, __rxor__ = __and__, __or__, __xor__

    def __invert__(self) -> "Value":
        if not self._are_flags(self):
            raise TraceError("~ takes a flag; write a == 0, or a ^ mask to invert bits.")
        return select(self, 0, 1)

    def __getitem__(self, key: Any) -> "Value":
        if any(isinstance(item, Value) for item in (key if isinstance(key, tuple) else (key,))):
            raise TraceError("This index changes with every sample; write q.lookup(table, index).")
        return self._view(lambda positions: positions[key])

    @property
    def T(self) -> "Value":
        return self._view(np.transpose)

    def reshape(self, *shape: Any) -> "Value":
        return self._view(lambda positions: positions.reshape(*shape))

    def sum(self, axis: int | None = None) -> "Value":
        return self._reduced(Op.SUM, axis) if self.shape else self

    def max(self, axis: int | None = None) -> "Value":
        return self._reduced(Op.MAX, axis)

    def min(self, axis: int | None = None) -> "Value":
        return self._reduced(Op.MIN, axis)

    def argmax(self, axis: int | None = None) -> "Value":
        """The index of the first greatest element; without an axis, in the flattened value."""
        return self._reduced(OPERATIONS["ARGMAX"], axis)

    def argmin(self, axis: int | None = None) -> "Value":
        return self._reduced(OPERATIONS["ARGMIN"], axis)

    def __len__(self) -> int:
        if not self.shape:
            raise TraceError("A scalar has no length.")
        return self.shape[0]

    def __iter__(self) -> Iterator["Value"]:
        return (self[i] for i in range(len(self)))

    def __bool__(self) -> NoReturn:
        raise TraceError(
            "`if`, `and`, `or`, `min` and `max` need an answer now, but this value changes with every "
            "sample. Write q.select(condition, a, b), & and |, or q.minimum and q.maximum in their place."
        )

    def __float__(self) -> NoReturn:
        raise TraceError("This value changes with every sample, so it is no Python number; see q.lookup.")

    __index__ = __float__

    def __floordiv__(self, other: Any = None) -> NoReturn:
        raise TraceError(
            'Only a point drops bits: for // or round give one rounding="floor" or the like, '
            'and for % give one overflow="wrap".'
        )

    __rfloordiv__ = __mod__ = __rmod__ = __divmod__ = __rdivmod__ = __floordiv__
    __round__ = __floor__ = __ceil__ = __trunc__ = __floordiv__

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        """numpy comes here for ``array * value``, ``np.maximum`` and the like."""
        return self._numpy(ufunc.__name__ + f".{method}" * (method != "__call__"), operands, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return self._numpy(function.__name__, arguments, options)

    def __repr__(self) -> str:
        return f"<{'complex' if self.is_complex else 'real'} Value of shape {self.shape}>"

    def _lift(self, other: Any) -> "Value":
        return lift(self._builder, other)

    def _map(self, build: Callable[[int], int]) -> "Value":
        return Value(self._builder, *map(build, nodes_of(self)))

    def _view(self, rearrange: Callable[[Array], Any]) -> "Value":
        try:
            positions = rearrange(self._builder.positions(self._parts[0]))
        except (IndexError, TypeError, ValueError) as error:
            raise TraceError(f"For a value of shape {self.shape}: {error}.") from None
        return self._map(lambda part: self._builder.take(part, positions))

    def _halfwise(self, op: Op, other: "Value") -> "Value":
        return _of_halves(
            self._builder, [self._builder.elementwise(op, *pair) for pair in paired(self, other)]
        )

    def _numpy(self, name: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
        from fxdsp.graph import numpy_functions  # which is written in terms of values

        return numpy_functions.call(self._builder, name, arguments, options)

    def _reduced(self, op: Op, axis: int | None) -> "Value":
        if axis is not None and axis not in range(-len(self.shape), len(self.shape)):
            raise TraceError(f"A value of shape {self.shape} has no axis {axis!r}.")
        if op is not Op.SUM:
            real_node(self)
        rows = self.reshape(-1) if axis is None else self.T if axis in (0, -2) else self
        return rows._map(lambda part: self._builder.reduce(op, part))

    def _are_flags(self, other: Any) -> bool:
        return all(self._builder.is_flag(real_node(each)) for each in (self, self._lift(other)))

    def _bitwise(self, op: Op, other: Any) -> "Value":
        return Value(
            self._builder, self._builder.elementwise(op, real_node(self), real_node(self._lift(other)))
        )


class Root(Value):
    """A square root, until a point takes it."""

    __slots__ = ()

    @property
    def operand(self) -> Value:
        return Value(self._builder, *self._parts)


@dataclass(frozen=True, eq=False)
class Stream:
    """What ``q.stream`` gives, for an output or a delay line: a vector that is consecutive samples."""

    vector: Value  # oldest first
    flags: Value | None  # of its shape: not 0 in the lanes that have a sample
    share: Fraction | None = None  # of the lanes whose flags are not 0, if that is fixed
    rests: bool = False  # whether it was made under ``q.when``, without flags


def bit_count(value: object, what: str) -> int:
    """A whole number of bits, of either sign."""
    return whole_number(value, what, -_MAX_SHIFT, _MAX_SHIFT)


def _less(a: Value, b: Value) -> Value:
    return Value(a._builder, a._builder.elementwise(Op.LT, real_node(a), real_node(b)))


def lift(builder: Builder, operand: Any) -> Value:
    """A value as it is; a number or an array as an exact constant."""
    if isinstance(operand, Value):
        if operand._builder is not builder:
            raise TraceError("This value was kept from an earlier run; use q.state for what must last.")
        return operand
    if type(operand) in (int, Fraction):
        return Value(builder, builder.constant(operand))
    if isinstance(operand, Stream):
        raise TraceError(STREAM_COMES_LAST)
    items = operand.flat if isinstance(operand, np.ndarray) and operand.dtype == object else operand
    if isinstance(items, list | tuple | np.flatiter) and any(isinstance(item, Value) for item in items):
        raise TraceError("A list or an array of values is not a vector; write q.concat(*values).")
    return Value(builder, *map(builder.constant, exact_parts(operand, "A constant")))


def nodes_of(value: Value) -> tuple[int, ...]:
    if value._divisor is not None:
        raise TraceError(
            "A quotient exists only at a point; write q.signal(name, a / b) or the like first, "
            "or a >> k to divide by a power of two."
        )
    if isinstance(value, Root):
        raise TraceError(_ROOT_NEEDS_A_POINT)
    if value._builder.expired and not value._builder.expired.isdisjoint(value._parts):
        raise TraceError(
            "This value is from the body of a scan; return it from there, as the carry or the output."
        )
    return value._parts


def real_node(value: Value) -> int:
    if value.is_complex:
        raise ComplexNotSupportedError("This takes a real value; use .real and .imag of a complex one.")
    return nodes_of(value)[0]


def ratio_of(value: Value) -> tuple[Value, Value | None]:
    """The numerator and denominator of a quotient; any other value, and None."""
    if isinstance(value, Root):
        raise TraceError(_ROOT_NEEDS_A_POINT)
    build, divisor = value._builder, value._divisor
    return (value, None) if divisor is None else (Value(build, *value._parts), Value(build, divisor))


def paired(a: Value, b: Value) -> list[tuple[int, int]]:
    """The nodes of their real halves, and if either is complex of the others, where a real one has a 0."""
    if len(a._parts) == len(b._parts) == 1:
        return [(nodes_of(a)[0], nodes_of(b)[0])]
    zero = a._builder.constant(0)
    return list(zip((*nodes_of(a), zero), (*nodes_of(b), zero), strict=False))[:2]


def complex_value(real: Value, imag: Value) -> Value:
    return _of_halves(real._builder, [real_node(real), real_node(imag)])


def _of_halves(build: Builder, halves: list[int]) -> Value:
    if len(halves) == 1:
        return Value(build, *halves)
    shape = max(map(build.shape, halves), key=len)
    return Value(build, *[build.broadcast(half, shape) for half in halves])


def select(condition: Value, a: Any, b: Any) -> Value:
    build = condition._builder
    a, b = lift(build, a), lift(build, b)
    if isinstance(a, Root) or isinstance(b, Root):
        return sqrt(select(condition, _square(a), _square(b)))
    (a, a_divisor), (b, b_divisor) = ratio_of(a), ratio_of(b)
    if a_divisor is not None or b_divisor is not None:
        # Choosing before dividing lets a reset or an enable stand in front of a quotient's point.
        divisors = (1 if divisor is None else divisor for divisor in (a_divisor, b_divisor))
        return select(condition, a, b) / select(condition, *divisors)
    return _of_halves(build, [build.elementwise(Op.SELECT, real_node(condition), *h) for h in paired(a, b)])


def minimum(a: Value, b: Any) -> Value:
    return select(a._lift(b) < a, b, a)


def maximum(a: Value, b: Any) -> Value:
    return select(a < b, b, a)


def sqrt(value: Value) -> Value:
    return Root(value._builder, real_node(value))


def _square(value: Value) -> Value:
    """Of a root, or of the 0 that a reset or an enable chooses in its place."""
    if isinstance(value, Root):
        return value.operand
    if not value._builder.is_constant(real_node(value), 0):
        raise TraceError(_ROOT_NEEDS_A_POINT)
    return value
