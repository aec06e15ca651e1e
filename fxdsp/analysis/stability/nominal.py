"""The undisturbed float64 runs of an algorithm, and what each of its values held in them."""

import math
from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, Final

import numpy as np

from fxdsp.analysis.probes import slice_of
from fxdsp.analysis.stability.loops import Jump, Loops
from fxdsp.errors import InputError, whole_number
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Node, Op
from fxdsp.graph.rewriting import Rewrite
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import FLOAT
from fxdsp.policy.names import whole_names
from fxdsp.policy.points import CONTROL, Point
from fxdsp.policy.policy import FLOAT64
from fxdsp.scenarios.base import Scenario
from fxdsp.scenarios.reading import samples_of, whole_inputs
from fxdsp.scenarios.seeds import run_seeds
from fxdsp.simulation.backends import plan
from fxdsp.simulation.inputs import Inputs
from fxdsp.simulation.simulator import Simulator
from fxdsp.support.forking import cached_property

MAX_SAMPLES: Final = 1 << 22  # of a run, whose inputs are held whole
MAX_RUNS: Final = 100
SETTLING: Final = 1 / 8  # the start of a run, in which a jump or a restart is taken for a transient
SWOLLEN: Final = 20.0  # times a register's usual or earlier size
_LEAST_STEPS: Final = 64
_BLOCKS: Final = 64
VALUES_A_BLOCK: Final = 1 << 21
_HUGE: Final = 1e100  # a run has diverged here, while its squares are still finite
_CLEAR: Final = 1 / 16  # the distance from a comparison's threshold, over its rms, that no rounding bridges

State = dict[str, Array]


class Subject:
    """An algorithm in float64 on some seeds of a scenario.

    Attributes
    ----------
    design
        In primitives alone.
    rounded
        The points that a policy can make round, and that hold a double here.
    constants
        The values of the parameters and of the registers that are never assigned.
    memories
        The registers and delay lines that hold doubles and change, each with its real or two complex halves.
    """

    def __init__(
        self,
        algorithm: Algorithm,
        scenario: Scenario,
        runs: int,
        seed: int,
        initial: Mapping[str, Any] | None,
    ) -> None:
        if not isinstance(scenario, Scenario):
            raise InputError(
                f"{scenario!r:.40} is not a scenario; give your own signals as fx.scenarios.Recorded(x=x)."
            )
        if (samples := samples_of(scenario)) > MAX_SAMPLES:
            raise InputError(f"The scenario has {samples:,} samples, over the limit of {MAX_SAMPLES:,}.")
        self.algorithm, self.initial = algorithm, dict(initial or {})
        self.seeds = run_seeds(seed, whole_number(runs, "runs", most=MAX_RUNS))
        if not isinstance(algorithm, Algorithm):
            Inputs({}).trace(algorithm)  # which says what it is
        self.inputs = [whole_inputs(scenario, each, algorithm) for each in self.seeds]
        if len({tuple(sorted(inputs.halves)) for inputs in self.inputs}) > 1:
            raise InputError("The seeds of this scenario give different inputs; analyse each kind by itself.")
        self.design = design = Design(self.inputs[0].trace(algorithm), FLOAT64).expanded()
        graph = design.graph
        self.frame = graph.frame
        if (shortest := min(inputs.samples for inputs in self.inputs)) < _LEAST_STEPS * self.frame:
            raise InputError(f"This needs at least {_LEAST_STEPS * self.frame:,} samples, not {shortest:,}.")
        self.loops = Loops(design)
        floats = {name: graph.nodes[i] for name, i in graph.point_nodes.items() if design.spans[i] is None}
        start = Simulator(design, "reference", initial=initial).state()
        self.constants = {
            name: design.parameter(name) if node.op is Op.PARAM else half_of(start, name)
            for name, node in floats.items()
            if node.op in (Op.PARAM, Op.STATE)
        }
        self.rounded = [name for name in floats if name not in self.constants]
        changing = [
            n for n, i in graph.memories.items() if design.spans[i] is None and n not in self.constants
        ]
        self.memories = whole_names(changing)
        self._watched = self._with_probes(changing)
        self.total_samples = sum(inputs.samples for inputs in self.inputs)
        (self._kernel,) = plan([self._watched], self.total_samples)

    def nominals(self, cuts: Any = lambda samples: ()) -> list["Nominal"]:
        """``cuts(samples)`` gives the samples of a run at which a block must end."""
        return [Nominal(self, inputs, cuts(inputs.samples)) for inputs in self.inputs]

    def _with_probes(self, memories: list[str]) -> Design:
        """A point for what enters each delay line, and for how far each jump is from turning."""
        graph = self.design.graph
        build = Rewrite(graph)
        self._probes = {name: name for name in self.rounded}

        def probe(name: str, index: int) -> None:
            label = self._probes[name] = f"{name}:probe"
            point = Point(label, label, CONTROL, "value", FLOAT)
            build.declare(point, build.add(Node(Op.POINT, (index,), build.shape(index), label)))

        for name in memories:
            if name not in graph.points:
                probe(name, build.moved[graph.nodes[graph.memories[name]].args[0]])
        for jump in self.loops.jumps:
            index = build.moved[jump.node]
            node = build.nodes[index]
            probe(_name_of(jump), build.elementwise(Op.SUB, *node.args) if node.op is Op.LT else index)
        return Design(build.graph(), FLOAT64)


class Nominal:
    """One run, summed up block by block. Zeros are left out of each rms: a point that rests rounds nothing.

    Attributes
    ----------
    edges, states
        The samples at which blocks start and end, and the state there. They stop before a divergence.
    diverged_at, restarted_at
        None, or a sample in which that happened; a restart counts only once the run has settled.
    least, most
        By point, for each element.
    """

    def __init__(self, subject: Subject, inputs: Inputs, cuts: Any) -> None:
        self.inputs, self._subject = inputs, subject
        watched, probes = subject._watched, subject._probes
        simulator = Simulator(watched, subject._kernel, probes.values(), subject.initial, stop=True)
        width = sum(watched.graph.nodes[watched.graph.named[label]].size for label in probes.values())
        self.edges, self.states = [0], [simulator.state()]
        self.diverged_at: int | None = None
        self.restarted_at: int | None = None
        self.least: dict[str, Array] = {}
        self.most: dict[str, Array] = {}
        self._sums: dict[str, list[tuple[float, ...]]] = defaultdict(list)
        self._nearest: dict[str, float] = defaultdict(lambda: math.inf)
        for start, stop in pairwise(_edges(inputs.samples, subject.frame, width, cuts)):
            recording = simulator.process(slice_of(inputs, start, stop))
            rows = {name: recording._records[label] for name, label in probes.items()}
            if simulator.ended or any(max(-part.min(), part.max()) > _HUGE for part in rows.values()):
                self.diverged_at = stop - 1 if simulator.diverged_at is None else simulator.diverged_at
                break
            is_settled = start >= SETTLING * inputs.samples
            if is_settled and "restarted" in watched.graph.outputs and np.any(recording["restarted"]):
                self.restarted_at = self.restarted_at or stop - 1
            for name, part in rows.items():
                if is_settled or not name.startswith(":"):
                    self._add(name, part)
            self.edges.append(stop)
            self.states.append(simulator.state())
        self._sizes = {name: self._sizes_of(halves) for name, halves in subject.memories.items()}

    def _add(self, name: str, rows: Array) -> None:
        least, most = rows.min(axis=0), rows.max(axis=0)
        self.least[name] = np.minimum(self.least.get(name, least), least)
        self.most[name] = np.maximum(self.most.get(name, most), most)
        self._sums[name].append((*_energy(rows), *_energy(rows[1:] - rows[:-1])))
        if name.startswith(":"):
            self._nearest[name] = abs(rows[rows != 0]).min(initial=self._nearest[name])

    def rms(self, name: str, blocks: slice = slice(None)) -> float:
        return self._root(name, blocks, 0)

    def change(self, name: str, blocks: slice = slice(None)) -> float:
        """The rms of a value's changes from step to step."""
        return self._root(name, blocks, 2)

    def moves(self, name: str) -> bool:
        return name not in self.least or bool(np.any(self.least[name] != self.most[name]))

    def _root(self, name: str, blocks: slice, column: int) -> float:
        sums = self._sums[name][blocks]
        return math.sqrt(sum(row[column] for row in sums) / max(sum(row[column + 1] for row in sums), 1))

    def block_at(self, sample: int) -> int:
        """The block that ends at or after this sample; the last one, for samples that fill no frame."""
        return max(int(np.searchsorted(self.edges[:-1], sample)) - 1, 0)

    def sizes(self, sample: int) -> dict[str, float]:
        """The rms of each memory at about this time. None is 0."""
        block = self.block_at(sample)
        return {name: sizes[block] for name, sizes in self._sizes.items()}

    def _sizes_of(self, halves: tuple[str, ...]) -> Array:
        blocks = [slice(n, n + 1) for n in range(len(self.edges) - 1)]
        sizes = np.array([math.hypot(*(self.rms(half, block) for half in halves)) for block in blocks])
        # One that has died away keeps some of its earlier size, and one that has not begun takes its first.
        sizes = np.maximum(sizes, 2.0**-20 * np.maximum.accumulate(sizes))
        return np.where(sizes > 0, sizes, next(iter(sizes[sizes > 0]), 1.0))

    @cached_property
    def swollen(self) -> Array:
        """For each block, whether some memory is far larger than is usual in this run."""
        return np.any([sizes > SWOLLEN * np.median(sizes) for sizes in self._sizes.values()], axis=0)

    def turns(self, jump: Jump) -> bool:
        """Whether its result changes, once the run has settled."""
        if (name := _name_of(jump)) not in self.least:
            return False
        least, most = self.least[name], self.most[name]
        return bool(np.any((least < 0) & (most >= 0) if self._compares(jump) else least != most))

    def is_close(self, jump: Jump) -> bool:
        """Whether a rounding could change its result. A slicer with an open eye turns, but is not close."""
        name = _name_of(jump)
        return self.turns(jump) and not (
            self._compares(jump) and self._nearest[name] > _CLEAR * self.rms(name)
        )

    def _compares(self, jump: Jump) -> bool:
        return self._subject.design.graph.nodes[jump.node].op is Op.LT


def half_of(state: State, name: str) -> Array:
    """A real memory, or a half of a complex one, which a state holds whole."""
    if name in state:
        return state[name]
    whole, _, half = name.rpartition(".")
    return state[whole].real if half == "re" else state[whole].imag


def _name_of(jump: Jump) -> str:
    return f":{jump.node}"


def _energy(values: Array) -> tuple[float, int]:
    flat = values.ravel()
    return float(np.einsum("i,i", flat, flat)), int(np.count_nonzero(flat != 0))


def _edges(samples: int, frame: int, width: int, cuts: Any) -> list[int]:
    """Of whole frames. The first blocks are short, since a run may diverge at once."""
    steps = samples // frame
    longest = max(min(steps // _BLOCKS, VALUES_A_BLOCK // max(width, 1)), 4)
    edges = [0]
    while edges[-1] < steps:
        edges.append(edges[-1] + min(max(edges[-1] // 4, 4), longest))
    return sorted({frame * min(edge, steps) for edge in (*edges, *(cut // frame for cut in cuts))})
