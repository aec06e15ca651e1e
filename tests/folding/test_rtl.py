"""Folded RTL gives the model's bits, at its outputs and its inner points, under stalls and resets."""

import re

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import FIR, NLMS, SFTF
from fxdsp.folding.schedule import schedule
from tests.export.test_built_ins import CASES
from tests.export.tools import assert_fails, assert_passes, quiet_vectors, run, words
from tests.folding.designs import TARGETS
from tests.folding.tools import assert_folds, clocks_between, opened_case, program_of
from tests.helpers import OfX

SHARES = {"least": 0, "between": 0.55, "most": 1}
QUICK = {"nlms-between", "fir-bifir-most", "fft-between"}
SLOW = pytest.mark.slow


def built_in_cases():
    for name in CASES:
        for label in SHARES:
            marks = () if f"{name}-{label}" in QUICK else SLOW
            yield pytest.param(name, label, "icarus", marks=marks)
            yield pytest.param(name, label, "verilator", marks=SLOW)


@pytest.mark.parametrize(("name", "label", "target"), list(built_in_cases()))
def test_a_built_in_folds(name, label, target, tmp_path):
    algorithm, options = CASES[name]
    drive = ["adapt"] * ("adapt" in algorithm.inputs())
    inputs = [name for name, is_required in algorithm.inputs().items() if is_required] + drive
    complex_inputs = np.atleast_1d(options.get("complex_inputs", [])).tolist()
    program = program_of(algorithm, None, inputs, complex_inputs)
    clocks = clocks_between(program, SHARES[label])
    log = assert_folds(algorithm, algorithm.policy(), tmp_path, clocks, target, samples=48, **options)
    assert f"clocks a sample: {schedule(program, clocks).clocks_a_sample}\n" in log


def random_cases():
    for seed in range(30):
        yield pytest.param(seed, "icarus", marks=() if seed == 8 else SLOW)
        yield pytest.param(seed + 30, "verilator", marks=SLOW)


@pytest.mark.parametrize(("seed", "target"), list(random_cases()))
def test_a_random_graph_folds(seed, target, tmp_path):
    algorithm, policy, inputs = opened_case(seed, ["narrow", "machine", "narrow", "narrow", "wide"][seed % 5])
    program = program_of(algorithm, policy, list(inputs))
    is_small = max(statement.size for statement in program.code.statements) < 60
    for share in (0, 0.5, 1) if is_small else (0.6, 0.8):
        assert_folds(
            algorithm, policy, tmp_path / str(share), clocks_between(program, share), target, **inputs
        )


@SLOW
@pytest.mark.parametrize("name", TARGETS)
def test_a_reported_design_folds_at_full_size(name, tmp_path):
    target = TARGETS[name]
    assert_folds(target.algorithm, target.policy, tmp_path, target.clocks, "verilator", samples=600)


@pytest.mark.parametrize("clocks", [30, pytest.param(16, marks=SLOW), pytest.param(12, marks=SLOW)])
def test_coefficients_load_at_run_time(clocks, tmp_path):
    fir = FIR([0.3 - n / 37 for n in range(13)])
    assert_folds(fir, fir.policy(), tmp_path, clocks, drive="h", samples=60)


@SLOW
def test_a_restart_clears_the_ring_and_the_predictors(tmp_path):
    sftf, noise = SFTF(7, 0.9, restart=True), np.random.default_rng(1).uniform(-0.5, 0.5, (2, 300))
    noise[0, 60:240] = 0
    policy = sftf.policy().vary({"coefficient.frac": 10})
    assert_folds(sftf, policy, tmp_path, 400, "verilator", x=noise[0], d=noise[1])
    assert sum(words(tmp_path / "vectors" / "restarted.hex", "u1/0")) > 0


@SLOW
@pytest.mark.parametrize("dsp", ["18x25", "9x9", "4x7"])
def test_other_slices_give_the_same_bits(dsp, tmp_path):
    for clocks in (70, 400):
        assert_folds(NLMS(6), NLMS(6).policy(), tmp_path / str(clocks), clocks, dsp=dsp, samples=40)


@SLOW
@pytest.mark.parametrize("overflow", ["saturate", "wrap", "symmetric", "to_zero"])
@pytest.mark.parametrize("rounding", ["floor", "half_even", "away", "jam"])
def test_serial_quotients_and_roots_of_every_pair_of_small_words(rounding, overflow, tmp_path):
    class Pairs(fx.Algorithm):
        def step(self, q, x, d):
            x, d = q.signal("x", x), q.signal("d", d)
            quotients = {
                name: q.accumulator(name, x / d) for name in ("narrow", "unsigned", "fine", "coarse")
            }
            return quotients | {name: q.accumulator(name, q.sqrt(x * d)) for name in ("root", "small_root")}

    points = {"narrow": "s3/1", "unsigned": "u3/1", "fine": "s11/5", "coarse": "s2/-2"}
    points |= {"root": "u6/3", "small_root": "s2/1"}
    policy = fx.Policy(signal="s4/1", rounding=rounding, overflow=overflow, points=points)
    x, d = np.mgrid[-8:8, -8:8].reshape(2, -1) / 2
    assert_folds(Pairs(), policy, tmp_path, 40, stalls=False, x=x, d=d)


def test_points_may_have_the_names_of_the_modules_own_signals(tmp_path):
    def step(q, x):
        for name in (
            "clock",
            "take",
            "commit",
            "busy",
            "at_2",
            "multiplier_0",
            "x_held",
            "offered",
        ):
            x = q.signal(name, x * x - 0.75)
        return x

    assert_folds(OfX(step), OfX(step).policy(), tmp_path, 80, stalls=False, samples=8)


FAULTS = {
    "a rounding": (r'ROUNDING\("half_even"\)', 'ROUNDING("floor")'),
    "RAM that is not masked": (r"is_first_step <= 1'b1", "is_first_step <= 1'b0"),
    "a ring that a reset leaves full": (
        r"if \(rst\) x_line_past <= 3'd0;",
        "if (x_line_past === 3'bx) x_line_past <= 0;",
    ),
    "outputs that do not wait": (r"else if \(out_ready\) offered", "else offered"),
    "inputs that are not held": (r"if \(take\) d_held", "d_held"),
}


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    folder = tmp_path_factory.mktemp("folded") / "nlms"
    quiet_vectors(NLMS(7), NLMS(7).policy().replace(rounding="half_even"), folder, clocks=90, samples=40)
    return folder


@pytest.mark.parametrize("fault", FAULTS)
def test_wrong_rtl_fails(fault, bundle):
    text, count = re.subn(*FAULTS[fault], (bundle / "rtl" / "nlms.v").read_text())
    assert count
    (bundle / "wrong.v").write_text(text)
    helpers = " ".join(f"rtl/{path.name}" for path in bundle.glob("rtl/nlms_*.v"))
    assert_fails(bundle, "icarus", f"RTL=wrong.v {helpers}", saying="")


def test_the_rtl_names_each_point_with_its_expression(bundle):
    text = (bundle / "rtl" / "nlms.v").read_text()
    assert re.search(r"// Point gain = mu \* e / divisor .*?reg signed \[\d+:0\] gain;", text, re.DOTALL)
    assert "// Point w = w + update" in text and text.count(" * $signed(") == 1


@SLOW
def test_a_synthesised_netlist_passes(tmp_path):
    policy = fx.Policy(signal="s8/7", coefficient="s10/8", accumulator="s14/10")
    quiet_vectors(NLMS(7), policy, tmp_path, clocks=60, samples=40)
    script = "read_verilog rtl/*.v; synth -flatten -top nlms; check -assert; splitnets; opt_clean -purge"
    status, log = run(tmp_path, "yosys", "-q", "-p", f"{script}; write_verilog -noattr gates.v")
    assert status == 0 and "Warning" not in log, log
    assert_passes(tmp_path, "icarus", "RTL=gates.v")
