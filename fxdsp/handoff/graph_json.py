"""A graph as plain JSON values, so that a bundle holds its own model and no code."""

import dataclasses
from fractions import Fraction
from typing import Any

import numpy as np

from fxdsp.graph.nodes import Graph, Node, Op
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import parse_point_format
from fxdsp.numeric.points import Point

_FORMAT_FIELDS = ("format", "if_float")


def graph_to_json(graph: Graph) -> dict[str, Any]:
    return {
        "name": graph.name,
        "inputs": graph.inputs,
        "outputs": graph.outputs,
        "points": [_point_to_json(point, graph.point_nodes[name]) for name, point in graph.points.items()],
        "nodes": [_node_to_json(node) for node in graph.nodes],
    }


def graph_from_json(stored: dict[str, Any]) -> Graph:
    return Graph(
        stored["name"],
        tuple(map(_node_from_json, stored["nodes"])),
        points={point["name"]: _point_from_json(point) for point in stored["points"]},
        point_nodes={point["name"]: point["node"] for point in stored["points"]},
        inputs=stored["inputs"],
        outputs=stored["outputs"],
    )


def numbers_to_text(values: Array) -> str:
    """Integers and fractions, such as ``3 -1/4``; just one, if all are equal."""
    listed = values.ravel().tolist()
    return " ".join(str(Fraction(value)) for value in (listed if len(set(listed)) > 1 else listed[:1]))


def numbers_from_text(text: str, shape: tuple[int, ...]) -> Array:
    """The inverse of `numbers_to_text`, as Python's integers and fractions."""
    values = np.array(
        [Fraction(*map(int, word.split("/"))) if "/" in word else int(word) for word in text.split()], object
    )
    return np.full(shape, values[0], object) if len(values) == 1 else values.reshape(shape)


def _point_to_json(point: Point, node: int) -> dict[str, Any]:
    fields = {name: value for name, value in dataclasses.asdict(point).items() if value}
    return fields | {name: str(fields[name]) for name in _FORMAT_FIELDS if name in fields} | {"node": node}


def _point_from_json(stored: dict[str, Any]) -> Point:
    fields = {name: value for name, value in stored.items() if name != "node"}
    fields |= {name: parse_point_format(fields[name]) for name in _FORMAT_FIELDS if name in fields}
    return Point(**fields)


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
    return stored if node.data is None else stored | {"data": numbers_to_text(node.data)}


def _node_from_json(stored: dict[str, Any]) -> Node:
    op, shape = Op[stored["op"].upper()], tuple(stored.get("shape", ()))
    data: Any = numbers_from_text(stored["data"], shape) if "data" in stored else None
    if op is Op.CONST:
        data = data, stored["frac"]
    elif op is Op.TAKE:
        data = data.astype(np.intp)
    elif data is not None:
        data = np.asarray(np.frompyfunc(Fraction, 1, 1)(data), object)
    return Node(op, tuple(stored.get("args", ())), shape, stored.get("name", ""), data)
