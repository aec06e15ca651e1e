"""The precision that the divider of a pipelined NLMS needs.

To begin a study of your own, copy this file and run it with ``fxdsp study my_study.py``.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Final

import numpy as np

import fxdsp as fx
from fxdsp.algorithms import PipelinedNLMS
from fxdsp.reporting import Report, SignOff, Study
from fxdsp.scenarios import Between, Envelope, SystemIdentification, Tone
from wordlength_studies.evidence import pipelining
from wordlength_studies.evidence.dividers import LOSS, Design, Dividers
from wordlength_studies.speech import speech_fields

CONVERGED_DB: Final = 10  # a run has converged when its residual echo is only this far above the noise
SUMS: Final = (("lag", "lag_out", "r"), ("square", "square_out", "energy", "energy_out"))
HALF_DB: Final = 20 * math.log10(2)


@dataclass(frozen=True)
class Divider(Study):
    """Which divider and formats make a pipelined NLMS behave as it does in float64?

    Parameters
    ----------
    signal
        The format of the converters, ``x`` and ``d``.
    tolerance_db, tolerance_percent
        The MSE and the convergence time that may be added to float64's; on noise, the excess MSE.
    loudest, range_db, levels
        The highest rms of Gaussian and binary input, how far under it they may fall, and the levels to draw.
    speech_rms, loss_db
        The least and most level of speech, and loss of a path.
    noise_db
        The level of the noise against the echo.
    x
        A recording, beside the synthetic speech.
    echo_path
        An impulse response, in place of random and single-tap ones. It sets ``taps``, if that is not given.
    runs
        The seeds of a mean. ``quick`` takes fewer runs, levels and dividers.
    rate
        The sample rate in Hz for which the design is folded.
    """

    taps: int | None = None
    mu: float = 1.0
    eps: float = 2**-12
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
    speech_rms: tuple[float, ...] = (1 / 160, 1 / 8)
    loss_db: tuple[float, ...] = (HALF_DB, 20)
    rate: float = 48_000

    def __post_init__(self) -> None:
        positive = dict.fromkeys(("tolerance_db", "tolerance_percent", "range_db"), math.inf)
        for name, limit in ({"mu": 2, "loudest": 1} | positive).items():
            if not 0 < (value := getattr(self, name)) < limit:
                raise fx.FxdspError(f"Divider: {name} must lie between 0 and {limit}, not {value}.")
        if min(self.runs, self.levels, self.exact.taps) < 2 or not self.noise_db < -CONVERGED_DB:
            raise fx.FxdspError(
                f"Divider needs at least 2 taps, runs and levels, and noise_db under {-CONVERGED_DB}."
            )
        if not len(self.speech_rms) == len(self.loss_db) == 2:
            raise fx.FxdspError("Divider: speech_rms and loss_db each take the least and the most.")
        if self.x is not None and (
            len(self.x) < self.exact.taps or not self.x.any() or np.iscomplexobj(self.x)
        ):
            raise fx.FxdspError("Divider: x must be a real signal, longer than the filter and not silent.")

    def report(self) -> Report:
        self.check_float64()
        dividers = Dividers(self)
        name, passes = self.choice(dividers)
        report = Report(f"The divider of a {self.exact.taps}-tap pipelined NLMS")
        if passes:
            self.add_answer(report, name, dividers)
        else:
            report.text(
                f"None of the {len(dividers.ranking)} dividers stays within {self.tolerance_db:g} dB of "
                f"float64's excess MSE and {self.tolerance_percent:g} % of its convergence time; `{name}` "
                "comes nearest. Where the curves below have levelled off, widen `signal` or raise `runs`."
            )
        dividers.add_to(report, name)
        pipelining.add_regulariser(dividers, report)
        pipelining.add_forms(dividers, report, dividers.designs[name])
        pipelining.add_clock_rates(dividers, report, dividers.designs[name])
        pipelining.add_drift(dividers, report, dividers.designs[name])
        return report

    # What is run

    @cached_property
    def exact(self) -> Any:
        default = 32 if self.echo_path is None else len(self.echo_path)
        return PipelinedNLMS(default if self.taps is None else self.taps, self.mu, self.eps)

    @cached_property
    def rms(self) -> list[float]:
        """A divider's error repeats every 3.01 dB, so the levels must not be a multiple of that apart."""
        count = min(self.levels, 10) if self.quick else self.levels
        return [
            float(f"{self.loudest * 10 ** (-db / 20):.4g}") for db in np.linspace(0, self.range_db, count)
        ]

    @property
    def energies(self) -> tuple[float, float]:
        """The least and the most that the divider meets on steady input."""
        return self.eps + self.exact.taps * self.rms[-1] ** 2, self.eps + self.exact.taps * self.rms[0] ** 2

    @cached_property
    def phase(self) -> int:
        """Samples that are allowed for converging: 20 time constants at the lowest level."""
        step = self.mu * (1 - self.eps / self.energies[0])
        slowest = min(step * (2 - step), self.mu * (2 - self.mu))
        return round(20 * self.exact.taps / slowest)

    @cached_property
    def bench(self) -> SystemIdentification:
        """The plant comes on once the delay line is full; after a steady stretch, it changes."""
        plant, on_at = self.exact.taps if self.echo_path is None else self.echo_path, 2 * self.exact.taps
        return SystemIdentification(
            plant,
            loss_db=self.loss_db[0] if self.echo_path is None or np.linalg.norm(plant) > 1 / 2 else None,
            noise_db=self.noise_db,
            rms=self.loudest,
            on_at=on_at,
            change_at=on_at + 4 * self.phase,
            samples=on_at + 5 * self.phase,
        )

    @cached_property
    def envelopes(self) -> dict[str, Envelope]:
        lags = np.arange(self.exact.taps)
        shapes = {"random": len(lags), "decaying": (-0.8) ** lags}
        shapes |= {"first tap": 1.0 * (lags == 0), "last tap": -1.0 * (lags == lags[-1])}
        paths = {"plant": shapes, "loss_db": Between(*self.loss_db)} if self.echo_path is None else {}
        noise = Envelope(self.bench, **paths, rms=Between(self.rms[-1], self.rms[0], log=True))
        rest = replace(
            self.bench, on_at=0, change_at=None, clip=self.signal, samples=6000 if self.quick else 24_000
        )
        speech = Envelope(rest, **paths, **speech_fields(self.x), rms=Between(*self.speech_rms, log=True))
        # A tone in a null of the path leaves no echo to set the noise by.
        rest = replace(rest, noise_reference="input", noise_db=self.noise_db - 6, samples=rest.samples // 3)
        waves = {"sine": Tone(0), "square": Tone(0, square=True)}
        tones = Envelope(rest, **paths, source=waves, rms=Between(min(self.speech_rms), 1, log=True))
        return {
            "noise": Envelope(noise, source={"Gaussian": "white", "binary": "binary"}),
            "speech": speech,
            "tones": Envelope(tones, **{"source.frequency": Between(0, 0.5)}),
        }

    @property
    def seeds(self) -> int:
        return min(self.runs, 6) if self.quick else self.runs

    @cached_property
    def metrics(self) -> dict[str, Any]:
        on_at, change_at = self.bench.on_at, self.bench.change_at
        depth = {"erle_db": -self.noise_db - CONVERGED_DB, "block": max(self.exact.taps // 2, 16)}
        return {
            "excess_mse_db": fx.metrics.builtin("excess_mse_db", window=(on_at + self.phase, change_at)),
            "convergence_time": fx.metrics.builtin("convergence_time", after=on_at, **depth),
            "tracking_time": fx.metrics.builtin("convergence_time", after=change_at, **depth),
        }

    def check_float64(self) -> None:
        table = self.sweep(self.exact, fx.FLOAT64, self.bench, runs=self.seeds, metrics=self.metrics)
        if table.convergence_time.median() > self.phase:
            raise fx.FxdspError(
                f"Even float64 does not come within {CONVERGED_DB} dB of the noise in {self.phase:,} "
                "samples; give the filter more taps or a smaller eps, or raise noise_db."
            )

    def choice(self, dividers: Dividers) -> tuple[str, bool]:
        """A divider's bits are far cheaper than the filter's, so it leaves those half the tolerance."""
        ranking = dividers.ranking
        precise = ranking.passes & ranking[LOSS].map(lambda loss: loss.high <= self.tolerance_db / 2)
        short = ranking["critical path"] == ranking["critical path"]["Shift()"]
        for fit in (precise & short, precise, ranking.passes):
            if fit.any():
                return str(fit.idxmax()), True
        return str(ranking["share of tolerance"].idxmin()), False

    def design(self, working: Design) -> SignOff:
        return self.sign_off(
            working.algorithm,
            self.envelopes,
            [
                f"mean excess_mse_db within {self.tolerance_db:g} dB of float64 on noise",
                f"mean convergence_time within {self.tolerance_percent:g}% of float64 on noise",
                f"mse_db within {self.tolerance_db:g} dB of float64 on speech and tones",
            ],
            reference=self.exact,
            # Tied formats keep the running sums exact. They wrap, which is cheap, in a range that is proved.
            policy=working.policy.vary({f"{point}.overflow": "wrap" for tied in SUMS for point in tied}),
            tie=SUMS,
            pin=["x", "d", "step"],
            metrics={name: self.metrics[name] for name in ("excess_mse_db", "convergence_time")},
            check_runs=min(self.seeds, 4) if self.quick else self.seeds,
        )

    # What is reported

    def add_answer(self, report: Report, name: str, dividers: Dividers) -> None:
        try:
            design = self.design(dividers.designs[name])
        except fx.FxdspError as refusal:
            report.text(f"The divider `{name}` passes alone, but there is no design to build. {refusal}")
            return
        row = dividers.ranking.loc[name].to_dict()
        report.text(
            f"{'Build' if design.holds else 'The search ended at'} the divider `{name}`, with `eps` = "
            f"2^{math.log2(self.eps):.3g}. Its peak step of {row['peak step']:.3f} adds "
            f"{row[LOSS].value:.2f} dB of excess MSE, which leaves the rest for the filter's formats; the "
            f"critical path is {row['critical path']}. {design.summary}"
        )
        design.add_to(report, limits=["Float64 is the same filter with an exact quotient."], rate=self.rate)
