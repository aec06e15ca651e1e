"""The proved range of each point of a design."""

import math
from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fxdsp.analysis.bounds.clocks import Clocks
from fxdsp.analysis.bounds.intervals import Interval, hull_of
from fxdsp.analysis.bounds.limits import Limits, held
from fxdsp.analysis.bounds.prover import Prover
from fxdsp.analysis.bounds.reading import steps_of
from fxdsp.analysis.bounds.steps import InputStep, LineStep, PointStep, RegisterStep
from fxdsp.analysis.needs import has_own_format, intends_overflow, like_root
from fxdsp.graph.design import Design
from fxdsp.numeric.exact import nearest_double
from fxdsp.policy.points import CONTROL
from fxdsp.simulation.inputs import initial_memory


class ProvedRanges(NamedTuple):
    ranges: dict[str, tuple[float, float]]
    in_loops: frozenset[str]


def ranges_of(
    design: Design, limits: Limits, initial: Mapping[str, Any] | None, widen: Collection[str] | None = None
) -> ProvedRanges:
    """The ranges that would keep some points from ever overflowing. Nothing is simulated.

    A limit may pass its input's format, which then clips or wraps it. ``widen`` names the points whose ranges
    are wanted; by default, those that wrap, those in a linear loop, and those that follow a stable one
    through linear operations, as the ``y`` of an `SOS` does.

    Returns
    -------
    ranges
        ``(low, high)`` for each of those points that has a proof; a complex one by its halves. They hold
        what arrives, before and after rounding, and a register's start. So `int_bits_for` of them is enough,
        with a sign if ``low`` is negative; a point that only ever holds 0 has ``(0, 0)``.
    in_loops
        All points in feedback that is linear throughout, running sums included, proved or not. The weights
        of an adaptive filter and the registers of a transposed FIR are not among them.

    The ranges hold for every input within the limits, provided that *every* point in ``ranges`` is made that
    wide, and all else in the policy stays: the fraction bits and modes, and the formats of the other points,
    whose saturation the proof may rest on. After any other change, ask again. The present integer bits of a
    point in ``ranges`` do not matter, so a range may be narrower than its format.

    Never in ``ranges``: inputs, parameters, points to which the algorithm gives a format, those whose
    overflow it asks for (but for a wrap in a linear loop that has a bound without it), a register whose start
    does not fit it, a quotient whose divisor may be 0, and a register that only its own overflow bounds.
    With a point in float64 both are empty.
    """
    wraps = any(quantizer.overflow == "wrap" for quantizer in design.quantizers.values())
    if float_point(design) or not (design.graph.registers or wraps or widen):
        return ProvedRanges({}, frozenset())
    proof = Proof(design, limits, initial)
    design, points = proof.design, design.graph.points

    def is_wanted(name: str, rings: bool) -> bool:
        if has_own_format(points[name]):
            return False
        if widen is None:
            return rings or design.quantizers[name].overflow == "wrap"
        return name in widen or points[name].group in widen

    prover = proof.widening(is_wanted)
    nodes = design.graph.point_nodes
    found: dict[str, list[Interval]] = {}
    for name, index in nodes.items():
        if index in prover.widened:
            arrival = prover.arrival(index)
            found.setdefault(proof.sized_as(name), []).extend((arrival.reach, arrival.needed))
    return ProvedRanges(
        {name: outward(hull_of(intervals)) for name, intervals in found.items()},
        frozenset(name for name, index in nodes.items() if index in prover.in_loops),
    )


def resting_box(design: Design) -> dict[str, list[Interval]] | None:
    """By register and delay line, a box that holds each cycle of zero input in which nothing overflows.

    There is one only if the design forgets its start, as stable linear loops that never rest do.
    """
    proof = Proof(design, dict.fromkeys(design.graph.inputs, (Fraction(0), Fraction(0))))
    prover = proof.widening(lambda name, rings: True)
    if not prover.forgets:
        return None
    box, design = {}, proof.design  # expanded, and so numbered as the steps are
    for name, index in design.graph.memories.items():
        if isinstance(step := proof.steps[index], LineStep | RegisterStep) and (span := design.spans[index]):
            words = prover.value(index).intervals[step.push if isinstance(step, LineStep) else 0 :]
            box[name] = [Interval(span.lo, span.hi, span.frac).narrowed(word) for word in words]
    return box


def float_point(design: Design) -> str | None:
    """The first point that is not in fixed point, if any."""
    return next((name for name, index in design.graph.point_nodes.items() if not design.spans[index]), None)


class Proof:
    """A design that is all in fixed point, with its limits and its start."""

    def __init__(self, design: Design, limits: Limits, initial: Mapping[str, Any] | None = None) -> None:
        self.as_written, design = design, design.expanded()
        self.design, self.initial, self.steps = design, initial, steps_of(design, initial)
        self._clocks = Clocks(self.steps, design.graph.loops)
        inputs = (step for step in self.steps if isinstance(step, InputStep))
        self.inputs = {step.name: held(step.word, limits.get(step.name)) for step in inputs}
        # Parameters and registers that overflow before the first sample.
        self.clipped = design.parameter_overflows.keys() | initial_memory(design, initial)[1].keys()

    @cached_property
    def as_it_is(self) -> Prover:
        return Prover(self.steps, self._clocks, self.inputs, thorough=True)

    @cached_property
    def unproved(self) -> list[str]:
        """The points that may overflow once the run has begun."""
        points = ((index, step) for index, step in enumerate(self.steps) if isinstance(step, PointStep))
        return [point.name for index, point in points if not self.as_it_is.arrival(index).fits]

    @cached_property
    def all_widened(self) -> Prover:
        """With no overflow anywhere, as far as more bits can see to that."""
        if all(self.is_intended(name) for name in self.unproved):
            return self.as_it_is
        return self.widening(lambda name, rings: True)

    def widening(self, is_wanted: Callable[[str, bool], bool]) -> Prover:
        def widens(name: str, rings: bool) -> bool:
            name = self.sized_as(name)
            is_free = not self.is_intended(name) or (
                rings and self.design.quantizers[name].overflow == "wrap"
            )
            return is_free and name not in kept and is_wanted(name, rings)

        kept = {self.sized_as(name) for name in self.clipped}
        nodes = self.design.graph.point_nodes
        pairs = [(name, root) for name in nodes if (root := self.sized_as(name)) != name]
        while True:
            prover = Prover(self.steps, self._clocks, self.inputs, widens)
            # A range must not rest on the format of a point that would widen with it.
            parted = {root for name, root in pairs if len({nodes[name], nodes[root]} & prover.widened) == 1}
            if not parted:
                return prover
            kept |= parted

    def sized_as(self, name: str) -> str:
        """A control point that is like another, as the register of a stage in a scan is, widens with it."""
        graph = self.design.graph
        return like_root(graph, name)[0].name if graph.points[name].role == CONTROL else name

    def is_intended(self, name: str) -> bool:
        return intends_overflow(self.design, name)

    def held(self, name: str) -> Interval:
        """Over all the elements of a point, after its overflow."""
        return hull_of(self.as_it_is.value(self.design.graph.point_nodes[name]).intervals)


def outward(interval: Interval) -> tuple[float, float]:
    """The nearest doubles that leave out none of it."""

    def beyond(end: Fraction, direction: float) -> float:
        double = nearest_double(end)
        is_inside = math.isfinite(double) and (double > end if direction < 0 else double < end)
        return float(np.nextafter(double, direction)) if is_inside else double

    low, high = interval.ends()
    return beyond(low, -math.inf), beyond(high, math.inf)
