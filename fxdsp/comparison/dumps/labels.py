"""Which point a column's name stands for."""

import re
from collections.abc import Iterator, Mapping
from typing import Final, NamedTuple

from fxdsp.backends.source.names import identifiers
from fxdsp.errors import InputError, unknown
from fxdsp.export.spec import BundleSpec
from fxdsp.policy.names import VALID

_BIT_RANGE: Final = re.compile(r"\s*(\[-?\d+(?::|\.\.)-?\d+\]|\(-?\d+ downto -?\d+\))$")
_BIT: Final = re.compile(r"(.+?)\s*[\[(](-?\d{1,9})[\])]")
_ELEMENT: Final = re.compile(r"(.+?)\s*[\[(](\d{1,9})[\])]")
_PORT_MARKS: Final = re.compile(r"^(?:o|out|dut)_|_(?:next|out|o|q|r|reg|dut)$", re.I)
_FLAG: Final = re.compile(r"(?:(\w*?)_?)(?:t?valid|vld)(?:_?(\w+))?", re.I)
_READY: Final = re.compile(r"(?:(\w*?)_?)(?:t?ready|rdy)(?:_?(\w+))?", re.I)
_RESET: Final = re.compile(r"(?:\w+_)?(n?)[as]?(?:rst|reset)(_?[nb])?(?:_?i)?", re.I)
_STROBED: Final = re.compile(r"(.+)_(probe|strobe|index)", re.I)


class DumpTarget(NamedTuple):
    name: str
    element: int | None = None  # None for the whole


class Labels:
    """The spellings of a bundle's names. ``given`` maps a dump's own, and then only those count."""

    def __init__(self, spec: BundleSpec, given: Mapping[str, str]) -> None:
        named = spec.design.graph.named
        self._spec = spec
        self._names = {spec.stems[name]: name for name in named}
        self._names |= {identifier: name for name, identifier in identifiers().fresh_for(named).items()}
        self._folded = {spelling.lower(): name for spelling, name in self._names.items()}
        self._names |= {name: name for name in named}
        self.given = {str(label): self._required(point) for label, point in given.items()}
        self._bare = {_BIT_RANGE.sub("", label): target for label, target in self.given.items()}

    def target(self, label: str) -> DumpTarget | None:
        if self.given:
            # A waveform's names come without their ranges.
            known = self.given if _BIT_RANGE.search(label) else self._bare | self.given
            return next((known[tail] for tail in _tails(label) if tail in known), None)
        return next(filter(None, map(self._point, _tails(label))), None)

    def file_target(self, stem: str) -> DumpTarget | None:
        return None if self.given else self._point(stem)

    def is_stimulus(self, target: DumpTarget) -> bool:
        return self._spec.kind(target.name) in ("input", "parameter")

    def lanes_of_stream(self, label: str) -> int:
        """0 for what is no stream."""
        target = self.target(label)
        return self._spec.lanes(target.name) if target and target.name in self._spec.streams else 0

    def flag(self, label: str) -> str | None:
        """``in`` or ``out`` for a signal that marks the rows that count; ``any`` if it does not say."""
        match = _FLAG.fullmatch(list(_tails(label))[-1])
        if not match or self.target(label):
            return None
        words = set(f"{match[1]}_{match[2]}".lower().split("_"))
        return (
            "in"
            if words & {"in", "i", "s", "din", "x"}
            else "out"
            if words & {"out", "o", "m", "dout"}
            else "any"
        )

    def ready(self, label: str) -> str | None:
        """As `flag`, for the signal that answers it."""
        match = _READY.fullmatch(list(_tails(label))[-1])
        if not match or self.target(label):
            return None
        before, after = ((match[group] or "").lower().split("_") for group in (1, 2))
        for side, words in (("in", {"in", "s", "din", "x"}), ("out", {"out", "m", "dout"})):
            if words & {*before}:
                return side
        # In ready_o or ready_out the mark is the port's direction, which is against that of the words.
        marks = {*before, *after}
        return "in" if marks & {"o", "out"} else "out" if marks & {"i", "in"} else "any"

    def reset_level(self, label: str) -> bool | None:
        """For a reset, the level at which it acts."""
        match = _RESET.fullmatch(list(_tails(label))[-1])
        return None if not match or self.target(label) else not (match[1] or match[2])

    def strobed(self, label: str) -> tuple[str, str] | None:
        """For ``w_probe``, ``w_strobe`` or ``w_index``, the point and the last word."""
        match = _STROBED.fullmatch(list(_tails(label))[-1])
        name = self._whole(match[1]) if match and not self.given and not self.target(label) else None
        return (name, match[2].lower()) if match and name else None

    def is_handshake(self, label: str) -> bool:
        """Whether a signal tells in which rows others count."""
        is_reset = self.reset_level(label) is not None
        return bool(self.flag(label) or self.ready(label) or self.strobed(label) or is_reset)

    def _point(self, spelling: str) -> DumpTarget | None:
        whole = self._whole(spelling)
        if whole is not None:
            return DumpTarget(whole)
        match = _ELEMENT.fullmatch(spelling)
        name = self._whole(match[1]) if match else None
        if match and name and int(match[2]) < self._spec.size(name) and self._spec.size(name) > 1:
            return DumpTarget(name, int(match[2]))
        return None

    def _whole(self, spelling: str) -> str | None:
        spellings = (spelling, _PORT_MARKS.sub("", spelling))
        found = (self._names.get(text) or self._folded.get(text.lower()) for text in spellings)
        name = next(filter(None, found), None)
        # The handshake out_valid is not the algorithm's own flag.
        return None if name == VALID and spelling.lower() != "valid" else name

    def _required(self, spelling: str) -> DumpTarget:
        target = self._point(spelling)
        if target is None:
            raise InputError(
                unknown("The bundle has no point", spelling, self._spec.design.graph.named, "It has")
            )
        return target


def bus_and_bit(label: str) -> tuple[str, int]:
    """Of a name such as ``y[3]`` or ``y(3)``; the bus of any other has no name."""
    match = _BIT.fullmatch(label)
    return (match[1], int(match[2])) if match else ("", 0)


def _tails(label: str) -> Iterator[str]:
    """A hierarchical name, then the same without each of its leading parts."""
    yield label
    bare = _BIT_RANGE.sub("", label)
    tails = [bare, *(bare[match.end() :] for match in re.finditer(r"[/.|:]", bare))]
    yield from tails
    yield tails[-1].replace(" ", "_")  # as a spreadsheet's "Out Valid"
