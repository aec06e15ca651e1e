"""Size a folded design from its schedule, in four-input LUTs, as Yosys maps it to an ECP5.

An adder takes a LUT a bit, and so does a choice between two words. A choice with a constant takes none: it
is a flip-flop's own set or reset.
"""

from collections import Counter
from functools import lru_cache
from typing import Final, NamedTuple
from weakref import WeakKeyDictionary

from fxdsp.costs.area import DSP_SLICE, FLIP_FLOP, RAM_BITS, rounder
from fxdsp.folding.dataflow import Dataflow
from fxdsp.folding.nodes import Kind, Memory, Node, Site, Use
from fxdsp.folding.operators import Piece, checks_overflow, pieces
from fxdsp.folding.schedule import Schedule
from fxdsp.numeric.formats import format_holding
from fxdsp.program.code import Prim
from fxdsp.program.program import Cast

_MULTIPLEXER: Final = 0.75  # for each bit of each input of a wide one
_REDUCED: Final = 1 / 3  # for each bit of a wide AND or OR
_LUT_RAM: Final = 6  # for 16 words of 4 bits
_BLOCK_BITS: Final = 18 * 1024
_LARGEST_TABLE: Final = 4096  # bits that Yosys leaves in LUTs
_EVENT: Final = 2.5  # to find a clock in the counter, and to flag it
_TIMED: Final = {
    Kind.GATHER: 2,
    Kind.ACCUMULATE: 3,
    Kind.TAP: 1,
    Kind.COLLECT: 2,
    Kind.CARRY: 1,
    Kind.WRITE: 2,
}


class _Part(NamedTuple):
    """All that a node's size depends on, so that the lanes of a pass are sized once."""

    kind: Kind
    statement: int
    site: Site | None
    variables: int  # args that are no constants
    amount: int  # the terms of a COMBINE, the modulus of an ADDRESS, or the rows of the pass


class FoldedArea:
    """Without ``has_slices``, the multipliers are built of LUTs.

    Attributes
    ----------
    total
        The LUTs, with the slices, the bits in block RAM and the stored flip-flops at their worth in LUTs.
    """

    def __init__(self, schedule: Schedule, has_slices: bool) -> None:
        self._schedule, self._operators = schedule, schedule.operators
        self._statements = schedule.dataflow.step.statements
        self._words = [format_holding(*span).word for span in schedule.operators.spans]
        self._worth = 0.0
        self.block_rams = 0
        self.dsp_slices = schedule.slices if has_slices else 0
        luts = 3 * schedule.clocks.bit_length() + self._multipliers(has_slices) + self._memories()
        luts += sum(count * self._node(part) for part, count in _parts(schedule.dataflow).items())
        self.luts = round(luts)
        self.total = luts + self._worth + DSP_SLICE * self.dsp_slices

    def _node(self, part: _Part) -> float:
        kind, index, _, variables, amount = part
        word, events = self._words[index], _EVENT * _TIMED.get(kind, 0)
        match kind:
            case Kind.OPERATE:
                return self._operation(part)
            case Kind.GATHER | Kind.PICK:
                choices = variables - (kind is Kind.PICK)
                return events * (amount > 1) + word * (
                    max(choices - 1, 0) if choices < 3 else _MULTIPLEXER * choices
                )
            case Kind.COMBINE | Kind.ACCUMULATE if self._statements[index].op is not Prim.SUM:
                return events + word * (2 if kind is Kind.COMBINE else 1)
            case Kind.COMBINE:
                return min(self._words[self._statements[index].args[0]] + amount.bit_length() - 1, word)
            case Kind.ACCUMULATE:
                return events + word * (2 if amount > 1 else 1)
            case Kind.ADDRESS | Kind.COUNT:
                return 2 * amount.bit_length()
            case Kind.CARRY:
                return events + word * variables
            case Kind.SOURCE | Kind.COLLECT:
                is_stored = self._statements[index].op not in (Prim.CONST, Prim.PARAM)
                self._worth += FLIP_FLOP * word * amount * is_stored
                return events
            case Kind.TAP | Kind.WRITE | Kind.READ | Kind.FETCH | Kind.WRITTEN:
                return events

    def _operation(self, part: _Part) -> float:
        index, operators = part.statement, self._operators
        (op, args, *_), word, cast = self._statements[index], self._words[index], operators.cast(index)
        widths = [self._words[arg] for arg in args]
        match op:
            case Prim.ADD | Prim.SUB:  # low bits that only one operand has pass straight through
                return max(word - max(operators.shifts(index)[op is Prim.SUB :]), 1)
            case Prim.AND | Prim.OR | Prim.XOR:
                return word * (part.variables - 1)
            case Prim.LT:
                return 0 if operators.spans[args[1]][:2] == (0, 0) else max(widths)
            case Prim.SELECT:
                return word if part.variables == 3 else 0.5
            case Prim.PUT:
                return word + widths[1]
            case Prim.MSB:
                return 1.5 * widths[0]
            case Prim.SCALE:
                least, most, _ = operators.operands(index)[1]
                return min(word, 1.5 * widths[0]) * (most - least).bit_length()
            case Prim.ROUND:
                return _point(cast, cast.drop, word) if cast else 0
            case Prim.MUL:
                assert part.site is not None
                if operators.needs_multiplier(part.site):
                    return 0
                wired = operators.wired_factor(part.site)
                return operators.demand(part.site).latency * max(
                    widths if wired is None else [widths[wired[0]]]
                )
            case Prim.ROOT:
                assert cast is not None
                return 2 * _EVENT + 4.3 * operators.serial_bits(index) + _point(cast, cast.drop, word)
            case Prim.DIVIDE:
                assert cast is not None
                bits, negations = operators.serial_bits(index), [operators.spans[arg].lo < 0 for arg in args]
                signs = 2 * sum(n for n, has in zip(widths, negations, strict=True) if has)
                signs += 2 * bits * any(negations)
                return 2 * _EVENT + 2.7 * widths[1] + bits + signs + _point(cast, 2, word)
        raise AssertionError(f"{op} is no elementwise operation.")

    def _multipliers(self, has_slices: bool) -> float:
        schedule, luts = self._schedule, 0.0
        operands: dict[tuple[int, int], set[tuple[object, Piece]]] = {}
        for number, bookings in schedule.timing.bookings.items():
            node = schedule.dataflow.nodes[number]
            for (unit, _), (swapped, *sides) in zip(bookings, schedule.partials(number), strict=True):
                for port, (arg, piece) in enumerate(
                    zip(node.args[:: -1 if swapped else 1], sides, strict=True)
                ):
                    operands.setdefault((unit, port), set()).add((self._signal(arg), piece))
                low = sides[0].low + sides[1].low
                luts += 2 * _EVENT + (self._words[node.statement] - low if low else 0)
        for (unit, port), sources in operands.items():
            luts += _MULTIPLEXER * schedule.multipliers[unit][port] * len(sources) * (len(sources) > 1)
        for a, b in schedule.multipliers.values():
            m, n = (
                len(pieces(width, port)) for width, port in zip((a, b), schedule.multiplier.dsp, strict=True)
            )
            luts += ((m - 1) * n * (a / m + b / n) + (n - 1) * (a + b / n)) if has_slices else a * b
        return luts

    def _signal(self, number: int) -> object:
        """Reads on one port are one input of a multiplexer."""
        node = self._schedule.dataflow.nodes[number]
        return (
            (node.data[0][:2], self._schedule.timing.ports[number])
            if node.kind is Kind.READ and node.loop
            else number
        )

    def _memories(self) -> float:
        nodes, luts = self._schedule.dataflow.nodes, 0.0
        ports: dict[tuple[Memory, int, int], int] = {}  # the turns of the longest read on each
        for number, port in self._schedule.timing.ports.items():
            (memory, bank, _), rows = nodes[number].data
            ports[memory, bank, port] = max(ports.get((memory, bank, port), 0), len(rows))
            luts += _EVENT * 2 / memory.banks
        ports |= {
            (node.data.memory, node.data.number, ~n): 1
            for n, node in enumerate(nodes)
            if node.kind is Kind.FETCH
        }
        for (memory, _, _), turns in ports.items():
            depth, word = self._schedule.depth(memory), self._words[memory.statement]
            address, slabs = (depth - 1).bit_length(), -(-depth // 16)
            luts += 1.5 * address * (turns > 1) / memory.banks + 2 * address * (memory.use is Use.RING)
            if self._schedule.is_block_ram(memory) or (
                memory.use is Use.TABLE and depth * word > _LARGEST_TABLE
            ):
                self.block_rams += _blocks(depth, word)
                self._worth += depth * word / RAM_BITS
            elif memory.use is Use.TABLE:
                luts += word * (2 * slabs - 1)
            else:
                luts += _LUT_RAM * slabs * -(-word // 4) + word * (slabs - 1)
        for memory in self._schedule.dataflow.memories:  # the counters of the write ports
            counters = {Use.TABLE: 0, Use.SCRATCH: 1, Use.STATE: 1, Use.RING: 3, Use.FILE: 4}[memory.use]
            luts += (
                counters * memory.rows.bit_length() + (memory.use is Use.FILE) * self._words[memory.statement]
            )
        return luts


def _point(cast: Cast, dropped: int, word: int) -> float:
    """An incrementer to round and a multiplexer to saturate, each with a test of the bits that go."""
    assert cast.rounded is not None
    luts, bits = 0.0, cast.rounded.bits
    if dropped:
        carries, is_sticky = rounder(cast.rounding)
        luts += (
            carries * (min(bits, word) if cast.fit.action == "wrap" else bits)
            + is_sticky * dropped * _REDUCED
        )
    if checks_overflow(cast):
        luts += word * (1 + cast.fit.symmetric * _REDUCED) + max(bits - word, 1) * 2 * _REDUCED
    return luts


@lru_cache(maxsize=4096)
def _blocks(depth: int, word: int) -> int:
    """A block is 36, 18 or 9 bits wide; or 4, 2 or 1, without its ninth bits."""
    shapes = [(_BLOCK_BITS // width, width) for width in (36, 18, 9)] + [
        (16_384 // width, width) for width in (4, 2, 1)
    ]
    return min(-(-depth // rows) * -(-word // width) for rows, width in shapes)


_KNOWN: WeakKeyDictionary[Dataflow, Counter[_Part]] = WeakKeyDictionary()


def _parts(dataflow: Dataflow) -> Counter[_Part]:
    if dataflow not in _KNOWN:
        sites = list(dataflow.sites)
        _KNOWN[dataflow] = Counter(
            _Part(
                node.kind,
                node.statement,
                None if node.site is None else sites[node.site],
                sum(not dataflow.constant_of(arg) for arg in node.args),
                _amount(node),
            )
            for node in dataflow.nodes
        )
    return _KNOWN[dataflow]


def _amount(node: Node) -> int:
    if node.kind is Kind.COMBINE:
        return node.data or 1 << 30
    if node.kind is Kind.ADDRESS:
        return node.data[1]
    if node.kind is Kind.GATHER:
        return len(node.args)
    return node.loop.layout.rows if node.loop else 1
