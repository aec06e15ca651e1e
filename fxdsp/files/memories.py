"""What fills an FPGA's memories: Xilinx COE, Intel MIF, and the files of ``$readmemh`` and ``$readmemb``."""

import re
import warnings
from itertools import cycle, islice
from pathlib import Path
from typing import Final

from fxdsp.errors import FxdspWarning, InputError
from fxdsp.files.limits import MAX_TEXT_LINES
from fxdsp.files.listing import Listing, blanked, matches, tokens
from fxdsp.files.numbers import Cells
from fxdsp.files.words import RADIX_NAMES, STATED_RADIXES, is_unknown, is_word

MEMORY_ENDINGS: Final = {".hex": 16, ".mem": 16, ".memh": 16, ".vmem": 16, ".memb": 2}  # and their radixes
_COE_DATA: Final = "coefdata|memory_initialization_vector"
_COE_COMMENT: Final = (
    r"(?mi)^[ \t]*+(?:;(?=[ \t]*+\S.*+\s++\S)|[#%]|//|--).*"  # but a bare or last semicolon ends the data
    rf"|(?<=;)(?![ \t]*+(?:\w*radix|\w*width|{_COE_DATA})\s*=).+"
)
_MIF_COMMENT: Final = r"--.*|%[^%]*%"
_MIF_RADIXES: Final = {"BIN": "binary", "OCT": "octal", "DEC": "unsigned", "UNS": "unsigned", "HEX": "hex"}
_VERILOG_COMMENT: Final = r"//.*|/\*(?s:.*?)(?:\*/|\Z)"


def read_memory(path: Path, pieces: list[str], has_columns: bool) -> Listing | None:
    """None if the text is no memory file. ``has_columns`` says that words side by side are a table's."""
    start = pieces[0]
    if re.search(rf"(?mi)(?:^|;)[ \t]*(?:{_COE_DATA})\s*+=(?!\s*[\[{{])", start):
        return _coe(path, "".join(pieces))
    if re.search(r"(?i)\bCONTENT\s++BEGIN\b", blanked(_MIF_COMMENT, start)):
        return _mif(path, "".join(pieces))
    if re.match(r"\s*:[\dA-Fa-f]{10,}\s", start):
        raise InputError(f"{path} is an Intel HEX file, which holds bytes; save the memory as a MIF file.")
    is_memory = path.suffix.lower() in MEMORY_ENDINGS
    if not (is_memory or "@" in start or "/*" in start):
        return None
    bare = blanked(_VERILOG_COMMENT, start)
    if not all(is_word(word, 16) or is_unknown(word) for word in {*bare.replace("@", " ").split()}):
        return None
    is_wrapped = is_memory and not has_columns and re.search(r"\S[ \t]++\S", bare)
    has_addresses = "@" in (re.sub(r"\A\s*@0+\n", "", bare) if has_columns else bare)
    if is_wrapped or has_addresses or (is_memory and not has_columns and "/*" in start):
        return _readmem(path, "".join(pieces))
    return None


def _coe(path: Path, text: str) -> Listing:
    found: dict[str, Cells] = {}
    text = blanked(_COE_COMMENT, text)
    for match, line in matches(r"([^\s;][^;]*)(;?)", text):
        key, equals, value = match[1].partition("=")
        name = re.sub(f"^(?:{_COE_DATA})$", "data", key.strip().lower()).removeprefix(
            "memory_initialization_"
        )
        if not equals or not name.isidentifier() or name in found or (name != "data" and "=" in value):
            raise InputError(
                f"{path}, line {line}: {match[1]!r:.40} is no new COE statement, 'keyword = value;'."
            )
        found[name] = tokens(value, line + key.count("\n"), ",")
        if not match[2]:
            message = f"{path} does not end with a semicolon, so it may be truncated."
            warnings.warn(message, FxdspWarning, stacklevel=2)
    radix, word = (
        " ".join(found[key].texts) if key in found else "" for key in ("radix", "coefficient_width")
    )
    if "data" not in found or radix not in ("", "2", "8", "10", "16") or not re.fullmatch("[0-9]{0,4}", word):
        raise InputError(f"{path} is not a COE file with data, a radix of 2, 10 or 16, and a whole width.")
    stated = RADIX_NAMES[int(radix)] if radix else None
    is_unsigned = stated == "decimal" and "coefdata" not in text.lower()  # a memory has no signs
    return Listing(found["data"], 1, "unsigned" if is_unsigned else stated, int(word or 0))


def _mif(path: Path, text: str) -> Listing:
    text = blanked(_MIF_COMMENT, text).upper()
    parts = re.fullmatch(
        r"(?s)((?:\s*+\w++\s*+=\s*+\w++\s*+;)*+)\s*+CONTENT\s++BEGIN\b(.*)\bEND\s*+;?\s*+", text
    )
    if not parts:
        raise InputError(f"{path} is truncated, or not a MIF file: 'NAME = value;', CONTENT BEGIN, and END;.")
    settings = {"ADDRESS_RADIX": "HEX", "DATA_RADIX": "HEX"} | dict(
        re.findall(r"(\w+)\s*=\s*(\w+)", parts[1])
    )
    try:
        depth, word = int(settings.pop("DEPTH")), int(settings.pop("WIDTH"))
        address_radix = STATED_RADIXES[_MIF_RADIXES[settings.pop("ADDRESS_RADIX")]]
        radix = _MIF_RADIXES[settings.pop("DATA_RADIX")]
    except (KeyError, ValueError):
        depth = 0
    if settings or not 0 < depth <= MAX_TEXT_LINES:
        raise InputError(
            f"{path} needs a WIDTH, a DEPTH of 1 to {MAX_TEXT_LINES:,}, radixes among "
            f"{', '.join(_MIF_RADIXES)}, and no other settings."
        )
    words, lines, written = ["0"] * depth, [0] * depth, 0
    for match, line in matches(r"[^\s;][^;]*", parts[2], text.count("\n", 0, parts.start(2)) + 1):
        entry = re.fullmatch(r"(?:(\w+)|\[\s*(\w+)\s*\.\.\s*(\w+)\s*\])\s*:([^:]*)", match[0])
        values = entry[4].split() if entry else []
        ends = [end for end in entry.groups()[:3] if end] if entry else []
        if not values or not all(is_word(end, address_radix) and end.isalnum() for end in ends):
            raise InputError(f"{path}, line {line}: {match[0]!r:.40} is not 'address : words;'.")
        first = int(ends[0], address_radix)
        count = int(ends[1], address_radix) + 1 - first if ends[1:] else len(values)
        if count < len(values) or first + count > depth or (written := written + count) > 4 * depth:
            raise InputError(f"{path}, line {line}: {match[0]!r:.40} does not fit the DEPTH of {depth:,}.")
        words[first : first + count] = islice(cycle(values), count)
        lines[first : first + count] = [line] * count
    if 0 in lines:
        message = f"{path} leaves out {lines.count(0):,} of its {depth:,} words; they are 0, as in Quartus."
        warnings.warn(message, FxdspWarning, stacklevel=2)
    return Listing(Cells(words, lines), 1, radix, word)


def _readmem(path: Path, text: str) -> Listing:
    if text.rfind("/*") > text.rfind("*/") and "/*" in blanked("//.*", text).rpartition("*/")[2]:
        raise InputError(f"{path} is truncated: a comment is not closed.")
    memory: dict[int, tuple[str, int]] = {}
    address = 0
    for word, line in zip(*tokens(blanked(_VERILOG_COMMENT, text)), strict=True):
        if re.fullmatch(r"@[\da-fA-F]{1,16}", word, re.A):
            address = int(word[1:], 16)
        else:
            memory[address], address = (word, line), address + 1
    if (gap := next((address for address in range(len(memory)) if address not in memory), None)) is not None:
        line = memory[min(address for address in memory if address > gap)][1]
        raise InputError(f"{path}, line {line}: an address leaves the word at @{gap:x} undefined.")
    ordered = [memory[address] for address in range(len(memory))]
    return Listing(Cells([word for word, _ in ordered], [line for _, line in ordered]))
