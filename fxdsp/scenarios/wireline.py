"""Echo and crosstalk in wireline transceivers, driven by 16-PAM. The far end is silent, as in training."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from fxdsp.algorithms.arguments import check_choice, check_count
from fxdsp.numeric.exact import Array
from fxdsp.scenarios import cable
from fxdsp.scenarios.checks import check_between
from fxdsp.scenarios.identification import PlantScenario
from fxdsp.scenarios.repeatable import snapped


@dataclass(frozen=True)
class DSLEcho(PlantScenario):
    """The echo of an SHDSL-like transceiver at 775 kHz, on one of eight CSA loops.

    The noise is -140 dBm/Hz against a signal of 13.5 dBm. The front end and the loops' sections are
    assumed, so these are no standard's and no paper's paths. See `PlantScenario` for the other arguments.

    Parameters
    ----------
    loop
        From 1 to 8.
    end
        ``"co"`` for the central office, or ``"cpe"`` for the customer's side.
    inductance
        That of the line transformers' shunt, in henries. It sets the echo's tail.
    taps
        Where the path is cut off.

    References
    ----------
    Lin and Wu, "A Low-Complexity Adaptive Echo Canceller for xDSL Applications", for the rate, the
    symbols, the noise density and the length.
    """

    loop: int = 1
    _: KW_ONLY
    end: str = "co"
    inductance: float = 3e-3
    taps: int = 250
    samples: int = 12_000
    source: Any = "pam"
    noise_db: float | None = -97.6173
    noise_reference: str = "input"

    LOOPS: ClassVar[tuple[int, ...]] = tuple(cable.LOOPS)
    _rate = cable.RATE

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(self, "loop", 1, len(self.LOOPS))
        check_choice(self, "end", ("co", "cpe"))
        check_between(self, "inductance", 1e-6, 0.1)
        check_count(self, "taps", 1, cable.MAX_TAPS)

    def _plants(self, seed: int) -> dict[int, Array]:
        return {0: cable.echo_path(self.loop, self.end, self.inductance)[: self.taps]}


@dataclass(frozen=True, kw_only=True)
class _Ethernet(PlantScenario):
    samples: int = 40_000
    source: Any = "pam"
    noise_db: float | None = -80.0
    noise_reference: str = "input"


@dataclass(frozen=True)
class EthernetEcho(_Ethernet):
    """An assumed echo of 500 taps, shaped like that of 10GBASE-T.

    It rises smoothly over lags 0 to 39, rings over 40 to 99, and has a long smooth tail.
    """

    def _plants(self, seed: int) -> dict[int, Array]:
        return {0: _ringing_path(peak=40, smooth=0.05, tail=80, ringing=0.2, angle=1.9)}


@dataclass(frozen=True)
class EthernetCrosstalk(_Ethernet):
    """An assumed near-end crosstalk of 500 taps, from a neighbouring pair whose symbols are ``x``.

    It has the three parts of `EthernetEcho`, but is 23 dB weaker, rings faster and dies sooner.
    """

    def _plants(self, seed: int) -> dict[int, Array]:
        return {0: _ringing_path(peak=40, smooth=0.002, tail=50, ringing=0.018, angle=2.4)}


def _ringing_path(*, peak: int, smooth: float, tail: float, ringing: float, angle: float) -> Array:
    m = np.arange(500) - peak
    envelope = smooth * np.exp(np.where(m < 0, m / 8, -m / tail))
    return snapped(envelope + np.where((m >= 0) & (m < 60), ringing * np.exp(-m / 12) * np.cos(angle * m), 0))
