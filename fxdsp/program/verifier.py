"""What makes a program legal. A back end may rely on all of it."""

from collections.abc import Iterator
from typing import Final

from fxdsp.numeric.formats import Span
from fxdsp.program.code import ELEMENTWISE, Prim, Statement
from fxdsp.program.printer import statement_text
from fxdsp.program.program import ALIGNED_FROM, Program

_OPERANDS: Final = {
    **dict.fromkeys((Prim.CONST, Prim.INPUT, Prim.PARAM, Prim.REGISTER), range(1)),
    **dict.fromkeys((Prim.RUNNING_SUM, Prim.VIEW, Prim.SUM, Prim.MSB, Prim.ROUND), range(1, 2)),
    **dict.fromkeys(
        (Prim.ADD, Prim.SUB, Prim.MUL, Prim.LT, Prim.SCALE, Prim.LOOKUP, Prim.DIVIDE), range(2, 3)
    ),
    **dict.fromkeys((Prim.LINE, Prim.SELECT), range(3, 4)),
    Prim.CONCAT: range(2, 1 << 32),
}

_Rules = Iterator[tuple[object, str]]  # whether each holds, and what is wrong if not


def verify(program: Program) -> None:
    """Raise an `AssertionError` at the first illegal statement, which is a fault of the lowering."""
    for rules in (_structure, _words):
        for index, statement in enumerate(program.code.statements):
            for holds, fault in rules(program, index, statement):
                if not holds:
                    where = (
                        statement_text(program, index) if rules is _words else f"%{index} = {statement.op}"
                    )
                    raise AssertionError(f"{where}: {fault}.")


def _structure(program: Program, index: int, statement: Statement) -> _Rules:
    code, (op, args, shape, name, data) = program.code, statement
    yield len(args) in _OPERANDS[op], "it has the wrong number of operands"
    yield all(0 <= arg < index for arg in args), "an operand comes later"
    yield code.is_float[index] == (program.spans[index] is None), "its code is for another type"
    operands = [code.statements[arg] for arg in args]
    if op in ELEMENTWISE:
        yield (
            all(each.shape in ((), shape) for each in operands[op is Prim.LOOKUP :]),
            "an operand has another shape",
        )
    if op is Prim.SCALE or op is Prim.LOOKUP:
        yield (count := program.spans[args[1]]) and count.frac <= 0, "its count is not whole"
    if op is Prim.VIEW:
        yield (
            data.shape == shape and 0 <= data.min() <= data.max() < operands[0].size,
            "it looks past its operand",
        )
    if op is Prim.CONCAT:
        yield shape == (sum(part.size for part in operands),), "its parts do not fill it"
    if op is Prim.SUM or op is Prim.RUNNING_SUM:
        yield operands[0].shape and operands[0].shape[:-1] == shape, "it does not sum the last axis"
    if op is Prim.RUNNING_SUM:
        yield operands[0].op is Prim.LINE and not code.is_float[index], "it sums no fixed-point line"
    if op is Prim.LINE or op is Prim.REGISTER:
        yield name in code.buffers and code.buffers[name].reader == index, "it has no buffer"
        yield not any(operand.shape for operand in operands), "a line takes scalars"
    if op is Prim.REGISTER:
        yield code.statements[code.registers[index]].shape == shape, "its next value has another shape"
    if op is Prim.CONST or op is Prim.PARAM:
        yield index in program.values and program.values[index].shape == shape, "it lacks its values"


def _words(program: Program, index: int, statement: Statement) -> _Rules:
    op, span, cast = statement.op, program.spans[index], program.casts.get(index)
    if span is None:
        yield cast is None, "a double has a cast"
        return
    yield span.lo <= span.hi and _holds(Span.of(program.format(index)), span), "its range passes its word"
    if index in program.values:
        yield _holds(span, Span.around(program.values[index], span.frac)), "its values pass its range"
    if op is Prim.REGISTER:
        yield program.format(program.code.registers[index]) == program.format(index), "it stores another word"
    if op in (Prim.INPUT, Prim.PARAM, Prim.REGISTER, Prim.DIVIDE):
        yield cast, "it has no cast"
    if not all(program.spans[arg] for arg in statement.args):
        return
    operands = program.operands(index)
    if op in ALIGNED_FROM and op is not Prim.LT:
        yield (
            all(each.frac == span.frac for each in operands[ALIGNED_FROM[op] :]),
            "an operand is not aligned",
        )
    if op is Prim.MUL:
        yield operands[0].frac + operands[1].frac == span.frac, "its binary point is not that of its product"
    if op is Prim.ROUND:
        yield operands[0].frac - (cast.drop if cast else 0) == span.frac, "it drops the wrong bits"
    if cast and cast.rounded and not cast.can_overflow:
        yield (
            _holds(Span(*cast.fit.limits(cast.format), span.frac), cast.rounded),
            "an overflow is not handled",
        )


def _holds(outer: Span, inner: Span) -> bool:
    return outer.frac == inner.frac and outer.lo <= inner.lo and inner.hi <= outer.hi
