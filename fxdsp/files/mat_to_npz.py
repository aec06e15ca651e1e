"""A script that copies the numeric variables of a MATLAB file into an NPZ file.

scipy's parser can crash on a damaged file, so it gets a process of its own. The arguments are the two paths,
the most values to load, and the names of the wanted variables, if not all.
"""

import math
import sys
import zipfile
from pathlib import Path

import numpy as np

_NOT_NUMBERS = ("char", "cell", "struct", "object", "sparse", "function", "opaque", "unknown")


def main(source: str, target: str, most: str, *wanted: str) -> None:
    from scipy.io import matlab

    with Path(source).open("rb") as file, zipfile.ZipFile(target, "w") as archive:
        for name, shape, kind in matlab.whosmat(file):
            if kind in _NOT_NUMBERS:
                continue
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                if math.prod(shape) <= int(most) and (name in wanted or not wanted):
                    np.save(member, matlab.loadmat(file, variable_names=[name])[name], allow_pickle=False)
                else:  # its header is enough to list it, or to refuse it by its size
                    header = {"descr": "<f8", "fortran_order": False, "shape": tuple(map(int, shape))}
                    np.lib.format.write_array_header_1_0(member, header)


if __name__ == "__main__":
    main(*sys.argv[1:])
