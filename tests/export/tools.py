"""Drive the HDL tools on a bundle."""

import os
import shutil
import subprocess
import warnings

import pytest

import fxdsp as fx

_PROGRAMS = {"icarus": ["iverilog", "vvp"], "verilator": ["verilator", "g++"], "lint": ["verilator"]}
_PROGRAMS |= {"c": ["cc"], "ghdl": ["ghdl"], "dpi": ["verilator", "cc", "g++"], "cocotb": ["cocotb-config"]}
STRICT_C = (
    "CFLAGS=-O1 -Wall -Wextra -Wconversion -pedantic -Werror -fsanitize=undefined -fno-sanitize-recover=all"
)


def require(*programs):
    for program in programs:
        if not shutil.which(program):
            if os.environ.get("CI"):
                pytest.fail(f"{program} is not installed, and CI allows no skip")
            pytest.skip(f"{program} is not installed")


def run(folder, *command):
    """The exit status and all that was printed."""
    require(command[0])
    # An outer `make test` would otherwise pass its flags and variables down.
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("MAKE", "MFLAGS"))
    }
    done = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, errors="replace", timeout=1800
    )
    return done.returncode, done.stdout + done.stderr


def make(folder, target, *settings):
    require(*_PROGRAMS[target])
    return run(folder, "make", target, *settings)


def assert_passes(folder, target, *settings):
    status, log = make(folder, target, *settings)
    assert status == 0, log
    assert "warning" not in log.lower(), log
    assert target == "lint" or "\nPASS: " in log, log


def assert_fails(folder, target, *settings, saying):
    status, log = make(folder, target, *settings)
    assert status != 0, log
    assert "PASS" not in log.replace("PASS=0", ""), log  # that is in cocotb's summary
    assert "FAIL" in log, log
    assert saying in log, log


def assert_bit_true(folder, *settings):
    """The RTL and the C model give every word of every point, and draw no warning."""
    assert_passes(folder, "c", STRICT_C)
    assert_passes(folder, "icarus", *settings)
    assert_passes(folder, "lint")


def quiet_vectors(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fx.FxdspWarning)
        return fx.vectors(*arguments, **options)


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def edit(path, old, new):
    text = path.read_text()
    assert old in text, f"{path.name} has no {old!r}"
    path.write_text(text.replace(old, new))


def words(path, number_format):
    """The signed integers of a hex file, read without the product's help."""
    word = int(number_format[1:].partition("/")[0])
    raws = [int(line, 16) for line in path.read_text().split()]
    return [raw - (raw >> word - 1 << word) if number_format[0] == "s" else raw for raw in raws]
