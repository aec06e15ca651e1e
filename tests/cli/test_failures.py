import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import fxdsp as fx

LMS = "lms --set taps=2 --set mu=0.5"
FILES = "--input x=x.csv --input d=d.csv"
PROGRAM = [sys.executable, "-m", "fxdsp"]
BAD_FILES = {
    "short.csv": "0.1\n0.2\n",
    "nan.csv": "0.1\nnan\n",
    "empty.csv": "",
    "empty.wav": "",
    "bad.toml": "signal = s16/15",
}


@pytest.mark.parametrize("command", ["run", "sweep"])
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (f"{LMS} {FILES} --signal s16-15", "'s16-15' is not a format"),
        (f"{LMS} {FILES} --signal Q15", "ambiguous"),
        (f"{LMS} {FILES} --accumulator s257/30", "words run from 1 to 256 bits"),
        (f"{LMS} {FILES} --rounding half_evn", "did you mean 'half_even'?"),
        (f"{LMS} {FILES} --overflow saturat", "did you mean 'saturate'?"),
        (f"{LMS} {FILES} --point gian=s18/15", "no point 'gian'; did you mean 'gain'?"),
        (f"{LMS} {FILES} --policy bad.toml", "bad.toml is not valid TOML"),
        (f"{LMS} {FILES} --policy absent.toml", "absent.toml: No such file"),
        (f"{LMS} --input x=x.csv --input d=short.csv", "x has 400, d has 2"),
        (f"{LMS} --input x=short.csv --input d=nan.csv", "nan.csv"),
        (f"{LMS} --input x=empty.csv --input d=d.csv", "empty.csv"),
        (f"{LMS} --input x=empty.wav --input d=d.csv", "empty.wav"),
        (f"{LMS} --input x=absent.wav", "absent.wav: No such file"),
        (f"{LMS} --input x=x.csv,chanel=0", "did you mean 'channel'?"),
        (f"{LMS} --input x=x.csv", "needs the input 'd'"),
        (f"{LMS} --input x.csv", "--input takes name=value"),
        (LMS, "give --input x=FILE --input d=FILE, or a --scenario"),
        (f"{LMS} --scenario g168", "no built-in scenario 'g168'; did you mean 'g168echo'?"),
        (f"{LMS} --scenario g168echo --set scenario.model=D1", "no model 'D1'"),
        (f"{LMS} {FILES} --set scenario.model=D2", "needs a --scenario"),
        (f"{LMS} {FILES} --set taps=3", "--set gives 'taps' twice"),
        (f"{LMS} {FILES} --out result.xyz", "unknown ending '.xyz'"),
        (f"{LMS} {FILES} --out ./x.csv", "x.csv is one of the inputs"),
        (f"{LMS} {FILES} --out x.csv/result.csv", "Cannot write x.csv/result.csv"),
        (f"{LMS} {FILES} --plot result.xyz", "--plot needs a file that ends in"),
        (f"{LMS} {FILES} --window 1000", "does not fit a run of 400 samples"),
        (f"{LMS} {FILES} --samples 401", "--samples is 401, but the input 'x' has only 400"),
        (f"{LMS} --scenario g168echo --samples 9 --set scenario.samples=8", "not both"),
        (f"{LMS} --samples 9", "give --input x=FILE --input d=FILE, or a --scenario"),
        (f"{LMS} {FILES} --initial w=short.csv --out short.csv", "short.csv is one of the inputs"),
        ("fir(short.csv) --input x=x.csv --out short.csv", "short.csv is one of the inputs"),
        ("nco --set frequency=0.1", "give a length with --samples"),
        (f"{LMS} {FILES} --seed many", "--seed"),
        (f"{LMS} {FILES} --sede 1", "No such option"),
        (f"nlsm {FILES}", "did you mean 'nlms'?"),
        (f"nlms {FILES}", "'taps'"),
        (f"nlms --set tap=2 {FILES}", "no argument 'tap'; did you mean 'taps'?"),
        (f"nlms --set taps=0 {FILES}", "taps must be a whole number"),
        (f"nlms --set taps=2 --set divider=tabel(3,5) {FILES}", "did you mean 'table'?"),
        ("gain.py --set factor=half --input x=x.csv", "factor must be a number, not 'half'"),
        ("gain.py:Gian --input x=x.csv", "did you mean 'Gain'?"),
        ("absent.py:Gain --input x=x.csv", "absent.py: No such file"),
    ],
)
def test_bad_input_gets_one_line_that_names_the_cause(fxdsp, command, arguments, cause):
    for name, text in BAD_FILES.items():
        Path(name).write_text(text)

    assert cause in fxdsp.refusal(f"{command} {arguments}")


def test_a_run_too_long_to_hold_is_refused_at_once(fxdsp):
    assert "at most 33,554,432" in fxdsp.refusal(f"run {LMS} --scenario g168echo(samples=33554433)")


def test_a_misspelt_command_is_set_right(fxdsp):
    assert "did you mean 'sweep'?" in fxdsp.refusal("swep")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("import fxdsp as fx", "import fxdps as fx", "gain.py, line 3: ModuleNotFoundError"),
        ("(self, q, x):", "(self, q, x)", "gain.py, line 9: SyntaxError: expected ':'"),
        ("self.factor", "self.fator", "gain.py, line 10: AttributeError"),
        ('"y": q.signal', '"y": x if x > 0 else q.signal', "gain.py, line 10: `if`"),
        ('"coefficient"', '"coeficient"', "gain.py, line 10: "),
    ],
)
def test_an_error_in_the_users_file_gives_its_line_once(fxdsp, old, new, message):
    Path("gain.py").write_text(Path("gain.py").read_text().replace(old, new))

    refusal = fxdsp.refusal("run gain.py:Gain --input x=x.csv")

    assert refusal.startswith(f"error: {message}")
    assert refusal.count("gain.py") == 1


def test_the_traceback_is_there_on_request(fxdsp):
    with pytest.raises(fx.FxdspError):
        fxdsp("--traceback explain nlms")


def test_a_warning_is_a_plain_line(fxdsp):
    result = fxdsp.invoke("run gain.py --input x=x.csv --out y.wav")

    assert result.stderr == "warning: A WAV file needs a sample rate in whole Hz, so this one says 8,000.\n"


def test_help_and_version_import_nothing_heavy():
    listing = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "fxdsp", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )

    assert "optimize" in listing.stdout
    assert "click" in listing.stderr
    assert "numpy" not in listing.stderr
    assert subprocess.check_output([*PROGRAM, "--version"], text=True) == f"fxdsp {fx.__version__}\n"


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")
def test_a_closed_pipe_ends_the_command_quietly():
    reader, writer = os.pipe()
    os.close(reader)

    result = subprocess.run([*PROGRAM, "explain", *LMS.split()], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)

    assert (result.returncode, result.stderr) == (141, b"")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")
def test_ctrl_c_gets_one_line(fxdsp):
    # A test runner in the background passes on a SIGINT that is ignored.
    Path("slow.py").write_text(
        "import signal, time\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "print('ready', flush=True)\ntime.sleep(60)"
    )
    with subprocess.Popen(
        [*PROGRAM, "run", "slow.py"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)

        assert (process.wait(), process.stderr.read()) == (130, b"Interrupted.\n")
