"""Numerical stability of the least-squares filters, and the formats in which one survives speech.

To begin a study of your own, copy this file and run it with ``fxdsp study my_study.py``.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Final

import numpy as np
import pandas as pd

import fxdsp as fx
from fxdsp.algorithms import FTF, RLS, SFTF
from fxdsp.reporting import Report, SignOff, Study
from fxdsp.scenarios import Between, Envelope, SystemIdentification, Tone
from wordlength_studies.evidence.bursts import Bursts
from wordlength_studies.evidence.lives import Filters, with_bits
from wordlength_studies.speech import speech_fields

FILTERING: Final = ("y", "e", "ep", "w")  # all other points depend on x alone
WIDTHS_TRIED: Final = 3
BLOCK: Final = 256  # samples
BURSTS: Final = 1 / 8  # the share of the judged blocks, the worst, that the steady MSE leaves out


@dataclass(frozen=True)
class Stability(Study):
    """Which least-squares filter, in which formats, holds on any path and level, through silences and tones?

    Parameters
    ----------
    taps, lam
        The order and the forgetting factor. By default the memory is at least 32 times the order.
    tolerance_db
        The steady MSE that may be lost against RLS in float64.
    x
        A recording, beside the synthetic speech.
    echo_path
        An impulse response at its own scale, in place of the paths of norm up to 1/2.
    rms, noise_db
        The least and most level of the input, and the level of the noise in ``d`` against full scale.
    signal
        The format of the converters, ``x`` and ``d``.
    bits, roundings
        The fraction bits and roundings over which the filters are compared.
    hold
        The samples over which the design's bursts are counted. ``quick`` takes a hundredth.
    rate
        The sample rate in Hz for which the design is folded.
    """

    taps: int = 32
    lam: float | None = None
    tolerance_db: float = 0.5
    x: np.ndarray | None = None
    echo_path: np.ndarray | None = None
    noise_db: float = -60.0
    signal: str = "s16/15"
    bits: tuple[int, ...] = (10, 12, 14, 16, 18, 20, 22, 24, 26)
    roundings: tuple[str, ...] = ("half_even", "half_up", "floor")
    hold: int = 10**8
    runs: int = 8
    rms: tuple[float, ...] = (1 / 64, 1 / 8)
    rate: float = 48_000

    def __post_init__(self) -> None:
        SFTF(self.taps, 1 if self.lam is None else self.lam)  # refuses these two by name
        if not (self.tolerance_db > 0 and self.lam != 1 and min(self.bits, default=0) > 0 and self.roundings):
            raise fx.FxdspError("The study needs tolerance_db > 0, lam < 1, bits above 0 and a rounding.")
        if self.runs < 2 or not 0 < self.hold <= 2 * 10**9:
            raise fx.FxdspError("The study needs at least 2 runs, and a hold of 1 to 2,000,000,000 samples.")
        if len(self.rms) != 2:
            raise fx.FxdspError("The study's rms takes the least and the most, as in rms=1/64,1/8.")

    def report(self) -> Report:
        report = Report(f"Stability of {self.taps}-tap least-squares filters in fixed point")
        candidates = self.screen()
        self.add_answer(report, candidates)
        self.add_candidates(report, candidates)
        Filters(self).add_to(report)
        return report

    # What is run

    @cached_property
    def memory(self) -> int:
        return round(1 / (1 - self.lam)) if self.lam else 2 ** math.ceil(math.log2(32 * self.taps))

    @cached_property
    def filters(self) -> dict[str, Any]:
        taps, lam = self.taps, self.lam or 1 - 1 / self.memory
        plain = {"FTF": FTF(taps, lam), "SFTF": SFTF(taps, lam)}
        return plain | {
            "FTF with rescue": replace(plain["FTF"], restart=True),
            "SFTF with restart": replace(plain["SFTF"], restart=True),
        }

    @cached_property
    def rls(self) -> RLS:
        return RLS(self.taps, self.filters["FTF"].lam)

    @cached_property
    def envelopes(self) -> dict[str, Envelope]:
        """The path may change, and a silence or a tone follows. The last quarter is judged."""
        span, lags = max(self.memory, 1000), np.arange(self.taps)
        shapes = {"random": self.taps, "decaying": (-0.8) ** lags, "flat": np.ones(self.taps)}
        shapes |= {"first tap": 1.0 * (lags == 0), "last tap": 1.0 * (lags == lags[-1])}
        paths = (
            {"plant": shapes, "loss_db": Between(20 * math.log10(2), 40)} if self.echo_path is None else {}
        )
        base = SystemIdentification(
            (-0.9) ** lags / (2 * np.linalg.norm(0.9**lags)) if paths else self.echo_path,
            samples=48 * span,
            noise_db=self.noise_db,
            noise_reference="full_scale",
            clip=self.signal,
        )
        line = Envelope(
            base,
            **paths,
            rms=Between(*self.rms, log=True),
            change_at=[None, 8 * span],
            gaps={"none": (), f"{8 * span:,} samples": [(12 * span, 20 * span)]},
            in_gaps={"silence": None, "a tone": Tone(0)},
            **{"in_gaps.frequency": Between(0.01, 0.49)},
        )
        floors = {"0": 0, "1/512": 2**-9, "1/128": 2**-7, "1/32": 2**-5}
        return {
            "noise": Envelope(line, source={"white": "white", "coloured": "ar1"}),
            "speech": Envelope(line, **speech_fields(self.x, floors)),
        }

    def policy(self, name: str, bits: int, rounding: str) -> fx.Policy:
        policy = with_bits(self.filters[name], bits, rounding, self.signal)
        return policy.vary({"x.rounding": "half_even", "d.rounding": "half_even"})

    def screen(self) -> pd.DataFrame:
        """Each filter with one width for all points, on a sample of the envelopes."""
        keys = list(
            product(self.filters, self.roundings[: 1 if self.quick else None], sorted(set(self.bits)))
        )
        over = [
            {"algorithm": self.filters[name], "policy": self.policy(name, b, mode)} for name, mode, b in keys
        ]
        over.append({"algorithm": self.rls, "policy": fx.FLOAT64})
        table = self.sweep(
            self.rls, None, self.envelopes, over=over, runs=2 if self.quick else self.runs, metrics=STEADY
        )
        *own, ideal = table.steady_mse_db.to_numpy(float).reshape(len(over), -1)
        judged = np.isfinite(ideal)  # RLS itself may diverge
        found = pd.DataFrame(keys, columns=["filter", "rounding", "bits"]).assign(
            runs=len(ideal),
            diverged=table.diverged_at.notna().to_numpy().reshape(len(over), -1).sum(axis=1)[:-1],
            worst_loss_db=(np.array(own)[:, judged] - ideal[judged]).max(axis=1, initial=-np.inf),
            area=[fx.cost(point["algorithm"], point["policy"]).area for point in over[:-1]],
        )
        # So small a sample must leave half of the tolerance.
        within = (found.worst_loss_db <= self.tolerance_db / 2) & (found.diverged == 0)
        # A width passes only with all wider ones, of which there must be one: the grid's edge shows nothing.
        onward = within[::-1].groupby([found["filter"], found.rounding]).cummin()
        return found.assign(
            passes=onward & (found.bits < max(self.bits)) if len(set(self.bits)) > 1 else within
        )

    def design(self, name: str, rounding: str, bits: int) -> SignOff:
        """The recursion keeps the one width that the screen chose, and the search sizes the rest.

        More bits there make restarts later and bursts larger, which would lead a search astray.
        """
        algorithm, policy = self.filters[name], self.policy(name, bits, rounding)
        points = fx.simulate(algorithm, policy, x=[0], d=[0], backend="reference").stats.index
        return self.sign_off(
            algorithm,
            self.envelopes,
            f"steady_mse_db within {self.tolerance_db:g} dB of float64",
            reference=self.rls,
            policy=policy,
            pin=points.difference(list(FILTERING)),
            metrics=STEADY,
            members=10 if self.quick else 200,
        )

    def narrowest_design(self, name: str, rounding: str, least: int) -> tuple[SignOff, int]:
        """The screen is a small sample, so a stress may break the width that it chose: then try the next."""
        *narrower, last = sorted({bits for bits in self.bits if bits >= least})[:WIDTHS_TRIED]
        for bits in narrower:
            with suppress(fx.FxdspError):
                if (design := self.design(name, rounding, bits)).holds:
                    return design, bits
        return self.design(name, rounding, last), last

    # What is reported

    def add_answer(self, report: Report, candidates: pd.DataFrame) -> None:
        advice = "Try more `bits`, a wider `signal`, a `lam` nearer 1, or a larger `tolerance_db`."
        if not candidates.passes.any():
            nearest = candidates.sort_values("worst_loss_db").iloc[0]
            report.text(
                f"No design that was tried stays within {self.tolerance_db:g} dB of float64 RLS. The nearest "
                f"is {nearest['filter']} with {nearest['bits']} fraction bits, which loses up to "
                f"{nearest['worst_loss_db']:.2f} dB. {advice}"
            )
            return
        best = candidates[candidates.passes].sort_values("area", kind="stable").iloc[0]
        try:
            design, bits = self.narrowest_design(best["filter"], best["rounding"], best["bits"])
        except fx.FxdspError as refusal:
            report.text(f"There is no design to build. {refusal} {advice}")
            return
        bursts = Bursts(self, design)
        report.text(
            f"{'Build' if design.holds else 'The search ended at'} {best['filter']}, with `lam` = "
            f"{self.rls.lam:.10g} and `{best['rounding']}` rounding; its recursion has {bits} "
            f"fraction bits. {design.summary} {bursts.summary}"
        )
        meaning = (
            f"Float64 is RLS. The steady MSE leaves out the worst {BURSTS:.1%} of {BLOCK}-sample blocks."
        )
        wider = [f"With {best['bits']} fraction bits it passed the screen below, but not a stress."]
        design.add_to(report, limits=[meaning, *wider * int(bits != best["bits"])], rate=self.rate)
        bursts.add_to(report)

    def add_candidates(self, report: Report, candidates: pd.DataFrame) -> None:
        report.section("The candidates")
        if self.quick:
            report.text("A quick study screens only the first rounding, on two members of each envelope.")
        for name, rows in candidates.groupby("filter", sort=False):
            fewest = rows[rows.passes].groupby("rounding", sort=False).bits.min()
            listed = ", ".join(f"{bits} with `{rounding}`" for rounding, bits in fewest.items())
            report.text(
                f"{name} diverged in {rows.diverged.sum()} of {rows.runs.sum()} runs. "
                + (
                    "The fewest fraction bits that pass by half the tolerance, as all wider ones do, are "
                    f"{listed}."
                    if listed
                    else "No format passes."
                )
            )
        caption = "The most steady MSE that any run loses against float64 RLS, with one width for all points."
        with report.figure("loss", caption, columns=2, sharey=True) as axes:
            for panel, name in zip(axes, list(self.filters)[2:], strict=True):
                for rounding, rows in candidates[candidates["filter"] == name].groupby(
                    "rounding", sort=False
                ):
                    panel.plot(rows.bits, rows.worst_loss_db, marker="o", label=rounding)
                panel.axhline(self.tolerance_db, color="black", linestyle="--", label="tolerance")
                panel.set(title=name, xlabel="fraction bits", ylim=(0, 8 * self.tolerance_db))
            axes[0].set_ylabel("worst loss (dB)")
            axes[1].legend()
        report.table("candidates", candidates, "All candidates:", show=False)


def steady_mse_db(run: Any) -> float:
    """Over the last quarter, without its worst blocks: a restart may cost a short burst in any arithmetic."""
    if run.diverged_at is not None:
        return math.inf
    late = slice(-(run.samples // 4 // BLOCK * BLOCK), None)
    powers = np.sort(np.mean((run.signals["d"][late] - run["y"][late]).reshape(-1, BLOCK) ** 2, axis=1))
    return 10 * math.log10(np.mean(powers[: math.ceil(len(powers) * (1 - BURSTS))]))


STEADY: Final = {"steady_mse_db": fx.metrics.custom(steady_mse_db, pool="power", better="lower")}
