"""Algorithms and scenarios as a user would write them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import fxdsp as fx
from fxdsp.algorithms import NLMS

CANCELLER = NLMS(taps=8)
POLICY = fx.Policy("s16/15", "s28/22", "s48/37")
PLANT = fx.scenarios.SystemIdentification(8, samples=1200)


@dataclass(frozen=True)
class Gain(fx.Algorithm):
    gain: float = 0.3

    def step(self, q, x):
        return {"y": q.signal("y", q.parameter("gain", "coefficient", self.gain) * q.signal("x", x))}


@dataclass(frozen=True)
class Fuse(fx.Algorithm):
    """Copies its input, restarts on every negative sample, and diverges at one over ``limit``."""

    limit: float = 0.5

    def step(self, q, x):
        x = q.signal("x", x)
        blown = q.parameter("limit", "signal", self.limit) < x
        return {"y": q.signal("y", x + 0), "diverged": blown, "restarted": x < 0}


@dataclass(frozen=True)
class Noise(fx.scenarios.Scenario):
    """``d`` is 0.3 times ``x``, in pieces of any size."""

    samples: int = 500
    piece: int = 1000

    def blocks(self, seed=0):
        generator = np.random.default_rng(seed)
        for start in range(0, self.samples, self.piece):
            x = generator.uniform(-0.4, 0.4, min(self.piece, self.samples - start))
            yield {"x": x, "d": 0.3 * x}


def assert_same_table(a, b):
    pd.testing.assert_frame_equal(a, b, check_exact=True)
