"""``fxdsp compare``."""

import sys

import click

import fxdsp as fx
from fxdsp.cli import values


@click.command("compare")
@click.argument("bundle", metavar="BUNDLE")
@click.argument("dumps", metavar="DUMP...", nargs=-1, required=True)
@click.option(
    "--column", "columns", multiple=True, metavar="NAME=POINT", help="What a column holds: dout=e, or 0=e."
)
@click.option(
    "--radix", metavar="NAME", help="hex, decimal, binary or real.  [default: the one that agrees best]"
)
@click.option("--clock", metavar="NAME", help="A waveform's clock, or none.  [default: clk, or the like]")
def command(
    bundle: str, dumps: tuple[str, ...], columns: tuple[str, ...], radix: str | None, clock: str | None
) -> None:
    """Check a dump against a bundle: find the latency, the first wrong word, and its cause.

    DUMP is lines of words, an analyser's table, a VCD, FST or GHW, or a folder with a file for each point.
    The exit status is 0 for a complete match, 1 for a wrong or short dump, and 2 for one that cannot be read.

    \b
    fxdsp compare bundle e.txt
    fxdsp compare bundle capture.csv --column dout=e
    """
    comparison = fx.compare(
        bundle, dumps, columns=values.assignments(columns, "--column"), radix=radix, clock=clock
    )
    click.echo(comparison)
    if not comparison:
        sys.exit(1)
