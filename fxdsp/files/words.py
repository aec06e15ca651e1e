"""Raw integers in text: decimal, or the hex, octal and binary words of HDL tools."""

import re
from typing import Final

from fxdsp.numeric.formats import Format

RADIX_NAMES: Final = {2: "binary", 8: "octal", 10: "decimal", 16: "hex"}
# As files name them. An unsigned decimal, like a hex word, only shows a pattern of bits.
STATED_RADIXES: Final = {"binary": 2, "octal": 8, "decimal": 10, "unsigned": 10, "hex": 16}
_MAX_CHARACTERS: Final = 600  # a binary word of 256 bits, with underscores

# A sign, an optional mark of the radix as C or Verilog writes it, the digits, and those after a point.
_WORDS: Final = {
    2: re.compile(r"([+-]?)(?:0b|\d*'s?b)?([01][01_]*)(?:\.([01]+))?", re.I | re.A),
    8: re.compile(r"([+-]?)(?:0o|\d*'s?o)?([0-7][0-7_]*)()", re.I | re.A),
    10: re.compile(r"([+-]?)(?:\d*'s?d)?(\d[\d_]*)()", re.I | re.A),
    16: re.compile(r"([+-]?)(?:0x|\d*'s?h)?([\da-f][\da-f_]*)(?:\.([\da-f]+))?", re.I | re.A),
}
_UNKNOWN: Final = re.compile(r"(?:0x|\d*'s?[bdh])?[\da-f_.]*[xzuw?][\da-fxzuw?_.-]*|-+|", re.I)


def is_word(text: str, radix: int) -> bool:
    return len(text) <= _MAX_CHARACTERS and _WORDS[radix].fullmatch(text) is not None


def is_unknown(text: str) -> bool:
    """Whether this is a word with an X, a Z or a U in it, or nothing at all."""
    return len(text) <= _MAX_CHARACTERS and not is_word(text, 16) and _UNKNOWN.fullmatch(text) is not None


def parse_word(text: str, radix: int, number_format: Format) -> int:
    """The raw integer that a word stands for. The ``ValueError`` of any other text says what is wrong.

    A word that is not decimal, and has no sign, is a two's-complement pattern. It may be padded with zeros
    or with copies of its sign bit, and may show its binary point, as VHDL prints an ``sfixed``.
    """
    match = _WORDS[radix].fullmatch(text) if len(text) <= _MAX_CHARACTERS else None
    if not match:
        raise ValueError(f"is not a {RADIX_NAMES[radix]} integer")
    sign, fraction, digit_bits = match[1], match[3] or "", radix.bit_length() - 1
    digits = match[2].replace("_", "") + fraction
    raw, written_bits = int(sign + digits, radix), len(digits) * digit_bits
    if fraction:
        spare = len(fraction) * digit_bits - number_format.frac  # the zeros that fill a last hex digit
        if sign or not 0 <= spare < digit_bits or raw % (1 << spare):
            raise ValueError(f"is not a {RADIX_NAMES[radix]} word with the point of {number_format}")
        raw, written_bits = raw >> spare, written_bits - spare
    if radix != 10 and not sign and number_format.signed and raw > number_format.max_raw:
        raw -= 1 << (written_bits if raw >> number_format.word else number_format.word)
        if raw >= 0:
            raise ValueError(f"does not fit {number_format}")
    if not number_format.min_raw <= raw <= number_format.max_raw:
        raise ValueError(f"does not fit {number_format}")
    return raw
