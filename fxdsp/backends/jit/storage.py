"""Where each statement's value lives while a kernel runs: in a register, in memory, or in a delay line."""

from collections.abc import Callable
from typing import Final, NamedTuple

from fxdsp.backends.jit.frame import Frame
from fxdsp.backends.jit.fusion import Loop, Schedule
from fxdsp.backends.jit.ir import I64, Reg, Type, Variable, constant, element_bytes
from fxdsp.backends.jit.lanes import Lanes
from fxdsp.backends.jit.operations import is_true
from fxdsp.backends.jit.resident import Resident
from fxdsp.program.code import Prim
from fxdsp.program.views import Affine

_LONGEST_SHUFFLED_STEP: Final = 8


class Place(NamedTuple):
    """The first element of a turn of a loop."""

    row: Reg | int
    column: Reg | int


class Storage:
    """Reads and writes the values of statements.

    A delay line is a window that slides down a longer array, newest value first, so no sample copies
    it. After each chunk of samples the window moves back to the top, where Python also finds it.
    """

    def __init__(self, frame: Frame, schedule: Schedule, vector_bits: int, is_long: bool) -> None:
        self.frame, self.f, self.schedule = frame, frame.function, schedule
        self.statements, self.needs = schedule.code.statements, schedule.needs
        self.max_lanes = vector_bits // 32
        # Each turn that is written out adds to the compile, which only a long run repays.
        self._unrolled_size, self.vectors_a_turn = (144, 2) if is_long else (48, 1)
        self.windows = [index for index, statement in enumerate(self.statements) if statement.op is Prim.LINE]
        self.chunk = max([512, *(self.statements[index].size for index in self.windows)])
        self.scalars: dict[int, Reg] = {}  # this sample's
        self._resident = {
            index: Resident(
                self.f, self.statements[index].size, Type(self.needs[index].width, self.max_lanes)
            )
            for index in sorted(self._short_vectors())
        }
        self.offsets = self._lay_out()
        self._window_starts: dict[int, Reg] = {}  # this sample's
        self._shifts: dict[int, Variable] = {}  # in this chunk, of the lines that do not shift every sample
        self._tables: dict[int, Reg] = {}
        self._scalar_registers: dict[int, Variable] = {}

    def is_unrolled(self, loop: Loop) -> bool:
        """Whether each turn of a loop is written out, so that every index in it is a constant."""
        return len(loop.shape) < 2 and sum(loop.shape) <= (self._unrolled_size if loop.in_lanes else 1)

    def _short_vectors(self) -> set[int]:
        """Those that are written, and only ever reached by constant indices."""
        schedule, statements = self.schedule, self.statements
        registers = {
            old: new for old, new in schedule.code.registers.items() if old != new and statements[old].shape
        }
        written = (
            schedule.kept
            | registers.keys()
            | {i for i, statement in enumerate(statements) if statement.op is Prim.CONCAT}
        )
        short = {i for i in written if self.is_unrolled(Loop(statements[i].shape, self.needs[i].width <= 64))}
        for loop in schedule.loops:
            for task in loop.tasks:
                if not self.is_unrolled(loop) or statements[task.statement].op is Prim.LOOKUP:
                    short -= {task.statement, *map(schedule.storage, schedule.operands(task))}
        return short - {index for pair in registers.items() if not short.issuperset(pair) for index in pair}

    def _lay_out(self) -> dict[int, int]:
        frame, schedule, offsets = self.frame, self.schedule, {}
        overwritten = {schedule.code.registers[old]: old for old in schedule.in_place}
        for index, statement in enumerate(self.statements):
            width, is_data = (
                self.needs[index].width,
                statement.shape and statement.op in (Prim.CONST, Prim.PARAM),
            )
            is_scratch = (
                statement.op is Prim.CONCAT or index in schedule.kept
            ) and index not in self._resident
            if statement.op is Prim.LINE:
                offsets[index] = frame.reserve(
                    self.chunk + statement.size, width
                ) + self.chunk * element_bytes(width)
            elif index in overwritten:
                offsets[index] = offsets[overwritten[index]]
            elif statement.op is Prim.REGISTER or is_data or is_scratch:
                offsets[index] = frame.reserve(statement.size, width)
        return offsets

    def load_registers(self) -> None:
        for index in self.schedule.code.registers:
            if index in self._resident:
                self._resident[index].load(self.address(index))
            elif not self.statements[index].shape:
                self._scalar_registers[index] = self.f.variable(self.element(index, 0))

    def begin_sample(self, inputs: dict[int, Reg]) -> None:
        self.scalars = inputs | {index: register.get() for index, register in self._scalar_registers.items()}
        for index, vector in self._resident.items():
            if self.statements[index].op is not Prim.REGISTER:
                vector.clear()

    def end_sample(self) -> None:
        for old, new in self.schedule.code.registers.items():
            if old in self._scalar_registers:
                self._scalar_registers[old].set(self.scalar(new))
            elif old in self._resident:
                self._resident[old].copy(self._resident[new])
            elif self.offsets[old] != self.offsets[new]:
                size = self.statements[old].size * element_bytes(self.needs[old].width)
                self.f.move_bytes(self.address(old), self.address(new), size)

    def store_registers(self) -> None:
        for index in self.schedule.code.registers:
            if index in self._resident:
                self._resident[index].store(self.address(index))
            elif index in self._scalar_registers:
                self.f.store(self._scalar_registers[index].get(), self.address(index))

    def scalar(self, index: int) -> Reg:
        statement, width = self.statements[index], self.needs[index].width
        if statement.op is Prim.CONST:
            return constant(statement.data[0].item(), Type(width))
        return (
            self.frame.setting(index, "value", width) if statement.op is Prim.PARAM else self.scalars[index]
        )

    def address(self, index: int, element: Reg | int = 0) -> Reg:
        start = self._window_starts.get(index) or self.frame.at(self.offsets[index])
        return self.f.address(start, element, element_bytes(self.needs[index].width))

    def element(self, index: int, position: Reg | int) -> Reg:
        if index in self._resident and isinstance(position, int):
            return self._resident[index].read([position], 1)
        return self.f.load(Type(self.needs[index].width), self.address(index, position))

    def flat(self, place: Place, pattern: Affine) -> Reg | int:
        start, terms = pattern.start, []
        for position, step in zip(place, pattern[1:], strict=True):
            if isinstance(position, int):
                start += position * step
            elif step:
                terms.append(position if step == 1 else self.f.op("mul nsw", position, step))
        if not terms:
            return start
        total = self.f.op("add nsw", *terms) if len(terms) == 2 else terms[0]
        return self.f.op("add nsw", total, start) if start else total

    def dense(self, place: Place, index: int) -> Reg | int:
        return self.flat(place, Affine(0, self.statements[index].shape[-1], 1))

    def read(self, index: int, lanes: Lanes, place: Place) -> Reg:
        """A statement's elements from this place on; a scalar, if they are all one."""
        f, statement, source = self.f, self.statements[index], self.schedule.storage(index)
        kind = lanes.type(self.needs[source].width)
        if not self.statements[source].shape:
            return self.scalar(source)
        if source in self._resident and isinstance(place.column, int):
            positions = range(statement.size) if source == index else statement.data.tolist()
            return self._resident[source].read(
                positions[place.column : place.column + lanes.live], lanes.count
            )
        if source == index:
            return self._run(source, kind, self.dense(place, index))
        pattern = self.schedule.code.strides[index]
        if pattern is None:
            return self._gather(source, lanes, self._listed_positions(index, place))
        first, step = self.flat(place, pattern), pattern.step
        if step == 0 or lanes.count == 1:
            return self.element(source, first)
        if step == 1:
            return self._run(source, kind, first)
        if abs(step) > _LONGEST_SHUFFLED_STEP:
            starts = (pattern._replace(start=pattern.start + lane * step) for lane in range(lanes.live))
            return self._gather(source, lanes, [self.flat(place, start) for start in starts].__getitem__)
        lowest = min(step, 0) * (lanes.count - 1)
        address = f.address(self.address(source, first), lowest, element_bytes(kind.bits))
        run = f.load(Type(kind.bits, lanes.count * abs(step)), address)
        return f.shuffle(run, [lane * step - lowest for lane in range(lanes.count)])

    def put(self, index: int, value: Reg, lanes: Lanes, first: Reg | int) -> None:
        """Write the live lanes into a vector, from its element ``first`` on."""
        statement = self.statements[index]
        # Idle lanes may spill past the end of a vector, but not into the next row or part.
        is_last = len(statement.shape) == 1 and (
            statement.op is not Prim.CONCAT or first == statement.size - lanes.live
        )
        if index in self._resident and isinstance(first, int):
            self._resident[index].write(
                first, lanes.spread(value), lanes.live, is_last and first + lanes.live == statement.size
            )
        else:
            self.write(value, lanes, self.address(index, first), is_last and statement.op is not Prim.CONCAT)

    def write(self, value: Reg, lanes: Lanes, address: Reg, spare_room: bool = False) -> None:
        """Store the live lanes; all of them, if there is room, which is quicker."""
        value = lanes.spread(value)
        if lanes.live < lanes.count and not spare_room:
            value = self.f.shuffle(value, range(lanes.live)) if lanes.live > 1 else self.f.extract(value, 0)
        self.f.store(value, address)

    def _run(self, index: int, kind: Type, first: Reg | int) -> Reg:
        """Consecutive elements. For a delay line's odd ones, a second load is cheaper than a shift."""
        f, address = self.f, self.address(index, first)
        run = f.load(kind, address)
        if self.statements[index].op is Prim.LINE and kind.bits == 32 and kind.lanes > 1:
            return run._replace(ahead=f.load(kind, f.address(address, 4)))
        return run

    def _listed_positions(self, index: int, place: Place) -> Callable[[int], Reg | int]:
        f, positions, first = self.f, self.statements[index].data.ravel(), self.dense(place, index)
        if isinstance(first, int):
            return lambda lane: int(positions[first + lane])
        if index not in self._tables:
            self._tables[index] = f.module.table(positions.tolist())
        entries = f.address(self._tables[index], first, 4)
        return lambda lane: f.resize(f.load(Type(32), f.address(entries, lane, 4), invariant=True), 64)

    def _gather(self, source: int, lanes: Lanes, position: Callable[[int], Reg | int]) -> Reg:
        if lanes.count == 1:
            return self.element(source, position(0))
        whole = constant(0, lanes.type(self.needs[source].width))
        for lane in range(lanes.live):
            whole = self.f.insert(whole, self.element(source, position(lane)), lane)
        return whole

    def always_shifts(self, index: int) -> bool:
        shift = self.statements[self.statements[index].args[1]]
        return shift.op is Prim.CONST and bool(shift.data[0] != 0)

    def is_prefilled(self, index: int) -> bool:
        """An input's line is written a chunk ahead: a vector load stalls on a store still under way."""
        return self.always_shifts(index) and self.statements[self.statements[index].args[0]].op is Prim.INPUT

    def begin_chunk(self) -> None:
        gated = (index for index in self.windows if not self.always_shifts(index))
        self._shifts = {index: self.f.variable(constant(0, I64)) for index in gated}

    def newest(self, index: int, shifts: Reg) -> Reg:
        """The address of the value that enters a line after this many shifts in the chunk."""
        top = self.frame.at(self.offsets[index])
        return self.f.address(top, self.f.op("xor", shifts, -1), element_bytes(self.needs[index].width))

    def advance(self, index: int, sample_in_chunk: Reg) -> None:
        """Let this sample's value enter a delay line."""
        f, statement, width = self.f, self.statements[index], self.needs[index].width
        value, shift, clear = map(self.scalar, statement.args)
        shifts = self._shifts[index].get() if index in self._shifts else sample_in_chunk
        self._window_starts[index] = self.newest(index, shifts)
        if not self.is_prefilled(index):
            f.store(f.resize(value, width), self.address(index))
        if clear.text != "0":
            with f.rarely(is_true(f, clear)):
                f.move_bytes(self.address(index, 1), None, (statement.size - 1) * element_bytes(width))
        if index in self._shifts:
            self._shifts[index].set(f.op("add", shifts, f.cast("zext", is_true(f, shift), 64)))

    def end_chunk(self, samples: Reg) -> None:
        self._window_starts.clear()
        for index in self.windows:
            shifts = self._shifts[index].get() if index in self._shifts else samples
            size = element_bytes(self.needs[index].width)
            earlier = self.f.address(self.newest(index, shifts), size)
            self.f.move_bytes(self.address(index), earlier, (self.statements[index].size - 1) * size)
