"""J. Aa. Sørensen, "Adaptive FIR Filters": the four examples of the SFTF, and the operation counts."""

from dataclasses import replace
from typing import Any, Final

import numpy as np
import pandas as pd

import fxdsp as fx
from fxdsp.algorithms import FTF, LMS, NLMS, RLS, SFTF
from fxdsp.metrics import erle_db, learning_curve_db, power_db
from fxdsp.reporting import Report, Study, mean
from fxdsp.scenarios import AcousticEcho, BandPassIdentification, LineEnhancer, NoiseCancelling

BLOCK: Final = 100  # the notes' window for errors and ERLE
CONVERGED: Final = slice(-14 * 1024, None)  # what the notes' spectra of the line enhancer cover
SECOND_SECOND: Final = slice(8000, 16_000)
COUNTED_TAPS: Final = 100
CANCELLER: Final = SFTF(50, 0.999, posterior=True)  # of the noise
NOTES_SNR_DB: Final = 13  # of its ep


def add(study: Study, report: Report) -> None:
    runs = 4 if study.quick else 20
    report.section("RLS, FTF and SFTF (Sørensen)")
    report.text(
        "The notes run the SFTF in floating point on four examples. They give plots, and one result as a "
        "number. Their speech, their car cabin and the line enhancer's generator are unpublished, so we use "
        "synthetic speech, a synthetic room, and a sine that we assume. Orders, forgetting factors and "
        f"filters are theirs. Our figures are means of {runs} runs in float64, unless a row says otherwise."
    )
    examples = (_identification, _line_enhancer, _echo, _noise_cancelling)
    with report.figure("rls-examples", "One run of each example.", rows=2, columns=2) as axes:
        rows = [
            row for run, panel in zip(examples, axes.flat, strict=True) for row in run(study, panel, runs)
        ]
    report.table(
        "rls-examples",
        pd.DataFrame(rows, columns=["example", "measure", "notes", "here"]),
        "The notes plot and score the a-posteriori error `ep`, which is taken after the weights have seen "
        "the sample. What a canceller sends on is the a-priori error `e`. Their listing of ERLE also puts "
        "the speech in place of the echo, which adds the path's loss; we use the echo, as their text does.",
        formats=".1f",
    )
    snr = next(here for _, measure, _, here in rows if measure == "SNR of ep (dB)").value
    misadjustment = CANCELLER.taps * (1 - CANCELLER.lam) / (1 + CANCELLER.lam)
    report.text(
        "In noise cancelling, the speech itself disturbs the weights. In theory that misadjustment, "
        f"N (1 - lam) / (1 + lam), holds the SNR to {-10 * np.log10(misadjustment):.1f} dB once the "
        f"filter has converged. We measure {snr:.1f} dB, which is {snr - NOTES_SNR_DB:+.1f} dB from "
        f"the notes' {NOTES_SNR_DB}. Both include the start, which weighs more in a short recording, and the "
        "notes do not give the length of theirs."
    )
    _operations(report)


def _identification(study: Study, axes: Any, runs: int) -> list[tuple[Any, ...]]:
    algorithm, scenario = SFTF(100, 0.999, posterior=True), BandPassIdentification()
    policies = {"float64": fx.FLOAT64, "32-bit words": fx.Policy("s16/12", "s32/22", "s32/20")}
    table = study.sweep(algorithm, fx.FLOAT64, scenario, over={"policy": policies}, runs=runs)
    for label, rows in table.groupby("policy", sort=False):
        curve = learning_curve_db(fx.replay(rows.iloc[0])["ep"], BLOCK)
        axes.plot(BLOCK * np.arange(1, len(curve) + 1), curve - curve[0], label=label)
    axes.set(title="Identification (Fig. 6)", xlabel="sample", ylabel="power of ep, from its start (dB)")
    axes.legend()
    example = "identification, 100 taps"
    return [
        (example, f"misalignment after 2,000 samples, {label} (dB)", "a plot", mean(rows.misalignment_db))
        for label, rows in table.groupby("policy", sort=False)
    ]


def _line_enhancer(study: Study, axes: Any, runs: int) -> list[tuple[Any, ...]]:
    from scipy.signal import welch  # slow to import

    def measures(run: Any) -> dict[str, float]:
        sine, y = run.signals["clean"][CONVERGED], run["y"][CONVERGED]
        gain = y @ sine / (sine @ sine)
        return {
            "before": power_db(sine) - power_db(run.signals["noise"]),
            "after": power_db(gain * sine) - power_db(y - gain * sine),
            "gain_db": 20 * np.log10(abs(gain)),
        }

    table = study.sweep(SFTF(700, 0.9995), fx.FLOAT64, LineEnhancer(), runs=runs, metrics={"own": measures})
    run = fx.replay(table.iloc[0])
    for name in ("d", "y"):
        cycles, density = welch(run[name][CONVERGED], nperseg=512)
        axes.plot(2 * cycles[1:-1], 10 * np.log10(density[1:-1]), label=name, linewidth=1)
    axes.set(title="Line enhancer (Figs. 8, 9)", xlabel="frequency over Nyquist", ylabel="density (dB)")
    axes.legend()
    example = "line enhancer, 700 taps"
    return [
        (example, "SNR of the input (dB)", "-23", mean(table.before)),
        (example, "SNR of the output y (dB)", "a plot", mean(table.after)),
        (example, "gain at the sine (dB)", "a plot", mean(table.gain_db)),
    ]


def _echo(study: Study, axes: Any, runs: int) -> list[tuple[Any, ...]]:
    def posterior_erle(run: Any) -> float:
        return power_db(run.signals["d"][SECOND_SECOND]) - power_db(run["ep"][SECOND_SECOND])

    plain, scenario = SFTF(300, 0.999, posterior=True), AcousticEcho()
    designs = {
        "float64": (plain, fx.FLOAT64),
        "32-bit words and restart": (replace(plain, restart=True), fx.Policy("s16/15", "s32/20", "s32/20")),
    }
    rows, example = [], "acoustic echo, 300 taps"
    for label, design in designs.items():
        table = study.sweep(*design, scenario, runs=runs, window=0.5, metrics={"posterior": posterior_erle})
        alive = table[table.diverged_at.isna()]
        lost = f", without {runs - len(alive)} runs that diverged" * (len(alive) < runs)
        rows.append((example, f"ERLE of e in the 2nd second, {label}{lost} (dB)", "-", mean(alive.erle_db)))
        if design[1] == fx.FLOAT64:
            rows.append((example, f"ERLE of ep, likewise{lost} (dB)", "a plot", mean(alive.posterior)))
        run = fx.replay(table.iloc[0])
        d = scenario.signals(0)["d"][: run.samples]
        curve = learning_curve_db(d, BLOCK) - learning_curve_db(d - run["y"], BLOCK)
        axes.plot(BLOCK * np.arange(1, len(curve) + 1), curve, label=label, linewidth=1)
    axes.set(title="Acoustic echo", xlabel="sample", ylabel="ERLE of e (dB)")
    axes.locator_params(axis="x", nbins=4)
    axes.legend()

    minute = study.sweep(plain, fx.FLOAT64, replace(scenario, samples=60 * 8000), runs=runs)
    measure = f"runs of {runs} that diverge within a minute of speech"
    return [*rows, (example, measure, "not tried", minute.diverged_at.count())]


def _noise_cancelling(study: Study, axes: Any, runs: int) -> list[tuple[Any, ...]]:
    def snrs(run: Any) -> dict[str, float]:
        speech = run.signals["clean"]
        heard = {"d": run.signals["d"], "e": run["e"], "ep": run["ep"]}
        return {f"snr_{name}": erle_db(speech, signal) for name, signal in heard.items()}

    scenario = NoiseCancelling()
    table = study.sweep(CANCELLER, fx.FLOAT64, scenario, runs=runs, metrics={"own": snrs})
    run, speech = fx.replay(table.iloc[0]), scenario.signals(0)["clean"]
    loudest = BLOCK + np.argmax(abs(speech[BLOCK:-BLOCK]))
    shown = slice(loudest - BLOCK, loudest + BLOCK)
    axes.plot(run["d"][shown], color="C6", linewidth=0.6, label="d")
    axes.plot(speech[shown], color="C5", linewidth=3, label="speech")
    axes.plot(run["e"][shown], color="black", linewidth=0.8, label="e")
    axes.set(title="Noise cancelling (Fig. 20)", xlabel="sample of an excerpt", ylabel="amplitude")
    axes.legend(ncols=3)
    example = "noise cancelling, 50 taps"
    return [
        (example, "SNR of the input (dB)", "-9", mean(table.snr_d)),
        (example, "SNR of ep (dB)", str(NOTES_SNR_DB), mean(table.snr_ep)),
        (example, "SNR of e (dB)", "-", mean(table.snr_e)),
    ]


def _operations(report: Report) -> None:
    N = COUNTED_TAPS
    published = {
        "LMS": (LMS(N, 0.01), f"2N + 1 = {2 * N + 1}"),
        "NLMS": (NLMS(N), f"2N + 4 = {2 * N + 4}, and 1 division"),
        "RLS": (RLS(N), "of order N²"),
        "FTF": (FTF(N), f"7N = {7 * N}"),
        "SFTF": (SFTF(N), f"9N + 23 = {9 * N + 23}, with 3 divisions"),
        "SFTF with restart": (SFTF(N, restart=True), "-"),
    }
    rows = []
    for name, (algorithm, count) in published.items():
        cost = fx.cost(algorithm).columns()
        rows.append(
            {"filter": name, "notes": count} | {k: cost[k] for k in ("multiplies", "divides", "adds")}
        )
    sftf, notes = fx.cost(SFTF(N)), SFTF(N).published_cost()
    report.subsection("Operations a sample")
    report.table(
        "rls-operations",
        rows,
        f"For N = {N} taps; ours are counted from the graph. The notes call theirs flops, but 9N is the "
        f"number of multiply-adds. Our SFTF has {sftf.divides} divisions for their {notes['divides']}: it "
        "divides by `lam` and twice by `gis` where the notes multiply by a reciprocal, and has no "
        "multiplier for a constant that is 0 or 1. Our RLS divides one triangle of `P` by `lam`. The notes' "
        "count for FTF leaves out the scalar work.",
    )
