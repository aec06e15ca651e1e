"""Each mode against its definition and against APyTypes, in every back end."""

from fractions import Fraction
from itertools import product

import pytest

import fxdsp as fx
from tests import oracle
from tests.export.tools import assert_bit_true, quiet_vectors
from tests.helpers import OfX, Ratio, own_kernel

pytestmark = pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")
APYTYPES = {"floor": "TRN", "ceil": "TRN_INF", "zero": "TRN_ZERO", "away": "TRN_AWAY", "half_up": "RND"}
APYTYPES |= {"half_even": "RND_CONV", "half_away": "RND_INF", "half_down": "RND_MIN_INF"}
APYTYPES |= {"half_zero": "RND_ZERO", "half_odd": "RND_CONV_ODD", "odd": "JAM_UNBIASED", "jam": "JAM"}
X = [Fraction(raw, 8) for raw in range(-128, 128)]  # all of s8/3
PAIRS = list(product(oracle.ROUND, oracle.OVERFLOWS))


def every_mode(number_format, value):
    def points(q, *inputs):
        exact = value(q, *inputs)
        return q.concat(
            *(q.signal(f"{r}.{o}", exact, format=number_format, rounding=r, overflow=o) for r, o in PAIRS)
        )

    return OfX(points)


def copied(q, x):
    return x


@pytest.mark.parametrize("backend", ["reference", own_kernel(), own_kernel(fixed=True)])
@pytest.mark.parametrize("number_format", ["s4/0", "u4/2", "s6/3", "s1/-6"])
def test_every_word_meets_the_definitions(number_format, backend):
    run = fx.simulate(every_mode(number_format, copied), fx.Policy("s8/3"), x=X, backend=backend)

    for column, (rounding, overflow) in enumerate(PAIRS):
        drops = number_format != "s6/3"
        raws, overflowed = zip(
            *(oracle.to_raw(x, number_format, rounding, overflow, drops) for x in X), strict=True
        )
        assert run.raw("y")[:, column].tolist() == list(raws), (rounding, overflow)
        assert run.stats.overflows[f"{rounding}.{overflow}"] == sum(overflowed)


@pytest.mark.parametrize("frac", [2, 0, -2])
def test_every_word_equals_apytypes(frac):
    apytypes = pytest.importorskip("apytypes")
    wide = apytypes.APyFixedArray.from_float([float(x) for x in X], int_bits=29, frac_bits=3)

    run = fx.simulate(every_mode(f"s4/{frac}", copied), fx.Policy("s8/3"), x=X)

    for column, (rounding, overflow) in enumerate(PAIRS):
        if theirs := {"saturate": "SAT", "wrap": "WRAP"}.get(overflow):
            modes = (
                getattr(apytypes.QuantizationMode, APYTYPES[rounding]),
                getattr(apytypes.OverflowMode, theirs),
            )
            assert run["y"][:, column].tolist() == wide.cast(4 - frac, frac, *modes).to_numpy().tolist()


@pytest.mark.parametrize(
    ("signal", "number_format", "value"),
    [
        ("s8/3", "s4/0", copied),
        ("s80/75", "s70/67", copied),
        ("s8/3", "s4/1", lambda q, x: (x - 1) / (x * (x - 1))),
    ],
    ids=["narrow", "wide", "quotient"],
)
def test_every_mode_in_rtl_and_c(signal, number_format, value, tmp_path):
    x = X if signal == "s8/3" else [x + Fraction(k % 16, 2**70) for k, x in enumerate(X[::3])] + [-4]
    quiet_vectors(every_mode(number_format, value), fx.Policy(signal), tmp_path, x=x)
    assert_bit_true(tmp_path)


@pytest.mark.parametrize("backend", ["reference", own_kernel()])
def test_division_by_zero_keeps_to_the_symmetric_range_and_is_not_jammed(backend):
    policy = fx.Policy("s8/0", "s8/0", "s4/0", "jam", "symmetric")

    run = fx.simulate(Ratio(), policy, x=[1, -1, 0, 4, 0], d=[0, 0, 0, 2, 2], backend=backend)

    assert run.raw("y").tolist() == [7, -7, 0, 3, 1]
    assert run.stats.overflows["y"] == 0


def test_other_tools_names():
    roundings = {name: mode for mode, name in APYTYPES.items() if name != "TRN_INF"}
    roundings |= {"AP_RND": "half_up", "AP_RND_MIN_INF": "half_down", "SC_RND_ZERO": "half_zero"}
    roundings |= {"AC_RND_CONV_ODD": "half_odd", "AP_TRN": "floor", "Convergent": "half_even"}
    roundings |= {"roundTiesToEven": "half_even", "roundTowardZero": "zero", "Ceiling": "ceil"}
    overflows = {"AP_SAT": "saturate", "AP_SAT_SYM": "symmetric", "SC_SAT_ZERO": "to_zero", "AC_WRAP": "wrap"}

    assert {name: fx.Policy(rounding=name).rounding for name in roundings} == roundings
    assert {name: fx.Policy(overflow=name).overflow for name in overflows} == overflows


@pytest.mark.parametrize("name", ["Nearest", "round", "truncate"])
def test_a_name_on_which_tools_disagree_is_refused(name):
    with pytest.raises(fx.FxdspError, match="is ambiguous: write"):
        fx.Policy(rounding=name)


@pytest.mark.parametrize("mode", [{"rounding": "jam"}, {"rounding": "half_odd"}, {"overflow": "symmetric"}])
def test_fxpmath_refuses_by_name_the_modes_that_it_lacks(mode):
    with pytest.raises(fx.FxdspError, match=f"fxpmath has no .*'{next(iter(mode.values()))}'"):
        fx.simulate(OfX(copied), fx.Policy("s8/3", **mode), x=[0], backend="fxpmath")


def test_a_mode_costs_what_its_logic_needs():
    point = OfX(lambda q, x: q.accumulator("y", x))

    def area(rounding="floor", overflow="wrap"):
        return fx.cost(
            point, fx.Policy("s24/12", accumulator="s6/0", rounding=rounding, overflow=overflow)
        ).area

    # An incrementer of 6 bits takes 3 LUTs, and an OR of 12 dropped bits takes 2.
    assert [area(mode) for mode in ("floor", "jam", "odd", "half_up", "half_down", "away")] == [
        0,
        0,
        2,
        3,
        5,
        5,
    ]
    assert area(overflow="symmetric") - 1 == area(overflow="saturate") == area(overflow="to_zero") > 0
