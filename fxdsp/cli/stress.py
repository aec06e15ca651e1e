"""``fxdsp stress``."""

import sys
from pathlib import Path
from typing import Any

import click

import fxdsp as fx
from fxdsp.cli import options, values
from fxdsp.errors import InputError
from fxdsp.files.writers import check_signals_path, check_table_path, write_signals, write_table


@click.command("stress")
@options.setup_options(envelope=("--envelope", "--over"))
@options.requirement_options
@click.option(
    "--runs",
    type=options.COUNT,
    default=8,
    metavar="N",
    help="Seeds over which a mean is judged.  [default: 8]",
)
@click.option(
    "--converter", "converters", multiple=True, metavar="POINT", help="Or none.  [default: the inputs]"
)
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="FILE", help="Every member: .csv, .parquet or .json."
)
@click.option(
    "--worst", type=click.Path(path_type=Path), metavar="FILE", help="The worst one's inputs: .csv, .npz..."
)
@options.execution_options
def command(
    setup: options.Setup,
    converters: tuple[str, ...],
    out: Path | None,
    worst: Path | None,
    scheduler: str | None,
    **passed_on: Any,
) -> None:
    """Look for the member of an envelope that breaks a requirement.

    Without --envelope, find how far from the scenario the design holds. The exit status is 1 if anything
    that was tried breaks it.

    \b
    fxdsp stress nlms --set taps=128 --policy policy.toml --scenario g168echo \\
        --envelope model=D2,D5 --envelope erl_db=6:30 --require 'within 0.5 dB of float64'
    """
    arguments = options.requirement_arguments(setup, **passed_on)
    for path, check in ((out, check_table_path), (worst, check_signals_path)):
        if path:
            check(path)
    if worst and not setup.algorithm.inputs():
        raise InputError(f"{type(setup.algorithm).__name__} has no input for --worst to write.")
    with options.executor_for(scheduler) as executor:
        named = values.names(converters) if converters else None
        found = fx.stress(setup.algorithm, converters=named, executor=executor, **arguments)
    if out:
        write_table(out, found.table)
    if worst:
        write_signals(worst, found.worst.inputs(setup.algorithm, found.seed))
    click.echo(setup.policy_line)
    click.echo(f"\n{found!r}")
    if not found.holds:
        sys.exit(1)
