"""The datapath of a design, point by point, as plain rows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from fxdsp.export.expressions import Expressions
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Op
from fxdsp.graph.text import listed
from fxdsp.numeric.exact import to_doubles
from fxdsp.numeric.formats import Format
from fxdsp.simulation.inputs import initial_memory


class SheetRow(NamedTuple):
    """A point, a delay line, or an output that is no point. A field that does not apply is empty."""

    name: str
    expression: str  # before rounding; for a register, of its next value; for a parameter, its value
    shape: tuple[int, ...]
    role: str
    kind: str  # input, parameter, state, quotient, root or value for a point; else line or output
    format: str  # where nothing is dropped, the narrowest that holds every value
    rounding: str  # empty where the format is exact or float64
    overflow: str
    reset: str  # the rounded value that a register or a delay line starts from
    can_overflow: bool  # judged from the formats alone, for any input


def sheet_rows(design: Design, initial: Mapping[str, Any] | None = None) -> list[SheetRow]:
    """Every point and delay line in dataflow order, then the outputs that are neither."""
    graph, expressions, resets = design.graph, Expressions(design.graph), _reset_values(design, initial)
    named = sorted((index, name) for name, index in (graph.memories | graph.point_nodes).items())
    rows = [
        _row(design, name, index, expressions.definition(index), resets.get(name, ""))
        for index, name in named
    ]
    for name, index in graph.outputs.items():
        if name not in graph.points:
            text = expressions.name(index) or expressions.definition(index)
            shape, held = graph.nodes[index].shape, str(design.format(index))
            rows.append(SheetRow(name, text, shape, "", "output", held, "", "", "", False))
    return rows


def _row(design: Design, name: str, index: int, expression: str, reset: str) -> SheetRow:
    graph, node, held = design.graph, design.graph.nodes[index], str(design.format(index))
    if node.op is Op.WINDOW:
        return SheetRow(name, expression, node.shape, "", "line", held, "", "", reset, False)
    point, quantizer = graph.points[name], design.quantizers[name]
    modes = (quantizer.rounding, quantizer.overflow) if isinstance(quantizer.format, Format) else ("", "")
    can_overflow = node.op is not Op.STATE and design.can_overflow(index)
    return SheetRow(name, expression, node.shape, point.role, point.kind, held, *modes, reset, can_overflow)


def _reset_values(design: Design, initial: Mapping[str, Any] | None) -> dict[str, str]:
    resets = {}
    for index, raw in initial_memory(design, initial)[0].items():
        span, shown = design.spans[index], raw.ravel()[:1].reshape(()) if (raw == raw.flat[0]).all() else raw
        resets[design.graph.nodes[index].name] = listed(to_doubles(shown, span.frac) if span else shown)
    return resets
