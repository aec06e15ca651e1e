"""Signals, policies and designs that these tests share."""

import numpy as np

import fxdsp as fx
from fxdsp.algorithms import DLMS, LMS, NLMS, PipelinedLMS, PipelinedNLMS
from fxdsp.algorithms.dividers import Exact, Fixed, Newton, Shift, Table

DIVIDERS = [Fixed(), Exact(4), Table(3, 5), Newton(1, 6, 2), Shift()]
TAPS = 11
EVERY_FORM = [
    LMS(TAPS, 0.5),
    LMS(TAPS, 0.5, leakage=2**-14),
    LMS(TAPS, 2**-7, sign_error=True),
    LMS(TAPS, 2**-4, sign_data=True),
    LMS(TAPS, 2**-10, sign_error=True, sign_data=True),
    NLMS(TAPS),
    NLMS(TAPS, leakage=2**-14),
    *(NLMS(TAPS, divider=divider) for divider in DIVIDERS),
    DLMS(TAPS, 0.5, 3),
    DLMS(TAPS, 0.5, 3, retimed=True),
    PipelinedLMS(TAPS, 0.5),
    *(PipelinedNLMS(TAPS, divider=divider) for divider in DIVIDERS),
]


def identification(taps, samples, *, rms=0.125, noise=1e-3, seed=0, is_complex=False):
    """x, d and the plant between them, whose norm is 1/2."""
    rng = np.random.default_rng(seed)

    def white(size):
        return rng.standard_normal(size) + (1j * rng.standard_normal(size) if is_complex else 0)

    x, plant = rms * white(samples), white(taps)
    plant /= 2 * np.linalg.norm(plant)
    return x, np.convolve(x, plant)[:samples] + noise * rms * white(samples), plant


def weights_of(run):
    return run.algorithm.response(run.state) if "h" in run.state else run.state["w"]


def narrow(algorithm):
    """Formats in which points round coarsely, and on loud input overflow."""
    points = {"step": "u12/6"} if getattr(algorithm, "divider", None) == Fixed() else {}
    return fx.Policy(signal="s8/7", coefficient="s12/10", accumulator="s14/12", points=points)
