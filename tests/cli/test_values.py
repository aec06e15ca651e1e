from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fxdsp import FxdspError
from fxdsp.algorithms import FIR
from fxdsp.algorithms.dividers import Newton, Table
from fxdsp.cli.values import build, parse


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("16", 16),
        ("010", 10),
        ("-1e-3", -0.001),
        ("1/512", 0.001953125),
        ("2^-9", 0.001953125),
        ("1-2**-10", 0.9990234375),
        ("1+2j", 1 + 2j),
        ("true", True),
        ("None", None),
        ("s16/15", "s16/15"),
        ("Q1.15", "Q1.15"),
        ("'12'", "12"),
        (",", ","),
        ("D2,D5", ("D2", "D5")),
        ("0.5,", (0.5,)),
        ("[[1, 2], [3, 4]]", ((1, 2), (3, 4))),
        ("(1,2),(3,4)", ((1, 2), (3, 4))),
        ("table(3,5)", Table(3, 5)),
        ("Newton(1, 6, steps=2)", Newton(1, 6, 2)),
    ],
)
def test_text_gives_the_value_that_it_spells(text, value):
    assert repr(parse(text)) == repr(value)


@given(st.integers() | st.floats(allow_nan=False, allow_infinity=False))
def test_every_number_reads_back_exactly(number):
    assert repr(parse(repr(number))) == repr(number)


@given(st.text("019.e^*/-+,()[]'a=j _", max_size=14))
def test_any_text_gives_a_value_or_a_refusal(text):
    try:
        assert isinstance(parse(text), int | float | complex | str | tuple)
    except FxdspError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize("text", ["9**9**9", "1/0", "[" * 500])
def test_runaway_text_is_refused(text):
    with pytest.raises(FxdspError):
        parse(text)


def test_python_is_never_run(fxdsp):
    assert "no built-in" in fxdsp.refusal("""explain lms --set taps=2 --set 'mu=open("made", "w")'""")
    assert not Path("made").exists()


def test_a_data_file_gives_its_numbers(fxdsp):
    Path("h.csv").write_text("a,b\n1,0.25\n2,0.5\n")

    assert list(parse("h.csv,column=b")) == [0.25, 0.5]
    assert list(parse("h.csv,column=0")) == [1, 2]
    assert len(parse("looped(x.csv,offset=0)").recording) == 400


def test_an_argument_takes_any_file_that_read_takes(fxdsp):
    Path("h.coe").write_text("radix=16; coefdata=40,e0;")
    Path("taps").write_bytes(b"\x40\xe0")
    Path("h.inc").write_text("float h[] = {0.5f, -0.25f};")

    for text in ("h.coe,format=s8/7", "taps,dtype=int8,format=s8/7", "h.inc"):
        assert list(build(FIR, [], {"h": parse(text)}).h) == [0.5, -0.25]
    assert parse("taps") == "taps"
