"""A program's step with fewer primitives, and without what reaches no output.

A running sum becomes a register and two adders. A delay line, or a register that is written by index, can
stay in RAM and take one word a step; any other line becomes a register that takes a shifted copy of itself.
"""

from typing import Any, Final

import numpy as np

from fxdsp.program.code import Code, Loop, Prim, Statement

SOURCES: Final = frozenset((Prim.CONST, Prim.PARAM, Prim.INPUT, Prim.REGISTER, Prim.LINE))
FEW_WORDS: Final = 4  # a delay line of no more stays in flip-flops


def fixed_flag(statement: Statement) -> bool | None:
    """Whether a scalar is not 0, if it is a constant."""
    return bool(statement.data[0]) if statement.op is Prim.CONST else None


def live_statements(code: Code) -> set[int]:
    """Those on which an output depends, now or in a later step."""
    reached, waiting = set(), list(code.outputs.values())
    while waiting:
        if (index := waiting.pop()) not in reached:
            reached.add(index)
            op, args, _, _, data = code.statements[index]
            waiting += [*args, data if op is Prim.CARRY else code.registers.get(index, index)]
    return reached


class Step:
    """Its statements are numbered anew. ``resident`` has the lines and registers that take a word a step.

    Attributes
    ----------
    origins
        By statement, the program's statement that has its range; None for the constant 0.
    added
        The statements that the program lacks. They have no shifts and no cast.
    unrolled
        Those that are to be a flip-flop for each element, however few the lanes.
    registers, writes
        By register, its next value; or, if it is resident, its PUT, which is no vector to be computed.
    """

    def __init__(self, code: Code, resident: frozenset[int]) -> None:
        self.code = code
        self.statements: list[Statement] = []
        self.origins: list[int | None] = []
        self.added: set[int] = set()
        self.unrolled: set[int] = set()
        self.registers: dict[int, int] = {}
        self.writes: dict[int, int] = {}
        self._zero = self._add(None, Prim.CONST, data=(np.array(0), 0))
        self._new: dict[int, int] = {}
        for index in sorted(live_statements(code)):
            self._new[index] = self._rewritten(index, index in resident)
        new = self._new
        for index, statement in enumerate(self.statements):
            if statement.op is Prim.CARRY:
                self.statements[index] = statement._replace(data=new[statement.data])
        for register, following in code.registers.items():
            if register in new and register in resident:
                self.writes[new[register]] = new[following]
            elif register in new:
                self.registers[new[register]] = self._computed(new[following], register)
        self.outputs = {name: self._computed(new[index], index, True) for name, index in code.outputs.items()}
        self.points = {name: new[index] for name, index in code.points.items() if index in new}
        members = ((turns, [new[i] for i in old if i in new]) for turns, old in code.loops if turns > 1)
        self.loops = [Loop(turns, range(kept[0], kept[-1] + 1)) for turns, kept in members if kept]

    def _add(
        self, origin: int | None, op: Prim, *args: int, shape: tuple[int, ...] = (), data: Any = None
    ) -> int:
        self.added.add(len(self.statements))
        return self._append(origin, Statement(op, args, shape, "", data))

    def _append(self, origin: int | None, statement: Statement) -> int:
        self.statements.append(statement)
        self.origins.append(origin)
        return len(self.statements) - 1

    def _computed(self, index: int, origin: int, may_share: bool = False) -> int:
        """A vector that leaves the step is written by a pass, so it is copied if nothing computes it."""
        op, _, shape, _, _ = statement = self.statements[index]
        if shape and (op in SOURCES or (index in self.registers.values() and not may_share)):
            return self._add(origin, Prim.VIEW, index, shape=shape, data=np.arange(statement.size))
        return index

    def _rewritten(self, index: int, is_resident: bool) -> int:
        statement = self.code.statements[index]
        args = tuple(self._new[arg] for arg in statement.args)
        if statement.op is Prim.RUNNING_SUM:
            return self._running_sum(index, args[0])
        if statement.op is Prim.LINE and not is_resident:
            return self._line(index, *args)
        if statement.op is Prim.CARRY and statement.shape[0] == 1:
            statement = statement._replace(op=Prim.CONCAT, data=None)
        return self._append(index, statement._replace(args=args))

    def _select(self, origin: int, flag: int, chosen: int, other: int) -> int:
        if (fixed := fixed_flag(self.statements[flag])) is not None:
            return chosen if fixed else other
        return self._add(origin, Prim.SELECT, flag, chosen, other, shape=self.statements[other].shape)

    def _line(self, index: int, value: int, shift: int, clear: int) -> int:
        size = self.code.statements[index].size
        words = size - self.statements[value].size
        buffer = self._add(index, Prim.REGISTER, shape=(words,))
        earlier = self._select(index, clear, self._zero, buffer)
        if not self.statements[earlier].shape:  # it is always cleared
            earlier = self._add(index, Prim.VIEW, earlier, shape=(words,), data=np.zeros(words, int))
        line = self._add(index, Prim.CONCAT, value, earlier, shape=(size,))
        moved = self._add(index, Prim.VIEW, line, shape=(words,), data=np.arange(words))
        self.registers[buffer] = self._computed(self._select(index, shift, moved, earlier), index)
        if words <= FEW_WORDS:
            self.unrolled.add(self.registers[buffer])
        return line

    def _running_sum(self, index: int, line: int) -> int:
        original = self.code.statements[index].args[0]
        value, shift, clear = (self._new[arg] for arg in self.code.statements[original].args)
        past = self._add(index, Prim.REGISTER)
        earlier = self._select(index, clear, self._zero, past)
        total = self._add(index, Prim.ADD, earlier, value)
        oldest = self._add(original, Prim.VIEW, line, data=np.array(self.statements[line].size - 1))
        self.registers[past] = self._select(index, shift, self._add(index, Prim.SUB, total, oldest), earlier)
        return total
