import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import NLMS, PipelinedNLMS
from fxdsp.algorithms.dividers import Exact, Newton, Shift, Table
from tests.algorithms.lms_family.helpers import DIVIDERS


def divide(divider, p, policy=fx.FLOAT64, form=NLMS):
    """The run of one silent sample, in which the divisor is ``eps``."""
    return fx.simulate(
        form(2, 1.0, p, divider=divider), policy, x=[0], d=[0], record="*", backend="reference"
    )


@pytest.mark.parametrize("form", [NLMS, PipelinedNLMS])
@pytest.mark.parametrize("policy", [fx.FLOAT64, PipelinedNLMS(2).policy()], ids=["float64", "fixed"])
@pytest.mark.parametrize(
    ("divider", "raw", "bits"),
    [
        (Exact(4), 13, 4),
        (Table(3, 5), 27, 5),
        (Newton(1, 6, 1), 53, 6),
        (Newton(4, 16, 2), 54613, 16),
        (Shift(), 1, 1),
    ],
    ids=repr,
)
def test_the_reciprocal_of_three_tenths(divider, raw, bits, policy, form):
    run = divide(divider, 0.3, policy, form)
    assert (run.raw("div.recip")[0], run.raw("div.exponent")[0]) == (raw, -2)
    assert run.stats.loc["div.recip", "format"] == f"u{bits + 1}/{bits}"
    assert run["step"][0] == raw / 2**bits


@pytest.mark.parametrize(
    ("divider", "bound"),
    [(Exact(8), 2**-8), (Table(4, 12), 2**-5), (Newton(2, 20, 1), 2**-6), (Newton(4, 30, 3), 2**-28)],
    ids=repr,
)
def test_the_relative_error_is_bounded_at_every_level(divider, bound):
    p = np.geomspace(1e-60, 1e60, 500)
    nlms = NLMS(1, 1.0, divider=divider)
    run = fx.simulate(nlms, fx.FLOAT64, x=0 * p, d=0 * p, eps=p, record="div.*", backend="reference")
    error = abs(run["div.recip"] * 2.0 ** -run["div.exponent"] * p - 1)
    assert bound / 8 < error.max() <= bound


@pytest.mark.parametrize("divider", DIVIDERS[1:], ids=repr)
def test_a_divisor_of_zero_counts_as_one_lsb(divider):
    policy = PipelinedNLMS(2).policy()
    zero, lsb = divide(divider, 0, policy), divide(divider, 2**-38, policy)
    assert (zero["div.exponent"], zero["div.recip"]) == (-38, lsb["div.recip"])
    assert not zero.stats[["overflows", "zero_divisions"]].any(axis=None)
    assert divide(divider, 0).diverged_at is None


@pytest.mark.parametrize("divider", DIVIDERS, ids=repr)
def test_a_divider_can_be_given_as_it_prints(divider):
    for text in (repr(divider), repr(divider).lower().replace(" ", "").removesuffix("()")):
        assert PipelinedNLMS(4, divider=text).divider == NLMS(4, divider=text).divider == divider


@pytest.mark.parametrize(
    "text", ["Tabel(3, 5)", "Table(3)", "Table(3 5)", "Exact(-1)", "Shift(1)", "print(1)", ""]
)
def test_other_text_is_refused_with_the_forms(text):
    with pytest.raises(fx.FxdspError, match=r"NLMS: divider must be one of Fixed\(\), Exact\(bits\), Table"):
        NLMS(4, divider=text)


@pytest.mark.parametrize(
    ("kind", "arguments", "name"),
    [
        (Exact, (0,), "bits"),
        (Table, (17, 5), "index_bits"),
        (Table, (3, 33), "bits"),
        (Newton, (0, 6), "index_bits"),
        (Newton, (1, 6, 0), "steps"),
    ],
)
def test_impossible_sizes_are_refused_by_name(kind, arguments, name):
    with pytest.raises(fx.FxdspError, match=f"^{kind.__name__}: {name} must be a whole number from 1 to"):
        kind(*arguments)
