import math
from dataclasses import dataclass

import pytest

import fxdsp as fx
from fxdsp.algorithms import DLMS, FIFIR, LMS, NLMS, RLS, FirBifir, FirIfir, PipelinedNLMS
from fxdsp.algorithms.dividers import Newton
from fxdsp.costs.area import signed_digits
from tests.random_graphs import random_case

POLICY = fx.Policy(signal="s16/15", coefficient="s24/22", accumulator="s48/37")
DSL = (250, 31, 4, 2**-6, 2**-6)


def algorithm_of(work):
    @dataclass(frozen=True)
    class Own(fx.Algorithm):
        def step(self, q, x, d):
            return {"y": work(q, q.signal("x", x), q.signal("d", d))}

    return Own()


@pytest.mark.parametrize(
    ("algorithm", "counts"),
    [
        (LMS(250, 2**-6), (501, 500, 0)),
        (FirIfir(*DSL), (181, 178, 5)),
        (FirBifir(*DSL), (181, 178, 5)),
        (FIFIR(*DSL), (217, 214, 1)),
    ],
)
@pytest.mark.parametrize("policy", [None, fx.FLOAT64])
def test_the_dsl_cancellers_have_the_counts_of_their_equations(algorithm, counts, policy):
    cost = fx.cost(algorithm, policy)
    assert (cost.multiplies, cost.adds, cost.wiring_multiplies) == counts


@pytest.mark.parametrize("taps", [2, 7, 100])
def test_the_pipelined_nlms_has_a_critical_path_that_does_not_grow(taps):
    cost = fx.cost(PipelinedNLMS(taps, 1, 1e-3))
    assert (cost.multiplies, cost.adds, cost.divides, cost.registers) == (
        5 * taps + 2,
        5 * taps + 1,
        1,
        4 * taps + 1,
    )
    assert str(cost.critical_path) == "2 multiplies + 2 adds"
    assert str(cost.divider_path) == "1 multiply + 1 add + 1 divide"


def test_a_newton_step_becomes_the_critical_path():
    assert fx.cost(PipelinedNLMS(32, 1, 1e-3, divider=Newton(1, 6, 1))).critical_path.multiplies == 4


def test_a_register_cuts_the_path_and_a_sum_is_a_tree():
    assert fx.cost(LMS(16, 0.01)).critical_path == (3, 4 + 2, 0)
    assert fx.cost(DLMS(16, 0.01, 4)).critical_path == (2, 4 + 1, 0)


def test_latency_is_the_algorithms_own():
    retimed = DLMS(16, 0.01, 4, retimed=True)
    assert fx.cost(retimed).latency == retimed.latency > 0
    assert fx.cost(LMS(16, 0.01)).latency == 0


def test_an_energy_is_a_running_sum_in_fixed_point_only():
    lms_adds = 2 * 64
    assert fx.cost(NLMS(64), POLICY).adds == lms_adds + 2 + 1
    assert fx.cost(NLMS(64), fx.FLOAT64).adds == lms_adds + 63 + 1


def test_state_bits_and_multiplier_area_follow_the_formats():
    cost = fx.cost(LMS(16, 0.5), POLICY.vary({"tap.format": "s10/8", "gain.format": "s12/11"}))
    assert cost.state_bits == 15 * 16 + 16 * 24
    assert cost.multiplier_area == 16 * 16 * (10 + 12)


def test_lines_of_one_signal_share_registers_and_end_at_the_last_one_read():
    two_lines = algorithm_of(lambda q, x, d: q.delay_line(x, 50)[9] + q.delay(x, 4))
    assert fx.cost(two_lines, POLICY).registers == 9


def test_what_reaches_no_output_costs_nothing():
    def work(q, x, d):
        unread = q.state("unread", "accumulator")
        unread.next = unread + q.accumulator("ratio", x / d) * d
        return (q.delay_line(x, 8) * d)[2] + (x >> 3)

    cost = fx.cost(algorithm_of(work), POLICY)
    assert (cost.multiplies, cost.adds, cost.divides, cost.registers) == (1, 1, 0, 2)


def test_a_mirrored_matrix_is_worked_out_once():
    assert fx.cost(RLS(8, 0.99)).divides == 8 + 8 * 9 // 2


@pytest.mark.parametrize(
    ("x", "d", "dsp", "slices"),
    [
        ("s18/17", "s25/24", "18x25", 1),
        ("s25/24", "s18/17", (18, 25), 1),
        ("u18/17", "s25/24", "18x25", 2),
        ("s18/17", "s27/24", "18x25", 2),
        ("s18/17", "s27/24", "18x27", 1),
        ("s35/17", "s42/24", "18x25", 4),
        ("s35/17", "s43/24", "18x25", 6),
        ("s48/17", "s48/24", "18x25", 9),
        ("s2/1", "s25/24", "18x25", 0),
    ],
)
def test_a_product_is_tiled_over_dsp_slices(x, d, dsp, slices):
    policy = POLICY.replace(points={"x": x, "d": d})
    assert fx.cost(algorithm_of(lambda q, x, d: x * d), policy, dsp=dsp).dsp_slices == slices


def test_rounding_and_saturation_cost_logic():
    areas = [
        fx.cost(LMS(16, 0.01), POLICY.replace(rounding=rounding, overflow=overflow)).area
        for rounding, overflow in [
            ("floor", "wrap"),
            ("half_up", "wrap"),
            ("half_even", "wrap"),
            ("half_even", "saturate"),
        ]
    ]
    assert areas == sorted(set(areas))


def test_signed_digits_are_the_fewest_powers_of_two():
    powers = [sign << k for k in range(10) for sign in (1, -1)]
    fewest, reached = {0: 0}, {0}
    for digits in range(1, 6):
        reached = {value + power for value in reached for power in powers}
        fewest = dict.fromkeys(reached, digits) | fewest
    assert all(signed_digits(value) == fewest[value] for value in range(-255, 256))


def test_float64_has_counts_but_no_area():
    cost = fx.cost(LMS(4, 0.01), fx.FLOAT64)
    assert cost.state_bits == 7 * 64 and math.isnan(cost.area) and "area" not in str(cost)


def test_optional_and_complex_inputs_are_counted():
    plain = fx.cost(LMS(8, 0.01))
    assert fx.cost(LMS(8, 0.01), inputs=["x", "d", "adapt"]).area > plain.area
    assert fx.cost(LMS(8, 0.01), complex_inputs=["x", "d"]).multiplies == 4 * 16 + 2
    with pytest.raises(fx.FxdspError, match="no input 'xd'"):
        fx.cost(LMS(8, 0.01), complex_inputs="xd")


def test_a_cost_shows_in_a_notebook_as_it_prints():
    cost = fx.cost(LMS(4, 0.25), POLICY)
    assert repr(cost) == str(cost) and "state            144 bits in 7 words" in repr(cost)


@pytest.mark.parametrize("seed", range(60))
def test_any_graph_has_a_cost(seed):
    algorithm, policy, inputs = random_case(seed, "narrow")
    cost = fx.cost(algorithm, policy, dsp="18x25", inputs=list(inputs))
    assert cost.dsp_slices >= 0 and cost.wiring_multiplies <= cost.multiplies and math.isfinite(cost.area)


@pytest.mark.parametrize(
    "options", [{"dsp": "big"}, {"dsp": (1, 25)}, {"dsp": 18}, {"clocks": 0}, {"clocks": 2.5}]
)
def test_an_impossible_device_is_refused_by_name(options):
    with pytest.raises(fx.FxdspError, match=next(iter(options))):
        fx.cost(LMS(4, 0.01), **options)
