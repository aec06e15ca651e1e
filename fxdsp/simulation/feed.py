"""Round a machine's inputs and fill its records, a block at a time."""

from collections.abc import Sequence
from typing import Any, Final

import numpy as np

from fxdsp.backends.machine import Call, Machine
from fxdsp.errors import InputError
from fxdsp.graph.design import Design
from fxdsp.numeric.exact import Array
from fxdsp.numeric.quantizer import Quantizer
from fxdsp.simulation.inputs import Inputs
from fxdsp.support.stopping import stop_if_asked

BLOCK: Final = 1 << 17  # the most samples at a go: enough to outweigh Python
MAX_RECORDED_VALUES: Final = 1 << 29  # 4 GiB of int64


class Feed:
    """``inputs`` are whole frames, and ``done`` counts steps.

    Feeds that get the same ``inputs`` can share one dict as ``rounded``, and then round each input only
    once for each format.
    """

    def __init__(
        self, design: Design, machine: Machine, inputs: Inputs, rounded: dict[Any, Any] | None = None
    ) -> None:
        graph, self._quantizers = design.graph, design.quantizers
        watched = {name: graph.nodes[graph.named[name]] for name in machine.watched}
        self._frame, self._steps = graph.frame, inputs.samples // graph.frame
        values = self._steps * sum(node.size for node in watched.values())
        if values > MAX_RECORDED_VALUES:
            raise InputError(
                f"This run would record {values:,} values, over the limit of "
                f"{MAX_RECORDED_VALUES:,}; record less, or run it in parts with initial=run.state."
            )
        self.done = 0
        self.inputs = inputs
        self.forbidden: dict[str, int] = {}  # the sample at which an input overflows in the mode `error`
        self.records = {
            name: np.empty((self._steps, *node.shape), machine.record_type(name))
            for name, node in watched.items()
        }
        self._machine, self._rounded = machine, rounded
        self._points = {name: graph.nodes[index].name for name, index in graph.inputs.items()}
        self._ran_ahead = 0
        # A bad value must not wait for a second of running, nor pass because the design does not read it.
        if self._steps > 10 * machine.samples_at_once or inputs.halves.keys() - self._points.keys():
            inputs.check()
        self._prepare()

    @property
    def has_more(self) -> bool:
        return bool(self._ran_ahead) or (self.done < self._steps and not self._machine.halted)

    def advance(self) -> dict[str, int]:
        """Run up to a block. Gives the overflows in rounding those samples, by point, where there are any."""
        stop_if_asked()
        machine, inputs, records, steps = self._call
        done, self._ran_ahead = self._ran_ahead or machine.run(inputs, records, steps), 0
        # What lies past an early end does not count.
        counts = {self._points[name]: self._round(name, self.done + done)[1] for name in self._overflowing}
        self.done += done
        self._prepare()
        return counts

    def _prepare(self) -> None:
        if not self.has_more:
            if self.done < self._steps:
                self.inputs.check()
            return
        most = min(max(BLOCK // self._frame, 1), self._machine.samples_at_once)
        block = slice(self.done, min(self.done + most, self._steps))
        self._recent = {} if self._rounded is None else self._rounded
        raws = {name: self._round(name, block.stop) for name in self._points}
        self._overflowing = [name for name, (_, count) in raws.items() if count]
        steps = block.stop - block.start
        for name in self._overflowing:
            quantizer = self._quantizers[self._points[name]]
            if quantizer.overflow == "error":
                first = int(np.argmax(quantizer(self._exact(name, block.stop))[1]))
                self.forbidden[self._points[name]] = self.done * self._frame + first
                steps = min(steps, first // self._frame + 1)
        records = [record[block] for record in self.records.values()]
        self._call = Call(self._machine, [raw for raw, _ in raws.values()], records, steps)

    def _exact(self, name: str, stop: int) -> Array:
        return self.inputs.halves[name][self.done * self._frame : stop * self._frame]

    def _round(self, name: str, stop: int) -> tuple[Array, int]:
        quantizer = self._quantizers[self._points[name]]
        key = (name, self.done * self._frame, stop * self._frame, quantizer)
        if key not in self._recent:
            self._recent[key] = self._rounded_anew(self._exact(name, stop), quantizer)
        return self._recent[key]

    def _rounded_anew(self, exact: Array, quantizer: Quantizer) -> tuple[Array, int]:
        converted = self._machine.convert(exact, quantizer)
        if not converted or converted[1]:
            self.inputs.check()
        if converted:
            return converted
        raw, overflowed = quantizer(exact)
        return raw, int(np.count_nonzero(overflowed))


def run_interleaved(feeds: Sequence[Feed]) -> None:
    """Let new feeds do their first samples in one go, if their back end gains by that."""
    if len(feeds) > 1:
        calls = [feed._call for feed in feeds]
        done = calls[0].machine.run_interleaved(calls)
        for feed in feeds:
            feed._ran_ahead = done
