"""A scenario's signals for one seed, in blocks that all the grid points share."""

import os
import random
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from itertools import chain, islice
from typing import Any, Final, TypeVar

import numpy as np
from cachetools import LRUCache, cached

from fxdsp.errors import InputError, whole_number
from fxdsp.metrics.trial import Block, Float64Reference
from fxdsp.numeric.exact import Array
from fxdsp.scenarios import Scenario, Source
from fxdsp.scenarios.envelope import drawn
from fxdsp.simulation.feed import BLOCK
from fxdsp.simulation.inputs import Inputs

MAX_HELD_SAMPLES: Final = 1 << 18  # a longer stimulus is made as it is used, and not kept
MAX_WHOLE_SAMPLES: Final = 1 << 25
_REFERENCES_KEPT: Final = 16

# By process id, since a forked child could not open its parent's.
_global_generators: Final = defaultdict[int, Any](threading.RLock)

Signals = dict[str, Array]
Piece = tuple[Signals, int]  # as a scenario gives them, with their length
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
        self.references: Recent[Float64Reference] = recent(_REFERENCES_KEPT)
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
        whole: Block = self.first.shared("whole", partial(as_one_block, self.blocks()))
        return whole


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
    for signals in _recut(_checked(scenario, seed)):
        stop = start + len(next(iter(signals.values())))
        yield Block(signals, range(start, stop), earlier)
        start, earlier = stop, signals
    if earlier is None:  # an oscillator needs no signals, only a length
        if samples < 1:
            raise InputError(f"{type(scenario).__name__} gave no samples.")
        yield from (Block({}, range(n, min(n + BLOCK, samples)), None) for n in range(0, samples, BLOCK))


def is_users(part: Any) -> bool:
    """Whether a scenario runs code other than fxdsp's, whose signals may come from anywhere."""
    if isinstance(part, Scenario | Source):
        return not type(part).__module__.startswith("fxdsp.") or is_users(vars(part))
    return isinstance(part, dict) and any(map(is_users, part.values()))  # as an envelope holds its choices


def streams(scenario: Scenario) -> bool:
    """Whether it makes its signals block by block, and not whole."""
    return type(scenario).blocks is not Scenario.blocks


def _turn_of(scenario: Scenario) -> AbstractContextManager[Any]:
    return _global_generators[os.getpid()] if is_users(scenario) else nullcontext()


def samples_of(scenario: Scenario) -> int:
    with _turn_of(scenario):  # it may have to run to know
        return whole_number(scenario.samples, f"The samples of {type(scenario).__name__}")


def response_of(scenario: Scenario, seed: int) -> Array | None:
    with _turn_of(scenario):
        return scenario.response(seed)


def _undisturbed(pieces: Iterator[Piece]) -> Iterator[Piece]:
    """Threads take turns, since code that calls ``np.random.seed`` would draw the numbers of other runs."""
    with _global_generators[os.getpid()]:
        piece, states = next(pieces, None), _generator_states()
    while piece is not None:
        yield piece
        with _global_generators[os.getpid()]:
            np.random.set_state(states[0])
            random.setstate(states[1])
            piece, states = next(pieces, None), _generator_states()


def _generator_states() -> tuple[Any, Any]:
    return np.random.get_state(legacy=False), random.getstate()


def _checked(scenario: Scenario, seed: int) -> Iterator[Piece]:
    names = None
    for signals, samples in _pieces(scenario, seed):
        names = names or tuple(signals)
        if signals.keys() != set(names):
            raise InputError(f"The blocks of {type(scenario).__name__} do not all hold the same signals.")
        if samples:
            yield {name: signals[name] for name in names}, samples


def _pieces(scenario: Scenario, seed: int) -> Iterator[Piece]:
    def streamed() -> Iterator[Piece]:  # a generator, so that even the call of `blocks` waits for its turn
        yield from map(partial(_piece, scenario), scenario.blocks(seed))

    if streams(scenario):
        return _undisturbed(streamed()) if is_users(scenario) else streamed()
    with _turn_of(scenario):
        return iter([_piece(scenario, scenario.signals(seed))])


def _piece(scenario: Scenario, given: Any) -> Piece:
    """It shares no memory that a user's scenario could fill again, for its next block or seed."""
    if not isinstance(given, Mapping):
        rule = "blocks must yield" if streams(scenario) else "signals must return"
        raise InputError(f'{type(scenario).__name__}.{rule} signals by name, in a dict such as {{"x": x}}.')
    inputs, copied = Inputs(given), is_users(scenario)
    signals = {name: x.copy() if copied and _may_change(x) else x for name, x in inputs.signals().items()}
    return signals, inputs.samples


def _may_change(values: Array) -> bool:
    return values.flags.writeable or not values.flags.owndata


def _recut(pieces: Iterator[Piece]) -> Iterator[Signals]:
    waiting: list[Signals] = []
    count = 0
    for piece, samples in pieces:
        waiting.append(piece)
        count += samples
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
