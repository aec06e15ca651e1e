"""An automatic gain control, written as a user would: one `step`, with a name wherever bits are dropped.

Run this file, or give it to the command line:

    fxdsp explain examples/agc.py:AGC
    fxdsp vectors examples/agc.py:AGC --out agc_bundle
"""

from dataclasses import dataclass

import numpy as np

import fxdsp as fx


@dataclass(frozen=True)
class AGC(fx.Algorithm):
    """Steer ``gain`` until the mean of ``|y|`` is ``level``::

        y     = gain * x
        error = level - |y|
        gain <- gain + mu * error * gain

    The step is in proportion to the gain, so the loop is equally quick at any level of ``x``.
    """

    level: float = 0.2
    mu: float = 0.02

    def step(self, q: fx.Datapath, x: fx.Value) -> dict[str, fx.Value]:
        gain = q.state("gain", "coefficient", initial=1)
        y = q.signal("y", gain * q.signal("x", x))
        error = q.signal("error", q.parameter("level", "signal", self.level) - abs(y))
        step = q.coefficient("step", q.parameter("mu", "coefficient", self.mu) * error)
        gain.next = q.maximum(gain + step * gain, 2**-4)
        return {"y": y}

    def policy(self) -> fx.Policy:
        return fx.Policy(signal="s16/15", coefficient="s18/17", points={"gain": "u24/16"})


@dataclass(frozen=True)
class Fading(fx.scenarios.Scenario):
    """A tone that falls by 30 dB halfway."""

    samples: int = 20_000

    def signals(self, seed: int) -> dict[str, np.ndarray]:
        n, phase = np.arange(self.samples), np.random.default_rng(seed).uniform(0, 2 * np.pi)
        return {"x": np.where(n < self.samples // 2, 0.5, 0.016) * np.sin(0.3 * n + phase)}


if __name__ == "__main__":
    agc = AGC()
    run = fx.simulate(agc, agc.policy(), **Fading().signals(seed=0))
    print(run, f"\nThe mean of |y| ends at {abs(run['y'][-2000:]).mean():.3f}.\n")

    over = {"step.frac": range(8, 18, 2), "rounding": ["floor", "half_even"]}
    table = fx.sweep(agc, agc.policy(), Fading(), over=over, runs=4)
    print("SQNR against float64, in dB:")
    print(table.pivot_table("sqnr_db", "step.frac", "rounding").round(1))
