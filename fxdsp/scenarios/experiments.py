"""The system identifications of three papers. No paper lists its plant's taps, so ours are assumed."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from fxdsp.algorithms.arguments import check_choice
from fxdsp.numeric.exact import Array
from fxdsp.scenarios.checks import check_between
from fxdsp.scenarios.identification import PlantScenario, SystemIdentification
from fxdsp.scenarios.repeatable import band_pass, snapped
from fxdsp.scenarios.sources import AR1


@dataclass(frozen=True, kw_only=True)
class BandPassIdentification(PlantScenario):
    """Unit white noise through a 51-tap band-pass from 0.3 to 0.4 of Nyquist, with no noise.

    References
    ----------
    J. Aa. Sørensen, "Adaptive FIR Filters", the first example.
    """

    samples: int = 2000
    rms: float | None = 1.0
    noise_db: float | None = None

    def _plants(self, seed: int) -> dict[int, Array]:
        return {0: band_pass(51, 0.3, 0.4)}


@dataclass(frozen=True)
class ColouredIdentification(SystemIdentification):
    """A random plant of 100 taps, on AR(1) input with a pole of 0.99 and unit drive.

    The noise has a variance of 1e-4, and follows the input if ``rms`` scales that.

    References
    ----------
    Harada, Nishikawa and Kiya, "A Pipelined Architecture for Normalized LMS Adaptive Digital Filters",
    the first experiment.
    """

    plant: Any = 100
    _: KW_ONLY
    source: Any = AR1(0.99, rms=None)  # noqa: RUF009 (frozen)
    noise_db: float | None = -57.0115  # 1e-4 (1 - 0.99^2)
    noise_reference: str = "input"


@dataclass(frozen=True)
class PlantChange(SystemIdentification):
    """A random plant of 100 taps on unit white input, drawn again at sample 1,000; noise is 40 dB down.

    This is the second experiment of the paper that `ColouredIdentification` cites; its filter has 200 taps.
    """

    plant: Any = 100
    _: KW_ONLY
    samples: int = 4000
    rms: float | None = 1.0
    noise_db: float | None = -40.0
    noise_reference: str = "input"
    change_at: int | None = 1000


@dataclass(frozen=True)
class BorderPlant(PlantScenario):
    """A smooth plant of 11 taps, linear or Volterra: ``d = s + quadratic * s**2 + noise``.

    ``s`` is unit white input through ``exp(-k / 4)`` for the shape ``"decay"``, or ``exp(-(k - 5)**2 / 18)``
    for ``"bell"``. The noise is 40 dB under the input. `response` is the first-order kernel.

    References
    ----------
    Batista, Tobias and Seara, on removing the border effect of IFIR and interpolated Volterra filters.
    """

    shape: str = "decay"
    _: KW_ONLY
    quadratic: float = 0.0
    samples: int = 30_000
    rms: float | None = 1.0
    noise_db: float | None = -40.0
    noise_reference: str = "input"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self, "shape", ("decay", "bell"))
        check_between(self, "quadratic", -1e9, 1e9)

    def kernels(self) -> tuple[Array, Array]:
        """The first-order kernel, and the symmetric second-order one."""
        linear = self._schedule(0)[0]
        return linear, self.quadratic * np.outer(linear, linear)

    def _plants(self, seed: int) -> dict[int, Array]:
        k = np.arange(11)
        return {0: snapped(np.exp(-k / 4 if self.shape == "decay" else -((k - 5) ** 2) / 18))}

    def _echo(self, seed: int) -> Callable[[Array, int], Array]:
        linear = super()._echo(seed)

        def echo_of(x: Array, first: int) -> Array:
            s = linear(x, first)
            return s + self.quadratic * s * s

        return echo_of
