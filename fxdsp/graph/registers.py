"""A register as ``step`` sees it, and the rounding of a value at a point."""

from collections.abc import Callable
from typing import Any

from fxdsp.errors import TraceError
from fxdsp.graph.builder import Builder
from fxdsp.graph.nodes import Op
from fxdsp.graph.values import (
    ComplexNotSupportedError,
    Root,
    Value,
    lift,
    nodes_of,
    paired,
    ratio_of,
    real_node,
    select,
)


class State(Value):
    """A register's value before this step."""

    __slots__ = ("_enable", "_names", "_next", "_round_root")

    def __init__(
        self,
        builder: Builder,
        parts: tuple[int, ...],
        enable: Value | None,
        round_root: Callable[[Value], Value],
    ) -> None:
        super().__init__(builder, *parts)
        self._enable, self._round_root = enable, round_root
        self._names = [builder.nodes[part].name for part in parts]
        self._next: Value | None = None

    @property
    def next(self) -> Value:
        """The value after this step: assigning rounds it at the state's point, reading gives the result."""
        if self._next is None:
            raise TraceError(f"The next value of {self._names[0]!r} is read before it is assigned.")
        return self._next

    @next.setter
    def next(self, value: Any) -> None:
        build, value = self._builder, lift(self._builder, value)
        if build.scan:
            raise TraceError(f"{self._names[0]!r} is assigned in a scan; assign it what the scan returns.")
        if self._next is not None:
            raise TraceError(
                f"The state {self._names[0]!r} is assigned twice; do it once, with q.select(condition, a, b)."
            )
        if value.is_complex and not self.is_complex:
            raise ComplexNotSupportedError(f"The state {self._names[0]!r} is real; give it is_complex=True.")
        if isinstance(value, Root) and (self._enable is not None or self.is_complex):
            value = self._round_root(value)  # no operand has the held word as its root
        if self._enable is not None:
            value = select(self._enable, value, self)
        value = spread_over(self, value)
        nodes = rounded(value, self._names)
        if build.shape(nodes[0]) != self.shape:
            raise TraceError(f"{self._names[0]!r} has the shape {self.shape}, not {build.shape(nodes[0])}.")
        build.point_nodes.update(zip(self._names, nodes, strict=True))
        self._next = Value(build, *nodes)


def spread_over(register: Value, value: Value) -> Value:
    """A value, a quotient or a root, with a register's shape and halves."""
    build, shape = register._builder, register.shape
    if isinstance(value, Root):
        return Root(build, build.broadcast(real_node(value.operand), shape))
    numerator, divisor = ratio_of(value)
    spread = Value(build, *[build.broadcast(part, shape) for part, _ in paired(numerator, register)])
    return spread if divisor is None else spread / divisor


def rounded(value: Value, names: list[str]) -> list[int]:
    """The node of the point that takes each half of a value, a quotient or a root."""
    operand, divisor = (value.operand, None) if isinstance(value, Root) else ratio_of(value)
    op = Op.ROOT if isinstance(value, Root) else Op.POINT if divisor is None else Op.QUOTIENT
    rest = () if divisor is None else nodes_of(divisor)
    halves = zip(nodes_of(operand), names, strict=True)
    return [value._builder.elementwise(op, part, *rest, name=name) for part, name in halves]
