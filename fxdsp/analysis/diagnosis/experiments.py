"""Find stalled adaptation and rounding bias by trying their cures.

Statistics alone cannot tell them: a healthy filter at its noise floor also rounds most of its updates to
zero. So probes only name the suspects, and the end of the run is then repeated with the suspects cured.
"""

import math
from bisect import bisect_left
from collections.abc import Collection, Iterator, Mapping
from typing import Any, Final

import numpy as np

from fxdsp.analysis.diagnosis.findings import Finding, counted, in_words
from fxdsp.analysis.probes import rounds, slice_of
from fxdsp.analysis.ranges import measure
from fxdsp.errors import PointOverflowError, PolicyError
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Graph, Op
from fxdsp.graph.operations import OPERATIONS
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import Format
from fxdsp.numeric.modes import ROUNDINGS, increments
from fxdsp.policy.names import VALID, Port
from fxdsp.policy.points import CONTROL
from fxdsp.simulation.feed import BLOCK
from fxdsp.simulation.framing import waiting_inputs
from fxdsp.simulation.run import Run
from fxdsp.simulation.simulator import Simulator

# Limits in values of points, which bound the time: how far into a run to look, how much of it to repeat
# for each experiment, and how much to probe.
_REACH: Final = 1 << 32
_REPEATED: Final = 1 << 27
_PROBED: Final = 1 << 22

_FAULT_DB: Final = 1.0  # what a cure must gain
_CURED_DB: Final = 0.5  # what it may leave
_STALLED_SHARE: Final = 0.6  # of updates lost; `floor` loses half of the small ones, but drifts
_AMPLE_BITS: Final = 16
# Those that take a quarter and three quarters of an LSB the same way, whichever value lies below.
_ONE_SIDED: Final = tuple(mode for mode in ROUNDINGS if len(set(increments(mode)[1:8:2])) == 1)
# The linear operations that pass a bias on as it is, in the same sample.
_LINEAR: Final = {op for op in OPERATIONS.values() if op.is_linear} - {Op.SUM, Op.WINDOW, Op.SCALE, Op.LOOKUP}

Outputs = dict[str, Array] | None  # the last quarter of each; None if the run failed


def values_a_sample(graph: Graph) -> int:
    return 8 + sum(graph.nodes[index].size for index in graph.point_nodes.values()) // graph.frame


def _has_one_a_sample(port: Port) -> bool:
    return port.rate == 1 and not (port.valid or port.lane_flags) and (port.is_stream or not port.shape)


class Experiments:
    """Repeats the end of a run from the state that it had there, under changed policies."""

    def __init__(self, run: Run) -> None:
        self._run, self._design, self._graph = run, run._design, run._design.graph
        width = values_a_sample(self._graph)
        self._end = min(run.samples, max(_REACH // width, 1))
        if run.diverged_at is not None:
            self._end = min(self._end, run.diverged_at + 1)
        waited = waiting_inputs(self._graph, run._initial).samples
        self._end = max(self._end - (waited + self._end) % self._graph.frame, 0)  # where the outputs end too
        self._start = max(self._end - max(_REPEATED // width, 1), 0)
        probed = min((self._end - self._start) // 4, _PROBED // width)
        self._probed_from = max(self._end - max(probed, self._graph.frame), self._start)
        self._states: dict[int, Any] = {0: run._initial}
        y = self._graph.output_ports.get("y")
        self._targets = {  # for an adaptive filter, each half of y and the input that it should match
            name: run._inputs.halves[target]
            for name in (y.halves if y and _has_one_a_sample(y) else ())
            if (target := f"d{name[1:]}") in run._inputs.halves
        }

    def findings(self) -> Iterator[Finding]:
        registers = {
            name: following
            for name, point in self._graph.points.items()
            if point.kind == "state"
            and point.role != CONTROL
            and self._graph.nodes[following := self._graph.point_nodes[name]].args
        }
        yield from self._bias(registers)
        if self._run.diverged_at is None:
            yield from self._stall(registers)

    def _bias(self, registers: Mapping[str, int]) -> Iterator[Finding]:
        """A register adds up the bias of its own rounding and of its increments, so try those first."""
        one_sided = [name for name in self._graph.points if self._is_one_sided(name)]
        feeding = {name for index in registers.values() for name in self._points_before(index, _LINEAR)}
        accumulating = [name for name in one_sided if name in feeding or name in registers]
        others = [one_sided] if self._targets and one_sided != accumulating else []
        for suspects in filter(None, [accumulating, *others]):
            cured = self._outputs({f"{name}.rounding": "half_even" for name in suspects})
            if (gain := self._gain_db(self._outputs({}), cured, cured)) < _FAULT_DB:
                continue
            modes = in_words(sorted({self._design.quantizers[name].rounding for name in suspects}))
            fed = [
                name
                for name, index in registers.items()
                if {name, *self._points_before(index, _LINEAR)} & {*suspects}
            ]
            victim = in_words(map(repr, fed)) if suspects is accumulating else "the output"
            effect = "ends the divergence" if gain == math.inf else self._effect(gain)
            cause = f"Rounding by {modes} at {in_words(map(repr, suspects))}"
            message = f"{cause} is biasing {victim}; half_even there {effect}."
            yield Finding("biased", tuple(suspects), message)
            return

    def _stall(self, registers: Mapping[str, int]) -> Iterator[Finding]:
        cones = {name: self._points_before(index) for name, index in registers.items()}
        lost = self._lost_shares(registers, {name for cone in cones.values() for name in cone})
        stalled = [name for name, cone in cones.items() if lost.keys() & {name, *cone}]
        # What a suspect no longer loses must also get through the points between it and its register.
        on_the_way = {
            n
            for name in stalled
            for n in cones[name]
            if lost.keys() & self._points_before(self._graph.point_nodes[n])
        }
        widened = [
            name
            for name in self._graph.points
            if name in {*lost, *stalled, *on_the_way} and rounds(self._design, name)
        ]
        if not widened:
            return
        ample = self._widened(widened, _AMPLE_BITS)
        if (gain := self._gain_db(self._outputs({}), ample, ample)) < _FAULT_DB:
            return
        bits = 1 + bisect_left(
            range(1, _AMPLE_BITS),
            True,
            key=lambda n: self._gain_db(self._widened(widened, n), ample, ample) <= _CURED_DB,
        )
        worst = max(lost, key=lost.__getitem__)
        subject = "Adaptation has stalled" if self._targets else f"{in_words(map(repr, stalled))} stalled"
        message = (
            f"{subject}: {lost[worst]:.0%} of the last updates were rounded away at {worst!r}. Giving "
            f"{in_words(map(repr, widened))} {counted(bits, 'more fraction bit')} frees it, "
            f"and {self._effect(gain)}."
        )
        yield Finding("stalled", tuple(widened), message, bits)

    def _lost_shares(self, registers: Collection[str], feeding: Collection[str]) -> dict[str, float]:
        """The points that round most updates away at the end of the run, and the share that each loses."""
        wanted = dict.fromkeys(feeding, ("value", "error")) | dict.fromkeys(registers, ("stuck", "moved"))
        wanted = {name: probes for name, probes in wanted.items() if self._drops_bits(name)}
        if not wanted:
            return {}
        self._state_at(self._start)  # on the way, so that the run is passed through only once
        tail = slice_of(self._run._inputs, self._probed_from, self._end)
        tallies, _ = measure(self._design, [tail], wanted, self._state_at(self._probed_from))
        shares = {
            name: tally.stuck / max(tally.stuck + tally.moved, 1)
            if name in registers
            else tally.zeroed / max(tally.nonzero, 1)
            for name, tally in tallies.items()
        }
        return {name: shares[name] for name in self._graph.points if shares.get(name, 0) >= _STALLED_SHARE}

    def _points_before(self, index: int, through: Collection[Op] = OPERATIONS.values()) -> set[str]:
        """The points that feed a node by way of these operations, back to the outputs and registers."""
        graph, found, seen = self._graph, set(), set(self._graph.outputs.values())
        waiting = list(graph.nodes[index].args)
        while waiting:
            if (index := waiting.pop()) in seen:
                continue
            seen.add(index)
            node = graph.nodes[index]
            if node.op.is_point and node.args and graph.points[node.name].role != CONTROL:
                found.add(node.name)
            if node.op in through:
                waiting += node.reads
        return found

    def _drops_bits(self, name: str) -> bool:
        held, node = self._design.quantizers[name].format, self._graph.nodes[self._graph.point_nodes[name]]
        operand = self._design.spans[node.args[0]] if node.op is Op.POINT else None
        return isinstance(held, Format) and bool(node.args) and (operand is None or operand.frac > held.frac)

    def _is_one_sided(self, name: str) -> bool:
        rounding = self._design.quantizers[name].rounding
        point = self._graph.points[name]
        return (
            rounding in _ONE_SIDED
            and rounding != point.rounding
            and point.role != CONTROL
            and self._drops_bits(name)
        )

    def _widened(self, names: Collection[str], bits: int) -> Outputs:
        formats = {name: self._design.quantizers[name].format for name in names}
        return self._outputs(
            {f"{name}.frac": held.frac + bits for name, held in formats.items() if isinstance(held, Format)}
        )

    def _outputs(self, changes: Mapping[str, Any]) -> Outputs:
        try:
            design = Design(self._graph, self._design.policy.vary(changes))
            simulator = Simulator(design, initial=self._state_at(self._start), stop=True)
            recording = simulator.process(slice_of(self._run._inputs, self._start, self._end))
        except (PointOverflowError, PolicyError):  # the cure does not fit this design
            return None
        if simulator.diverged_at is not None:
            return None
        flags = {VALID, "diverged", *(port.lane_flags for port in self._graph.output_ports.values())}
        names = self._targets or [name for name in self._graph.outputs if name not in flags]
        return {name: recording[name][len(recording[name]) * 3 // 4 :] for name in names}

    def _gain_db(self, before: Outputs, after: Outputs, best: Outputs) -> float:
        if before is None or after is None or best is None:
            return -math.inf if after is None else math.inf
        return 10 * math.log10(self._error_power(before, best) / self._error_power(after, best))

    def _error_power(self, outputs: dict[str, Array], best: dict[str, Array]) -> float:
        """Against ``d``, or else against the best run. An error of about an output's LSB is no loss."""
        power, end = 1e-300, self._end - self._run.algorithm.latency
        for name, output in outputs.items():
            span = self._design.spans[self._graph.outputs[name]]
            target = self._targets[name][: max(end, 0)].astype(float) if self._targets else best[name]
            common = min(len(target), len(output))
            error = target[len(target) - common :] - output[len(output) - common :]
            lsbs = 0.5 if self._targets else 4
            power += float(np.square(error).sum()) / max(error.size, 1) + (
                (lsbs * 2.0**-span.frac) ** 2 if span else 0
            )
        return power

    def _effect(self, gain: float) -> str:
        return f"lowers the error by {gain:.1f} dB" if self._targets else "moves the output by several LSBs"

    def _state_at(self, sample: int) -> Any:
        if sample not in self._states:
            known = max(known for known in self._states if known < sample)
            simulator = Simulator(self._design, initial=self._states[known])
            for start in range(known, sample, BLOCK):
                simulator.process(slice_of(self._run._inputs, start, min(start + BLOCK, sample)))
            self._states[sample] = simulator.state()
        return self._states[sample]
