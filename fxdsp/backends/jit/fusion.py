"""Order one step's tasks into as few loops, and as few branches, as their dependencies allow."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from heapq import heappop, heappush
from itertools import groupby
from typing import Final, NamedTuple

from fxdsp.backends.jit.tasks import Job, Kind, Task, Work

# LLVM's time grows faster than a function, so a step of more than this weight is cut into parts.
_WHOLE_WEIGHT: Final = 500
_PART_WEIGHT: Final = 200
_MOST_FUSED: Final = 100


class Loop(NamedTuple):
    """Tasks that run together, element by element; or one scalar task, if the shape is empty."""

    shape: tuple[int, ...]
    in_lanes: bool
    guard: int | None
    tasks: list[Task]
    turn: Sequence["Loop"] = ()  # of a scan: the loops of which each turn runs one row

    @property
    def weight(self) -> int:
        return len(self.tasks) * (2 if self.shape else 1) + sum(loop.weight for loop in self.turn)


class Region(NamedTuple):
    """Loops that are skipped together, where their guard is 0."""

    guard: int | None
    loops: list[Loop]

    def each_loop(self) -> Iterator[Loop]:
        """With a scan's own in its place."""
        return (inner for loop in self.loops for inner in loop.turn or [loop])


class Schedule:
    """The loops of a program, and which values must pass through memory.

    Attributes
    ----------
    parts
        The regions of each function.
    kept
        The computed vectors that a later loop reads.
    passed
        The scalars that are read outside the branch or the function that computes them.
    resting
        The guarded statements whose value at rest is read.
    in_place
        The vector registers whose next value can overwrite the old one, as nothing still reads that.
    """

    def __init__(self, work: Work) -> None:
        self.work, self.code, self.needs = work, work.code, work.needs
        self.parts = [
            [Region(guard, list(loops)) for guard, loops in groupby(part, lambda loop: loop.guard)]
            for part in _cut(self._fuse(work.tasks))
        ]
        self.loops = [loop for part in self.parts for region in part for loop in region.each_loop()]
        self.resting = {
            work.storage(index)
            for task in work.tasks
            for index in (*work.operands(task), *work.sources(task))
            if index in self.code.at_rest and self.code.guards[work.storage(index)] != work.guard(task)
        }
        self.kept: set[int] = set()
        self.in_place = self._follow_vectors()
        self.passed = self._passed_scalars()

    def _follow_vectors(self) -> set[int]:
        work, code = self.work, self.code
        place = {
            t.statement: n for n, loop in enumerate(self.loops) for t in loop.tasks if t.job is Job.COMPUTE
        }
        last_read: dict[int, float] = {}
        for number, loop in enumerate(self.loops):
            for task in loop.tasks:
                for operand in work.operands(task):
                    source, stepwise = work.storage(operand), work.reads_stepwise(task, operand)
                    if work.is_computed_vector(source) and not (stepwise and place[source] == number):
                        self.kept.add(source)
                    # A loop that reads at other indices needs the old values until its end.
                    last_read[source] = max(last_read.get(source, 0), number + 0.5 * (not stepwise))
                if (held := work.held(task)) is not None:
                    last_read[held] = max(last_read.get(held, 0), number)
        return {
            old
            for old, new in code.registers.items()
            if new in work.overwriting
            or (
                work.is_computed_vector(new)
                and new not in work.scan_of
                and last_read.get(old, 0) <= place[new]
                and (code.guards[new] is None or code.at_rest.get(new) == old)
            )
        }

    def _passed_scalars(self) -> set[int]:
        home: dict[int, object] = {}
        passed = set()
        for part in self.parts:
            for region in part:
                tasks = [task for loop in region.each_loop() for task in loop.tasks]
                for job, index, _ in tasks:
                    if job is Job.COMPUTE and not self.code.statements[index].shape:
                        home[index] = part if region.guard is None else region
                for source in {source for task in tasks for source in self.work.sources(task)} & home.keys():
                    if home[source] is not part and home[source] is not region:
                        passed.add(source)
        return passed

    def _fuse(self, tasks: Sequence[Task], in_scan: bool = False) -> list[Loop]:
        """Run each scalar task as early as it can; then open a loop for the first task left, and fill it.

        A branch is left only when nothing more can be done in it.
        """
        work, numbers = self.work, {task: number for number, task in enumerate(tasks)}
        waits, kinds = work.waits(tasks), {task: work.kind(task) for task in tasks}
        if in_scan:  # a row of a vector is a scalar
            kinds |= {
                task: kind._replace(in_lanes=False) for task, kind in kinds.items() if not kind.shape[1:]
            }
        followers: defaultdict[Task, list[Task]] = defaultdict(list)
        ready: defaultdict[int | None, dict[Kind, list[int]]] = defaultdict(dict)  # heaps, by guard and kind

        def release(task: Task) -> None:
            heappush(ready[kinds[task].guard].setdefault(kinds[task], []), numbers[task])

        def can_follow(task: Task, earlier: Task) -> bool:
            """In the same turn of one loop."""
            index = earlier.statement
            if earlier.job is not Job.COMPUTE or work.reduces_rows(earlier) or kinds[task] != kinds[earlier]:
                return False
            shown = [operand for operand in work.operands(task) if work.storage(operand) == index]
            return bool(kinds[task].shape and shown) and all(work.reads_stepwise(task, o) for o in shown)

        def finish(earlier: Task, in_its_loop: bool) -> None:
            for task in followers[earlier]:
                if earlier in waits[task] and (not in_its_loop or can_follow(task, earlier)):
                    waits[task].remove(earlier)
                    if not waits[task]:
                        release(task)

        for task in tasks:
            for earlier in waits[task]:
                followers[earlier].append(task)
            if not waits[task]:
                release(task)
        loops: list[Loop] = []
        guard = None
        while ready:
            if guard not in ready:
                guard = min(ready, key=lambda each: min(heap[0] for heap in ready[each].values()))
            heaps = ready[guard]
            kind = min(heaps, key=lambda each: (bool(each.shape), heaps[each][0]))
            members: list[Task] = []
            while heaps[kind] and len(members) < (_MOST_FUSED if kind.shape else 1):
                members.append(tasks[heappop(heaps[kind])])
                finish(members[-1], in_its_loop=True)
            for task in members:
                finish(task, in_its_loop=False)
            if not heaps[kind]:
                del heaps[kind]
            if not heaps:
                del ready[guard]
            job, _, slot = members[0]
            loops.append(
                Loop(*kind[:3], members, self._fuse(work.scans[slot], True) if job is Job.SCAN else ())
            )
        assert not any(waits.values()), "The tasks wait for each other."
        return loops


def _cut(loops: list[Loop]) -> list[list[Loop]]:
    if sum(loop.weight for loop in loops) <= _WHOLE_WEIGHT:
        return [loops]
    parts: list[list[Loop]] = [[]]
    weight = 0
    for loop in loops:
        if weight >= _PART_WEIGHT:
            parts.append([])
            weight = 0
        parts[-1].append(loop)
        weight += loop.weight
    return parts
