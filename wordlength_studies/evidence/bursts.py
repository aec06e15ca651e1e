"""The error bursts of a least-squares design in long runs, beside float64's and NLMS's.

A filter that restarts can hardly diverge, so it is its bursts that show whether it is stable.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Final

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

import fxdsp as fx
from fxdsp.algorithms import NLMS
from fxdsp.reporting import Report, SignOff
from fxdsp.scenarios import Looped, SyntheticSpeech, Tone

BLOCK: Final = 2048  # samples
BURST_DB: Final = 6  # over the noise, in a block
RATE: Final = 8000  # samples a second, by which times are given
TONE_SECONDS: Final = 5
DESIGN, SILENCES, TONES = "this design", "speech and silences", "speech and tones"


@dataclass(frozen=True)
class Bursts:
    """``study`` is a `Stability`."""

    study: Any
    design: SignOff

    @cached_property
    def nlms(self) -> Any:
        """In formats that hold on the same speech, against its own float64; if quick, in its own."""
        study, nlms = self.study, NLMS(self.study.taps)
        rule = f"mse_db within {study.tolerance_db:g} dB of float64"
        policy = nlms.policy().vary({"x.format": study.signal, "d.format": study.signal})
        if study.quick:
            return nlms, policy
        options = {"store": study.store, "executor": study.executor, "workers": study.workers}
        options |= {"policy": policy, "pin": ["x", "d"], "members": 40, "budget": 150}
        return nlms, fx.optimize(nlms, study.envelopes["speech"], rule, **options).policy

    def scenario(self, kind: str, samples: int) -> Any:
        """The loudest speech on the study's own path, broken by silences of up to a minute or by tones."""
        study = self.study
        base = study.envelopes["speech"].scenario
        starts = range(base.samples, samples, max(samples // 24, 100_000) if kind == SILENCES else 100_000)
        longest = [min(4000 << n % 8, samples // 50) for n in range(len(starts))]
        lengths = longest if kind == SILENCES else [TONE_SECONDS * RATE] * len(starts)
        return replace(
            base,
            samples=samples,
            source=SyntheticSpeech(floor=0) if study.x is None else Looped(study.x),
            rms=max(study.rms),
            gaps=[(start, start + length) for start, length in zip(starts, lengths, strict=True)],
            in_gaps=None if kind == SILENCES else Tone(1004 / RATE),
        )

    @cached_property
    def settled(self) -> int:
        return int(self.study.envelopes["speech"].scenario.samples)

    @property
    def hold(self) -> int:
        return max(int(self.study.hold) // (100 if self.study.quick else 1), 4 * self.settled)

    @cached_property
    def runs(self) -> pd.DataFrame:
        study, design, settled, hold = self.study, self.design, self.settled, self.hold
        filters = {DESIGN: (design.algorithm, design.policy), "in float64": (design.algorithm, fx.FLOAT64)}
        curve, rows = {"curve_db": fx.metrics.builtin("mse_curve_db", block=BLOCK)}, []
        for kind in (SILENCES, TONES):
            for name, point in (filters | {"NLMS": self.nlms}).items():
                samples = hold if (kind, name) == (SILENCES, DESIGN) else max(hold // 10, 4 * settled)
                scenario = self.scenario(kind, samples)
                row = study.sweep(*point, scenario, window=(settled, None), metrics=curve, seed=2).iloc[0]
                over = row.curve_db[settled // BLOCK + 1 :] - study.noise_db
                bursts = int(np.count_nonzero(np.diff(over > BURST_DB, prepend=False) & (over > BURST_DB)))
                hours = (row.samples - settled) / RATE / 3600
                rows.append(
                    {
                        "input": kind,
                        "filter": name,
                        "LUTs": np.nan if point[1] == fx.FLOAT64 else fx.cost(*point).area,
                        "hours": hours,
                        "restarts": row.get("restarts", np.nan),
                        "MSE (dB)": row.mse_db - study.noise_db,
                        "worst block (dB)": over.max(),
                        "bursts": bursts,
                        "an hour, at most": gammaincinv(bursts + 1, 0.95) / hours,  # Poisson's upper limit
                        "over": over,
                    }
                )
        return pd.DataFrame(rows).set_index(["input", "filter"])

    @property
    def summary(self) -> str:
        rows = self.runs.to_dict("index")
        own, tones, nlms = rows[SILENCES, DESIGN], rows[TONES, DESIGN], rows[SILENCES, "NLMS"]
        return (
            f"In {own['hours']:.2g} hours of speech at 8 kHz it had {own['bursts']:,} error bursts: under "
            f"{own['an hour, at most']:,.1f} an hour, at 95 % confidence. With tones of {TONE_SECONDS} s it "
            f"had {tones['bursts']:,} in {tones['hours']:.2g} hours. NLMS loses "
            f"{nlms['MSE (dB)'] - own['MSE (dB)']:.1f} dB more on that speech, at "
            f"{nlms['LUTs'] / own['LUTs']:.0%} of the area"
            f"{', in formats that this quick study has not trimmed' * self.study.quick}."
        )

    def add_to(self, report: Report) -> None:
        report.section("Error bursts")
        longest = max(stop - start for start, stop in self.scenario(SILENCES, self.hold).gaps) / RATE
        report.text(
            f"A burst is a stretch of blocks of {BLOCK:,} samples, each with an MSE more than {BURST_DB} dB "
            f"over the noise. The design's silences last up to {longest:.2g} s; a tone of 1004 Hz takes "
            f"{TONE_SECONDS} s in every 12.5."
        )
        caption = "Levels are over the noise. The last column is the 95 % upper limit on the rate of bursts."
        formats = {"hours": ".2g", "restarts": ",.0f", "MSE (dB)": ".2f", "worst block (dB)": ".1f"}
        report.table(
            "bursts", self.runs.drop(columns="over"), caption, formats=formats | {"an hour, at most": ",.1f"}
        )
        caption = "The worst block in each 300th of a run, against the level that makes a burst."
        with report.figure("bursts", caption, rows=3, columns=2, height=5.5, sharey="row") as axes:
            for panel, (label, row) in zip(axes.T.flat, self.runs.to_dict("index").items(), strict=True):
                worst = [part.max() for part in np.array_split(row["over"], 300) if len(part)]
                panel.plot(np.linspace(0, 60 * row["hours"], len(worst)), worst, linewidth=0.8)
                panel.axhline(BURST_DB, color="black", linestyle="--", linewidth=0.8)
                panel.set(title=": ".join(label), xlabel="minutes", ylabel="dB over the noise")  # type: ignore[arg-type]
