"""Sines and rotations. Frequencies are in cycles a sample, and angles in turns."""

import math
from dataclasses import KW_ONLY, dataclass

from fxdsp.algorithms.arguments import check_choice, check_count, check_real
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.datapath import Datapath
from fxdsp.graph.values import Value
from fxdsp.policy.policy import Policy


@dataclass(frozen=True)
class _TableOscillator(Algorithm):
    frequency: float
    _: KW_ONLY
    table_bits: int = 10
    phase_bits: int = 32

    def __post_init__(self) -> None:
        check_real(self, "frequency", least=-0.5, most=0.5)
        check_count(self, "table_bits", least=2, most=20)
        check_count(self, "phase_bits", least=self.table_bits, most=128)

    def _carrier(self, q: Datapath) -> Value:
        """``exp(2j * pi * phase)`` from one table of the cosine. The first sample has phase 0."""
        bits, size = self.phase_bits, 1 << self.table_bits
        step = q.parameter(
            "frequency",
            "control",
            self.frequency,
            format=f"s{bits}/{bits}",
            rounding="half_even",
            overflow="wrap",
        )
        phase = q.state("phase", "control", format=f"u{bits}/{bits}", overflow="wrap")
        phase.next = phase + step
        index = q.control(
            "index", phase * size, format=f"u{self.table_bits}/0", rounding="floor", overflow="wrap"
        )
        quarter_back = q.select(index < size // 4, index + 3 * size // 4, index - size // 4)
        table = q.parameter("table", "coefficient", cosines(size))
        return q.complex(q.lookup(table, index), q.lookup(table, quarter_back))


@dataclass(frozen=True)
class NCO(_TableOscillator):
    """A numerically controlled oscillator: ``y = exp(2j * pi * frequency * n)``.

    It has no input. Drive ``frequency``, or give the length as ``options={"samples": n}``.

    Parameters
    ----------
    frequency
        In cycles a sample, from -1/2 to 1/2.
    table_bits
        The top bits of the phase that address the table. The worst spur lies about 6 dB a bit down.
    phase_bits
        The width of the phase, which sets the resolution of ``frequency``.
    """

    def step(self, q: Datapath) -> dict[str, Value]:
        return {"y": q.signal("y", self._carrier(q))}

    def policy(self) -> Policy:
        return Policy("s16/14", "s16/14", "s32/28")


@dataclass(frozen=True)
class Mixer(_TableOscillator):
    """``y = x * exp(2j * pi * frequency * n)``, by an `NCO` whose arguments it takes.

    A negative ``frequency`` brings a carrier down to baseband.
    """

    def step(self, q: Datapath, x: Value) -> dict[str, Value]:
        return {"y": q.signal("y", q.signal("x", x) * self._carrier(q))}

    def policy(self) -> Policy:
        # A corner of the square of complex inputs turns to sqrt(2).
        return Policy("s16/15", "s18/16", "s48/37", points={"y": {"int": 1}})


@dataclass(frozen=True)
class CORDIC(Algorithm):
    """Rotation by shifts and adds: stage i multiplies by ``1 +- 1j * 2**-i``, and gains about a bit.

    Hardware often truncates a stage's shifted operand before it adds or subtracts it. That is the point
    ``shifted``, which is exact unless a policy names it, as in ``points={"*.shifted": "s24/21"}``.

    Parameters
    ----------
    iterations
        The number of stages.
    mode
        ``"rotate"`` takes ``x`` and ``angle``, and gives ``y = x * exp(2j * pi * angle)``. ``"vector"``
        takes ``x``, and gives its magnitude ``y`` and its ``angle``, from -1/2 to 1/2.

    References
    ----------
    Volder, "The CORDIC Trigonometric Computing Technique", 1959.
    """

    iterations: int = 16
    _: KW_ONLY
    mode: str = "rotate"

    def __post_init__(self) -> None:
        check_count(self, "iterations", most=64)
        check_choice(self, "mode", ("rotate", "vector"))

    def inputs(self) -> dict[str, bool]:
        return {"x": True, "angle": True} if self.mode == "rotate" else {"x": True}

    def step(self, q: Datapath, x: Value, angle: Value | None = None) -> dict[str, Value]:
        x = q.signal("x", x)
        # The stages reach a little over a quarter turn each way, so a negation does half turns first.
        if angle is None:
            flip = x.real < 0
            rest = q.select(flip, q.select(x.imag < 0, -0.5, 0.5), 0)
        else:
            angle = q.signal("angle", angle)
            halves = q.control("half_turns", angle * 2, format="s32/0", rounding="half_up", overflow="wrap")
            flip = q.control("flip", halves, format="u1/0", overflow="wrap")
            rest = angle - (halves >> 1)
        z = q.select(flip, -x, x)

        stages = range(self.iterations)
        steps = q.parameter("steps", "coefficient", [math.atan(2.0**-i) / math.tau for i in stages])
        for i in stages:
            stage = q.block(f"stage{i}")
            shifted = stage.accumulator("shifted", z >> i, format="exact")
            turned = q.complex(-shifted.imag, shifted.real)
            clockwise = z.imag > 0 if angle is None else rest < 0
            z = stage.accumulator("z", q.select(clockwise, z - turned, z + turned))
            rest = stage.accumulator("rest", q.select(clockwise, rest + steps[i], rest - steps[i]))
        gain = q.parameter("gain", "coefficient", math.prod(1 / math.sqrt(1 + 4.0**-i) for i in stages))
        if angle is None:
            return {"y": q.signal("y", z.real * gain), "angle": q.signal("angle", rest)}
        return {"y": q.signal("y", z * gain)}

    def policy(self) -> Policy:
        # The stages grow by 1.65, and the largest complex input has the magnitude sqrt(2).
        return Policy("s16/15", "s22/21", "s24/21", points={"y": {"int": 1}})


def cosines(size: int) -> list[float]:
    """One period, mirrored from its first quarter, so that its symmetries and zeros are exact."""
    quarter = [math.sin(math.tau * (size // 4 - k) / size) for k in range(size // 4 + 1)]
    half = quarter + [-value for value in quarter[-2::-1]]
    return half + half[-2:0:-1]
