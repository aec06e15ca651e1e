"""The ``fxdsp`` command. A subcommand is ``command`` in the module of its name, imported only to be run."""

import shlex
from importlib import import_module
from typing import Any, Final

import click

from fxdsp import __version__
from fxdsp.cli.failures import one_line_failures
from fxdsp.errors import unknown

_COMMANDS: Final = {
    "run": "Run an algorithm once, and say what happened at each point.",
    "sweep": "Run a grid of formats or arguments, into a table.",
    "study": "Answer a design question in a report, or list the studies.",
    "explain": "Show a datapath point by point, and its cost.",
    "bounds": "Prove each point's range, or find an input that overflows it.",
    "stress": "Look for the conditions that break a design.",
    "optimize": "Find the cheapest formats that meet a requirement.",
    "vectors": "Write test vectors, benches, RTL and a C model.",
    "compare": "Check a hardware dump against the vectors, and name the fault.",
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in _COMMANDS:
            ctx.fail(unknown("There is no command", cmd_name, _COMMANDS))
        return import_module(f"{__name__}.{cmd_name}").command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["fxdsp.command"] = shlex.join(["fxdsp", *args])
        with one_line_failures(traceback=False):
            return super().parse_args(ctx, args or ["--help"])

    def invoke(self, ctx: click.Context) -> Any:
        with one_line_failures(traceback=ctx.params["traceback"]):
            return super().invoke(ctx)


@click.group("fxdsp", cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="fxdsp", message="%(prog)s %(version)s")
@click.option("--traceback", is_flag=True, help="Show Python's traceback of an error.")
def main(traceback: bool) -> None:
    """Bit-true fixed-point DSP modelling.

    \b
    To begin:
      fxdsp run nlms --set taps=128 --scenario g168echo
      fxdsp study g168 --quick
    """
