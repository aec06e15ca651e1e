"""The code of a whole kernel: ``samples_done = run(samples, memory, settings, streams)``.

``streams`` points to the addresses of the inputs and then of the records. A kernel for several runs
interleaved takes the last three arguments once for each, and stops them all after a sample that halts one.
"""

from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

from fxdsp.backends.jit.frame import HALTED, Frame
from fxdsp.backends.jit.fusion import Job, Loop, Schedule
from fxdsp.backends.jit.ir import I64, PTR, Function, Module, Reg, Type, Variable, constant, element_bytes
from fxdsp.backends.jit.loop import LoopWriter
from fxdsp.backends.jit.operations import is_true
from fxdsp.backends.jit.sizing import Needs, Sizing
from fxdsp.backends.jit.storage import Storage
from fxdsp.backends.jit.target import Target
from fxdsp.program.code import Code, Prim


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

    def record_width(self, index: int) -> int:
        """On a long run, first touching the pages of the records takes a tenth of the time."""
        span = self.fixed.program.spans[index] if self.fixed else None
        return 16 if span and span.bits <= 16 else self.needs[index].width


class KernelWriter:
    """Interleaved runs take turns at each task, so that the CPU has work while one waits for a result."""

    def __init__(self, blueprint: Blueprint, interleaved: int = 1) -> None:
        self.f = f = Function(Module(), "run", I64, [I64, *[PTR] * 3 * interleaved])
        self._samples, *pointers = f.arguments
        self._schedule = Schedule(blueprint.code, blueprint.needs, blueprint.watched)
        self.runs = [
            _RunWriter(f, blueprint, self._schedule, *pointers[3 * n : 3 * n + 3]) for n in range(interleaved)
        ]
        self._done = f.variable(constant(0, I64))
        f.do_while(self._chunk)
        for run in self.runs:
            run.storage.store_registers()
        f.finish(self._done.get())

    def _chunk(self) -> Reg:
        f, start = self.f, self._done.get()
        length = f.intrinsic("smin", f.op("sub", self._samples, start), self.runs[0].storage.chunk)

        def next_sample() -> Reg:
            step = steps.get()
            self._sample(f.op("add", start, step), step)
            return self._goes_on(steps.set(f.op("add", step, 1)), length)

        for run in self.runs:
            run.begin_chunk(start, length)
        steps = f.variable(constant(0, I64))
        f.do_while(next_sample)
        for run in self.runs:
            run.storage.end_chunk(steps.get())
        return self._goes_on(self._done.set(f.op("add", start, steps.get())), self._samples)

    def _goes_on(self, reached: Reg, end: Reg) -> Reg:
        f = self.f
        status = reduce(partial(f.op, "or"), [run.frame.status() for run in self.runs])
        return f.op("and", f.compare("slt", reached, end), f.compare("eq", status, 0))

    def _sample(self, sample: Reg, step: Reg) -> None:
        for run in self.runs:
            run.begin_sample(sample)
        for loop in self._schedule.loops:
            for run in self.runs:
                run.write(loop, sample, step)
        for run in self.runs:
            run.end_sample()


class _RunWriter:
    """One run's part of a kernel. ``sample`` counts from the start of the call, ``step`` of the chunk."""

    def __init__(
        self, f: Function, blueprint: Blueprint, schedule: Schedule, memory: Reg, settings: Reg, streams: Reg
    ) -> None:
        self.f, self.blueprint, self.code, self.needs = f, blueprint, blueprint.code, blueprint.needs
        self.frame = Frame(f, memory, settings, len(self.needs), blueprint.fixed)
        self.storage = Storage(self.frame, schedule, blueprint.target.vector_bits, bool(blueprint.fixed))
        self._inputs = list(self.code.inputs.values())
        self._streams = [
            f.load(PTR, f.address(streams, n, 8)) for n in range(len(self._inputs) + len(blueprint.watched))
        ]
        self.storage.load_registers()
        self._earlier_sums = {
            i: self._sum_of_line(i)
            for i, each in enumerate(self.code.statements)
            if each.op is Prim.RUNNING_SUM
        }

    def begin_chunk(self, start: Reg, length: Reg) -> None:
        f, storage = self.f, self.storage
        prefilled = [index for index in storage.windows if storage.is_prefilled(index)]

        def prefill(step: Reg) -> None:
            for index in prefilled:
                value = self._input(self.code.statements[index].args[0], f.op("add", start, step))
                f.store(f.resize(value, self.needs[index].width), storage.newest(index, step))

        if prefilled:
            f.repeat(length, prefill)
        storage.begin_chunk()

    def begin_sample(self, sample: Reg) -> None:
        self.storage.begin_sample({index: self._input(index, sample) for index in self._inputs})

    def write(self, loop: Loop, sample: Reg, step: Reg) -> None:
        job, index, _ = loop.tasks[0]
        if job is Job.COMPUTE and self.code.statements[index].op is Prim.LINE:
            self.storage.advance(index, step)
        elif job is Job.COMPUTE and index in self._earlier_sums:
            self.storage.scalars[index] = self._running_sum(index)
        else:
            LoopWriter(
                self.storage, loop, partial(self._record_at, sample), self.blueprint.short_points
            ).write()

    def end_sample(self) -> None:
        self.storage.end_sample()
        if self.blueprint.stop_at is not None:
            with self.f.rarely(is_true(self.f, self.storage.scalar(self.blueprint.stop_at))):
                self.frame.flag(HALTED)

    def _record_at(self, sample: Reg, slot: int) -> tuple[Reg, int]:
        index = self.blueprint.watched[slot]
        width = self.blueprint.record_width(index)
        row_bytes = self.code.statements[index].size * element_bytes(width)
        return self.f.address(self._streams[len(self._inputs) + slot], sample, row_bytes), width

    def _input(self, index: int, sample: Reg) -> Reg:
        f, need, stream = self.f, self.needs[index], self._streams[self._inputs.index(index)]
        address = f.address(stream, sample, element_bytes(need.work))
        return f.resize(f.load(Type(need.work), address), need.width)

    def _sum_of_line(self, index: int) -> Variable:
        """A running sum needs no state of its own: each call starts by adding up the line."""
        f, (line,), width = self.f, self.code.statements[index].args, self.needs[index].width
        total = f.variable(constant(0, Type(width)))

        def add(position: Reg) -> None:
            total.set(f.op("add", total.get(), f.resize(self.storage.element(line, position), width)))

        f.repeat(self.code.statements[line].size - 1, add)
        return total

    def _running_sum(self, index: int) -> Reg:
        f, (line,), width = self.f, self.code.statements[index].args, self.needs[index].width
        value, shift, clear = map(self.storage.scalar, self.code.statements[line].args)
        earlier = f.select(is_true(f, clear), constant(0, Type(width)), self._earlier_sums[index].get())
        total = f.op("add", earlier, f.resize(value, width))
        oldest = f.resize(self.storage.element(line, self.code.statements[line].size - 1), width)
        self._earlier_sums[index].set(f.select(is_true(f, shift), f.op("sub", total, oldest), earlier))
        return total
