"""The one reader of a scenario. Each seed gets its own samples, whatever state a user's code shares."""

import os
import random
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from itertools import chain
from typing import Any, Final

import numpy as np

from fxdsp.errors import InputError, whole_number
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.design import Design
from fxdsp.numeric.exact import Array
from fxdsp.policy.policy import Policy
from fxdsp.scenarios.base import Scenario, inputs_among, spans
from fxdsp.scenarios.sources import Source
from fxdsp.simulation.inputs import Inputs

# By process id, since a forked child could not open its parent's.
_global_generators: Final = defaultdict[int, Any](threading.RLock)


def read_scenario(scenario: Scenario, seed: int, algorithm: Algorithm | None = None) -> Iterator[Inputs]:
    """Its signals, exact and cut as it gives them; with an ``algorithm``, only those that reach it."""
    names = None
    for block in _in_turn(scenario, seed, algorithm):
        names = names or set(block.names)
        if set(block.names) != names and (block.samples or algorithm is None):
            raise InputError(f"The blocks of {type(scenario).__name__} do not all hold the same signals.")
        if block.samples:
            yield block


def short_blocks(scenario: Scenario, seed: int, algorithm: Algorithm | None = None) -> Iterator[Inputs]:
    """The same, but signals that come whole are cut as `Scenario.blocks` cuts them."""
    for block in read_scenario(scenario, seed, algorithm):
        if streams(scenario):
            yield block
            continue
        signals = block.signals()
        for start, stop in spans(block.samples):
            yield Inputs({name: x[start:stop] for name, x in signals.items()}, stop - start, are_exact=True)


def whole_inputs(scenario: Scenario, seed: int, algorithm: Algorithm) -> Inputs:
    """The same in one piece."""
    parts = list(read_scenario(scenario, seed, algorithm))
    if not parts:  # an oscillator needs no signals, only a length
        return Inputs({}, samples_of(scenario))
    signals = [part.signals() for part in parts]
    joined = {name: np.concatenate([part[name] for part in signals]) for name in signals[0]}
    return Inputs(joined, sum(part.samples for part in parts), are_exact=True)


def scenario_parts(
    algorithm: Algorithm, policy: Policy, scenario: Scenario, seed: int
) -> tuple[Design, Iterable[Inputs]]:
    """The design that takes a scenario's inputs, and those inputs block by block."""
    parts = short_blocks(scenario, seed, algorithm)
    if (first := next(parts, None)) is None:  # an oscillator needs no signals, only a length
        if scenario.samples < 1:
            raise InputError(f"The scenario {type(scenario).__name__} gave no samples.")
        first = Inputs({}, scenario.samples)
    return Design(first.trace(algorithm), policy), chain([first], parts)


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


def _undisturbed(blocks: Iterator[Inputs]) -> Iterator[Inputs]:
    """Threads take turns, since code that calls ``np.random.seed`` would draw the numbers of other runs."""
    with _global_generators[os.getpid()]:
        block, states = next(blocks, None), _generator_states()
    while block is not None:
        yield block
        with _global_generators[os.getpid()]:
            np.random.set_state(states[0])
            random.setstate(states[1])
            block, states = next(blocks, None), _generator_states()


def _generator_states() -> tuple[Any, Any]:
    return np.random.get_state(legacy=False), random.getstate()


def _in_turn(scenario: Scenario, seed: int, algorithm: Algorithm | None) -> Iterator[Inputs]:
    def streamed() -> Iterator[Inputs]:  # a generator, so that even the call of `blocks` waits for its turn
        for given in scenario.blocks(seed):
            yield _own(scenario, given, algorithm)

    if streams(scenario):
        return _undisturbed(streamed()) if is_users(scenario) else streamed()
    with _turn_of(scenario):
        return iter([_own(scenario, scenario.signals(seed), algorithm)])


def _own(scenario: Scenario, given: Any, algorithm: Algorithm | None) -> Inputs:
    """It shares no memory that a user's scenario could fill again, for its next block or seed."""
    if not isinstance(given, Mapping):
        rule = "blocks must yield" if streams(scenario) else "signals must return"
        raise InputError(f'{type(scenario).__name__}.{rule} signals by name, in a dict such as {{"x": x}}.')
    taken = given if algorithm is None else inputs_among(given, scenario, algorithm)
    block = Inputs(taken, None if taken else Inputs(given).samples)  # truth alone still gives a length
    if is_users(scenario):
        block.halves = {name: x.copy() if _may_change(x) else x for name, x in block.halves.items()}
    return block


def _may_change(values: Array) -> bool:
    return values.flags.writeable or not values.flags.owndata
