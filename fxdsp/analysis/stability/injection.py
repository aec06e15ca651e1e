"""A float64 design whose points make tiny rounding errors, of sizes that are set for each run.

A point really rounds, to a very fine grid. Random kicks would not do: they would move a register that holds,
break the symmetry of a matrix, and so wake modes that no rounding can reach. The grid is no power of two, so
that values of few bits, such as a recording's, round too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Final, NamedTuple

import numpy as np

from fxdsp.analysis.stability.nominal import Nominal, Subject
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Node, Op
from fxdsp.graph.rewriting import Rewrite
from fxdsp.graph.values import Value, real_node, select
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import FLOAT
from fxdsp.policy.points import CONTROL, Point
from fxdsp.policy.policy import FLOAT64
from fxdsp.simulation.backends import plan
from fxdsp.simulation.simulator import Simulator

_WHOLE: Final = 3 << 51  # a double that has this added and taken away again is rounded to a whole number
_SETTINGS: Final = ":errors"
_OFF_BINARY: Final = 1 + np.pi / 1000


class Injection(NamedTuple):
    """A value that is off the grid gets the grid's noise, and a mean of ``bias + signed * sign(value)``."""

    grid: float
    bias: float = 0.0
    signed: float = 0.0


class Injected:
    """Its parameters are registers, so a run may start with other values for them."""

    def __init__(self, subject: Subject, nominals: Sequence[Nominal], runs: int) -> None:
        self._subject, self._rows = subject, {name: row for row, name in enumerate(subject.rounded)}
        self._moving = {
            name: np.any([run.least[name] != run.most[name] for run in nominals if name in run.least], axis=0)
            for name in subject.rounded
        }
        self._settings: Value | None = None
        source = subject.design.graph
        build = Rewrite(source, self._rule)
        graph = build.graph()
        graph = replace(
            graph,
            # What stands before a point is now the choice of its error, and not that of a resting block.
            points={
                name: replace(point, starts_as=None, rests=False) for name, point in graph.points.items()
            },
            inputs={name: graph.point_nodes[source.nodes[i].name] for name, i in source.inputs.items()},
            checks=(),
        )
        self._design = Design(graph, FLOAT64)
        (self._kernel,) = plan([self._design], runs * subject.total_samples)

    def start(self, errors: Mapping[str, Injection], state: Mapping[str, Any]) -> Simulator:
        settings = np.zeros((len(self._rows), 4))
        for name, (grid, bias, signed) in errors.items():
            if grid > 1e-300:
                grid *= _OFF_BINARY
                settings[self._rows[name]] = 1 / grid, grid, (bias - signed) / grid, (bias + signed) / grid
        more = {} if self._settings is None else {_SETTINGS: settings}
        return Simulator(self._design, self._kernel, initial={**state, **more})

    def _rule(self, build: Rewrite, index: int, node: Node) -> int:
        name = node.name
        if node.op is Op.PARAM and name in self._subject.constants:
            return build.keep(node._replace(op=Op.STATE))
        is_rounded = name in self._rows and index == self._subject.design.graph.point_nodes[name]
        if not is_rounded or not np.any(self._moving[name]):
            return build.keep(node)
        if node.op is Op.INPUT:
            build.point_nodes[name] = build.keep(node)
            return self._with_error(build, name, build.point_nodes[name])
        exact = node.args[0] if node.op is Op.POINT else _added(build, node._replace(name=f"{name}:exact"))
        return build.keep(node._replace(op=Op.POINT, args=(self._with_error(build, name, exact),)))

    def _with_error(self, build: Rewrite, name: str, exact: int) -> int:
        if self._settings is None:
            self._settings = _register(build, _SETTINGS, np.zeros((len(self._rows), 4)))
        scale, grid, if_negative, if_positive = (self._settings[self._rows[name], n] for n in range(4))
        value = Value(build, exact)
        steps = value * scale
        off_grid = (((steps + _WHOLE) - _WHOLE) * grid - value) * scale
        if not np.all(self._moving[name]):  # an element that is constant, such as a leading 1, never rounds
            off_grid = off_grid * _register(build, f"{name}:moves", self._moving[name].astype(float))
        pushed = steps + select(value < 0, if_negative, if_positive)
        return real_node(select(off_grid, ((pushed + _WHOLE) - _WHOLE) * grid, value))


def _added(build: Rewrite, node: Node) -> int:
    kind: Any = "state" if node.op is Op.STATE else "quotient"
    return build.declare(Point(node.name, node.name, CONTROL, kind, FLOAT), build.add(node))


def _register(build: Rewrite, name: str, values: Array) -> Value:
    return Value(build, _added(build, Node(Op.STATE, (), values.shape, name, values)))
