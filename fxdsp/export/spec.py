"""All that decides the bytes of a bundle, and its form on disk: the manifest."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Final, NamedTuple

import numpy as np

from fxdsp import __version__
from fxdsp.backends.source.names import Namespace, ascii_words
from fxdsp.errors import InputError
from fxdsp.export.design_json import (
    design_from_json,
    design_to_json,
    fits_version_1,
    numbers_from_text,
    numbers_to_text,
)
from fxdsp.folding.schedule import Schedule, schedule
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Graph, Op
from fxdsp.numeric.exact import Array, from_raw
from fxdsp.numeric.formats import Format
from fxdsp.policy.names import VALID
from fxdsp.program.lowering import lower
from fxdsp.program.program import Program
from fxdsp.simulation.inputs import Inputs
from fxdsp.simulation.simulator import Simulator
from fxdsp.support.disk import PathLike, read_text

MANIFEST: Final = "manifest.json"
FORMAT_VERSION: Final = 2  # the newest; a bundle has the oldest that can hold it
_KIND: Final = "fxdsp vector bundle"
_MAX_MANIFEST_BYTES: Final = 1 << 30
_QUICK_CLOCKS: Final = 400_000  # Icarus runs about 20,000 a second, and the bench takes nearly three passes
_WINDOWS_DEVICES: Final = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)", re.I)


def format_of(design: Design, index: int) -> Format:
    number_format = design.format(index)
    assert isinstance(number_format, Format)
    return number_format


def streams_of(graph: Graph) -> dict[str, str | None]:
    """The framed inputs and the streams, which have a row a sample, each with any flags of its lanes."""
    framed = (graph.nodes[index] for index in graph.inputs.values() if graph.nodes[index].shape)
    ports = (port for port in graph.output_ports.values() if port.is_stream)
    return {node.name: None for node in framed if node.name not in graph.outputs} | {
        half: port.lane_flags for port in ports for half in port.halves
    }


def exact_inputs(design: Design, raws: Mapping[str, Array], samples: int) -> Inputs:
    """Raw words, by the graph's name for each input, as a simulator takes them."""
    formats = {name: format_of(design, index) for name, index in design.graph.inputs.items()}
    return Inputs({name: from_raw(raws[name], formats[name]) for name in formats}, samples)


class Folding(NamedTuple):
    """What the folded RTL is built for."""

    clocks: int  # the most a sample
    dsp: tuple[int, int]  # the bits of a slice's two ports


@dataclass(frozen=True, eq=False)
class BundleSpec:
    """A fixed-point design with its stimulus, and the choice of files."""

    algorithm: str  # how it prints; for people only
    policy: Mapping[str, Any]  # its arguments; likewise
    stimulus: str  # where the inputs came from; likewise
    design: Design
    memory: dict[int, Array]  # the raw start of each register and delay line
    inputs: dict[str, Array]  # raw
    samples: int
    points: tuple[str, ...]  # and outputs, that get a file; in dataflow order
    endings: tuple[str, ...]  # of each point's files; hex is first
    folding: Folding | None = None  # None for RTL that takes a step a clock

    @property
    def steps(self) -> int:
        return self.samples // self.design.graph.frame

    @property
    def step_name(self) -> str:
        """What to call a step."""
        return "frame" if self.design.graph.frame > 1 else "sample"

    @cached_property
    def program(self) -> Program:
        return lower(self.design)

    @cached_property
    def schedule(self) -> Schedule | None:
        return schedule(self.program, *self.folding) if self.folding else None

    @property
    def slow_run(self) -> str:
        """A warning, if Icarus would take about a minute or more over the RTL."""
        clocks = self.steps * self.schedule.clocks if self.schedule else 0
        text = f"Icarus takes minutes over its {clocks:,} clocks: use Verilator or fewer samples."
        return text if clocks > _QUICK_CLOCKS else ""

    def format(self, name: str) -> Format:
        return format_of(self.design, self.design.graph.named[name])

    def lanes(self, name: str) -> int:
        """Its words in one step."""
        return self.design.graph.nodes[self.design.graph.named[name]].size

    def size(self, name: str) -> int:
        """Its words in one row."""
        return 1 if name in self.streams else self.lanes(name)

    @cached_property
    def streams(self) -> dict[str, str | None]:
        return streams_of(self.design.graph)

    def kind(self, name: str) -> str:
        """``input``, ``parameter``, ``output`` (rows for the valid steps only) or ``inner``."""
        graph = self.design.graph
        if name in graph.outputs and name != VALID:
            return "output"
        op = graph.nodes[graph.named[name]].op
        if op is Op.PARAM and name not in graph.outputs:
            return "parameter"
        return "input" if op is Op.INPUT else "inner"

    @cached_property
    def stems(self) -> dict[str, str]:
        """The file name of every point, register and delay line, without its ending."""
        names = Namespace(_stem, lambda stem: bool(_WINDOWS_DEVICES.fullmatch(stem)))
        return names.fresh_for(self.design.graph.named | self.design.graph.memories)

    @cached_property
    def exact_inputs(self) -> Inputs:
        return exact_inputs(self.design, self.inputs, self.samples)

    @cached_property
    def initial(self) -> dict[str, Array]:
        nodes = self.design.graph.nodes
        return {nodes[i].name: from_raw(raw, format_of(self.design, i)) for i, raw in self.memory.items()}

    @cached_property
    def preloaded(self) -> dict[str, int]:
        """The registers and delay lines that do not start from zero."""
        return {name: i for name, i in self.design.graph.memories.items() if np.count_nonzero(self.memory[i])}

    def rows(self, names: Iterable[str]) -> dict[str, Array]:
        """The model's words for these names and the outputs, as rows x elements."""
        return simulated_rows(self.design, names, self.exact_inputs, self.initial)

    def row_steps(self, name: str, rows: Mapping[str, Array]) -> Array:
        """The step of each of a name's rows."""
        return self.slots(name, rows) // (self.lanes(name) // self.size(name))

    def row_samples(self, name: str, rows: Mapping[str, Array]) -> Array:
        """For each of a name's rows, the last of the input samples that it stands for."""
        return ((self.slots(name, rows) + 1) * self.design.graph.frame - 1) // (
            self.lanes(name) // self.size(name)
        )

    def slots(self, name: str, rows: Mapping[str, Array]) -> Array:
        """Where its rows would lie if every step, and every lane of a stream, had one."""
        if self.kind(name) != "output":
            return np.arange(len(rows[name]))
        flags, a_step = self.streams.get(name), self.lanes(name) // self.size(name)
        kept = np.flatnonzero(rows[flags] != 0) if flags else np.arange(len(rows[name]))
        if not self.design.graph.is_gated:
            return kept
        return np.flatnonzero(rows[VALID][:, 0] != 0)[kept // a_step] * a_step + kept % a_step


def simulated_rows(
    design: Design, names: Iterable[str], inputs: Inputs, initial: Mapping[str, Array], backend: Any = "jit"
) -> dict[str, Array]:
    """As `BundleSpec.rows`, for any design. A parameter has one row."""
    graph = design.graph
    nodes = {name: graph.named[name] for name in (*names, *graph.outputs)}
    fixed = {
        n: design.values[i]
        for n, i in nodes.items()
        if graph.nodes[i].op is Op.PARAM and n not in graph.outputs
    }
    simulator = Simulator(
        design, backend, [n for n in nodes if n not in fixed], initial, samples=inputs.samples
    )
    recording = simulator.process(inputs)
    raws = {name: fixed[name] if name in fixed else recording.raw(name) for name in nodes}
    if graph.is_gated and "diverged" in graph.outputs:
        # A run keeps this flag at every sample, but in hardware it is a port like any other.
        raws["diverged"] = raws["diverged"][raws[VALID] != 0]
    sizes = {name: graph.nodes[index].size for name, index in nodes.items()} | dict.fromkeys(
        streams_of(graph), 1
    )
    return {name: raw.reshape(-1, sizes[name]) for name, raw in raws.items()}


def _stem(name: str) -> str:
    stem = re.sub(r"\.+", ".", ascii_words(name, ".-")) or "point"
    return stem.replace(".", "_", 1) if _WINDOWS_DEVICES.fullmatch(stem.partition(".")[0]) else stem


def manifest_text(spec: BundleSpec, rows: Mapping[str, Array], checksums: Mapping[str, str]) -> str:
    design = spec.design
    vectors = [
        {
            "name": name,
            "file": f"vectors/{spec.stems[name]}.hex",
            "kind": spec.kind(name),
            "format": str(spec.format(name)),
            "shape": () if name in spec.streams else design.graph.nodes[design.graph.named[name]].shape,
            "rows": len(rows[name]),
            **({"lanes": spec.lanes(name), "flags": spec.streams[name]} if name in spec.streams else {}),
        }
        for name in spec.points
    ]
    manifest = {
        "kind": _KIND,
        "format_version": 1 if fits_version_1(design) and not spec.folding else FORMAT_VERSION,
        "fxdsp_version": __version__,
        "algorithm": spec.algorithm,
        "policy": spec.policy,
        "stimulus": spec.stimulus,
        "samples": spec.samples,
        "endings": spec.endings,
        **(spec.folding._asdict() if spec.folding else {}),
        "vectors": vectors,
        "sha256": dict(checksums),
        "design": design_to_json(design),
        "initial": {name: numbers_to_text(spec.memory[i]) for name, i in design.graph.memories.items()},
        "inputs": {name: numbers_to_text(raw) for name, raw in spec.inputs.items()},
    }
    return _laid_out(manifest | {"manifest_sha256": _digest(manifest)}) + "\n"


def read_manifest(bundle: PathLike) -> dict[str, Any]:
    """The checked manifest of a bundle, given the folder or the file."""
    path = Path(bundle) / MANIFEST if Path(bundle).is_dir() else Path(bundle)
    if Path(bundle).is_dir() and not path.exists():
        raise InputError(f"{bundle} is not a vector bundle: it has no {MANIFEST}.")
    text = read_text(path, _MAX_MANIFEST_BYTES)
    try:
        manifest = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not the manifest of a vector bundle, or is cut short: {error}."
        ) from None
    if not isinstance(manifest, dict) or manifest.get("kind") != _KIND:
        raise InputError(f"{path} is not the manifest of a vector bundle.")
    if (version := manifest.get("format_version")) not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format version {version!r}; this fxdsp reads up to version {FORMAT_VERSION}."
        )
    if manifest.pop("manifest_sha256", None) != _digest(manifest):
        raise InputError(f"{path} was edited or damaged: it does not match its own checksum.")
    return manifest


def spec_from(manifest: Mapping[str, Any]) -> BundleSpec:
    try:
        design = design_from_json(manifest["design"])
        graph, samples, memory = design.graph, manifest["samples"], {}
        for name, index in graph.memories.items():
            memory[index] = numbers_from_text(manifest["initial"][name], graph.memory_shape(index))
        inputs = {name: numbers_from_text(manifest["inputs"][name], (samples,)) for name in graph.inputs}
        points = tuple(vector["name"] for vector in manifest["vectors"])
        notes = manifest["algorithm"], manifest["policy"], manifest["stimulus"]
        folding = Folding(manifest["clocks"], tuple(manifest["dsp"])) if "clocks" in manifest else None
        return BundleSpec(
            *notes, design, memory, inputs, samples, points, tuple(manifest["endings"]), folding
        )
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(f"The bundle's manifest describes no design ({error!r:.80}).") from None


def _digest(manifest: Mapping[str, Any]) -> str:
    """Of the content and not of the bytes, since version control may change the line ends."""
    return hashlib.sha256(json.dumps(manifest, separators=(",", ":"), default=_plain).encode()).hexdigest()


def _plain(value: np.generic) -> Any:
    return value.item()


def _laid_out(value: Any, depth: int = 0) -> str:
    """JSON with one line for each file, node and point."""
    indent = "\n" + "  " * (depth + 1)
    if isinstance(value, dict) and value and depth < 2:
        items = (f"{json.dumps(key)}: {_laid_out(item, depth + 1)}" for key, item in value.items())
        return f"{{{indent}{f',{indent}'.join(items)}{indent[:-2]}}}"
    if isinstance(value, list) and value:
        return f"[{indent}{f',{indent}'.join(_laid_out(item, 2) for item in value)}{indent[:-2]}]"
    return json.dumps(value, default=_plain)
