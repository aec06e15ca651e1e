"""The weights of an LMS filter, as a block that larger structures share."""

from collections.abc import Callable

from fxdsp.graph.datapath import Datapath
from fxdsp.graph.values import Value


def adapt_flag(q: Datapath, adapt: Value | None) -> Value | None:
    """The point of the optional input ``adapt``."""
    return None if adapt is None else q.flag("adapt", adapt)


def gated(q: Datapath, adapt: Value | None, gain: Value) -> Value:
    """The gain, or 0 where ``adapt`` is 0."""
    return gain if adapt is None else q.select(adapt, gain, 0)


class Weights:
    """An output phase and an update phase, apart because the error needs every block's output.

    ``acc = sum(tap * u)`` is there once the block is made; `update` does ``w <- w + gain * conj(u)``.
    ``adder`` sums the products, for a structure that puts registers in the sum.
    """

    def __init__(
        self, q: Datapath, u: Value, is_complex: bool = False, adder: Callable[[Value], Value] = Value.sum
    ) -> None:
        self.q = q
        self.w = q.state("w", "coefficient", size=len(u), is_complex=is_complex)
        tap = q.coefficient("tap", self.w, format="exact")
        self.acc = q.accumulator("acc", adder(q.accumulator("product", tap * u)))

    def update(self, gain: Value, u: Value, leakage: Value | None = None) -> None:
        self.move(gain * u.conj(), leakage)

    def move(self, change: Value, leakage: Value | None = None) -> None:
        """``w <- w - leakage * w + change``."""
        q, w = self.q, self.w
        kept = w if leakage is None else w - q.coefficient("leak", leakage * w, like="w")
        w.next = kept + q.coefficient("update", change, like="w")
