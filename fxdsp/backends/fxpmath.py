"""The reference's walk with fxpmath's ``Fxp`` doing the sums, products, rounding and overflow.

It lets fxpmath's users check fxdsp with what they trust. fxpmath is exact only while every value fits
a double, so other policies are refused. Its division always floors, and it misrounds some doubles, so
quotients, roots, inputs and parameters are rounded as in the reference; comparisons, extremes, bit
operations, selections, look-ups and writes work on the raw integers.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Final

import numpy as np
from fxpmath import Fxp

from fxdsp.backends.reference import Reference
from fxdsp.errors import PolicyError
from fxdsp.graph.design import Design, Span
from fxdsp.graph.nodes import Node, Op
from fxdsp.graph.operations import Operand
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import Format

_MAX_BITS: Final = 53
_MAX_FRAC: Final = 62
_ROUNDINGS: Final = {
    "floor": "floor",
    "ceil": "ceil",
    "zero": "trunc",
    "half_up": "nearest_posinf",
    "half_even": "around",
    "half_away": "nearest_away",
    "half_down": "nearest_neginf",
    "half_zero": "nearest_zero",
}
_OVERFLOWS: Final = {"saturate": "saturate", "wrap": "wrap", "error": "saturate"}
_ARITHMETIC: Final[dict[Op, Callable[..., Any]]] = {
    Op.ADD: lambda node, a, b: a + b,
    Op.SUB: lambda node, a, b: a - b,
    Op.MUL: lambda node, a, b: a * b,
    Op.SUM: lambda node, a: a.reshape((node.size, -1)).sum(axis=1),
}


class Fxpmath(Reference):
    def __init__(
        self, design: Design, watched: Sequence[str], memory: Mapping[str, Array], stops: bool
    ) -> None:
        for index in range(len(design.spans)):
            if problem := _problem(design, index):
                raise PolicyError(
                    f"The fxpmath back end cannot be exact at {design.next_point(index)}: {problem}. "
                    'Choose another policy, or backend="reference".'
                )
        super().__init__(design, watched, memory, stops)

    def _raw(self, index: int, result: Any) -> Array:
        span = self.design.spans[index]
        assert span is not None
        return np.ravel(result.val).astype(np.int64).astype(object) >> result.n_frac - span.frac

    def _evaluate(self, index: int, node: Node, operands: list[Operand], read: Any = None) -> Array:
        if node.op not in _ARITHMETIC:
            return super()._evaluate(index, node, operands, read)
        return self._raw(index, _ARITHMETIC[node.op](node, *(_fxp(*operand) for operand in operands)))

    def _point(self, index: int, name: str, value: Operand) -> Array:
        target, rounding, _ = self.design.quantizers[name]
        if not isinstance(target, Format):
            return value.raw
        # Rounding and overflow are two steps, since an Fxp flags overflows but does not count them.
        word = self.design.unfitted[index].bits
        rounded = Fxp(_fxp(*value), True, word, target.frac, rounding=_ROUNDINGS[rounding])
        return self._fit(index, target, self._raw(index, rounded))

    def _in_range(self, index: int, rounded: Array, target: Format, overflow: str) -> Array:
        if not self.design.can_overflow(index) or self.design.graph.nodes[index].op is not Op.POINT:
            return super()._in_range(index, rounded, target, overflow)
        mode = _OVERFLOWS[overflow]
        return self._raw(index, Fxp(_fxp(rounded, self.design.unfitted[index]), *target, overflow=mode))


def _fxp(raw: Array, span: Span | None) -> Any:
    """Always signed, and as narrow as the range allows: fxpmath errs on unsigned and on wide operands."""
    assert span is not None
    whole = _with_units(span)
    return Fxp((raw << whole.frac - span.frac).astype(np.int64), True, whole.bits, whole.frac, raw=True)


def _with_units(span: Span) -> Span:
    return span.aligned(max(span.frac, 0))


def _problem(design: Design, index: int) -> str | None:
    node, span = design.graph.nodes[index], design.spans[index]
    if span is None:
        return f"it is {design.format(index)}"
    if (quantizer := design.quantizers.get(node.name)) and isinstance(quantizer.format, Format):
        if quantizer.rounding not in _ROUNDINGS:
            return f"fxpmath has no rounding {quantizer.rounding!r}"
        if quantizer.overflow not in _OVERFLOWS:
            return f"fxpmath has no overflow mode {quantizer.overflow!r}"
    if node.op not in (*_ARITHMETIC, Op.POINT):
        return None
    operands = [_with_units(operand) for arg in node.args if (operand := design.spans[arg])]
    values = [_with_units(span), *operands]
    if node.op in (Op.ADD, Op.SUB):
        values += [operand.aligned(values[0].frac) for operand in operands]
    if index in design.unfitted:
        values.append(design.unfitted[index])
        if design.can_overflow(index) and isinstance(target := design.format(index), Format):
            values.append(Span.of(target))
    if (bits := max(value.bits for value in values)) > _MAX_BITS:
        return f"a value there needs {bits} bits, and fxpmath goes through doubles of {_MAX_BITS}"
    if not all(0 <= value.frac <= _MAX_FRAC for value in values):
        return f"its fraction bits are outside 0 to {_MAX_FRAC}"
    return None
