"""Give each node its clock, and book the multipliers and the read ports.

This is list scheduling: passes and scalars take their turn by the length of the path that waits for them,
and each gets the first clocks in which its operands are there and its resources free.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Final, NamedTuple

import numpy as np

from fxdsp.folding.dataflow import Dataflow
from fxdsp.folding.nodes import Kind, Memory, Node, Pass, Use
from fxdsp.folding.operators import Demand
from fxdsp.folding.passes import IDLE
from fxdsp.support.forking import cached_property

FIRST: Final = 1  # the clock in which the inputs stand; they are taken in clock 0
READ_CLOCKS: Final = 2  # a block RAM's output is slow, so a register follows it

_LATENCIES: Final = {
    **dict.fromkeys((Kind.SOURCE, Kind.COUNT, Kind.WRITE, Kind.COLLECT), 0),
    **dict.fromkeys((Kind.OPERATE, Kind.GATHER, Kind.ADDRESS, Kind.PICK, Kind.COMBINE, Kind.CARRY), 1),
    **dict.fromkeys((Kind.ACCUMULATE, Kind.TAP, Kind.WRITTEN), 1),
    **dict.fromkeys((Kind.READ, Kind.FETCH), READ_CLOCKS),
}
BY_ROW: Final = frozenset((Kind.ACCUMULATE, Kind.WRITE, Kind.COLLECT))  # a value a row, and not a turn


class Resources(NamedTuple):
    multipliers: int | None  # None for as many as could be used, which are then not booked
    multiplier_latency: int
    shares_ports: bool = False  # a read waits for a port, where it could get a copy of the RAM


class Booking(NamedTuple):
    multiplier: int
    clock: int


@dataclass(eq=False)
class Timing:
    """The clocks are those of a pass's first turn.

    Attributes
    ----------
    issues, times
        By node, the clock in which it reads its args, and that in which its value stands.
    intervals
        By pass, the clocks from one turn to the next.
    bookings
        By product, one for each of its partial products.
    ports
        By READ, which port of its bank it uses.
    """

    nodes: list[Node]
    issues: list[int]
    times: list[int]
    clocks: int = 0
    intervals: dict[Pass, int] = field(default_factory=dict)
    bookings: dict[int, list[Booking]] = field(default_factory=dict)
    ports: dict[int, int] = field(default_factory=dict)

    @cached_property
    def overtaken(self) -> set[Memory]:
        """The STATE of which some word may be read, as it was, once its next value is written."""
        found = set()
        for number, node in enumerate(self.nodes):
            if node.kind is Kind.FETCH and node.data.memory.use is Use.STATE and not node.data.is_new:
                found.add(node.data.memory)
            elif node.kind is Kind.READ and node.data[0].memory.use is Use.STATE and not node.data[0].is_new:
                (memory, bank, _), rows = node.data
                write, turns = memory.writes[bank], np.flatnonzero(rows != IDLE)
                read = self.issues[number] + turns * self.pace(node)
                if (read >= self.issues[write] + rows[turns] * self.pace(self.nodes[write])).any():
                    found.add(memory)
        return found

    def pace(self, node: Node) -> int:
        """The clocks from one of a node's values to its next."""
        if not node.loop:
            return 1
        return self.intervals[node.loop] * (node.loop.layout.every if node.kind in BY_ROW else 1)


def is_held(nodes: list[Node], tap: Node) -> bool:
    """Whether a TAP is of an accumulator's last row, which stands there without another register."""
    source = nodes[tap.args[0]]
    return (
        source.kind is Kind.ACCUMULATE and source.loop is not None and tap.data == source.loop.layout.rows - 1
    )


class _Pool:
    """Like resources, each with a bit for every clock in which it is taken."""

    def __init__(self, size: int, grows: bool = False) -> None:
        self._taken, self._grows = [0] * size, grows

    def earliest(self, count: int, first: int, length: int) -> int:
        """No clock from ``first`` to before this one has that many free for so long."""
        self._taken += [0] * (count - len(self._taken))
        if self._grows:
            return first
        window, later = (1 << length) - 1, []
        for taken in self._taken:
            if clash := taken >> first & window:
                later.append(first + clash.bit_length())
            elif (count := count - 1) == 0:
                return first
        return sorted(later)[count - 1]

    def take(self, first: int, length: int) -> int:
        window = (1 << length) - 1 << first
        number = next((n for n, taken in enumerate(self._taken) if not taken & window), len(self._taken))
        self._taken += [0] * (number + 1 - len(self._taken))
        self._taken[number] |= window
        return number


class _Claim(NamedTuple):
    """A pass takes some of a pool for one stretch of clocks, counted from its start."""

    pool: _Pool
    users: list[int]  # READs, or the pass's own numbers for its multipliers
    first: int
    length: int


def find_timing(dataflow: Dataflow, demands: tuple[Demand, ...], resources: Resources) -> Timing:
    return _Scheduler(dataflow, demands, resources).timing


class _Scheduler:
    def __init__(self, dataflow: Dataflow, demands: tuple[Demand, ...], resources: Resources) -> None:
        self._nodes, self._resources = dataflow.nodes, resources
        self._demands = [
            Demand(self._latency(node)) if node.site is None else demands[node.site] for node in self._nodes
        ]
        self.timing = timing = Timing(self._nodes, [0] * len(self._nodes), [0] * len(self._nodes))
        self._multipliers = _Pool(resources.multipliers or 0)
        self._ports: defaultdict[tuple[Memory, int], _Pool] = defaultdict(
            lambda: _Pool(0, grows=not resources.shares_ports)
        )
        self._lengths = {task: self._shape(task) for task in dataflow.tasks if isinstance(task, Pass)}
        last = FIRST
        for task in self._by_urgency(dataflow.tasks):
            last = max(last, self._place_pass(task) if isinstance(task, Pass) else self._place_scalar(task))
        timing.clocks = last + 1

    def _latency(self, node: Node) -> int:
        if (node.kind is Kind.GATHER and len(node.args) == 1) or (
            node.kind is Kind.TAP and is_held(self._nodes, node)
        ):
            return 0
        return _LATENCIES[node.kind] + (node.kind is Kind.READ and not node.loop)  # a scalar is then held

    def _shape(self, loop: Pass) -> int:
        """Time a pass from a start at clock 0, and return its last clock."""
        demands = [self._demands[number] for number in loop.nodes]
        partials = sum(demand.partials for demand in demands)
        interval = max([1, *(demand.busy for demand in demands)])
        interval = max(interval, -(-partials // (self._resources.multipliers or max(partials, 1))))
        while (needed := self._pipeline(loop, interval, -(-partials // interval))) > interval:
            interval = needed
        self.timing.intervals[loop] = interval
        turns, every = loop.layout.turns, loop.layout.every
        ends = (
            self.timing.times[n] + (turns - (every if self._nodes[n].kind in BY_ROW else 1)) * interval
            for n in loop.nodes
        )
        return max(ends, default=0)

    def _pipeline(self, loop: Pass, interval: int, multipliers: int) -> int:
        """Time the nodes of a pass, and return the interval that its carries then need."""
        nodes, issues, times = self._nodes, self.timing.issues, self.timing.times
        taken: Counter[int] = Counter()  # multipliers, by clock within the interval
        for number in loop.nodes:
            node, (latency, partials, _) = nodes[number], self._demands[number]
            clock = max([times[arg] for arg in node.args if nodes[arg].loop], default=0)
            if node.kind is Kind.ACCUMULATE:
                latency += (loop.layout.every - 1) * interval
            issues[number], times[number] = clock, clock + latency
            if partials:
                bookings = self.timing.bookings[number] = []
                while len(bookings) < partials:
                    if taken[clock % interval] < multipliers:
                        bookings.append(Booking(taken[clock % interval], clock))
                        taken[clock % interval] += 1
                    clock += 1
                issues[number] = bookings[0].clock
                times[number] = bookings[-1].clock + self._resources.multiplier_latency + (partials > 1)
        # All else is done just in time, so that few values wait in registers.
        carries = [n for n in loop.nodes if nodes[n].kind is Kind.CARRY and nodes[nodes[n].data].loop]
        wanted = {nodes[n].data: times[nodes[n].data] for n in carries}
        for number in reversed(loop.nodes):
            if number in wanted and not self._demands[number].partials:
                issues[number] += wanted[number] - times[number]
                times[number] = wanted[number]
            for arg in nodes[number].args:
                wanted[arg] = min(wanted.get(arg, issues[number]), issues[number])
        return max([times[nodes[n].data] - issues[n] for n in carries], default=1)

    def _scalar_operands(self, loop: Pass) -> list[tuple[int, int]]:
        """Each scalar that a pass reads, and the clock in which it does."""
        nodes, issues = self._nodes, self.timing.issues
        reads = [(arg, issues[n]) for n in loop.nodes for arg in nodes[n].args]
        reads += [(nodes[n].data, issues[n]) for n in loop.nodes if nodes[n].kind is Kind.CARRY]
        return [(arg, clock) for arg, clock in reads if not nodes[arg].loop]

    def _ready(self, node: Node) -> int:
        """The first clock in which a scalar can read its args."""
        times = self.timing.times
        if node.args and (loop := self._nodes[node.args[0]].loop):
            row = node.data if node.kind is Kind.TAP else loop.layout.rows - 1
            return times[node.args[0]] + row * loop.layout.every * self.timing.intervals[loop]
        return max([times[arg] for arg in node.args], default=FIRST)

    def _by_urgency(self, tasks: list[Pass | int]) -> list[Pass | int]:
        tails: dict[Pass | int, int] = dict.fromkeys(tasks, 0)  # clocks from its start to the end, at least
        for task in reversed(tasks):
            if isinstance(task, Pass):
                tails[task] = max(tails[task], self._lengths[task])
                args = [arg for arg, _ in self._scalar_operands(task)]
            else:
                node, (latency, partials, _) = self._nodes[task], self._demands[task]
                tails[task] += partials + self._resources.multiplier_latency if partials else latency
                if node.args and (loop := self._nodes[node.args[0]].loop):
                    tails[loop] = max(tails[loop], self._ready(node) + tails[task])
                    continue
                args = list(node.args)
            for arg in args:
                tails[arg] = max(tails[arg], tails[task])
        return sorted(tasks, key=lambda task: -tails[task])

    def _place_scalar(self, number: int) -> int:
        node, (latency, partials, _), timing = self._nodes[number], self._demands[number], self.timing
        clock = self._ready(node)
        if partials:
            bookings = timing.bookings[number] = []
            for _ in range(partials):
                unit = 0
                if self._resources.multipliers:
                    unit, clock = self._take_one(self._multipliers, clock)
                bookings.append(Booking(unit, clock))
                clock += 1
            clock, latency = bookings[0].clock, clock - bookings[0].clock + self._resources.multiplier_latency
        elif node.kind is Kind.READ:
            timing.ports[number], clock = self._take_one(self._ports[node.data[0][:2]], clock)
        timing.issues[number], timing.times[number] = clock, clock + latency
        return clock + latency

    @staticmethod
    def _take_one(pool: _Pool, clock: int) -> tuple[int, int]:
        while (free := pool.earliest(1, clock, 1)) > clock:
            clock = free
        return pool.take(clock, 1), clock

    def _claims(self, loop: Pass) -> list[_Claim]:
        timing = self.timing
        length = (loop.layout.turns - 1) * timing.intervals[loop] + 1
        users: defaultdict[_Pool, list[tuple[int, int]]] = defaultdict(list)
        for number in loop.nodes:
            if self._nodes[number].kind is Kind.READ:
                users[self._ports[self._nodes[number].data[0][:2]]].append((number, timing.issues[number]))
            elif number in timing.bookings and self._resources.multipliers:
                users[self._multipliers] += timing.bookings[number]
        claims = []
        for pool, uses in users.items():
            clocks = [clock for _, clock in uses]
            first = min(clocks)
            claims.append(
                _Claim(pool, sorted({user for user, _ in uses}), first, max(clocks) - first + length)
            )
        return claims

    def _place_pass(self, loop: Pass) -> int:
        timing, claims = self.timing, self._claims(loop)
        start, tried = max([FIRST, *(timing.times[n] - clock for n, clock in self._scalar_operands(loop))]), 0
        while start > tried:
            tried = start
            for pool, users, first, length in claims:
                start = pool.earliest(len(users), start + first, length) - first
        units: dict[int, int] = {}
        for pool, users, first, length in claims:
            given = {user: pool.take(start + first, length) for user in users}
            (units if pool is self._multipliers else timing.ports).update(given)
        for number in loop.nodes:
            timing.issues[number] += start
            timing.times[number] += start
            if bookings := timing.bookings.get(number):
                bookings[:] = [Booking(units.get(unit, 0), start + clock) for unit, clock in bookings]
        return start + self._lengths[loop]
