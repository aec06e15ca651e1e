"""Fixed-point and small floating-point formats, and the ways of spelling them."""

import math
import re
from functools import lru_cache
from typing import Any, Final, Literal, NamedTuple

from fxdsp.errors import PolicyError

MAX_WORD: Final = 256
MAX_FRAC: Final = 1000  # keeps every LSB a normal double
MAX_EXACT_BITS: Final = 4096  # of a value between points
DOUBLE_EXPONENTS: Final = (-1074, 1024)  # the leading bit of the least double, and of infinity
FLOAT_SUM_LANES: Final = 8  # partial sums of a float64 sum

FLOAT: Final = "float64"
EXACT: Final = "exact"


class Format(NamedTuple):
    """A two's-complement or unsigned word whose value is ``raw * 2**-frac``.

    ``word = signed + int_bits + frac``, so ``s16/15`` has no integer bits and holds -1 to 1 - 2**-15.
    """

    signed: bool
    word: int
    frac: int

    @property
    def int_bits(self) -> int:
        return self.word - self.signed - self.frac

    @property
    def min_raw(self) -> int:
        return -(1 << self.word - 1) if self.signed else 0

    @property
    def max_raw(self) -> int:
        return (1 << self.word - self.signed) - 1

    def __str__(self) -> str:
        return f"{'s' if self.signed else 'u'}{self.word}/{self.frac}"

    def __repr__(self) -> str:
        return str(self)


class SmallFloat(NamedTuple):
    """A sign, an exponent and a stored mantissa of so many bits, as IEEE 754 lays them out."""

    exponent: int
    mantissa: int

    @property
    def word(self) -> int:
        return 1 + self.exponent + self.mantissa

    @property
    def max_exponent(self) -> int:
        return (1 << self.exponent - 1) - 1

    @property
    def min_exponent(self) -> int:
        """That of the least normal number. Subnormals keep its LSB."""
        return 1 - self.max_exponent

    @property
    def largest(self) -> float:
        return math.ldexp(2 - 2.0**-self.mantissa, self.max_exponent)

    def __str__(self) -> str:
        named = (name for name, layout in _NAMED_FLOATS.items() if layout == self)
        return next(named, f"e{self.exponent}m{self.mantissa}")

    def __repr__(self) -> str:
        return str(self)


DOUBLE: Final = SmallFloat(11, 52)  # the most that a point can hold
_NAMED_FLOATS: Final = {
    "float32": SmallFloat(8, 23),
    "float16": SmallFloat(5, 10),
    "bfloat16": SmallFloat(8, 7),
}

PointFormat = Format | SmallFloat | Literal["float64", "exact"]
FLAG: Final = Format(False, 1, 0)


class Span(NamedTuple):
    """Every value of a fixed-point node is ``raw * 2**-frac``, with ``lo <= raw <= hi``."""

    lo: int
    hi: int
    frac: int

    @classmethod
    def of(cls, number_format: Format) -> "Span":
        return cls(number_format.min_raw, number_format.max_raw, number_format.frac)

    @classmethod
    def around(cls, raw: Any, frac: int) -> "Span":
        """That of the integers in an array."""
        return cls(int(raw.min()), int(raw.max()), frac) if raw.ndim else cls(int(raw), int(raw), frac)

    @property
    def bits(self) -> int:
        """The width of a two's-complement word that holds it."""
        return max(self.hi, ~self.lo, 0).bit_length() + 1

    def aligned(self, frac: int) -> "Span":
        return Span(self.lo << frac - self.frac, self.hi << frac - self.frac, frac)


def signed_bits(lo: int, hi: int) -> int:
    """Bits of the narrowest two's-complement word that holds ``lo`` to ``hi``."""
    return max(hi, ~lo, 0).bit_length() + 1


def format_holding(lo: int, hi: int, frac: int) -> Format:
    """The narrowest format for the raw values ``lo`` to ``hi``; it may pass ``MAX_WORD``."""
    return Format(True, signed_bits(lo, hi), frac) if lo < 0 else Format(False, max(hi.bit_length(), 1), frac)


def checked_format(signed: bool, word: int, frac: int) -> Format:
    result = Format(signed, word, frac)
    if not 1 <= word <= MAX_WORD:
        raise PolicyError(f"{result} has a word of {word} bits; words run from 1 to {MAX_WORD} bits.")
    if abs(frac) > MAX_FRAC:
        raise PolicyError(f"{result} has {frac} fraction bits; they run from -{MAX_FRAC} to {MAX_FRAC}.")
    return result


def checked_float(exponent: int, mantissa: int) -> SmallFloat:
    if not (2 <= exponent <= DOUBLE.exponent and 1 <= mantissa <= DOUBLE.mantissa):
        raise PolicyError(
            f"e{exponent}m{mantissa} is no small float; exponent bits run from 2 to {DOUBLE.exponent}, "
            f"and mantissa bits from 1 to {DOUBLE.mantissa}."
        )
    return SmallFloat(exponent, mantissa)


def is_float(number_format: object) -> bool:
    """Whether a point of this format, or of its spelling, holds a double."""
    return number_format == FLOAT or _small_float(str(number_format)) is not None


def is_fxp(value: object) -> bool:
    """Whether this is an fxpmath ``Fxp``, without paying for its import."""
    return hasattr(value, "n_word") and hasattr(value, "n_frac")


def parse_format(spec: Any) -> Format:
    """Read ``s16/15``, ``u8/8``, ``fxp-s16/15``, ``Q1.15``, ``UQ0.8`` or the format of an ``Fxp``."""
    if isinstance(spec, Format):
        return checked_format(*spec)
    if is_fxp(spec):
        return checked_format(bool(spec.signed), int(spec.n_word), int(spec.n_frac))
    return _parse_text(str(spec).strip())


def parse_point_format(spec: Any) -> PointFormat:
    """As `parse_format`, and also ``float64``, ``exact``, and small floats such as ``e8m12``."""
    return _parse_point_text(str(spec)) if isinstance(spec, str | SmallFloat) else parse_format(spec)


@lru_cache(maxsize=4096)
def _parse_point_text(spec: str) -> PointFormat:
    text = spec.strip().lower()
    return FLOAT if text == FLOAT else EXACT if text == EXACT else _small_float(text) or parse_format(spec)


@lru_cache(maxsize=4096)
def _small_float(text: str) -> SmallFloat | None:
    match = re.fullmatch(r"e(\d{1,9})m(\d{1,9})", text)
    return checked_float(int(match[1]), int(match[2])) if match else _NAMED_FLOATS.get(text)


@lru_cache(maxsize=4096)
def _parse_text(text: str) -> Format:
    lower = text.lower()
    if lower == EXACT or is_float(lower):
        raise PolicyError(f"{text!r} has no raw integers; give a fixed-point format, such as s16/15.")
    if match := re.fullmatch(r"(?:fxp-)?([su])(\d{1,9})/([+-]?\d{1,9})(?:-complex)?", lower):
        return checked_format(match[1] == "s", int(match[2]), int(match[3]))
    if match := re.fullmatch(r"(q|uq|qu)(\d{1,9})\.([+-]?\d{1,9})", lower):
        # As in fxpmath, the m of Qm.n counts the sign bit.
        return checked_format("u" not in match[1], int(match[2]) + int(match[3]), int(match[3]))
    if match := re.fullmatch(r"([su])(\d{1,9})\.(\d{1,9})", lower):
        slashed, dotted = (
            f"{match[1]}{match[2]}/{match[3]}",
            f"{'UQ' if match[1] == 'u' else 'Q'}{match[2]}.{match[3]}",
        )
        raise PolicyError(
            f"The format {text!r} is ambiguous: write {slashed} for a word of {match[2]} bits, "
            f"or {dotted} for one of {int(match[2]) + int(match[3])}."
        )
    if match := re.fullmatch(r"q(\d{1,9})", lower):
        n = int(match[1])
        raise PolicyError(
            f"The format {text!r} is ambiguous: write s{n + 1}/{n} for {n} fraction bits, "
            f"or s{n}/0 for a {n}-bit integer."
        )
    raise PolicyError(
        f"{text!r} is not a format; write word/fraction bits as in s16/15 or u8/8, or Q1.15, or float64, "
        "or a small float such as float16 or e8m12."
    )
