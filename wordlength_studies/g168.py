"""Wordlengths of an NLMS line echo canceller on the echo paths of ITU-T G.168.

To begin a study of your own, copy this file and run it with ``fxdsp study my_study.py``.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import fxdsp as fx
from fxdsp.algorithms import NLMS
from fxdsp.reporting import Estimate, Report, Study, draw, mean, paired_difference, pooled_erle
from fxdsp.scenarios import G168Echo, Scenario, SystemIdentification

ROLES = ("coefficient", "accumulator")
SPARE_BITS = range(3)  # tried on top of each role's own minimum, since the two losses add up
FRESH_SEED = 1  # the choice is made with seed 0, and checked with this one
LEAST_ERLE_DB = 3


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
        The length of a run, and the runs on each path. ``quick`` takes a third and a half.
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
        if fx.Policy(signal=self.signal) == fx.FLOAT64:
            raise fx.FxdspError("G168: signal must be a fixed-point format, or the designs have no area.")

    def report(self) -> Report:
        self.check_float64()
        # First each role alone, with the other at its widest; then both, just above those minima.
        results = self.measure(d for pair in product(self.roundings, ROLES) for d in self.narrowing(*pair))
        minima = {mode: [self.smallest(results, mode, role) for role in ROLES] for mode in self.roundings}
        results |= self.measure(
            Design(mode, coefficient + more, accumulator + other)
            for mode, (coefficient, accumulator) in minima.items()
            if coefficient is not None and accumulator is not None
            for more, other in product(SPARE_BITS, repeat=2)
        )
        cheapest: dict[str, Design] = {}
        for design in sorted((each for each in results if self.passes(results[each])), key=self.area):
            cheapest.setdefault(design.rounding, design)
        best = next(iter(cheapest.values()), Design(self.roundings[0], self.max_frac, self.max_frac))

        report = Report(f"Wordlengths of a {self.taps}-tap NLMS echo canceller")
        if cheapest:
            self.add_answer(report, list(cheapest.values()))
        else:
            self.add_no_answer(report, results)
        self.add_widths(report, results, minima)
        self.add_learning_curves(report, best, worst(results[best]).path)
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
        return max(self.runs // 2, 2) if self.quick else self.runs

    @cached_property
    def int_bits(self) -> dict[str, int]:
        """Enough for twice the largest tap, and for the energy of an input that stays at ±1."""
        peak = max(abs(np.asarray(path.response())).max() for path in self.paths.values())
        return {"coefficient": max(math.frexp(peak)[1] + 1, 1), "accumulator": self.taps.bit_length()}

    def policy(self, design: Design) -> fx.Policy:
        formats = {
            role: f"s{self.word(role, frac)}/{frac}" for role, frac in zip(ROLES, design[1:], strict=True)
        }
        return self.algorithm.policy().replace(signal=self.signal, rounding=design.rounding, **formats)

    def label(self, design: Design) -> str:
        policy = self.policy(design)
        return f"{policy.coefficient}, {policy.accumulator}, {policy.rounding}"

    def area(self, design: Design) -> float:
        return fx.cost(self.algorithm, self.policy(design)).area

    def narrowing(self, rounding: str, role: str) -> list[Design]:
        """Designs from the widest down, in which only this role narrows."""
        fracs = range(self.max_frac, self.min_frac - 1, -1)
        widest = dict.fromkeys(ROLES, self.max_frac)
        return [Design(rounding, **widest | {role: frac}) for frac in fracs]

    def run(self, designs: Iterable[Design], paths: Any, **options: Any) -> pd.DataFrame:
        """A sweep of the designs and float64, with the same seeds; its column ``policy`` is `label`."""
        policies = {self.label(design): self.policy(design) for design in designs} | {"float64": fx.FLOAT64}
        over = {"policy": policies}
        return self.sweep(self.algorithm, fx.FLOAT64, paths, over=over, runs=self.run_count, **options)

    def check_float64(self) -> None:
        """Any narrow design would match a canceller that cancels nothing."""
        erle = fx.metrics.pool(self.run([], self.paths)).erle_db.min(skipna=False)
        if not erle >= LEAST_ERLE_DB:
            raise fx.FxdspError(
                f"Even in float64 the ERLE is only {erle:.1f} dB on {self.where}, with {self.taps} taps, "
                f"mu={self.mu:g} and {self.run_length:,} samples; change those before choosing wordlengths."
            )

    def measure(self, designs: Iterable[Design], seed: int = 0) -> Results:
        designs = list(designs)
        table = self.run(designs, self.paths, seed=seed)
        rows = dict(iter(table.groupby(["policy", "scenario"])))

        def result(label: str, path: str) -> Result:
            ideal, own = rows["float64", path], rows[label, path]
            loss = paired_difference(ideal.erle_db, own.erle_db)
            return Result(path, pooled_erle(ideal), pooled_erle(own), loss, int(own.overflows.sum()))

        return {design: [result(self.label(design), path) for path in self.paths] for design in designs}

    def convergence(self, designs: list[Design], path: str, erle_db: float) -> dict[Any, Estimate]:
        """By label, the samples that it takes to reach this ERLE."""
        metric = fx.metrics.builtin("convergence_time", erle_db=erle_db)
        table = self.run(designs, self.paths[path], seed=FRESH_SEED, metrics=[{"time": metric}])
        return {label: mean(times) for label, times in table.groupby("policy")["time"]}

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
        return 1 + self.int_bits[role] + frac

    @property
    def where(self) -> str:
        if self.echo_path is not None:
            return f"the given echo path of {len(self.echo_path):,} taps"
        return "all eight G.168 paths" if len(self.paths) == 8 else f"G.168's {' and '.join(self.paths)}"

    @property
    def far_end(self) -> str:
        return "white noise of rms 1/8" if self.x is None else "the given recording"

    def add_answer(self, report: Report, designs: list[Design]) -> None:
        """``designs`` has one for each rounding, the cheapest first."""
        fresh = self.measure(designs, FRESH_SEED)
        best, policy, hardest = designs[0], self.policy(designs[0]), worst(fresh[designs[0]])
        cost, goal = fx.cost(self.algorithm, policy), round(hardest.float64.value - 3)
        times = self.convergence(designs, hardest.path, goal)
        report.text(
            f"Build `{policy.coefficient}` coefficients and `{policy.accumulator}` accumulators with "
            f"`{policy.rounding}` rounding, for `{policy.signal}` signals. Of the designs tried, it is the "
            f"cheapest that stays within {self.tolerance_db:g} dB of float64's ERLE on {self.where}, "
            f"with {self.far_end} as input. On seeds that played no part in the choice, it reaches "
            f"{hardest.erle:.1f} dB on its worst path, a loss of {hardest.loss:.2f} dB. "
            + self.caveats(fresh[best])
        )
        report.text(
            f"It needs {times[self.label(best)]:,.0f} samples to reach {goal} dB there, where float64 needs "
            f"{times['float64']:,.0f}. It costs {cost.state_bits:,} bits of state and {cost.multiplies:,} "
            f"multiplies a sample: {cost.area:,.0f} LUT equivalents at one sample a clock."
        )
        report.policy("policy", policy, "The design as a file for `--policy` or `fx.Policy.load`.")
        report.code(
            f"fxdsp vectors nlms --set taps={self.taps} --set mu={self.mu} --policy policy.toml --out bundle",
            "This makes its test vectors and RTL.",
        )

        report.section("What each rounding costs")
        rows = [
            {
                "rounding": design.rounding,
                **{role: getattr(self.policy(design), role) for role in ROLES},
                "worst loss (dB)": worst(fresh[design]).loss,
                f"samples to {goal} dB": times[self.label(design)],
                "area (LUTs)": self.area(design),
            }
            for design in designs
        ]
        formats = {"worst loss (dB)": ".2f", f"samples to {goal} dB": ",.0f"}
        report.table("designs", rows, "The cheapest design of each, on the fresh seeds.", formats=formats)
        if failed := set(self.roundings) - {design.rounding for design in designs}:
            report.text(f"No design that was tried passes with {', '.join(sorted(failed))}.")

        report.section("On each path")
        columns = ["path", "float64 ERLE (dB)", "ERLE (dB)", "loss (dB)", "overflows"]
        caption = "The design to build, on the fresh seeds."
        report.table("paths", pd.DataFrame(fresh[best], columns=columns), caption, formats=".2f")

    def add_no_answer(self, report: Report, results: Results) -> None:
        nearest = min(results.values(), key=lambda each: np.nan_to_num(worst(each).loss.high, nan=math.inf))
        report.text(
            f"No design with up to {self.max_frac} fraction bits stays within {self.tolerance_db:g} dB of "
            f"float64's ERLE on {self.where}: the best loses {worst(nearest).loss:.2f} dB. Where the curves "
            f"below have levelled off, the `{self.signal}` signals are the limit, so widen `signal`; "
            "where they still rise, raise `max_frac`."
        )

    def caveats(self, results: list[Result]) -> str:
        overflows = sum(result.overflows for result in results)
        lowest = min(result.float64.value for result in results)
        notes = []
        if not self.passes(results):
            notes.append("That does not confirm the tolerance: add a bit, or more runs.")
        if overflows:
            notes.append(f"It overflowed {overflows:,} times; `fxdsp run` with this policy says where.")
        if lowest < -self.noise_db - 10:
            notes.append(
                f"Float64 itself reaches only {lowest:.1f} dB, with the noise at {self.noise_db:g} dB: more "
                "`taps` or `samples` may raise that, and would then need more bits."
            )
        return " ".join(notes)

    def add_widths(self, report: Report, results: Results, minima: dict[str, list[int | None]]) -> None:
        report.section("ERLE against width")
        caption = (
            f"Each role narrowed alone, with the other at {self.max_frac} fraction bits, on the worst path. "
            "Bands are 95 % confidence intervals. Roundings that behave alike lie on top of each other."
        )
        with report.figure("erle", caption, rows=2, columns=2, sharex="col", sharey="row") as axes:
            for (erle, loss), role in zip(axes.T, ROLES, strict=True):
                for mode, marker in zip(self.roundings, "osD^v<" * len(self.roundings), strict=False):
                    designs = self.narrowing(mode, role)
                    words = [self.word(role, getattr(design, role)) for design in designs]
                    found = [worst(results[design]) for design in designs]
                    draw(erle, words, [each.erle for each in found], label=mode, marker=marker, mfc="none")
                    draw(loss, words, [each.loss for each in found], marker=marker, mfc="none")
                erle.axhline(found[0].float64.value, color="black", linestyle=":", label="float64")
                loss.axhline(self.tolerance_db, color="black", linestyle="--", label="tolerance")
                loss.set(xlabel=f"{role} word (bits)", ylim=(-self.tolerance_db, 4 * self.tolerance_db))
                loss.locator_params(axis="x", integer=True)
            for panel, label in zip(axes[:, 0], ("ERLE (dB)", "loss, close up (dB)"), strict=True):
                panel.set_ylabel(label)
            axes[0, 1].legend()
            axes[1, 1].legend()
        if gainers := {design.rounding for design in results if worst(results[design]).loss.high < 0}:
            report.text(
                f"Some designs with {', '.join(sorted(gainers))} rounding beat float64. Rounding that "
                "shrinks the updates acts as a smaller `mu`: it leaves less noise in the weights, and "
                "converges later."
            )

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
        block = max(self.run_length // 200, 1)
        metric = fx.metrics.builtin("mse_curve_db", block=block)
        table = self.run(variants, self.paths[path], metrics=[{"curve_db": metric}])
        report.section("Learning curves")
        caption = (
            f"The residual on path {path}, averaged over runs, of the first design in the legend; of the "
            "same with three bits fewer in one role, or with `floor` rounding; and of float64."
        )
        with report.figure("learning", caption) as axes:
            for label, curve in fx.metrics.pool(table)[["policy", "curve_db"]].itertuples(index=False):
                style = {"color": "black", "linestyle": ":"} if label == "float64" else {}
                axes.plot(block * np.arange(1, len(curve) + 1), curve, label=label, linewidth=1.2, **style)
            axes.set(xlabel="sample", ylabel="power of d - y (dB)")
            axes.figure.legend(title="coefficient, accumulator, rounding", loc="outside right upper")

    def add_method(self, report: Report, results: Results) -> None:
        scale = "" if self.echo_path is not None else f", each scaled to {self.loss_db:g} dB of echo loss"
        report.section("Method")
        report.bullets(
            [
                f"NLMS with {self.taps} taps and `mu` = {self.mu:g} runs on {self.where}{scale}. The far end "
                f"is {self.far_end}, and the noise is at {self.noise_db:g} dB against the echo.",
                f"Each of {len(results)} designs makes {self.run_count} runs of {self.run_length:,} samples "
                "on each path. ERLE is the power of the unrounded `d` over that of `d - y`, in a run's last "
                "quarter. A time is that of the first block of 128 samples to reach the given ERLE.",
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
        report.table("erle", rows, "Every design, by its fraction bits, on every path.", show=False)
