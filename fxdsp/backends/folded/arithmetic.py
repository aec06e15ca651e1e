"""The Verilog of each elementwise operation, for one clock of a pipeline."""

from collections.abc import Mapping
from typing import NamedTuple

from fxdsp.backends.folded.signals import Section, Word, counter, repeated, unsigned
from fxdsp.backends.verilog.helpers import cast_parameters, connections
from fxdsp.backends.verilog.operations import INFIX, literal
from fxdsp.folding.nodes import Site
from fxdsp.folding.operators import Operators, checks_overflow
from fxdsp.numeric.formats import Span
from fxdsp.program.code import Prim


class Operation(NamedTuple):
    statement: int
    operands: list[Word]
    name: str  # the stem of any signals that it needs
    width: int  # of its result


def less(a: Word, b: Word, shifts: tuple[int, ...] = (0, 0)) -> str:
    if b.source == 0:
        return a.sign()
    width = max(word.bits + (not word.signed) + shift for word, shift in zip((a, b), shifts, strict=True))
    return f"$signed({a.fit(width, shifts[0])}) < $signed({b.fit(width, shifts[1])})"


class Arithmetic:
    """``helpers`` collects the modules that are instantiated."""

    def __init__(self, operators: Operators, section: Section, top: str) -> None:
        self._operators, self._section, self._top = operators, section, top
        self.helpers: set[str] = set()

    def expression(self, operation: Operation) -> str:
        """That of any operation but a product, a quotient or a root.

        A point that `checks_overflow` has its own register.
        """
        index, operands, _, width = operation
        op, shifts = self._operators.step.statements[index].op, self._operators.shifts(index)
        if op in INFIX:
            return f" {INFIX[op]} ".join(word.fit(width, n) for word, n in zip(operands, shifts, strict=True))
        writers = {
            Prim.LT: self._less,
            Prim.SELECT: self._select,
            Prim.PUT: self._put,
            Prim.SCALE: self._scale,
            Prim.MSB: self._msb,
            Prim.ROUND: self._round,
        }
        return writers[op](operation, shifts)

    def _instance(self, helper: str, operation: Operation, sizes: Mapping[str, object], **ports: str) -> str:
        self.helpers.add(helper)
        result = self._section.declare("wire", f"{operation.name}_result", unsigned(operation.width))
        unit = self._section.namespace.fresh(f"{operation.name}_unit")
        self._section.add(
            f"{self._top}_{helper} #({connections(sizes)})",
            f"    {unit} ({connections(ports | {'result': result.name})});",
        )
        return str(result)

    def _less(self, operation: Operation, shifts: tuple[int, ...]) -> str:
        return less(operation.operands[0], operation.operands[1], shifts)

    def _select(self, operation: Operation, shifts: tuple[int, ...]) -> str:
        (flag, a, b), width = operation.operands, operation.width
        return f"{flag.truth()} ? {a.fit(width, shifts[1])} : {b.fit(width, shifts[2])}"

    def _put(self, operation: Operation, shifts: tuple[int, ...]) -> str:
        (array, place, value, row), width = operation.operands, operation.width
        bits = max(place.bits + shifts[1], row.bits) + 1
        is_here = f"{place.fit(bits, shifts[1])} == {row.fit(bits)}"
        return f"{is_here} ? {value.fit(width, shifts[2])} : {array.fit(width, shifts[0])}"

    def _scale(self, operation: Operation, shifts: tuple[int, ...]) -> str:
        (value, exponent), (least, most, _) = (
            operation.operands,
            self._operators.operands(operation.statement)[1],
        )
        bits = counter(most - least).word
        count = f"{exponent.fit(bits, shifts[1])} + {literal(-least % 2**bits, bits)}"
        return f"{value.fit(operation.width)} << ({count})"

    def _msb(self, operation: Operation, shifts: tuple[int, ...]) -> str:
        (span,) = self._operators.operands(operation.statement)
        sizes = {"IN": max(span.bits, 2), "FRAC": span.frac, "OUT": operation.width}
        return self._instance("msb", operation, sizes, value=operation.operands[0].fit(sizes["IN"]))

    def _round(self, operation: Operation, shifts: tuple[int, ...]) -> str:
        index, (value,), _, width = operation
        cast = self._operators.cast(index)
        if not cast or not self._operators.demand(Site(index, ())).latency:
            return value.fit(width, shifts[0] - (cast.drop if cast else 0))
        bits = max(self._operators.operands(index)[0].bits, cast.drop + 1)
        sizes = {"IN": bits, "DROP": cast.drop, **cast_parameters(cast)}
        if checks_overflow(cast):
            return self._instance(
                "staged_round", operation, sizes, clk="clk", exact=value.fit(bits, shifts[0])
            )
        return self._instance("round", operation, sizes, exact=value.fit(bits, shifts[0]))

    def small_product(self, operation: Operation, site: Site) -> str:
        """One that is an adder at most: by a constant of two powers of two, or by a word of two bits."""
        index, operands, _, width = operation
        if wired := self._operators.wired_factor(site):
            terms = [
                (sign, operands[wired[0]].fit(width, shift)) for sign, shift in sorted(wired[1], reverse=True)
            ]
        else:
            bits = self._operators.factor_bits(index)
            narrow, wide = operands if bits[0] <= bits[1] else operands[::-1]
            rows = (0, 1) if narrow.signed else (0,)
            terms = [
                (1 - 2 * n, f"({repeated(narrow.fit(1, -n), width)} & {wide.fit(width, n)})") for n in rows
            ]
        text = "".join(f" {'-' if sign < 0 else '+'} {term}" for sign, term in terms)
        return text[3:] if text.startswith(" +") else literal(0, width) + text

    def clamped(self, operation: Operation, size: int) -> Word:
        """A LOOKUP's index, within its table."""
        index, (place,), name, _ = operation
        span, shift, form = (
            self._operators.operands(index)[1],
            self._operators.shifts(index)[1],
            counter(size),
        )
        text = place.fit(form.word, shift)
        if span.hi >= size:
            last = Word.constant(size - 1)
            text = f"{less(last, place, (0, shift))} ? {last.fit(form.word)} : {text}"
        if span.lo < 0:
            text = f"{place.sign()} ? {literal(0, form.word)} : {text}"
        return self._section.declare("wire", f"{name}_clamped", form, text)

    def serial(self, operation: Operation, start: str, finish: str) -> str:
        """A quotient or a root, a bit a clock."""
        index, operands, name, _ = operation
        cast, shifts = self._operators.cast(index), self._operators.shifts(index)
        assert cast is not None
        bits, clocks = self._operators.serial_bits(index), {"clk": "clk", "start": start, "finish": finish}
        if self._operators.step.statements[index].op is Prim.ROOT:
            sizes = {"BITS": bits, "DROP": cast.drop, **cast_parameters(cast)}
            square, sign = operands[0].fit(2 * bits, shifts[0]), operands[0].sign()
            return self._instance("serial_root", operation, sizes, **clocks, square=square, negative=sign)
        spans = [self._operators.spans[arg] for arg in self._operators.step.statements[index].args]
        ports, widths = {}, {}
        for port, word, span, shift in zip(
            ("numerator", "denominator"), operands, spans, shifts, strict=True
        ):
            size = self._magnitude(f"{name}_{port}", word, span)
            widths[port.upper()] = size.bits + shift
            ports[port] = size.fit(size.bits + shift, shift)
        signs = [word.sign() for word, span in zip(operands, spans, strict=True) if span.lo < 0]
        by_zero = {} if spans[1].lo <= 0 <= spans[1].hi else {"BY_ZERO": 0}
        parameters = {**widths, "BITS": bits, **by_zero, **cast_parameters(cast)}
        return self._instance(
            "serial_divide", operation, parameters, **clocks, **ports, negative=" ^ ".join(signs) or "1'b0"
        )

    def _magnitude(self, name: str, word: Word, span: Span) -> Word:
        form = counter(max(span.hi, -span.lo))
        text = word.fit(form.word)
        if span.lo < 0:
            sign = word.sign()
            one = f"{{{literal(0, form.word - 1)}, {sign}}}" if form.word > 1 else sign
            text = f"({text} ^ {repeated(sign, form.word)}) + {one}"
        return self._section.declare("wire", name, form, text)
