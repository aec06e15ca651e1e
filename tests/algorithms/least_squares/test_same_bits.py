"""Every back end, and a run in parts, give the bits of one unbroken reference run."""

from dataclasses import replace

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import FTF, RLS, SFTF
from tests.algorithms.least_squares.helpers import NARROW, WIDE, gaussian, through_plant, uniform
from tests.helpers import assert_same_run

# So coarse that the filters overflow, diverge and restart within a few hundred samples.
COARSE = uniform(12, 8, rounding="floor")
FILTERS = {
    "RLS": RLS(5, 0.97, posterior=True, ls_cost=True),
    "FTF": FTF(9, 0.97),
    "rescue": FTF(9, 0.97, restart=True),
    "SFTF": SFTF(9, 0.97),
    "restart": SFTF(9, 0.97, restart=True, ls_cost=True),
    "mixed": SFTF(9, 0.97, restart=True, K1=1.3, K3=0.5, K4=0.25, K6=0.5),
}
POLICIES = {"coarse": COARSE, "narrow": NARROW, "wide": uniform(72, 60), "float64": fx.FLOAT64}


def run_all(algorithm, policy, part=slice(200), **options):
    signals = through_plant(gaussian(200, pole=0.9), algorithm.taps) | {"adapt": np.arange(200) % 7 != 3}
    return fx.simulate(algorithm, policy, record="*", **{k: v[part] for k, v in signals.items()}, **options)


def exact(run):
    return {name: run.raw(name).tolist() for name in run}


@pytest.mark.parametrize("policy", POLICIES.values(), ids=POLICIES)
@pytest.mark.parametrize("algorithm", FILTERS.values(), ids=FILTERS)
def test_jit_gives_the_bits_and_counts_of_the_reference(algorithm, policy):
    assert_same_run(run_all(algorithm, policy), run_all(algorithm, policy, backend="reference"))


@pytest.mark.parametrize(
    ("name", "policy"), [("SFTF", NARROW), ("restart", COARSE)], ids=["plain", "restart"]
)
def test_fxpmath_gives_the_bits_of_the_reference(name, policy):
    runs = [run_all(FILTERS[name], policy, slice(30), backend=each) for each in ("fxpmath", "reference")]
    assert_same_run(*runs)
    assert name == "SFTF" or runs[0]["restarted"].any()


@pytest.mark.parametrize("name", ["RLS", "rescue", "SFTF", "restart"])
def test_a_run_goes_on_from_its_state_even_across_a_restart(name):
    whole = run_all(FILTERS[name], COARSE)
    fault = np.flatnonzero(whole.get("restarted", whole["diverged"]))[0]
    for cut in (1, fault, fault + 1, fault + 2):
        head = run_all(FILTERS[name], COARSE, slice(cut))
        tail = run_all(FILTERS[name], COARSE, slice(cut, None), initial=head.state)
        assert exact(tail) == {point: values[cut:] for point, values in exact(whole).items()}


@pytest.mark.parametrize("kind", [FTF, SFTF])
def test_restart_changes_no_bit_until_it_acts(kind):
    plain = run_all(kind(9, 0.99), WIDE)
    assert exact(plain).items() <= exact(run_all(replace(plain.algorithm, restart=True), WIDE)).items()


@pytest.mark.parametrize("name", ["rescue", "restart"])
def test_a_restart_keeps_w_and_the_past_of_y_and_starts_the_rest_afresh(name):
    run = run_all(FILTERS[name], COARSE)
    n = np.flatnonzero(run["restarted"])[0]
    fresh = run_all(FILTERS[name], COARSE, slice(n + 1, n + 6))

    assert np.array_equal(run["w"][n], run["w"][n - 1])
    assert run["ep"][n] == np.floor(run["e"][n] * 2**8) / 2**8
    assert run["y"][n + 1] == np.floor(run["w"][n] @ run["x"][n + 1 :: -1][:9] * 2**15) / 2**15
    for point in ("a", "c", "k", "gamma", "B"):
        assert np.array_equal(run[point][n + 1 : n + 6], fresh[point])
    assert run.diverged_at is None


def test_a_fault_that_restarts_cannot_cure_is_divergence():
    # B rounds to 0 at once in so coarse a format, whatever it restarts from.
    run = run_all(replace(FILTERS["restart"], delta=0.25), NARROW.vary({"lb.frac": 0, "b2.frac": -4}))
    assert run.diverged_at == 1
