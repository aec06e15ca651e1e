import pickle
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest
from fxpmath import Fxp

import fxdsp as fx
from fxdsp.algorithms import LMS, NLMS
from fxdsp.backends import jit
from fxdsp.simulation.feed import BLOCK
from tests.helpers import OfX, assert_same_run

POLICY = fx.Policy("s16/15", "s24/22", "s48/37")
BACKENDS = pytest.mark.parametrize("backend", ["jit", "reference"])
X = np.random.default_rng(0).normal(0, 0.125, 2 * BLOCK + 100)
D = np.convolve(X, [0.3, -0.2, 0.1])[: len(X)]
SHORT = {"x": X[:50], "d": D[:50]}


@dataclass(frozen=True)
class Doubling(fx.Algorithm):
    """``y`` is 2, 4, 8, ... and ``diverged`` is set from 32 on."""

    def step(self, q, x):
        y = q.state("y", "accumulator", initial=1)
        y.next = 2 * y + 0 * x
        return {"y": y.next, "diverged": y.next > 20}


def test_a_long_run_equals_its_parts_across_blocks():
    whole = fx.simulate(NLMS(37), POLICY, x=X, d=D)

    first = fx.simulate(NLMS(37), POLICY, x=X[:1001], d=D[:1001])
    second = fx.simulate(NLMS(37), POLICY, x=X[1001:], d=D[1001:], initial=first.state)

    assert np.array_equal(np.r_[first.raw("e"), second.raw("e")], whole.raw("e"))
    np.testing.assert_allclose(whole.state["w"][:4], [0.3, -0.2, 0.1, 0], atol=1e-4)


@BACKENDS
def test_the_diverged_flag_is_noted_and_ends_the_run_only_under_stop(backend):
    x = [0] * 7 + [9] * 3  # what clips after the end must not count

    with pytest.warns(fx.FxdspWarning, match="3 of 10"):
        going = fx.simulate(Doubling(), POLICY, x=x, backend=backend)
    stopped = fx.simulate(Doubling(), POLICY, x=x, stop=True, backend=backend)

    assert (going.diverged_at, going.samples) == (4, 10)
    assert (stopped.diverged_at, stopped["y"].tolist(), stopped.stats.overflows["x"]) == (
        4,
        [2, 4, 8, 16, 32],
        0,
    )


@BACKENDS
@pytest.mark.parametrize("signal", ["float64", "s16/15"])
def test_a_non_finite_value_ends_the_run_without_raising(backend, signal):
    run = fx.simulate(
        NLMS(4, eps=0), fx.Policy(signal), x=[0.5, 0, 0, 0, 0, 0, 0], d=[0] * 7, backend=backend
    )

    assert (run.diverged_at, run.samples, run.stats.zero_divisions["gain"]) == (4, 5, 1)


@BACKENDS
@pytest.mark.parametrize(
    ("x", "initial", "message"),
    [
        ([0] * 20, None, "'y' overflows s48/37 at sample 9"),
        ([0, 0, 0, 1, *[0] * 20], None, "'x' overflows s16/15 at sample 3"),
        ([0], {"y": 5000}, "initial value of 'y' overflows"),
    ],
)
def test_the_mode_error_names_the_first_point_and_sample(backend, x, initial, message):
    with pytest.raises(OverflowError, match=message):
        fx.simulate(Doubling(), POLICY.replace(overflow="error"), x=x, initial=initial, backend=backend)


def test_a_parameter_overflows_once_a_run_and_a_driven_one_each_sample():
    with pytest.warns(fx.FxdspWarning):
        fixed, driven = (fx.simulate(LMS(4, 3.0), POLICY, mu=mu, **SHORT) for mu in (None, [3.0] * 50))

    assert (fixed.stats.overflows["mu"], driven.stats.overflows["mu"]) == (1, 50)
    assert np.array_equal(fixed.raw("e"), driven.raw("e"))


def test_each_row_of_a_recorded_register_is_its_value_after_that_sample():
    start = [0.25, Fraction(1, 3)]

    run = fx.simulate(LMS(2, 0.5), POLICY, record=["w", "update"], initial={"w": start}, **SHORT)

    assert np.array_equal(run.raw("w"), fx.to_raw(start, "s24/22") + np.cumsum(run.raw("update"), axis=0))


@pytest.mark.parametrize("number_format", ["s16/15", "u8/10", "s8/-2", "s64/62", "u64/64", "s200/190"])
def test_fxp_goes_out_and_comes_back_exactly(number_format):
    copy, policy = OfX(lambda q, x: x), fx.Policy(number_format)
    run = fx.simulate(copy, policy, x=[Fraction(1, 7), 0, Fraction(1, 5)])

    values = run.fxp("y")

    assert isinstance(values, Fxp) and values.dtype == f"fxp-{number_format}"
    assert values.val.tolist() == run.raw("y").tolist()
    np.testing.assert_allclose(np.asarray(values.get_val(), float), run["y"])
    assert_same_run(fx.simulate(copy, policy, x=values), run)


def test_a_users_step_computes_with_complex_values():
    z = X[:50] + 1j * D[:50]

    def step(q, x):
        earlier = q.delay(x)
        return q.signal("y", (x * earlier.conj() + 1j * x.real - x.imag) / (2 + earlier))

    run = fx.simulate(OfX(step), fx.FLOAT64, x=z)

    earlier = np.r_[0, z[:-1]]
    np.testing.assert_allclose(run["y"], (z * earlier.conj() + 1j * z.real - z.imag) / (2 + earlier))
    assert list(run) == ["y"] and np.array_equal(run["y.im"], run["y"].imag)


def test_only_the_point_of_an_inputs_name_is_the_inputs_own():
    @dataclass(frozen=True)
    class Rectifier(fx.Algorithm):
        def step(self, q, x):
            return {"y": q.select(q.flag("positive", x), x, -x), "copy": q.accumulator("copy", x * 1)}

    run = fx.simulate(Rectifier(), fx.Policy("s4/3", accumulator="s16/15"), x=[0.3, -0.4])

    assert run["y"].tolist() == [0.25, 0.375] and run["copy"].tolist() == [0.25, -0.375]


def test_numpys_small_integers_do_not_wrap_as_counts():
    shifted = OfX(lambda q, x: q.delay(x >> np.uint8(2), np.uint8(255)))

    assert fx.simulate(shifted, POLICY, x=[0.5] * 256)["y"][-2:].tolist() == [0, 0.125]
    assert type(LMS(np.uint8(255), 0.1).taps) is int


def test_a_sweep_warns_that_its_float64_reference_cannot_wrap():
    phase = OfX(lambda q, x: q.accumulator("y", 3 * x, overflow="wrap"))

    with pytest.warns(fx.FxdspWarning, match="'y' does not wrap in float64"):
        fx.sweep(phase, POLICY, fx.scenarios.Recorded(x=X[:50]))


def test_a_run_pickles_and_prints_its_names_as_text():
    run = fx.simulate(LMS(4, 0.5), POLICY, **SHORT)
    odd = fx.simulate(OfX(lambda q, x: q.signal("<b>", x)), POLICY, x=[0])

    assert_same_run(pickle.loads(pickle.dumps(run)), run)
    assert "50 samples" in repr(run) and "s24/22" in str(run) and "&lt;b&gt;" in odd._repr_html_()


def test_wordlengths_share_kernels():
    before = jit.compiles()

    for frac in range(8, 30):
        fx.simulate(NLMS(19), POLICY.vary({"coefficient.frac": frac}), **SHORT)

    assert jit.compiles() - before <= 6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"d": D[:49]}, "unequal lengths: x has 50, d has 49"),
        ({"d": None}, "LMS needs the input 'd'"),
        ({"x": np.r_[X[:49], np.nan]}, "The input 'x' is nan at index 49"),
        ({"x": X[:100].reshape(50, 2)}, r"one value a sample, not the shape \(50, 2\)"),
        ({"mu": 0.2}, "is one number.*argument of the algorithm"),
        ({"scenario": fx.scenarios.G168Echo()}, r"\*\*scenario.inputs\(algorithm\)"),
        ({"adpat": X[:50]}, "LMS has no input 'adpat'; did you mean 'adapt'\\? It takes x, d, adapt, mu"),
        ({"mu": X[:50] * 1j}, "cannot take complex values for 'mu'"),
        ({"record": ["ww"]}, "no point 'ww'; did you mean 'w'"),
        ({"initial": {"h": 0}}, "no state 'h'"),
        ({"initial": {"w": [1, 2]}}, r"has the shape \(2,\), but needs \(4,\)"),
        ({"initial": {"w": 1j}}, "complex"),
        ({"initial": {"x.line": 7}}, "outside the range"),
        ({"record": True}, "record takes names"),
        ({"options": {"samples": 5e1}}, "samples must be a whole number"),
        ({"backend": "numba"}, "no back end 'numba'"),
        ({"options": {"sample": 3}}, "no option 'sample'"),
    ],
)
def test_bad_arguments_are_refused_in_one_line(arguments, message):
    with pytest.raises(fx.FxdspError, match=message) as refusal:
        fx.simulate(LMS(4, 0.5), POLICY, **SHORT | arguments)

    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("given", "hint"), [("p.toml", "Policy.load"), (LMS(4, 0.5).policy, "call it"), ("s16/15", "FLOAT64")]
)
def test_what_is_given_for_a_policy_gets_a_hint(given, hint):
    with pytest.raises(fx.FxdspError, match=hint):
        fx.simulate(LMS(4, 0.5), given, **SHORT)
    with pytest.raises(fx.FxdspError, match=hint):
        fx.sweep(LMS(4, 0.5), given, fx.scenarios.Recorded(**SHORT))


def test_raw_words_as_an_input_get_a_hint():
    with pytest.warns(fx.FxdspWarning, match="Raw words must first be scaled"):
        fx.simulate(LMS(4, 0.5), POLICY, x=(X[:50] * 2**15).astype(np.int16), d=D[:50])


def test_too_much_to_record_is_refused_at_once():
    with pytest.raises(fx.FxdspError, match="over the limit"):
        fx.simulate(LMS(20_000, 0.5), POLICY, x=X, d=D, record="w")


def test_fxpmath_refuses_a_policy_that_it_would_get_wrong():
    with pytest.raises(
        fx.FxdspError, match="cannot be exact at the point 'product': a value there needs 64 bits"
    ):
        fx.simulate(LMS(4, 0.5), fx.Policy("s32/31", "s32/31", "s64/62"), backend="fxpmath", **SHORT)


def assigned_twice(q, x):
    total = q.state("total", "accumulator")
    total.next = x
    total.next = x


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda q, x: x if x > 0 else -x, r"q\.select\(condition, a, b\)"),
        (lambda q, x: max(x, 0), r"q\.maximum"),
        (assigned_twice, "assigned twice"),
        (lambda q, x: q.state("s", "signal").next, "read before it is assigned"),
        (lambda q, x: x * 0.3, r"The constant 0.3 is not a binary fraction.*q\.parameter"),
        (lambda q, x: x * (2**32 + 1), "at most 32 bits"),
        (lambda q, x: 1 + 1 / x, "quotient exists only at a point"),
        (lambda q, x: q.signal("x", x + 1), "two points called 'x'"),
        (lambda q, x: q.signal("y", x, like="w2", gaurd=1), "no option 'gaurd'"),
        (lambda q, x: q.control("n", x), "needs a format"),
        (lambda q, x: q.state("s", "coeff"), "no role 'coeff'"),
        (lambda q, x: q.delay_line(x, 3) + q.delay_line(x, 4), "do not match"),
        (lambda q, x: q.delay_line(x, 3)[3], "out of bounds"),
        (lambda q, x: q.delay_line(x, 3)[x], r"q\.lookup"),
        (lambda q, x: q.delay_line(x, 10**9), "over the limit"),
        (lambda q, x: setattr(q.state("w", "signal", size=2)[0], "next", x), "Only the whole of a q.state"),
        (lambda q, x: round(x), "Only a point drops bits"),
        (lambda q, x: float(x), "no Python number"),
        (lambda q, x: x // 2, 'rounding="floor"'),
        (lambda q, x: np.sin(x), "numpy"),
    ],
)
def test_what_a_datapath_cannot_do_is_refused_at_the_users_line(function, message):
    with pytest.raises(fx.FxdspError, match=rf"^test_simulate.py, line \d+: .*{message}"):
        fx.simulate(OfX(function), POLICY, x=[0])


@pytest.mark.parametrize("backend", ["jit", "reference", "fxpmath"])
@pytest.mark.parametrize("first", "xd")
def test_warnings_come_in_the_order_of_the_points(backend, first):
    lms, signals = LMS(2, 1e6), {name: np.zeros(40) for name in "dx"}
    for name, values in signals.items():
        values[1 if name == first else 39] = 5

    with pytest.warns(fx.FxdspWarning):
        run = fx.simulate(lms, lms.policy(), backend=backend, **signals)

    named = [text.split("'")[1] for text in run.warnings]
    assert named == [name for name in run.stats.index if name in ("x", "d", "mu")]


def test_a_glob_records_the_complex_points_that_it_formats():
    square = OfX(lambda q, x: q.signal("stage.z", x * x))
    policy = fx.Policy("s16/15", points={"*.z": "s4/2"})

    run = fx.simulate(square, policy, x=[0.625 + 0.25j], record="*.z")

    assert list(run["stage.z"]) == [0.25 + 0.25j]  # 0.328125 + 0.3125j, to the nearest quarter
    assert list(fx.ranges(run, points="*.z").index) == ["stage.z.re", "stage.z.im"]
