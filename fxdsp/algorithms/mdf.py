"""The multidelay block frequency-domain adaptive filter."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fxdsp.algorithms.arguments import check_count, check_power_of_two, check_real
from fxdsp.algorithms.fourier import MAX_SIZE, Rounding, real_dft, real_inverse_dft, stages_of, twiddles
from fxdsp.algorithms.weights import adapt_flag, gated
from fxdsp.errors import InputError
from fxdsp.graph.algorithm import FrameAlgorithm
from fxdsp.graph.datapath import Datapath
from fxdsp.graph.values import ComplexNotSupportedError, Stream, Value
from fxdsp.numeric.exact import Array
from fxdsp.policy.names import halves_among
from fxdsp.policy.policy import Policy


@dataclass(frozen=True)
class MDF(FrameAlgorithm):
    """An echo canceller in ``taps / block`` partitions, each filtered by overlap and save.

    With DFTs of two blocks, and ``U`` the last spectra of two blocks of ``x``, one for each partition::

        y      = the second half of IDFT(sum(w * U))
        e      = d - y
        energy <- max(decay * energy, sum of |DFT(zeros, x)|**2 over the last taps / block steps)
        floor  = eps + sum(energy) / (32 * block)
        gain   = mu * DFT(zeros, e) / (floor + energy)
        w      <- w + gain * conj(U)

    The update lets a partition's response spread into its second half, so each in turn has that tail
    taken off. ``y`` and ``e`` line up with ``d``.

    ``energy`` is not that of ``U``, since a tone leaks further through the shorter window of ``e``, and
    would meet a huge gain in the bins nearby; ``floor`` is for what still does. ``decay`` holds its peaks for
    about ``2 * taps`` samples, since the echo of a word outlasts it, and would meet the pause's gain.

    The points ``x_spectrum``, ``y_spectrum`` and ``e_spectrum`` hold a DFT over its size. The stages of
    each transform, such as ``x_fft.stage3``, are like its ``stage0``.

    Parameters
    ----------
    taps
        Length of the modelled response, a multiple of ``block``.
    block
        Samples a step, a power of two.
    mu, eps
        As in `NLMS`, but for each bin. Keep ``mu`` at or under 1.

    References
    ----------
    The structure is Soo and Pang's, "Multidelay Block Frequency Domain Adaptive Filter", 1990.
    """

    taps: int
    block: int
    mu: float = 0.5
    eps: float = 1e-3

    def __post_init__(self) -> None:
        check_count(self, "taps")
        check_power_of_two(self, "block", MAX_SIZE // 2)
        check_real(self, "mu")
        check_real(self, "eps")
        if self.taps % self.block:
            raise InputError(f"MDF: taps must be a multiple of block, {self.block:,}, not {self.taps:,}.")

    @property
    def frame(self) -> int:
        return self.block

    def step(self, q: Datapath, x: Value, d: Value, adapt: Value | None = None) -> dict[str, Stream]:
        if x.is_complex or d.is_complex:
            raise ComplexNotSupportedError("Its transforms are of real signals.")
        x, d, adapt = q.signal("x", x), q.signal("d", d), adapt_flag(q, adapt)
        block, partitions, stages = self.block, self.taps // self.block, stages_of(2 * self.block)
        twiddle, zeros = twiddles(q, 2 * block), np.zeros(block)

        def spectrum(name: str, samples: Value) -> Value:
            stage = _stages(q.block(f"{name}_fft").accumulator, shift=1)
            exact = real_dft(q, q.concat(zeros, samples), twiddle, stage)
            return q.accumulator(f"{name}_spectrum", exact >> 1)

        x_spectrum = spectrum("x", x)
        # The block before moves to the first half when every other bin changes its sign.
        both = x_spectrum + (-1) ** np.arange(block + 1) * q.delay(x_spectrum)
        u = q.delay_line(both, partitions, name="u")
        w = q.state("w", "coefficient", size=u.shape, is_complex=True)
        y_spectrum = q.accumulator("y_spectrum", (w * u).sum(axis=0))
        y = real_inverse_dft(q, y_spectrum, twiddle, _stages(q.block("y_fft").accumulator))
        y = q.signal("y", y[block:])
        e = q.signal("e", d - y)
        e_spectrum = spectrum("e", gated(q, adapt, e))

        square = q.accumulator("square", (x_spectrum.real**2 + x_spectrum.imag**2) << 2 * stages)
        energy = q.state("energy", "accumulator", size=block + 1)
        held = energy - (energy >> (2 * partitions - 1).bit_length())
        energy.next = q.maximum(q.delay_line(square, partitions).sum(axis=0), held)
        mu, eps = q.parameter("mu", "coefficient", self.mu), q.parameter("eps", "accumulator", self.eps)
        floor = q.accumulator("floor", eps + (energy.next.sum() >> stages_of(32 * block)), like="energy")
        gain = q.coefficient("gain", (mu * e_spectrum << stages) / (floor + energy.next))
        moved = w + q.coefficient("update", gain * u.conj() << stages, like="w")

        turn = q.state("turn", "control", format=f"u{partitions.bit_length()}/0")
        turn.next = q.select(turn < partitions - 1, turn + 1, 0)
        row = q.lookup(moved, turn)
        response = real_inverse_dft(q, row, twiddle, _stages(q.block("w_fft").coefficient, shift=1))
        excess, stage = q.concat(zeros, response[block:]), _stages(q.block("tail_fft").coefficient)
        tail = q.coefficient("tail", real_dft(q, excess, twiddle, stage), like="w")
        w.next = q.put(moved, turn, row - (tail if adapt is None else q.select(adapt.max(), tail, 0)))
        return {"y": q.stream(y), "e": q.stream(e)}

    def policy(self) -> Policy:
        """For ``x`` and ``d`` within 1, and an echo path whose gain is under 16 at every frequency.

        ``gain`` saturates where ``d`` is loud and ``x`` silent, which only shortens the step.
        """
        stages = stages_of(2 * self.block)
        power = f"u48/{50 - 2 * stages - (self.taps // self.block).bit_length()}"
        points = {"square": power, "energy": power, "eps": power, "twiddle": "s18/16", "gain": "s32/19"}
        return Policy("s16/15", "s24/19", "s26/23", points=points)

    def response(self, state: Mapping[str, Any]) -> Array:
        """The impulse response that a run's ``state`` holds, without the partitions' tails."""
        if not (halves := halves_among("w", state)):
            raise InputError("MDF: state must be a run.state, with w.")
        spectra = sum(np.asarray(state[half], complex) * 1j**n for n, half in enumerate(halves))
        return np.fft.irfft(spectra)[:, : self.block].ravel()


def _stages(point: Callable[..., Value], shift: int = 0) -> Rounding:
    return lambda n, exact: point(f"stage{n}", exact >> shift, **({"like": "stage0"} if n else {}))
