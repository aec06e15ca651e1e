"""Each bench passes a right design unedited, and fails whenever it should."""

import shutil
from pathlib import Path

import pytest

import fxdsp as fx
from fxdsp.algorithms import LMS
from tests.export.designs import POLICY, BlockPower
from tests.export.tools import assert_bit_true, assert_fails, assert_passes, edit, make, require, run

VHDL_LMS = Path(__file__).with_name("lms_fixed_pkg.vhd")
SETTINGS = {"icarus": (), "verilator": (), "c": ("CFLAGS=-O0",), "ghdl": ("VHDL=lms.vhd", "LATENCY=1")}
WRONG_DESIGNS = {
    "icarus": ("rtl/lms.v", '"half_even"', '"floor"'),
    "verilator": ("rtl/lms.v", '"saturate"', '"wrap"'),
    "c": ("c/lms.c", "FX_HALF_EVEN", "FX_HALF_UP"),
    "ghdl": (
        "lms.vhd",
        "resize(MU * residual, gain)",
        "resize(MU * residual, gain, fixed_saturate, fixed_truncate)",
    ),
}
# Registers around the generated design, as a team's own would have.
PIPELINED = """
module piped (input clk, rst, in_valid, input [15:0] x, d, input adapt, output out_valid, output [15:0] y, e);
    wire [32:0] now;
    reg [32:0] one = 0, two = 0, three = 0;
    lms core (.clk, .rst, .in_valid, .x, .d, .adapt, .out_valid(now[32]), .y(now[31:16]), .e(now[15:0]));
    always @(posedge clk) {one, two, three} <= {now, one, two};
    assign {out_valid, y, e} = three;
endmodule
"""


def write_lms(folder, samples=300):
    lms = LMS(4, 0.05)
    fx.vectors(lms, lms.policy(), folder, samples=samples)
    shutil.copy(VHDL_LMS, folder / "lms.vhd")
    return folder


@pytest.fixture
def bundle(tmp_path):
    return write_lms(tmp_path)


def changed_word(text):
    lines = text.splitlines(keepends=True)
    lines[-2] = f"{lines[-2][:-2]}{int(lines[-2][-2], 16) ^ 1:x}\n"
    return "".join(lines)


# What is done to a file, and what the bench then says.
DAMAGE = {
    "one word changed": (changed_word, "expected"),
    "missing": (None, "open"),
    "empty": (lambda text: "", ".hex"),
    "a line short": (lambda text: "".join(text.splitlines(keepends=True)[:-1]), ".hex"),
    "cut inside a word": (lambda text: text[:-2], ".hex"),
    "a line long": (lambda text: text + text.splitlines(keepends=True)[-1], ".hex"),
    "unknown bits": (lambda text: "x" + text[1:], ".hex"),
}


@pytest.mark.parametrize("target", SETTINGS)
def test_a_bench_passes_unedited_and_fails_on_any_damage_or_a_wrong_design(target, bundle):
    settings = SETTINGS[target]
    assert_passes(bundle, target, *settings)

    for name in ("x", "e") if target == "ghdl" else ("x", "e", "w"):
        path = bundle / "vectors" / f"{name}.hex"
        whole = path.read_text()
        for what, (damage, saying) in DAMAGE.items():
            if (name, what) == ("x", "one word changed"):
                continue  # that makes another stimulus, and no expected word
            path.write_text(damage(whole)) if damage else path.unlink()
            # Verilator has no X: it reads one as 0, which is then right or wrong like any digit.
            if (target, what) != ("verilator", "unknown bits"):
                assert_fails(bundle, target, *settings, saying=saying)
        path.write_bytes(whole.replace("\n", "\r\n").encode())
    assert_passes(bundle, target, *settings)

    name, right, wrong = WRONG_DESIGNS[target]
    edit(bundle / name, right, wrong)
    assert_fails(bundle, target, *settings, "DUMP=dump", saying="expected")
    dumped = {path.name: path.stat().st_size for path in (bundle / "dump").iterdir()}
    assert dumped["y.hex"] == dumped["e.hex"] == 300 * 5  # whole, although the bench failed


@pytest.mark.parametrize("target", ["icarus", "c"])
def test_no_vector_file_can_go_missing_unnoticed(target, tmp_path):
    bundle = fx.vectors(BlockPower(), POLICY, tmp_path, samples=30)
    for path in bundle.vectors.values():
        path.rename(tmp_path / "aside")
        assert_fails(tmp_path, target, *SETTINGS[target], saying=path.name)
        (tmp_path / "aside").rename(path)


def test_an_independent_vhdl_lms_meets_the_whole_stimulus_and_its_dump_matches(tmp_path):
    write_lms(tmp_path, samples=4000)
    assert_passes(tmp_path, "ghdl", "VHDL=lms.vhd", "LATENCY=-1", "GAP=2", "DUMP=dump")
    assert fx.compare(tmp_path, tmp_path / "dump").matches
    assert_fails(tmp_path, "ghdl", "VHDL=lms.vhd", "LATENCY=2", saying="came after 1 clocks, not 2")


def test_a_teams_design_is_held_to_its_latency_or_followed_by_its_valid_signal(bundle):
    (bundle / "piped.sv").write_text(PIPELINED)
    own = "RTL=piped.sv rtl/lms.v rtl/lms_round.v", "DUT=piped"
    assert_passes(bundle, "icarus", *own, "LATENCY=3")
    assert_passes(bundle, "icarus", *own, "LATENCY=-1", "GAP=5")
    assert_fails(bundle, "icarus", *own, "LATENCY=2", saying="came after 3 clocks, not 2")


@pytest.mark.parametrize(
    ("right", "wrong", "saying"),
    [
        ("out_valid = in_valid", "out_valid = 1'b0", "0 of 300 outputs came"),
        ("out_valid = in_valid", "out_valid = 1'b1", "out_valid is 1, with no output due"),
        ("out_valid = in_valid", "out_valid = 1'bx", "out_valid is x"),
        (".result(y)", ".result()", "got xxxx"),
        ("else if (in_valid)", "else", "expected"),
    ],
)
def test_a_design_that_breaks_the_handshake_fails(bundle, right, wrong, saying):
    edit(bundle / "rtl/lms.v", right, wrong)
    assert_fails(bundle, "icarus", "POINTS=0", "GAP=1", "LATENCY=-1", saying=saying)


def test_a_dump_holds_nothing_of_an_earlier_run_and_never_replaces_the_vectors(bundle):
    assert_passes(bundle, "icarus", "DUMP=my dump")
    (bundle / "my dump/notes.txt").write_text("mine")
    assert_passes(bundle, "icarus", "DUMP=my dump", "POINTS=0")
    assert {path.name for path in (bundle / "my dump").iterdir()} == {"y.hex", "e.hex", "notes.txt"}
    assert_fails(bundle, "c", "DUMP=./vectors/", saying="would overwrite the vectors")
    assert_passes(bundle, "icarus")


def test_a_design_that_ends_the_simulation_does_not_pass(bundle):
    edit(bundle / "rtl/lms.v", "endmodule", "initial #100 $finish;\nendmodule")
    assert make(bundle, "icarus")[0] != 0


def test_a_users_algorithm_with_valid_a_control_input_and_preloaded_state(tmp_path):
    initial = {"power": 0.75, "count": 1, "x.line": [0.5, -1]}
    fx.vectors(BlockPower(), POLICY, tmp_path, samples=400, initial=initial)
    assert_bit_true(tmp_path, "GAP=2")
    assert (tmp_path / "initial/x.line.hex").read_text() == "400\n800\n"


class EveryOther(fx.Algorithm):
    """Its outputs are those that a run records at more than the valid samples."""

    def step(self, q, x):
        x, odd = q.signal("x", x), q.state("odd", "control", format="u1/0")
        odd.next = 1 - odd
        return {"x": x, "diverged": x < 0, "valid": odd}


@pytest.mark.parametrize(("port", "expected"), [("x_out", "e00 c00 200"), ("diverged", "1 1 0")])
def test_the_port_of_a_returned_input_or_flag_is_checked_like_any_other(port, expected, tmp_path):
    bundle = fx.vectors(EveryOther(), POLICY, tmp_path, x=[0.5, -0.25, 0.5, -0.5, 0, 0.25, 0])
    assert bundle.vectors[port].read_text().split() == expected.split()
    assert len(bundle.vectors["x"].read_text().split()) == 7
    assert_bit_true(tmp_path)

    edit(tmp_path / "rtl/everyother.v", f"assign {port} = ", f"assign {port} = ~")
    assert_fails(tmp_path, "icarus", "POINTS=0", "DUMP=dump", saying=f"sample 1, {port}[0]: expected")
    assert fx.compare(bundle, tmp_path / "dump").latencies.keys() == {"x_out", "diverged"}


def test_the_vhdl_bench_follows_a_valid_signal_and_vector_outputs(tmp_path):
    class Pairs(fx.Algorithm):
        def step(self, q, x):
            odd = q.state("odd", "control", format="u1/0")
            odd.next = 1 - odd
            return {"y": q.delay_line(q.signal("x", x), 2), "valid": odd}

    fx.vectors(Pairs(), POLICY.replace(signal="s10/9"), tmp_path, samples=64)
    (tmp_path / "pairs.vhd").write_text("""
        library ieee; use ieee.std_logic_1164.all;
        entity pairs is port (clk, rst, in_valid : in std_logic; x : in std_logic_vector(9 downto 0);
            out_valid : out std_logic; y : out std_logic_vector(19 downto 0)); end;
        architecture rtl of pairs is
            signal odd : std_logic := '0';
            signal last : std_logic_vector(9 downto 0);
        begin
            odd <= not odd when rising_edge(clk) and in_valid = '1';
            last <= x when rising_edge(clk) and in_valid = '1';
            y <= last & x;
            out_valid <= in_valid and odd;
        end;""")
    assert_passes(tmp_path, "ghdl", "VHDL=pairs.vhd", "GAP=1")
    edit(tmp_path / "pairs.vhd", "last & x", "x & last")
    assert_fails(tmp_path, "ghdl", "VHDL=pairs.vhd", saying="y[0]: expected")


def test_the_packages_hold_the_formats(bundle):
    (bundle / "show.sv").write_text(
        "module show; import lms_formats::*; w_t weight = -1;\n"
        'initial $display(W_WORD, W_FRAC, W_SIZE, ADAPT_SIGNED, $bits(weight), " ", weight < 0); endmodule\n'
    )
    assert run(bundle, "iverilog", "-g2012", "-o", "show", "packages/lms_formats.sv", "show.sv")[0] == 0
    assert run(bundle, "vvp", "show")[1].split() == ["24", "22", "4", "0", "24", "1"]
    (bundle / "show.vhd").write_text(
        "use work.lms_formats.all; entity show is end; architecture a of show is begin\n"
        'assert false report to_string(acc_t\'left) & ":" & to_string(acc_t\'right) & ":"\n'
        "& to_string(W_SIZE); end;"
    )
    assert run(bundle, "ghdl", "-a", "--std=08", "packages/lms_formats.vhd", "show.vhd")[0] == 0
    assert "10:-37:4" in run(bundle, "ghdl", "--elab-run", "--std=08", "show")[1]


def test_the_c_model_compiles_as_c_plus_plus_callers_need_and_ignores_bits_above_an_input(bundle):
    (bundle / "caller.cpp").write_text("""
        #include <cstdio>
        #include "lms.h"
        int main() {
            lms_state state; lms_signals s; lms_inputs in = {INT64_MAX, INT64_MIN + 0x8000, 1};
            lms_init(&state); lms_step(&state, &in, &s);
            std::printf("%d %d", int(s.x), int(s.e));
        }""")
    assert run(bundle, "cc", "-std=c99", "-c", "c/lms.c")[0] == 0
    assert run(bundle, "g++", "-Ic", "-o", "caller", "caller.cpp", "lms.o")[0] == 0
    assert run(bundle, str(bundle / "caller")) == (0, "-1 -32768")


@pytest.mark.parametrize(("ci", "outcome"), [("", pytest.skip.Exception), ("true", pytest.fail.Exception)])
def test_an_absent_simulator_is_a_skip_but_in_ci_a_failure(monkeypatch, ci, outcome):
    monkeypatch.setenv("CI", ci)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(outcome, match="iverilog is not installed"):
        require("iverilog")
