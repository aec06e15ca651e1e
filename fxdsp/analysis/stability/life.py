"""When the errors of a policy, followed at a tiny scale, would reach a quarter of some register's size."""

import math
from collections.abc import Iterable
from typing import Final

import numpy as np

from fxdsp.analysis.probes import slice_of
from fxdsp.analysis.stability.growth import KICK, relative_errors
from fxdsp.analysis.stability.injection import Injected, Injection
from fxdsp.analysis.stability.nominal import SWOLLEN, Nominal, Subject
from fxdsp.analysis.stability.roundings import Roundings
from fxdsp.graph.design import Design
from fxdsp.numeric.formats import Format, SmallFloat, is_float

_FATAL: Final = 1 / 4
_LINEAR: Final = 1e-3  # the most relative error that still scales
_LARGEST_GRID: Final = 2.0**-20  # of any point, over its rms


class LifeModel:
    """``carriers`` are the memories that hold the mode which does not die."""

    def __init__(self, subject: Subject, injected: Injected, carriers: Iterable[str]) -> None:
        self._subject, self._injected, self._roundings = subject, injected, Roundings(subject)
        graph, loops = subject.design.graph, subject.loops
        nodes = {graph.memories[half] for name in carriers for half in subject.memories[name]}
        # Only what feeds the mode's own loop counts: errors at a filter's output are larger, and harmless.
        source = max(sorted(nodes), key=lambda node: len(loops.reached(node) & nodes))
        self._points = {
            name
            for name in subject.rounded
            if source in loops.reached(graph.point_nodes[name]) and graph.points[name].kind != "input"
        }

    def of(self, design: Design, nominal: Nominal, end: int, exponent: float) -> float:
        """Errors are followed up to ``end``. Later they grow by the exponent, or pile up if that is 0."""
        times, nepers = self._followed(design, nominal, end)
        overflow = self._overflow(design, nominal, end, exponent) if exponent else math.inf
        has_floats = any(is_float(design.quantizers[name].format) for name in self._points)
        if has_floats and nominal.swollen[nominal.block_at(end // 3) : nominal.block_at(end) + 1].any():
            return overflow if overflow < math.inf else math.nan  # a float's LSB is taken from one level
        if times and nepers[-1] > 0:
            return min(float(np.interp(0, nepers[-2:], times[-2:])), overflow)
        if len(times) < 2:
            return overflow
        is_late = np.array(times) >= min(times[-1] / 2, times[-2])
        late, levels = np.array(times)[is_late], np.array(nepers)[is_late]
        if exponent:
            return min(max(float(np.median(late - levels / exponent)), times[-1]), overflow)
        # Noise piles up as the root of the time, and a bias as the time itself.
        power = np.clip(np.polyfit(np.log(late), levels, 1)[0], 0.5, 1)
        return max(float(np.median(late * np.exp(-levels / power))), times[-1])

    def _followed(self, design: Design, nominal: Nominal, end: int) -> tuple[list[int], list[float]]:
        """Samples, and at each the log of the worst error over a fatal one."""
        blocks = slice(nominal.block_at(end // 3), nominal.block_at(end) + 1)
        errors = self._roundings.of(design, lambda name: nominal.rms(name, blocks))
        errors = {name: errors[name] for name in errors if name in self._points and nominal.rms(name, blocks)}
        if not errors:
            return [], []
        grids = [error.lsb / nominal.rms(name, blocks) for name, error in errors.items()]
        scale = min(KICK / float(np.median(grids)), _LARGEST_GRID / max(grids))
        injections = {
            name: Injection(scale * math.sqrt(12 * error.variance), scale * error.mean, scale * error.signed)
            for name, error in errors.items()
        }
        simulator, settled = self._injected.start(injections, nominal.states[0]), nominal.sizes(end // 3)
        times: list[int] = []
        nepers: list[float] = []
        for start, stop, base in zip(nominal.edges, nominal.edges[1:], nominal.states[1:], strict=False):
            simulator.process(slice_of(nominal.inputs, start, stop))
            sizes = {name: max(size, settled[name]) for name, size in nominal.sizes(stop).items()}
            worst = max(relative_errors(self._subject, simulator.state(), base, sizes).values())
            if 0 < worst < _LINEAR:
                times.append(stop)
                nepers.append(math.log(worst / scale / _FATAL))
            if stop >= end or not worst < min(_LINEAR, _FATAL * scale):
                break
        return times, nepers

    def _overflow(self, design: Design, nominal: Nominal, end: int, exponent: float) -> float:
        """When a register that grows by itself, as by a pole outside the unit circle, fills its format."""
        life, times = math.inf, np.array(nominal.edges[1 : nominal.block_at(end) + 2])
        for name, (half, *_) in self._subject.memories.items():
            sizes = np.array([nominal.sizes(time)[name] for time in times])
            if half not in design.quantizers or sizes[-1] < SWOLLEN * nominal.sizes(end // 2)[name]:
                continue
            held = design.quantizers[half].format
            largest = float(held.largest) if isinstance(held, SmallFloat) else np.finfo(float).max
            nepers = np.log(sizes) - math.log(2.0**held.int_bits if isinstance(held, Format) else largest)
            is_full = nepers > 0
            life = min(life, times[is_full.argmax()] if is_full.any() else times[-1] - nepers[-1] / exponent)
        return float(life)
