"""The C model and the parallel Verilog give the reference's bits, in text that an engineer would write."""

from dataclasses import dataclass

import numpy as np
import pytest

import fxdsp as fx
from tests.export.tools import assert_bit_true, assert_passes, quiet_vectors, run
from tests.helpers import OfX

NARROW = fx.Policy("s8/7", "s10/8", "s12/9")
WIDE = fx.Policy("s70/69", "s10/8", "s90/87", rounding="half_odd", overflow="symmetric")
X = np.concatenate([[0, -1, 1, 0.25, 2**-7, -(2**-7)], np.random.default_rng(0).uniform(-1, 1, 42)])


def saturating_sum(q, x, terms=5):
    products = q.parameter("h", "coefficient", np.cos(np.arange(terms)) * 1.9) * q.delay_line(x, terms)
    return q.scan(lambda total, term: (q.signal("total", total + term), None), 0, products)[0]


def rotating_vector(q, x):
    def turn(carry, element):
        vector, count = carry
        mixed = q.concat(vector[1:], vector.sum() - vector.max()) * 0.5 + element
        count = q.control("count", count + (mixed[0] < 0), format="u3/0")
        return (q.accumulator("mixed", mixed), count), q.lookup(vector, count)

    (last, _), each = q.scan(turn, (q.delay_line(x, 3), 0), q.delay_line(x, 4))
    return q.concat(last, each)


def memory(q, x):
    place = q.state("place", "control", format="s4/0", overflow="wrap")
    place.next = place + 1
    ring, rows = q.state("ring", "signal", 5), q.when(x > 0).state("rows", "coefficient", (3, 2), initial=0.5)
    ring.next, rows.next = q.put(ring, place, x * x), q.put(rows, place & 3, q.concat(x, -x))
    return q.concat(q.lookup(ring, place ^ 1), q.put(rows, place, x).min(axis=1))


def resting(q, x):
    slow = q.when(x > 0)
    slower = slow.when(slow.delay(x) > 0.25)
    energy = slower.state("energy", "accumulator")
    energy.next = slower.delay_line(slower.accumulator("square", x * x), 3).sum()
    return slow.signal("level", q.sqrt(energy - x * 0.25)) | q.signal("size", q.sqrt(abs(x)))


@dataclass(frozen=True)
class Lanes(fx.FrameAlgorithm):
    frame: int = 4

    def step(self, q, x):
        x = q.signal("x", x)
        rows = q.concat(q.delay_line(x, 2), q.delay_line(q.stream(x), 6).reshape(2, 3), axis=1)
        return {"y": q.stream(q.signal("y", rows.sum(axis=0)), rows[0] > 0), "peak": rows.argmax()}


DESIGNS = {each.__name__: OfX(each) for each in (saturating_sum, rotating_vector, memory, resting)}
DESIGNS["lanes"] = Lanes()


@pytest.mark.parametrize(
    "policy", [NARROW, pytest.param(WIDE, marks=pytest.mark.slow)], ids=["narrow", "wide"]
)
@pytest.mark.parametrize("name", DESIGNS)
def test_both_give_every_word_of_every_point(name, policy, tmp_path):
    quiet_vectors(DESIGNS[name], policy, tmp_path, x=X)
    assert_bit_true(tmp_path)


def test_in_c_a_resting_block_is_a_branch_and_a_write_is_no_copy(tmp_path):
    quiet_vectors(OfX(resting), NARROW, tmp_path / "resting", x=X)
    lines = (tmp_path / "resting/c/ofx.c").read_text().splitlines()
    assert all(line.startswith(" " * 8) for line in lines if "s->x * s->x" in line or "s->level =" in line)

    quiet_vectors(OfX(memory), NARROW, tmp_path / "memory", x=X)
    step = (tmp_path / "memory/c/ofx.c").read_text().partition("void ofx_step")[2]
    assert step.count("state->ring[row] =") == 1 and "ring[k]" not in step


@pytest.mark.slow
def test_a_scan_is_a_loop_and_no_more_text(tmp_path):
    lines = {}
    for terms in (8, 1100):  # past the 1,024 turns that Verilator unrolls in one loop
        folder = tmp_path / str(terms)
        quiet_vectors(OfX(lambda q, x, n=terms: saturating_sum(q, x, n)), NARROW, folder, x=X[:8])
        texts = ((folder / name).read_text() for name in ("rtl/ofx.v", "c/ofx.c"))
        lines[terms] = [sum(";" in line for line in text.splitlines()) for text in texts]
    assert lines[1100][0] < lines[8][0] + 8 and lines[1100][1] == lines[8][1]
    assert_bit_true(folder)


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_verilator_and_the_gates_from_yosys_give_the_same_words(name, tmp_path):
    quiet_vectors(DESIGNS[name], NARROW, tmp_path, x=X)
    assert_passes(tmp_path, "verilator")
    top = type(DESIGNS[name]).__name__.lower()
    script = (
        f"read_verilog rtl/*.v; synth -flatten -noabc -top {top}; check -assert; splitnets; opt_clean -purge"
    )
    status, log = run(tmp_path, "yosys", "-q", "-p", f"{script}; write_verilog -noattr gates.v")
    assert (status, log) == (0, "")
    assert_passes(tmp_path, "icarus", "RTL=gates.v")


def test_an_operand_that_is_masked_away_leaves_no_table_unused(tmp_path):
    quiet_vectors(OfX(lambda q, x: (q.delay_line(x, 3)[[1, 2, 2]] << 9) & 1), NARROW, tmp_path, x=X[:4])
    assert_passes(tmp_path, "lint")


def test_a_small_float_is_refused_as_float64_is(tmp_path):
    with pytest.raises(fx.FxdspError, match=r"has floating point at total\.$"):
        fx.vectors(OfX(saturating_sum), NARROW.vary({"total.format": "float16"}), tmp_path, x=X)
