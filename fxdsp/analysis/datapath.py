"""The datapath of a design, point by point, as plain rows."""

from typing import NamedTuple

import numpy as np

from fxdsp.analysis.expressions import Expressions, listed
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Op
from fxdsp.numeric.exact import Array, to_doubles
from fxdsp.numeric.formats import EXACT, Format


class Row(NamedTuple):
    """A point, a delay line, or an output that is no point. A field that does not apply is empty."""

    name: str
    expression: str  # before rounding; for a register, of its next value; for a parameter, its value
    shape: tuple[int, ...]
    role: str
    kind: str  # input, parameter, state, quotient or value for a point; else line or output
    format: str  # where nothing is dropped, the narrowest that holds every value
    rounding: str  # empty where the format is exact or float64
    overflow: str
    reset: str  # the rounded value that a register or a delay line starts from
    can_overflow: bool  # judged from the formats alone, for any input


def describe(design: Design) -> list[Row]:
    """Every point and delay line in dataflow order, then the outputs that are neither."""
    graph, expressions = design.graph, Expressions(design.graph)
    named = [(index, name) for name, index in (graph.memories | graph.point_nodes).items()]
    rows = [_row(design, name, index, expressions.definition(index)) for index, name in sorted(named)]
    for name, index in graph.outputs.items():
        if name not in graph.points:
            node = graph.nodes[index]
            source = (
                f"{node.name}.next"
                if node.args and node.name in graph.points.keys() & graph.memories
                else node.name
            )
            text, held = source or expressions.definition(index), str(design.format(index))
            rows.append(Row(name, text, node.shape, "", "output", held, "", "", "", False))
    return rows


def _row(design: Design, name: str, index: int, expression: str) -> Row:
    graph, node, held = design.graph, design.graph.nodes[index], str(design.format(index))
    if node.op is Op.WINDOW:
        return Row(name, expression, node.shape, "", "line", held, "", "", "0", False)
    point, quantizer = graph.points[name], design.quantizers[name]
    rounds = isinstance(quantizer.format, Format)
    modes = (quantizer.rounding, quantizer.overflow) if rounds else ("", "")
    reset = listed(_reset_value(design, name)) if point.kind == "state" else ""
    can_overflow = quantizer.format != EXACT and node.op is not Op.STATE and design.can_overflow(index)
    return Row(name, expression, node.shape, point.role, point.kind, held, *modes, reset, can_overflow)


def _reset_value(design: Design, name: str) -> Array:
    exact, quantizer = design.graph.nodes[design.graph.memories[name]].data, design.quantizers[name]
    raw, _ = quantizer(np.asarray(exact.flat[0], exact.dtype) if (exact == exact.flat[0]).all() else exact)
    return to_doubles(raw, quantizer.format.frac) if isinstance(quantizer.format, Format) else raw
