"""Algorithms one after another, as one algorithm."""

import operator
from dataclasses import make_dataclass
from functools import cache, partial, reduce
from keyword import iskeyword
from typing import Any

from fxdsp.errors import InputError
from fxdsp.graph.algorithm import Algorithm, trace
from fxdsp.graph.datapath import Datapath
from fxdsp.graph.nodes import Graph
from fxdsp.graph.values import Value
from fxdsp.numeric.entries import ROLES
from fxdsp.numeric.formats import FLOAT, Format, parse_point_format
from fxdsp.numeric.points import resolve
from fxdsp.numeric.policy import Policy


class Chain(Algorithm):
    """Each stage's ``y`` is the next one's ``x``, and a stage runs only where those before it are ``valid``.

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

    def step(self, q: Datapath, **inputs: Any) -> dict[str, Value]:
        outputs: dict[str, Value] = {}
        valid, faults = None, []
        for name, stage in self._stages.items():
            if outputs:
                if "y" not in outputs or "x" not in stage.inputs():
                    raise InputError(f"Chain: the stage {name!r} must take x, and the one before it give y.")
                inputs["x"] = outputs["y"]
            block = (q if valid is None else q.when(valid)).block(name)
            outputs = dict(stage.step(block, **{key: inputs[key] for key in stage.inputs() if key in inputs}))
            if "diverged" in outputs:
                faults.append(_where(valid, outputs["diverged"]))
            if "valid" in outputs:
                valid = _where(valid, outputs["valid"])
        if valid is not None:
            outputs["valid"] = valid
        if faults:
            outputs["diverged"] = reduce(operator.or_, faults)
        return outputs

    def policy(self) -> Policy:
        """Each role holds that of every stage, and each stage keeps its own exceptions.

        Where a ``y`` can pass the range that the next stage expects, that stage's signals and sums grow.
        """
        policies, points, reach = [], dict[str, Any](), None
        for name, stage in self._stages.items():
            policy, graph = stage.policy(), trace(stage)
            formats = _formats(graph, policy)
            if reach is not None and "x" in formats and (growth := reach - formats["x"].int_bits) > 0:
                own = (
                    p for p in graph.points.values() if p.role != "coefficient" and not (p.like or p.format)
                )
                wider = {
                    f"{p.group}.int": formats[p.group].int_bits + growth for p in own if p.group in formats
                }
                policy = policy.vary(wider)
                formats = _formats(graph, policy)
            reach = formats["y"].int_bits if "y" in formats else None
            policies.append(policy)
            points |= {f"{name}.{key}": entry for key, entry in policy.points.items()}
        roles: dict[str, Any] = {role: _holding([getattr(each, role) for each in policies]) for role in ROLES}
        return Policy(**roles, points=points)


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


def _where(valid: Value | None, flag: Value) -> Value:
    return flag if valid is None else valid & flag


def _formats(graph: Graph, policy: Policy) -> dict[str, Format]:
    """Of the fixed-point points; a complex one by its whole name."""
    final = resolve(graph.points, policy, graph.name)
    return {graph.points[name].group: q.format for name, q in final.items() if isinstance(q.format, Format)}


def _holding(specs: list[str]) -> Format | str:
    formats = [parsed for spec in specs if isinstance(parsed := parse_point_format(spec), Format)]
    if len(formats) < len(specs):
        return FLOAT
    frac = max(each.frac for each in formats)
    return Format(True, 1 + max(each.int_bits for each in formats) + frac, frac)
