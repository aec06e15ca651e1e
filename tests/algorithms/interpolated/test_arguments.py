import dataclasses
import pickle
from fractions import Fraction

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import BIFIR, FIFIR, IFIR, FirBifir, FirIfir, InterpolatedVolterra, MultiStage, Volterra


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: IFIR(0, 2, 0.1), "IFIR: taps must be"),
        (lambda: IFIR(8, 0, 0.1), "factor must be"),
        (lambda: IFIR(8, 2.5, 0.1), "factor must be"),
        (lambda: IFIR(8, 2, -0.1), "mu must be"),
        (lambda: IFIR(4, 4, 0.1), "too few taps .* factor 4.* needs 1 more"),
        (lambda: IFIR(8, 2, 0.1, interpolator=[1, 1]), "interpolator must be an odd number"),
        (lambda: IFIR(8, 2, 0.1, interpolator=[1, np.nan, 1]), "interpolator is nan at index 1"),
        (lambda: IFIR(8, 2, 0.1, halve_every=0), "halve_every must be"),
        (lambda: IFIR(8, 2, 0.1, halve_every=5, halvings=0), "halvings must be"),
        (lambda: BIFIR(8, 2, 0.1, remove="stat"), "no remove 'stat'; did you mean 'start'"),
        (
            lambda: BIFIR(8, 2, 0.1, interpolator=[1] * 5),
            r"interpolator must have at most 2 \* factor - 1 = 3",
        ),
        (lambda: FirBifir(250, 251, 4, 0.1, 0.1), "FirBifir: head must be a whole number from 0 to 249"),
        (lambda: FirBifir(250, 248, 4, 0.1, 0.1), "needs 3 more"),
        (lambda: FirIfir(250, 31, 4, 0.1, np.inf), "mu_tail must be"),
        (lambda: FIFIR(54, 31, 4, 0.1, 0.1), "needs 1 more"),
        (lambda: FIFIR(250, 31, 1, 0.1, 0.1), "factor must be a whole number from 2"),
        (lambda: FIFIR(250, 31, 4, 0.1, 0.1, attenuation=0), "attenuation must be"),
        (lambda: MultiStage((), (), 0.1), "lengths must have"),
        (lambda: MultiStage((40, 60), (4,), 0.1), "factors must have .* for each stage"),
        (lambda: MultiStage((40, 60), (4, 1), (0.1, -1)), "each of mu must be at least 0"),
        (
            lambda: MultiStage((40, 60), (4, 1), 0.1, delays=(0, 0.5)),
            "each of delays must be a whole number from 0",
        ),
        (lambda: Volterra(4, 0.1, order=0), "order must be"),
        (lambda: Volterra(250, 0.1, order=3), "taps=250 at order=3 needs 2,667,125 weights"),
        (lambda: InterpolatedVolterra(2, 2, 0.1), "too few taps"),
        (lambda: IFIR(8, 2, 0.1).response({"w": np.zeros(5)}), "4 weights in w"),
        (lambda: fx.simulate(Volterra(2, 0.1), fx.FLOAT64, x=[1j], d=[1]), "cannot take complex values"),
    ],
)
def test_refusals_name_the_cause(make, message):
    with pytest.raises(fx.FxdspError, match=message):
        make()


@pytest.mark.parametrize(
    "make",
    [
        lambda: FirBifir(np.int64(20), 4, np.int32(2), 0.1, 0.1, interpolator=np.array([0.25, 1, 0.5])),
        lambda: MultiStage([8, 20], np.array([1, 4]), [0.1, 0.05]),
    ],
)
def test_arguments_are_held_by_value_as_sweeps_need(make):
    assert {make(), dataclasses.replace(make()), pickle.loads(pickle.dumps(make()))} == {make()}


def test_constant_steps_leave_no_counter_and_points_have_their_names():
    run = fx.simulate(FirBifir(20, 4, 2, 0.1, 0.1), fx.FLOAT64, x=[0], d=[0], backend="reference")
    lms = ("mu", "tap", "product", "acc", "gain", "update", "w")
    stages = {f"{stage}.{point}" for stage in ("head", "tail") for point in lms}
    assert set(run.stats.index) == {"x", "d", "y", "e", "tail.g", "tail.u", "tail.u_first"} | stages


def test_each_stages_step_is_rounded_once_from_its_exact_value():
    stages, policy = MultiStage([2, 2], [1, 1], [Fraction(1, 3), 0.5]), fx.Policy(coefficient="s80/70")

    run = fx.simulate(stages, policy, x=[0], d=[0], record="stage1.mu", backend="reference")

    assert run.raw("stage1.mu")[0] == 2**70 // 3
