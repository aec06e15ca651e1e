"""What one design does in a long run, and once its input has stopped."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Final

import numpy as np

from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Graph, Op
from fxdsp.policy.policy import FLOAT64, Policy
from fxdsp.reporting.report import Report
from fxdsp.reporting.stability.failures import BLOCK, against_float64, main_output
from fxdsp.reporting.stability.lives import Case
from fxdsp.reporting.study import Study
from fxdsp.scenarios import Envelope, Scenario
from fxdsp.scenarios.reading import whole_inputs
from fxdsp.simulation.inputs import Inputs
from fxdsp.simulation.simulator import Simulator
from fxdsp.support.forking import cached_property

if TYPE_CHECKING:
    import pandas as pd

BURST_DB: Final = 15  # over the run's median error
_SETTLING: Final = 1 / 2  # of the scenario's own length, after which bursts count
_COLUMNS: Final = 400
_ZEROS: Final = 8192  # steps


@dataclass(frozen=True, eq=False)
class Endurance:
    """``cases`` are by the label of their scenario, and share one algorithm and policy."""

    study: Study
    cases: Mapping[str, Case]
    samples: int
    seed: int
    initial: Mapping[str, Any] | None

    @cached_property
    def runs(self) -> "pd.DataFrame":
        import pandas as pd

        rows = []
        options: dict[str, Any] = {
            "seed": self.seed + 1,
            "initial": self.initial,
            "metrics": {"": against_float64},
        }
        for label, (algorithm, policy, scenario) in self.cases.items():
            row = self.study.sweep(algorithm, policy, _longer(scenario, self.samples), **options).iloc[0]
            curve, samples = row.error_db, int(row.samples)
            late = curve[int(len(curve) * _SETTLING * min(scenario.samples / samples, 1)) :]
            usual = np.median(late[late > -math.inf]) if (late > -math.inf).any() else -math.inf
            over = late > usual + BURST_DB
            ends = [float(end) for end in (row.parted_at, row.diverged_at) if not pd.isna(end)]
            rows.append(
                {"input": label, "samples": samples, "median error (dB)": usual}
                | {
                    "worst block (dB)": late.max(initial=-math.inf),
                    "bursts": int(np.sum(np.diff(over, prepend=False) & over)),
                }
                | {"overflows": int(row.overflows), "failed at": min(ends, default=math.nan), "curve": curve}
            )
        return pd.DataFrame(rows)

    @property
    def holds(self) -> bool:
        return bool(self.runs["failed at"].isna().all())

    @property
    def summary(self) -> str:
        runs = self.runs
        if not self.holds:
            return (
                f"In a long run it parted from float64 or diverged at sample {runs['failed at'].min():,.0f}."
            )
        samples, bursts = runs.samples.sum(), runs.bursts.sum()
        return f"In a long run of {samples:,} samples it stayed near float64, with {bursts:,} error bursts."

    def add_to(self, report: Report, what: str) -> None:
        self._add_bursts(report, what)
        self._add_silence(report, what)

    def _add_bursts(self, report: Report, what: str) -> None:
        report.section("Error bursts")
        report.text(
            f"This is {what}, against float64 on a fresh seed. A burst is a stretch of blocks of {BLOCK} "
            f"samples, each with an error more than {BURST_DB} dB over the median. The start is left out."
        )
        formats = {"median error (dB)": ".1f", "worst block (dB)": ".1f", "failed at": ",.0f"}
        report.table(
            "bursts", self.runs.drop(columns="curve"), "Levels are against the output's.", formats=formats
        )
        caption = (
            f"The worst and the median block in each {_COLUMNS}th of the run. The dashed level makes a burst."
        )
        with report.figure("bursts", caption, rows=len(self.runs), squeeze=False) as axes:
            for panel, row in zip(axes.flat, self.runs.to_dict("records"), strict=True):
                parts = [part for part in np.array_split(row["curve"], _COLUMNS) if len(part)]
                for label, pick in (("worst", np.max), ("median", np.median)):
                    panel.plot(
                        np.linspace(0, row["samples"], len(parts)),
                        [*map(pick, parts)],
                        linewidth=0.8,
                        label=label,
                    )
                panel.axhline(
                    row["median error (dB)"] + BURST_DB, color="black", linestyle="--", linewidth=0.8
                )
                panel.set(title=row["input"] * (len(self.runs) > 1), xlabel="sample", ylabel="error (dB)")
                panel.legend(loc="upper left", bbox_to_anchor=(1, 1))

    def _add_silence(self, report: Report, what: str) -> None:
        from fxdsp.analysis.limit_cycles import limit_cycles

        report.section("Limit cycles")
        algorithm, policy, scenario = next(iter(self.cases.values()))
        inputs = whole_inputs(scenario, self.seed, algorithm)
        graph = inputs.trace(algorithm)
        output = main_output(graph)
        if not inputs.names:
            report.text("The algorithm has no input that could stop.")
            return
        (left, overflowed), (ideal, _) = (self._after(graph, each, inputs) for each in (policy, FLOAT64))
        design = Design(graph, policy)
        text = f"After a run, the inputs were 0 for {2 * _ZEROS * graph.frame:,} samples. "
        text += f"In the second half of those, `{output}` of {what} "
        span = design.spans[graph.outputs[graph.output_ports[output].halves[0]]]
        if not left:
            text += "was 0."
        elif span and ideal < 2.0**-span.frac / 2 < left < math.inf:
            text += f"still reached {left * 2**span.frac:,.0f} LSB, where float64 had died away: "
            text += "a limit cycle or a dead band."
        else:
            text += f"reached {left:.3g}, and that of float64 {ideal:.3g}."
        listed = ", ".join(f"`{name}`" for name in overflowed)
        report.text(text + f" In that silence these points overflowed: {listed}." * bool(listed))
        if not _is_linear(graph) or inputs.complex_names or None in design.spans:
            report.text(
                "Other starts were not searched: that is for real, linear recursions in fixed point. In any "
                "other a random state, such as a covariance that is not positive, may never arise in a run."
            )
            return
        trials = 20 if self.study.quick else 200
        cycles = limit_cycles(algorithm, policy, trials=trials, output=output, seed=self.seed)
        searched = (
            f"{trials} random states"
            + ", and from every state that could hold a granular one" * cycles.attrs["exhaustive"]
        )
        if cycles.empty:
            report.text(f"No limit cycle came from {searched}.")
        else:
            report.table(
                "limit-cycles", cycles.drop(columns="state"), f"The cycles that came from {searched}."
            )

    def _after(self, graph: Graph, policy: Policy, inputs: Inputs) -> tuple[float, list[str]]:
        """The output's peak once it has had time to die, and the points that overflow in the silence."""
        simulator = Simulator(Design(graph, policy), initial=self.initial, samples=inputs.samples)
        simulator.process(inputs)
        before = simulator.overflows()
        # A parameter that the caller drives is no signal, and holds.
        signals = next(iter(self.cases.values())).algorithm.inputs()
        rest = Inputs(
            {
                n: np.full(_ZEROS * graph.frame, x[-1] * (n not in signals))
                for n, x in inputs.signals().items()
            }
        )
        simulator.process(rest)
        late = simulator.process(rest)[main_output(graph)]
        peak = math.inf if simulator.ended else float(abs(late).max(initial=0))
        return peak, [name for name, count in simulator.overflows().items() if count > before[name]]


def _longer(scenario: Scenario, samples: int) -> Scenario:
    """With at least this many samples, if it has such a field."""
    base = scenario.scenario if isinstance(scenario, Envelope) else scenario
    can_grow = dataclasses.is_dataclass(base) and any(
        f.name == "samples" and f.init for f in dataclasses.fields(base)
    )
    return Envelope(scenario, samples=samples) if can_grow and samples > scenario.samples else scenario


def _is_linear(graph: Graph) -> bool:
    """Whether no value that changes multiplies or divides another."""
    changes: list[bool] = []
    for index, node in enumerate(graph.nodes):
        operands = [changes[arg] for arg in node.args]
        if (node.op is Op.MUL and all(operands)) or (node.op in (Op.QUOTIENT, Op.ROOT) and operands[-1]):
            return False
        changes.append(
            any(operands) or node.op in (Op.INPUT, Op.CARRY) or graph.registers.get(index, index) != index
        )
    return True
