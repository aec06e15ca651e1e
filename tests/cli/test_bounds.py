"""``fxdsp bounds`` answers by its exit status."""

import numpy as np

FIR = "fir --set h=0.75,-0.5,0.25 --point y=s16/15"


def test_the_status_says_whether_the_design_holds_and_the_worst_input_replays(fxdsp):
    assert "5 of 5 points proved" in fxdsp(f"bounds {FIR} --limit x=0.5")
    assert fxdsp.invoke(f"bounds {FIR} --limit x=[-0.4,0.75] --worst y --out worst.csv").exit_code == 0
    assert fxdsp.invoke(f"bounds {FIR} --limit x=[-0.6,0.75] --worst y --out worst.csv").exit_code == 1
    assert "'y' saturated" in fxdsp(f"run {FIR} --input x=worst.csv")
    assert fxdsp.invoke("bounds cic --set order=2 --set rate=4").exit_code == 0
    assert "go together" in fxdsp.refusal(f"bounds {FIR} --worst y")


def test_a_stimulus_gives_its_peak_as_the_limit(fxdsp):
    np.savetxt("quiet.csv", [0.25, -0.5])
    assert fxdsp(f"bounds {FIR} --input x=quiet.csv") == fxdsp(f"bounds {FIR} --limit x=0.5")
