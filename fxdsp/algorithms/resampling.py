"""The polyphase resampler."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fxdsp.algorithms.arguments import check_count
from fxdsp.algorithms.filters import checked_taps, policy_of_taps
from fxdsp.graph.algorithm import FrameAlgorithm
from fxdsp.graph.datapath import Datapath
from fxdsp.graph.values import Stream, Value
from fxdsp.policy.policy import Policy

_MAX_FACTOR = 1 << 16


@dataclass(frozen=True, repr=False)
class Resample(FrameAlgorithm):
    """Put ``up - 1`` zeros after each sample, filter by ``h``, and keep one sample in ``down``::

        y[m] = sum over k of h[m * down - k * up] * x[k]

    This is scipy's ``upfirdn``, so ``h`` needs the gain ``up``. Only the samples that are kept are
    computed, and no zero between samples is multiplied. ``x`` and ``h`` may be complex.
    """

    h: Any
    up: int = 1
    down: int = 1

    def __post_init__(self) -> None:
        vars(self)["h"] = checked_taps(self.h, "Resample: h")
        check_count(self, "up", most=_MAX_FACTOR)
        check_count(self, "down", most=_MAX_FACTOR)

    @property
    def frame(self) -> int:
        """The fewest samples after which the phases repeat."""
        return self.down // math.gcd(self.up, self.down)

    def step(self, q: Datapath, x: Value) -> dict[str, Stream]:
        newest, phase = np.divmod(np.arange(0, self.frame * self.up, self.down)[:, np.newaxis], self.up)
        age = np.arange(-(-len(self.h) // self.up))
        u = q.delay_line(q.stream(q.signal("x", x)), self.frame + len(age) - 1)
        h = q.parameter("h", "coefficient", self.h)
        h = q.concat(h, 0) if len(h) % self.up else h  # for the phases that are a tap short
        taps = h[np.minimum(phase + age * self.up, len(h) - 1)]
        product = q.accumulator("product", taps * u[self.frame - 1 - newest + age])
        return {"y": q.stream(q.signal("y", q.accumulator("acc", product.sum(axis=1))))}

    def policy(self) -> Policy:
        """For ``x`` within 1: nothing can overflow, as ``y`` holds the sum of ``|h|`` in any phase."""
        return policy_of_taps([self.h[phase :: self.up] for phase in range(min(self.up, len(self.h)))])

    def __repr__(self) -> str:
        return f"Resample(<{len(self.h)} taps>, up={self.up}, down={self.down})"
