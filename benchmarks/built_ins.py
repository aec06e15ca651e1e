"""Each built-in algorithm under its own policy against plain C, both from doubles to doubles.

The C is the model that fxdsp writes for a bundle, which is what a C programmer would write, but for words
over 64 bits: it keeps those in limbs. So RLS, which is mostly of such words, has a peer with ``__int128``.
"""

import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

import fxdsp as fx
from benchmarks import work
from benchmarks.timing import report, report_times, side_by_side
from fxdsp import algorithms as built_in
from fxdsp.backends.c.model import CModel
from fxdsp.backends.source.netlist import Netlist
from fxdsp.graph.design import Design
from fxdsp.program.lowering import lower
from fxdsp.simulation.inputs import Inputs, by_name, initial_memory

_MU = 2**-6
# With samples for 10 to 100 ms.
ALGORITHMS = [
    (built_in.BIFIR(256, 4, _MU), 1 << 19),
    (built_in.CIC(3, 16), 1 << 22),
    (built_in.CORDIC(16), 1 << 19),
    (built_in.DLMS(64, _MU, 4), 1 << 19),
    (built_in.FFT(1024), 1 << 21),
    (built_in.FIFIR(250, 31, 4, _MU, _MU), 1 << 18),
    (built_in.FIR(signal.firwin(96, 0.1)), 1 << 20),
    (built_in.FTF(32), 1 << 16),
    (built_in.FirBifir(250, 31, 4, _MU, _MU), 1 << 18),
    (built_in.FirIfir(250, 31, 4, _MU, _MU), 1 << 18),
    (built_in.IFIR(256, 4, _MU), 1 << 19),
    (built_in.InterpolatedVolterra(16, 2, _MU), 1 << 18),
    (built_in.LMS(64, _MU), 1 << 19),
    (built_in.MDF(1024, 128), 1 << 20),
    (built_in.Mixer(0.1), 1 << 21),
    (built_in.MultiStage([16, 16, 16], [1, 2, 4], _MU), 1 << 18),
    (built_in.NCO(0.1), 1 << 21),
    (built_in.NLMS(64), 1 << 19),
    (built_in.PipelinedLMS(32, _MU), 1 << 19),
    (built_in.PipelinedNLMS(32), 1 << 18),
    (built_in.Resample(3 * signal.firwin(96, 0.3), 3, 2), 1 << 20),
    (built_in.SFTF(32), 1 << 16),
    (built_in.SOS(signal.ellip(6, 0.5, 40, 0.3, output="sos")), 1 << 21),
    (built_in.Volterra(8, _MU), 1 << 18),
]

_DRIVER = """
#include <math.h>
#include "{top}.c"

static inline int64_t word(double x, double scale, double lo, double hi) {{
    x *= scale;
    return x < lo ? lo : x > hi ? hi : rint(x);
}}

void run({arguments}double *restrict out, long steps) {{
    static {top}_state state;
    static {top}_inputs in;
    static {top}_signals signals, *const s = &signals;
    {top}_init(&state);
    for (long t = 0; t < steps; t++) {{
        {takes}
        {top}_step(&state, &in, s);
        if ({valid}) for (int k = 0; k < {size}; k++) {{ {gives} }}
    }}
}}
"""


def signals(algorithm: Any, samples: int) -> dict[str, Any]:
    x, d = work.lms(16).signals(samples).values()
    offered = {"x": np.array(x), "d": np.array(d), "angle": np.array(d)}
    return {
        name: offered[name] for name, required in algorithm.inputs().items() if required or name == "angle"
    }


def result(algorithm: Any, inputs: dict[str, Any], samples: int) -> Any:
    """The error of an adaptive filter, or else ``y``; a complex one as its halves side by side."""
    run = fx.simulate(algorithm, algorithm.policy(), options={"samples": samples}, **inputs)
    return run["e" if "d" in inputs else "y"].view(np.float64)


def model(algorithm: Any, inputs: dict[str, Any], samples: int) -> Callable[[], Any]:
    """A call of the C model that gives the same as `result`. It rounds its inputs half to even."""
    design = Design(Inputs(inputs).trace(algorithm), algorithm.policy())
    netlist = Netlist(lower(design), by_name(design.graph, initial_memory(design, None)[0]))
    code, c = netlist.code, CModel(netlist)
    port = code.output_ports["e" if "d" in inputs else "y"]
    takes, gives = [], []
    for name, index in code.inputs.items():
        target, at = netlist.format(index), "[k]" * bool(code.statements[index].shape)
        rounded = f"word({name}[t * {code.frame} + k], 0x1p{target.frac}, {target.min_raw}, {target.max_raw})"
        takes.append(f"for (int k = 0; k < {code.frame}; k++) in.{netlist.names[index]}{at} = {rounded};")
    for half in port.halves:
        index = code.outputs[half]
        at = "[k]" * bool(code.statements[index].shape)
        gives.append(f"*out++ = {c.signals[half]}{at} * 0x1p{-netlist.format(index).frac};")
    driver = _DRIVER.format(
        top=netlist.top,
        arguments="".join(f"const double *restrict {name}, " for name in inputs),
        takes="\n".join(takes),
        valid=c.signals[port.valid] if port.valid else 1,
        size=code.statements[index].size,
        gives=" ".join(gives),
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, text in (c.files | {"driver.c": driver}).items():
            Path(folder, name).write_text(text)
        run = work.c_function(Path(folder, "driver.c"))
    outputs = len(result(algorithm, inputs, samples))
    return work.into_new_array(run, *inputs.values(), samples=samples // code.frame, outputs=outputs)


def rls(samples: int, taps: int = 32) -> tuple[Callable[[], Any], Callable[[], Any]]:
    algorithm = built_in.RLS(taps)
    inputs = signals(algorithm, samples)
    run = work.compiled("rls.c", (f"-DTAPS={taps}", f"-DLAM={fx.to_raw(algorithm.lam, 's32/22')}"))
    peer = work.into_new_array(run, *inputs.values(), samples=samples, outputs=samples)
    return lambda: result(algorithm, inputs, samples), peer


def main() -> None:
    """Each one's times go to standard error, and the table has them in short."""
    report_times("`RLS(32)`", "plain C", side_by_side("RLS", *rls(20_000), 20_000, rounds=5), most=1.0)
    ratios = {}
    for algorithm, samples in ALGORITHMS:
        inputs, name = signals(algorithm, samples), type(algorithm).__name__
        calls = partial(result, algorithm, inputs, samples), model(algorithm, inputs, samples)
        ours, theirs = side_by_side(name, *calls, samples, rounds=5)
        print(f"{name}: {ours:.1f} ns a sample; its C model {theirs:.1f}", file=sys.stderr)
        ratios[name] = ours / theirs
    slower = {name: ratio for name, ratio in ratios.items() if ratio > 1}
    faster = sorted(ratio for ratio in ratios.values() if ratio <= 1)
    if faster:
        title = f"{len(faster)} built-in algorithms: best/median/worst"
        report(title, "against their C models", faster[0], np.median(faster), faster[-1], most=1.0)
    if slower:
        report(f"the others: {'/'.join(slower)}", "against their C models", *slower.values(), most=1.0)
