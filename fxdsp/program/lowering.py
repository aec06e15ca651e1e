"""Lower a design to a program. Nothing else in this package, and no compiling back end, sees a graph."""

from typing import Final
from weakref import WeakKeyDictionary

from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Graph, Op
from fxdsp.numeric.formats import Format
from fxdsp.numeric.modes import GUARD_BITS, of_numbers
from fxdsp.program.code import Buffer, Code, Prim, Statement
from fxdsp.program.program import Cast, Program

_PRIMITIVES: Final = {
    Op.CONST: Prim.CONST,
    Op.INPUT: Prim.INPUT,
    Op.PARAM: Prim.PARAM,
    Op.STATE: Prim.REGISTER,
    Op.WINDOW: Prim.LINE,
    Op.TAKE: Prim.VIEW,
    Op.CONCAT: Prim.CONCAT,
    Op.SUM: Prim.SUM,
    Op.ADD: Prim.ADD,
    Op.SUB: Prim.SUB,
    Op.MUL: Prim.MUL,
    Op.LT: Prim.LT,
    Op.SELECT: Prim.SELECT,
    Op.SCALE: Prim.SCALE,
    Op.MSB: Prim.MSB,
    Op.LOOKUP: Prim.LOOKUP,
    Op.POINT: Prim.ROUND,
    Op.QUOTIENT: Prim.DIVIDE,
}

# A search lowers thousands of policies of one graph.
_CODE: WeakKeyDictionary[Graph, dict[tuple[bool, ...], Code]] = WeakKeyDictionary()


def lower(design: Design) -> Program:
    design = design.expanded()
    graph, is_float = design.graph, tuple([span is None for span in design.spans])
    known = _CODE.setdefault(graph, {})
    if is_float not in known:
        known[is_float] = _code(graph, is_float)
    casts = {
        graph.point_nodes[name]: _cast(design, graph.point_nodes[name], target, rounding, overflow)
        for name, (target, rounding, overflow) in design.quantizers.items()
        if isinstance(target, Format)
    }
    for register, following in graph.registers.items():
        if cast := casts.get(following):
            casts[register] = Cast(*cast[:3], 0, None, False)
    return Program(known[is_float], design.spans, casts, design.values)


def _code(graph: Graph, is_float: tuple[bool, ...]) -> Code:
    statements, buffers = [], {}
    for index, (op, args, shape, name, data) in enumerate(graph.nodes):
        primitive = _PRIMITIVES[op]
        if op is Op.STATE:
            buffers[name], data = Buffer(index, shape, graph.registers[index]), None
        elif op is Op.WINDOW:
            buffers[name] = Buffer(index, (shape[0] - 1,), None)
        elif op is Op.SUM and graph.nodes[args[0]].op is Op.WINDOW and not is_float[index]:
            primitive = Prim.RUNNING_SUM  # doubles must be added anew, in their one order
        statements.append(Statement(primitive, args, shape, name, data))
    ends = graph.point_nodes, graph.inputs, graph.outputs, graph.input_ports, graph.output_ports
    return Code(graph.name, tuple(statements), is_float, buffers, *ends, guards=(None,) * len(statements))


def _cast(design: Design, index: int, target: Format, rounding: str, overflow: str) -> Cast:
    node, rounded = design.graph.nodes[index], design.unfitted.get(index)
    drop = GUARD_BITS if node.args else 0
    if node.op is Op.POINT and (operand := design.spans[node.args[0]]):
        drop = max(operand.frac - target.frac, 0)
    if node.args and rounded is None:
        rounding = of_numbers(rounding)
    return Cast(target, rounding, overflow, drop, rounded, design.can_overflow(index))
