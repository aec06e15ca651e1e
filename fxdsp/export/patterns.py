"""Seeded raw signals that know a format and nothing else. All is integer work, so any machine agrees."""

import math
import random
from collections.abc import Callable
from typing import Final

import numpy as np

from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import Format
from fxdsp.numeric.quantizer import Quantizer

NOISE_BITS: Final = 24
RESPONSE_FRAC: Final = 15


class Dice:
    """Only ``getrandbits``, whose stream Python keeps from version to version."""

    def __init__(self, seed: int) -> None:
        self._random = random.Random(seed)

    def below(self, limit: int) -> int:
        return self._random.getrandbits(limit.bit_length() + 16) % limit

    def between(self, least: int, most: int, samples: int) -> Array:
        return np.array([least + self.below(most - least + 1) for _ in range(samples)], object)

    def among(self, values: list[int], samples: int) -> Array:
        return np.array([values[self.below(len(values))] for _ in range(samples)], object)

    def noise(self, samples: int) -> Array:
        """Uniform integers of `NOISE_BITS` bits."""
        return self.between(-1 << NOISE_BITS - 1, (1 << NOISE_BITS - 1) - 1, samples).astype(np.int64)


def response(taps: int) -> Array:
    """One smooth swing with a norm of 1/2, which even an interpolated filter can model."""
    swing = [k * (taps + 1 - k) ** 2 * (taps + 1 - 3 * k) for k in range(1, taps + 1)]
    norm = math.isqrt(sum(tap * tap for tap in swing))
    return np.array([(tap << RESPONSE_FRAC - 1) // norm for tap in swing], np.int64)


def in_format(values: Array, frac: int, target: Format, dice: Dice) -> Array:
    """Integers with ``frac`` fraction bits as words of a format, with noise in any further bits.

    An unsigned word swings about its middle.
    """
    centred = Format(True, target.word, target.frac)
    raw = Quantizer(centred, "half_even", "saturate")(np.ldexp(values, -frac))[0].astype(object)
    if target.frac > frac:
        raw = np.minimum(raw + dice.between(0, (1 << target.frac - frac) - 1, len(raw)), centred.max_raw)
    return raw + (target.min_raw - centred.min_raw)


Pattern = Callable[[Format, int, Dice], Array]


def silence(target: Format, samples: int, dice: Dice) -> Array:
    return np.zeros(samples, object)


def least(target: Format, samples: int, dice: Dice) -> Array:
    return np.full(samples, target.min_raw, object)


def largest(target: Format, samples: int, dice: Dice) -> Array:
    return np.full(samples, target.max_raw, object)


def alternating(target: Format, samples: int, dice: Dice) -> Array:
    return np.resize(np.array([target.min_raw, target.max_raw], object), samples)


def full_scale(target: Format, samples: int, dice: Dice) -> Array:
    return dice.among([target.min_raw, target.max_raw], samples)


def anything(target: Format, samples: int, dice: Dice) -> Array:
    return dice.between(target.min_raw, target.max_raw, samples)


def whisper(target: Format, samples: int, dice: Dice) -> Array:
    return dice.between(max(target.min_raw, -2), min(target.max_raw, 2), samples)


def coarse(target: Format, samples: int, dice: Dice) -> Array:
    """Few set bits, mostly high ones: products then end in zeros, and ties become likely."""
    top = target.word - 1
    place = top - dice.below(min(4, top + 1) if dice.below(4) else top + 1)
    steps = [step << place for step in (-3, -1, -1, 1, 1, 3, *[0] * (0, 4, 24)[dice.below(3)])]
    return dice.among([raw for raw in steps if target.min_raw <= raw <= target.max_raw], samples)
