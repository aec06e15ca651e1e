"""Mistakes are planted in RTL, Icarus runs it, and `compare` must name each from the dump."""

import re
import shutil
from dataclasses import astuple

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import CIC, LMS, NLMS
from tests.export.tools import assert_fails, words
from tests.helpers import OfX

POLICY = fx.Policy(signal="s16/15", coefficient="s20/19", accumulator="s40/34")


def unit(point, old, new):
    """Change a parameter of the instance that rounds a point."""
    return rf"{re.escape(old)}(?=.*\n\s*{point}_unit )", new


def register(name, bits, source):
    return f"reg signed [{bits - 1}:0] {name}; always @(posedge clk) {name} <= rst ? 0 : {source};"


# By name: the edits of the RTL, and the cause that must come first.
PLANTED = {
    "truncation": ([unit("y", "half_even", "floor")], "y rounds floor, not half_even"),
    "magnitude truncation": ([unit("gain", "half_even", "zero")], "gain rounds zero, not half_even"),
    "ties up in the update": (
        [unit("update", "half_even", "half_up")],
        "update rounds half_up, not half_even",
    ),
    "ties away": ([unit("y", "half_even", "half_away")], "y rounds half_away, not half_even"),
    "truncation everywhere": ([('half_even"', 'floor"')], "every point rounds floor, not half_even"),
    "truncated constant": ([("20'd26215", "20'd26214")], "mu rounds floor, not half_even"),
    "wrapping error": ([unit("e", "saturate", "wrap")], "e wraps, where it should saturate"),
    "symmetric saturation": (
        [
            (r"\.result\(e\)\);", ".result(whole)); assign e = whole == 16'h8000 ? 16'h8001 : whole;"),
            (r"(?=    // Point e)", "wire [15:0] whole;\n"),
        ],
        "e saturates symmetrically, where it should saturate",
    ),
    "zero on overflow": ([unit("e", "saturate", "zero")], "e overflows to zero, where it should saturate"),
    **{
        mode: ([unit("update", "half_even", mode)], f"update rounds {mode}, not half_even")
        for mode in ("half_down", "half_zero", "half_odd", "away", "odd", "jam")
    },
    "wrapping output": ([unit("y", "saturate", "wrap")], "y wraps, where it should saturate"),
    "wrapping weights": ([unit("w_next", "saturate", "wrap")], "w wraps, where it should saturate"),
    "a bit off the multiplier": (
        [(r"tap\[k\] = w\[k\]", "tap[k] = {w[k][19:1], 1'b0}")],
        "tap has one fraction bit less, cut off (s19/18 for s20/19)",
    ),
    "a bit less in the gain": (
        [
            unit("gain", ".DROP(15), .OUT(20)", ".DROP(16), .OUT(19)"),
            (r"\.result\(gain\)\);", ".result(gain[19:1])); assign gain[0] = 0;"),
        ],
        "gain has one fraction bit less (s19/18 for s20/19)",
    ),
    "a bit more in the gain": (
        [
            unit("gain", ".DROP(15), .OUT(20)", ".DROP(14), .OUT(21)"),
            (r"\[19:0\] gain;", "[20:0] gain;"),
            (r"\[15:0\] update_select = .*", "[16:0] update_select = adapt ? gain[16:0] : 0;"),
            (r"\[30:0\] update_mul", "[31:0] update_mul"),
            unit("update", ".IN(31), .DROP(15)", ".IN(32), .DROP(16)"),
        ],
        "gain has one fraction bit more (s21/20 for s20/19)",
    ),
    "an integer bit less": (
        [
            unit("y", ".OUT(16)", ".OUT(15)"),
            (r"\.result\(y\)\);", ".result(y[14:0])); assign y[15] = y[14];"),
        ],
        "y has one integer bit less (s15/15 for s16/15)",
    ),
    "late update": (
        [
            (
                r"assign tap\[k\] = w\[k\];",
                "reg [19:0] old; always @(posedge clk) old <= w[k]; assign tap[k] = old;",
            )
        ],
        "the update of w takes effect one sample late",
    ),
    "late reference": (
        [
            (
                r"wire signed \[16:0\] e_sub = \{d\[15\], d\}",
                register("old", 16, "d") + " wire signed [16:0] e_sub = {old[15], old}",
            )
        ],
        "d arrives one sample late",
    ),
    "no preload": (
        [(r"held <= w_initial\[.*\];", "held <= 0;")],
        "w starts from zero, not from its initial value",
    ),
}
UNLISTED = {
    "taps in reverse": [(r"tap\[k\] = w\[k\]", "tap[k] = w[3 - k]")],
}


@pytest.fixture(scope="module")
def right(tmp_path_factory):
    folder = tmp_path_factory.mktemp("right")
    fx.vectors(
        LMS(4, 0.0500008),
        POLICY,
        folder,
        samples=1600,
        initial={"w": [0.9, -0.9, 0.2, 0.5]},
        record=["gain", "w"],
    )
    return folder


def dump_of(right, folder, edits):
    shutil.copytree(right, folder, dirs_exist_ok=True)
    rtl = min(folder.glob("rtl/*.v"), key=lambda path: len(path.name))
    text = rtl.read_text()
    for pattern, replacement in edits:
        text, count = re.subn(pattern, replacement, text)
        assert count, pattern
    rtl.write_text(text)
    assert_fails(folder, "icarus", "DUMP=dump", saying="expected")
    return folder / "dump"


@pytest.mark.parametrize("name", PLANTED)
def test_a_planted_mistake_is_named(name, right, tmp_path):
    edits, cause = PLANTED[name]
    dump = dump_of(right, tmp_path, edits)
    comparison = fx.compare(right, [dump / f"{point}.hex" for point in ("y", "e", "w")])
    assert not comparison
    assert f"Cause: {cause}." in str(comparison)


@pytest.mark.parametrize("name", UNLISTED)
def test_a_mistake_that_is_not_on_the_list_is_said_to_be_unknown(name, right, tmp_path):
    comparison = fx.compare(right, dump_of(right, tmp_path, UNLISTED[name]))
    assert (comparison.matches, comparison.causes) == (False, ())
    assert "Cause: unknown" in str(comparison)


def test_the_first_wrong_word_is_by_sample_then_in_dataflow_order(right, tmp_path):
    dump = dump_of(right, tmp_path, PLANTED["magnitude truncation"][0])
    ours, theirs = (np.array(words(folder / "gain.hex", "s20/19")) for folder in (right / "vectors", dump))
    sample = int(np.argmax(ours != theirs))
    comparison = fx.compare(right, dump)
    assert astuple(comparison.first) == (sample, "gain", None, ours[sample], theirs[sample])
    assert (comparison.causes[0].kind, comparison.causes[0].points) == ("rounding", ("gain",))


def test_one_output_with_a_latency_is_enough_for_a_fault_that_hides_in_the_weights(right, tmp_path):
    dump = dump_of(right, tmp_path, [unit("update", "half_even", "floor")])
    (tmp_path / "out.txt").write_text("xxxx\n" * 5 + (dump / "e.hex").read_text())
    comparison = fx.compare(right, tmp_path / "out.txt")
    assert comparison.latencies == {"e": 5}
    assert comparison.first.sample > 0
    assert [str(cause) for cause in comparison.causes] == ["update rounds floor, not half_even"]


@pytest.mark.parametrize(
    ("algorithm", "edit", "point", "cause"),
    [
        (NLMS(3), unit("gain", "half_even", "zero"), "gain", "gain rounds zero"),
        (CIC(2, 4), ('"wrap"', '"saturate"'), "y", "saturates, where it should wrap"),
    ],
    ids=["a divider that truncates", "a decimator that saturates"],
)
def test_mistakes_in_other_designs(algorithm, edit, point, cause, tmp_path):
    fx.vectors(algorithm, algorithm.policy(), tmp_path / "right", samples=400)
    comparison = fx.compare(
        tmp_path / "right", dump_of(tmp_path / "right", tmp_path / "wrong", [edit]) / f"{point}.hex"
    )
    assert cause in str(comparison.causes[0])


def test_a_wrong_rounding_that_carries_out_of_a_point_with_no_saturation_logic(tmp_path):
    top_bits = OfX(lambda q, x: q.control("y", x, format="s4/3", rounding="floor"))
    fx.vectors(
        top_bits, fx.Policy("s8/7"), tmp_path / "right", x=np.random.default_rng(0).uniform(-1, 0.99, 256)
    )
    dump = dump_of(tmp_path / "right", tmp_path / "wrong", [unit("y", "floor", "half_up")])

    causes = fx.compare(tmp_path / "right", dump / "y.hex").causes

    assert [str(cause) for cause in causes] == ["y rounds half_up, not floor, and so wraps"]
