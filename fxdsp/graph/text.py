"""The text of an expression, with brackets only where they are needed."""

from enum import IntEnum
from typing import Any, Final, NamedTuple

import numpy as np

from fxdsp.numeric.exact import Array

_LISTED: Final = 8  # elements of an array that are written out


class Binding(IntEnum):
    COMPARISON = 0
    OR = 1
    AND = 2  # and all below it is a flag
    BITS = 3
    SUM = 4
    PRODUCT = 5
    ATOM = 6


class Text(NamedTuple):
    text: str
    binding: Binding = Binding.ATOM
    negation: str = ""  # of a comparison: the opposite one

    def __str__(self) -> str:
        return self.text

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def infix(a: Text, sign: str, b: Text, binding: Binding) -> Text:
    return Text(
        f"{a.within(max(binding, Binding.SUM))} {sign} {b.within(max(binding + 1, Binding.SUM))}", binding
    )


def listed(values: Array) -> str:
    """A number or an array on one line; a long one loses its middle."""
    if values.ndim == 0:
        number: Any = values.item()
        return str(int(number)) if number == int(number) and abs(number) < 1e15 else repr(float(number))
    if len(values) <= _LISTED:
        return f"[{', '.join(listed(np.asarray(row)) for row in values)}]"
    return f"{listed(values[: _LISTED // 2])[:-1]}, ..., {listed(values[-2:])[1:]}"


def subscript(shape: tuple[int, ...], positions: Array) -> str:
    """The numpy subscript that takes these flat positions from a value of this shape."""
    if len(shape) == 2:
        if np.array_equal(positions, np.arange(shape[0] * shape[1]).reshape(shape).T):
            return ".T"
        return f".flat[{_run(positions, shape[0] * shape[1])}]"
    if positions.ndim == 2 and (positions == positions[:, :1]).all():
        return f"[{_run(positions[:, 0], shape[0])}, None]"
    if positions.ndim == 2 and (positions == positions[:1]).all():
        return f"[None, {_run(positions[0], shape[0])}]"
    return f"[{_run(positions, shape[0])}]"


def _run(positions: Array, size: int) -> str:
    if positions.min() == positions.max():
        return str(positions.flat[0])
    steps = np.diff(positions)
    if positions.ndim > 1 or (steps != steps[0]).any():
        return listed(positions)
    first, last, step = int(positions[0]), int(positions[-1]), int(steps[0])
    start = "" if first == (0 if step > 0 else size - 1) else first
    stop = last + (1 if step > 0 else -1) if 0 <= last + step < size else ""
    return f"{start}:{stop}" + ("" if step == 1 else f":{step}")
