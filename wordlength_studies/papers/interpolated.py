"""The three papers on interpolated filters: FIR-BIFIR, FIFIR, and border removal."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Final

import numpy as np
import pandas as pd

import fxdsp as fx
from fxdsp.algorithms import BIFIR, FIFIR, IFIR, FirBifir, FirIfir, InterpolatedVolterra, MultiStage, Volterra
from fxdsp.reporting import Report, Study, pooled_db, pooled_erle
from fxdsp.scenarios import BorderPlant, DSLEcho, EthernetCrosstalk, EthernetEcho

MU: Final = 2**-6
STAGE: Final = DSLEcho().samples // 5
WINDOW: Final = 1000
FAILURE_DB: Final = 20  # under its Wiener bound, at which a run counts as failed
LIN_AND_WU: Final = (73.4, 77.5)  # their least and largest ERLE on the eight loops, in dB
CANCELLERS: Final[dict[str, Any]] = {
    "FIR": MultiStage([250], [1], MU, halve_every=STAGE),
    "FIR-IFIR": FirIfir(250, 31, 4, MU, MU, halve_every=STAGE),
    "FIFIR": FIFIR(250, 31, 4, MU, MU, halve_every=STAGE),
    "FIR-BIFIR": FirBifir(250, 31, 4, MU, MU, halve_every=STAGE),
}


def add(study: Study, report: Report) -> None:
    runs = 6 if study.quick else 100
    report.section("FIR-BIFIR: Batista, Tobias and Seara")
    report.text(
        "The paper plots its echo path but does not list it, and gives its results only as curves. Ours is "
        "CSA loop 1 in a cable model whose front end and loop sections are assumed, so the levels need not "
        "be the paper's. All filters model 250 lags with a head of 31 and a factor of 4, in float64, on "
        f"16-PAM. ERLE is over the last {WINDOW:,} samples of {runs} runs, with its 95 % interval."
    )
    _operations(report)
    _responses(report)
    _schedules(study, report, runs)
    _three_stages(study, report, max(runs // 5, 5))

    report.section("FIFIR: Lin and Wu")
    _complexity(report)
    _loops(study, report, runs)

    report.section("Border removal: Batista, Tobias and Seara")
    _borders(study, report, 2 * runs)


def _operations(report: Report) -> None:
    rows: list[dict[str, Any]] = []
    for (name, canceller), published in zip(CANCELLERS.items(), (999, 355, 443, 355), strict=True):
        cost = fx.cost(replace(canceller, halve_every=None))
        counts = {"multiplies": cost.multiplies, "only wiring": cost.wiring_multiplies, "adds": cost.adds}
        rows.append({"filter": name, "Table 2": published, "graph": cost.multiplies + cost.adds, **counts})
    fir, _, fifir, bifir = (row["graph"] for row in rows)
    fir_paper, _, fifir_paper, bifir_paper = (row["Table 2"] for row in rows)
    report.text(
        f"FIR-BIFIR takes {bifir} operations a sample in our graph, and {bifir_paper} in Table 2. "
        "The paper does not count the sum of head and tail, the error, or the two products of a step and "
        f"the error. FIFIR takes {fifir} against {fifir_paper}: the paper also counts its nulled taps and "
        f"the zeros of its interpolator, which the graph leaves out. FIR-BIFIR costs {bifir / fir:.1%} of a "
        f"FIR (the paper has {bifir_paper / fir_paper:.1%}) and {bifir / fifir:.1%} of FIFIR "
        f"({bifir_paper / fifir_paper:.1%})."
    )
    report.table("interpolated-operations", rows, "Operations a sample, at constant steps.")


def _responses(report: Report) -> None:
    scenario, lags = DSLEcho(), slice(26, 51)
    learned = {name: _learned(canceller, scenario) for name, canceller in list(CANCELLERS.items())[1:]}
    path = np.asarray(scenario.response())
    errors = (f"{abs(h[lags] - path[lags]).max():.1e} for {name}" for name, h in learned.items())
    caption = (
        "The echo path, and the trained filters where head and tail meet (the paper's Figures 4 to 7). "
        f"The largest error over these lags is {', '.join(errors)}."
    )
    with report.figure("interpolated-responses", caption, columns=2) as (whole, joint):
        for axes in (whole, joint):
            axes.plot(scenario.response(), color="0.75", linewidth=3, label="echo path")
            axes.set(xlabel="lag", ylabel="response")
        for index, (name, response) in enumerate(learned.items(), 1):
            marker = {"marker": " o+x"[index], "color": f"C{index}", "linewidth": 0.7}
            joint.plot(response, label=name, **marker)
        joint.set(xlim=(lags.start, lags.stop - 1), ylim=(-0.04, 0.005))
        joint.legend()


def _learned(algorithm: Any, scenario: Any) -> Any:
    return algorithm.response(fx.simulate(algorithm, fx.FLOAT64, **scenario.inputs(algorithm)).state)


def _schedules(study: Study, report: Report, runs: int) -> None:
    scenario = DSLEcho()
    critical = {name: fx.theory.critical_step(c, scenario, runs=runs // 2) for name, c in CANCELLERS.items()}
    schedules = {
        "halving from the critical step": {n: _with_steps(c, critical[n]) for n, c in CANCELLERS.items()},
        "halving from 2^-6": CANCELLERS,
        "constant 2^-6": {name: replace(c, halve_every=None) for name, c in CANCELLERS.items()},
        "head 2^-5, tail 2^-7": {
            n: _with_steps(c, 2**-5, 2**-7) for n, c in CANCELLERS.items() if n != "FIR"
        },
    }
    rows: dict[str, dict[str, Any]] = {}
    for name, canceller in CANCELLERS.items():
        theory = fx.theory.predict(canceller, scenario)
        rows[name] = {"filter": name, "critical step": f"{critical[name]:.4f}"}
        rows[name] |= {"in theory": f"{theory.step_bound:.4f}", "Wiener bound": theory.erle_db}

    caption = (
        "ERLE of the runs' mean power while training (the paper's Figure 8); one run that fails drags a "
        "whole curve down. Dashed lines are independence theory. We take the critical step "
        "to be the one at which a constant step ends at 0 dB, so the constant run uses a smaller one."
    )
    tables = {
        schedule: _sweep(study, cancellers, scenario, runs, metrics=["erle_curve_db"])
        for schedule, cancellers in schedules.items()
    }
    gaps = {}
    with report.figure("interpolated-erle", caption, rows=2, columns=2, sharex=True, sharey=True) as grid:
        for axes, (schedule, cancellers) in zip(grid.flat, schedules.items(), strict=True):
            gaps[schedule] = _erle_curves(axes, tables[schedule], cancellers, scenario)
            for name in cancellers:
                rows[name][schedule] = _erle(tables[schedule], name)
            axes.set(title=schedule, ylim=(-10, 90))
            axes.label_outer()
        grid[0, 1].legend()
    caption = "Steps, and the final ERLE in dB of the runs' mean power."
    report.table("interpolated-schedules", list(rows.values()), caption, formats=".1f")

    schedule = "halving from 2^-6"
    fifir, bifir, ifir = (rows[name][schedule].value for name in ("FIFIR", "FIR-BIFIR", "FIR-IFIR"))
    report.text(
        f"On our path, {schedule}, FIR-BIFIR reaches {bifir:.1f} dB, where FIR-IFIR has {ifir:.1f} at the "
        f"same cost and the bound of its own structure is {rows['FIR-BIFIR']['Wiener bound']:.1f}. FIFIR "
        f"reaches {fifir:.1f} dB. The paper ranks FIR-BIFIR first. "
        f"{'Our ranking differs' if fifir > bifir else 'So do we'}. During that training the measured ERLE "
        f"minus that of independence theory, which ignores that successive regressors overlap, runs from "
        f"{gaps[schedule].min():+.0f} to {gaps[schedule].max():+.0f} dB."
    )
    _inductances(report)
    bounds = {name: row["Wiener bound"] for name, row in rows.items()}
    _failures(report, tables["halving from the critical step"], bounds)


def _failures(report: Report, table: pd.DataFrame, bounds: Mapping[str, float]) -> None:
    """A mean of powers follows the worst run, so at the critical step it needs the median beside it."""
    rows = {}
    for name, bound in bounds.items():
        erle = table.erle_db[table.algorithm == name].fillna(-np.inf)
        failed = int((erle < bound - FAILURE_DB).sum())
        rows[name] = {"filter": name, "median": erle.median(), "worst": erle.min(), "failed": failed}
        rows[name] |= {"runs": len(erle), "of the mean power": _erle(table, name)}
    outcomes = " and ".join(
        f"{name} at a median of {row['median']:.1f} dB with {row['failed']} of {row['runs']} runs failed"
        for name, row in rows.items()
        if name in ("FIFIR", "FIR-BIFIR")
    )
    report.text(
        f"The paper's own schedule starts at the critical step. It leaves {outcomes}. A run has failed if it "
        f"ends more than {FAILURE_DB} dB under the Wiener bound."
    )
    caption = "Final ERLE in dB, halving from the critical step."
    report.table("interpolated-critical", list(rows.values()), caption, formats=".1f")


def _inductances(report: Report) -> None:
    """The line transformer sets the echo's tail, which is what the two structures model differently."""
    names, assumed = ("FIR", "FIFIR", "FIR-BIFIR"), DSLEcho().inductance * 1e3
    table = pd.DataFrame({"mH": np.arange(2, 7.1, 0.25)})
    for name in names:
        paths = (DSLEcho(inductance=mH / 1e3) for mH in table.mH)
        table[name] = [fx.theory.predict(CANCELLERS[name], path).erle_db for path in paths]
    ahead = table.mH[table["FIR-BIFIR"] > table["FIFIR"]]
    shown = table[table.mH.isin([assumed, 5, 6])]
    pairs = (
        f"{row['FIR-BIFIR']:.1f} against {row.FIFIR:.1f} dB at {row.mH:g} mH" for _, row in shown.iterrows()
    )
    ranking = (
        f"FIR-BIFIR is ahead, as in the paper, from {ahead.min():g} to {ahead.max():g} mH, so the ranking "
        "rests on that assumption"
        if 0 < len(ahead) < len(table)
        else f"{'FIR-BIFIR' if len(ahead) else 'FIFIR'} is ahead at every one"
    )
    report.text(
        f"We assume a line transformer of {assumed:g} mH, and more inductance gives a longer tail. The "
        f"Wiener bounds of FIR-BIFIR and FIFIR on loop 1 are {', '.join(pairs)}. Of the inductances from "
        f"{table.mH.min():g} to {table.mH.max():g} mH, {ranking}."
    )
    caption = "The best ERLE that each structure can give on loop 1, by the line transformer's inductance."
    with report.figure("interpolated-inductance", caption) as axes:
        for name in names:
            axes.plot(table.mH, table[name], color=f"C{[*CANCELLERS].index(name)}", label=name)
        axes.axvline(assumed, color="0.5", linestyle=":", label="assumed elsewhere")
        axes.set(xlabel="inductance (mH)", ylabel="Wiener bound on ERLE (dB)")
        axes.legend()
    report.table("interpolated-inductance", table, "Those bounds, in dB.", formats=".1f", show=False)


def _with_steps(canceller: Any, head: float, tail: float | None = None) -> Any:
    if isinstance(canceller, MultiStage):
        return replace(canceller, mu=head)
    return replace(canceller, mu_head=head, mu_tail=tail or head)


def _sweep(
    study: Study, filters: Mapping[str, Any], scenario: Any, runs: int, **options: Any
) -> pd.DataFrame:
    first, options = next(iter(filters.values())), {"window": WINDOW} | options
    return study.sweep(first, fx.FLOAT64, scenario, over={"algorithm": dict(filters)}, runs=runs, **options)


def _erle_curves(axes: Any, table: pd.DataFrame, cancellers: Mapping[str, Any], scenario: Any) -> Any:
    """Draw each canceller's ERLE with its theory, and return by how much it passes that, block by block."""
    gaps = []
    for name, curve in zip(cancellers, fx.metrics.pool(table).erle_curve_db, strict=True):
        theory, colour = fx.theory.predict(cancellers[name], scenario), f"C{[*CANCELLERS].index(name)}"
        residual = theory.learning_curve(scenario.samples) / theory.d_power
        _draw(axes, curve, -10 * np.log10(residual), name, colour)
        gaps.append(curve + 10 * np.log10([block.mean() for block in np.array_split(residual, len(curve))]))
    axes.set_ylabel("ERLE (dB)")
    return np.concatenate(gaps)


def _erle(table: pd.DataFrame, name: str) -> Any:
    return pooled_erle(table[table.algorithm == name])


def _draw(axes: Any, curve: Any, theory: Any, label: str, colour: str) -> None:
    axes.plot((np.arange(len(curve)) + 0.5) * len(theory) / len(curve), curve, color=colour, label=label)
    axes.plot(theory, "--", color=colour, linewidth=0.9)
    axes.set_xlabel("sample")


def _three_stages(study: Study, report: Report, runs: int) -> None:
    stages = MultiStage((40, 60, 400), (4, 1, 8), 2**-7, halve_every=EthernetEcho().samples // 5)
    cancellers = {
        "FIR": replace(stages, lengths=[500], factors=[1]),
        "IFIR, FIR, IFIR": replace(stages, remove="none"),
        "IFIR, FIR, BIFIR": replace(stages, remove="start"),
        "BIFIR, FIR, BIFIR": stages,
    }
    rows: dict[str, dict[str, Any]] = {name: {"stages": name} for name in cancellers}
    for path, scenario in (("echo", EthernetEcho()), ("crosstalk", EthernetCrosstalk())):
        table = _sweep(study, cancellers, scenario, runs)
        for name, canceller in cancellers.items():
            theory = fx.theory.predict(canceller, scenario)
            rows[name] |= {"weights": len(theory.weights), "eigenvalue spread": theory.spread}
            rows[name] |= {f"{path} bound": theory.erle_db, f"{path} ERLE": _erle(table, name)}
    caption = (
        "The three-stage form for 10GBASE-T, which the paper describes but does not simulate. Both paths are "
        f"assumed. In dB, over {runs} runs."
    )
    report.table("interpolated-ethernet", list(rows.values()), caption, formats=".1f")


def _complexity(report: Report) -> None:
    fir = fx.cost(fx.algorithms.LMS(250, MU)).multiplies
    rows = []
    for factor, published in ((2, 63), (4, 45), (8, 40)):
        fifir = FIFIR(250, 31, factor, MU, MU, nulling=False)
        by_rule = (2 * len(fifir.step_sizes()) + 6 * factor - 1) / 500
        graph = fx.cost(replace(fifir, nulling=True)).multiplies / fir
        rows.append(
            {"factor": factor, "paper": published, "paper's rule": 100 * by_rule, "graph": 100 * graph}
        )
    odd = [str(row["factor"]) for row in rows if round(row["paper's rule"]) != row["paper"]]
    rules = f"do not give its figure at a factor of {' or '.join(odd)}" if odd else "give its figures"
    caption = (
        f"Multiplies, in % of a FIR's; the paper calls this the reduction. Its own rules {rules}. "
        "The graph leaves out nulled taps and the interpolator's zeros."
    )
    report.table("interpolated-fifir-cost", rows, caption, formats=".1f")


def _loops(study: Study, report: Report, runs: int) -> None:
    cancellers = {
        "FIFIR": CANCELLERS["FIFIR"],
        "without nulling": replace(CANCELLERS["FIFIR"], nulling=False),
        "50 dB window": replace(CANCELLERS["FIFIR"], attenuation=50),
    }
    rows = []
    for scenario in (DSLEcho(loop, end=end) for end in ("co", "cpe") for loop in DSLEcho.LOOPS):
        table = _sweep(study, cancellers, scenario, runs // 2)
        row = {"end": scenario.end.upper(), "loop": scenario.loop}
        row["Wiener bound"] = fx.theory.predict(cancellers["FIFIR"], scenario).erle_db
        rows.append(row | {name: _erle(table, name) for name in cancellers})
    frame = pd.DataFrame(rows)
    erle, slow, wide = (frame[name].map(lambda estimate: estimate.value) for name in cancellers)
    nulled, full, _ = (fx.theory.predict(canceller, DSLEcho()) for canceller in cancellers.values())

    def summary(values: pd.Series) -> str:
        co, cpe = values[frame.end == "CO"], values[frame.end == "CPE"]
        return (
            f"{co.min():.1f} to {co.max():.1f} dB at the CO and {cpe.min():.1f} to {cpe.max():.1f} dB at the "
            f"CPE, with means of {co.mean():.1f} and {cpe.mean():.1f} dB; "
            f"{values.between(*LIN_AND_WU).sum()} of the {len(values)} paths lie within the paper's range"
        )

    report.text(
        "The paper publishes neither its front end, its steps, its window's attenuation nor its echo paths; "
        f"we assume the first three. It reports an ERLE of {LIN_AND_WU[0]} to {LIN_AND_WU[1]} dB on the "
        "eight CSA loops, with means of 74.7 dB at the central office (CO) and 75.1 dB at the customer's "
        "end (CPE)."
    )
    report.bullets(
        [
            f"With our window of {cancellers['FIFIR'].attenuation:g} dB we get {summary(erle)}.",
            f"With a window of 50 dB we get {summary(wide)}.",
            "The paper finds that nulling keeps the bound and speeds up convergence. On loop 1 it changes "
            f"our bound by {nulled.erle_db - full.erle_db:+.2f} dB, the eigenvalue spread from "
            f"{full.spread:,.0f} to {nulled.spread:.1f}, and the final ERLE by {erle[0] - slow[0]:+.0f} dB.",
        ]
    )
    caption = f"Our echo paths, and FIFIR's ERLE on them over {runs // 2} runs (the paper's Figures 4 and 6)."
    with report.figure("interpolated-loops", caption, rows=2, columns=2, sharey="row") as grid:
        for (paths, results), (end, part) in zip(grid.T, frame.groupby("end"), strict=True):
            for loop in part.loop:
                paths.plot(
                    DSLEcho(loop, end=str(end).lower()).response(), linewidth=0.9, label=f"loop {loop}"
                )
            paths.set(title=end, xlabel="lag", xlim=(0, 120))
            results.axhspan(*LIN_AND_WU, color="0.85", label="the paper's range")
            results.plot(part.loop, part["Wiener bound"], "k_", markersize=12, label="Wiener bound")
            results.plot(part.loop, erle[part.index], "o", color="C2", label="FIFIR")
            results.plot(part.loop, wide[part.index], "s", color="C0", label="50 dB window")
            results.plot(part.loop, slow[part.index], "x", color="C1", label="without nulling")
            results.set_xlabel("loop")
        grid[0, 0].set_ylabel("response")
        grid[1, 0].set_ylabel("ERLE (dB)")
        grid[0, 0].legend(ncols=2)
        grid[1, 0].legend(ncols=2, loc="center", bbox_to_anchor=(0.5, 0.35))
    report.table("interpolated-loops", frame, "ERLE in dB on each loop.", formats=".1f", show=False)


def _borders(study: Study, report: Report, runs: int) -> None:
    filters = {
        "full": Volterra(11, 5e-4),
        "with border": InterpolatedVolterra(11, 2, 5e-4, remove="none"),
        "border removed": InterpolatedVolterra(11, 2, 5e-4),
    }
    examples = {
        "Example 1": BorderPlant("decay", quadratic=0.5),
        "Example 2": BorderPlant("bell", quadratic=0.5),
    }
    rows: list[dict[str, Any]] = []
    caption = f"MSE over {runs} runs (the paper's Figures 3 and 7); dashed lines are independence theory."
    with report.figure("interpolated-volterra", caption, columns=2, sharey=True) as grid:
        for axes, (example, plant) in zip(grid, examples.items(), strict=True):
            rows += [{"plant": example} | row for row in _mse_curves(study, axes, filters, plant, runs)]
            axes.set_title(example)
            axes.label_outer()
        grid[0].legend()
    first, second = (rows[i + 1]["MSE"].value - rows[i + 2]["MSE"].value for i in (0, 3))
    critical = fx.theory.critical_step(filters["border removed"], examples["Example 1"], runs=runs // 10)
    plain, removed = fx.cost(filters["with border"]), fx.cost(filters["border removed"])
    report.text(
        "The paper gives only the shapes of its two second-order plants, a decay and a bell, so ours are "
        "assumed, as is the noise at -40 dB. It finds that removing the border helps much on the first and "
        f"less on the second; our gains are {first:.1f} and {second:.1f} dB. It counts 4 multiplies and 2 "
        "adds for the removal; our graph shares partial sums, and takes "
        f"{removed.multiplies - plain.multiplies} and {removed.adds - plain.adds}. Its step is 0.2 of a "
        f"critical one that it does not give; ours is 0.0005, which is {5e-4 / critical:.2f} of the critical "
        "step with the border removed."
    )
    for example, plant in examples.items():
        for name, kind in (("IFIR", IFIR), ("BIFIR", BIFIR)):
            linear, linear_plant = kind(11, 2, 5e-4), replace(plant, quadratic=0.0)
            mse = pooled_db(study.sweep(linear, fx.FLOAT64, linear_plant, runs=runs // 5).mse_db)
            rows.append({"plant": f"{example}, linear part"} | _mse_row(name, linear, linear_plant, mse))
    report.table("interpolated-volterra", rows, "Least and final MSE, in dB.", formats=".1f")
    _kernels(report, dict(list(filters.items())[1:]), examples)


def _mse_row(name: str, algorithm: Any, plant: BorderPlant, mse: Any) -> dict[str, Any]:
    theory = fx.theory.predict(algorithm, plant)
    expected = theory.mmse_db + 10 * np.log10(1 + theory.misadjustment)
    return {
        "filter": name,
        "weights": len(theory.weights),
        "MMSE": theory.mmse_db,
        "theory": expected,
        "MSE": mse,
    }


def _mse_curves(
    study: Study, axes: Any, filters: Mapping[str, Any], plant: BorderPlant, runs: int
) -> list[dict[str, Any]]:
    table = _sweep(study, filters, plant, runs, metrics=["mse_curve_db"], window=5000)
    curves, rows = fx.metrics.pool(table).mse_curve_db, []
    for index, (name, volterra) in enumerate(filters.items()):
        theory = fx.theory.predict(volterra, plant).learning_curve(plant.samples)
        _draw(axes, curves[index], 10 * np.log10(theory), name, f"C{index}")
        rows.append(_mse_row(name, volterra, plant, pooled_db(table.mse_db[table.algorithm == name])))
    axes.set_ylabel("MSE (dB)")
    return rows


def _kernels(report: Report, filters: Mapping[str, Any], examples: Mapping[str, BorderPlant]) -> None:
    caption = (
        "The first-order kernels after one run, and the second-order ones of the plant and of both filters "
        "on one colour scale (the paper's Figures 4 to 6 and 8 to 10)."
    )
    with report.figure("interpolated-kernels", caption, rows=2, columns=4, height=4.8) as grid:
        for (line, *surfaces), (example, plant) in zip(grid, examples.items(), strict=True):
            kernels = {"plant": plant.kernels()} | {name: _learned(f, plant) for name, f in filters.items()}
            for surface, style, (name, (h1, h2)) in zip(
                surfaces, ("k-", "C1o:", "C2x:"), kernels.items(), strict=True
            ):
                line.plot(h1, style, label=name)
                surface.imshow(h2, vmin=0, vmax=plant.quadratic)
                surface.set(title=name, xlabel="lag", yticks=(0, 5, 10))
                surface.grid(False)
            line.set(title=example, xlabel="lag")
        grid[0, 0].legend()
