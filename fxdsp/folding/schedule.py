"""Search for the lanes and multipliers with which a step fits its clocks on the fewest DSP slices."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from typing import Final
from weakref import WeakKeyDictionary, proxy

from fxdsp.errors import InputError, PolicyError, whole_number
from fxdsp.folding.dataflow import Dataflow
from fxdsp.folding.nodes import Memory, Site, Use
from fxdsp.folding.operators import Demand, Multiplier, Operators, Partial, partials, pieces
from fxdsp.folding.passes import Layout, Passes
from fxdsp.folding.step import FEW_WORDS, SOURCES, Step
from fxdsp.folding.timing import FIRST, Resources, Timing, find_timing
from fxdsp.program.code import CASTS, ELEMENTWISE, REDUCTIONS, Code, Prim
from fxdsp.program.program import Program
from fxdsp.support.forking import cached_property

DEFAULT_DSP: Final = (18, 18)
_MOST_PARTIALS: Final = 36  # of one product; more would cost more in multiplexers than a slice is worth
_MOST_COPIES: Final = 4  # of a RAM that is not banked: each lane that reads it needs its own
_DEEPEST_IN_LUTS: Final = 48  # by depth alone, so that a wider word never costs less
_DEEPEST_TABLE_IN_LUTS: Final = 127  # constants take fewer LUTs than RAM does


@dataclass(frozen=True, eq=False)
class Schedule:
    """A step on shared hardware."""

    dataflow: Dataflow
    operators: Operators
    multiplier: Multiplier
    timing: Timing

    @property
    def clocks(self) -> int:
        """From taking one step's inputs to taking the next one's, if nothing stalls."""
        return self.timing.clocks

    @property
    def clocks_a_sample(self) -> int:
        """For each input sample, rounded up."""
        return -(-self.clocks // self.operators.program.code.frame)

    def partials(self, node: int) -> tuple[Partial, ...]:
        bits = self.operators.factor_bits(self.dataflow.nodes[node].statement)
        return partials(bits, self.multiplier.ports)

    @cached_property
    def multipliers(self) -> dict[int, tuple[int, int]]:
        """The ports of each, which are no wider than what it is given."""
        ports: dict[int, tuple[int, int]] = {}
        for node, bookings in self.timing.bookings.items():
            for (unit, _), (_, first, second) in zip(bookings, self.partials(node), strict=True):
                a, b = ports.get(unit, (0, 0))
                ports[unit] = max(a, first.bits), max(b, second.bits)
        return dict(sorted(ports.items()))

    def has_halves(self, memory: Memory) -> bool:
        """Whether state needs two, which swap after each step, since a word is written before it is read."""
        return memory in self.timing.overtaken

    def depth(self, memory: Memory) -> int:
        if memory.use is Use.RING:
            return 1 << (memory.rows - 1).bit_length()
        return memory.rows * (2 if self.has_halves(memory) else 1)

    def is_block_ram(self, memory: Memory) -> bool:
        return self.depth(memory) > (_DEEPEST_TABLE_IN_LUTS if memory.use is Use.TABLE else _DEEPEST_IN_LUTS)

    @property
    def slices(self) -> int:
        wide, narrow = self.multiplier.dsp
        return sum(len(pieces(a, wide)) * len(pieces(b, narrow)) for a, b in self.multipliers.values())


def schedule(program: Program, clocks: int, dsp: tuple[int, int] | None = None) -> Schedule:
    """Fold a program into at most ``clocks`` for each input sample, on slices with the ports ``dsp``."""
    if found := find_schedule(program, clocks, dsp):
        return found
    raise InputError(too_few(program, clocks, dsp))


def too_few(program: Program, clocks: int, dsp: tuple[int, int] | None) -> str:
    return (
        f"{program.code.name} cannot be folded into {clocks:,} clock{'s' * (clocks != 1)} a sample; "
        f"the least that will do is {least_clocks(program, dsp):,}."
    )


def find_schedule(program: Program, clocks: int, dsp: tuple[int, int] | None = None) -> Schedule | None:
    """As `schedule`, but None if the clocks are too few."""
    budget = whole_number(clocks, "clocks") * program.code.frame
    best = None
    if budget < _lower_bound(program):
        return None
    for search in _searches(program, dsp, budget):
        if best:  # the next lanes may divide the work more evenly, but they take more logic than one slice
            return search.fewest_slices(budget, max(best.slices - 2, best.slices // 2)) or best
        best = search.fewest_slices(budget)
        if best and best.slices <= 1:
            break
    return best


def least_clocks(program: Program, dsp: tuple[int, int] | None = None) -> int:
    """The fewest clocks for each input sample that `schedule` takes."""
    searches = list(_searches(program, dsp))
    least = searches[-1].fewest_clocks()
    for search in reversed(searches[:-1]):
        if search.turns < least:
            least = min(least, search.fewest_clocks())
    return -(-least // program.code.frame)


class _Structure:
    """What a count of lanes makes of a `Code`, with the timings that policies have asked of it."""

    def __init__(self, passes: Passes, layouts: dict[int, Layout]) -> None:
        self._passes, self._layouts, self.step = passes, layouts, passes.step
        self.turns = max((layout.turns for layout in layouts.values()), default=1)
        self.is_unrolled = all(layouts[index].turns == 1 for index in layouts.keys() - passes.scans.keys())
        self.timing = lru_cache(256)(self._timing)

    @cached_property
    def dataflow(self) -> Dataflow:
        return Dataflow(self._passes, self._layouts)

    @cached_property
    def turns_by_site(self) -> Counter[int]:
        turns: Counter[int] = Counter()
        for node in self.dataflow.nodes:
            if node.site is not None:
                turns[node.site] += node.loop.layout.turns if node.loop else 1
        return turns

    def _timing(self, demands: tuple[Demand, ...], resources: Resources) -> Timing:
        return find_timing(self.dataflow, demands, resources)


class _Structures:
    """Those of one `Code`."""

    def __init__(self, code: Code) -> None:
        self._code: Code = proxy(code)  # it is the key under which this is kept
        self._passes: dict[frozenset[int], Passes] = {}
        self._by_lanes: dict[int, _Structure] = {}

    def with_lanes(self, lanes: int) -> _Structure:
        if lanes not in self._by_lanes:
            if (resident := self._resident(lanes)) not in self._passes:
                self._passes[resident] = Passes(Step(self._code, resident))
            self._by_lanes[lanes] = _Structure(self._passes[resident], self._passes[resident].layouts(lanes))
        return self._by_lanes[lanes]

    def _resident(self, lanes: int) -> frozenset[int]:
        """The long vectors that take one word a step, but for those of which many lanes read much."""
        code, statements = self._code, self._code.statements
        longest = max((each.size for each in statements if each.op not in SOURCES), default=1)
        lines = [
            i
            for i, each in enumerate(statements)
            if each.op is Prim.LINE and statements[each.args[0]].size == 1
        ]
        files = [
            register
            for register, put in code.writes.items()
            if len(statements[put].shape) == 1 and not code.users[put] and put not in code.outputs.values()
        ]
        resident = set()
        for index in lines + files:
            size, few = statements[index].size, (Prim.VIEW, Prim.RUNNING_SUM, Prim.LOOKUP)
            users = [statements[user] for user in code.users[index] if user != code.writes.get(index)]
            read = max((user.size if user.op in few else size for user in users), default=0)
            if size > FEW_WORDS + 1 and (
                min(read, lanes * read / longest) <= _MOST_COPIES or 8 * read < size
            ):
                resident.add(index)
        return frozenset(resident)


# A search prices thousands of policies of one graph.
_KNOWN: WeakKeyDictionary[Code, _Structures] = WeakKeyDictionary()


def _structures(program: Program) -> _Structures:
    if not all(program.spans):
        raise PolicyError("Only a design with a fixed-point format at every point can be folded.")
    if program.code not in _KNOWN:
        _KNOWN[program.code] = _Structures(program.code)
    return _KNOWN[program.code]


def _lower_bound(program: Program) -> int:
    """Clocks that no lanes can save: it spares a search for too few the work of unrolling all."""
    step = _structures(program).with_lanes(1).step
    operators = Operators(program, step)
    times: list[int] = []  # by statement, of its earliest element
    for index, (op, args, *_) in enumerate(step.statements):
        operands = [times[arg] for arg in args[op is Prim.LOOKUP :]] or [FIRST]
        if op in CASTS:
            times.append(max(operands) + operators.demand(Site(index, ())).latency)
        elif op in REDUCTIONS:
            times.append(operands[0] + (step.statements[args[0]].shape[-1] - 1).bit_length())
        elif op in ELEMENTWISE:
            times.append(max(operands) + (op not in (Prim.MUL, Prim.LOOKUP)))
        else:
            times.append(FIRST if op is Prim.LINE else min(operands))
    return 1 + max(times[end] for end in (*step.outputs.values(), *step.registers.values()))


def _searches(
    program: Program, dsp: tuple[int, int] | None, budget: int | None = None
) -> Iterator["_Search"]:
    """For 1, 2, 3, 4, 6, 8, 12... lanes, until all is unrolled; without those whose turns pass the budget."""
    for rank in count(1):
        structure = _structures(program).with_lanes((2 + rank % 2) << rank // 2 >> 1)
        if budget is None or structure.turns < budget:
            yield _Search(program, structure, dsp or DEFAULT_DSP)
        if structure.is_unrolled:
            return


class _Search:
    """The sizes and numbers of multipliers, for one policy and one count of lanes."""

    def __init__(self, program: Program, structure: _Structure, dsp: tuple[int, int]) -> None:
        self._program, self._structure, self._dsp = program, structure, (max(dsp), min(dsp))
        self.turns = structure.turns

    @cached_property
    def _operators(self) -> Operators:
        return Operators(self._program, self._structure.step)

    @cached_property
    def _options(self) -> list[tuple[Multiplier, tuple[Demand, ...]]]:
        """Each size of multiplier that is worth a try, smallest first, and the demands on it."""
        operators = self._operators
        sites = [
            operators.factor_bits(site.statement)
            if operators.needs_multiplier(site)
            else operators.demand(site)
            for site in self._structure.dataflow.sites
        ]
        products = {site for site in sites if not isinstance(site, Demand)}
        sizes = {(1, 1)}
        for bits in products:
            each = partials(bits, self._dsp)
            sizes.add((len({part.first for part in each}), len({part.second for part in each})))
        m, n = (max(side) for side in zip(*sizes, strict=True))
        sizes |= {(m, n), (m, 1), *((-(-m // cut), -(-n // cut)) for cut in (2, 4, 6))}
        options = []
        for tiles in sorted(sizes, key=lambda size: (size[0] * size[1], size[1])):
            multiplier = Multiplier(self._dsp, tiles)
            counts = {bits: len(partials(bits, multiplier.ports)) for bits in products}
            if max(counts.values(), default=0) <= _MOST_PARTIALS:
                demands = (site if isinstance(site, Demand) else Demand(0, counts[site]) for site in sites)
                options.append((multiplier, tuple(demands)))
        return options

    def fewest_clocks(self) -> int:
        timing = self._structure.timing
        return min(timing(demands, Resources(None, each.latency)).clocks for each, demands in self._options)

    def fewest_slices(self, budget: int, most: int | None = None) -> Schedule | None:
        """Of equals, the one with the widest multipliers, which needs the fewest multiplexers."""
        best = None
        for multiplier, demands in self._options:
            size = multiplier.tiles[0] * multiplier.tiles[1]
            units = self._fewest_units(multiplier, demands, budget, None if most is None else most // size)
            if units:
                best, most = (multiplier, demands, units), units * size
        if not best:
            return None
        multiplier, demands, units = best
        timing = self._structure.timing(demands, Resources(units, multiplier.latency, shares_ports=True))
        if timing.clocks > budget:
            timing = self._structure.timing(demands, Resources(units, multiplier.latency))
        return Schedule(self._structure.dataflow, self._operators, multiplier, timing)

    def _fewest_units(
        self, multiplier: Multiplier, demands: tuple[Demand, ...], budget: int, most: int | None
    ) -> int | None:
        def fits(units: int | None) -> bool:
            return self._structure.timing(demands, Resources(units, multiplier.latency)).clocks <= budget

        work = sum(demands[site].partials * turns for site, turns in self._structure.turns_by_site.items())
        low = high = max(-(-work // budget), 1)
        if most is not None and (low > most or not fits(most)):
            return None
        if most is None and not (low == 1 and fits(1)) and not fits(None):
            return None
        while not fits(high):  # with one for every partial product, nothing waits
            low, high = high, 2 * high if most is None else min(2 * high, most)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if fits(middle) else (middle, high)
        return high
