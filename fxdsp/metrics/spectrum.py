"""Split the spectrum of a tone into the carrier, the strongest spur, and all else."""

import math
from functools import lru_cache
from typing import Final

import numpy as np

from fxdsp.errors import InputError
from fxdsp.metrics.power import ratio_db, squares
from fxdsp.numeric.exact import Array

# The seven-term Blackman-Harris window. Its side lobes lie 180 dB down, so a tone need not fall on a bin.
_COSINE_TERMS: Final = (
    0.27105140069342,
    -0.43329793923448,
    0.21812299954311,
    -0.06592544638803,
    0.01081174209837,
    -0.00077658482522,
    0.00001388721735,
)
_LOBE: Final = len(_COSINE_TERMS)  # bins on each side of a tone's own
MIN_SAMPLES: Final = 128


def sfdr_db(y: Array) -> float:
    carrier, rest, _ = _split(y)
    # A spur is summed over its lobe, as the carrier is, so that its place between bins does not matter.
    return ratio_db(carrier, float(rest[_lobe(int(np.argmax(rest)), rest, y)].sum()))


def sinad_db(y: Array) -> float:
    carrier, rest, hidden = _split(y)
    # The noise under the carrier and under DC is taken to be like that in the other bins.
    floor = float(np.median(rest[~hidden])) / math.log(2)  # the mean of exponential noise, without spurs
    return ratio_db(carrier, float(rest.sum()) + floor * int(hidden.sum()))


def _split(y: Array) -> tuple[float, Array, Array]:
    """The carrier's power, that in each bin without the carrier and a real signal's DC, and their bins."""
    if len(y) < MIN_SAMPLES:
        raise InputError(f"A spectrum needs at least {MIN_SAMPLES} samples, but got {len(y)}.")
    window, hidden = _window(len(y)), np.zeros(len(y) if np.iscomplexobj(y) else len(y) // 2 + 1, bool)
    if np.iscomplexobj(y):
        powers = squares(np.fft.fft(y * window))
    else:
        y = y - y[0]  # so that a constant leaves no rounding error to pass for a tone
        powers = squares(np.fft.rfft((y - (y * window).sum() / window.sum()) * window))
        powers[-1] /= 2 - len(y) % 2  # the bin at half the rate has no mirror image
        hidden[:_LOBE] = True
    peak = int(np.argmax(powers))
    if hidden[peak] and powers[peak]:
        raise InputError(
            f"The strongest tone has under {_LOBE} cycles in these {len(y):,} samples, too few to tell it "
            "from DC; use a longer window."
        )
    lobe = _lobe(peak, powers, y)
    hidden[lobe] = True
    return float(powers[lobe].sum()), np.where(hidden, 0, powers), hidden


def _lobe(peak: int, powers: Array, y: Array) -> Array:
    bins = np.arange(peak - _LOBE, peak + _LOBE + 1)
    return bins % len(powers) if np.iscomplexobj(y) else bins[(bins >= 0) & (bins < len(powers))]


@lru_cache(maxsize=4)
def _window(size: int) -> Array:
    cosines = np.array([math.cos(2 * math.pi * n / size) for n in range(size)])
    terms = (weight * cosines[k * np.arange(size) % size] for k, weight in enumerate(_COSINE_TERMS))
    return sum(terms, np.zeros(size))
