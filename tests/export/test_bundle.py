"""What a bundle holds, that it can be made again, and what it refuses."""

import hashlib
import json
import shutil
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import fxdsp as fx
from fxdsp.algorithms import CIC, LMS, NLMS, SFTF, FirBifir, PipelinedNLMS
from fxdsp.cli import main
from fxdsp.export import bundle as bundle_module
from fxdsp.export.bundle import remake
from fxdsp.export.vector_files import vector_file
from tests.export.designs import POLICY, BlockPower
from tests.export.tools import contents, edit, quiet_vectors, words
from tests.helpers import OfX
from tests.random_graphs import FEATURES, random_case

STORED = Path(__file__).with_name("fixtures") / "format-1"
NLMS4 = NLMS(4)
X, D = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 40))


def small(folder, **options):
    return fx.vectors(NLMS4, NLMS4.policy(), folder, **{"x": X, "d": D} | options)


def test_each_file_holds_what_a_simulation_records(tmp_path):
    given = {"x": X, "d": D, "adapt": X > 0, "mu": abs(D), "initial": {"w": [0.5, 0, 0, -0.5]}}
    bundle = small(tmp_path, **given)
    run = fx.simulate(NLMS4, NLMS4.policy(), record="*", backend="reference", **given)
    assert set(bundle.vectors) == set(run.stats.index)
    for name, path in bundle.vectors.items():
        rows = run.raw(name)[:1] if name == "eps" else run.raw(name)
        assert path == tmp_path / "vectors" / f"{name}.hex"
        assert words(path, run.stats.format[name]) == rows.ravel().tolist()


def test_outputs_hold_the_valid_samples_and_inner_points_all(tmp_path):
    cic = CIC(2, 4)
    bundle, run = fx.vectors(cic, cic.policy(), tmp_path, x=X), fx.simulate(cic, cic.policy(), x=X)
    assert words(bundle.vectors["y"], run.stats.format["y"]) == run.raw("y").tolist()
    assert len(run["y"]) == 10
    assert words(bundle.vectors["valid"], "u1/0") == [0, 0, 0, 1] * 10
    with pytest.raises(fx.FxdspError, match="No output is valid in these 3 samples"):
        fx.vectors(cic, cic.policy(), tmp_path / "short", x=X[:3])


@given(word=st.integers(1, 256), data=st.data())
def test_words_are_masked_and_have_exactly_the_digits_of_their_width(word, data):
    top = 2 ** (word - 1)
    raws = [-top, top - 1, -1, 0, *data.draw(st.lists(st.integers(-top, top - 1), max_size=4))]
    rows = np.array(raws, np.int64 if word <= 64 else object).reshape(-1, 1)
    for ending, radix, digits in (("hex", 16, (word + 3) // 4), ("bin", 2, word)):
        lines = vector_file(ending, rows, word, "w").decode().split("\n")
        assert lines.pop() == ""
        assert [(len(line), int(line, radix)) for line in lines] == [(digits, raw % 2**word) for raw in raws]


def test_the_optional_formats(tmp_path):
    lms = LMS(2, 0.5)
    policy = fx.Policy(signal="s10/9", coefficient="s6/4", accumulator="s20/13")
    options = {"initial": {"w": [0.5, -1]}, "formats": ["bin", "csv", "coe"], "record": "w"}
    fx.vectors(lms, policy, tmp_path, x=[-3 / 512, 0], d=[0, 0], **options)
    files = {name: text.decode() for name, text in contents(tmp_path / "vectors").items()}
    assert {name.partition(".")[0] for name in files} == {"x", "d", "y", "e", "w"}
    assert files["x.hex"] == "3fd\n000\n"
    assert files["x.bin"] == "1111111101\n0000000000\n"
    assert files["x.coe"] == "memory_initialization_radix=16;\nmemory_initialization_vector=\n3fd,\n000;\n"
    assert files["w.csv"] == "w[0],w[1]\n8,-16\n8,-16\n"


def test_the_sheet_gives_each_points_expression_format_modes_and_reset(tmp_path):
    small(tmp_path, initial={"w": 0.25})
    sheet = (tmp_path / "datapath.md").read_text()
    assert "| `e` | `d - y` | 1 | s16/15 | half_even | saturate |  |" in sheet
    assert "| `w` | `w + update` | 4 | s24/22 | half_even | saturate | `initial/w.hex` |" in sheet
    assert (
        "| `w` | `vectors/w.hex` | `w` | 40 | the register after sample n (`w_next` in the RTL and C) |"
        in sheet
    )
    assert "// Point e = d - y  [s16/15, half_even, saturate]" in (tmp_path / "rtl/nlms.v").read_text()


def test_the_manifest_has_a_version_and_a_checksum_of_every_other_file(tmp_path):
    small(tmp_path)
    files = contents(tmp_path)
    manifest = json.loads(files.pop("manifest.json"))
    assert manifest["format_version"] == 1
    assert manifest["sha256"] == {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}


@pytest.mark.parametrize("case", ["built", "given", "hinted", 1, 2, 5])
def test_the_manifest_alone_makes_the_same_bytes_again(case, tmp_path):
    if case == "built":
        fx.vectors(
            BlockPower(),
            POLICY,
            tmp_path / "a",
            samples=100,
            initial={"power": Fraction(1, 3)},
            formats="coe",
        )
    elif case == "given":
        small(tmp_path / "a", x=X + 1j * D, record=["w", "e*"])
    elif case == "hinted":
        sftf = SFTF(3, 0.99, restart=True)
        quiet_vectors(sftf, sftf.policy(), tmp_path / "a", x=X, d=D)
    else:
        algorithm, policy, inputs = random_case(case, features=set(FEATURES) - {"streams", "small_floats"})
        quiet_vectors(algorithm, policy, tmp_path / "a", **inputs)
    shutil.copy(tmp_path / "a/manifest.json", tmp_path / "alone.json")
    remake(tmp_path / "alone.json", tmp_path / "b")
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_a_stored_bundle_of_format_1_still_opens(tmp_path):
    assert fx.compare(STORED, STORED / "vectors").matches
    remake(STORED, tmp_path)
    assert contents(tmp_path / "vectors") == contents(STORED / "vectors")


def test_a_stored_manifest_of_format_1_with_every_operation_gives_the_same_vectors(tmp_path):
    path = STORED.with_name("format-1-every-operation.json")
    stored = json.loads(path.read_text())
    assert len({node["op"] for node in stored["design"]["nodes"]}) == 18
    remake(path, tmp_path)
    made = {name: hashlib.sha256(data).hexdigest() for name, data in contents(tmp_path).items()}
    for name, checksum in stored["sha256"].items():
        assert made[name] == checksum or not name.startswith(("vectors/", "initial/"))


def test_a_parameter_of_thousands_of_digits_is_stored_exactly(tmp_path):
    # Just over a tie, which half_even would take down to 0.
    gain = Fraction(1, 2**17) + Fraction(1, 3**10_000)
    scaled = OfX(lambda q, x: q.signal("y", q.parameter("gain", "coefficient", gain) * x))
    fx.vectors(scaled, POLICY, tmp_path / "a", x=[0.5])
    assert remake(tmp_path / "a", tmp_path / "b").vectors["gain"].read_text() == "00001\n"


def test_the_built_stimulus_depends_on_the_seed_alone_and_is_the_same_on_any_machine(tmp_path):
    fx.vectors(BlockPower(), POLICY, tmp_path, samples=64, seed=3, initial={"x.line": [0.5, -1]})
    made = contents(tmp_path / "vectors")
    assert hashlib.sha256(made["x.hex"] + made["clear.hex"]).hexdigest().startswith("a33fd67ea946005e")
    other = fx.vectors(BlockPower(), POLICY, tmp_path / "other", samples=64, seed=4)
    assert other.vectors["x"].read_bytes() != made["x.hex"]


@pytest.mark.parametrize(
    ("algorithm", "options", "least_db"),
    [
        (LMS(16, 0.05), {}, 40),
        (NLMS(32), {}, 40),
        (NLMS(8), {"complex_inputs": ["x", "d"]}, 40),
        (PipelinedNLMS(16, 0.25), {}, 40),
        (SFTF(8, 0.99, restart=True), {}, 40),
        (FirBifir(64, 15, 4, 2**-6, 2**-6), {}, 20),
    ],
    ids=lambda value: type(value).__name__,
)
def test_the_built_stimulus_converges_then_drives_full_scale_and_silence(
    algorithm, options, least_db, tmp_path
):
    bundle = quiet_vectors(algorithm, algorithm.policy(), tmp_path, record=[], **options)
    formats = {
        v["name"]: v["format"] for v in json.loads((tmp_path / "manifest.json").read_text())["vectors"]
    }
    names = [name + (".im" if options else "") for name in "xde"]
    x, d, e = (np.array(words(bundle.vectors[name], formats[name]), float) for name in names)
    assert 10 * np.log10(np.sum(d[1700:2000] ** 2) / np.sum(e[1700:2000] ** 2)) > least_db
    top = 2 ** (int(formats[names[0]][1:].partition("/")[0]) - 1)
    assert (x.min(), x.max(), len(x)) == (-top, top - 1, 4000)
    assert np.convolve(x == 0, np.ones(algorithm.taps)).max() == algorithm.taps
    assert 0.8 < np.mean(words(bundle.vectors["adapt"], "u1/0")) < 1


def test_the_report_counts_the_ties_and_limits_that_the_files_hold(tmp_path):
    lms = LMS(8, 0.05)
    bundle = fx.vectors(lms, lms.policy(), tmp_path)
    acc, y = words(bundle.vectors["acc"], "s48/37"), words(bundle.vectors["y"], "s16/15")
    ties = sum(raw % 2**22 == 2**21 and abs(raw) < 2**37 - 2**22 for raw in acc)
    counted = bundle.coverage.loc["y"]
    assert (counted.ties, counted.at_max, counted.at_min) == (ties, y.count(32767), y.count(-32768))
    assert bundle.coverage.ties[["y", "gain", "update"]].min() >= 8
    assert bundle.coverage.loc[["y", "e"], ["above", "below"]].min(axis=None) > 0
    assert bundle.coverage.loc["acc"].isna().all()
    assert "a tie: y, gain, update" in str(bundle)
    assert "a tie: none (not y, gain, update)" in str(
        fx.vectors(lms, lms.policy(), tmp_path / "b", x=[0], d=[0])
    )


def test_the_built_stimulus_winds_up_a_slow_gain_control_and_then_clips_it(tmp_path):
    class SlowGain(fx.Algorithm):
        def step(self, q, x):
            gain = q.state("gain", "accumulator", initial=0.5)
            y = q.signal("y", gain * x)
            gain.next = gain + ((0.125 - abs(y)) >> 7)
            return {"y": y}

    bundle = fx.vectors(SlowGain(), fx.Policy("s16/15", "s16/15", "s24/20"), tmp_path)

    x, gain = (
        fx.read(bundle.vectors[name], format=held) for name, held in (("x", "s16/15"), ("gain", "s24/20"))
    )
    products = gain[:-1] * x[1:]
    assert products.max() > 1 and products.min() < -1


def test_the_built_stimulus_keeps_clear_of_overflows_that_are_errors(tmp_path):
    lms = LMS(4, 0.05)
    bundle = fx.vectors(lms, lms.policy().replace(overflow="error"), tmp_path, samples=600)
    assert bundle.samples == len(words(bundle.vectors["e"], "s16/15")) == 600
    assert bundle.coverage[["above", "below"]].sum(axis=None).sum() == 0


@pytest.mark.parametrize("samples", [1, 2, 15])
def test_the_built_stimulus_has_the_length_asked_for_however_short(samples, tmp_path):
    bundle = fx.vectors(NLMS4, NLMS4.policy(), tmp_path, samples=samples, drive=[])
    assert len(words(bundle.vectors["x"], "s16/15")) == samples
    assert "adapt" not in bundle.vectors


def test_a_clipped_input_is_reported(tmp_path):
    with pytest.warns(fx.FxdspWarning, match="The input 'x' clipped"):
        small(tmp_path, x=X * 4)


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        (fx.FLOAT64, {}, "float64 at x, d"),
        (NLMS4.policy().vary({"gain.format": "float64"}), {}, "float64 at gain.$"),
        (None, {"formats": "mif"}, "no vector format 'mif'"),
        (None, {"record": "gian"}, "did you mean 'gain'"),
        (None, {"samples": 0}, "samples must be a whole number of at least 1"),
        (None, {"samples": 10**8}, "over the limit of 67,108,864"),
        (None, {"x": [], "d": []}, "inputs are empty"),
        (None, {"inputs": {"x": X}, "x": D, "d": D}, "'x' is given twice"),
        (None, {"inputs": [X, D]}, "inputs must give signals by name"),
        (None, {"complex_inputs": True}, "complex_inputs takes a name or a list of names, not True"),
        (None, {"x": X}, "needs the input 'd'"),
        (None, {"drive": "adpat"}, "did you mean 'adapt'"),
        (None, {"x": X, "d": D, "complex_inputs": "x"}, "inputs were given"),
    ],
)
def test_refusals_name_the_cause_and_write_nothing(policy, options, message, tmp_path):
    with pytest.raises(fx.FxdspError, match=message):
        fx.vectors(NLMS4, policy or NLMS4.policy(), tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())


def test_a_folder_with_other_contents_is_never_overwritten(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for out, message in ((tmp_path, "has other contents"), (tmp_path / "notes.txt", "is a file")):
        with pytest.raises(fx.FxdspError, match=message):
            small(out, replace=True)
    (tmp_path / "manifest.json").write_text('{"name": "a web app"}')
    with pytest.raises(fx.FxdspError, match="not the manifest of a vector bundle"):
        small(tmp_path, replace=True)
    assert set(contents(tmp_path)) == {"notes.txt", "manifest.json"}


def test_an_earlier_bundle_gives_way_only_on_request_and_only_if_unedited(tmp_path):
    out = tmp_path / "out"
    small(out)
    (out / "build").mkdir()
    (out / "build/c.log").write_text("PASS")
    first = contents(out)
    small(out)
    with pytest.raises(fx.FxdspError, match="holds another bundle"):
        small(out, d=-D)
    assert contents(out) == first

    small(out, d=-D, record=[], replace=True)
    assert not (out / "vectors/w.hex").exists()
    (out / "rtl/mine.v").write_text("module mine; endmodule")
    with pytest.raises(fx.FxdspError, match=r"rtl/mine\.v was added"):
        small(out, replace=True)
    (out / "rtl/mine.v").rename(out / "rtl/nlms.v")
    with pytest.raises(fx.FxdspError, match=r"rtl/nlms\.v was edited"):
        small(out, replace=True)
    assert list(tmp_path.iterdir()) == [out]


def test_a_full_disk_leaves_no_part_of_a_bundle(tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(bundle_module, "manifest_text", full)
    with pytest.raises(fx.FxdspError, match="No space left"):
        small(tmp_path / "out")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '"format_version": 1',
            '"format_version": 3',
            "has format version 3; this fxdsp reads up to version 2",
        ),
        ("s12/11", "s13/11", "edited or damaged"),
        ("}\n", "", "cut short"),
    ],
)
def test_a_changed_manifest_is_refused(old, new, message, tmp_path):
    shutil.copy(STORED / "manifest.json", tmp_path)
    edit(tmp_path / "manifest.json", old, new)
    with pytest.raises(fx.FxdspError, match=message):
        fx.compare(tmp_path, STORED / "vectors")


def test_the_command_writes_a_users_algorithm_and_writes_it_again(tmp_path):
    designs = Path(__file__).with_name("designs.py")
    options = [
        "--signal",
        "s10/9",
        "--samples",
        "90",
        "--initial",
        "power=0.5",
        "--record",
        "gain",
        "--format",
        "csv",
    ]
    made = CliRunner().invoke(
        main, ["vectors", f"{designs}:BlockPower", *options, "--out", str(tmp_path / "a")]
    )
    assert made.exit_code == 0, made.output
    assert "the least value: x, clear" in made.output
    assert {"initial/power.hex", "vectors/gain.csv"} < set(contents(tmp_path / "a"))
    again = ["vectors", str(tmp_path / "a/manifest.json"), "--out", str(tmp_path / "b")]
    assert CliRunner().invoke(main, [*again, "--samples", "5"]).exit_code == 2
    assert CliRunner().invoke(main, again).exit_code == 0
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_the_command_takes_a_scenario_and_refuses_float64_in_one_line(tmp_path):
    command = ["vectors", "nlms", "--set", "taps=4", "--out", str(tmp_path / "a")]
    refused = CliRunner().invoke(main, [*command, "--policy", "float64"])
    assert (refused.exit_code, refused.output.count("\n")) == (2, 1)
    assert CliRunner().invoke(main, [*command, "--scenario", "g168echo", "--samples", "50"]).exit_code == 0
    assert len(words(tmp_path / "a/vectors/x.hex", "s16/15")) == 50
