"""Follow the difference between a run and a twin that has been given rounding errors.

The twin first rounds, until its errors are spread over the modes as real ones would be. Then it runs free,
and after each block its difference is scaled back to one size: Benettin's method for a Lyapunov exponent.
"""

import math
from collections import defaultdict
from typing import Any, Final

import numpy as np

from fxdsp.analysis.probes import slice_of
from fxdsp.analysis.stability.injection import Injected, Injection
from fxdsp.analysis.stability.nominal import VALUES_A_BLOCK, Nominal, State, Subject
from fxdsp.numeric.exact import Array
from fxdsp.simulation.backends import plan
from fxdsp.simulation.simulator import Simulator

KICK: Final = 2.0**-36  # the grid of a point, over its rms
_KICKED: Final = 1 / 6  # of the run
_APART: Final = 1e-6  # the difference at a block's start: linear, and yet far above float64's own errors
_MOST_GAIN: Final = 9.0  # nepers, while the twin rounds
_MOST_GROWTH: Final = 22.0  # nepers in all, after which float64's own errors spoil the run
_RISE, _FALL = 3.0, 7.0  # the most nepers in a block
_WIPED: Final = 40.0  # nepers that stand for a difference which has become 0
_MATTERS: Final = 0.02  # a register's share
_LEAST_BLOCKS: Final = 96
# Errors that die within a few samples would take thousands of blocks, so they are followed in some stretches.
_STRETCHES, _TRIES_A_STRETCH = 8, 60


def relative_errors(subject: Subject, twin: State, base: State, sizes: dict[str, float]) -> dict[str, float]:
    """For each memory, the rms of the difference over its own size."""
    with np.errstate(all="ignore"):
        return {
            name: float(np.linalg.norm((twin[name] - base[name]) / sizes[name])) / base[name].size ** 0.5
            for name in subject.memories
        }


class Growth:
    """Of one run.

    Attributes
    ----------
    samples, lengths, nepers
        The middle and the length of each block, and the mean log of the registers' difference in it.
    followed
        For each of these, the samples over which it has been followed: those skipped do not count.
    shares
        For each of these, each register's share of its power.
    end
        The sample up to which it was followed.
    wiped
        How often it became exactly 0.
    """

    def __init__(self, subject: Subject, injected: Injected, nominal: Nominal) -> None:
        self._subject, self._injected, self._nominal = subject, injected, nominal
        (self._kernel,) = plan([subject.design], 2 * subject.total_samples)
        graph = subject.design.graph
        halves = {half: name for name, both in subject.memories.items() for half in both}
        self._registers = {half: name for half, name in halves.items() if half in graph.points}
        width = sum(graph.nodes[graph.memories[half]].size for half in self._registers)
        steps = min(nominal.edges[-1] // subject.frame // _LEAST_BLOCKS, VALUES_A_BLOCK // width)
        self._longest = max(steps, 1) * subject.frame
        self.samples: list[float] = []
        self.followed: list[float] = []
        self.lengths: list[int] = []
        self.nepers: list[float] = []
        self.shares: list[dict[str, float]] = []
        self._units: list[dict[str, float]] = []  # what turns relative nepers into absolute ones
        self._shrunk = 0.0  # nepers, by all rescalings
        self.wiped, self.end, self._tries, self._followed, self._grown = 0, 0, 0, 0, 0.0
        self._at, self._base, self._twin = 0, nominal.states[0], nominal.states[0]
        end = nominal.edges[-1]
        if not self._kick(_KICKED * end):
            return
        lowest = -min(math.log(self._distance(self._twin, self._base, self._at) / KICK), _MOST_GAIN)
        length = min(16 * subject.frame, self._longest)
        while self._at < end and self._grown - lowest < _MOST_GROWTH:
            length = self._follow(min(length, end - self._at))
            lowest = min(lowest, self._grown)
            stretch, tries = divmod(self._tries, _TRIES_A_STRETCH)
            if not tries and (start := min(stretch * end // _STRETCHES, end)) > self._at:
                self._skip_to(nominal.block_at(start) + 1)

    def rises(self) -> Array:
        """In each block, the most nepers by which the error has risen, in all or in one register.

        A register that swells with its error, as RLS's ``P`` does in silence, hardly shows in the whole.
        """
        nepers = np.array(self.nepers)
        rises = nepers - np.minimum.accumulate(nepers)
        for name in self.shares[0] if self.shares else ():
            share, unit = (np.array([row[name] for row in rows]) for rows in (self.shares, self._units))
            own = nepers + unit + np.log(np.where(share > 0, share, np.nan)) / 2
            rises = np.fmax(rises, (own - np.fmin.accumulate(own)) * (share > _MATTERS))
        return rises

    def _kick(self, until: float) -> bool:
        """Let the twin round until then, or until it differs. False if it never does."""
        nominal, inner = self._nominal, self._subject.design.graph.points
        points = [name for name in self._subject.rounded if inner[name].kind != "input"]
        for block in range(nominal.block_at(self._at + 1), len(nominal.edges) - 1):
            grids = {name: Injection(KICK * nominal.rms(name, slice(block, block + 1))) for name in points}
            simulator, stop = self._injected.start(grids, self._twin), nominal.edges[block + 1]
            simulator.process(slice_of(nominal.inputs, self._at, stop))
            self._at, self._base = stop, nominal.states[block + 1]
            state = simulator.state()
            self._twin = self._base | {name: state[name] for name in self._subject.memories}
            distance = self._distance(self._twin, self._base, stop)
            if not math.isfinite(distance):
                break
            if distance and (stop >= until or distance > KICK * math.exp(_MOST_GAIN)):
                return True
        self._at = nominal.edges[-1]
        return False

    def _follow(self, length: int) -> int:
        """Try a block of this length, and give that of the next."""
        frame, stop = self._subject.frame, self._at + length
        self._tries += 1
        scale = _APART / self._distance(self._twin, self._base, stop)
        twin = self._beside(self._base, scale)
        (base, base_steps), (twin, twin_steps) = (self._run(state, stop) for state in (self._base, twin))
        distance = self._distance(twin, base, stop)
        change = math.log(distance / _APART) if distance else -_WIPED
        if not -_FALL < change < _RISE and length > frame:
            return max(length // frame // 3, 1) * frame
        self._at, self._base, self._twin = stop, base, twin
        if not math.isfinite(change):
            self._at = self._nominal.edges[-1]
            return length
        self.end, self._followed = stop, self._followed + length
        self._shrunk -= math.log(scale)
        self._note(twin_steps, base_steps, length)
        self._grown += change
        if not distance:
            self.wiped, self._shrunk = self.wiped + 1, self._shrunk - _WIPED
            self._kick(0)
        return min(2 * length if -_FALL / 3 < change < _RISE / 4 else length, self._longest)

    def _skip_to(self, edge: int) -> None:
        """But stop short of a swell, in which errors may behave otherwise."""
        nominal = self._nominal
        now = nominal.block_at(self._at)
        if len(swells := np.flatnonzero(nominal.swollen[now:edge])):
            edge = now + int(swells[0]) - 1
        if edge <= now:
            return
        if edge < len(nominal.edges) - 1:
            scale = _APART / self._distance(self._twin, self._base, nominal.edges[edge])
            self._twin, self._base = self._beside(nominal.states[edge], scale), nominal.states[edge]
            self._shrunk -= math.log(scale)
        self._at = nominal.edges[edge]

    def _beside(self, state: State, scale: float) -> State:
        """A state with the present difference added, scaled."""
        twin, base = self._twin, self._base
        return state | {
            name: state[name] + scale * (twin[name] - base[name]) for name in self._subject.memories
        }

    def _run(self, state: State, stop: int) -> tuple[State, dict[str, Array]]:
        """The state after a block, and each register in each of its steps."""
        simulator = Simulator(self._subject.design, self._kernel, self._registers, state)
        recording = simulator.process(slice_of(self._nominal.inputs, self._at, stop))
        return simulator.state(), {name: recording._records[name] for name in self._registers}

    def _distance(self, twin: State, base: State, sample: int) -> float:
        return math.hypot(*relative_errors(self._subject, twin, base, self._nominal.sizes(sample)).values())

    def _note(self, twin: dict[str, Array], base: dict[str, Array], length: int) -> None:
        """Average over a block's steps: a sample of them would catch a ringing error at any phase."""
        sizes, powers = self._nominal.sizes(self._at), defaultdict[str, Any](float)
        for half, name in self._registers.items():
            errors = (twin[half] - base[half]).reshape(len(base[half]), -1) / (sizes[name] * _APART)
            powers[name] += np.einsum("ij,ij->i", errors, errors) / errors.shape[1]
        total = np.sum([*powers.values()], axis=0)
        if len(steps := np.flatnonzero(total)):
            early = length - (steps.mean() + 1) * self._subject.frame
            self.samples.append(self._at - early)
            self.lengths.append(length)
            self.followed.append(self._followed - early)
            self.nepers.append(self._grown + float(np.log(total[steps]).mean()) / 2)
            self._units.append({name: math.log(sizes[name]) + self._shrunk - self._grown for name in powers})
            self.shares.append({name: (power[steps] / total[steps]).mean() for name, power in powers.items()})
