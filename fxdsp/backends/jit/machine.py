"""The machine that runs a compiled kernel on one program's settings and state."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fxdsp.backends.jit.compiled import Kernel
from fxdsp.backends.jit.converter import converter
from fxdsp.backends.jit.frame import ALIGNMENT, NOT_FINITE, Frame
from fxdsp.backends.jit.ir import element_bytes
from fxdsp.backends.jit.needs import DOUBLE
from fxdsp.backends.jit.sizing import Sizing
from fxdsp.backends.jit.target import address_of
from fxdsp.backends.machine import Call, Machine
from fxdsp.numeric.exact import Array, raw_dtype
from fxdsp.numeric.quantizer import Quantizer

_TYPES: dict[int, type] = {DOUBLE: np.float64, 8: np.int8, 16: np.int16, 32: np.int32, 64: np.int64}
_WORTH_CONVERTING = 4096  # until a block is this long, numpy rounds the inputs, which saves a compile


class Jit(Machine):
    def __init__(
        self, sizing: Sizing, kernel: Kernel, watched: Sequence[str], memory: Mapping[str, Array]
    ) -> None:
        program, statements = sizing.program, len(sizing.needs)
        super().__init__(watched)
        self._program, self._code = program, program.code
        self._kernel, self._settings = kernel, kernel.pack_settings(sizing.setting)
        self.samples_at_once, self._converts = kernel.samples_at_once, False
        block = np.zeros(kernel.size + ALIGNMENT, np.uint8)
        skipped = -(address := address_of(block)) % ALIGNMENT
        self._memory, self._address = block[skipped:], address + skipped
        self._words = np.frombuffer(block, np.int64, 1 + 2 * statements, skipped + Frame.STATUS)
        starts = {buffer.reader: memory[name] for name, buffer in self._code.buffers.items()} | program.values
        for index, view in kernel.fixed_views.items():
            starts[index] = program.values[view.args[0]].ravel()[view.data]
        target, offsets = self._memory.data, kernel.offsets
        for index, raw in starts.items():
            if index in offsets and (not raw.ndim or raw.dtype != np.int64 or np.count_nonzero(raw)):
                data = _packed(raw, kernel.widths[index]).tobytes()
                target[offsets[index] : offsets[index] + len(data)] = data

    def convert(self, exact: Array, quantizer: Quantizer) -> tuple[Array, int] | None:
        self._converts |= len(exact) >= _WORTH_CONVERTING
        is_compiled = self._converts and exact.dtype != object
        convert = converter(quantizer, self._kernel.target, exact.strides == (16,)) if is_compiled else None
        return convert(exact) if convert else None

    def record_type(self, name: str) -> type:
        narrow = _TYPES.get(self._kernel.record_widths[self.watched.index(name)])
        return narrow or raw_dtype(self._program.format(self._code.named[name]))

    def overflows(self) -> dict[str, int]:
        return self._counts(1)

    def zero_divisions(self) -> dict[str, int]:
        return self._counts(1 + len(self._code.statements))

    def _counts(self, first_word: int) -> dict[str, int]:
        counts = self._words[first_word:].tolist()
        return {name: counts[index] for name, index in self._code.roundings.items()}

    def run(self, inputs: Sequence[Array], records: Sequence[Array], samples: int) -> int:
        arguments, _sources, sinks = self._arguments(inputs, records)
        done = self._kernel.run(samples, *arguments)
        self._collect(records, sinks, done)
        return done

    @staticmethod
    def run_interleaved(calls: Sequence[Call]) -> int:
        machines = [call.machine for call in calls if isinstance(call.machine, Jit)]
        kernel, samples = machines[0]._kernel, min(call.samples for call in calls)
        if sum(machine._kernel is kernel for machine in machines) < len(calls):
            return 0
        if not (run := kernel.interleaved(len(calls), samples)):
            return 0
        ready = [m._arguments(call.inputs, call.records) for m, call in zip(machines, calls, strict=True)]
        done = run(samples, *(argument for arguments, _, _ in ready for argument in arguments))
        for machine, call, (_, _, sinks) in zip(machines, calls, ready, strict=True):
            machine._collect(call.records, sinks, done)
        return done

    def _arguments(
        self, inputs: Sequence[Array], records: Sequence[Array]
    ) -> tuple[tuple[Any, ...], list[Array], list[Array]]:
        """The kernel's, with the arrays that it reads and writes, which must outlive the call."""
        kernel = self._kernel
        sources = list(map(_packed, inputs, kernel.input_widths))
        sinks = [
            np.empty((record.size, width // 64), np.int64) if width > 64 else record
            for record, width in zip(records, kernel.record_widths, strict=True)
        ]
        streams = kernel.streams(*map(address_of, sources + sinks))
        return (self._address, self._settings, streams), sources, sinks

    def _collect(self, records: Sequence[Array], sinks: list[Array], done: int) -> None:
        for record, sink, width in zip(records, sinks, self._kernel.record_widths, strict=True):
            if sink is not record:
                limbs = sink[: record[:done].size]
                values = _unpacked(limbs, width) if record.dtype == object else limbs[:, 0]
                record[:done] = values.reshape(record[:done].shape)
        status = int(self._words[0])
        self.halted, self.non_finite = bool(status), bool(status & NOT_FINITE)

    def memory(self) -> dict[str, Array]:
        return {
            name: _unpacked(self._bytes(index, math.prod(shape)), self._kernel.widths[index]).reshape(shape)
            for name, (index, shape, _) in self._code.buffers.items()
        }

    def _bytes(self, index: int, elements: int) -> Array:
        start = self._kernel.offsets[index]
        return self._memory[start : start + elements * element_bytes(self._kernel.widths[index])]


def _packed(raw: Array, width: int) -> Array:
    """A raw array as a kernel reads it; a wide integer is 64-bit limbs, the lowest first."""
    if width <= 64:
        return np.ascontiguousarray(raw, _TYPES[width])
    limbs = [value.to_bytes(width // 8, "little", signed=True) for value in raw.ravel().tolist()]
    return np.frombuffer(b"".join(limbs), np.uint8)


def _unpacked(data: Array, width: int) -> Array:
    if width <= 64:
        values: Array = data.view(_TYPES[width]).ravel()
        return values.astype(np.int64 if width else np.float64)
    limbs = data.view(np.int64).reshape(-1, width // 64)
    values = limbs[:, -1].astype(object)
    for limb in limbs.view(np.uint64).T[-2::-1]:
        values = values << 64 | limb.astype(object)
    return values
