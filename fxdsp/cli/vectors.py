"""``fxdsp vectors``."""

import shlex
from pathlib import Path

import click

import fxdsp as fx
from fxdsp.cli import options, values
from fxdsp.errors import InputError


@click.command("vectors")
@options.setup_options(envelope=())
@click.option(
    "--out", required=True, type=click.Path(path_type=Path), metavar="DIR", help="A new or empty folder."
)
@click.option(
    "--drive", multiple=True, metavar="INPUT", help="Inputs or parameters, or none.  [default: adapt]"
)
@options.complex_option
@click.option(
    "--record",
    multiple=True,
    metavar="POINT",
    help="Inner points, by name or glob, or none.  [default: all]",
)
@click.option("--format", "formats", multiple=True, metavar="KIND", help="Beside hex: bin, csv or coe.")
@click.option(
    "--clocks",
    type=options.COUNT,
    metavar="N",
    help="Fold the RTL to at most N clocks a sample, with ready and valid.",
)
@click.option("--dsp", metavar="AxB", help="The size of the folded RTL's DSP slices.  [default: 18x18]")
@click.option("--replace", is_flag=True, help="Replace an earlier bundle that nobody has edited.")
def command(
    setup: options.Setup,
    out: Path,
    drive: tuple[str, ...],
    complex_inputs: tuple[str, ...],
    record: tuple[str, ...],
    formats: tuple[str, ...],
    clocks: int | None,
    dsp: str | None,
    replace: bool,
) -> None:
    """Write test vectors, self-checking benches, RTL and a C model into a folder.

    With no --input or --scenario, it builds a stimulus, of 4,000 samples by default, that settles the design
    and then drives its corners.

    ALGORITHM is a built-in name, file.py:Class, or a bundle's manifest.json, to write that bundle again.

    \b
    fxdsp vectors nlms --set taps=32 --policy chosen.toml --out bundle
    fxdsp vectors nlms --set taps=128 --clocks 600 --out folded
    fxdsp vectors nlms --set taps=32 --input x=far.wav --input d=near.wav --record w --out speech
    """
    if setup.name.endswith(".json"):
        from fxdsp.export.bundle import remake

        if setup != options.Setup(setup.name) or any((drive, complex_inputs, record, formats, clocks, dsp)):
            raise InputError("A manifest fixes the whole bundle; give only --out with it.")
        bundle = remake(setup.name, out, replace=replace)
    else:
        bundle = fx.vectors(
            setup.algorithm,
            setup.policy,
            out,
            inputs=setup.inputs if setup.has_stimulus else None,
            initial=setup.initial,
            samples=setup.samples,
            seed=setup.seed,
            drive=values.names(drive) if drive else None,
            complex_inputs=values.names(complex_inputs),
            record=values.names(record) if record else None,
            formats=values.names(formats),
            replace=replace,
            clocks=clocks,
            dsp=dsp,
        )
        click.echo(setup.policy_line)
    click.echo(f"Wrote {bundle}")
    first, second = ("verilator", "icarus") if bundle._slow_run else ("icarus", "verilator")
    click.echo(f"Check it with: make -C {shlex.quote(str(out))} {first}  (or {second}, cocotb, c or dpi)")
