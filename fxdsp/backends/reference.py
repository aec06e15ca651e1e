"""The interpreter on Python's integers. What it computes is the definition of the bits."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from fxdsp.backends.machine import Machine
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Node, Op
from fxdsp.graph.operations import Operand, aligned
from fxdsp.numeric.exact import Array, nearest_double, raw_dtype
from fxdsp.numeric.formats import Format
from fxdsp.numeric.modes import OVERFLOWS, round_ratio, round_shift
from fxdsp.numeric.quantizer import fit, round_value


class Reference(Machine):
    """Each node's value is a flat array: of Python integers, or of doubles. A scalar has one element."""

    def __init__(
        self, design: Design, watched: Sequence[str], memory: Mapping[str, Array], stops: bool
    ) -> None:
        super().__init__(watched)
        self.design, graph = design, design.graph
        self._stop_at = graph.outputs.get("diverged") if stops else None
        self._overflows, self._zero_divisions = (dict.fromkeys(graph.points, 0) for _ in range(2))
        self._memory = {index: self._flat(index, memory[name]) for name, index in graph.memories.items()}
        self._values = {index: self._flat(index, raw) for index, raw in design.values.items()}
        self._must_be_finite = [index for index in design.graph.named.values() if not design.spans[index]]

    def run(self, inputs: Sequence[Array], records: Sequence[Array], samples: int) -> int:
        graph = self.design.graph
        streams = {
            index: self._flat(index, raw) for index, raw in zip(graph.inputs.values(), inputs, strict=True)
        }
        with np.errstate(all="ignore"):
            for sample in range(samples):
                self._values |= {index: stream[sample : sample + 1] for index, stream in streams.items()}
                self._step()
                for index, record in zip(map(graph.named.__getitem__, self.watched), records, strict=True):
                    record[sample : sample + 1] = self._values[index].reshape(graph.nodes[index].shape)
                if self.halted:
                    return sample + 1
        return samples

    def record_type(self, name: str) -> type:
        number_format = self.design.format(self.design.graph.named[name])
        return raw_dtype(number_format) if isinstance(number_format, Format) else np.float64

    def overflows(self) -> dict[str, int]:
        return dict(self._overflows)

    def zero_divisions(self) -> dict[str, int]:
        return dict(self._zero_divisions)

    def memory(self) -> dict[str, Array]:
        held = ((self.design.graph.nodes[index], raw) for index, raw in self._memory.items())
        return {node.name: raw.reshape(node.shape) if node.op is Op.STATE else raw for node, raw in held}

    def _step(self) -> None:
        graph, values = self.design.graph, self._values
        for index, node in enumerate(graph.nodes):
            if node.op is Op.STATE:
                values[index] = self._memory[index]
            elif node.args:
                values[index] = self._evaluate(index, node)
        self._memory |= {register: values[following] for register, following in graph.registers.items()}
        self.non_finite |= not all(np.isfinite(values[index]).all() for index in self._must_be_finite)
        self.halted |= self.non_finite or (self._stop_at is not None and bool(values[self._stop_at][0] != 0))

    def _flat(self, index: int, raw: Array) -> Array:
        return raw.ravel().astype(object if self.design.spans[index] else np.float64)

    def _operand(self, index: int) -> Operand:
        return Operand(self._values[index], self.design.spans[index])

    def _evaluate(self, index: int, node: Node) -> Array:
        if with_effects := {Op.WINDOW: self._window, Op.POINT: self._point, Op.QUOTIENT: self._quotient}.get(
            node.op
        ):
            return with_effects(index, node)
        return node.op.evaluate(node, *map(self._operand, node.args))

    def _window(self, index: int, node: Node) -> Array:
        value, shift, clear = (self._values[arg] for arg in node.args)
        if clear[0] != 0:
            self._memory[index] = np.zeros_like(self._memory[index])
        window = np.concatenate([value, self._memory[index]])
        if shift[0] != 0:
            self._memory[index] = window[:-1]
        return window

    def _point(self, index: int, node: Node) -> Array:
        value, (target, rounding, _) = self._operand(node.args[0]), self.design.quantizers[node.name]
        if not isinstance(target, Format):
            return value.raw if self.design.spans[index] else value.doubles
        if not value.span:
            return self._fit(index, target, self._round_doubles(value.raw, target.frac, rounding))
        return self._fit(index, target, round_shift(value.raw, value.span.frac - target.frac, rounding))

    def _quotient(self, index: int, node: Node) -> Array:
        target, rounding, _ = self.design.quantizers[node.name]
        numerator, divisor = np.broadcast_arrays(*aligned(*map(self._operand, node.args)))
        by_zero = divisor == 0
        self._zero_divisions[node.name] += int(np.count_nonzero(by_zero))
        if not isinstance(target, Format):
            exact = numerator.dtype == object
            return np.array([*map(_nearest_ratio, numerator, divisor)]) if exact else numerator / divisor
        if numerator.dtype == object:
            top = np.where(by_zero, 0, np.where(divisor < 0, -numerator, numerator)) << max(target.frac, 0)
            rounded = round_ratio(top, np.where(by_zero, 1, abs(divisor)) << max(-target.frac, 0), rounding)
        else:
            rounded = self._round_doubles(np.where(by_zero, 0, numerator / divisor), target.frac, rounding)
        result = self._fit(index, target, np.where(by_zero, 0, rounded))
        result[by_zero & (numerator < 0)], result[by_zero & (numerator > 0)] = self.design.quantizers[
            node.name
        ].limits
        return result

    def _round_doubles(self, doubles: Array, frac: int, rounding: str) -> Array:
        self.non_finite |= not np.isfinite(doubles).all()
        return np.array(
            [round_value(x, frac, rounding) if math.isfinite(x) else 0 for x in doubles], dtype=object
        )

    def _fit(self, index: int, target: Format, rounded: Array) -> Array:
        name = self.design.graph.nodes[index].name
        overflow = self.design.quantizers[name].overflow
        fitted = self._in_range(index, rounded, target, overflow)
        if count := np.count_nonzero(fitted != rounded):
            self._overflows[name] += int(count)
            self.halted |= OVERFLOWS[overflow].halts
        return fitted

    def _in_range(self, index: int, rounded: Array, target: Format, overflow: str) -> Array:
        return fit(rounded, target, overflow)


def _nearest_ratio(numerator: int, divisor: int) -> Any:
    if divisor == 0:
        return math.nan if numerator == 0 else math.inf if numerator > 0 else -math.inf
    return nearest_double(Fraction(numerator, divisor))
