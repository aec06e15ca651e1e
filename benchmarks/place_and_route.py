"""Place and route folded designs on an ECP5-25F, and set `fx.cost` beside each. It takes some minutes.

python -m benchmarks.place_and_route [part of a design's name ...]
"""

import sys
from pathlib import Path

from scipy import signal

import fxdsp as fx
from fxdsp.algorithms import FIR, NLMS, SFTF, SOS, FirBifir, PipelinedNLMS
from fxdsp.export.fpga import place_and_route


def released(report):
    return fx.Policy.load(Path(__file__).parents[1] / "tests" / "search" / "released" / f"{report}.toml")


# The name, the algorithm, its policy and the most clocks a sample.
DESIGNS = [
    ("NLMS 128", NLMS(128), released("g168"), 600),
    ("NLMS 128", NLMS(128), released("g168"), 318),
    ("FIR 63", FIR(signal.firwin(63, 0.3)), None, 76),
    ("SOS, four sections", SOS(signal.butter(8, 0.3, output="sos")), None, 46),
    ("FIR-BIFIR 250", FirBifir(250, 35, 4, 2**-6, 2**-6, halve_every=2400), released("bifir"), 232),
    ("pipelined NLMS 32", PipelinedNLMS(32, 1.0, 2**-20, divider="Table(5, 6)"), released("divider"), 247),
    ("SFTF 32", SFTF(32, 1 - 2**-10, restart=True), released("sftf"), 408),
]


def main(wanted):
    print("| design | N | clocks | DSP | LUT4 | `luts` | flip-flops | block RAM | MHz |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|--:|")
    for name, algorithm, policy, clocks in DESIGNS:
        if wanted and not any(part.lower() in name.lower() for part in wanted):
            continue
        placed = place_and_route(algorithm, policy, clocks=clocks)
        cost = fx.cost(algorithm, policy, dsp="18x18", clocks=clocks)
        if (cost.clocks, cost.dsp_slices) != (placed.clocks, placed.dsp_slices):
            sys.exit(f"{name}: fx.cost has {cost.clocks} clocks on {cost.dsp_slices} slices, not {placed}.")
        figures = clocks, placed.clocks, placed.dsp_slices, placed.luts, cost.luts, placed.flip_flops
        cells = " | ".join(f"{figure:,.0f}" for figure in (*figures, placed.block_rams, placed.mhz))
        print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
