"""The six roundings and three overflow modes, defined on integers."""

from typing import Any, Final

from fxdsp.errors import PolicyError, unknown

ROUNDINGS: Final = ("floor", "ceil", "zero", "half_up", "half_even", "half_away")
OVERFLOWS: Final = ("saturate", "wrap", "error")

# fxpmath's names keep fxpmath's meaning: its "trunc" is toward zero, not the dropping of bits.
_FXPMATH_ROUNDINGS: Final = {
    **dict.fromkeys(("bit_trunc", "down", "sc_trn"), "floor"),
    **dict.fromkeys(("trunc", "fix", "to_zero", "sc_trn_zero"), "zero"),
    **dict.fromkeys(("nearest_posinf", "sc_rnd"), "half_up"),
    **dict.fromkeys(("around", "nearest_even", "sc_rnd_conv"), "half_even"),
    **dict.fromkeys(("nearest_away", "sc_rnd_inf"), "half_away"),
    "up": "ceil",
}


def parse_rounding(name: object) -> str:
    text = str(name).strip().lower()
    text = _FXPMATH_ROUNDINGS.get(text, text)
    if text not in ROUNDINGS:
        raise PolicyError(unknown("There is no rounding", name, ROUNDINGS))
    return text


def parse_overflow(name: object) -> str:
    text = str(name).strip().lower()
    if text not in OVERFLOWS:
        raise PolicyError(unknown("There is no overflow mode", name, OVERFLOWS))
    return text


def round_ratio(numerator: Any, denominator: Any, rounding: str) -> Any:
    """``numerator / denominator`` rounded to an integer, for integers or arrays of them.

    The denominator must be positive.
    """
    floor = numerator // denominator
    if rounding == "floor":
        return floor
    twice_rest = 2 * (numerator - floor * denominator)
    if rounding == "ceil":
        return floor + (twice_rest > 0)
    if rounding == "zero":
        return floor + ((twice_rest > 0) & (floor < 0))
    tie_goes_up = {"half_up": True, "half_even": floor % 2 == 1, "half_away": floor >= 0}[rounding]
    return floor + ((twice_rest > denominator) | ((twice_rest == denominator) & tie_goes_up))


def round_shift(raw: Any, dropped: int, rounding: str) -> Any:
    """Drop this many low bits; a negative count appends zeros."""
    return raw << -dropped if dropped <= 0 else round_ratio(raw, 1 << dropped, rounding)
