"""An elliptic low-pass, from scipy's design to chosen formats and a bundle for the hardware team.

python examples/elliptic.py [FOLDER]
"""

import sys

import numpy as np
from scipy import signal

import fxdsp as fx
from fxdsp.algorithms import SOS

PASSBAND = 0.05  # cycles a sample
MAX_PASSBAND_ERROR_DB = 0.1
MIN_SQNR_DB = 70

design = signal.ellip(6, 0.5, 80, 2 * PASSBAND, output="sos")
noise = fx.scenarios.Recorded(x=np.random.default_rng(0).uniform(-0.5, 0.5, 20_000))


def passband_error_db(lowpass: SOS, word: int) -> float:
    response = lowpass.frequency_response(fx.Policy(coefficient=f"s{word}/{word - 2}")).loc[:PASSBAND]
    return (response.rounded_db - response.design_db).abs().max()


# 1. Coefficients. scipy puts the whole gain into the first section, where it rounds badly.
lowpass = SOS(design, scale="linf")
print("bits  worst passband error in dB: unscaled, scaled")
for word in range(12, 20, 2):
    print(f"{word:4}  {passband_error_db(SOS(design), word):6.2f} {passband_error_db(lowpass, word):6.2f}")
word = next(word for word in range(8, 32) if passband_error_db(lowpass, word) <= MAX_PASSBAND_ERROR_DB)

# 2. The sections' outputs, judged against float arithmetic on those rounded coefficients.
start = fx.Policy("s16/15", f"s{word}/{word - 2}", "exact", points={"section*.y": {"int": 1}})
table = fx.sweep(lowpass, start, noise, over={"section*.y.frac": range(14, 24)}, metrics=["sqnr_rounded_db"])
print(table[["section*.y.frac", "sqnr_db", "sqnr_rounded_db", "overflows"]].round(1).to_string(index=False))
policy = start.vary({"section*.y.frac": table["section*.y.frac"][table.sqnr_rounded_db >= MIN_SQNR_DB].min()})
print(policy)

# 3. What is left to go wrong: a pole on the circle, and oscillations with no input.
print(lowpass.poles(policy).round(5))
print("Limit cycles:", fx.limit_cycles(lowpass, policy, trials=40).drop(columns="state").head(), sep="\n")

print(
    fx.vectors(lowpass, policy, sys.argv[1] if sys.argv[1:] else "out/elliptic", samples=1000, replace=True)
)
