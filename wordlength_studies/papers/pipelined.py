"""Harada, Nishikawa and Kiya, "A Pipelined Architecture for Normalized LMS Adaptive Digital Filters"."""

from dataclasses import replace
from typing import Any, Final

import numpy as np
import pandas as pd

import fxdsp as fx
from fxdsp.algorithms import DLMS, LMS, NLMS, PipelinedLMS, PipelinedNLMS
from fxdsp.algorithms.dividers import Table
from fxdsp.reporting import Report, Study, pooled_db
from fxdsp.scenarios import AR1, ColouredIdentification, PlantChange, SystemIdentification

EPS: Final = 1e-6
LMS_STEP: Final = 2e-5  # the paper's, which it found fastest by trial
BLOCK: Final = 50  # samples to a point of a learning curve
STYLES: Final[dict[str, dict[str, Any]]] = {
    "NLMS": {"color": "C5", "linewidth": 4},
    "pipelined NLMS": {"color": "black", "linewidth": 1},
    "LMS": {"color": "C1"},
}


def add(study: Study, report: Report) -> None:
    runs = 10 if study.quick else 100
    report.section("Pipelined NLMS (Harada, Nishikawa and Kiya)")
    report.text(
        "The paper shows two learning curves and gives no number from them, so only its claim can be "
        "checked: that the pipelined form converges exactly as NLMS does. Its 100-tap plant is unpublished; "
        "we draw Gaussian taps of unit norm for each run. We also assume unit drive for the AR(1) input, "
        f"and add a regulariser of {EPS:g}, without which a first sample of 0 gives NaN for good. The noise "
        f"variance (1e-4) and the steps are the paper's. It averages 10 runs, and we {runs}."
    )
    _coloured_input(study, report, runs)
    _plant_change(study, report, runs)
    _fixed_point(study, report, max(runs // 5, 4))
    _operators(report)


def _coloured_input(study: Study, report: Report, runs: int) -> None:
    report.subsection("Experiment 1: AR(1) input with a pole of 0.99")
    scenario = ColouredIdentification()
    windows = [(900, 1000), (9000, 10_000), (19_000, 20_000)]
    _experiment(
        study,
        report,
        "coloured",
        "Fig. 5",
        scenario,
        _forms(100) | {"LMS": LMS(100, LMS_STEP)},
        windows,
        runs,
    )

    steps = [LMS_STEP * factor for factor in (0.5, 1, 1.5, 2.5)]
    peak = {"peak_db": lambda run: fx.metrics.learning_curve_db(run["e"], BLOCK).max()}
    over = {"mu": steps}
    table = study.sweep(
        LMS(100, LMS_STEP), fx.FLOAT64, scenario, over=over, runs=runs, window=1000, metrics=peak
    )
    table["blew_up"] = table["diverged_at"].notna() | (table["peak_db"] > table["target_db"] + 30)
    safe = table.groupby("mu").filter(lambda rows: not rows["blew_up"].any()).groupby("mu")["mse_db"].median()
    best = f"{safe.idxmin():g} ends lowest" if len(safe) else "there is none"
    report.table(
        "pipelined-lms-step",
        [
            {
                "mu": mu,
                "median final MSE (dB)": rows["mse_db"].median(),
                "runs that blow up": rows["blew_up"].sum(),
            }
            for mu, rows in table.groupby("mu")
        ],
        f"The paper found {LMS_STEP:g} to be the fastest step for LMS. Of these steps with no run that "
        f"blows up, {best}, on our assumed drive. A run blows up if its error "
        f"over {BLOCK} samples ever passes the power of `d` by 30 dB.",
        formats={"median final MSE (dB)": ".1f"},
    )


def _plant_change(study: Study, report: Report, runs: int) -> None:
    report.subsection("Experiment 2: white input, and a new plant at sample 1,000")
    windows = [(900, 1000), (1000, 1100), (1900, 2000), (3500, 4000)]
    scenario = PlantChange()
    final = _experiment(study, report, "change", "Fig. 6", scenario, _forms(200), windows, runs)
    assert scenario.noise_db is not None
    report.text(
        "The paper identifies a plant of 100 taps with 200 here. At a step of 1, theory puts the final MSE "
        f"at twice the noise, {scenario.noise_db + 10 * np.log10(2):.1f} dB, for any plant that fits the "
        f"filter; the pipelined form ends at {final:.1f} dB."
    )


def _forms(taps: int) -> dict[str, Any]:
    return {"NLMS": NLMS(taps, 1.0, EPS), "pipelined NLMS": PipelinedNLMS(taps, 1.0, EPS)}


def _experiment(
    study: Study,
    report: Report,
    name: str,
    figure: str,
    scenario: SystemIdentification,
    forms: dict[str, Any],
    windows: list[tuple[int, int]],
    runs: int,
) -> Any:
    """Show the forms side by side, and return the pipelined one's MSE over the last window."""
    spans = {f"{a:,} to {b:,}": fx.metrics.builtin("mse_db", window=(a, b)) for a, b in windows}
    metrics = spans | {"curve_db": fx.metrics.builtin("mse_curve_db", block=BLOCK)}
    table = study.sweep(
        forms["NLMS"], fx.FLOAT64, scenario, over={"algorithm": forms}, runs=runs, metrics=metrics
    )
    signals: dict[str, Any] = scenario.inputs(forms["NLMS"])
    plain, pipelined = (
        fx.simulate(forms[form], fx.FLOAT64, **signals) for form in ("NLMS", "pipelined NLMS")
    )
    error_gap = abs(pipelined["e"] - plain["e"]).max()
    weight_gap = abs(forms["pipelined NLMS"].response(pipelined.state) - plain.state["w"]).max()
    report.text(
        f"The paper calls the two curves identical. In one run in float64, the two errors differ by at most "
        f"{error_gap:.0e}, and the reconstructed weights from those of NLMS by {weight_gap:.0e}."
    )
    with report.figure(f"pipelined-{name}", f"The paper's {figure}, run again in float64.") as axes:
        for form, curve in fx.metrics.pool(table)[["algorithm", "curve_db"]].itertuples(index=False):
            axes.plot(BLOCK * (np.arange(len(curve)) + 0.5), curve, label=form, **STYLES[form])
        axes.set(xlabel="sample", ylabel="MSE (dB)")
        axes.legend()
    rows = [
        {"filter": form} | {span: pooled_db(group[span]) for span in spans}
        for form, group in table.groupby("algorithm", sort=False)
    ]
    report.table(
        f"pipelined-{name}", rows, "MSE in dB over these samples, with 95 % intervals.", formats=".1f"
    )
    return next(row for row in rows if row["filter"] == "pipelined NLMS")[list(spans)[-1]]


def _fixed_point(study: Study, report: Report, runs: int) -> None:
    report.subsection("Both experiments in fixed point")
    rows = []
    for title, taps, scenario, window in (
        ("1, scaled by 2^-6", 100, ColouredIdentification(rms=AR1(0.99, rms=None).level / 64), 1000),
        ("2, scaled by 2^-3", 200, PlantChange(rms=1 / 8), 500),
    ):
        exact = PipelinedNLMS(taps, 1.0, 2**-20)
        built = replace(exact, divider=Table(3, 5))
        row: dict[str, Any] = {"experiment": title}
        for column, algorithm, policy in (("float64", exact, fx.FLOAT64), ("fixed", built, built.policy())):
            table = study.sweep(algorithm, policy, scenario, runs=runs, window=window)
            row[column] = fx.metrics.pool(table)["mse_db"].item()
        rows.append(row | {"loss": row["fixed"] - row["float64"]})
    report.table(
        "pipelined-fixed-point",
        rows,
        f"The paper has no fixed-point result. This is the final MSE in dB, over {runs} runs, with the "
        "formats of `PipelinedNLMS.policy()` and an 8-entry reciprocal table, `Table(3, 5)`.",
        formats=".2f",
    )


def _operators(report: Report, n: int = 100) -> None:
    report.subsection(f"Table 1: operators, for N = {n}")
    plain, pipelined = NLMS(n), PipelinedNLMS(n)
    cited = {"multiplies": 5 * n + 1, "adds": 5 * n + 1, "divides": 0, "registers": 6 * n, "latency": n}
    published = {
        "NLMS": plain.published_cost() | {"critical_path": f"3 multiplies + {n + 2} adds"},
        "pipelined NLMS": pipelined.published_cost() | {"critical_path": "2 multiplies + 2 adds"},
        "pipelined LMS of Zhu, Douglas and Smith": cited | {"critical_path": "1 multiply + 2 adds"},
    }
    built = {
        "NLMS": plain,
        "pipelined NLMS": pipelined,
        "PipelinedLMS": PipelinedLMS(n, LMS_STEP),
        f"DLMS, delay {n}, retimed": DLMS(n, LMS_STEP, n, retimed=True),
    }
    rows = [{"filter": name, "count": "paper", **counts} for name, counts in published.items()]
    rows += [{"filter": name, "count": "ours", **fx.cost(form).columns()} for name, form in built.items()]
    table = pd.DataFrame(rows)[["filter", "count", *cited, "critical_path"]]
    table = table.sort_values("filter", key=lambda names: pd.Index(pd.factorize(names)[0]), kind="stable")
    table = table.rename(columns={"critical_path": "critical path"})
    report.table("pipelined-operators", table, "The paper's counts, and ours from the traced graph.")

    def gaps(form: Any) -> str:
        ours, theirs = fx.cost(form).columns(), form.published_cost()
        found = [f"{ours[key] - theirs[key]:+} {key}" for key in cited if ours[key] != theirs[key]]
        return f"our counts differ from the paper's by {', '.join(found)}" if found else "the counts agree"

    report.bullets(
        [
            f"Pipelined NLMS: {gaps(pipelined)}. We did not have its block diagrams, and built the filter "
            "from its equations. We assume that it counts three additions of zero in the last module, none "
            "for `y`, and a second delay line for the input. The divider has a path of its own, "
            f"{fx.cost(pipelined).divider_path}; the paper's is its (17).",
            f"NLMS: {gaps(plain)}. The paper sums along a chain and we in a tree, and we count the divider "
            "on the path. Ours keeps the squares in a line of N registers, where we assume that the paper "
            "has a second squarer.",
            "The paper's pipelined LMS is a delayed LMS with a correction term, which it only cites; we "
            "quote that row and do not build it. `PipelinedLMS` is another circuit: the paper's own, without "
            "the divider.",
        ]
    )
