"""Dumps whose rows are changes in time, or whose words come in parts."""

import subprocess

import numpy as np
import pytest

import fxdsp as fx
from tests.export.tools import require, words

X = np.repeat(np.random.default_rng(3).integers(-512, 512, 16), [1, 1, 4, 1] * 3 + [1, 1, 1, 5]) / 512


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    """Its output repeats, also at the end, where a list of changes has no entry."""
    policy = fx.Policy("s10/9", "s10/9", "s20/18")
    return fx.vectors(fx.algorithms.FIR([0.5, -0.375]), policy, tmp_path_factory.mktemp("fir"), x=X)


@pytest.fixture(scope="module")
def y(bundle):
    return words(bundle.vectors["y"], "s10/9")


def bits(word):
    return f"{word % 1024:010b}"


def changes(y):
    return [(n, word) for n, word in enumerate(y) if not n or word != y[n - 1]]


def vcd(variables, steps):
    declared = "".join(f"$var {variable} $end\n" for variable in variables)
    return f"$scope module tb $end\n{declared}$upscope $end\n$enddefinitions $end " + "\n".join(steps)


def clocked(variables, values, low="0"):
    steps = (f"#{10 * n}\n{low}!\n{value}\n#{10 * n + 5}\n1!" for n, value in enumerate(values))
    return vcd(["reg 1 ! clk", *variables], steps)


def by_bits(name, low=0):
    def write(y):
        values = ("\n".join(f"{bit}{9 - k}" for k, bit in enumerate(bits(word))) for word in y)
        return clocked([f"wire 1 {k} {name.format(k + low)}" for k in range(10)], values)

    return write


def repeated_stamps(y):
    """Each word changes at the edge that takes the one before it, under a stamp of its own."""
    steps = [f"#0\n0!\nb{bits(y[0])} a"]
    for n, word in enumerate([*y[1:], 0]):
        steps.append(f"#{10 * n + 5}\nb{bits(word)} a\n#{10 * n + 5}\n1!\n#{10 * n + 9}\n0!")
    return vcd(["reg 1 ! clk", "reg 10 a y"], steps)


def first_edge_from_x(y):
    return clocked(["reg 10 a y"], (f"b{bits(word)} a" for word in y)).replace("0!", "x!", 1)


def no_clock(y):
    steps = [f"#{35 + 20 * n}\nb{bits(word)} a" for n, word in changes(y)]
    return vcd(["reg 10 a u/y [9:0]"], ["#0\nbx a", *steps, f"#{15 + 20 * len(y)}"])


def signaltap(y):
    names = ", ".join(f"top|y[{k}]" for k in range(10))
    rows = (
        f"{2 * n + clk}, {clk}, {', '.join(bits(word)[::-1])}, " for n, word in enumerate(y) for clk in (0, 1)
    )
    return "\n".join(["Groups:", "", "Data:", f"time unit: ns, top|clk, {names}, ", *rows])


def list_with_clock(y):
    rows = ["    ps     /tb/clk", "     delta           /tb/y"]
    for n, word in enumerate(y):
        rows += [f"{10 * n} +0 St0 10'h{word % 1024:03x}", f"{10 * n + 5} +0 St1 10'h{word % 1024:03x}"]
        rows.append(f"{10 * n + 5} +2 St1 10'hxxx")
    return "\n".join(rows)


def list_of_changes(y):
    rows = (f"{2.5 * n} +1 0\n{2.5 * n} +2 {word}" for n, word in [*changes(y), (len(y) - 1, y[-1])])
    return "\n".join(["  ns        /tb/y", "   delta", *rows])


DUMPS = {
    "bits.vcd": by_bits("y [{}]"),
    "bits-of-vhdl.vcd": by_bits("y({})"),
    "bits-of-sfixed.vcd": by_bits("y[{}]", low=-9),
    "sfixed.vcd": lambda y: clocked(
        ["reg 10 a y[0:-9]"], (f"b{bits(w).replace('1', 'H')} a" for w in y), "L"
    ),
    "real.vcd": lambda y: clocked(["real 64 a y", "real 64 b x"], (f"r{w / 512:.16g} a\nr0.3 b" for w in y)),
    "beside-a-bit.vcd": lambda y: clocked(
        ["reg 10 a y [9:0]", "wire 1 b y_q [3]"], (f"b{bits(w)} a" for w in y)
    ),
    "dialect.vcd": lambda y: (
        "$timescale 1.0 ns $end $timezero 0 $end\n"
        + first_edge_from_x(y).replace("reg 10", "signal 10").replace("#0\n", "#0\nbU a\n")
    ),
    "stamps.vcd": repeated_stamps,
    "edge.vcd": first_edge_from_x,
    "no-clock.vcd": no_clock,
    "signaltap.csv": signaltap,
    "clocked.lst": list_with_clock,
    "changes.lst": list_of_changes,
    "sfixed.txt": lambda y: "\n".join(["U.UUUUUUUUU", *(f"{bits(w)[0]}.{bits(w)[1:]}" for w in y)]),
    "sfixed-hex.txt": lambda y: "\n".join(f"{w * 8 % 65536:04X}"[0] + f".{w * 8 % 4096:03X}" for w in y),
    "out.mem": lambda y: "".join(f"{w % 1024:03x}" + " \n"[n % 7 == 6] for n, w in enumerate(y)),
    "y.txt": lambda y: "\n".join(f"@{n:x} {w % 1024:x}" for n, w in [*enumerate(y)][::-1]),
    "two-columns.hex": lambda y: "\n".join(f"{n:03x} {w % 1024:03x}" for n, w in enumerate(y)),
    "y.coe": lambda y: f"radix=10;\ncoefdata={','.join(map(str, y))};",
}


@pytest.mark.parametrize("name", DUMPS)
def test_a_right_dump_matches_and_one_wrong_word_is_found(name, bundle, y, tmp_path):
    (tmp_path / name).write_text(DUMPS[name](y))
    assert fx.compare(bundle, tmp_path / name).matches

    (tmp_path / name).write_text(DUMPS[name]([*y[:12], y[12] ^ 2, *y[13:]]))
    first = fx.compare(bundle, tmp_path / name).first
    assert (first.sample, first.got) == (12, y[12] ^ 2)


def test_a_signal_is_named_with_or_without_its_range(bundle, y, tmp_path):
    (tmp_path / "a.vcd").write_text(no_clock(y).replace("u/y", "dout"))
    assert fx.compare(bundle, tmp_path / "a.vcd", columns={"tb/dout[9:0]": "y"}, clock="none").matches


def test_a_capture_with_no_clock_is_not_held_past_its_end(bundle, y, tmp_path):
    (tmp_path / "a.vcd").write_text(no_clock(y).rpartition("#")[0])
    assert not fx.compare(bundle, tmp_path / "a.vcd").complete


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("#45\n", "#4\n", "time decreased from 40 to 4"), ("#45\n", "b12 a\n", "invalid character")],
)
def test_what_the_library_skips_or_panics_on_is_refused(old, new, cause, bundle, y, tmp_path, capfd):
    (tmp_path / "a.vcd").write_text(first_edge_from_x(y).replace(old, new))
    with pytest.raises(fx.FxdspError, match=f"not a valid VCD file .*{cause}"):
        fx.compare(bundle, tmp_path / "a.vcd")
    assert capfd.readouterr() == ("", "")


def test_ghdls_waveforms_of_an_sfixed(bundle, y, tmp_path):
    require("ghdl")
    (tmp_path / "tb.vhd").write_text(f"""
        library ieee; use ieee.std_logic_1164.all; use ieee.fixed_pkg.all;
        entity tb is end;
        architecture a of tb is
            constant raw : integer_vector := {tuple(y)};
            signal clk : std_logic := '0';
            signal y : sfixed(0 downto -9);
        begin process
            file plain : std.textio.text open write_mode is "plain.txt";
            file hex : std.textio.text open write_mode is "hex.txt";
        begin
            for n in raw'range loop
                y <= to_sfixed(real(raw(n)) / 512.0, y);
                wait for 5 ns; clk <= '1';
                std.textio.write(plain, to_string(y) & LF);
                std.textio.write(hex, to_hstring(y) & LF);
                wait for 5 ns; clk <= '0';
            end loop;
            wait;
        end process; end;""")
    for command in ("-a --std=08 tb.vhd", "--elab-run --std=08 tb --vcd=a.vcd --fst=a.fst --wave=a.ghw"):
        subprocess.run(["ghdl", *command.split()], cwd=tmp_path, check=True, capture_output=True)
    for name in ("a.vcd", "a.fst", "a.ghw", "plain.txt", "hex.txt"):
        assert fx.compare(bundle, tmp_path / name).matches, name
    (tmp_path / "a.fst").write_bytes((tmp_path / "a.fst").read_bytes()[:99])
    with pytest.raises(fx.FxdspError, match="truncated, or not a valid FST file"):
        fx.compare(bundle, tmp_path / "a.fst")
