"""The statistics of each point's rounding error under a policy."""

import math
from collections.abc import Callable, Mapping
from typing import Final, NamedTuple

import numpy as np

from fxdsp.analysis.stability.nominal import Subject
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Op
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import FLOAT, Format, SmallFloat
from fxdsp.numeric.modes import nudge, of_numbers

_MANY: Final = 60  # dropped bits that are as good as infinitely many
_DOUBLE: Final = SmallFloat(11, 52)
# The rms of a float's leading bit over that of its value, for values that spread over octaves.
_LEADING_BIT: Final = math.sqrt(0.75 / math.log(4))
_MOVES: Final = (Op.SELECT, Op.TAKE, Op.CONCAT, Op.WINDOW, Op.LOOKUP, Op.PUT, Op.MAX, Op.MIN)
_KEEP_FRACTIONS: Final = (*_MOVES, Op.ADD, Op.SUB, Op.SUM)


class Moments(NamedTuple):
    """An error has the mean ``mean + signed * sign(value)``, and this variance about it."""

    mean: float
    signed: float
    variance: float
    lsb: float = 1.0

    def scaled(self, lsb: float) -> "Moments":
        return Moments(self.mean * lsb, self.signed * lsb, self.variance * lsb**2, lsb)


def moments(rounding: str, dropped: float) -> Moments:
    """In LSBs, where the dropped bits and the last kept one take all values alike.

    A rounding adds ``t`` and drops n bits, so its error is uniform over the integers from ``t - 2**n + 1``
    to ``t``. The row of the mode gives ``t`` for each sign and parity.
    """
    bits = int(min(dropped, _MANY))
    bias, if_negative, if_odd = nudge(rounding, bits)
    lsb = 1 << bits
    mean = (2 * bias + if_negative + if_odd - (lsb - 1)) / (2 * lsb)
    return Moments(mean, -if_negative / (2 * lsb), (1 - 1 / lsb**2) / 12 + (if_odd / (2 * lsb)) ** 2)


class Roundings:
    """For the points of a subject, whose inputs may have few bits to drop."""

    def __init__(self, subject: Subject) -> None:
        graph = subject.design.graph
        self._subject = subject
        self._input_fracs = {
            index: max(fraction_bits(inputs.halves[name]) for inputs in subject.inputs)
            for name, index in graph.inputs.items()
        }

    def of(self, design: Design, rms: Callable[[str], float]) -> dict[str, Moments]:
        """For each point that drops bits. A float's LSB follows from the ``rms`` of its value."""
        graph, fracs, found = design.graph, _used_fractions(design, self._input_fracs), {}
        mantissas = _used_mantissas(design)
        for name in self._subject.rounded:
            index, (target, rounding, _) = graph.point_nodes[name], design.quantizers[name]
            node = graph.nodes[index]
            given = fracs[node.args[0]] if node.op is Op.POINT else self._input_fracs.get(index, math.inf)
            if node.op is Op.INPUT or None in (design.spans[i] for i in (index, *node.args)):
                rounding = of_numbers(rounding)
            if isinstance(target, Format):
                if given > target.frac:
                    found[name] = moments(rounding, given - target.frac).scaled(2.0**-target.frac)
            elif isinstance(held := _DOUBLE if target == FLOAT else target, SmallFloat):
                lsb = max(_LEADING_BIT * rms(name), 2.0**held.min_exponent) * 2.0**-held.mantissa
                is_copy = node.op is Op.POINT and mantissas[node.args[0]] <= held.mantissa
                if lsb > 2.0**-given and not is_copy:
                    found[name] = moments(rounding, math.inf).scaled(lsb)
        return found


def fraction_bits(values: Array) -> float:
    """The fewest that hold all these values; minus infinity for zeros."""
    if values.dtype == object:
        return math.inf
    mantissas, exponents = np.frexp(values[values != 0].astype(float))
    words = np.ldexp(mantissas, 53).astype(np.int64)
    return float((54 - exponents - np.frexp(words & -words)[1]).astype(float).max(initial=-math.inf))


def _used_fractions(design: Design, of_inputs: Mapping[int, float]) -> list[float]:
    """For each node, the fraction bits that can be other than 0: a step of 2**-6 adds 6, in any format."""
    fracs: list[float] = []
    for index, (node, span) in enumerate(zip(design.graph.nodes, design.spans, strict=True)):
        used = of_inputs.get(index, math.inf)
        if node.op is Op.PARAM:
            used = fraction_bits(design.parameter(node.name))
        elif node.op is Op.MUL:
            factors = [fracs[arg] for arg in node.args]
            used = -math.inf if -math.inf in factors else sum(factors)
        elif node.op is Op.POINT or node.op in _KEEP_FRACTIONS:
            used = max(fracs[arg] for arg in node.args[node.op.data])
        fracs.append(min(used, span.frac) if span else used)
    return fracs


def _used_mantissas(design: Design) -> list[float]:
    """For each node, the most mantissa bits of the floats that it only moves; infinite if it computes."""
    mantissas: list[float] = []
    for index, node in enumerate(design.graph.nodes):
        used, held = math.inf, design.format(index)
        if node.op is Op.POINT or node.op in _MOVES:
            used = max(mantissas[arg] for arg in node.args[node.op.data])
        elif node.op is Op.CONST and not np.any(node.data[0]):
            used = 0
        mantissas.append(min(used, held.mantissa) if isinstance(held, SmallFloat) else used)
    return mantissas
