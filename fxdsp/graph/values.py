"""The values that an algorithm's ``step`` computes with. Their arithmetic is exact."""

import operator
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, NoReturn

import numpy as np

from fxdsp.errors import TraceError, whole_number
from fxdsp.graph.builder import Builder
from fxdsp.graph.nodes import Node, Op
from fxdsp.numeric.exact import Array, exact_parts

_MAX_SHIFT = 4096  # past any format, and short of a number that would fill the memory
_NOT_A_REGISTER = (
    "Only the whole of a q.state has a next value, and not a part or a result of one; "
    "write s.next = s + x, with q.concat or q.select to build a vector."
)
_OPERATORS: dict[Any, Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.matmul: operator.matmul,
    np.absolute: operator.abs,
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
    np.equal: operator.eq,
    np.not_equal: operator.ne,
    np.bitwise_and: operator.and_,
    np.bitwise_or: operator.or_,
    np.bitwise_xor: operator.xor,
    np.floor_divide: operator.floordiv,
    np.remainder: operator.mod,
    np.left_shift: operator.lshift,
    np.right_shift: operator.rshift,
}
_CLAMP = "q.minimum(q.maximum(a, low), high)"
_TABLE = "q.lookup(table, index), with q.msb(a) to normalise"
# What to write for a function that numpy has, and that a newcomer therefore asks of numpy or of q.
SPELLINGS = {
    "abs": "abs(a)",
    "clamp": _CLAMP,
    "clip": _CLAMP,
    "max": "q.maximum(a, b)",
    "maximum": "q.maximum(a, b)",
    "min": "q.minimum(a, b)",
    "minimum": "q.minimum(a, b)",
    "sign": "q.select(a < 0, -1, 1), or (a > 0) - (a < 0) to keep 0",
    "where": "q.select(condition, a, b)",
    **dict.fromkeys(("cos", "exp", "log", "log2", "log10", "sin", "sqrt"), _TABLE),
}


class ComplexNotSupportedError(TraceError):
    """A complex value reached something that takes only real ones."""


class Value:
    """A real or complex scalar, vector or matrix that changes with every sample.

    ``+ - * @``, shifts, comparisons, ``abs`` and ``sum`` are exact, and slicing and broadcasting
    are numpy's. ``a / b`` must go straight to a point, which rounds it once. Comparisons give flags
    (0 or 1), which combine with ``& | ^ ~``.
    """

    __slots__ = ("_builder", "_divisor", "_parts")  # so that a misspelt `next` is an error
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, builder: Builder, *parts: int, divisor: int | None = None) -> None:
        self._builder = builder
        self._parts = parts  # the node, or the nodes of the real and imaginary halves
        self._divisor = divisor  # the node to divide by, until a point takes the quotient

    @property
    def shape(self) -> tuple[int, ...]:
        return self._builder.shape(self._parts[0])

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
        return Value(build, *(build.elementwise(Op.MUL, i, j) for i in nodes_of(a) for j in nodes_of(b)))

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
        raise TraceError(
            f"@ takes a vector and a matching vector or matrix, not {self.shape} and {other.shape}."
        )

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
        return self * Fraction(2) ** bit_count(bits, "A shift")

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
        return select(self._flag(self), self._flag(other), 0)

    def __or__(self, other: Any) -> "Value":
        return select(self._flag(self), 1, self._flag(other))

    def __xor__(self, other: Any) -> "Value":
        return select(self._flag(self), ~self._flag(other), other)

    __rand__, __ror__, __rxor__ = __and__, __or__, __xor__

    def __invert__(self) -> "Value":
        return select(self._flag(self), 0, 1)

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
        if not self.shape:
            return self
        if axis is not None and axis not in range(-len(self.shape), len(self.shape)):
            raise TraceError(f"A value of shape {self.shape} has no axis {axis!r}.")
        rows = self.reshape(-1) if axis is None else self.T if axis in (0, -2) else self
        return rows._map(lambda part: self._builder.add(Node(Op.SUM, (part,), Op.SUM.shape(rows.shape))))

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

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> "Value":
        """numpy comes here for ``array * value`` and the like."""
        if ufunc not in _OPERATORS or method != "__call__" or options:
            self.__array_function__(ufunc)
        return _OPERATORS[ufunc](*map(self._lift, operands))

    def __array_function__(self, function: Any, *unused: Any) -> NoReturn:
        name = function.__name__
        remedy = SPELLINGS.get(name, "operators, .sum(), q.concat, q.select or q.lookup")
        raise TraceError(f"numpy's {name} cannot take a value that changes with every sample; use {remedy}.")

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
        build = self._builder
        halves = zip(*matched_nodes(self, other), strict=True)
        return complex_value(*(Value(build, build.elementwise(op, a, b)) for a, b in halves))

    def _flag(self, operand: Any) -> "Value":
        flag = self._lift(operand)
        if not self._builder.is_flag(real_node(flag)):
            raise TraceError("& | and ~ combine flags, not bits; compare first, as in (a > 0) & (b != 0).")
        return flag


def bit_count(value: object, what: str) -> int:
    """A whole number of bits, of either sign."""
    return whole_number(value, what, -_MAX_SHIFT, _MAX_SHIFT)


def _less(a: Value, b: Value) -> Value:
    return Value(a._builder, a._builder.elementwise(Op.LT, real_node(a), real_node(b)))


def lift(builder: Builder, operand: Any) -> Value:
    """A value as it is; a number or an array as an exact constant."""
    if type(operand) is int:
        return Value(builder, builder.whole_constant(operand))
    if not isinstance(operand, Value):
        if isinstance(operand, list | tuple) and any(isinstance(item, Value) for item in operand):
            raise TraceError("A list of values is not a vector; write q.concat(*values).")
        return Value(builder, *map(builder.constant, exact_parts(operand, "A constant")))
    if operand._builder is not builder:
        raise TraceError("This value was kept from an earlier run; use q.state for what must last.")
    return operand


def nodes_of(value: Value) -> tuple[int, ...]:
    if value._divisor is not None:
        raise TraceError(
            "A quotient exists only at a point; write q.signal(name, a / b) or the like first, "
            "or a >> k to divide by a power of two."
        )
    return value._parts


def real_node(value: Value) -> int:
    if value.is_complex:
        raise ComplexNotSupportedError("This takes a real value; use .real and .imag of a complex one.")
    return nodes_of(value)[0]


def ratio_of(value: Value) -> tuple[Value, Value | None]:
    """The numerator and denominator of a quotient; any other value, and None."""
    build, divisor = value._builder, value._divisor
    return Value(build, *value._parts), None if divisor is None else Value(build, divisor)


def matched_nodes(*values: Value) -> list[tuple[int, ...]]:
    """The nodes of each value; if any is complex, the real ones get a scalar zero as their second."""
    halves = max(len(value._parts) for value in values)
    zero = (values[0]._builder.constant(0),) if halves == 2 else ()
    return [(nodes_of(value) + zero)[:halves] for value in values]


def complex_value(*halves: Value) -> Value:
    """Two real values as one complex one; a single value stays as it is."""
    build = halves[0]._builder
    shape = max((half.shape for half in halves), key=len)
    return Value(build, *(build.broadcast(real_node(half), shape) for half in halves))


def select(condition: Value, a: Any, b: Any) -> Value:
    build = condition._builder
    (a, a_divisor), (b, b_divisor) = ratio_of(lift(build, a)), ratio_of(lift(build, b))
    if a_divisor is not None or b_divisor is not None:
        # Choosing before dividing lets a reset or an enable stand in front of a quotient's point.
        divisors = (1 if divisor is None else divisor for divisor in (a_divisor, b_divisor))
        return select(condition, a, b) / select(condition, *divisors)
    halves = zip(*matched_nodes(a, b), strict=True)
    return complex_value(
        *(Value(build, build.elementwise(Op.SELECT, real_node(condition), *h)) for h in halves)
    )
