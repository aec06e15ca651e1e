"""The generated RTL and C give the model's bits, at every point of every built-in algorithm."""

import re

import numpy as np
import pytest

import fxdsp as fx
from fxdsp import algorithms as a
from fxdsp.export.bundle import remake
from tests.export.tools import assert_bit_true, assert_passes, contents, quiet_vectors, run, words
from tests.helpers import OfX
from tests.random_graphs import FEATURES, random_case

SECTIONS = [[0.02, 0.03, 0.02, 1, -1.3, 0.5], [1, -0.4, 1, 1, -1.4, 0.8]]
COMPLEX = {"complex_inputs": ["x", "d"]}
TAPS = [0.3, -0.4, 0.6, 0.2, 0.1]
STEPS = (2**-4, 2**-4)

# By name: an algorithm, and options for its bundle.
CASES = {
    "lms": (a.LMS(5, 0.05), {}),
    "lms-complex": (a.LMS(3, 0.05), COMPLEX),
    "lms-leaky-sign-sign": (a.LMS(3, 2**-8, leakage=2**-8, sign_error=True, sign_data=True), {}),
    "nlms": (a.NLMS(5), {"initial": {"w": [0.5, -0.25, 0, 0.1, -1], "square.line": [0.25, 0, 0.5, 0]}}),
    "nlms-complex": (a.NLMS(3), COMPLEX),
    "dlms": (a.DLMS(4, 0.05, 3), {}),
    "dlms-retimed": (a.DLMS(4, 0.05, 3, retimed=True), {}),
    "pipelined-lms": (a.PipelinedLMS(5, 0.05), {}),
    **{
        f"pipelined-nlms-{type(divider).__name__.lower()}": (
            a.PipelinedNLMS(4, 0.5, 1e-3, divider=divider),
            {},
        )
        for divider in (
            a.dividers.Fixed(),
            a.dividers.Exact(8),
            a.dividers.Table(4, 8),
            a.dividers.Newton(2, 10, 2),
            a.dividers.Shift(),
        )
    },
    "rls": (a.RLS(3, 0.99), {}),
    "ftf": (a.FTF(3, 0.99), {}),
    "sftf-restart": (a.SFTF(3, 0.95, restart=True), {}),
    "ifir": (a.IFIR(12, 3, 0.05), {}),
    "bifir": (a.BIFIR(12, 2, 0.05), {}),
    "fir-ifir": (a.FirIfir(24, 7, 4, *STEPS), {}),
    "fir-bifir": (a.FirBifir(24, 7, 4, *STEPS, halve_every=30), {}),
    "fifir": (a.FIFIR(30, 13, 2, *STEPS), {}),
    "multi-stage": (a.MultiStage([7, 12, 24], [1, 2, 4], 2**-4), {}),
    "volterra": (a.Volterra(3, 0.05), {}),
    "interpolated-volterra": (a.InterpolatedVolterra(5, 2, 0.05), {}),
    "fir": (a.FIR([0.1, -0.3, 0.9, 0.4]), {}),
    "fir-complex": (a.FIR([0.1j, -0.3, 0.9 + 0.2j]), {"complex_inputs": "x"}),
    "sos": (a.SOS(SECTIONS), {}),
    "sos-transposed": (a.SOS(SECTIONS, form="df2t"), {}),
    "cic": (a.CIC(3, 5), {}),
    "nco": (a.NCO(0.0123, table_bits=11), {}),
    "mixer": (a.Mixer(0.0123, table_bits=5), {}),
    "cordic-rotate": (a.CORDIC(8), {"complex_inputs": "x"}),
    "cordic-vector": (a.CORDIC(8, mode="vector"), {"complex_inputs": "x"}),
    "chain": (a.Chain(mixer=a.Mixer(0.2, table_bits=4), cic=a.CIC(2, 4), fir=a.FIR([0.25, 0.5, 0.25])), {}),
    "resample": (a.Resample(TAPS, 3, 2), {}),
    "fft": (a.FFT(8), {}),
    "fft-block": (a.FFT(8, "block"), {"complex_inputs": "x"}),
    "mdf": (a.MDF(8, 4), {}),
    "chain-buffered": (a.Chain(fir=a.FIR(TAPS), fft=a.FFT(4)), {}),
    "chain-interpolated": (a.Chain(up=a.Resample(TAPS, 3, 2), cic=a.CIC(2, 2), lms=a.LMS(3, 0.1)), {}),
}
WIDE = fx.Policy(signal="s70/66", coefficient="s97/90", accumulator="s200/150", rounding="half_away")


def test_every_built_in_algorithm_and_divider_has_a_case():
    covered = {type(algorithm) for algorithm, _ in CASES.values()}
    covered |= {type(algorithm.divider) for algorithm, _ in CASES.values() if hasattr(algorithm, "divider")}
    members = (getattr(module, name) for module in (a, a.dividers) for name in module.__all__)
    classes = {member for member in members if isinstance(member, type)}
    assert {one for one in classes if one.__name__ not in {found.__name__ for found in covered}} == set()


LONG = ("fft", "fft-block", "mdf", "chain-buffered", "chain-interpolated")


@pytest.mark.parametrize("name", [pytest.param(n, marks=[pytest.mark.slow] * (n in LONG)) for n in CASES])
def test_rtl_and_c_match_a_built_in_on_the_built_stimulus(name, tmp_path):
    algorithm, options = CASES[name]
    quiet_vectors(algorithm, algorithm.policy(), tmp_path, samples=160, **options)
    assert_bit_true(tmp_path, "GAP=1")


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_same_in_verilator_at_full_length(name, tmp_path):
    algorithm, options = CASES[name]
    quiet_vectors(algorithm, algorithm.policy(), tmp_path, **options)
    assert_passes(tmp_path, "verilator")


def test_a_restart_is_among_the_vectors_that_the_rtl_meets(tmp_path):
    sftf, noise = a.SFTF(4, 0.9, restart=True), np.random.default_rng(1).uniform(-0.5, 0.5, (2, 400))
    noise[0, 60:300] = 0
    bundle = quiet_vectors(
        sftf, sftf.policy().vary({"coefficient.frac": 10}), tmp_path, x=noise[0], d=noise[1]
    )
    assert sum(words(bundle.vectors["restarted"], "u1/0")) > 0
    assert_bit_true(tmp_path)


@pytest.mark.parametrize("algorithm", [a.NLMS(3), a.SOS(SECTIONS)], ids=["nlms", "sos"])
def test_words_over_64_bits(algorithm, tmp_path):
    bundle = quiet_vectors(algorithm, WIDE, tmp_path, samples=120)
    assert max(map(abs, words(bundle.vectors["y"], "s70/66"))) > 2**64
    assert_bit_true(tmp_path)


@pytest.mark.slow
def test_words_over_64_bits_beside_narrow_ones_in_verilator(tmp_path):
    quiet_vectors(a.NLMS(2), WIDE.vary({"d.format": "s16/12"}), tmp_path, samples=120)
    assert_passes(tmp_path, "verilator")


class Wires(fx.Algorithm):
    """Outputs that are inputs, constants and each other, a product of over 512 bits, and no register."""

    def step(self, q, x, valid, spare):
        x, valid = q.signal("x", x), q.flag("valid", valid)
        gain, cube = q.parameter("gain", "coefficient", [0.5, -0.3]), x * x * x
        return {"x": x, "valid": valid, "gain": gain, "one": 1, "ramp": [1, 2, 3], "a": cube, "b": cube}


@pytest.mark.parametrize("signal", ["s1/0", "u64/70", "s64/-3", "s200/190"])
def test_outputs_that_no_point_computes(signal, tmp_path):
    bundle = quiet_vectors(Wires(), WIDE.replace(signal=signal), tmp_path, samples=100)
    assert_bit_true(tmp_path)
    assert fx.compare(bundle, tmp_path / "vectors").matches


class Source(fx.Algorithm):
    """Only a constant ``valid``, and an input whose name ends that of the C function ``source_step``."""

    def step(self, q, step):
        return {"valid": q.parameter("valid", "signal", 0.5)}


def test_a_valid_flag_that_is_a_parameter_and_the_only_output(tmp_path):
    bundle = fx.vectors(Source(), fx.Policy("s8/7"), tmp_path, step=[0, 0.5, 0])
    assert words(bundle.vectors["valid"], "s8/7") == [64] * 3
    assert_bit_true(tmp_path)


def check_random_graph(seed, folder, features=()):
    algorithm, policy, inputs = random_case(seed, ["narrow", "machine", "wide"][seed % 3], features=features)
    bundle = quiet_vectors(algorithm, policy, folder, **inputs)
    assert_bit_true(folder, f"GAP={seed % 2}")
    return bundle


@pytest.mark.parametrize("seed", range(9))
def test_random_graphs(seed, tmp_path):
    check_random_graph(seed, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(9, 120))
def test_more_random_graphs(seed, tmp_path):
    check_random_graph(seed, tmp_path)
    if seed % 25 == 0:
        assert_passes(tmp_path, "verilator")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_random_graphs_with_frames_and_all_operations_come_back_from_their_manifest(seed, tmp_path):
    features = set(FEATURES) - {"small_floats"}
    try:
        bundle = check_random_graph(seed, tmp_path, features)
    except fx.FxdspError as error:
        assert "is empty after" in str(error)
        bundle = check_random_graph(seed, tmp_path, features - {"streams"})
    assert contents(remake(tmp_path, tmp_path / "again").path).items() < contents(tmp_path).items()
    assert fx.compare(bundle, tmp_path / "vectors").matches


@pytest.mark.slow
def test_a_long_filter_is_a_loop_and_no_more_text(tmp_path):
    lines = {}
    for taps in (8, 1100):  # past the 1,024 turns that Verilator unrolls in one loop
        lms, folder = a.LMS(taps, 2**-9), tmp_path / str(taps)
        quiet_vectors(lms, lms.policy(), folder, x=[0.5, -0.25, 0.125], d=[0.5, 0.5, -1])
        lines[taps] = [len((folder / name).read_text().splitlines()) for name in ("rtl/lms.v", "c/lms.c")]
    assert lines[1100][0] < lines[8][0] + 15 < 130
    assert lines[1100][1] == lines[8][1]
    assert_bit_true(folder)


@pytest.mark.parametrize("name", ["lms", "pipelined-nlms-newton", "fir-bifir"])
def test_yosys_synthesises_with_no_latch_loop_or_warning(name, tmp_path):
    algorithm = CASES[name][0]
    quiet_vectors(algorithm, algorithm.policy(), tmp_path, x=[0.5], d=[0.5])
    top = type(algorithm).__name__.lower()
    # Mapping the multipliers to gates is the slow part, and is left to the next test.
    script = f"read_verilog rtl/*.v; synth -flatten -top {top} -run :fine; check -assert; stat"
    status, log = run(tmp_path, "yosys", "-p", script)
    assert status == 0, log[-3000:]
    assert "Warning" not in log
    cells = log.rpartition("Printing statistics")[2]
    assert re.search(r"\$sdffe", cells)
    assert "latch" not in cells


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lms", "pipelined-nlms-newton", "fir-bifir"])
def test_yosys_maps_to_gates_and_those_of_the_lms_meet_the_vectors(name, tmp_path):
    algorithm = CASES[name][0]
    quiet_vectors(algorithm, algorithm.policy(), tmp_path, samples=64)
    top = type(algorithm).__name__.lower()
    script = (
        f"read_verilog rtl/*.v; synth -flatten -noabc -top {top}; check -assert; splitnets; opt_clean -purge"
    )
    status, log = run(tmp_path, "yosys", "-q", "-p", f"{script}; write_verilog -noattr gates.v")
    assert status == 0, log
    if name == "lms":  # the others have too many gates for Icarus
        assert_passes(tmp_path, "icarus", "RTL=gates.v")


def test_an_operand_that_cannot_matter_draws_no_warning(tmp_path):
    def step(q, x):
        return (x * x < x * x) + (x << (x + 1 < 3))

    quiet_vectors(OfX(step), fx.Policy("s8/7"), tmp_path, x=[0.5, -1])
    assert_bit_true(tmp_path)
