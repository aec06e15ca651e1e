"""The tasks of one step: what each reads, what it waits for, and the kind of loop that it can run in."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum, auto
from itertools import accumulate
from typing import Final, NamedTuple

from fxdsp.backends.jit.needs import ANY_DOUBLE, DOUBLE, SMALL_FLOAT, Needs
from fxdsp.backends.jit.reshaping import (
    fixed_views,
    points_on_parts,
    with_direct_views,
    with_parameters,
    with_points_on_parts,
    with_shifts_as_roundings,
)
from fxdsp.backends.jit.short_words import ShortSum
from fxdsp.program.code import REDUCTIONS, Code, Prim
from fxdsp.program.views import Affine

FILLED: Final = (Prim.CONCAT, Prim.PUT, Prim.CARRY)  # written in parts, straight into their memory
_IN_MEMORY: Final = (Prim.CONST, Prim.PARAM, Prim.INPUT, Prim.REGISTER, Prim.LINE, Prim.VIEW, *FILLED)
_SHORT_ROW: Final = 4


class Job(Enum):
    COMPUTE = auto()
    FILL = auto()  # copy the operand number `slot` into its place; a CARRY's next value is its second
    RECORD = auto()  # copy the value into the record number `slot`
    CHECK_FINITE = auto()
    STOP = auto()  # halt if the value is not 0
    COMMIT = auto()  # a register takes its next value, or a line moves on
    SCAN = auto()  # all turns of the scan number `slot`

    __hash__ = object.__hash__


class Task(NamedTuple):
    job: Job
    statement: int
    slot: int = 0


class Kind(NamedTuple):
    """Tasks of one kind can share a loop. A scalar task has an empty shape."""

    shape: tuple[int, ...]
    in_lanes: bool
    guard: int | None
    alone: Task | None = None


class Work:
    """One step's tasks.

    Attributes
    ----------
    tasks
        In an order in which each comes after those that make its operands.
    scans
        The tasks of one turn of each scan.
    across
        The reductions that take a row in each lane, with the pattern of their operand in memory.
    overwriting
        The PUTs that write into their own register.
    """

    def __init__(
        self,
        code: Code,
        needs: Needs,
        watched: Sequence[int],
        stop_at: int | None,
        short_sums: Mapping[int, ShortSum],
    ) -> None:
        code = with_shifts_as_roundings(with_direct_views(code))
        self.fixed_views = fixed_views(code)
        code = with_parameters(code, self.fixed_views)
        self.on_parts = points_on_parts(code, needs, {*watched, stop_at})
        code = with_points_on_parts(code, self.on_parts)
        self.code, self.statements, self.needs, self.short_sums = code, code.statements, needs, short_sums
        self.scan_of = {member: n for n, scan in enumerate(code.loops) for member in scan.members}
        self.across = {i: pattern for i in range(len(self.statements)) if (pattern := self._across(i))}
        self._guards = {guard for guard in code.guards if guard is not None}
        self._starts: dict[int, list[int]] = {}
        self.scans: list[list[Task]] = [[] for _ in code.loops]
        self.tasks = list(self._all_tasks({index: slot for slot, index in enumerate(watched)}, stop_at))
        self.overwriting = self._overwriting_puts()
        self.tasks = [t for t in self.tasks if not (t[::2] == (Job.FILL, 0) and t[1] in self.overwriting)]

    def is_computed_vector(self, index: int) -> bool:
        statement = self.statements[index]
        return bool(statement.shape) and statement.op not in _IN_MEMORY

    def storage(self, index: int) -> int:
        """The statement that holds the elements which this one shows."""
        statement = self.statements[index]
        return statement.args[0] if statement.op is Prim.VIEW and statement.shape else index

    def starts(self, index: int) -> list[int]:
        """The first column of each part of a CONCAT."""
        if index not in self._starts:
            widths = (self.statements[part].shape[-1:] or (1,) for part in self.statements[index].args)
            self._starts[index] = [0, *accumulate(width for (width,) in widths)]
        return self._starts[index]

    def guard(self, task: Task) -> int | None:
        job, index, _ = task
        code, statement = self.code, self.statements[index]
        if job is Job.RECORD or job is Job.STOP:
            return None
        if statement.op is Prim.REGISTER:
            following = code.registers[index]
            holds = job is Job.COMMIT and code.at_rest.get(following) == index
            return code.guards[following] if holds else None
        return code.guards[index]

    def is_decided(self, index: int) -> bool:
        """Whether this is a selection by its own guard, which runs only to take its first choice."""
        statement = self.statements[index]
        return statement.op is Prim.SELECT and statement.args[0] == self.code.guards[index]

    def operands(self, task: Task) -> tuple[int, ...]:
        job, index, slot = task
        statement = self.statements[index]
        op, args = statement.op, statement.args
        if job is Job.SCAN:
            return tuple(operand for inner in self.scans[slot] for operand in self.operands(inner))
        if job is Job.COMMIT:
            return (self.code.registers[index],) if op is Prim.REGISTER else args[1:2]
        if job is Job.FILL:
            if slot and op is not Prim.CONCAT:
                return (statement.data,) if op is Prim.CARRY else (args[2], args[1])
            return (args[slot], *(self.on_parts[index].scalars if index in self.on_parts else ()))
        if job is not Job.COMPUTE:
            return (index,)
        if index in self.short_sums:
            return self.short_sums[index].factors
        if op is Prim.RUNNING_SUM:
            return *args, *self.statements[args[0]].args
        if op is Prim.LINE and self.statements[args[0]].shape:
            return args[2:]
        return args[1:2] if self.is_decided(index) else args

    def reads_stepwise(self, task: Task, operand: int) -> bool:
        """Whether the task wants just the element of the operand that its loop is at."""
        index, statement = task.statement, self.statements[task.statement]
        if self.storage(operand) != operand:
            return False
        if task.job is not Job.COMPUTE:
            return True
        is_table = statement.op in (Prim.VIEW, Prim.LOOKUP) and operand == statement.args[0]
        return not (is_table or index in self.across or index in self.short_sums)

    def reduces_rows(self, task: Task) -> bool:
        """Whether the task's loop runs along the rows that it reduces, so that it ends before the result."""
        is_reduction = task.job is Job.COMPUTE and self.statements[task.statement].op in REDUCTIONS
        return is_reduction and task.statement not in self.across

    def made_by(self, task: Task) -> Sequence[int]:
        if task.job is Job.SCAN:
            return self.code.loops[task.slot].members
        return (task.statement,) if task.job is Job.COMPUTE or task.job is Job.FILL else ()

    def sources(self, task: Task) -> set[int]:
        """All that holds a value which the task needs."""
        others = (self.guard(task), self.held(task))
        return {*map(self.storage, self.operands(task)), *(index for index in others if index is not None)}

    def held(self, task: Task) -> int | None:
        """The register, if any, whose value stands for the task's at rest."""
        return self.code.at_rest.get(task.statement) if task.job is Job.COMPUTE else None

    def waits(self, tasks: Sequence[Task]) -> dict[Task, set[Task]]:
        """For each of these tasks, those among them that must come first."""
        makers, readers = defaultdict[int, list[Task]](list), defaultdict[int, list[Task]](list)
        for task in tasks:
            is_for_next_turn = task.slot and self.statements[task.statement].op is Prim.CARRY
            for index in () if is_for_next_turn and task.job is Job.FILL else self.made_by(task):
                makers[index].append(task)
            for index in self.sources(task):
                readers[index].append(task)
        waits = {}
        for task in tasks:
            job, index, slot = task
            earlier = {maker for source in self.sources(task) for maker in makers[source]}
            if job is Job.SCAN:  # for the start of each carry
                earlier.update(maker for member in self.made_by(task) for maker in makers[member])
            elif job is Job.COMMIT and index in self._guards:  # the others read the copy that its task makes
                earlier.update(makers[index])
            elif job is Job.COMMIT:
                earlier.update(makers[index], readers[index])
            elif job is Job.FILL and slot and self.statements[index].op is Prim.PUT:
                array = self.statements[index].args[0]
                earlier.update(readers[array] if index in self.overwriting else makers[index])
            waits[task] = earlier - {task}
        return waits

    def kind(self, task: Task) -> Kind:
        job, index, slot = task
        statement, need, guard = self.statements[index], self.needs[index], self.guard(task)
        is_whole = statement.op in (Prim.INPUT, Prim.REGISTER, Prim.LINE, Prim.RUNNING_SUM)
        if job in (Job.SCAN, Job.COMMIT) or (job is Job.COMPUTE and is_whole):
            return Kind((), False, guard)
        operands = self.operands(task)
        first, widths = self.statements[operands[0]], [self.needs[operand].width for operand in operands]
        if job is not Job.COMPUTE:
            steps = self.on_parts[index].steps if index in self.on_parts else [index]
            filling = [width for step in steps for width in self.needs[step][:3]] if job is Job.FILL else []
            in_lanes = max(widths[0], need.width, *filling) <= 64
            if job is Job.FILL and statement.op is Prim.PUT:
                return Kind(statement.shape[bool(slot) :], in_lanes, guard, task if slot else None)
            if job is Job.FILL and statement.op is Prim.CARRY:
                return Kind(statement.shape[not slot :], in_lanes, guard)
            return Kind(first.shape, in_lanes, guard)
        if index in self.short_sums:
            return Kind(first.shape, True, guard, task)
        if self.reduces_rows(task):
            # Terms that are made one by one are best added there and then; doubles must keep their order.
            follows = need.width != DOUBLE and self.is_computed_vector(operands[0])
            in_lanes = self.kind(Task(Job.COMPUTE, operands[0])).in_lanes if follows else True
            return Kind(first.shape, in_lanes and widths[0] <= 64, guard)
        counts_differ = statement.op is Prim.SCALE and self.statements[operands[1]].shape
        one_by_one = (
            statement.op is Prim.LOOKUP
            or (statement.op is Prim.SCALE and (need.width == DOUBLE or counts_differ))
            or need.steps & ANY_DOUBLE
        )
        return Kind(statement.shape, not one_by_one and max(*widths, *need[:3]) <= 64, guard)

    def _across(self, index: int) -> Affine | None:
        """Along a column of a matrix, or a short row, lanes would be idle or filled one by one."""
        statement = self.statements[index]
        if statement.op not in REDUCTIONS or not statement.shape or self.needs[index].width > 64:
            return None
        (operand,) = statement.args
        columns = self.statements[operand].shape[1]
        pattern = self.code.strides.get(operand, Affine(0, columns, 1))
        if not pattern or index in self.scan_of or index in self.short_sums:
            return None
        is_column = abs(pattern.row_step) == 1 and abs(pattern.step) > 1
        return pattern if is_column or columns <= _SHORT_ROW < statement.size else None

    def _all_tasks(self, slots: Mapping[int, int], stop_at: int | None) -> Iterator[Task]:
        code, checked = self.code, self._floats_to_check()
        fused = {index for each in self.short_sums.values() for index in each.fused}
        fused.update(step for index, each in self.on_parts.items() for step in each.steps if step != index)
        later: list[Task] = []  # what looks at a scan's members comes after it
        for index in range(len(self.statements)):
            own, scan = [] if index in fused else self._making(index), self.scan_of.get(index)
            later += [Task(Job.CHECK_FINITE, index)] * (index in checked)
            later += [Task(Job.RECORD, index, slots[index])] if index in slots else []
            later += [Task(Job.STOP, index)] * (index == stop_at)
            if scan is not None:
                before = self.statements[index].op is Prim.CARRY
                self.scans[scan] += own[before:]
                yield from own[:before]
                if index != code.loops[scan].members[-1]:
                    continue
                own = [Task(Job.SCAN, index, scan)]
            yield from own + later
            later = []
        yield from (Task(Job.COMMIT, b.reader) for b in code.buffers.values() if b.next != b.reader)

    def _making(self, index: int) -> list[Task]:
        op, args, shape, _, _ = self.statements[index]
        if op in FILLED:
            slots = {Prim.CONCAT: range(len(args)), Prim.PUT: (0, 2), Prim.CARRY: (0, 1)}[op]
            return [Task(Job.FILL, index, slot) for slot in slots]
        if op is Prim.LINE and self.statements[args[0]].shape:
            return [Task(Job.COMPUTE, index), Task(Job.FILL, index)]
        is_copied = (op is Prim.INPUT and shape) or (op is Prim.REGISTER and index in self._guards)
        return [Task(Job.COMPUTE, index)] if is_copied or (args and not (op is Prim.VIEW and shape)) else []

    def _overwriting_puts(self) -> set[int]:
        """Each can wait for all that reads its register, as none of that waits for a PUT."""
        puts = {put: register for register, put in self.code.writes.items()}
        late, read_late = set(puts), set[int]()
        for task in self.tasks if puts else ():
            sources = self.sources(task)
            is_own_copy = task[::2] == (Job.FILL, 0) and task.statement in puts
            if not is_own_copy and not late.isdisjoint([*sources, *self.made_by(task)]):
                late.update(self.made_by(task))
                read_late |= sources
        return {put for put, register in puts.items() if register not in read_late}

    def _floats_to_check(self) -> set[int]:
        """The float points and outputs, less those whose infinity or NaN must show at a later one."""
        statements, named = self.statements, {*self.code.roundings.values(), *self.code.outputs.values()}
        shows: set[int] = set()
        for index, statement in reversed(list(enumerate(statements))):
            is_float, guard = self.needs[index].width == DOUBLE, self.code.guards[index]
            if self.needs[index].steps & SMALL_FLOAT:  # it saturates
                continue
            if statement.op is Prim.ROUND or (is_float and (index in shows or index in named)):
                spreads = statement.op in (Prim.ROUND, Prim.ADD, Prim.SUB, Prim.MUL, Prim.SUM, Prim.CONCAT)
                args = statement.args if spreads else statement.args[: statement.op is Prim.DIVIDE]
                shows.update(arg for arg in args if guard in (None, self.code.guards[arg]))
        return {
            index for index in named - shows if self.needs[index].width == DOUBLE and statements[index].args
        }
