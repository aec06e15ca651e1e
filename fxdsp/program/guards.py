"""Find the statements that a resting block may skip: its own points, and all that only they read.

A flag of ``q.when`` reaches the program as the condition of the SELECT in front of each resting point, and
as the shift of each resting line. Flags form a tree, since an inner one is 0 wherever the outer one is.
"""

from collections.abc import Collection, Iterator
from functools import reduce
from typing import NamedTuple

from fxdsp.program.code import CASTS, Code, Prim

Guard = int | None  # None is the root of the tree: every step


class _Rest(NamedTuple):
    """Where ``flag`` is 0, a statement is this register, or else zeros, and counts nothing."""

    flag: int
    register: int | None


def find_guards(code: Code, resting: Collection[str]) -> tuple[tuple[Guard, ...], dict[int, int | None]]:
    """`Code.guards` and `Code.at_rest`, given the points under ``q.when``. A guard may yet come late."""
    flags = {*_flags(code, resting)}
    return _Search(code, flags, resting).result() if flags else ((None,) * len(code.statements), {})


def _flags(code: Code, resting: Collection[str]) -> Iterator[int]:
    statements = code.statements
    for op, args, _, name, _ in statements:
        if op is Prim.LINE:
            flag = args[1]
        elif op in CASTS and name in resting and statements[args[0]].op is Prim.SELECT:
            flag = statements[args[0]].args[0]
        else:
            continue
        if not statements[flag].shape and statements[flag].op is not Prim.CONST:
            yield flag


class _Search:
    """Walks back from what each step must give, and notes under which guard each value is wanted."""

    def __init__(self, code: Code, flags: set[int], resting: Collection[str]) -> None:
        self._code, self._statements, self._flags, self._resting = code, code.statements, flags, resting
        self._rests = {index: rest for index in range(len(code.statements)) if (rest := self._rest(index))}
        # A cast counts its overflows, so it is wanted even where its value is not.
        self._casts = {*code.roundings.values()}
        self._wanted: dict[int, Guard] = dict.fromkeys([*code.named.values(), *self._casts, *flags])

    def result(self) -> tuple[tuple[Guard, ...], dict[int, int | None]]:
        statements, wanted, at_rest = self._statements, self._wanted, {}
        guards: list[Guard] = [None] * len(statements)
        loops, last = {loop.members[-1]: loop.members for loop in self._code.loops}, len(statements) - 1
        while last >= 0:
            group = loops.get(last, range(last, last + 1))
            last = group.start - 1
            if not statements[group.start].args:
                continue
            guard = reduce(self._common, [self._guard(i) for i in group if i in wanted] or [None])
            for index in group:
                guards[index] = guard
                if index in wanted and self._common(guard, wanted[index]) != guard:
                    at_rest[index] = self._rests[index].register
            for arg in (arg for index in group for arg in statements[index].args if arg not in group):
                wanted[arg] = self._common(guard, wanted.get(arg, guard))
        for index, (op, args, *_) in enumerate(statements):
            if op is Prim.RUNNING_SUM:
                guards[index] = guards[args[0]]
        return tuple(guards), dict(sorted(at_rest.items()))

    def _guard(self, index: int) -> Guard:
        """The narrowest guard that a statement could have by itself."""
        (op, args, *_), wanted, rest = self._statements[index], self._wanted[index], self._rests.get(index)
        if op is Prim.LINE:  # it must move whenever its flag says so, read or not
            clear = self._rests.get(args[2])
            can_rest = self._is(args[2], 0) or (clear and clear.flag == args[1] and clear.register is None)
            return self._common(wanted, args[1]) if can_rest and args[1] in self._flags else None
        return rest.flag if rest and self._common(wanted, rest.flag) != rest.flag else wanted

    def _rest(self, index: int) -> _Rest | None:
        op, args, _, name, _ = self._statements[index]
        if op is Prim.SELECT and args[0] in self._flags:
            if self._is(args[2], 0):
                return _Rest(args[0], None)
            return _Rest(args[0], args[2]) if self._code.registers.get(args[2]) == index else None
        if op in CASTS and name in self._resting:
            gate = self._statements[args[0]]
            if gate.op is Prim.SELECT and gate.args[0] in self._flags:
                if self._code.registers.get(gate.args[2]) == index:
                    return _Rest(gate.args[0], gate.args[2])
                return _Rest(gate.args[0], None) if self._is(gate.args[2], 0) else None
        if op is Prim.PUT and self._code.writes.get(args[0]) == index:
            gate = self._statements[args[1]]
            if gate.op is Prim.SELECT and gate.args[0] in self._flags and self._is(gate.args[2], -1):
                return _Rest(gate.args[0], args[0])
        return None

    def _is(self, index: int, number: int) -> bool:
        op, _, shape, _, data = self._statements[index]
        return op is Prim.CONST and not shape and data[1] == 0 and data[0] == number

    def _outward(self, guard: Guard) -> Iterator[int]:
        while guard is not None:
            yield guard
            rest = self._rests.get(guard)
            guard = rest.flag if rest and rest.register is None else None

    def _common(self, a: Guard, b: Guard) -> Guard:
        """The narrowest guard that is not 0 wherever one of these is not."""
        if a == b:
            return a
        around_a = {*self._outward(a)}
        return next((guard for guard in self._outward(b) if guard in around_a), None)
