"""``fxdsp sweep``."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import click

import fxdsp as fx
from fxdsp.cli import axes, options, values
from fxdsp.cli.choices import load_metrics, load_policy
from fxdsp.cli.terminal import echo_heading, echo_table
from fxdsp.errors import InputError
from fxdsp.files.writers import check_table_path, write_table

if TYPE_CHECKING:
    import pandas as pd

_MAX_PRINTED_ROWS: Final = 60


@click.command("sweep")
@options.setup_options()
@click.option(
    "--over",
    multiple=True,
    metavar="KEY=VALUES",
    help="An axis: coefficient.frac=10:24 (both ends included), taps=32:128:32, rounding=floor,half_even.",
)
@click.option(
    "--runs", type=options.COUNT, default=1, metavar="N", help="Seeds for each grid point.  [default: 1]"
)
@click.option(
    "--metric", "metrics", multiple=True, metavar="NAME", help="A column: sqnr_db, cost, file.py:function..."
)
@options.record_option
@options.device_options
@options.backend_option
@options.window_option
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="FILE", help="Every row: .csv, .parquet or .json."
)
@options.plot_option
@options.execution_options
def command(
    setup: options.Setup,
    over: tuple[str, ...],
    runs: int,
    metrics: tuple[str, ...],
    record: tuple[str, ...],
    dsp: str | None,
    clocks: int,
    backend: str,
    window: str,
    out: Path | None,
    plot: Path | None,
    store: str | None,
    scheduler: str | None,
    workers: int | None,
) -> None:
    """Run an algorithm over a grid of formats or arguments, and print the average of each grid point.

    A key is an argument, rounding, overflow, scenario.FIELD, or a role or point followed by .format,
    .int, .frac or .word.

    \b
    fxdsp sweep nlms --set taps=128 --scenario g168echo --runs 10 \\
        --over coefficient.frac=12:22 --over rounding=floor,half_even --out erle.csv
    """
    typed = {key: axes.items(key, text) for key, text in values.assignments(over, "--over").items()}
    grid = {key: _axis(key, items) for key, items in typed.items()}
    setup = setup.starting_at({key: items[0] for key, items in typed.items()})
    algorithm, policy, scenario = setup.algorithm, setup.policy, setup.scenario_axis
    columns = load_metrics(metrics)
    if dsp or clocks > 1:
        columns["cost"] = fx.metrics.builtin("cost", dsp=dsp, clocks=clocks)
    if out:
        check_table_path(out)
    with options.executor_for(scheduler) as executor:
        table = fx.sweep(
            algorithm,
            policy,
            scenario,
            over=grid,
            runs=runs,
            seed=setup.seed,
            metrics=columns,
            record=values.names(record),
            backend=backend,
            initial=setup.initial,
            window=values.parse(window),
            store=store,
            executor=executor,
            workers=workers,
        )
    if out:
        write_table(out, table)
    if table.error.notna().all():
        raise InputError(f"Every row failed. The first: {table.error.iloc[0]}")
    if "policy" not in grid:
        click.echo(setup.policy_line)
    _echo_summary(table, runs, is_saved=out is not None)
    if plot:  # last, since a grid can have too many keys to draw
        options.save_plot(table, plot)


def _axis(key: str, items: list[str]) -> list[Any] | dict[str, Any]:
    """Plain values stand for themselves; any other goes by the text that was typed."""
    if key in ("algorithm", "scenario"):
        raise InputError(f"--over takes no {key}: repeat --scenario, or run one sweep for each algorithm.")
    if key == "policy":
        return {item: load_policy(item) for item in items}
    return axes.choices(key, items)


def _echo_summary(table: "pd.DataFrame", runs: int, is_saved: bool) -> None:
    from fxdsp.metrics.pooling import meanings_in

    pooled = fx.metrics.pool(table)
    keys = pooled.attrs["keys"]
    counts = [name for name in ("zero_divisions", "restarts", "diverged", "failed") if name in pooled]
    curves = [name for name in pooled if name not in keys and pooled[name].dtype == object]
    meanings = meanings_in(pooled)
    hidden = ["runs", "samples", *curves, *(name for name in counts if not pooled[name].any())]
    hidden += [meaning.weights for meaning in meanings.values() if meaning.weights]
    if pooled.overflows.equals(pooled.unintended_overflows):
        hidden.append("unintended_overflows")
    if is_clean := (pooled.overflows == 0).all():
        hidden.append("overflows")
    shown = pooled.drop(columns=hidden, errors="ignore")
    echo_heading(
        f"{len(pooled):,} grid point{'s' * (len(pooled) > 1)}" + f", {runs:,} runs each" * (runs > 1)
    )
    # Without --out, the terminal has the only copy.
    rows = _MAX_PRINTED_ROWS if is_saved else len(shown)
    echo_table(
        shown.head(rows),
        {name: ".2f" for name in shown.columns if meanings[name].is_decibels and name not in keys},
        len(keys),
    )
    if len(shown) > rows:
        click.echo(f"... and {len(shown) - rows:,} more, in the file.")
    if is_clean:
        click.echo("No run overflowed.")
