"""Coefficients that load at run time, from the stimulus to the RTL."""

import numpy as np
from click.testing import CliRunner

import fxdsp as fx
from fxdsp.algorithms import FIR
from fxdsp.cli import main
from tests.export.tools import assert_bit_true, words

H = [0.5, -0.25, 0.125, 0.375, -0.0625]
POLICY = fx.Policy("s12/11", "s10/9", "s24/20", rounding="floor")


def filtered(bundle):
    """The textbook's words for the inputs in the bundle; a write counts from the next sample."""
    x, new, places = (
        words(bundle.vectors[n], f) for n, f in (("x", "s12/11"), ("h_word", "s10/9"), ("h_index", "s4/0"))
    )
    h, y = [int(tap * 512) for tap in H], []
    for n in range(len(x)):
        y.append(min(max(sum(tap * x[n - k] for k, tap in enumerate(h) if k <= n) >> 9, -2048), 2047))
        if 0 <= places[n] < len(h):
            h[places[n]] = new[n]
    return y, places


def test_the_built_stimulus_loads_every_word_and_the_rtl_and_c_follow(tmp_path):
    bundle = fx.vectors(FIR(H), POLICY, tmp_path, drive="h", samples=400)
    y, places = filtered(bundle)
    assert words(bundle.vectors["y"], "s12/11") == y
    assert {*range(6), -1, 7, -8} <= set(places)
    h = np.reshape(words(bundle.vectors["h"], "s10/9"), (-1, 5))
    assert (h[140] != np.multiply(H, 512)).all() and (h[205] == np.multiply(H, 512)).all()
    assert bundle.coverage.loc["y", ["above", "below"]].min() > 0
    assert_bit_true(tmp_path)


def test_the_command_takes_the_writes_from_files_or_builds_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, values in {"x": [0.5] * 4, "h": [0.25, 0, 0.5, 0], "h_index": [0, -1, 1, -1]}.items():
        np.savetxt(f"{name}.csv", values)
    command = ["vectors", "fir", "--set", "h=[0.5,-0.25]", "--signal", "s12/11"]
    inputs = [f"--input={name}={name}.csv" for name in ("x", "h", "h_index")]
    made = CliRunner().invoke(main, [*command, *inputs, "--out", "given"])
    assert made.exit_code == 0, made.output
    assert words(tmp_path / "given/vectors/y.hex", "s12/11") == [512, 0, 0, 768]
    made = CliRunner().invoke(main, [*command, "--drive", "h", "--samples", "50", "--out", "built"])
    assert made.exit_code == 0, made.output
    assert "`h_index`" in (tmp_path / "built/README.md").read_text()
    refused = CliRunner().invoke(main, [*command, *inputs[:2], "--out", "none"])
    assert (refused.exit_code, "'h_index'" in refused.output) == (2, True)
