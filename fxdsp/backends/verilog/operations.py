"""The Verilog for one element of each operation.

Every operand is extended or cut to the width of its result, so nothing rests on Verilog's rules for
widths and signs. Cutting is safe, since two's complement is right modulo any power of two.
"""

from collections.abc import Collection, Mapping
from typing import Final

from fxdsp.backends.source.netlist import Element, Netlist, Position
from fxdsp.backends.verilog.helpers import cast_parameters, connections
from fxdsp.numeric.formats import Format, format_holding
from fxdsp.program.code import Prim

INFIX: Final = {Prim.ADD: "+", Prim.SUB: "-", Prim.AND: "&", Prim.OR: "|", Prim.XOR: "^"}
INDEX: Final = Format(False, 32, 0)
_MAX_SIGNED_PRODUCT: Final = 512  # bits; Verilator has no wider signed multiplication

_Instance = tuple[str, Mapping[str, object], dict[str, str]]  # a helper module, its parameters and its inputs


def literal(value: int, width: int) -> str:
    size = abs(value) & (1 << width) - 1
    digits = f"d{size}" if size < 1 << 32 else f"h{size:x}"
    return f"{'-' if value < 0 and size else ''}{width}'{digits}"


def word_type(number_format: Format) -> str:
    """As in ``signed [15:0] ``, with its trailing space."""
    signed, word, _ = number_format
    return "signed " * signed + (f"[{word - 1}:0] " if word > 1 else "")


def table_entry(table: str, size: int, width: int, index: str) -> str:
    """An entry of a parameter that lists its entries first to last, and so has the first on top."""
    return f"{table}[({size - 1} - {index if index.isalnum() else f'({index})'}) * {width} +: {width}]"


class VerilogExpressions:
    """Writes expressions, and notes which bits of each signal, tables and helper modules they use.

    ``wires`` names each signal. Those in ``rows`` are being read within a turn of their scan, where each is
    a scalar, or an array with the subscripts that its row has in the whole.
    """

    def __init__(self, netlist: Netlist) -> None:
        self.netlist, self.program, self.statements = netlist, netlist.program, netlist.code.statements
        self.bits_read: dict[int, int] = {}
        self.helpers: set[str] = set()
        self.orders_read: set[int] = set()
        self.wires = dict(netlist.names)
        self.rows: Collection[int] = ()

    def fitted(self, element: Element, width: int, shift: int = 0) -> str:
        """The element times ``2**shift``, as exactly ``width`` bits."""
        constant = self.netlist.constant(element.statement)
        if constant is not None or shift >= width:
            return literal((constant or 0) << shift, width)
        signal, stored = self.signal(element), self.netlist.format(element.statement)
        kept = min(stored.word, width - shift)
        self.bits_read[element.statement] = max(kept, self.bits_read.get(element.statement, 0))
        parts = [signal if kept == stored.word else f"{signal}[{kept - 1}:0]"]
        if spare := width - shift - kept:
            sign = signal if stored.word == 1 else f"{signal}[{stored.word - 1}]"
            repeated = sign if spare == 1 else f"{{{spare}{{{sign}}}}}"
            parts.insert(0, repeated if stored.signed else literal(0, spare))
        if shift:
            parts.append(literal(0, shift))
        return parts[0] if len(parts) == 1 else f"{{{', '.join(parts)}}}"

    def read(self, index: int, position: Position, width: int, shift: int = 0) -> str:
        return self.fitted(self.netlist.element(index, position), width, shift)

    def truth(self, index: int, position: Position = ()) -> str:
        """One bit: whether a statement is not 0."""
        width = format_holding(*self.netlist.span(index)).word
        return self.read(index, position, 1) if width == 1 else f"(|{self.read(index, position, width)})"

    def drive(self, index: int, position: Position, target: str, declare: bool) -> list[str]:
        """The lines that drive ``target`` with an element of a statement."""
        declaration = f"wire {word_type(self.netlist.format(index))}{target}"
        made = getattr(self, f"_{self.statements[index].op.name.lower()}")(index, position)
        if isinstance(made, str):
            return [f"{declaration if declare else f'assign {target}'} = {made};"]
        helper, parameters, ports = made
        self.helpers.add(helper)
        instance = self.netlist.namespace.fresh(f"{self.netlist.names[index]}_unit")
        return [
            *[f"{declaration};"] * declare,
            f"{self.netlist.top}_{helper} #({connections(parameters)})",
            f"    {instance} ({connections(ports | {'result': target})});",
        ]

    def written(self, put: int, position: Position) -> tuple[str, str]:
        """Whether a PUT replaces the element at a position, and with what."""
        (_, place, value), (_, left, shift) = self.statements[put].args, self.program.shifts[put]
        width = max(self.program.operands(put)[1].bits, (self.statements[put].size - 1).bit_length() + 1)
        address = self.read(place, (), width, left)
        return f"{address} == {position[0]}", self.read(
            value, position[1:], self.program.format(put).word, shift
        )

    def signal(self, element: Element) -> str:
        name, index = self.wires[element.statement], element.subscript
        if element.statement in self.rows and len(self.statements[element.statement].shape) == 1:
            return name
        if index is not None and element.order is not None:
            self.orders_read.add(element.order)
            table, size = self.netlist.orders[element.order], self.statements[element.order].size
            index = table_entry(table, size, INDEX.word, index)
        return name if index is None else f"{name}[{index}]"

    def _aligned(self, index: int, position: Position) -> list[str]:
        """The last two operands, in the statement's own format."""
        operands = zip(self.statements[index].args[-2:], self.program.shifts[index][-2:], strict=True)
        return [self.read(arg, position, self.program.format(index).word, shift) for arg, shift in operands]

    def _infix(self, index: int, position: Position) -> str:
        return f" {INFIX[self.statements[index].op]} ".join(self._aligned(index, position))

    _add = _sub = _and = _or = _xor = _infix

    def _put(self, index: int, position: Position) -> str:
        array, word = self.statements[index].args[0], self.program.format(index).word
        is_hit, new = self.written(index, position)
        return f"{is_hit} ? {new} : {self.read(array, position, word, self.program.shifts[index][0])}"

    def _select(self, index: int, position: Position) -> str:
        chosen, other = self._aligned(index, position)
        return f"{self.truth(self.statements[index].args[0], position)} ? {chosen} : {other}"

    def _const(self, index: int, position: Position) -> str:
        return self.read(index, position, self.netlist.format(index).word)

    def _view(self, index: int, position: Position) -> str:
        return self.fitted(self.netlist.taken(index, position), self.netlist.format(index).word)

    def _mul(self, index: int, position: Position) -> str:
        args, word = self.statements[index].args, self.netlist.format(index).word
        if (source := self.netlist.same_bits(index)) is not None:
            return self.read(source, position, word)
        if word > _MAX_SIGNED_PRODUCT:
            return " * ".join(self.read(arg, position, word) for arg in args)
        # Operands stay as narrow as they are, so that synthesis sees the multiplier's true size.
        widths = (min(self.netlist.span(arg).bits, word) for arg in args)
        return " * ".join(self._signed(arg, position, width) for arg, width in zip(args, widths, strict=True))

    def _signed(self, index: int, position: Position, width: int, shift: int = 0) -> str:
        text, element = self.read(index, position, width, shift), self.netlist.element(index, position)
        is_whole = self.netlist.constant(element.statement) is None and text == self.signal(element)
        # Icarus and Yosys forget the sign of an array's words in places, so only a scalar goes bare.
        bare = is_whole and element.subscript is None and self.netlist.format(element.statement).signed
        return text if bare else f"$signed({text})"

    def _lt(self, index: int, position: Position) -> str:
        width = max(operand.bits for operand in self.program.operands(index))
        operands = zip(self.statements[index].args, self.program.shifts[index], strict=True)
        return " < ".join(self._signed(arg, position, width, shift) for arg, shift in operands)

    def _scale(self, index: int, position: Position) -> str:
        (value, exponent), (least, most, _) = self.statements[index].args, self.program.operands(index)[1]
        width = max((most - least).bit_length(), 1)
        count = self.read(exponent, position, width, self.program.shifts[index][1])
        if least % (1 << width):
            count = f"({count} {'+' if least < 0 else '-'} {literal(abs(least), width)})"
        return f"{self.read(value, position, self.netlist.format(index).word)} << {count}"

    def _lookup(self, index: int, position: Position) -> str:
        (table, place), shift = self.statements[index].args, self.program.shifts[index][1]
        last, span = self.statements[table].size - 1, self.program.operands(index)[1]
        width, whole = max(last.bit_length(), 1), max(span.bits, last.bit_length() + 1)
        address = self.read(place, position, width, shift)
        for passes, comparison, end in ((span.hi > last, ">", last), (span.lo < 0, "<", 0)):
            if passes:
                beyond = f"{self._signed(place, position, whole, shift)} {comparison} {whole}'sd{end}"
                address = f"{beyond} ? {literal(end, width)} : {address}"
        return self.fitted(Element(table, address), self.netlist.format(index).word)

    def _msb(self, index: int, position: Position) -> _Instance:
        (arg,) = self.statements[index].args
        span = self.netlist.span(arg)
        sizes = {"IN": max(span.bits, 2), "FRAC": span.frac, "OUT": self.netlist.format(index).word}
        return "msb", sizes, {"value": self.read(arg, position, sizes["IN"])}

    def _round(self, index: int, position: Position) -> str | _Instance:
        (arg,), (shift,), cast = (
            self.statements[index].args,
            self.program.shifts[index],
            self.program.casts.get(index),
        )
        if not cast or not (cast.drop or cast.can_overflow):
            return self.read(arg, position, self.program.format(index).word, shift)
        width = max(self.program.operands(index)[0].bits, cast.drop + 1)
        exact = self.read(arg, position, width, shift)
        return "round", {"IN": width, "DROP": cast.drop, **cast_parameters(cast)}, {"exact": exact}

    def _root(self, index: int, position: Position) -> _Instance:
        (arg,), (shift,), cast = (
            self.statements[index].args,
            self.program.shifts[index],
            self.program.casts[index],
        )
        width = max(self.program.operands(index)[0].bits, 2 * cast.drop) | 1
        sizes = {"IN": width, "DROP": cast.drop}
        return (
            "root",
            {**sizes, **cast_parameters(cast)},
            {"radicand": self.read(arg, position, width, shift)},
        )

    def _divide(self, index: int, position: Position) -> _Instance:
        sizes, ports = {}, {}
        operands = zip(self.statements[index].args, self.program.shifts[index], strict=True)
        for port, (arg, shift) in zip(("numerator", "denominator"), operands, strict=True):
            width = sizes[port.upper()] = self.program.span(arg).bits + shift
            ports[port] = self.read(arg, position, width, shift)
        return "divide", {**sizes, **cast_parameters(self.program.casts[index])}, ports
