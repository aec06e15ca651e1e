"""The stimulus of a bundle that is given no inputs.

It begins with the worst inputs of the linear points, settles the design on noise, searches for stretches
that make ties, drives full scale and silence, searches again for the limits, and ends on noise. The search
runs the model: a stretch is kept only if it reaches a corner that is still wanted. A design with no ``d``
that misses an overflow is tried again from quiet noise. A write port reloads its array after the settling,
and writes at random in the search for the limits.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, Final

import numpy as np

from fxdsp.analysis.bounds.proof import Proof
from fxdsp.analysis.bounds.worst import leading_inputs, length_of
from fxdsp.errors import PointOverflowError
from fxdsp.export import patterns
from fxdsp.export.coverage import CornerCounter
from fxdsp.export.patterns import NOISE_BITS, RESPONSE_FRAC, Dice, Pattern
from fxdsp.export.spec import exact_inputs, format_of
from fxdsp.export.write_ports import write_ports
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Op
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import FLAG
from fxdsp.policy.names import halves_among, whole_name
from fxdsp.simulation.simulator import Simulator

RawInputs = dict[str, Array]  # raw words, by input

_LEVELS: Final = (1, 2, 3, 5, 8)  # bits under full scale, among which the noise is chosen
_QUIET: Final = 5  # likewise, at which a gain control winds up
_MOSTLY_LOW: Final = re.compile(r"reset|rst|clear|restart|load|hold|freeze|sync", re.I)
_TIES: Final = 8  # at each point; two tie rules agree on half of all ties, so one would not tell them apart
_PATIENCE: Final = 48  # stretches in a row that reach nothing new
_FOR_TIES: Final = (patterns.coarse, patterns.coarse, patterns.coarse, patterns.silence, patterns.whisper)
_FOR_LIMITS: Final = (
    patterns.least,
    patterns.largest,
    patterns.full_scale,
    patterns.alternating,
    *_FOR_TIES[2:],
)
# For d, and for every other input.
_ALWAYS: Final = (
    (patterns.full_scale, patterns.full_scale),
    (patterns.largest, patterns.least),
    (patterns.least, patterns.least),
    (patterns.least, patterns.largest),
    (patterns.alternating, patterns.alternating),
    (patterns.anything, patterns.anything),
    (patterns.whisper, patterns.whisper),
)


class DefaultStimulus:
    """``taps`` is the length of the response that ``d`` follows; by default, of the longest delay line.

    ``usual`` gives the word that each driven parameter keeps while the other inputs are noise.
    """

    def __init__(
        self,
        design: Design,
        initial: Mapping[str, Any],
        samples: int,
        seed: int,
        taps: int | None = None,
        usual: Mapping[str, int] | None = None,
    ) -> None:
        self._usual = usual or {}
        self._design, self._initial, self._samples, self._seed = design, initial, samples, seed
        self._formats = {name: format_of(design, index) for name, index in design.graph.inputs.items()}
        self._line = max((node.size for node in design.graph.nodes if node.op is Op.WINDOW), default=1)
        self._response = patterns.response(taps or self._line)
        self._frame, self._ports = design.graph.frame, write_ports(design, initial)
        self._counter = CornerCounter(design, samples)
        self._worst = leading_inputs(Proof(design, {}, initial), samples // 4)
        self._start()

    def _start(self) -> None:
        self._state, self._dice = self._initial, Dice(self._seed)
        self._wanted = Counter(
            {
                (name, corner): _TIES if corner == "ties" else 1
                for name, corners in self._counter.possible.items()
                for corner in corners
            }
        )
        self._kept: list[RawInputs] = []
        self._length = 0

    def words(self) -> RawInputs:
        if not self._formats:
            return {}
        words, missed = self._build(_LEVELS), set(self._wanted)
        overflows = {(name, corner) for name, corner in missed if corner in ("above", "below")}
        if not overflows or any(map(_is_target, self._formats)):
            return words
        # A slow gain control that has settled on loud noise rides out every burst.
        self._start()
        try:
            from_quiet = self._build((_QUIET,))
        except PointOverflowError:
            return words
        # Quiet noise works fewer bits, so it must gain an overflow and lose nothing.
        return from_quiet if self._wanted.keys() <= missed and overflows - self._wanted.keys() else words

    def _build(self, levels: Sequence[int]) -> RawInputs:
        total = self._samples
        for worst in self._worst:
            length = self._framed(length_of(worst))
            padded = {
                name: np.resize(np.append(raw, np.zeros(length, object)), length)
                for name, raw in worst.items()
            }
            self._try(padded | self._no_writes(length), length)
        half = -(-total // 2) - self._length
        level, settling = self._settling(self._framed(half // 2 if self._ports else half), levels)
        self._add(settling, len(next(iter(settling.values()))))
        if self._ports:
            self._reload(self._framed(half // 2), level)
        self._search(_FOR_TIES, total * 11 // 16)
        bursts = [(pair, total // 96) for pair in _ALWAYS]
        # The silence empties the delay lines and lets gains wind up, for the first burst to meet.
        quiet = min(max(self._line + 8, total // 20), total // 12)
        for pair, length in [((patterns.silence,) * 2, quiet), *bursts]:
            chosen = {name: pair[not _is_target(name)] for name in self._formats}
            length = self._framed(length)
            self._try(self._stretch(chosen, length), length)
        for delay, inverted in ((0, False), (1, True)):
            length = self._framed(total // 14)
            self._try(self._runaway(length, delay, inverted), length, only_if_new=True)
        self._search(_FOR_LIMITS, total * 63 // 64, writes=True)
        rest = total - self._length
        if not self._try(self._noise(rest, level), rest):
            self._add(self._silence(rest), rest)
        return {name: np.concatenate([stretch[name] for stretch in self._kept]) for name in self._formats}

    def _framed(self, length: int) -> int:
        """Rounded up to whole frames, as far as there is room."""
        return max(min(length + -length % self._frame, self._samples - self._length), 0)

    def _reload(self, length: int, level: int) -> None:
        """Noise, while each array is written anew and then restored; with milder words if those overflow."""
        for is_mild in (False, True):
            stretch = self._noise(length, level)
            for port in self._ports.values():
                stretch |= port.reload(length, self._dice, is_mild)
            if self._try(stretch, length):
                return

    def _add(self, stretch: RawInputs, length: int, only_if_new: bool = False) -> bool:
        counts, state = self._counter.count(exact_inputs(self._design, stretch, length), self._state)
        reached = +Counter({(name, corner): counts[name][corner] for name, corner in self._wanted})
        if only_if_new and not reached:
            return False
        self._wanted -= reached
        self._kept.append(stretch)
        self._state, self._length = state, self._length + length
        return True

    def _try(self, stretch: RawInputs, length: int, only_if_new: bool = False) -> bool:
        """As `_add`, but a stretch that overflows a point with the mode ``error`` is left out."""
        try:
            return self._add(stretch, length, only_if_new)
        except PointOverflowError:
            return False

    def _search(self, choices: Sequence[Pattern], end: int, writes: bool = False) -> None:
        failures = 0
        while self._wanted and failures < _PATIENCE:
            # Every other stretch is long enough to fill the delay line with itself first.
            wanted = self._line + 48 if failures % 2 else 24
            if (length := self._framed(min(wanted, end - self._length))) < 1:
                return
            chosen = {name: choices[self._dice.below(len(choices))] for name in self._formats}
            stretch = self._stretch(chosen, length)
            if writes:
                stretch |= {name: port.places(length, self._dice) for name, port in self._ports.items()}
            failures = 0 if self._try(stretch, length, only_if_new=True) else failures + 1

    def _stretch(self, chosen: Mapping[str, Pattern], length: int) -> RawInputs:
        return {
            name: self._flag(name, length, 8) if target == FLAG else chosen[name](target, length, self._dice)
            for name, target in self._formats.items()
        } | self._no_writes(length)

    def _silence(self, length: int) -> RawInputs:
        return self._stretch(dict.fromkeys(self._formats, patterns.silence), length)

    def _no_writes(self, length: int) -> RawInputs:
        return {name: np.full(length, -1, object) for name in self._ports}

    def _runaway(self, length: int, delay: int, inverted: bool) -> RawInputs:
        """A ``d`` at full scale that follows a small ``x``: only a weight past its limit could model it."""
        signs = self._dice.between(0, 1, length)
        followed = np.roll(signs, delay) ^ inverted
        stretch = {}
        for name, target in self._formats.items():
            if target == FLAG:
                stretch[name] = self._flag(name, length, 64)
            elif _is_target(name):
                stretch[name] = target.min_raw + followed * (target.max_raw - target.min_raw)
            else:
                stretch[name] = target.min_raw // 3 + signs * (target.max_raw // 3 - target.min_raw // 3)
        return stretch | self._no_writes(length)

    def _flag(self, name: str, length: int, rarity: int) -> Array:
        """An enable such as ``adapt`` is mostly 1, and a reset mostly 0."""
        usual = int(not _MOSTLY_LOW.search(name))
        return self._dice.among([1 - usual] + [usual] * (rarity * (1 if usual else 16) - 1), length)

    def _noise(self, length: int, level: int) -> RawInputs:
        """White inputs, and a ``d`` that is ``x`` through the response."""
        white = {name: self._dice.noise(length) for name in self._formats}
        fracs = {
            name: NOISE_BITS + level - (target.word - target.frac) for name, target in self._formats.items()
        }
        sources = halves_among("x", white)
        echoes = [
            np.convolve(white[name], self._response)[:length] if length else white[name] for name in sources
        ]
        if len(echoes) == len(halves_among("d", white)) == 2:
            # Turn the phase, so that both halves of the weights work.
            echoes = [echoes[0] - (echoes[1] >> 1), echoes[1] + (echoes[0] >> 1)]
        for name, echo in zip(filter(_is_target, white), echoes, strict=False):
            white[name], fracs[name] = (echo >> RESPONSE_FRAC) + (white[name] >> 11), fracs[sources[0]]
        return (
            {
                name: self._flag(name, length, 64)
                if target == FLAG
                else patterns.in_format(white[name], fracs[name], target, self._dice)
                for name, target in self._formats.items()
            }
            | {name: np.full(length, word, object) for name, word in self._usual.items()}
            | self._no_writes(length)
        )

    def _settling(self, length: int, levels: Sequence[int]) -> tuple[int, RawInputs]:
        """The level of noise on which the design does best, and that noise."""
        stretches = {level: self._noise(length, level) for level in levels}
        best = min(levels, key=lambda level: self._badness(stretches[level], length))
        return best, stretches[best]

    def _badness(self, stretch: RawInputs, length: int) -> tuple[bool, Fraction]:
        """What is left of ``d`` in the error at the end; for any other design, its saturations."""
        design = self._design
        simulator = Simulator(design, "jit", (), self._state, samples=length * len(_LEVELS))
        try:
            recording = simulator.process(exact_inputs(design, stretch, length))
        except PointOverflowError:
            return True, Fraction(0)
        errors = halves_among("e", design.graph.outputs)
        targets = [raw for name, raw in stretch.items() if _is_target(name)]
        if errors and targets:
            left = sum(_late_energy(recording.raw(name)) for name in errors)
            return False, Fraction(left + 1, sum(map(_late_energy, targets)) + 1)
        counts = simulator.overflows()
        return False, Fraction(
            sum(counts[name] for name in counts if design.quantizers[name].overflow != "wrap")
        )


def _is_target(name: str) -> bool:
    return whole_name(name) == "d"


def _late_energy(raw: Array) -> int:
    return sum(word * word for word in raw[len(raw) * 3 // 4 :].ravel().tolist())
