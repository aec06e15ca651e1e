"""A fixed-point program, run on Python's integers with no help from a graph or a binary point."""

import math

import numpy as np

from fxdsp.program.code import Prim
from tests import oracle


def run(program, inputs, memory, skips=True):
    """Yield each step's values by statement, having checked each against its range.

    Where it ``skips``, a resting statement has its value at rest, or else None, which nothing can read.
    """
    code = program.code
    memory = {name: np.array(raw, object) for name, raw in memory.items()}
    loops = {loop.members[0]: loop for loop in code.loops}
    for step in zip(*inputs.values(), strict=True):
        values = {
            code.inputs[name]: np.array(np.asarray(raw).tolist(), object)
            for name, raw in zip(inputs, step, strict=True)
        }
        for index, statement in enumerate(code.statements):
            if skips and code.guards[index] is not None and values[code.guards[index]] == 0:
                held = code.at_rest.get(index)
                rest = np.zeros(statement.shape, object) if held is None else values[held]
                values[index] = rest if index in code.at_rest else None
                continue
            if index in loops:
                _loop(program, loops[index], values)
            elif index not in values:
                values[index] = _value(program, index, values, memory)
            assert values[index].shape == statement.shape
            assert (
                program.spans[index].lo
                <= values[index].min()
                <= values[index].max()
                <= program.spans[index].hi
            )
        memory |= {code.statements[old].name: values[new] for old, new in code.registers.items()}
        yield values


def _loop(program, loop, values):
    """Whole statements again and again: after t passes, the first t rows are right."""
    statements = program.code.statements
    for turn in range(loop.turns):
        for index in loop.members:
            op, args, shape, _, following = statements[index]
            if op is not Prim.CARRY:
                values[index] = _value(program, index, values, {})
            elif turn:
                values[index] = values[index].copy()
                values[index][turn] = values[following][turn - 1] * 2 ** program.carry_shift(index)
            else:
                start = np.asarray(values[args[0]] * 2 ** program.shifts[index][0], object)
                values[index] = np.broadcast_to(start, shape)


def _value(program, index, values, memory):
    op, args, shape, name, data = program.code.statements[index]
    cast, each = program.casts.get(index), oracle.each
    operands = [
        np.asarray(values[a] * 2**n, object) for a, n in zip(args, program.shifts[index], strict=True)
    ]

    def line(value, shift, clear):
        window = np.array([*value.ravel(), *memory[name] * (clear.item() == 0)], object)
        memory[name] = window[: -value.size] if shift else window[value.size :]
        return window

    def rounded(numerator, denominator):
        whole = f"{'us'[cast.format.signed]}{cast.format.word}/0"
        if not denominator:
            return oracle.to_raw(
                numerator * 2**300, whole, "floor", "symmetric" if cast.fit.symmetric else "saturate"
            )[0]
        exact = oracle.Fraction(numerator, denominator)
        raw, overflowed = oracle.to_raw(exact, whole, cast.rounding, cast.overflow, cast.drop > 0)
        assert cast.can_overflow or not overflowed
        return raw

    def root(n):
        assert cast.can_overflow or n >= 0
        return 0 if n < 0 else rounded(math.isqrt(n) | (math.isqrt(n) ** 2 != n), 2**cast.drop)

    def put(array, place, value):
        result = array.copy()
        if 0 <= place < len(array):
            result[int(place)] = value[()]
        return result

    value = {
        Prim.CONST: lambda: program.values[index].tolist(),
        Prim.PARAM: lambda: program.values[index].tolist(),
        Prim.REGISTER: lambda: memory[name],
        Prim.LINE: line,
        Prim.RUNNING_SUM: np.sum,
        Prim.VIEW: lambda a: a.ravel()[data],
        Prim.CONCAT: lambda *parts: np.hstack(parts),
        Prim.SUM: lambda a: a.sum(axis=-1),
        Prim.MAX: lambda a: a.max(axis=-1),
        Prim.MIN: lambda a: a.min(axis=-1),
        Prim.ADD: np.add,
        Prim.SUB: np.subtract,
        Prim.MUL: np.multiply,
        Prim.AND: np.bitwise_and,
        Prim.OR: np.bitwise_or,
        Prim.XOR: np.bitwise_xor,
        Prim.LT: lambda a, b: each(lambda left, right: int(left < right), a, b),
        Prim.SELECT: lambda condition, a, b: np.where(condition != 0, a, b),
        Prim.SCALE: lambda a, k: each(lambda raw, n: raw << n - program.operands(index)[1].lo, a, k),
        Prim.MSB: lambda a: each(lambda raw: max(raw, 1).bit_length() - 1 - program.spans[args[0]].frac, a),
        Prim.LOOKUP: lambda table, k: each(lambda n: table[min(max(n, 0), len(table) - 1)], k),
        Prim.PUT: put,
        Prim.ROUND: lambda a: each(rounded, a, np.array(2**cast.drop, object)) if cast else a,
        Prim.DIVIDE: lambda a, b: each(rounded, a, b),
        Prim.ROOT: lambda a: each(root, a),
    }[op](*operands)
    return np.broadcast_to(np.asarray(value, object), shape)
