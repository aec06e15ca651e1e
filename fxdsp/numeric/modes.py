"""The roundings and overflow modes. Each is one row, from which every back end and the cost work."""

import re
from collections.abc import Callable, Mapping
from functools import cache
from itertools import product
from typing import Any, Final, Literal, NamedTuple

from fxdsp.errors import PolicyError, unknown
from fxdsp.numeric.formats import Format

GUARD_BITS: Final = 2  # a half bit and a sticky bit, which decide every rounding as the exact value would


class Nudge(NamedTuple):
    """Dropping n bits gives ``(x + bias + if_negative * (x < 0) + if_odd * (x >> n & 1)) >> n``."""

    bias: int = 0
    if_negative: int = 0
    if_odd: int = 0


class Rounding(NamedTuple):
    nudge: Callable[[int], Nudge]  # of half an LSB, which is 2**(n - 1)
    meaning: str
    aliases: str  # other tools' names for it, without AP_, AC_, SC_ or IEEE 754's "round"
    of_numbers: str = ""  # the row, if another, for a double or a fraction, which has no fixed bits to drop


class Overflow(NamedTuple):
    action: Literal["clamp", "wrap", "zero"]
    verb: str
    past: str
    aliases: str = ""
    symmetric: bool = False  # the most negative word is out of range
    halts: bool = False

    def limits(self, target: Format) -> tuple[int, int]:
        """The least and greatest raw value that is no overflow."""
        most = (1 << target.word - target.signed) - 1
        return -most - (not self.symmetric) if target.signed else 0, most


ROUNDINGS: Final = {
    "floor": Rounding(
        lambda half: Nudge(), "drops the bits", "trn bit_trunc down to_neg towardnegative fixed_truncate"
    ),
    "ceil": Rounding(
        lambda half: Nudge(2 * half - 1), "toward plus infinity", "up ceiling to_pos towardpositive"
    ),
    # fxpmath's names keep fxpmath's meaning: its "trunc" is not the dropping of bits.
    "zero": Rounding(
        lambda half: Nudge(0, 2 * half - 1), "toward zero", "trn_zero trunc fix to_zero towardzero"
    ),
    "half_up": Rounding(
        lambda half: Nudge(half),
        "to the nearest, ties toward plus infinity",
        "rnd nearest_posinf nearest_ties_to_posinf ties_pos tiestopositive",
    ),
    "half_even": Rounding(
        lambda half: Nudge(half - 1, 0, 1),
        "to the nearest, ties to even",
        "rnd_conv convergent around nearest_even ties_even tiestoeven fixed_round",
    ),
    "half_away": Rounding(
        lambda half: Nudge(half, -1),
        "to the nearest, ties away from zero",
        "rnd_inf nearest_away nearest_ties_away ties_away tiestoaway",
    ),
    "half_down": Rounding(
        lambda half: Nudge(half - 1),
        "to the nearest, ties toward minus infinity",
        "rnd_min_inf nearest_neginf nearest_ties_to_neginf ties_neg",
    ),
    "half_zero": Rounding(
        lambda half: Nudge(half - 1, 1),
        "to the nearest, ties toward zero",
        "rnd_zero nearest_zero nearest_ties_to_zero ties_zero",
    ),
    "half_odd": Rounding(
        lambda half: Nudge(half, 0, -1), "to the nearest, ties to odd", "rnd_conv_odd ties_odd"
    ),
    "away": Rounding(lambda half: Nudge(2 * half - 1, 1 - 2 * half), "away from zero", "trn_away to_away"),
    "odd": Rounding(
        lambda half: Nudge(2 * half - 1, 0, 1 - 2 * half),
        "drops the bits, and sets the LSB if any was set",
        "jam_unbiased",
    ),
    "jam": Rounding(
        lambda half: Nudge(2 * half, 0, -2 * half), "drops the bits, and sets the LSB", "", "odd"
    ),
}
OVERFLOWS: Final = {
    "saturate": Overflow("clamp", "saturate{s}", "saturated", "sat fixed_saturate"),
    "wrap": Overflow("wrap", "wrap{s}", "wrapped", "wrap fixed_wrap"),
    "error": Overflow("clamp", "saturate{s}", "saturated", halts=True),
    "symmetric": Overflow("clamp", "saturate{s} symmetrically", "saturated", "sat_sym", symmetric=True),
    "to_zero": Overflow("zero", "overflow{s} to zero", "overflowed to zero", "sat_zero"),
}
# Tools disagree on these.
_AMBIGUOUS: Final = {
    "nearest": "half_up (as MATLAB means) or half_even (as IEEE 754 does)",
    "round": "half_away (as MATLAB means), half_up (as ap_fixed does) or half_even (as VHDL does)",
    "truncate": "floor to drop the bits, or zero",
    "trn_inf": "ceil (as APyTypes means) or away",
}


def parse_rounding(name: object) -> str:
    if isinstance(name, str) and (choices := _AMBIGUOUS.get(name.strip().lower())):
        raise PolicyError(f"The rounding {name!r} is ambiguous: write {choices}.")
    return _parsed(name, ROUNDINGS, "There is no rounding")


def parse_overflow(name: object) -> str:
    return _parsed(name, OVERFLOWS, "There is no overflow mode")


def _parsed(name: object, table: Mapping[str, Rounding | Overflow], problem: str) -> str:
    text = str(name).strip().lower()
    if text in table:
        return text
    bare = re.sub(r"^(ap_|ac_|sc_|round(?=t))", "", text)
    for mode, row in table.items():
        if bare in row.aliases.split():
            return mode
    raise PolicyError(unknown(problem, name, table))


@cache
def nudge(rounding: str, dropped: int) -> Nudge:
    return ROUNDINGS[rounding].nudge(1 << dropped - 1)


def of_numbers(rounding: str) -> str:
    """How a point rounds an input, a parameter or a double: one that it can hold stays as it is."""
    return ROUNDINGS[rounding].of_numbers or rounding


def round_shift(raw: Any, dropped: int, rounding: str) -> Any:
    """Drop this many low bits of an integer, or an array of them; a negative count appends zeros."""
    if dropped <= 0:
        return raw << -dropped
    bias, if_negative, if_odd = nudge(rounding, dropped)
    nudged = raw + bias
    if if_negative:
        nudged = nudged + (raw - raw + (raw < 0)) * if_negative  # in the type of raw, which may be wide
    if if_odd:
        nudged = nudged + (raw >> dropped & 1) * if_odd
    return nudged >> dropped


def round_ratio(numerator: Any, denominator: Any, rounding: str) -> Any:
    """``numerator / denominator`` rounded to an integer. The denominator must be positive."""
    halves = 2 * numerator // denominator
    return round_shift(2 * halves + (halves * denominator != 2 * numerator), GUARD_BITS, rounding)


@cache
def increments(rounding: str) -> tuple[bool, ...]:
    """The truth table of whether a rounding adds 1 to the floor, which is how hardware does it.

    From the top, the bits of an index are: the sign, the lowest kept bit, the first dropped bit, and
    whether any later one is set.
    """
    quarters = (-8 * negative + low_bits for negative, low_bits in product((0, 1), range(8)))
    return tuple(round_shift(x, GUARD_BITS, rounding) != x >> GUARD_BITS for x in quarters)
