"""Any name of a point gives valid code and a file of its own, and stays text."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import fxdsp as fx
from fxdsp.algorithms import FTF
from fxdsp.backends.source import reserved
from fxdsp.backends.source.names import comment_text, identifiers
from tests.export.designs import POLICY, Named
from tests.export.tools import assert_bit_true, assert_passes, quiet_vectors, run

KEYWORDS = (
    *(
        "input",
        "close",
        "reg",
        "signal",
        "int",
        "Begin",
        "entity",
        "ready",
        "class",
        "double",
        "near",
        "logic",
    ),
    *("NULL", "EOF", "EXIT_FAILURE"),
)
CLASHES = (
    *("B", "b", "a.b", "a_b", "A B", "clk", "k", "named", "w", "w_next", "y_sub", "fx_round", "int64"),
    "state",
)
ODD = (
    *(
        "µ",
        "σ²",
        "2nd",
        "_x_",
        "a__b",
        "con",
        "nul.txt",
        "../../up",
        "a/b\\",
        "q" * 300,
        "q" * 301,
        "w[0]",
        "*",
    ),
    *("*/ oops /*", "a\nb", 'say "%s"', "??/", "`define", "$(shell false)", "{{ 7 }}", "<b>|</b>", "=1+1"),
    *("verilator lint_off", "synthesis translate_off"),
)


def entity_for(bundle):
    """An empty VHDL entity with the ports that the bundle's README lists."""
    rows = re.findall(r"^\| `(\w+)` \| (in|out) \| (\d+) \|", (bundle / "README.md").read_text(), re.M)
    fixed = ("clk", "rst", "in_valid", "out_valid", "in_ready", "out_ready")
    ports = [
        f"{name} : {mode} "
        + ("std_logic" if name in fixed else f"std_logic_vector({int(bits) - 1} downto 0)")
        for name, mode, bits in rows
    ]
    top = next(bundle.glob("bench/*.vhd")).stem.removesuffix("_tb")
    return f"library ieee; use ieee.std_logic_1164.all; entity {top} is port ({'; '.join(ports)}); end;"


def assert_valid_everywhere(bundle):
    assert_bit_true(bundle)
    (bundle / "empty.vhd").write_text(entity_for(bundle))
    sources = [*bundle.glob("packages/*.vhd"), "empty.vhd", *bundle.glob("bench/*.vhd")]
    status, log = run(bundle, "ghdl", "-a", "--std=08", *sources)
    assert status == 0, log
    status, log = run(bundle, "g++", "-std=gnu++20", "-fsyntax-only", *bundle.glob("c/*.c"))
    assert status == 0, log


@pytest.mark.parametrize("names", [KEYWORDS, CLASHES, ODD], ids=["keywords", "clashes", "odd"])
def test_awkward_names_give_valid_code_and_distinct_files(names, tmp_path):
    folder = tmp_path / "deep" / "bundle"
    bundle = fx.vectors(Named(names), POLICY, folder, samples=20, formats="csv")

    assert set(bundle.vectors) == {*names, "last, and no point"}
    assert len({path.name.lower() for path in bundle.vectors.values()}) == len(names) + 1
    assert {path.parent for path in tmp_path.rglob("*.hex")} == {folder / "vectors"}
    for path in folder.glob("vectors/*"):
        assert re.fullmatch(r"\w[\w.-]{0,60}", path.name, re.A)
        assert path.name.partition(".")[0].lower() not in ("con", "nul")
        assert path.suffix != ".csv" or path.read_text()[0].isalpha()
    assert_valid_everywhere(folder)
    assert fx.compare(folder, folder / "vectors").matches


@pytest.mark.slow
def test_every_reserved_word_can_name_a_point(tmp_path):
    names = ("x", *sorted(reserved._WORDS))
    fx.vectors(Named(names), POLICY, tmp_path, x=[0.5, -0.25], record=[])
    assert_valid_everywhere(tmp_path)


def test_a_port_may_be_called_out_ready_unless_the_rtl_is_folded(tmp_path):
    named = Named(("out_ready", "in_ready"))
    fx.vectors(named, POLICY, tmp_path / "parallel", samples=20)
    assert "] out_ready," in next(tmp_path.glob("parallel/rtl/named.v")).read_text()
    assert_bit_true(tmp_path / "parallel")
    with pytest.raises(fx.FxdspError, match=r"'out_ready'.*rename"):
        fx.vectors(named, POLICY, tmp_path / "folded", samples=20, clocks=50)


def test_names_that_differ_only_in_case_keep_apart(tmp_path):
    ftf = FTF(3, 0.99)
    bundle = quiet_vectors(ftf, ftf.policy(), tmp_path, x=[0.5, -0.25, 0.125], d=[0.25, 0.5, 0])
    assert (bundle.vectors["b"].name, bundle.vectors["B"].name) == ("b.hex", "B_2.hex")
    assert_valid_everywhere(tmp_path)


@pytest.mark.slow
def test_odd_names_in_verilator(tmp_path):
    fx.vectors(Named((*KEYWORDS, *CLASHES, *ODD)), POLICY, tmp_path, samples=20)
    assert_passes(tmp_path, "verilator")


@given(st.lists(st.text(max_size=8) | st.sampled_from(KEYWORDS + CLASHES), unique=True))
def test_identifiers_are_legal_vhdl_and_distinct_in_any_case(names):
    given_names = identifiers().fresh_for(names).values()
    assert all(re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", name) for name in given_names)
    assert len({name.lower() for name in given_names}) == len(names)


@given(st.text("*/?\\\n\r a\u2028"))
def test_no_text_can_leave_a_comment(text):
    assert not re.search(r"\*/|/\*|\?\?|[^ -\[\]-~]", comment_text(text))
