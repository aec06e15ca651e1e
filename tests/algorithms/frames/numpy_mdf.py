"""The MDF as one would write it in numpy: the tests' expected values, and the benchmark's peer."""

import numpy as np


def numpy_mdf(mdf, x, d):
    """``y``, for an `MDF`'s arguments and whole blocks of ``x`` and ``d``."""
    block, partitions = mdf.block, mdf.taps // mdf.block
    u, w = np.zeros((2, partitions, block + 1), complex)
    squares, energy = np.zeros(u.shape), np.zeros(block + 1)
    decay = 1 - 0.5 ** np.ceil(np.log2(2 * partitions))
    x, y, padded = np.r_[np.zeros(block), x], np.empty(len(d)), np.zeros(2 * block)
    for turn, start in enumerate(range(0, len(d), block)):
        now = slice(start, start + block)
        u[1:], squares[1:] = u[:-1], squares[:-1]
        u[0] = spectrum = np.fft.rfft(x[start : start + 2 * block])
        squares[0] = (spectrum.real**2 + spectrum.imag**2) / 2
        y[now] = np.fft.irfft((w * u).sum(axis=0))[block:]
        padded[block:] = d[now] - y[now]
        energy = np.maximum(squares.sum(axis=0), decay * energy)
        w += mdf.mu * np.fft.rfft(padded) / (mdf.eps + energy.sum() / (32 * block) + energy) * u.conj()
        w[turn % partitions] = np.fft.rfft(np.fft.irfft(w[turn % partitions])[:block], 2 * block)
    return y
