"""ERLE under quantisation in FIR-BIFIR, and the cheapest design for a required ERLE.

To begin a study of your own, copy this file and run it with ``fxdsp study my_study.py``.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Final, NamedTuple

import numpy as np
import pandas as pd

import fxdsp as fx
from fxdsp.algorithms import FIFIR, FirBifir, FirIfir, MultiStage
from fxdsp.reporting import Estimate, Report, Study, draw, pooled_erle
from fxdsp.scenarios import DSLEcho, SystemIdentification

# Wide enough to lose nothing, so that a sweep shows the effect of one width alone.
AMPLE: Final = fx.Policy(signal="s25/20", coefficient="s39/34", accumulator="s39/34")
TOLERANCE: Final = 0.5  # dB under float64 at which a width counts as enough
FRESH_SEED: Final = 1000
WINDOW: Final = 1 / 12  # the end of training that is judged, which lies in the last stage
STAGES: Final = 5
ROUNDINGS: Final = ("half_even", "floor", "half_up", "zero")
ASSUMED_PATHS: Final = (
    "those of the eight CSA loops at the central office, in a model whose front end is assumed"
)
# For each width that is swept: the roles or points that take it, and its fraction bits.
WIDTHS: Final = {
    "signal": (["signal"], range(8, 21)),
    "coefficient": (["coefficient"], range(14, 35)),
    "accumulator": (["accumulator"], range(12, 31)),
    "head coefficient": (["head.w", "head.gain"], range(14, 35)),
    "tail coefficient": (["tail.w", "tail.gain"], range(14, 35)),
    "interpolator": (["tail.g"], range(2, 17)),
}


class Design(NamedTuple):
    algorithm: FirBifir
    search: Any  # what fx.optimize returned
    confirmed: pd.DataFrame  # ERLE on each path, from runs that the search never saw


@dataclass(frozen=True)
class Bifir(Study):
    """Which FIR-BIFIR echo canceller, in which formats, is the cheapest for a required ERLE?

    Parameters
    ----------
    target_db
        The ERLE in dB that every path must reach at the end of training.
    taps
        Lags to model; by default the length of the path.
    factors, head
        The interpolation factors to choose from, and a head length in place of the search for one.
    echo_path, x
        An impulse response in place of the eight CSA loops, and a signal in place of 16-PAM.
    noise_db
        The noise in ``d``, against the power of ``x``.
    samples, mu
        The length of training and the first step; by default 48 samples a tap (400 with ``x``), and
        a power of two safely under the critical step.
    """

    target_db: float = 60
    taps: int | None = None
    factors: tuple[int, ...] = (4, 6, 8)
    head: int | None = None
    echo_path: np.ndarray | None = None
    x: np.ndarray | None = None
    noise_db: float | None = DSLEcho().noise_db
    samples: int | None = None
    mu: float | None = None

    def __post_init__(self) -> None:
        if not 0 < self.target_db < 200:
            raise fx.FxdspError(f"target_db must be an ERLE from 0 to 200 dB, not {self.target_db}.")
        if self.x is not None and np.abs(self.x).max() > 1:
            raise fx.FxdspError(f"x reaches {np.abs(self.x).max():g}; scale it to lie within 1.")
        for factor in self.factors or [0]:
            FirBifir(self.lags, 1 if self.head is None else self.head, factor, 0, 0)  # refuses the impossible
        if self.head == 0:
            raise fx.FxdspError("head must be at least 1 here; without one, the filter is a BIFIR.")
        if self.training < 12 * STAGES:
            raise fx.FxdspError(f"samples must be at least {12 * STAGES}, not {self.samples}.")

    def report(self) -> Report:
        candidates = self.candidates()
        designs, refusals = self.optimise(candidates)
        best = min(filter(self.passes, designs), key=lambda design: design.search.cost.area, default=None)
        fallback = self.canceller(self.head or max(self.lags // 8, 1), self.factors[0])
        chosen = best.algorithm if best else candidates[0] if candidates else fallback
        path = self.worst_bound(chosen)[1]

        report = Report("FIR-BIFIR: ERLE under quantisation")
        if best:
            self.add_answer(report, best)
        elif candidates:
            self.add_shortfall(report, candidates, refusals)
        else:
            self.add_out_of_reach(report)
        self.add_heads(report, designs)
        if best:
            self.add_spare_lags(report, chosen)
        self.add_structures(report, chosen)
        for add in (self.add_widths, self.add_interpolators, self.add_stalls):
            add(report, chosen, path)
        self.add_method(report)
        if best:
            self.add_optimised(report, best)
        return report

    # What is run

    @cached_property
    def lags(self) -> int:
        return self.taps if self.taps is not None else 250 if self.echo_path is None else len(self.echo_path)

    @cached_property
    def training(self) -> int:
        a_tap = 48 if self.x is None else 400  # coloured input converges slowly
        return a_tap * self.lags if self.samples is None else self.samples

    @cached_property
    def paths(self) -> dict[str, Any]:
        # A recording's samples are symbols here, whatever rate its file names.
        shared: dict[str, Any] = {"source": "pam" if self.x is None else np.asarray(self.x)}
        shared |= {"samples": self.training, "noise_db": self.noise_db, "noise_reference": "input"}
        if self.echo_path is not None:
            return {"the given path": SystemIdentification(np.asarray(self.echo_path), **shared)}
        return {f"loop {loop}": DSLEcho(loop, **shared) for loop in DSLEcho.LOOPS}

    @cached_property
    def first_steps(self) -> list[float]:
        """For plain taps, and for a tail of factor 4, whose interpolator amplifies low-pass input."""
        if self.mu is not None:
            return [self.mu, self.mu]
        guess, path = 1 / self.lags, next(iter(self.paths.values()))
        fir = MultiStage([self.lags], [1], guess)
        interpolated = FirBifir(self.lags, self.lags // 8, min(4, *self.factors), guess, guess)
        share = 0.75 if self.x is None else 0.5  # a recording has louder stretches than these runs meet
        steps = (share * fx.theory.critical_step(typical, path, runs=5) for typical in (fir, interpolated))
        return [2.0 ** math.floor(math.log2(step)) for step in steps]

    @property
    def runs(self) -> int:
        return 3 if self.quick else 20

    @property
    def headrooms(self) -> tuple[int, ...]:
        """The dB between the target and a candidate's bound: more taps buy fewer bits."""
        return (3,) if self.quick else (1, 3, 6)

    def canceller(self, head: int, factor: int, kind: Any = FirBifir) -> Any:
        mu_head, mu_tail = self.first_steps
        # The tail's regressor grows with the factor; past 4, its step must shrink to stay stable.
        mu_tail /= 2 ** max(math.ceil(math.log2(factor / 4)), 0)
        return kind(self.lags, head, factor, mu_head, mu_tail, halve_every=self.training // STAGES)

    def rivals(self, chosen: FirBifir) -> dict[str, Any]:
        rivals = {"FIR-BIFIR": chosen, "FIR-IFIR": self.canceller(chosen.head, chosen.factor, FirIfir)}
        with contextlib.suppress(fx.FxdspError):  # a short filter has no room for FIFIR's interpolator
            rivals["FIFIR"] = self.canceller(chosen.head, chosen.factor, FIFIR)
        return rivals | {"FIR": MultiStage([self.lags], [1], chosen.mu_head, halve_every=chosen.halve_every)}

    @cached_property
    def bound(self) -> Callable[[Any, str], float]:
        """The Wiener bound of a filter on a path, in dB of ERLE."""
        return cache(lambda algorithm, path: fx.theory.predict(algorithm, self.paths[path]).erle_db)

    def worst_bound(self, algorithm: Any) -> tuple[float, str]:
        return min((self.bound(algorithm, path), path) for path in self.paths)

    def first_with_bound(self, filters: Iterable[FirBifir], erle_db: float) -> FirBifir | None:
        return next((f for f in filters if all(self.bound(f, path) >= erle_db for path in self.paths)), None)

    @cached_property
    def limit(self) -> tuple[float, str]:
        """The bound on the worst path, and that path: of the best factor at a given head, or of a FIR."""
        if self.head is None:
            return self.worst_bound(MultiStage([self.lags], [1], 0))
        return max(self.worst_bound(self.canceller(self.head, factor)) for factor in self.factors)

    def candidates(self) -> list[FirBifir]:
        """For each factor and headroom, the shortest head that has it; those with the fewest weights."""
        if self.limit[0] <= self.target_db:
            return []
        found = set()
        for factor, headroom in itertools.product(self.factors, self.headrooms if self.head is None else [0]):
            heads = range(1, self.lags - factor) if self.head is None else [self.head]
            found.add(
                self.first_with_bound((self.canceller(h, factor) for h in heads), self.target_db + headroom)
            )
        by_size = sorted(filter(None, found), key=lambda c: (len(c.step_sizes()), c.factor, c.head))
        return by_size[: 1 if self.quick else 4]

    def run(self, algorithm: Any, policy: fx.Policy, scenario: Any, **options: Any) -> pd.DataFrame:
        return self.sweep(algorithm, policy, scenario, window=WINDOW, **{"runs": self.runs} | options)

    def worst_in_float64(self, algorithm: Any) -> tuple[str, Estimate]:
        paths = self.run(algorithm, fx.FLOAT64, self.paths).groupby("scenario")
        return min(((str(path), pooled_erle(rows)) for path, rows in paths), key=lambda pair: pair[1].value)

    def optimise(self, candidates: list[FirBifir]) -> tuple[list[Design], list[str]]:
        """Each candidate in its cheapest formats, and why the search gave up on the others."""
        designs, refusals = [], []
        margin = 1 if self.quick else 0.3  # dB; the confirmation's interval must clear the target too
        for algorithm in candidates:
            try:
                search = fx.optimize(
                    algorithm,
                    self.paths,
                    require=[f"mean erle_db >= {self.target_db + margin:g}"],
                    policy=AMPLE,
                    pin={"x": "s5/4" if self.x is None else "s16/15"},
                    window=WINDOW,
                    runs=2 if self.quick else 6,
                    check_runs=4 if self.quick else 24,
                    budget=60 if self.quick else None,
                    workers=self.workers,
                )
            except fx.FxdspError as refusal:
                refusals.append(f"Head {algorithm.head}, factor {algorithm.factor}: {refusal}")
            else:
                designs.append(Design(algorithm, search, self.confirm(algorithm, search.policy)))
        return designs, refusals

    def confirm(self, algorithm: FirBifir, policy: fx.Policy) -> pd.DataFrame:
        options = {"runs": 10 if self.quick else 100, "seed": FRESH_SEED}
        own, twin = (
            self.run(algorithm, each, self.paths, **options).groupby("scenario", sort=False)
            for each in (policy, fx.FLOAT64)
        )
        columns = {"ERLE": erle_of(own), "float64": erle_of(twin)}
        columns |= {"runs": own.size(), "worst run": own.erle_db.min(), "overflows": own.overflows.sum()}
        return pd.DataFrame(columns).rename_axis("path").reset_index()

    def passes(self, design: Design) -> bool:
        return all(erle.low >= self.target_db for erle in design.confirmed["ERLE"])

    def against(self, width: str, filters: Mapping[str, Any], path: str, roundings: Any) -> pd.DataFrame:
        """ERLE against one width with all others ample, beside float64's on the same data."""
        names, fracs = WIDTHS[width]
        policies = {f: narrowed(names, f) for f in fracs[:: 4 if self.quick else 1]}
        over = {"algorithm": filters, "rounding": roundings, "policy": policies}
        first, scenario = next(iter(filters.values())), self.paths[path]
        table = self.run(first, AMPLE, scenario, over=over).rename(columns={"policy": "bits"})
        twin = self.run(first, fx.FLOAT64, scenario, over={"algorithm": filters})
        curves = erle_of(table.groupby(["algorithm", "rounding", "bits"], sort=False))
        float64 = {name: pooled_erle(rows).value for name, rows in twin.groupby("algorithm")}
        return curves.reset_index().assign(width=width, float64=lambda rows: rows.algorithm.map(float64))

    # What is reported

    def add_answer(self, report: Report, best: Design) -> None:
        algorithm, cost, paths = best.algorithm, best.search.cost, best.confirmed
        worst = min(paths.to_dict("records"), key=lambda row: row["ERLE"].value)
        words = best.search.formats["format"]
        report.text(
            f"For {self.target_db:g} dB of ERLE on every path, build FIR-BIFIR with a head of "
            f"{algorithm.head} taps and a factor of {algorithm.factor}, with weights of `{words['head.w']}` "
            f"in the head and `{words['tail.w']}` in the tail. It takes {cost.multiplies} multiplies a "
            f"sample, {cost.state_bits:,} bits of state and about {cost.area:,.0f} LUTs. In {worst['runs']} "
            f"fresh runs on each path its pooled ERLE is lowest on {worst['path']}, at {worst['ERLE']:.2f} "
            f"dB, where float64 gives {worst['float64']:.2f} dB and the structure's Wiener bound is "
            f"{self.bound(algorithm, worst['path']):.1f} dB. The worst single run gave "
            f"{paths['worst run'].min():.1f} dB. It is the cheapest of the designs that the search found."
        )
        report.policy("policy", best.search.policy, "The formats to build.")

    def add_out_of_reach(self, report: Report) -> None:
        limit, path = self.limit
        structure = f"a full FIR of {self.lags} taps" if self.head is None else f"a head of {self.head} taps"
        verdict, advice = "past", "No wordlength buys more."
        if limit > self.target_db:
            verdict, advice = "too near", f"A design needs {self.headrooms[0]} dB of headroom."
        report.text(
            f"An ERLE of {self.target_db:g} dB is {verdict} the Wiener bound: on {path}, {structure} gives "
            f"at most {limit:.1f} dB with the best weights in exact arithmetic. {advice}"
        )

    def add_shortfall(self, report: Report, candidates: list[FirBifir], refusals: list[str]) -> None:
        """The structure could reach the target, so say whether training or the formats kept it from that."""
        tried = ((candidate, *self.worst_in_float64(candidate)) for candidate in candidates)
        best, path, erle = max(tried, key=lambda each: each[2].value)
        theory = fx.theory.predict(best, self.paths[path])
        noiseless = 10 * math.log10(theory.d_power / theory.steepest_descent(self.training)[-1])
        if erle.value >= self.target_db:
            cause = "That leaves too little for rounding: try a longer `head`, or more `samples`."
        elif noiseless < self.target_db:
            cause = (
                "So no wordlength helps: LMS is too slow. Its step must suit the loudest stretch and the "
                f"strongest mode of the input, and the weakest mode is {theory.spread:,.0f} times weaker. "
                f"Even with an exact gradient, these steps would end at {noiseless:.1f} dB. Try more "
                "`samples` or a whiter `x`; for speech, see the studies `g168` and `sftf`."
            )
        else:
            cause = (
                f"So no wordlength helps. With an exact gradient, these steps would end at {noiseless:.1f} "
                "dB: the rest is lost to the noise of LMS's gradient, or to swings in the input's level and "
                "spectrum. Try more `samples`, or a smaller `mu`."
            )
        report.text(
            f"An ERLE of {self.target_db:g} dB was not reached. After {self.training:,} samples in float64, "
            f"the best candidate (head {best.head}, factor {best.factor}) gives {erle:.1f} dB on {path}, "
            f"where its Wiener bound is {theory.erle_db:.1f} dB. {cause}"
        )
        report.bullets(refusals)
        if erle.value < self.target_db:
            report.text("The widths below only keep up with float64, so they do not meet the target.")

    def add_heads(self, report: Report, designs: list[Design]) -> None:
        report.section("Head length and factor")
        caption = "The Wiener bound on the worst path. The head must cover the lags that are not smooth."
        with report.figure("heads", caption) as axes:
            for index, factor in enumerate(self.factors):
                heads = np.unique(np.linspace(1, (self.lags - factor) // 2, 12 if self.quick else 40).round())
                tried = [design.algorithm.head for design in designs if design.algorithm.factor == factor]
                lengths = sorted({*heads.astype(int).tolist(), *tried})
                worst = [self.worst_bound(self.canceller(head, factor))[0] for head in lengths]
                marks = {"marker": "o", "markevery": [lengths.index(head) for head in tried]}
                axes.plot(lengths, worst, color=f"C{index}", label=f"factor {factor}", **marks)
            axes.axhline(self.target_db, color="k", linewidth=0.8, label="target")
            axes.set(xlabel="taps in the head (dots: optimised below)", ylabel="ERLE bound (dB)")
            axes.legend()
        rows = [
            {
                "factor": design.algorithm.factor,
                "head": design.algorithm.head,
                "bound": self.worst_bound(design.algorithm)[0],
                "worst ERLE": min(design.confirmed["ERLE"], key=lambda erle: erle.value),
                "confirmed": self.passes(design),
                "multiplies": design.search.cost.multiplies,
                "LUTs": round(design.search.cost.area),
            }
            for design in designs
        ]
        if rows:
            report.table("candidates", rows, "Each candidate in its own cheapest formats.", formats=".1f")

    def add_spare_lags(self, report: Report, chosen: FirBifir) -> None:
        lengths = range(chosen.head + chosen.factor + 1, self.lags - chosen.factor, chosen.factor)
        needed = self.worst_bound(chosen)[0] - TOLERANCE
        if shorter := self.first_with_bound((replace(chosen, taps=n) for n in lengths), needed):
            report.text(
                f"The length of {self.lags} lags is taken as given. If no echo will be longer than these, "
                f"`--set taps={shorter.taps}` is cheaper still: it keeps the bound within {TOLERANCE} dB."
            )

    def add_structures(self, report: Report, chosen: FirBifir) -> None:
        report.section("The structures in float64")
        rows: list[dict[str, Any]] = []
        for name, rival in self.rivals(chosen).items():
            path, erle = self.worst_in_float64(rival)
            row = {"structure": name, "multiplies": fx.cost(rival).multiplies, "worst path": path}
            rows.append(row | {"ERLE": erle, "Wiener bound": self.bound(rival, path)})
        enough = [row["structure"] for row in rows if row["ERLE"].low >= self.target_db]
        report.text(
            f"With a head of {chosen.head} and a factor of {chosen.factor}, removing the boundary gains "
            f"{rows[0]['ERLE'].value - rows[1]['ERLE'].value:.1f} dB over FIR-IFIR at the same count of "
            f"multiplies. The target is met by {', '.join(enough) or 'none of the structures'}."
        )
        report.table("structures", rows, "ERLE in dB on each structure's worst path.", formats=".1f")

    def add_widths(self, report: Report, chosen: FirBifir, path: str) -> None:
        report.section("One width at a time")
        rivals, roles = self.rivals(chosen), ("signal", "coefficient", "accumulator")
        bounds = {name: self.bound(rival, path) for name, rival in rivals.items()}
        beside = pd.concat(self.against(role, rivals, path, ROUNDINGS[:2]) for role in roles)
        own = ("signal", "accumulator", "head coefficient", "tail coefficient")
        roundings = ROUNDINGS[:2] if self.quick else ROUNDINGS
        alone = pd.concat(self.against(width, {"FIR-BIFIR": chosen}, path, roundings) for width in own)
        curves = pd.concat([beside, alone]).drop_duplicates(["width", "algorithm", "rounding", "bits"])
        fewest = curves.groupby(["algorithm", "rounding", "width"], sort=False).apply(least_bits)
        least = fewest.unstack(sort=False)
        nearest, floor = (least.xs("FIR-BIFIR").T[rounding] for rounding in ROUNDINGS[:2])
        needs = ", ".join(f"{width} {nearest[width]} ({floor[width]})" for width in least.columns)
        report.text(
            f"On {path}, FIR-BIFIR comes within {TOLERANCE} dB of float64 with these fraction bits under "
            f"`half_even`, and in brackets under `floor`, whose bias adds up: {needs}."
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

    def add_interpolators(self, report: Report, chosen: FirBifir, path: str) -> None:
        report.section("The interpolator")
        filters = (
            {"FIR-BIFIR, factor 3": self.canceller(chosen.head, 3)} if chosen.head + 3 < self.lags else {}
        )
        filters |= {name: rival for name, rival in self.rivals(chosen).items() if name == "FIFIR"}
        if not filters:
            report.text("The tail is too short for an interpolator that needs rounding.")
            return
        curves = self.against("interpolator", filters, path, ROUNDINGS[:1])
        least = curves.groupby("algorithm", sort=False).apply(least_bits)
        report.text(
            "A linear interpolator is exact at a factor that is a power of two. Other taps must be rounded, "
            f"and to stay within {TOLERANCE} dB of float64 on {path} they need these fraction bits: "
            + "; ".join(f"{name}: {bits}" for name, bits in least.items())
            + "."
        )
        caption = (
            "Crosses are the Wiener bound with the rounded taps, and dashed lines float64. A bit more can "
            "be worse: what counts is whether the rounded taps still draw a smooth line through the weights."
        )
        with report.figure("interpolator", caption) as axes:
            draw_curves(axes, curves, "algorithm", {})
            for index, (name, bits) in enumerate(curves.groupby("algorithm", sort=False).bits):
                policies = (narrowed(["tail.g"], frac) for frac in bits)
                bounds = [
                    fx.theory.predict(filters[str(name)], self.paths[path], policy=p).erle_db
                    for p in policies
                ]
                axes.plot(bits, bounds, "x", color=f"C{index}", markersize=6)
            axes.legend()
        report.table("interpolator", curves, "Every point of these curves.", show=False)

    def add_stalls(self, report: Report, chosen: FirBifir, path: str) -> None:
        report.section("Where adaptation stalls")
        options = {"metrics": ["erle_curve_db", {"moving": share_moving}], "record": "*.update"}
        over = {"rounding": ROUNDINGS[:2], "coefficient.frac": range(16, 27, 4 if self.quick else 2)}
        pooled = fx.metrics.pool(self.run(chosen, AMPLE, self.paths[path], over=over, **options))
        nearest = pooled[pooled.rounding == "half_even"].set_index("coefficient.frac")
        moving = pd.DataFrame(100 * np.stack([*nearest.moving]), nearest.index, range(1, STAGES + 1))
        stalls = [
            f"from stage {(row < 1).idxmax()} at {bits} bits"
            for bits, row in moving.iterrows()
            if row.min() < 1
        ]
        report.text(
            "A weight stops when its update is under half its last bit, and each halving of the step brings "
            "that nearer. Under `half_even`, fewer than 1 % of updates move a weight "
            f"{', '.join(stalls) or 'at none of these widths'}. `floor` never stops: every negative update "
            "takes a bit off, and the smaller the step, the further the weights drift before the error "
            "pulls them back."
        )
        caption = (
            f"Training on {path}, by the coefficients' fraction bits; the step halves at each grid line."
        )
        with report.figure("stalls", caption, columns=2, sharey=True) as grid:
            for axes, (rounding, part) in zip(grid, pooled.groupby("rounding", sort=False), strict=True):
                for bits, curve in zip(part["coefficient.frac"], part.erle_curve_db, strict=True):
                    axes.plot(np.linspace(0, self.training, len(curve)), curve, label=f"{bits} bits")
                axes.set(title=rounding, xlabel="sample", xticks=np.linspace(0, self.training, STAGES + 1))
            grid[0].set_ylabel("ERLE (dB)")
            grid[0].legend(ncols=2)
        caption = "Updates that move a weight, in %, under `half_even`."
        report.table("stalls", moving.add_prefix("stage "), caption, formats=".2f")

    def add_method(self, report: Report) -> None:
        report.section("Method")
        step = " (head) or ".join(f"{mu:g}" for mu in dict.fromkeys(self.first_steps))
        paths = "the given one" if self.echo_path is not None else ASSUMED_PATHS
        noise = "no noise" if self.noise_db is None else f"white noise {-self.noise_db:.1f} dB under it"
        report.text(
            f"The echo paths are {paths}. The input is {'16-PAM' if self.x is None else 'the given signal'}, "
            f"with {noise}. Each filter models {self.lags} lags and trains for {self.training:,} samples in "
            f"{STAGES} stages, from a step of {step} that halves at each. ERLE is the power of "
            f"the unrounded `d` over that of `d - y` in the last twelfth, pooled over {self.runs} runs; ± "
            f"gives 95 % intervals. Widths that are not swept are `{AMPLE.signal}` for signals and "
            f"`{AMPLE.coefficient}` otherwise. The candidates are the shortest heads whose bound clears the "
            f"target by {', '.join(map(str, self.headrooms))} dB; those with the fewest weights are "
            "optimised point by point. A design counts as confirmed when the whole interval of every path "
            "is above the target. LUTs are a model's estimate, for one sample a clock without DSP slices."
        )

    def add_optimised(self, report: Report, best: Design) -> None:
        report.section("The optimised design")
        search, algorithm = best.search, best.algorithm
        if search.baseline is not None:
            report.text(
                f"With a format for each point it takes {search.cost.area:,.0f} LUTs, {search.saving:.0%} "
                f"less than the {search.baseline_cost.area:,.0f} of the best policy with one format for each "
                "role."
            )
        report.table(
            "confirmed", best.confirmed, "ERLE in dB, on seeds that the search never saw.", formats=".2f"
        )
        names = ("taps", "head", "factor", "mu_head", "mu_tail", "halve_every")
        settings = " ".join(f"--set {name}={getattr(algorithm, name)}" for name in names)
        report.code(
            f"fxdsp vectors firbifir {settings} --policy policy.toml --out bundle", "Its vectors and RTL:"
        )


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
