"""What a diagnosis says."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Final

_NAMED: Final = 6  # points in one sentence


@dataclass(frozen=True)
class Finding:
    """One fault.

    ``kind`` is ``clipped_input``, ``lost_parameter``, ``overflow``, ``zero_division``, ``diverged``,
    ``stalled`` or ``biased``. ``bits`` is how many more would cure it, where that was measured.
    """

    kind: str
    points: tuple[str, ...]
    message: str
    bits: int | None = None

    def __str__(self) -> str:
        return self.message


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """The faults of a run, as a sequence that is empty if it is healthy.

    Attributes
    ----------
    unused_bits
        By point, a pair: the top bits that no value reached, and the low bits that no value can have. They
        are no fault: headroom is a choice.
    samples
        How many samples `unused_bits` rests on.
    """

    _findings: tuple[Finding, ...]
    unused_bits: dict[str, tuple[int, int]]
    samples: int

    def __iter__(self) -> Iterator[Finding]:
        return iter(self._findings)

    def __len__(self) -> int:
        return len(self._findings)

    def __getitem__(self, index: int) -> Finding:
        return self._findings[index]

    def __repr__(self) -> str:
        lines = [finding.message for finding in self._findings] or ["No faults found."]
        for side, title in enumerate(
            (f"Top bits never used in {self.samples:,} samples", "Low bits always 0")
        ):
            if spare := {name: bits[side] for name, bits in self.unused_bits.items() if bits[side]}:
                most_first = sorted(spare, key=spare.__getitem__, reverse=True)
                lines.append(f"{title}: {in_words(f'{spare[name]} in {name!r}' for name in most_first)}.")
        return "\n".join(lines)


def in_words(items: Iterable[str]) -> str:
    """``a, b and c``, cut short if there are many."""
    words = list(items)
    if len(words) > _NAMED + 1:
        words[_NAMED:] = [f"{len(words) - _NAMED} more points"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
