"""The code of one loop of a schedule."""

from collections.abc import Callable, Set
from copy import copy
from dataclasses import replace
from functools import cache, partial

from fxdsp.backends.jit.frame import HALTED, NOT_FINITE
from fxdsp.backends.jit.fusion import Job, Loop, Task
from fxdsp.backends.jit.ir import Reg, Variable, constant, element_bytes
from fxdsp.backends.jit.lanes import Lanes
from fxdsp.backends.jit.operations import Operation
from fxdsp.backends.jit.rounding import Rounder
from fxdsp.backends.jit.short_products import short_version
from fxdsp.backends.jit.sizing import CHECK, DOUBLE
from fxdsp.backends.jit.storage import Place, Storage
from fxdsp.numeric.formats import FLOAT_SUM_LANES
from fxdsp.program.code import Prim
from fxdsp.program.views import Affine


class LoopWriter:
    """``record_at`` gives the address of this sample's row in a record, and the width of its words."""

    def __init__(
        self, storage: Storage, loop: Loop, record_at: Callable[[int], tuple[Reg, int]], short: Set[int]
    ) -> None:
        self.storage, self.frame, self.f = storage, storage.frame, storage.f
        self.statements, self.needs, self.schedule = storage.statements, storage.needs, storage.schedule
        self.loop, self.record_at, self._short_points = loop, record_at, short
        self.lanes = self._choose_lanes()
        self._partial_sums: dict[int, list[Variable]] = {}
        self._unchecked: dict[int, Variable] = {}  # by point, the OR of `Rounder.above_least` in this row

    def write(self) -> None:
        if not self.loop.shape:
            self._turn(self.lanes, Place(0, 0))
        elif len(self.loop.shape) == 1:
            self._row(0)
        else:
            self.f.repeat(self.loop.shape[0], self._row)

    def _choose_lanes(self) -> Lanes:
        if not self.loop.shape or not self.loop.in_lanes:
            return Lanes(self.f)
        tasks = self.loop.tasks
        operands = {operand for task in tasks for operand in self.schedule.operands(task)}
        if any(self.needs[index].width == DOUBLE for index in operands | {task.statement for task in tasks}):
            return Lanes(self.f, FLOAT_SUM_LANES, FLOAT_SUM_LANES)
        computed = {task.statement for task in tasks if task.job is Job.COMPUTE}
        stored = {
            task.statement for task in tasks if task.job is not Job.COMPUTE
        } | computed & self.schedule.kept
        in_memory = (self.schedule.storage(index) for index in operands - computed | stored)
        split = all(self.needs[index].width == 32 for index in in_memory if self.statements[index].shape)
        split &= all(self.statements[index].op is not Prim.DIVIDE for index in computed)
        count = min(self.storage.max_lanes, max(4, 1 << (self.loop.shape[-1] - 1).bit_length()))
        return Lanes(self.f, count, count, split)

    def _row(self, row: Reg | int) -> None:
        f, computed = self.f, [task.statement for task in self.loop.tasks if task.job is Job.COMPUTE]
        sums = [index for index in computed if self.statements[index].op is Prim.SUM]
        self._partial_sums = {index: self._new_partial_sums(index) for index in sums}
        self._unchecked = {
            index: f.variable(constant(0, self.lanes.type(self.needs[index].width)))
            for index in filter(self._check_can_wait, computed)
        }
        if version := short_version(self.storage, self.loop, self._short_points):
            short = copy(self)
            is_small, short.needs = version
            f.either(is_small, *(partial(each._each_turn, row, each._turn) for each in (short, self)))
        else:
            self._each_turn(row, self._turn)
        for index, seen in self._unchecked.items():
            with f.rarely(self.lanes.any(self._rounder(index, self.lanes).is_outside(seen.get()))):
                self._each_turn(row, partial(self._fit_in_place, index))
        for index in sums:
            total = self._total(index)
            if not self.statements[index].shape:
                self.storage.scalars[index] = total
            elif index in self.schedule.kept:
                self.storage.put(index, total, Lanes(f), row)

    def _each_turn(self, row: Reg | int, turn: Callable[[Lanes, Place], None]) -> None:
        lanes, columns = self.lanes, self.loop.shape[-1]
        rest = columns % lanes.count
        stride = lanes.count * self.storage.vectors_a_turn
        looped = (
            0 if self.storage.is_unrolled(self.loop) or columns < 2 * stride else columns // stride * stride
        )

        def turns(column: Reg) -> None:
            for offset in range(0, stride, lanes.count):
                turn(lanes, Place(row, self.f.op("add nsw", column, offset) if offset else column))

        if looped:
            self.f.repeat(looped, turns, stride)
        for column in range(looped, columns - rest, lanes.count):
            turn(lanes, Place(row, column))
        if rest:
            turn(Lanes(self.f) if rest == 1 else replace(lanes, live=rest), Place(row, columns - rest))

    def _check_can_wait(self, index: int) -> bool:
        """Whether a point can be stored as it is rounded, with one test for overflow after the row."""
        statement, need = self.statements[index], self.needs[index]
        is_read = any(index in self.schedule.operands(task) for task in self.loop.tasks)
        is_plain = statement.op is Prim.ROUND and self.needs[statement.args[0]].width != DOUBLE
        has_room = need.steps & CHECK and need.rounded == need.width
        is_long = statement.shape and statement.shape[-1] > self.lanes.count
        return bool(is_plain and has_room and is_long and index in self.schedule.kept and not is_read)

    def _rounder(self, index: int, lanes: Lanes) -> Rounder:
        return Rounder(self.frame, lanes, index, self.needs[index])

    def _rounded_unchecked(self, index: int, lanes: Lanes, operand: Reg) -> Reg:
        rounder, seen = self._rounder(index, lanes), self._unchecked[index]
        value = rounder.rounded(rounder.aligned(operand))
        seen.set(self.f.op("or", seen.get(), self.lanes.spread(rounder.above_least(value))))
        return value

    def _fit_in_place(self, index: int, lanes: Lanes, place: Place) -> None:
        value = self._rounder(index, lanes).fitted(self.storage.read(index, lanes, place))
        self.storage.put(index, value, lanes, self.storage.dense(place, index))

    def _new_partial_sums(self, index: int) -> list[Variable]:
        """Lanes have at most 64 bits, so a wider sum is one of low halves and one of high halves."""
        width = self.needs[index].width
        in_halves = self.lanes.count > 1 and width > 64
        kinds = [self.lanes.type(64)] * 2 if in_halves else [self.lanes.type(width)]
        return [self.f.variable(constant(0, kind)) for kind in kinds]

    def _accumulate(self, index: int, lanes: Lanes, operand: Reg) -> None:
        f, partials = self.f, self._partial_sums[index]
        term = lanes.live_only(lanes.resize(operand, partials[0].type.bits))
        if lanes.count < self.lanes.count:
            term = f.insert(constant(0, partials[0].type), term, 0)
        terms = [term] if len(partials) == 1 else [f.op("and", term, (1 << 32) - 1), f.op("ashr", term, 32)]
        for so_far, addend in zip(partials, terms, strict=True):
            so_far.set(f.op("add" if addend.bits else "fadd", so_far.get(), addend))

    def _total(self, index: int) -> Reg:
        f, width = self.f, self.needs[index].width
        low, *high = (f.resize(self.lanes.total(part.get()), width) for part in self._partial_sums[index])
        return f.op("add", low, f.op("shl", high[0], 32)) if high else low

    def _turn(self, lanes: Lanes, place: Place) -> None:
        values: dict[int, Reg] = {}
        read = cache(lambda index: self.storage.read(index, lanes, place))
        for task in self.loop.tasks:
            if result := self._task(task, lanes, place, lambda index: values.get(index) or read(index)):
                values[task.statement] = result
        if not self.loop.shape:
            self.storage.scalars |= values
        # Stores come last, since one may overwrite a register that this turn still had to read.
        for index in sorted(values.keys() & self.schedule.kept):
            self.storage.put(index, values[index], lanes, self.storage.dense(place, index))

    def _task(self, task: Task, lanes: Lanes, place: Place, value_of: Callable[[int], Reg]) -> Reg | None:
        f, storage, index = self.f, self.storage, task.statement
        statement, width = self.statements[index], self.needs[index].width
        operation = Operation(self.frame, lanes, index, statement, self.needs[index])
        if task.job is Job.CHECK_FINITE:
            with f.rarely(lanes.any(lanes.not_finite(lanes.spread(value_of(index))))):
                self.frame.flag(HALTED | NOT_FINITE)
        elif task.job is Job.RECORD:
            row, record_width = self.record_at(task.slot)
            address = f.address(
                row, storage.dense(place, index) if statement.shape else 0, element_bytes(record_width)
            )
            storage.write(f.resize(value_of(index), record_width), lanes, address)
        elif task.job is Job.FILL:
            start = sum(self.statements[part].size for part in statement.args[: task.slot])
            part = operation.part(value_of(statement.args[task.slot]), task.slot)
            storage.put(index, part, lanes, storage.flat(place, Affine(start, 0, 1)))
        elif index in self._unchecked:
            return self._rounded_unchecked(index, lanes, value_of(statement.args[0]))
        elif statement.op is Prim.SUM:
            self._accumulate(index, lanes, value_of(statement.args[0]))
        elif statement.op is Prim.VIEW:
            return f.resize(storage.element(statement.args[0], int(statement.data)), width)
        elif statement.op is Prim.LOOKUP:
            table = statement.args[0]
            position = operation.whole_number(value_of(statement.args[1]), 0, self.statements[table].size - 1)
            return f.resize(storage.read(table, lanes, Place(0, position)), width)
        else:
            return operation.compute([value_of(arg) for arg in statement.args])
        return None
