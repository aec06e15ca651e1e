"""How long the least-squares filters live, by their bits, order, memory and stabilising constants."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any, Final, NamedTuple

import numpy as np
import pandas as pd

import fxdsp as fx
from fxdsp import reporting
from fxdsp.algorithms import FTF, RLS, SFTF
from fxdsp.reporting import Estimate, Report, draw, mean, median_survival, pooled_db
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
MISMATCH_BLOCK: Final = 64  # samples to a point of the mismatch's curve
ALARM: Final = 1 / 1024  # the mismatch at which SFTF restarts


class Case(NamedTuple):
    """A point of a grid."""

    filter: str = "SFTF"
    bits: float = 20  # fraction bits of every inner point; infinite for float64
    rounding: str = "half_even"
    input: str = "speech"
    taps: int = 0  # 0 for the study's
    memory: float = 8  # 1 / (1 - lam), over the order
    constants: str = "as published"


def grid(**axes: Iterable[Any]) -> list[Case]:
    return [Case(**dict(zip(axes, values, strict=True))) for values in product(*axes.values())]


def with_bits(algorithm: Any, frac: int, rounding: str, signal: str) -> fx.Policy:
    """All inner points share their fraction bits, but for ``lam``, so that bits never move the memory."""
    lam_bits = 10 - math.floor(math.log2(1 - algorithm.lam))
    changes = {"coefficient.frac": frac, "accumulator.frac": frac, "rounding": rounding}
    return algorithm.policy().vary(
        changes | {"signal.format": signal, "lam.format": f"u{lam_bits}/{lam_bits}"}
    )


@dataclass(frozen=True)
class Filters:
    """``study`` is a `Stability`."""

    study: Any

    def add_to(self, report: Report) -> None:
        for add in (self.add_lives, self.add_map, self.add_failure, self.add_constants):
            add(report)

    def size(self, quick: Any, full: Any) -> Any:
        return quick if self.study.quick else full

    @property
    def runs(self) -> int:
        return self.size(max(self.study.runs // 2, 2), self.study.runs)

    def algorithm(self, case: Case) -> Any:
        taps, options = case.taps or self.study.taps, dict(CONSTANTS[case.constants])
        if case.filter in RESTARTING:
            options["restart"] = True
        lam = 1 - float(np.float16(1 / (case.memory * taps)))  # short enough for `policy` to hold exactly
        return FILTERS[case.filter.split()[0]](taps, lam, **options)

    def policy(self, case: Case) -> fx.Policy:
        if case.bits == math.inf:
            return fx.FLOAT64
        policy = with_bits(self.algorithm(case), int(case.bits), case.rounding, self.study.signal)
        # RLS needs its many more integer bits for speech alone.
        return policy if case.input == "speech" else policy.vary({"accumulator.int": 11})

    def scenario(self, samples: int, source: str = "speech", taps: int = 0) -> Any:
        decay = (-0.9) ** np.arange(taps or self.study.taps)
        path = (
            decay / (2 * np.linalg.norm(decay))
            if taps or self.study.echo_path is None
            else self.study.echo_path
        )
        speech = SyntheticSpeech(floor=0) if self.study.x is None else Looped(self.study.x)
        chosen = {"white": White(), "coloured": AR1(0.9), "speech": speech}[source]
        return SystemIdentification(
            path, samples=samples, noise_db=self.study.noise_db, noise_reference="full_scale", source=chosen
        )

    def measure(self, cases: list[Case], runs: int = 0, **options: Any) -> pd.DataFrame:
        """The rows of some cases, with their fields as columns."""
        keys = [(self.horizon(case), case.input, case.taps) for case in cases]
        scenarios = {key: self.scenario(*key) for key in set(keys)}
        over = [
            {"algorithm": self.algorithm(case), "policy": self.policy(case), "scenario": scenarios[key]}
            for case, key in zip(cases, keys, strict=True)
        ]
        table = self.study.sweep(*over[0].values(), over=over, runs=runs or self.runs, **options)
        fields = pd.DataFrame(cases).loc[np.repeat(range(len(cases)), len(table) // len(cases))]
        return fields.reset_index(drop=True).join(table)

    def horizon(self, case: Case) -> int:
        """The length of a run that looks for divergence; shorter for RLS, whose work is quadratic."""
        samples, for_rls = self.size((10_000, 2000), (100_000, 8000))
        if case.filter == "RLS":
            return min(samples, max(200 * samples // (case.taps or self.study.taps) ** 2, for_rls))
        # A bias takes this long to fill a marginal filter.
        return samples * (4 if (case.rounding, case.input) == ("floor", "white") else 1)

    def add_lives(self, report: Report) -> None:
        """The sections that any algorithm's stability report has."""
        cases = {
            (case.filter, case.input): (
                self.algorithm(case),
                self.policy(case),
                self.scenario(self.horizon(case), case.input),
            )
            for case in self.affordable(grid(filter=PLAIN, input=self.size(INPUTS[:1], INPUTS)))
        }
        report.section("The filters that do not restart")
        zeros = -math.log(2**24) / math.log(self.algorithm(Case()).lam)
        report.text(
            "From here on the path is `(-0.9)**i` with a norm of 1/2, unless one is given. White and "
            "coloured input have an rms of 1/8, and the memory is 8 times the order. A run has diverged once "
            "an energy or a divisor is not positive, or `gamma` leaves (0, 1 + 1/16] or stays near 0. In "
            "silence, RLS's `P` grows by 1 / `lam` a sample, whatever its fraction bits: from 1 it fills its "
            f"24 integer bits in {zeros:,.0f} zeros."
            + " A quick study has fewer runs, widths and orders, and the next four sections only white input."
            * self.study.quick
        )
        bits = self.size([8, 14, 20], [8, 10, 12, 14, 16, 18, 20, 24, 32, 40])
        mantissas = self.size([8, 16], [6, 8, 10, 12, 16, 23])
        reporting.compare_stability(self.study, report, cases, bits=bits, mantissas=mantissas, runs=self.runs)

    def stability(self, case: Case) -> Any:
        """On white input, over enough of the filter's memories."""
        samples = round(self.size(40, 100) * case.memory * (case.taps or self.study.taps))
        scenario = self.scenario(max(samples, 4000), "white", case.taps)
        return fx.stability(self.algorithm(case), scenario, runs=self.size(2, 4))

    def exponent(self, case: Case, found: Any) -> Estimate:
        """Over the rate of forgetting, at which the errors of RLS die."""
        return mean(found.table.exponent / -math.log(self.algorithm(case).lam))

    def affordable(self, cases: list[Case]) -> list[Case]:
        """RLS in fixed point is slow, so it is left out at high orders."""
        most_taps = self.size(32, 100)
        return [c for c in cases if c.filter != "RLS" or (c.taps or self.study.taps) <= most_taps]

    def add_map(self, report: Report) -> None:
        orders = self.size([32], [10, 32, 100, 300])
        memories = self.size([1, 2, 8], [1, 1.5, 2, 2.5, 4, 8])
        cases = grid(filter=PLAIN + RESTARTING, input=["white"], taps=orders, memory=memories)
        cases += grid(bits=[math.inf], input=["white"], taps=orders, memory=memories)
        table = self.measure(self.affordable(cases), runs=max(self.study.runs // 2, 2))
        found = lives(table, "filter", "bits", "taps", "memory")
        report.section("The stability map")
        boundary = self.add_boundary(report, orders)
        setting = (
            "On white input with 20 fraction bits; the memory is 1 / (1 - `lam`), and a blank was not run."
        )
        plain, restarting = (found[found["filter"].isin(names)] for names in (PLAIN, RESTARTING))
        plain = plain.assign(shade=plain.diverged, text=[lasted(row) for _, row in plain.iterrows()])
        caption = (
            "The median life in samples; lighter where more runs diverged. On the red line, SFTF's exponent "
            f"changes sign. {setting}"
        )
        draw_map(report, "map", caption, plain, orders, memories, boundary)
        excess = np.array([mse.value - self.study.noise_db for mse in restarting.mse_db])
        restarting = restarting.assign(shade=excess / 10, text=[f"{db:.1f}" for db in excess])
        caption = "A filter that restarts has no life to measure. This is its MSE over the noise, in dB."
        draw_map(report, "map-restarting", caption, restarting, orders, memories, {})
        report.table("map", found, "The map's figures.", show=False)

    def add_boundary(self, report: Report, orders: list[int]) -> dict[int, float]:
        """For each order that has one, the memory at which SFTF's exponent is 0."""
        cases = grid(taps=orders, memory=self.size([1.5, 2.5], [1.5, 1.75, 2, 2.5]))
        exponents = pd.DataFrame(
            {"taps": case.taps, "memory": case.memory, "exponent": self.exponent(case, self.stability(case))}
            for case in cases
        )
        boundary = {taps: sign_change(exponents[exponents.taps == taps]) for taps in orders}
        boundary = {taps: memory for taps, memory in boundary.items() if not math.isnan(memory)}
        listed = ", ".join(f"{memory:.1f} at order {taps}" for taps, memory in boundary.items())
        report.text(
            "SFTF's errors grow if its memory is short. Over the order, the memory at which its exponent "
            f"changes sign is {listed or 'not between those that were tried'}. Keep clear of it: errors that "
            "die slowly grow large first."
        )
        caption = "SFTF's exponent on white input, over the rate of forgetting, with its 95 % interval."
        with report.figure("boundary", caption, height=3) as axes:
            for taps, rows in exponents.groupby("taps"):
                draw(axes, rows.memory, rows.exponent, marker="o", label=f"order {taps}")
            axes.axhline(0, color="black", linewidth=0.8)
            axes.set(xlabel="memory / order", ylabel="exponent / -ln(lam)")
            axes.legend()
        report.table("boundary", exponents, "These exponents.", show=False)
        return boundary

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
                        "first out of range": ", ".join(
                            f"{p} ({n})" for p, n in dead.sign.value_counts().items()
                        )
                        or None,
                    }
                )
            axes.axhline(10 * math.log10(ALARM), color="black", linestyle="--", label="restart")
            axes.set(xscale="log", xlabel="sample", ylabel="mismatch (dB)")
            axes.figure.legend(loc="outside right upper")
        caption = "The warning is the time from the mismatch's alarm to divergence."
        report.table("failures", rows, caption)

    def add_constants(self, report: Report) -> None:
        names = self.size(["as published", "all 0", "K3 = 0"], list(CONSTANTS))
        cases = grid(constants=names, input=INPUTS) + grid(
            constants=names, input=["white"], rounding=["floor"]
        )
        found, rows = lives(self.measure(cases), "constants", "rounding", "input"), []
        for name, group in found.groupby("constants", sort=False):
            case = Case(constants=str(name))
            stability = self.stability(case)
            rows.append(
                {"constants": name, "multiplies": fx.cost(self.algorithm(case)).multiplies}
                | {"verdict": stability.verdict, "exponent": self.exponent(case, stability).value}
                | {
                    row.input + ", floor" * (row.rounding == "floor"): lasted(row, interval=True)
                    for _, row in group.iterrows()
                }
            )
        report.section("What each stabilising constant buys")
        verdicts = pd.DataFrame(rows).groupby("verdict", sort=False).constants.agg("; ".join)
        report.text(
            "The verdicts on white input. "
            + " ".join(f"{str(verdict).capitalize()}: {names}." for verdict, names in verdicts.items())
            + " Marginal is not stable: errors pile up, and a bias such as that of `floor` piles up fast."
            * ("marginal" in verdicts)
        )
        caption = (
            "The exponent on white input, over the rate of forgetting; and the median life with its 95 % "
            "interval, at 20 fraction bits. Published: K = (1.5, 2.5, 1, 0, 1, 0)."
        )
        report.table("constants", rows, caption, formats={"exponent": "+.2f"})


def draw_map(
    report: Report,
    name: str,
    caption: str,
    cells: pd.DataFrame,
    orders: list[int],
    memories: list[float],
    boundary: dict[int, float],
) -> None:
    """Each cell has its ``text``, and its ``shade`` from 0 to 1."""
    groups = cells.groupby(["filter", "bits"])
    with report.figure(name, caption, rows=len(groups) // 2, columns=2, height=0.4 + len(groups)) as axes:
        for panel, ((filter_name, bits), rows) in zip(axes.flat, groups, strict=True):
            shades = rows.pivot(index="taps", columns="memory", values="shade").reindex(orders)
            image = panel.imshow(shades, vmin=0, vmax=1, aspect="auto", origin="lower")
            for _, row in rows.iterrows():
                place = memories.index(row.memory), orders.index(row.taps)
                look = {
                    "c": "wk"[not row.shade <= 0.5],
                    "bbox": {"color": image.to_rgba(row.shade), "pad": 1},
                }
                panel.text(*place, row.text, ha="center", va="center", size=8, **look)
            if filter_name == "SFTF" and boundary:
                across = np.interp(list(boundary.values()), memories, range(len(memories)))
                up = [orders.index(taps) + side for taps in boundary for side in (-0.5, 0.5)]
                panel.plot(np.repeat(across, 2), up, color="red", linewidth=1.2, alpha=0.8)
            title = f"{filter_name} in float64" if bits == math.inf else filter_name
            panel.set(title=title, xlabel="memory / order", ylabel="order")
            panel.set_xticks(range(len(memories)), memories)
            panel.set_yticks(range(len(orders)), orders)
            panel.grid(False)


def lives(table: pd.DataFrame, *keys: str) -> pd.DataFrame:
    """For each group of runs: the share that diverged, the median life, and the longest run."""
    rows = []
    for group, runs in table.groupby(list(keys), sort=False):
        figures = {
            "diverged": runs.diverged_at.notna().mean(),
            "life": median_survival(runs.diverged_at, runs.samples),
            "samples": runs.samples.max(),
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


def sign_change(rows: pd.DataFrame) -> float:
    """The longest memory at which the exponent falls through 0, between two that were tried; or NaN."""
    points = [(row.memory, row.exponent.value) for _, row in rows.iterrows()]
    falls = [m + (n - m) * a / (a - b) for (m, a), (n, b) in pairwise(points) if a > 0 >= b]
    return max(falls, default=math.nan)


def failure(run: Any) -> dict[str, Any]:
    """How an SFTF's run ended: the growth of the mismatch, and the point that went first."""
    mismatch = (run["psf"] - run["pss"]) ** 2 / np.maximum(abs(run["lb"]), 1e-30)
    blocks = pd.Series(mismatch).groupby(np.arange(run.samples) // MISMATCH_BLOCK).mean().to_numpy()
    alarms = np.flatnonzero(mismatch > ALARM)
    return {
        "mismatch_db": 10 * np.log10(np.where(blocks > 0, blocks, np.nan)),
        "lead": run.samples - 1 - alarms[0] if len(alarms) else 0,
        "sign": next((name for name in ("Fi", "gis", "B") if run[name][-1] <= 0), "gamma"),
    }
