"""Each rounding's truth table as the gates that an engineer would write."""

import numpy as np

from fxdsp.numeric.exact import Array
from fxdsp.numeric.modes import ROUNDINGS, increments


def rounding_cases() -> str:
    """The arms of the conditional that tells whether to add 1 to the floor."""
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
