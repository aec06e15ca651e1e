"""The arguments of a user's method, which `inspect` is slow to find."""

import inspect
from collections.abc import Callable, Mapping
from functools import lru_cache
from types import MethodType
from typing import Any


def arguments_of(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    if inspect.ismethod(function) and inspect.isfunction(function.__func__):
        return _of_method(function.__func__)
    return inspect.signature(function).parameters


@lru_cache(maxsize=256)
def _of_method(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(MethodType(function, object())).parameters
