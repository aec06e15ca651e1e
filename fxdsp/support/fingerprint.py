"""Digests of values and code: equal in every process, and blind to addresses, comments and line numbers.

A digest cannot see all that a user's code will read, so a store also runs some rows again; see `memo`.
"""

import functools
import hashlib
import importlib.util
import io
import os
import pickle
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from enum import Enum
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, Final

import numpy as np

_PACKAGE: Final = Path(__file__).parents[1]
_LIBRARY_FOLDERS: Final = (sysconfig.get_path("stdlib"), str(_PACKAGE) + os.sep)
_BOOKKEEPING: Final = (
    *("__dict__", "__weakref__", "__doc__", "__module__", "__annotations__", "__firstlineno__"),
    *("__dataclass_fields__", "__dataclass_params__", "__slotnames__", "_abc_impl", "__repr__"),
)


def fingerprint(*values: Any) -> str:
    return Digest(*values).text


class Digest(pickle.Pickler):
    """The SHA-256 of a pickle that holds the user's code by value. Nothing is ever unpickled.

    ``joblib.hash`` will not do: it takes a function by its name alone, and fails on a masked array.
    """

    def __init__(self, *values: Any) -> None:
        stream = io.BytesIO()
        super().__init__(stream, protocol=4)
        self.has_users_code = False
        self._texts: set[str] = set()  # any may name a file, a folder or an environment variable
        self._names: set[str] = set()  # in the user's code; any may be a module that it imports when called
        try:
            self.dump(values)
            self.dump({name: os.environ[name] for name in sorted(self._texts & set(os.environ))})
        except Exception:
            stream.write(os.urandom(32))  # too deep or too odd to judge, so equal to nothing
        self.text = hashlib.sha256(stream.getbuffer()).hexdigest()

    def named_files(self) -> list[str]:
        """The files that the values name, alone or under a folder that they name."""
        folders = ["", *filter(os.path.isdir, self._texts)]
        paths = {str(Path(folder, text)) for folder in folders for text in self._texts}
        modules = (str(file) for name in self._names for file in _users_sources(name.partition(".")[0]))
        return sorted({*filter(os.path.isfile, paths), *modules})

    def persistent_id(self, value: Any) -> bytes | None:
        """By value, what pickle would write by identity or in the order of its hashes."""
        if type(value) is str or isinstance(value, os.PathLike):
            self._texts.add(os.fsdecode(value))
            return ascii(value).encode()
        if type(value) in (set, frozenset):
            self._texts.update(item for item in value if type(item) is str)
            return repr(sorted(map(fingerprint, value))).encode()
        if type(value) is np.ndarray and not value.dtype.hasobject:
            data = np.ascontiguousarray(value).view(np.uint8).data
            return f"{value.shape} {value.dtype} {hashlib.sha256(data).hexdigest()}".encode()
        return None

    def reducer_override(self, value: Any) -> Any:
        # Pickle writes an object's state after noting the object, so parts may refer to their whole.
        return NotImplemented if value is tuple else (tuple, (), [type(value).__name__, *self._parts(value)])

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, CodeType):
            self._names.update(value.co_names)
            operations = (value.co_code + value.co_exceptiontable).hex()
            return [operations, repr((value.co_names, value.co_varnames)), *value.co_consts]
        if not isinstance(value, ModuleType | type | FunctionType | BuiltinFunctionType | np.ufunc):
            return _object_parts(value)
        if is_library(value):
            return _library_parts(value)
        self.has_users_code = True
        return _users_parts(value)


def _object_parts(value: Any) -> list[Any]:
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, functools.cached_property):
        return [value.func]
    if isinstance(value, Enum):
        return [value.name, value.value]
    try:
        if isinstance(value, Mapping) and not isinstance(value, dict) and is_library(type(value)):
            return [dict(value)]  # such as an open .npz file
        reduced = value.__reduce_ex__(4)
    except Exception:
        reduced = ""  # a lock, an open file, a static method
    if isinstance(reduced, str):
        return [type(value), reduced, getattr(value, "__wrapped__", None)]
    parts = [list(part) if n > 2 and isinstance(part, Iterator) else part for n, part in enumerate(reduced)]
    if len(parts) > 2 and type(parts[2]) is dict:
        parts[2] = {name: field for name, field in parts[2].items() if not _is_cached(value, name)} or None
    return parts


def _is_cached(owner: object, name: str) -> bool:
    """A cached property comes and goes."""
    return isinstance(getattr(type(owner), name, None), functools.cached_property)


def _users_parts(value: Any) -> list[Any]:
    if isinstance(value, ModuleType):
        return [{name: member for name, member in vars(value).items() if not name.startswith("__")}]
    if isinstance(value, type):
        members = {name: member for name, member in vars(value).items() if name not in _BOOKKEEPING}
        return [value.__name__, *value.__bases__, dict(sorted(members.items()))]
    names = sorted(_names_in(value.__code__) & value.__globals__.keys())
    used = {name: value.__globals__[name] for name in names}
    return [value.__code__, value.__defaults__, value.__kwdefaults__, vars(value), _closure(value), used]


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _closure(function: FunctionType) -> dict[str, Any]:
    cells = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            cells[name] = cell.cell_contents
    return cells


def _users_sources(name: str) -> list[Path]:
    """Of the module or package of this name, if the user has one."""
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return []
    places = spec and (spec.submodule_search_locations or ([str(spec.origin)] if spec.has_location else []))
    own = [Path(place) for place in places or () if not _is_library_file(place + os.sep)]
    return [file for place in own for file in (place.rglob("*.py") if place.is_dir() else [place])]


def is_library(value: Any) -> bool:
    """Whether this is installed code, which its version and its file stand for."""
    if isinstance(value, BuiltinFunctionType | np.ufunc):
        return True
    module = _module_of(value)
    if module is None or module.__name__ == "__main__":
        return False
    file = getattr(module, "__file__", None)
    if file is None:
        return module.__name__.partition(".")[0] in sys.stdlib_module_names
    return _is_library_file(file)


def _is_library_file(file: str) -> bool:
    return file.startswith(_LIBRARY_FOLDERS) or "site-packages" in file or "dist-packages" in file


def _module_of(value: Any) -> ModuleType | None:
    if isinstance(value, ModuleType):
        return value
    # A wrapper copies the `__module__` of what it wraps, but has its own globals.
    name = value.__globals__.get("__name__") if isinstance(value, FunctionType) else None
    return sys.modules.get(name or getattr(value, "__module__", None) or "")


def _library_parts(value: Any) -> list[Any]:
    home = getattr(_module_of(value), "__name__", "")
    version = getattr(sys.modules.get(home.partition(".")[0]), "__version__", None)
    name = f"{home} {version} {_source_digest(home)} {getattr(value, '__qualname__', value.__name__)}"
    # A closure that a library made holds what its caller gave it, and a bound method holds its object.
    held = [value.__code__.co_firstlineno, _closure(value)] if isinstance(value, FunctionType) else []
    owner = value.__self__ if isinstance(value, BuiltinFunctionType) else None
    return [name, *held, not isinstance(owner, ModuleType) and owner]


@functools.cache
def _source_digest(module: str) -> str:
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return file_digest(file) if file.endswith(".py") else ""


@functools.cache
def package_digest() -> str:
    """Of all of fxdsp's source, since a correction anywhere in it may change a row."""
    return fingerprint([file_digest(file) for file in sorted(_PACKAGE.rglob("*.py"))])


def file_digest(path: str | Path) -> str:
    with suppress(OSError), Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return ""
