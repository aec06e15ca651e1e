"""Measure the wordlength search and its cost model.

python -m benchmarks.wordlength_search [searches] [exhaustive] [yosys] [slices]
"""

import itertools
import json
import math
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

import fxdsp as fx
from fxdsp.algorithms import DLMS, FIR, LMS, NLMS, SFTF, FirBifir, PipelinedLMS, PipelinedNLMS
from fxdsp.algorithms.dividers import Table
from fxdsp.backends.source.netlist import Netlist
from fxdsp.backends.verilog import VerilogModule
from fxdsp.graph.algorithm import trace
from fxdsp.graph.design import Design
from fxdsp.program.lowering import lower
from fxdsp.scenarios import DSLEcho, G168Echo, Recorded, SystemIdentification
from fxdsp.simulation.inputs import by_name, initial_memory

DECAYING = (-0.9) ** np.arange(32)
RECORDINGS = (11, 12, 13)  # the seeds of the exhaustive problems
RETEST_SEED, RETEST_RUNS = 987_654, 20

# By name: the algorithm, its scenarios, the requirements and the options of the search.
SEARCHES = {
    "NLMS, 64 taps, G.168 D2": (NLMS(64), [G168Echo("D2", samples=20_000)], ["erle_db >= 40"], {}),
    "NLMS, 128 taps, eight G.168 paths": (
        NLMS(128),
        [G168Echo(model, samples=20_000) for model in G168Echo.MODELS],
        ["erle_db within 0.5 dB of float64"],
        {},
    ),
    "FIR-BIFIR, eight CSA loops": (
        FirBifir(250, 36, 4, 2**-6, 2**-6, halve_every=2400),
        [DSLEcho(loop) for loop in DSLEcho.LOOPS],
        ["erle_db >= 60"],
        {"window": 1000, "pin": {"x": "s5/4"}},
    ),
    "SFTF, order 32, AR(1) input": (
        SFTF(32, 1 - 2**-8),
        [
            SystemIdentification(
                DECAYING / np.linalg.norm(DECAYING) / 2,
                source="ar1",
                noise_db=-60,
                noise_reference="full_scale",
                samples=50_000,
            )
        ],
        ["mse_db within 0.5 dB of float64", "no divergence in 1e7 samples"],
        {"pin": {"signal": "s16/15"}},
    ),
}


def search(name):
    """One search, and its result run again by a plain sweep on seeds of the benchmark's own."""
    algorithm, scenarios, require, options = SEARCHES[name]
    cpu, wall = time.process_time(), time.perf_counter()
    found = fx.optimize(algorithm, scenarios, require, **options)
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall

    retest = {"runs": RETEST_RUNS, "seed": RETEST_SEED, "window": options.get("window", 0.25)}
    fixed, ideal = (fx.sweep(algorithm, policy, scenarios, **retest) for policy in (found.policy, fx.FLOAT64))
    limit = found.checks["limit"][0]
    passed = (
        fixed["mse_db"] - ideal["mse_db"] <= limit if "within" in require[0] else fixed["erle_db"] >= limit
    )
    return {
        "search": name,
        "met": found.met,
        "area": found.cost.area,
        "baseline": found.baseline_cost.area,
        "saving": found.saving,
        "policies": len(found.history),
        "cpu_s": cpu,
        "wall_s": wall,
        "retests": len(passed),
        "retests_passed": int(passed.sum()),
    }


def exhaustive(seed, words=range(6, 13), limits=range(16, 36, 2)):
    """The search beside the best of every policy, for an LMS with four free formats and one recording."""
    lms, free = LMS(8, 0.5), ("x", "tap", "gain", "w")
    signals = SystemIdentification(8, samples=2000, noise_db=-45).inputs(lms, seed)
    pins = {"d": "s16/15", "mu": "u1/1", "product": "s34/31", "acc": "s34/31", "y": "s16/15", "e": "s16/15"}
    seen = fx.ranges(fx.simulate(lms, fx.FLOAT64, **signals))
    peaks = {point: max(seen["max"][point], -seen["min"][point]) for point in free}
    int_bits = {point: math.floor(math.log2(peak) + 0.5) + 1 for point, peak in peaks.items()}

    policies = {}
    for lengths in itertools.product(words, repeat=len(free)):
        formats = {p: f"s{word}/{word - 1 - int_bits[p]}" for p, word in zip(free, lengths, strict=True)}
        policies[str(lengths)] = lms.policy().replace(points=pins | formats)
    table = fx.sweep(lms, lms.policy(), Recorded(**signals), over={"policy": policies}, metrics=["cost"])

    rows = []
    for limit in limits:
        optimum = table["area"][(table["erle_db"] >= limit) & (table["overflows"] == 0)].min()
        found = fx.optimize(
            lms, Recorded(**signals), f"erle_db >= {limit}", pin=pins, tie=[("w", "update")], words=words
        )
        rows.append(
            {
                "erle_db": limit,
                "policies": len(table),
                "tried": len(found.history),
                "optimum": optimum,
                "found": found.cost.area,
            }
        )
    return pd.DataFrame(rows).eval("excess = found / optimum - 1")


def _policy(signal, coefficient, accumulator, **more):
    return fx.Policy(signal=signal, coefficient=coefficient, accumulator=accumulator, **more)


# Close in size, so that ranking them takes more than counting taps.
NARROW = ("s8/7", "s12/11", "s14/11")
DESIGNS = {
    "LMS 4, 8-bit, floor, wrap": (LMS(4, 0.1), _policy(*NARROW, rounding="floor", overflow="wrap")),
    "LMS 4, 8-bit": (LMS(4, 0.1), _policy(*NARROW)),
    "LMS 4, 12-bit": (LMS(4, 0.1), _policy("s12/11", "s16/15", "s29/26")),
    "LMS 4, 12-bit, narrow multipliers": (
        LMS(4, 0.1),
        _policy("s12/11", "s16/15", "s29/26", points={"tap": "s8/7", "gain": "s8/10"}),
    ),
    "NLMS 4, 8-bit": (NLMS(4, 0.5, 0.01), _policy(*NARROW)),
    "DLMS 8, 6-bit": (DLMS(8, 0.1, 4), _policy("s6/5", "s10/9", "s12/9")),
    "pipelined LMS 4, 8-bit": (PipelinedLMS(4, 0.1), _policy(*NARROW)),
    "pipelined NLMS 3, table divider": (PipelinedNLMS(3, 0.5, 0.01, divider=Table(3, 5)), _policy(*NARROW)),
    "FIR-BIFIR 13, 8-bit": (FirBifir(13, 4, 4, 0.1, 0.1), _policy(*NARROW)),
    "FIR 15, 12-bit": (FIR(np.hamming(15) / 9), _policy("s12/11", "s12/11", "s24/22")),
}


def synthesised(algorithm, policy, *flags):
    """Yosys's cells by type, by default for a 7-series FPGA."""
    design = Design(trace(algorithm), policy)
    netlist = Netlist(lower(design), by_name(design.graph, initial_memory(design, None)[0]))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "design.v").write_text("".join(VerilogModule(netlist).files.values()))
        synthesis = f"synth_xilinx -flatten -noiopad -noclkbuf {' '.join(flags)} -top {netlist.top}"
        script = f"read_verilog design.v; {synthesis}; tee -o cells.json stat -json"
        subprocess.run(["yosys", "-q", "-p", script], cwd=folder, check=True, capture_output=True)
        return json.loads(Path(folder, "cells.json").read_text())["design"]["num_cells_by_type"]


def yosys():
    rows = []
    for name, (algorithm, policy) in DESIGNS.items():
        cells, cost = (
            synthesised(algorithm, policy, "-nodsp", "-nosrl", "-nowidelut"),
            fx.cost(algorithm, policy),
        )
        luts, flops = (
            sum(n for kind, n in cells.items() if kind.startswith(start)) for start in ("LUT", "FD")
        )
        rows.append(
            {
                "design": name,
                "area": cost.area,
                "cells": sum(cells.values()),
                "luts": luts,
                "state_bits": cost.state_bits,
                "flip_flops": flops,
            }
        )
    return pd.DataFrame(rows)


@dataclass(frozen=True)
class Product(fx.Algorithm):
    def step(self, q, x, d):
        return {"y": q.signal("x", x) * q.coefficient("d", d)}


FAMILIES = {"18x25": "xc7", "18x27": "xcu"}
PRODUCTS = "s18 s25, u17 u24, u18 s25, s18 s27, s32 s32, s35 s42, s35 s43, s35 s45, s48 s48, s4 s4, s2 s25"
PRODUCT_DESIGNS = {
    f"{a} x {b}": (Product(), _policy(f"{a}/0", f"{b}/0", "exact"))
    for a, b in map(str.split, PRODUCTS.split(","))
}


def slices(designs=PRODUCT_DESIGNS | DESIGNS, sizes=FAMILIES):
    """The model's DSP slices beside Yosys's, which are settled before it maps the logic."""
    rows = []
    for (name, (algorithm, policy)), dsp in itertools.product(designs.items(), sizes):
        cells = synthesised(algorithm, policy, f"-family {FAMILIES[dsp]}", "-run :coarse")
        model = fx.cost(algorithm, policy, dsp=dsp).dsp_slices
        used = sum(n for kind, n in cells.items() if kind.startswith("DSP48"))
        rows.append({"design": name, "dsp": dsp, "dsp_slices": model, "yosys": used})
    return pd.DataFrame(rows)


def rank_correlation(table):
    return spearmanr(table["area"], table["cells"]).statistic


def main(parts):
    if "searches" in parts:
        print(pd.DataFrame(map(search, SEARCHES)).round(3).to_string(index=False), end="\n\n")
    if "exhaustive" in parts:
        table = pd.concat(exhaustive(seed).assign(seed=seed) for seed in RECORDINGS)
        print(table.round(4).to_string(index=False), end="\n\n")
    if "yosys" in parts:
        table = yosys()
        print(table.to_string(index=False))
        print(f"Spearman's rank correlation of area and cells: {rank_correlation(table):.3f}", end="\n\n")
    if "slices" in parts:
        print(slices().to_string(index=False))


if __name__ == "__main__":
    main(sys.argv[1:] or ("searches", "exhaustive", "yosys", "slices"))
