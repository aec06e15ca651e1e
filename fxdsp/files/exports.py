"""Named arrays in text: MATLAB's filter coefficient files, Octave's saved variables, and GNU Radio's taps."""

import math
import re
import struct
from pathlib import Path
from typing import Final

from fxdsp.errors import InputError
from fxdsp.files.choices import Choices
from fxdsp.files.listing import Listing, blanked, matches, tokens
from fxdsp.files.numbers import Cells, to_array

_FCF_SECTION: Final = r"(?mi)^[ \t]*+([a-z][a-z ]*+):[ \t]*+$"
_DOUBLE: Final = re.compile("[0-9a-fA-F]{16}")
_OCTAVE_NUMBERS: Final = re.compile(r"(?:global )?(?:float |u?int\d+ )?(?:complex )?(?:matrix|scalar)|bool.*")


def read_exports(path: Path, pieces: list[str], choices: Choices) -> dict[str, Listing] | None:
    """The arrays by name; None if the text is none of these kinds."""
    start = pieces[0]
    is_fcf = re.search(r"(?mi)^[ \t]*+(?:(?:Denominator|SOS Matrix):[ \t]*$|% Coefficient Format:)", start)
    if is_fcf or path.suffix.lower() == ".fcf":
        return _fcf(path, "".join(pieces), choices) or None
    if re.search(r"(?m)^[#%] name: .*\s++[#%] type: ", start):
        return _octave(path, "".join(pieces))
    if re.search(r'(?mi)^[" ]*restype[" ]*[,;\t][" ]*[fi]ir', start):
        rows = matches(r"(?m)^(taps|b|a)([,;\t])(.*)", "".join(pieces).replace('"', ""))
        return {row[1]: Listing(tokens(row[3].rstrip(",; \t"), line, row[2])) for row, line in rows}
    return None


def _fcf(path: Path, text: str, choices: Choices) -> dict[str, Listing]:
    stated = re.search(r"(?i)Coefficient Format: *(hex|binary)", text)
    text, found = blanked("%.*", text), {}
    titles = [*matches(_FCF_SECTION, text)]
    if titles and re.search(r"(?m)^[ \t]*[+-]?\.?\d", text[: titles[0][0].start()]):
        raise InputError(f"{path} has numbers above {titles[0][0][0].strip()!r}, which belong to no section.")
    for (title, line), end in zip(titles, [t.start() for t, _ in titles[1:]] + [len(text)], strict=False):
        cells, radix = tokens(text[title.end() : end], line), stated and stated[1].lower()
        if title[1] in found:
            raise InputError(
                f"{path}, line {line}: {title[1]!r} starts a second filter; save each by itself."
            )
        # Of a filter in floating point, MATLAB shows the bits of each double.
        if radix == "hex" and not choices.format and all(map(_DOUBLE.fullmatch, cells.texts)):
            doubles = (struct.unpack(">d", bytes.fromhex(word))[0] for word in cells.texts)
            cells, radix = Cells([*map(repr, doubles)], cells.lines), None
        columns = 6 if title[1].lower() == "sos matrix" else 1
        if len(cells.texts) != columns * len({*cells.lines}):
            raise InputError(f"{path}, line {line}: each row under {title[1]!r} must hold {columns} values.")
        found[title[1]] = Listing(cells, columns, radix)
    sections = next((listing for listing in found.values() if listing.columns == 6), None)
    if sections is None or choices.name:
        return found
    scales = [listing for name, listing in found.items() if name.lower() == "scale values"]
    if choices.format or len(found) != 2 or not scales:
        raise InputError(f"{path} is no plain filter in sections with scale values; name one of {[*found]}.")
    return {"SOS Matrix": _scaled(path, sections, scales[0], choices)}


def _scaled(path: Path, sections: Listing, scales: Listing, choices: Choices) -> Listing:
    """Each scale value goes into its section's numerator, and one for the output into the last."""
    sos = to_array(path, lambda: [sections.cells], choices, sections.radix).reshape(-1, 6).tolist()
    gains = to_array(path, lambda: [scales.cells], choices, scales.radix).tolist()
    if not sos or not 0 < len(gains) <= len(sos) + 1:
        raise InputError(f"{path} has {len(gains)} scale values for {len(sos)} sections.")
    for place, gain in enumerate(gains):
        row = sos[min(place, len(sos) - 1)]
        row[:3] = [b * gain for b in row[:3]]
    texts = [repr(value if isinstance(value, complex) else float(value)) for row in sos for value in row]
    return Listing(Cells(texts, sections.cells.lines), 6)


def _octave(path: Path, text: str) -> dict[str, Listing]:
    found = {}
    for match, line in matches(r"(?m)^[#%] name: (.*)((?:\n(?![#%] name: ).*)*+)", text):
        name, about = match[1].strip(), dict(re.findall(r"(?m)^[#%] (\w+): (.*\S)", match[2]))
        kind = about.get("type", "")
        if kind.endswith(("string", "function handle")):
            continue
        body = re.sub(r"\(([^(),]*),([^(),]*)\)", r"\1+\2j", blanked("(?m)^[#%].*", match[2]))
        texts, lines = tokens(body.replace("+-", "-"), line)
        shape = [about.get("rows", "1"), about.get("columns", "1")]
        if "ndims" in about:  # the sizes, and then the values a column at a time
            shape, texts, lines = texts[:2], texts[2:], lines[2:]
        if not _OCTAVE_NUMBERS.fullmatch(kind) or about.get("ndims", "2") != "2":
            raise InputError(
                f"{path} is an Octave text file, and {name!r:.40} is a {kind:.40}; save it with -v7."
            )
        sizes = [int(size) for size in shape if re.fullmatch("[0-9]{1,9}", size)]
        if len(sizes) != 2 or math.prod(sizes) != len(texts):
            raise InputError(
                f"{path}, line {line}: Octave's {name!r:.40} is truncated, or has surplus values."
            )
        if "ndims" in about:
            order = sorted(range(len(texts)), key=lambda k: k % sizes[0])
            texts, lines = [texts[k] for k in order], [lines[k] for k in order]
        found[name] = Listing(Cells(texts, lines), max(sizes[1], 1))
    return found
