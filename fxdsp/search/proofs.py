"""The ranges that a search proves, since an overflow in a linear loop or a wrap may never heal."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from fxdsp.analysis.bounds.proof import ranges_of
from fxdsp.analysis.needs import int_bits_needed, intends_overflow
from fxdsp.analysis.ranges import Extremes
from fxdsp.graph.design import Design
from fxdsp.search.constraints import Constraints
from fxdsp.search.slots import RangeNeed


class Proofs:
    """They are for any input of its format: that of its pin, or the narrowest that holds what was seen."""

    def __init__(
        self, constraints: Constraints, needs: Mapping[str, RangeNeed], initial: Mapping[str, Any] | None
    ) -> None:
        self._constraints, self._initial, graph = constraints, initial, constraints.graph
        self._limits = {}
        for name, index in graph.inputs.items():
            # Not the format of its slot, which it may share with the very points that it makes wider.
            if need := needs.get(graph.points[graph.nodes[index].name].group):
                top = Fraction(2) ** (int_bits_needed(need.seen, 0) or 0)
                self._limits[name] = -top * need.signed, top
        self._wrapping = [
            name
            for name, point in graph.points.items()
            if point.group in constraints.free and constraints.start.quantizers[name].overflow == "wrap"
            if point.kind not in ("input", "parameter") and not intends_overflow(constraints.start, name)
        ]
        self._has_work = True

    def ranges(self, design: Design) -> dict[str, Extremes]:
        """By point, for those that are free and have a proof."""
        if not self._has_work:
            return {}
        found, in_loops = ranges_of(design, self._limits, self._initial)
        self._has_work = bool(in_loops or self._wrapping)
        free = [name for name in found if design.graph.points[name].group in self._constraints.free]
        # A proof may rest on a pinned point's being wider than it is.
        return (
            found if len(free) == len(found) else ranges_of(design, self._limits, self._initial, free).ranges
        )

    def unproved_wraps(self, design: Design) -> list[str]:
        """The groups that wrap if they overflow, and are sized from runs alone."""
        doubtful = [name for name in self._wrapping if design.can_overflow(design.graph.point_nodes[name])]
        proved = self.ranges(design) if doubtful else {}
        return list(dict.fromkeys(design.graph.points[name].group for name in doubtful if name not in proved))
