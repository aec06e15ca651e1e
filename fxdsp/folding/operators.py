"""What one policy makes of a step: the range of each value, and how each product and quotient is built."""

from functools import cache
from typing import Final, NamedTuple

from fxdsp.folding.nodes import Site
from fxdsp.folding.step import Step
from fxdsp.numeric.formats import Span
from fxdsp.program.code import Prim
from fxdsp.program.program import Cast, Program

_ZERO: Final = Span(0, 0, 0)
FEW_ROWS: Final = 2  # a multiplier of so few partial products is one adder, and is given no slice


class Multiplier(NamedTuple):
    """A pipelined multiplier of ``tiles[0] * tiles[1]`` slices, whose signed ports are ``dsp``."""

    dsp: tuple[int, int]
    tiles: tuple[int, int]

    @property
    def ports(self) -> tuple[int, int]:
        """All but the top piece of an operand are unsigned, and so lose a bit."""
        (a, b), (m, n) = self.dsp, self.tiles
        return 1 + m * (a - 1), 1 + n * (b - 1)

    @property
    def latency(self) -> int:
        """Operands, products, and a sum along each side that has several tiles."""
        return 2 + (self.tiles[0] > 1) + (self.tiles[1] > 1)


class Piece(NamedTuple):
    """Some bits of a signed word. The top piece has its sign, and the others a 0 above them."""

    low: int
    bits: int  # with that sign or 0
    is_top: bool


class Partial(NamedTuple):
    """One use of a multiplier."""

    swapped: bool  # the second operand goes to the first port
    first: Piece
    second: Piece


class Demand(NamedTuple):
    """All that the timing knows of an operator."""

    latency: int  # of a product on a multiplier, 0
    partials: int = 0
    busy: int = 1  # clocks before it can start again


@cache
def pieces(bits: int, port: int) -> tuple[Piece, ...]:
    lower = -(-max(bits - port, 0) // (port - 1))
    top = Piece(lower * (port - 1), bits - lower * (port - 1), True)
    return (*(Piece(n * (port - 1), port, False) for n in range(lower)), top)


@cache
def partials(bits: tuple[int, int], ports: tuple[int, int]) -> tuple[Partial, ...]:
    """The fewest that make a product. Of equal ways, that with the wider operand on the first port."""
    ways = []
    for swapped in (bits[0] < bits[1], bits[0] >= bits[1]):
        first, second = bits[::-1] if swapped else bits
        ways.append(
            [Partial(swapped, a, b) for b in pieces(second, ports[1]) for a in pieces(first, ports[0])]
        )
    return tuple(ways[len(ways[1]) < len(ways[0])])


def signed_powers(raw: int) -> list[tuple[int, int]]:
    """The fewest (sign, shift) whose powers of two add up to this integer."""
    powers = []
    while raw:
        shift = (raw & -raw).bit_length() - 1
        sign = 2 - (raw >> shift) % 4
        powers.append((sign, shift))
        raw -= sign << shift
    return powers


def checks_overflow(cast: Cast | None) -> bool:
    """Whether a point needs logic for an overflow."""
    return cast is not None and cast.can_overflow and cast.fit.action != "wrap"


class Operators:
    """The settings of a program, by the statements of its `Step`."""

    def __init__(self, program: Program, step: Step) -> None:
        self.program, self.step = program, step
        self.spans = [_ZERO if origin is None else program.span(origin) for origin in step.origins]

    def origin(self, index: int) -> int:
        origin = self.step.origins[index]
        assert origin is not None
        return origin

    def shifts(self, index: int) -> tuple[int, ...]:
        if index in self.step.added:
            return (0,) * len(self.step.statements[index].args)
        return self.program.shifts[self.origin(index)]

    def cast(self, index: int) -> Cast | None:
        return None if index in self.step.added else self.program.casts.get(self.origin(index))

    def operands(self, index: int) -> list[Span]:
        """The ranges of a statement's operands, once shifted."""
        operands = zip(self.step.statements[index].args, self.shifts(index), strict=True)
        return [self.spans[arg].aligned(self.spans[arg].frac + shift) for arg, shift in operands]

    def constant(self, index: int, element: int) -> int:
        return 0 if index in self.step.added else int(self.program.values[self.origin(index)].flat[element])

    def factor_bits(self, index: int) -> tuple[int, int]:
        a, b = self.step.statements[index].args
        return self.spans[a].bits, self.spans[b].bits

    def wired_factor(self, site: Site) -> tuple[int, list[tuple[int, int]]] | None:
        """For a product with a constant that is one adder at most: the other operand's place, and powers."""
        for place, constant in enumerate(site.constants):
            if constant and len(powers := signed_powers(self.constant(*constant))) <= FEW_ROWS:
                return 1 - place, powers
        return None

    def needs_multiplier(self, site: Site) -> bool:
        is_product = self.step.statements[site.statement].op is Prim.MUL
        return is_product and min(self.factor_bits(site.statement)) > FEW_ROWS and not self.wired_factor(site)

    def serial_bits(self, index: int) -> int:
        """The bits of a quotient or a root that are found, one a clock."""
        cast = self.cast(index)
        assert cast is not None and cast.rounded is not None
        if self.step.statements[index].op is Prim.ROOT:
            return max(-(-max(self.operands(index)[0].hi, 0).bit_length() // 2), 2)
        whole = max(cast.rounded.hi, -cast.rounded.lo, 1).bit_length()
        # Past the word, one bit tells an overflow from none. And there is the half bit.
        return 1 + (whole if cast.fit.action == "wrap" else min(whole, cast.format.word + 1))

    def demand(self, site: Site) -> Demand:
        """That of any site that needs no multiplier."""
        op = self.step.statements[site.statement].op
        if op is Prim.ROUND:
            cast = self.cast(site.statement)
            if cast is None:
                return Demand(0)
            rounds = cast.drop > 0 and cast.rounding != "floor"
            return Demand(int(rounds or checks_overflow(cast)))
        if op is Prim.MUL:
            wired = self.wired_factor(site)
            return Demand(int(wired is None or [sign for sign, _ in wired[1]] not in ([], [1])))
        bits = self.serial_bits(site.statement)  # then a clock each to load, to hold the result, and to round
        return Demand(bits + 3, busy=bits + 1)
