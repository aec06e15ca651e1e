"""The figures of an independent pilot implementation: bounds, costs, and simulated ERLE.

Entries are (bound, simulated) in dB; the pilot used other random numbers, and 100 runs.
"""

from dataclasses import replace

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import (
    BIFIR,
    FIFIR,
    IFIR,
    FirBifir,
    FirIfir,
    InterpolatedVolterra,
    MultiStage,
    Volterra,
)
from fxdsp.scenarios import BorderPlant, DSLEcho, EthernetEcho
from fxdsp.theory import critical_step, predict

MU = 2**-6
FIR = MultiStage([250], [1], MU, halve_every=2400)
FIR_IFIR, FI_FIR, FIR_BIFIR = (k(250, 31, 4, MU, MU, halve_every=2400) for k in (FirIfir, FIFIR, FirBifir))
CANCELLERS = (FIR, FIR_IFIR, FI_FIR, FIR_BIFIR)
PATHS = [DSLEcho(loop, end=end) for loop in range(1, 9) for end in ("co", "cpe")]
BY_LOOP = {
    1: [(82.6, 82.4), (18.1, 17.9), (82.2, 79.5), (66.0, 65.7)],
    2: [(82.6, 82.4), (18.4, 18.3), (82.0, 79.6), (66.3, 66.2)],
    3: [(82.6, 82.1), (18.2, 17.9), (82.2, 79.2), (66.7, 66.3)],
    4: [(85.3, 85.0), (20.5, 20.4), (84.9, 81.8), (68.2, 68.0)],
    5: [(82.6, 82.4), (18.2, 18.1), (82.2, 79.0), (66.7, 66.4)],
    6: [(82.6, 82.3), (18.2, 18.0), (82.3, 79.9), (67.0, 66.7)],
    7: [(81.8, 81.8), (17.9, 18.0), (81.5, 79.9), (52.6, 52.6)],
    8: [(81.7, 81.4), (18.1, 17.9), (81.5, 78.9), (59.8, 59.5)],
}
STAGES = MultiStage((40, 60, 400), (4, 1, 8), 2**-7, halve_every=8000)


def pooled(algorithm, scenario, policy=fx.FLOAT64, *, window=1000, runs=20, **options):
    return fx.metrics.pool(fx.sweep(algorithm, policy, scenario, runs=runs, window=window, **options))


def assert_reaches(algorithm, scenario, erle_db):
    tolerance = 2.5 if isinstance(algorithm, FIFIR) else 1
    assert pooled(algorithm, scenario).erle_db[0] == pytest.approx(erle_db, abs=tolerance)


def test_published_operations_are_those_of_table_2():
    assert [canceller.published_cost()["operations"] for canceller in CANCELLERS] == [999, 355, 443, 355]


def test_operations_in_the_graph():
    constant = [replace(canceller, halve_every=None) for canceller in CANCELLERS]
    counts = [(cost.multiplies, cost.adds, cost.wiring_multiplies) for cost in map(fx.cost, constant)]
    assert counts == [(501, 500, 0), (181, 178, 5), (217, 214, 1), (181, 178, 5)]


@pytest.mark.parametrize(("remove", "more_adds"), [("start", 0), ("end", 0), ("both", 1)])
def test_removing_a_boundary_takes_no_multiply(remove, more_adds):
    plain, removed = fx.cost(IFIR(33, 4, MU)), fx.cost(BIFIR(33, 4, MU, remove=remove))
    assert (removed.multiplies, removed.adds) == (plain.multiplies, plain.adds + more_adds)


@pytest.mark.parametrize("loop", BY_LOOP)
def test_dsl_bounds(loop):
    bounds = [predict(canceller, DSLEcho(loop)).erle_db for canceller in CANCELLERS]
    assert bounds == pytest.approx([bound for bound, _ in BY_LOOP[loop]], abs=0.1)


def test_spreads():
    spreads = [predict(canceller, DSLEcho()).spread for canceller in CANCELLERS]
    assert spreads == pytest.approx([1, 4, 21.6, 4], rel=0.01)


def test_nulling_changes_the_spread_and_not_the_bound():
    without = predict(replace(FI_FIR, nulling=False), DSLEcho())
    assert without.erle_db == pytest.approx(82.2, abs=0.1)
    assert without.spread == pytest.approx(7e6, abs=0.5e6)


@pytest.mark.parametrize(("head", "bound"), [(31, 52.6), (32, 60.7), (36, 66.5)])
def test_the_worst_loop_by_head(head, bound):
    worst = min(predict(replace(FIR_BIFIR, head=head), DSLEcho(loop)).erle_db for loop in BY_LOOP)
    assert worst == pytest.approx(bound, abs=0.1)


@pytest.mark.parametrize(
    ("attenuation", "bound"), [(50, 76.0), (60, 83.6), (70, 90.8), (80, 79.3), (90, 69.8)]
)
def test_the_worst_noise_free_path_by_window(attenuation, bound):
    fifir = replace(FI_FIR, attenuation=attenuation)
    assert min(predict(fifir, path, noise_power=0).erle_db for path in PATHS) == pytest.approx(bound, abs=0.1)


def test_fifirs_interpolator_needs_12_fraction_bits():
    policies = (fx.Policy(points={"tail.g": f"s{frac + 2}/{frac}"}) for frac in (11, 12))
    eleven, twelve = (predict(FI_FIR, DSLEcho(), policy=policy).erle_db for policy in policies)
    assert eleven < 82.2 - 1 < twelve


@pytest.mark.parametrize("loop", [1, *(pytest.param(loop, marks=pytest.mark.slow) for loop in range(2, 9))])
def test_dsl_erle(loop):
    for canceller, (_, simulated) in zip(CANCELLERS, BY_LOOP[loop], strict=True):
        assert_reaches(canceller, DSLEcho(loop), simulated)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("canceller", "erle_db"),
    [
        *zip((replace(c, halve_every=None) for c in CANCELLERS), (78.0, 16.5, 78.6, 62.6), strict=True),
        (replace(FI_FIR, nulling=False), 56.4),
        (replace(FIR_BIFIR, mu_head=2**-5, mu_tail=2**-7), 65.8),
    ],
)
def test_other_steps_on_loop_1(canceller, erle_db):
    assert_reaches(canceller, DSLEcho(), erle_db)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("canceller", "step"), [*zip(CANCELLERS, (0.0240, 0.0227, 0.0213, 0.0232), strict=True)]
)
def test_critical_steps(canceller, step):
    assert critical_step(canceller, DSLEcho()) == pytest.approx(step, rel=0.1)


VOLTERRAS = (
    Volterra(11, 5e-4),
    InterpolatedVolterra(11, 2, 5e-4, remove="none"),
    InterpolatedVolterra(11, 2, 5e-4),
)
BY_SHAPE = {
    "decay": [(-40.0, -39.9), (0.3, 0.5), (-27.1, -26.8)],
    "bell": [(-40.0, -39.9), (-14.6, -14.4), (-17.5, -17.3)],
}


@pytest.mark.parametrize(("shape", "linear"), [("decay", (-5.1, -32.0)), ("bell", (-22.5, -25.4))])
def test_border_mmse(shape, linear):
    assert [len(volterra.terms()) for volterra in VOLTERRAS] == [77, 27, 27]
    least = [predict(volterra, BorderPlant(shape, quadratic=0.5)).mmse_db for volterra in VOLTERRAS]
    assert least == pytest.approx([mmse for mmse, _ in BY_SHAPE[shape]], abs=0.1)
    least = [predict(kind(11, 2, 5e-4), BorderPlant(shape)).mmse_db for kind in (IFIR, BIFIR)]
    assert least == pytest.approx(linear, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("shape", BY_SHAPE)
def test_border_mse(shape):
    reached = [pooled(v, BorderPlant(shape, quadratic=0.5), window=5000).mse_db[0] for v in VOLTERRAS]
    assert reached == pytest.approx([mse for _, mse in BY_SHAPE[shape]], abs=1)


def test_ethernet_bounds():
    both, start, none = (
        predict(replace(STAGES, remove=r), EthernetEcho()) for r in ("both", "start", "none")
    )
    assert len(both.weights) == 120
    assert [both.erle_db, start.erle_db, none.erle_db] == pytest.approx([52.7, 52.7, 24.0], abs=0.1)
    assert [both.spread, start.spread] == pytest.approx([8.0, 14.3], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("canceller", "erle_db"),
    [
        (STAGES, 52.8),
        (replace(STAGES, remove="none"), 24.3),
        (replace(STAGES, lengths=[500], factors=[1]), 74.2),
    ],
)
def test_ethernet_erle(canceller, erle_db):
    assert_reaches(canceller, EthernetEcho(), erle_db)


@pytest.mark.parametrize(
    ("algorithm", "scenario"),
    [
        *((canceller, DSLEcho(7, end="cpe")) for canceller in CANCELLERS),
        (FirBifir(250, 32, 3, MU, MU, halve_every=2400), DSLEcho()),
        (STAGES, EthernetEcho()),
        *((kind(11, 2, 2**-8), BorderPlant(rms=0.2)) for kind in (IFIR, BIFIR)),
        *((volterra, BorderPlant("bell", quadratic=0.5)) for volterra in VOLTERRAS),
    ],
    ids=lambda value: type(value).__name__,
)
def test_each_filters_own_policy_loses_little(algorithm, scenario):
    table = pooled(algorithm, scenario, runs=2, over={"policy": [fx.FLOAT64, algorithm.policy()]})
    assert table.erle_db[0] - table.erle_db[1] < 0.5
    assert table.overflows[1] == 0


LEAN = fx.Policy(
    signal="s17/15",
    coefficient="s18/22",
    accumulator="s20/19",
    points={
        "x": "s5/4",
        "tail.g": "s4/2",
        "tail.u": "s9/6",
        "*.acc": "s21/19",
        "head.update": "s18/22",
        "tail.w": "s20/22",
        "head.w": "s23/22",
    },
)
WORKING = [fx.Policy("s18/15", "s24/22", "s21/19"), fx.Policy("s19/16", "s31/29", "s25/23", "floor"), LEAN]


@pytest.mark.parametrize("path", [PATHS[0], *(pytest.param(p, marks=pytest.mark.slow) for p in PATHS[1:])])
def test_working_formats_lose_at_most_0_6_db(path):
    table = pooled(FIR_BIFIR, path, over={"policy": [fx.FLOAT64, *WORKING]})
    assert (table.erle_db[0] - table.erle_db).max() <= 0.6
    assert not table.overflows.any()


AMPLE = fx.Policy("s27/24", "s38/36", "s42/40")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("role", "bits", "half_even", "floor"),
    [
        ("coefficient", range(16, 23, 2), (48.4, 57.1, 64.5, 65.7), (3.7, 15.8, 27.8, 39.9)),
        ("coefficient", range(24, 31, 2), (65.8,) * 4, (51.7, 61.6, 65.3, 65.8)),
        ("signal", range(10, 17, 2), (50.8, 61.0, 65.2, 65.8), (44.9, 56.5, 64.1, 65.7)),
        ("accumulator", range(14, 23, 2), (55.7, 63.7, 65.6, 65.8, 65.8), (31.6, 43.6, 55.3, 63.6, 65.6)),
    ],
)
def test_erle_against_fraction_bits(role, bits, half_even, floor):
    table = pooled(
        FIR_BIFIR, DSLEcho(), AMPLE, over={"rounding": ["half_even", "floor"], f"{role}.frac": bits}
    )
    assert table.erle_db.tolist() == pytest.approx([*half_even, *floor], abs=1.5)


@pytest.mark.slow
def test_the_interpolators_output_needs_two_integer_bits():
    table = pooled(FIR_BIFIR, DSLEcho(), AMPLE, over={"tail.u.int": [0, 1]})
    assert table.erle_db.tolist() == pytest.approx([19, 32], abs=1.5)


@pytest.mark.parametrize(("bits", "first_stalled_stage"), [(16, 3), (18, 3), (20, 4), (24, None)])
def test_where_adaptation_stalls(bits, first_stalled_stage):
    policy = AMPLE.vary({"coefficient.frac": bits})
    run = fx.simulate(FIR_BIFIR, policy, record="*.update", **DSLEcho().inputs(FIR_BIFIR))
    moving = (np.hstack([run["head.update"], run["tail.update"]]) != 0).reshape(5, -1).mean(axis=1)
    assert next((stage for stage, share in enumerate(moving, 1) if share < 0.01), None) == first_stalled_stage
