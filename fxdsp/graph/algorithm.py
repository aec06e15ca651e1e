"""The base of all algorithms, and the tracing of their ``step`` into a graph."""

import inspect
import re
import traceback
from collections.abc import Collection, Mapping
from dataclasses import FrozenInstanceError
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import numpy as np

from fxdsp.errors import FxdspError, InputError, TraceError, unknown, whole_number
from fxdsp.graph.builder import Builder
from fxdsp.graph.datapath import Datapath
from fxdsp.graph.nodes import MAX_ELEMENTS, Graph, Node, Op
from fxdsp.graph.numpy_functions import spelling
from fxdsp.graph.values import (
    STREAM_COMES_LAST,
    ComplexNotSupportedError,
    Stream,
    Value,
    lift,
    nodes_of,
    ratio_of,
    real_node,
)
from fxdsp.policy.names import VALID, half_names, lane_flags_name
from fxdsp.policy.points import Point
from fxdsp.policy.policy import Policy
from fxdsp.support.signatures import arguments_of

RESERVED_INPUTS: Final = ("record", "backend", "initial", "stop", "options")


class _NoLatency:
    """0 on an instance and absent on the class, where a dataclass would take it for its field's default."""

    def __get__(self, algorithm: object, owner: type) -> int:
        if algorithm is None:
            raise AttributeError("latency")
        return 0


class Algorithm:
    """Subclass this as a frozen dataclass whose fields are the arguments, and write `step`.

    Attributes
    ----------
    latency
        Input samples by which ``y`` is late: 0, unless a subclass has a field or a property of this name.
    """

    if TYPE_CHECKING:

        @property
        def latency(self) -> int: ...

    else:
        latency = _NoLatency()

    def step(self, q: Datapath, *inputs: Any, **named: Any) -> Mapping[str, Any]:
        """Describe the work of one sample, and return the outputs by name.

        The arguments after ``q`` are the inputs; one that defaults to None is optional. An output
        ``valid`` marks the samples that count, and ``diverged`` those where the algorithm has failed.
        """
        raise TraceError(f"{type(self).__name__} has no step method.")

    def policy(self) -> Policy:
        """A policy under which the algorithm works on its usual input."""
        return Policy(signal="s16/15", coefficient="s24/22", accumulator="s48/37")

    def inputs(self) -> dict[str, bool]:
        """The names of the inputs, and for each whether it is required."""
        if not callable(self.step):
            raise TraceError(
                f"{type(self).__name__} has an argument 'step', which hides its method; rename it."
            )
        arguments = list(arguments_of(self.step).values())[1:]
        named = (a for a in arguments if a.kind not in (a.VAR_POSITIONAL, a.VAR_KEYWORD))
        return {argument.name: argument.default is argument.empty for argument in named}

    @property
    def _input_shape(self) -> tuple[int, ...]:
        return ()


class FrameAlgorithm(Algorithm):
    """An algorithm whose `step` takes a frame of each input, as a vector with the oldest sample first.

    Callers still give flat signals. An output that is consecutive samples is a ``q.stream``.

    Attributes
    ----------
    frame
        The input samples that a step takes; a subclass gives it as a field or a property.
    """

    if TYPE_CHECKING:

        @property
        def frame(self) -> int: ...

    @property
    def _input_shape(self) -> tuple[int, ...]:
        title = type(self).__name__
        if not hasattr(type(self), "frame") and "frame" not in vars(self):
            raise TraceError(
                f"{title} needs a field or a property `frame`: the input samples that a step takes."
            )
        return (whole_number(self.frame, f"The frame of {title}", most=MAX_ELEMENTS),)


def trace(
    algorithm: Algorithm, inputs: Collection[str] | None = None, complex_inputs: Collection[str] = ()
) -> Graph:
    """Run ``step`` once on symbols. ``inputs`` names those given; by default, the required ones."""
    if not isinstance(algorithm, Algorithm):
        hint = "; call it with its arguments first" if isinstance(algorithm, type) else ""
        raise InputError(f"{algorithm!r:.60} is not an instance of fxdsp.Algorithm{hint}.")
    title, accepted = type(algorithm).__name__, algorithm.inputs()
    for name in accepted.keys() & RESERVED_INPUTS:
        raise TraceError(f"{title} has an input called {name!r}, which simulate needs for itself; rename it.")
    required = [name for name, needed in accepted.items() if needed]
    given = required if inputs is None else list(inputs)
    if missing := [name for name in required if name not in given]:
        raise InputError(f"{title} needs the input {missing[0]!r}, but got {', '.join(given) or 'none'}.")

    build = Builder(title, algorithm._input_shape)
    build.drivers = {name: name in complex_inputs for name in given if name not in accepted}
    symbols = {name: _input(build, name, name in complex_inputs) for name in accepted if name in given}
    try:
        outputs, streams = _output_nodes(build, algorithm.step(Datapath(build), **symbols))
    except FxdspError as error:
        message = f"{_users_line(error)}{error}"
        if isinstance(error, ComplexNotSupportedError) and complex_inputs:
            names = " and ".join(map(repr, complex_inputs))
            raise InputError(f"{title} cannot take complex values for {names} ({message})") from None
        error.args = (message,)
        raise
    except (AttributeError, TypeError) as error:
        if not (problem := _misuse(error) if isinstance(error, TypeError) else _slip(error)):
            raise
        raise TraceError(f"{_users_line(error)}{problem}") from None
    for name in build.drivers:
        drivable = [n for n, i in build.point_nodes.items() if build.nodes[i].op is Op.PARAM]
        raise InputError(unknown(f"{title} has no input", name, [*accepted, *drivable], "It takes"))
    return build.finish(outputs, streams)


def _input(build: Builder, name: str, is_complex: bool) -> Value:
    halves = half_names(name, is_complex)
    for half in halves:
        build.inputs[half] = build.add(Node(Op.INPUT, (), build.input_shape))
        build.unclaimed[build.inputs[half]] = Point(half, name, "signal", "input")
    return Value(build, *(build.inputs[half] for half in halves))


def _output_nodes(build: Builder, returned: object) -> tuple[dict[str, int], dict[str, Fraction | None]]:
    if not isinstance(returned, Mapping) or not returned:
        raise TraceError(f'{build.name}.step must return its outputs by name, as in return {{"y": y}}.')
    outputs: dict[str, int] = {}
    streams: dict[str, Fraction | None] = {}
    for name, output in returned.items():
        value = lift(build, output.vector if isinstance(output, Stream) else output)
        if name in (VALID, "diverged") and (value.shape or value.is_complex):
            raise TraceError(
                f"The output {name!r} must be one real flag a step; a stream takes those of its lanes."
            )
        if ratio_of(value)[1] is not None:
            raise TraceError(
                f"The output {name!r} is a quotient, which exists only at a point; "
                f"return q.signal({name!r}, a / b)."
            )
        outputs.update(zip(half_names(name, value.is_complex), nodes_of(value), strict=True))
        if isinstance(output, Stream):
            streams[name], flags = Fraction(1), lane_flags_name(name)
            if flags in returned:
                raise TraceError(f"The name {flags!r} is kept for the flags of the stream {name!r}.")
            if output.rests and VALID not in returned:
                raise TraceError(
                    f"q.when takes no samples out of the stream {name!r}; return its flag as {VALID!r}, "
                    "or give it to q.stream(vector, flag). To keep all samples, use the q outside."
                )
            if output.flags is not None:
                outputs[flags] = real_node(output.flags)
                streams[name] = output.share
    return outputs, streams


def _slip(error: AttributeError) -> str:
    """What to write, where ``step`` keeps state on itself, or asks ``q`` or a value for what it lacks."""
    if isinstance(error, FrozenInstanceError):
        return f"step runs only once, and {error}; keep what must last in q.state."
    if isinstance(error.obj, Stream):
        return STREAM_COMES_LAST
    if not isinstance(error.obj, Datapath | Value):
        return ""
    problem = "q has no" if isinstance(error.obj, Datapath) else "A value has no"
    if remedy := spelling(str(error.name)):
        return f"{problem} {error.name!r}; use {remedy}."
    return unknown(problem, error.name, (name for name in dir(error.obj) if name[0] != "_"), "It has")


def _misuse(error: TypeError) -> str:
    """What to write, where ``q`` or a value is used in a way that Python itself refuses."""
    called = re.match(r"(Datapath|Value)\.([a-zA-Z]\w*)\(\) ", str(error))
    if called:
        is_q, name = called[1] == "Datapath", called[2]
        arguments = list(inspect.signature(getattr(Datapath if is_q else Value, name)).parameters.values())
        shown = inspect.Signature([argument.replace(annotation=argument.empty) for argument in arguments[1:]])
        return f"The arguments do not fit; write {'q' if is_q else 'a'}.{name}{shown}."
    if re.search(r"\bStream\b", str(error)):
        return STREAM_COMES_LAST
    if re.search(r"\b(Value|State|Root)\b", str(error)):
        return (
            f"This value changes with every sample, and Python says: {error}. "
            "Use operators, q.select or q.lookup on it."
        )
    raised_in = Path(traceback.extract_tb(error.__traceback__)[-1].filename)
    return f"An argument is of the wrong type: {error}." if raised_in.parent == Path(__file__).parent else ""


def _users_line(error: Exception) -> str:
    # A frozen dataclass refuses in a method that was generated for it, and is in no file.
    frames = (frame for frame in traceback.extract_tb(error.__traceback__) if frame.name != "__setattr__")
    packages = {Path(__file__).parents[1], Path(np.__file__).parent}
    outside = [frame for frame in frames if packages.isdisjoint(Path(frame.filename).parents)]
    return f"{Path(outside[-1].filename).name}, line {outside[-1].lineno}: " if outside else ""
