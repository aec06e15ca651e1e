"""Which corners of each point a stimulus can reach, and which it did."""

from collections.abc import Mapping
from typing import Any, Final

from fxdsp.analysis.probes import CORNERS, Probed, rounds
from fxdsp.export.spec import format_of
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Op
from fxdsp.numeric.exact import Array
from fxdsp.simulation.inputs import Inputs

Counts = dict[str, dict[str, int]]  # by point, then by corner; one that the ranges rule out is left out

CORNER_NAMES: Final = {
    "ties": "a tie",
    "at_max": "the largest value",
    "at_min": "the least value",
    "above": "overflow upward",
    "below": "overflow downward",
}


def _possible_corners(design: Design) -> dict[str, list[str]]:
    """For each point that works while the design runs, the corners that its ranges leave open."""
    possible = {}
    for name, index in design.graph.point_nodes.items():
        node, span = design.graph.nodes[index], design.spans[index]
        if span is None or node.op in (Op.PARAM, Op.STATE) or not rounds(design, name):
            continue
        target, rounded = format_of(design, index), design.unfitted.get(index, span)
        drops_bits = node.op is Op.POINT and format_of(design, node.args[0]).frac > target.frac
        # A root lies half way only if its operand has the bits of such a square.
        has_squares = node.op is Op.ROOT and format_of(design, node.args[0]).frac >= 2 * (target.frac + 1)
        is_open = {
            "ties": drops_bits or has_squares or node.op is Op.QUOTIENT,
            "at_max": span.hi == target.max_raw,
            "at_min": span.lo <= design.quantizers[name].limits[0],
            "above": rounded.hi > target.max_raw,
            "below": rounded.lo < design.quantizers[name].limits[0],
        }
        possible[name] = [corner for corner in CORNERS if is_open[corner]]
    return possible


class CornerCounter:
    """Counts corners in many short runs of one design, and pays for its probes and their kernel once."""

    def __init__(self, design: Design, samples: int) -> None:
        self.possible = _possible_corners(design)
        self._probed = Probed(design, self.possible, samples=samples)

    def count(self, inputs: Inputs, initial: Mapping[str, Any]) -> tuple[Counts, dict[str, Array]]:
        """How many values met each corner in a run, and the state after it."""
        self._probed.restart(initial)
        counts = {name: dict.fromkeys(corners, 0) for name, corners in self.possible.items()}
        for _, readings in self._probed.process(inputs):
            for name, reading in readings.items():
                for corner, by_sample in reading.items():
                    counts[name][corner] += int(by_sample.sum())
        return counts, self._probed.simulator.state()


def summary(counts: Counts) -> list[str]:
    """A sentence for each corner: the points that reached it, and those that could have but did not."""
    lines = []
    for corner, words in CORNER_NAMES.items():
        reached = [name for name, count in counts.items() if count.get(corner)]
        missed = [name for name, count in counts.items() if count.get(corner) == 0]
        if reached or missed:
            lines.append(
                f"{words}: {', '.join(reached) or 'none'}" + f" (not {', '.join(missed)})" * bool(missed)
            )
    return lines
