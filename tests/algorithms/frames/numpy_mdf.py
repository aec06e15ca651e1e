"""The MDF as one would write it in numpy: the tests' expected values, and the benchmark's peer."""

import numpy as np


def numpy_mdf(mdf, x, d):
    """``y``, for an `MDF`'s arguments and whole blocks of ``x`` and ``d``."""
    block, partitions = mdf.block, mdf.taps // mdf.block
    u, w = np.zeros((2, partitions, block + 1), complex)
    squares, energy = np.zeros(u.shape), np.zeros(block + 1)
    decay = 1 - 0.5 ** np.ceil(np.log2(2 * partitions))
    y, padded = np.empty(len(d)), np.zeros(2 * block)
    signs, spectrum = (-1.0) ** np.arange(block + 1), 0
    for turn, start in enumerate(range(0, len(d), block)):
        now = slice(start, start + block)
        padded[block:] = x[now]
        earlier, spectrum = spectrum, np.fft.rfft(padded)
        u[1:], squares[1:] = u[:-1], squares[:-1]
        u[0], squares[0] = spectrum + signs * earlier, spectrum.real**2 + spectrum.imag**2
        y[now] = np.fft.irfft((w * u).sum(axis=0))[block:]
        padded[block:] = d[now] - y[now]
        energy = np.maximum(squares.sum(axis=0), decay * energy)
        w += mdf.mu * np.fft.rfft(padded) / (mdf.eps + energy.sum() / (32 * block) + energy) * u.conj()
        w[turn % partitions] = np.fft.rfft(np.fft.irfft(w[turn % partitions])[:block], 2 * block)
    return y
