"""Value change dumps (IEEE 1364), sampled as a flip-flop would: just before each rising edge of the clock."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import Final, NamedTuple

from fxdsp.errors import InputError, unknown
from fxdsp.handoff.dumps.columns import Column
from fxdsp.handoff.dumps.labels import Labels

_CLOCK: Final = re.compile(r"(?:\w+_)?a?cl(?:oc)?k(?:_\w+)?", re.I)
_WEAK_LEVELS: Final = str.maketrans("LHlh-", "0101x")  # of VHDL's std_logic


class _Variable(NamedTuple):
    scope: str
    name: str  # with its index or range
    code: str
    bits: int


def is_vcd(start: str) -> bool:
    return re.match(r"\s*\$(date|version|timescale|comment|scope|var)\b", start) is not None


def read_columns(path: Path, text: str, labels: Labels, clock: str | None) -> list[Column]:
    """The points and the valid flags, from the scope that has most points."""
    tokens = (match[0] for match in re.finditer(r"\S+", text))
    variables = _variables(tokens)
    scopes = defaultdict(list)
    for variable in variables:
        scopes[variable.scope].append(variable)
    chosen = max(
        scopes.values(), key=lambda scope: sum(bool(labels.target(_path(v))) for v in scope), default=[]
    )
    wanted = [v for v in chosen if labels.target(_path(v)) or labels.flag(v.name)]
    if not any(labels.target(_path(v)) for v in wanted):
        names = ", ".join(list(dict.fromkeys(v.name for v in variables))[:20]) or "none"
        raise InputError(
            f"{path} has no signal named after a point; give --column SIGNAL=POINT. It has {names}."
        )
    rows = _sampled(tokens, _clock(path, [*chosen, *variables], clock).code, [v.code for v in wanted])
    if not rows:
        raise InputError(f"{path} holds no rising edge of the clock.")
    lines = range(1, len(rows) + 1)
    return [
        Column(path, _path(v), cells, lines, "hex")
        for v, cells in zip(wanted, zip(*rows, strict=True), strict=True)
    ]


def _path(variable: _Variable) -> str:
    return f"{variable.scope}/{variable.name}"


def _until_end(tokens: Iterator[str]) -> list[str]:
    return list(takewhile(lambda token: token != "$end", tokens))


def _variables(tokens: Iterator[str]) -> list[_Variable]:
    scopes: list[str] = []
    variables = []
    for keyword in tokens:
        words = _until_end(tokens)
        if keyword == "$enddefinitions":
            break
        if keyword == "$scope":
            scopes.append("".join(words[1:]))
        elif keyword == "$upscope":
            del scopes[-1:]
        elif (
            keyword == "$var"
            and len(words) > 3
            and words[1].isdecimal()
            and words[0] not in ("real", "parameter")
        ):
            variables.append(
                _Variable("/".join(scopes), "".join(words[3:]).lstrip("\\"), words[2], int(words[1]))
            )
    return variables


def _clock(path: Path, variables: list[_Variable], name: str | None) -> _Variable:
    single = [variable for variable in variables if variable.bits == 1]
    if name is not None:
        found = [v for v in single if f"/{_path(v)}".endswith("/" + name.replace(".", "/"))]
        if not found:
            raise InputError(
                unknown(f"{path} has no one-bit signal", name, dict.fromkeys(v.name for v in single[:40]))
            )
        return found[0]
    found = sorted(
        (v for v in single if _CLOCK.fullmatch(v.name)), key=lambda v: v.name.lower() not in ("clk", "clock")
    )
    if not found:
        raise InputError(f"{path} has no signal called clk or clock; name the clock with --clock.")
    return found[0]


def _sampled(tokens: Iterator[str], clock: str, codes: list[str]) -> list[list[str]]:
    before = dict.fromkeys([clock, *codes], "x")  # at the end of the last time step
    changes: dict[str, str] = {}
    rows = []

    def end_step() -> None:
        if changes.get(clock) == "1" and before[clock] == "0":
            rows.append([before[code] for code in codes])
        before.update(changes)
        changes.clear()

    for token in tokens:
        if token[0] == "#":
            end_step()
        elif token == "$comment":
            _until_end(tokens)
        elif token[0] != "$":
            bits, code = (token[1:], next(tokens, "")) if token[0] in "bBrRsS" else (token[0], token[1:])
            if code in before:
                bits = bits.translate(_WEAK_LEVELS)
                changes[code] = "x" if bits.strip("01") or not bits else f"{int(bits, 2):x}"
    end_step()
    return rows
