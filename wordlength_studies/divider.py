"""The precision that the divider of a pipelined NLMS needs.

To begin a study of your own, copy this file and run it with ``fxdsp study my_study.py``.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.ticker import FixedLocator

import fxdsp as fx
from fxdsp.algorithms import DLMS, NLMS, PipelinedLMS, PipelinedNLMS
from fxdsp.algorithms.dividers import Exact, Fixed, Newton, Shift, Table
from fxdsp.reporting import Estimate, Report, Study, draw, mean, paired_difference
from fxdsp.scenarios import SystemIdentification

LOSS, SLOWING, TRACKING = "excess MSE (dB)", "convergence time (%)", "tracking time (%)"
LOSSES = (LOSS, SLOWING, TRACKING)  # each is over float64's, on the same seeds
LEVEL = "input level (dB full scale)"
CONVERGED_DB = 10  # a run has converged when its residual echo is only this far above the noise


class Design(NamedTuple):
    algorithm: Any
    policy: fx.Policy
    size: str = ""  # all that sets a divider apart from others of its kind, but for `bits`
    bits: int = 0

    @property
    def kind(self) -> str:
        return type(self.algorithm.divider).__name__


@dataclass(frozen=True)
class Divider(Study):
    """What is the cheapest divider with which a pipelined NLMS behaves as it does in float64?

    Parameters
    ----------
    tolerance_db, tolerance_percent
        The excess MSE and the convergence time that may be added to float64's, at the worst level.
    loudest, range_db, levels
        The highest rms of the input, how far under it the input may fall, and the levels to try.
    noise_db
        The level of the noise against the echo.
    x
        A recording, in place of Gaussian and binary input.
    echo_path
        An impulse response, in place of a random one for each run. It sets ``taps``, if that is not given.
    runs
        At each level. ``quick`` takes fewer runs, levels and dividers.
    """

    taps: int | None = None
    mu: float = 1.0
    eps: float = 2**-20
    signal: str = "s20/19"
    tolerance_db: float = 0.5
    tolerance_percent: float = 10.0
    loudest: float = 0.2
    range_db: float = 40.0
    levels: int = 51
    noise_db: float = -40.0
    x: np.ndarray | None = None
    echo_path: np.ndarray | None = None
    runs: int = 20

    def __post_init__(self) -> None:
        positive = dict.fromkeys(("tolerance_db", "tolerance_percent", "range_db"), math.inf)
        for name, limit in ({"mu": 2, "loudest": 1} | positive).items():
            if not 0 < (value := getattr(self, name)) < limit:
                raise fx.FxdspError(f"Divider: {name} must lie between 0 and {limit}, not {value}.")
        if min(self.runs, self.levels, self.exact.taps) < 2 or not self.noise_db < -CONVERGED_DB:
            raise fx.FxdspError(
                f"Divider needs at least 2 taps, runs and levels, and noise_db under {-CONVERGED_DB}."
            )
        if self.x is not None and (
            len(self.x) < self.exact.taps or not self.x.any() or np.iscomplexobj(self.x)
        ):
            raise fx.FxdspError("Divider: x must be a real signal, longer than the filter and not silent.")

    def report(self) -> Report:
        results = self.measure(self.dividers)
        ranking = self.ranking(results)
        passing = ranking[ranking["passes"]]
        name = str(passing.index[0] if len(passing) else ranking["share of tolerance"].idxmin())

        report = Report(f"The divider of a {self.exact.taps}-tap pipelined NLMS")
        self.add_answer(report, name, ranking)
        self.add_cost(report, name, ranking)
        self.add_bits(report, ranking)
        self.add_levels(report, name, results)
        self.add_forms(report, self.dividers[name])
        self.add_drift(report, self.dividers[name])
        self.add_method(report)
        if len(passing):
            self.add_optimised(report, passing)
        return report

    # What is run

    @cached_property
    def exact(self) -> Any:
        default = 32 if self.echo_path is None else len(self.echo_path)
        return PipelinedNLMS(default if self.taps is None else self.taps, self.mu, self.eps)

    @cached_property
    def rms(self) -> list[float]:
        """A divider's error repeats every 3.01 dB, so the levels must not be a multiple of that apart."""
        loudest = self.loudest
        if self.x is not None:  # keep its peaks at half of full scale
            loudest = min(loudest, 0.5 * math.sqrt(np.mean(self.x**2)) / abs(self.x).max())
        count = min(self.levels, 18) if self.quick else self.levels
        return [float(f"{loudest * 10 ** (-db / 20):.4g}") for db in np.linspace(0, self.range_db, count)]

    @cached_property
    def sources(self) -> dict[str, Any]:
        return {"Gaussian": "white", "binary": "binary"} if self.x is None else {"recorded": self.x}

    @cached_property
    def phase(self) -> int:
        """Samples that are allowed for converging: 20 time constants on white input, or 80 on a recording."""
        return round((20 if self.x is None else 80) * self.exact.taps / (self.mu * (2 - self.mu)))

    @cached_property
    def bench(self) -> SystemIdentification:
        """The plant comes on once the delay line is full; after a steady stretch, it changes."""
        plant, on_at = self.exact.taps if self.echo_path is None else self.echo_path, 2 * self.exact.taps
        return SystemIdentification(
            plant,
            loss_db=0 if self.echo_path is not None and np.linalg.norm(plant) > 1 else None,
            noise_db=self.noise_db,
            on_at=on_at,
            change_at=on_at + 4 * self.phase,
            samples=on_at + 5 * self.phase,
        )

    @property
    def steady(self) -> tuple[int, int]:
        return self.bench.on_at + self.phase, self.bench.on_at + 4 * self.phase

    @property
    def run_count(self) -> int:
        return min(self.runs, 6) if self.quick else self.runs

    @cached_property
    def metrics(self) -> dict[str, Any]:
        depth = {"erle_db": -self.noise_db - CONVERGED_DB, "block": max(self.exact.taps // 2, 16)}
        starts = {"convergence_time": self.bench.on_at, "tracking_time": self.bench.change_at}
        return {
            name: fx.metrics.builtin("convergence_time", after=at, **depth) for name, at in starts.items()
        }

    def design(self, divider: Any, size: str, bits: int) -> Design:
        """Working formats, with ``step`` no wider than this divider's result."""
        algorithm = replace(self.exact, divider=divider)
        if divider == Fixed():  # one integer bit is spare, for the swings
            step = f"u{bits}/{bits - math.frexp(self.mu / self.energies[0])[1] - 1}"
        else:
            mantissa, int_bits = math.frexp(self.mu)
            word = bits + (1 if mantissa == 0.5 else 3)  # times a power of two, no new bits come
            step = f"u{word}/{word - int_bits}"
        policy = algorithm.policy().replace(signal=self.signal).vary({"step.format": step})
        return Design(algorithm, policy, size, bits)

    @cached_property
    def energies(self) -> tuple[float, float]:
        """The least and the most that the delay line holds, but for the chance swings of noise."""
        taps, dip, burst = self.exact.taps, 1.0, 1.0
        if self.x is not None:
            powers = np.convolve(self.x**2, np.ones(taps) / taps, "valid") / np.mean(self.x**2)
            dip, burst = max(powers.min(), 1e-6), powers.max()
        return self.eps + taps * self.rms[-1] ** 2 * dip, self.eps + taps * self.rms[0] ** 2 * burst

    @cached_property
    def dividers(self) -> dict[str, Design]:
        def among(full: Any, *, quick: Any) -> Any:
            return quick if self.quick else full

        normalised: list[tuple[Any, str, int]] = [(Shift(), "", 1)]
        for b in among((1, 2, 3, 4, 5, 6, 8, 12), quick=(1, 3, 5, 8)):
            normalised.append((Exact(b), "normalised", b))
        for a in among((2, 3, 4, 5), quick=(3, 5)):
            normalised += [(Table(a, b), f"{2**a} entries", b) for b in among((3, 4, 5, 6, 8), quick=(4, 6))]
        for a, steps in among(((1, 1), (2, 1), (1, 2)), quick=((1, 1),)):
            size = f"{2**a} entries, {steps} step{'s' * (steps > 1)}"
            normalised += [(Newton(a, b, steps), size, b) for b in among((3, 4, 5, 8), quick=(4, 6))]
        span = math.ceil(math.log2(self.energies[1] / self.energies[0]))  # bits that the level alone uses up
        words = [span + extra for extra in among((0, 1, 2, 3, 4, 6, 10), quick=(0, 2, 4))]
        fixed = {f"Fixed, {word} bits": self.design(Fixed(), "not normalised", word) for word in words}
        return {repr(each[0]): self.design(*each) for each in normalised} | fixed

    def hardest_cases(self, design: Design) -> list[tuple[str, float]]:
        """The levels of binary input at which a divider's step is most too large, and most too small.

        The error peaks in narrow teeth, which an even grid of levels would miss. Those of the top 6 dB are
        as high as any; levels of 12 bits reach the filter unrounded.
        """
        lsb = 2.0 ** (math.frexp(self.rms[0])[1] - 12)
        levels = np.arange(self.rms[0] // lsb, max(self.rms[0] / 2, self.rms[-1]) / lsb - 1, -1) * lsb
        p, silence = self.eps + self.exact.taps * levels**2, np.zeros(len(levels))
        probe, policy = NLMS(1, self.mu, divider=design.algorithm.divider), only(design.policy, "step")
        run = fx.simulate(
            probe, policy.replace(accumulator="s64/44"), x=silence, d=silence, eps=p, record="*"
        )
        effective_mu = p * run["step"] / 2.0 ** run.get("div.exponent", 0)
        return [("binary", float(levels[pick(effective_mu)])) for pick in (np.argmax, np.argmin)]

    def measure(self, designs: Mapping[str, Design], seed: int = 0) -> pd.DataFrame:
        """`compare` on the grid of levels, and each divider at its own hardest ones."""
        tables = [self.compare(designs, seed)]
        for name, design in designs.items() if "binary" in self.sources else ():
            tables.append(self.compare({name: design}, seed, self.hardest_cases(design)).loc[[name]])
        return pd.concat(tables)

    def compare(self, designs: Mapping[str, Design], seed: int = 0, cases: Any = None) -> pd.DataFrame:
        """For each design, source and level: its losses against float64 with an exact quotient."""
        everything = {"float64": Design(self.exact, fx.FLOAT64), **designs}
        cases = cases or [(source, level) for source in self.sources for level in self.rms]
        table = self.sweep(
            self.exact,
            fx.FLOAT64,
            [replace(self.bench, source=self.sources[source], rms=level) for source, level in cases],
            over=[{"algorithm": each.algorithm, "policy": each.policy} for each in everything.values()],
            runs=self.run_count,
            seed=seed,
            metrics=self.metrics,
            window=self.steady,
        )
        columns = table[["excess_mse_db", *self.metrics, "overflows"]].to_numpy(float).T
        excess, converged, tracked, overflows = columns.reshape(4, len(everything), len(cases), -1)
        converged, tracked = np.minimum(converged, self.phase), np.minimum(tracked, self.phase)
        if np.median(converged[0]) == self.phase:
            raise fx.FxdspError(
                f"Even float64 does not come within {CONVERGED_DB} dB of the noise in {self.phase:,} "
                "samples; give the filter more taps or a smaller eps, or raise noise_db."
            )

        def percent(times: Any, design: int, case: int) -> Estimate:
            return paired_difference(*(100 * times[[design, 0], case] / times[0, case].mean()))

        return pd.DataFrame(
            {
                "design": name,
                "input": source,
                LEVEL: round(20 * math.log10(level), 2),
                LOSS: paired_difference(excess[i, j], excess[0, j]),
                SLOWING: percent(converged, i, j),
                TRACKING: percent(tracked, i, j),
                "samples to converge": mean(converged[i, j]),
                "overflows": int(overflows[i, j].sum()),
            }
            for i, name in enumerate(everything)
            for j, (source, level) in enumerate(cases)
        ).set_index("design")

    def worst(self, rows: pd.DataFrame) -> dict[str, Any]:
        """Each loss where it is highest, and the share of a tolerance that any interval reaches."""
        found = {name: max(rows[name], key=lambda estimate: estimate.value) for name in LOSSES}
        limits = {LOSS: self.tolerance_db, SLOWING: self.tolerance_percent}
        # A level at which a run diverged has no interval; numpy's max keeps that NaN, so it cannot pass.
        share = float(np.max([each.high / limit for name, limit in limits.items() for each in rows[name]]))
        return found | {"share of tolerance": share, "passes": share <= 1}

    def ranking(self, results: pd.DataFrame) -> pd.DataFrame:
        """The dividers, cheapest first. Each is charged the area that it adds to a design with a shift."""
        costs = {name: fx.cost(each.algorithm, each.policy) for name, each in self.dividers.items()}
        rows = {
            name: {"LUTs": round(cost.area - costs["Shift()"].area), "critical path": longest_path(cost)}
            | self.worst(results.loc[[name]])
            for name, cost in costs.items()
        }
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("divider")
        return table.sort_values(["LUTs", "share of tolerance"])

    # What is reported

    def add_answer(self, report: Report, name: str, ranking: pd.DataFrame) -> None:
        row = ranking.loc[name].to_dict()
        target = (
            f"stays within {self.tolerance_db:g} dB of float64's excess MSE and {self.tolerance_percent:g} "
            f"% of its convergence time, over {self.range_db:g} dB of {' and '.join(self.sources)} input"
        )
        verdict = (
            f"Build the divider `{name}`. Of the {len(ranking)} tried, it is the cheapest that {target}."
            if row["passes"]
            else f"None of the {len(ranking)} dividers {target}; `{name}` comes nearest. Where the curves "
            "below have levelled off, the divider is not the limit: widen `signal`, or raise `runs`."
        )
        report.text(
            f"{verdict} At its worst level it adds {losses(row)}. It takes {row['LUTs']:,} LUT equivalents "
            f"more than a plain shift, and the critical path is {row['critical path']}."
        )
        short = ranking.index[
            ranking["passes"] & (ranking["critical path"] == ranking["critical path"]["Shift()"])
        ]
        if len(short) and short[0] != name:
            report.text(f"`{short[0]}` is the cheapest that passes and leaves the critical path as it is.")
        by_mse = next((n for n, loss in ranking[LOSS].items() if loss.high <= self.tolerance_db), name)
        if by_mse != name:
            slowing = ranking[SLOWING].to_dict()[by_mse]
            report.text(f"MSE alone would pick `{by_mse}`, which takes {slowing:.0f} % longer to converge.")
        algorithm, policy, *_ = self.dividers[name]
        caption = f"The formats of this measurement, {fx.cost(algorithm, policy).area:,.0f} LUT equivalents"
        later = " The last section searches for a smaller whole, which may take a finer divider."
        report.policy("policy", policy, f"{caption}.{later if row['passes'] else ''}")

    def add_cost(self, report: Report, name: str, ranking: pd.DataFrame) -> None:
        report.section("Cost against loss")
        caption = (
            "Each divider at its worst level, by critical path. Filled marks pass both dashed tolerances."
        )
        with report.figure("cost", caption, columns=2, height=4.4, sharex=True) as axes:
            for panel, loss in zip(axes, (LOSS, SLOWING), strict=True):
                for path, rows in ranking.groupby("critical path", sort=False):
                    kinds = ", ".join(dict.fromkeys(self.dividers[n].kind for n in rows.index))
                    spots = np.array([rows["LUTs"], [estimate.value for estimate in rows[loss]]])
                    (marks,) = panel.plot(*spots, "o", fillstyle="none", label=f"{path} ({kinds})")
                    panel.plot(*spots[:, rows["passes"]], "o", color=marks.get_color())
                spot = ranking["LUTs"][name], ranking[loss][name].value
                panel.annotate(
                    name, spot, (-85, -4), textcoords="offset points", arrowprops={"arrowstyle": "->"}
                )
                self.loss_axis(panel, loss).set(xlabel="LUT equivalents more than a shift")
            legend_below(axes[0], 2)
        report.table(
            "dividers", ranking, "Every divider, cheapest first, at its worst levels.", formats=".2f"
        )

    def loss_axis(self, axes: Any, loss: str) -> Any:
        """Linear up to the tolerance, and logarithmic past it."""
        limit = self.tolerance_db if loss == LOSS else self.tolerance_percent
        axes.axhline(limit, color="black", linestyle="--", linewidth=1)
        axes.set_yscale("symlog", linthresh=limit)
        axes.yaxis.set_major_locator(FixedLocator([limit * n for n in (-4, -1, 0, 0.5, 1, 2, 4, 10, 40)]))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_ylabel(f"added {loss}")
        return axes

    def add_bits(self, report: Report, ranking: pd.DataFrame) -> None:
        report.section("Loss against quotient bits")
        caption = (
            "At the worst level, with 95 % intervals. A normalised divider's bits are the fraction bits of "
            "its reciprocal; a fixed one's are its whole word, which must also span the levels."
        )
        with report.figure("bits", caption, rows=3, columns=4, sharex="col", sharey="row") as axes:
            for panels, kind in zip(axes.T, ("Exact", "Table", "Newton", "Fixed"), strict=True):
                own = {name: each for name, each in self.dividers.items() if each.kind == kind}
                for panel, loss in zip(panels, LOSSES, strict=True):
                    for size in dict.fromkeys(each.size for each in own.values()):
                        bits = {name: each.bits for name, each in own.items() if each.size == size}
                        draw(panel, [*bits.values()], ranking[loss][[*bits]], marker="o", label=size)
                    panel.locator_params(axis="x", integer=True)
                    self.loss_axis(panel, loss).set(xlabel="quotient bits")
                    panel.label_outer()
                panels[0].set_title(kind)
                panels[1].legend(loc="upper right")

    def add_levels(self, report: Report, name: str, results: pd.DataFrame) -> None:
        report.section("Loss against level")
        coarsest_fixed = next(n for n, each in self.dividers.items() if each.kind == "Fixed")
        shown = results.loc[list(dict.fromkeys([name, "Exact(1)", "Shift()", coarsest_fixed]))]
        caption = (
            "A normalised divider's error repeats every 3.01 dB, and shows in full where the energy in the "
            "line is constant, as on binary input. A fixed word has the fewest bits left on loud input."
        )
        draw_levels(report, "levels", caption, shown, SLOWING)
        report.table("levels", shown, "The figures of these curves:", show=False)

    def add_forms(self, report: Report, chosen: Design) -> None:
        taps, formats = self.exact.taps, chosen.policy
        plain = NLMS(taps, self.mu, self.eps, divider=chosen.algorithm.divider)
        # Without a divider, one step must serve all levels, so the loudest sets it.
        lms_step = min(self.mu, 1) / self.energies[1]
        lms_formats = PipelinedLMS(taps, lms_step).policy().replace(signal=self.signal)
        lms_formats = lms_formats.vary({"mu.int": math.frexp(lms_step)[1], "gain.int": 9})
        forms = {
            "pipelined NLMS": chosen,
            "NLMS": Design(plain, only(formats, "gain", "step")),
            "pipelined LMS": Design(PipelinedLMS(taps, lms_step), lms_formats),
            "retimed DLMS": Design(
                DLMS(taps, lms_step, max(taps // 8, 1), retimed=True), only(lms_formats, "gain", "mu")
            ),
        }
        results = self.compare(forms).drop(index="float64")
        rows = []
        for name, (algorithm, policy, *_) in forms.items():
            cost, own = fx.cost(algorithm, policy), results.loc[[name]]
            slow = own[LEVEL][[time.value > 100 for time in own[SLOWING]]]
            row = {"form": name, "multiplies": cost.multiplies, "LUTs": round(cost.area)}
            row |= {"latency": cost.latency, "critical path": longest_path(cost)}
            row[f"worst added {LOSS}"] = self.worst(own)[LOSS]
            row["level that doubles the time (dB)"] = slow.max() if len(slow) else "never"
            rows.append(row)
        gap = max(
            abs(a.value - b.value)
            for a, b in results.loc[["pipelined NLMS", "NLMS"], LOSS].to_numpy().reshape(2, -1).T
        )
        report.section("Beside NLMS, DLMS and the pipelined LMS")
        report.text(
            f"With the same divider, the two NLMS forms differ by at most {gap:.3f} dB of excess MSE at any "
            f"level. The forms without a divider take `mu` = {lms_step:.3g}, which suits the loudest input. "
            f"A time of {self.phase:,} samples means that the run had not converged by then."
        )
        draw_levels(report, "forms", "Against the float64 NLMS.", results, "samples to converge", dashed=True)
        caption = "In the working formats, at one sample a clock, on the even grid of levels alone."
        report.table("forms", rows, caption, formats=".2f")

    def add_drift(self, report: Report, chosen: Design) -> None:
        """End each run in silence: the true running sums are then known, and what is left over is drift."""
        frac = 8 - 2 * math.frexp(self.rms[-1])[1]  # leaves 8 bits for a product at the lowest level
        policies = {}
        for where, points in (("products", ("lag", "square", "r", "energy")), ("sums", ("r", "energy"))):
            narrow = chosen.policy.vary({f"{point}.frac": frac for point in points})
            for mode in ("half_even", "floor"):
                policies[f"{where} rounded, {mode}"] = narrow.vary({f"{p}.rounding": mode for p in points})
        lengths = [2 * self.phase * 4**k for k in range(4 if self.quick else 7)]
        quiet = replace(
            self.bench, source=next(iter(self.sources.values())), rms=self.rms[-1], change_at=None
        )
        silence = self.exact.taps + 1
        table = self.sweep(
            self.exact,
            fx.FLOAT64,
            [replace(quiet, samples=n + silence, gaps=[(n, n + silence)]) for n in lengths],
            over={"algorithm": [chosen.algorithm], "policy": policies},
            runs=4,
            window=(-self.phase - silence, -silence),
            metrics={"drift": leftovers},
        )
        table["samples"] -= silence
        columns = {
            "r": "drift of r (LSB, rms)",
            "P": "drift of P (LSB)",
            "excess": "excess MSE over the noise (dB)",
        }
        table["excess"] = table["excess_mse_db"] - table["target_db"] - self.noise_db
        table[["r", "P"]] *= 2.0**frac
        drift = (
            table.groupby(["policy", "samples"], sort=False)[list(columns)].agg(mean).rename(columns=columns)
        )
        final = drift.xs(lengths[-1], level="samples")
        exact = [str(name) for name, row in final.iterrows() if row.iloc[0].value == row.iloc[1].value == 0]

        report.section("Drift of the running sums")
        report.text(
            "The correlations `r` and the energy P add each product, and take it out again later. Here "
            f"they have {frac} fraction bits, at the lowest level; either the products are rounded to that "
            f"before they enter, or the sums round exact products. After {lengths[-1]:,} samples, the drift "
            f"is exactly 0 for: {'; '.join(exact) or 'none'}."
        )
        with report.figure("drift", "Means of 4 runs, with 95 % intervals.", columns=3, height=3.6) as axes:
            for panel, column in zip(axes, columns.values(), strict=True):
                for name, style in zip(policies, ("-", "--", "-", "--"), strict=True):
                    draw(panel, lengths, drift[column][name], label=name, linestyle=style, marker="o")
                panel.set(xscale="log", xlabel="samples", ylabel=column)
            for panel in axes[:2]:
                panel.set(yscale="symlog", ylim=(-0.5, 3 * lengths[-1]))
            legend_below(axes[0], 4)
        report.table("drift", final.rename_axis("design"), f"After {lengths[-1]:,} samples.", formats=".1f")

    def add_method(self, report: Report) -> None:
        plant = "a random plant of unit norm" if self.echo_path is None else "the given echo path"
        plant += ", scaled down to unit norm" * (self.bench.loss_db is not None)
        change = "is drawn again" if self.echo_path is None else "changes sign"
        report.section("Method")
        report.bullets(
            [
                f"{self.exact.taps} taps, `mu` = {self.mu:g} and `eps` = {self.eps:.3g} identify {plant}, "
                f"with noise at {self.noise_db:g} dB against the echo. The input has {len(self.rms)} levels "
                f"from {self.rms[0]:g} to {self.rms[-1]:g} rms, with {self.run_count} runs at each."
                + " On binary input, each divider also meets the two levels at which its error peaks."
                * (self.x is None),
                f"The plant comes on at sample {self.bench.on_at:,}, and {change} at "
                f"{self.bench.change_at:,}. Convergence and tracking time run from these to the first block "
                f"whose residual echo is {-self.noise_db - CONVERGED_DB:g} dB under the echo, and count as "
                f"{self.phase:,} at most. Excess MSE is the power of that residual from sample "
                f"{self.steady[0]:,} to the change.",
                "Each loss is the mean difference from float64 with an exact quotient, on the same seeds, "
                "and ± is its 95 % confidence interval. A divider passes if the top of that interval is "
                "within the tolerance at every level. Tracking is shown, and not required.",
                f"Dividers are compared in the formats of `PipelinedNLMS.policy()`, with `{self.signal}` "
                "signals and `step` cut to the divider's result. Area and paths are those of `fx.cost`.",
            ]
        )

    def add_optimised(self, report: Report, passing: pd.DataFrame) -> None:
        """The divider's bits are far cheaper than the filter's, so the formats get half the tolerance."""
        precise = passing[[loss.high <= self.tolerance_db / 2 for loss in passing[LOSS]]]
        short = precise[precise["critical path"] == longest_path(fx.cost(*self.dividers["Shift()"][:2]))]
        name = next(each for each in (short, precise, passing) if len(each)).index[0]
        algorithm, working, *_ = self.dividers[name]
        # A fifth of what the divider leaves is kept for the intervals.
        spare_db = 0.8 * (self.tolerance_db - max(passing[LOSS][name].high, 0))
        sums = [("lag", "lag_out", "r"), ("square", "square_out", "energy", "energy_out")]
        ends = self.rms[0], self.rms[-1]
        report.section("The optimised design")
        try:
            best = fx.optimize(
                algorithm,
                [replace(self.bench, source=s, rms=level) for s in self.sources.values() for level in ends],
                [
                    f"mean excess_mse_db within {spare_db:.4f} dB of float64",
                    f"mean convergence_time within {self.tolerance_percent / 4:g}% of float64",
                ],
                # Tied formats keep the running sums exact, and wrapping lets them recover from a burst.
                policy=working.vary({f"{point}.overflow": "wrap" for tied in sums for point in tied}),
                tie=sums,
                pin=["x", "d", "step"],
                metrics=self.metrics,
                window=self.steady,
                runs=self.run_count,
                budget=60 if self.quick else None,
                workers=self.workers,
            )
        except fx.FxdspError as error:
            report.text(f"The search for narrower formats found none, so build those at the top. {error}")
            return
        fresh = self.worst(self.measure({name: Design(algorithm, best.policy)}, seed=1).loc[[name]])
        area = fx.cost(algorithm, working).area
        report.text(
            f"The divider is only {passing['LUTs'][name] / area:.1%} of the area, so this design has "
            f"`{name}`, which leaves {spare_db:.2f} dB of the tolerance for `fx.optimize` to spend on "
            "narrower formats. Searched at both ends of the range of levels, they take "
            f"{best.cost.area:,.0f} LUT equivalents: {1 - best.cost.area / area:.0%} fewer than in the "
            "working formats"
            + (f", and {best.saving:.0%} fewer than with one format for each role." if best.baseline else ".")
        )
        verdict = "meets both tolerances" if fresh["passes"] else "does not confirm both tolerances"
        report.text(f"On new seeds and at all levels, it adds at worst {losses(fresh)}, which {verdict}.")
        report.policy("optimised", best.policy, "Its formats:")
        settings = f"--set taps={self.exact.taps} --set mu={self.mu} --set eps={self.eps}"
        report.code(
            f"fxdsp vectors pipelinednlms {settings} --set 'divider={algorithm.divider}' "
            "--policy optimised.toml --out bundle",
            "Its test vectors and RTL:",
        )


def leftovers(run: fx.Run) -> dict[str, float]:
    """What ``r`` and P hold after silence, where they should be 0 and ``eps``."""
    r = np.asarray(run.state["r"], float)
    eps = fx.simulate(run.algorithm, run.policy, x=[0], d=[0], backend="reference").state["energy_out"]
    return {"r": math.sqrt(np.mean(r**2)), "P": abs(float(run.state["energy_out"] - eps))}


def only(policy: fx.Policy, *points: str) -> fx.Policy:
    return policy.replace(points={name: policy.points[name] for name in points})


def longest_path(cost: Any) -> str:
    """A divide may take far longer than a multiply, so its path is named too."""
    divides = f", or {cost.divider_path}" * (cost.divider_path not in (None, cost.critical_path))
    return f"{cost.critical_path}{divides}"


def losses(worst: Mapping[Any, Any]) -> str:
    return (
        f"{worst[LOSS]:.2f} dB of excess MSE, {worst[SLOWING]:.0f} % of convergence time and "
        f"{worst[TRACKING]:.0f} % of tracking time"
    )


def draw_levels(
    report: Report, name: str, caption: str, results: pd.DataFrame, time: str, dashed: bool = False
) -> None:
    sources = results.groupby("input", sort=False)
    with report.figure(
        name, caption, rows=2, columns=len(sources), sharex=True, sharey="row", squeeze=False
    ) as axes:
        for panels, (source, on_source) in zip(axes.T, sources, strict=True):
            for panel, column in zip(panels, (LOSS, time), strict=True):
                for index, (design, rows) in enumerate(on_source.groupby("design", sort=False)):
                    rows = rows.sort_values(LEVEL)
                    style = "--" if dashed and index % 2 else "-"  # for pairs that lie on top of each other
                    draw(panel, rows[LEVEL], rows[column], label=design, linestyle=style)
                panel.set(xlabel=LEVEL, ylabel=f"added {column}" if column in LOSSES else column)
                panel.label_outer()
            panels[0].set_title(f"{source} input")
        legend_below(axes[0, 0], 4)


def legend_below(axes: Any, columns: int) -> None:
    axes.figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns)
