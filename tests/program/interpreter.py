"""A fixed-point program, run on Python's integers with no help from a graph or a binary point."""

import numpy as np

from fxdsp.program.code import Prim
from tests import oracle


def run(program, inputs, memory):
    """Yield each sample's values by statement, having checked each against its range."""
    code = program.code
    memory = {name: np.array(raw, object) for name, raw in memory.items()}
    for sample in zip(*inputs.values(), strict=True):
        given, values = {code.inputs[name]: int(raw) for name, raw in zip(inputs, sample, strict=True)}, []
        for index, statement in enumerate(code.statements):
            operands = [values[a] * 2**n for a, n in zip(statement.args, program.shifts[index], strict=True)]
            operands = [np.asarray(operand, object) for operand in operands]
            value = given[index] if index in given else _value(program, index, operands, memory)
            values.append(np.broadcast_to(np.asarray(value, object), statement.shape))
            assert program.spans[index].lo <= values[-1].min() <= values[-1].max() <= program.spans[index].hi
        memory |= {code.statements[old].name: values[new] for old, new in code.registers.items()}
        yield values


def _value(program, index, operands, memory):
    op, args, _, name, data = program.code.statements[index]
    cast, each = program.casts.get(index), oracle.each

    def line(value, shift, clear):
        window = np.array([value.item(), *memory[name] * (clear.item() == 0)], object)
        memory[name] = window[:-1] if shift else window[1:]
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

    return {
        Prim.CONST: lambda: program.values[index].tolist(),
        Prim.PARAM: lambda: program.values[index].tolist(),
        Prim.REGISTER: lambda: memory[name],
        Prim.LINE: line,
        Prim.RUNNING_SUM: np.sum,
        Prim.VIEW: lambda a: a.ravel()[data],
        Prim.CONCAT: lambda *parts: np.concatenate([part.ravel() for part in parts]),
        Prim.SUM: lambda a: a.sum(axis=-1),
        Prim.ADD: np.add,
        Prim.SUB: np.subtract,
        Prim.MUL: np.multiply,
        Prim.LT: lambda a, b: each(lambda left, right: int(left < right), a, b),
        Prim.SELECT: lambda condition, a, b: np.where(condition != 0, a, b),
        Prim.SCALE: lambda a, k: each(lambda raw, n: raw << n - program.operands(index)[1].lo, a, k),
        Prim.MSB: lambda a: each(lambda raw: max(raw, 1).bit_length() - 1 - program.spans[args[0]].frac, a),
        Prim.LOOKUP: lambda table, k: each(lambda n: table[min(max(n, 0), len(table) - 1)], k),
        Prim.ROUND: lambda a: each(rounded, a, np.array(2**cast.drop, object)) if cast else a,
        Prim.DIVIDE: lambda a, b: each(rounded, a, b),
    }[op](*operands)
