"""Parameters that the caller drives: a scalar by an input of its name, and an array by a write port."""

import math
from typing import TYPE_CHECKING

from fxdsp.errors import TraceError
from fxdsp.graph import arrays
from fxdsp.graph.builder import Builder
from fxdsp.graph.hints import Hints
from fxdsp.graph.nodes import Node, Op
from fxdsp.graph.values import ComplexNotSupportedError, Value, nodes_of
from fxdsp.numeric.exact import Array
from fxdsp.policy.names import half_names
from fxdsp.policy.points import CONTROL

if TYPE_CHECKING:
    from fxdsp.graph.datapath import Datapath


def driven(q: "Datapath", name: str, role: str, parts: tuple[Array, ...], hints: Hints) -> Value:
    """``q`` must never rest, or a write would be lost. Of a frame, a scalar takes the newest value."""
    build, shape = q._builder, parts[0].shape
    if build.drivers[q._prefix + name] and len(parts) == 1:
        raise ComplexNotSupportedError(f"The parameter {q._prefix + name!r} is real.")
    if not shape:
        return _input(q, name, name, role, hints)[-1]
    index_name = f"{name}_index"
    if build.drivers.get(q._prefix + index_name, True):
        raise TraceError(
            f"The parameter {q._prefix + name!r} is an array, so its input is one word a sample; "
            f"give its place as the real input {q._prefix + index_name!r}, or -1 to write nothing."
        )
    scan, build.scan = build.scan, None  # the port is outside any scan that declares it
    register = q._register(name, role, tuple(part.ravel() for part in parts), hints)
    words = _input(q, name, f"{name}_word", role, {"like": name})
    places = f"s{math.prod(shape).bit_length() + 1}/0"  # what saturates is out of range too
    indices = _input(
        q, index_name, index_name, CONTROL, {"format": places, "rounding": "floor", "overflow": "saturate"}
    )
    array: Value = register
    for index, word in zip(indices, words, strict=True):
        array = arrays.put(array, index, word)
    register.next, build.scan = array, scan
    return Value(build, *nodes_of(register)).reshape(shape)


def is_driven(build: Builder, node: Node) -> bool:
    source = build.nodes[node.args[0]] if node.op is Op.TAKE else node
    return source.op is Op.INPUT or source.name in build.inputs


def _input(q: "Datapath", name: str, point: str, role: str, hints: Hints) -> Value:
    """A step's samples of the input that the caller gave by this name, at a new point."""
    build, is_complex = q._builder, q._builder.drivers.pop(q._prefix + name)
    points = q._declared(point, role, "input", is_complex, hints)
    nodes = [build.declare(each, build.add(Node(Op.INPUT, (), build.input_shape))) for each in points]
    build.inputs.update(zip(half_names(q._prefix + name, is_complex), nodes, strict=True))
    return Value(build, *nodes).reshape(-1)
