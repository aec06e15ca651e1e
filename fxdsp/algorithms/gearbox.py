"""Regroup the samples that a step brings into the frames that a stage takes."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from fxdsp.algorithms.turns import exact_register
from fxdsp.graph.datapath import Datapath
from fxdsp.graph.values import Value


class Lanes(NamedTuple):
    """Signals in step with each other. Along its first axis each has a lane for a sample, oldest first."""

    signals: Mapping[str, Value]
    flags: Value | None = None  # which lanes hold one, if not all do
    share: Fraction | None = Fraction(1)  # of the lanes that do; None if that depends on the signals

    @property
    def width(self) -> int:
        return len(next(iter(self.signals.values())))


def in_frames(q: Datapath, lanes: Lanes, frame: int) -> Lanes:
    """The same samples with a frame in each lane. A frame comes in the step that brings its last sample."""
    count = lanes.width
    if frame == 1 or (lanes.flags is None and not count % frame):
        return lanes._replace(signals={name: x.reshape(-1, frame) for name, x in lanes.signals.items()})

    # The samples that wait are a multiple of `grain`, and fewer than a frame.
    grain = math.gcd(count, frame) if lanes.flags is None else 1
    room = frame - grain
    turns = (room + count) // frame
    waiting = q.state("count", "control", format=f"u{room.bit_length()}/0")
    arrived = q.constant(count) if lanes.flags is None else (lanes.flags != 0).sum()
    full = waiting + arrived >= frame * np.arange(1, turns + 1)
    waiting.next = waiting + arrived - frame * full.sum()

    frames = {}
    for name, x in lanes.signals.items():
        if lanes.flags is None:
            recent = q.delay_line(q.stream(x), room + count, name=name)[::-1]
        else:
            earlier = exact_register(q, f"{name}.line", room, x.is_complex)
            recent = q.concat(earlier, _packed(q, x, lanes.flags))
            earlier.next = q.lookup(recent, arrived + np.arange(room))
        if len(recent) > frame or lanes.flags is not None:  # else a full frame is all of it
            recent = q.lookup(recent, room - waiting + np.arange(turns * frame))
        frames[name] = recent.reshape(turns, frame)
    return Lanes(frames, full, lanes.share and lanes.share * Fraction(count, turns * frame))


def _packed(q: Datapath, x: Value, flags: Value) -> Value:
    """The flagged lanes first. The k-th is after all the lanes that have at most k up to themselves."""
    so_far = np.tri(len(x)) @ (flags != 0)
    return q.lookup(x, (so_far <= np.arange(len(x))[:, np.newaxis]).sum(axis=1))
