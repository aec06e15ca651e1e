"""The C for one element of each operation.

An operation runs on ``int64_t`` where the ranges prove that every value on its way fits, and otherwise
on a structure of 32-bit limbs. The two sets of helper functions differ only by their prefix.
"""

from typing import Final

from fxdsp.backends.source.netlist import Element, Netlist, Position
from fxdsp.graph.nodes import Op
from fxdsp.numeric.formats import Format, signed_bits
from fxdsp.numeric.modes import GUARD_BITS

NARROW_BITS: Final = 64
_FITS: Final = {"clamp": "saturate", "wrap": "wrap", "zero": "or_zero"}
_INFIX: Final = {"add": "+", "sub": "-", "mul": "*", "less": "<"}


def is_wide(number_format: Format) -> bool:
    return signed_bits(number_format.min_raw, number_format.max_raw) > NARROW_BITS


class Operations:
    """Writes expressions. ``places`` gives the C variable of each node that is stored."""

    def __init__(self, netlist: Netlist, places: dict[int, str]) -> None:
        self.netlist, self.nodes, self.places = netlist, netlist.graph.nodes, places
        widest = max(
            max(self._working_bits(index), netlist.format(index).word + (not netlist.format(index).signed))
            for index in range(len(self.nodes))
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
        name, index = self.places[element.node], element.subscript
        if element.order is not None:
            index = f"{self.netlist.top}_{self.netlist.orders[element.order]}[{index}]"
        return name if index is None else f"{name}[{index}]"

    def fetched(self, element: Element, wide: bool, shift: int = 0) -> str:
        """The element times ``2**shift``, as the type that ``wide`` says."""
        constant = self.netlist.constant(element.node)
        if constant is not None:
            return self.literal(constant << shift, wide)
        text = converted(self.variable(element), self.stores_wide(element.node), wide)
        return _call(wide, "shift", text, shift) if shift else text

    def read(self, index: int, position: Position, wide: bool, frac: int | None = None) -> str:
        """A node with ``frac`` fraction bits; by default, its own."""
        shift = 0 if frac is None else frac - self.netlist.span(index).frac
        return self.fetched(self.netlist.element(index, position), wide, shift)

    def truth(self, index: int, position: Position = ()) -> str:
        wide = self.netlist.span(index).bits > NARROW_BITS
        text = self.read(index, position, wide)
        return f"fx_wide_sign({text})" if wide else text

    def value(self, index: int, position: Position) -> str:
        """An element of an elementwise node, in the type that the node is stored in."""
        op, wide = self.nodes[index].op, self.works_wide(index)
        text = getattr(self, f"_{op.name.lower()}")(index, position, wide)
        return converted(text, wide and op not in (Op.LT, Op.MSB), self.stores_wide(index))

    def works_wide(self, index: int) -> bool:
        return self._working_bits(index) > NARROW_BITS

    def _working_bits(self, index: int) -> int:
        """The widest signed word that the operation goes through."""
        node, span = self.nodes[index], self.netlist.span(index)
        if node.op is Op.QUOTIENT:
            operands = zip(node.args, self.netlist.divided(index), strict=True)
            widest = max(self.netlist.span(arg).bits + shift for arg, shift in operands)
            return max(widest + GUARD_BITS + 1, self.netlist.format(index).word + 1)
        spans = [self.netlist.span(arg) for arg in node.args]
        sizes = [span.bits, *(operand.bits for operand in spans)]
        if node.op in (Op.ADD, Op.SUB, Op.LT, Op.SELECT, Op.CONCAT, Op.POINT):
            operands_ = spans[1:] if node.op is Op.SELECT else spans
            frac = max(operand.frac for operand in (*operands_, *[span] * (node.op is Op.POINT)))
            sizes += [max(operand.aligned(frac).bits, frac - operand.frac + 2) for operand in operands_]
        if node.op is Op.POINT:
            sizes.append(spans[0].frac - span.frac + 1)
        if node.op is Op.SCALE:
            least, most, _ = spans[1].aligned(0)
            sizes.append(most - least + 2)
        if node.op is Op.LOOKUP:
            sizes.append(max(spans[1].aligned(0).bits, 2 - spans[1].frac))
        if node.op is Op.POINT and self.netlist.design.can_overflow(index):
            sizes.append(self.netlist.format(index).word + 1)
        if node.op is Op.INPUT:
            sizes.append(self.netlist.format(index).word + (not self.netlist.format(index).signed))
        return max(sizes)

    def _aligned(self, index: int, position: Position, wide: bool) -> list[str]:
        """The last two operands, at one binary point."""
        args = self.nodes[index].args[-2:]
        frac = max(self.netlist.span(arg).frac for arg in args)
        return [self.read(arg, position, wide, frac) for arg in args]

    def _add(self, index: int, position: Position, wide: bool) -> str:
        return binary(wide, "add", *self._aligned(index, position, wide))

    def _sub(self, index: int, position: Position, wide: bool) -> str:
        return binary(wide, "sub", *self._aligned(index, position, wide))

    def _lt(self, index: int, position: Position, wide: bool) -> str:
        a, b = self._aligned(index, position, wide)
        return "0" if a == b else binary(wide, "less", a, b)  # compilers warn of a < a

    def _mul(self, index: int, position: Position, wide: bool) -> str:
        if (source := self.netlist.same_bits(index)) is not None:
            return self.read(source, position, wide)
        return binary(wide, "mul", *(self.read(arg, position, wide) for arg in self.nodes[index].args))

    def _select(self, index: int, position: Position, wide: bool) -> str:
        condition = self.truth(self.nodes[index].args[0], position)
        return f"{condition} != 0 ? {' : '.join(self._aligned(index, position, wide))}"

    def _const(self, index: int, position: Position, wide: bool) -> str:
        return self.read(index, position, wide)

    def _take(self, index: int, position: Position, wide: bool) -> str:
        return self.fetched(self.netlist.taken(index, position), wide)

    def _scale(self, index: int, position: Position, wide: bool) -> str:
        value, exponent = self.nodes[index].args
        least, whole = self.netlist.span(exponent).aligned(0).lo, self.netlist.span(exponent)
        count = (
            "0"
            if whole.lo == whole.hi
            else f"(int)({self.read(exponent, position, False, 0)}{_plus(-least)})"
        )
        return _call(wide, "shift", self.read(value, position, wide), count)

    def _msb(self, index: int, position: Position, wide: bool) -> str:
        (arg,) = self.nodes[index].args
        return _call(wide, "msb", self.read(arg, position, wide)) + _plus(-self.netlist.span(arg).frac)

    def _lookup(self, index: int, position: Position, wide: bool) -> str:
        table, place = self.nodes[index].args
        last, span = self.nodes[table].size - 1, self.netlist.span(place).aligned(0)
        if max(span.bits, 2 - self.netlist.span(place).frac) > NARROW_BITS:
            address = f"fx_narrow(fx_wide_saturate({self.read(place, position, True, 0)}, 32, 1, 0))"
        else:
            address = self.read(place, position, False, 0)
        if span.lo < 0 or span.hi > last:
            address = f"fx_clamp({address}, 0, {last})"
        return self.fetched(Element(table, address), wide)

    def _point(self, index: int, position: Position, wide: bool) -> str:
        (arg,) = self.nodes[index].args
        frac = max(self.netlist.span(arg).frac, self.netlist.span(index).frac)
        exact = self.read(arg, position, wide, frac)
        return self._fitted(index, exact, frac - self.netlist.span(index).frac, wide)

    def _quotient(self, index: int, position: Position, wide: bool) -> str:
        args, target = self.nodes[index].args, self.netlist.format(index)
        numerator, denominator = (
            self.fetched(self.netlist.element(arg, position), wide, shift)
            for arg, shift in zip(args, self.netlist.divided(index), strict=True)
        )
        quotient = self._fitted(index, _call(wide, "divide", numerator, denominator), GUARD_BITS, wide)
        span = self.netlist.span(args[1])
        if span.lo > 0 or span.hi < 0:
            return quotient
        limit = _call(
            wide,
            "limit",
            numerator,
            target.word,
            int(target.signed),
            int(self.netlist.rounding(index).overflow.symmetric),
        )
        return f"{self.truth(args[1], position)} == 0 ? {limit} : {quotient}"

    def _fitted(self, index: int, exact: str, drop: int, wide: bool) -> str:
        target, mode, overflow, can_overflow = self.netlist.rounding(index)
        rounded = _call(wide, "round", exact, drop, f"FX_{mode.upper()}") if drop else exact
        if not can_overflow:
            return rounded
        symmetric = () if overflow.action == "wrap" else (int(overflow.symmetric),)
        return _call(wide, _FITS[overflow.action], rounded, target.word, int(target.signed), *symmetric)


def converted(text: str, is_wide: bool, wanted_wide: bool) -> str:
    return text if is_wide == wanted_wide else f"fx_{'widen' if wanted_wide else 'narrow'}({text})"


def binary(wide: bool, operation: str, a: str, b: str) -> str:
    if wide:
        return _call(True, operation, a, b)
    if a.lstrip("-").isdigit() and b.lstrip("-").isdigit():
        a = f"(int64_t){a}"  # two small literals would meet as ints
    return f"{a} {_INFIX[operation]} {b}"


def _call(wide: bool, function: str, *arguments: object) -> str:
    return f"fx_{'wide_' * wide}{function}({', '.join(map(str, arguments))})"


def _plus(offset: int) -> str:
    return f" {'-' if offset < 0 else '+'} {abs(offset)}" if offset else ""
