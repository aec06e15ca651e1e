"""How long algorithms live by their bits: what is predicted, beside what is simulated."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any, Final, NamedTuple

import numpy as np

from fxdsp.errors import InputError
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Op
from fxdsp.numeric.formats import EXACT, Format, SmallFloat
from fxdsp.policy.points import CONTROL
from fxdsp.policy.policy import Policy
from fxdsp.reporting.figures import draw
from fxdsp.reporting.report import Report
from fxdsp.reporting.stability.failures import BLOCK, against_float64, first_to_fail
from fxdsp.reporting.stability_plot import draw_growth, draw_stability
from fxdsp.reporting.statistics import Estimate, median_survival, survival
from fxdsp.reporting.study import Study
from fxdsp.scenarios.base import Scenario
from fxdsp.scenarios.reading import scenario_parts, whole_inputs
from fxdsp.support.forking import cached_property

if TYPE_CHECKING:
    import pandas as pd

    from fxdsp.analysis.stability.stability import Stability

FRACTION, MANTISSA = "fraction", "mantissa"
_EXPONENT_BITS: Final = 8
_SHARE: Final = 0.05  # the least that a table lists

Key = tuple[str, str]  # the labels of an algorithm and of a scenario


class Case(NamedTuple):
    algorithm: Algorithm
    policy: Policy
    scenario: Scenario


def compare_stability(
    study: Study,
    report: Report,
    cases: Mapping[tuple[str, str], tuple[Algorithm, Policy, Scenario]],
    *,
    bits: Sequence[int],
    mantissas: Sequence[int] = (),
    runs: int = 8,
) -> None:
    """Add the sections of a stability report that compare cases: growth, life, survival and first failure.

    Parameters
    ----------
    study
        Runs the sweeps, and says whether they are quick.
    cases
        By the labels of an algorithm, which gets a colour, and of a scenario, which gets a panel. A policy
        gives the integer bits, and the formats of the inputs and parameters.
    bits, mantissas
        The fraction bits, and the mantissa bits of floats, that all inner points take in turn.
    """
    if not cases or not len(bits):
        raise InputError("compare_stability needs at least one case, and one number of bits.")
    Lives(study, {key: Case(*case) for key, case in cases.items()}, bits, mantissas, runs=runs).add_to(report)


@dataclass(frozen=True, eq=False)
class Lives:
    """The runs and sections behind `compare_stability`, on which a `StabilityStudy` also rests."""

    study: Study
    cases: Mapping[Key, Case]
    bits: Sequence[int]
    mantissas: Sequence[int]
    roundings: Sequence[str] = ("half_even", "floor")
    runs: int = 8
    seed: int = 0
    initial: Mapping[str, Any] | None = None

    def add_to(self, report: Report) -> None:
        for add in (self._add_growth, self._add_lives, self._add_survival, self._add_failures):
            add(report)

    # What is run

    @cached_property
    def found(self) -> "dict[Key, Stability]":
        """What `fxdsp.stability` says of each case."""
        from fxdsp.analysis.stability.stability import stability

        options: dict[str, Any] = {
            "runs": 2 if self.study.quick else 5,
            "seed": self.seed,
            "initial": self.initial,
        }
        return {key: stability(case.algorithm, case.scenario, **options) for key, case in self.cases.items()}

    @cached_property
    def designs(self) -> dict[Key, Design]:
        return {key: scenario_parts(*case, self.seed)[0] for key, case in self.cases.items()}

    def policy(self, key: Key, bits: int, rounding: str, kind: str = FRACTION) -> Policy:
        """That of a case, with these bits at each inner point. Inputs and parameters stay as they are."""
        design = self.designs[key]
        graph, points = design.graph, dict[str, Any]()
        for name, point in graph.points.items():
            held, mode, overflow = design.quantizers[name]
            points[name] = {"format": held, "rounding": mode, "overflow": overflow}
            is_given = graph.nodes[graph.point_nodes[name]].op in (Op.INPUT, Op.PARAM, Op.STATE)
            if is_given or point.role == CONTROL or held == EXACT or point.overflow == "wrap":
                continue
            if kind == MANTISSA:
                held = SmallFloat(_EXPONENT_BITS, bits)
            elif isinstance(held, Format):
                held = Format(held.signed, max(held.word - held.frac + bits, 1), bits)
            else:
                raise InputError(f"The study needs the integer bits of every point, but {name!r} is {held}.")
            points[name] |= {"format": held, "rounding": point.rounding or rounding}
        return design.policy.replace(points=points)

    def measure(self, key: Key, policies: Mapping[Any, Policy], runs: int) -> "pd.DataFrame":
        """A sweep's table, with ``life``: the sample of divergence or of parting from float64, or NaN."""
        case, has_flag = self.cases[key], self._has_flag(key)
        metrics = {} if has_flag else {"float64": against_float64}
        options = {"runs": runs, "seed": self.seed, "initial": self.initial, "metrics": metrics}
        table = self.study.sweep(*case, over={"policy": policies}, **options)
        life = table.diverged_at.to_numpy(float, na_value=np.nan)
        return table.assign(life=life if has_flag else np.fmin(life, table.parted_at.to_numpy(float)))

    def _has_flag(self, key: Key) -> bool:
        return "diverged" in self.designs[key].graph.outputs

    @cached_property
    def table(self) -> "pd.DataFrame":
        """For each case, kind of number, rounding and width: the median life, and the predicted one."""
        import pandas as pd

        rows = []
        widths = [
            (kind, b)
            for kind, some in ((FRACTION, self.bits), (MANTISSA, self.mantissas))
            for b in sorted(set(some))
        ]
        grid = list(product(self.roundings, widths))
        for key in self.cases:
            policies = [self.policy(key, bits, rounding, kind) for rounding, (kind, bits) in grid]
            table = self.measure(key, {str(n): policy for n, policy in enumerate(policies)}, self.runs)
            for (rounding, (kind, bits)), policy, (_, runs) in zip(
                grid, policies, table.groupby("policy", sort=False), strict=True
            ):
                rows.append(
                    {"algorithm": key[0], "input": key[1], "kind": kind, "rounding": rounding, "bits": bits}
                    | {"diverged": runs.life.notna().mean(), "life": median_survival(runs.life, runs.samples)}
                    | {"predicted": self.found[key].life(policy), "samples": runs.samples.max()}
                )
        return pd.DataFrame(rows)

    @cached_property
    def _cliffs(self) -> "dict[tuple[Key, str, int], pd.DataFrame]":
        """More runs at the widest fixed-point width of each case and rounding at which some failed."""
        failed = self.table[(self.table.diverged > 0) & (self.table.kind == FRACTION)]
        widest: Any = failed.groupby(["algorithm", "input", "rounding"], sort=False).bits.max()
        runs = self.runs * (1 if self.study.quick else 4)
        return {
            (key := (name, source), rounding, bits): self.measure(
                key, {"": self.policy(key, bits, rounding)}, runs
            )
            for (name, source, rounding), bits in widest.items()
        }

    # What is reported

    @property
    def _algorithms(self) -> list[str]:
        return list(dict.fromkeys(name for name, _ in self.cases))

    @property
    def _inputs(self) -> list[str]:
        return list(dict.fromkeys(source for _, source in self.cases))

    def _colour(self, name: Any) -> str:
        return f"C{self._algorithms.index(name)}"

    def _labels(self, key: Key) -> dict[str, str]:
        """The columns that tell cases apart."""
        labels = {"algorithm": (key[0], self._algorithms), "input": (key[1], self._inputs)}
        return {column: label for column, (label, all_) in labels.items() if len(all_) > 1}

    def _add_growth(self, report: Report) -> None:
        report.section("How rounding errors grow")
        report.text(
            "A twin of the float64 run is given tiny rounding errors, and their size is followed. The slope "
            "is the exponent, which depends on no format. Zero is marginal, not stable: errors then pile up."
        )
        caption = "The log of an error's size, with a line for each run."
        if len(self.cases) == 1:
            caption += " The bars are the registers that carry it, each relative to its own size."
            with report.figure("growth", caption, columns=2, width_ratios=[3, 1]) as axes:
                draw_stability(axes[0], axes[1], *self.found.values())
        else:
            with report.figure("growth", caption, columns=len(self._inputs), squeeze=False) as (axes,):
                for (name, source), found in self.found.items():
                    panel = axes[self._inputs.index(source)]
                    draw_growth(panel, found, color=self._colour(name), label=name)
                    panel.set_title(source)
                axes[0].legend()
        rows = []
        for key, found in self.found.items():
            is_known, shares = found.verdict != "unknown", found.shares[found.shares >= _SHARE]
            spread = f" ± {found.spread:.1e}" * math.isfinite(found.spread)
            rows.append(
                self._labels(key)
                | {
                    "verdict": found.verdict,
                    "nepers a sample": f"{found.exponent:+.2e}{spread}" if is_known else None,
                    "carried by": ", ".join(f"{n} {s:.0%}" for n, s in shares.items()) if is_known else None,
                    "float64 diverged": f"{found.table.diverged_at.count()} of {len(found.table)}",
                }
            )
        report.table("exponents", rows, "The exponent, with its standard deviation over the runs.")
        report.bullets(
            f"{name} on {source}: {found.reason}"
            for (name, source), found in self.found.items()
            if found.verdict == "unknown" and len(self.cases) > 1
        )

    def _add_lives(self, report: Report) -> None:
        report.section("Life against bits")
        flags = {self._has_flag(key) for key in self.cases}
        ends = ["sets `diverged`"] * (True in flags)
        ends += [f"parts from float64, by a quarter of the output's rms over {BLOCK} samples"] * (
            False in flags
        )
        report.text(
            "All inner points take the same fraction bits and keep their integer bits, or are floats with "
            f"{_EXPONENT_BITS} exponent bits. Inputs and parameters keep their formats. A run fails where it "
            f"{' or '.join(ends)}. One that ends alive is censored, and to stay alive is not to be accurate."
        )
        rows = [
            self._labels((name, source))
            | {"rounding": rounding, "samples a run": self.cases[name, source].scenario.samples}
            | {f"{kind} bits": safe_from(part) for kind, part in group.groupby("kind", sort=False)}
            for (name, source, rounding), group in self._groups(self.table, "algorithm", "input", "rounding")
        ]
        report.table("cliffs", rows, f"The fewest bits from which none of {self.runs} runs failed.")
        caption = (
            "Median samples to failure, with its 95 % interval. A triangle marks the length of runs of which "
            "most ended alive. A dashed line is the predicted life, where errors grow or pile up."
        )
        for kind, found in self._groups(self.table, "kind"):
            self._draw_lives(report, kind[0], found, caption)
            caption = "The same in floating point."
        report.table("lives-by-bits", self.table, "All of these lives.", show=False)

    def _draw_lives(self, report: Report, kind: str, found: "pd.DataFrame", caption: str) -> None:
        places = list(product(self.roundings, self._inputs))
        columns = len(self._inputs) if len(self._inputs) > 1 else len(self.roundings)
        shape: dict[str, Any] = {"rows": len(places) // columns, "columns": columns, "squeeze": False}
        name = "bits" if kind == FRACTION else kind
        with report.figure(name, caption, **shape, sharex=True, sharey=True) as axes:
            for (label, source, rounding), rows in self._groups(found, "algorithm", "input", "rounding"):
                panel, colour = axes.flat[places.index((rounding, source))], self._colour(label)
                lives = [_within(life, most) for life, most in zip(rows.life, rows.samples, strict=True)]
                draw(panel, rows.bits, lives, marker="o", color=colour, label=label)
                panel.plot(rows.bits, rows.predicted, "--", color="black", linewidth=1)
                alive = rows[[life.value == math.inf for life in rows.life]]
                panel.plot(alive.bits, alive.samples, "^", color=colour, fillstyle="none", markersize=6)
                title = f"{source}, {rounding}" if len(self._inputs) > 1 else rounding
                panel.set(title=title, yscale="log", xlabel=f"{kind} bits", ylabel="samples")
                panel.locator_params("x", integer=True)
            longest = max(case.scenario.samples for case in self.cases.values())
            shortest = min(longest / 100, *(life.value for life in found.life))
            for panel in axes.flat:
                panel.set_ylim(max(shortest / 2, 1), 4 * longest)
                panel.minorticks_off()
                panel.label_outer()
            if len(self._algorithms) > 1:
                panel.figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=5)

    def _add_survival(self, report: Report) -> None:
        report.section("Survival")
        if not self._cliffs:
            report.text(f"No run failed, even with {min(self.bits)} fraction bits.")
            return
        caption = (
            "Kaplan-Meier curves with 95 % bands, each at the most fraction bits at which a run failed. "
            "A triangle marks runs that ended alive, and so are censored."
        )
        shape: dict[str, Any] = {"columns": len(self._inputs), "squeeze": False, "height": 4.2}
        with report.figure("survival", caption, **shape, sharex=True, sharey=True) as (axes,):
            for ((name, source), rounding, bits), runs in self._cliffs.items():
                panel, steps = axes[self._inputs.index(source)], survival(runs.life, runs.samples)
                mode, several = list(self.roundings).index(rounding), len(self._algorithms) > 1
                colour, style = self._colour(name) if several else f"C{mode}", ("-", "--", ":")[mode % 3]
                at = steps["sample"].clip(lower=max(min(steps["sample"][1:], default=1) / 2, 1))
                label = f"{name}, " * several + f"{bits} bits, {rounding}"
                panel.step(at, steps.survival, style, where="post", color=colour, label=label)
                panel.fill_between(
                    at, steps.low, steps.high, step="post", color=colour, alpha=0.1, linewidth=0
                )
                if runs.life.isna().any():
                    panel.plot(at.iloc[-1], steps.survival.iloc[-1], "^", color=colour, markersize=6)
                panel.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=1 if several else 3)
            for panel, source in zip(axes, self._inputs, strict=True):
                panel.set(title=source * (len(self._inputs) > 1), xscale="log", xlabel="sample")
                panel.minorticks_off()
            least, most = np.log10(axes[0].get_xlim())
            axes[0].set_xlim(10 ** np.floor(least), 10 ** np.ceil(most))
            axes[0].set_ylabel("share of runs alive")

    def _add_failures(self, report: Report) -> None:
        import pandas as pd

        report.section("The first point to fail")
        rows = []
        for (key, rounding, bits), runs in self._cliffs.items():
            case, dead = self.cases[key], runs[runs.life.notna()]
            design = Design(self.designs[key].graph, self.policy(key, bits, rounding))
            firsts = pd.DataFrame(
                first_to_fail(
                    design, whole_inputs(case.scenario, int(seed), case.algorithm), self.initial, int(life)
                )
                for seed, life in dead[["seed", "life"]].to_numpy()[: 1 if self.study.quick else 4]
            )
            rows.append(
                self._labels(key)
                | {"rounding": rounding, "bits": bits, "runs that failed": f"{len(dead)} of {len(runs)}"}
                | {column: tally(names) for column, names in firsts.items()}
            )
        if not rows:
            report.text("None did.")
            return
        caption = (
            "In a few runs that failed. A point parts from float64 when its error is a quarter of its rms."
        )
        report.table("first-to-fail", rows, caption)

    @staticmethod
    def _groups(table: "pd.DataFrame", *keys: str) -> Any:
        return table.groupby(list(keys), sort=False)


def _within(life: Estimate, samples: float) -> Estimate:
    """An interval that is open above ends with the runs."""
    return life if life.value == math.inf else Estimate(life.value, life.low, min(life.high, samples))


def safe_from(rows: "pd.DataFrame", axis: str = "bits") -> str:
    """The least value on an axis at and beyond which no run diverged."""
    safe = rows[axis][rows[axis] > rows[axis][rows.diverged > 0].to_numpy().max(initial=0)]
    if safe.empty:
        return f"none up to {rows[axis].max():g}"
    return f"{safe.min():g} or less" if len(safe) == len(rows) else f"{safe.min():g}"


def tally(names: "pd.Series[Any]") -> str | None:
    return ", ".join(f"{name} ({count})" for name, count in names.value_counts().items()) or None
