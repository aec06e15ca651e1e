"""Raw integers in text: decimal, or the hex and binary words of HDL tools."""

import re
from typing import Final

from fxdsp.numeric.formats import Format

RADIX_NAMES: Final = {2: "binary", 10: "decimal", 16: "hex"}
_MAX_CHARACTERS: Final = 600  # a binary word of 256 bits, with underscores

# A sign, an optional mark of the radix as C or Verilog writes it, and the digits.
_WORDS: Final = {
    2: re.compile(r"([+-]?)(?:0b|\d*'s?b)?([01][01_]*)", re.I | re.A),
    10: re.compile(r"([+-]?)(?:\d*'s?d)?(\d[\d_]*)", re.I | re.A),
    16: re.compile(r"([+-]?)(?:0x|\d*'s?h)?([\da-f][\da-f_]*)", re.I | re.A),
}


def is_word(text: str, radix: int) -> bool:
    return len(text) <= _MAX_CHARACTERS and _WORDS[radix].fullmatch(text) is not None


def parse_word(text: str, radix: int, number_format: Format) -> int:
    """The raw integer that a word stands for. The ``ValueError`` of any other text says what is wrong.

    A hex or binary word without a sign is a two's-complement pattern. It may be padded with zeros, or with
    copies of its sign bit.
    """
    match = _WORDS[radix].fullmatch(text) if len(text) <= _MAX_CHARACTERS else None
    if not match:
        raise ValueError(f"is not a {RADIX_NAMES[radix]} integer")
    sign, digits = match[1], match[2].replace("_", "")
    raw = int(sign + digits, radix)
    if radix != 10 and not sign and number_format.signed and raw > number_format.max_raw:
        written_bits = len(digits) * (4 if radix == 16 else 1)
        raw -= 1 << (written_bits if raw >> number_format.word else number_format.word)
        if raw >= 0 or raw < number_format.min_raw:
            raise ValueError(f"does not fit {number_format}")
    if not number_format.min_raw <= raw <= number_format.max_raw:
        raise ValueError(f"does not fit {number_format}")
    return raw
