"""What a schedule takes, and that it never books one thing twice."""

import gc
import re
import weakref
from collections import Counter
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fxdsp as fx
from fxdsp.algorithms import FFT, FIR, LMS, NLMS, SFTF, SOS
from fxdsp.folding.nodes import Kind
from fxdsp.folding.operators import partials, signed_powers
from fxdsp.folding.schedule import find_schedule, least_clocks, schedule
from tests.folding.designs import TARGETS
from tests.folding.tools import ROOMY, clocks_between, opened_case, program_of
from tests.helpers import OfX, seeds


def lanes_of(folded):
    """Of the widest pass."""
    layouts, unrolled = folded.dataflow.layouts, folded.dataflow.step.unrolled
    return max(layouts[index].lanes * layouts[index].terms for index in layouts.keys() - unrolled)


@pytest.mark.parametrize("name", TARGETS)
def test_the_reported_designs_fit_their_slices_and_clocks(name):
    target = TARGETS[name]
    folded = schedule(program_of(target.algorithm, target.policy), target.clocks)
    assert folded.slices <= target.slices and folded.clocks <= target.clocks and lanes_of(folded) == 1


def test_with_room_a_wide_product_takes_two_clocks_on_one_slice():
    program = program_of(NLMS(128), TARGETS["NLMS 128"].policy)
    folded = schedule(program, 600)
    assert folded.slices == 1 and 3 * 128 < folded.clocks < 3 * 128 + 60
    assert schedule(program, 330, dsp=(18, 25)).slices == 1  # the gain of 24 bits then fits a port


def test_fewer_clocks_take_lanes_and_slices():
    program = program_of(FIR([0.3 + n / 999 for n in range(96)]))
    found = [schedule(program, clocks, (25, 25)) for clocks in (110, 62, 46, 28)]
    assert [lanes_of(each) for each in found] == [each.slices for each in found] == [1, 2, 3, 6]


@pytest.mark.parametrize(
    "algorithm",
    [NLMS(9), SFTF(3, 0.95), SOS([[1, 0.3, 1, 1, -0.7, 0.3]]), FFT(8)],
    ids=lambda each: type(each).__name__,
)
def test_too_few_clocks_are_refused_with_the_least_that_will_do(algorithm):
    program = program_of(algorithm)
    with pytest.raises(fx.FxdspError, match=r"cannot be folded into 1 clock a sample") as refusal:
        schedule(program, 1)
    least = int(re.search(r"the least that will do is (\d+)\.$", str(refusal.value))[1])
    assert schedule(program, least).clocks_a_sample == least
    assert find_schedule(program, least - 1) is None


def test_with_frames_the_clocks_are_for_each_input_sample():
    folded = schedule(program_of(FFT(16)), 12)
    assert 12 < folded.clocks <= 12 * 16


def test_float64_cannot_be_folded():
    with pytest.raises(fx.FxdspError, match="fixed-point format at every point"):
        schedule(program_of(LMS(4, 0.1), fx.FLOAT64), 100)


def test_a_long_memory_takes_no_clocks_for_the_words_that_stay():
    def step(q, x):
        place = q.state("place", "control", format="u12/0", overflow="wrap")
        words = q.state("words", "signal", size=4096)
        place.next, words.next = place + 1, q.put(words, place, x)
        return q.lookup(words, place) + q.delay_line(x, 4096)[-1]

    folded = schedule(program_of(OfX(step)), ROOMY)
    assert folded.clocks < 10 and [folded.depth(memory) for memory in folded.dataflow.memories] == [4096] * 2


def test_a_schedule_does_not_keep_its_code_alive():
    program = program_of(OfX(lambda q, x: q.delay_line(x, 9) @ q.delay_line(x * x, 9)))
    code = weakref.ref(schedule(program, 40).operators.program.code)
    del program
    for _ in range(3):
        gc.collect()
    assert code() is None


@pytest.mark.parametrize("seed", seeds(8, 60))
def test_no_multiplier_or_port_is_booked_twice_in_a_clock(seed):
    algorithm, policy, inputs = opened_case(seed, "machine")
    program = program_of(algorithm, policy, list(inputs))
    clocks = clocks_between(program, 0.6 + seed % 3 / 5)
    folded, booked = schedule(program, clocks), Counter()
    for number, node in enumerate(folded.dataflow.nodes):
        uses = list(folded.timing.bookings.get(number, ()))
        if node.kind is Kind.READ:
            uses = [((*node.data[0][:2], folded.timing.ports[number]), folded.timing.issues[number])]
        turns = range(node.loop.layout.turns if node.loop else 1)
        booked.update(
            (what, clock + turn * folded.timing.pace(node)) for what, clock in uses for turn in turns
        )
    assert folded.clocks_a_sample <= clocks
    assert all(count == 1 and 0 < clock < folded.clocks for (_, clock), count in booked.items())


@settings(derandomize=True)
@given(
    st.tuples(st.integers(1, 70), st.integers(1, 70)),
    st.tuples(st.integers(2, 27), st.integers(2, 27)),
    st.data(),
)
def test_partial_products_fit_their_ports_and_add_up_to_the_product(bits, ports, data):
    factors = [data.draw(st.integers(-(2 ** (n - 1)), 2 ** (n - 1) - 1)) for n in bits]
    total = 0
    for swapped, *sides in partials(bits, ports):
        product = 1
        for factor, port, (low, width, is_top) in zip(
            factors[:: -1 if swapped else 1], ports, sides, strict=True
        ):
            piece = factor >> low if is_top else (factor >> low) % 2 ** (width - 1)
            assert width <= port and -(2 ** (width - 1)) <= piece < 2 ** (width - 1)
            product *= piece << low
        total += product
    assert total == factors[0] * factors[1]


def test_signed_powers_add_up_and_no_two_are_neighbours():
    for raw in range(-300, 300):
        powers = signed_powers(raw)
        assert sum(sign << shift for sign, shift in powers) == raw
        assert all(high - low > 1 for (_, low), (_, high) in pairwise(powers))


def test_every_number_of_clocks_from_the_least_up_has_a_schedule():
    program = program_of(NLMS(12))
    assert all(schedule(program, n).clocks <= n for n in range(least_clocks(program), 130, 3))
