"""Delayed LMS, as its equations have it and with the delays retimed into the filter's sum."""

from dataclasses import KW_ONLY, dataclass
from functools import partial

from fxdsp.algorithms.arguments import check_count, check_real, check_switch
from fxdsp.algorithms.weights import Weights, adapt_flag, gated
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.datapath import Datapath
from fxdsp.graph.values import Value


@dataclass(frozen=True)
class DLMS(Algorithm):
    """LMS that adapts by the error and the input of ``delay`` samples ago.

    With ``u(n)`` the last ``taps`` values of ``x``, newest first::

        e(n)    = d(n) - sum(w * u(n))
        gain(n) = mu * e(n)
        w      <- w + gain(n - delay) * conj(u(n - delay))

    The longer the delay, the smaller the step must be: at ``delay = taps``, half that of `LMS`.

    Parameters
    ----------
    taps
        Length of the modelled response, in samples.
    mu
        Step size.
    delay
        Samples between an error and its update.
    retimed
        Spend the delays on registers in the adder tree, which shortens the critical path. The weights
        are the same at every sample, but ``y`` and ``e`` come `latency` samples late.

    References
    ----------
    Harada, Nishikawa and Kiya, "A Pipelined Architecture for Normalized LMS Adaptive Digital Filters",
    eqs. (1) and (2).
    """

    taps: int
    mu: float
    delay: int = 1
    _: KW_ONLY
    retimed: bool = False

    def __post_init__(self) -> None:
        check_count(self, "taps")
        check_real(self, "mu")
        check_count(self, "delay", least=0)
        check_switch(self, "retimed")

    @property
    def latency(self) -> int:
        """Samples from an input to its ``y`` and ``e``."""
        return self.delay if self.retimed else 0

    def step(self, q: Datapath, x: Value, d: Value, adapt: Value | None = None) -> dict[str, Value]:
        x, d, adapt = q.signal("x", x), q.signal("d", d), adapt_flag(q, adapt)
        mu = q.parameter("mu", "coefficient", self.mu)
        u = q.delay_line(x, self.taps + self.delay)
        # One register follows the tree; so do those that find no level of it to cut.
        cuts = max(min(self.latency, (self.taps - 1).bit_length()) - 1, 0)
        weights = Weights(q, u[: self.taps], x.is_complex or d.is_complex, partial(_cut_sum, q, cuts))
        y = q.signal("y", q.delay(weights.acc, self.latency - cuts))
        e = q.signal("e", q.delay(d, self.latency) - y)
        gain = q.delay(q.coefficient("gain", mu * e), self.delay - self.latency)
        weights.update(gated(q, adapt, gain), u[self.delay :])
        return {"y": y, "e": e}


def _cut_sum(q: Datapath, cuts: int, terms: Value) -> Value:
    """The sum of ``terms`` as it was ``cuts`` samples ago, by a tree with that many rows of registers."""
    levels, guard = (len(terms) - 1).bit_length(), 0
    for row in range(1, cuts + 1):
        depth = levels * row // (cuts + 1) - guard
        guard += depth
        sums = _group_sums(q, terms, 2**depth)
        register = q.state(f"sum{row}", "accumulator", len(sums), is_complex=sums.is_complex, guard=guard)
        register.next = sums
        terms = register
    return terms.sum()


def _group_sums(q: Datapath, terms: Value, size: int) -> Value:
    """The sum of each ``size`` neighbours, and last that of any left over."""
    whole = len(terms) // size * size
    sums = terms[:whole].reshape(-1, size).sum(axis=1)
    return sums if whole == len(terms) else q.concat(sums, terms[whole:].sum())
