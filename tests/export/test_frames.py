"""Frames, streams, write ports and the later operations, in bundles and in compare."""

import json
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import CIC, FIR
from fxdsp.export.bundle import remake
from tests.export.designs import POLICY, Doubled, Lanes
from tests.export.tools import assert_bit_true, assert_fails, assert_passes, contents, edit, make, words
from tests.helpers import OfX

STORED = Path(__file__).with_name("fixtures") / "format-2"
X = np.random.default_rng(0).uniform(-0.9, 0.9, 160)
WORD = "s12/11"


@pytest.fixture(scope="module")
def lanes(tmp_path_factory):
    return fx.vectors(Lanes(), POLICY, tmp_path_factory.mktemp("lanes"), x=X)


@pytest.fixture
def no_causes(monkeypatch):
    """Trying every mistake is what takes compare's time."""
    monkeypatch.setattr("fxdsp.comparison.compare.find_causes", lambda *_: ([], 0))


def version(bundle):
    return json.loads((bundle.path / "manifest.json").read_text())["format_version"]


def lines(bundle, name):
    return bundle.vectors[name].read_text().split()


def packed(cells):
    return f"{sum(int(cell, 16) << 12 * k for k, cell in enumerate(cells)):012x}"


def test_inputs_and_streams_are_flat_and_points_have_a_row_a_frame(lanes):
    run = fx.simulate(Lanes(), POLICY, x=X, record="*", backend="reference")
    x, y = (np.array(words(lanes.vectors[name], WORD)) for name in "xy")
    assert x.tolist() == fx.to_raw(X, WORD).tolist()
    assert words(lanes.vectors["loud"], WORD) == y[abs(x) > 512].tolist() == run.raw("loud").tolist()
    assert words(lanes.vectors["loud.valid"], "u1/0") == (abs(x) > 512).tolist()
    assert words(lanes.vectors["total"], WORD) == run.raw("total").ravel().tolist()
    assert len(lines(lanes, "mixed")) == 40
    assert_bit_true(lanes.path, "GAP=1")


def test_the_sheet_defines_the_later_operations(lanes):
    sheet = (lanes.path / "datapath.md").read_text()
    assert "| `total` | `previous(total, first 0) + y` | 4 |" in sheet
    assert "| `level` | `sqrt(max(y * y) * 0.75)` |" in sheet
    assert "of the 4 lanes of a frame, those that `loud_valid` marks, the oldest first" in sheet
    assert "- `put(a, k, b)` is" in sheet


def test_the_sheet_spells_out_a_carry_that_is_no_point(tmp_path):
    def step(q, x):
        return q.signal("y", q.scan(lambda peak, v: (q.maximum(peak, v), None), 0, q.delay_line(x, 3))[0])

    fx.vectors(OfX(step), POLICY, tmp_path, x=X[:9])
    row = next(
        line for line in (tmp_path / "datapath.md").read_text().splitlines() if line.startswith("| `y`")
    )
    assert "`_1[2] where _1 = select(" in row and "previous(_1, first 0)" in row


def test_a_lane_without_a_sample_may_hold_anything_and_no_other_may(lanes, tmp_path):
    shutil.copytree(lanes.path, tmp_path, dirs_exist_ok=True)
    wrapper = """
        module own (input clk, rst, in_valid, input [47:0] x, output out_valid, output [47:0] y_out, loud,
                    output [3:0] loud_valid, output [11:0] mixed, most);
            wire [47:0] all;
            lanes core (.loud(all), .*);
            for (genvar k = 0; k < 4; k = k + 1)
                assign loud[12 * k +: 12] = loud_valid[k] ? all[12 * k +: 12] : 'x;
        endmodule"""
    (tmp_path / "own.sv").write_text(wrapper)
    own = "RTL=own.sv $(wildcard rtl/*.v)", "DUT=own"
    assert_passes(tmp_path, "icarus", *own, "DUMP=dump")
    assert fx.compare(tmp_path, tmp_path / "dump").matches
    edit(tmp_path / "own.sv", "loud_valid[k] ?", "loud_valid[k] && k < 3 ?")
    assert_fails(tmp_path, "icarus", *own, saying="loud[3]: expected")


def test_the_vhdl_bench_takes_frames_and_the_flags_of_lanes(tmp_path):
    @dataclass(frozen=True)
    class Positive(fx.FrameAlgorithm):
        frame: int = 2

        def step(self, q, x):
            return {"x": q.stream(q.signal("x", x), x >= 0)}

    fx.vectors(Positive(), POLICY, tmp_path, x=X[:40])
    (tmp_path / "own.vhd").write_text("""
        library ieee; use ieee.std_logic_1164.all;
        entity positive is port (clk, rst, in_valid, out_ready : in std_logic;
            in_ready, out_valid : out std_logic;
            x : in std_logic_vector(23 downto 0); x_out : out std_logic_vector(23 downto 0);
            x_out_valid : out std_logic_vector(1 downto 0)); end;
        architecture rtl of positive is begin
            (in_ready, out_valid) <= std_logic_vector'(out_ready & in_valid);
            x_out <= '0' & x(22 downto 12) & '0' & x(10 downto 0);
            x_out_valid <= not (x(23) & x(11));
        end;""")
    assert "clocks a frame: 1\n" in make(tmp_path, "ghdl", "VHDL=own.vhd", "CLOCKS=1")[1]
    assert_passes(tmp_path, "ghdl", "VHDL=own.vhd", "CLOCKS=1")
    edit(tmp_path / "own.vhd", "x(23) & x(11)", "x(11) & x(23)")
    assert_fails(tmp_path, "ghdl", "VHDL=own.vhd", "CLOCKS=1", saying="x_out.valid[0]: expected")


@pytest.mark.slow
@pytest.mark.parametrize("target", ["verilator", "dpi", "cocotb"])
def test_the_other_benches_take_frames_and_streams(target, lanes, tmp_path):
    status, log = make(shutil.copytree(lanes.path, tmp_path / "copy"), target)
    assert status == 0, log


@pytest.mark.slow
@pytest.mark.parametrize("target", ["icarus", "verilator"])
def test_folded_rtl_takes_frames_and_gives_streams(target, tmp_path):
    fx.vectors(Lanes(), POLICY, tmp_path, x=X, clocks=50)
    status, log = make(tmp_path, target)
    assert status == 0, log
    sample, frame = map(int, re.findall(r"^clocks a \w+: (\d+)$", log, re.M))
    assert sample == -(-frame // 4) <= 50


def test_a_stream_at_its_own_rate_under_valid(tmp_path):
    bundle = fx.vectors(Doubled(), POLICY, tmp_path, x=np.array([2, 4, 6, 10, 1]) / 2048)
    assert words(bundle.vectors["y"], WORD) == [3, 4, 8, 10]
    assert_bit_true(tmp_path)
    (tmp_path / "y.txt").write_text("3\n4\n9\n10\n")
    first = fx.compare(bundle, tmp_path / "y.txt").first
    assert str(first) == "sample 3, point y (its sample 2): expected 8, got 9"


def test_samples_that_fill_no_frame(tmp_path):
    with pytest.warns(fx.FxdspWarning, match="The last 3 samples do not fill a frame of 4"):
        assert fx.vectors(Lanes(), POLICY, tmp_path / "a", x=X[:11], record=[]).samples == 8
    with pytest.raises(fx.FxdspError, match="3 samples, which do not fill a frame of 4"):
        fx.vectors(Lanes(), POLICY, tmp_path / "b", x=X[:3])
    with pytest.raises(fx.FxdspError, match="3 samples wait for the rest of their frame"):
        fx.vectors(Lanes(), POLICY, tmp_path / "b", x=X, initial=fx.simulate(Lanes(), POLICY, x=X[:7]).state)
    with pytest.raises(fx.FxdspError, match="The stream 'loud' is empty"):
        fx.vectors(Lanes(), POLICY, tmp_path / "b", x=X / 8)


def test_a_bundle_goes_on_from_the_state_of_a_run(lanes, tmp_path):
    later = fx.vectors(
        Lanes(), POLICY, tmp_path, x=X[80:], initial=fx.simulate(Lanes(), POLICY, x=X[:80]).state
    )
    assert lines(later, "y") == lines(lanes, "y")[80:]
    assert lines(later, "mixed") == lines(lanes, "mixed")[20:]
    assert_passes(tmp_path, "icarus")


@pytest.mark.slow
def test_the_built_stimulus_reaches_the_corners_of_a_scan(tmp_path):
    coverage = fx.vectors(Lanes(), POLICY, tmp_path, samples=1000, record=[]).coverage
    assert coverage.loc[["y", "total"], ["above", "below"]].min(axis=None) > 0
    assert coverage.ties["mixed"] >= 8


@pytest.mark.parametrize(("frame", "samples", "made"), [(4, 101, 104), (7, 1, 7), (100, None, 6400)])
def test_the_built_stimulus_is_whole_frames(frame, samples, made, tmp_path):
    bundle = fx.vectors(Scaled(frame), POLICY, tmp_path, samples=samples)
    assert bundle.samples == len(lines(bundle, "x")) == len(lines(bundle, "y")) == made


@dataclass(frozen=True)
class Scaled(fx.FrameAlgorithm):
    frame: int

    def step(self, q, x):
        return {"y": q.stream(q.signal("y", q.signal("x", x) * 0.75))}


@pytest.mark.parametrize(
    ("algorithm", "change", "expected"),
    [
        (CIC(2, 4), {}, 1),
        (FIR([0.5, 0.25]), {"rounding": "half_away", "overflow": "wrap"}, 1),
        (FIR([0.5, 0.25]), {"y.rounding": "half_odd"}, 2),
        (FIR([0.5, 0.25]), {"y.overflow": "symmetric"}, 2),
        (OfX(lambda q, x: q.put(q.delay_line(x, 3), x > 0, 0).sum()), {}, 2),
        (OfX(lambda q, x: q.delay_line(q.delay_line(x, 2), 2).sum()), {}, 2),
        (Scaled(1), {}, 2),
        (Doubled(), {}, 2),
    ],
)
def test_only_what_the_first_format_cannot_hold_gets_the_second(algorithm, change, expected, tmp_path):
    assert version(fx.vectors(algorithm, algorithm.policy().vary(change), tmp_path, x=X[:8])) == expected


def test_the_manifest_alone_makes_the_same_bytes_again(lanes, tmp_path):
    remake(lanes.path / "manifest.json", tmp_path)
    made = contents(tmp_path)
    assert made == {
        name: data for name, data in contents(lanes.path).items() if not name.startswith("build/")
    }


def test_a_stored_bundle_of_format_2_still_opens(tmp_path):
    stored = json.loads((STORED / "manifest.json").read_text())
    assert {"carry", "root", "put", "max", "min", "argmax", "and", "xor"} < {
        n["op"] for n in stored["design"]["nodes"]
    }
    assert fx.compare(STORED, STORED / "vectors").matches
    remake(STORED, tmp_path)
    assert contents(tmp_path / "vectors") == contents(STORED / "vectors")


def test_a_small_float_is_refused(tmp_path):
    with pytest.raises(fx.FxdspError, match=r"fixed-point format at every point.* at y\b"):
        fx.vectors(Scaled(2), POLICY.vary({"y.format": "float16"}), tmp_path / "out")
    assert not list(tmp_path.iterdir())


def dumps_of(bundle, wrong=slice(0)):
    """The stream ``loud`` as a team might capture it. A lane without a sample holds rubbish."""
    y, flags = (np.array(lines(bundle, name)).reshape(-1, 4) for name in ("y", "loud.valid"))
    y.flat[wrong] = "7ff"
    rows = [
        (np.where(kept == "1", row, "abc"), "".join(kept[::-1])) for row, kept in zip(y, flags, strict=True)
    ]
    columns = ",".join(f"loud[{k}]" for k in range(4))
    return {
        "flat, three rows late": "loud\n" + "x\n" * 3 + "\n".join(y[flags == "1"]),
        "packed": "loud\n" + "\n".join(packed(row) for row, _ in rows),
        "packed, late, with flags": "loud,loud_valid\n000000000000,0\n"
        + "\n".join(f"{packed(row)},{int(kept, 2):x}" for row, kept in rows),
        "a column a lane, with idle rows": f"out_valid,{columns},loud_valid\n"
        + "\n".join(f"0,123,123,123,123,1111\n1,{','.join(row)},{kept}" for row, kept in rows),
    }


def test_compare_finds_a_wrong_sample_in_any_form_of_a_stream(lanes, tmp_path, no_causes):
    sample = np.flatnonzero(words(lanes.vectors["loud.valid"], "u1/0"))[30]
    for form, text in dumps_of(lanes).items():
        (tmp_path / "dump.csv").write_text(text)
        result = fx.compare(lanes, tmp_path / "dump.csv")
        assert result.matches, (form, str(result))
        (tmp_path / "dump.csv").write_text(dumps_of(lanes, wrong=sample)[form])
        first = fx.compare(lanes, tmp_path / "dump.csv").first
        assert (first.point, first.row, first.sample, first.got) == ("loud", 30, sample, 2047), form


def test_compare_finds_a_stream_that_is_wrong_only_after_a_second_reset(lanes, tmp_path, no_causes):
    runs = [dumps_of(lanes, *wrong)["packed, late, with flags"].splitlines()[2:] for wrong in ((), ([2, 3],))]
    rows = [row for run in runs for row in ("1,0,1,0,0", *(f"0,1,1,{cells}" for cells in run))]
    (tmp_path / "dump.csv").write_text("\n".join(["rst,out_valid,out_ready,loud,loud_valid", *rows]))
    assert fx.compare(lanes, tmp_path / "dump.csv").first.sample == 2


def test_compare_takes_the_waveform_of_the_generated_rtl(lanes, tmp_path):
    shutil.copytree(lanes.path, tmp_path, dirs_exist_ok=True)
    edit(tmp_path / "rtl/lanes.v", "endmodule", 'initial begin $dumpfile("w.vcd"); $dumpvars; end\nendmodule')
    assert make(tmp_path, "icarus", "GAP=2")[0] == 0
    result = fx.compare(tmp_path, tmp_path / "w.vcd")
    assert result.matches, result
    assert {"x", "y", "loud", "loud.valid", "mixed", "level"} <= result.latencies.keys()


@pytest.mark.parametrize(
    ("change", "order", "cause"),
    [
        ({"total.overflow": "wrap"}, 1, "total wraps, where it should saturate"),
        ({"level.rounding": "floor"}, 1, "level rounds floor, not half_even"),
        ({}, -1, "the lanes of x are in reverse order"),
    ],
)
def test_compare_names_a_mistake_in_a_scan_a_root_or_the_order_of_lanes(
    change, order, cause, lanes, tmp_path
):
    run = fx.simulate(Lanes(), POLICY.vary(change), x=X.reshape(-1, 4)[:, ::order].ravel(), record="*")
    for name in ("y", "total", "level"):
        (tmp_path / f"{name}.txt").write_text("\n".join(map(str, run.raw(name).ravel())))
    assert cause in map(str, fx.compare(lanes, tmp_path).causes)


def test_compare_names_an_output_that_is_packed_from_the_wrong_end(lanes, tmp_path):
    (tmp_path / "y.hex").write_text(
        "\n".join(packed(row[::-1]) for row in np.reshape(lines(lanes, "y"), (-1, 4)))
    )
    assert [cause.kind for cause in fx.compare(lanes, tmp_path / "y.hex").causes] == ["order"]


def test_compare_names_a_frame_that_the_design_missed(lanes, tmp_path):
    run = fx.simulate(Lanes(), POLICY, x=np.delete(X, range(40, 44)))
    (tmp_path / "y.txt").write_text("\n".join(map(str, run.raw("y"))))
    assert "the design misses 1 input at frame 10" in str(fx.compare(lanes, tmp_path / "y.txt"))
