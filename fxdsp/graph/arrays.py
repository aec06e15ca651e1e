"""Join values, and read and write them at an index that changes."""

from collections.abc import Sequence

import numpy as np

from fxdsp.errors import TraceError
from fxdsp.graph.nodes import Node, Op
from fxdsp.graph.values import Value, complex_value, lift, nodes_of, paired, real_node, select


def concat(parts: Sequence[Value], axis: int = 0) -> Value:
    """As numpy's, but beside a matrix a vector is one row or column, and among vectors a scalar is one."""
    if not parts:
        raise TraceError("q.concat needs something to join.")
    if any(part.is_complex for part in parts):
        return complex_value(concat([p.real for p in parts], axis), concat([p.imag for p in parts], axis))
    build, shapes = parts[0]._builder, [part.shape for part in parts]
    axes = max(1, *map(len, shapes))
    if axis not in range(-axes, axes):
        raise TraceError(f"Values of the shapes {_listed(shapes)} have no axis {axis!r}; see .reshape.")
    if axes == 1:
        return Value(build, build.concat([real_node(part) for part in parts]))
    across = 1 - axis % 2
    lengths = {shape[across] if len(shape) == 2 else shape[0] if shape else None for shape in shapes}
    if len(lengths) > 1:
        raise TraceError(
            f"q.concat cannot join the shapes {_listed(shapes)} along axis {axis}; "
            f"each needs the same number of {('rows', 'columns')[across]}."
        )
    if across:
        return concat([part.reshape(-1) for part in parts]).reshape(-1, *lengths)
    return Value(build, build.concat([real_node(part.reshape(*lengths, -1)) for part in parts]))


def lookup(table: Value, index: Value) -> Value:
    build = table._builder
    if not table.shape or len(table.shape) + len(index.shape) > 3:
        raise TraceError(
            "q.lookup takes a vector and any index, or a matrix and a scalar or vector of rows, "
            f"not the shapes {table.shape} and {index.shape}."
        )
    if len(table.shape) == 2:
        rows, columns = table.shape
        first = lookup(lift(build, np.arange(rows) * columns), index)
        return lookup(table.reshape(-1), (first[:, None] if index.shape else first) + np.arange(columns))
    if not build.turning.isdisjoint(nodes_of(table)):
        return _by_selections(table, lookup(lift(build, np.arange(len(table))), index))
    lookups = (Node(Op.LOOKUP, (part, real_node(index)), index.shape) for part in nodes_of(table))
    return Value(build, *map(build.add, lookups))


def put(array: Value, index: Value, value: Value) -> Value:
    build = array._builder
    if not array.shape or index.shape or value.shape not in ((), array.shape[1:]):
        raise TraceError(
            "q.put takes an array, one index, and one element or row, "
            f"not the shapes {array.shape}, {index.shape} and {value.shape}."
        )
    if not build.turning.isdisjoint([*nodes_of(array), real_node(index), *nodes_of(value)]):
        whole = lookup(lift(build, np.arange(-1, len(array) + 1)), index + 1)  # refuses a fraction
        is_hit = whole == np.arange(len(array))
        return select(is_hit[:, None] if len(array.shape) == 2 else is_hit, value, array)
    halves = paired(array, value)
    return Value(build, *(build.put(build.broadcast(a, array.shape), real_node(index), v) for a, v in halves))


def _by_selections(table: Value, index: Value) -> Value:
    """In a scan no primitive reads a table a turn, so halve the table until one element is left."""
    rest = index.reshape(-1, 1)
    rows = table[np.tile(np.arange(len(table)), (len(rest), 1))]
    while (size := rows.shape[1]) > 1:
        half = (size + 1) // 2
        is_low = rest < half
        rows = select(is_low, rows[:, :half], rows[:, np.minimum(np.arange(half) + half, size - 1)])
        rest = select(is_low, rest, rest - half)
    return rows.reshape(index.shape)


def _listed(shapes: Sequence[tuple[int, ...]]) -> str:
    return ", ".join(map(str, dict.fromkeys(shapes)))
