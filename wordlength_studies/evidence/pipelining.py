"""What pipelining an NLMS brings: the forms that it competes with, its regulariser, and its running sums."""

import math
from dataclasses import replace
from typing import Final

import numpy as np
import pandas as pd

import fxdsp as fx
from fxdsp.algorithms import DLMS, NLMS, PipelinedLMS, PipelinedNLMS
from fxdsp.reporting import Report, draw, mean, pooled_erle
from fxdsp.scenarios import Envelope
from wordlength_studies.evidence.dividers import (
    LEVEL,
    LOSS,
    SLOWING,
    Design,
    Dividers,
    highest,
    legend_below,
    longest_path,
    only,
)

PLACED_TAPS: Final = (4, 8)


def add_regulariser(dividers: Dividers, report: Report) -> None:
    study = dividers.study
    over = {"eps": sorted({study.eps, *(2.0**n for n in range(-20, -9, 4 if study.quick else 2))})}
    loud = Envelope(study.envelopes["speech"], rms=max(study.speech_rms))
    speech = study.sweep(study.exact, fx.FLOAT64, loud, over=over, runs=study.seeds)
    quiet = replace(study.bench, rms=study.rms[-1])
    noise = study.sweep(study.exact, fx.FLOAT64, quiet, over=over, runs=study.seeds, metrics=study.metrics)
    table = pd.DataFrame(
        {
            "ERLE on the loudest speech (dB)": {
                eps: pooled_erle(rows) for eps, rows in speech.groupby("eps")
            },
            "samples to converge on the quietest noise": noise.groupby("eps").convergence_time.agg(mean),
        }
    )
    erle = table.iloc[:, 0].map(lambda estimate: estimate.value)
    report.section("The regulariser")
    report.text(
        "In pauses of speech, too small an `eps` lets the noise move the weights. Even in float64, "
        f"2^{math.log2(erle.index[0]):.3g} loses {erle.max() - erle.iloc[0]:.1f} dB against the best of "
        f"these, and this design's 2^{math.log2(study.eps):.3g} loses {erle.max() - erle[study.eps]:.1f} dB."
    )
    table.index = pd.Index([f"2^{math.log2(eps):.3g}" for eps in table.index], name="eps")
    report.table("regulariser", table, "In float64, with an exact quotient.", formats=".1f")


def add_forms(dividers: Dividers, report: Report, chosen: Design) -> None:
    study = dividers.study
    taps, formats = study.exact.taps, chosen.policy
    plain = NLMS(taps, study.mu, study.eps, divider=chosen.algorithm.divider)
    # Without a divider, one step must serve all levels, so the loudest sets it.
    lms_step = min(study.mu, 1) / study.energies[1]
    lms_formats = PipelinedLMS(taps, lms_step).policy().replace(signal=study.signal)
    lms_formats = lms_formats.vary({"mu.int": math.frexp(lms_step)[1], "gain.int": 9})
    forms = {
        "pipelined NLMS": chosen,
        "NLMS": Design(plain, only(formats, "gain", "step")),
        "pipelined LMS": Design(PipelinedLMS(taps, lms_step), lms_formats),
        "retimed DLMS": Design(
            DLMS(taps, lms_step, max(taps // 8, 1), retimed=True), only(lms_formats, "gain", "mu")
        ),
    }
    results = dividers.compare(forms, [(s, rms) for s in ("white", "binary") for rms in study.rms]).drop(
        index="float64"
    )
    rows = []
    for name, (algorithm, policy, *_) in forms.items():
        cost, own = fx.cost(algorithm, policy), results.loc[[name]]
        slow = own[LEVEL][[time.value > 100 for time in own[SLOWING]]]
        row = {"form": name, "multiplies": cost.multiplies, "LUTs": round(cost.area)}
        row |= {"latency": cost.latency, "critical path": longest_path(cost)}
        row[f"worst added {LOSS}"] = highest(own[LOSS])
        row["level that doubles the time (dB)"] = slow.max() if len(slow) else "never"
        rows.append(row)
    gap = max(
        abs(a.value - b.value)
        for a, b in results.loc[["pipelined NLMS", "NLMS"], LOSS].to_numpy().reshape(2, -1).T
    )
    report.section("Beside NLMS, DLMS and the pipelined LMS")
    report.text(
        f"With the same divider, the two NLMS forms differ by at most {gap:.3f} dB of excess MSE at any "
        f"level. The forms without a divider take `mu` = {lms_step:.3g}, which suits the loudest input. "
        f"A time of {study.phase:,} samples means that the run had not converged by then."
    )
    draw_levels(report, results)
    caption = "In the working formats, at one sample a clock, on the even grid of levels alone."
    report.table("forms", rows, caption, formats=".2f")


def add_clock_rates(dividers: Dividers, report: Report, chosen: Design) -> None:
    """The paper's claim, at a sample a clock. Only short filters fit an FPGA so."""
    study, rows = dividers.study, []
    report.section("Clock rate, pipelined and plain")
    if study.quick:
        report.text("This report lacks the clock rates. A quick study skips place and route.")
        return
    points = {"gain": "s18/10", "step": "u17/16"}
    formats = fx.Policy("s16/15", "s18/16", "s36/30", rounding="half_up", points=points)
    try:
        for taps in PLACED_TAPS:
            arguments = taps, study.mu, study.eps
            for name, kind, policy in (
                ("pipelined", PipelinedNLMS, formats.vary({"corr.format": "s18/13"})),
                ("plain", NLMS, formats),
            ):
                placed = fx.place_and_route(
                    kind(*arguments, divider=chosen.algorithm.divider), policy, part="45F"
                )
                rows.append(
                    {
                        "taps": taps,
                        "form": name,
                        "MHz": placed.mhz,
                        "DSP slices": placed.dsp_slices,
                        "LUT4s": placed.luts,
                    }
                )
    except fx.FxdspError as lack:
        report.text(f"This report lacks the clock rates. {lack}")
        return
    mhz = pd.DataFrame(rows).pivot(index="taps", columns="form", values="MHz")
    ratios = (f"{row.pipelined / row.plain:.2f} times as fast at {taps} taps" for taps, row in mhz.iterrows())
    report.text(f"With the same divider and formats, the pipelined form clocks {' and '.join(ratios)}.")
    caption = (
        "At a sample a clock on an ECP5-45F, by Yosys and nextpnr. Each multiplier's operands fit one slice."
    )
    report.table("clock-rates", rows, caption, formats=".1f")


def add_drift(dividers: Dividers, report: Report, chosen: Design) -> None:
    """End each run in silence: the true running sums are then known, and what is left over is drift."""
    study = dividers.study
    frac = 8 - 2 * math.frexp(study.rms[-1])[1]  # leaves 8 bits for a product at the lowest level
    policies = {}
    for where, points in (("products", ("lag", "square", "r", "energy")), ("sums", ("r", "energy"))):
        narrow = chosen.policy.vary({f"{point}.frac": frac for point in points})
        for mode in ("half_even", "floor"):
            policies[f"{where} rounded, {mode}"] = narrow.vary({f"{p}.rounding": mode for p in points})
    lengths = [2 * study.phase * 4**k for k in range(3 if study.quick else 7)]
    quiet = replace(study.bench, source="white", rms=study.rms[-1], change_at=None)
    silence = study.exact.taps + 1
    table = study.sweep(
        study.exact,
        fx.FLOAT64,
        [replace(quiet, samples=n + silence, gaps=[(n, n + silence)]) for n in lengths],
        over={"algorithm": [chosen.algorithm], "policy": policies},
        runs=4,
        window=(-study.phase - silence, -silence),
        metrics={"drift": leftovers},
    )
    table["samples"] -= silence
    columns = {
        "r": "drift of r (LSB, rms)",
        "P": "drift of P (LSB)",
        "excess": "excess MSE over the noise (dB)",
    }
    table["excess"] = table["excess_mse_db"] - table["target_db"] - study.noise_db
    table[["r", "P"]] *= 2.0**frac
    drift = table.groupby(["policy", "samples"], sort=False)[list(columns)].agg(mean).rename(columns=columns)
    final = drift.xs(lengths[-1], level="samples")
    exact = [str(name) for name, row in final.iterrows() if row.iloc[0].value == row.iloc[1].value == 0]

    report.section("Drift of the running sums")
    report.text(
        "The correlations `r` and the energy P add each product, and take it out again later. Here "
        f"they have {frac} fraction bits, at the lowest level; either the products are rounded to that "
        f"before they enter, or the sums round exact products. After {lengths[-1]:,} samples, the drift "
        f"is exactly 0 for: {'; '.join(exact) or 'none'}."
    )
    with report.figure("drift", "Means of 4 runs, with 95 % intervals.", columns=3, height=3.6) as axes:
        for panel, column in zip(axes, columns.values(), strict=True):
            for name, style in zip(policies, ("-", "--", "-", "--"), strict=True):
                draw(panel, lengths, drift[column][name], label=name, linestyle=style, marker="o")
            panel.set(xscale="log", xlabel="samples", ylabel=column)
        for panel in axes[:2]:
            panel.set(yscale="symlog", ylim=(-0.5, 3 * lengths[-1]))
        legend_below(axes[0], 4)
    report.table("drift", final.rename_axis("design"), f"After {lengths[-1]:,} samples.", formats=".1f")


def leftovers(run: fx.Run) -> dict[str, float]:
    """What ``r`` and P hold after silence, where they should be 0 and ``eps``."""
    r = np.asarray(run.state["r"], float)
    eps = fx.simulate(run.algorithm, run.policy, x=[0], d=[0], backend="reference").state["energy_out"]
    return {"r": math.sqrt(np.mean(r**2)), "P": abs(float(run.state["energy_out"] - eps))}


def draw_levels(report: Report, results: pd.DataFrame) -> None:
    sources = results.groupby("input", sort=False)
    caption = "Against the float64 NLMS."
    with report.figure("forms", caption, rows=2, columns=len(sources), sharex=True, sharey="row") as axes:
        for panels, (source, on_source) in zip(axes.T, sources, strict=True):
            for panel, column in zip(panels, (LOSS, "samples to converge"), strict=True):
                for index, (design, rows) in enumerate(on_source.groupby("design", sort=False)):
                    style = "--" if index % 2 else "-"  # for pairs that lie on top of each other
                    draw(panel, rows[LEVEL], rows[column], label=design, linestyle=style)
                panel.set(xlabel=LEVEL, ylabel=f"added {column}" if column == LOSS else column)
                panel.label_outer()
            panels[0].set_title(f"{source} input")
        legend_below(axes[0, 0], 4)
