"""Write a bundle: all that a hardware team needs to build a design and to prove it bit-true."""

import dataclasses
import hashlib
import re
import textwrap
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sized
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

from fxdsp.analysis.probes import slice_of
from fxdsp.backends.source.names import identifiers
from fxdsp.backends.source.netlist import require_fixed_point
from fxdsp.costs.cost import checked_device
from fxdsp.errors import FxdspWarning, InputError, unknown, whole_number
from fxdsp.export import folder
from fxdsp.export.coverage import CORNER_NAMES, CornerCounter, Counts, summary
from fxdsp.export.documents import documents
from fxdsp.export.spec import (
    MANIFEST,
    BundleSpec,
    Folding,
    format_of,
    manifest_text,
    read_manifest,
    spec_from,
)
from fxdsp.export.stimulus import DefaultStimulus
from fxdsp.export.vector_files import ENDINGS, hex_lines, vector_file
from fxdsp.folding.schedule import DEFAULT_DSP, schedule
from fxdsp.graph.algorithm import Algorithm, trace
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Graph, Op
from fxdsp.numeric.exact import Array
from fxdsp.policy.names import VALID, halves_among, names_in
from fxdsp.policy.policy import Policy
from fxdsp.program.lowering import lower
from fxdsp.simulation.framing import waiting_inputs
from fxdsp.simulation.inputs import Inputs, initial_memory
from fxdsp.simulation.simulator import Simulator, recorded_nodes
from fxdsp.support.disk import PathLike

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_SAMPLES: Final = 4000
_LEAST_DEFAULT_STEPS: Final = 64  # long frames need more samples than that, to meet each kind of stretch
MAX_WORDS: Final = 1 << 26  # in all the vectors of a bundle
_MAX_CLOCKS: Final = 10**9  # a bench counts in 32 bits


@dataclasses.dataclass(frozen=True, repr=False)
class Bundle:
    """A bundle on disk.

    Attributes
    ----------
    path
        Its folder.
    samples
        The length of its stimulus.
    vectors
        The hex file of each point and output, by name.
    """

    path: Path
    samples: int
    vectors: dict[str, Path]
    _counts: Counts
    _slow_run: str

    @property
    def coverage(self) -> "pd.DataFrame":
        """By point, how many values met each corner; missing where the ranges rule that corner out."""
        import pandas as pd

        counts = [[count.get(corner) for corner in CORNER_NAMES] for count in self._counts.values()]
        return pd.DataFrame(counts, pd.Index(self._counts, name="point"), [*CORNER_NAMES], dtype="Int64")

    def __repr__(self) -> str:
        return f"<Bundle in {self.path}: {len(self.vectors)} vectors of {self.samples:,} samples>"

    def __str__(self) -> str:
        headline = (
            f"{self.path}: {len(self.vectors)} vectors of {self.samples:,} samples. The points that reached"
        )
        lines = (textwrap.fill(line, 78, subsequent_indent="    ") for line in summary(self._counts))
        return "\n  ".join([headline, *lines]) + f"\n{self._slow_run}".rstrip()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def vectors(
    algorithm: Algorithm,
    policy: Policy,
    out: PathLike,
    *,
    inputs: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    samples: int | None = None,
    seed: int = 0,
    drive: Iterable[str] | str | None = None,
    complex_inputs: Iterable[str] | str = (),
    record: Iterable[str] | str | None = None,
    formats: Iterable[str] | str = (),
    replace: bool = False,
    clocks: Any = None,
    dsp: Any = None,
    **signals: Any,
) -> Bundle:
    """Write test vectors, benches, RTL and a C model of an algorithm into the folder ``out``.

    Parameters
    ----------
    inputs, **signals
        The stimulus, as ``simulate`` takes it; ``inputs`` also serves a signal named like an argument.
        Without any, one is built that settles the design and then drives its corners.
    initial
        Starting values of state by name, or an earlier run's ``state``. The RTL resets to them.
    samples
        The length of the built stimulus (by default 4,000, and at least 64 frames), which is rounded up to
        whole frames; or how much of a given one to use.
    seed, drive, complex_inputs
        For the built stimulus: its seed, the optional inputs and parameters that it drives (by default
        ``adapt``, if there is one), and the inputs that are complex. An array ``h`` that is driven gets a
        write port, as it does from the inputs ``h`` and ``h_index``.
    record
        The inner points that get a file, by name or glob; by default all. Inputs and outputs always do.
    formats
        Any of ``bin``, ``csv`` and ``coe``, written beside the hex files.
    replace
        Whether to replace an earlier bundle that nobody has edited. Nothing else is ever overwritten.
    clocks, dsp
        With ``clocks`` the RTL is folded to take at most that many a sample, and has ready signals.
        Its multipliers are built of slices of the size ``dsp``, such as ``(18, 25)``; by default 18x18.
    """
    # A program may have given a signal by such a name before these arguments were there.
    if isinstance(clocks, Sized) and not isinstance(clocks, str):
        signals["clocks"], clocks = clocks, None
    if isinstance(dsp, Sized) and not isinstance(dsp, str) and len(dsp) != 2:
        signals["dsp"], dsp = dsp, None
    folding = _folding(clocks, dsp)
    folder.check_target(Path(out))
    endings = _endings(formats)
    samples = None if samples is None else whole_number(samples, "samples")
    seed = whole_number(seed, "seed", least=0)
    given = _given(inputs, signals)
    if given.names:
        if drive is not None or complex_inputs:
            raise InputError("drive and complex_inputs shape the built stimulus, but inputs were given.")
        graph, length = given.trace(algorithm), min(samples or given.samples, given.samples)
        if samples and length < samples:
            warnings.warn(
                f"samples is {samples:,}, but the inputs have only {length:,}.", FxdspWarning, stacklevel=2
            )
        length = _whole_frames(length, graph.frame)
    else:
        graph = _driven_graph(algorithm, drive, names_in(complex_inputs, "complex_inputs"))
        length = samples or max(DEFAULT_SAMPLES, _LEAST_DEFAULT_STEPS * graph.frame)
        length += -length % graph.frame
    if waiting := waiting_inputs(graph, initial).samples:
        raise InputError(
            f"In this state {waiting:,} samples wait for the rest of their frame, which no reset can load; "
            f"take the state of a run whose length is a multiple of {graph.frame:,}."
        )
    design = Design(_with_outputs_apart(graph), policy)
    require_fixed_point(program := lower(design))
    if folding:
        schedule(program, *folding)  # for its refusal, before the stimulus is built
    exported = _exported(design.graph, record, length)

    simulator = Simulator(design, "jit", (), initial, samples=length)  # for its warnings and refusals
    if given.names:
        words, origin = _rounded(simulator, given, length), "given by the caller"
    else:
        taps = getattr(algorithm, "taps", None)
        taps = int(taps) if isinstance(taps, Integral) else None
        stimulus = DefaultStimulus(design, initial or {}, length, seed, taps, _usual_words(algorithm, design))
        words, origin = stimulus.words(), f"built from seed {seed}"
    for message in simulator.warnings():
        warnings.warn(message, FxdspWarning, stacklevel=2)

    described = re.sub(r" at 0x\w+", "", " ".join(repr(algorithm).split()))[:2000]
    memory = initial_memory(design, initial)[0]
    spec = BundleSpec(
        described, vars(policy), origin, design, memory, words, length, exported, endings, folding
    )
    return _write(spec, Path(out), replace)


def remake(bundle: PathLike, out: PathLike, *, replace: bool = False) -> Bundle:
    """Write a bundle again from its manifest alone. The same version of fxdsp gives the same bytes."""
    return _write(spec_from(read_manifest(bundle)), Path(out), replace)


def _given(inputs: Mapping[str, Any] | None, signals: Mapping[str, Any]) -> Inputs:
    if inputs is not None and not isinstance(inputs, Mapping):
        raise InputError('inputs must give signals by name, as in inputs={"x": far}.')
    for name in signals.keys() & (inputs or {}):
        raise InputError(f"The input {name!r} is given twice: by its name, and in inputs.")
    return Inputs({**(inputs or {}), **signals})


def _folding(clocks: Any, dsp: Any) -> Folding | None:
    if clocks is None and dsp is not None:
        raise InputError("dsp sizes the multipliers of folded RTL; give clocks (--clocks) with it.")
    if clocks is None:
        return None
    return Folding(
        whole_number(clocks, "clocks", most=_MAX_CLOCKS), checked_device(dsp, clocks) or DEFAULT_DSP
    )


def _whole_frames(samples: int, frame: int) -> int:
    if 0 < samples < frame:
        raise InputError(f"The inputs have {samples:,} samples, which do not fill a frame of {frame:,}.")
    if rest := samples % frame:
        message = f"The last {rest:,} samples do not fill a frame of {frame:,}, and are left out."
        warnings.warn(message, FxdspWarning, stacklevel=3)
    return samples - rest


def _endings(formats: Iterable[str] | str) -> tuple[str, ...]:
    wanted = names_in(formats, "formats")
    for name in wanted:
        if name not in ENDINGS:
            raise InputError(unknown("There is no vector format", name, ENDINGS))
    return tuple(name for name in ENDINGS if name in ("hex", *wanted))


def _driven_graph(
    algorithm: Algorithm, drive: Iterable[str] | str | None, complex_inputs: Collection[str]
) -> Graph:
    if not isinstance(algorithm, Algorithm):
        return trace(algorithm)  # which refuses it
    accepted = algorithm.inputs()
    optional = [name for name in accepted if name == "adapt"] if drive is None else names_in(drive, "drive")
    required = [name for name, is_required in accepted.items() if is_required]
    driven = [*required, *optional, *complex_inputs]
    if parameters := set(driven) - accepted.keys():
        plain = _undriven_graph(algorithm, driven, complex_inputs)
        arrays = (plain.points[node.name].group for node in plain.nodes if node.op is Op.PARAM and node.shape)
        driven += (f"{name}_index" for name in arrays if name in parameters)
    return trace(algorithm, dict.fromkeys(driven), complex_inputs)


def _undriven_graph(algorithm: Algorithm, inputs: Collection[str], complex_inputs: Collection[str]) -> Graph:
    """With those of the inputs that are no parameters."""
    own = [name for name in algorithm.inputs() if name in inputs]
    return trace(algorithm, own, [name for name in own if name in complex_inputs])


def _usual_words(algorithm: Algorithm, design: Design) -> dict[str, int]:
    """For each driven scalar parameter, the raw word of the value that the algorithm has for it."""
    graph, ports = design.graph, design.graph.input_ports
    plain = _undriven_graph(algorithm, ports, [name for name in ports if ports[name].is_complex])
    given = {node.name: node.data for node in plain.nodes if node.op is Op.PARAM and not node.shape}
    return {name: int(design.quantizers[name](given[name])[0]) for name in graph.inputs.keys() & given.keys()}


def _with_outputs_apart(graph: Graph) -> Graph:
    """An input ``x`` that is returned as ``x`` becomes the output ``x_out``, with its own port and file."""
    inputs, outputs = {graph.nodes[index].name for index in graph.inputs.values()} - {VALID}, {}
    # A stream keeps its halves and its flags under one name.
    streams, renamed = {}, dict[str, str]()
    for name, share in graph.streams.items():
        port, own = graph.output_ports[name], name
        while inputs & {*port.halves} and halves_among(own, graph.named):
            own += "_out"
        streams[own] = share
        renamed |= {part: own + part.removeprefix(name) for part in (*port.halves, port.lane_flags) if part}
    for name, index in graph.outputs.items():
        own = renamed.get(name, name)
        while name in inputs and (own in graph.named or own in outputs):
            own += "_out"
        outputs[own] = index
    return dataclasses.replace(graph, outputs=outputs, streams=streams, watched=None)


def _exported(graph: Graph, record: Iterable[str] | str | None, samples: int) -> tuple[str, ...]:
    if samples < 1:
        raise InputError("The inputs are empty.")
    nodes = graph.named if record is None else recorded_nodes(graph, record)
    nodes = nodes | {graph.nodes[i].name: i for i in graph.inputs.values()}
    words = sum(
        graph.nodes[i].size * (1 if graph.nodes[i].op is Op.PARAM else samples // graph.frame)
        for i in nodes.values()
    )
    if words > MAX_WORDS:
        raise InputError(
            f"These vectors would hold {words:,} words, over the limit of {MAX_WORDS:,}; "
            "ask for fewer samples (--samples) or fewer points (--record)."
        )
    return tuple(sorted((name for name in graph.named if name in nodes), key=nodes.__getitem__))


def _rounded(simulator: Simulator, given: Inputs, length: int) -> dict[str, Array]:
    used, graph = slice_of(given, 0, length), simulator.design.graph
    simulator.process(used)
    quantizers = {name: simulator.design.quantizers[graph.nodes[i].name] for name, i in graph.inputs.items()}
    return {name: quantizer(used.halves[name])[0] for name, quantizer in quantizers.items()}


def _write(spec: BundleSpec, out: Path, replace: bool) -> Bundle:
    rows = spec.rows(spec.points)
    if spec.design.graph.is_gated and not rows[VALID].any():
        raise InputError(
            f"No output is valid in these {spec.samples:,} samples, so a bench would check none."
        )
    for name in spec.streams:
        if not len(rows[name]):
            raise InputError(
                f"The stream {name!r} is empty after {spec.samples:,} samples, so a bench would not check it."
            )
    coverage, _ = CornerCounter(spec.design, spec.samples).count(spec.exact_inputs, spec.initial)
    with folder.filling(out, replace) as scratch:
        checksums = {}
        for name, content in _contents(spec, rows, coverage):
            (scratch / name).parent.mkdir(exist_ok=True)
            (scratch / name).write_bytes(content)
            checksums[name] = hashlib.sha256(content).hexdigest()
        (scratch / MANIFEST).write_bytes(manifest_text(spec, rows, checksums).encode())
    paths = {name: out / "vectors" / f"{spec.stems[name]}.hex" for name in spec.points}
    return Bundle(out, spec.samples, paths, coverage, spec.slow_run)


def _contents(spec: BundleSpec, rows: Mapping[str, Array], coverage: Counts) -> Iterator[tuple[str, bytes]]:
    for name, text in documents(spec, rows, coverage).items():
        yield name, text.encode()
    labels = identifiers().fresh_for(spec.design.graph.named)
    for name in spec.points:
        for ending in spec.endings:
            content = vector_file(ending, rows[name], spec.format(name).word, labels[name])
            yield f"vectors/{spec.stems[name]}.{ending}", content
    for name, index in spec.preloaded.items():
        yield (
            f"initial/{spec.stems[name]}.hex",
            hex_lines(spec.memory[index], format_of(spec.design, index).word),
        )
