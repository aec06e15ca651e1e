"""``fxdsp run``."""

import warnings
from contextlib import suppress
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
@options.samples_option
@options.initial_option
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
    setup.check_length(samples)
    judged = Window(values.parse(window))
    length = {"samples": samples} if samples else None
    given = {"initial": values.parse_all(initial, "--initial"), "options": length, **setup.inputs}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fx.FxdspWarning)  # the findings say the same
        run = fx.simulate(algorithm, policy, record=values.names(record), backend=backend, **given)
    # Files come first, so that a reader who closes the pipe early still gets them.
    if out:
        write_signals(out, run, run.rate)
    if plot:
        options.save_plot(run, plot)

    part = judged.of(samples or len(next(iter(setup.signals.values()))))
    quality = _quality(run, setup.signals, part, given) if part.stop <= run.samples else []
    click.echo(f"{type(algorithm).__name__} ran {run.samples:,} samples.")
    click.echo(setup.policy_line)
    echo_heading("Points")
    echo_table(run.stats)
    if ranges:
        echo_heading("Ranges")
        echo_table(fx.ranges(run).drop(columns=["leading_bit", "can_overflow", "overflows"]))
    if quality:
        echo_heading(f"Quality over samples {part.start:,} to {part.stop - 1:,}")
        click.echo(", ".join(quality))
    echo_heading("Findings")
    click.echo(fx.diagnose(run))


def _quality(run: fx.Run, signals: dict[str, Any], window: range, given: dict[str, Any]) -> list[str]:
    """The metrics of ``y`` as a sweep gives them: against ``d``, and against float64 if it does not adapt."""
    if "y" not in run or run["y"].ndim != 1:
        return []
    stretch = Stretch(Block(signals, range(run.samples), None), run, getattr(run.algorithm, "latency", 0))
    part, figures = stretch.part(window), []
    if not len(y := stretch.output("y")[part]):
        return []
    if "d" in signals:
        d = stretch.truth("d")[part]
        target = stretch.truth("echo")[part] if "echo" in signals else d
        figures += [f"ERLE {fx.metrics.erle_db(target, y):.2f} dB", f"MSE {fx.metrics.mse_db(d, y):.2f} dB"]
    if "d" not in given and run.policy != fx.FLOAT64:
        with suppress(fx.FxdspError):  # in float64 it may diverge, or have no meaning
            twin = fx.simulate(run.algorithm, fx.FLOAT64, **given)
            sqnr = fx.metrics.sqnr_db(twin["y"][part], y)
            figures.append(f"SQNR against float64 {sqnr:.2f} dB{_doubt_about(twin, run)}")
    return figures


def _doubt_about(twin: fx.Run, run: fx.Run) -> str:
    """Nothing wraps in float64, so a phase grows until a table's index clips; the twin is then no ideal."""
    ours, theirs = run.stats, twin.stats
    clipped = theirs.index[(theirs.overflows > 0) & (theirs.overflow != "wrap") & (ours.overflows == 0)]
    wrapped = ours.index[(ours.overflows > 0) & (ours.overflow == "wrap") & (theirs.format == "float64")]
    if clipped.empty or wrapped.empty:
        return ""
    return (
        f"\nThe float64 run is in doubt: there {wrapped[0]!r} does not wrap, and {clipped[0]!r} overflows. "
        f"If {wrapped[0]!r} must wrap, declare it with format= or if_float=."
    )
