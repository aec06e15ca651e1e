"""The fast Fourier transform: an algorithm, and blocks for those that work on spectra."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Final

import numpy as np

from fxdsp.algorithms.arguments import check_choice, check_power_of_two
from fxdsp.algorithms.oscillators import cosines
from fxdsp.graph.algorithm import FrameAlgorithm
from fxdsp.graph.datapath import Datapath
from fxdsp.graph.values import Stream, Value, complex_value
from fxdsp.policy.policy import Policy

MAX_SIZE: Final = 1 << 16
_MOST_GROWTH: Final = 2.5  # of a real or imaginary half in one butterfly: over 1 + sqrt(2)
_MOST_NORMALISED: Final = 32  # bits by which block floating point lifts a small frame

# Scales and rounds what a stage has computed, given the stage's number.
Rounding = Callable[[int, Value], Value]


@dataclass(frozen=True)
class FFT(FrameAlgorithm):
    """Radix 2, decimation in time. ``y`` is a stream: each frame's DFT over ``size``, in natural order.

    A stage does ``a + w * b`` and ``a - w * b`` exactly, and rounds once, at ``stage0``, ``stage1``, ...

    Parameters
    ----------
    size
        A power of two.
    scaling
        ``"half"`` halves at each stage. ``"none"`` does not, so each stage needs one more integer bit,
        and ``y`` is the DFT itself. ``"block"`` is block floating point: each stage shifts by what the
        largest of its inputs calls for, ``shift0``, ``shift1``, ..., and ``y`` has the shifts undone.
    """

    size: int
    scaling: str = "half"

    def __post_init__(self) -> None:
        check_power_of_two(self, "size", MAX_SIZE)
        check_choice(self, "scaling", ("half", "none", "block"))

    @property
    def frame(self) -> int:
        return self.size

    def step(self, q: Datapath, x: Value) -> dict[str, Stream]:
        z, twiddle = _bit_reversed(q.signal("x", x)), twiddles(q, self.size)
        stages, exponent = range(stages_of(self.size)), q.constant(0)
        for n in stages:
            exact = _butterflies(q, z, twiddle, n)
            if self.scaling == "block":
                peak = q.maximum(abs(z.real), abs(z.imag)).max()
                shift = q.maximum(q.msb(_MOST_GROWTH * peak) + 1, 0 if n else -_MOST_NORMALISED)
                shift = q.control(f"shift{n}", shift, format="s12/0")
                exact, exponent = exact >> shift, exponent + shift
            z = q.signal(f"stage{n}", exact >> 1 if self.scaling == "half" else exact)
        return {"y": q.stream(q.signal("y", z << exponent - len(stages) if self.scaling == "block" else z))}

    def policy(self) -> Policy:
        """For ``x`` within 1 in each half: nothing can overflow."""
        stages = stages_of(self.size)
        points: dict[str, Any] = {"x": "s16/15"}
        if self.scaling == "none":
            points |= {f"stage{n}": {"int": n + 2} for n in range(stages)} | {"y": {"int": stages + 1}}
        elif self.scaling == "block":
            points |= {"stage*": {"int": 0, "word": 18}, "y": "s32/30"}
        return Policy("s18/16", "s18/16", points=points)


def stages_of(size: int) -> int:
    return size.bit_length() - 1


def twiddles(q: Datapath, size: int) -> Value:
    """The parameter ``twiddle``: ``exp(-2j * pi * k / size)``, for k from 0 to half the size."""
    period = np.array(cosines(4 * size))
    turn = period + 1j * np.roll(period, -size)
    return q.parameter("twiddle", "coefficient", turn[: 2 * size + 1 : 4])


def real_dft(q: Datapath, x: Value, twiddle: Value, rounded: Rounding) -> Value:
    """As numpy's ``rfft``, by a transform of half the size with the odd samples as its imaginary half.

    There are as many stages as in a complex one. The last parts the two, and is left for the caller to round.
    """
    z = _dft(q, q.complex(x[0::2], x[1::2]), twiddle[::2], rounded)
    bins = np.arange(len(z) + 1)
    ahead, mirrored = z[bins % len(z)], z[-bins % len(z)].conj()
    return (ahead + mirrored + twiddle * _times_minus_j(ahead - mirrored)) >> 1


def real_inverse_dft(q: Datapath, spectrum: Value, twiddle: Value, rounded: Rounding) -> Value:
    """As numpy's ``irfft`` times its size, in as many stages."""
    ahead, mirrored = spectrum[:-1], spectrum[:0:-1].conj()
    z = rounded(0, ahead + mirrored - _times_minus_j(twiddle[:-1].conj() * (ahead - mirrored)))
    z = _dft(q, z, twiddle[::2], lambda n, exact: rounded(n + 1, exact))
    z = z[-np.arange(len(z))]  # the forward transform, read backwards, is the inverse
    return q.concat(z.real, z.imag).reshape(2, -1).T.reshape(-1)


def _dft(q: Datapath, z: Value, twiddle: Value, rounded: Rounding) -> Value:
    z = _bit_reversed(z)
    for n in range(stages_of(len(z))):
        z = rounded(n, _butterflies(q, z, twiddle, n))
    return z


def _butterflies(q: Datapath, z: Value, twiddle: Value, stage: int) -> Value:
    """In Pease's order, in which every stage pairs neighbours. The first two need no multiplier."""
    a, b = z[0::2], z[1::2]
    run = len(b) >> stage  # of butterflies with one twiddle
    if stage == 1:
        b = q.concat(b[:run], _times_minus_j(b[run:]))
    elif stage:
        b = twiddle[np.arange(len(b)) // run * run] * b
    return q.concat(a + b, a - b)


def _bit_reversed(z: Value) -> Value:
    return z[np.arange(len(z)).reshape((2,) * stages_of(len(z))).T.ravel()]


def _times_minus_j(z: Value) -> Value:
    return complex_value(z.imag, -z.real)
