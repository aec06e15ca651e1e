"""Coefficients that load at run time, from the stimulus to the RTL."""

from dataclasses import dataclass

import numpy as np
import pytest
from click.testing import CliRunner

import fxdsp as fx
from fxdsp.algorithms import CIC, FIR, Chain
from fxdsp.cli import main
from tests.export.tools import assert_bit_true, assert_fails, assert_passes, edit, quiet_vectors, words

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


@pytest.mark.slow
@pytest.mark.parametrize(("h", "samples"), [(H, 1), (H, 9), ([0.5], 30)])
def test_a_stimulus_of_any_length_for_an_array_of_any_size(h, samples, tmp_path):
    bundle = fx.vectors(FIR(h), POLICY, tmp_path, drive="h", samples=samples, record=[])
    assert len(bundle.vectors["h_index"].read_text().split()) == samples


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


def test_folded_rtl_takes_the_writes_and_a_reset_restores_the_array(tmp_path):
    bundle = fx.vectors(FIR(H), POLICY, tmp_path, drive="h", samples=120, clocks=40)
    assert words(bundle.vectors["y"], "s12/11") == filtered(bundle)[0]
    assert_passes(tmp_path, "icarus")


def test_the_built_stimulus_catches_a_port_that_ignores_the_top_of_its_index(tmp_path):
    fx.vectors(FIR(H), POLICY, tmp_path, drive="h", samples=200)
    (tmp_path / "own.sv").write_text("""
        module own (input clk, rst, in_valid, input [11:0] x, input [9:0] h_word, input [3:0] h_index,
                    output out_valid, output [11:0] y);
            fir core (.h_index(h_index & 4'hf), .*);
        endmodule""")
    own = "RTL=own.sv $(wildcard rtl/*.v)", "DUT=own"
    assert_passes(tmp_path, "icarus", *own)
    edit(tmp_path / "own.sv", "4'hf", "4'h7")
    assert_fails(tmp_path, "icarus", *own, saying="y[0]: expected")


@dataclass(frozen=True)
class Mixing(fx.FrameAlgorithm):
    frame: int = 2

    def step(self, q, x):
        return {
            "y": q.stream(q.signal("y", q.parameter("m", "coefficient", [[0.5, 0.25], [0.125, -0.5]]) @ x))
        }


@pytest.mark.slow
@pytest.mark.parametrize("clocks", [None, 100])
@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        (FIR([0.25j, -0.5, 0.5 + 0.125j]), {"drive": "h", "complex_inputs": ["x", "h"]}),
        (FIR([0.25j, -0.5]), {"drive": "h"}),
        (FIR(np.linspace(-0.1, 0.1, 40)), {"drive": "h"}),
        (Chain(fir=FIR(H), cic=CIC(1, 2)), {"drive": "fir.h"}),
        (Mixing(), {"drive": "m"}),
    ],
)
def test_complex_long_nested_and_framed_arrays(algorithm, options, clocks, tmp_path):
    bundle = quiet_vectors(algorithm, algorithm.policy(), tmp_path, samples=100, clocks=clocks, **options)
    (indices,) = (path for name, path in bundle.vectors.items() if name.endswith("_index"))
    assert len(set(indices.read_text().split())) > 4
    assert_passes(tmp_path, "icarus")
    assert_passes(tmp_path, "c")
