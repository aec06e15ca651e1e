"""The filters as the papers write them: a long FIR under a constraint matrix, and one plain LMS."""

import numpy as np
from scipy.linalg import convolution_matrix, toeplitz


def tail_matrix(length, factor, g, remove="none", delay=0):
    """Batista's T G, on the weights that are not 0: convolve, then drop the rows of the ramps."""
    centre = len(g) // 2
    matrix = convolution_matrix(np.array(g, float), length)[:, ::factor]
    first = centre if remove in ("start", "both") else 0
    stop = centre + length if remove in ("end", "both") else None
    return np.pad(matrix[first:stop], ((delay, 0), (0, 0)))


def triangle(factor):
    return np.bartlett(2 * factor + 1)[1:-1]


def side_by_side(*matrices):
    rows = max(map(len, matrices))
    return np.hstack([np.pad(matrix, ((0, rows - len(matrix)), (0, 0))) for matrix in matrices])


def regressors(matrix, x):
    return toeplitz(x, np.zeros(len(matrix))) @ matrix


def lms(u, d, mu, halve_every=None, halvings=4):
    """The errors and the last weights. ``mu`` may differ by weight."""
    w, errors = np.zeros(u.shape[1], np.result_type(u, d)), []
    for n, (row, wanted) in enumerate(zip(u, d, strict=True)):
        errors.append(wanted - w @ row)
        w = w + mu * 0.5 ** min(n // (halve_every or len(d)), halvings) * errors[-1] * row.conj()
    return np.array(errors), w


def signals(samples, seed=0):
    x, d = np.random.default_rng(seed).uniform(-0.9, 0.9, (2, samples))
    return {"x": x, "d": d}
