"""``fxdsp bounds``."""

import sys
from pathlib import Path

import click

import fxdsp as fx
from fxdsp.cli import options, values
from fxdsp.errors import InputError
from fxdsp.files.writers import check_signals_path, write_signals
from fxdsp.simulation.inputs import Inputs


@click.command("bounds")
@options.setup_options(envelope=())
@click.option(
    "--limit", "limits", multiple=True, metavar="INPUT=PEAK", help="An input's range: x=0.5, x=[0,0.25]."
)
@options.drive_option
@options.complex_option
@click.option("--worst", metavar="POINT", help="Write the worst input of this point to --out.")
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="FILE", help="That input: .csv, .npz, .wav..."
)
def command(
    setup: options.Setup,
    limits: tuple[str, ...],
    drive: tuple[str, ...],
    complex_inputs: tuple[str, ...],
    worst: str | None,
    out: Path | None,
) -> None:
    """Prove each point's range for every input, or find an input that overflows it.

    An input with no --limit takes the peak that it has in --input or --scenario, or else spans its format.
    The exit status is 0 if no point can overflow unless the algorithm means it to, and 1 if one can, or if
    that is unknown.

    \b
    fxdsp bounds cic --set order=3 --set rate=8
    fxdsp bounds sos --set sos=lowpass.csv --limit x=0.5 --worst y --out worst.csv
    """
    if (worst is None) != (out is None):
        raise InputError("--worst and --out go together, as in --worst y --out worst.csv.")
    if out:
        check_signals_path(out)
    seen = Inputs(setup.inputs if setup.has_stimulus else {})
    peaks = {name: abs(half).max(initial=0) for name, half in seen.halves.items()}
    given = values.parse_all(limits, "--limit")
    peaks = {name: peak for name, peak in peaks.items() if name.rpartition(".")[0] not in given}
    proof = fx.bounds(
        setup.algorithm,
        setup.policy,
        dict.fromkeys(values.names(drive)) | peaks | given,
        complex_inputs=[*values.names(complex_inputs), *seen.complex_names],
        initial=setup.initial,
    )
    if worst is not None and out:
        signals = proof.worst_input(worst)
        if "options" in signals:
            raise InputError(f"{type(setup.algorithm).__name__} has no input to write.")
        write_signals(out, {name: signal for name, signal in signals.items() if name != "initial"})
    click.echo(setup.policy_line)
    click.echo(proof)
    if not proof.holds:
        sys.exit(1)
