"""The fixed filters that fill the gaps between an interpolated filter's weights.

They are worked out in rational or decimal arithmetic, since ``sin`` and ``cosh`` differ in their last
bit from one maths library to the next, and that bit can decide how a tap rounds.
"""

from decimal import Context, Decimal, localcontext
from fractions import Fraction
from functools import lru_cache
from typing import Final

Taps = tuple[Fraction, ...]
_PI: Final = Decimal("3.14159265358979323846264338327950288419716939937510")


def linear(factor: int) -> Taps:
    """The triangle of ``2 * factor - 1`` taps that peaks at 1."""
    return tuple(1 - Fraction(abs(j), factor) for j in range(1 - factor, factor))


@lru_cache
def windowed_sinc(factor: int, lobes: int, attenuation: float) -> Taps:
    """A sinc of ``lobes`` lobes a side under a Dolph-Chebyshev window, each tap the nearest double."""
    centre = lobes * factor - 1
    with localcontext(Context(prec=50)):
        window = _chebyshev_window(2 * centre + 1, Decimal(attenuation))
        taps = (_sinc(j - centre, factor) * w / window[centre] for j, w in enumerate(window))
        return tuple(Fraction(float(tap)) for tap in taps)


def _chebyshev_window(size: int, attenuation: Decimal) -> list[Decimal]:
    """The coefficients of T[size - 1](x0 cos t) as a polynomial in exp(2jt), by Chebyshev's recurrence."""
    ripple = 10 ** (attenuation / 20)
    root = ((ripple + (ripple**2 - 1).sqrt()).ln() / (size - 1)).exp()
    x0, zero = (root + 1 / root) / 2, Decimal(0)
    older, window = [Decimal(1)], [x0 / 2, x0 / 2]
    while len(window) < size:
        terms = zip([zero, *window], [*window, zero], [zero, *older, zero], strict=True)
        older, window = window, [x0 * (left + right) - before for left, right, before in terms]
    return window


def _sinc(offset: int, factor: int) -> Decimal:
    if offset % factor == 0:
        return Decimal(offset == 0)
    angle = _PI * ((offset + factor) % (2 * factor) - factor) / factor
    term = sine = angle
    for n in range(3, 70, 2):  # pi**70 / 70! is below the working precision
        term *= -(angle**2) / (n * (n - 1))
        sine += term
    return sine * factor / (_PI * offset)
