"""Load a user's own Python file: an algorithm, a scenario, a metric or a study."""

import re
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, Final

from fxdsp.errors import InputError, unknown

_PREFIX: Final = "fxdsp_user_"
_FILE_AND_NAME: Final = re.compile(r"(.+\.py)(?::(\w*))?")


def is_users_module(namespace: Mapping[str, Any]) -> bool:
    return str(namespace.get("__name__")).startswith(_PREFIX)


def _loaded() -> list[ModuleType]:
    return [module for name, module in list(sys.modules.items()) if name.startswith(_PREFIX)]


def _load(file: str) -> ModuleType:
    """Run a file as a module, once. As a script can, it may import the files beside it."""
    path = Path(file).resolve()
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from None
    if b"\0" in source:
        raise InputError(f"{file} is not a Python file in UTF-8.")
    for module in _loaded():
        if module.__file__ == str(path):
            return module
    # The prefix keeps a file called signal.py from taking the place of Python's own.
    module = ModuleType(_PREFIX + re.sub(r"\W", "_", path.stem))
    module.__file__ = str(path)
    while module.__name__ in sys.modules:
        module.__name__ += "_"
    sys.modules[module.__name__] = module
    sys.path.append(str(path.parent))
    try:
        exec(compile(source, path, "exec"), vars(module))
    except BaseException:
        del sys.modules[module.__name__]
        raise
    return module


def named_class(text: str, base: type) -> type | None:
    """The class of ``file.py:Class`` or ``file.py``; None for text of any other form."""
    file = _FILE_AND_NAME.fullmatch(text)
    return subclass_in(_load(file[1]), base, file[2] or "") if file else None


def named_function(text: str) -> tuple[str, Callable[..., Any]] | None:
    """The name and the function of ``file.py:function``; None for text of any other form."""
    if not (file := _FILE_AND_NAME.fullmatch(text)):
        return None
    members, name = vars(_load(file[1])), file[2] or ""
    found = [key for key, value in members.items() if callable(value) and not isinstance(value, type)]
    if name not in found:
        raise InputError(unknown(f"{file[1]} has no function called", name, found, "After the colon, name"))
    return name, members[name]


def subclass_in(module: ModuleType, base: type, name: str = "") -> type:
    """The subclass of this name, or with no name the only one that the module defines."""
    where, kind = Path(module.__file__ or module.__name__).name, base.__name__
    found = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, base) and value is not base
    }
    own = [key for key, value in found.items() if value.__module__.startswith(module.__name__)]
    if name in found or (not name and len(own) == 1):
        return found[name or own[0]]
    if name:
        raise InputError(unknown(f"{where} has no {kind} called", name, found, "It has"))
    if not own:
        raise InputError(f"{where} defines no subclass of {kind}.")
    raise InputError(f"{where} defines {' and '.join(own)}; name one, as in {where}:{own[0]}.")
