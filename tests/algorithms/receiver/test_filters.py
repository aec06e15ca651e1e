from fractions import Fraction

import numpy as np
import pytest
from scipy import signal

import fxdsp as fx
from fxdsp.algorithms import FIR, SOS, Chain
from tests import oracle
from tests.helpers import assert_same_run

RNG = np.random.default_rng(0)
X = RNG.uniform(-0.5, 0.5, 400)
Z = X + 1j * RNG.uniform(-0.5, 0.5, 400)
ELLIPTIC = signal.ellip(6, 0.5, 60, 0.1, output="sos")
FORMS = ["df1", "df2t"]


@pytest.mark.parametrize("x", [X, Z], ids=["real", "complex"])
@pytest.mark.parametrize(
    "h", [[0.3], signal.firwin(31, 0.2), signal.firwin(9, 0.3) * np.exp(0.4j * np.arange(9))]
)
def test_fir_equals_lfilter(h, x):
    fir, expected = FIR(h), signal.lfilter(h, 1, x)

    np.testing.assert_allclose(fx.simulate(fir, fx.FLOAT64, x=x)["y"], expected, atol=1e-15)
    np.testing.assert_allclose(fx.simulate(fir, fir.policy(), x=x)["y"], expected, atol=1e-4)


@pytest.mark.parametrize("x", [X, Z], ids=["real", "complex"])
@pytest.mark.parametrize("scale", [None, "linf", "l2"])
@pytest.mark.parametrize("form", FORMS)
def test_sos_equals_sosfilt(form, scale, x):
    sos, expected = SOS(ELLIPTIC, form=form, scale=scale), signal.sosfilt(ELLIPTIC, x)

    fixed = fx.simulate(sos, sos.policy(), x=x)

    np.testing.assert_allclose(fx.simulate(sos, fx.FLOAT64, x=x)["y"], expected, atol=1e-13)
    np.testing.assert_allclose(fixed["y"], expected, atol=1e-4)
    assert fixed.stats.overflows.sum() == 0


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("cutoff", [0.005, 0.3])
def test_the_own_policy_holds_a_narrow_filter_whose_first_sections_have_almost_no_gain(form, cutoff):
    design, x = signal.butter(8, cutoff, output="sos"), 0.9 * np.sin(0.002 * np.arange(8000))
    sos = SOS(design, form=form)

    assert fx.metrics.sqnr_db(signal.sosfilt(design, x), fx.simulate(sos, sos.policy(), x=x)["y"]) > 40


def test_a_direct_form_section_rounds_once_a_sample():
    b, a = [Fraction(n, 64) for n in (9, -5, 11)], [Fraction(n, 64) for n in (-100, 55)]
    x = [Fraction(n, 128) for n in RNG.integers(-128, 128, 200).tolist()]
    y = [0, 0]
    for u in zip(x, [0, *x], [0, 0, *x], strict=False):
        total = np.dot(b, u) - a[0] * y[-1] - a[1] * y[-2]
        y.append(Fraction(oracle.to_raw(total, "s8/7", "floor", "wrap")[0], 128))

    run = fx.simulate(SOS([*b, 1, *a]), fx.Policy("s8/7", "s8/6", "exact", "floor", "wrap"), x=x)

    assert run["y"].tolist() == y[2:]


@pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")
@pytest.mark.parametrize(
    "policy", [fx.Policy("s8/7", "s10/8", "s14/11"), fx.Policy("s70/66", "s66/62", "s140/120")]
)
@pytest.mark.parametrize(
    "algorithm", [FIR(Z[:19]), *(SOS(ELLIPTIC, form=form, scale="l2") for form in FORMS)]
)
def test_jit_equals_reference(algorithm, policy):
    runs = [fx.simulate(algorithm, policy, x=Z[:80], record="*", backend=b) for b in ("jit", "reference")]

    assert_same_run(*runs)


@pytest.mark.parametrize(("scale", "norm"), [("linf", np.max), ("l2", lambda g: np.sqrt(np.mean(g**2)))])
def test_scaling_makes_the_norm_at_each_inner_section_one(scale, norm):
    scaled = np.array(SOS(ELLIPTIC, scale=scale).rounded(fx.FLOAT64).sos)

    norms = [norm(abs(signal.sosfreqz(scaled[:n], 1 << 15)[1])) for n in (1, 2)]

    assert norms == pytest.approx([1, 1], rel=1e-3)


def test_scaling_saves_the_passband_of_12_bit_sections():
    design, policy = signal.ellip(6, 0.5, 80, 0.1, output="sos"), fx.Policy(coefficient="s12/10")

    def passband_error(scale):
        response = SOS(design, scale=scale).frequency_response(policy).loc[:0.045]
        return (response.rounded_db - response.design_db).abs().max()

    assert passband_error(None) > 6
    assert passband_error("linf") < 1


def test_rounded_coefficients_response_and_poles_are_scipys_for_those_coefficients():
    policy = fx.Policy(coefficient="s12/10", points={"section1.a": "s10/8"})
    expected = np.round(ELLIPTIC * 1024) / 1024
    expected[1, 4:] = np.round(ELLIPTIC[1, 4:] * 256) / 256
    sos = SOS(ELLIPTIC)

    response, poles = sos.frequency_response(policy, size=100), sos.poles(policy)

    assert np.array_equal(sos.rounded(policy).sos, expected)
    for column, rows in (("design", ELLIPTIC), ("rounded", expected)):
        gain = abs(signal.sosfreqz(rows, response.index.to_numpy(), fs=1)[1])
        np.testing.assert_allclose(10 ** (response[f"{column}_db"] / 20), gain, atol=1e-9)
        np.testing.assert_allclose(np.sort(poles[column]), np.sort(signal.sos2zpk(rows)[1]))
    assert FIR([0.3, 0.7j]).rounded(fx.Policy(coefficient="s4/3")).h == (0.25, 0.75j)


def test_a_fraction_among_complex_taps_is_rounded_once():
    run = fx.simulate(FIR([Fraction(1, 3), 0.5j]), fx.Policy(coefficient="s80/70"), x=[0], record="h")

    assert run.raw("h.re").tolist() == [[2**70 // 3, 0]]


@pytest.mark.parametrize("a", [(-1.2, 0.999), (-1.9, 0.9001)], ids=["complex pair", "at z = 1"])
def test_a_pole_rounded_onto_the_unit_circle_is_reported(a):
    sos, policy = SOS([0.5, 0, 0, 1, *a]), fx.Policy("s16/12", "s8/6", "s32/18")

    with pytest.warns(fx.FxdspWarning, match="'iir.section0.a' puts a pole on or outside .* radius 1"):
        fx.simulate(Chain(iir=sos), policy, x=X)

    assert not sos.poles(policy).stable.any()
    assert sos.poles(fx.FLOAT64).stable.all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FIR([]), "h must be one row"),
        (lambda: FIR([0.1, np.nan]), "h is nan at index 1"),
        (lambda: SOS([[1, 2, 3]]), "one row of 6 numbers"),
        (lambda: SOS([1, 0, 0, 0, 0, 0]), "a0"),
        (lambda: SOS(ELLIPTIC, form="df2"), "did you mean 'df2t'"),
        (lambda: SOS([[1, 0, 0, 1, 0, 1.5]] * 2, scale="l2"), "stable"),
    ],
)
def test_impossible_coefficients_are_refused(make, message):
    with pytest.raises(fx.FxdspError, match=message):
        make()


def section(a1, a2):
    return SOS([0.5, 0, 0, 1, a1, a2])


def test_the_search_finds_the_dead_band_of_a_rounded_section():
    # y(n) = Q(-a2 y(n-2)) keeps any |y| <= 0.5 / (1 - a2) LSB alive, at a quarter of the sample rate.
    policy = fx.Policy("s12/11", "s8/6", "exact", "half_away")

    cycles = fx.limit_cycles(section(0, 15 / 16), policy, trials=60, samples=1024)

    assert (set(cycles.kind), set(cycles.period)) == ({"granular"}, {4})
    assert (cycles.amplitude_lsb[0], cycles.amplitude[0]) == (8, 8 / 2048)
    again = fx.simulate(section(0, 15 / 16), policy, x=np.zeros(100), initial=cycles.state[0]).raw("y")
    assert abs(again).max() == 8 and list(again[4:]) == list(again[:-4])


@pytest.mark.parametrize("a", [(0, 15 / 16), (0.5, 0.484375), (-0.25, -0.734375)])
def test_rounding_toward_zero_leaves_no_cycle_where_the_feedback_sums_to_under_one(a):
    policy = fx.Policy("s12/11", "s8/6", "exact", "zero", "wrap")

    assert fx.limit_cycles(section(*a), policy, trials=60, samples=2048).empty


def test_wrapping_gives_overflow_cycles_that_saturation_does_not():
    def kinds(overflow):
        cycles = fx.limit_cycles(section(-1.5, 0.75), fx.Policy("s12/11", "s8/6", "exact", "zero", overflow))
        return cycles[cycles.kind == "overflow"]

    # The period-2 cycle of a wrapping section has the amplitude 2 / (1 - a1 + a2).
    alternating = kinds("wrap").query("period == 2")
    assert alternating.amplitude.max() == pytest.approx(2 / 3.25, abs=0.005)
    assert kinds("saturate").empty


def test_weights_that_merely_hold_are_no_cycle():
    lms = fx.algorithms.LMS(4, 0.1)

    assert fx.limit_cycles(lms, lms.policy(), trials=4, samples=64).empty


def test_a_state_that_is_still_decaying_is_not_called_a_cycle_or_silence():
    cycles = fx.limit_cycles(
        section(0, 1 - 2**-12), fx.Policy("s32/31", "s16/14", "exact"), trials=4, samples=64
    )

    assert list(cycles.kind) == ["unsettled"] and cycles.period.isna().all()
