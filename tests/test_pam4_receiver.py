from fractions import Fraction

import numpy as np
import pytest

import fxdsp as fx
from examples.pam4_receiver import CHANNEL, Backplane, Pam4Receiver

RECEIVER = Pam4Receiver()


def rounded(value, frac):
    return Fraction(round(Fraction(value) * 2**frac), 2**frac)


def serial(x, d, train):
    """A symbol at a time, with the example's wordlengths. The taps move after every eighth."""
    c, b, u, past, y, e = [0, 0, 2, 0, 0, 0], [0, 0], [0] * 6, [0, 0], [], []
    c_step, b_step = np.zeros(6, object), np.zeros(2, object)
    for n, sample in enumerate(x):
        u = [rounded(sample, 6), *u[:-1]]
        forward = rounded(sum(rounded(tap, 6) * word for tap, word in zip(c, u, strict=True)), 7)
        soft = rounded(forward - sum(rounded(tap, 7) * word for tap, word in zip(b, past, strict=True)), 7)
        y.append(Fraction(-3 + 2 * sum(soft >= threshold for threshold in (-0.5, 0, 0.5)), 4))
        symbol = (Fraction(d[n - 3]) if n >= 3 else 0) if train[n] else y[-1]
        e.append(rounded(symbol - soft, 6))
        c_step, b_step = c_step + e[-1] * np.array(u) / 32, b_step - e[-1] * np.array(past) / 32
        past = [symbol, past[0]]
        if n % 8 == 7:
            c, b = ([rounded(tap, 14) for tap in moved] for moved in (c + c_step, b + b_step))
            c_step, b_step = 0 * c_step, 0 * b_step
    return y, e


def test_eight_lanes_give_the_bits_of_a_serial_loop():
    signals = Backplane(1600).signals(seed=1)

    run = fx.simulate(RECEIVER, RECEIVER.policy(), **signals)

    assert (run["y"].tolist(), run["e"].tolist()) == serial(**signals)
    assert (run["y"][403:] != signals["d"][400:-3]).any()  # so wrong decisions were fed back too


@pytest.mark.parametrize("noise", [0.005, 0.015])
def test_it_opens_a_closed_eye(noise):
    scenario = Backplane(noise=noise)
    signals = scenario.signals(seed=0)

    table = fx.sweep(RECEIVER, RECEIVER.policy(), scenario, runs=3, window=0.5, metrics=["ser", "ser_bound"])

    assert fx.metrics.symbol_errors(signals["d"], signals["x"] / CHANNEL.max()).ser > 0.4
    assert table.ser.tolist() == table.overflows.tolist() == [0, 0, 0]
    assert table.ser_bound.max() < 2e-4
