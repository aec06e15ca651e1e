"""Small floats as formats: their rounding, their spelling, and their place in a policy."""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.numeric.formats import SmallFloat, parse_point_format
from fxdsp.numeric.modes import ROUNDINGS
from fxdsp.numeric.quantizer import round_floats
from fxdsp.sweeps.grid import Grid


def as_fractions(values):
    return np.array([Fraction(value) for value in values], object)


@pytest.mark.parametrize("kind", [np.float16, np.float32])
def test_half_even_is_numpys_conversion_down_to_the_subnormals(kind):
    info, rng = np.finfo(kind), np.random.default_rng(0)
    spread = rng.standard_normal(3000) * 2.0 ** rng.integers(
        info.minexp - info.nmant - 4, info.maxexp - 3, 3000
    )
    held = spread.astype(kind)
    ties = (held.astype(float) + np.nextafter(held, kind(np.inf)).astype(float)) / 2
    values = np.concatenate([spread, ties, np.nextafter(ties, 0), [5e-324, -5e-324]])
    target = parse_point_format(kind.__name__)

    for exact in (values, as_fractions(values)):
        rounded, overflowed = round_floats(exact, target, "half_even")
        assert rounded.tobytes() == values.astype(kind).astype(float).tobytes()  # the sign of a zero too
        assert not overflowed.any()


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_each_rounding_picks_a_neighbour_as_it_does_in_fixed_point(rounding):
    # e3m2 by its layout: subnormals, then four numbers in each binade.
    grid = [k / 16 for k in range(4)] + [(4 + k) / 4 * 2.0**e for e in range(-2, 4) for k in range(4)]
    values, wanted = [], []
    for n, (low, high) in enumerate(pairwise(grid)):
        for sign in (1, -1):
            for share in (0, 2.0**-40, 0.25, 0.5, 0.75):
                values.append(sign * (low + share * (high - low)))
                place = fx.to_raw(sign * (n + share), "s8/0", rounding=rounding)
                wanted.append(sign * grid[abs(place)])

    for exact in (np.array(values), as_fractions(values)):
        assert round_floats(exact, SmallFloat(3, 2), rounding)[0].tolist() == wanted


def test_a_fraction_is_rounded_once():
    just_over_a_tie = np.array([1 + Fraction(1, 2**11) + Fraction(1, 2**80)], object)
    assert round_floats(just_over_a_tie, SmallFloat(5, 10), "half_even")[0] == 1 + 2**-10


@pytest.mark.parametrize("repeats", [1, 5])
def test_what_is_too_large_saturates_and_counts(repeats):
    values = np.tile([65519.9, 65520, -math.inf, math.nan], repeats)
    rounded, overflowed = round_floats(values, SmallFloat(5, 10), "half_even")
    np.testing.assert_array_equal(rounded[:4], [65504, 65504, -65504, math.nan])
    assert overflowed[:4].tolist() == [False, True, True, False]
    assert round_floats(np.tile(1.7e308, repeats), SmallFloat(11, 1), "ceil")[1].all()


def test_a_policy_spells_a_float_one_way_and_keeps_it_in_its_file(tmp_path):
    policy = fx.Policy("E5M10", "e8m12", points={"w": {"mantissa": 9}, "divider.mantissa": "u8/7"})
    assert (policy.signal, policy.coefficient) == ("float16", "e8m12")
    varied = policy.vary({"coefficient.mantissa": 7, "accumulator.mantissa": 30})
    assert (varied.coefficient, varied.accumulator) == ("bfloat16", "e11m30")
    policy.save(tmp_path / "p.toml")
    assert fx.Policy.load(tmp_path / "p.toml") == policy


def test_an_unquoted_point_called_mantissa_is_still_a_point(tmp_path):
    roles = "".join(f'{role} = "s16/15"\n' for role in ("signal", "coefficient", "accumulator"))
    (tmp_path / "p.toml").write_text(f'{roles}[points]\ndivider.mantissa = "u8/7"\n')
    assert fx.Policy.load(tmp_path / "p.toml").points == {"divider.mantissa": {"format": "u8/7"}}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fx.Policy("e12m3"), "exponent bits run from 2 to 11"),
        (lambda: fx.Policy("s16/15").vary({"signal.mantissa": 8}), "s16/15, which has no mantissa"),
        (lambda: fx.Policy("float16").vary({"signal.frac": 8}), "float16, so frac alone"),
        (lambda: fx.Policy(points={"w": {"mantissa": 8, "int": 1}}), "mantissa is for a float"),
        (lambda: fx.to_raw(0.5, "float16"), "has no raw integers"),
    ],
)
def test_fields_of_the_wrong_kind_are_refused(make, message):
    with pytest.raises(fx.FxdspError, match=message):
        make()


def test_an_argument_called_mantissa_is_swept_as_an_argument():
    @dataclass(frozen=True)
    class Part:
        mantissa: int = 4

    @dataclass(frozen=True)
    class Owner(fx.Algorithm):
        part: Part = Part()

    over = {"part.mantissa": [6], "w.mantissa": [9]}
    (case,) = Grid(Owner(), fx.FLOAT64, fx.scenarios.Recorded(x=[0.5]), over).cases
    assert (case.algorithm.part.mantissa, case.policy.points) == (6, {"w": {"mantissa": 9}})
