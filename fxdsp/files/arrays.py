"""Arrays in NPY, NPZ, MATLAB and headerless binary files. Nothing is ever unpickled."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, Final

import numpy as np

from fxdsp.errors import InputError, unknown
from fxdsp.files.isolation import refusing, run_script
from fxdsp.files.limits import MAX_VALUES, check_values
from fxdsp.numeric.exact import Array

RATE_NAMES: Final = ("rate", "fs", "Fs")


def read_npy(path: Path, column: str | None) -> tuple[Array, None]:
    with refusing(path, "NPY"), path.open("rb") as file:
        array = _loaded(path, file)
    if array.dtype.names:
        return array[choose(path, list(array.dtype.names), column)], None
    if column is not None:
        raise InputError(f"{path} holds one array without names, so no column {column!r}.")
    return array, None


def read_npz(path: Path, column: str | None) -> tuple[Array, float | None]:
    with refusing(path, "NPZ"):
        return _variable(path, path, column)


def read_mat(path: Path, column: str | None) -> tuple[Array, float | None]:
    import tempfile

    wanted = () if column is None else (column, *RATE_NAMES)
    with refusing(path, "MATLAB"), tempfile.TemporaryDirectory() as folder:
        copy, script = Path(folder, "copy.npz"), Path(__file__).with_name("mat_to_npz.py")
        run_script(script, path, copy, MAX_VALUES, *wanted)
        return _variable(path, copy, column)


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


def _header(file: IO[bytes]) -> tuple[int, "np.dtype[Any]"]:
    """The number and type of an NPY file's values."""
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    return math.prod(shape), dtype


def _loaded(path: Path, file: IO[bytes]) -> Array:
    count, dtype = _header(file)
    if dtype.hasobject:
        raise InputError(f"{path} holds pickled Python objects, which are never loaded; save plain numbers.")
    check_values(path, count * math.ceil(dtype.itemsize / 8))
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _variable(path: Path, npz: Path, column: str | None) -> tuple[Array, float | None]:
    """The chosen variable, and the rate if a scalar beside it gives one. Refusals name ``path``."""
    import zipfile

    with zipfile.ZipFile(npz) as archive, ExitStack() as stack:
        if not all(name.endswith(".npy") for name in archive.namelist()):
            raise InputError(f"{path} is a workbook or an archive; save the signal as CSV, or unpack it.")
        members = {name[:-4]: stack.enter_context(archive.open(name)) for name in archive.namelist()}
        scalars = [name for name, member in members.items() if _header(member)[0] == 1]
        for member in members.values():
            member.seek(0)
        name = choose(path, [n for n in members if n not in scalars or n == column], column)
        rates = (_loaded(path, members[n]).item() for n in RATE_NAMES if n in scalars and n != name)
        rate = next((rate for rate in rates if isinstance(rate, int | float) and 0 < rate < math.inf), None)
        return _loaded(path, members[name]), rate


def choose(path: Path, names: list[str], column: str | None) -> str:
    if column is not None:
        if column not in names:
            raise InputError(unknown(f"{path} has no array of numbers called", column, names, "It has"))
        return column
    if not names:
        raise InputError(
            f"{path} holds no array of numbers; take a signal out of any struct, cell or object, "
            "or name a single number as the column."
        )
    if len(names) > 1:
        raise InputError(f"{path} holds {len(names)} arrays; name one as the column: {', '.join(names)}.")
    return names[0]
