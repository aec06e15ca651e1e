"""``fxdsp run``."""

import warnings
from pathlib import Path
from typing import Any

import click

import fxdsp as fx
from fxdsp.cli import options, values
from fxdsp.cli.terminal import echo_heading, echo_table
from fxdsp.files.writers import check_signals_path, write_signals
from fxdsp.metrics.trial import Block, Stretch, Window


@click.command("run")
@options.setup_options()
@click.option("--samples", type=click.IntRange(1), metavar="N", help="The length of a run with no inputs.")
@click.option("--initial", multiple=True, metavar="NAME=VALUE", help="Starting state: w=path.csv.")
@click.option("--record", multiple=True, metavar="POINT", help="Also keep this point, by name or glob.")
@click.option("--backend", default="jit", metavar="NAME", help="jit, reference or fxpmath.  [default: jit]")
@click.option("--ranges", is_flag=True, help="Measure each point's range and rounding error.")
@options.window_option
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="FILE", help="The signals: .csv, .npz, .wav..."
)
@options.plot_option
def command(
    setup: options.Setup,
    samples: int | None,
    initial: tuple[str, ...],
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
        setup.refuse_to_overwrite(out)
    if not setup.signals and not samples:
        raise setup.nothing_to_run()
    judged = Window(values.parse(window))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fx.FxdspWarning)  # the findings say the same
        run = fx.simulate(
            algorithm,
            policy,
            record=[name for names in record for name in values.split(names)],
            backend=backend,
            initial=values.parse_all(initial, "--initial"),
            options={"samples": samples} if samples else None,
            **setup.inputs,
        )
    # Files come first, so that a reader who closes the pipe early still gets them.
    if out:
        write_signals(out, run, run.rate)
    if plot:
        options.save_plot(run, plot)

    quality = _quality(run, setup.signals, judged)
    click.echo(f"{type(algorithm).__name__} ran {run.samples:,} samples.")
    click.echo(setup.policy_line)
    echo_heading("Points")
    echo_table(run.stats)
    if ranges:
        echo_heading("Ranges")
        echo_table(fx.ranges(run).drop(columns=["leading_bit", "can_overflow", "overflows"]))
    if quality:
        echo_heading(quality[0])
        click.echo(quality[1])
    echo_heading("Findings")
    click.echo(fx.diagnose(run))


def _quality(run: fx.Run, signals: dict[str, Any], window: Window) -> tuple[str, str] | None:
    """A heading and the metrics that a sweep would give, where there is a ``d`` to judge ``y`` by."""
    if "d" not in signals or "y" not in run or run["y"].ndim != 1 or run.samples < len(signals["d"]):
        return None
    samples = window.of(run.samples)
    stretch = Stretch(Block(signals, range(run.samples), None), run, getattr(run.algorithm, "latency", 0))
    part = stretch.part(samples)
    y, d = stretch.output("y")[part], stretch.truth("d")[part]
    if not len(y):
        return None
    target = stretch.truth("echo")[part] if "echo" in signals else d
    figures = f"ERLE {fx.metrics.erle_db(target, y):.2f} dB, MSE {fx.metrics.mse_db(d, y):.2f} dB"
    return f"Quality over samples {samples.start:,} to {samples.stop - 1:,}", figures
