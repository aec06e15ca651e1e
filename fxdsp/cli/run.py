"""``fxdsp run``."""

import textwrap
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

import fxdsp as fx
from fxdsp.cli import options, values
from fxdsp.cli.terminal import echo_heading, echo_table
from fxdsp.files.writers import check_signals_path, write_signals
from fxdsp.metrics.trial import Block, Excerpt, MetricWindow


@click.command("run")
@options.setup_options()
@options.record_option
@options.backend_option
@click.option("--ranges", is_flag=True, help="Measure each point's range and rounding error.")
@options.window_option
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="FILE", help="The signals: .csv, .npz, .wav..."
)
@options.plot_option
def command(
    setup: options.Setup,
    record: tuple[str, ...],
    backend: str,
    ranges: bool,
    window: str,
    out: Path | None,
    plot: Path | None,
) -> None:
    """Run an algorithm once, and say what happened at each point.

    ALGORITHM is a built-in name, such as nlms, or file.py:Class.

    \b
    fxdsp run nlms --set taps=128 --scenario g168echo
    fxdsp run nlms --set taps=128 --input x=far.wav --input d=near.wav --out result.csv
    """
    algorithm, policy = setup.algorithm, setup.policy
    if out:
        check_signals_path(out)
    inputs = setup.inputs
    samples = len(next(iter(setup.signals.values()))) if setup.signals else setup.scenario.samples
    part = MetricWindow(values.parse(window)).of(samples)
    given = {"initial": setup.initial, "options": {"samples": samples}, **inputs}
    with warnings.catch_warnings(record=True) as caught:
        run = fx.simulate(algorithm, policy, record=values.names(record), backend=backend, **given)
    for warning in caught:
        if str(warning.message) not in run.warnings:  # those are among the findings
            warnings.warn(warning.message, stacklevel=1)
    # Files come first, so that a reader who closes the pipe early still gets them.
    if out:
        write_signals(out, run, run.rate)
    if plot:
        options.save_plot(run, plot)

    quality = _quality(run, setup.signals, part, given) if part.stop <= run.samples else []
    frame = run._design.graph.frame
    waiting = (run._waited + run.samples) % frame
    left = f", of which the last {waiting:,} did not fill a frame of {frame:,}"
    click.echo(f"{type(algorithm).__name__} ran {run.samples:,} samples{left if waiting else ''}.")
    click.echo(setup.policy_line)
    echo_heading("Points")
    echo_table(run.stats)
    if ranges:
        echo_heading("Ranges")
        echo_table(fx.ranges(run).drop(columns=["leading_bit", "can_overflow", "overflows"]))
    if quality:
        echo_heading(f"Quality over samples {part.start:,} to {part.stop - 1:,}")
        click.echo(", ".join(quality))
    if run.steps:
        echo_heading("Findings")
        for line in str(fx.diagnose(run)).splitlines():
            click.echo(textwrap.fill(line, 80, subsequent_indent="  "))


def _quality(run: fx.Run, signals: dict[str, Any], window: range, given: dict[str, Any]) -> list[str]:
    """The metrics of ``y`` as a sweep gives them: against ``d``, and against float64 if it does not adapt."""
    if "y" not in run or run["y"].ndim != 1:
        return []
    block, figures = Block(signals, range(run.samples), None), []
    excerpt = Excerpt(block, run, run.algorithm.latency, "y", window)
    if not len(y := excerpt.values):
        return []
    if "d" in signals:
        d = excerpt.truth("d")
        target = excerpt.truth("echo") if "echo" in signals else d
        figures += [f"ERLE {fx.metrics.erle_db(target, y):.2f} dB", f"MSE {fx.metrics.mse_db(d, y):.2f} dB"]
    if "d" not in given and run.policy != fx.FLOAT64:
        with suppress(fx.FxdspError):  # in float64 it may diverge, or have no meaning
            ideal = Excerpt(block, fx.simulate(run.algorithm, fx.FLOAT64, **given), 0, "y", window)
            sqnr = fx.metrics.sqnr_db(ideal.values, y)
            figures.append(f"SQNR against float64 {sqnr:.2f} dB")
    return figures
