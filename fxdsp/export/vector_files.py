"""Write a point's words as a hex, binary, CSV or Xilinx memory file."""

from typing import Final

import numpy as np

from fxdsp.numeric.exact import Array

ENDINGS: Final = ("hex", "bin", "csv", "coe")
_DIGITS: Final = np.frombuffer(b"0123456789abcdef", np.uint8)


def hex_lines(rows: Array, word: int) -> bytes:
    """One word a line, masked to its width, in exactly as many digits as that takes: every tool reads it."""
    return _lines(rows, word, 4)


def vector_file(ending: str, rows: Array, word: int, label: str) -> bytes:
    """``label`` heads the columns of a CSV file."""
    if ending == "csv":
        header = [f"{label}[{k}]" for k in range(rows.shape[1])] if rows.shape[1] > 1 else [label]
        return "".join(",".join(map(str, row)) + "\n" for row in (header, *rows.tolist())).encode()
    if ending == "coe":
        words = hex_lines(rows, word).rstrip().replace(b"\n", b",\n")
        return b"memory_initialization_radix=16;\nmemory_initialization_vector=\n" + words + b";\n"
    return _lines(rows, word, 1 if ending == "bin" else 4)


def _lines(rows: Array, word: int, digit_bits: int) -> bytes:
    digits, mask = -(-word // digit_bits), (1 << word) - 1
    if rows.dtype == object or word > 64:
        pattern = f"{{:0{digits}{'x' if digit_bits == 4 else 'b'}}}\n"
        return "".join(pattern.format(raw & mask) for raw in rows.ravel().tolist()).encode()
    bits = rows.ravel().astype(np.uint64) & np.uint64(mask)
    text = np.full((bits.size, digits + 1), ord("\n"), np.uint8)
    for place in range(digits):
        text[:, digits - 1 - place] = _DIGITS[bits >> digit_bits * place & (1 << digit_bits) - 1]
    return text.tobytes()
