"""The dividers of a pipelined NLMS side by side, with the step that each really takes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Final, NamedTuple

import numpy as np
import pandas as pd

import fxdsp as fx
from fxdsp.algorithms import NLMS
from fxdsp.algorithms.dividers import Exact, Fixed, Newton, Shift, Table
from fxdsp.reporting import Estimate, Report, draw, mean, paired_difference

LOSS, SLOWING, TRACKING = "excess MSE (dB)", "convergence time (%)", "tracking time (%)"
LOSSES: Final = (LOSS, SLOWING, TRACKING)  # each is over float64's, on the same seeds
LEVEL: Final = "input level (dB full scale)"
PREDICTED, AT_PEAK = "predicted there (dB)", "measured there (dB)"
ROOMY: Final = 3 / 4  # of the tolerance, at most


class Design(NamedTuple):
    algorithm: Any
    policy: fx.Policy
    size: str = ""  # all that sets a divider apart from others of its kind, but for `bits`
    bits: int = 0

    @property
    def kind(self) -> str:
        return type(self.algorithm.divider).__name__


@dataclass(frozen=True)
class Dividers:
    """``study`` is a `Divider`."""

    study: Any

    def design(self, divider: Any, size: str, bits: int) -> Design:
        """Working formats, with ``step`` no wider than this divider's result."""
        algorithm = replace(self.study.exact, divider=divider)
        if divider == Fixed():  # one integer bit is spare, for the swings
            step = f"u{bits}/{bits - math.frexp(self.study.mu / self.study.energies[0])[1] - 1}"
        else:
            mantissa, int_bits = math.frexp(self.study.mu)
            word = bits + (1 if mantissa == 0.5 else 3)  # times a power of two, no new bits come
            step = f"u{word}/{word - int_bits}"
        policy = algorithm.policy().replace(signal=self.study.signal).vary({"step.format": step})
        return Design(algorithm, policy, size, bits)

    @cached_property
    def designs(self) -> dict[str, Design]:
        def among(full: Any, *, quick: Any) -> Any:
            return quick if self.study.quick else full

        normalised: list[tuple[Any, str, int]] = [(Shift(), "", 1)]
        for b in among((1, 2, 3, 4, 5, 6, 8, 12), quick=(1, 3, 5, 8)):
            normalised.append((Exact(b), "normalised", b))
        for a in among((2, 3, 4, 5), quick=(3, 5)):
            normalised += [(Table(a, b), f"{2**a} entries", b) for b in among((3, 4, 5, 6, 8), quick=(4, 6))]
        for a, steps in among(((1, 1), (2, 1), (1, 2)), quick=((1, 1),)):
            size = f"{2**a} entries, {steps} step{'s' * (steps > 1)}"
            normalised += [(Newton(a, b, steps), size, b) for b in among((3, 4, 5, 8), quick=(4, 6))]
        span = math.ceil(
            math.log2(self.study.energies[1] / self.study.energies[0])
        )  # bits that the level alone uses up
        words = [span + extra for extra in among((0, 1, 2, 3, 4, 6, 10), quick=(0, 2, 4))]
        fixed = {f"Fixed, {word} bits": self.design(Fixed(), "not normalised", word) for word in words}
        return {repr(each[0]): self.design(*each) for each in normalised} | fixed

    def steps(self, design: Design, levels: Any) -> Any:
        """The ``mu`` that a divider really gives binary input of these levels, whose energy is constant."""
        study, silence = self.study, np.zeros(len(levels))
        p = study.eps + study.exact.taps * levels**2
        probe, policy = NLMS(1, study.mu, divider=design.algorithm.divider), only(design.policy, "step")
        run = fx.simulate(
            probe, policy.replace(accumulator="s64/44"), x=silence, d=silence, eps=p, record="*"
        )
        return p * run["step"] / 2.0 ** run.get("div.exponent", 0)

    def predicted(self, steps: Any, levels: Any) -> Any:
        """The excess MSE of NLMS goes as ``a / (2 - a)``, for a step ``a`` that ``eps`` has shrunk."""
        energy = self.study.exact.taps * levels**2
        own, ideal = (a * energy / (self.study.eps + energy) for a in (steps, self.study.mu))
        with np.errstate(all="ignore"):
            return 10 * np.log10(own / (2 - own) * (2 - ideal) / ideal)

    @cached_property
    def top_levels(self) -> Any:
        """A divider's error peaks in narrow teeth, and those of the top 6 dB are as high as any.

        Levels of 12 bits reach the filter unrounded.
        """
        loudest, quietest = self.study.rms[0], self.study.rms[-1]
        lsb = 2.0 ** (math.frexp(loudest)[1] - 12)
        return np.arange(loudest // lsb, max(loudest / 2, quietest) / lsb - 1, -1) * lsb

    def compare(self, designs: Mapping[str, Design], cases: Sequence[tuple[str, float]]) -> pd.DataFrame:
        """For each design, source and level: its losses against float64 with an exact quotient."""
        everything = {"float64": Design(self.study.exact, fx.FLOAT64), **designs}
        table = self.study.sweep(
            self.study.exact,
            fx.FLOAT64,
            [replace(self.study.bench, source=source, rms=level) for source, level in cases],
            over=[{"algorithm": each.algorithm, "policy": each.policy} for each in everything.values()],
            runs=self.study.seeds,
            metrics=self.study.metrics,
        )
        columns = table[["excess_mse_db", "convergence_time", "tracking_time"]].to_numpy(float).T
        excess, converged, tracked = columns.reshape(3, len(everything), len(cases), -1)
        converged, tracked = np.minimum(converged, self.study.phase), np.minimum(tracked, self.study.phase)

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
            }
            for i, name in enumerate(everything)
            for j, (source, level) in enumerate(cases)
        ).set_index("design")

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """Cheapest first, each at its own hardest levels, with the area that it adds to a plain shift."""
        study, levels, rows = self.study, self.top_levels, {}
        costs = {name: fx.cost(each.algorithm, each.policy) for name, each in self.designs.items()}
        for name, design in self.designs.items():
            steps = self.steps(design, levels)
            cases = [("binary", float(levels[pick(steps)])) for pick in (np.argmax, np.argmin)]
            found = self.compare({name: design}, [*cases, ("white", study.rms[0]), ("white", study.rms[-1])])
            found = found.loc[[name]]
            limits = {LOSS: study.tolerance_db, SLOWING: study.tolerance_percent}
            # A level at which a run diverged has no interval; numpy's max keeps that NaN, so it cannot pass.
            share = float(np.max([one.high / limit for loss, limit in limits.items() for one in found[loss]]))
            rows[name] = {
                "LUTs": round(costs[name].area - costs["Shift()"].area),
                "critical path": longest_path(costs[name]),
                "peak step": steps.max(),
                PREDICTED: self.predicted(steps, levels)[steps.argmax()],
                AT_PEAK: found[LOSS].iloc[0].value,
                **{loss: highest(found[loss]) for loss in LOSSES},
                "share of tolerance": share,
                "passes": share <= 1,
            }
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("divider")
        return table.sort_values(["LUTs", "share of tolerance"])

    def safe_beside(self, name: str) -> bool:
        """Whether it passes, and so does each divider of its kind that has at least its bits and entries."""
        own = vars(self.designs[name].algorithm.divider)
        finer = [
            other
            for other, design in self.designs.items()
            if design.kind == self.designs[name].kind and design.bits >= self.designs[name].bits
            if all(value >= own[key] for key, value in vars(design.algorithm.divider).items())
        ]
        return bool(self.ranking.passes[finer].all())

    def add_to(self, report: Report, chosen: str) -> None:
        self.add_step(report, chosen)
        self.add_cost(report, chosen)
        self.add_bits(report)

    def add_step(self, report: Report, chosen: str) -> None:
        ranking, tolerance = self.ranking, self.study.tolerance_db
        kinds = pd.Series({name: design.kind for name, design in self.designs.items()})[ranking.index]
        simple = ranking[kinds.isin(["Table", "Exact"])]
        misfit = (simple[AT_PEAK] - simple[PREDICTED]).abs().max()
        report.section("What a divider's error costs")
        report.text(
            "A divider makes the step `a` too large at some levels, and the excess MSE goes as `a / (2 - "
            f"a)`. From the peak step alone, that predicts all {len(simple)} table and exact dividers within "
            f"{misfit:.3f} dB."
            + " A quick study tries fewer dividers, levels and runs, and may miss a cheaper one."
            * self.study.quick
        )
        shown = [chosen, "Shift()"]
        if len(passing := ranking[ranking.passes]):
            cheapest = str(passing.index[0])
            shown.insert(0, cheapest)
            spare = tolerance - passing[LOSS][cheapest].high
            text = f"With ample formats, `{cheapest}` is the cheapest that passes, by {spare:.2f} dB."
            text += " That is luck in its rounding, since finer ones of its kind fail." * (
                not self.safe_beside(cheapest)
            )
            for roomy in passing.index[passing["share of tolerance"] <= ROOMY][:1].difference([cheapest]):
                more = passing.LUTs[roomy] - passing.LUTs[cheapest]
                text += f" `{roomy}` keeps {1 - ROOMY:.0%} of the tolerance in hand, for {more} LUTs more."
            report.text(text)
        slow = ranking[SLOWING]["Shift()"]
        report.text(
            f"A plain shift never makes the step too large, and takes {slow:.0f} % longer to converge."
        )
        levels, shown = self.top_levels, list(dict.fromkeys(shown))
        sampled = levels[:: len(levels) // (6 if self.study.quick else 24) + 1]
        found = self.compare(
            {name: self.designs[name] for name in shown}, [("binary", level) for level in sampled]
        )
        caption = (
            "On binary input, a normalised divider's error repeats every 3.01 dB. Lines are the prediction, "
            "and dots the simulation."
        )
        with report.figure(
            "levels", caption, rows=len(shown), height=1 + 1.5 * len(shown), sharex=True
        ) as axes:
            for panel, name in zip(np.ravel(axes), shown, strict=True):
                predicted = self.predicted(self.steps(self.designs[name], levels), levels)
                panel.plot(20 * np.log10(levels), predicted, linewidth=0.8)
                panel.plot(20 * np.log10(sampled), [loss.value for loss in found.loc[[name], LOSS]], "o")
                panel.axhline(tolerance, color="black", linestyle="--", linewidth=1)
                panel.set(title=name, ylabel="added dB")
            panel.set_xlabel(LEVEL)

    def add_cost(self, report: Report, name: str) -> None:
        ranking = self.ranking
        report.section("Cost against loss")
        caption = (
            "Each divider at its worst level, by critical path. Filled marks pass both dashed tolerances."
        )
        with report.figure("cost", caption, columns=2, height=4.4, sharex=True) as axes:
            for panel, loss in zip(axes, (LOSS, SLOWING), strict=True):
                for path, rows in ranking.groupby("critical path", sort=False):
                    kinds = ", ".join(dict.fromkeys(self.designs[n].kind for n in rows.index))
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
        from matplotlib.ticker import FixedLocator

        limit = self.study.tolerance_db if loss == LOSS else self.study.tolerance_percent
        axes.axhline(limit, color="black", linestyle="--", linewidth=1)
        axes.set_yscale("symlog", linthresh=limit)
        axes.yaxis.set_major_locator(FixedLocator([limit * n for n in (-4, -1, 0, 0.5, 1, 2, 4, 10, 40)]))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_ylabel(f"added {loss}")
        return axes

    def add_bits(self, report: Report) -> None:
        ranking = self.ranking
        report.section("Loss against quotient bits")
        caption = (
            "At the worst level, with 95 % intervals. A normalised divider's bits are the fraction bits of "
            "its reciprocal; a fixed one's are its whole word, which must also span the levels."
        )
        with report.figure("bits", caption, rows=2, columns=4, sharex="col", sharey="row") as axes:
            for panels, kind in zip(axes.T, ("Exact", "Table", "Newton", "Fixed"), strict=True):
                own = {name: each for name, each in self.designs.items() if each.kind == kind}
                for panel, loss in zip(panels, (LOSS, SLOWING), strict=True):
                    for size in dict.fromkeys(each.size for each in own.values()):
                        bits = {name: each.bits for name, each in own.items() if each.size == size}
                        draw(panel, [*bits.values()], ranking[loss][[*bits]], marker="o", label=size)
                    panel.locator_params(axis="x", integer=True)
                    self.loss_axis(panel, loss).set(xlabel="quotient bits")
                    panel.label_outer()
                panels[0].set_title(kind)
                panels[1].legend(loc="upper right")


def highest(estimates: Any) -> Estimate:
    return max(estimates, key=lambda estimate: estimate.value)


def only(policy: fx.Policy, *points: str) -> fx.Policy:
    return policy.replace(points={name: policy.points[name] for name in points})


def longest_path(cost: Any) -> str:
    """A divide may take far longer than a multiply, so its path is named too."""
    divides = f", or {cost.divider_path}" * (cost.divider_path not in (None, cost.critical_path))
    return f"{cost.critical_path}{divides}"


def legend_below(axes: Any, columns: int) -> None:
    axes.figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns)
