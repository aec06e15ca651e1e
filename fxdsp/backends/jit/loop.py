"""The code of one loop of a schedule."""

from collections.abc import Callable, Set
from copy import copy
from dataclasses import replace
from functools import cache, partial

from fxdsp.backends.jit.frame import HALTED, NOT_FINITE
from fxdsp.backends.jit.fusion import Loop
from fxdsp.backends.jit.gathers import Place
from fxdsp.backends.jit.ir import Reg, Variable, constant, element_bytes
from fxdsp.backends.jit.lanes import Lanes
from fxdsp.backends.jit.needs import CHECK, DOUBLE, Need
from fxdsp.backends.jit.operations import Operation
from fxdsp.backends.jit.reductions import Reduction, combined
from fxdsp.backends.jit.rounding import Rounder
from fxdsp.backends.jit.short_products import ShortReduction, short_version
from fxdsp.backends.jit.small_quotients import SmallDivision, narrow_need
from fxdsp.backends.jit.storage import Storage
from fxdsp.backends.jit.tasks import Job, Task
from fxdsp.numeric.formats import FLOAT_SUM_LANES
from fxdsp.program.code import Prim
from fxdsp.program.views import Affine


class LoopWriter:
    """``record_at`` gives the address of this step's row in a record, and the width of its words."""

    def __init__(
        self, storage: Storage, loop: Loop, record_at: Callable[[int], tuple[Reg, int]], short: Set[int]
    ) -> None:
        self.storage, self.frame, self.f, self.work = storage, storage.frame, storage.f, storage.work
        self.statements, self.needs, self.schedule = storage.statements, storage.needs, storage.schedule
        self.loop, self.record_at, self._short_points = loop, record_at, short
        self._reductions: dict[int, Reduction | ShortReduction] = {}
        self._unchecked: dict[int, Variable] = {}  # by point, the OR of `Rounder.above_least` in this row
        self._first_put: Reg | None = None  # the element at which a PUT's value goes
        self._is_short_sum = (
            loop.tasks[0].job is Job.COMPUTE and loop.tasks[0].statement in self.work.short_sums
        )
        self.columns = loop.shape[-1] if loop.shape else 1
        self.lanes = self._choose_lanes()

    def write(self) -> None:
        job, index, slot = self.loop.tasks[0]
        if self.loop.shape:
            self.storage.fetch({source for task in self.loop.tasks for source in self.work.sources(task)})
        if job is not Job.FILL or self.statements[index].op is not Prim.PUT or not slot:
            self._all_rows()
            return
        f, (rows, *_) = self.f, self.statements[index].shape
        row = self._operation(index, self.lanes).whole_number(
            self.storage.scalar(self.statements[index].args[1]), -1, rows
        )
        with f.only_if(f.compare("ult", row, rows)):
            self._first_put = f.op("mul", row, self.columns)
            self._all_rows()

    def write_turn(self, turn: Reg) -> None:
        """One row, for a scan."""
        if len(self.loop.shape) == 1:
            self._turn(self.lanes, Place(0, turn, self.columns))
        else:
            self._row(turn)

    def _all_rows(self) -> None:
        shape = self.loop.shape
        if not shape:
            self._turn(self.lanes, Place(0, 0, 1))
        elif len(shape) == 1:
            self._row(0)
        elif self._joins_rows():
            self.columns = shape[0] * shape[1]
            self.lanes = self._choose_lanes()
            self._row(0)
        else:
            self.f.repeat(shape[0], self._row)

    def _joins_rows(self) -> bool:
        """Whether a turn takes several whole rows, as one would leave lanes idle."""
        fits = self.columns in (1, 2, 4) and self.columns < self.storage.max_lanes
        return fits and self.loop.in_lanes and not any(map(self.work.reduces_rows, self.loop.tasks))

    def _choose_lanes(self) -> Lanes:
        tasks, work = self.loop.tasks, self.work
        if not self.loop.shape or not self.loop.in_lanes:
            return Lanes(self.f)
        if self._is_short_sum:
            return Lanes(self.f, ShortReduction.LANES, ShortReduction.LANES)
        operands = {operand for task in tasks for operand in work.operands(task)}
        if any(self.needs[index].width == DOUBLE for index in operands | {task.statement for task in tasks}):
            return Lanes(self.f, FLOAT_SUM_LANES, FLOAT_SUM_LANES)
        computed = {task.statement for task in tasks if task.job is Job.COMPUTE}
        stored = {task.statement for task in tasks if task.job is not Job.COMPUTE}
        in_memory = map(work.storage, operands - computed | stored | computed & self.schedule.kept)
        split = all(self.needs[index].width == 32 for index in in_memory if self.statements[index].shape)
        split &= all(self.statements[index].op not in (Prim.DIVIDE, Prim.ROOT) for index in computed)
        count = min(self.storage.max_lanes, max(4, 1 << (self.columns - 1).bit_length()))
        return Lanes(self.f, count, count, split)

    def _row(self, row: Reg | int) -> None:
        f, computed = self.f, [task.statement for task in self.loop.tasks if task.job is Job.COMPUTE]
        reducing = filter(self.work.reduces_rows, self.loop.tasks)
        self._reductions = {task.statement: self._new_reduction(task.statement) for task in reducing}
        self._unchecked = {
            index: f.variable(constant(0, self.lanes.type(self.needs[index].width)))
            for index in filter(self._check_can_wait, computed)
        }
        if version := short_version(self.storage, self.loop, self._short_points):
            short = copy(self)
            is_small, short.needs = version
            f.either(
                is_small, lambda: short._each_turn(row, short._turn), lambda: self._each_turn(row, self._turn)
            )
        elif need := narrow_need(self.work, self.loop):
            in_lanes = copy(self)
            in_lanes.lanes = Lanes(f, SmallDivision.LANES, SmallDivision.LANES)
            in_lanes._each_turn(row, partial(self._divide_small, need), 1)
        else:
            self._each_turn(row, self._turn)
        for index, seen in self._unchecked.items():
            with f.rarely(self.lanes.any(self._rounder(index, self.lanes).is_outside(seen.get()))):
                self._each_turn(row, partial(self._fit_in_place, index))
        for index, reduction in self._reductions.items():
            if not self.statements[index].shape:
                self.storage.define(index, reduction.total())
            elif index in self.schedule.kept:
                self.storage.put(index, reduction.total(), Lanes(f), row)

    def _each_turn(self, row: Reg | int, turn: Callable[[Lanes, Place], None], vectors: int = 0) -> None:
        lanes, columns = self.lanes, self.columns
        rest = columns % lanes.count
        stride = lanes.count * (vectors or self.storage.vectors_a_turn)
        looped = (
            0 if self.storage.is_unrolled(self.loop) or columns < 2 * stride else columns // stride * stride
        )

        def turns(column: Reg) -> None:
            for offset in range(0, stride, lanes.count):
                turn(lanes, Place(row, self.f.op("add nsw", column, offset) if offset else column, columns))

        if looped:
            self.f.repeat(looped, turns, stride)
        for column in range(looped, columns - rest, lanes.count):
            turn(lanes, Place(row, column, columns))
        if rest:
            is_scalar = rest == 1 and not self._is_short_sum
            turn(
                Lanes(self.f) if is_scalar else replace(lanes, live=rest), Place(row, columns - rest, columns)
            )

    def _divide_small(self, need: Need, lanes: Lanes, place: Place) -> None:
        f, index = self.f, self.loop.tasks[0].statement

        def singly(lane: Reg) -> None:
            self._turn(self.lanes, place._replace(column=f.op("add", lane, place.column)))

        def at_once() -> None:
            quotient = division.quotient()
            if index in self.schedule.kept:
                self.storage.put(index, quotient, lanes, place.flat(f))

        if lanes.live < SmallDivision.LANES:
            f.repeat(lanes.live, singly)
            return
        operands = (self.storage.read(operand, lanes, place) for operand in self.statements[index].args)
        division = SmallDivision(Rounder(self.frame, lanes, index, need), *operands)
        f.either(division.is_exact, at_once, lambda: f.repeat(lanes.live, singly))

    def _check_can_wait(self, index: int) -> bool:
        """Whether a point can be stored as it is rounded, with one test for overflow after the row."""
        statement, need = self.statements[index], self.needs[index]
        is_plain = statement.op is Prim.ROUND and self.needs[statement.args[0]].width != DOUBLE
        has_room = need.steps & CHECK and need.rounded == need.width
        if not (is_plain and has_room and self.columns > self.lanes.count and index in self.schedule.kept):
            return False
        return not any(index in self.work.operands(task) for task in self.loop.tasks)

    def _rounder(self, index: int, lanes: Lanes) -> Rounder:
        return Rounder(self.frame, lanes, index, self.needs[index])

    def _operation(self, index: int, lanes: Lanes) -> Operation:
        return Operation(self.frame, lanes, index, self.statements[index], self.needs[index])

    def _rounded_unchecked(self, index: int, lanes: Lanes, operand: Reg) -> Reg:
        rounder, seen = self._rounder(index, lanes), self._unchecked[index]
        value = rounder.rounded(rounder.aligned(operand))
        seen.set(self.f.op("or", seen.get(), self.lanes.spread(rounder.above_least(value))))
        return value

    def _fit_in_place(self, index: int, lanes: Lanes, place: Place) -> None:
        value = self._rounder(index, lanes).fitted(self.storage.read(index, lanes, place))
        self.storage.put(index, value, lanes, place.flat(self.f))

    def _new_reduction(self, index: int) -> Reduction | ShortReduction:
        if short_sum := self.work.short_sums.get(index):
            return ShortReduction(self.f, short_sum, self.needs[index].width)
        op, (operand,), *_ = self.statements[index]
        return Reduction(self.lanes, op, self.needs[operand].width, self.needs[index].width)

    def _across(self, index: int, lanes: Lanes, place: Place) -> Reg:
        """Reduce a row in each lane, a column at a time. A sum of doubles keeps its order."""
        f, (op, (operand,), *_), width = self.f, self.statements[index], self.needs[index].width
        start, row_step, step = self.work.across[index]
        columns, count = self.statements[operand].shape[1], FLOAT_SUM_LANES if width == DOUBLE else 1
        reductions = [Reduction(lanes, op, width, width) for _ in range(count)]

        def take(first: Reg | int, taken: int = count) -> None:
            for n in range(taken):
                pattern = Affine(start + n * step, step, row_step)
                reductions[n].take(
                    lanes, self.storage.read(operand, lanes, place._replace(row=first), pattern)
                )

        looped = columns - columns % count if columns > 8 else 0
        if looped:
            f.repeat(looped, take, count)
        for first in range(looped, columns, count):
            take(first, min(count, columns - first))
        partials = [reduction.parts[0].get() for reduction in reductions]
        while half := len(partials) // 2:
            partials = [combined(f, op, a, b) for a, b in zip(partials[:half], partials[half:], strict=True)]
        return partials[0]

    def _turn(self, lanes: Lanes, place: Place) -> None:
        values: dict[int, Reg] = {}
        read = cache(lambda index: self.storage.read(index, lanes, place))
        for task in self.loop.tasks:
            if result := self._task(task, lanes, place, lambda index: values.get(index) or read(index)):
                values[task.statement] = result
        # Stores come last, since one may overwrite a register that this turn still had to read.
        for index, value in values.items():
            if not self.loop.shape:
                self.storage.define(index, value)
            elif index in self.schedule.kept:
                self.storage.put(index, value, lanes, place.flat(self.f))

    def _task(self, task: Task, lanes: Lanes, place: Place, value_of: Callable[[int], Reg]) -> Reg | None:
        f, storage, index = self.f, self.storage, task.statement
        statement, width, operands = self.statements[index], self.needs[index].width, self.work.operands(task)
        operation, reduction = self._operation(index, lanes), self._reductions.get(index)
        if task.job is Job.CHECK_FINITE:
            with f.rarely(lanes.any(lanes.not_finite(lanes.spread(value_of(index))))):
                self.frame.flag(HALTED | NOT_FINITE)
        elif task.job is Job.RECORD:
            row, record_width = self.record_at(task.slot)
            address = f.address(row, place.flat(f), element_bytes(record_width))
            storage.write(f.resize(value_of(index), record_width), lanes, address)
        elif task.job is Job.FILL and statement.op is Prim.LINE:
            storage.put(index, lanes.resize(value_of(operands[0]), width), lanes, place.flat(f), Job.FILL)
        elif task.job is Job.FILL:
            self._fill(task, self._part(task, lanes, value_of), lanes, place)
        elif index in self._unchecked:
            return self._rounded_unchecked(index, lanes, value_of(operands[0]))
        elif isinstance(reduction, ShortReduction):
            reduction.take(lanes, *(storage.read_words(factor, lanes, place) for factor in operands))
        elif reduction:
            reduction.take(lanes, value_of(operands[0]))
        elif index in self.work.across:
            return self._across(index, lanes, place)
        elif self.work.is_decided(index):
            return operation.first_choice(value_of(operands[0]))
        elif statement.op is Prim.VIEW:
            return f.resize(storage.element(operands[0], int(statement.data)), width)
        elif statement.op is Prim.LOOKUP:
            size = self.statements[operands[0]].size
            position = operation.whole_number(value_of(operands[1]), 0, size - 1)
            return f.resize(storage.read(operands[0], lanes, Place(0, position, size)), width)
        else:
            return operation.compute([value_of(operand) for operand in operands])
        return None

    def _part(self, task: Task, lanes: Lanes, value_of: Callable[[int], Reg]) -> Reg:
        on_parts = self.work.on_parts.get(task.statement)
        steps = on_parts.steps if on_parts else {task.statement: self.statements[task.statement]}
        first, *later = (Operation(self.frame, lanes, i, step, self.needs[i]) for i, step in steps.items())
        part = first.part(value_of(self.work.operands(task)[0]), task.slot)
        for step in later:
            part = step.compute([part, *map(value_of, step.statement.args[1:])])
        return part

    def _fill(self, task: Task, part: Reg, lanes: Lanes, place: Place) -> None:
        f, (_, index, slot), statement = self.f, task, self.statements[task.statement]
        put = partial(self.storage.put, index, job=Job.FILL)
        if statement.op is not Prim.CONCAT:
            skipped = statement.size // statement.shape[0] if statement.op is Prim.CARRY and slot else 0
            first = place.flat(f, Affine(skipped, place.columns, 1))
            put(part, lanes, f.op("add", self._first_put, first) if self._first_put else first)
            return
        start, columns = self.work.starts(index)[slot], statement.shape[-1]
        if len(statement.shape) == 1 or place.columns == self.loop.shape[1]:
            put(part, lanes, place.flat(f, Affine(start, columns, 1)))
            return
        # The turn has several rows, and each goes to its own place.
        short, column = self.loop.shape[1], place.column
        row = (
            column // short if isinstance(column, int) else f.op("lshr exact", column, short.bit_length() - 1)
        )
        for n, lane in enumerate(range(0, lanes.live, short)):
            piece = part
            if lanes.count > short:
                piece = f.shuffle(part, range(lane, lane + short)) if short > 1 else f.extract(part, lane)
            first = Place(row, 0, columns).flat(f, Affine(start + n * columns, columns, 1))
            put(piece, Lanes(f, short, short), first)
