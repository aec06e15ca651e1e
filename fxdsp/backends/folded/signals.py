"""Declare signals, and read their bits at any width, so that nothing rests on Verilog's rules for either."""

import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fxdsp.backends.source.names import Namespace
from fxdsp.backends.source.netlist import indented
from fxdsp.backends.verilog.operations import literal, word_type
from fxdsp.numeric.formats import Format


@dataclass(eq=False)
class Signal:
    name: str
    width: int
    read: int = 0  # a mask of the bits that something reads

    def select(self, low: int, count: int) -> str:
        self.read |= (1 << count) - 1 << low
        if count == self.width:
            return self.name
        return f"{self.name}[{low + count - 1}:{low}]" if count > 1 else f"{self.name}[{low}]"


class Word(NamedTuple):
    """A whole number: a constant, or the low bits of a signal. As text, it is that whole signal."""

    source: Signal | int
    bits: int = 0
    signed: bool = False

    @classmethod
    def constant(cls, value: int) -> "Word":
        return cls(value, max(value, ~value, 1).bit_length() + (value < 0), value < 0)

    @property
    def signal(self) -> Signal:
        assert isinstance(self.source, Signal)
        return self.source

    @property
    def name(self) -> str:
        """For assigning to it."""
        return self.signal.name

    def __str__(self) -> str:
        return (
            self.fit(self.bits) if isinstance(self.source, int) else self.signal.select(0, self.signal.width)
        )

    def fit(self, width: int, shift: int = 0) -> str:
        """The floor of the number times ``2**shift``, as exactly ``width`` bits."""
        zeros, dropped = min(max(shift, 0), width), max(-shift, 0)
        if isinstance(self.source, int):
            return literal(self.source << zeros >> dropped, width)
        kept = max(min(self.bits - dropped, width - zeros), 0)
        parts = [self.source.select(dropped, kept)] if kept else []
        if spare := width - zeros - kept:
            parts.insert(0, repeated(self.sign(), spare) if self.signed else literal(0, spare))
        if zeros:
            parts.append(literal(0, zeros))
        return parts[0] if len(parts) == 1 else f"{{{', '.join(parts)}}}"

    def sign(self) -> str:
        if isinstance(self.source, Signal) and self.signed:
            return self.source.select(self.bits - 1, 1)
        return literal(int(self.signed), 1)

    def truth(self) -> str:
        """One bit: whether it is not 0."""
        return self.fit(1) if self.bits == 1 else f"(|{self.fit(self.bits)})"


def repeated(bit: str, count: int) -> str:
    return bit if count == 1 else f"{{{count}{{{bit}}}}}"


def unsigned(width: int) -> Format:
    return Format(False, width, 0)


def counter(most: int) -> Format:
    return unsigned(max(most.bit_length(), 1))


def wrapped(line: str) -> list[str]:
    return textwrap.wrap(line, 106, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False)


class Section:
    """Some lines of a module. All sections share the names, and the list of ``signals``."""

    def __init__(self, namespace: Namespace, signals: list[Signal]) -> None:
        self.namespace, self.signals = namespace, signals
        self.lines: list[str] = []

    def another(self) -> "Section":
        return Section(self.namespace, self.signals)

    def add(self, *lines: str) -> None:
        for line in lines:
            self.lines += [line] if len(line) <= 106 or line.startswith("//") else wrapped(line)

    def paragraph(self, comment: str) -> None:
        self.lines += ["", f"// {comment}"]

    def known(self, name: str, form: Format) -> Word:
        """A signal that is declared elsewhere, such as a port."""
        self.signals.append(Signal(name, form.word))
        return Word(self.signals[-1], form.word, form.signed)

    def declare(self, kind: str, name: str, form: Format, value: str = "", is_reserved: bool = False) -> Word:
        """``is_reserved`` is for a name that the namespace has given out for this signal already."""
        name = name if is_reserved else self.namespace.fresh(name)
        self.add(f"{kind} {word_type(form)}{name}{f' = {value}' if value else ''};")
        return self.known(name, form)

    def clocked(self, register: Word, *branches: tuple[str, str]) -> Word:
        """It takes the value of the first branch whose condition holds; an empty condition always does."""
        arms = [
            f"{'else ' * bool(n)}{f'if ({condition}) ' if condition else ''}{register.name} <= {value};"
            for n, (condition, value) in enumerate(branches)
        ]
        self.add(*([f"always @(posedge clk) {arms[0]}"] if len(arms) == 1 else ["always @(posedge clk)"]))
        self.add(*indented(arms if len(arms) > 1 else []))
        return register

    def register(self, name: str, form: Format, value: str, when: str = "") -> Word:
        return self.clocked(self.declare("reg", name, form), (when, value))

    def case(self, register: Word, selector: Word, values: Sequence[str]) -> None:
        labels = [*(literal(n, selector.signal.width) for n in range(len(values) - 1)), "default"]
        arms = (f"{label}: {register.name} <= {value};" for label, value in zip(labels, values, strict=True))
        self.add(f"always @(posedge clk) case ({selector})", *indented(arms), "endcase")

    def table(
        self, name: str, values: Iterable[int], width: int, address_width: int, in_block: bool = False
    ) -> str:
        """The name of a function that gives these values."""
        name, entries = self.namespace.fresh(name), [literal(int(value), width) for value in values]
        ((usual, _),) = Counter(entries).most_common(1)
        arms = [
            f"{address_width}'d{n}: {name} = {entry};" for n, entry in enumerate(entries) if entry != usual
        ]
        arms = ["  ".join(arms[n : n + 2]) for n in range(0, len(arms), 2)]
        head = '(* rom_style = "block" *) ' * in_block + "case (row)"
        body = [head, *indented([*arms, f"default: {name} = {usual};"]), "endcase"]
        self.lines += [
            f"function [{width - 1}:0] {name}(input [{address_width - 1}:0] row);",
            *indented(body),
            "endfunction",
        ]
        return name
