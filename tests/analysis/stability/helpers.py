from dataclasses import dataclass

import numpy as np

import fxdsp as fx
from fxdsp.scenarios import Recorded, SystemIdentification


@dataclass(frozen=True)
class AllPole(fx.Algorithm):
    poles: tuple

    def step(self, q, x):
        a = np.poly(self.poles)[1:]
        past = q.state("past", "signal", size=len(a), is_complex=x.is_complex)
        y = q.signal("y", x - (q.parameter("a", "coefficient", a) * past).sum())
        past.next = q.concat(y, past[:-1]) if len(a) > 1 else y
        return {"y": y}


@dataclass(frozen=True)
class SigmaDelta(fx.Algorithm):
    leak: float = 0

    def step(self, q, x):
        total = q.state("total", "accumulator")
        y = q.signal("y", q.select(total >= 0, 0.5, -0.5))
        total.next = total * (1 - self.leak) + x - y
        return {"y": y}


@dataclass(frozen=True)
class Noise(fx.scenarios.Scenario):
    rms: float = 0.02
    samples: int = 3000

    def signals(self, seed):
        return {"x": np.random.default_rng(seed).normal(0, self.rms, self.samples)}


def noise(samples=4000, is_complex=False):
    real, imag = np.random.default_rng(0).normal(0, 0.05, (2, samples))
    return Recorded(x=real + 1j * imag if is_complex else real)


def plant(taps, samples=6000, **options):
    decay = (-0.9) ** np.arange(taps)
    path = decay / (2 * np.linalg.norm(decay))
    return SystemIdentification(path, samples=samples, noise_db=-60, noise_reference="full_scale", **options)


def with_fraction(algorithm, bits, rounding="half_even", roles=("coefficient", "accumulator")):
    return algorithm.policy().vary({f"{role}.frac": bits for role in roles} | {"rounding": rounding})
