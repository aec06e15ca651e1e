"""``fxdsp optimize``."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import fxdsp as fx
from fxdsp.cli import options, values
from fxdsp.cli.terminal import echo_table
from fxdsp.reporting import Report
from fxdsp.reporting.commands import vectors_command
from fxdsp.reporting.folder import earlier_files
from fxdsp.scenarios.reading import scenario_parts

if TYPE_CHECKING:
    from fxdsp.search.result import Optimized


@click.command("optimize")
@options.setup_options(envelope=("--envelope", "--over"))
@options.requirement_options
@click.option("--pin", multiple=True, metavar="NAME[=FORMAT]", help="Keep a point, glob or role: x=s16/15.")
@click.option("--tie", multiple=True, metavar="NAMES", help="Points that share one format: x,d or '*.w'.")
@click.option("--words", multiple=True, metavar="[NAME=]LENGTHS", help="Allowed words: 8,16,18 or w=18,25.")
@click.option(
    "--margin", default="0.5", metavar="BITS", help="Headroom; none lets points clip.  [default: 0.5]"
)
@options.device_options
@click.option(
    "--runs", type=options.COUNT, default=4, metavar="N", help="Seeds for the search.  [default: 4]"
)
@click.option(
    "--check-runs",
    type=options.COUNT,
    default=12,
    metavar="N",
    help="New seeds for the check.  [default: 12]",
)
@click.option(
    "--budget", type=options.COUNT, metavar="N", help="Policies to try.  [default: 40 for each format]"
)
@options.execution_options
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default="out/optimize",
    metavar="DIR",
    help="For policy.toml and the report.  [default: out/optimize]",
)
def command(
    setup: options.Setup,
    pin: tuple[str, ...],
    tie: tuple[str, ...],
    words: tuple[str, ...],
    margin: str,
    scheduler: str | None,
    out: Path,
    **passed_on: Any,
) -> None:
    """Find the cheapest formats that meet requirements, and write them as a policy file with a report.

    Formats given by --signal, --policy and the like are only the first guess; --pin keeps one. The exit
    status is 1 if the result fails its check on new seeds. Give --envelope for the conditions that it must
    meet: the search then goes on until a stress finds nothing.

    \b
    fxdsp optimize nlms --set taps=64 --scenario g168echo --require 'erle_db >= 40' --pin x=s16/15
    """
    arguments = options.requirement_arguments(setup, **passed_on)
    earlier_files(out)  # refuses a folder of other files now, and not after the search
    with options.executor_for(scheduler) as executor:
        result = fx.optimize(
            setup.algorithm,
            pin={name.strip(): held.strip() or {} for name, _, held in (text.partition("=") for text in pin)},
            tie=[values.split_at_commas(names) for names in tie],
            words=_words(words),
            margin=values.parse(margin),
            executor=executor,
            **arguments,
        )
    vectors = _vectors_command(setup, result.policy, out / "policy.toml")
    page = _report(type(setup.algorithm).__name__, result, vectors).write(out)
    echo_table(result.formats.reset_index())
    click.echo()
    echo_table(result.checks, ".4g")
    click.echo(f"\n{result.summary}")
    click.echo(f"The policy is {out / 'policy.toml'} and the report is {page}. For its vectors:\n  {vectors}")
    if not result.met:
        sys.exit(1)


def _words(texts: tuple[str, ...]) -> dict[str, Any] | None:
    """A list with no name is for every point, the exact ones aside."""
    return values.parse_all((text if "=" in text else f"*={text}" for text in texts), "--words") or None


def _vectors_command(setup: options.Setup, policy: fx.Policy, policy_file: Path) -> str:
    """For the datapath that was searched: its arguments, its starting state and its kinds of input."""
    graph = scenario_parts(setup.algorithm, policy, setup.scenarios[0], setup.seed)[0].graph
    flags = [("--set", text) for text in setup.settings if not text.startswith("scenario.")]
    flags += [("--initial", text) for text in setup.initial_texts]
    return vectors_command(setup.name, setup.algorithm, graph, flags, str(policy_file))


def _report(title: str, result: "Optimized", vectors: str) -> Report:
    from fxdsp.reporting.search_plot import draw_tradeoff, limits_tried

    report = Report(f"The cheapest formats found for {title}", command=options.command_line())
    report.text(result.summary)
    report.policy("policy", result.policy, "The design.")
    report.code(vectors, "Its vectors, test benches and RTL:")

    report.section("The check")
    kind = "the members of a stress with seed" if result.stress.reach is None else "seeds"
    seeds = f"{kind} {', '.join(map(str, result.check_seeds))}" if result.check_seeds else "the given signals"
    report.table("checks", result.checks, f"The worst figure over every scenario, on {seeds}.", formats=".4g")
    if result.attempts > 1:
        report.text(f"This was check {result.attempts}. What failed each earlier one joined the search.")

    if result.stress.reach is not None:
        report.table("reach", result.stress.reach, "How far from the scenario the design holds.")
    report.table("stress", result.stress.table, "Every member of that stress.", show=False)

    report.section("Cost against quality")
    if figures := limits_tried(result):
        caption = "Every policy tried, on the search's seeds. One past the limit, or too near it, fails."
        with report.figure(
            "tradeoff", caption, rows=len(figures), height=1 + 3.2 * len(figures), squeeze=False
        ) as axes:
            for (axis,), requirement in zip(axes, figures, strict=True):
                draw_tradeoff(axis, result, requirement)
    costs = {"this design": result.cost, "one format a role": result.baseline_cost}
    shown = ("area", "multiplier_area", "dsp_slices", "state_bits")
    rows = [
        {"policy": name} | {key: getattr(cost, key) for key in shown} for name, cost in costs.items() if cost
    ]
    report.table(
        "cost",
        rows,
        "Area is in LUT equivalents, and multiplier area in partial-product bits.",
        formats=",.0f",
    )
    report.table("history", result.history, "Every policy tried.", show=False)

    report.section("Formats")
    report.table("formats", result.formats.reset_index(), "Each point, in the baseline and in the design.")
    if result.baseline:
        report.policy("baseline", result.baseline, "The best policy found with one format for each role.")
    return report
