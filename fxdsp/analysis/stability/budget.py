"""Each point's share of an output's rounding error, for any policy, from one set of float64 runs."""

import html
import math
import textwrap
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Final, NamedTuple

import numpy as np

from fxdsp.analysis.stability.gains import Gains
from fxdsp.analysis.stability.injection import Injected
from fxdsp.analysis.stability.nominal import Subject
from fxdsp.analysis.stability.roundings import Moments, Roundings
from fxdsp.errors import FxdspWarning, InputError, unknown
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.design import Design
from fxdsp.metrics.trial import MetricWindow
from fxdsp.numeric.exact import Array, from_raw
from fxdsp.numeric.formats import FLOAT, Format
from fxdsp.numeric.quantizer import Quantizer
from fxdsp.policy.policy import Policy
from fxdsp.scenarios.base import Scenario

if TYPE_CHECKING:
    import pandas as pd

_LARGE: Final = 1e-2  # an error's power, over the output's, at which the algorithm's response is not linear
_NOTHING: Final = 1e-3  # of the total
_SWING: Final = 1 / 32  # the same for a register's error over its value, in rms
_COARSE: Final = 1 / 8  # and for a parameter's


def noise_budget(
    algorithm: Algorithm,
    scenario: Scenario,
    *,
    output: str = "y",
    window: Any = 0.25,
    runs: int = 3,
    seed: int = 0,
    initial: Mapping[str, Any] | None = None,
) -> "NoiseBudget":
    """Measure how an error at each point reaches an output, so that any policy's error follows with no run.

    Parameters
    ----------
    window, runs, seed, initial
        As in `fxdsp.sweep`. The runs are pooled by their power.
    """
    return NoiseBudget(Subject(algorithm, scenario, runs, seed, initial), output, MetricWindow(window))


class _Entry(NamedTuple):
    """A point's power at the output, and why the model does not hold there."""

    variance: float
    bias: float
    doubt: str


class NoiseBudget:
    """What `fxdsp.noise_budget` found. It prints as its table for the algorithm's own policy.

    Attributes
    ----------
    output_db
        The power of the output itself in the window, so that the SQNR is this less `error_db`.
    """

    def __init__(self, subject: Subject, output: str, window: MetricWindow) -> None:
        graph, loops = subject.design.graph, subject.loops
        if output not in graph.output_ports:
            raise InputError(unknown(f"{graph.name} has no output", output, graph.output_ports, "It has"))
        self._subject, self._output, self._roundings = subject, output, Roundings(subject)
        self._nominals = nominals = subject.nominals(lambda samples: _ends(window.of(samples)))
        for seed, nominal in zip(subject.seeds, nominals, strict=True):
            if nominal.diverged_at is not None:
                raise InputError(
                    f"{graph.name} diverges in float64 at sample {nominal.diverged_at:,} of seed {seed}, "
                    "so it has no noise budget; see fx.stability."
                )
        windows = [window.of(nominal.inputs.samples) for nominal in nominals]
        self._blocks = [
            slice(nominal.block_at(part.start + 1), nominal.block_at(part.stop) + 1)
            for nominal, part in zip(nominals, windows, strict=True)
        ]
        outputs = {graph.outputs[half] for half in graph.output_ports[output].halves}
        reached = {name: loops.reached(index) for name, index in graph.point_nodes.items()}
        self._live = {name for name in graph.points if reached[name] & outputs}
        close = {
            jump.node
            for jump in loops.jumps
            if loops.reached(jump.node) & outputs and any(nominal.is_close(jump) for nominal in nominals)
        }
        self._before_jumps = {name for name in graph.points if reached[name] & close}
        injected = Injected(subject, nominals, 3 * len(self._live))
        self._gains = [
            Gains(subject, injected, nominal, output, part, self._live)
            for nominal, part in zip(nominals, windows, strict=True)
        ]
        self._power = float(np.mean([gains.power for gains in self._gains]))
        self._gram = np.mean([gains.gram for gains in self._gains], axis=0)
        self.output_db = _db(self._power)

    def error_db(self, policy: Policy) -> float:
        """The power of the output's difference from float64 in the window. It warns unless `applies`."""
        entries, total = self._entries(policy)
        if doubts := _doubts(entries):
            warnings.warn(f"The noise model does not hold: {doubts}.", FxdspWarning, stacklevel=2)
        return _db(total)

    def applies(self, policy: Policy) -> bool:
        """Whether the model holds at every point."""
        return not _doubts(self._entries(policy)[0])

    def table(self, policy: Policy) -> "pd.DataFrame":
        """By point, the largest first: the power that its noise and its bias would each give the output.

        Biases add as amplitudes, so the total need not be their sum. ``why`` says where the model fails:

        - ``stalls``: the value, or its change in a step, has an rms under half an LSB, and that matters;
        - ``overflows``: in float64 it leaves this format's range;
        - ``coarse``: it puts the output off by a tenth, a register by 3 %, or a parameter by an eighth;
        - ``jump``: it feeds a comparison or a fixed-point rounding that an error can turn;
        - ``grows``: a tiny error there became large;
        - ``fixed``: it is fixed-point in float64 too, in another format or mode.

        ``attrs["error_db"]`` is the total.
        """
        import pandas as pd

        design, (entries, total) = Design(self._subject.design.graph, policy), self._entries(policy)
        alone = sum(entry.variance + entry.bias for entry in entries.values()) or 1.0
        rows = [
            (name, str(design.quantizers[name].format), _db(v), _db(b), (v + b) / alone, not doubt, doubt)
            for name, (v, b, doubt) in entries.items()
        ]
        table = pd.DataFrame(
            rows, columns=["point", "format", "variance_db", "bias_db", "share", "applies", "why"]
        )
        table = table.set_index("point").sort_values("share", ascending=False, kind="stable")
        table.attrs["error_db"] = _db(total)
        return table

    def _entries(self, policy: Policy) -> tuple[dict[str, _Entry], float]:
        subject, rows = self._subject, self._gains[0].rows
        design = Design(subject.design.graph, policy)
        errors = self._roundings.of(design, lambda name: self._pooled("rms", name))
        coherent, entries = np.zeros(len(self._gram)), {}
        for name in design.graph.points:
            quantizer = design.quantizers[name]
            if name not in self._live:
                continue
            if name not in rows:
                if self._differs(design, name):
                    entries[name] = _Entry(0.0, 0.0, "fixed")
                continue
            if name in subject.constants:
                variance, sizes, doubt = self._of_parameter(name, quantizer)
            else:
                variance, sizes, doubt = self._of_point(name, quantizer, errors.get(name))
            coherent[rows[name]], is_rounding = sizes, variance or np.any(sizes)
            variance *= float(np.mean([gains.noise.get(name, 0.0) for gains in self._gains]))
            bias = max(
                float(coherent[rows[name]] @ self._gram[rows[name], rows[name]] @ coherent[rows[name]]), 0
            )
            if is_rounding:
                if name in self._before_jumps:
                    doubt = "jump"
                elif any(name in gains.grown for gains in self._gains):
                    doubt = "grows"
                elif variance + bias > _LARGE * self._power:
                    doubt = doubt or "coarse"
            entries[name] = _Entry(variance, bias, doubt)
        noise = sum(entry.variance for entry in entries.values())
        total = noise + max(float(coherent @ self._gram @ coherent), 0.0)
        for name, entry in entries.items():
            if entry.doubt == "stalls":  # its error may stand still at half an LSB, and even that be nothing
                biased = np.trace(self._gram[rows[name], rows[name]]) * errors[name].lsb ** 2 / 4
                entries[name] = (
                    entry if biased + entry.variance > _NOTHING * total else entry._replace(doubt="")
                )
        return entries, total

    def _differs(self, design: Design, name: str) -> bool:
        """Whether a point that is fixed-point in float64 too may hold other values in this design."""
        index, ideal = design.graph.point_nodes[name], self._subject.design
        own, theirs = design.quantizers[name], ideal.quantizers[name]
        is_jump = any(jump.node == index for jump in self._subject.loops.jumps)
        return own.format != theirs.format or (is_jump and own.rounding != theirs.rounding)

    def _of_point(self, name: str, quantizer: Quantizer, error: Moments | None) -> tuple[float, Any, str]:
        """The variance of its errors, the sizes of its coherent ones, and any doubt."""
        least = np.min([nominal.least[name] for nominal in self._nominals], axis=0)
        most = np.max([nominal.most[name] for nominal in self._nominals], axis=0)
        rounding_errors, overflows = _rounded(np.array([least, most]), quantizer)
        doubt = "overflows" * overflows
        if (
            error is None
            or quantizer.format == FLOAT
            or (np.all(least == most) and not rounding_errors.any())
        ):
            return 0.0, 0.0, doubt
        if min(self._pooled("rms", name), self._pooled("change", name)) < error.lsb / 2:
            doubt = doubt or "stalls"
        swings = np.mean([gains.swings[name] for gains in self._gains], axis=0)
        if np.linalg.norm(swings * (math.sqrt(error.variance), error.mean, error.signed)) > _SWING:
            doubt = doubt or "coarse"
        return error.variance, (error.mean, error.signed), doubt

    def _of_parameter(self, name: str, quantizer: Quantizer) -> tuple[float, Any, str]:
        values = self._subject.constants[name]
        errors, _ = _rounded(values[values != 0], quantizer)
        doubt = "coarse" * bool(np.linalg.norm(errors) > _COARSE * np.linalg.norm(values))
        return (
            (float(np.mean(errors**2)), 0.0, doubt) if name in self._gains[0].noise else (0.0, errors, doubt)
        )

    def _pooled(self, measure: str, name: str) -> float:
        levels = [
            getattr(run, measure)(name, part) for run, part in zip(self._nominals, self._blocks, strict=True)
        ]
        return math.hypot(*levels) / math.sqrt(len(levels))

    def _headline(self, policy: Policy) -> str:
        entries, total = self._entries(policy)
        doubts = _doubts(entries)
        return (
            f"{self._subject.design.graph.name}: the error of {self._output} is {_db(total):.1f} dB, and "
            f"{self._output} itself {self.output_db:.1f} dB."
        ) + f" The model does not hold: {doubts}." * bool(doubts)

    def _own(self) -> tuple[str, "pd.DataFrame"]:
        policy = self._subject.algorithm.policy()
        table = self.table(policy).round({"variance_db": 1, "bias_db": 1, "share": 3})
        return f"Under its own policy, {self._headline(policy)}", table[(table.share > 0) | ~table.applies]

    def __repr__(self) -> str:
        headline, table = self._own()
        rows = table.drop(columns="applies").reset_index().to_string(index=False)
        return textwrap.fill(headline, 80) + f"\n{rows}" * (not table.empty)

    def _repr_html_(self) -> str:
        headline, table = self._own()
        return f"<p>{html.escape(headline)}</p>{table.to_html()}"


def _rounded(values: Array, quantizer: Quantizer) -> tuple[Array, bool]:
    """The errors of these doubles, and whether any overflows."""
    raw, overflowed = quantizer(values)
    held = from_raw(raw, quantizer.format) if isinstance(quantizer.format, Format) else raw
    return np.asarray(held, float) - values, bool(overflowed.any())


def _doubts(entries: Mapping[str, _Entry]) -> str:
    doubts = [f"{name} ({entry.doubt})" for name, entry in entries.items() if entry.doubt]
    return ", ".join(doubts[:6]) + f" and {len(doubts) - 6} more" * (len(doubts) > 6)


def _ends(window: range) -> tuple[int, int]:
    return window.start, window.stop


def _db(power: float) -> float:
    return 10 * math.log10(power) if power > 0 else -math.inf
