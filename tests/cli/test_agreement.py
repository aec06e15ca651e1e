"""An option means the same in every command that could use it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fxdsp as fx
from fxdsp.algorithms import LMS
from tests.export.tools import assert_passes, words

SETUP = "lms --set taps=2 --set mu=0.25"
FILES = "--input x=x.csv --input d=d.csv"


def test_vectors_drives_a_parameter_as_explain_does(fxdsp):
    fxdsp(f"vectors {SETUP} --drive mu --point mu=s16/15 --samples 400 --out bundle")
    mu = words(Path("bundle/vectors/mu.hex"), "s16/15")

    assert set(mu[:200]) == {8192}  # so that it settles
    assert {-32768, 32767} <= set(mu)
    assert fxdsp.refusal(f"vectors {SETUP} --drive nu --out b") == fxdsp.refusal(
        f"explain {SETUP} --drive nu"
    )
    assert_passes("bundle", "icarus")


def test_explain_takes_the_stimulus_of_the_other_commands(fxdsp):
    np.savetxt("mu.csv", np.full(400, 0.25))

    assert fxdsp(f"explain {SETUP} {FILES} --input mu=mu.csv") == fxdsp(f"explain {SETUP} --drive mu")
    assert "starts at [0.5, 0.25]" in fxdsp(f"explain {SETUP} --initial w=0.5,0.25")


def test_a_metric_reads_recorded_points_in_a_sweep_and_a_search(fxdsp):
    Path("own.py").write_text("def largest(run): return abs(run['w']).max()")
    np.savetxt("mu.csv", np.full(400, 0.25))
    shared = f"{SETUP} {FILES} --input mu=mu.csv --metric own.py:largest --record w --dsp 18x25"

    fxdsp(f"sweep {shared} --backend reference --out rows.csv")
    printed = fxdsp(f"optimize {shared} --require 'largest >= 0.4' --budget 5")

    row = pd.read_csv("rows.csv").iloc[0]
    assert row.largest == pytest.approx(0.5, abs=0.01)
    assert row.area == pytest.approx(fx.cost(LMS(2, 0.25), dsp="18x25", inputs=["x", "d", "mu"]).area)
    assert "--drive mu" in printed


def test_vectors_says_when_the_inputs_are_too_short(tmp_path):
    with pytest.warns(fx.FxdspWarning, match="samples is 50, but the inputs have only 20"):
        fx.vectors(LMS(2, 0.25), LMS(2, 0.25).policy(), tmp_path, x=np.zeros(20), d=np.zeros(20), samples=50)
