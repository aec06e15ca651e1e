"""The usual mistakes in building a design, each as a model that makes it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, Final, NamedTuple

import numpy as np

from fxdsp.export.spec import BundleSpec, format_of
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Graph, Node, Op
from fxdsp.graph.rewriting import Rewrite
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import EXACT, Format
from fxdsp.numeric.modes import OVERFLOWS, ROUNDINGS
from fxdsp.numeric.quantizer import Quantizer
from fxdsp.policy.entries import ROLES
from fxdsp.policy.points import CONTROL, Point
from fxdsp.policy.policy import Policy

# What a slip does to a format's word and fraction, and to its modes.
_RESIZINGS: Final[dict[str, tuple[int, int, dict[str, Any]]]] = {
    "one fraction bit less": (-1, -1, {}),
    "one fraction bit less, cut off": (-1, -1, {"rounding": "floor"}),
    "one fraction bit more": (1, 1, {}),
    "one integer bit less": (-1, 0, {}),
    "one integer bit less, cut off": (-1, 0, {"overflow": "wrap"}),
    "one integer bit more": (1, 0, {}),
}
_Slip = tuple[str, str, dict[str, Quantizer]]


@dataclass(frozen=True)
class Cause:
    """Its ``kind`` is ``rounding``, ``overflow``, ``bits``, ``late``, ``initial``, ``order`` or ``lost``."""

    kind: str
    points: tuple[str, ...]
    message: str

    def __str__(self) -> str:
        return self.message


class Mistake(NamedTuple):
    cause: Cause
    design: Callable[[], Design]  # may raise, where the change makes no valid design
    initial: Mapping[str, Array]


def mistakes(spec: BundleSpec, overflows: Mapping[str, int]) -> Iterator[Mistake]:
    """Those at one point first. The right model's ``overflows`` rule out mistakes that cannot show."""
    design, seen = spec.design, set()
    for label, names in _places(design):
        place = _Place(design, names, any(overflows[name] for name in names))
        for kind, message, changes in chain(place.roundings(), place.overflows(), place.sizes()):
            if changes and (key := frozenset(changes.items())) not in seen:
                seen.add(key)
                cause = Cause(kind, tuple(changes), f"{label} {message}")
                yield Mistake(cause, partial(_with_quantizers, design, design.graph, changes), spec.initial)
    yield from _late_mistakes(spec)
    yield from _initial_mistakes(spec)
    yield from _order_mistakes(spec)


def _groups(graph: Graph, wanted: Callable[[Point], bool]) -> dict[str, tuple[str, ...]]:
    """Points, with the halves of a complex one together."""
    groups: dict[str, tuple[str, ...]] = {}
    for point in filter(wanted, graph.points.values()):
        groups[point.group] = (*groups.get(point.group, ()), point.name)
    return groups


def _places(design: Design) -> Iterator[tuple[str, tuple[str, ...]]]:
    """The sets of points at which one slip may show: one, those like it, a block, a role, and all."""
    graph = design.graph
    groups = _groups(graph, lambda point: True)
    yield from groups.items()
    for group, names in groups.items():
        followers = [point for point in graph.points.values() if point.like in names]
        label = " and ".join(dict.fromkeys([group, *(point.group for point in followers)]))
        yield label, (*names, *(point.name for point in followers))
    # Counters and flags have formats of their own, and are built apart from the arithmetic.
    inner = [p for p in graph.points.values() if not p.format and p.kind not in ("input", "parameter")]
    inner = [point for point in inner if design.quantizers[point.name].format != EXACT]
    for block in filter(None, dict.fromkeys(point.group.rpartition(".")[0] for point in inner)):
        yield f"every point of {block}", tuple(p.name for p in inner if p.name.startswith(f"{block}."))
    for role in ROLES:
        yield f"every {role}", tuple(point.name for point in inner if point.role == role)
    yield "every point", tuple(point.name for point in inner)


class _Place:
    """The slips in a set of points: for each its kind, its description, and the points as they then are."""

    def __init__(self, design: Design, names: tuple[str, ...], has_overflowed: bool) -> None:
        graph = design.graph
        self._formats = {name: format_of(design, graph.point_nodes[name]) for name in names}
        self._right = {name: design.quantizers[name]._replace(format=self._formats[name]) for name in names}
        self._dropping = [name for name in names if _drops_bits(design, name)]
        self._has_overflowed = has_overflowed
        self._at_the_edge = {name for name in self._dropping if _just_fits(design, name)}
        # Among several points, a rounding or a saturation that the algorithm fixes is not part of the slip.
        points = [graph.points[name] for name in names]
        hinted = points if len({point.group for point in points}) > 1 else []
        self._fixed_rounding = {point.name for point in hinted if point.rounding}
        self._fixed_saturation = {point.name for point in hinted if point.overflow == "saturate"}

    def roundings(self) -> Iterator[_Slip]:
        free = {name: self._right[name] for name in self._dropping if name not in self._fixed_rounding}
        for mode in ROUNDINGS:
            changes = {name: q._replace(rounding=mode) for name, q in free.items() if q.rounding != mode}
            right = " or ".join(dict.fromkeys(free[name].rounding for name in changes))
            yield "rounding", f"rounds {mode}, not {right}", changes
            # Such a point has no saturation logic, which a wrong rounding can make it need.
            if wrapping := {
                name: changes[name]._replace(overflow="wrap") for name in self._at_the_edge & changes.keys()
            }:
                yield "rounding", f"rounds {mode}, not {right}, and so wraps", changes | wrapping

    def overflows(self) -> Iterator[_Slip]:
        free = {name: q for name, q in self._right.items() if name not in self._fixed_saturation}
        for mode, row in OVERFLOWS.items():
            # The most negative word needs no overflow to show.
            if not row.halts and (self._has_overflowed or row.symmetric):
                right = {name: OVERFLOWS[q.overflow].verb for name, q in free.items()}
                changes = {
                    name: q._replace(overflow=mode) for name, q in free.items() if right[name] != row.verb
                }
                should = " or ".join(dict.fromkeys(right[name].format(s="") for name in changes))
                yield "overflow", f"{row.verb.format(s='s')}, where it should {should}", changes

    def sizes(self) -> Iterator[_Slip]:
        for words, (more_bits, more_frac, modes) in _RESIZINGS.items():
            if more_bits > 0 and not (self._dropping if more_frac else self._has_overflowed):
                continue
            changes = {
                name: self._right[name]._replace(
                    format=Format(signed, word + more_bits, frac + more_frac), **modes
                )
                for name, (signed, word, frac) in self._formats.items()
            }
            sizes = {f" ({changes[name].format} for {right})" for name, right in self._formats.items()}
            yield "bits", f"has {words}{sizes.pop() if len(sizes) == 1 else ''}", changes


def _just_fits(design: Design, name: str) -> bool:
    """Whether a point cannot overflow, but would with one LSB more."""
    index = design.graph.point_nodes[name]
    span, target = design.unfitted.get(index), format_of(design, index)
    if span is None or design.can_overflow(index):
        return False
    return span.lo == target.min_raw or span.hi == target.max_raw


def _drops_bits(design: Design, name: str) -> bool:
    index = design.graph.point_nodes[name]
    node = design.graph.nodes[index]
    if node.op is Op.POINT:
        return format_of(design, node.args[0]).frac > format_of(design, index).frac
    return node.op in (Op.QUOTIENT, Op.ROOT, Op.PARAM)


def _with_quantizers(design: Design, graph: Graph, changes: Mapping[str, Quantizer]) -> Design:
    """Every point is pinned, so that a change does not spread to the points that are like it."""
    entries = {
        name: {
            "format": str(held),
            "rounding": rounding,
            "overflow": "saturate" if overflow == "error" else overflow,
        }
        for name, (held, rounding, overflow) in (design.quantizers | dict(changes)).items()
    }
    return Design(graph, Policy(points=entries))


def _initial_mistakes(spec: BundleSpec) -> Iterator[Mistake]:
    groups = _groups(spec.design.graph, lambda point: point.name in spec.preloaded)
    if spec.preloaded and tuple(spec.preloaded) not in groups.values():
        groups["all state"] = tuple(spec.preloaded)
    for label, names in groups.items():
        cause = Cause("initial", names, f"{label} starts from zero, not from its initial value")
        yield Mistake(cause, lambda: spec.design, spec.initial | dict.fromkeys(names, np.zeros(())))


def _order_mistakes(spec: BundleSpec) -> Iterator[Mistake]:
    """A packed port is easily read from the wrong end."""
    wide = [name for name in spec.streams if spec.lanes(name) > 1]
    inputs, outputs = ((*(name for name in wide if spec.kind(name) == kind),) for kind in ("input", "output"))
    for names in filter(None, dict.fromkeys([inputs, outputs, inputs + outputs])):
        cause = Cause("order", names, f"the lanes of {' and '.join(names)} are in reverse order")
        flags = filter(None, map(spec.streams.get, names))
        yield Mistake(cause, partial(_reversed, spec.design, {*names, *flags}), spec.initial)


def _reversed(design: Design, names: set[str]) -> Design:
    graph, flipped = design.graph, dict[int, int]()
    for name, index in graph.outputs.items():
        if name in names:
            shape = graph.nodes[index].shape
            nodes = (*graph.nodes, Node(Op.TAKE, (index,), shape, data=np.arange(*shape)[::-1]))
            graph = replace(graph, nodes=nodes, outputs=graph.outputs | {name: len(nodes) - 1})

    def flip_inputs(rewrite: Rewrite, index: int, node: Node) -> int:
        args = tuple(map(flipped.get, graph.nodes[index].args, node.args))
        if node.op is Op.TAKE and rewrite.nodes[args[0]].op is Op.TAKE:
            return rewrite.take(args[0], node.data)  # no back end takes a view of a view
        kept = rewrite.keep(node._replace(args=args))
        if node.op is Op.INPUT and node.name in names:
            flipped[index] = rewrite.take(kept, np.arange(node.size)[::-1])
        return kept

    return _with_quantizers(design, Rewrite(graph, flip_inputs).graph(prune=True), {})


def _late_mistakes(spec: BundleSpec) -> Iterator[Mistake]:
    design, graph = spec.design, spec.design.graph
    working = _groups(
        graph, lambda point: graph.nodes[graph.point_nodes[point.name]].op not in (Op.PARAM, Op.STATE)
    )
    for group, names in sorted(working.items(), key=lambda item: item[1][0] not in graph.memories):
        is_register = names[0] in graph.memories
        message = (
            f"the update of {group} takes effect one {spec.step_name} late"
            if is_register
            else f"{group} arrives one {spec.step_name} late"
        )
        copies = {_late_name(name): spec.initial[name] for name in names if is_register}
        yield Mistake(Cause("late", names, message), partial(_delayed, design, names), spec.initial | copies)


def _late_name(name: str) -> str:
    return f"{name} (late)"


def _delayed(design: Design, names: tuple[str, ...]) -> Design:
    """The design with a register after these points. A register's own update still reads it on time."""
    graph = design.graph
    sources = {graph.memories.get(name, graph.point_nodes[name]): name for name in names}
    on_time = {node for name in names if name in graph.memories for node in _update_of(graph, name)}
    late: dict[int, int] = {}  # the register after a node, both by their new index

    def delay(rewrite: Rewrite, index: int, node: Node) -> int:
        args = node.args if index in on_time else tuple(late.get(arg, arg) for arg in node.args)
        kept = rewrite.keep(node._replace(args=args))
        if index in sources:
            name = _late_name(sources[index])
            late[kept] = rewrite.keep(Node(Op.STATE, (), node.shape, name, np.zeros(node.shape)))
            register = Point(name, name, CONTROL, "state", format_of(design, index))
            rewrite.declare(register, rewrite.elementwise(Op.POINT, kept, name=name))
        return kept

    return _with_quantizers(design, Rewrite(graph, delay).graph(), {})


def _update_of(graph: Graph, name: str) -> set[int]:
    """A register's point, and the unnamed nodes that lead to it."""
    found = {graph.point_nodes[name]}
    for index in reversed(range(graph.point_nodes[name] + 1)):
        if index in found:
            found.update(arg for arg in graph.nodes[index].args if not graph.nodes[arg].name)
    return found
