"""The command that makes a design's vectors."""

import dataclasses
import shlex
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.nodes import Graph


def vectors_command(
    name: str, algorithm: Algorithm, graph: Graph, flags: Iterable[tuple[str, str]], policy_file: str
) -> str:
    """With the optional and the complex inputs that the graph has."""
    ports, required = graph.input_ports, algorithm.inputs()
    flags = [
        *flags,
        ("--drive", ",".join(port for port in ports if not required.get(port))),
        ("--complex", ",".join(port for port in ports if ports[port].is_complex)),
        ("--policy", policy_file),
        ("--out", "bundle"),
    ]
    return shlex.join(["fxdsp", "vectors", name, *(word for pair in flags if pair[1] for word in pair)])


def typed_name(algorithm: Algorithm) -> str:
    """As the command line knows it."""
    kind = type(algorithm)
    if kind.__module__.startswith("fxdsp."):
        return kind.__name__.lower()
    file = getattr(sys.modules.get(kind.__module__), "__file__", "your_file.py")  # a notebook has none
    return f"{Path(file).name}:{kind.__name__}"


def typed_settings(algorithm: Any, initial: Mapping[str, Any] | None = None) -> list[tuple[str, str]]:
    """The flags for those of its arguments that are not the default, and for its starting state."""
    starts = [("--initial", f"{name}={_typed(value)}") for name, value in (initial or {}).items()]
    return [*(("--set", argument) for argument in _arguments(algorithm)), *starts]


def _arguments(owner: Any) -> list[str]:
    fields = (
        [field for field in dataclasses.fields(owner) if field.init]
        if dataclasses.is_dataclass(owner)
        else []
    )
    texts = {field: _typed(getattr(owner, field.name)) for field in fields}
    return [f"{field.name}={text}" for field, text in texts.items() if text != _typed(field.default)]


def _typed(value: Any) -> str:
    if dataclasses.is_dataclass(value):
        return f"{type(value).__name__}({', '.join(_arguments(value))})"
    if isinstance(value, tuple | list) or np.ndim(value):
        return f"[{', '.join(map(_typed, value))}]"
    return repr(value) if isinstance(value, str) else str(value)
