"""Inputs that drive a point to the ends of its range.

Where the point is linear in them, they follow the signs of its reversed impulse response, and nothing does
better. Elsewhere there are only plain patterns at the limits to try.
"""

import heapq
import itertools
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import reduce
from typing import Final

import numpy as np

from fxdsp.analysis.bounds.clocks import Clock
from fxdsp.analysis.bounds.forms import STEP, Form, FormSource
from fxdsp.analysis.bounds.intervals import Interval
from fxdsp.analysis.bounds.proof import Proof
from fxdsp.analysis.bounds.prover import Prover
from fxdsp.analysis.bounds.responses import envelope, responses_of
from fxdsp.analysis.bounds.steps import InputStep, LineStep, PointStep
from fxdsp.numeric.exact import Array

Words = dict[str, Array]  # raw, by input; a complex one by its halves
_Lanes = dict[FormSource, tuple[str, int]]  # the input that a source is, and its place in the frame

_TAIL: Final = 1e-7  # of a response's L1 norm, which the input leaves out
_NOISE: Final = 1e-11  # of its largest term; the sign of a smaller one could differ between machines
_LEAST_SHARE: Final = 64  # samples, for one end of one point
_PATTERN_SAMPLES: Final = 1 << 12
_STEADY_VALUES: Final = 1 << 24  # of nodes, that a constant input is given to wind an integrator up
_MAX_STEADY_SAMPLES: Final = 1 << 18


def linear_input(proof: Proof, prover: Prover, index: int, longest: int | None = None) -> Words | None:
    """One run that takes a point to both ends of its range; None if no input reaches it linearly.

    ``longest`` limits each of the two halves.
    """
    step, clock = proof.steps[index], _clock_of(prover, index)
    value = prover.arrival(index, clock).value if isinstance(step, PointStep) else prover.value(index)
    if not value.has_forms and not isinstance(step, InputStep):
        return None
    names = {
        source: (step.name, lane)
        for node, step in enumerate(proof.steps)
        if isinstance(step, InputStep)
        for lane, form in enumerate(prover.value(node).forms)
        for source, _ in form.terms
        if source is not STEP
    }
    ends = [interval.ends() for interval in value.intervals]
    halves = []
    for sign, side in ((1, 1), (-1, 0)):
        form = value.forms[max(range(len(ends)), key=lambda element: sign * ends[element][side])]
        with suppress(ArithmeticError):  # a gain beyond any double
            if half := _toward(sign, _responses(form, names), names, proof, clock, longest):
                halves.append(half)
    # The end that a starting value helps to reach must come first.
    halves.sort(key=lambda half: not half[1])
    if not halves:
        return None
    return {name: np.concatenate([words[name] for words, _ in halves]) for name in proof.inputs}


def leading_inputs(proof: Proof, samples: int) -> list[Words]:
    """The worst inputs of the points that have a memory, cut to fit this many samples, to be run in turn."""
    prover = proof.all_widened

    def distinct(indices: Iterable[int], longest: int) -> dict[int, Words]:
        found: dict[tuple[int, ...], tuple[int, Words]] = {}
        for index in indices:
            words = linear_input(proof, prover, index, longest)
            if words and length_of(words) > 2 * (_clock_of(prover, index).period or 1):
                found.setdefault(tuple(np.concatenate(list(words.values()))), (index, words))
        return dict(found.values())

    # From the output backward, so that it is the inner points that miss out if there is no room.
    points = [index for index, step in enumerate(proof.steps) if isinstance(step, PointStep)][::-1]
    wanted, chosen = distinct(points, max(samples // 2, 1)), {}
    share = max(samples // (2 * len(wanted) or 1), min(_LEAST_SHARE, samples // 2), 1)
    for index, words in distinct(wanted, share).items():
        if length_of(words) <= samples:
            chosen[index], samples = words, samples - length_of(words)
    # Each lasts whole periods of its clock, which are whole periods of any faster one.
    return [chosen[i] for i in sorted(chosen, key=lambda index: -(_clock_of(prover, index).period or 1))]


def length_of(words: Words) -> int:
    return len(next(iter(words.values())))


def _clock_of(prover: Prover, index: int) -> Clock:
    """That of the `when` in which a point lies."""
    step = prover.steps[index]
    return (isinstance(step, PointStep) and prover.clocks.of_select(step.args[0])) or prover.clocks.root


def _responses(form: Form, inputs: _Lanes) -> dict[FormSource, Array]:
    """From the inputs and from the start, as if nothing on the way saturated or rested."""
    found: dict[FormSource, Array] = {}
    waiting = responses_of(form)[0]
    latest = sorted((-source.serial, source) for source in waiting)  # a heap
    while waiting:
        response = waiting.pop(source := heapq.heappop(latest)[1])
        if source is STEP or source in inputs:
            found[source] = response
        elif source.follows is not None:
            for origin, earlier in responses_of(source.follows)[0].items():
                # Only to earlier sources: one in a loop leads back to itself.
                if origin is STEP or origin in inputs or (origin.follows and origin.serial < source.serial):
                    if origin not in waiting:
                        heapq.heappush(latest, (-origin.serial, origin))
                    waiting[origin] = _added(_convolved(response, earlier), waiting.get(origin, np.zeros(1)))
    return found


def _convolved(a: Array, b: Array) -> Array:
    if min(len(a), len(b)) == 1:
        return a * b
    size = len(a) + len(b) - 1
    padded = 1 << size.bit_length()
    return np.fft.irfft(np.fft.rfft(a, padded) * np.fft.rfft(b, padded))[:size]


def _added(a: Array, b: Array) -> Array:
    result = np.zeros(max(len(a), len(b)))
    result[: len(a)] += a
    result[: len(b)] += b
    return result


def _toward(
    sign: int,
    responses: dict[FormSource, Array],
    inputs: _Lanes,
    proof: Proof,
    clock: Clock,
    longest: int | None,
) -> tuple[Words, bool] | None:
    """The input for one end, and whether that end is reached early, while the start still shows."""
    if responses.keys().isdisjoint(inputs):
        return None
    lows, highs = envelope(responses)
    reach = highs if sign > 0 else -lows
    near = _TAIL * (highs.max() - lows.min())
    peak = int(np.argmax(reach >= reach.max() - near))
    is_early = bool(reach[peak] > reach[-1] + near)
    if not is_early:  # long enough that whatever came before is forgotten
        tails = np.cumsum(reduce(_added, map(abs, responses.values()))[::-1])
        peak = max(int(np.count_nonzero(tails > _TAIL * tails[-1])) - 1, 0)
    period, frame = clock.period or 1, proof.design.graph.frame
    if longest is not None:
        peak = min(peak, max(longest // frame // period, 1) * period - period + clock.phase)
    peak += (clock.phase - peak) % period
    length = peak + period - clock.phase  # whole periods, so that the next half is in phase too

    words = {name: _steady(_idle(interval), length * frame) for name, interval in proof.inputs.items()}
    for source in responses.keys() & inputs.keys():
        response, (name, lane) = sign * responses[source][: peak + 1], inputs[source]
        samples, least = (
            (peak - np.arange(len(response))) * frame + lane,
            _NOISE * abs(responses[source]).max(),
        )
        words[name][samples[response > least]] = proof.inputs[name].hi
        words[name][samples[response < -least]] = proof.inputs[name].lo
    return words, is_early


def _idle(interval: Interval) -> int:
    """An enable is on, and any other input is as near 0 as it may be."""
    return 1 if interval == (0, 1, 0) else min(max(interval.lo, 0), interval.hi)


def _steady(raw: int, length: int) -> Array:
    return np.full(length, raw, object)


def patterns(proof: Proof) -> Iterator[Words]:
    """Constants, square waves and noise at the limits, with the other inputs as the first or against it."""
    line = max((step.size for step in proof.steps if isinstance(step, LineStep)), default=1)
    size, frame = sum(step.size for step in proof.steps), proof.design.graph.frame
    length = -(-(_PATTERN_SAMPLES + 4 * line) // frame) * frame
    steady = max(min(_STEADY_VALUES // size, _MAX_STEADY_SAMPLES // frame) * frame, length)
    rng, n = np.random.default_rng(0), np.arange(length)
    shapes = [
        np.ones(steady, bool),
        np.zeros(steady, bool),
        *(n // half % 2 == 0 for half in (1, 2, 8, line)),
    ]
    shapes.append(rng.integers(0, 2, length) == 1)

    def at_limits(name: str, is_high: Array) -> Array:
        lo, hi, _ = proof.inputs[name]
        return np.array([lo, hi], object)[is_high.astype(np.intp)]

    if not proof.inputs:
        yield {"": _steady(0, steady)}
        return
    first, *others = proof.inputs
    flags = {name for name in others if proof.inputs[name] == (0, 1, 0)}
    for shape, is_opposed in itertools.product(shapes, (False, True) if others else (False,)):
        words = {name: at_limits(name, shape ^ is_opposed | (name in flags)) for name in others}
        yield {first: at_limits(first, shape)} | words
    if others:  # a small x under a large d takes weights and gains to their limits
        lo, hi, _ = proof.inputs[first]
        idle = min(max(lo, 0), hi)
        for bits, shape in itertools.product((2, 5, 9), (shapes[0][:length], shapes[-1])):
            small = idle + (at_limits(first, shape) - idle) // (1 << bits)
            yield {first: small} | {name: at_limits(name, shape | (name in flags)) for name in others}
