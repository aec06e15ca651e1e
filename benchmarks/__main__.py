"""Print the table of docs/speed.md: `python -m benchmarks [kernels] [filters] ...`."""

import sys
import warnings

from benchmarks import built_ins, compiles, filters, kernels, libraries, spectra, sweeps
from fxdsp.backends.jit.target import host
from fxdsp.errors import FxdspWarning

PARTS = {
    part.__name__.removeprefix("benchmarks."): part.main
    for part in (kernels, filters, spectra, built_ins, compiles, libraries, sweeps)
}

if unknown := set(sys.argv[1:]) - PARTS.keys():
    sys.exit(f"There is no benchmark {unknown.pop()!r}; choose from {', '.join(PARTS)}.")
warnings.simplefilter("ignore", FxdspWarning)
print(f"CPU {host().cpu}, {host().vector_bits}-bit vectors\n")
print("| work | measured | figure | target |\n|---|---|---|---|")
for name in sys.argv[1:] or PARTS:
    PARTS[name]()
