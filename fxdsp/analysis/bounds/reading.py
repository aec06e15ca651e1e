"""Turn each node of a design into its `Step`. An operation that the table lacks is an error."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, Final

import numpy as np

from fxdsp.analysis.bounds import intervals as iv
from fxdsp.analysis.bounds.intervals import Interval
from fxdsp.analysis.bounds.steps import (
    AddStep,
    CarryStep,
    ConstantStep,
    ElementwiseStep,
    GatherStep,
    InputStep,
    LeadingBitStep,
    LessStep,
    LineStep,
    LookupStep,
    MultiplyStep,
    PointStep,
    PutStep,
    ReductionStep,
    RegisterStep,
    RootStep,
    ScaleStep,
    SelectStep,
    Step,
    SubtractStep,
    SumStep,
    Word,
)
from fxdsp.errors import PolicyError
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Op
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import MAX_EXACT_BITS, Format
from fxdsp.simulation.inputs import initial_memory

_QUOTIENT_GUARD: Final = 32  # fraction bits of a quotient or a root before it is rounded


def steps_of(design: Design, initial: Mapping[str, Any] | None) -> list[Step]:
    """The steps of a design that is all in fixed point, numbered as its nodes are."""
    reader = _Reader(design, initial_memory(design, initial)[0])
    return [
        _STEPS[node.op](reader, index, node.args, node.size) for index, node in enumerate(design.graph.nodes)
    ]


@dataclass(frozen=True)
class _Reader:
    design: Design
    memory: Mapping[int, Array]

    def frac(self, index: int) -> int:
        span = self.design.spans[index]
        assert span is not None
        return span.frac

    def exactly(self, index: int, raws: Array) -> list[Interval]:
        frac = self.frac(index)
        return [Interval(raw, raw, frac) for raw in np.ravel(raws).tolist()]

    def word(self, index: int, arriving_frac: int | None) -> Word | None:
        target, rounding, overflow = self.design.quantizers[self.design.graph.nodes[index].name]
        if not isinstance(target, Format):
            return None
        return Word.of(target, rounding, overflow, arriving_frac is None or arriving_frac > target.frac)

    def constant(self, index: int, args: tuple[int, ...], size: int) -> Step:
        return ConstantStep(args, size, self.exactly(index, self.design.values[index]))

    def input(self, index: int, args: tuple[int, ...], size: int) -> Step:
        (name,) = (name for name, node in self.design.graph.inputs.items() if node == index)
        word = self.word(index, None)
        assert word is not None
        return InputStep(args, size, name, word)

    def register(self, index: int, args: tuple[int, ...], size: int) -> Step:
        following, start = self.design.graph.registers[index], self.exactly(index, self.memory[index])
        return (
            ConstantStep(args, size, start)
            if following == index
            else RegisterStep(args, size, following, start)
        )

    def line(self, index: int, args: tuple[int, ...], size: int) -> Step:
        return LineStep(args, size, self.exactly(index, self.memory[index]))

    def take(self, index: int, args: tuple[int, ...], size: int) -> Step:
        return GatherStep(args, size, self.design.graph.nodes[index].data.ravel().tolist())

    def concat(self, index: int, args: tuple[int, ...], size: int) -> Step:
        nodes = self.design.graph.nodes
        rows, starts = size // nodes[index].shape[-1], np.cumsum([0, *(nodes[arg].size for arg in args)])
        parts = [np.arange(start, end).reshape(rows, -1) for start, end in pairwise(starts)]
        return GatherStep(args, size, np.hstack(parts).ravel().tolist())

    def put(self, index: int, args: tuple[int, ...], size: int) -> Step:
        return PutStep(args, size, size // self.design.graph.nodes[index].shape[0])

    def carry(self, index: int, args: tuple[int, ...], size: int) -> Step:
        return CarryStep(args, size, self.design.graph.nodes[index].data)

    def multiply(self, index: int, args: tuple[int, ...], size: int) -> Step:
        if args[0] == args[1]:
            return MultiplyStep(args, size, "multiply", lambda a, _: iv.square(a))
        return MultiplyStep(args, size, "multiply", iv.multiply)

    def scale(self, index: int, args: tuple[int, ...], size: int) -> Step:
        def interval(a: Interval, count: Interval) -> Interval:
            if count.at(0).peak > MAX_EXACT_BITS:  # only once a point before it has been widened
                raise PolicyError(
                    f"A shift before {self.design.next_point(index)} has no bound on its count."
                )
            return iv.scale(a, count)

        return ScaleStep(args, size, "scale", interval)

    def leading_bit(self, index: int, args: tuple[int, ...], size: int) -> Step:
        frac = self.frac(args[0])
        return LeadingBitStep(args, size, ("leading bit", frac), partial(iv.leading_bit, frac=frac))

    def point(self, index: int, args: tuple[int, ...], size: int) -> PointStep:
        name = self.design.graph.nodes[index].name
        return PointStep(args, size, "copy", lambda a: a, name, self.word(index, self.frac(args[0])))

    def quotient(self, index: int, args: tuple[int, ...], size: int) -> Step:
        frac = self.frac(index) + _QUOTIENT_GUARD
        divide = partial(iv.divide, frac=frac)
        return replace(
            self.point(index, args, size), kind=("divide", frac), interval=divide, word=self.word(index, None)
        )

    def root(self, index: int, args: tuple[int, ...], size: int) -> Step:
        frac, name = self.frac(index) + _QUOTIENT_GUARD, self.design.graph.nodes[index].name
        return RootStep(args, size, ("root", frac), partial(iv.root, frac=frac), name, self.word(index, None))


def _bitwise(operation: Callable[[int, int], int]) -> Callable[[_Reader, int, tuple[int, ...], int], Step]:
    return lambda _, index, args, size: ElementwiseStep(args, size, operation, partial(iv.bitwise, operation))


_STEPS: Final[dict[Op, Callable[[_Reader, int, tuple[int, ...], int], Step]]] = {
    Op.CONST: _Reader.constant,
    Op.PARAM: _Reader.constant,
    Op.INPUT: _Reader.input,
    Op.STATE: _Reader.register,
    Op.WINDOW: _Reader.line,
    Op.TAKE: _Reader.take,
    Op.CONCAT: _Reader.concat,
    Op.PUT: _Reader.put,
    Op.CARRY: _Reader.carry,
    Op.SUM: lambda _, index, args, size: SumStep(args, size, iv.add),
    Op.MAX: lambda _, index, args, size: ReductionStep(args, size, partial(iv.either, max)),
    Op.MIN: lambda _, index, args, size: ReductionStep(args, size, partial(iv.either, min)),
    Op.AND: _bitwise(operator.and_),
    Op.OR: _bitwise(operator.or_),
    Op.XOR: _bitwise(operator.xor),
    Op.LOOKUP: lambda _, index, args, size: LookupStep(args, size),
    Op.ADD: lambda _, index, args, size: AddStep(args, size, "add", iv.add),
    Op.SUB: lambda _, index, args, size: SubtractStep(args, size, "subtract", iv.subtract),
    Op.LT: lambda _, index, args, size: LessStep(args, size, "less", iv.less),
    Op.SELECT: lambda _, index, args, size: SelectStep(args, size, "select", iv.select),
    Op.MUL: _Reader.multiply,
    Op.SCALE: _Reader.scale,
    Op.MSB: _Reader.leading_bit,
    Op.POINT: _Reader.point,
    Op.QUOTIENT: _Reader.quotient,
    Op.ROOT: _Reader.root,
}
