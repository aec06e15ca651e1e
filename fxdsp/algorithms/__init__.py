"""The built-in algorithms. The command line knows each by its name in lower case."""

import pkgutil
from importlib import import_module
from typing import Any

__all__: list[str] = []
for _found in pkgutil.iter_modules(__path__):
    try:
        _module = import_module(f"{__name__}.{_found.name}")
    except Exception:
        continue
    for _name in getattr(_module, "__all__", ()):
        globals()[_name] = getattr(_module, _name)
        __all__ += [_name]


def __getattr__(name: str) -> Any:
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
