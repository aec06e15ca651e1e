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
CANCELLERS: Final[dict[str, Any]] = {
    "FIR": MultiStage([250], [1], MU, halve_every=STAGE),
    "FIR-IFIR": FirIfir(250, 31, 4, MU, MU, halve_every=STAGE),
    "FIFIR": FIFIR(250, 31, 4, MU, MU, halve_every=STAGE),
    "FIR-BIFIR": FirBifir(250, 31, 4, MU, MU, halve_every=STAGE),
}


def add(study: Study, report: Report) -> None:
    runs = 10 if study.quick else 100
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
    report.text(
        f"FIR-BIFIR takes {bifir} operations a sample in our graph, and 355 in the paper's Table 2. The "
        "paper leaves out four that hardware needs: the sum of head and tail, the error, and the two "
        f"products of a step and the error. FIFIR's {fifir} has those four too, but not the 2 nulled taps "
        f"and the 4 zeros of its interpolator, which the paper counts. FIR-BIFIR costs {bifir / fir:.1%} of "
        f"a FIR (the paper has 35.5%) and {bifir / fifir:.1%} of FIFIR (80.1%)."
    )
    report.table("interpolated-operations", rows, "Operations a sample, at constant steps.")


def _responses(report: Report) -> None:
    scenario = DSLEcho()
    caption = (
        "The echo path, and the trained filters where head and tail meet (the paper's Figures 4 to 7). "
        "FIR-IFIR has a notch there, which the other two close."
    )
    with report.figure("interpolated-responses", caption, columns=2) as (whole, joint):
        for axes in (whole, joint):
            axes.plot(scenario.response(), color="0.75", linewidth=3, label="echo path")
            axes.set(xlabel="lag", ylabel="response")
        for index, (name, canceller) in list(enumerate(CANCELLERS.items()))[1:]:
            marker = {"marker": " o+x"[index], "color": f"C{index}", "linewidth": 0.7}
            joint.plot(_learned(canceller, scenario), label=name, **marker)
        joint.set(xlim=(26, 50), ylim=(-0.04, 0.005))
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
        "ERLE while training (the paper's Figure 8); dashed lines are independence theory. We take the "
        "critical step to be the one at which a constant step ends at 0 dB, so the constant run uses a "
        "smaller one."
    )
    with report.figure("interpolated-erle", caption, rows=2, columns=2, sharex=True, sharey=True) as grid:
        for axes, (schedule, cancellers) in zip(grid.flat, schedules.items(), strict=True):
            for name, erle in _erle_curves(study, axes, cancellers, scenario, runs).items():
                rows[name][schedule] = erle
            axes.set(title=schedule, ylim=(-10, 90))
            axes.label_outer()
        grid[0, 1].legend()
    report.table("interpolated-schedules", list(rows.values()), "Steps, and final ERLE in dB.", formats=".1f")

    fifir, bifir, ifir = (
        rows[name]["halving from 2^-6"].value for name in ("FIFIR", "FIR-BIFIR", "FIR-IFIR")
    )
    ranking = "Our ranking differs" if fifir > bifir else "So do we"
    report.text(
        f"Removing the boundary gains {bifir - ifir:.0f} dB over FIR-IFIR at the same cost. The paper ranks "
        f"FIR-BIFIR first. {ranking}: on our path, halving from 2^-6, FIFIR reaches {fifir:.1f} dB and "
        f"FIR-BIFIR {bifir:.1f} dB, {rows['FIR-BIFIR']['Wiener bound'] - bifir:.1f} dB under the bound of "
        "its structure, which no step can pass. Independence theory ignores that successive regressors "
        "overlap, so at steps this near the limit it misses the course of training by many dB, either way."
    )
    bursts = [rows[name]["halving from the critical step"].value for name in ("FIFIR", "FIR-BIFIR")]
    report.text(
        f"Under the paper's own schedule, which starts at the critical step, FIFIR ends at {bursts[0]:.0f} "
        f"dB and FIR-BIFIR at {bursts[1]:.0f} dB. There the error comes in rare bursts, and a few runs "
        "decide the mean."
    )


def _with_steps(canceller: Any, head: float, tail: float | None = None) -> Any:
    if isinstance(canceller, MultiStage):
        return replace(canceller, mu=head)
    return replace(canceller, mu_head=head, mu_tail=tail or head)


def _sweep(
    study: Study, filters: Mapping[str, Any], scenario: Any, runs: int, **options: Any
) -> pd.DataFrame:
    first, options = next(iter(filters.values())), {"window": WINDOW} | options
    return study.sweep(first, fx.FLOAT64, scenario, over={"algorithm": dict(filters)}, runs=runs, **options)


def _erle_curves(
    study: Study, axes: Any, cancellers: Mapping[str, Any], scenario: Any, runs: int
) -> dict[str, Any]:
    """Draw each canceller's ERLE with its theory, and return the final ERLEs."""
    table = _sweep(study, cancellers, scenario, runs, metrics=["erle_curve_db"])
    for name, curve in zip(cancellers, fx.metrics.pool(table).erle_curve_db, strict=True):
        theory, colour = fx.theory.predict(cancellers[name], scenario), f"C{[*CANCELLERS].index(name)}"
        _draw(
            axes, curve, 10 * np.log10(theory.d_power / theory.learning_curve(scenario.samples)), name, colour
        )
    axes.set_ylabel("ERLE (dB)")
    return {name: _erle(table, name) for name in cancellers}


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
    caption = (
        "Multiplies, in % of a FIR's; the paper calls this the reduction. Its own rules do not give its "
        "figures at factors 2 and 8. The graph leaves out nulled taps and the interpolator's zeros."
    )
    report.table("interpolated-fifir-cost", rows, caption, formats=".1f")


def _loops(study: Study, report: Report, runs: int) -> None:
    cancellers = {
        "FIFIR": CANCELLERS["FIFIR"],
        "without nulling": replace(CANCELLERS["FIFIR"], nulling=False),
    }
    rows = []
    for scenario in (DSLEcho(loop, end=end) for end in ("co", "cpe") for loop in DSLEcho.LOOPS):
        table = _sweep(study, cancellers, scenario, runs // 2)
        row = {"end": scenario.end.upper(), "loop": scenario.loop}
        row["Wiener bound"] = fx.theory.predict(cancellers["FIFIR"], scenario).erle_db
        rows.append(row | {name: _erle(table, name) for name in cancellers})
    frame = pd.DataFrame(rows)
    erle, slow = (frame[name].map(lambda estimate: estimate.value) for name in cancellers)
    nulled, full = (fx.theory.predict(canceller, DSLEcho()) for canceller in cancellers.values())
    report.text(
        "The paper publishes neither its front end, its steps, its window's attenuation nor its echo paths; "
        "we assume the first three. It reports an ERLE of 73.4 to 77.5 dB on the eight CSA loops, with "
        "means of 74.7 dB at the central office (CO) and 75.1 dB at the customer's end (CPE). We get "
        f"{erle.min():.1f} to {erle.max():.1f} dB, with means of {erle[frame.end == 'CO'].mean():.1f} and "
        f"{erle[frame.end == 'CPE'].mean():.1f} dB. The paper finds that nulling keeps the bound and speeds "
        f"up convergence: on loop 1 our bound moves by {full.erle_db - nulled.erle_db:.2f} dB, the "
        f"eigenvalue spread falls from {full.spread:,.0f} to {nulled.spread:.1f}, and training ends "
        f"{erle[0] - slow[0]:.0f} dB higher."
    )
    caption = f"Our echo paths, and FIFIR's ERLE on them over {runs // 2} runs (the paper's Figures 4 and 6)."
    with report.figure("interpolated-loops", caption, rows=2, columns=2, sharey="row") as grid:
        for (paths, results), (end, part) in zip(grid.T, frame.groupby("end"), strict=True):
            for loop in part.loop:
                paths.plot(
                    DSLEcho(loop, end=str(end).lower()).response(), linewidth=0.9, label=f"loop {loop}"
                )
            paths.set(title=end, xlabel="lag", xlim=(0, 120))
            results.axhspan(73.4, 77.5, color="0.85", label="the paper's range")
            results.plot(part.loop, part["Wiener bound"], "k_", markersize=12, label="Wiener bound")
            results.plot(part.loop, erle[part.index], "o", color="C2", label="FIFIR")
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
        f"less on the second; we gain {first:.1f} and {second:.1f} dB. It counts 4 multiplies and 2 adds for "
        f"the removal; our graph shares partial sums, and takes {removed.multiplies - plain.multiplies} and "
        f"{removed.adds - plain.adds}. Its step is 0.2 of a critical one that it does not give; ours is "
        f"0.0005, which is {5e-4 / critical:.2f} of the critical step with the border removed."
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
