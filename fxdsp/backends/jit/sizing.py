"""Split a design into what a kernel is compiled for and what it is told at run time.

A node's `Need` is its machine widths and the steps that it cannot skip. Its settings are shifts,
rounding constants and limits. Every step has settings under which it changes nothing, and a wider
integer holds the same values, so a kernel compiled for greater needs gives the same bits. That is
how a thousand wordlengths share a few kernels.
"""

from typing import Final, NamedTuple

from fxdsp.errors import PolicyError
from fxdsp.forking import cached_property
from fxdsp.graph.design import Design, Span
from fxdsp.graph.nodes import Node, Op
from fxdsp.numeric.formats import MAX_FRAC, Format, signed_bits
from fxdsp.numeric.modes import GUARD_BITS, OVERFLOWS, nudge, of_numbers
from fxdsp.numeric.quantizer import Quantizer

DOUBLE: Final = 0  # the width of a float64 node

# The steps of a node, as bits of Need.steps.
DROP: Final = 1  # shift right by `right`
BIAS: Final = 2  # add `bias` first
BY_SIGN: Final = 4  # add `if_negative` to a negative value first
BY_PARITY: Final = 8  # add `if_odd`, which is 0 or 1, to a value whose lowest kept bit is 1 first
CHECK: Final = 16  # handle overflow where `value - lo` has a bit of `outside`
ANY_DOUBLE: Final = 32  # take a double apart, since scaling and clamping it would not be exact
FAR: Final = 64  # `right` is over 32
SHORT: Final = 128  # both factors of a product fit 16 bits
BY_ANY_PARITY: Final = 256  # as BY_PARITY with `any_if_odd`, which may be any number and takes longer
SYMMETRIC: Final = 512  # also handle overflow where `value - least` has a bit of `outside`
ZEROES: Final = 1024  # an overflow gives 0 if `zeroes` is set
ALIGN: Final = 2048  # shift operand k left by `left{k}`, as ALIGN << k

Settings = dict[str, int | float]


class Need(NamedTuple):
    width: int  # of the node's value
    work: int = 0  # in which it is computed, where that differs; for an input, in which it arrives
    rounded: int = 0  # of a point's value before overflow is handled
    steps: int = 0


Needs = tuple[Need, ...]


def joined(first: Needs, second: Needs) -> Needs:
    """The least needs that cover both."""
    return tuple(
        a if a == b else Need(max(a[0], b[0]), max(a[1], b[1]), max(a[2], b[2]), a[3] | b[3])
        for a, b in zip(first, second, strict=True)
    )


def machine_width(bits: int, least: int = 32) -> int:
    return least if bits <= least else -(-bits // 64) * 64


class Sizing:
    """The needs and settings of each node of a design. A setting that is absent is 0."""

    def __init__(self, design: Design) -> None:
        self.design = design
        graph = design.graph
        self.settings: list[Settings] = [{} for _ in graph.nodes]
        # Unless it is stored or meets a vector, a narrow scalar would only make more kinds of kernel.
        widths = [
            machine_width(span.bits, 32 if is_packed else 64) if span else DOUBLE
            for span, is_packed in zip(design.spans, graph.packed, strict=True)
        ]
        for register, following in graph.registers.items():
            widths[register] = widths[following] = max(widths[register], widths[following])
        for index, node in enumerate(graph.nodes):
            if node.op is Op.TAKE and node.shape:  # a view shows the very words of its source
                widths[index] = widths[node.args[0]]
        self.needs = tuple(self._need(index, node, widths[index]) for index, node in enumerate(graph.nodes))

    @cached_property
    def identity(self) -> str:
        """Equal for two designs of one structure only if a kernel with constant settings suits both."""
        design = self.design
        scalars = [value.item() for value in design.values.values() if not value.ndim]
        fracs = [span and span.frac for span in design.spans]
        return repr((self.needs, self.settings, scalars, fracs, sorted(self.short_points)))

    @cached_property
    def short_points(self) -> frozenset[int]:
        """Those that round a scalar times a 16-bit vector, which takes 32 bits if the scalar too fits 16."""
        nodes, spans = self.design.graph.nodes, self.design.spans

        def is_short(index: int) -> bool:
            (product,), settings = nodes[index].args, self.settings[index]
            if nodes[product].op is not Op.MUL or not spans[product] or self.needs[index].rounded != 32:
                return False
            vectors = [span for arg in nodes[product].args if nodes[arg].shape and (span := spans[arg])]
            # Such a product is at most 2**30, so there is room to add anything under that.
            return len(vectors) == 1 and vectors[0].bits <= 16 and settings.get("right", 0) <= 30

        return frozenset(i for i, node in enumerate(nodes) if node.op is Op.POINT and is_short(i))

    def setting(self, index: int, name: str) -> int | float:
        if name == "lsb":
            span = self.design.spans[index]
            return 2.0**-span.frac if span else 1.0
        return self.design.values[index].item() if name == "value" else self.settings[index].get(name, 0)

    def _need(self, index: int, node: Node, width: int) -> Need:
        op, spans, settings = node.op, self.design.spans, self.settings[index]
        least = 32 if node.shape else 64
        if op is Op.POINT or op is Op.QUOTIENT:
            return self._point(index, node, width, least)
        if op in (Op.ADD, Op.SUB, Op.LT, Op.SELECT, Op.CONCAT):
            operands = [spans[arg] for arg in node.args[op is Op.SELECT :]]
            fixed = [span for span in operands if span]
            if len(fixed) < len(operands):
                return Need(width)
            frac, bits, steps = max([span.frac for span in fixed]), width, 0
            for position, span in enumerate(fixed):
                left = frac - span.frac if span.lo or span.hi else 0
                if left:
                    settings[f"left{position}"] = left
                    steps |= ALIGN << position
                bits = max(bits, span.bits + left)
            return Need(width, machine_width(bits, least), 0, steps)
        if op is Op.SCALE or op is Op.LOOKUP:
            count = spans[node.args[1]]
            assert count is not None
            lo, hi, _ = count.aligned(0)
            settings.update(left1=-count.frac, least=lo if op is Op.SCALE else 0)
            if op is Op.SCALE and width:
                width = machine_width(hi - lo + 1, width)
            return Need(width, machine_width(count.bits - count.frac, 64), 0, ALIGN << 1 if count.frac else 0)
        if op is Op.INPUT and (own := spans[index]):
            return Need(width, machine_width(own.bits))
        if op is Op.MSB and (operand := spans[node.args[0]]):
            settings["frac"] = operand.frac
        return Need(width)

    def _point(self, index: int, node: Node, width: int, least: int) -> Need:
        design, settings = self.design, self.settings[index]
        quantizer = design.quantizers[node.name]
        target, a, b = quantizer.format, design.spans[node.args[0]], design.spans[node.args[-1]]
        if not isinstance(target, Format):
            if node.op is Op.QUOTIENT and a and b:
                return _nearest_ratio(node.name, a, b, settings)
            return Need(width, width, width)
        if node.op is Op.QUOTIENT and (a is None or b is None or b.lo <= 0 <= b.hi):
            settings["least"], settings["most"] = quantizer.limits
        if a is None or b is None:
            return from_double(quantizer, settings, least)._replace(width=width)

        if node.op is Op.POINT:
            # Dropping more bits than there are changes nothing further, in any mode.
            left, right = max(target.frac - a.frac, 0), min(max(a.frac - target.frac, 0), a.bits + 1)
            added = max((1 << right) - 1, nudge(quantizer.rounding, right).bias) if right else 0
            bits = max(signed_bits(a.lo << left, (a.hi << left) + added), left + 1, added.bit_length() + 1)
            steps = ALIGN if left else 0
        else:
            # The division yields the half bit; its remainder is the sticky bit below that.
            excess, right = target.frac - a.frac + b.frac + 1, GUARD_BITS
            left = max(excess, 0)
            settings["left1"] = left - excess
            bits, steps, least = max(a.bits + left + 2, b.bits + left - excess + 1), ALIGN | ALIGN << 1, 64
        settings["left0"] = left
        steps |= _rounding(right, quantizer.rounding, settings) | (FAR if right > 32 else 0)
        kept = design.unfitted[index].bits
        if design.can_overflow(index):
            steps |= _check(quantizer, target, settings)
            kept = max(kept, target.word + (not target.signed or bool(steps & SYMMETRIC)))
        return Need(width, machine_width(bits, least), machine_width(kept, least), steps)


def from_double(quantizer: Quantizer, settings: Settings, least: int = 32) -> Need:
    """The need of rounding a double into a fixed-point format; fills in the settings."""
    target = quantizer.format
    assert isinstance(target, Format)
    steps = _rounding(GUARD_BITS, of_numbers(quantizer.rounding), settings) | _check(
        quantizer, target, settings
    )
    exponent = target.frac + GUARD_BITS
    settings.update(scale=2.0**exponent, exponent=exponent, most_left=target.word + GUARD_BITS + 1)
    if quantizer.rounds_doubles_in_int64:
        work = machine_width(target.word + 6, least)
        return Need(work, work, work, steps)
    work = machine_width(target.word + 60, 128)
    return Need(work, work, work, steps | ANY_DOUBLE)


def _rounding(right: int, rounding: str, settings: Settings) -> int:
    """Each mode is a floor of the value plus something."""
    if not right:
        return 0
    settings["right"] = right
    bias, if_negative, if_odd = nudge(rounding, right)
    terms = {
        ("bias", BIAS): bias,
        ("if_negative", BY_SIGN): if_negative,
        ("if_odd", BY_PARITY) if if_odd == 1 else ("any_if_odd", BY_ANY_PARITY): if_odd,
    }
    settings.update({name: term for (name, _), term in terms.items() if term})
    return DROP | sum(step for (_, step), term in terms.items() if term)


def _check(quantizer: Quantizer, target: Format, settings: Settings) -> int:
    mode = OVERFLOWS[quantizer.overflow]
    least, wraps, zeroes = mode.limits(target)[0], mode.action == "wrap", mode.action == "zero"
    settings.update(lo=target.min_raw, least=least, outside=-1 << target.word)
    settings.update(wraps=wraps, zeroes=zeroes, halts=mode.halts)
    return CHECK | SYMMETRIC * (least != target.min_raw) | ZEROES * zeroes


def _nearest_ratio(name: str, a: Span, b: Span, settings: Settings) -> Need:
    """A float64 quotient of integers: divide to 56 bits or more with a sticky bit, then convert."""
    left = 56 + b.bits
    bits, exponent = a.bits + left + 2, b.frac - a.frac - left - 1
    if max(bits, abs(exponent)) > MAX_FRAC:
        raise PolicyError(f"The operands of the float64 quotient {name!r} are too wide; round them first.")
    settings.update(left0=left, scale=2.0**exponent)
    return Need(DOUBLE, machine_width(bits, 64), 0, ALIGN)
