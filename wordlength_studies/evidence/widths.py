"""What each width of FIR-BIFIR buys, beside the structures that it competes with."""

import contextlib
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Final

import numpy as np
import pandas as pd

import fxdsp as fx
from fxdsp.algorithms import FIFIR, FirBifir, FirIfir, MultiStage
from fxdsp.reporting import Estimate, Report, draw, pooled_erle
from wordlength_studies.evidence.budget import add_budget

# Wide enough to lose nothing, so that a sweep shows the effect of one width alone.
AMPLE: Final = fx.Policy(signal="s26/20", coefficient="s39/34", accumulator="s39/34")
TOLERANCE: Final = 0.5  # dB under float64 at which a width counts as enough
WINDOW: Final = 1 / 12  # the end of training that is judged, which lies in the last stage
STAGES: Final = 5
ROUNDINGS: Final = ("half_even", "floor", "half_up", "zero")
# For each width that is swept: the roles or points that take it, and its fraction bits.
WIDTHS: Final = {
    "signal": (["signal"], range(8, 21)),
    "coefficient": (["coefficient"], range(14, 35)),
    "accumulator": (["accumulator"], range(12, 31)),
    "head coefficient": (["head.w", "head.gain"], range(14, 35)),
    "tail coefficient": (["tail.w", "tail.gain"], range(14, 35)),
    "interpolator": (["tail.g"], range(2, 17)),
}


@dataclass(frozen=True)
class Widths:
    """``study`` is a `Bifir`, and ``path`` names the corner of its envelope on which all this is measured."""

    study: Any
    chosen: FirBifir
    path: str

    def add_to(self, report: Report) -> None:
        for add in (self.add_structures, self.add_widths, self.add_interpolators, self.add_stalls):
            add(report)

    @cached_property
    def scenario(self) -> Any:
        return self.study.corners[self.path]

    @cached_property
    def rivals(self) -> dict[str, Any]:
        chosen, canceller = self.chosen, self.study.canceller
        rivals = {"FIR-BIFIR": chosen, "FIR-IFIR": canceller(chosen.head, chosen.factor, FirIfir)}
        with contextlib.suppress(fx.FxdspError):  # a short filter has no room for FIFIR's interpolator
            rivals["FIFIR"] = canceller(chosen.head, chosen.factor, FIFIR)
        return rivals | {
            "FIR": MultiStage([chosen.taps], [1], chosen.mu_head, halve_every=chosen.halve_every)
        }

    @property
    def runs(self) -> int:
        return 3 if self.study.quick else 20

    def run(self, algorithm: Any, policy: fx.Policy, **options: Any) -> pd.DataFrame:
        return self.study.sweep(algorithm, policy, self.scenario, window=WINDOW, runs=self.runs, **options)

    @cached_property
    def in_float64(self) -> Callable[[Any], Estimate]:
        return cache(lambda algorithm: pooled_erle(self.run(algorithm, fx.FLOAT64)))

    def against(self, width: str, filters: Mapping[str, Any], roundings: Any) -> pd.DataFrame:
        """ERLE against one width with all others ample, beside float64's on the same data."""
        names, fracs = WIDTHS[width]
        policies = {f: narrowed(names, f) for f in fracs[:: 4 if self.study.quick else 1]}
        over = {"algorithm": filters, "rounding": roundings, "policy": policies}
        table = self.run(self.chosen, AMPLE, over=over).rename(columns={"policy": "bits"})
        curves = erle_of(table.groupby(["algorithm", "rounding", "bits"], sort=False))
        float64 = {name: self.in_float64(algorithm).value for name, algorithm in filters.items()}
        return curves.reset_index().assign(width=width, float64=lambda rows: rows.algorithm.map(float64))

    def add_structures(self, report: Report) -> None:
        report.section("The structures in float64")
        rows: list[dict[str, Any]] = [
            {
                "structure": name,
                "multiplies": fx.cost(rival).multiplies,
                "ERLE": self.in_float64(rival),
                "Wiener bound": self.study.bound(rival, self.path),
            }
            for name, rival in self.rivals.items()
        ]
        enough = [row["structure"] for row in rows if row["ERLE"].low >= self.study.target_db]
        report.text(
            f"This and the next sections take the hardest corner, {self.path}. With a head of "
            f"{self.chosen.head} and a factor of {self.chosen.factor}, removing the boundary gains "
            f"{rows[0]['ERLE'].value - rows[1]['ERLE'].value:.1f} dB over FIR-IFIR. The target is met by "
            f"{', '.join(enough) or 'none of the structures'}."
        )
        report.table("structures", rows, "ERLE in dB, pooled over runs, with 95 % intervals.", formats=".1f")

    def add_widths(self, report: Report) -> None:
        report.section("One width at a time")
        rivals, roles = self.rivals, ("signal", "coefficient", "accumulator")
        if self.study.quick:
            rivals = {name: rival for name, rival in rivals.items() if name in ("FIR-BIFIR", "FIFIR")}
        bounds = {name: self.study.bound(rival, self.path) for name, rival in rivals.items()}
        beside = pd.concat(self.against(role, rivals, ROUNDINGS[:2]) for role in roles)
        own = ("signal", "accumulator", "head coefficient", "tail coefficient")
        roundings = ROUNDINGS[:2] if self.study.quick else ROUNDINGS
        left = {width: roundings[2 * (width in roles) :] for width in own}
        more = (self.against(w, {"FIR-BIFIR": self.chosen}, modes) for w, modes in left.items() if modes)
        curves = pd.concat([beside, *more])
        alone = curves[curves.algorithm == "FIR-BIFIR"]
        fewest = curves.groupby(["algorithm", "rounding", "width"], sort=False).apply(least_bits)
        least = fewest.unstack(sort=False)
        nearest, floor = (least.xs("FIR-BIFIR").T[rounding] for rounding in ROUNDINGS[:2])
        needs = ", ".join(f"{width} {nearest[width]} ({floor[width]})" for width in least.columns)
        report.text(
            f"FIR-BIFIR comes within {TOLERANCE} dB of float64 with these fraction bits under "
            f"`half_even`, and in brackets under `floor`: {needs}."
            + " A quick study has fewer rivals and every fourth width, so a count may be 3 too high."
            * self.study.quick
        )
        caption = "Bands are 95 % intervals, dashed lines float64, and dotted ones the Wiener bound."
        with report.figure("widths", caption, rows=2, columns=3, sharey=True, sharex="col") as grid:
            for axes, (rounding, role) in zip(
                grid.flat, itertools.product(ROUNDINGS[:2], roles), strict=True
            ):
                here = beside[(beside.rounding == rounding) & (beside.width == role)]
                draw_curves(axes, here, "algorithm", bounds)
                axes.set_title(f"{role}, {rounding}")
            grid[0, 0].legend(loc="lower right", ncols=2)
        caption = "FIR-BIFIR under each rounding, with the coefficients of head and tail apart."
        with report.figure("roundings", caption, columns=4, sharey=True) as grid:
            for axes, width in zip(grid, own, strict=True):
                draw_curves(axes, alone[alone.width == width], "rounding", bounds)
                axes.set_title(width)
            grid[0].legend()
        caption = f"The fewest fraction bits for a loss under {TOLERANCE} dB. A dash was not swept."
        report.table("least-bits", least.sort_index(), caption)
        report.table("widths", curves, "Every point of these curves.", show=False)
        self.add_prediction(report, beside[beside.algorithm == "FIR-BIFIR"])

    def add_prediction(self, report: Report, curves: pd.DataFrame) -> None:
        add_budget(
            report,
            fx.noise_budget(self.chosen, self.scenario, window=WINDOW, runs=self.runs),
            curves.rename(columns={"width": "role", "bits": "frac"}),
            lambda rounding, role, frac: narrowed([role], frac).replace(rounding=rounding),
            curves.float64.iloc[0],
        )

    def add_interpolators(self, report: Report) -> None:
        report.section("The interpolator")
        filters = (
            {"FIR-BIFIR, factor 3": self.study.canceller(self.chosen.head, 3)}
            if self.chosen.head + 3 < self.chosen.taps
            else {}
        )
        filters |= {name: rival for name, rival in self.rivals.items() if name == "FIFIR"}
        if not filters:
            report.text("The tail is too short for an interpolator that needs rounding.")
            return
        curves = self.against("interpolator", filters, ROUNDINGS[:1])
        least = curves.groupby("algorithm", sort=False).apply(least_bits)
        report.text(
            "A linear interpolator is exact at a factor that is a power of two. Other taps must be rounded, "
            f"and to stay within {TOLERANCE} dB of float64 they need these fraction bits: "
            + "; ".join(f"{name}: {bits}" for name, bits in least.items())
            + (". A quick study tries every fourth width." if self.study.quick else ".")
        )
        caption = "Crosses are the Wiener bound with the rounded taps, and dashed lines float64."
        with report.figure("interpolator", caption) as axes:
            draw_curves(axes, curves, "algorithm", {})
            for index, (name, bits) in enumerate(curves.groupby("algorithm", sort=False).bits):
                policies = (narrowed(["tail.g"], frac) for frac in bits)
                bounds = [
                    fx.theory.predict(filters[str(name)], self.scenario, policy=p).erle_db for p in policies
                ]
                axes.plot(bits, bounds, "x", color=f"C{index}", markersize=6)
            axes.legend()
        report.table("interpolator", curves, "Every point of these curves.", show=False)

    def add_stalls(self, report: Report) -> None:
        report.section("Where adaptation stalls")
        options = {"metrics": ["erle_curve_db", {"moving": share_moving}], "record": "*.update"}
        over = {"rounding": ROUNDINGS[:2], "coefficient.frac": range(16, 27, 4 if self.study.quick else 2)}
        pooled = fx.metrics.pool(self.run(self.chosen, AMPLE, over=over, **options))
        nearest = pooled[pooled.rounding == "half_even"].set_index("coefficient.frac")
        floored = pooled[pooled.rounding == "floor"]
        moving = pd.DataFrame(100 * np.stack([*nearest.moving]), nearest.index, range(1, STAGES + 1))
        stalls = [
            f"from stage {(row < 1).idxmax()} at {bits} bits"
            for bits, row in moving.iterrows()
            if row.min() < 1
        ]
        report.text(
            "A weight stops when its update is under half its last bit, and each halving of the step brings "
            "that nearer. Under `half_even`, fewer than 1 % of updates move a weight "
            f"{', '.join(stalls) or 'at none of these widths'}. Under `floor`, which takes a bit off for "
            f"every negative update, at least {100 * min(map(min, floored.moving)):.0f} % do in every stage."
        )
        caption = "Training, by the coefficients' fraction bits; the step halves at each grid line."
        with report.figure("stalls", caption, columns=2, sharey=True) as grid:
            for axes, (rounding, part) in zip(grid, pooled.groupby("rounding", sort=False), strict=True):
                for bits, curve in zip(part["coefficient.frac"], part.erle_curve_db, strict=True):
                    axes.plot(np.linspace(0, self.study.training, len(curve)), curve, label=f"{bits} bits")
                axes.set(
                    title=rounding, xlabel="sample", xticks=np.linspace(0, self.study.training, STAGES + 1)
                )
            grid[0].set_ylabel("ERLE (dB)")
            grid[0].legend(ncols=2)
        caption = "Updates that move a weight, in %, under `half_even`."
        report.table("stalls", moving.add_prefix("stage "), caption, formats=".2f")


def narrowed(names: list[str], frac: int) -> fx.Policy:
    return AMPLE.vary({f"{name}.frac": frac for name in names})


def erle_of(groups: Any) -> pd.Series:
    return groups[["erle_db", "target_db"]].apply(pooled_erle).rename("erle_db")


def least_bits(curve: pd.DataFrame) -> str:
    """The fewest bits from which on the loss is within the tolerance, as far as the sweep can tell."""
    too_few = curve.bits[~(curve.erle_db.map(lambda erle: erle.value) >= curve.float64 - TOLERANCE)]
    if too_few.empty:
        return f"{curve.bits.min()} or fewer"
    enough = curve.bits[curve.bits > too_few.max()]
    return f"over {too_few.max()}" if enough.empty else str(enough.min())


def share_moving(run: fx.Run) -> np.ndarray:
    """For each stage, the share of updates that are not 0."""
    moved = np.hstack([run.raw("head.update"), run.raw("tail.update")]) != 0
    return np.array([stage.mean() for stage in np.array_split(moved, STAGES)])


def draw_curves(axes: Any, curves: pd.DataFrame, by: str, bounds: Mapping[str, float]) -> None:
    for index, (label, curve) in enumerate(curves.groupby(by, sort=False)):
        colour = f"C{index}" if by == "algorithm" else "0.5"
        draw(axes, curve.bits, curve.erle_db, marker=".", color=f"C{index}", label=label)
        axes.axhline(curve.float64.iloc[0], color=colour, linestyle="--", linewidth=0.8)
        if curve.algorithm.iloc[0] in bounds:
            axes.axhline(bounds[curve.algorithm.iloc[0]], color=colour, linestyle=":", linewidth=0.8)
    axes.set(xlabel="fraction bits", ylabel="ERLE (dB)")
    axes.locator_params("x", integer=True)
    axes.label_outer()
