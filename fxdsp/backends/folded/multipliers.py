"""The shared multipliers: a multiplexer before each port, a register after each slice, then their sum."""

from collections import defaultdict
from collections.abc import Callable

from fxdsp.backends.folded.signals import Section, Word, repeated
from fxdsp.folding.operators import Piece, pieces
from fxdsp.folding.schedule import Schedule
from fxdsp.numeric.formats import Format


def _signed(width: int) -> Format:
    return Format(True, width, 0)


def _piece(word: Word, piece: Piece, width: int) -> str:
    """As a signed number of this width."""
    if piece.is_top:
        return word.fit(width, -piece.low)
    return f"{{{width - piece.bits + 1}'d0, {word.fit(piece.bits - 1, -piece.low)}}}"


class Multipliers:
    """Products are booked as the datapath is written, and `finish` then gives each multiplier its logic."""

    def __init__(self, schedule: Schedule, ahead: Section) -> None:
        self._ports, self._design = schedule.multipliers, schedule.multiplier
        self.section = ahead.another()
        self._results = {
            unit: ahead.declare("reg", f"multiplier_{unit}", _signed(a + b))
            for unit, (a, b) in self._ports.items()
        }
        # By multiplier and port: for each operand, the signals that select it.
        self._operands: defaultdict[tuple[int, int], dict[str, list[Callable[[], str]]]] = defaultdict(dict)

    def book(self, unit: int, when: Callable[[], str], *operands: tuple[Word, Piece]) -> Word:
        """The multiplier's result, which has this product after its latency.

        ``when`` gives the select, which is not written unless there is a choice.
        """
        for port, (word, piece) in enumerate(operands):
            text = _piece(word, piece, self._ports[unit][port])
            self._operands[unit, port].setdefault(text, []).append(when)
        return self._results[unit]

    def finish(self) -> None:
        for unit, result in self._results.items():
            widths = self._ports[unit]
            across, down = (pieces(width, port) for width, port in zip(widths, self._design.dsp, strict=True))
            slices = len(across) * len(down)
            self.section.paragraph(
                f"Multiplier {unit}: {widths[0]} x {widths[1]} bits, on {slices} slice{'s' * (slices > 1)}"
            )
            a, b = (self._operand(unit, port) for port in (0, 1))
            self.section.clocked(result, ("", self._product(result.name, a, b, across, down)))

    def _operand(self, unit: int, port: int) -> Word:
        width, operands = self._ports[unit][port], self._operands[unit, port]
        register = self.section.declare("reg", f"{self._results[unit].name}_{'ab'[port]}", _signed(width))
        if len(operands) == 1:
            return self.section.clocked(register, ("", next(iter(operands))))
        terms = [f"{repeated(_any(selects), width)} & {text}" for text, selects in operands.items()]
        self.section.add(f"always @(posedge clk) {register.name} <=", f"      {terms[0]}")
        self.section.add(*(f"    | {term}{';' * (term is terms[-1])}" for term in terms[1:]))
        return register

    def _product(
        self, name: str, a: Word, b: Word, across: tuple[Piece, ...], down: tuple[Piece, ...]
    ) -> str:
        """The last stage's expression. A multiplier that is narrower than the others has their stages too."""
        section, (m, n) = self.section, self._design.tiles
        rows = []
        for second in down:
            terms = []
            for first in across:
                factors = (f"$signed({_piece(word, p, p.bits)})" for word, p in ((a, first), (b, second)))
                terms.append(" * ".join(factors))
                if m > 1:
                    tile = section.register(f"{name}_slice", _signed(first.bits + second.bits), terms[-1])
                    terms[-1] = tile.fit(a.bits + second.bits, first.low)
            rows.append(" + ".join(terms))
            if n > 1:
                row = section.register(f"{name}_row", _signed(a.bits + second.bits), rows[-1])
                rows[-1] = row.fit(a.bits + b.bits, second.low)
        return " + ".join(rows)


def _any(selects: list[Callable[[], str]]) -> str:
    return selects[0]() if len(selects) == 1 else f"({' || '.join(select() for select in selects)})"
