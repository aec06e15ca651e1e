"""Digests that change whenever a stored row could: by values and code, never by address or line number."""

import dis
import functools
import hashlib
import importlib.util
import os
import sys
import sysconfig
from collections.abc import Iterator, Mapping, Set
from contextlib import suppress
from enum import Enum
from itertools import islice, pairwise
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, Final

import numpy as np

from fxdsp.graph.nodes import Graph
from fxdsp.scenarios import Scenario
from fxdsp.simulation.feed import BLOCK
from fxdsp.sweeps.stimulus import blocks_of, is_users, joined, response_of, streams

_PLAIN: Final = (type(None), bool, int, float, complex, str, bytes, range, slice, type(...))
_LIBRARY_FOLDERS: Final = (sysconfig.get_path("stdlib"), str(Path(__file__).parents[1]) + os.sep)
_BOOKKEEPING: Final = (
    *("__dict__", "__weakref__", "__doc__", "__module__", "__annotations__", "__firstlineno__"),
    *("__dataclass_fields__", "__dataclass_params__", "__slotnames__", "_abc_impl", "__repr__"),
)
_PROBED_SAMPLES: Final = 1 << 20  # of a scenario that streams, and may be too long to make twice
_DATA_ENDINGS: Final = (".npy", ".npz", ".wav", ".mat", ".csv")  # another file may be a metric's log


def fingerprint(*values: Any) -> str:
    return _Walk().digest(values)


def metrics_fingerprint(*values: Any) -> str:
    """With the data files that they name."""
    return _Walk(_DATA_ENDINGS).digest(values)


def graph_fingerprint(graph: Graph) -> str:
    return fingerprint(graph.structure, repr(graph.points), graph.inputs, [node.data for node in graph.nodes])


def scenario_fingerprint(scenario: Scenario) -> str:
    """Its fields, its code and the files that they name."""
    return _Walk(endings=("",)).digest(scenario)


def signals_fingerprint(scenario: Scenario, seed: int, samples: int) -> str:
    """What it gives, wherever that came from, and however that is cut into blocks."""
    most = 1 << 15 if not is_users(scenario) else _PROBED_SAMPLES if streams(scenario) else None
    try:
        start = joined(islice(blocks_of(scenario, seed, samples), most and -(-most // BLOCK)))
        signals = {name: values[:most] for name, values in start.signals.items()}
        return fingerprint(signals, samples, response_of(scenario, seed))
    except Exception:
        return ""  # the run will fail too, and say why


class _Walk:
    """A text or a path with one of these ``endings`` also stands for the contents of its file."""

    def __init__(self, endings: tuple[str, ...] = ()) -> None:
        self._hash, self._endings = hashlib.sha256(), endings
        self._open: dict[int, int] = {}  # the depth of each object that is being walked, for cycles
        self._code_seen: dict[int, int] = {}

    def digest(self, value: Any) -> str:
        try:
            self._add(value)
        except RecursionError:
            return os.urandom(32).hex()  # too deep to judge, so equal to nothing
        return self._hash.hexdigest()

    def _note(self, text: str) -> None:
        self._hash.update(f"{len(text)}:{text}".encode(errors="backslashreplace"))

    def _add(self, value: Any) -> None:
        if isinstance(value, str | os.PathLike) and os.fsdecode(value).lower().endswith(self._endings):
            self._note(_file_digest(value))
        if type(value) in _PLAIN:
            self._note(hex(value) if type(value) is int else repr(value))
        elif id(value) in self._open or id(value) in self._code_seen:
            self._note(f"again {self._open.get(id(value))} {self._code_seen.get(id(value))}")
        else:
            if isinstance(value, type | FunctionType):
                self._code_seen[id(value)] = len(self._code_seen)
            self._open[id(value)] = len(self._open)
            self._note(f"{type(value).__name__}(")
            for part in self._parts(value):
                self._add(part)
            self._note(")")
            del self._open[id(value)]

    def _parts(self, value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            if value.dtype == object:
                return value.shape, value.ravel().tolist()
            data = np.ascontiguousarray(value).view(np.uint8).data
            return value.shape, str(value.dtype), hashlib.sha256(data).digest()
        if type(value) in (tuple, list):
            return value
        if isinstance(value, Set):
            return sorted(_Walk(self._endings).digest(item) for item in value)
        if type(value) is dict:
            return (part for item in value.items() for part in item)
        if isinstance(value, ModuleType | type | FunctionType | BuiltinFunctionType | np.ufunc):
            return _library_parts(value) if is_library(value) else _users_parts(value)
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_exceptiontable
        if isinstance(value, MethodType):
            return value.__func__, value.__self__
        return _object_parts(value)


def _object_parts(value: Any) -> tuple[Any, ...]:
    if isinstance(value, property):
        return (value.fget,)
    if isinstance(value, functools.cached_property):
        return (value.func,)
    if isinstance(value, Enum):
        return type(value).__name__, value.name, value.value
    try:
        recipe = value.__reduce_ex__(4)  # what pickle would keep of it; nothing is pickled
    except Exception:
        recipe = ""  # a lock, an open file, a static method
    if isinstance(recipe, str):
        held = dict(value) if isinstance(value, Mapping) else getattr(value, "__wrapped__", None)
        return type(value), recipe, held
    parts = [list(part) if isinstance(part, Iterator) else part for part in recipe]
    if len(parts) > 2 and type(parts[2]) is dict:
        parts[2] = {name: field for name, field in parts[2].items() if not _is_cached(value, name)} or None
    return tuple(parts)


def _is_cached(owner: object, name: str) -> bool:
    """A cached property comes and goes."""
    return isinstance(getattr(type(owner), name, None), functools.cached_property)


def _module_of(value: Any) -> ModuleType | None:
    if isinstance(value, ModuleType):
        return value
    # A wrapper copies the `__module__` of what it wraps, but has its own globals.
    name = value.__globals__.get("__name__") if isinstance(value, FunctionType) else None
    return sys.modules.get(name or getattr(value, "__module__", None) or "")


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


def _library_parts(value: Any) -> tuple[Any, ...]:
    module = _module_of(value)
    home = getattr(module, "__name__", "")
    version = getattr(sys.modules.get(home.partition(".")[0]), "__version__", None)
    name = getattr(value, "__qualname__", value.__name__)
    # A closure that a library made holds what its caller gave it, and a bound method holds its object.
    held = (value.__code__, _closure(value)) if isinstance(value, FunctionType) else None
    owner = getattr(value, "__self__", None)
    return home, name, str(version), _source_digest(home), held, not isinstance(owner, ModuleType) and owner


@functools.cache
def _source_digest(module: str) -> str:
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return _file_digest(file) if file.endswith(".py") else ""


def _file_digest(path: Any) -> str:
    with suppress(OSError, ValueError):
        if Path(path).is_file():
            with Path(path).open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


def _users_parts(value: Any) -> tuple[Any, ...]:
    if isinstance(value, ModuleType):
        # The function that uses it adds what it takes from it by name.
        return value.__name__, _file_digest(getattr(value, "__file__", None) or "")
    if isinstance(value, type):
        members = {name: member for name, member in vars(value).items() if name not in _BOOKKEEPING}
        return value.__name__, value.__bases__, dict(sorted(members.items()))
    steps = list(_instructions(value.__code__))
    names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    used = {name: value.__globals__[name] for name in sorted(names & value.__globals__.keys())}
    used = {name: item for name, item in (used | _closure(value)).items() if not _is_log(name, item, steps)}
    attributes = sorted({step.argval for step in steps if step.opcode in dis.hasname})
    modules = [*used.values(), *_users_imports(value, steps)]
    taken = [_taken_from(item, attributes) for item in modules if isinstance(item, ModuleType)]
    return value.__code__, value.__defaults__, value.__kwdefaults__, vars(value), used, taken


def _users_imports(function: FunctionType, steps: list[dis.Instruction]) -> Iterator[ModuleType]:
    """The modules that a function imports when called, which may not have happened yet."""
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            with suppress(Exception):
                if level.argval or _is_users_package(step.argval.partition(".")[0]):
                    yield __import__(step.argval, function.__globals__, None, members.argval, level.argval)


def _is_users_package(name: str) -> bool:
    spec = importlib.util.find_spec(name)
    places = spec and ([spec.origin] if spec.has_location else spec.submodule_search_locations)
    return any(not _is_library_file(place or "") for place in places or ())


def _taken_from(module: ModuleType, attributes: list[str], depth: int = 3) -> dict[str, Any]:
    """Those members of a user's module that the code may name, as in ``helpers.filters.gain``."""
    if is_library(module) or not depth:
        return {}
    members = {name: vars(module)[name] for name in attributes if name in vars(module)}
    return {
        name: _taken_from(member, attributes, depth - 1) if isinstance(member, ModuleType) else member
        for name, member in members.items()
    }


def _is_log(name: str, value: Any, steps: list[dis.Instruction]) -> bool:
    """Whether this is a list that the code only appends to: it grows with each row, and changes none."""
    if type(value) is not list:
        return False
    uses = (
        after for step, after in pairwise(steps) if step.argval == name and step.opname.startswith("LOAD")
    )
    return all(after.argval == "append" for after in uses)


def _closure(function: FunctionType) -> dict[str, Any]:
    cells = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            cells[name] = cell.cell_contents
    return cells


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
