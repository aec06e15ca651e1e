"""Read the axes of a sweep and the fields of an envelope, which are written alike."""

import math
import re
from decimal import Decimal
from typing import Any, Final

from fxdsp.cli import values
from fxdsp.errors import InputError

_MAX_AXIS: Final = 100_000
_BETWEEN: Final = re.compile(r"([-+*/^.\deE ]+):([-+*/^.\deE ]+)(:log)?")


def items(key: str, text: str) -> list[str]:
    """The items of a list, in which a range ``first:last`` or ``first:last:step`` stands for its numbers."""
    found: list[str] = []
    for item in filter(None, values.split_at_commas(re.sub(r"^\[([^][]*)\]$", r"\1", text))):
        found += map(str, _range(key, item)) if re.fullmatch(r"[-+.\deE]*(:[-+.\deE]*)+", item) else [item]
    if not found:
        raise InputError(f"There are no values for {key}.")
    return found


def choices(key: str, texts: list[str]) -> list[Any] | dict[str, Any]:
    """Plain values stand for themselves; any other goes by the text that was typed."""
    axis = [values.parse(text, key) for text in texts]
    is_plain = all(isinstance(value, int | float | str | None) for value in axis)
    return axis if is_plain else dict(zip(texts, axis, strict=True))


def field(key: str, text: str) -> Any:
    """As an axis, but ``first:last`` is every value between, and ``first:last:log`` spreads them in dB."""
    from fxdsp.scenarios import Between

    if span := _BETWEEN.fullmatch(text):
        return Between(values.parse(span[1]), values.parse(span[2]), log=bool(span[3]))
    if any(map(_BETWEEN.fullmatch, values.split_at_commas(text))):
        raise InputError(f"The field {key} takes one range or a list of values, not a list with a range.")
    return choices(key, items(key, text))


def _range(key: str, text: str) -> list[Any]:
    try:
        # In decimal arithmetic, 0.1:0.3:0.1 reaches 0.3 exactly.
        first, last, *steps = map(Decimal, text.split(":"))
        (step,) = steps or [Decimal(1)]
        count = math.floor((last - first) / step) + 1
    except (ArithmeticError, ValueError):
        count = 0
    if not 1 <= count <= _MAX_AXIS:
        raise InputError(
            f"{key}={text} is not a range of 1 to {_MAX_AXIS:,} values; write first:last or first:last:step."
        )
    kind = int if first % 1 == step % 1 == 0 else float
    return [kind(first + index * step) for index in range(count)]
