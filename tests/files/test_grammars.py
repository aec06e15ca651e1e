"""Memory files, lists, and the exports of other tools."""

import re
import struct

import numpy as np
import pytest
import scipy.signal

import fxdsp as fx
from fxdsp.support import disk

RAW = {"format": "s8/0"}
WORDS = [-128, 5, 127, -1]
REALS = [0.5, -0.25, 0.125, 2.0]
MIF = "DEPTH = 4; WIDTH = 8;\n{} CONTENT\nBEGIN\n{}\nEND;\n"
ILA = "Sample in Buffer,a[7:0],b[7:0],c[7:0],d,e,f\nRadix - UNSIGNED,HEX,UNSIGNED,BINARY,SIGNED,OCTAL,ASCII\n"
ILA += "".join(f"{n},{w % 256:02x},{w % 256},{w % 256:08b},{w},{w % 256:o},A\n" for n, w in enumerate(WORDS))
SIGNALTAP = "Groups:\nu|q[7..0] =, u|q[7], u|q[6], hex\n\nData:\ntime unit: ns, go, u|q[7..0], \n"
SIGNALTAP += "0, X, XX, \n1, 1, 80, \n2, 1, 05, \n3, 1, 7F, \n4, 1, FF, \n"
OCTAVE = "# Created by Octave 8\n# name: note\n# type: string\n# elements: 1\n# length: 2\n12\n\n\n"
OCTAVE += "# name: m\n# type: matrix\n# rows: 2\n# columns: 2\n 0.5 -0.25\n 0.125 2\n\n\n"
OCTAVE += "# name: k\n# type: int16 matrix\n# ndims: 2\n 2 2\n  1\n  2\n  3\n  4\n\n\n"
OCTAVE += "# name: z\n# type: complex matrix\n# rows: 1\n# columns: 2\n (1,-2) (0.5,3e-1)\n"
FCF = "% Filter Structure : Direct-Form FIR\n% Coefficient Format: {}\n\nNumerator:\n{}\n"

READ = [
    (
        "a.coe",
        "memory_initialization_radix = 16; hex\nmemory_initialization_vector = 80 05\n7F,ff;\n",
        RAW,
        WORDS,
    ),
    ("a.txt", "RADIX=2; COEFDATA=10000000,101,\n; bank 2\n1111111,\n11111111\n; end", RAW, WORDS),
    ("a.coe", "radix=10;\ncoefdata=\n0.5,-0.25,\n0.125,2;", {}, REALS),
    ("a.coe", "radix=10;\ncoefdata=1,234,\n5,678;", {}, [1, 234, 5, 678]),
    ("a.mif", "% two\nlines %" + MIF.format("", "[0..3]: ff; 0: 80 5; -- first\n2 : 7f;"), RAW, WORDS),
    ("a.mif", MIF.format("ADDRESS_RADIX=BIN; DATA_RADIX=UNS;", "10: 127 255; 0: 128 5;"), RAW, WORDS),
    ("a.mif", MIF.format("data_radix = oct;", "[0..3] : 377 10;"), RAW, [-1, 8, -1, 8]),
    ("a.mif", "10000000\n00000101\n01111111\n11111111\n", {**RAW, "radix": 2}, WORDS),
    ("a.mem", "@2 7f // third\nf_f\n@00 /* first\ntwo */ 80 5", RAW, WORDS),
    ("a.hex", "80 05 7f\nff\n", RAW, WORDS),
    ("a.hex", "00 80\n01 05\n02 7f\n03 ff\n", {**RAW, "column": 1}, WORDS),
    ("a.txt", "@0\n1000_0000 101\n@2 1111111 11111111\n", {**RAW, "radix": 2}, WORDS),
    ("a.txt", "1.0000000\n0.0000101\n", {"format": "s8/7", "radix": 2}, [-1, 5 / 128]),
    ("a.txt", "F.00\n0.0A\n", {"format": "s8/7", "radix": 16}, [-1, 5 / 128]),
    ("a.fcf", FCF.format("Decimal", "\n".join(map(str, REALS))), {}, REALS),
    ("a.fcf", FCF.format("Hexadecimal", "\n".join(struct.pack(">d", x).hex() for x in REALS)), {}, REALS),
    ("a.fcf", FCF.format("Hexadecimal", "80\n05\n7f\nff"), RAW, WORDS),
    ("a.fcf", FCF.format("Decimal", "0.5\nDenominator:\n1\n-0.5"), {"column": "Denominator"}, [1, -0.5]),
    (
        "a.h",
        "#define N 4\nstatic const int8_t h[N] PROGMEM =\n{ 0x80, 5u, // x[2]\n127L, -1,\n};",
        RAW,
        WORDS,
    ),
    ("a.c", "float b[] = {.5f, -25e-2F,\n0.125, 2.f}; int a[2] = {1, 2};", {"column": "b"}, REALS),
    ("a.h", "double s[2][2] = {\n {0.5, -0.25},\n {0.125, 2}\n};", {"matrix": True}, [REALS[:2], REALS[2:]]),
    ("a.sv", "localparam logic [7:0] H [0:3] = '{8'h80, 8'd5,\n8'b111_1111, -8'sd1};", RAW, WORDS),
    ("a.m", "% taps\nh = [0.5, -0.25 ...\n 0.125 2]';\n", {}, REALS),
    ("a.m", "h = [0.5 -0.25; 0.125 2];", {"column": 1}, REALS[1::2]),
    ("a.txt", "[0,5; -0,25; 0,125; 2]", {}, REALS),
    ("a.txt", "{1,2,\n3,4}", {}, [1, 2, 3, 4]),
    ("a.txt", repr([*np.array(REALS)]), {}, REALS),
    ("a.txt", repr(np.arange(40, dtype=np.int16)), {}, [*range(40)]),
    ("a.txt", str(np.arange(40) / 8), {}, [k / 8 for k in range(40)]),
    ("a.txt", str(np.array([1 + 0.25j, -0.125 - 2j] * 9)), {}, [1 + 0.25j, -0.125 - 2j] * 9),
    ("a.txt", "h =\n\n   1.5e-1 - 2.0000i\n  -3 + 0.5i\n", {}, [0.15 - 2j, -3 + 0.5j]),
    ("a.txt", "h = [1 + 2i, 3 - 4i 5]", {}, [1 + 2j, 3 - 4j, 5]),
    ("a.txt", "gains = [1 2]\nx\n0.5\n0.25\n", {}, [0.5, 0.25]),
    ("a.dat", OCTAVE, {"column": "m", "channel": 0}, REALS[::2]),
    ("a.txt", OCTAVE, {"column": "k", "matrix": True}, [[1, 3], [2, 4]]),
    ("a.txt", OCTAVE, {"column": "z"}, [1 - 2j, 0.5 + 0.3j]),
    (
        "a.S2P",
        "! VNA\n# Hz S MA R 50\n1 .5 0 1 0 1 0 1 0 ! a\n2 .25 0 1 0 1 0 1 0\n",
        {"column": 1},
        [0.5, 0.25],
    ),
    ("a.csv", " Restype ,iir,\nb,0.5\na,1.0,-0.25\n", {"column": "a"}, [1, -0.25]),
    ("a.csv", "fs,1.0\nrestype,fir\ntaps,(0.5+1j),(-2-0.25j)\n", {}, [0.5 + 1j, -2 - 0.25j]),
    *(("a.csv", ILA, {**RAW, "column": column}, WORDS) for column in range(1, 6)),
    ("a.csv", SIGNALTAP, {**RAW, "column": "u|q[7..0]"}, WORDS),
    (
        "a.csv",
        "X,CH1,Start,Increment,\nSequence,Volt,-1e-3,2e-6\n0,0.5,\n1,2,\n",
        {"column": "CH1"},
        [0.5, 2],
    ),
    ("a.csv", "x-axis,1\nsecond,Volt\n-1.0E-03,+5.0E-01\n+0.0E+00,-2.5E-01\n", {}, [0.5, -0.25]),
    ("a.lst", " ns  /t/q\n  delta\n 0 +0 -128\n 5 +1 5\n", {**RAW, "column": "/t/q"}, WORDS[:2]),
    ("a.txt", "########\n# taps\n########\n0.5\n#####\n# more\n#####\n2\n-----\n", {}, [0.5, 2]),
    ("a.txt", "# raw\n-1.280000000000000000e+02\n5.000000000000000000e+00\n", RAW, WORDS[:2]),
    ("a.txt", "adc\n" + "100\n127\n" * 4, RAW, [100, 127] * 4),
    ("a.coe", "memory_initialization_radix=10;\nmemory_initialization_vector=128,5,127,255;", RAW, WORDS),
    ("a.h", "q7_t h[2] __attribute__((aligned(4))) = {\n-128,\n5\n};", RAW, WORDS[:2]),
    ("a.csv", "Radix - ASCII,HEX\nA,10\nB,20\n", {**RAW, "column": 1}, [16, 32]),
    ("a.csv", "acc\n100\n127\n", RAW, [100, 127]),
]

REFUSED = [
    ("a.coe", "radix=16;\ncoefdata=01,\n02;\n03;\n", RAW, "line 4: '03' is no new COE statement"),
    ("a.coe", "radix=16\ncoefdata=01,02;", RAW, "line 1: 'radix=16"),
    ("a.coe", "radix=10;coefdata=1,\n,2;", {}, "line 1: a value is missing"),
    ("a.coe", "radix=16;coefdata=10,20;", {}, "holds hex words; give their format"),
    ("a.coe", "radix=16;coefdata=10,20;", {**RAW, "radix": 10}, "says that its values are hex"),
    ("a.coe", "radix=16;coefficient_width=6;coefdata=3f;", RAW, "holds words of 6 bits"),
    ("a.mif", MIF.format("", "[0..3]: 1;")[:-5], RAW, "is truncated"),
    ("a.mif", MIF.format("", "0: 1\n1: 2;"), RAW, "line 4: '0: 1\\n1: 2' is not 'address : words;'"),
    ("a.mif", MIF.format("", "3: 1 2;"), RAW, "does not fit the DEPTH of 4"),
    ("a.mif", MIF.format("DATA_RADIX=DEC;", "[0..3]: 300;"), RAW, "line 4: '300' does not fit s8/0"),
    ("a.mif", MIF.format("DATA_RADIX=DEC;", "[0..3]: 200;"), {"format": "s9/0"}, "holds words of 8 bits"),
    ("a.mif", MIF.format("", "").replace("4", "9" * 12), RAW, "a DEPTH of 1 to"),
    ("a.mem", "@0 01\n@4 02\n", RAW, "line 2: an address leaves the word at @1 undefined"),
    ("a.mem", "01 xx 02\n", RAW, "'xx' is not a hex integer"),
    ("a.mem", "01 02 /* 03\n04\n", RAW, "a comment is not closed"),
    ("a.hex", "d e\n01 02\n03 04\n", RAW, "'d e' may be a name or a word"),
    ("a.txt", "@0\n10\n20\n", RAW, "give radix=16 or radix=2"),
    ("a.mem", "00000001\n00000010\n", RAW, "seems to hold binary words"),
    ("a.txt", "0.0101101\n1.1110000\n0.0111000\n1.0010011\n", {}, "seems to hold binary words"),
    ("a.txt", "0.01\n", {"format": "s8/7", "radix": 2}, "with the point of s8/7"),
    ("a.hex", ":0100000080FF\n:00000001FF\n", RAW, "Intel HEX"),
    ("a.fcf", FCF.format("Decimal", "0.5\nDenominator:\n1\n-0.5"), {}, "column: Numerator, Denominator"),
    ("a.fcf", FCF.format("Decimal", "1\n2\n") * 2, {}, "starts a second filter"),
    ("a.fcf", "SOS Matrix:\n1 2 1 1 0.5 0\n", {"matrix": True}, "with scale values"),
    ("a.fcf", "SOS Matrix:\n1 2 1 1 0.5 0\nScale Values:\n2\n", {}, "give matrix"),
    ("a.h", "int h[4] = {1, 2, 3};", {}, "declared with 4 values, but lists 3"),
    ("a.h", "int h[] = {1, 010};", {}, "'010' is octal in C"),
    ("a.h", "int h[] = {1,\n#if A\n2,\n#endif\n};", {}, "line 2: '#if' is not a number"),
    ("a.h", "int h[] = {1, 2,\n", {}, "not closed"),
    ("a.h", "int b[] = {1, 2};\nint a[] = {1, 3};", {}, "name one as the column: b, a"),
    ("a.m", "h = [1 2 1] / 4;", {}, "' / 4;' follows the list"),
    ("a.m", "h = [1 2 1];\nh = h / 4;", {}, "line 2: 'h = h / 4' is code"),
    ("a.m", "h = [1 2; 3 4]';", {"column": 0}, "follows the list"),
    ("a.m", "h = [1+2i 3]';", {}, "follows the list"),
    ("a.py", "h = [1, 2]\nh.reverse()", {}, "line 2: 'h.reverse()' is code"),
    ("a.txt", "ff\n12\n5\n", RAW, "line 1: 'ff' is neither"),
    ("a.txt", "xxxx\n0012\n0013\n", RAW, "line 1: 'xxxx' is neither"),
    ("a.txt", "1e00\n0800\n", {}, "seems to hold hex words"),
    ("a.csv", "1\n#NV\n2\n", {}, "line 2: '#NV' is not a number"),
    ("a.m", "h = [1 2; 3];", {}, "differ in length"),
    ("a.m", "h = [1 - 2 3];", {}, "'-' is not a number"),
    ("a.m", "[1,2; 3,4]", {}, "may be one number or two"),
    ("a.txt", str(np.arange(2000)), {}, "numpy left out"),
    ("a.txt", OCTAVE, {}, "name one as the column: m, k, z"),
    ("a.txt", OCTAVE.replace(" 0.125 2\n", ""), {"column": "z"}, "Octave's 'm' is truncated"),
    ("a.txt", "# name: s\n# type: scalar struct\n# length: 1\n", {}, "Octave text file, and 's' is a scalar"),
    ("a.s4p", "1 2 3\n", {"column": 1}, "Touchstone"),
    ("a.csv", ILA, {**RAW, "column": "f"}, "shows its values as 'ascii'"),
    ("a.csv", ILA, {"column": 3}, "holds binary words; give their format"),
    (
        "a.lst",
        " ns  /t/q\n  delta\n 0 +0 1\n 5 +1 5\n15 +1 6",
        {"column": 2},
        "line 5: the column 'ns' does not",
    ),
    ("a.txt", "beef\ncafe\n0123\n", {"format": "s16/0"}, "line 1: 'beef' is neither"),
    ("a.txt", "1f\nfe\n12\n7\n", RAW, "line 1: '1f' is neither"),
    ("a.txt", "12\n1e2\n", RAW, "line 2: '1e2' is no raw decimal integer"),
    ("a.txt", "12\n1d2\n", {}, "line 2: '1d2' is not a number; for hex"),
    ("a.csv", "x,y\n1,2\n###,4\n", {"column": "x"}, "line 3: '###' is no value"),
    ("a.csv", "x,y\n#####,2\n3,4\n", {"column": "x"}, "line 2: '#####' is no value"),
    ("a.csv", "1\n2\n####\n", {}, "line 3: '####' is no value"),
    ("a.csv", "1\n---\n2\n", {}, "line 2: '---' is not a number"),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "content", "options", "expected"), READ)
def test_a_format_is_read_by_its_grammar(read, name, content, options, expected):
    assert read(content, name, **options) == expected
    assert read(content.replace("\n", "\r\n").encode("utf-16"), name, **options) == expected


@pytest.mark.parametrize(("name", "content", "options", "cause"), REFUSED)
def test_what_is_not_understood_is_refused(read, name, content, options, cause):
    with pytest.raises(fx.FxdspError, match=re.escape(cause)):
        read(content, name, **options)


@pytest.mark.parametrize(
    ("name", "content", "expected", "warning"),
    [
        ("a.coe", "radix=10;coefdata=1,2", [1, 2], "may be truncated"),
        ("a.mif", MIF.format("", "1 : 7;"), [0, 7, 0, 0], "leaves out 3 of its 4 words"),
        ("a.csv", "x\n######\n1\n2\n", [1, 2], "line 2: '######' is taken for a banner"),
    ],
)
def test_what_may_be_incomplete_gives_a_warning(read, name, content, expected, warning):
    with pytest.warns(fx.FxdspWarning, match=warning):
        assert read(content, name, **RAW) == expected


@pytest.mark.parametrize("gains", [[0.3], [0.3, 0.7], [0.3, 0.7, 1.9]])
def test_sections_with_their_scale_values_have_the_filters_response(read, gains):
    sos = scipy.signal.butter(4, 0.2, output="sos")
    rows = "\n".join("  ".join(map(repr, row)) for row in sos.tolist())
    text = f"SOS Matrix:\n{rows}\n\nScale Values:\n" + "\n".join(map(str, gains))

    response = scipy.signal.sosfreqz(read(text, "a.fcf", matrix=True))[1]

    assert np.allclose(response, scipy.signal.sosfreqz(sos)[1] * np.prod(gains), atol=1e-12)
    assert read(text, "a.fcf", column="SOS Matrix", matrix=True) == sos.tolist()


def test_a_table_reads_the_same_in_pieces(read, monkeypatch):
    monkeypatch.setattr(disk, "PIECE", 64)
    rows = [f"{n};{n},5;{n if n < 300 else ''}" + "\n# note" * (n % 97 == 0) for n in range(900)]
    table = "Title\n" * 30 + "n;x;short\n" + "\n".join(rows)
    assert read(table, column="x") == [n + 0.5 for n in range(900)]
    assert read(table, column="short") == [*range(300)]
    with pytest.raises(fx.FxdspError, match="line 336: a value is missing"):
        read(table + "7", column="short")
    with pytest.raises(fx.FxdspError, match="line 502: the column 'n' does not rise"):
        read("n,x\n" + "".join(f"{n + (n >= 500)},1\n" for n in range(900)))
    for mark in (",", ", ", " ", "\t", ";"):
        assert read(mark.join(str(n / 4) for n in range(900)) + "\n") == [n / 4 for n in range(900)]
    with pytest.raises(fx.FxdspError, match="a value is missing"):
        read("1," * 500 + ",2")
