"""Every form against loops on exact rationals, and every back end against the reference."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fxdsp as fx
from fxdsp.algorithms import DLMS, LMS, NLMS, PipelinedLMS, PipelinedNLMS
from fxdsp.algorithms.dividers import Exact, Fixed, Newton, Shift, Table
from tests.algorithms.lms_family import oracles
from tests.algorithms.lms_family.helpers import EVERY_FORM, TAPS, identification, narrow
from tests.helpers import assert_same_run
from tests.oracle import BY_VALUE

pytestmark = pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")

LMS_POINTS = ["x", "d", "mu", "product", "acc", "y", "e", "gain", "w"]
PIPELINED_POINTS = ["x", "d", "mu", "gain", "lag", "corr", "fix", "product", "y", "e", "h"]
NORMALISING_POINTS = ["eps", "square", "energy"]

taps = st.integers(1, 5)
mus = st.sampled_from([0.3, 0.5, 1.0])
epses = st.sampled_from([0, 0.01, 0.25])
leakages = st.sampled_from([0, 0.1])
dividers = st.one_of(
    st.just(Fixed()),
    st.builds(Exact, st.integers(1, 40)),
    st.builds(Table, st.integers(1, 5), st.integers(1, 32)),
    st.builds(Newton, st.integers(1, 4), st.integers(1, 40), st.integers(1, 3)),
    st.just(Shift()),
)


def check_against(oracle, algorithm, names, data):
    """Give each named point a format of its own, so that no point can stand in for another."""
    rng = np.random.default_rng(data.draw(st.integers(0, 2**32)))
    fracs = rng.integers(4, data.draw(st.sampled_from([9, 20, 70])), len(names)).tolist()
    formats = {name: (frac + int(rng.integers(1, 5)), frac) for name, frac in zip(names, fracs, strict=True)}
    modes = {
        "rounding": data.draw(st.sampled_from(BY_VALUE)),
        "overflow": data.draw(st.sampled_from(["saturate", "wrap"])),
    }
    policy = fx.Policy(points={name: f"s{word}/{frac}" for name, (word, frac) in formats.items()}, **modes)
    x, d = rng.uniform(-1.1, 1.1, (2, 24))
    x[10:17] = 0  # empties the line, so that the divisor can reach 0
    adapt = rng.random(24) < 0.7 if data.draw(st.booleans()) else None

    at = oracles.Points({"leakage": (1, 0)} | formats, **modes)
    expected = oracle(algorithm, at, x, d, [1] * 24 if adapt is None else adapt)
    run = fx.simulate(algorithm, policy, x=x, d=d, adapt=adapt, record=list(expected), backend="reference")

    for name, values in expected.items():
        assert run.raw(name).tolist() == (np.array(values, object) * 2 ** formats[name][1]).tolist(), name


@given(
    st.builds(LMS, taps, mus, leakage=leakages, sign_error=st.booleans(), sign_data=st.booleans()), st.data()
)
def test_lms_in_every_form_matches_exact_rationals(lms, data):
    check_against(oracles.direct_form, lms, LMS_POINTS + ["leakage"] * bool(lms.leakage), data)


@given(st.builds(NLMS, taps, mus, epses, leakage=leakages, divider=st.none() | dividers), st.data())
def test_nlms_with_any_divider_matches_exact_rationals(nlms, data):
    options = ["leakage"] * bool(nlms.leakage) + ["step"] * bool(nlms.divider)
    check_against(oracles.direct_form, nlms, LMS_POINTS + NORMALISING_POINTS + options, data)


@settings(max_examples=40)
@given(st.builds(DLMS, taps, mus, st.integers(0, 6)), st.data())
def test_dlms_matches_exact_rationals(dlms, data):
    check_against(oracles.direct_form, dlms, LMS_POINTS, data)


@settings(max_examples=40)
@given(st.builds(PipelinedLMS, taps, mus), st.data())
def test_pipelined_lms_matches_exact_rationals_in_every_register(lms, data):
    check_against(oracles.pipelined_form, lms, PIPELINED_POINTS + ["r", "chain"] * (lms.taps > 1), data)


@given(st.builds(PipelinedNLMS, taps, mus, epses, divider=dividers), st.data())
def test_pipelined_nlms_matches_exact_rationals_in_every_register(nlms, data):
    names = [*PIPELINED_POINTS, *NORMALISING_POINTS, "step", *["r", "chain"] * (nlms.taps > 1)]
    check_against(oracles.pipelined_form, nlms, names, data)


@pytest.mark.parametrize("algorithm", [LMS(3, 0.25), NLMS(3, 0.5, 0.25)], ids=repr)
def test_complex_forms_round_each_half_of_a_product_once(algorithm):
    formats = dict.fromkeys(LMS_POINTS + NORMALISING_POINTS, (10, 6))
    at = oracles.Points(formats, "half_up", "saturate")
    x, d, _ = identification(3, 40, rms=0.4, is_complex=True)
    policy = fx.Policy(signal="s10/6", coefficient="s10/6", accumulator="s10/6", rounding="half_up")

    def pair(name, real, imag):
        return np.array([at(name, real), at(name, imag)])

    w, u, errors = np.zeros((3, 2), object), np.zeros((3, 2), object), []
    for x_now, d_now in zip(x, d, strict=True):
        u = np.vstack([pair("x", x_now.real, x_now.imag), u[:-1]])
        y = sum(pair("product", a * c - b * s, a * s + b * c) for (a, b), (c, s) in zip(w, u, strict=True))
        e = pair("d", d_now.real, d_now.imag) - y
        energy = sum(at("square", c * c + s * s) for c, s in u)
        a, b = pair(
            "gain", *e * Fraction(algorithm.mu) / (Fraction(1, 4) + energy if type(algorithm) is NLMS else 1)
        )
        w = w + [pair("w", a * c + b * s, b * c - a * s) for c, s in u]
        errors.append(complex(*e))

    assert fx.simulate(algorithm, policy, x=x, d=d)["e"].tolist() == errors


def loud_inputs(samples):
    x, d, _ = identification(TAPS, samples, rms=0.5)
    x[30:50] = 0
    return {"x": x, "d": d, "adapt": np.arange(samples) % 9 != 0}


WIDE = fx.Policy(signal="s40/38", coefficient="s70/56", accumulator="s100/80", rounding="half_up")


@pytest.mark.parametrize("width", ["narrow", "wide"])
@pytest.mark.parametrize("algorithm", EVERY_FORM, ids=repr)
def test_jit_gives_the_reference_bits_at_every_point(algorithm, width):
    policy = narrow(algorithm) if width == "narrow" else WIDE
    jit, reference = (
        fx.simulate(algorithm, policy, **loud_inputs(120), record="*", backend=backend)
        for backend in ("jit", "reference")
    )
    assert_same_run(jit, reference)


@pytest.mark.parametrize(
    "algorithm",
    [NLMS(4, eps=0.1), PipelinedNLMS(4, eps=0.1), PipelinedNLMS(4, divider=Newton(1, 6, 1))],
    ids=repr,
)
def test_fxpmath_gives_the_reference_bits(algorithm):
    fxpmath, reference = (
        fx.simulate(algorithm, narrow(algorithm), **loud_inputs(40), record="*", backend=backend)
        for backend in ("fxpmath", "reference")
    )
    assert_same_run(fxpmath, reference)


@pytest.mark.parametrize("algorithm", EVERY_FORM, ids=repr)
def test_a_run_goes_on_from_its_state_bit_for_bit(algorithm):
    inputs = loud_inputs(60)

    def run(part, initial=None):
        signals = {name: values[part] for name, values in inputs.items()}
        return fx.simulate(algorithm, narrow(algorithm), **signals, initial=initial, backend="reference")

    whole = run(slice(None))
    for cut in (1, 17):
        first = run(slice(cut))
        rest = run(slice(cut, None), first.state)
        assert [*first["e"], *rest["e"]] == whole["e"].tolist()
        np.testing.assert_equal(rest.state, whole.state)


@pytest.mark.parametrize("divider", [Exact(5), Table(3, 5), Newton(1, 6, 1), Shift()], ids=repr)
def test_both_nlms_forms_give_one_error_if_only_gain_outputs_and_divider_round(divider):
    x, d, _ = identification(8, 200)
    # The plain form's e is d - y, and d is on the grid of y, so the two differ only at a tie.
    points = dict.fromkeys(["x", "d", "y", "e"], "s20/18") | {"gain": "s32/22"}
    policy = fx.Policy(coefficient="s64/60", accumulator="s128/110", points=points)
    plain, pipelined = (
        fx.simulate(form(8, 0.5, 2**-10, divider=divider), policy, x=x, d=d, backend="reference")
        for form in (NLMS, PipelinedNLMS)
    )
    assert pipelined.raw("e").tolist() == plain.raw("e").tolist()


@settings(max_examples=40)
@given(taps=st.integers(1, 40), delay=st.integers(0, 8), is_complex=st.booleans())
def test_retiming_only_delays_the_outputs_of_dlms(taps, delay, is_complex):
    x, d, _ = identification(taps, 30, rms=0.2, is_complex=is_complex)
    retimed = DLMS(taps, 0.1, delay, retimed=True)
    late, prompt = (
        fx.simulate(dlms, narrow(dlms), x=x, d=d, adapt=np.arange(30) % 4, record="w", backend="reference")
        for dlms in (retimed, DLMS(taps, 0.1, delay))
    )
    assert (retimed.latency, prompt.algorithm.latency) == (delay, 0)
    np.testing.assert_array_equal(late["w"], prompt["w"])
    for name in ("y", "e"):
        assert late[name].tolist() == [0] * delay + prompt[name][: 30 - delay].tolist()
