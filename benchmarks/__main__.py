"""Print the table of docs/speed.md: `python -m benchmarks [kernels] [libraries] [sweeps]`."""

import sys

from benchmarks import kernels, libraries, sweeps
from fxdsp.backends.jit.target import host

PARTS = {"kernels": kernels.main, "libraries": libraries.main, "sweeps": sweeps.main}

if unknown := set(sys.argv[1:]) - PARTS.keys():
    sys.exit(f"There is no benchmark {unknown.pop()!r}; choose from {', '.join(PARTS)}.")
print(f"CPU {host().cpu}, {host().vector_bits}-bit vectors\n")
print("| work | measured | figure | target |\n|---|---|---|---|")
for name in sys.argv[1:] or PARTS:
    PARTS[name]()
