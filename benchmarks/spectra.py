"""Work on frames: a Q15 FFT against CMSIS-DSP's, and a frequency-domain canceller against numpy."""

from collections.abc import Callable
from functools import partial
from typing import Any

import cmsisdsp
import numpy as np

import fxdsp as fx
from benchmarks import built_ins, filters
from benchmarks.timing import best_times, report, report_times, side_by_side
from examples.cmsis import FFTQ15
from fxdsp.algorithms import MDF
from tests.algorithms.frames.numpy_mdf import numpy_mdf

SAMPLES = 1 << 21


def cmsis_fft(x: Any, size: int) -> Callable[[], Any]:
    """The library's portable C, a frame a call, with numpy to round the input and to scale the result."""
    instance = cmsisdsp.arm_cfft_instance_q15()
    cmsisdsp.arm_cfft_init_q15(instance, size)

    def call() -> Any:
        y = np.empty_like(x)
        for block, result in zip(
            *(each.view(float).reshape(-1, 16, 2 * size) for each in (x, y)), strict=True
        ):
            frames = np.clip(np.floor(block * 2**15), -(2**15), 2**15 - 1).astype(np.int16)
            np.multiply(
                [cmsisdsp.arm_cfft_q15(instance, frame, 0, 1) for frame in frames], 2**-15, out=result
            )
        return y

    return call


def main() -> None:
    fft, x = FFTQ15(1024), filters.noise(2 * SAMPLES).view(complex)
    title, peer = "Q15 FFT of 1,024 points", cmsis_fft(x, fft.frame)
    times = side_by_side(title, lambda: fx.simulate(fft, fft.policy(), x=x)["y"], peer, SAMPLES, rounds=5)
    report_times(title, "CMSIS-DSP", times, most=1.0)

    mdf = MDF(1024, 128)
    signals = built_ins.signals(mdf, SAMPLES)
    calls = {
        "ours": partial(built_ins.result, mdf, signals, SAMPLES),
        "numpy": partial(numpy_mdf, mdf, **signals),
    }
    ours, numpy = (1e9 * seconds / SAMPLES for seconds in best_times(calls, rounds=4).values())
    measured = f"{ours:.0f} ns; numpy {numpy:.0f}"
    report("times faster than numpy, `MDF(1024, 128)`", measured, numpy / ours, least=5)
