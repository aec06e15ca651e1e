"""Numerical stability of the least-squares filters, and the formats in which one survives speech.

To begin a study of your own, copy this file and run it with ``fxdsp study my_study.py``.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Final, NamedTuple

import numpy as np
import pandas as pd

import fxdsp as fx
from fxdsp.algorithms import FTF, RLS, SFTF
from fxdsp.reporting import (
    Estimate,
    Report,
    Study,
    draw,
    mean,
    median_survival,
    paired_difference,
    pooled_db,
    survival,
)
from fxdsp.scenarios import AR1, Looped, SyntheticSpeech, SystemIdentification, White

FILTERS: Final[dict[str, Any]] = {"RLS": RLS, "FTF": FTF, "SFTF": SFTF}
PLAIN: Final = list(FILTERS)
RESTARTING: Final = ["FTF with rescue", "SFTF with restart"]
INPUTS: Final = ["white", "coloured", "speech"]
NO_FEEDBACK: Final = {f"K{n}": 0.0 for n in range(1, 7)}
CONSTANTS: Final[dict[str, dict[str, float]]] = {
    "as published": {},
    "all 0": NO_FEEDBACK,
    "only K1 = 1.5": NO_FEEDBACK | {"K1": 1.5},
    **{f"K{n} = {K}": {f"K{n}": K} for n, K in [(1, 1), (1, 0), (2, 0), (3, 0), (4, 1), (5, 0), (6, 1)]},
}
BLOCK: Final = 2048  # samples to a point of the long run's curve
MISMATCH_BLOCK: Final = 64  # and of the mismatch's
ALARM: Final = 1 / 1024  # the mismatch at which SFTF restarts
FRESH_SEED: Final = 1  # the choice is made on seed 0
HOLD_SEED: Final = 2
MAX_HOLDS: Final = 6


class Case(NamedTuple):
    """A point of a grid."""

    filter: str = "SFTF"
    bits: float = 20  # fraction bits of every inner point; infinite for float64
    rounding: str = "half_even"
    input: str = "speech"
    taps: int = 0  # 0 for the study's
    memory: float = 8  # 1 / (1 - lam), over the order; 0 for the study's
    constants: str = "as published"


def grid(**axes: Iterable[Any]) -> list[Case]:
    return [Case(**dict(zip(axes, values, strict=True))) for values in product(*axes.values())]


class Design(NamedTuple):
    """A filter in its formats, with its loss against RLS and its row from the long run."""

    name: str
    algorithm: Any
    policy: fx.Policy
    loss: Estimate
    white_loss: Estimate
    held: Any
    passed: bool

    @property
    def cost(self) -> Any:
        return fx.cost(self.algorithm, self.policy)


@dataclass(frozen=True)
class Stability(Study):
    """Which least-squares filter, in which formats, stays stable on speech with silences?

    Parameters
    ----------
    taps, lam
        The order and the forgetting factor. By default the memory is at least 32 times the order.
    tolerance_db
        The MSE that may be lost against RLS in float64.
    x
        A recording, in place of synthetic speech.
    echo_path
        An impulse response at its own scale, in place of ``(-0.9)**i`` with a norm of 1/2.
    noise_db
        The level of the noise in ``d``, against full scale.
    bits, roundings
        The fraction bits and roundings to choose among.
    hold
        The samples that a design must last. ``quick`` takes a hundredth.
    """

    taps: int = 32
    lam: float | None = None
    tolerance_db: float = 0.5
    x: np.ndarray | None = None
    echo_path: np.ndarray | None = None
    noise_db: float = -60.0
    signal: str = "s16/15"
    bits: tuple[int, ...] = (10, 12, 14, 16, 18, 20, 22)
    roundings: tuple[str, ...] = ("half_even", "half_up", "floor")
    hold: int = 10**8
    runs: int = 8

    def __post_init__(self) -> None:
        SFTF(self.taps, 1 if self.lam is None else self.lam)  # refuses these two by name
        if not (self.tolerance_db > 0 and self.lam != 1 and min(self.bits, default=0) > 0 and self.roundings):
            raise fx.FxdspError("The study needs tolerance_db > 0, lam < 1, bits above 0 and a rounding.")
        if self.runs < 2 or not 0 < self.hold <= 2 * 10**9:
            raise fx.FxdspError("The study needs at least 2 runs, and a hold of 1 to 2,000,000,000 samples.")

    def report(self) -> Report:
        candidates, designs = self.screen(), []
        cheapest = candidates[candidates.passes].sort_values("area").groupby(["filter", "bits"]).head(1)
        for case in map(Case._make, cheapest.index[:MAX_HOLDS]):
            name = f"{case.filter} ({case.bits} fraction bits, {case.rounding})"
            designs.append(self.confirm(name, self.algorithm(case), self.policy(case)))
            if designs[-1].passed:
                optimised, outcome = self.optimise(case)
                designs += optimised
                break
        passed = sorted((design for design in designs if design.passed), key=lambda design: design.cost.area)

        report = Report(f"Stability of {self.taps}-tap least-squares filters in fixed point")
        self.add_answer(report, passed, candidates)
        if designs:
            self.add_long_runs(report, designs)
        if passed:
            self.add_other_inputs(report, passed)
        self.add_candidates(report, candidates)
        for add in (self.add_bits, self.add_survival, self.add_map, self.add_failure, self.add_constants):
            add(report)
        self.add_method(report)
        if passed:
            self.add_optimised(report, designs, passed[0], outcome)
        return report

    # What is run

    def size(self, quick: Any, full: Any) -> Any:
        return quick if self.quick else full

    @cached_property
    def memory(self) -> float:
        return 1 / (1 - self.lam) if self.lam else 2 ** math.ceil(math.log2(32 * self.taps))

    def algorithm(self, case: Case) -> Any:
        taps, options = case.taps or self.taps, dict(CONSTANTS[case.constants])
        if case.filter in RESTARTING:
            options["restart"] = True
        lam = self.lam or 1 - 1 / self.memory
        if case.memory:
            lam = 1 - float(np.float16(1 / (case.memory * taps)))  # short enough for `policy` to hold exactly
        return FILTERS[case.filter.split()[0]](taps, lam, **options)

    def policy(self, case: Case) -> fx.Policy:
        if case.bits == math.inf:
            return fx.FLOAT64
        algorithm, frac = self.algorithm(case), int(case.bits)
        lam_bits = 10 - math.floor(math.log2(1 - algorithm.lam))  # so that `bits` never moves the memory
        changes = {"coefficient.frac": frac, "accumulator.frac": frac, "rounding": case.rounding}
        if case.input != "speech":
            changes["accumulator.int"] = 11  # RLS needs its many more for speech alone
        fixed = {"signal.format": self.signal, "lam.format": f"u{lam_bits}/{lam_bits}"}
        return algorithm.policy().vary(changes | fixed)

    def scenario(self, samples: int, source: str = "speech", taps: int = 0, **options: Any) -> Any:
        decay = (-0.9) ** np.arange(taps or self.taps)
        path = decay / (2 * np.linalg.norm(decay)) if taps or self.echo_path is None else self.echo_path
        speech = SyntheticSpeech(floor=0) if self.x is None else Looped(self.x)
        options["source"] = {"white": White(), "coloured": AR1(0.9), "speech": speech}[source]
        return SystemIdentification(
            path, samples=samples, noise_db=self.noise_db, noise_reference="full_scale", **options
        )

    def run(self, points: list[tuple[Any, fx.Policy, Any]], runs: int = 0, **options: Any) -> pd.DataFrame:
        """A sweep over triples of algorithm, policy and scenario, whose rows keep their order."""
        over = [dict(zip(("algorithm", "policy", "scenario"), point, strict=True)) for point in points]
        return self.sweep(*points[0], over=over, runs=runs or self.runs, **options)

    def measure(self, cases: list[Case], scenario: Any = None, **options: Any) -> pd.DataFrame:
        """The rows of some cases, with their fields as columns; by default on each case's own input."""
        keys = [(self.horizon(case), case.input, case.taps) for case in cases]
        scenarios = {key: scenario or self.scenario(*key) for key in set(keys)}
        points = [(self.algorithm(c), self.policy(c), scenarios[k]) for c, k in zip(cases, keys, strict=True)]
        table = self.run(points, **options)
        fields = pd.DataFrame(cases).loc[np.repeat(range(len(cases)), len(table) // len(cases))]
        return fields.reset_index(drop=True).join(table)

    def horizon(self, case: Case) -> int:
        """The length of a run that looks for divergence; shorter for RLS, whose work is quadratic."""
        samples, for_rls = self.size((10_000, 2000), (100_000, 8000))
        if case.filter == "RLS":
            return min(samples, max(200 * samples // (case.taps or self.taps) ** 2, for_rls))
        return samples

    # The choice of a design

    @cached_property
    def change_at(self) -> int:
        return 20_000 + round(4 * self.memory)

    @cached_property
    def window(self) -> tuple[int, None]:
        """From when RLS has settled on the changed path, even if a pause came between."""
        return self.change_at + 12_000 + round(12 * self.memory), None

    @cached_property
    def trial(self) -> Any:
        """The path changes sign, since a filter that has stopped adapting would pass a steady test."""
        start, span = self.window[0], self.size(40_000, 200_000)
        gap = start + span // 2, start + span // 2 + 4000
        return self.scenario(start + span, change_at=self.change_at, gaps=[gap])

    @cached_property
    def trials(self) -> list[Any]:
        """Speech, and white noise: its prediction error is larger, so that ``Fi`` needs finer steps."""
        return [
            self.trial,
            self.scenario(self.window[0] + self.size(5000, 20_000), "white", change_at=self.change_at),
        ]

    @cached_property
    def ideal(self) -> dict[int, pd.DataFrame]:
        """The rows of RLS in float64 on speech, on the seeds of the choice and on fresh ones."""
        rls = [Case("RLS", math.inf, memory=0)]
        return {s: self.measure(rls, self.trial, window=self.window, seed=s) for s in (0, FRESH_SEED)}

    def losses(self, designs: list[tuple[Any, fx.Policy]], scenario: Any, **options: Any) -> list[Estimate]:
        """The MSE that each design loses against RLS in float64, paired by seed."""
        rls = self.algorithm(Case("RLS", memory=0)), fx.FLOAT64
        table = self.run([(*design, scenario) for design in (rls, *designs)], window=self.window, **options)
        ideal, *others = table.mse_db.to_numpy(float).reshape(len(designs) + 1, -1)
        return [paired_difference(mse, ideal) for mse in others]

    def within(self, *losses: Estimate) -> bool:
        return all(loss.high <= self.tolerance_db for loss in losses)

    def screen(self) -> pd.DataFrame:
        roundings = self.size(self.roundings[:1], self.roundings)
        cases = grid(
            filter=PLAIN[1:] + RESTARTING, bits=sorted(set(self.bits)), rounding=roundings, memory=[0]
        )
        table = self.measure(cases, self.trial, window=self.window)
        designs = [(self.algorithm(case), self.policy(case)) for case in cases]
        groups, white_losses = table.groupby(table.index // self.runs), self.losses(designs, self.trials[1])
        rows = {}
        for case, (_, runs), on_white in zip(cases, groups, white_losses, strict=True):
            loss = paired_difference(runs.mse_db, self.ideal[0].mse_db)
            rows[tuple(case)] = {
                "loss_db": loss,
                "white_loss_db": on_white,
                "diverged": runs.diverged_at.count(),
                "restarts": runs.restarts.mean(),
                "area": fx.cost(self.algorithm(case), self.policy(case)).area,
                "passes": self.within(loss, on_white),
            }
        found = pd.DataFrame.from_dict(rows, orient="index").rename_axis(Case._fields)
        by_width = found["passes"].astype(bool).groupby(["filter", "rounding"])
        # Fewer bits restart sooner, and so can hide bursts that another talker would bring out.
        found["passes"] &= by_width.shift(-1, fill_value=True) & by_width.shift(-2, fill_value=True)
        return found

    def confirm(self, name: str, algorithm: Any, policy: fx.Policy) -> Design:
        """Measure the loss on fresh seeds, then hold the design through silences of up to a minute."""
        mse = self.run([(algorithm, policy, self.trial)], window=self.window, seed=FRESH_SEED).mse_db
        loss = paired_difference(mse, self.ideal[FRESH_SEED].mse_db)
        (on_white,) = self.losses([(algorithm, policy)], self.trials[1], seed=FRESH_SEED)
        least = 2 * self.trial.samples
        length = max(self.hold // self.size(100, 1), least)
        for samples in sorted({max(length // 10, least), length}):  # a tenth first, to fail early
            starts = range(self.trial.samples, samples, max(samples // 24, 100_000))
            gaps = [(at, at + min(4000 << n % 8, samples // 50)) for n, at in enumerate(starts)]
            point = algorithm, policy, replace(self.trial, samples=samples, gaps=gaps)
            curve = {"curve_db": fx.metrics.builtin("mse_curve_db", block=BLOCK)}
            held = self.run([point], 1, window=self.window, seed=HOLD_SEED, metrics=curve).iloc[0].copy()
            held["loss_db"], held["gaps"] = held.mse_db - pooled_db(self.ideal[FRESH_SEED].mse_db).value, gaps
            if not (passed := self.within(loss, on_white) and held.loss_db <= self.tolerance_db):
                break
        held["curve_db"] = held.curve_db[self.window[0] // BLOCK + 1 :]
        return Design(name, algorithm, policy, loss, on_white, held, passed)

    def recovery(self, algorithm: Any, policy: fx.Policy) -> Estimate:
        """The samples from the path's change until the ERLE is within 3 dB of RLS's steady one."""
        goal = round(self.ideal[0].erle_db.mean() - 3)
        time = fx.metrics.builtin("convergence_time", erle_db=goal, after=self.change_at, block=256)
        point = algorithm, policy, replace(self.trial, samples=self.window[0] + 20_000, gaps=())
        return mean(self.run([point], seed=FRESH_SEED, metrics={"time": time})["time"])

    def optimise(self, case: Case, share: float = 0.5) -> tuple[list[Design], str]:
        """The design with each point sized apart, if the search finds one, and how the search went.

        It gets a ``share`` of the tolerance, which leaves the rest for rare bursts; failing that, all of it.
        """
        algorithm, policy = self.algorithm(case), self.policy(case)
        limit = pooled_db(self.ideal[0].mse_db).value + share * self.tolerance_db
        try:
            found = fx.optimize(
                algorithm,
                self.trials,
                f"mean mse_db <= {limit:.2f}",
                policy=policy,
                pin=["signal", "lam"],
                margin=None,  # saturation is wanted: it bounds the gain after a silence
                window=self.window,
                budget=self.size(10, 400),
                runs=self.size(2, 4),
                check_runs=self.size(2, self.runs),
                workers=self.workers,
            )
        except fx.FxdspError as error:
            return self.optimise(case, 1) if share < 1 else ([], f"`fx.optimize` found no design. {error}")
        design = self.confirm(f"{case.filter} (optimised, {case.rounding})", algorithm, found.policy)
        return [design], (
            f"`fx.optimize` sized each point apart for an MSE of at most {limit:.2f} dB. Its design takes "
            f"{found.cost.area:,.0f} LUT equivalents, {found.saving:.0%} under the best that it found with "
            f"one format a role. It {'passed' if design.passed else 'failed'} the checks of the table above."
        )

    # What is reported

    @property
    def speech(self) -> str:
        return "synthetic speech" if self.x is None else "the given recording"

    def add_answer(self, report: Report, passed: list[Design], candidates: pd.DataFrame) -> None:
        goal = (
            f"within {self.tolerance_db:g} dB of float64 RLS on white noise and on {self.speech} with "
            "silences"
        )
        if not passed:
            nearest = min(candidates.index, key=lambda case: candidates.loss_db[case].value)
            report.text(
                f"No design that was tried stays {goal}. The nearest in the short runs is {nearest[0]} with "
                f"{nearest[1]} fraction bits and `{nearest[2]}`, which loses "
                f"{candidates.loss_db[nearest]:.2f} dB. Try more `bits`, a wider `signal`, a `lam` nearer "
                "1, or a larger `tolerance_db`."
            )
        else:
            best, held, cost = passed[0], passed[0].held, passed[0].cost
            ideal = self.algorithm(Case("RLS", memory=0))
            rls, rls_recovery = fx.cost(ideal), self.recovery(ideal, fx.FLOAT64)
            saturated = f" It saturated {held.overflows:,} values on the way, so do not let them wrap."
            report.text(
                f"Build {best.name}, with {self.taps} taps, `lam` = {best.algorithm.lam:.10g} and the "
                f"formats of `policy.toml`. Of the designs tried, it is the cheapest that stays {goal}. It "
                f"loses {best.loss:.2f} dB on fresh seeds. Held for {held.samples:,} samples, it restarted "
                f"{held.get('restarts', 0):,} times, never diverged, and lost {held.loss_db:z.2f} dB."
            )
            report.text(
                f"It costs {cost.area:,.0f} LUT equivalents at one sample a clock: {cost.state_bits:,} bits "
                f"of state, and {cost.multiplies:,} multiplies and {cost.divides} divisions a sample where "
                f"RLS takes {rls.multiplies:,} and {rls.divides:,}. Its worst {BLOCK:,} samples had an MSE "
                f"of {held.curve_db.max():.1f} dB, with the noise at {self.noise_db:g} dB."
                + (saturated if held.overflows else "")
            )
            report.text(
                f"When the path changes sign, it takes {self.recovery(best.algorithm, best.policy):,.0f} "
                f"samples to come within 3 dB of RLS's steady ERLE, where RLS takes {rls_recovery:,.0f}."
            )
            report.policy("policy", best.policy, "The design, for `--policy` or `fx.Policy.load`.")
        if (floor := pooled_db(self.ideal[0].mse_db).value) > self.noise_db + 3:
            report.text(f"RLS itself reaches only {floor:.1f} dB here: try more `taps`, or a `lam` nearer 1.")

    def add_long_runs(self, report: Report, designs: list[Design]) -> None:
        report.section("The long runs")
        rows = [
            {
                "design": design.name,
                "area (LUTs)": round(design.cost.area),
                "loss on speech (dB)": design.loss,
                "on white (dB)": design.white_loss,
                "recovery (samples)": f"{self.recovery(design.algorithm, design.policy):,.0f}",
                "samples held": design.held.samples,
                "loss, long run (dB)": design.held.loss_db,
                "worst block (dB)": design.held.curve_db.max(initial=-math.inf),
                "restarts": design.held.get("restarts", 0),
                "passes": design.passed,
            }
            for design in designs
        ]
        caption = "Designs that passed the short runs, in the order tried; none of these seeds chose them."
        report.table("held", rows, caption, formats=".2f")
        caption = f"The worst block of {BLOCK:,} samples in each 400th of a long run. Grey marks silences."
        with report.figure(
            "held", caption, rows=len(designs), height=1 + 1.3 * len(designs), sharey=True
        ) as axes:
            for panel, design in zip(np.ravel(axes), designs, strict=True):
                worst = [part.max() for part in np.array_split(design.held.curve_db, 400) if len(part)]
                panel.plot(np.linspace(self.window[0], design.held.samples, len(worst)), worst, linewidth=0.8)
                for gap in design.held.gaps:
                    panel.axvspan(*gap, color="0.8", linewidth=0)
                panel.set(title=design.name, ylabel="MSE (dB)")
            panel.set_xlabel("sample")

    def add_other_inputs(self, report: Report, designs: list[Design]) -> None:
        scenarios = {
            "speech, 12 dB quieter": replace(self.trial, rms=self.trial.far_end.level / 4),
            "coloured": replace(self.trials[1], source=AR1(0.9)),
        }
        rows, pairs = [], [(design.algorithm, design.policy) for design in designs]
        for label, scenario in scenarios.items():
            losses = self.losses(pairs, scenario, runs=self.size(2, self.runs), seed=FRESH_SEED)
            rows.append({"input": label} | {d.name: loss for d, loss in zip(designs, losses, strict=True)})
        report.subsection("Away from the inputs that chose them")
        report.table(
            "other-inputs", rows, "Loss against float64 RLS in the short runs, in dB.", formats=".2f"
        )

    def add_candidates(self, report: Report, candidates: pd.DataFrame) -> None:
        report.section("The candidates")
        for name, rows in candidates.groupby("filter", sort=False):
            fewest = rows[rows.passes].reset_index().groupby("rounding", sort=False).bits.min()
            listed = ", ".join(f"{bits} with `{rounding}`" for rounding, bits in fewest.items())
            report.text(
                f"{name} diverged in {rows.diverged.sum()} of {len(rows) * self.runs} runs. "
                + (f"The fewest fraction bits that pass are {listed}." if listed else "No format passes.")
            )
        caption = "Loss against float64 RLS on speech; dotted, on white noise. A wide band is a rare burst."
        with report.figure("loss", caption, columns=2, sharey=True) as axes:
            for panel, name in zip(axes, RESTARTING, strict=True):
                for rounding, rows in candidates.loc[name].reset_index().groupby("rounding", sort=False):
                    draw(panel, rows.bits, rows.loss_db, marker="o", label=rounding)
                    on_white = [loss.value for loss in rows.white_loss_db]
                    panel.plot(rows.bits, on_white, ":", color=panel.lines[-1].get_color())
                panel.axhline(self.tolerance_db, color="black", linestyle="--", label="tolerance")
                panel.set(
                    title=name, xlabel="fraction bits", ylim=(-self.tolerance_db, 8 * self.tolerance_db)
                )
            axes[0].set_ylabel("loss (dB)")
            axes[1].legend()
        report.table(
            "candidates", candidates.droplevel(list(Case._fields[3:])), "All candidates.", show=False
        )

    def add_bits(self, report: Report) -> None:
        bits = self.size([8, 12, 16, 20], [8, 10, 12, 14, 16, 18, 20, 24, 32, 40])
        roundings = ["half_even", "floor"]
        cases = grid(filter=self.size(PLAIN, PLAIN + RESTARTING), input=INPUTS, rounding=roundings, bits=bits)
        found = lives(self.measure(self.affordable(cases)), "filter", "input", "rounding", "bits")
        report.section("What bits buy")
        cliffs = [
            {"filter": name, "rounding": rounding, "samples a run": self.horizon(Case(str(name)))}
            | {source: safe_from(runs) for source, runs in group.groupby("input", sort=False)}
            for (name, rounding), group in found.groupby(["filter", "rounding"], sort=False)
            if name in PLAIN
        ]
        caption = "The fewest fraction bits from which no run diverged, with a memory of 8 times the order."
        report.table("cliffs", cliffs, caption)
        zeros = -math.log(2**24) / math.log(self.algorithm(Case()).lam)
        report.text(
            "No fraction bit helps RLS in silence, where `P` grows by 1 / `lam` a sample: from 1 it fills "
            f"its 24 integer bits in {zeros:,.0f} zeros, and the filter fails when the signal returns."
        )
        caption = (
            "Median samples to divergence, with its 95 % interval. A triangle marks the length of runs of "
            "which most ended alive. Dotted, for the filters that restart: the mean samples between restarts."
        )
        with report.figure("bits", caption, rows=2, columns=3, sharex=True, sharey=True) as axes:
            for (rounding, source), panel in zip(product(roundings, INPUTS), axes.flat, strict=True):
                here = found[(found.input == source) & (found.rounding == rounding)]
                for name, rows in here.groupby("filter", sort=False):
                    colour = f"C{[*PLAIN, *RESTARTING].index(str(name))}"
                    if name in RESTARTING:
                        panel.plot(rows.bits, rows.between_restarts, ":", color=colour, label=name)
                        continue
                    draw(panel, rows.bits, rows.life, marker=".", color=colour, label=name)
                    alive = rows[[life.value == math.inf for life in rows.life]]
                    panel.plot(alive.bits, alive.samples, "^", color=colour, fillstyle="none", markersize=6)
                panel.set(
                    title=f"{source}, {rounding}", yscale="log", xlabel="fraction bits", ylabel="samples"
                )
                panel.label_outer()
            panel.figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=5)
        report.table("lives-by-bits", found, "All of these lives.", show=False)

    def affordable(self, cases: list[Case]) -> list[Case]:
        """RLS in fixed point is slow, so it is left out at high orders."""
        most_taps = self.size(32, 100)
        return [c for c in cases if c.filter != "RLS" or (c.taps or self.taps) <= most_taps]

    def add_survival(self, report: Report) -> None:
        cases = self.affordable(grid(filter=PLAIN, input=INPUTS, bits=[12]))
        cases += grid(filter=PLAIN[1:], input=INPUTS, bits=[math.inf])
        table = self.measure(cases, runs=self.size(1, 4) * self.runs)
        report.section("Survival")
        caption = (
            "Kaplan-Meier curves with 95 % bands, at 12 fraction bits (solid) and in float64 (dashed). "
            "A triangle marks runs that ended alive, and so are censored."
        )
        with report.figure("survival", caption, columns=3, sharex=True, sharey=True) as axes:
            for (name, source, bits), runs in table.groupby(["filter", "input", "bits"], sort=False):
                panel, steps = axes[INPUTS.index(str(source))], survival(runs.diverged_at, runs.samples)
                colour, style = f"C{PLAIN.index(str(name))}", "--" if bits == math.inf else "-"
                at, label = steps["sample"].clip(lower=100), name if style == "-" else None
                panel.step(at, steps.survival, style, where="post", color=colour, label=label)
                panel.fill_between(
                    at, steps.low, steps.high, step="post", color=colour, alpha=0.12, linewidth=0
                )
                if runs.diverged_at.isna().any():
                    panel.plot(at.iloc[-1], steps.survival.iloc[-1], "^", color=colour, markersize=6)
                panel.set(title=source, xscale="log", xlabel="sample")
            axes[0].set_ylabel("share of runs alive")
            axes[0].legend()

    def add_map(self, report: Report) -> None:
        orders = self.size([10, 32], [10, 32, 100, 300])
        memories = self.size([1, 2, 8], [1, 1.5, 2, 2.5, 4, 8])
        cases = grid(filter=PLAIN + RESTARTING, input=["white"], taps=orders, memory=memories)
        cases += grid(bits=[math.inf], input=["white"], taps=orders, memory=memories)
        table = self.measure(self.affordable(cases), runs=max(self.runs // 2, 2))
        found = lives(table, "filter", "bits", "taps", "memory")
        report.section("The stability map")
        edges = found[found["filter"] == "SFTF"].groupby("taps")
        listed = ", ".join(f"{safe_from(rows, 'memory')} at order {taps}" for taps, rows in edges)
        report.text(f"The shortest memory, over the order, from which no SFTF run diverged: {listed}.")
        caption = (
            "On white input with 20 fraction bits. Colour is the share of runs that diverged, from none "
            "(dark) to all (light). A cell gives the median life, or for a filter that restarts the dB of "
            "MSE over the noise. The memory is 1 / (1 - `lam`). A blank was not run."
        )
        with report.figure("map", caption, rows=3, columns=2, height=6.4) as axes:
            groups = found.groupby(["filter", "bits"])
            for panel, ((name, bits), rows) in zip(axes.flat, groups, strict=True):
                shares = rows.pivot(index="taps", columns="memory", values="diverged").reindex(orders)
                panel.imshow(shares, vmin=0, vmax=1, aspect="auto", origin="lower")
                for _, row in rows.iterrows():
                    text = f"{row.mse_db.value - self.noise_db:.1f}" if name in RESTARTING else lasted(row)
                    place = memories.index(row.memory), orders.index(row.taps)
                    panel.text(*place, text, ha="center", va="center", size=8, c="wk"[row.diverged > 0.5])
                title = f"{name} in float64" if bits == math.inf else name
                panel.set(title=title, xlabel="memory / order", ylabel="order")
                panel.set_xticks(range(len(memories)), memories)
                panel.set_yticks(range(len(orders)), orders)
                panel.grid(False)
        report.table("map", found, "The map's figures.", show=False)

    def add_failure(self, report: Report) -> None:
        cases = {
            "coloured": Case(input="coloured"),
            "coloured, no feedback": Case(input="coloured", constants="all 0"),
            "coloured, 16 bits, floor": Case(bits=16, rounding="floor", input="coloured"),
            "white, memory 1.5": Case(input="white", memory=1.5),
            "speech": Case(),
        }
        record = ["psf", "pss", "lb", "gis", "Fi", "B", "gamma"]
        table = self.measure(list(cases.values()), record=record, metrics={"failure": failure})
        report.section("How SFTF fails")
        caption = (
            "The mismatch between the two backward errors, as the power of `psf - pss` over `lb`, in one run "
            "of each case. Unless stated, there are 20 fraction bits. A cross marks divergence."
        )
        rows = []
        with report.figure("mismatch", caption) as axes:
            for label, (_, runs) in zip(cases, table.groupby(table.index // self.runs), strict=True):
                curve, dead = runs.mismatch_db.iloc[0].clip(max=0), runs[runs.diverged_at.notna()]
                ends = [len(curve) - 1] if runs.index[0] in dead.index else []
                at = MISMATCH_BLOCK * np.arange(1, len(curve) + 1)
                axes.plot(at, curve, "-x", markevery=ends, markersize=8, linewidth=1, label=label)
                warning = f"{dead.lead.min():,.0f} to {dead.lead.max():,.0f}" if len(dead) else None
                rows.append(
                    {
                        "case": label,
                        "runs that diverged": f"{len(dead)} of {len(runs)}",
                        "warning (samples)": warning,
                        "first to overflow": tally(dead.first_overflow),
                        "first out of range": tally(dead.sign),
                    }
                )
            axes.axhline(10 * math.log10(ALARM), color="black", linestyle="--", label="restart")
            axes.set(xscale="log", xlabel="sample", ylabel="mismatch (dB)")
            axes.figure.legend(loc="outside right upper")
        caption = "Which point fails first. The warning is the time from the mismatch's alarm to divergence."
        report.table("failures", rows, caption)

    def add_constants(self, report: Report) -> None:
        cases = grid(constants=list(CONSTANTS)[: self.size(4, None)], input=INPUTS)
        found = lives(self.measure(cases), "constants", "input")
        report.section("What each stabilising constant buys")
        rows = [
            {"constants": name, "multiplies": fx.cost(self.algorithm(Case(constants=str(name)))).multiplies}
            | {row.input: lasted(row, interval=True) for _, row in group.iterrows()}
            for name, group in found.groupby("constants", sort=False)
        ]
        lost = found[found.input != "speech"].groupby("constants", sort=False).diverged.max() > 0
        report.text(
            "On white or coloured input, runs diverge with: "
            f"{'; '.join(lost.index[lost]) or 'none of these'}. None diverges with: "
            f"{'; '.join(lost.index[~lost]) or 'none of these'}."
        )
        caption = (
            "Median life and its 95 % interval at 20 fraction bits. Published: K = (1.5, 2.5, 1, 0, 1, 0)."
        )
        report.table("constants", rows, caption)

    def add_method(self, report: Report) -> None:
        path = "`(-0.9)**i` with a norm of 1/2" if self.echo_path is None else "the given one"
        pauses = ", whose pauses are zeros" * (self.x is None)
        report.section("Method")
        report.bullets(
            [
                f"The path is {path}; the map always takes the former. The noise is at {self.noise_db:g} dB "
                "of full scale. White and coloured (AR(1), pole 0.9) input have an rms of 1/8; speech is "
                f"{self.speech}{pauses}.",
                f"Signals are `{self.signal}`. All inner points share their fraction bits, but for `lam`, "
                "and take their integer bits from the filter's own `policy()`.",
                "A run has diverged once an energy or a divisor is not positive, or `gamma` leaves (0, 1 + "
                "1/16] or stays near 0. A run that ends alive is censored, and never counted as a life. To "
                "stay alive is not to be accurate: only the candidates are judged on their error.",
                f"A candidate makes {self.runs} runs of {self.trial.samples:,} samples of speech with a "
                f"silence, and as many of {self.trials[1].samples:,} of white noise. The path changes sign "
                f"at sample {self.change_at:,}, and the MSE of `d - y` is taken from {self.window[0]:,} on. "
                "It passes if the 95 % intervals of its paired losses lie under the tolerance, and those "
                "of the next two widths, if any were tried, do too: a filter that more bits make worse is "
                "prone to bursts.",
                "A long run is one seed, so its loss has no interval. It is taken against RLS in the short "
                "runs, since RLS, with nothing to restart it, bursts after a long silence.",
            ]
        )

    def add_optimised(self, report: Report, designs: list[Design], best: Design, outcome: str) -> None:
        report.section("The optimised design")
        report.text(f"{outcome} So `policy.toml` holds {best.name}.")
        for other in designs[-2:]:
            if other is not best:
                verdict = "passed too, at a greater area" if other.passed else "failed: do not build it"
                report.policy(
                    "alternative" if other.passed else "failed", other.policy, f"{other.name} {verdict}."
                )
        algorithm = best.algorithm
        settings = f"--set taps={self.taps} --set lam={algorithm.lam!r} --set restart={algorithm.restart}"
        report.code(
            f"fxdsp vectors {type(algorithm).__name__.lower()} {settings} --policy policy.toml --out bundle",
            "This makes its test vectors and RTL.",
        )


def lives(table: pd.DataFrame, *keys: str) -> pd.DataFrame:
    """For each group of runs: the share that diverged, the median life, and the longest run."""
    rows = []
    for group, runs in table.groupby(list(keys), sort=False):
        restarts = np.nansum(runs.get("restarts", 0))
        figures = {
            "diverged": runs.diverged_at.notna().mean(),
            "life": median_survival(runs.diverged_at, runs.samples),
            "samples": runs.samples.max(),
            "between_restarts": runs.samples.sum() / restarts if restarts else np.nan,
            "mse_db": pooled_db(runs.mse_db),
        }
        rows.append(dict(zip(keys, group, strict=True)) | figures)
    return pd.DataFrame(rows)


def lasted(row: Any, interval: bool = False) -> str:
    """A median life as text; a censored one as a lower bound."""

    def short(samples: float) -> str:
        rounded = float(f"{min(samples, row.samples):.2g}")
        return ">" * (samples == math.inf) + (f"{rounded / 1000:g}k" if rounded >= 1000 else f"{rounded:g}")

    ends = f" ({short(row.life.low)} to {short(row.life.high)})"
    return short(row.life.value) + ends * (interval and row.life.low < row.samples)


def safe_from(rows: pd.DataFrame, axis: str = "bits") -> str:
    """The least value on an axis at and beyond which no run diverged."""
    safe = rows[axis][rows[axis] > rows[axis][rows.diverged > 0].to_numpy().max(initial=0)]
    if safe.empty:
        return f"none up to {rows[axis].max():g}"
    return f"{safe.min():g} or less" if len(safe) == len(rows) else f"{safe.min():g}"


def failure(run: Any) -> dict[str, Any]:
    """How an SFTF's run ended: the growth of the mismatch, and the points that went first."""
    mismatch = (run["psf"] - run["pss"]) ** 2 / np.maximum(abs(run["lb"]), 1e-30)
    blocks = pd.Series(mismatch).groupby(np.arange(run.samples) // MISMATCH_BLOCK).mean().to_numpy()
    first = fx.ranges(run, overflows_only=True).first_overflow.dropna()
    alarms = np.flatnonzero(mismatch > ALARM)
    return {
        "mismatch_db": 10 * np.log10(np.where(blocks > 0, blocks, np.nan)),
        "lead": run.samples - 1 - alarms[0] if len(alarms) else 0,
        "first_overflow": str(first.idxmin()) if len(first) else "none",
        "sign": next((name for name in ("Fi", "gis", "B") if run[name][-1] <= 0), "gamma"),
    }


def tally(names: pd.Series) -> str | None:
    return ", ".join(f"{name} ({count})" for name, count in names.value_counts().items()) or None
