"""Wordlengths of an NLMS line echo canceller on the echo paths of ITU-T G.168.

To begin a study of your own, copy this file and run it with ``fxdsp study my_study.py``.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import fxdsp as fx
from fxdsp.algorithms import NLMS
from fxdsp.reporting import Estimate, Report, Study, paired_difference, pooled_db
from fxdsp.scenarios import G168Echo, Scenario, SystemIdentification

ROLES = ("coefficient", "accumulator")
SPARE_BITS = range(3)  # tried on top of each role's own minimum, since the two losses add up
pooled_erle = partial(pooled_db, inverse=True)


class Design(NamedTuple):
    """A rounding, and the fraction bits of each role."""

    rounding: str
    coefficient: int
    accumulator: int


class Result(NamedTuple):
    """What a design did on one path. ``loss`` is in dB of ERLE, against float64 on the same seeds."""

    path: str
    float64: Estimate
    erle: Estimate
    loss: Estimate
    overflows: int


Results = dict[Design, list[Result]]


def worst(results: list[Result]) -> Result:
    return max(results, key=lambda result: np.nan_to_num(result.loss.high, nan=math.inf))


@dataclass(frozen=True)
class G168(Study):
    """How many coefficient and accumulator bits does an NLMS line echo canceller need?

    Parameters
    ----------
    tolerance_db
        The ERLE that may be lost against float64, on the worst path.
    min_frac, max_frac
        The fraction bits to try.
    loss_db, noise_db
        The echo loss of the G.168 paths, and the level of the noise against the echo.
    x
        A far-end recording, in place of white noise.
    echo_path
        An impulse response at its own scale, in place of the G.168 paths.
    samples, runs
        The length of a run, and the runs on each path. ``quick`` takes a third of each.
    """

    taps: int = 128
    mu: float = 0.5
    signal: str = "s16/15"
    tolerance_db: float = 0.5
    roundings: tuple[str, ...] = ("half_even", "half_up", "half_away", "zero", "floor", "ceil")
    min_frac: int = 12
    max_frac: int = 26
    models: tuple[str, ...] = G168Echo.MODELS
    loss_db: float = 10.0
    noise_db: float = -50.0
    x: np.ndarray | None = None
    echo_path: np.ndarray | None = None
    samples: int = 21_000
    runs: int = 10

    def __post_init__(self) -> None:
        if not (self.tolerance_db > 0 and self.min_frac < self.max_frac and self.models and self.roundings):
            raise fx.FxdspError("G168 needs tolerance_db > 0, min_frac < max_frac, a model and a rounding.")
        if self.runs < 2:
            raise fx.FxdspError(f"G168: a confidence interval needs at least 2 runs, not {self.runs}.")

    def report(self) -> Report:
        # First each role alone, with the other at its widest; then both, just above those minima.
        results = self.measure(d for pair in product(self.roundings, ROLES) for d in self.narrowing(*pair))
        minima = {mode: [self.smallest(results, mode, role) for role in ROLES] for mode in self.roundings}
        pairs = self.measure(
            Design(mode, coefficient + more, accumulator + other)
            for mode, (coefficient, accumulator) in minima.items()
            if coefficient is not None and accumulator is not None
            for more, other in product(SPARE_BITS, repeat=2)
        )
        results |= pairs
        ranked = sorted((design for design in results if self.passes(results[design])), key=self.area)

        report = Report(f"Wordlengths of a {self.taps}-tap NLMS echo canceller")
        if ranked:
            self.add_answer(report, ranked[0])
            self.add_roundings(report, ranked, results)
        else:
            self.add_no_answer(report, results)
        self.add_widths(report, results, minima)
        shown = ranked[0] if ranked else Design(self.roundings[0], self.max_frac, self.max_frac)
        self.add_learning_curves(report, shown, worst(results[shown]).path)
        self.add_method(report, results)
        return report

    @cached_property
    def algorithm(self) -> NLMS:
        return NLMS(taps=self.taps, mu=self.mu)

    @cached_property
    def paths(self) -> dict[str, Scenario]:
        shared: dict[str, Any] = {"samples": self.run_length, "noise_db": self.noise_db}
        shared["source"] = "white" if self.x is None else self.x
        if self.echo_path is not None:
            return {"given": SystemIdentification(self.echo_path, **shared)}
        return {model: G168Echo(model, loss_db=self.loss_db, **shared) for model in self.models}

    @property
    def run_length(self) -> int:
        return self.samples // 3 if self.quick else self.samples

    @property
    def run_count(self) -> int:
        return max(self.runs // 3, 2) if self.quick else self.runs

    @cached_property
    def base(self) -> fx.Policy:
        """Integer bits that hold twice the largest tap, and the energy of an input that stays at ±1."""
        peak = max(abs(np.asarray(path.response())).max() for path in self.paths.values())
        sizes = {
            "coefficient.int": max(math.frexp(peak)[1] + 1, 1),
            "accumulator.int": self.taps.bit_length(),
        }
        return self.algorithm.policy().replace(signal=self.signal).vary(sizes)

    def policy(self, design: Design) -> fx.Policy:
        fracs = {f"{role}.frac": getattr(design, role) for role in ROLES}
        return self.base.vary({"rounding": design.rounding, **fracs})

    def area(self, design: Design) -> float:
        return fx.cost(self.algorithm, self.policy(design)).area

    def narrowing(self, rounding: str, role: str) -> list[Design]:
        """Designs from the widest down, in which only this role narrows."""
        fracs = range(self.max_frac, self.min_frac - 1, -1)
        widest = dict.fromkeys(ROLES, self.max_frac)
        return [Design(rounding, **widest | {role: frac}) for frac in fracs]

    def measure(self, designs: Iterable[Design], seed: int = 0) -> Results:
        """Run each design, and float64, on every path with the same seeds."""
        labelled = {str(design): design for design in designs}
        if not labelled:
            return {}
        policies = {"float64": fx.FLOAT64} | {label: self.policy(d) for label, d in labelled.items()}
        table = self.sweep(
            self.algorithm, self.base, self.paths, over={"policy": policies}, runs=self.run_count, seed=seed
        )
        for error in table.error.dropna():
            raise fx.FxdspError(error)
        rows = table.groupby(["policy", "scenario"]).indices
        erle, overflows = table.erle_db.to_numpy(float), table.overflows.to_numpy(int)

        def result(label: str, path: str) -> Result:
            ideal, own = erle[rows["float64", path]], erle[rows[label, path]]
            count = int(overflows[rows[label, path]].sum())
            return Result(path, pooled_erle(ideal), pooled_erle(own), paired_difference(ideal, own), count)

        return {design: [result(label, path) for path in self.paths] for label, design in labelled.items()}

    def passes(self, results: list[Result]) -> bool:
        return worst(results).loss.high <= self.tolerance_db

    def smallest(self, results: Results, rounding: str, role: str) -> int | None:
        """The fewest fraction bits from which every wider design passes too."""
        fewest = None
        for design in self.narrowing(rounding, role):
            if not self.passes(results[design]):
                break
            fewest = getattr(design, role)
        return fewest

    def word(self, role: str, frac: int) -> int:
        widest = getattr(self.policy(Design("floor", frac, frac)), role)
        return int(widest[1:].partition("/")[0])

    @property
    def where(self) -> str:
        if self.echo_path is not None:
            return f"the given echo path of {len(self.echo_path):,} taps"
        return f"the G.168 path{'s' * (len(self.paths) > 1)} {', '.join(self.paths)}"

    def add_answer(self, report: Report, design: Design) -> None:
        policy, fresh = self.policy(design), self.measure([design], seed=1)[design]
        hardest, cost = worst(fresh), fx.cost(self.algorithm, policy)
        report.text(
            f"Build `{policy.coefficient}` coefficients and `{policy.accumulator}` accumulators with "
            f"`{policy.rounding}` rounding, for `{policy.signal}` signals. Of the designs tried, it is the "
            f"cheapest that stays within {self.tolerance_db:g} dB of float64's ERLE on {self.where}. "
            f"On seeds that played no part in the choice, its largest loss is {hardest.loss:.2f} dB, "
            f"from float64's {hardest.float64:.1f} dB."
        )
        if not self.passes(fresh):
            report.text("Those seeds do not confirm the tolerance with 95 % confidence: add a bit, or runs.")
        self.add_warnings(report, fresh)
        report.text(
            f"It takes {cost.state_bits:,} bits of state and {cost.multiplies:,} multiplies a sample: "
            f"{cost.area:,.0f} LUT equivalents at one sample a clock."
        )
        report.policy("policy", policy, "The policy file, for `--policy` or `fx.Policy.load`:")
        report.code(
            f"fxdsp vectors nlms --set taps={self.taps} --set mu={self.mu} --policy policy.toml --out bundle",
            "Its test vectors and RTL:",
        )
        report.section("On each path")
        columns = ["path", "float64 ERLE (dB)", "ERLE (dB)", "loss (dB)", "overflows"]
        caption = "The design to build, on the fresh seeds."
        report.table("paths", pd.DataFrame(fresh, columns=columns), caption, formats=".2f")

    def add_no_answer(self, report: Report, results: Results) -> None:
        nearest = min(results.values(), key=lambda each: np.nan_to_num(worst(each).loss.high, nan=math.inf))
        report.text(
            f"No design with up to {self.max_frac} fraction bits stays within {self.tolerance_db:g} dB of "
            f"float64's ERLE on {self.where}: the best loses {worst(nearest).loss:.2f} dB. Where the curves "
            f"below have levelled off, the `{self.signal}` signals are the limit, so widen `signal`; "
            "where they still rise, raise `max_frac`."
        )
        self.add_warnings(report, nearest)

    def add_warnings(self, report: Report, results: list[Result]) -> None:
        if overflows := sum(result.overflows for result in results):
            report.text(f"It overflowed {overflows:,} times; `fxdsp run` with this policy says where.")
        lowest = min(result.float64.value for result in results)
        if not lowest > -self.noise_db - 10:
            report.text(
                f"Float64 itself reaches only {lowest:.1f} dB, with the noise at {self.noise_db:g} dB. More "
                "`taps` or `samples`, or a smaller `mu`, may raise that, and would then need more bits."
            )

    def add_roundings(self, report: Report, ranked: list[Design], results: Results) -> None:
        cheapest: dict[str, Design] = {}
        for design in ranked:
            cheapest.setdefault(design.rounding, design)
        rows = [
            {
                "rounding": mode,
                **{role: getattr(self.policy(design), role) for role in ROLES},
                "largest loss (dB)": worst(results[design]).loss,
                "area (LUTs)": round(self.area(design)),
                "extra area (%)": round(100 * (self.area(design) / self.area(ranked[0]) - 1)),
            }
            for mode, design in cheapest.items()
        ]
        report.section("What each rounding costs")
        report.table("designs", rows, "The cheapest design that passes, for each rounding.", formats=".2f")
        if failed := [mode for mode in self.roundings if mode not in cheapest]:
            report.text(f"No design of up to {self.max_frac} fraction bits passes with {', '.join(failed)}.")

    def add_widths(self, report: Report, results: Results, minima: dict[str, list[int | None]]) -> None:
        report.section("ERLE against width")
        caption = (
            f"Each role narrowed alone, with the other at {self.max_frac} fraction bits, on the path that loses "
            "most. Bands are 95 % confidence intervals. Roundings that behave alike lie on top of each other."
        )
        with report.figure("erle", caption, rows=2, columns=2, sharex="col", sharey="row") as axes:
            for (erle, loss), role in zip(axes.T, ROLES, strict=True):
                for mode, marker in zip(self.roundings, "osD^v<" * len(self.roundings), strict=False):
                    designs = self.narrowing(mode, role)
                    words = [self.word(role, getattr(design, role)) for design in designs]
                    found = [worst(results[design]) for design in designs]
                    draw(erle, words, [each.erle for each in found], label=mode, marker=marker)
                    draw(loss, words, [each.loss for each in found], marker=marker)
                erle.axhline(found[0].float64.value, color="black", linestyle=":", label="float64")
                loss.axhline(self.tolerance_db, color="black", linestyle="--", label="tolerance")
                loss.set(xlabel=f"{role} word (bits)", ylim=(-0.3 * self.tolerance_db, 4 * self.tolerance_db))
                loss.locator_params(axis="x", integer=True)
            for panel, label in zip(axes[:, 0], ("ERLE (dB)", "loss, close up (dB)"), strict=True):
                panel.set_ylabel(label)
            axes[0, 1].legend()
            axes[1, 1].legend()

        def width(role: str, frac: int | None) -> str:
            if frac is None:
                return f"over {self.word(role, self.max_frac)}"
            return f"{self.word(role, frac)}{' or fewer' * (frac == self.min_frac)}"

        rows = [
            {"rounding": mode} | {f"{r} word": width(r, frac) for r, frac in zip(ROLES, fracs, strict=True)}
            for mode, fracs in minima.items()
        ]
        caption = f"The smallest word within {self.tolerance_db:g} dB of float64, for each role alone."
        report.table("smallest", rows, caption)

    def add_learning_curves(self, report: Report, design: Design, path: str) -> None:
        variants = [design, design._replace(coefficient=design.coefficient - 3)]
        variants += [design._replace(accumulator=design.accumulator - 3), design._replace(rounding="floor")]
        policies = {f"{p.coefficient}, {p.accumulator}, {p.rounding}": p for p in map(self.policy, variants)}
        block = max(self.run_length // 200, 1)
        table = self.sweep(
            self.algorithm,
            self.base,
            self.paths[path],
            over={"policy": policies | {"float64": fx.FLOAT64}},
            runs=self.run_count,
            metrics=[{"curve_db": fx.metrics.builtin("mse_curve_db", block=block)}],
        )
        report.section("Learning curves")
        caption = (
            f"The residual on path {path}, averaged over runs: the first design, the same with three bits "
            "fewer in each role or with `floor` rounding, and float64."
        )
        with report.figure("learning", caption) as axes:
            for label, curve in fx.metrics.pool(table)[["policy", "curve_db"]].itertuples(index=False):
                style = {"color": "black", "linestyle": ":"} if label == "float64" else {}
                axes.plot(block * np.arange(1, len(curve) + 1), curve, label=label, linewidth=1.2, **style)
            axes.set(xlabel="sample", ylabel="power of d - y (dB)")
            axes.legend(title="coefficient, accumulator, rounding")

    def add_method(self, report: Report, results: Results) -> None:
        source = "white Gaussian noise of rms 1/8" if self.x is None else "the given recording, looped"
        scale = "" if self.echo_path is not None else f", each scaled to {self.loss_db:g} dB of echo loss"
        report.section("Method")
        report.bullets(
            [
                f"NLMS with {self.taps} taps and `mu` = {self.mu:g} runs on {self.where}{scale}. The far end "
                f"is {source}, and the noise is at {self.noise_db:g} dB against the echo.",
                f"Each of {len(results)} designs makes {self.run_count} runs of {self.run_length:,} samples on "
                "each path. ERLE is the power of the unrounded `d` over that of `d - y`, in the last quarter.",
                "A loss is the mean of the differences from float64 on the same seeds, and ± is its 95 % "
                "confidence interval. A design passes if the top of that interval is within the tolerance on "
                "every path.",
                f"Each role is narrowed alone, and then both are tried with up to {SPARE_BITS[-1]} bits over "
                "their minima. Area is the estimate of `fx.cost`.",
                "Only fraction bits vary. The coefficient's integer bits hold twice the largest tap, and the "
                "accumulator's the energy of a full-scale input. `fxdsp optimize` sizes every point apart.",
            ]
        )
        rows = [d._asdict() | result._asdict() for d, on_paths in results.items() for result in on_paths]
        report.table("erle", rows, "Every design, by its fraction bits, on every path:", show=False)


def draw(axes: Any, x: list[int], estimates: list[Estimate], **style: Any) -> None:
    (line,) = axes.plot(x, [each.value for each in estimates], markerfacecolor="none", **style)
    low, high = [each.low for each in estimates], [each.high for each in estimates]
    axes.fill_between(x, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
