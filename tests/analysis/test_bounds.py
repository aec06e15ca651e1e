"""Proved ranges, against L1 norms from scipy, closed forms, and runs."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import fxdsp as fx
from fxdsp.algorithms import CIC, FIR, NLMS, SOS, Chain, FirBifir, PipelinedNLMS
from fxdsp.analysis.bounds.steps import Word
from fxdsp.numeric.formats import Format
from fxdsp.numeric.modes import ROUNDINGS, round_shift
from tests.analysis.tools import proved_ranges
from tests.export.tools import words

RELEASED = Path(__file__).with_name("released")  # the policies that version 0.1.0 recommended
ELLIPTIC = signal.ellip(6, 0.5, 80, 0.1, output="sos")
E6 = SOS(ELLIPTIC, scale="linf")
NOISE = np.clip(np.random.default_rng(0).normal(0, 0.125, 20_000), -0.5, 0.5)
IMPULSE = signal.unit_impulse(20_000)


def reached(algorithm, policy, proof, point="y"):
    """The shares of the low and of the high bound that the worst input gives."""
    y = fx.simulate(algorithm, policy, record=point, **proof.worst_input(point))[point]
    return y.min() / proof.table.low[point], y.max() / proof.table.high[point]


@dataclass(frozen=True)
class Pole(fx.Algorithm):
    a: float
    start: float = 0

    def step(self, q, x, go=None):
        q = q if go is None else q.when(q.flag("go", go))
        y = q.state("y", "signal", initial=self.start)
        y.next = q.parameter("a", "coefficient", self.a) * y + q.signal("x", x)
        return {"y": y.next}


@pytest.mark.parametrize("form", ["df1", "df2t"])
def test_an_elliptic_filter_is_bounded_by_its_l1_norm_and_the_worst_input_gets_there(form):
    sos = SOS(ELLIPTIC, scale="linf", form=form)
    proof = fx.bounds(sos, sos.policy())
    norm = abs(signal.sosfilt(np.array(sos.rounded(sos.policy()).sos), IMPULSE)).sum()

    assert proof.holds and set(proof.table.verdict) == {"proved"}
    assert norm * (1 - 2**-15) < -proof.table.low["y"] < norm * 1.0001
    assert proof.table.low["y"] == pytest.approx(-2.16101, abs=1e-5)
    assert min(reached(sos, sos.policy(), proof)) > 0.9999


@pytest.mark.parametrize(("sections", "share"), [("s18/15", 0.997), ("s13/10", 0.92)])
def test_the_worst_input_falls_short_only_by_the_rounding_errors(sections, share):
    policy = fx.Policy(sections, "s18/16", "exact", points={"x": "s16/15"})
    assert reached(E6, policy, fx.bounds(E6, policy)) == pytest.approx((share, share), abs=(1 - share) / 3)


@pytest.mark.slow
def test_a_narrow_filter_of_order_twelve_is_proved():
    sos = SOS(signal.ellip(12, 0.1, 90, 0.01, output="sos"), scale="linf")
    proof = fx.bounds(sos, sos.policy())
    assert proof.holds and min(reached(sos, sos.policy(), proof)) > 0.965


def test_repeated_poles_are_bounded():
    sos, policy = SOS([[2**-8, 0, 0, 1, -1.875, 225 / 256]] * 2), fx.Policy("s40/36", "s16/12", "exact")
    assert fx.bounds(sos, policy, {"x": 1}).table.high["y"] == pytest.approx(1, abs=1e-7)


def test_a_fir_is_bounded_tap_by_tap():
    fir = FIR(signal.firwin(63, 0.25))
    proof = fx.bounds(fir, fir.policy(), {"x": (0, 0.5)})
    h = np.array(fir.rounded(fir.policy()).h)
    assert proof.table.loc["acc", ["low", "high"]].tolist() == [h[h < 0].sum() / 2, h[h > 0].sum() / 2]


def test_each_half_of_a_complex_fir_takes_both_halves_of_every_tap():
    fir = FIR([0.5 + 0.25j, -0.125j])
    proof = fx.bounds(fir, fir.policy(), {"x": 0.5}, complex_inputs="x")
    assert proof.table.high[["y.re", "y.im"]].tolist() == [0.4375] * 2
    assert fx.simulate(fir, fir.policy(), **proof.worst_input("y.im"))["y"].imag.max() == 0.4375


@pytest.mark.parametrize("name", ["sos_proposed", "sos_optimised"])
def test_the_released_sizing_on_noise_is_found_to_overflow_at_the_same_peak(name):
    policy = fx.Policy.load(RELEASED / f"{name}.toml")
    assert not fx.simulate(E6, policy, x=NOISE).stats.overflows.any()

    proof = fx.bounds(E6, policy, {"x": 0.5})

    assert not proof.holds
    point = proof.table.query("verdict == 'overflows'").index[0]
    assert abs(proof.worst_input(point)["x"]).max() <= 0.5
    assert fx.simulate(E6, policy, **proof.worst_input(point)).stats.overflows[point]
    needed = {f"{name}.int": int(bits) for name, bits in proof.table.int_needed.items() if name != "x"}
    assert fx.bounds(E6, policy.vary(needed), {"x": 0.5}).holds


@pytest.mark.parametrize("options", [{"margin": 0}, {}, {"margin": 0, "word": 18}])
def test_a_proposal_from_noise_holds_for_any_input_of_that_peak(options):
    policy = fx.propose(fx.simulate(E6, fx.FLOAT64, x=NOISE), **options)
    h = signal.sosfilt(ELLIPTIC, IMPULSE[:2000])
    run = fx.simulate(E6, policy, x=np.r_[np.ones(500), np.sign(h[::-1]), -np.ones(500)] * 0.4999)

    assert not run.stats.overflows.any() and abs(run["y"]).max() > 1
    assert policy.points["y"]["int"] == 1 + options.get("margin", 1)  # and no more
    assert fx.bounds(E6, policy, {"x": 0.5}).holds


def test_a_word_too_short_for_any_proof_is_said_to_be():
    with pytest.warns(fx.FxdspWarning, match="so short a word"):
        policy = fx.propose(
            fx.simulate(Pole(63 / 64), fx.FLOAT64, x=NOISE / 8), word=7, policy=fx.Policy(rounding="floor")
        )
    assert policy.points["y"]["int"] <= 2


def test_the_running_sums_of_the_released_divider_design_are_found_to_wrap():
    nlms, policy = (
        PipelinedNLMS(32, 1.0, 2**-20, divider="Table(5, 6)"),
        fx.Policy.load(RELEASED / "divider.toml"),
    )
    proof = fx.bounds(nlms, policy, {"x": 0.55, "d": 0.55})
    sums = ["energy", "r"]

    assert set(proof.table.verdict[sums]) == {"overflows"}
    assert all(fx.simulate(nlms, policy, **proof.worst_input(name)).stats.overflows[name] for name in sums)
    found = proved_ranges(nlms, policy, {"x": 0.55})
    assert found.in_loops == {"energy", "energy_out", "r"}
    assert found.ranges["energy"] == pytest.approx((2**-20, 32 * 0.55**2), abs=1e-4)
    assert found.ranges["r"] == pytest.approx((-31 * 0.55**2, 31 * 0.55**2), abs=1e-4)


@pytest.mark.parametrize(
    "change", [{"r.frac": 30}, {"lag.frac": 30, "lag_out.frac": 29}, {"lag.int": -1, "lag_out.int": 0}]
)
def test_a_running_sum_whose_terms_leave_otherwise_than_they_entered_has_no_bound(change):
    nlms = PipelinedNLMS(8)
    assert "r" in proved_ranges(nlms, nlms.policy()).ranges
    assert "r" not in proved_ranges(nlms, nlms.policy().vary(change)).ranges


@pytest.mark.parametrize("divider", ["Exact(8)", "Table(3, 5)", "Newton(2, 12, 2)", "Shift()"])
def test_a_normalised_divider_is_proved_for_every_divisor(divider):
    nlms = PipelinedNLMS(4, divider=divider)
    table = fx.bounds(nlms, nlms.policy()).table
    assert set(table.verdict.filter(regex="^div|step")) == {"proved"}
    assert table.low["div.exponent"] == np.floor(np.log2(nlms.eps))


def test_a_divisor_that_can_be_zero_is_no_proof():
    policy = NLMS(4).policy().vary({"gain.int": 60})
    assert fx.bounds(NLMS(4), policy).table.verdict["gain"] == "proved"
    assert fx.bounds(NLMS(4, eps=0), policy).table.verdict["gain"] == "unknown"


def test_a_cic_is_exact_modulo_its_word_and_one_bit_less_is_not():
    cic = CIC(3, 10)
    proof = fx.bounds(cic, cic.policy(), {"x": 0.5})
    assert proof.holds and proof.table.high["y"] == 0.5 * 1000 / 1024
    assert reached(cic, cic.policy(), proof) == (1, 1)
    assert proof.table.loc["integrator0", ["verdict", "intended"]].tolist() == ["overflows", True]
    assert not proved_ranges(cic, cic.policy()).ranges

    short = cic.policy().vary({"integrator0.int": 9, "integrator1.int": 9, "integrator2.int": 9})
    assert fx.bounds(cic, short, {"x": 0.5}).holds
    assert fx.bounds(cic, short).table.query("verdict != 'proved' and not intended").index.tolist() == [
        "comb2"
    ]


def test_a_filter_after_a_decimator_has_the_norm_of_the_joint_response():
    h = [0.5, -1, 0.5]
    chain = Chain(cic=CIC(2, 4), fir=FIR(h))
    joint = np.convolve(np.convolve(np.ones(4), np.ones(4)) / 16, np.kron(h, [1, 0, 0, 0]))
    proof = fx.bounds(chain, chain.policy(), {"x": 0.5})

    assert abs(joint).sum() < 1.6  # and not the product of the norms, 2
    assert proof.table.high["fir.y"] == pytest.approx(abs(joint).sum() / 2, abs=1e-4)
    assert min(reached(chain, chain.policy(), proof, "fir.y")) > 0.999


POLICY = fx.Policy("s16/12", "s16/12")


def test_a_loop_that_rests_at_will_keeps_its_bound():
    proof = fx.bounds(Pole(-0.75), POLICY, {"x": 1, "go": None})
    assert proof.table.high["y"] == pytest.approx(4, abs=1e-3)
    assert min(reached(Pole(-0.75), POLICY, proof)) > 0.999


def test_a_start_counts_only_while_it_lasts():
    def high(start, **options):
        return fx.bounds(Pole(0.75, start), POLICY, {"x": 1}, **options).table.high["y"]

    assert [high(3), high(6), high(0, initial={"y": 7})] == pytest.approx([4, 6, 7], abs=1e-3)
    assert fx.bounds(Pole(0.75, 9), POLICY, {"x": 1}).table.verdict["y"] == "overflows"


@pytest.mark.parametrize("a", [1, -1, 1 + 2**-12, -2])
def test_a_loop_that_does_not_decay_overflows_however_wide(a):
    row = fx.bounds(Pole(a), POLICY, {"x": 2**-6}).table.loc["y"]
    assert row.verdict == "overflows" and row.isna()["int_needed"]


def test_a_driven_coefficient_may_take_any_value_within_its_limit():
    def verdict(limit):
        return fx.bounds(Pole(0.5), POLICY, {"x": 1, "a": limit}).table.verdict["y"]

    assert [verdict(0.75), verdict((0.5, 0.5)), verdict(1), verdict(None)] == ["proved"] * 2 + [
        "overflows"
    ] * 2


def test_an_overflow_that_is_an_error_is_confirmed_too():
    proof = fx.bounds(Pole(0.9375), POLICY.replace(overflow="error"), {"x": 1})
    assert proof.table.verdict["y"] == "overflows"
    with pytest.raises(fx.FxdspError, match="'y' overflows"):
        fx.simulate(Pole(0.9375), POLICY.replace(overflow="error"), **proof.worst_input("y"))


def test_only_loops_and_wraps_are_given_ranges_in_an_adaptive_filter():
    canceller = FirBifir(250, 31, 4, 2**-6, 2**-6)
    assert proved_ranges(canceller, canceller.policy()) == ({}, frozenset())
    ranges = proved_ranges(canceller, canceller.policy().replace(overflow="wrap"), {"x": 1}).ranges
    assert ranges["tail.u"] == (-4, 4) and "head.w" not in ranges


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_the_interval_of_a_rounding_error_is_exact(rounding):
    for dropped in range(1, 6):
        errors = [(round_shift(raw, dropped, rounding) << dropped) - raw for raw in range(-200, 200)]
        word = Word.of(Format(True, 16, 0), rounding, "saturate", drops_bits=True)
        assert word.error(dropped) == (min(errors), max(errors), dropped)


@pytest.mark.parametrize(("rounding", "peak"), [("half_even", 6), ("zero", None)])
def test_all_states_of_the_zero_input_box_find_a_cycle_or_prove_none(rounding, peak):
    sos, policy = SOS(signal.butter(2, 0.1, output="sos")), fx.Policy("s16/15", "s16/14", "exact", rounding)
    cycles = fx.limit_cycles(sos, policy, trials=1)

    assert cycles.attrs["exhaustive"] and next(iter(cycles.amplitude_lsb), None) == peak
    for row in cycles.itertuples():
        y = fx.simulate(sos, policy, x=np.zeros(500), initial=row.state).raw("y")
        assert abs(y[-row.period :]).max() == row.amplitude_lsb


@pytest.mark.parametrize("algorithm", [E6, Pole(1), CIC(1, 2), NLMS(2)])
def test_a_box_that_is_large_or_depends_on_the_start_is_no_proof(algorithm):
    assert not fx.limit_cycles(algorithm, algorithm.policy(), trials=1, samples=16).attrs["exhaustive"]


def test_a_built_stimulus_takes_a_filter_to_the_ends_of_its_range(tmp_path):
    bundle = fx.vectors(E6, E6.policy(), tmp_path / "bundle", record=[])
    y = np.array(words(bundle.vectors["y"], "s18/15")) / 2**15
    assert y.min() < -2.1 and y.max() > 2.1


def test_the_printed_form_fits_eighty_columns():
    chain = Chain(**{"a_stage_with_a_very_long_name_indeed": E6, "cic": CIC(2, 2)})
    text = str(fx.bounds(chain, chain.policy()))
    assert max(map(len, text.splitlines())) <= 80
    assert "a_stage_with_a_very_long_name_indeed.section2.acc" in text


@pytest.mark.parametrize(
    ("call", "saying"),
    [
        (lambda: fx.bounds(E6, fx.FLOAT64), "'x' is float64"),
        (lambda: fx.bounds(E6, E6.policy(), 0.5), "limits must give them by input"),
        (lambda: fx.bounds(E6, E6.policy(), {"u": 1}), "has no input 'u'"),
        (lambda: fx.bounds(E6, E6.policy(), {"x": -1}), "must be a peak, or a low and a high"),
        (lambda: fx.bounds(E6, E6.policy(), {"x": (1, 0)}), "must be a peak, or a low and a high"),
        (lambda: fx.bounds(E6, E6.policy(), {"x": np.nan}), "must be finite"),
        (lambda: fx.bounds(E6, E6.policy(), {"x": 32767}), "s16/15 does not hold"),
        (lambda: fx.bounds(SOS, E6.policy()), "not an instance"),
        (lambda: fx.bounds(E6, E6.policy()).worst_input("z"), "has no point 'z'"),
    ],
)
def test_a_bad_argument_is_refused_by_name(call, saying):
    with pytest.raises(fx.FxdspError, match=saying):
        call()


def test_a_symmetric_word_needs_a_bit_more_for_its_most_negative_value():
    fir = FIR([1])
    policy = fir.policy().replace(overflow="symmetric")
    limits = {"x": (-0.5, 0.25)}
    assert fx.bounds(fir, fir.policy(), limits).table.int_needed["y"] == -1
    assert fx.bounds(fir, policy, limits).table.int_needed["y"] == 0
    assert fx.propose(fx.simulate(fir, fx.FLOAT64, x=[-0.5]), margin=0, policy=policy).points["y"]["int"] == 0
