"""A Kalman filter in its covariance form, written as a user would, with matrices.

Run this file, or ask for its stability report:

    fxdsp study stability examples/kalman.py:Kalman --scenario examples/kalman.py:Resonator
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

import fxdsp as fx


@dataclass(frozen=True)
class Kalman(fx.Algorithm):
    """Estimate a tone of wandering phase and a drifting offset from their noisy sum ``x``::

        s = F s             P = F P F' + Q            predict
        k = P h / (h' P h + r)
        s <- s + k (x - h' s)     P <- P - k (P h)'   correct

    ``y`` is the tone. ``P`` is in units of the noise's variance, so ``r`` is 1. Nothing keeps ``P``
    symmetric or positive once it is rounded, which is this form's known weakness.
    """

    frequency: float = 0.02
    damping: float = 0.998
    drive: tuple[float, ...] = (0.01, 0.01, 0.001)  # the diagonal of Q

    def transition(self) -> np.ndarray:
        c, s = np.cos(2 * np.pi * self.frequency), np.sin(2 * np.pi * self.frequency)
        return self.damping * np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]])

    def step(self, q: fx.Datapath, x: fx.Value) -> dict[str, fx.Value]:
        F = q.parameter("F", "coefficient", self.transition())
        Q = q.parameter("Q", "accumulator", np.diag(self.drive))
        h = np.array([1, 0, 1])
        s = q.state("s", "accumulator", size=3)
        P = q.state("P", "accumulator", initial=np.eye(3))

        s_prior = q.accumulator("s_prior", F @ s)
        P_prior = q.accumulator("P_prior", q.accumulator("FP", F @ P) @ F.T + Q)
        Ph = P_prior @ h
        k = q.coefficient("k", Ph / (Ph @ h + 1))
        s.next = s_prior + k * q.signal("innovation", x - s_prior @ h)
        P.next = P_prior - k[:, None] * Ph[None, :]
        return {"y": q.signal("y", s.next[0])}

    def policy(self) -> fx.Policy:
        return fx.Policy(signal="s16/15", coefficient="s18/16", accumulator="s24/21")


@dataclass(frozen=True)
class Resonator(fx.scenarios.Scenario):
    """What the filter expects: ``clean`` is the tone, and ``x`` adds the offset and noise of this rms."""

    samples: int = 8000
    noise: float = 0.04

    def signals(self, seed: int) -> dict[str, np.ndarray]:
        model, rng = Kalman(), np.random.default_rng(seed)
        drive = self.noise * np.sqrt(model.drive)[:, None] * rng.standard_normal((3, self.samples))
        pole = model.damping * np.exp(2j * np.pi * model.frequency)
        tone = signal.lfilter([1], [1, -pole], drive[0] + 1j * drive[1]).real
        offset = signal.lfilter([1], [1, -model.damping], drive[2])
        return {"x": tone + offset + self.noise * rng.standard_normal(self.samples), "clean": tone}


if __name__ == "__main__":
    kalman, scenario = Kalman(), Resonator()
    signals = scenario.signals(seed=0)
    y = fx.simulate(kalman, kalman.policy(), x=signals["x"])["y"]
    before, after = (np.std(estimate - signals["clean"]) for estimate in (signals["x"], y))
    print(f"The tone's error falls by {20 * np.log10(before / after):.1f} dB.\n")
    print(fx.stability(kalman, scenario))
