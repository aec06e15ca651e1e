"""A synthetic, speech-like source."""

from dataclasses import KW_ONLY, dataclass
from functools import cache
from typing import Final

import numpy as np

from fxdsp.algorithms.arguments import check_real
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.datapath import Datapath
from fxdsp.graph.values import Value
from fxdsp.numeric.exact import Array
from fxdsp.scenarios.repeatable import gaussian, generator, root_mean_square, running, sine
from fxdsp.scenarios.sources import PILOT_SAMPLES, Source, Stream
from fxdsp.support.forking import cached_property

_RATE: Final = 8000
_SYLLABLES_AT_A_GO: Final = 16
_LENGTHS: Final = (800, 2400)  # of a syllable, in samples
_PAUSE_CHANCE: Final = 0.25
_PAUSES: Final = (1000, 6000)
_VOICED_CHANCE: Final = 0.8
_PITCH_HZ: Final = (95, 210)  # of a talker, whose syllables lie within 15 % of it
_FORMANTS_HZ: Final = ((300, 800), (900, 2200), (2400, 3100))
_RADII: Final = (0.97, 0.96, 0.94)  # bandwidths of about 80, 100 and 160 Hz
_TILT: Final = 0.7  # the pole that softens the glottal pulses
_BREATH: Final = 0.01  # noise in a voiced sound, against pulses of height 1
_HISS: Final = 0.04  # noise in an unvoiced one
_MAX_CREST: Final = 15  # a rare phrase is turned down, so that the default level never clips
_FADED: Final = 2.0**-40  # under this the ringing is cut, so that pauses reach true zero


@dataclass(frozen=True)
class SyntheticSpeech(Source):
    """Not speech, but as hard on an adaptive filter: pitch, moving formants and pauses, at 8 kHz.

    Each syllable is a train of pulses with a gliding pitch, or a hiss, under a rising and falling envelope.
    It goes through three resonators that glide from the last syllable's formants to its own.

    Parameters
    ----------
    rms
        The level over a long run, pauses included.
    floor
        The rms of a white background, as a fraction of the level. With 0, pauses are digital silence.
    """

    _: KW_ONLY
    rms: float | None = 1 / 16
    floor: float = 2.0**-9

    def __post_init__(self) -> None:
        super().__post_init__()
        check_real(self, "floor", most=1)

    def stream(self, rng: "np.random.Generator") -> Stream:
        voice, background = rng.spawn(2)
        talker, ready = _Talker(voice), np.empty(0)

        def take(count: int) -> Array:
            nonlocal ready
            parts, held = [ready], len(ready)
            while held < count:
                parts.append(talker.phrase())
                held += len(parts[-1])
            talk, ready = np.split(np.concatenate(parts), [count])
            floor = gaussian(background, count) * (self.floor * self.level) if self.floor else 0.0
            return talk * self.level + floor

        return take

    @cached_property
    def _pilot(self) -> Array:
        """The same samples as any source's. Members of an envelope differ only in how these two are mixed."""
        if type(self) is not SyntheticSpeech:
            return self.signal(PILOT_SAMPLES)
        talk, background = _pilot_parts()
        return talk * self.level + background * (self.floor * self.level)


@cache
def _pilot_parts() -> tuple[Array, Array]:
    talk = SyntheticSpeech(rms=1, floor=0).signal(PILOT_SAMPLES)
    return talk, gaussian(generator(0, "x").spawn(2)[1], PILOT_SAMPLES)


class _Talker:
    def __init__(self, rng: "np.random.Generator") -> None:
        self._rng, self._tract = rng, running(_VocalTract())
        self._pitch = self._between(*_PITCH_HZ) / _RATE
        self._formants = self._vowel()

    def phrase(self) -> Array:
        """The next few syllables, each with any pause after it, at an rms of 1."""
        syllables = [self._syllable() for _ in range(_SYLLABLES_AT_A_GO)]
        talk = self._tract(**{name: np.concatenate([s[name] for s in syllables]) for name in syllables[0]})
        return talk / max(root_mean_square(talk), abs(talk).max() / _MAX_CREST)

    def _syllable(self) -> dict[str, Array]:
        length = int(self._between(*_LENGTHS))
        pause = int(self._between(*_PAUSES)) if self._rng.random() < _PAUSE_CHANCE else 0
        progress = np.arange(length) / length
        drive = np.zeros(length + pause)
        drive[:length] = self._excitation(progress) * (4 * self._between(0.3, 1)) * progress * (1 - progress)
        glide = np.concatenate([progress, np.ones(pause)])
        before, self._formants = self._formants, self._vowel()
        moves = enumerate(zip(before, self._formants, strict=True), 1)
        return {"x": drive} | {f"cos{k}": start + (end - start) * glide for k, (start, end) in moves}

    def _excitation(self, progress: Array) -> Array:
        noise = gaussian(self._rng, len(progress))
        if self._rng.random() >= _VOICED_CHANCE:
            return noise * _HISS
        start, end = (self._pitch * self._between(0.85, 1.15) for _ in range(2))
        cycles = np.floor(len(progress) * progress * (start + (end - start) / 2 * progress))
        return np.diff(cycles, prepend=0) - (start + end) / 2 + noise * _BREATH  # pulses, less their mean

    def _vowel(self) -> Array:
        """The cosines of three formants' angles."""
        return sine(0.25 - np.array([self._between(*band) for band in _FORMANTS_HZ]) / _RATE)

    def _between(self, low: float, high: float) -> float:
        return low + (high - low) * self._rng.random()


@dataclass(frozen=True)
class _VocalTract(Algorithm):
    """A low-pass pole, then three resonators with unit gain at 0 Hz."""

    def step(self, q: Datapath, x: Value, cos1: Value, cos2: Value, cos3: Value) -> dict[str, Value]:
        def faded(value: Value) -> Value:
            return q.select(abs(value) < _FADED, 0, value)

        glottis = q.state("glottis", "signal")
        glottis.next = faded(q.parameter("tilt", "coefficient", _TILT) * glottis + q.signal("x", x))
        y = glottis.next
        for k, (cosine, radius) in enumerate(zip((cos1, cos2, cos3), _RADII, strict=True), 1):
            part = q.block(f"formant{k}")
            r = part.parameter("radius", "coefficient", radius)
            a1, a2 = 2 * r * q.signal(f"cos{k}", cosine), r * r
            last, older = part.state("last", "signal"), part.state("older", "signal")
            last.next, older.next = faded((1 - a1 + a2) * y + a1 * last - a2 * older), last
            y = last.next
        return {"y": y}
