"""The helper modules in ``templates``: their text, and the parameters of an instance."""

from collections.abc import Iterable, Mapping
from importlib.resources import files
from typing import Final

import numpy as np

from fxdsp.numeric.exact import Array
from fxdsp.numeric.modes import ROUNDINGS, increments
from fxdsp.program.program import Cast

_FITS: Final = {"clamp": "saturate", "wrap": "wrap", "zero": "zero"}
_INSTANTIATES: Final = {
    **dict.fromkeys(("round", "msb"), ()),
    **dict.fromkeys(("divide", "root", "serial_divide", "serial_root", "staged_round"), ("round",)),
}


def helper_files(top: str, helpers: Iterable[str]) -> dict[str, str]:
    """By file name, the text of these modules and of those that they instantiate."""
    texts = {}
    for helper in sorted({each for name in helpers for each in (name, *_INSTANTIATES[name])}):
        text = files(__package__).joinpath(f"templates/{helper}.v").read_text(encoding="ascii")
        texts[f"{top}_{helper}.v"] = text.replace("@ROUNDINGS@", _rounding_cases()).replace("TOP_", f"{top}_")
    return texts


def cast_parameters(cast: Cast) -> dict[str, object]:
    """The word and the modes of a module that ends in a point."""
    unsigned = {} if cast.format.signed else {"SIGNED": 0}
    symmetric = {"SYMMETRIC": 1} if cast.fit.symmetric else {}
    modes = {"ROUNDING": cast.rounding, "OVERFLOW": _FITS[cast.fit.action] if cast.can_overflow else "none"}
    return {
        "OUT": cast.format.word,
        **unsigned,
        **symmetric,
        **{key: f'"{mode}"' for key, mode in modes.items()},
    }


def connections(values: Mapping[str, object]) -> str:
    return ", ".join(f".{name}({value})" for name, value in values.items())


def _rounding_cases() -> str:
    """The arms of the conditional that tells whether to add 1 to the floor, as an engineer's gates."""
    arms = []
    for name, row in ROUNDINGS.items():
        table = np.reshape(increments(name), (2, 2, 2, 2)).transpose(2, 3, 1, 0)
        gates = _gates(table, ["half", "below_half", "odd", "negative"])
        arms.append(f"""            : ROUNDING == "{name}" ? {gates}  // {row.meaning}""")
    return "\n".join(arms)


def _gates(table: Array, bits: list[str]) -> str:
    """Shannon's expansion, with one axis of the table for each bit."""
    if table.all() or not table.any():
        return f"1'b{int(table.all())}"
    bit, low, high = bits[0], _gates(table[0], bits[1:]), _gates(table[1], bits[1:])
    if low == high:
        return low
    for literal, if_set, if_clear in ((bit, high, low), (f"~{bit}", low, high)):
        if if_clear == "1'b0":
            return literal if if_set == "1'b1" else f"({literal} & {if_set})"
        if if_set == "1'b1":
            return f"({literal} | {if_clear})"
    return f"({bit} ? {high} : {low})"
