import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile

import fxdsp as fx
from fxdsp.algorithms import NLMS
from fxdsp.algorithms.dividers import Table

FILES = "--input x=x.csv --input d=d.csv"
OWN = NLMS(4).policy()
NARROW = fx.Policy("s12/11", "s14/12", "s24/18")


def written(name="out.csv"):
    return pd.read_csv(name, dtype=str).map(float)


@pytest.mark.parametrize(
    ("options", "policy", "origin"),
    [
        ("", OWN, "NLMS's own policy"),
        ("--signal s12/11 --coefficient s14/12 --accumulator s24/18", NARROW, "the given formats"),
        (
            "--signal s8/7 --rounding floor",
            OWN.replace(signal="s8/7", rounding="floor"),
            "NLMS's own policy, changed",
        ),
        (
            "--coefficient float64",
            OWN.replace(coefficient="float64", points={}),
            "NLMS's own policy, changed",
        ),
        ("--policy float64", fx.FLOAT64, "float64"),
        ("--policy narrow.toml", NARROW, "narrow.toml"),
        (
            "--policy narrow.toml --point gain=s9/6 --point w.frac=9 --point y.rounding=ceil",
            NARROW.replace(points={"gain": "s9/6", "w": {"frac": 9}, "y": {"rounding": "ceil"}}),
            "narrow.toml, changed",
        ),
    ],
)
def test_a_run_gives_pythons_bits_and_says_its_policy(fxdsp, options, policy, origin):
    NARROW.save("narrow.toml")
    expected = fx.simulate(NLMS(4), policy, x=np.loadtxt("x.csv"), d=np.loadtxt("d.csv"), backend="reference")

    printed = fxdsp(f"run nlms --set taps=4 {FILES} {options} --out out.csv")

    assert written().to_dict("list") == {"y": list(expected["y"]), "e": list(expected["e"])}
    assert f"Using {origin}" in printed
    assert repr(policy) in " ".join(printed.split())


def test_a_scenario_takes_arguments_and_a_seed(fxdsp):
    nlms = NLMS(16, divider=Table(3, 5))
    inputs = fx.scenarios.G168Echo("D5", samples=300).inputs(nlms, seed=7)

    fxdsp(
        "run nlms --set taps=16 --set divider=table(3,5) --scenario g168echo(D5) --set scenario.samples=3e2 "
        "--seed 7 --out out.csv"
    )

    assert list(written().e) == list(fx.simulate(nlms, nlms.policy(), **inputs)["e"])


def test_erle_is_judged_from_d_over_the_window(fxdsp):
    printed = fxdsp(f"run nlms --set taps=4 {FILES} --point e=s4/3 --window 100,300 --out out.csv")

    d, y = np.loadtxt("d.csv")[100:300], written().y[100:300]
    assert f"samples 100 to 299\nERLE {10 * np.log10(sum(d**2) / sum((d - y) ** 2)):.2f} dB" in printed


def test_a_late_output_is_judged_against_a_late_d(fxdsp):
    printed = fxdsp(f"run dlms --set taps=4 --set mu=0.5 --set delay=2 --set retimed=true {FILES}")

    assert float(re.search(r"ERLE (\S+)", printed)[1]) > 40


def test_a_users_algorithm_runs_on_a_channel_of_a_wav_file(fxdsp):
    soundfile.write("a, b.wav", np.array([[0.5, 0.25], [0.5, -0.125]]), 8000)

    fxdsp(
        "run gain.py:Gain --set factor=1/4 --input 'x=a, b.wav,channel=1' --backend reference --out out.csv"
    )

    assert list(written().y) == [0.0625, -0.03125]


def test_raw_integers_and_iq_are_read_on_request(fxdsp):
    Path("iq.txt").write_text("64\n-32\n16\n8\n")

    fxdsp("run gain.py --input x=iq.txt,format=s8/7,iq=true --out out.csv")

    assert written().to_dict("list") == {"y.re": [0.25, 0.0625], "y.im": [-0.125, 0.03125]}


def test_state_can_be_preloaded_and_recorded(fxdsp):
    Path("h.csv").write_text("0.5\n-0.25\n")

    fxdsp(f"run lms --set taps=2 --set mu=0 {FILES} --initial w=h.csv --record w,acc --out out.csv")

    assert set(written()["w[1]"]) == {-0.25}
    assert "acc" in written()


def test_a_run_ends_with_the_findings(fxdsp):
    result = fxdsp.invoke("run gain.py --input x=x.csv --signal s8/9")

    assert "The input 'x' clipped" in result.stdout.partition("Findings")[2]
    assert result.output.count("The input 'x' clipped") == 1


def test_ranges_and_a_picture_come_on_request(fxdsp):
    printed = fxdsp("run gain.py --input x=x.csv --ranges --plot run.png")

    assert f"{np.loadtxt('x.csv').max():.4g}" in printed.partition("Ranges")[2]
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "command",
    [
        "explain pipelinednlms --set taps=4 --set mu=0.5 --set 'divider=table(3,5)'",
        "run nlms --set taps=2 --input x=x.csv --input d=d.csv --ranges",
        "sweep nlms --set taps=2 --input x=x.csv --input d=d.csv --over rounding=floor,ceil --metric cost",
    ],
)
def test_tables_fit_the_terminal_and_lose_nothing(fxdsp, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "80")
    narrow = fxdsp(command)
    monkeypatch.setenv("COLUMNS", "999")
    wide = fxdsp(command)

    assert max(map(len, narrow.splitlines())) <= 80 < max(map(len, wide.splitlines()))
    assert Counter(narrow.split()) >= Counter(wide.split())


def test_explain_shows_each_point_and_the_cost(fxdsp):
    printed = fxdsp("explain nlms --set taps=100 --drive adapt")

    assert re.search(r"\nproduct +100 +accumulator +s48/37 +half_even +never\n", printed)
    assert re.search(r"\ne +signal +s16/15 +half_even +saturate\n", printed)
    assert re.search(r"\nproduct +tap \* x.line\n", printed) and re.search(r"\ne +d - y\n", printed)
    assert "\nadapt " in printed
    assert re.search(r"\nmultiplies +202 +203\n", printed)  # ours, and the paper's 2N + 3


def test_explain_counts_four_multiplies_for_a_complex_one(fxdsp):
    assert re.search(
        r"multiplies +34\n", fxdsp("explain lms --set taps=4 --set mu=0.1 --complex x --complex d")
    )


@pytest.mark.parametrize(
    "command", ["run", "sweep", "study", "explain", "stress", "optimize", "vectors", "compare"]
)
def test_every_command_has_help(fxdsp, command):
    assert fxdsp(f"{command} --help").startswith(f"Usage: fxdsp {command} ")


def test_a_fixed_filter_is_judged_against_float64(fxdsp):
    printed = fxdsp("run gain.py --set factor=1 --input x=x.csv --signal s8/7 --window 1.0")

    x = np.loadtxt("x.csv")
    noise = x - np.round(x * 128) / 128
    assert f"SQNR against float64 {10 * np.log10(sum(x**2) / sum(noise**2)):.2f} dB" in printed


def test_sections_come_as_a_matrix_and_stages_as_objects(fxdsp):
    Path("sos.csv").write_text("0.5,0,0,1,0,0\n0.25,0,0,1,0,0\n")

    fxdsp("run sos --set sos=sos.csv,matrix=true --input x=x.csv --policy float64 --out a.csv")
    fxdsp("run chain --set a=fir([0.5]) --set b=fir([0.25]) --input x=x.csv --policy float64 --out b.csv")

    assert list(written("a.csv").y) == list(written("b.csv").y) == list(np.loadtxt("x.csv") / 8)


@pytest.mark.parametrize("command", ["run", "sweep"])
def test_an_algorithm_with_no_input_takes_a_length(fxdsp, command):
    fxdsp(f"{command} nco --set frequency=0.1 --samples 50 --out out.csv")

    table = pd.read_csv("out.csv")
    assert (table.samples[0] if command == "sweep" else len(table)) == 50


@pytest.mark.parametrize("stimulus", [FILES, "--scenario g168echo"])
def test_samples_is_the_length_of_the_run_in_every_command(fxdsp, stimulus):
    shared = f"nlms --set taps=4 {stimulus}"
    fxdsp(f"run {shared} --out whole.csv")

    fxdsp(f"run {shared} --samples 50 --out run.csv")
    fxdsp(f"sweep {shared} --samples 50 --out sweep.csv")
    fxdsp(f"vectors {shared} --samples 50 --out bundle")

    expected = list(written("whole.csv").e[:50])
    assert list(written("run.csv").e) == fx.read("bundle/vectors/e.hex", format="s16/15").tolist() == expected
    assert pd.read_csv("sweep.csv").samples[0] == 50


def test_a_search_takes_a_length_for_an_algorithm_with_no_input(fxdsp):
    Path("oscillator.py").write_text(OSCILLATOR.format(options="format='u8/8'"))

    fxdsp("optimize oscillator.py --samples 64 --require sqnr_db>=40 --budget 10 --out found")

    assert pd.read_csv("found/checks.csv").worst[0] >= 40


def test_a_search_and_its_vectors_have_the_given_state_and_inputs(fxdsp):
    Path("h.csv").write_text("0.5\n-0.25\n")
    np.savetxt("hold.csv", np.zeros(400))
    search = f"optimize lms --set taps=2 --set mu=0.5 {FILES} --input adapt=hold.csv --require erle_db>=30"
    assert "Even float64 fails" in fxdsp.refusal(search)

    vectors = fxdsp(f"{search} --initial w=h.csv --budget 10").splitlines()[-1]

    assert "--initial w=h.csv --drive adapt" in vectors
    fxdsp(vectors.replace("fxdsp", "") + " --samples 50")


def test_a_column_may_have_any_name(fxdsp):
    Path("scope.csv").write_text("x(n),y(n)\n0.5,0.25\n0.5,0.125\n")

    fxdsp("run gain.py --input x=scope.csv,column=y(n) --out out.csv")

    assert list(written().y) == [0.125, 0.0625]


OSCILLATOR = """\
import fxdsp as fx

class Oscillator(fx.Algorithm):
    def step(self, q):
        phase = q.state("phase", "accumulator", overflow="wrap", {options})
        phase.next = phase + 0.125
        index = q.control("index", phase << 2, format="u2/0", rounding="floor")
        return {{"y": q.signal("y", q.lookup(q.parameter("table", "signal", [0, 0.3, 0, -0.3]), index))}}
"""


@pytest.mark.parametrize(("options", "is_doubted"), [("", True), ("if_float='u48/48'", False)])
def test_a_float64_reference_whose_phase_never_wraps_is_doubted(fxdsp, options, is_doubted):
    Path("oscillator.py").write_text(OSCILLATOR.format(options=options))
    run = "run oscillator.py --samples 64"
    result = fxdsp.invoke(f"{run} --signal s16/15 --coefficient s16/15 --accumulator u8/8")
    sqnr = float(result.stdout.partition("SQNR against float64 ")[2].split()[0])
    assert (sqnr < 10) == is_doubted
    for printed in (result.stderr, fxdsp.invoke(f"{run} --policy float64").stderr):
        assert printed.count("'phase' does not wrap in float64") == is_doubted


def test_a_stream_is_written_at_its_own_rate(fxdsp):
    x = np.random.default_rng(0).integers(-2000, 2000, 101) / 2**15
    soundfile.write("in.wav", x, 8000, subtype="FLOAT")

    printed = fxdsp("run resample --set h=[1,1,1] --set up=3 --set down=2 --input x=in.wav --out y.wav")

    y, rate = soundfile.read("y.wav")
    assert (rate, y.tolist()) == (12_000, np.repeat(x[:100], 3)[::2].tolist())
    assert "Resample ran 101 samples, of which the last 1 did not fill a frame of 2." in printed


def test_an_output_that_rounding_drops_before_the_window_does_not_shift_the_sqnr(fxdsp):
    Path("gate.py").write_text(
        "import fxdsp as fx\n"
        "class Gate(fx.Algorithm):\n"
        "    def step(self, q, x):\n"
        "        return {'y': q.signal('x', x), 'valid': x > 0}\n"
    )
    np.savetxt("x.txt", [1e-9, *np.random.default_rng(0).uniform(0.1, 0.9, 99)])

    printed = fxdsp("run gate.py --input x=x.txt")

    assert float(re.search(r"SQNR against float64 (\S+) dB", printed)[1]) > 90
