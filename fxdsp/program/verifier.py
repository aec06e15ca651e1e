"""What makes a program legal. A back end may rely on all of it."""

from collections.abc import Iterator
from typing import Final

import numpy as np

from fxdsp.numeric.formats import Span
from fxdsp.program.code import BITWISE, CASTS, ELEMENTWISE, REDUCTIONS, Code, Prim, Statement
from fxdsp.program.printer import statement_text
from fxdsp.program.program import ALIGNED_FROM, Program

_OPERANDS: Final = {
    **dict.fromkeys((Prim.CONST, Prim.INPUT, Prim.PARAM, Prim.REGISTER), range(1)),
    **dict.fromkeys(
        (Prim.RUNNING_SUM, Prim.VIEW, *REDUCTIONS, Prim.MSB, Prim.ROUND, Prim.ROOT, Prim.CARRY), range(1, 2)
    ),
    **dict.fromkeys(
        (Prim.ADD, Prim.SUB, Prim.MUL, Prim.LT, Prim.SCALE, Prim.LOOKUP, Prim.DIVIDE, *BITWISE), range(2, 3)
    ),
    **dict.fromkeys((Prim.LINE, Prim.SELECT, Prim.PUT), range(3, 4)),
    Prim.CONCAT: range(2, 1 << 32),
}

_Rules = Iterator[tuple[object, str]]  # whether each holds, and what is wrong if not


def verify(program: Program) -> None:
    """Raise an `AssertionError` at the first illegal statement, which is a fault of the lowering."""
    for rules in (_structure, _in_its_loop, _under_its_guard, _words):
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
    if op in (Prim.SCALE, Prim.LOOKUP, Prim.PUT):
        yield (count := program.spans[args[1]]) and count.frac <= 0, "its count is not whole"
    if op is Prim.VIEW:
        yield (
            data.shape == shape and 0 <= data.min() <= data.max() < operands[0].size,
            "it looks past its operand",
        )
    if op is Prim.CONCAT:
        yield statement.size == sum(part.size for part in operands), "its parts do not fill it"
        yield all(part.shape[:-1] == shape[:-1] for part in operands), "its parts have other rows"
    if op in REDUCTIONS or op is Prim.RUNNING_SUM:
        yield operands[0].shape and operands[0].shape[:-1] == shape, "it does not reduce the last axis"
    if op is Prim.RUNNING_SUM:
        yield operands[0].op is Prim.LINE and not code.is_float[index], "it sums no fixed-point line"
        yield not code.statements[operands[0].args[0]].shape, "its line takes a vector"
    if op in BITWISE:
        yield not code.is_float[index], "a double has no bits"
    if op is Prim.PUT:
        array, place, value = (operand.shape for operand in operands)
        yield array == shape and not place and value in ((), shape[1:]), "it writes no element or row"
    if op is Prim.INPUT:
        yield len(shape) < 2 and statement.size == code.frame, "it is no frame"
    if op is Prim.LINE or op is Prim.REGISTER:
        yield name in code.buffers and code.buffers[name].reader == index, "it has no buffer"
    if op is Prim.LINE:
        words = statement.size - operands[0].size
        yield words > 0 and code.buffers[name].shape == (words,), "its buffer does not fill it"
        yield (
            len(operands[0].shape) < 2 and not operands[1].shape + operands[2].shape,
            "its operands are too large",
        )
    if op is Prim.REGISTER:
        yield code.statements[code.registers[index]].shape == shape, "its next value has another shape"
    if op is Prim.CONST or op is Prim.PARAM:
        yield index in program.values and program.values[index].shape == shape, "it lacks its values"


def _in_its_loop(program: Program, index: int, statement: Statement) -> _Rules:
    code, (op, args, shape, _, data) = program.code, statement
    turns, members = next((loop for loop in code.loops if index in loop.members), (0, range(0)))
    yield members or op is not Prim.CARRY, "it is in no loop"
    if not members:
        return
    yield shape[:1] == (turns,), "it has no row a turn"
    yield code.guards[index] == code.guards[members[0]], "its loop has another guard"
    if op is Prim.CARRY:
        yield all(code.statements[i].op is op for i in range(members[0], index)), "it comes late in its loop"
        yield args[0] < members[0] and code.statements[args[0]].shape == shape[1:], "its start is no row"
        yield data in members and code.statements[data].op is not op, "it carries no later member"
        yield code.statements[data].shape == shape, "it carries another shape"
    elif op is Prim.VIEW and args[0] in members:
        rows = data.reshape(turns, -1) // (code.statements[args[0]].size // turns)
        yield (rows == np.arange(turns)[:, None]).all(), "it looks at another turn"
    elif op is Prim.LOOKUP:
        yield args[0] not in members, "its table is in its loop"
    else:
        yield (
            op in (*ELEMENTWISE, *REDUCTIONS, Prim.VIEW) or (op is Prim.CONCAT and shape[1:]),
            "no loop can have it",
        )


def _under_its_guard(program: Program, index: int, statement: Statement) -> _Rules:
    code, guard = program.code, program.code.guards[index]
    if guard is None:
        yield index not in code.at_rest, "it rests without a guard"
        return
    yield (
        statement.args and guard < index and not code.statements[guard].shape,
        "its guard is no earlier scalar",
    )
    yield code.guards[guard] is None or code.at_rest.get(guard, guard) is None, "its guard is not 0 at rest"
    if index not in code.at_rest:
        yield statement.op not in CASTS and index not in code.named.values(), "it has no value at rest"
        yield all(_is_within(code, user, guard) for user in code.users[index]), "it is read at rest"
    elif (register := code.at_rest[index]) is not None:
        yield code.registers.get(register) == index, "it holds another register"
    if statement.op is Prim.LINE:
        yield statement.args[1] == guard or _is_within(code, statement.args[1], guard), "it moves at rest"
    if statement.op is Prim.RUNNING_SUM:
        yield code.guards[statement.args[0]] == guard, "its line has another guard"


def _is_within(code: Code, index: int, guard: int) -> bool:
    inner = code.guards[index]
    while inner is not None and inner != guard:
        inner = code.guards[inner]
    return inner == guard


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
    if op in (Prim.INPUT, Prim.PARAM, Prim.DIVIDE, Prim.ROOT):
        yield cast, "it has no cast"
    if not all(program.spans[arg] for arg in statement.args):
        return
    operands = program.operands(index)
    if op in ALIGNED_FROM and op is not Prim.LT:
        yield (
            all(each.frac == span.frac for each in operands[ALIGNED_FROM[op] :]),
            "an operand is not aligned",
        )
    if op in (Prim.PUT, Prim.CARRY):
        yield all(each.frac == span.frac for each in operands[::2]), "an operand is not aligned"
    if op is Prim.CARRY:
        yield (
            program.spans[statement.data] and program.carry_shift(index) >= 0,
            "it drops bits of what it carries",
        )
    if op is Prim.ROOT and cast:
        yield cast.drop >= 2 and program.shifts[index][0] >= 0, "it lacks its guard bits"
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
