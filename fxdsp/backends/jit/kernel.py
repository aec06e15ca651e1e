"""The code of a whole kernel: ``steps_done = run(steps, memory, settings, streams)``.

``streams`` points to the addresses of the inputs and then of the records. A kernel for several runs
interleaved takes the last three arguments once for each, and stops them all after a step that halts one.
"""

from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import NamedTuple

from fxdsp.backends.jit.frame import HALTED, Frame
from fxdsp.backends.jit.fusion import Loop, Region, Schedule
from fxdsp.backends.jit.ir import I64, PTR, Function, Module, Reg, Type, constant, element_bytes, is_true
from fxdsp.backends.jit.lines import RunningSum, Window
from fxdsp.backends.jit.loop import LoopWriter
from fxdsp.backends.jit.needs import Needs
from fxdsp.backends.jit.short_words import ShortSum
from fxdsp.backends.jit.sizing import Sizing
from fxdsp.backends.jit.storage import Storage
from fxdsp.backends.jit.target import Target
from fxdsp.backends.jit.tasks import Job, Work
from fxdsp.program.code import Code, Prim
from fxdsp.support.stopping import stop_if_asked


class Blueprint(NamedTuple):
    """What a kernel is compiled for. With ``fixed`` that is one design, whose settings become constants."""

    code: Code
    needs: Needs
    watched: Sequence[int]
    stop_at: int | None
    target: Target
    fixed: Sizing | None = None

    @property
    def short_points(self) -> frozenset[int]:
        """Only a long run repays the second version of a loop, which is written for AVX2."""
        return self.fixed.short_points if self.fixed and self.target.vector_bits == 256 else frozenset()

    @property
    def short_sums(self) -> Mapping[int, ShortSum]:
        """These too need AVX2, and leave no product to record."""
        found = self.fixed.short_sums if self.fixed and self.target.vector_bits >= 256 else {}
        return {index: each for index, each in found.items() if set(each.fused).isdisjoint(self.watched)}

    def record_width(self, index: int) -> int:
        """On a long run, first touching the pages of the records takes a tenth of the time."""
        span = self.fixed.program.spans[index] if self.fixed else None
        return (8 if span.bits <= 2 else 16) if span and span.bits <= 16 else self.needs[index].width


class KernelWriter:
    """Interleaved runs take turns at each task, so that the CPU has work while one waits for a result.

    ``functions`` has the kernel and then the parts of a long step, each in a module of its own.
    """

    def __init__(self, blueprint: Blueprint, interleaved: int = 1) -> None:
        self.f = f = Function(Module(), "run", I64, [I64, *[PTR] * 3 * interleaved])
        self.functions = [f]
        self._steps, *pointers = f.arguments
        self._schedule = Schedule(Work(*blueprint[:4], blueprint.short_sums))
        self.runs = [
            _RunWriter(f, blueprint, self._schedule, pointers[3 * n : 3 * n + 3]) for n in range(interleaved)
        ]
        self._done = f.variable(constant(0, I64))
        f.do_while(self._chunk)
        for run in self.runs:
            run.storage.save()
        f.finish(self._done.get())

    def _chunk(self) -> Reg:
        f, start = self.f, self._done.get()
        length = f.intrinsic("smin", f.op("sub", self._steps, start), self.runs[0].storage.chunk)

        def next_step() -> Reg:
            in_chunk = steps.get()
            self._step(f.op("add", start, in_chunk), in_chunk)
            return self._goes_on(steps.set(f.op("add", in_chunk, 1)), length)

        for run in self.runs:
            run.prefill(start, length)
        steps = f.variable(constant(0, I64))
        f.do_while(next_step)
        for run in self.runs:
            run.storage.move_windows_back(steps.get())
        return self._goes_on(self._done.set(f.op("add", start, steps.get())), self._steps)

    def _goes_on(self, reached: Reg, end: Reg) -> Reg:
        f, has_more = self.f, self.f.compare("slt", reached, end)
        if not (statuses := [run.frame.status() for run in self.runs if run.frame.can_halt]):
            return has_more
        return f.op("and", has_more, f.compare("eq", reduce(partial(f.op, "or"), statuses), 0))

    def _step(self, step: Reg, in_chunk: Reg) -> None:
        parts = self._schedule.parts
        if len(parts) > 1:
            self.functions += [run.call_part(part, step) for part in parts for run in self.runs]
            return
        for run in self.runs:
            run.begin_step(step, in_chunk)
        for region in parts[0]:
            pieces = [Region(None, [loop]) for loop in region.loops] if region.guard is None else [region]
            for piece in pieces:
                for run in self.runs:
                    run.write(piece)


class _RunWriter:
    """One run's part of a kernel."""

    def __init__(
        self, f: Function, blueprint: Blueprint, schedule: Schedule, pointers: Sequence[Reg]
    ) -> None:
        self.blueprint, self.code, self.needs, self._work = (
            blueprint,
            schedule.code,
            schedule.needs,
            schedule.work,
        )
        self.frame = frame = Frame(len(self.needs), blueprint.fixed, is_split=len(schedule.parts) > 1)
        self._inputs, self._parts = list(self.code.inputs.values()), 0
        self._enter(f, pointers)
        if not frame.is_split:
            self._streams = {n: self._stream(n) for n in range(len(self._inputs) + len(blueprint.watched))}
        self.storage = storage = Storage(
            frame, schedule, blueprint.target.vector_bits, bool(blueprint.fixed), self._input
        )
        self._running_sums = {
            index: RunningSum(
                frame, storage.lines[line], self.code.statements[line].size, storage.widths[line], need.width
            )
            for index, (statement, need) in enumerate(zip(self.code.statements, self.needs, strict=True))
            if statement.op is Prim.RUNNING_SUM
            for line in statement.args
        }

    def _enter(self, f: Function, pointers: Sequence[Reg]) -> None:
        self.f, self._pointers, self._streams = f, pointers, dict[int, Reg]()
        self.frame.enter(f, *pointers[:2])

    def prefill(self, start: Reg, length: Reg) -> None:
        f, storage = self.f, self.storage
        lines = {i: line for i, line in storage.lines.items() if storage.is_prefilled(i)}

        def fill(in_chunk: Reg) -> None:
            for index, line in lines.items():
                assert isinstance(line, Window)
                value = self._input(self.code.statements[index].args[0], f.op("add", start, in_chunk))
                f.store(f.resize(value, storage.widths[index]), line.newest(in_chunk))

        if lines:
            f.repeat(length, fill)

    def begin_step(self, step: Reg, in_chunk: Reg | None) -> None:
        """``step`` counts from the start of the call."""
        self._step = step
        self.storage.begin_step(in_chunk)

    def call_part(self, regions: Sequence[Region], step: Reg) -> Function:
        stop_if_asked()
        caller, pointers, self._parts = self.f, self._pointers, self._parts + 1
        part = Function(Module(), f"part{self._parts}.{pointers[0].text[1:]}", I64, [I64, PTR, PTR, PTR])
        self._enter(part, part.arguments[1:])
        self.begin_step(part.arguments[0], None)
        for region in regions:
            self.write(region)
        part.finish(constant(0, I64))
        self._enter(caller, pointers)
        caller.call(part.name, I64, step, *pointers)
        return part

    def write(self, region: Region) -> None:
        f, storage = self.f, self.storage

        def work() -> None:
            for loop in region.loops:
                self._loop(loop)

        def rest() -> None:
            tasks = (task for loop in region.loops for task in loop.tasks)
            for index in sorted({index for task in tasks for index in self._work.made_by(task)}):
                storage.rest(index)

        if region.guard is None:
            work()
        else:
            is_active = is_true(f, storage.scalar(region.guard))
            f.either(is_active, storage.scope()(work), rest, self.code.rates.get(region.guard))

    def _loop(self, loop: Loop) -> None:
        f, storage, (job, index, slot) = self.f, self.storage, loop.tasks[0]
        statement = self.code.statements[index]
        op = statement.op if job is Job.COMPUTE else None
        if job is Job.COMMIT:
            storage.commit(index)
        elif job is Job.STOP:
            with f.rarely(is_true(f, storage.scalar(index))):
                self.frame.flag(HALTED)
        elif job is Job.SCAN:
            storage.fetch(self._work.sources(loop.tasks[0]))
            writers = [self._writer(inner) for inner in loop.turn]

            def turn(number: Reg) -> None:
                for writer in writers:
                    writer.write_turn(number)

            f.repeat(self.code.loops[slot].turns, turn)
        elif op is Prim.LINE:
            storage.enter(index)
        elif op is Prim.REGISTER:
            storage.copy_register(index)
        elif op is Prim.INPUT:  # idle lanes would read past the end of the caller's array
            size = statement.size * element_bytes(self.needs[index].width)
            frame = f.address(self._stream(self._inputs.index(index)), self._step, size)
            f.move_bytes(storage.address(index), frame, size)
        elif op is Prim.RUNNING_SUM:
            line = self.code.statements[statement.args[0]]
            oldest = storage.element(statement.args[0], line.size - 1)
            storage.define(index, self._running_sums[index].total(oldest, *map(storage.scalar, line.args)))
        else:
            self._writer(loop).write()

    def _writer(self, loop: Loop) -> LoopWriter:
        return LoopWriter(self.storage, loop, self._record_at, self.blueprint.short_points)

    def _stream(self, number: int) -> Reg:
        return self._streams.get(number) or self.f.load(
            PTR, self.f.address(self._pointers[2], number, 8), True
        )

    def _record_at(self, slot: int) -> tuple[Reg, int]:
        index = self.blueprint.watched[slot]
        width = self.blueprint.record_width(index)
        row_bytes = self.code.statements[index].size * element_bytes(width)
        return self.f.address(self._stream(len(self._inputs) + slot), self._step, row_bytes), width

    def _input(self, index: int, step: Reg | None = None) -> Reg:
        f, need, stream = self.f, self.needs[index], self._stream(self._inputs.index(index))
        address = f.address(stream, step or self._step, element_bytes(need.work))
        return f.resize(f.load(Type(need.work), address), need.width)
