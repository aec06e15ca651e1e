"""Where each statement's value lives while a kernel runs: in a register, in memory, or in a delay line."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from fxdsp.backends.jit.frame import Cell, Frame
from fxdsp.backends.jit.fusion import Loop, Schedule
from fxdsp.backends.jit.gathers import Place, by_pattern, by_table
from fxdsp.backends.jit.ir import Function, Reg, Type, constant, element_bytes
from fxdsp.backends.jit.lanes import Lanes
from fxdsp.backends.jit.lines import LEAST_ROOM, ShiftRegister, Window
from fxdsp.backends.jit.needs import WRAPS
from fxdsp.backends.jit.resident import Resident
from fxdsp.backends.jit.sizing import shift_registers
from fxdsp.backends.jit.tasks import FILLED, Job
from fxdsp.program.code import Prim
from fxdsp.program.views import Affine


class Storage:
    """Reads and writes the values of statements. ``load_input`` gives a scalar input in this step."""

    def __init__(
        self,
        frame: Frame,
        schedule: Schedule,
        vector_bits: int,
        is_long: bool,
        load_input: Callable[[int], Reg],
    ) -> None:
        self.frame, self.schedule, self.work, self.code = frame, schedule, schedule.work, schedule.code
        self.statements, self.needs, self._load_input = schedule.code.statements, schedule.needs, load_input
        self.max_lanes = vector_bits // 32
        # Each turn that is written out adds to the compile, which only a long run of a short step repays.
        self._unrolled_size, self.vectors_a_turn = (
            (0, 1) if frame.is_split else (144, 2) if is_long else (48, 1)
        )
        self.widths = [need.width for need in self.needs]  # in memory
        for short_sum in self.work.short_sums.values():
            for factor in short_sum.factors:
                self.widths[self.work.storage(factor)] = 16
        self.step: Reg | None = None  # in the chunk
        self._known: dict[int, Reg] = {}  # at this place in the code: scalars, and the addresses of windows
        self._resident = {
            index: Resident(self.f, self.statements[index].size, Type(self.widths[index], self.max_lanes))
            for index in sorted(self._short_vectors())
        }
        chunked = [index for index in range(len(self.statements)) if self._is_chunked(index)]
        self.chunk = max([LEAST_ROOM, *(self.statements[index].size for index in chunked)])
        self.lines: dict[int, ShiftRegister | Window] = {}
        self.offsets = self._lay_out()
        self._registers: dict[int, Cell] = {}  # the scalar ones
        for index in self.code.registers:
            if index in self._resident:
                self._resident[index].load(self.address(index))
            elif not self.statements[index].shape:
                self._registers[index] = frame.cell(self.widths[index], self.offsets[index])
        for index, need in enumerate(self.needs):
            if need.steps & WRAPS and self.code.guards[index] is None:
                frame.hold_count(index)
        self._passed = {index: frame.cell(self.widths[index]) for index in sorted(schedule.passed)}

    @property
    def f(self) -> Function:
        return self.frame.function

    def is_unrolled(self, loop: Loop) -> bool:
        """Whether each turn of a loop is written out, so that every index in it is a constant."""
        return len(loop.shape) < 2 and sum(loop.shape) <= (self._unrolled_size if loop.in_lanes else 1)

    def _short_vectors(self) -> set[int]:
        """Those that are written, and only ever reached by constant indices."""
        work, statements = self.work, self.statements
        registers = {
            old: new for old, new in self.code.registers.items() if old != new and statements[old].shape
        }
        joined = {index for index, statement in enumerate(statements) if statement.op is Prim.CONCAT}
        if self.frame.is_split:
            return set()
        short = {
            index
            for index in self.schedule.kept | registers.keys() | joined
            if self.is_unrolled(Loop(statements[index].shape, self.needs[index].width <= 64, None, []))
        }
        for loop in self.schedule.loops:
            for task in loop.tasks:
                index, op = task.statement, statements[task.statement].op
                at_random = op in (Prim.LOOKUP, Prim.PUT) or index in work.across or index in work.scan_of
                if at_random or not self.is_unrolled(loop):
                    short -= {index, *work.sources(task)}
        short -= {*self.code.writes, *self.code.writes.values()}
        # What is copied as a whole is copied between vectors of one kind.
        holding = ((old, new) for new, old in self.code.at_rest.items() if old is not None)
        pairs = [*registers.items(), *holding]
        while mixed := {index for pair in pairs if len(short.intersection(pair)) == 1 for index in pair}:
            short -= mixed
        return short

    def _always_shifts(self, index: int) -> bool:
        _, shift, _ = self.statements[index].args
        is_set = self.statements[shift].op is Prim.CONST and bool(self.statements[shift].data[0] != 0)
        return is_set or shift == self.code.guards[index]

    def _is_chunked(self, index: int) -> bool:
        statement = self.statements[index]
        if statement.op is not Prim.LINE or self.frame.is_split or index in shift_registers(self.code):
            return False
        is_steady = self._always_shifts(index) and self.code.guards[index] is None
        return is_steady and not self.statements[statement.args[0]].shape

    def is_prefilled(self, index: int) -> bool:
        """An input's line is written a chunk ahead: a vector load stalls on a store still under way."""
        return self._is_chunked(index) and self.statements[self.statements[index].args[0]].op is Prim.INPUT

    def _lay_out(self) -> dict[int, int]:
        frame, offsets = self.frame, {}
        overwritten = {self.code.registers[old]: old for old in self.schedule.in_place}
        for index, statement in enumerate(self.statements):
            op, size, width = statement.op, statement.size, self.widths[index]
            is_data = statement.shape and op in (Prim.CONST, Prim.PARAM, Prim.INPUT)
            is_scratch = (op in FILLED or index in self.schedule.kept) and index not in self._resident
            if op is Prim.LINE:
                push, chunk = self.statements[statement.args[0]].size, self.chunk * self._is_chunked(index)
                self.lines[index] = (
                    ShiftRegister(frame, size, width)
                    if index in shift_registers(self.code)
                    else Window(frame, size, push, width, chunk)
                )
                offsets[index] = self.lines[index].offset
            elif index in overwritten:
                offsets[index] = offsets[overwritten[index]]
            elif op is Prim.REGISTER and not statement.shape:
                offsets[index] = frame.reserve_words(1, width)
            elif op is Prim.CARRY:  # the last turn passes a row on too
                offsets[index] = frame.reserve(size + size // statement.shape[0], width)
            elif op is Prim.REGISTER or is_data or is_scratch:
                offsets[index] = frame.reserve(size, width)
        return offsets

    @contextmanager
    def scope(self) -> Iterator[None]:
        """A branch or a function, whose values are not known after it."""
        known = self._known.copy()
        yield
        self._known = known

    def begin_step(self, step: Reg | None) -> None:
        self.step, self._known = step, {}
        for index, vector in self._resident.items():
            if self.statements[index].op is not Prim.REGISTER:
                vector.copy(None)  # or the last step's value would be carried to this one

    def fetch(self, indices: Iterable[int]) -> None:
        """Before a loop, find the scalars and the windows among these, which it could not move out."""
        for index in sorted(indices):
            if not self.statements[index].shape:
                self._known[index] = self.scalar(index)
            elif isinstance(self.lines.get(index), Window):
                self._known[index] = self.address(index)

    def rest(self, index: int) -> None:
        """Give a statement that is skipped its value at rest; a scalar that has none, any."""
        held = self.code.at_rest.get(index)
        if index in self._passed:
            self._passed[index].set(
                constant(0, self._passed[index].type)
                if held is None
                else self.f.resize(self.scalar(held), self.widths[index])
            )
        elif index in self.schedule.resting and (index in self.offsets or index in self._resident):
            self._copy(index, held)

    def enter(self, index: int) -> None:
        """Let this step's value enter a delay line, unless it is a vector."""
        line, (value, _, clear) = self.lines[index], self.statements[index].args
        if isinstance(line, ShiftRegister):
            line.enter(self.scalar(value), self.scalar(clear))
        else:
            is_written = self.statements[value].shape or self.is_prefilled(index)
            self.fetch([index])
            line.enter(self.address(index), None if is_written else self.scalar(value), self.scalar(clear))

    def commit(self, index: int) -> None:
        if index in self.lines:
            shift = self.statements[index].args[1]
            self.lines[index].move_on(None if self._always_shifts(index) else self.scalar(shift))
        elif index in self._registers:
            self._registers[index].set(self.scalar(self.code.registers[index]))
        else:
            self._copy(index, self.code.registers[index])

    def _copy(self, index: int, source: int | None) -> None:
        """A whole vector; with no source, zeros."""
        size = self.statements[index].size * element_bytes(self.widths[index])
        if source is not None and self.widths[source] != self.widths[index]:
            raise AssertionError(f"%{index} does not hold the words of %{source}.")
        if index in self._resident:
            self._resident[index].copy(None if source is None else self._resident[source])
        elif source is None or self.offsets[index] != self.offsets[source]:
            self.f.move_bytes(self.address(index), None if source is None else self.address(source), size)

    def move_windows_back(self, steps: Reg | None) -> None:
        """After so many steps of a chunk, those that go by chunks; after the call, the others."""
        for line in self.lines.values():
            if isinstance(line, Window) and line.is_chunked == bool(steps):
                line.move_back(steps)

    def save(self) -> None:
        """Leave all state where Python finds it."""
        self._known = {}
        self.move_windows_back(None)
        self.frame.save_cells()
        for index in self.code.registers.keys() & self._resident.keys():
            self._resident[index].store(self.address(index))

    def scalar(self, index: int) -> Reg:
        statement, width = self.statements[index], self.widths[index]
        if index in self._known:
            return self._known[index]
        if statement.op is Prim.CONST:
            return constant(statement.data[0].item(), Type(width))
        if statement.op is Prim.PARAM:
            return self.frame.setting(index, "value", width)
        if statement.op is Prim.INPUT:
            return self._load_input(index)
        return (self._passed.get(index) or self._registers[index]).get()

    def define(self, index: int, value: Reg) -> None:
        self._known[index] = value
        if index in self._passed:
            self._passed[index].set(value)

    def copy_register(self, index: int) -> None:
        self.define(index, self._registers[index].get())

    def address(self, index: int, element: Reg | int = 0) -> Reg:
        line = self.lines.get(index)
        start = self._known.get(index) or (
            line.newest(self.step) if isinstance(line, Window) else self.frame.at(self.offsets[index])
        )
        return self.f.address(start, element, element_bytes(self.widths[index]))

    def element(self, index: int, position: int) -> Reg:
        if isinstance(line := self.lines.get(index), ShiftRegister):
            return line.words[position].get()
        literal = self.frame.literal(index, position, self.needs[index].width)
        return literal or self.read(index, Lanes(self.f), Place(0, position, 1))

    def read(self, index: int, lanes: Lanes, place: Place, pattern: Affine | None = None) -> Reg:
        """A statement's elements from this place on; a scalar, if they are all one.

        A ``pattern`` gives their places in its `Work.storage` instead.
        """
        value = self.read_words(index, lanes, place, pattern)
        return self.f.resize(value, self.needs[self.work.storage(index)].width) if value.bits == 16 else value

    def read_words(self, index: int, lanes: Lanes, place: Place, pattern: Affine | None = None) -> Reg:
        """As `read`, as narrow as they are in memory."""
        f, statement, source = self.f, self.statements[index], self.work.storage(index)
        if not self.statements[source].shape:
            return self.scalar(source)
        if source in self._resident:
            assert isinstance(place.column, int)
            positions = range(statement.size) if source == index else statement.data.tolist()
            return self._resident[source].read(positions[place.column :][: lanes.live], lanes.count)
        if source == index:
            pattern = pattern or Affine(0, place.columns, 1)
        elif not pattern and place.columns == statement.shape[-1]:
            pattern = self.code.strides[index]
        array, bits = self.address(source), self.widths[source]
        if not pattern:
            return by_table(lanes, array, bits, place, statement.data)
        run = by_pattern(lanes, array, bits, place, pattern)
        if source in self.lines and bits == 32 and run.type.lanes > 1 and pattern.step == 1:
            # For the odd elements of a line, a second load is cheaper than a shift.
            return run._replace(ahead=by_pattern(lanes, f.address(array, 4), bits, place, pattern))
        return run

    def put(self, index: int, value: Reg, lanes: Lanes, first: Reg | int, job: Job = Job.COMPUTE) -> None:
        """Write the live lanes into a vector, from its element ``first`` on."""
        statement = self.statements[index]
        if index in self._resident:
            assert isinstance(first, int)
            is_last = first + lanes.live == statement.size
            self._resident[index].write(first, lanes.spread(value), lanes.live, is_last)
            return
        # Idle lanes may spill past the end of a vector, but not into the next row or part.
        has_room = job is Job.COMPUTE and len(statement.shape) == 1
        value = self.f.resize(value, 16) if self.widths[index] == 16 else value
        self.write(value, lanes, self.address(index, first), has_room)

    def write(self, value: Reg, lanes: Lanes, address: Reg, spare_room: bool = False) -> None:
        """Store the live lanes; all of them, if there is room, which is quicker."""
        value = lanes.spread(value)
        if lanes.live < lanes.count and not spare_room:
            value = self.f.shuffle(value, range(lanes.live)) if lanes.live > 1 else self.f.extract(value, 0)
        self.f.store(value, address)
