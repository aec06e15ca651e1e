"""Order one sample's work into scalar tasks and as few loops as its dependencies allow."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from fxdsp.backends.jit.sizing import ANY_DOUBLE, DOUBLE, Needs
from fxdsp.program.code import Code, Prim

_IN_MEMORY = (Prim.CONST, Prim.PARAM, Prim.REGISTER, Prim.LINE, Prim.VIEW, Prim.CONCAT)


class Job(Enum):
    COMPUTE = auto()
    FILL = auto()  # copy the operand number `slot` into its place in a CONCAT
    RECORD = auto()  # copy the value into the record number `slot`
    CHECK_FINITE = auto()


class Task(NamedTuple):
    job: Job
    statement: int
    slot: int = 0


@dataclass
class Loop:
    """Tasks that run together, element by element; or one scalar task, if the shape is empty."""

    shape: tuple[int, ...]
    in_lanes: bool
    tasks: list[Task] = field(default_factory=list)


class Schedule:
    """The loops of a program, and which vectors must pass through memory.

    Attributes
    ----------
    kept
        The computed vectors that a later loop reads.
    in_place
        The vector registers whose next value can overwrite the old one, as nothing still reads that.
    """

    def __init__(self, code: Code, needs: Needs, watched: Sequence[int]) -> None:
        self.code, self.needs = code, needs
        self.loops = self._fuse(self._tasks(watched))
        self.kept: set[int] = set()
        place = {
            t.statement: n for n, loop in enumerate(self.loops) for t in loop.tasks if t.job is Job.COMPUTE
        }
        last_read: dict[int, float] = {}
        for number, loop in enumerate(self.loops):
            for task in loop.tasks:
                for operand in self.operands(task):
                    source = self.storage(operand)
                    stepwise = source == operand and self._reads_stepwise(task, operand)
                    if self.is_computed_vector(source) and not (stepwise and place[source] == number):
                        self.kept.add(source)
                    # A loop that reads at other indices needs the old values until its end.
                    last_read[source] = max(last_read.get(source, 0), number + 0.5 * (not stepwise))
        vectors = {
            old: new for old, new in code.registers.items() if code.statements[old].shape and old != new
        }
        self.kept.update(vectors.values())
        self.in_place = {old for old, new in vectors.items() if last_read.get(old, 0) <= place[new]}

    def is_computed_vector(self, index: int) -> bool:
        statement = self.code.statements[index]
        return bool(statement.shape) and statement.op not in _IN_MEMORY

    def storage(self, index: int) -> int:
        """The statement that holds the elements which this one shows."""
        statement = self.code.statements[index]
        return statement.args[0] if statement.op is Prim.VIEW and statement.shape else index

    def operands(self, task: Task) -> tuple[int, ...]:
        args = self.code.statements[task.statement].args
        return (
            args
            if task.job is Job.COMPUTE
            else (args[task.slot],)
            if task.job is Job.FILL
            else (task.statement,)
        )

    def _reads_stepwise(self, task: Task, operand: int) -> bool:
        """Whether the task wants just the element of the operand that its loop is at."""
        statement = self.code.statements[task.statement]
        at_random = (
            task.job is Job.COMPUTE
            and statement.op in (Prim.VIEW, Prim.LOOKUP)
            and operand == statement.args[0]
        )
        return not at_random

    def _tasks(self, watched: Sequence[int]) -> list[Task]:
        tasks, checked = [], self._floats_to_check()
        for index, statement in enumerate(self.code.statements):
            if statement.op is Prim.CONCAT:
                tasks += [Task(Job.FILL, index, slot) for slot in range(len(statement.args))]
            elif (
                statement.op is Prim.LINE
                or self.is_computed_vector(index)
                or (statement.args and not statement.shape)
            ):
                tasks.append(Task(Job.COMPUTE, index))
            if index in checked:
                tasks.append(Task(Job.CHECK_FINITE, index))
            if index in watched:
                tasks.append(Task(Job.RECORD, index, watched.index(index)))
        return tasks

    def _floats_to_check(self) -> set[int]:
        """The float64 points and outputs, less those whose infinity or NaN must show at a later one."""
        statements, named = self.code.statements, set(self.code.named.values())
        shows: set[int] = set()
        for index, statement in reversed(list(enumerate(statements))):
            is_float = self.needs[index].width == DOUBLE
            if statement.op is Prim.ROUND or (is_float and (index in shows or index in named)):
                spreads = statement.op in (Prim.ROUND, Prim.ADD, Prim.SUB, Prim.MUL, Prim.SUM, Prim.CONCAT)
                shows.update(
                    statement.args if spreads else statement.args[:1] if statement.op is Prim.DIVIDE else ()
                )
        return {
            index for index in named - shows if self.needs[index].width == DOUBLE and statements[index].args
        }

    def _loop_for(self, task: Task) -> Loop:
        """An empty loop of the kind that the task can run in."""
        statement, need = self.code.statements[task.statement], self.needs[task.statement]
        operands = self.operands(task)
        widths = [self.needs[operand].width for operand in operands]
        if task.job is not Job.COMPUTE:
            widest = max(*widths, need.width, need.work if task.job is Job.FILL else 0)
            return Loop(self.code.statements[operands[0]].shape, widest <= 64)
        if statement.op in (Prim.LINE, Prim.RUNNING_SUM):
            return Loop((), False)
        if statement.op is Prim.SUM:
            # Terms that are made one by one are best added there and then; doubles must keep their order.
            follows = need.width != DOUBLE and self.is_computed_vector(operands[0])
            in_lanes = self._loop_for(Task(Job.COMPUTE, operands[0])).in_lanes if follows else True
            return Loop(self.code.statements[operands[0]].shape, in_lanes and widths[0] <= 64)
        one_by_one = (
            statement.op is Prim.LOOKUP
            or (
                statement.op is Prim.SCALE
                and (need.width == DOUBLE or self.code.statements[operands[1]].shape)
            )
            or need.steps & ANY_DOUBLE
        )
        return Loop(statement.shape, not one_by_one and max(*widths, *need[:3]) <= 64)

    def _fuse(self, tasks: list[Task]) -> list[Loop]:
        """Run each scalar task as early as it can; then open a loop for the first task left, and fill it."""
        unfinished = Counter(task.statement for task in tasks if task.job in (Job.COMPUTE, Job.FILL))
        waiting = {task: self._loop_for(task) for task in tasks}
        loops: list[Loop] = []

        def missing(task: Task) -> list[int]:
            return [operand for operand in self.operands(task) if unfinished[self.storage(operand)]]

        def close(loop: Loop) -> None:
            loops.append(loop)
            for task in loop.tasks:
                del waiting[task]
                unfinished[task.statement] -= task.job in (Job.COMPUTE, Job.FILL)

        while True:
            for task, kind in list(waiting.items()):
                if not kind.shape and not missing(task):
                    close(Loop((), False, [task]))
            if not waiting:
                return loops
            loop, at_hand = next(iter(waiting.values())), set()
            for task, kind in waiting.items():
                fits = (kind.shape, kind.in_lanes) == (loop.shape, loop.in_lanes)
                if fits and all(o in at_hand and self._reads_stepwise(task, o) for o in missing(task)):
                    loop.tasks.append(task)
                    if task.job is Job.COMPUTE and self.code.statements[task.statement].op is not Prim.SUM:
                        at_hand.add(task.statement)
            close(loop)
