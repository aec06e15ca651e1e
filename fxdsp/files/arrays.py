"""Arrays in NPY, NPZ, MATLAB and headerless binary files. Nothing is ever unpickled."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Final

import numpy as np

from fxdsp.errors import FxdspError, InputError, unknown
from fxdsp.files.limits import check_values
from fxdsp.numeric.exact import Array

_RATE_NAMES: Final = ("rate", "fs", "Fs")
_MATLAB_OTHERS: Final = ("char", "cell", "struct", "object", "sparse", "function", "opaque", "unknown")


def read_npy(path: Path, column: str | None) -> tuple[Array, None]:
    with _refusing(path, "NPY"), path.open("rb") as file:
        _checked_shape(path, file)
        array = np.load(path, allow_pickle=False)
    if array.dtype.names:
        return array[_chosen(path, list(array.dtype.names), column)], None
    if column is not None:
        raise InputError(f"{path} holds one array without names, so no column {column!r}.")
    return array, None


def read_npz(path: Path, column: str | None) -> tuple[Array, float | None]:
    import zipfile

    with _refusing(path, "NPZ"), zipfile.ZipFile(path) as archive:
        shapes = {}
        for name in archive.namelist():
            if not name.endswith(".npy"):
                raise InputError(f"{path} is a workbook or an archive; save the signal as CSV, or unpack it.")
            with archive.open(name) as member:
                shapes[name.removesuffix(".npy")] = _checked_shape(path, member)

        def load(name: str) -> Array:
            with archive.open(f"{name}.npy") as member:
                return np.lib.format.read_array(member, allow_pickle=False)

        return _variable(path, shapes, column, load)


def read_mat(path: Path, column: str | None) -> tuple[Array, float | None]:
    from scipy.io import matlab

    with _refusing(path, "MATLAB"), path.open("rb") as file:
        if matlab.matfile_version(file)[0] == 2:
            raise InputError(f"{path} is a MATLAB v7.3 file; save it again with -v7.")
        shapes = {name: shape for name, shape, kind in matlab.whosmat(file) if kind not in _MATLAB_OTHERS}
        return _variable(path, shapes, column, lambda name: matlab.loadmat(file, variable_names=[name])[name])


def read_binary(path: Path, dtype: Any) -> Array:
    try:
        element = np.dtype(dtype)
    except (TypeError, ValueError, SyntaxError):
        element = np.dtype(object)
    if element.kind not in "iufc":
        raise InputError(f"dtype must be a type of number such as 'int16' or '>f4', not {dtype!r:.40}.")
    count, spare = divmod(path.stat().st_size, element.itemsize)
    if spare:
        raise InputError(f"{path} is truncated, or not {element}: it ends in part of a value.")
    check_values(path, count)
    return np.fromfile(path, element)


@contextmanager
def _refusing(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except FxdspError:
        raise
    except Exception as error:  # on a damaged file, numpy, scipy and zipfile raise a dozen kinds
        cause = " ".join(str(error).split())[:120].rstrip(".")
        raise InputError(f"{path} is truncated, or not a valid {kind} file ({cause}).") from None


def _checked_shape(path: Path, file: IO[bytes]) -> tuple[int, ...]:
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(f"{path} holds pickled Python objects, which are never loaded; save plain numbers.")
    check_values(path, math.prod(shape) * math.ceil(dtype.itemsize / 8))
    return shape


def _variable(
    path: Path, shapes: dict[str, tuple[int, ...]], column: str | None, load: Callable[[str], Array]
) -> tuple[Array, float | None]:
    """The chosen variable, and the rate if a scalar beside it gives one."""
    scalars = [name for name, shape in shapes.items() if math.prod(shape) == 1]
    candidates = [name for name in shapes if name not in scalars or name == column]
    name = _chosen(path, candidates or list(shapes), column)
    check_values(path, math.prod(shapes[name]))
    rates = (load(other).item() for other in _RATE_NAMES if other in scalars and other != name)
    return load(name), next((rate for rate in rates if isinstance(rate, int | float) and rate > 0), None)


def _chosen(path: Path, names: list[str], column: str | None) -> str:
    if column is not None:
        if column not in names:
            raise InputError(unknown(f"{path} has no array of numbers called", column, names, "It has"))
        return column
    if not names:
        raise InputError(f"{path} holds no array of numbers.")
    if len(names) > 1:
        raise InputError(f"{path} holds {len(names)} arrays; name one as the column: {', '.join(names)}.")
    return names[0]
