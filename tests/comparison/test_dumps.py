"""`compare` reads the dumps that people bring, and calls only a complete one a match."""

import shutil
from dataclasses import astuple

import pytest
from click.testing import CliRunner

import fxdsp as fx
from fxdsp.algorithms import CIC, LMS
from fxdsp.cli import main
from tests.export.designs import POLICY, BlockPower
from tests.export.tools import assert_fails, assert_passes, edit, words

SAMPLES = 120


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    policy = fx.Policy(signal="s10/9", coefficient="s14/12", accumulator="s26/21")
    return fx.vectors(LMS(3, 0.25), policy, tmp_path_factory.mktemp("lms"), samples=SAMPLES)


@pytest.fixture(scope="module")
def raw(bundle):
    w = words(bundle.vectors["w"], "s14/12")
    return {name: words(bundle.vectors[name], "s10/9") for name in "xdye"} | {
        "w": [*zip(*[iter(w)] * 3, strict=True)]
    }


def lines(rows):
    return "".join(f"{row}\n" for row in rows)


def compared(bundle, tmp_path, text, name="dump.txt", **options):
    (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return fx.compare(bundle, tmp_path / name, **options)


# A word as a tool prints it, and as it prints one during reset.
SPELLINGS = {
    "$fdisplay %h": (lambda v: f"{v % 1024:03x}", "xxx"),
    "$fdisplay %0h": (lambda v: f"{v % 1024:x}", "x"),
    "to_hstring, padded with the sign": (lambda v: f"{v % 4096:03X}", "XXX"),
    "a 32-bit bus": (lambda v: f"0x{v % 2**32:08x}", "0xzzzzzzzz"),
    "$fdisplay %b": (lambda v: f"{v % 1024:010b}", "xxxxxxxxxx"),
    "textio": (lambda v: f"{v % 1024:010b}", "UUUUUUUUUU"),
    "$fdisplay %d": (lambda v: f"{v:5}", "    x"),
    "unsigned decimal": (lambda v: f"{v % 1024}", "0"),
    "Verilog literals": (lambda v: f"10'h{v % 1024:x}", "10'hx"),
    "labelled": (lambda v: f"e={v % 1024:03x}", "e=xxx"),
    "real values": (lambda v: f"{v / 512:.6f}", "0.0"),
    "a spreadsheet's decimals": (lambda v: f"{v}.00", "0.00"),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_any_spelling_matches_at_its_latency_and_one_wrong_word_is_found(name, bundle, raw, tmp_path):
    spelt, resting = SPELLINGS[name]
    comparison = compared(bundle, tmp_path, lines([resting] * 7 + [*map(spelt, raw["e"])] + [resting] * 2))
    assert comparison.matches
    assert comparison.latencies == {"e": 7}

    wrong = [*raw["e"][:50], raw["e"][50] ^ 4, *raw["e"][51:]]
    comparison = compared(bundle, tmp_path, lines([resting] * 7 + [*map(spelt, wrong)]))
    assert not comparison.matches
    assert astuple(comparison.first) == (50, "e", None, raw["e"][50], wrong[50])


def table(raw, separator=",", header="n,y,e"):
    rows = (
        separator.join(map(str, (n, y, e))) for n, (y, e) in enumerate(zip(raw["y"], raw["e"], strict=True))
    )
    return lines([header.replace(",", separator), *rows])


SAVED = {
    "dashes under the names": lambda raw: lines(["y,e", "-,---", *map("{},{}".format, raw["y"], raw["e"])]),
    "plain": lambda raw: table(raw),
    "Windows": lambda raw: b"\xef\xbb\xbf" + table(raw, ";").replace("\n", "\r\n").encode(),
    "PowerShell": lambda raw: table(raw, "\t").encode("utf-16"),
    "a title and blank rows": lambda raw: "Run of 3 May\n\n" + table(raw, " ").replace("\n", "\n\n"),
    "no header": lambda raw: table(raw, " ", header=""),
    "upper case": lambda raw: table(raw, header="N,Y,E"),
    "ports": lambda raw: table(raw, header="time,tb.dut.y_out[9:0],o_e(9 downto 0)"),
    "other names": lambda raw: table(raw, header="time,dout,residual"),
    "some other names": lambda raw: table(raw, header="time,y,residual"),
    "names that are hex": lambda raw: lines(
        ["d e", *(f"{d} {e}" for d, e in zip(raw["d"], raw["e"], strict=True))]
    ),
    "decimal commas": lambda raw: lines(
        ["d;e", *(f"{d / 512};{e / 512}".replace(".", ",") for d, e in zip(raw["d"], raw["e"], strict=True))]
    ),
}


@pytest.mark.parametrize("name", SAVED)
def test_tables_as_people_save_them(name, bundle, raw, tmp_path):
    comparison = compared(bundle, tmp_path, SAVED[name](raw), "dump.csv")
    assert comparison.matches
    assert comparison.latencies["e"] == 0


def test_a_logic_analysers_capture_with_radixes_valid_flags_and_one_weight(bundle, raw, tmp_path):
    rows = [
        "Sample in Buffer,Sample in Window,TRIGGER,"
        "u_lms/in_valid,u_lms/out_valid,u_lms/e[9:0],u_lms/y[9:0],u_lms/w[1][13:0]",
        "Radix - UNSIGNED,UNSIGNED,UNSIGNED,HEX,HEX,SIGNED,BINARY,HEX",
    ]
    for clock in range(4 * SAMPLES + 8):  # a sample every four clocks, and outputs six clocks later
        n, late = clock // 4, (clock - 6) // 4
        taken, given = clock % 4 == 0 and n < SAMPLES, clock % 4 == 2 and 0 <= late < SAMPLES
        e, y = (raw["e"][late], raw["y"][late]) if given else (-1, 77)
        w = raw["w"][min(n, SAMPLES - 1)][1]
        rows.append(
            f"{clock},{clock},{int(clock == 0)},{taken:d},{given:d},{e},{y % 1024:010b},{w % 2**14:04x}"
        )
    comparison = compared(bundle, tmp_path, lines(rows), "iladata.csv")
    assert comparison.matches
    assert comparison.latencies == {"y": 6, "e": 6, "w": 0}


def test_a_vector_comes_by_lines_by_rows_or_packed(bundle, raw, tmp_path):
    by_lines = lines(f"{word % 2**14:04x}" for row in raw["w"] for word in row)
    by_rows = lines(" ".join(map(str, row)) for row in raw["w"])
    packed = lines(f"{sum(word % 2**14 << 14 * k for k, word in enumerate(row)):011x}" for row in raw["w"])
    padded = lines(f"{word % 2**32:08x}" for row in raw["w"] for word in row)
    for text in (by_lines, by_rows, packed, padded):
        assert compared(bundle, tmp_path, text, "w.txt").matches
    rows = by_rows.splitlines()
    rows[30] = f"{raw['w'][30][0]} {raw['w'][30][1]} 999"
    assert astuple(compared(bundle, tmp_path, lines(rows), "w.txt").first) == (
        30,
        "w",
        2,
        raw["w"][30][2],
        999,
    )


def test_the_elements_of_an_output_that_are_not_in_the_dump_are_listed(tmp_path):
    bundle = fx.vectors(BlockPower(), POLICY, tmp_path / "bundle", samples=90)
    middle = bundle.vectors["recent"].read_text().split()[1::3]
    report = str(compared(bundle, tmp_path, lines(["recent[1]", *middle])))
    assert "Outputs not in the dump: y, 2 of the 3 elements of recent, diverged." in report


def test_a_bundles_own_vectors_match_in_every_kind_of_file(tmp_path):
    lms = LMS(3, 0.25)
    fx.vectors(lms, lms.policy(), tmp_path, samples=40, formats=["bin", "csv", "coe"])
    assert fx.compare(tmp_path, tmp_path / "vectors").matches


def test_words_in_place_of_a_path_are_refused(bundle, raw):
    with pytest.raises(fx.FxdspError, match="A dump is the path of a file or folder"):
        fx.compare(bundle, raw["e"])


def test_the_vcd_of_a_simulator(bundle, tmp_path):
    shutil.copytree(bundle.path, tmp_path, dirs_exist_ok=True)
    edit(
        tmp_path / "bench/lms_tb.sv",
        "        open_files;",
        '$dumpfile("run.vcd"); $dumpvars(0, lms_tb); open_files;',
    )
    assert_passes(tmp_path, "icarus", "GAP=2")
    comparison = fx.compare(bundle, tmp_path / "run.vcd")
    assert comparison.matches
    assert comparison.latencies == dict.fromkeys(["x", "d", "adapt", "mu", "acc", "y", "e", "gain"], 0)

    whole = (tmp_path / "run.vcd").read_text()
    assert not compared(bundle, tmp_path, whole[: len(whole) * 3 // 4], "cut.vcd").matches
    renamed = whole.replace(" clk ", " tick ").replace(" e ", " dout ")
    with pytest.raises(fx.FxdspError, match="name the clock with --clock"):
        compared(bundle, tmp_path, renamed, "renamed.vcd")
    assert compared(bundle, tmp_path, renamed, "renamed.vcd", clock="tick", columns={"dout": "e"}).matches

    edit(
        tmp_path / "rtl/lms.v",
        '"half_even"), .OVERFLOW("saturate"))\n        y_unit',
        '"ceil"), .OVERFLOW("saturate")) y_unit',
    )
    assert_fails(tmp_path, "icarus", saying="expected")
    assert str(fx.compare(bundle, tmp_path / "run.vcd").causes[0]) == "y rounds ceil, not half_even"


def test_a_decimator_is_dumped_at_its_own_rate_or_at_every_clock(tmp_path):
    cic = CIC(2, 4)
    bundle = fx.vectors(cic, cic.policy(), tmp_path / "cic", samples=200)
    y = bundle.vectors["y"].read_text().split()
    held = ["0000"] * 5 + [word for word in y for _ in range(4)]
    flagged = ["valid,y", *(f"{int(n % 4 == 1 and n > 1)},{word}" for n, word in enumerate(held))]
    assert compared(bundle, tmp_path, lines(y)).matches
    assert compared(bundle, tmp_path, lines(held)).matches
    assert compared(bundle, tmp_path, lines(flagged)).latencies["y"] == 2
    y[20] = "1234"
    assert compared(bundle, tmp_path, lines(y)).first.sample == 83


@pytest.mark.parametrize("part", [slice(-1), slice(1), slice(1, None), slice(30, 90)], ids=str)
def test_a_short_dump_is_never_a_match(part, bundle, raw, tmp_path):
    comparison = compared(bundle, tmp_path, lines(raw["e"][part]), "e.txt")
    assert (comparison.matches, comparison.complete, comparison.first) == (False, False, None)
    assert str(comparison).startswith(f"INCOMPLETE: e has only {len(raw['e'][part])} of 120 samples")


def test_one_short_file_spoils_a_folder(bundle, tmp_path):
    shutil.copytree(bundle.path / "vectors", tmp_path, dirs_exist_ok=True)
    assert fx.compare(bundle, tmp_path).matches
    (tmp_path / "w.hex").write_text(lines((tmp_path / "w.hex").read_text().split()[:-1]))
    assert not fx.compare(bundle, tmp_path).matches


@pytest.mark.parametrize(
    ("word", "got"),
    [("xxx", None), ("3x1", None), ("1200", 4608), ("a00", 2560)],
    ids=["X", "one X", "13 bits", "no padding"],
)
def test_unknown_or_surplus_bits_are_wrong(word, got, bundle, raw, tmp_path):
    rows, place = [f"{value % 1024:03x}" for value in raw["e"]], raw["e"].index(-512)
    rows[place] = word
    comparison = compared(bundle, tmp_path, lines(rows), "e.txt")
    assert astuple(comparison.first) == (place, "e", None, -512, got)


def test_an_output_in_another_format_is_read_as_such(bundle, raw, tmp_path):
    policy = fx.Policy(signal="s10/9", coefficient="s14/12", accumulator="s26/21", points={"y": "s11/10"})
    inputs = {name: [word / 512 for word in raw[name]] for name in "xd"}
    run = fx.simulate(LMS(3, 0.25), policy, adapt=words(bundle.vectors["adapt"], "u1/0"), **inputs)
    comparison = compared(
        bundle, tmp_path, lines(f"{word % 2048:03x}" for word in [0] * 9 + [*run.raw("y")]), "y.txt"
    )
    assert comparison.latencies == {"y": 9}
    assert str(comparison.causes[0]) == "y has one fraction bit more (s11/10 for s10/9)"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "is empty"),
        ("y,e\n", {}, "no rows|no numbers"),
        (
            "$date today $end $var wire 1 ! clk $end $var wire 10 # e $end $enddefinitions $end",
            {},
            "no rising edge",
        ),
        ("0\n" * 200, {}, "resembles no point"),
        ("x,d\n1,2\n3,4\n", {}, "holds no output"),
        ("y,e\n1,2\n3,#VALUE!\n4,5\n", {}, "line 3: '#VALUE!'"),
        ("y,e\n1,2\n3,4\n5", {}, "line 4: expected 2 cells"),
        ("y,e\n1,2\n3,4f\n", {"radix": "decimal"}, "line 3: '4f' is not a decimal value"),
        ("y,e\n1,2\n", {"radix": "octal"}, "no radix 'octal'"),
        ("y,e\n1,2\n", {"columns": {"e": "err"}}, "no point 'err'"),
        ("y,e\n1,2\n", {"columns": {"y": "y", "dout": "e"}}, "no column 'dout'"),
        ("p,q\n1,2\n", {"columns": {"p": "w[0]", "r": "w[1]"}}, "no column 'r'"),
        (b"\x89PNG\0\0", {}, "not a text file"),
    ],
)
def test_a_dump_that_cannot_be_read_is_refused_with_the_cause(text, options, message, bundle, tmp_path):
    with pytest.raises(fx.FxdspError, match=message):
        compared(bundle, tmp_path, text, **options)


def test_a_column_of_rubbish_is_not_passed_over_beside_a_right_one(bundle, raw, tmp_path):
    with pytest.raises(fx.FxdspError, match="column 1 resembles no point"):
        compared(bundle, tmp_path, lines(f"{y} 0" for y in raw["y"]))
    assert not compared(bundle, tmp_path, lines(f"{y} 0" for y in raw["y"]), columns={0: "y", 1: "e"}).matches


def test_the_exit_status_is_0_only_for_a_complete_match(bundle, raw, tmp_path):
    dumps = {0: [raw["e"]], 1: [raw["e"][:-1], [*raw["e"][:-1], 77]], 2: [[]]}
    for status, cases in dumps.items():
        for rows in cases:
            (tmp_path / "a.txt").write_text(lines(rows))
            result = CliRunner().invoke(
                main, ["compare", str(bundle.path), str(tmp_path / "a.txt"), "--column", "0=e"]
            )
            assert result.exit_code == status, result.output
