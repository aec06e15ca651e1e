"""The benches drive an engineer's own folded design by ready and valid, and catch its usual faults."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import fxdsp as fx
from fxdsp.algorithms import LMS
from fxdsp.cli import main
from fxdsp.export.bundle import remake
from tests.export.designs import POLICY, BlockPower, Named
from tests.export.tools import STRICT_C, assert_fails, assert_passes, contents, edit, make, run

VERILOG = "RTL=lms_folded.sv", "CLOCKS=10", "TIMEOUT=200"
VHDL = "VHDL=lms_folded.vhd", "CLOCKS=11", "TIMEOUT=200"
slow = pytest.mark.slow

# What is changed in the right design, and what a bench then says.
VERILOG_FAULTS = {
    "a wrong bit": ("narrowed(product, 15, 24)", "product >>> 15", "expected"),
    "a sample dropped under stall": ("phase == 0 && pending < 4", "phase == 0", "out_ready was low"),
    "an output dropped under stall": ("out_valid && out_ready", "out_valid", "out_ready was low"),
    "state that survives reset": ("k++) w[k] <= 0", "k++) if (w[k] === 'x) w[k] <= 0", "reset"),
    "a sample in flight at reset": ("marks <= 0;", "if (^marks === 1'bx) marks <= 0;", "reset"),
    "an output that changes": ("= fifo[sent[1:0]]", "= out_ready ? fifo[sent[1:0]] : 0", "changed while"),
    "an input read late": ("48'(wanted)", "48'(d)", "expected"),
    "valid that waits for ready": ("= written != sent", "= written != sent && out_ready", "hangs"),
    "a hang": ("phase == 9 ? 0 :", "phase == 9 ? (accepted == 7 ? 9 : 0) :", "hangs"),
    "a clock too many": ("phase == 0 && pending", "phase == 0 && !marks[4] && pending", "over 10 clocks"),
}
VHDL_FAULTS = {
    "a wrong bit": (
        "resize(product, gain);",
        "resize(product, gain, fixed_wrap, fixed_truncate);",
        "expected",
    ),
    "a sample dropped under stall": (
        "in_ready <= '1' when phase = 0",
        "in_ready <= '1' when phase = 0 or (phase = 10 and out_ready = '0')",
        "with stalls",
    ),
    "an output dropped under stall": ("phase = 10 and out_ready = '1'", "phase = 10", "out_ready was low"),
    "state that survives reset": (" w <= (others => (others => '0'));", "", "reset"),
    "an output that changes": ("(estimate);", '(estimate) when out_ready else x"0000";', "changed while"),
    "valid that waits for ready": ("out_valid <= '1' when", "out_valid <= out_ready when", "hangs"),
    "a clock too many": ("in_ready <= '1' when", "in_ready <= '1' when", "over 10 clocks"),
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder, lms = tmp_path_factory.mktemp("lms"), LMS(4, 0.05)
    x, d = np.random.default_rng(0).uniform(-0.9, 0.9, (2, 60))
    fx.vectors(lms, lms.policy(), folder, x=x, d=d, adapt=np.arange(60) % 9 != 4)
    for name in ("lms_folded.sv", "lms_folded.vhd"):
        shutil.copy(Path(__file__).with_name(name), folder)
    return folder


@pytest.fixture
def bundle(clean, tmp_path):
    return shutil.copytree(clean, tmp_path / "bundle")


@pytest.mark.parametrize(
    ("target", "design"),
    [
        ("icarus", VERILOG),
        ("ghdl", VHDL),
        ("cocotb", VERILOG),
        pytest.param("cocotb", VHDL, marks=slow),
        pytest.param("verilator", VERILOG, marks=slow),
    ],
)
def test_an_engineers_folded_design_passes_with_no_wrapper(target, design, bundle):
    status, log = make(bundle, target, *design, "POINTS=acc w", "DUMP=dump")
    assert status == 0, log
    assert f"\nclocks a sample: {design[1].removeprefix('CLOCKS=')}\n" in log
    dumped = {path.name: path.read_text().lower() for path in (bundle / "dump").iterdir()}
    names = ["y", "e"] if target == "cocotb" else ["y", "e", "acc", "w"]
    assert dumped == {f"{name}.hex": (bundle / f"vectors/{name}.hex").read_text() for name in names}


@pytest.mark.parametrize("target", ["icarus", pytest.param("cocotb", marks=slow)])
@pytest.mark.parametrize("fault", VERILOG_FAULTS)
def test_a_wrong_verilog_design_fails(fault, target, bundle):
    right, wrong, saying = VERILOG_FAULTS[fault]
    edit(bundle / "lms_folded.sv", right, wrong)
    assert_fails(bundle, target, *VERILOG, saying=saying)


@pytest.mark.parametrize("fault", VHDL_FAULTS)
def test_a_wrong_vhdl_design_fails(fault, bundle):
    right, wrong, saying = VHDL_FAULTS[fault]
    edit(bundle / "lms_folded.vhd", right, wrong)
    fewer = ["CLOCKS=10"] * (right == wrong)
    assert_fails(bundle, "ghdl", *VHDL, *fewer, saying=saying.replace("with stalls", "has stalls"))


@pytest.mark.parametrize(
    ("target", "right", "wrong", "saying"),
    [
        ("icarus", "w_probe = updated", "w_probe = weight", "sample 0, w[0]: expected"),
        ("icarus", "w_index = tap", "w_index = tap | 2'd1", "the index 3 is repeated"),
        ("icarus", "acc_strobe = phase == 5", "acc_strobe = 0", "an inner point lacks strobes"),
        (
            "icarus",
            "acc_strobe = phase == 5",
            "acc_strobe = phase >= 5",
            "acc has a strobe, with no word due",
        ),
        ("ghdl", "to_slv(updated)", "to_slv(w(tap))", "sample 0, w[0]: expected"),
        ("ghdl", "w_index <= tap", "w_index <= 3", "the index 3 is repeated"),
        ("ghdl", "acc_strobe <= '1'", "null", "an inner point lacks strobes"),
    ],
)
def test_a_wrong_inner_point_fails_although_the_outputs_are_right(target, right, wrong, saying, bundle):
    design = VERILOG if target == "icarus" else VHDL
    edit(bundle / design[0].partition("=")[2], right, wrong)
    assert_fails(bundle, target, *design, "POINTS=acc w", saying=saying)


def test_a_misspelt_point_is_not_left_unchecked(bundle):
    assert_fails(bundle, "icarus", *VERILOG, "POINTS=gian", saying="POINTS takes 0, 1, or some of: ")


def test_without_stalls_a_fault_that_needs_them_passes(bundle):
    edit(bundle / "lms_folded.sv", *VERILOG_FAULTS["an output dropped under stall"][:2])
    assert_passes(bundle, "icarus", *VERILOG, "STALLS=0")


@pytest.mark.parametrize(
    ("fault", "verdict"),
    [
        (None, "MATCH over all 60 samples"),
        pytest.param("a wrong bit", "every coefficient rounds floor", marks=slow),
        ("state that survives reset", "e after reset 2, hex.: .* wrong from sample 0"),
    ],
)
def test_compare_takes_the_waveform_of_a_design_that_stalls(fault, verdict, bundle):
    edit(bundle / "lms_folded.sv", "endmodule", 'initial begin $dumpfile("w.vcd"); $dumpvars; end\nendmodule')
    if fault:
        edit(bundle / "lms_folded.sv", *VERILOG_FAULTS[fault][:2])
    make(bundle, "icarus", *VERILOG)
    result = fx.compare(bundle, bundle / "w.vcd")
    assert re.search(verdict, str(result)), result
    assert result.matches == (fault is None)
    assert {"y", "e", "acc", "w"} <= result.latencies.keys()


@pytest.mark.parametrize(
    "header",
    [
        "out_valid,out_ready",
        "m_axis_tvalid,m_axis_tready",
        "valid_o,ready_i",
        "tvalid,tready",
        "Out Valid,Out Ready",
    ],
)
def test_compare_counts_a_held_word_of_a_capture_once(header, clean, tmp_path):
    words = (clean / "vectors/e.hex").read_text().split()
    rows = [f"0,1,dead\n{f'1,0,{word}{chr(10)}' * (n % 3)}1,1,{word}\n" for n, word in enumerate(words)]
    (tmp_path / "capture.csv").write_text(f"{header},e\n{''.join(rows)}")
    assert fx.compare(clean, tmp_path / "capture.csv").matches
    rows[20] = rows[20].replace("1,1,", "1,0,")
    (tmp_path / "capture.csv").write_text(f"{header},e\n{''.join(rows)}")
    assert "the dump lacks 1 (sample 20)" in str(fx.compare(clean, tmp_path / "capture.csv"))


@slow
def test_cocotb_drives_the_generated_rtl_and_leaves_the_bundle_replaceable(tmp_path):
    fx.vectors(BlockPower(), POLICY, tmp_path, samples=60)
    assert make(tmp_path, "cocotb", "GAP=1")[0] == 0
    assert_fails(tmp_path, "cocotb", "LATENCY=1", saying="came after 0 clocks, not 1")
    fx.vectors(BlockPower(), POLICY, tmp_path, samples=30, replace=True)
    (tmp_path / "vectors/y.hex").write_text("")
    assert_fails(tmp_path, "cocotb", saying="y.hex does not hold 10 words")


WIDE = fx.Policy(signal="s70/69", coefficient="s18/16", accumulator="s90/80")


@slow
@pytest.mark.parametrize("policy", [POLICY, WIDE])
def test_the_c_model_passes_through_dpi_and_a_wrong_one_fails(policy, tmp_path):
    fx.vectors(BlockPower(), policy, tmp_path, samples=100, initial={"power": 0.75})
    assert_passes(tmp_path, "dpi", STRICT_C.partition(" -fsanitize")[0])
    edit(tmp_path / "c/blockpower.c", "FX_HALF_EVEN", "FX_FLOOR")
    assert_fails(tmp_path, "dpi", saying="expected")


def test_the_dpi_functions_take_and_give_packed_words(bundle):
    """From C, as a simulator calls them. The weights are 0 at first, so e is d."""
    (bundle / "caller.c").write_text("""
        #include <stdio.h>
        #include "dpi/lms_dpi.c"
        int main(void) {
            uint32_t x = 0x4000, d = 0xabcd8001, adapt = 1, y = 9, e = 9;
            void *model = lms_dpi_new();
            for (int n = 0; n < 3; n++) {
                if (n == 2) lms_dpi_reset(model);
                int valid = lms_dpi_step(model, &x, &d, &adapt, &y, &e);
                printf("%d %x %x,", valid, y, e);
            }
            lms_dpi_free(model);
        }""")
    assert run(bundle, "cc", "-std=c99", "-Ic", "-o", "caller", "caller.c", "c/lms.c")[0] == 0
    y = round(0.05 * -32767 * 0.25)
    second = f"1 {y % 2**16:x} {(-32767 - y) % 2**16:x}"
    assert run(bundle, str(bundle / "caller")) == (0, f"1 0 8001,{second},1 0 8001,")


def test_the_command_folds_the_rtl_and_an_engineers_design_takes_its_place(tmp_path):
    command = [
        "vectors",
        "lms",
        "--set",
        "taps=4",
        "--set",
        "mu=0.05",
        "--samples",
        "60",
        "--out",
        str(tmp_path),
    ]
    refused = CliRunner().invoke(main, [*command, "--clocks", "2"])
    assert (refused.exit_code, "the least that will do is" in refused.output) == (2, True)
    assert CliRunner().invoke(main, [*command, "--dsp", "18x25"]).exit_code == 2
    assert CliRunner().invoke(main, [*command, "--clocks", "40", "--dsp", "18x25"]).exit_code == 0
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    assert [manifest[key] for key in ("format_version", "clocks", "dsp")] == [2, 40, [18, 25]]
    assert contents(remake(tmp_path, tmp_path / "again").path).items() < contents(tmp_path).items()

    status, log = make(tmp_path, "icarus", "DUMP=dump")
    assert status == 0, log
    assert 10 < int(re.search(r"^clocks a sample: (\d+)$", log, re.M)[1]) <= 40
    assert {"w", "gain", "e"} <= fx.compare(tmp_path, tmp_path / "dump").latencies.keys()
    here = Path(__file__).parent
    assert_passes(tmp_path, "icarus", f"RTL={shutil.copy(here / 'lms_folded.sv', tmp_path)}")
    assert_passes(tmp_path, "ghdl", f"VHDL={shutil.copy(here / 'lms_folded.vhd', tmp_path)}")
    assert_passes(
        tmp_path, "ghdl", f"VHDL={shutil.copy(here / 'lms_fixed_pkg.vhd', tmp_path)}", "CLOCKS=0", "LATENCY=1"
    )


def test_a_signal_may_still_be_called_clocks(tmp_path):
    bundle = fx.vectors(Named(("clocks", "y")), POLICY, tmp_path, clocks=[0.5, 0.25])
    assert bundle.vectors["clocks"].read_text() == "400\n200\n"


def test_a_bundle_that_would_keep_icarus_for_minutes_says_so(tmp_path):
    fir, x = fx.algorithms.FIR(np.linspace(0.01, 0.02, 100)), np.zeros(5000)
    long, short = (
        fx.vectors(fir, fir.policy(), tmp_path / str(n), x=x[:n], clocks=10**6, record=[]) for n in (5000, 50)
    )
    warning = f"minutes over its {5000 * fx.cost(fir, clocks=10**6).clocks:,} clocks"

    assert warning in str(long) and warning in (long.path / "Makefile").read_text()
    assert "minutes" not in str(short) + (short.path / "Makefile").read_text()
