"""The examples of J. Aa. Sørensen's notes, "Adaptive FIR Filters", that deal with sound."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any, Final

import numpy as np

from fxdsp.algorithms.arguments import check_count, check_real
from fxdsp.numeric.exact import Array
from fxdsp.scenarios.base import Scenario, Signals, spans
from fxdsp.scenarios.checks import MAX_SAMPLES, as_taps, check_between, settle
from fxdsp.scenarios.identification import PlantScenario
from fxdsp.scenarios.repeatable import band_pass, gaussian, generator, norm, sine, snapped

_DIRECT_LAG: Final = 16  # 0.7 m from the loudspeaker to the microphone, at 8 kHz
_REVERBERATION_SAMPLES: Final = 2000  # to fall by 60 dB: 0.25 s


class _Default(int):
    """A number that the caller did not give."""


_SYNTHETIC_TAPS: Final = _Default(300)


@dataclass(frozen=True)
class AcousticEcho(PlantScenario):
    """A loudspeaker heard through a room, with no noise. See `PlantScenario` for the other arguments.

    Parameters
    ----------
    room
        The room's impulse response. By default it is synthetic: a direct path, and decaying noise for
        reflections, with a norm of 1/2 and the same for every seed.
    taps
        Where the response is cut off; None keeps it all, as does the default for a ``room`` of your own.
    """

    room: Any = None
    _: KW_ONLY
    taps: int | None = _SYNTHETIC_TAPS
    samples: int = 16_000
    source: Any = "synthetic_speech"
    noise_db: float | None = None

    def __post_init__(self) -> None:
        if self.room is not None:
            rate = getattr(self.room, "rate", None)
            settle(self, _rate=rate, room=as_taps(self.room, f"{type(self).__name__}: room"))
            if isinstance(self.taps, _Default):
                settle(self, taps=None)
        super().__post_init__()
        if self.taps is not None and not isinstance(self.taps, _Default):
            check_count(self, "taps")

    def _plants(self, seed: int) -> dict[int, Array]:
        return {0: (_synthetic_room() if self.room is None else np.array(self.room))[: self.taps]}


def _synthetic_room() -> Array:
    decay = snapped(1e-3 ** (np.arange(_REVERBERATION_SAMPLES) / _REVERBERATION_SAMPLES))
    reflections = gaussian(generator(0, "room"), len(decay)) * decay
    taps = np.concatenate([np.zeros(_DIRECT_LAG), [norm(reflections)], reflections])
    return taps / (2 * norm(taps))


@dataclass(frozen=True, kw_only=True)
class NoiseCancelling(PlantScenario):
    """Speech buried in noise, with a second microphone that hears only the noise.

    ``x`` is unit white noise, and ``d`` is ``talk`` plus ``x`` through a 31-tap band-pass from 0.1 to 0.4 of
    Nyquist. The error should approach the truth ``clean``. See `PlantScenario` for the arguments.
    """

    samples: int = 80_000
    rms: float | None = 1.0
    noise_db: float | None = None
    talk: Any = "synthetic_speech"
    talk_db: float | None = -9.0

    def blocks(self, seed: int = 0) -> Iterator[Signals]:
        return (block | {"clean": block["noise"]} for block in super().blocks(seed))

    def _plants(self, seed: int) -> dict[int, Array]:
        return {0: band_pass(31, 0.1, 0.4)}


@dataclass(frozen=True, kw_only=True)
class LineEnhancer(Scenario):
    """A sine in white noise as ``d``, to be predicted from its own past, ``x``.

    The output should approach the truth ``clean``, the sine.

    Parameters
    ----------
    frequency
        In cycles a sample.
    delay
        Of ``x`` behind ``d``, in samples.
    """

    samples: int = 20_480
    frequency: float = 0.1
    amplitude: float = 1.0
    noise_rms: float = 10.0
    delay: int = 1

    def __post_init__(self) -> None:
        check_count(self, "samples", 1, MAX_SAMPLES)
        check_between(self, "frequency", 0, 0.5)
        check_between(self, "amplitude", 0, math.inf)
        check_real(self, "noise_rms")
        check_count(self, "delay")

    def blocks(self, seed: int = 0) -> Iterator[Signals]:
        rng, past = generator(seed, "noise"), np.zeros(self.delay)
        for start, stop in spans(self.samples):
            clean = self.amplitude * sine(self.frequency * np.arange(start, stop))
            noise = self.noise_rms * gaussian(rng, stop - start)
            x, past = np.split(np.concatenate([past, clean + noise]), [stop - start])
            yield {"x": x, "d": clean + noise, "noise": noise, "clean": clean}
