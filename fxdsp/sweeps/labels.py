"""The table cells that stand for the values of an axis."""

import dataclasses
import re
from collections import Counter
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, Final

import numpy as np

from fxdsp.support.fingerprint import fingerprint

Cell = bool | int | float | str
_MAX_LABEL: Final = 160


def cells_for(values: Sequence[Any]) -> list[Cell]:
    """Cells of one type, since a stored column has one; values that differ get cells that differ."""
    values = [value.item() if isinstance(value, np.generic) else value for value in values]
    if all(isinstance(value, bool) for value in values):
        return list(values)
    if all(isinstance(value, str) for value in values):
        return [str(value) for value in values]
    if all(isinstance(value, Real) for value in values):
        if all(isinstance(value, Integral) for value in values):
            if all(abs(value) < 1 << 63 for value in values):
                return [int(value) for value in values]
        elif len(set(map(float, values))) == len(set(values)):
            return [float(value) for value in values]
    return _as_text(values)


def _as_text(values: Sequence[Any]) -> list[Cell]:
    distinct = {id(value): value for value in values}
    varying = _varying_fields(list(distinct.values()))
    texts = {key: _shortened(value, varying) for key, value in distinct.items()}
    uses = Counter(texts.values())
    meanings: dict[str, dict[str, int]] = {}
    labels: dict[int, Cell] = {}
    for key, text in texts.items():
        # One text may stand for several values, as it does for two long arrays. They are numbered.
        numbers = meanings.setdefault(text, {})
        number = numbers.setdefault(fingerprint(distinct[key]), len(numbers) + 1) if uses[text] > 1 else 1
        labels[key] = f"{text} #{number}" if number > 1 else text
    return [labels[id(value)] for value in values]


def _shortened(value: Any, varying: set[tuple[type, str]]) -> str:
    if isinstance(value, str):
        return str(value)
    text = _describe(value, varying)
    return text if len(text) <= _MAX_LABEL else f"{text[:_MAX_LABEL]}..."


def _fields(value: Any) -> list[dataclasses.Field[Any]]:
    is_instance = dataclasses.is_dataclass(value) and not isinstance(value, type)
    return [field for field in dataclasses.fields(value) if field.repr] if is_instance else []


def _varying_fields(values: Sequence[Any]) -> set[tuple[type, str]]:
    """The fields that some value of the axis sets; the rest would only lengthen the labels."""
    varying = set()
    for value in values:
        for field in _fields(value):
            default = field.default_factory() if callable(field.default_factory) else field.default
            if _describe(getattr(value, field.name), set()) != _describe(default, set()):
                varying.add((type(value), field.name))
    return varying


def _describe(value: Any, varying: set[tuple[type, str]]) -> str:
    if isinstance(value, np.ndarray) and value.size > 8:
        return f"[... {value.size} values]"
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.tolist())
    if isinstance(value, tuple | list) and len(value) > 8:
        return f"[... {len(value)} values]"
    if fields := _fields(value):
        varying = varying | _varying_fields([value])
        shown = (field.name for field in fields if (type(value), field.name) in varying)
        arguments = (f"{name}={_describe(getattr(value, name), varying)}" for name in shown)
        return f"{type(value).__name__}({', '.join(arguments)})"
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))
