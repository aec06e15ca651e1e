"""Algorithms one after another, as one algorithm."""

import math
from dataclasses import make_dataclass
from fractions import Fraction
from functools import cache, partial
from keyword import iskeyword
from typing import Any

from fxdsp.algorithms.flow import Flow
from fxdsp.errors import InputError
from fxdsp.graph.algorithm import Algorithm, trace
from fxdsp.graph.datapath import Datapath
from fxdsp.graph.nodes import Graph
from fxdsp.numeric.formats import Format, PointFormat, parse_point_format
from fxdsp.numeric.quantizer import Quantizer
from fxdsp.policy.entries import ROLES
from fxdsp.policy.names import Port
from fxdsp.policy.points import resolve
from fxdsp.policy.policy import Policy


class Chain(Algorithm):
    """Each stage's ``y`` is the next one's ``x``, and a stage runs only where those before it are ``valid``.

    The bits are those of running the stages one after another, at any frames and rates. A step takes
    the first stage's frame. A later stage waits behind a buffer until it has its own, or runs several
    times a step, and then has an element a turn at each point.

    A stage's points are under its name, as in ``cic.y``. Other inputs, such as ``d``, come at the rate
    of the first stage, and go to each stage that takes them. The outputs are those of the last.

    Write ``Chain(cic=CIC(3, 8), fir=FIR(h))``, or subclass it as a dataclass whose fields are the stages.
    """

    def __new__(cls, *arguments: Any, **stages: Any) -> "Chain":
        # As a dataclass, a chain compares, prints and sweeps ("cic.order") as any algorithm does.
        return super().__new__(_dataclass_for(tuple(stages)) if cls is Chain else cls)

    def __init__(self, **stages: Algorithm) -> None:
        """The dataclass has its own; this one gives the signature."""

    def __reduce__(self) -> tuple[Any, ...]:
        maker = Chain if type(self).__module__ == __name__ else type(self)
        return partial(maker, **vars(self)), ()

    @property
    def _stages(self) -> dict[str, Algorithm]:
        return {name: stage for name, stage in vars(self).items() if isinstance(stage, Algorithm)}

    def inputs(self) -> dict[str, bool]:
        inputs: dict[str, bool] = {}
        for position, stage in enumerate(self._stages.values()):
            for name, required in stage.inputs().items():
                if name != "x" or position == 0:
                    inputs[name] = inputs.get(name, False) or required
        return inputs

    @property
    def _input_shape(self) -> tuple[int, ...]:
        return next(iter(self._stages.values()))._input_shape

    def step(self, q: Datapath, **inputs: Any) -> dict[str, Any]:
        flow = Flow(q, inputs)
        self._pass(flow, "")
        return flow.outputs()

    def _pass(self, flow: Flow, prefix: str) -> None:
        for name, stage in self._stages.items():
            # An inner chain is opened up where samples might wait in it, or its stages run in turns.
            inner = stage if isinstance(stage, Chain) and type(stage).step is Chain.step else None
            if inner and (flow.is_stream or inner._has_frames):
                inner._pass(flow, f"{prefix}{name}.")
            else:
                flow.through(prefix + name, stage)

    @property
    def _has_frames(self) -> bool:
        return any(s._has_frames if isinstance(s, Chain) else s._input_shape for s in self._stages.values())

    @property
    def latency(self) -> int:
        """Input samples by which ``y`` is late: behind ``d`` if a stage takes that, and else behind ``x``."""
        stages, latency = self._innermost_stages(), Fraction(0)
        for position, stage in enumerate(stages):
            if "d" in stage.inputs():
                latency = Fraction(0)
                # Behind a buffer, only a known rate tells which d a sample of y goes with.
                buffered = [n for n in range(position + 1) if math.prod(stages[n]._input_shape) > 1]
                for earlier in stages[: max(buffered, default=0)]:
                    _decimation(earlier)
            if own := stage.latency:
                latency += own * math.prod(map(_decimation, stages[:position]))
        return math.ceil(latency)

    def policy(self) -> Policy:
        """Each role holds that of every stage, and each stage keeps its own exceptions and modes.

        Where a ``y`` can pass the range that the next stage expects, that stage's signals and sums grow.
        """
        graphs = {name: trace(stage) for name, stage in self._stages.items()}
        policies, reach = dict[str, Policy](), None
        for name, stage in self._stages.items():
            policies[name] = _widened(graphs[name], stage.policy(), reach)
            y = _formats(graphs[name], policies[name]).get("y")
            reach = None if y is None else y.int_bits

        roles: dict[str, Any] = {
            role: _holding([getattr(each, role) for each in policies.values()]) for role in ROLES
        }
        first = next(iter(policies.values()))
        shared, points, changes = first.replace(**roles), dict[str, Any](), dict[str, Any]()
        for name, policy in policies.items():
            points |= {f"{name}.{key}": entry for key, entry in policy.points.items()}
            lost = _lost(graphs[name], policy, shared.replace(points=policy.points))
            changes |= {f"{name}.{key}": value for key, value in lost.items()}
        return shared.replace(points=points).vary(changes)

    def _innermost_stages(self) -> list[Algorithm]:
        """With inner chains opened up, but for those that state a latency of their own."""
        stages = []
        for stage in self._stages.values():
            if isinstance(stage, Chain) and type(stage).latency is Chain.latency:
                stages += stage._innermost_stages()
            else:
                stages.append(stage)
        return stages


@cache
def _dataclass_for(names: tuple[str, ...]) -> Any:
    def check(chain: Chain) -> None:
        for name in vars(chain).keys() - chain._stages.keys():
            raise InputError(
                f"Chain: the stage {name!r} must be an algorithm, not {vars(chain)[name]!r:.40}."
            )

    if not names:
        raise InputError("Chain needs stages by name, as in Chain(cic=CIC(3, 8), fir=FIR(h)).")
    for name in names:
        if not name.isidentifier() or iskeyword(name) or hasattr(Chain, name):
            raise InputError(f"Chain: a stage cannot be called {name!r}.")
    made = make_dataclass("Chain", names, bases=(Chain,), namespace={"__post_init__": check}, frozen=True)
    made.__module__ = __name__
    return made


def _formats(graph: Graph, policy: Policy) -> dict[str, Format]:
    """Of the fixed-point points; a complex one by its whole name."""
    final = resolve(graph.points, policy, graph.name)
    return {graph.points[name].group: q.format for name, q in final.items() if isinstance(q.format, Format)}


def _decimation(stage: Algorithm) -> Fraction:
    """Input samples for each output."""
    graph = trace(stage)
    if (rate := graph.output_ports.get("y", Port((), ())).rate) is None:
        raise InputError(
            f"Chain: the rate after {type(stage).__name__} is unknown, and so is a later stage's latency; "
            "subclass Chain, and give it a latency in input samples."
        )
    return 1 / rate


def _widened(graph: Graph, policy: Policy, reach: int | None) -> Policy:
    """A stage's policy, with room for an ``x`` of ``reach`` integer bits."""
    formats = _formats(graph, policy)
    if reach is None or "x" not in formats or (growth := reach - formats["x"].int_bits) <= 0:
        return policy
    own = (p.group for p in graph.points.values() if p.role != "coefficient" and not (p.like or p.format))
    return policy.vary({f"{name}.int": formats[name].int_bits + growth for name in own if name in formats})


def _holding(specs: list[str]) -> Format | str:
    """The narrowest format that holds the fixed-point ones; a stage leaves a role that it lacks float64."""
    formats = [parsed for spec in specs if isinstance(parsed := parse_point_format(spec), Format)]
    if not formats:
        return specs[0]
    frac = max(each.frac for each in formats)
    return Format(True, 1 + max(each.int_bits for each in formats) + frac, frac)


def _lost(graph: Graph, own: Policy, shared: Policy) -> dict[str, Any]:
    """The changes that give a stage back what it had under its own policy, and lacks under the shared one."""
    before, after = (resolve(graph.points, policy, graph.name) for policy in (own, shared))
    changes: dict[str, Any] = {}
    for name in (name for name, point in graph.points.items() if not point.like):
        old, new = before[name], after[name]
        if not _serves(new.format, old):
            changes[f"{name}.format"] = old.format
        for mode in ("rounding", "overflow"):
            if getattr(new, mode) != getattr(old, mode):
                changes[f"{name}.{mode}"] = getattr(old, mode)
    return changes


def _serves(new: PointFormat, point: Quantizer) -> bool:
    """Whether a format holds all that the point did, and wraps where that did."""
    old = point.format
    if not isinstance(old, Format) or not isinstance(new, Format):
        return new == old
    if point.overflow == "wrap" and (new.signed, new.int_bits) != (old.signed, old.int_bits):
        return False
    return new.int_bits >= old.int_bits and new.frac >= old.frac
