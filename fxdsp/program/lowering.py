"""Lower a design to a program. Nothing else in this package, and no compiling back end, sees a graph."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Final, NamedTuple
from weakref import WeakKeyDictionary

from fxdsp.graph.design import Design, can_overflow
from fxdsp.graph.nodes import Graph, Op
from fxdsp.graph.operations.points import root_drop
from fxdsp.numeric.formats import Format, SmallFloat, Span
from fxdsp.numeric.modes import GUARD_BITS, OVERFLOWS, of_numbers
from fxdsp.numeric.quantizer import Quantizer
from fxdsp.program.code import Buffer, Code, Loop, Prim, Statement
from fxdsp.program.guards import find_guards
from fxdsp.program.program import Cast, FloatCast, Program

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
    Op.MAX: Prim.MAX,
    Op.MIN: Prim.MIN,
    Op.AND: Prim.AND,
    Op.OR: Prim.OR,
    Op.XOR: Prim.XOR,
    Op.ROOT: Prim.ROOT,
    Op.PUT: Prim.PUT,
    Op.CARRY: Prim.CARRY,
}


class _Lowered(NamedTuple):
    code: Code
    nodes: list[int]  # of each statement


# A search lowers thousands of policies of one graph.
_CODE: WeakKeyDictionary[Graph, dict[tuple[bool, ...], _Lowered]] = WeakKeyDictionary()


def lower(design: Design) -> Program:
    design = design.expanded(to_run=True)
    graph, is_float = design.graph, tuple([span is None for span in design.spans])
    known = _CODE.get(graph) or _CODE.setdefault(graph, {})
    if is_float not in known:
        known[is_float] = _lowered(graph, is_float)
    code, nodes = known[is_float]
    casts, float_casts = {}, {}
    spans, unfitted, roundings = design.spans, design.unfitted, code.roundings
    for name, quantizer in design.quantizers.items():
        index, target = roundings[name], quantizer.format
        op, args, _, _, _ = graph.nodes[node := nodes[index]]
        if isinstance(target, Format):
            operand, overflowed = spans[args[0]] if args else None, name in design.parameter_overflows
            casts[index] = _cast(op, quantizer, operand, unfitted.get(node), overflowed)
        elif isinstance(target, SmallFloat) and args:
            float_casts[index] = FloatCast(
                target, of_numbers(quantizer.rounding), OVERFLOWS[quantizer.overflow].halts
            )
    for register in code.registers:
        if cast := casts.get(roundings[code.statements[register].name]):
            casts[register] = Cast(*cast[:3], 0, None, False)
    values = {index: design.values[nodes[index]] for index in code.constants}
    return Program(code, [spans[node] for node in nodes], casts, values, float_casts)


def _lowered(graph: Graph, is_float: tuple[bool, ...]) -> _Lowered:
    nodes = list(range(len(graph.nodes)))
    code, resting = _code(graph, is_float, nodes), {name for name, p in graph.points.items() if p.rests}
    guards, at_rest = find_guards(code, resting)
    # What was traced before the flag that guards it moves to just after that flag.
    if nodes != (
        order := sorted(
            nodes, key=lambda index: (max(index, guards[index] or 0), index < (guards[index] or 0))
        )
    ):
        code = _code(graph, is_float, order)
        guards, at_rest = find_guards(code, resting)
    flags = {*guards}
    rates = {
        index: graph.rates[node] for index, node in enumerate(order) if index in flags and node in graph.rates
    }
    return _Lowered(replace(code, guards=guards, at_rest=at_rest, rates=rates), order)


def _code(graph: Graph, is_float: tuple[bool, ...], order: Sequence[int]) -> Code:
    new = {node: index for index, node in enumerate(order)}
    statements, buffers = [], {}
    for index in order:
        op, args, shape, name, data = graph.nodes[index]
        primitive = _PRIMITIVES[op]
        if op is Op.STATE:
            buffers[name], data = Buffer(new[index], shape, new[graph.registers[index]]), None
        elif op is Op.WINDOW:
            buffers[name] = Buffer(new[index], graph.memory_shape(index), None)
        elif op is Op.CARRY:
            data = new[data]
        elif op is Op.SUM and not is_float[index]:  # doubles must be added anew, in their one order
            line = graph.nodes[args[0]]
            if line.op is Op.WINDOW and not graph.nodes[line.args[0]].shape:
                primitive = Prim.RUNNING_SUM
        statements.append(Statement(primitive, tuple([new[arg] for arg in args]), shape, name, data))
    points, inputs, outputs, watches = (
        {name: new[index] for name, index in named.items()}
        for named in (graph.point_nodes, graph.inputs, graph.outputs, graph.watches)
    )
    return Code(
        graph.name,
        tuple(statements),
        tuple([is_float[index] for index in order]),
        {name: buffers[name] for name in graph.memories},
        points,
        inputs,
        outputs,
        graph.input_ports,
        graph.output_ports,
        frame=graph.frame,
        loops=tuple(Loop(turns, range(new[each[0]], new[each[-1]] + 1)) for turns, each in graph.loops),
        watches=watches,
    )


@lru_cache(maxsize=1 << 13)
def _cast(op: Op, quantizer: Quantizer, operand: Span | None, rounded: Span | None, overflowed: bool) -> Cast:
    """Only a parameter can have ``overflowed`` already."""
    target, rounding, overflow = quantizer
    assert isinstance(target, Format)
    has_operand = op in (Op.POINT, Op.QUOTIENT, Op.ROOT)
    drop = GUARD_BITS if has_operand else 0
    if op is Op.POINT and operand:
        drop = max(operand.frac - target.frac, 0)
    elif op is Op.ROOT and operand:
        drop = root_drop(operand.frac, target.frac)
    if has_operand and rounded is None:
        rounding = of_numbers(rounding)
    may_overflow = overflowed if op is Op.PARAM else can_overflow(op, quantizer, operand, rounded)
    return Cast(target, rounding, overflow, drop, rounded, may_overflow)
