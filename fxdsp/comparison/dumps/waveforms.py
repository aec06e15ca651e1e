"""A simulator's waveforms: VCD, FST and GHW, through wellen."""

import json
import re
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, Final, NamedTuple

import numpy as np

from fxdsp.comparison.dumps.columns import Column
from fxdsp.comparison.dumps.labels import Labels, bus_and_bit
from fxdsp.comparison.dumps.sampling import Wave, at_edges, evenly, find_clock
from fxdsp.errors import FxdspWarning, InputError
from fxdsp.files.isolation import refusing, run_script
from fxdsp.files.limits import MAX_TEXT_BYTES

BINARY_ENDINGS: Final = (".fst", ".ghw")
_OTHER_THAN_BITS: Final = re.compile(r"\w*real\w*|parameter|string|event|port")
_VERILOG_LEVELS: Final = str.maketrans("UW-LH", "xxx01")
_CHANGE: Final = re.compile(r"(?m)^(?:[brBR]\S++ ++|[01xzXZ])(\S+)$")  # on a line of its own


class _Variable(NamedTuple):
    place: int
    scope: str
    name: str
    bits: int  # 0 for a real

    @property
    def label(self) -> str:
        return f"{self.scope}/{self.name}".lstrip("/")


def is_vcd(start: str) -> bool:
    return re.match(r"\s*\$(date|version|timescale|comment|scope|var)\b", start) is not None


def read_columns(path: Path, vcd: list[str] | None, labels: Labels, clock: str | None) -> list[Column]:
    """The points and the handshake, from the scope that has most points. ``vcd`` is the text of a VCD."""
    kind = "VCD" if vcd else path.suffix[1:].upper()
    with refusing(path, kind), tempfile.TemporaryDirectory() as folder:
        source, copy, end = Path(folder, "dump.vcd") if vcd else path, Path(folder, "copy.json"), 0
        if vcd:
            end = _write_plain(path, source, vcd)
        elif path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(f"{path} is over the limit of {MAX_TEXT_BYTES:,} bytes for a dump.")

        def ask(*places: int) -> Any:
            # wellen prints a warning where it skips a part of the file.
            if warning := run_script(Path(__file__).with_name("wave_to_json.py"), source, copy, *places):
                raise ValueError(warning.removeprefix("WARN:").partition("Skipping")[0])
            return json.loads(copy.read_bytes())

        return _sampled(path, ask, labels, clock, end)


def _write_plain(path: Path, target: Path, pieces: list[str]) -> int:
    """Write a VCD as strictly as wellen takes it, and return its last time, which wellen does not tell."""
    count = next((n for n, piece in enumerate(pieces, 1) if "$enddefinitions" in piece), 0)
    header, _, rest = "".join(pieces[:count]).partition("$enddefinitions")
    if not count:
        raise ValueError("its header does not end")
    declarations, codes, strays = [], set(), set()
    for command, *words in filter(None, map(str.split, re.split(r"(?<!\S)\$end(?!\S)", header))):
        if command in ("$scope", "$upscope", "$var"):  # the others hold no signals, and tools add their own
            if words and not _OTHER_THAN_BITS.fullmatch(words[0]):
                words[0] = "wire" if command == "$var" else "module"
            declarations.append(" ".join([command, *words, "$end\n"]))
            codes |= {*words[2:3]}
    body = [rest.partition("$end")[2], *pieces[count:]]
    stamps = re.findall(r"(?m)^[ \t]*#(\d{1,18})[ \t]*$", body[-1][-4096:])
    # A last line that was cut short could be taken for an earlier time, or for a change of another signal.
    most, _, last = body[-1].rpartition("\n")
    change = _CHANGE.fullmatch(last.strip())
    is_whole = change and [code for code in codes if code.startswith(change[1])] == [change[1]]
    if most and len(last.split()) < 3 and not is_whole and last.strip() != "$end":
        body[-1] = most
    with target.open("w", encoding="utf-8") as file:
        file.writelines([*declarations, "$enddefinitions $end\n"])
        for piece in body:
            if undeclared := {*_CHANGE.findall(piece)} - codes:
                strays |= undeclared
                piece = _CHANGE.sub(lambda found: found[0] if found[1] in codes else "", piece)
            # A short vector is extended by its first bit, which wellen needs to be one of Verilog's.
            file.write(re.sub(r"\nb[UWLH-]", lambda found: found[0].translate(_VERILOG_LEVELS), piece))
        file.write("\n")
    if strays:
        message = f"{path} has changes of a signal that it does not declare, {min(strays)!r:.20}."
        warnings.warn(message, FxdspWarning, stacklevel=2)
    return max(map(int, stamps[-2:]), default=0)


def _sampled(
    path: Path, ask: Callable[..., Any], labels: Labels, clock: str | None, end: int
) -> list[Column]:
    variables = [_Variable(place, *entry) for place, entry in enumerate(ask())]
    scopes = defaultdict(list)
    for variable in variables:
        scopes[variable.scope].append(variable)
    chosen = max(scopes.values(), key=lambda scope: len(_points(scope, labels)), default=[])
    points = [variable for group in _points(chosen, labels).values() for variable in group]
    if not points:
        names = ", ".join(list(dict.fromkeys(v.name for v in variables))[:20]) or "none"
        raise InputError(
            f"{path} has no signal named after a point; give --column SIGNAL=POINT. It has {names}."
        )
    wanted = [v for v in chosen if v in points or (v.bits and labels.is_handshake(v.name))]
    single = [v for v in dict.fromkeys([*chosen, *variables]) if v.bits == 1]
    place = find_clock(path, [v.label for v in single], clock)
    others = (
        [single[place]] if place is not None else [v for v in single[:64] if v not in wanted and not clock]
    )
    waves = []
    for v, (times, cells) in zip(wanted + others, ask(*(v.place for v in wanted + others)), strict=True):
        column = Column(path, v.label, cells, times, "hex" if v.bits else "real")
        waves.append(Wave(column, np.array(times, np.int64)))
    if place is not None:
        return at_edges(waves[:-1], waves[-1])
    return evenly(path, waves[: len(wanted)], waves[len(wanted) :], end)


def _points(scope: list[_Variable], labels: Labels) -> dict[Any, list[_Variable]]:
    """The variables that show each point. A real or a single bit counts only where no word does."""
    groups = defaultdict(list)
    for variable in scope:
        target = labels.target(variable.label) or labels.target(bus_and_bit(variable.label)[0])
        # A real input or parameter is the bench's, from before it was rounded.
        if target and (variable.bits or labels.given or not labels.is_stimulus(target)):
            groups[target].append(variable)
    return {target: [v for v in group if v.bits > 1] or group for target, group in groups.items()}
