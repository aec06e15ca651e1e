"""What numpy's functions do with a `Value`. Each gives what numpy would, exactly."""

import inspect
import operator
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Final

import numpy as np

from fxdsp.errors import TraceError
from fxdsp.graph import arrays
from fxdsp.graph.builder import Builder
from fxdsp.graph.values import Value, lift, maximum, minimum, select, sqrt

_TABLE: Final = "q.lookup(table, index), with q.msb(a) to normalise"
_ROUND: Final = 'a point that rounds, as in q.cast(a, "s16/0", rounding="floor")'
# What to write for a function that numpy has, and that a newcomer therefore asks of numpy, q or a value.
SPELLINGS: Final = {
    "abs": "abs(a)",
    "clamp": "np.clip(a, low, high)",
    "max": "q.maximum(a, b), or a.max()",
    "min": "q.minimum(a, b), or a.min()",
    **dict.fromkeys(("fft", "ifft", "rfft"), "fx.algorithms.FFT"),
    "convolve": "h @ q.delay_line(x, len(h))",
    **dict.fromkeys(("cumsum", "cumprod", "prod"), "q.scan(body, start, vector)"),
    **dict.fromkeys(("around", "astype", "ceil", "fix", "floor", "rint", "round", "trunc"), _ROUND),
    **dict.fromkeys(("arctan", "arctan2", "cos", "exp", "log", "log2", "log10", "sin", "tanh"), _TABLE),
}


def _clip(a: Value, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Value:
    for limit in (a_min, min):
        a = a if limit is None else maximum(a, limit)
    for limit in (a_max, max):
        a = a if limit is None else minimum(a, limit)
    return a


def _dot(a: Value, b: Value) -> Value:
    return a @ b if a.shape and b.shape else a * b


def _stack(parts: list[Value], axis: int = 0) -> Value:
    return arrays.concat([part._view(partial(np.expand_dims, axis=axis)) for part in parts], axis)


def _concatenate(parts: list[Value], axis: int | None = 0) -> Value:
    return arrays.concat([part.reshape(-1) for part in parts]) if axis is None else arrays.concat(parts, axis)


def _mean(a: Value, axis: int | None = None) -> Value:
    total = a.sum(axis)
    count = int(np.prod(a.shape) // np.prod(total.shape))
    return total >> count.bit_length() - 1 if count.bit_count() == 1 else total / count


def _view(function: Callable[..., Any], a: Value, *arguments: Any, **options: Any) -> Value:
    if any(_values_in([arguments, [*options.values()]])):
        raise TraceError(f"numpy's {function.__name__} takes a fixed index or size here; see q.lookup.")
    return a._view(lambda positions: function(positions, *arguments, **options))


_OPERATORS: Final = {
    **{"add": "add", "subtract": "sub", "multiply": "mul", "divide": "truediv", "matmul": "matmul"},
    **{"less": "lt", "less_equal": "le", "greater": "gt", "greater_equal": "ge", "equal": "eq"},
    **{"not_equal": "ne", "bitwise_and": "and_", "bitwise_or": "or_", "bitwise_xor": "xor"},
    **{"floor_divide": "floordiv", "remainder": "mod", "left_shift": "lshift", "right_shift": "rshift"},
    **{"absolute": "abs", "fabs": "abs", "negative": "neg", "positive": "pos", "invert": "invert"},
}
_VIEWS: Final = (
    "transpose reshape ravel flip fliplr flipud roll tile repeat take diagonal broadcast_to squeeze"
)
# For each, what it does and how many of its first arguments are values or lists of them.
_FUNCTIONS: Final[dict[str, tuple[Callable[..., Any], int]]] = {
    **{name: (getattr(operator, method), 2) for name, method in _OPERATORS.items()},
    **{name: (partial(_view, getattr(np, name)), 1) for name in _VIEWS.split()},
    **{name: (getattr(Value, name), 1) for name in ("sum", "max", "min", "argmax", "argmin")},
    "amax": (Value.max, 1),
    "amin": (Value.min, 1),
    "maximum": (maximum, 2),
    "minimum": (minimum, 2),
    "clip": (_clip, 1),
    "where": (select, 3),
    "sqrt": (sqrt, 1),
    "square": (lambda a: a * a, 1),
    "power": (lambda a, exponent: a**exponent, 1),
    "sign": (lambda a: (a > 0) - (a < 0), 1),
    "mean": (_mean, 1),
    "dot": (_dot, 2),
    "vdot": (lambda a, b: a.conj().reshape(-1) @ b.reshape(-1), 2),
    "outer": (lambda a, b: a.reshape(-1, 1) * b.reshape(1, -1), 2),
    "trace": (lambda a: _view(np.diagonal, a).sum(), 1),
    "diff": (lambda a: a[..., 1:] - a[..., :-1], 1),
    "conjugate": (Value.conj, 1),
    "real": (lambda a: a.real, 1),
    "imag": (lambda a: a.imag, 1),
    "logical_and": (lambda a, b: (a != 0) & (b != 0), 2),
    "logical_or": (lambda a, b: (a != 0) | (b != 0), 2),
    "logical_xor": (lambda a, b: (a != 0) ^ (b != 0), 2),
    "logical_not": (lambda a: a == 0, 1),
    "any": (lambda a, axis=None: (a != 0).max(axis), 1),
    "all": (lambda a, axis=None: (a != 0).min(axis), 1),
    "count_nonzero": (lambda a, axis=None: (a != 0).sum(axis), 1),
    "concatenate": (_concatenate, 1),
    "hstack": (lambda parts: arrays.concat(parts, -1), 1),
    "vstack": (lambda parts: arrays.concat([part._view(np.atleast_2d) for part in parts]), 1),
    "stack": (_stack, 1),
    "zeros_like": (lambda a: a._lift(np.zeros(a.shape)), 1),
    "shape": (lambda a: a.shape, 1),
    "ndim": (lambda a: len(a.shape), 1),
}
_JOINS: Final = ("concatenate", "hstack", "vstack", "stack")


def spelling(name: str) -> str | None:
    """What to write for a function of this name that ``q`` or a value lacks."""
    return SPELLINGS.get(name) or (f"np.{name}" if name in _FUNCTIONS else None)


def call(build: Builder, name: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if name not in _FUNCTIONS:
        remedy = SPELLINGS.get(name, "operators, .sum(), q.concat, q.select, q.lookup or q.scan")
        raise TraceError(f"numpy's {name} cannot take a value that changes with every sample; use {remedy}.")
    function, count = _FUNCTIONS[name]
    try:
        inspect.signature(function).bind(*arguments, **options)
    except TypeError as error:
        hint = "; write a = a + b for an array's +=" if "out" in options else ""
        raise TraceError(
            f"On a value, numpy's {name} takes only its plain arguments: {error}{hint}."
        ) from None
    values = (
        [lift(build, part) for part in a] if name in _JOINS else lift(build, a) for a in arguments[:count]
    )
    return function(*values, *arguments[count:], **options)


def _values_in(items: Any) -> Iterator[bool]:
    for item in items:
        yield isinstance(item, Value) or (isinstance(item, list | tuple) and any(_values_in(item)))
