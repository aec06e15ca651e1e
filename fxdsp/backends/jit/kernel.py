"""The code of a whole kernel: ``samples_done = run(memory, settings, streams, samples)``.

``streams`` points to the addresses of the inputs and then of the records.
"""

from collections.abc import Sequence

from fxdsp.backends.jit.frame import HALTED, Frame
from fxdsp.backends.jit.ir import I64, PTR, Function, Module, Reg, Type, Variable, constant, element_bytes
from fxdsp.backends.jit.loop import LoopWriter
from fxdsp.backends.jit.operations import is_true
from fxdsp.backends.jit.storage import Storage
from fxdsp.backends.jit.target import Target
from fxdsp.graph.nodes import Graph, Op
from fxdsp.lowering.loops import Job, Schedule
from fxdsp.lowering.sizing import Needs, Sizing


def input_width(width: int) -> int:
    """Inputs are doubles or raw arrays, so that designs can share them whatever their kernels."""
    return width and max(width, 64)


def _record_width(index: int, needs: Needs, fixed: Sizing | None) -> int:
    """On a long run, first touching the pages of the records takes a tenth of the time."""
    span = fixed.design.spans[index] if fixed else None
    return 16 if span and span.bits <= 16 else needs[index].width


class KernelWriter:
    """With ``fixed``, the kernel is for that one design, and its settings are constants."""

    def __init__(
        self,
        graph: Graph,
        needs: Needs,
        watched: Sequence[int],
        stop_at: int | None,
        target: Target,
        fixed: Sizing | None = None,
    ) -> None:
        self.graph, self.needs, self.watched, self.stop_at, self.target = (
            graph,
            needs,
            watched,
            stop_at,
            target,
        )
        self.module = Module()
        self.f = f = Function(self.module, "run", I64, [PTR, PTR, PTR, I64])
        memory, settings, streams, self._samples = f.arguments
        self.frame = Frame(f, memory, settings, len(graph.nodes), fixed)
        self.schedule = Schedule(graph, needs, watched)
        self.storage = storage = Storage(self.frame, self.schedule, target.vector_bits, fixed is not None)

        self.record_widths = [_record_width(index, needs, fixed) for index in watched]
        self._inputs = list(graph.inputs.values())
        self._streams = [
            f.load(PTR, f.address(streams, n, 8)) for n in range(len(self._inputs) + len(watched))
        ]
        storage.load_registers()
        self._earlier_sums = {
            i: self._sum_of_line(i) for i in range(len(needs)) if self.schedule.is_running_sum(i)
        }
        self._done = f.variable(constant(0, I64))
        f.do_while(self._chunk)
        storage.store_registers()
        f.finish(self._done.get())

    def _chunk(self) -> Reg:
        f, storage, start = self.f, self.storage, self._done.get()
        length = f.intrinsic("smin", f.op("sub", self._samples, start), storage.chunk)
        prefilled = [index for index in storage.windows if storage.is_prefilled(index)]

        def prefill(step: Reg) -> None:
            for index in prefilled:
                value = self._input(self.graph.nodes[index].args[0], f.op("add", start, step))
                f.store(f.resize(value, self.needs[index].width), storage.newest(index, step))

        def goes_on(reached: Reg, end: Reg) -> Reg:
            return f.op("and", f.compare("slt", reached, end), f.compare("eq", self.frame.status(), 0))

        def next_sample() -> Reg:
            step = steps.get()
            self._sample(f.op("add", start, step), step)
            return goes_on(steps.set(f.op("add", step, 1)), length)

        if prefilled:
            f.repeat(length, prefill)
        storage.begin_chunk()
        steps = f.variable(constant(0, I64))
        f.do_while(next_sample)
        storage.end_chunk(steps.get())
        return goes_on(self._done.set(f.op("add", start, steps.get())), self._samples)

    def _sample(self, sample: Reg, step: Reg) -> None:
        f, storage, nodes = self.f, self.storage, self.graph.nodes
        storage.begin_sample({index: self._input(index, sample) for index in self._inputs})

        def record_at(slot: int) -> tuple[Reg, int]:
            width = self.record_widths[slot]
            row_bytes = nodes[self.watched[slot]].size * element_bytes(width)
            return f.address(self._streams[len(self._inputs) + slot], sample, row_bytes), width

        for loop in self.schedule.loops:
            job, index, _ = loop.tasks[0]
            if job is Job.COMPUTE and nodes[index].op is Op.WINDOW:
                storage.advance(index, step)
            elif job is Job.COMPUTE and index in self._earlier_sums:
                storage.scalars[index] = self._running_sum(index)
            else:
                LoopWriter(storage, loop, record_at).write()

        storage.end_sample()
        if self.stop_at is not None:
            with f.rarely(is_true(f, storage.scalar(self.stop_at))):
                self.frame.flag(HALTED)

    def _input(self, index: int, sample: Reg) -> Reg:
        f, width = self.f, self.needs[index].width
        kind, stream = Type(input_width(width)), self._streams[self._inputs.index(index)]
        return f.resize(f.load(kind, f.address(stream, sample, element_bytes(kind.bits))), width)

    def _sum_of_line(self, index: int) -> Variable:
        """A running sum needs no state of its own: each call starts by adding up the line."""
        f, (line,), width = self.f, self.graph.nodes[index].args, self.needs[index].width
        total = f.variable(constant(0, Type(width)))

        def add(position: Reg) -> None:
            total.set(f.op("add", total.get(), f.resize(self.storage.element(line, position), width)))

        f.repeat(self.graph.nodes[line].size - 1, add)
        return total

    def _running_sum(self, index: int) -> Reg:
        f, (line,), width = self.f, self.graph.nodes[index].args, self.needs[index].width
        value, shift, clear = map(self.storage.scalar, self.graph.nodes[line].args)
        earlier = f.select(is_true(f, clear), constant(0, Type(width)), self._earlier_sums[index].get())
        total = f.op("add", earlier, f.resize(value, width))
        oldest = f.resize(self.storage.element(line, self.graph.nodes[line].size - 1), width)
        self._earlier_sums[index].set(f.select(is_true(f, shift), f.op("sub", total, oldest), earlier))
        return total
