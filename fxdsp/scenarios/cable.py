"""The echo path of a DSL transceiver on a twisted-pair loop, from a two-port model of the cable.

The cable's constants are the usual ANSI fits. The front end is assumed, and the loops were recalled from the
literature on the CSA test loops, not checked against a standard's drawing.
"""

from functools import cache, lru_cache, reduce
from typing import Final, NamedTuple

import numpy as np

from fxdsp.numeric.exact import Array
from fxdsp.scenarios.repeatable import snapped

RATE: Final = 775_000
MAX_TAPS: Final = 2048  # half the transform's span; what precedes lag 0 wraps into the other half
TERMINATION_OHMS: Final = 135

_KM_PER_FOOT: Final = 0.3048e-3
_FFT_SPAN: Final = 4096  # in samples
_OVERSAMPLING: Final = 4


class Cable(NamedTuple):
    """A gauge's fit per kilometre, in ohms, henries, hertz, farads and siemens."""

    r0: float
    a: float
    l0: float
    l_inf: float
    b: float
    fm: float
    c: float
    g0: float
    ge: float

    def impedance(self, f: Array) -> Array:
        q = (f / self.fm) ** self.b
        return (self.r0**4 + self.a * f**2) ** 0.25 + 2j * np.pi * f * (self.l0 + self.l_inf * q) / (1 + q)

    def admittance(self, f: Array) -> Array:
        return self.g0 * f**self.ge + 2j * np.pi * f * self.c


CABLES: Final = {
    26: Cable(286.17578, 0.14769620, 675.36888e-6, 488.95186e-6, 0.92930728, 806338.63, 49e-9, 43e-9, 0.70),
    24: Cable(
        174.55888, 0.053073481, 617.29539e-6, 478.97099e-6, 1.1529766, 553760, 50e-9, 234.87476e-15, 1.38
    ),
}

# Sections as feet/AWG from the central office; brackets mark an open bridged tap.
LOOPS: Final = {
    1: "5900/26 [600/26] 1800/26",
    2: "3000/26 [700/26] 700/24 350/24 [650/26] 3000/26",
    3: "2200/26 700/26 [50/24] 1500/26 [50/24] 500/26 [100/24] 600/24 [50/26] 3050/26",
    4: "550/26 [400/26] 6250/26 [800/26] 800/26",
    5: "5800/26 150/24 [1200/26] 1200/26 300/24 300/26",
    6: "9000/26",
    7: "10700/24 [800/24]",
    8: "12000/24",
}


@lru_cache
def echo_path(loop: int, end: str, inductance: float) -> Array:
    """The response from the symbols to the samples of the receiver, aliasing included."""
    f, transmit, line, receive = _without_transformers(loop, end)
    spectrum = transmit * reflection(line, inductance, f) * receive
    return snapped(_OVERSAMPLING * np.fft.irfft(spectrum)[::_OVERSAMPLING][:MAX_TAPS])


@cache
def _without_transformers(loop: int, end: str) -> tuple[Array, Array, Array, Array]:
    """The frequencies, and the transmit filter, the loop and the receive filter at each."""
    f = np.arange(_FFT_SPAN * _OVERSAMPLING // 2 + 1) * (RATE / _FFT_SPAN)
    f[0] = 1e-3  # at 0 Hz the transformer is a short circuit, and its matrix infinite
    hold = np.sinc(f / RATE) * np.exp(-1j * np.pi * f / RATE)
    return f, hold * _butterworth(6, f), loop_matrix(loop, end, f), _butterworth(4, f)


def reflection(line: Array, inductance: float, f: Array) -> Array:
    """What a bridge hybrid lets through, with a transformer at each end and the far one terminated."""
    winding = _two_port(1, 2 + 2j * np.pi * f * 10e-6, 0, 1)
    transformer = winding @ _two_port(1, 0, 1 / (2j * np.pi * f * inductance), 1) @ winding
    (a, b), (c, d) = np.moveaxis(transformer @ line @ transformer, 0, -1)
    z_in = (TERMINATION_OHMS * a + b) / (TERMINATION_OHMS * c + d)
    return (z_in - TERMINATION_OHMS) / (z_in + TERMINATION_OHMS)


def loop_matrix(loop: int, end: str, f: Array) -> Array:
    """The bare loop's ABCD matrix at each frequency, seen from one end."""
    sections = LOOPS[loop].split()[:: 1 if end == "co" else -1]
    return reduce(np.matmul, (_section(text, f) for text in sections))


def _section(text: str, f: Array) -> Array:
    feet, gauge = map(int, text.strip("[]").split("/"))
    z, y = CABLES[gauge].impedance(f), CABLES[gauge].admittance(f)
    z0, t = np.sqrt(z / y), np.sqrt(z * y) * feet * _KM_PER_FOOT
    if text.startswith("["):
        return _two_port(1, 0, np.tanh(t) / z0, 1)
    return _two_port(np.cosh(t), z0 * np.sinh(t), np.sinh(t) / z0, np.cosh(t))


def _two_port(*abcd: Array | int) -> Array:
    return np.stack(np.broadcast_arrays(*abcd), axis=-1).reshape(-1, 2, 2)


def _butterworth(order: int, f: Array) -> Array:
    """An analogue low-pass with its corner at half the sample rate."""
    poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    return 1 / np.prod(2j * f[:, None] / RATE - poles, axis=1)
