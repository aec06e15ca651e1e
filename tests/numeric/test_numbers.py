from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from fxpmath import Fxp
from hypothesis import given
from hypothesis import strategies as st

import fxdsp as fx
from fxdsp.numeric.exact import exact_parts
from fxdsp.numeric.formats import parse_format
from tests import oracle

ROUNDINGS = st.sampled_from(list(oracle.ROUND))
OVERFLOWS = st.sampled_from(oracle.OVERFLOWS)
WORDS = st.integers(1, 256) | st.sampled_from([31, 32, 33, 53, 54, 58, 59, 63, 64, 65, 128])
FORMATS = st.builds(
    "{}{}/{}".format, st.sampled_from("su"), WORDS, st.integers(-8, 70) | st.integers(-300, 300)
)


@given(FORMATS, ROUNDINGS, OVERFLOWS, st.data())
def test_to_raw_matches_rationals_at_every_quarter_step_around_the_limits(
    number_format, rounding, overflow, data
):
    lo, hi, lsb = oracle.limits(number_format)
    centre = data.draw(st.sampled_from([lo, 0, hi]) | st.integers(lo, hi))
    values = [(centre + Fraction(k, 4)) * lsb for k in range(-8, 9)]

    for given_values in (values, np.array(values, dtype=float)):
        raw = fx.to_raw(given_values, number_format, rounding, overflow)

        assert raw.tolist() == [oracle.to_raw(v, number_format, rounding, overflow)[0] for v in given_values]


@given(FORMATS, ROUNDINGS, OVERFLOWS, st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=5))
def test_a_float_means_that_double(number_format, rounding, overflow, values):
    raw = fx.to_raw(np.array(values), number_format, rounding, overflow)

    assert raw.tolist() == [oracle.to_raw(value, number_format, rounding, overflow)[0] for value in values]


@pytest.mark.parametrize(
    "values",
    [
        [2**60 + 1, 0.5],
        (2**60 + 1, Decimal("0.5")),
        np.array([2**60 + 1, Fraction(1, 2)], dtype=object),
        pd.Series([2**60 + 1, Fraction(1, 2)]),
        Fxp([2**61 + 2, 1], True, 63, 1, raw=True),
        [Fxp(2**61 + 2, True, 63, 1, raw=True), Fxp(0.5, True, 4, 1)],
    ],
    ids=type,
)
def test_no_kind_of_number_passes_through_a_double(values):
    assert fx.to_raw(values, "s80/2").tolist() == [2**62 + 4, 2]


@pytest.mark.parametrize("values", [[2**60 + 1, 0.5j], [Fraction(2**60 + 1), np.complex64(0.5j)]])
def test_nor_does_a_number_beside_a_complex_one(values):
    real, imag = exact_parts(values, "The value")

    assert (real.tolist(), imag.tolist()) == ([2**60 + 1, 0], [0, 0.5])


@pytest.mark.parametrize(
    ("values", "raw"),
    [
        (np.array([2**64 - 1], np.uint64), [2**64 - 1]),
        ([2**63 + 1, -1], [2**63 + 1, -1]),
        ([True, False], [1, 0]),
    ],
)
def test_integers_of_every_type_are_exact(values, raw):
    assert fx.to_raw(values, "s70/0").tolist() == raw


@pytest.mark.parametrize(
    ("number_format", "dtype"),
    [("s64/0", np.int64), ("u63/0", np.int64), ("u64/0", object), ("s65/0", object)],
)
def test_raw_arrays_are_int64_where_the_format_fits(number_format, dtype):
    assert fx.to_raw([[1, 2]], number_format).dtype == dtype
    assert type(fx.to_raw(1, number_format)) is int


@pytest.mark.parametrize("text", ["fxp-s16/15", "fxp-u8/3", "fxp-s8/-2", "Q1.15", "UQ0.8", "QU3.2", "Q10.-2"])
def test_fxpmaths_spellings_have_fxpmaths_meaning(text):
    theirs = Fxp(0, dtype=text)

    assert parse_format(text) == parse_format(theirs) == (theirs.signed, theirs.n_word, theirs.n_frac)
    assert parse_format(text).int_bits == theirs.n_int


@pytest.mark.parametrize(
    "name",
    [
        *("floor", "bit_trunc", "down", "trunc", "fix", "to_zero", "ceil", "up", "around", "nearest_even"),
        *("nearest_posinf", "nearest_away", "SC_TRN", "SC_TRN_ZERO", "SC_RND", "SC_RND_CONV", "SC_RND_INF"),
    ],
)
def test_fxpmaths_rounding_names_have_fxpmaths_meaning(name):
    values = np.arange(-12, 13) / 4

    assert fx.to_raw(values, "s8/0", name).tolist() == Fxp(values, True, 8, 0, rounding=name).val.tolist()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, "Q15"), "ambiguous: write s16/15 for 15 fraction bits, or s15/0"),
        ((0, "s16.15"), "ambiguous: write s16/15 for a word of 16 bits, or Q16.15 for one of 31"),
        ((0, "s257/0"), "words run from 1 to 256 bits"),
        ((0, "s0/0"), "words run from 1 to 256 bits"),
        ((0, "s8/5000"), "fraction bits"),
        ((0, "s16/15x"), "'s16/15x' is not a format"),
        ((0, "float64"), "'float64' has no raw integers"),
        ((0, "Q1,15"), "is not a format"),
        ((0, "s8/0", "half-even"), "no rounding 'half-even'; did you mean 'half_even'"),
        ((0, "s8/0", "stochastic"), "no rounding"),
        ((0, "s8/0", "floor", "clip"), "no overflow mode 'clip'"),
        (([0, 200], "s8/0", "floor", "error"), "200.0 at index 1 overflows s8/0"),
        (([0, 1, float("nan")], "s8/0"), "nan at index 2"),
        (([Fraction(1), float("inf")], "s8/0"), "inf at index 1"),
        (([1j], "s8/0"), "complex"),
        ((["0.5"], "s8/0"), "must be made of numbers"),
        (([[1], [1, 2]], "s8/0"), "rows differ in length"),
        ((np.ma.array([1, 2], mask=[0, 1]), "s8/0"), "masked"),
        ((Fxp(3, True, 8, 0, scale=3), "s8/0"), "scale or bias"),
    ],
)
def test_bad_numbers_formats_and_modes_are_refused_in_one_line(arguments, message):
    with pytest.raises(fx.FxdspError, match=message) as refusal:
        fx.to_raw(*arguments)

    assert "\n" not in str(refusal.value)
