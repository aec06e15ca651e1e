"""A scenario's signals for one seed, in blocks that all the grid points share."""

import threading
from collections.abc import Callable, Hashable, Iterable, Iterator
from itertools import chain, islice
from typing import Any, Final, TypeVar

import numpy as np
from cachetools import LRUCache, cached

from fxdsp.errors import InputError
from fxdsp.metrics.trial import Block, Float64Reference
from fxdsp.scenarios import Scenario
from fxdsp.scenarios.base import Signals
from fxdsp.scenarios.envelope import drawn
from fxdsp.scenarios.reading import read_scenario, response_of
from fxdsp.simulation.feed import BLOCK
from fxdsp.simulation.inputs import Inputs
from fxdsp.support.forking import cached_property

MAX_HELD_SAMPLES: Final = 1 << 18  # a longer stimulus is made as it is used, and not kept
MAX_WHOLE_SAMPLES: Final = 1 << 25
_REFERENCES_KEPT: Final = 16

T = TypeVar("T")
Recent = Callable[[Hashable, Callable[[], T]], T]


def recent(capacity: int, size: Callable[[T], int] | None = None) -> Recent[T]:
    """A cache to call with a key and a maker. Threads that want the same value wait for its maker."""
    keep = cached(LRUCache(capacity, size), key=lambda key, _: key, condition=threading.Condition())
    return keep(lambda _, make: make())


class Stimulus:
    """If it is ``held``, it serves any number of runs, one after another; otherwise `blocks` works once."""

    def __init__(self, scenario: Scenario, seed: int, samples: int, held: bool) -> None:
        scenario = drawn(scenario, seed)
        self.scenario, self.seed, self.samples, self.held = scenario, seed, samples, held
        blocks = blocks_of(scenario, seed, samples)
        self.first = next(blocks)
        self._blocks: Iterable[Block] = chain(iter([self.first]), blocks)
        if held:
            # A length may change a little with the seed, but blocks without end must not fill the memory.
            self._blocks = list(islice(self._blocks, 2 * max(samples, MAX_HELD_SAMPLES) // BLOCK))
            self.samples = sum(block.samples for block in self._blocks)
            if next(blocks, None):
                raise InputError(f"{type(scenario).__name__} gives far more than its {samples:,} samples.")
        self.names = tuple(self.first.signals)
        self.response = response_of(scenario, seed)

    @cached_property
    def references(self) -> Recent[Float64Reference]:
        return recent(_REFERENCES_KEPT)

    def blocks(self) -> Iterator[Block]:
        if not self.held:
            del self.first  # with all that was worked out from it, it would outweigh the block in use
        done = 0
        for block in self._blocks:
            done += block.samples
            yield block
        if done != self.samples:
            raise InputError(f"{type(self.scenario).__name__} gave {done:,} samples, not {self.samples:,}.")

    def whole(self) -> Block:
        return self.first.shared("whole", as_one_block, self.blocks())


def as_one_block(blocks: Iterable[Block]) -> Block:
    """One block of all their samples, which no run can change for the next."""
    parts = list(blocks)
    signals = {name: x.view() for name, x in _concatenated([block.signals for block in parts]).items()}
    for values in signals.values():
        values.flags.writeable = False
    return Block(signals, range(sum(block.samples for block in parts)), None)


def blocks_of(scenario: Scenario, seed: int, samples: int) -> Iterator[Block]:
    """Blocks of one size, however the scenario cuts its signals, so that sums have one order."""
    start, earlier = 0, None
    for signals in _recut(read_scenario(scenario, seed)):
        stop = start + len(next(iter(signals.values())))
        yield Block(signals, range(start, stop), earlier)
        start, earlier = stop, signals
    if earlier is None:  # an oscillator needs no signals, only a length
        if samples < 1:
            raise InputError(f"{type(scenario).__name__} gave no samples.")
        yield from (Block({}, range(n, min(n + BLOCK, samples)), None) for n in range(0, samples, BLOCK))


def _recut(pieces: Iterator[Inputs]) -> Iterator[Signals]:
    waiting: list[Signals] = []
    count = 0
    for piece in pieces:
        waiting.append(piece.signals())
        count += piece.samples
        if count >= BLOCK:
            signals, full = _concatenated(waiting), count - count % BLOCK
            for start in range(0, full, BLOCK):
                yield {name: values[start : start + BLOCK] for name, values in signals.items()}
            count -= full
            waiting = [{name: values[full:] for name, values in signals.items()}] if count else []
    if waiting:
        yield _concatenated(waiting)


def _concatenated(pieces: list[Any]) -> Signals:
    if len(pieces) == 1:
        return dict(pieces[0])
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
