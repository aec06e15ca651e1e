"""A PAM4 receiver that takes eight samples a clock, with an adaptive FFE and DFE.

python examples/pam4_receiver.py [FOLDER]
"""

import sys
from dataclasses import dataclass

import numpy as np

import fxdsp as fx

LEVELS = np.array([-3, -1, 1, 3]) / 4
CHANNEL = np.array([0.1, 0.5, 0.3, 0.14, 0.06, 0.03])  # the cursor is the second; the rest outweighs it
CURSOR = 2  # the FFE's taps before its own


@dataclass(frozen=True)
class Pam4Receiver(fx.FrameAlgorithm):
    """With ``u`` the last ``ffe`` samples, and ``past`` the last ``dfe`` symbols::

        soft = sum(c * u) - sum(b * past)
        y    = the level nearest to soft
        e    = symbol - soft

    The symbol is ``d`` where ``train`` is 1, and else ``y``. Once a frame, ``c`` and ``b`` take the
    sum of all lanes' LMS steps.
    """

    frame: int = 8
    ffe: int = 6
    dfe: int = 2
    mu: float = 2**-5

    latency = CURSOR + 1  # with the channel's

    def step(self, q: fx.Datapath, x: fx.Value, d: fx.Value, train: fx.Value) -> dict:
        x, train = q.signal("x", x), q.flag("train", train)
        known = q.delay(q.stream(q.control("d", d, format="s3/2")), self.latency)
        c = q.state("c", "coefficient", initial=2.0 * (np.arange(self.ffe) == CURSOR))
        b = q.state("b", "coefficient", size=self.dfe)
        symbols = q.state("symbols", "control", size=self.dfe, format="s3/2")

        # The FFE does all lanes at once: a row of u for each, from a line that has the newest first.
        line = q.delay_line(q.stream(x), self.frame + self.ffe - 1)
        u = line[np.arange(self.frame)[::-1, np.newaxis] + np.arange(self.ffe)]
        forward = q.accumulator("forward", u @ q.coefficient("c_tap", c, format="exact"))
        b_tap = q.coefficient("b_tap", b, format="exact")

        # The DFE cannot: each lane needs the decision of the one before.
        def lane(past, forward, known, train):
            soft = q.accumulator("soft", forward - b_tap @ past)
            y = q.cast(np.clip(soft, -1, 0.5), "s2/1", rounding="floor") + 0.25
            symbol = q.select(train, known, y)
            return q.concat(symbol, past)[:-1], (y, symbol - soft, past)

        symbols.next, (y, miss, pasts) = q.scan(lane, symbols, forward, known, train)
        e, mu = q.signal("e", miss), q.parameter("mu", "coefficient", self.mu)
        c.next = c + mu * (e @ u)
        b.next = b - mu * (e @ pasts)
        return {"y": q.stream(y), "e": q.stream(e)}

    def policy(self) -> fx.Policy:
        taps = {"c_tap": {"frac": 6}, "b_tap": {"frac": 7}}  # only the top bits are multiplied
        return fx.Policy("s7/6", "s17/14", "s10/7", points=taps | {"e": "s8/6"})


@dataclass(frozen=True)
class Backplane(fx.scenarios.Scenario):
    """Symbols through a channel that closes the eye, with noise. The first quarter is for training."""

    samples: int = 40_000
    noise: float = 0.015

    def signals(self, seed: int) -> dict[str, np.ndarray]:
        rng = np.random.default_rng(seed)
        d = rng.choice(LEVELS, self.samples)
        x = np.convolve(d, CHANNEL)[: self.samples] + rng.normal(0, self.noise, self.samples)
        return {"x": x, "d": d, "train": np.arange(self.samples) < self.samples // 4}


if __name__ == "__main__":
    receiver, signals = Pam4Receiver(), Backplane().signals(seed=0)
    closed = fx.metrics.symbol_errors(signals["d"], signals["x"] / CHANNEL.max())
    print(f"With no equaliser the symbol error rate is {closed.ser:.2f}. With one, by the ADC's bits:")
    over = {"x.word": [4, 5, 6, 7], "dfe": [1, 2]}
    table = fx.sweep(receiver, receiver.policy(), Backplane(), over=over, metrics=["ser"], window=0.5)
    print(table.pivot_table("ser", "x.word", "dfe"))

    folder = sys.argv[1] if sys.argv[1:] else "out/pam4_receiver"
    print(fx.vectors(receiver, receiver.policy(), folder, replace=True, **Backplane(2000).signals(seed=0)))
