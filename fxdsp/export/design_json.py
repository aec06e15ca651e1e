"""A design as plain JSON values, so that a bundle holds its own model and no code.

This is a stored format. Each point has its final format and modes, so the bits of an old bundle do not
rest on how a later release applies a policy.
"""

from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import Any, Final

import numpy as np

from fxdsp.errors import PolicyError
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Graph, Node, Op
from fxdsp.graph.operations import OPERATIONS
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import parse_point_format
from fxdsp.policy.points import Point
from fxdsp.policy.policy import Policy

_FINAL: Final = ("format", "rounding", "overflow")
# All that a reader of version 1 knows.
_FIRST_OPS: Final = frozenset(
    [
        "CONST",
        "INPUT",
        "PARAM",
        "STATE",
        "WINDOW",
        "ADD",
        "SUB",
        "MUL",
        "LT",
        "SELECT",
        "SCALE",
        "MSB",
        "LOOKUP",
        "TAKE",
        "CONCAT",
        "SUM",
        "POINT",
        "QUOTIENT",
    ]
)
_FIRST_MODES: Final = frozenset(
    ["floor", "ceil", "zero", "half_up", "half_even", "half_away", "saturate", "wrap", "error"]
)


def fits_version_1(design: Design) -> bool:
    """Whether a reader of the first format would find the same words in it."""
    graph = design.graph
    modes = {mode for q in design.quantizers.values() for mode in (q.rounding, q.overflow)}
    if not modes <= _FIRST_MODES or not all(node.op.name in _FIRST_OPS for node in graph.nodes):
        return False
    vector_operands = (graph.nodes[node.args[0]].shape for node in graph.nodes if node.op is Op.WINDOW)
    joins_matrices = any(node.op is Op.CONCAT and len(node.shape) > 1 for node in graph.nodes)
    has_frames = graph.frame > 1 or any(graph.nodes[index].shape for index in graph.inputs.values())
    if has_frames or graph.streams or joins_matrices or any(vector_operands):
        return False
    try:
        unclamped = Design(replace(graph, sees_clamps=False), design.policy) if graph.clamps else design
    except PolicyError:
        return False
    return all(unclamped.format(i) == design.format(i) for i in (graph.named | graph.memories).values())


def design_to_json(design: Design) -> dict[str, Any]:
    graph = design.graph
    optional = {
        "sees_clamps": bool(graph.clamps),
        "frame": graph.frame > 1 and graph.frame,
        "streams": {name: share and str(share) for name, share in graph.streams.items()},
        "rates": {str(flag): str(rate) for flag, rate in graph.rates.items()},
        "valid_rate": graph.valid_rate and str(graph.valid_rate),
    }
    return {
        "name": graph.name,
        "inputs": graph.inputs,
        "outputs": graph.outputs,
        "points": [_point_to_json(point, design) for point in graph.points.values()],
        "nodes": [_node_to_json(node) for node in graph.nodes],
        **{key: value for key, value in optional.items() if value},
    }


def design_from_json(stored: dict[str, Any]) -> Design:
    """Its registers start from zero, unless a run is given their initial values."""
    points = {point["name"]: point for point in stored["points"]}
    graph = Graph(
        stored["name"],
        tuple(map(_node_from_json, stored["nodes"])),
        points={name: _point_from_json(point) for name, point in points.items()},
        point_nodes={name: point["node"] for name, point in points.items()},
        inputs=stored["inputs"],
        outputs=stored["outputs"],
        sees_clamps=stored.get("sees_clamps", False),
        frame=stored.get("frame", 1),
        streams={name: share and Fraction(share) for name, share in stored.get("streams", {}).items()},
        rates={int(flag): Fraction(rate) for flag, rate in stored.get("rates", {}).items()},
        valid_rate=Fraction(stored["valid_rate"]) if "valid_rate" in stored else None,
    )
    pinned = {name: {field: point[field] for field in _FINAL} for name, point in points.items()}
    return Design(graph, Policy(points=pinned))


def numbers_to_text(values: Array) -> str:
    """Integers and fractions, such as ``3 -1/4``; just one, if all are equal."""
    listed = values.ravel().tolist()
    return " ".join(map(_number_to_text, listed if len(set(listed)) > 1 else listed[:1]))


def numbers_from_text(text: str, shape: tuple[int, ...]) -> Array:
    """The inverse of `numbers_to_text`, as Python's integers and fractions."""
    values = np.array([*map(_number_from_text, text.split())], object)
    return np.full(shape, values[0], object) if len(values) == 1 else values.reshape(shape)


def _number_to_text(value: int | float | Fraction) -> str:
    # Through Decimal, since str and int refuse over 4,300 digits, which lam**taps can have.
    numerator, denominator = map(Decimal, value.as_integer_ratio())
    return str(numerator) if denominator == 1 else f"{numerator}/{denominator}"


def _number_from_text(word: str) -> int | Fraction:
    numerator, _, denominator = word.partition("/")
    whole = int(Decimal(numerator))
    return Fraction(whole, int(Decimal(denominator))) if denominator else whole


def _point_to_json(point: Point, design: Design) -> dict[str, Any]:
    """``declared`` is what the algorithm itself asked for. It changes no bit, but guides a diagnosis."""
    declared = {
        "format": point.format,
        "rounding": point.rounding,
        "overflow": point.overflow,
        "like": point.like,
    }
    return {
        "name": point.name,
        "node": design.graph.point_nodes[point.name],
        "group": point.group,
        "role": point.role,
        "kind": point.kind,
        **dict(zip(_FINAL, map(str, design.quantizers[point.name]), strict=True)),
        "declared": {field: str(value) for field, value in declared.items() if value},
        **({"rests": True} if point.rests else {}),
    }


def _point_from_json(stored: dict[str, Any]) -> Point:
    declared = stored["declared"]
    return Point(
        name=stored["name"],
        group=stored["group"],
        role=stored["role"],
        kind=stored["kind"],
        format=parse_point_format(declared["format"]) if "format" in declared else None,
        rounding=declared.get("rounding"),
        overflow=declared.get("overflow"),
        like=declared.get("like"),
        rests=stored.get("rests", False),
    )


def _node_to_json(node: Node) -> dict[str, Any]:
    fields = {
        "op": node.op.name.lower(),
        "args": node.args,
        "shape": tuple(map(int, node.shape)),
        "name": node.name,
    }
    stored: dict[str, Any] = {name: value for name, value in fields.items() if value}
    if node.op is Op.CONST:
        return stored | {"data": numbers_to_text(node.data[0]), "frac": node.data[1]}
    if node.op is Op.CARRY:
        return stored | {"next": node.data}
    return stored | {"data": numbers_to_text(node.data)} if node.op in (Op.PARAM, Op.TAKE) else stored


def _node_from_json(stored: dict[str, Any]) -> Node:
    op, shape = OPERATIONS[stored["op"].upper()], tuple(stored.get("shape", ()))
    data: Any = numbers_from_text(stored["data"], shape) if "data" in stored else None
    if op is Op.CONST:
        data = data, stored["frac"]
    elif op is Op.TAKE:
        data = data.astype(np.intp)
    elif op is Op.PARAM:
        data = np.asarray(np.frompyfunc(Fraction, 1, 1)(data), object)
    elif op is Op.STATE:
        data = np.zeros(shape)
    elif op is Op.CARRY:
        data = stored["next"]
    return Node(op, tuple(stored.get("args", ())), shape, stored.get("name", ""), data)
