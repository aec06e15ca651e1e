"""The operations of a graph, each one class with its shape, interval, exact value and text.

An operation that others can express also has `Op.expand`, and then no back end needs to know it.
"""

from fxdsp.graph.operations import arithmetic, arrays, points, sources
from fxdsp.graph.operations.base import OPERATIONS, Op, Operand, aligned, hull

__all__ = ["OPERATIONS", "Op", "Operand", "aligned", "arithmetic", "arrays", "hull", "points", "sources"]
