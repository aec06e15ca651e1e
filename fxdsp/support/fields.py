"""Copy a dataclass with other fields, named by dotted paths."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from fxdsp.errors import InputError, unknown


class UnknownArgumentError(InputError):
    """``key`` is the path that leads nowhere, and ``owner`` the object at which it ends."""

    def __init__(self, message: str, key: str = "", owner: Any = None) -> None:
        super().__init__(message)
        self.key, self.owner = key, owner


def field_of(owner: Any, name: str, key: str) -> dataclasses.Field[Any]:
    if not hasattr(owner, "__dataclass_fields__"):
        problem = f"{key!r} cannot be varied, since {type(owner).__name__} is not a dataclass."
        raise UnknownArgumentError(f"{problem} Give whole objects in its place.", key)
    fields = {field.name: field for field in dataclasses.fields(owner)}
    if name not in fields:
        problem = unknown(f"{type(owner).__name__} has no argument", name, fields, "Its arguments are")
        raise UnknownArgumentError(problem, key, owner)
    return fields[name]


def replaced(owner: Any, changes: Mapping[str, Any], prefix: str = "") -> Any:
    """All change at once, since some fit only together. A key may start with ``prefix``."""
    return _replaced(owner, {key.removeprefix(prefix): (key, value) for key, value in changes.items()})


def _replaced(owner: Any, changes: Mapping[str, tuple[str, Any]]) -> Any:
    direct: dict[str, Any] = {}
    nested: dict[str, dict[str, tuple[str, Any]]] = {}
    for path, (key, value) in changes.items():
        name, _, rest = path.partition(".")
        field_of(owner, name, key)
        if rest:
            nested.setdefault(name, {})[rest] = key, value
        else:
            direct[name] = value
    for name, inner in nested.items():
        direct[name] = _replaced(direct.get(name, getattr(owner, name)), inner)
    return dataclasses.replace(owner, **direct) if direct else owner
