"""The interpreter on Python's integers. What it computes is the definition of the bits."""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

import numpy as np

from fxdsp.backends.machine import Machine
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Cycles, Hold, Node, Op
from fxdsp.graph.operations import Operand, aligned
from fxdsp.graph.operations.points import round_root
from fxdsp.numeric.exact import Array, nearest_double, raw_dtype
from fxdsp.numeric.formats import FLOAT, Format, SmallFloat
from fxdsp.numeric.modes import OVERFLOWS, round_ratio, round_shift
from fxdsp.numeric.quantizer import fit, round_floats, round_value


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
        self._must_be_finite = [
            i for i in (graph.point_nodes | graph.outputs).values() if not design.spans[i]
        ]
        self._casts: dict[Op, Callable[..., Array]] = {
            Op.POINT: self._point,
            Op.QUOTIENT: self._quotient,
            Op.ROOT: self._root,
        }
        self._loops = {loop.members.start: loop for loop in graph.loops}
        self._later_members = {index for loop in graph.loops for index in loop.members[1:]}

    def run(self, inputs: Sequence[Array], records: Sequence[Array], samples: int) -> int:
        graph = self.design.graph
        streams = {
            index: self._flat(index, raw).reshape(-1, graph.frame)
            for index, raw in zip(graph.inputs.values(), inputs, strict=True)
        }
        with np.errstate(all="ignore"):
            for sample in range(samples):
                self._values |= {index: stream[sample] for index, stream in streams.items()}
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
            elif index in self._loops:
                self._loop(self._loops[index])
            elif node.args and index not in self._later_members:
                values[index] = self._evaluate(index, node, [*map(self._operand, node.args)])
        self._memory |= {register: values[following] for register, following in graph.registers.items()}
        self.non_finite |= not all(np.isfinite(values[index]).all() for index in self._must_be_finite)
        self.halted |= self.non_finite or (self._stop_at is not None and bool(values[self._stop_at][0] != 0))

    def _flat(self, index: int, raw: Array) -> Array:
        return raw.ravel().astype(object if self.design.spans[index] else np.float64)

    def _operand(self, index: int) -> Operand:
        return Operand(self._values[index], self.design.spans[index])

    def _loop(self, loop: Cycles) -> None:
        nodes, spans, rows = self.design.graph.nodes, self.design.spans, dict[int, list[Array]]()
        for turn in range(loop.turns):

            def row(index: int, turn: int = turn) -> Operand:
                if index in rows:
                    return Operand(rows[index][turn], spans[index])
                whole = self._operand(index)
                return (
                    whole._replace(raw=whole.raw.reshape(loop.turns, -1)[turn])
                    if nodes[index].shape
                    else whole
                )

            for index in loop.members:
                op, args, shape, _, data = node = nodes[index]
                if op is Op.CARRY:
                    source = row(data, turn - 1) if turn else self._operand(args[0])
                    value = aligned(source, Operand(source.raw[:0], spans[index]))[0]
                elif op is Op.TAKE and args[0] in rows:
                    value = (source := row(args[0])).raw[np.ravel(data[turn]) - turn * len(source.raw)]
                elif op is Op.TAKE:
                    value = self._values[args[0]][np.ravel(data[turn])]
                else:
                    operands = (
                        [self._operand(args[0]), row(args[1])] if op is Op.LOOKUP else [*map(row, args)]
                    )
                    value = self._evaluate(index, node._replace(shape=shape[1:]), operands, row)
                rows.setdefault(index, []).append(value)
        self._values |= {index: np.concatenate(each) for index, each in rows.items()}

    def _evaluate(
        self, index: int, node: Node, operands: list[Operand], read: Callable[[int], Operand] | None = None
    ) -> Array:
        """In a loop, ``node`` is one turn's part, and ``read`` gives that of any other."""
        if node.op is Op.WINDOW:
            return self._window(index, *(operand.raw for operand in operands))
        if not node.op.is_point:
            return node.op.evaluate(node, *operands)
        cast = self._casts[node.op]
        if not (hold := self.design.graph.holds.get(index)):
            return cast(index, node.name, *operands)
        is_new = self._new_words(node, hold, read or self._operand)
        held = np.zeros(node.size, int) if hold.register is None else self._values[hold.register]
        result = self._flat(index, held)
        if is_new.any():
            new = (each._replace(raw=np.broadcast_to(each.raw, node.size)[is_new]) for each in operands)
            result[is_new] = cast(index, node.name, *new)
        return result

    def _new_words(self, node: Node, hold: Hold, read: Callable[[int], Operand]) -> Array:
        is_new = np.ones(node.size, bool)
        if hold.flag is not None:
            is_new &= read(hold.flag).raw != 0
        if hold.place is not None:
            is_new &= np.indices(node.shape)[0].ravel().astype(object) == read(hold.place).whole
        return is_new

    def _window(self, index: int, value: Array, shift: Array, clear: Array) -> Array:
        if clear[0] != 0:
            self._memory[index] = np.zeros_like(self._memory[index])
        window = np.concatenate([value, self._memory[index]])
        if shift[0] != 0:
            self._memory[index] = window[: -len(value)]
        return window

    def _point(self, index: int, name: str, value: Operand) -> Array:
        target, rounding = self.design.quantizers[name].format, self.design.rounding(index)
        if isinstance(target, SmallFloat) and value.span:
            return self._to_float(name, value.raw * Fraction(2) ** -value.span.frac)
        if not isinstance(target, Format):
            return value.raw if self.design.spans[index] else self._to_float(name, value.doubles)
        if not value.span:
            return self._fit(index, target, self._round_doubles(value.raw, target.frac, rounding))
        return self._fit(index, target, round_shift(value.raw, value.span.frac - target.frac, rounding))

    def _quotient(self, index: int, name: str, a: Operand, b: Operand) -> Array:
        target, rounding, _ = quantizer = self.design.quantizers[name]
        numerator, divisor = np.broadcast_arrays(*aligned(a, b))
        by_zero, is_exact = divisor == 0, numerator.dtype == object
        self._zero_divisions[name] += int(np.count_nonzero(by_zero))
        if not isinstance(target, Format):
            ratios = np.array([*map(_ratio, numerator, divisor)], object) if is_exact else numerator / divisor
            return self._to_float(name, ratios)
        if is_exact:
            top = np.where(by_zero, 0, np.where(divisor < 0, -numerator, numerator)) << max(target.frac, 0)
            rounded = round_ratio(top, np.where(by_zero, 1, abs(divisor)) << max(-target.frac, 0), rounding)
        else:
            rounded = self._round_doubles(np.where(by_zero, 0, numerator / divisor), target.frac, rounding)
        result = self._fit(index, target, np.where(by_zero, 0, rounded))
        result[by_zero & (numerator < 0)], result[by_zero & (numerator > 0)] = quantizer.limits
        return result

    def _root(self, index: int, name: str, value: Operand) -> Array:
        target, rounding, _ = self.design.quantizers[name]
        is_negative = value.raw < 0
        self._count(name, is_negative)
        if isinstance(target, Format) and value.span:
            roots = [round_root(raw, value.span.frac, target.frac, rounding) for raw in value.raw]
            return self._fit(index, target, np.array(roots, object))
        return self._point(index, name, Operand(np.sqrt(np.where(is_negative, 0, value.doubles)), None))

    def _to_float(self, name: str, exact: Array) -> Array:
        target, rounding, _ = self.design.quantizers[name]
        if not isinstance(target, SmallFloat):
            return np.array([*map(nearest_double, exact)]) if exact.dtype == object else exact
        doubles, overflowed = round_floats(exact, target, rounding)
        self._count(name, overflowed)
        return doubles

    def _round_doubles(self, doubles: Array, frac: int, rounding: str) -> Array:
        self.non_finite |= not np.isfinite(doubles).all()
        return np.array(
            [round_value(x, frac, rounding) if math.isfinite(x) else 0 for x in doubles], dtype=object
        )

    def _fit(self, index: int, target: Format, rounded: Array) -> Array:
        name = self.design.graph.nodes[index].name
        overflow = self.design.quantizers[name].overflow
        fitted = self._in_range(index, rounded, target, overflow)
        self._count(name, fitted != rounded)
        return fitted

    def _count(self, name: str, overflowed: Array) -> None:
        if count := np.count_nonzero(overflowed):
            target, _, overflow = self.design.quantizers[name]
            self._overflows[name] += int(count)
            self.halted |= OVERFLOWS[overflow].halts and target != FLOAT

    def _in_range(self, index: int, rounded: Array, target: Format, overflow: str) -> Array:
        return fit(rounded, target, overflow)


def _ratio(numerator: int, divisor: int) -> Fraction | float:
    if divisor == 0:
        return math.nan if numerator == 0 else math.inf if numerator > 0 else -math.inf
    return Fraction(numerator, divisor)
