"""A 16-QAM receiver: NCO and mixer, CIC, matched FIR, and an LMS equaliser started from a centre spike.

python examples/down_converter.py [FOLDER]
"""

import sys
from dataclasses import dataclass

import numpy as np
from scipy import signal

import fxdsp as fx
from fxdsp.algorithms import CIC, FIR, LMS, Chain, Mixer

CARRIER = 0.21  # cycles a sample
RATE = 8  # samples a symbol
DELAY = 8  # symbols from the transmitter to the equaliser's output
SPIKE = {"equaliser.w": np.eye(11)[5]}

receiver = Chain(
    mixer=Mixer(-CARRIER),
    cic=CIC(order=3, rate=RATE),
    fir=FIR([-0.3, 2.6, -0.3]),  # lifts the CIC's droop, and the half that a real carrier loses
    equaliser=LMS(taps=11, mu=0.25),
)


@dataclass(frozen=True)
class Qam16(fx.scenarios.Scenario):
    """Symbols through a channel with two echoes, on a real carrier. ``d`` is the training sequence."""

    samples: int = 6000 * RATE

    def signals(self, seed: int) -> dict[str, np.ndarray]:
        rng = np.random.default_rng(seed)
        symbols = rng.choice([-3, -1, 1, 3], (self.samples // RATE, 2)) @ [1, 1j] / 8
        pulses = signal.upfirdn(RATE * signal.firwin(25, 1 / RATE), symbols, up=RATE)[: self.samples]
        received = signal.lfilter(np.kron([0.8, 0.2j, -0.1], np.eye(RATE)[0]), 1, pulses)
        x = (received * np.exp(2j * np.pi * CARRIER * np.arange(self.samples))).real
        training = np.repeat(np.r_[np.zeros(DELAY), symbols[:-DELAY]], RATE)
        return {"x": x + rng.normal(0, 1e-3, self.samples), "d": training}


if __name__ == "__main__":
    policy = receiver.policy()
    over = {"signal.frac": [6, 8, 10, 15], "equaliser.w.frac": [8, 10, 12, 22]}
    table = fx.sweep(receiver, policy, Qam16(), over=over, runs=2, metrics=["evm_db"], initial=SPIKE)
    floating = fx.sweep(receiver, fx.FLOAT64, Qam16(), runs=2, metrics=["evm_db"], initial=SPIKE)
    print(f"EVM in dB; float64 gives {floating.evm_db.mean():.1f}:")
    print(table.pivot_table("evm_db", "signal.frac", "equaliser.w.frac").round(1))

    chosen = policy.vary({"signal.frac": 10, "equaliser.w.frac": 12})
    folder = sys.argv[1] if sys.argv[1:] else "out/down_converter"
    print(fx.vectors(receiver, chosen, folder, initial=SPIKE, replace=True, **Qam16(2400).signals(seed=0)))
