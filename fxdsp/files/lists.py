"""Lists in brackets, as C, Verilog, MATLAB, Python and numpy write them."""

import re
from collections import Counter
from pathlib import Path
from typing import Final

from fxdsp.errors import InputError
from fxdsp.files.choices import Choices
from fxdsp.files.columns import FRACTION_AFTER_COMMA
from fxdsp.files.lines import whole_complex
from fxdsp.files.listing import Listing, blanked, matches, tokens
from fxdsp.files.numbers import Cells

_COMMENT: Final = r"/\*(?s:.*?)(?:\*/|\Z)|//.*|%.*|#(?![ \t]*(?:if|el|endif|include)).*|```\w*"
# What may stand before a list, and the list, in which brackets nest once.
_OPENING: Final = (
    r"(?m)(?:^|\b(?P<name>\w++)(?P<sizes>(?:[ \t]*+\[[^\[\]\n]{0,40}\])*+)"
    r"(?:[ \t]++(?:[A-Z_]++(?!\w)|__attribute__\(\([\w ()]*+))?[ \t]*+=\s*+)"
    r"[ \t]*+(?:(?:\w+\.)?(?:as)?array\(\s*+)?'?"
    r"(?P<list>[\[{](?=[\s\[{(]*+(?:[+-]?\.?\d|np\.|[\da-fA-F]{2,}\b))"
)
_LIST: Final = _OPENING + r"(?:[^\[\]{}]++|[\[{][^\[\]{}]*+[\]}])*+(?P<closed>[\]}])?)(?P<after>[^;\n]*;?)"
_AFTER: Final = re.compile(r"(?:,\s*dtype=[\w.]+)?[\s,)]*;?")
_CONSTANT: Final = re.compile(r"[\w \t]+=\s*[\w.+-]+\s*")
_C_SUFFIX: Final = re.compile(
    r"([+-]?(?:\d*+\.\d*+|\d++(?=e))(?:e[+-]?\d+)?)[fl]|([+-]?(?:0x[\da-f]+|\d+))[ul]+", re.I
)


def read_lists(path: Path, pieces: list[str], choices: Choices) -> dict[str, Listing] | None:
    """The lists by name; None if there are none, or if they are only in the title of a table."""
    start = pieces[0]
    if ("[" not in start and "{" not in start) or not re.search(_OPENING + ")", blanked(_COMMENT, start)):
        return None
    text = blanked(_COMMENT, "".join(pieces))
    outside = blanked(_LIST, text)
    if re.search(r'(?mi)^[ \t"]*+(?:[+-]?\.?\d|[\da-f]+[ \t]*$)', outside):
        return None
    found = {}
    for match, line in matches(_LIST, text):
        name, place = match["name"] or "", f"{path}, line {line}"
        if not match["closed"]:
            raise InputError(f"{place}: the list is not closed, or has more than two dimensions.")
        # A transpose does no harm to a real vector.
        is_column = match["after"].strip("; ") in ("'", ".'") and not re.search("[;ij]", match["list"])
        if not _AFTER.fullmatch(match["after"]) and not is_column:
            raise InputError(f"{place}: {match['after']!r:.40} follows the list, and code is never run.")
        if name in found:
            raise InputError(f"{place}: a second list has {f'the name {name!r}' if name else 'no name'}.")
        first = line + text.count("\n", match.start(), match.start("list"))
        found[name] = _listing(place, match, first, choices)
    for statement, line in matches(r"(?m)^[^#;\n][^;\n]*|(?<=;)[^;\n]+", outside):
        code = statement[0].strip()
        if ("=" in code and not _CONSTANT.fullmatch(code)) or ("(" in code and code.split(".")[0] in found):
            raise InputError(f"{path}, line {line}: {code!r:.40} is code, which is never run.")
    return found


def _listing(place: str, match: re.Match[str], line: int, choices: Choices) -> Listing:
    body = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", whole_complex(match["list"][1:-1]))
    body = re.sub(r"(?<=[\d.]) ++(?=[+-][\d.]++(?:e[+-]?\d+)?j)", "", body)  # numpy pads the real part
    if re.search(r"\.\.\.(?![ \t]*\n)", body) or ("..." in body and len(body.split()) == 7):
        raise InputError(f"{place}: numpy left out the values at '...'; save them with np.savetxt.")
    body = body.replace("...", "")  # MATLAB's mark of a continued line
    is_decimal = (choices.radix or choices.usual_radix) == 10
    separators = ";" if is_decimal and _has_decimal_commas(place, body, choices) else ",;"
    cells = tokens(re.sub(r"'?[\[{]|[\]}]", " ", body), line, separators)
    if match["list"][0] == "{" and is_decimal and "," in separators:
        if match["sizes"] and (
            octal := [text for text in cells.texts if re.fullmatch(r"-?0+[1-9]\d+", text)]
        ):
            raise InputError(f"{place}: {octal[0]!r:.40} is octal in C; remove its leading zeros.")
        texts = [(m[1] or m[2]) if (m := _C_SUFFIX.fullmatch(text)) else text for text in cells.texts]
        cells = Cells(texts, cells.lines)
    inner = re.findall(r"[\[{]([^\]}]*)", body) or [row for row in body.split(";") if row.strip()]
    lengths = [len(tokens(row, line, separators).texts) for row in inner]
    is_nested = "{" in body or "[" in body
    if not is_nested and not re.search(r"[^\s;][ \t]++[^\s;]" + "|," * ("," in separators), body):
        lengths = [len(cells.texts)]  # only semicolons and newlines set them apart
    if len(lengths) == 1 and (choices.matrix or choices.index is not None):
        lengths = [*Counter(cells.lines).values()]  # the caller takes its lines for rows
    elif len(lengths) == 1 or {*lengths} == {1}:
        lengths = [1] * sum(lengths)
    if len({*lengths}) != 1 or sum(lengths) != len(cells.texts) or not cells.texts:
        raise InputError(f"{place}: the rows of the list differ in length.")
    for left, right in re.findall(r"\[([^\]:]+):\s*(\d+)\s*\]", match["sizes"] or ""):
        if not left.strip().isdecimal() or int(left) > int(right):
            raise InputError(
                f"{place}: the indices of the array fall, so it lists its last element first; "
                "declare them rising, with the values in the order wanted."
            )
    sizes = re.findall(r"\[\s*(\w*)\s*\]", match["sizes"] or "")
    for size, count in zip(sizes, [len(inner), len(cells.texts) // len(inner)], strict=False):
        count = count if is_nested else len(cells.texts)
        if (is_nested or len(sizes) == 1) and size.isdecimal() and size != str(count):
            raise InputError(f"{place}: the array is declared with {size:.20} values, but lists {count:,}.")
    return Listing(cells, lengths[0])


def _has_decimal_commas(place: str, body: str, choices: Choices) -> bool:
    """As in ``[0,5; -0,25]``. But ``[1,2; 3,4]`` is also MATLAB's matrix."""
    words = [word for word in re.split(r"[\s;]+", body) if word]
    if choices.decimal or "," not in body:
        return choices.decimal == ","
    if not all(re.fullmatch(r"[+-]?\d+(?:,\d+)?(?:e[+-]?\d+)?", word, re.I) for word in words):
        return False
    if any(FRACTION_AFTER_COMMA.fullmatch(word) or "," not in word for word in words):
        return True
    if not re.search(r"\d\s*[;\n]\s*[+-]?\d", body):
        return len(words) > 1
    if choices.matrix or choices.iq or choices.index is not None:
        return False
    raise InputError(
        f"{place}: {words[0]!r:.40} may be one number or two; give decimal=',' for one, "
        "or decimal='.' for two."
    )
