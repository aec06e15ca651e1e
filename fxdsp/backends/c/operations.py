"""The C for one element of each operation.

An operation runs on ``int64_t`` where the ranges prove that every value on its way fits, and otherwise
on a structure of 32-bit limbs. The two sets of helper functions differ only by their prefix.
"""

from typing import Final

from fxdsp.backends.source.netlist import Element, Netlist, Position
from fxdsp.numeric.formats import Format, Span, signed_bits
from fxdsp.numeric.modes import GUARD_BITS
from fxdsp.program.code import Prim
from fxdsp.program.program import Cast

NARROW_BITS: Final = 64
_FITS: Final = {"clamp": "saturate", "wrap": "wrap", "zero": "or_zero"}
_INFIX: Final = {"add": "+", "sub": "-", "mul": "*", "less": "<", "and": "&", "or": "|", "xor": "^"}


def is_wide(number_format: Format) -> bool:
    return signed_bits(number_format.min_raw, number_format.max_raw) > NARROW_BITS


class CExpressions:
    """Writes expressions. ``places`` gives the C variable of each statement that is stored."""

    def __init__(self, netlist: Netlist, places: dict[int, str]) -> None:
        self.netlist, self.program, self.places = netlist, netlist.program, places
        self.statements = netlist.code.statements
        widest = max(
            max(self._working_bits(index), netlist.format(index).word + (not netlist.format(index).signed))
            for index in range(len(self.statements))
        )
        # The spare bits let a comparison subtract, and long division double its remainder.
        self.limbs = -(-(widest + 2) // 32) if widest > NARROW_BITS else 0

    def stores_wide(self, index: int) -> bool:
        return is_wide(self.netlist.format(index))

    def initializer(self, value: int, wide: bool) -> str:
        if wide:
            return "{{" + ", ".join(f"{value >> 32 * i & 0xFFFFFFFF:#x}" for i in range(self.limbs)) + "}}"
        return "INT64_MIN" if value == -(1 << 63) else str(value)

    def literal(self, value: int, wide: bool) -> str:
        if signed_bits(value, value) > NARROW_BITS:
            return f"(fx_wide){self.initializer(value, True)}"
        text = self.initializer(value, False)
        return f"fx_widen({text})" if wide else text

    def variable(self, element: Element) -> str:
        name, index = self.places[element.statement], element.subscript
        if element.order is not None:
            index = f"{self.netlist.top}_{self.netlist.orders[element.order]}[{index}]"
        return name if index is None else f"{name}[{index}]"

    def fetched(self, element: Element, wide: bool, shift: int = 0) -> str:
        """The element times ``2**shift``, as the type that ``wide`` says."""
        constant = self.netlist.constant(element.statement)
        if constant is not None:
            return self.literal(constant << shift, wide)
        text = converted(self.variable(element), self.stores_wide(element.statement), wide)
        return _call(wide, "shift", text, shift) if shift else text

    def read(self, index: int, position: Position, wide: bool, shift: int = 0) -> str:
        return self.fetched(self.netlist.element(index, position), wide, shift)

    def truth(self, index: int, position: Position = ()) -> str:
        wide = self.netlist.span(index).bits > NARROW_BITS
        text = self.read(index, position, wide)
        return f"fx_wide_sign({text})" if wide else text

    def value(self, index: int, position: Position) -> str:
        """An element of an elementwise statement, in the type that the statement is stored in."""
        op, wide = self.statements[index].op, self.works_wide(index)
        text = getattr(self, f"_{op.name.lower()}")(index, position, wide)
        return converted(text, wide and op not in (Prim.LT, Prim.MSB), self.stores_wide(index))

    def address(self, index: int, position: Position = ()) -> str:
        """The index of a LOOKUP or a PUT. One too wide for int64_t is still out of range."""
        place, shift = self.statements[index].args[1], self.program.shifts[index][1]
        if max(self.program.operands(index)[1].bits, shift + 2) > NARROW_BITS:
            return f"fx_narrow(fx_wide_saturate({self.read(place, position, True, shift)}, 32, 1, 0))"
        return self.read(place, position, False, shift)

    def stored(self, index: int, source: int, position: Position, shift: int) -> str:
        """An element that a statement only moves, in the type that the statement is stored in."""
        wide = self.works_wide(index)
        return converted(self.read(source, position, wide, shift), wide, self.stores_wide(index))

    def works_wide(self, index: int) -> bool:
        return self._working_bits(index) > NARROW_BITS

    def _working_bits(self, index: int) -> int:
        """The widest signed word that the operation goes through."""
        op, program = self.statements[index].op, self.program
        operands, cast = program.operands(index), program.casts.get(index)
        sizes = [program.span(index).bits, *(operand.bits for operand in operands)]
        sizes += [shift + 2 for shift in program.shifts[index]]  # a shift is a product with a power of two
        if op is Prim.DIVIDE:
            sizes += [operand.bits + GUARD_BITS + 1 for operand in operands]
        if op is Prim.SCALE:
            sizes.append(operands[1].hi - operands[1].lo + 2)
        if op is Prim.ROOT:
            sizes.append(operands[0].bits + 1)
        if op is Prim.CARRY:
            sizes.append(program.carry_shift(index) + 2)
        if cast and operands:
            sizes += [cast.drop + 1, (cast.format.word + 1) * (cast.can_overflow or op is Prim.DIVIDE)]
        if op is Prim.INPUT:
            sizes.append(Span.of(program.format(index)).bits)
        return max(sizes)

    def _aligned(self, index: int, position: Position, wide: bool) -> list[str]:
        """The last two operands, or the only one, after their shifts."""
        operands = zip(self.statements[index].args[-2:], self.program.shifts[index][-2:], strict=True)
        return [self.read(arg, position, wide, shift) for arg, shift in operands]

    def _binary(self, index: int, position: Position, wide: bool) -> str:
        return binary(wide, self.statements[index].op.name.lower(), *self._aligned(index, position, wide))

    _add = _sub = _and = _or = _xor = _binary

    def _carry(self, index: int, position: Position, wide: bool) -> str:
        (start,) = self._aligned(index, position[1:], wide)
        earlier = self.fetched(self.netlist.carried(index), wide, self.program.carry_shift(index))
        return f"row == 0 ? {start} : {earlier}"

    def _lt(self, index: int, position: Position, wide: bool) -> str:
        a, b = self._aligned(index, position, wide)
        return _zero_using(a) if a == b else binary(wide, "less", a, b)  # compilers warn of a < a

    def _mul(self, index: int, position: Position, wide: bool) -> str:
        if (source := self.netlist.same_bits(index)) is not None:
            return self.read(source, position, wide)
        return binary(wide, "mul", *(self.read(arg, position, wide) for arg in self.statements[index].args))

    def _select(self, index: int, position: Position, wide: bool) -> str:
        condition = self.truth(self.statements[index].args[0], position)
        return f"{condition} != 0 ? {' : '.join(self._aligned(index, position, wide))}"

    def _const(self, index: int, position: Position, wide: bool) -> str:
        return self.read(index, position, wide)

    def _view(self, index: int, position: Position, wide: bool) -> str:
        return self.fetched(self.netlist.taken(index, position), wide)

    def _scale(self, index: int, position: Position, wide: bool) -> str:
        value, exponent = self.statements[index].args
        (least, most, _), shift = self.program.operands(index)[1], self.program.shifts[index][1]
        if least == most:
            count = _zero_using(self.truth(exponent, position))
        else:
            count = f"(int)({self.read(exponent, position, False, shift)}{_plus(-least)})"
        return _call(wide, "shift", self.read(value, position, wide), count)

    def _msb(self, index: int, position: Position, wide: bool) -> str:
        (arg,) = self.statements[index].args
        return _call(wide, "msb", self.read(arg, position, wide)) + _plus(-self.netlist.span(arg).frac)

    def _lookup(self, index: int, position: Position, wide: bool) -> str:
        table, span = self.statements[index].args[0], self.program.operands(index)[1]
        address, last = self.address(index, position), self.statements[table].size - 1
        if span.lo < 0 or span.hi > last:
            address = f"fx_clamp({address}, 0, {last})"
        return self.fetched(Element(table, address), wide)

    def _round(self, index: int, position: Position, wide: bool) -> str:
        (exact,), cast = self._aligned(index, position, wide), self.program.casts.get(index)
        return _cast(cast, exact, wide) if cast else exact

    def _divide(self, index: int, position: Position, wide: bool) -> str:
        (numerator, denominator), cast = self._aligned(index, position, wide), self.program.casts[index]
        quotient = _cast(cast, _call(wide, "divide", numerator, denominator), wide)
        span = self.program.span(divisor := self.statements[index].args[1])
        if span.lo > 0 or span.hi < 0:
            return quotient
        limit = _call(
            wide, "limit", numerator, cast.format.word, int(cast.format.signed), int(cast.fit.symmetric)
        )
        return f"{self.truth(divisor, position)} == 0 ? {limit} : {quotient}"

    def _root(self, index: int, position: Position, wide: bool) -> str:
        (square,), (arg,) = self._aligned(index, position, wide), self.statements[index].args
        root = _cast(self.program.casts[index], _call(wide, "root", square), wide)
        if self.program.span(arg).lo >= 0:
            return root
        return f"{self.truth(arg, position)} < 0 ? {self.literal(0, wide)} : {root}"


def _cast(cast: Cast, exact: str, wide: bool) -> str:
    rounded = _call(wide, "round", exact, cast.drop, f"FX_{cast.rounding.upper()}") if cast.drop else exact
    if not cast.can_overflow:
        return rounded
    symmetric = () if cast.fit.action == "wrap" else (int(cast.fit.symmetric),)
    return _call(wide, _FITS[cast.fit.action], rounded, cast.format.word, int(cast.format.signed), *symmetric)


def converted(text: str, is_wide: bool, wanted_wide: bool) -> str:
    return text if is_wide == wanted_wide else f"fx_{'widen' if wanted_wide else 'narrow'}({text})"


def binary(wide: bool, operation: str, a: str, b: str) -> str:
    if wide or operation in ("max", "min"):
        return _call(wide, operation, a, b)
    if a.lstrip("-").isdigit() and b.lstrip("-").isdigit():
        a = f"(int64_t){a}"  # two small literals would meet as ints
    return f"{a} {_INFIX[operation]} {b}"


def _call(wide: bool, function: str, *arguments: object) -> str:
    return f"fx_{'wide_' * wide}{function}({', '.join(map(str, arguments))})"


def _zero_using(text: str) -> str:
    """0, in a way that leaves no variable of an operand unused."""
    return f"((void)({text}), 0)"


def _plus(offset: int) -> str:
    return f" {'-' if offset < 0 else '+'} {abs(offset)}" if offset else ""
