"""A report's section on the folded design: what it takes of an FPGA at a sample rate."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, Final

from fxdsp.costs.cost import design_cost
from fxdsp.errors import FxdspError, FxdspWarning
from fxdsp.export.fpga import place_and_route
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.design import Design
from fxdsp.reporting.commands import typed_name, typed_settings, vectors_command
from fxdsp.reporting.report import Report

CLOCK_HZ: Final = 80e6  # which folded RTL is pipelined to reach on an ECP5
_SLICE: Final = (18, 18)


def add_hardware(
    report: Report,
    algorithm: Algorithm,
    design: Design,
    initial: Mapping[str, Any] | None,
    rate: float | None,
    is_quick: bool,
) -> None:
    """The command for the vectors; and with a ``rate`` in Hz, the design folded for it."""
    flags = typed_settings(algorithm, initial)
    if rate is not None:
        report.section(f"Folded for {rate / 1e3:,g} kHz")
        flags += _add_folded(report, algorithm, design, rate, is_quick)
    command = vectors_command(typed_name(algorithm), algorithm, design.graph, flags, "policy.toml")
    report.code(command, "This makes its test vectors and RTL.")


def _add_folded(
    report: Report, algorithm: Algorithm, design: Design, rate: float, is_quick: bool
) -> Iterable[tuple[str, str]]:
    """Returns the flags that fold it, if it can be."""
    clocks = max(int(CLOCK_HZ / rate), 1)
    budget = f"At {CLOCK_HZ / 1e6:g} MHz a sample may take {clocks:,} clocks."
    try:
        with warnings.catch_warnings(action="error", category=FxdspWarning):
            cost = design_cost(design, dsp=_SLICE, clocks=clocks)
    except FxdspWarning as too_few:
        report.text(f"{budget} {too_few}")
        return []
    sizes: dict[str, Any] = {"the cost model": cost}
    ports = design.graph.input_ports
    given: dict[str, Any] = {
        "inputs": ports,
        "complex_inputs": [name for name in ports if ports[name].is_complex],
    }
    try:
        if is_quick:
            raise FxdspError("A quick study skips place and route.")
        placed = sizes["placed and routed"] = place_and_route(
            algorithm, design.policy, clocks=clocks, **given
        )
    except FxdspError as lack:
        verdict = f"This report lacks the measured size and clock rate. {lack}"
    else:
        verdict = f"On an ECP5-{placed.part} it reaches {placed.mhz:.0f} MHz, and so "
        verdict += (
            f"{placed.sample_rate / 1e3:,.0f} kHz{', which is too slow' * (placed.sample_rate < rate)}."
        )
    report.text(f"{budget} The folded RTL takes {cost.clocks:,}. {verdict}")
    columns = {"DSP slices": "dsp_slices", "LUT4s": "luts", "block RAMs": "block_rams"}
    rows = [
        {"from": source, **{title: round(getattr(size, name)) for title, name in columns.items()}}
        for source, size in sizes.items()
    ]
    report.table(
        "folded", rows, "Slices are 18 x 18. Place and route is by Yosys and nextpnr, with one seed."
    )
    return [("--clocks", str(clocks))] * (clocks > 1)
