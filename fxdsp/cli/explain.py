"""``fxdsp explain``."""

import textwrap

import click

from fxdsp.cli import options, values
from fxdsp.cli.terminal import echo_heading, echo_table
from fxdsp.costs.cost import Cost, design_cost
from fxdsp.errors import InputError
from fxdsp.export.sheet import SheetRow, sheet_rows
from fxdsp.graph.algorithm import trace
from fxdsp.graph.design import Design


@click.command("explain")
@options.setup_options(envelope=())
@options.drive_option
@options.complex_option
@options.device_options
def command(
    setup: options.Setup,
    drive: tuple[str, ...],
    complex_inputs: tuple[str, ...],
    dsp: str | None,
    clocks: int,
) -> None:
    """Show an algorithm's datapath point by point, and what it costs.

    \b
    fxdsp explain nlms --set taps=128 --coefficient s18/16
    """
    algorithm = setup.algorithm
    if not setup.has_stimulus:
        required = [name for name, needed in algorithm.inputs().items() if needed]
        inputs = dict.fromkeys([*required, *values.names(drive), *values.names(complex_inputs)])
        design = Design(trace(algorithm, inputs, values.names(complex_inputs)), setup.policy)
    elif drive or complex_inputs:
        raise InputError(
            "--input and --scenario say what is driven and complex; leave out --drive and --complex."
        )
    else:
        from fxdsp.scenarios.reading import scenario_parts

        design, _ = scenario_parts(algorithm, setup.policy, setup.scenario, setup.seed)
    cost = design_cost(design, algorithm, dsp=dsp, clocks=clocks)

    click.echo(textwrap.fill(repr(algorithm), 80, max_lines=3, subsequent_indent="  "))
    click.echo(setup.policy_line)
    echo_heading("Datapath")
    echo_table([_cells(row) for row in sheet_rows(design, setup.initial)])
    click.echo("'never' overflows: the formats alone rule it out, for any input.")
    echo_heading("Cost of a sample")
    click.echo(cost)
    if hasattr(algorithm, "published_cost") and (published := algorithm.published_cost()):
        _echo_beside(cost, dict(published))


def _cells(row: SheetRow) -> dict[str, str]:
    start = f"; starts at {row.reset}" if row.reset not in ("", "0") else ""
    return {
        "name": row.name,
        "shape": "x".join(map(str, row.shape)),
        "role": row.role or row.kind,
        "format": row.format,
        "rounding": row.rounding,
        "overflow": row.overflow and (row.overflow if row.can_overflow else "never"),
        "value": f"{'next: ' * (row.kind == 'state')}{row.expression}{start}",
    }


def _echo_beside(cost: Cost, published: dict[str, object]) -> None:
    echo_heading(f"Beside the count in {published.pop('source', 'the paper')}")
    ours = cost.columns() | {"operations": cost.multiplies + cost.adds + cost.divides}
    echo_table(
        [{"": name, "counted": ours.get(name), "published": count} for name, count in published.items()]
    )
