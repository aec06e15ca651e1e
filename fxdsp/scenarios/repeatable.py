"""Arithmetic that gives the same bits on every CPU.

``np.convolve``, ``@``, FFTs and transcendental functions differ in their last bits from one CPU to the
next, and one such bit can change a rounding. So a stimulus uses only elementwise ``+ - * /``, square roots,
running sums and the engine's float64 datapaths; what needs more is worked out once and snapped to a grid.
"""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Context, Decimal
from functools import lru_cache
from typing import Any, Final

import numpy as np

from fxdsp.errors import InputError, whole_number
from fxdsp.graph.algorithm import Algorithm, trace
from fxdsp.graph.datapath import Datapath
from fxdsp.graph.design import Design
from fxdsp.graph.values import Value
from fxdsp.numeric.exact import Array
from fxdsp.policy.policy import FLOAT64
from fxdsp.simulation.inputs import Inputs
from fxdsp.simulation.simulator import Simulator

_GRID: Final = 2.0**-32  # coarse enough that an error of 2^-53 moves one value in a million
_ZIGGURAT_TAIL: Final = 3.65  # numpy draws Gaussian values past this with the C library's logarithm
_TAP_MULTIPLE: Final = 32  # plants padded to one length share a compiled kernel


def generator(seed: int, stream: str) -> "np.random.Generator":
    """The random numbers of one named part of a run, independent of all others."""
    entropy = whole_number(seed, "seed", least=0)
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=[zlib.crc32(stream.encode())]))


def gaussian(rng: "np.random.Generator", count: int) -> Array:
    values = rng.standard_normal(count)
    tail = np.flatnonzero(abs(values) > _ZIGGURAT_TAIL)
    values[tail] = snapped(values[tail])
    return values


def snapped(values: Any) -> Array:
    """Values of order 1 without the last bits, in which transcendental functions disagree."""
    return np.rint(np.asarray(values) / _GRID) * _GRID + 0.0  # adding zero turns -0.0 into 0.0


@lru_cache
def amplitude(decibels: float) -> float:
    context = Context(prec=30)
    return float(context.power(10, context.divide(Decimal(float(decibels)), 20)))


def geometric(low: float, high: float, share: float) -> float:
    """The value that lies this share of the way from ``low`` to ``high``, in decibels."""
    context = Context(prec=30)
    return float(low) * float(context.power(Decimal(float(high) / float(low)), Decimal(share)))


def sine(cycles: Array) -> Array:
    """``sin(2 pi cycles)``, by its series."""
    turn = cycles - np.rint(cycles)
    angle = math.tau * np.where(abs(turn) > 0.25, np.copysign(0.5, turn) - turn, turn)
    square, series = angle * angle, np.ones_like(angle)
    for n in range(21, 1, -2):
        series = 1 - series * square / (n * (n - 1))
    return angle * series


def band_pass(taps: int, low: float, high: float) -> Array:
    """A Hamming-window design with unit gain at its centre; the edges are fractions of Nyquist."""
    m = np.arange(taps) - (taps - 1) / 2
    h = (high * np.sinc(high * m) - low * np.sinc(low * m)) * np.hamming(taps)
    return snapped(h / np.sum(h * np.cos(np.pi * m * (low + high) / 2)))


def norm(values: Array) -> float:
    return math.sqrt(np.cumsum(values * values)[-1])  # unlike np.sum, it has only one possible order


def root_mean_square(values: Array) -> float:
    return norm(values) / math.sqrt(len(values))


def running(algorithm: Algorithm, **initial: Any) -> Callable[..., Array]:
    """A function from each block of an algorithm's inputs to its output ``y``, in float64."""
    simulator = Simulator(_design(algorithm), initial=initial)

    def process(**block: Array) -> Array:
        y = simulator.process(Inputs(block))["y"]
        if simulator.ended:
            raise InputError("The scenario's signals pass the range of float64; lower its levels.")
        return y

    return process


def filtering(taps: Array) -> Callable[..., Array]:
    """A function from each block ``x`` to that of its convolution with the taps."""
    padded = np.concatenate([taps, np.zeros(-len(taps) % _TAP_MULTIPLE)])
    return running(_Convolution(len(padded)), h=padded)


@lru_cache
def _design(algorithm: Algorithm) -> Design:
    return Design(trace(algorithm), FLOAT64)


@dataclass(frozen=True)
class _Convolution(Algorithm):
    taps: int

    def step(self, q: Datapath, x: Value) -> dict[str, Value]:
        h = q.state("h", "coefficient", self.taps)  # state, so that one design serves every plant
        return {"y": q.signal("y", h @ q.delay_line(q.signal("x", x), self.taps))}
