"""A script that copies the numeric variables of a MATLAB file into an NPZ file.

scipy's parser and HDF5's can crash on a damaged file, so they get a process of their own. The arguments are
the two paths, the most values to load, and the names of the wanted variables, if not all.
"""

import math
import re
import sys
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

_NUMBERS = re.compile(r"double|single|u?int\d+|logical")
MatVariable = tuple[str, tuple[int, ...], str, Callable[[], Any]]  # name, shape, class, and how to load it


def _before_hdf5(file: IO[bytes], version: int) -> Iterator[MatVariable]:
    from scipy.io import matlab

    # scipy cannot list a file with an object in it, so each variable is taken by itself.
    for name, part in matlab.varmats_from_mat(file) if version else [("all", file)]:
        if name not in ("", "None"):  # the workspace of function handles, and an object
            for own, shape, kind in matlab.whosmat(part):
                yield own, shape, kind, lambda: matlab.loadmat(part, variable_names=[own])[own]  # noqa: B023


def _in_hdf5(file: IO[bytes]) -> Iterator[MatVariable]:
    import h5py

    def loaded(dataset: Any) -> Any:
        values = dataset[()].T  # MATLAB stores a column at a time
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    with h5py.File(file) as top:
        for name, item in top.items():
            if isinstance(item, h5py.Dataset) and "MATLAB_empty" not in item.attrs:
                kind = np.bytes_(item.attrs.get("MATLAB_class", "")).decode()
                yield name, item.shape[::-1], kind, lambda: loaded(item)  # noqa: B023


def main(source: str, target: str, most: str, *wanted: str) -> None:
    from scipy.io import matlab

    with Path(source).open("rb") as file, zipfile.ZipFile(target, "w") as archive:
        version = matlab.matfile_version(file)[0]
        for name, shape, kind, load in _in_hdf5(file) if version == 2 else _before_hdf5(file, version):
            if not _NUMBERS.fullmatch(kind):
                continue
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                if math.prod(shape) <= int(most) and (name in wanted or not wanted):
                    np.save(member, load(), allow_pickle=False)
                else:  # its header is enough to list it, or to refuse it by its size
                    header = {"descr": "<f8", "fortran_order": False, "shape": tuple(map(int, shape))}
                    np.lib.format.write_array_header_1_0(member, header)


if __name__ == "__main__":
    main(*sys.argv[1:])
