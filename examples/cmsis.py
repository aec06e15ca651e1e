"""Models that give the bits of ARM's CMSIS-DSP library: policies for built-in filters, and two algorithms.

CMSIS keeps a filter's taps oldest first, and a biquad's ``a1`` and ``a2`` with the opposite sign to scipy's.
"""

from dataclasses import dataclass

import numpy as np

import fxdsp as fx

Q15 = {"format": "s16/15", "rounding": "floor", "overflow": "saturate"}
Q15_WRAPPING = Q15 | {"overflow": "wrap"}


def filter_q15(post_shift: int = 0) -> fx.Policy:
    """``arm_fir_q15`` for `FIR`, and ``arm_biquad_cascade_df1_q15`` for `SOS`."""
    # Negated, the most negative feedback coefficient needs a 17th bit.
    return fx.Policy("s16/15", f"s17/{15 - post_shift}", "s64/30", "floor", "saturate")


def filter_q31(post_shift: int = 0) -> fx.Policy:
    """``arm_fir_q31`` and ``arm_biquad_cascade_df1_q31``, whose outputs wrap."""
    return fx.Policy("s32/31", f"s33/{31 - post_shift}", f"s64/{62 - post_shift}", "floor", "wrap")


LMS_Q15 = filter_q15().replace(
    coefficient="s16/15", points={"e": Q15_WRAPPING, "gain": Q15_WRAPPING, "update": "s17/15"}
)
LMS_Q31 = filter_q31().replace(
    coefficient="s32/31",
    points={"w": {"overflow": "saturate"}, "update": {"format": "s31/30", "overflow": "wrap"}},
)


@dataclass(frozen=True)
class NormalisedLMS(fx.Algorithm):
    """``arm_lms_norm_q15``: a running energy that saturates, and a reciprocal by Newton's method."""

    taps: int
    mu: float

    def step(self, q: fx.Datapath, x: fx.Value, d: fx.Value) -> dict[str, fx.Value]:
        line = q.delay_line(q.signal("x", x), self.taps + 1)
        u, leaving = line[:-1], line[-1]
        w, energy = q.state("w", "coefficient", self.taps), q.state("energy", "signal")
        energy.next = (
            energy + q.signal("new", u[0] * u[0], guard=1) - q.signal("old", leaving * leaving, guard=1)
        )

        y = q.signal("y", (w * u).sum())
        e = q.signal("e", q.signal("d", d) - y, overflow="wrap")
        error = q.signal("error", q.parameter("mu", "coefficient", self.mu) * e, overflow="wrap")
        inverse = _reciprocal(q, q.cast(energy.next + 5 / 2**15, **Q15_WRAPPING))
        w.next = w + q.coefficient("update", q.coefficient("gain", error * inverse) * u, guard=1)
        return {"y": y, "e": e}

    def policy(self) -> fx.Policy:
        return fx.Policy("s16/15", "s16/15", "s64/30", rounding="floor")


def _reciprocal(q: fx.Datapath, value: fx.Value) -> fx.Value:
    """With ``value = m / 2**shift`` and ``1/2 <= m < 1``, ``z`` approaches ``1 / 2m``."""
    shift = -1 - q.msb(abs(value))
    m = q.cast(value << shift, **Q15_WRAPPING)
    ends = 64 / np.arange(64, 129)
    seeds = np.floor((ends[:-1] + ends[1:]) * 2**14) / 2**15  # the mean of the ends of each interval
    z = q.lookup(seeds, q.cast(m << 7, "u6/0", rounding="floor", overflow="wrap"))
    for _ in range(2):
        rest = q.cast(1 - 2**-15 - q.cast(m * z, "s17/15", rounding="floor"), "s18/15")
        z = q.cast(2 * z * rest, **Q15_WRAPPING)
    return z << shift + 1


@dataclass(frozen=True)
class FFTQ15(fx.FrameAlgorithm):
    """``arm_cfft_q15`` in its portable C, for a power of 4: the DFT of each frame, over its length.

    Each row of ``z`` is a sequence still to be transformed, which a stage splits into four. The stages
    differ only in where they drop the two bits that their butterflies gain.
    """

    frame: int = 1024

    def step(self, q: fx.Datapath, x: fx.Value) -> dict[str, fx.Value]:
        def half(value: fx.Value) -> fx.Value:
            return q.cast(value / 2, **Q15)

        z = q.cast(q.signal("x", x) / 4, **Q15).reshape(1, self.frame)
        while span := z.shape[1] // 4:
            is_first = len(z) == 1
            a, b, c, d = (z[:, k * span : (k + 1) * span] for k in range(4))
            ac, bd, a_c, b_d = (q.cast(value, **Q15) for value in (a + c, b + d, a - c, b - d))
            total = half(ac) + half(bd)
            if not is_first:
                ac, bd, a_c, b_d = map(half, (ac, bd, a_c, b_d))
            rest = [a_c - 1j * b_d, ac - bd, a_c + 1j * b_d]
            if span > 1:
                total = total if is_first else half(total)
                rest = [q.cast(part * _twiddles(r, span) / 2, **Q15) for r, part in enumerate(rest, 1)]
            z = q.concat(total, *rest, axis=0)
        return {"y": q.stream(q.signal("y", z.reshape(self.frame)))}

    def policy(self) -> fx.Policy:
        return fx.Policy("s16/15", "s16/15", "s32/30", rounding="floor")


def _twiddles(r: int, span: int) -> np.ndarray:
    """The library's table holds cosines and sines that were floored, and 1 as the largest word."""
    angles = 2 * np.pi * r * np.arange(span) / (4 * span)
    cos, sin = (fx.to_raw(np.round(f(angles), 12), "s16/15", "floor") / 2**15 for f in (np.cos, np.sin))
    return cos - 1j * sin


if __name__ == "__main__":
    tone = np.exp(2j * np.pi * 100.3 * np.arange(1024) / 1024) / 2
    y = fx.simulate(FFTQ15(), FFTQ15().policy(), x=tone)["y"]
    print(f"The Q15 FFT of a tone has an SQNR of {fx.metrics.sqnr_db(np.fft.fft(tone) / 1024, y):.1f} dB.")
