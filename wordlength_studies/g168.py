"""Wordlengths of an NLMS line echo canceller on the echo paths of ITU-T G.168.

To begin a study of your own, copy this file and run it with ``fxdsp study my_study.py``.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Final

import numpy as np
import pandas as pd

import fxdsp as fx
from fxdsp.algorithms import NLMS
from fxdsp.reporting import Report, SignOff, Study, draw, pooled_erle
from fxdsp.scenarios import Between, Envelope, G168Echo, SystemIdentification, Tone
from wordlength_studies.evidence.budget import add_budget
from wordlength_studies.speech import speech_fields

ROLES: Final = ("coefficient", "accumulator")
DTMF: Final = {  # the digits 1, 5, 9 and D, which have all eight tones
    f"{low}+{high} Hz": (low / 8000, high / 8000)
    for low, high in ((697, 1209), (770, 1336), (852, 1477), (941, 1633))
}
CONVERGED_DB: Final = 15  # of ERLE, which even the weakest echo allows over the noise
LEAST_ERLE_DB: Final = 3


@dataclass(frozen=True)
class G168(Study):
    """Which formats does an NLMS line echo canceller need, to hold on every path, level and input?

    Parameters
    ----------
    signal
        The format of the converters, ``x`` and ``d``.
    tolerance_db, tolerance_percent
        The MSE and the convergence time that may be lost against float64.
    erl_db, rms, floor_db
        The envelope: the least and most echo return loss and input level, and the noise against full scale.
    loss_db, noise_db
        The nominal stimulus, which the design must also meet: its echo loss, and its noise against the echo.
    min_frac, max_frac
        The fraction bits over which the roundings are compared.
    x
        A far-end recording, for the nominal stimulus and beside the synthetic speech.
    echo_path
        An impulse response at its own scale, in place of the G.168 paths.
    samples, runs
        The length of a run, and the seeds of a mean. ``quick`` takes a quarter of each.
    rate
        The sample rate in Hz for which the design is folded.
    """

    taps: int = 128
    mu: float = 0.5
    signal: str = "s16/15"
    tolerance_db: float = 0.5
    roundings: tuple[str, ...] = ("half_even", "half_up", "half_away", "zero", "floor", "ceil")
    min_frac: int = 12
    max_frac: int = 28
    models: tuple[str, ...] = G168Echo.MODELS
    loss_db: float = 10.0
    noise_db: float = -50.0
    x: np.ndarray | None = None
    echo_path: np.ndarray | None = None
    samples: int = 40_000
    runs: int = 20
    tolerance_percent: float = 10.0
    erl_db: tuple[float, ...] = (6, 30)
    rms: tuple[float, ...] = (1 / 64, 1 / 6)
    floor_db: float = -80.0
    rate: float = 8000

    def __post_init__(self) -> None:
        if not (min(self.tolerance_db, self.mu) > 0 and self.min_frac < self.max_frac):
            raise fx.FxdspError("G168 needs tolerance_db > 0, mu > 0 and min_frac < max_frac.")
        if not (self.models and self.roundings):
            raise fx.FxdspError("G168 needs a model and a rounding.")
        if self.runs < 2:
            raise fx.FxdspError(f"G168: a confidence interval needs at least 2 runs, not {self.runs}.")
        if fx.Policy(signal=self.signal) == fx.FLOAT64:
            raise fx.FxdspError("G168: signal must be a fixed-point format, or the designs have no area.")
        if not len(self.erl_db) == len(self.rms) == 2:
            raise fx.FxdspError("G168: erl_db and rms each take the least and the most, as in erl_db=6,30.")

    def report(self) -> Report:
        widths = self.widths()
        least = self.least_bits(widths)
        report = Report(f"Wordlengths of a {self.taps}-tap NLMS echo canceller")
        try:
            design = self.design(least.index[0])
        except fx.FxdspError as refusal:
            report.text(f"There is no design to build. {refusal}")
        else:
            self.add_answer(report, design)
        self.add_roundings(report, widths, least)
        budget = fx.noise_budget(self.nlms, self.envelopes["nominal"], runs=self.seeds)
        add_budget(report, budget, widths, self.narrowed, widths.float64_db.iloc[0])
        return report

    # What is run

    @cached_property
    def nlms(self) -> NLMS:
        return NLMS(taps=self.taps, mu=self.mu)

    @cached_property
    def envelopes(self) -> dict[str, Envelope]:
        shared: dict[str, Any] = {
            "samples": self.samples // (4 if self.quick else 1),
            "noise_db": self.noise_db,
        }
        base: Any = SystemIdentification(self.echo_path, **shared) if self.echo_path is not None else None
        paths: dict[str, Any] = {} if base else {"model": self.models}
        base = base or G168Echo(self.models[0], loss_db=self.loss_db, **shared)
        nominal = Envelope(base if self.x is None else replace(base, source=self.x), **paths)

        base = replace(base, noise_db=self.floor_db, noise_reference="full_scale", clip=self.signal)
        if paths:
            base, paths = replace(base, loss_db=None), paths | {"erl_db": Between(*self.erl_db)}
        line = Envelope(base, **paths, rms=Between(*self.rms, log=True))
        steady = {"white": "white", "DTMF": Tone(0)}
        return {
            "nominal": nominal,
            "steady input": Envelope(line, source=steady, **{"source.frequency": DTMF}),
            "speech": Envelope(line, **speech_fields(self.x)),
            "start-up": Envelope(line, samples=round(12 * self.taps / min(self.mu, 1 / 2))),
        }

    @property
    def seeds(self) -> int:
        return max(self.runs // 4, 2) if self.quick else self.runs

    def policy(self, rounding: str, **fracs: int) -> fx.Policy:
        """Ample in range, and in the fraction bits of all but the roles that are given."""
        fracs = dict.fromkeys(("signal", *ROLES), self.max_frac) | fracs
        own = self.nlms.policy().vary({f"{role}.frac": frac for role, frac in fracs.items()})
        converter = {"format": self.signal, "rounding": "half_even"}
        return own.replace(rounding=rounding, points={**own.points, "x": converter, "d": converter})

    def narrowed(self, rounding: str, role: str, frac: int) -> fx.Policy:
        return self.policy(rounding, **{role: frac})

    def design(self, rounding: str) -> SignOff:
        converged = fx.metrics.builtin("convergence_time", erle_db=CONVERGED_DB, block=32)
        return self.sign_off(
            self.nlms,
            self.envelopes,
            [
                f"mse_db within {self.tolerance_db:g} dB of float64",
                f"mean convergence_time within {self.tolerance_percent:g}% of float64 on start-up",
            ],
            policy=self.policy(rounding, signal=20, coefficient=22, accumulator=24),
            pin=["x", "d"],
            metrics={"convergence_time": converged},
            check_runs=self.seeds,
        )

    def widths(self) -> pd.DataFrame:
        """Each role narrowed alone: the nominal ERLE, and the worst loss on some corners of the envelope."""
        ends = {"rms": self.rms} | ({"erl_db": self.erl_db} if self.echo_path is None else {})
        scenarios = {name: Envelope(self.envelopes[name], **ends) for name in ("steady input", "speech")}
        scenarios["nominal"] = self.envelopes["nominal"]
        ideal = self.sweep(self.nlms, fx.FLOAT64, scenarios, runs=self.seeds)
        if not (erle := pooled_erle(ideal[ideal.scenario == "nominal"]).value) >= LEAST_ERLE_DB:
            raise fx.FxdspError(  # any narrow design would match a canceller that cancels nothing
                f"Even in float64 the ERLE is only {erle:.1f} dB, with {self.taps} taps and mu={self.mu:g}; "
                "change those or samples before choosing wordlengths."
            )
        keys = list(product(self.roundings, ROLES, range(self.min_frac, self.max_frac + 1, 1 + self.quick)))
        policies = [self.narrowed(*key) for key in keys]
        table = self.sweep(
            self.nlms, None, scenarios, over={"policy": dict(enumerate(policies))}, runs=self.seeds
        )
        rows = [
            {
                "erle_db": pooled_erle(runs[runs.scenario == "nominal"]),
                "float64_db": erle,
                "worst_loss_db": np.max(runs.mse_db.to_numpy() - ideal.mse_db.to_numpy()),
            }
            for _, runs in table.groupby("policy")
        ]
        return pd.DataFrame(keys, columns=["rounding", "role", "frac"]).join(pd.DataFrame(rows))

    def least_bits(self, widths: pd.DataFrame) -> pd.DataFrame:
        """By rounding, cheapest first: the fraction bits from which each role alone is within tolerance."""
        failing = widths.frac.where(~(widths.worst_loss_db <= self.tolerance_db), -np.inf)
        too_few = failing.groupby([widths.rounding, widths.role]).transform("max")
        least = widths[widths.frac > too_few].groupby(["rounding", "role"]).frac.min().unstack()
        least = least.reindex(index=self.roundings, columns=ROLES).astype("Int64")
        areas = [
            np.nan if row.isna().any() else fx.cost(self.nlms, self.policy(str(mode), **dict(row))).area
            for mode, row in least.iterrows()
        ]
        return least.assign(area=areas).sort_values("area", kind="stable")

    # What is reported

    def add_answer(self, report: Report, design: SignOff) -> None:
        held = design.search.formats["format"]
        report.text(
            f"{'Build' if design.holds else 'The search ended at'} `{held['w']}` weights, an `{held['acc']}` "
            f"sum and an `{held['e']}` error with `{design.policy.rounding}` rounding, behind "
            f"`{self.signal}` converters. {design.summary}"
        )
        limit = "This is no G.168 conformance test. The near end is silent: double talk needs a detector."
        design.add_to(report, limits=(limit,), rate=self.rate)

        report.section("The hardest case")
        block = max(design.stress.worst.samples // 200, 1)
        policies = {"this design": design.policy, "with floor": design.policy.replace(rounding="floor")}
        table = self.sweep(
            self.nlms,
            None,
            design.stress.worst,
            over={"policy": policies | {"float64": fx.FLOAT64}},
            seed=design.stress.seed,
            metrics={"curve_db": fx.metrics.builtin("mse_curve_db", block=block)},
        )
        report.text(design.stress.summary)
        with report.figure("learning", "The residual in that case.") as axes:
            for label, curve in zip(table.policy, table.curve_db, strict=True):
                style = {"color": "black", "linestyle": ":"} if label == "float64" else {}
                axes.plot(block * np.arange(1, len(curve) + 1), curve, label=label, linewidth=1.2, **style)
            axes.set(xlabel="sample", ylabel="power of d - y (dB)")
            axes.legend()

    def add_roundings(self, report: Report, widths: pd.DataFrame, least: pd.DataFrame) -> None:
        report.section("What each rounding costs")
        report.text(
            f"Each role is narrowed alone, with the others at {self.max_frac} fraction bits, on {self.seeds} "
            "runs each of the nominal stimulus, and of steady input and speech at the ends of their ranges. "
            "The design takes the cheapest rounding, and `fx.optimize` then sizes every point apart."
            + " A quick study tries every second width, so a count below may be one too high."
            * self.quick
        )
        caption = f"The fewest fraction bits that lose under {self.tolerance_db:g} dB; a dash, if none does."
        report.table("smallest", least.rename(columns={"area": "LUTs with both"}), caption)
        caption = (
            "Above, ERLE on the nominal stimulus, with 95 % intervals. Below, the most MSE that any run "
            "loses against float64. Roundings that behave alike lie on top of each other."
        )
        with report.figure("erle", caption, rows=2, columns=2, sharex="col", sharey="row") as axes:
            for (erle, loss), role in zip(axes.T, ROLES, strict=True):
                curves = widths[widths.role == role].groupby("rounding", sort=False)
                for (mode, rows), marker in zip(curves, "osD^v<" * len(curves), strict=False):
                    draw(erle, rows.frac, rows.erle_db, label=mode, marker=marker, mfc="none")
                    loss.plot(rows.frac, rows.worst_loss_db, marker=marker, mfc="none")
                erle.axhline(widths.float64_db.iloc[0], color="black", linestyle=":", label="float64")
                loss.axhline(self.tolerance_db, color="black", linestyle="--", label="tolerance")
                loss.set(xlabel=f"{role} fraction bits", ylim=(0, 6 * self.tolerance_db))
                loss.locator_params(axis="x", integer=True)
            axes[0, 0].set_ylabel("nominal ERLE (dB)")
            axes[1, 0].set_ylabel("worst loss (dB)")
            axes[0, 1].legend()
            axes[1, 1].legend()
        report.table("erle", widths, "Every point of these curves:", show=False)
