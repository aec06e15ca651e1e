import re
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

import fxdsp as fx
from fxdsp.files import lines

CLEAN = [0.5, -0.25, 0.0, 1234.5]


@pytest.mark.parametrize(
    "content",
    [
        "0.5\n-0.25\n0\n1234.5",
        "0.5\r\n-0.25\r\n0\r\n1234.5\r\n\x1a",
        "0.5\r-0.25\r0\r1234.5\r",
        "\ufeff0.5\n-0.25\n0\n1234.5\n",
        "x\n0.5\n-0.25\n0\n1234.5\n".encode("utf-16"),
        "Größe\n0.5\n-0.25\n0\n1234.5\n".encode("cp1252"),
        "Echo path, loop 1\nRate: 8000\n\nh\n0.5\n\n-0.25\n0\n1234.5\n\n\n",
        "# made by numpy\n5.0e-01\n-2.5e-01\n% note\n0 // zero\n1.2345E+03\n",
        "  +.5 \n\u22120.25\n-0\n1.2345D3\n",
        "0,5\n-0,25\n0\n1234,5\n",
        "Loop 1\n0,5\n-0,25\n0,0\n1234,5\n",
        '"0,5"\n"-0,25"\n"0"\n"1.234,5"\n',
        '0.5\n-0.25\n0\n"1,234.5"\n',
        "0.5,\n-0.25,\n0,\n1234.5\n",
        "0.5,-0.25,0,1234.5",
        "0.5, -0.25, 0, 1234.5,\n",
        "0,5;-0,25;0;1234,5",
        "0,5 -0,25 0 1234,5",
        "taps\n0.5\t-0.25\t0\t1234.5",
        "h,0.5,-0.25,0,1234.5",
        "h0,h1,h2,h3\n0.5,-0.25,0,1234.5",
        "h = [0.5 -0.25 0 1234.5];",
        "[ 0.5 -0.25 0\n  1234.5]",
        "[0.5; -0.25; 0; 1234.5]",
        "double h[4] = {\n  0.5,\n  -0.25,\n  0,\n  1234.5\n};\n",
        "tap,value\n0,0.5\n1,-0.25\n2,0\n3,1234.5\n",
        "value,tap\n0.5,0\n-0.25,1\n0,2\n1234.5,3\n",
        ",0\n0,0.5\n1,-0.25\n2,0\n3,1234.5\n",
        "sep=;\nTime (s);Volts\n0;0,5\n0,1;-0,25\n0,2;0\n0,3;1234,5\n;\n",
        "n,h\n-,-\n0,0.5\n1,-0.25\n2,0\n3,1234.5\n",
        "time,h\n12:00:01,0.5\n12:00:02,-0.25\n12:00:03,0\n12:00:04,1234.5\n",
        "2024-01-01T08:00,0.5\n2024-01-01T08:01,-0.25\n2024-01-01T08:02,0\n2024-01-01T08:03,1234.5\n",
        "0.5 V\n-0.25 V\n0 V\n1234.5 V\n",
        "model,h\nD2,0.5\nD2,-0.25\nD2,0\nD2,1234.5\n",
        "```\n| h |\n|---|\n| 0.5 |\n| -0.25 |\n| 0 |\n| 1234.5 |\n```\n",
    ],
)
def test_usual_forms_give_the_clean_values(read, content):
    assert read(content) == CLEAN


@given(
    values=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=12),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    title=st.sampled_from(["", "Run 7\n", "Rate,8000\n\n", "# 12.5\n"]),
    quote=st.sampled_from(["", '"']),
)
def test_any_doubles_in_any_dialect_read_exactly(tmp_path_factory, values, marks, title, quote):
    separator, decimal = marks
    rows = [
        ["far", "near"],
        *([f"{k}{decimal}5", repr(x).replace(".", decimal)] for k, x in enumerate(values)),
    ]
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    path.write_text(title + "\n".join(separator.join(quote + c + quote for c in row) for row in rows))

    assert fx.read(path, column="near", decimal=decimal).tolist() == values


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("Loop 1\n1,2\n3,4\n5,6\n", {"column": 1}, [2, 4, 6]),
        ("1,2\n3,4\n", {"decimal": ","}, [1.2, 3.4]),
        ("1,2", {"decimal": "."}, [1, 2]),
        ("# x d\n1 2\n3 4\n", {"column": "d"}, [2, 4]),
        ("Far End,Near End\nV,V\n1,2\n3,4\n", {"column": "near end"}, [2, 4]),
        ("B,b\n1,2\n3,4\n", {"column": "b"}, [2, 4]),
        ("a,b\n1,2\n3,\n5,\n", {"column": "b"}, [2]),
        ("tap;h\n0;-436\n1;2.797\n", {"decimal": ","}, [-436, 2797]),
        ("z.re,z.im\n1,2\n3,-4\n", {"column": "z"}, [1 + 2j, 3 - 4j]),
        ("(1.0e+00+2.0e+00j)\n3-4i\n", {}, [1 + 2j, 3 - 4j]),
        ("0j\n1.+2.j\n", {}, [0, 1 + 2j]),
        ("tap,h\n0,1\n5,2\n6,3\n", {"column": "h"}, [1, 2, 3]),
        ("4000\ne000\ne0", {"format": "s16/0", "radix": 16}, [16384, -8192, 224]),
        ("I,Q\n1,2\n3,-4\n", {"iq": True}, [1 + 2j, 3 - 4j]),
        ("1\n2\n3\n-4\n", {"iq": True}, [1 + 2j, 3 - 4j]),
        ("16384\n-32768\n", {}, [16384, -32768]),
        ("16384\n-32768\n1.0e+00\n0xffff\n", {"format": "s16/15"}, [0.5, -1, 2**-15, -(2**-15)]),
        (
            "// w\n3fd\nFFD\n0x1ff\n10'h2_00\n-3\n",
            {"format": "s10/0", "name": "w.hex"},
            [-3, -3, 511, -512, -3],
        ),
        ("1000\n0111\n", {"format": "s4/3", "radix": 2}, [-1, 0.875]),
        (f"{2**55 + 1}\n0.1\n", {}, [2**55 + 1, Fraction(0.1)]),
    ],
)
def test_columns_and_flags(read, content, options, expected):
    assert read(content, **options) == expected


@given(word=st.integers(1, 256), frac=st.integers(-8, 300), signed=st.booleans(), data=st.data())
def test_raw_words_are_exact_at_any_width(tmp_path_factory, word, frac, signed, data):
    low, high = (-(2 ** (word - 1)), 2 ** (word - 1) - 1) if signed else (0, 2**word - 1)
    raws = [low, high, data.draw(st.integers(low, high))]
    path = tmp_path_factory.getbasetemp() / "words.txt"
    spellings = [(10, str), (16, lambda n: f"{n % 2**word:x}"), (2, lambda n: f"{n % 2**word:b}")]
    spellings += [(16, lambda n: f"{n % 16**70:070X}")]
    for radix, spell in spellings:
        path.write_text("\n".join(map(spell, raws)))

        values = fx.read(path, format=f"{'s' if signed else 'u'}{word}/{frac}", radix=radix)

        assert [Fraction(x) for x in values.tolist()] == [n / Fraction(2) ** frac for n in raws]


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "is empty"),
        ("x,d\n", {}, "holds no numbers"),
        (b"\0\1\2\3", {}, "not a text file"),
        ("1\nnan\n", {}, "line 2: 'nan' is not a finite number"),
        ("1\n1e999\n", {}, "line 2: '1e999' is not a finite number"),
        ("1\n#DIV/0!\n2\n", {}, "line 2: '#DIV/0!' is not a number"),
        ("1\n2\nEnd\n", {}, "line 3: 'End' is not a number"),
        ('1\n""\n2\n', {}, "line 2: a value is missing"),
        ('x\n""\n1\n2\n', {}, "line 2: '\"\"' is neither a header nor a row"),
        ("1.5 V\n2.5 V\nx\n0.3\n0.4\n", {}, "line 1: '1.5 V' is neither a header nor a row"),
        ("0.5,bad\nx,y\n1,2\n3,4\n", {"column": 0}, "line 1: '0.5,bad' is neither a header nor a row"),
        ("logic [7:0] h [2:0] = '{1, -2, 3};", {}, "indices of the array fall"),
        ("0.5x\n1\n2\n", {}, "line 1: '0.5x' is neither a header nor a row"),
        ("x\nabout 0.5\n1\n2\n", {}, "line 2: 'about 0.5' is neither"),
        ("n/a,1,2", {}, "'n/a,1,2' is neither"),
        ("tap,h\n0,(4)\n1,(5)\n2,6\n", {}, "line 2"),
        ("tap,h\n0,\n1,\n", {}, "choose a column"),
        ("t,x\n0,1\n1,2\nTotal,3\n", {}, "line 4: 'Total,3' is a summary"),
        ("x,d\n1,2\n3,4\n5", {"column": "x"}, "line 4: expected 2 cells"),
        ("1,2\n3,4\n5,6\n7", {"column": 0}, "line 4: expected 2 cells"),
        ("x,d\n1,2\n3,\n5,6\n", {"column": "d"}, "line 3: a value is missing"),
        ("x,d\n1,2\n3,4\n", {}, "choose a column: one of x, d"),
        ("far,near\n1,2\n", {"column": "naer"}, "did you mean 'near'"),
        ("x,x\n1,2\n", {"column": "x"}, "2 columns called 'x'"),
        ("1 2\n3 4\n", {"column": 2}, "has no column 2"),
        ("1,2\n3,4\n", {}, "may be one number or two"),
        ('h\n"2,797"\n12\n', {}, "may mark decimals or thousands"),
        ("0.5\n0.25\n0.1\n3,4\n", {}, "line 4"),
        ("0.5\n", {"format": "s16/15"}, "not an exact integer"),
        ("32768\n", {"format": "s16/15"}, "'32768' does not fit s16/15"),
        ("7fd\n", {"format": "s10/0", "radix": 16}, "'7fd' does not fit s10/0"),
        ("xxxx\n0001\n", {"format": "s16/15", "name": "w.hex"}, "line 1: 'xxxx' is not a hex integer"),
        ("0001\n", {"name": "w.hex"}, "give their format"),
        ("0001\n7fff\n", {}, "give radix=16"),
        ("1\n2\n3\n", {"iq": True}, "2 values of I and 1 of Q"),
        ("0.5 0.25 0.125\n0.1\n", {}, "line 1: '0.5 0.25 0.125' is neither"),
        ("+ 0.5\n- 0.25\n", {}, "signs or differing units"),
        ("0.5 V\n250 mV\n", {}, "signs or differing units"),
        ("e\n0001\n0002\n", {"format": "s16/15", "radix": 16}, "'e' may be a name or a word"),
        ("@10\n0001\n0002\n", {"format": "s16/15", "radix": 16}, "line 2: an address leaves the word at @0"),
        ("1\n1_0\n", {}, "line 2: '1_0' is not a finite number"),
        ("1\n2\n1\n9\n9\n", {"format": "s4/0"}, "line 4: '9' does not fit"),
        ("0.5\n0.2\n", {"dtype": float}, "dtype is only for a binary file"),
        ("h =\n\n   1.0e-03 *\n\n    0.5000\n    0.2500\n", {}, "line 3: '1.0e-03 *' scales values"),
        ("'0.5\n1\n2\n", {}, "line 1"),
        ("=0.5\n1\n2\n", {}, "line 1"),
        ("O.5\n1\n2\n", {}, "line 1"),
        ("about 0.5\n1\n2\n", {}, "line 1"),
        ("tap,h\n0,1\n1,2\n5,3\n", {}, "line 4: the column 'tap' does not rise evenly"),
        ("model,tap,h\nD2,0,1\nD2,1,2\nD3,0,3\n", {}, "line 4: the column 'tap' does not rise evenly"),
        ("sample,valid\n0.5,1\n0.25,1\n", {}, "line 3: the column 'sample' does not rise evenly"),
        (",0,1,2\n0,0.5,0.25,0.1\n", {}, "choose a column"),
        ("0001\ne000\ne0", {"format": "s16/15", "radix": 16}, "line 3: 'e0' is shorter than every other"),
        ("x,d\n1,2\n", {"column": "x", "channel": 1}, "takes no channel"),
        ("1\n2\n", {"iq": "no"}, "iq must be true or false"),
        ("1 2\n", {"channel": True}, "channel must be a whole number"),
        ("1\n", {"radix": 16.0}, "radix must be a whole number"),
        ("1\n", {"radix": 8}, "no radix 8"),
        ("1\n", {"rate": -1}, "rate must be"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(read, content, options, cause):
    with pytest.raises(fx.FxdspError, match=re.escape(cause)) as caught:
        read(content, **options)
    assert "\n" not in str(caught.value)


@given(st.text(' \t\n,;|"#.-+e0159xji()[]', max_size=30), st.sampled_from([None, 0, "x"]))
def test_any_text_is_read_or_refused(tmp_path_factory, text, column):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_text(text)
    try:
        assert len(fx.read(path, column=column)) > 0
    except fx.FxdspError as error:
        assert path.name in str(error)


@given(raw=st.integers(2**50, 2**56), frac=st.integers(0, 70), zeros=st.integers(0, 2))
def test_binary_fractions_on_both_sides_of_a_doubles_width_are_exact(tmp_path_factory, raw, frac, zeros):
    digits = str(raw * 5**frac).zfill(frac + 1)
    point = len(digits) - frac
    path = tmp_path_factory.getbasetemp() / "wide.txt"
    path.write_text(f"0.1\n-{digits[:point]}.{digits[point:]}{'0' * zeros}\n")

    assert fx.read(path).tolist() == [0.1, Fraction(-raw, 2**frac)]


def test_a_matrix_keeps_its_rows_and_columns(read):
    assert read("b0,b1,b2\n1,2,0.5\n", matrix=True) == [[1, 2, 0.5]]
    assert read("1 2 3\n4 5 6\n", matrix=True, format="s8/1") == [[0.5, 1, 1.5], [2, 2.5, 3]]
    with pytest.raises(fx.FxdspError, match="line 2: a value is missing"):
        read("1,2,3\n4,5,\n", matrix=True)


def test_text_past_the_limits_is_refused(read, monkeypatch):
    monkeypatch.setattr(lines, "MAX_TEXT_LINES", 3)
    with pytest.raises(fx.FxdspError, match="limit of 3 lines"):
        read("1\n" * 4)
    monkeypatch.setattr("fxdsp.files.text.MAX_TEXT_BYTES", 3)
    with pytest.raises(fx.FxdspError, match="limit of 3 bytes"):
        read("1234")
