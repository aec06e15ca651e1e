"""What passes from stage to stage of a chain in one step, at any frames and rates."""

import dataclasses
import math
import operator
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from fxdsp.algorithms.gearbox import Lanes, in_frames
from fxdsp.algorithms.turns import Turns
from fxdsp.errors import FxdspError, InputError, TraceError
from fxdsp.graph.algorithm import Algorithm, trace
from fxdsp.graph.datapath import Datapath
from fxdsp.graph.nodes import Node, Op
from fxdsp.graph.values import Stream, Value, lift, nodes_of, real_node
from fxdsp.policy.names import VALID, halves_among, lane_flags_name


class Flow:
    """Call `through` for each stage, and then `outputs`.

    The inputs that later stages take, such as ``d``, travel beside ``y``. Where a stage changes the
    rate, each of its samples goes with the last of those that it stands for.
    """

    def __init__(self, q: Datapath, inputs: Mapping[str, Any]) -> None:
        self._q, self._inputs = q, inputs
        self._outputs: dict[str, Any] = {}
        self._beside = dict(inputs)  # the samples that went with the last stage's x
        self._lanes = 0  # how many those are; 0 for one that is no vector
        self._is_thinned = self._has_gaps = False  # whether some were dropped, and then others repeated
        self._gave_vector = False
        self._valid: Value | None = None
        self._rates: list[Fraction | None] = []  # of the flags that make it up
        self._faults: list[Value] = []

    @property
    def is_stream(self) -> bool:
        return isinstance(self._outputs.get("y"), Stream)

    def through(self, name: str, stage: Algorithm) -> None:
        y = self._outputs.get("y")
        if not self._outputs:
            self._once(name, stage, self._beside)
        elif y is None or "x" not in stage.inputs():
            raise InputError(f"Chain: the stage {name!r} must take x, and the one before it give y.")
        elif stage._input_shape or self.is_stream:
            self._regrouped(name, stage, self._in_lanes(name, y))
            self._round_inputs_like(name, stage)
        elif self._lanes:
            self._is_thinned |= self._lanes > 1
            self._once(name, stage, {key: x[-1] for key, x in self._beside.items()} | {"x": y})
            self._round_inputs_like(name, stage)
        else:
            self._once(name, stage, self._beside | {"x": y})

    def outputs(self) -> dict[str, Any]:
        outputs, q = dict(self._outputs), self._q
        if self._valid is not None:
            outputs[VALID] = q._paced(q.constant(self._valid), _product(self._rates))
        if self._faults:
            outputs["diverged"] = reduce(operator.or_, self._faults)
        return outputs

    @property
    def _active(self) -> Datapath:
        return self._q if self._valid is None else self._q.when(self._valid)

    def _gate(self, flag: Value, rate: Fraction | None) -> None:
        self._rates.append(rate)
        self._valid = _where(self._valid, self._q.constant(flag))

    def _regrouped(self, name: str, stage: Algorithm, lanes: Lanes) -> None:
        buffer, shape = self._active.block(f"{name}.buffer"), stage._input_shape
        frames = in_frames(buffer, lanes, math.prod(shape))
        if frames.width > 1:
            self._in_turns(name, stage, frames)
            return
        if frames.flags is not None:
            self._gate(buffer._paced(_flag(frames.flags[0]), frames.share), frames.share)
        self._once(name, stage, {key: x.reshape(shape) for key, x in frames.signals.items()})
        # A sample may come in a later step than its inputs did, and only a stream is placed by its rate.
        for key, output in self._outputs.items():
            if key not in (VALID, "diverged") and isinstance(output, Value) and not output.shape:
                self._outputs[key] = self._q.stream(output)

    def _once(self, name: str, stage: Algorithm, inputs: Mapping[str, Any]) -> None:
        block = self._active.block(name)
        self._outputs = self._stepped(name, stage, block, inputs)
        self._beside, self._lanes = _but_x(inputs), stage._input_shape[0] if stage._input_shape else 0
        if "diverged" in self._outputs:
            self._faults.append(_where(self._valid, self._outputs["diverged"]))
        if VALID in self._outputs:
            self._gate(self._outputs[VALID], block._rate(self._outputs[VALID]))

    def _in_turns(self, name: str, stage: Algorithm, frames: Lanes) -> None:
        """Each output becomes a stream of what the turns give."""
        q, share = Turns(self._active.block(name), frames.width), frames.share
        works = None if frames.flags is None else _flag(q.element(frames.flags))
        inputs = {key: q.element(x).reshape(stage._input_shape) for key, x in frames.signals.items()}
        turn = q if works is None else q.when(works)
        outputs, wanted, shares = self._stepped(name, stage, turn, inputs), {}, {}
        if "diverged" in outputs:
            wanted["diverged"] = _where(works, _flag(q.constant(outputs.pop("diverged"))))
        if VALID in outputs:
            share, works = _product([share, turn._rate(outputs[VALID])]), _where(works, outputs.pop(VALID))
        for key, output in outputs.items():
            each = output if isinstance(output, Stream) else q.stream(q.constant(output).reshape(-1))
            wanted[key] = each.vector
            shares[key] = share if each.flags is None else _product([share, each.share])
            if each.flags is not None or works is not None:
                flags = q.constant(np.ones(len(each.vector))) if each.flags is None else each.flags
                wanted[lane_flags_name(key)] = flags if works is None else q.select(works, flags, 0)

        rows = {key: x.reshape(-1) for key, x in q.close(wanted).items()}
        self._outputs = {
            key: Stream(rows[key], rows.get(lane_flags_name(key)), shares[key]) for key in outputs
        }
        self._beside = {key: x.reshape(-1) for key, x in _but_x(frames.signals).items()}
        self._lanes = frames.width * math.prod(stage._input_shape)
        if "diverged" in rows:
            self._faults.append(_where(self._valid, rows["diverged"].max()))

    def _stepped(self, name: str, stage: Algorithm, q: Datapath, inputs: Mapping[str, Any]) -> dict[str, Any]:
        given = {key: inputs[key] for key in stage.inputs() if key in inputs}
        if self._has_gaps and (lost := [*_but_x(given)]):
            raise InputError(
                f"Chain: the rate falls and then rises before the stage {name!r}, so samples of its input "
                f"{lost[0]!r} are lost on the way; run it after the chain."
            )
        outputs = dict(stage.step(q, **given)) if stage._input_shape else _plain_step(name, stage, q, given)
        y = outputs.get("y")
        self._gave_vector = isinstance(y, Value) and bool(y.shape)
        self._is_thinned |= VALID in outputs
        return outputs

    def _in_lanes(self, name: str, y: Any) -> Lanes:
        if self._gave_vector:
            raise InputError(
                f"Chain: the stage {name!r} would take the vector before it for consecutive samples; "
                "if it is, return it as q.stream(y)."
            )
        stream = y if isinstance(y, Stream) else self._q.stream(y)
        count, before = len(stream.vector), max(self._lanes, 1)
        self._has_gaps |= self._is_thinned and count > before
        self._is_thinned |= count < before or stream.flags is not None
        picks = (np.arange(1, count + 1) * before - 1) // count
        beside = {key: self._q.constant(x).reshape(-1)[picks] for key, x in self._beside.items()}
        share = Fraction(1) if stream.flags is None else stream.share
        return Lanes({"x": stream.vector, **beside}, stream.flags, share)

    def _round_inputs_like(self, name: str, stage: Algorithm) -> None:
        """An input that takes a detour must enter in its stage's format, or it would be rounded twice."""
        build = self._q._builder
        for key in self._beside.keys() & stage.inputs():
            own = halves_among(like := f"{self._q._prefix}{name}.{key}", build.points)
            for part in nodes_of(self._q.constant(self._inputs[key])):
                if own and part in build.unclaimed and not (default := build.unclaimed[part]).like:
                    build.unclaimed[part] = dataclasses.replace(
                        default, like=like, role=build.points[own[0]].role
                    )


def _plain_step(name: str, stage: Algorithm, q: Datapath, inputs: dict[str, Any]) -> dict[str, Any]:
    """A stage's outputs. A vector must not broadcast through a stage whose memory is that of one sample."""
    nodes, first = q._builder.nodes, len(q._builder.nodes)
    if not (shape := getattr(inputs.get("x"), "shape", ())):
        return dict(stage.step(q, **inputs))
    try:
        alone = trace(stage, inputs, [key for key, value in inputs.items() if q.constant(value).is_complex])
    except (FxdspError, IndexError):  # it is written for vectors
        return dict(stage.step(q, **inputs))
    refusal = InputError(
        f"Chain: the stage {name!r} takes one sample a step, but the y before it has the shape {shape}; "
        "return one element or a q.stream as y, or write the stage for vectors."
    )
    try:
        outputs = dict(stage.step(q, **inputs))
    except TraceError:
        raise refusal from None
    spreads = any(
        not port.is_stream and q.constant(outputs[key]).shape != port.shape
        for key, port in alone.output_ports.items()
        if key in outputs
    )
    if spreads and 0 < _words(alone.nodes) == _words(nodes[first:]):
        raise refusal
    return outputs


def _words(nodes: Iterable[Node]) -> int:
    return sum(node.size for node in nodes if node.op is Op.STATE)


def _where(valid: Value | None, flag: Value) -> Value:
    return flag if valid is None else _flag(valid) & _flag(lift(valid._builder, flag))


def _flag(value: Value) -> Value:
    return value if value._builder.is_flag(real_node(value)) else value != 0


def _product(shares: list[Fraction | None]) -> Fraction | None:
    known = [share for share in shares if share]
    return math.prod(known, start=Fraction(1)) if known == shares else None


def _but_x(inputs: Mapping[str, Any]) -> dict[str, Any]:
    return {key: x for key, x in inputs.items() if key != "x"}
