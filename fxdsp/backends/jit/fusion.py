"""Order one sample's work into scalar tasks and as few loops as its dependencies allow."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from fxdsp.backends.jit.sizing import ANY_DOUBLE, DOUBLE, Needs
from fxdsp.graph.nodes import Graph, Op

_IN_MEMORY = (Op.CONST, Op.PARAM, Op.STATE, Op.WINDOW, Op.TAKE, Op.CONCAT)


class Job(Enum):
    COMPUTE = auto()
    FILL = auto()  # copy the operand number `slot` into its place in a CONCAT
    RECORD = auto()  # copy the node into the record number `slot`
    CHECK_FINITE = auto()


class Task(NamedTuple):
    job: Job
    node: int
    slot: int = 0


@dataclass
class Loop:
    """Tasks that run together, element by element; or one scalar task, if the shape is empty."""

    shape: tuple[int, ...]
    in_lanes: bool
    tasks: list[Task] = field(default_factory=list)


class Schedule:
    """The loops of a graph, and which vectors must pass through memory.

    Attributes
    ----------
    kept
        The computed vectors that a later loop reads.
    in_place
        The vector registers whose next value can overwrite the old one, as nothing still reads that.
    """

    def __init__(self, graph: Graph, needs: Needs, watched: Sequence[int]) -> None:
        self.graph, self.needs = graph, needs
        self.loops = self._fuse(self._tasks(watched))
        self.kept: set[int] = set()
        place = {t.node: n for n, loop in enumerate(self.loops) for t in loop.tasks if t.job is Job.COMPUTE}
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
        vectors = {old: new for old, new in graph.registers.items() if graph.nodes[old].shape and old != new}
        self.kept.update(vectors.values())
        self.in_place = {old for old, new in vectors.items() if last_read.get(old, 0) <= place[new]}

    def is_computed_vector(self, index: int) -> bool:
        node = self.graph.nodes[index]
        return bool(node.shape) and node.op not in _IN_MEMORY

    def is_running_sum(self, index: int) -> bool:
        return self.graph.sums_a_line(index) and self.needs[index].width != DOUBLE

    def storage(self, index: int) -> int:
        """The node that holds the elements which this one shows."""
        node = self.graph.nodes[index]
        return node.args[0] if node.op is Op.TAKE and node.shape else index

    def operands(self, task: Task) -> tuple[int, ...]:
        args = self.graph.nodes[task.node].args
        return (
            args if task.job is Job.COMPUTE else (args[task.slot],) if task.job is Job.FILL else (task.node,)
        )

    def _reads_stepwise(self, task: Task, operand: int) -> bool:
        """Whether the task wants just the element of the operand that its loop is at."""
        node = self.graph.nodes[task.node]
        at_random = task.job is Job.COMPUTE and node.op in (Op.TAKE, Op.LOOKUP) and operand == node.args[0]
        return not at_random

    def _tasks(self, watched: Sequence[int]) -> list[Task]:
        tasks, checked = [], self._floats_to_check()
        for index, node in enumerate(self.graph.nodes):
            if node.op is Op.CONCAT:
                tasks += [Task(Job.FILL, index, slot) for slot in range(len(node.args))]
            elif node.op is Op.WINDOW or self.is_computed_vector(index) or (node.args and not node.shape):
                tasks.append(Task(Job.COMPUTE, index))
            if index in checked:
                tasks.append(Task(Job.CHECK_FINITE, index))
            if index in watched:
                tasks.append(Task(Job.RECORD, index, watched.index(index)))
        return tasks

    def _floats_to_check(self) -> set[int]:
        """The float64 points and outputs, less those whose infinity or NaN must show at a later one."""
        nodes, named = self.graph.nodes, set(self.graph.named.values())
        shows: set[int] = set()
        for index, node in reversed(list(enumerate(nodes))):
            is_float = self.needs[index].width == DOUBLE
            if node.op is Op.POINT or (is_float and (index in shows or index in named)):
                spreads = node.op in (Op.POINT, Op.ADD, Op.SUB, Op.MUL, Op.SUM, Op.CONCAT)
                shows.update(node.args if spreads else node.args[:1] if node.op is Op.QUOTIENT else ())
        return {index for index in named - shows if self.needs[index].width == DOUBLE and nodes[index].args}

    def _loop_for(self, task: Task) -> Loop:
        """An empty loop of the kind that the task can run in."""
        node, need = self.graph.nodes[task.node], self.needs[task.node]
        operands = self.operands(task)
        widths = [self.needs[operand].width for operand in operands]
        if task.job is not Job.COMPUTE:
            widest = max(*widths, need.width, need.work if task.job is Job.FILL else 0)
            return Loop(self.graph.nodes[operands[0]].shape, widest <= 64)
        if node.op is Op.WINDOW or self.is_running_sum(task.node):
            return Loop((), False)
        if node.op is Op.SUM:
            # Terms that are made one by one are best added there and then; doubles must keep their order.
            follows = need.width != DOUBLE and self.is_computed_vector(operands[0])
            in_lanes = self._loop_for(Task(Job.COMPUTE, operands[0])).in_lanes if follows else True
            return Loop(self.graph.nodes[operands[0]].shape, in_lanes and widths[0] <= 64)
        one_by_one = (
            node.op is Op.LOOKUP
            or (node.op is Op.SCALE and (need.width == DOUBLE or self.graph.nodes[operands[1]].shape))
            or need.steps & ANY_DOUBLE
        )
        return Loop(node.shape, not one_by_one and max(*widths, *need[:3]) <= 64)

    def _fuse(self, tasks: list[Task]) -> list[Loop]:
        """Run each scalar task as early as it can; then open a loop for the first task left, and fill it."""
        unfinished = Counter(task.node for task in tasks if task.job in (Job.COMPUTE, Job.FILL))
        waiting = {task: self._loop_for(task) for task in tasks}
        loops: list[Loop] = []

        def missing(task: Task) -> list[int]:
            return [operand for operand in self.operands(task) if unfinished[self.storage(operand)]]

        def close(loop: Loop) -> None:
            loops.append(loop)
            for task in loop.tasks:
                del waiting[task]
                unfinished[task.node] -= task.job in (Job.COMPUTE, Job.FILL)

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
                    if task.job is Job.COMPUTE and self.graph.nodes[task.node].op is not Op.SUM:
                        at_hand.add(task.node)
            close(loop)
