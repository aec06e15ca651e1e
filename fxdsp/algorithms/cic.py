"""The cascaded integrator-comb decimator."""

from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from typing import Final

from fxdsp.algorithms.arguments import check_count
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.datapath import Datapath
from fxdsp.graph.values import Value
from fxdsp.policy.names import VALID

# Integrators grow without end, and only modular arithmetic lets the combs undo that. In float64 they
# would lose their low bits within thousands of samples, so a float64 input enters this format.
_FOR_FLOAT_INPUT: Final = "s128/96"


@dataclass(frozen=True)
class CIC(Algorithm):
    """``order`` moving sums of ``rate * delay`` samples, with an output on the last of each ``rate`` inputs.

    The gain ``(rate * delay)**order`` is taken off by a shift, so what is left is 1 when that is a
    power of two, and otherwise between 1/2 and 1. The integrators wrap by design: they and the combs
    are wider than ``x`` by the bits of that gain, which makes the result exact however often they do.
    The point ``decimated``, before the first comb, is exact unless a policy prunes its low bits.

    References
    ----------
    Hogenauer, "An Economical Class of Digital Filters for Decimation and Interpolation", 1981.
    """

    order: int
    rate: int
    _: KW_ONLY
    delay: int = 1

    def __post_init__(self) -> None:
        check_count(self, "order", most=32)
        check_count(self, "rate")
        check_count(self, "delay", most=1024)

    @property
    def _growth(self) -> int:
        return ((self.rate * self.delay) ** self.order - 1).bit_length()

    def step(self, q: Datapath, x: Value) -> dict[str, Value]:
        total = q.control("entry", q.signal("x", x), like="x", if_float=_FOR_FLOAT_INPUT)
        for n in range(self.order):
            integrator = q.state(
                f"integrator{n}",
                "control",
                is_complex=x.is_complex,
                like="entry",
                guard=self._growth,
                overflow="wrap",
            )
            integrator.next = integrator + total
            total = integrator.next

        count = q.state("count", "control", format=f"u{self.rate.bit_length()}/0")
        valid = q._paced(count >= self.rate - 1, Fraction(1, self.rate))
        count.next = q.select(valid, 0, count + 1)

        slow, last = q.when(valid), f"integrator{self.order - 1}"
        total = q.control("decimated", total, format="exact", like=last, overflow="wrap")
        for n in range(self.order):
            # Saved states know the first comb's line by the integrator's name.
            earlier = slow.delay_line(total, self.delay + 1, name="" if n else last)[self.delay]
            total = slow.control(f"comb{n}", total - earlier, like="integrator0", overflow="wrap")
        return {"y": slow.signal("y", total >> self._growth), VALID: valid}
