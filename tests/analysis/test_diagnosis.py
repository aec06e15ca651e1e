from dataclasses import dataclass

import numpy as np
import pytest
from scipy import signal

import fxdsp as fx
from fxdsp import algorithms as built_in
from fxdsp.algorithms import CIC, FTF, LMS, NLMS, SFTF, FirBifir
from fxdsp.analysis.diagnosis import diagnose as diagnosis
from fxdsp.analysis.diagnosis import experiments
from fxdsp.scenarios import DSLEcho, G168Echo, SystemIdentification

pytestmark = pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")

NLMS_ECHO = NLMS(64), G168Echo("D2", samples=8000)
PLANT = SystemIdentification(16, loss_db=10, samples=6000)
DSL = (250, 31, 4, 2**-6, 2**-6)


def run_of(algorithm, scenario, changes=None):
    return fx.simulate(algorithm, algorithm.policy().vary(changes or {}), **scenario.inputs(algorithm))


def only_finding(algorithm, scenario, changes):
    (finding,) = fx.diagnose(run_of(algorithm, scenario, changes))
    return finding


def mse_db(algorithm, scenario, changes):
    return fx.sweep(algorithm, algorithm.policy().vary(changes), scenario)["mse_db"][0]


HEALTHY = [
    NLMS_ECHO,
    (NLMS(16, divider=built_in.dividers.Table(3, 5)), PLANT),
    (LMS(16, 0.5), PLANT),
    (built_in.DLMS(16, 0.5, 4, retimed=True), PLANT),
    (built_in.PipelinedLMS(16, 0.5), PLANT),
    (built_in.PipelinedNLMS(16), PLANT),
    (built_in.RLS(16), PLANT),
    (FTF(16, restart=True), PLANT),
    (SFTF(16), PLANT),
    (built_in.IFIR(33, 2, 0.1), PLANT),
    (built_in.BIFIR(33, 2, 0.1), PLANT),
    (FirBifir(*DSL, halve_every=2400), DSLEcho()),
    (built_in.FirIfir(*DSL, halve_every=2400), DSLEcho()),
    (built_in.FIFIR(*DSL, halve_every=2400), DSLEcho()),
    (built_in.MultiStage([8, 25], [1, 4], 0.1), PLANT),
    (built_in.Volterra(4, 0.5), PLANT),
    (built_in.InterpolatedVolterra(7, 2, 0.1), PLANT),
    (built_in.FIR(signal.firwin(31, 0.2)), PLANT),
    (built_in.SOS(signal.ellip(6, 0.5, 60, 0.2, output="sos"), scale="linf"), PLANT),
    (CIC(3, 8), PLANT),
    (built_in.Mixer(0.11), PLANT),
    (built_in.Chain(cic=CIC(3, 4), fir=built_in.FIR([0.25, 0.5, 0.25])), PLANT),
]


@pytest.mark.parametrize(("algorithm", "scenario"), HEALTHY, ids=lambda item: type(item).__name__)
def test_a_healthy_run_has_no_findings(algorithm, scenario):
    found = fx.diagnose(run_of(algorithm, scenario))
    assert not found and str(found).startswith("No faults found.")


def test_oscillators_and_float64_are_healthy():
    nco, cordic = built_in.NCO(0.11), built_in.CORDIC()
    assert not fx.diagnose(fx.simulate(nco, nco.policy(), options={"samples": 500}))
    inputs = {name: np.linspace(-0.4, 0.4, 500) for name, required in cordic.inputs().items() if required}
    assert not fx.diagnose(fx.simulate(cordic, cordic.policy(), **inputs))
    assert not fx.diagnose(fx.simulate(NLMS(16), fx.FLOAT64, **PLANT.inputs(NLMS(16))))


def test_a_wrap_is_no_fault_only_where_the_algorithm_intends_it():
    cic = CIC(3, 8)
    run = fx.simulate(cic, cic.policy(), x=np.full(2000, 0.9))
    assert run.stats["overflows"].sum() > 100 and not fx.diagnose(run)
    wrapped = fx.diagnose(run_of(*NLMS_ECHO, {"y.int": -4, "y.overflow": "wrap"}))
    assert any(finding.points == ("y",) and "wrapped" in finding.message for finding in wrapped)


def test_a_saturating_point_is_named_with_the_bits_that_cure_it():
    finding = only_finding(*NLMS_ECHO, {"energy.int": -1})
    assert (finding.kind, finding.points) == ("overflow", ("energy",)) and "saturated" in finding.message
    assert not fx.diagnose(run_of(*NLMS_ECHO, {"energy.int": -1 + finding.bits}))
    assert fx.diagnose(run_of(*NLMS_ECHO, {"energy.int": -2 + finding.bits}))


def test_a_clipped_input_is_counted():
    lms = LMS(2, 0.01)
    (finding,) = fx.diagnose(fx.simulate(lms, lms.policy(), x=[0.5, 2.5, -3, 0], d=[0, 0, 0, 0]))
    assert (
        finding.message
        == "The input 'x' clipped in s16/15 at 2 of 4 samples. It reached -3, and needs 2 more integer bits."
    )


def test_a_negative_value_in_an_unsigned_format_needs_a_sign():
    assert "needs a sign" in fx.diagnose(run_of(*NLMS_ECHO, {"e.format": "u16/16"}))[0].message


@pytest.mark.parametrize(
    ("algorithm", "changes", "words"),
    [
        (LMS(16, 0.01), {"mu.frac": 4}, "'mu' was rounded to zero"),
        (LMS(16, 0.01), {"mu.frac": 6}, "'mu' was rounded too coarsely"),
        (LMS(16, 0.5), {"mu.int": -2}, "'mu' does not fit"),
        (built_in.RLS(4, 0.9995), {"lam.frac": 9}, "0.9995 became 1"),
    ],
)
def test_a_lost_parameter_is_found(algorithm, changes, words):
    finding = only_finding(algorithm, PLANT, changes)
    assert finding.kind == "lost_parameter" and words in finding.message
    ((key, bits),) = changes.items()
    assert not fx.diagnose(run_of(algorithm, PLANT, {key: bits + finding.bits}))


def test_a_regulariser_of_zero_is_found_with_its_divisions():
    found = fx.diagnose(
        run_of(NLMS(16), SystemIdentification(16, loss_db=20, samples=500, gaps=[(0, 100)]), {"eps.frac": 4})
    )
    assert {("lost_parameter", ("eps",)), ("zero_division", ("gain",))} <= {(f.kind, f.points) for f in found}


def test_divergence_is_reported():
    run = run_of(FTF(16, 0.99), SystemIdentification(16, samples=20_000))
    assert f"FTF diverged at sample {run.diverged_at:,}." in [finding.message for finding in fx.diagnose(run)]


@pytest.mark.parametrize(
    ("algorithm", "scenario", "key", "frac"),
    [
        (*NLMS_ECHO, "w.frac", 11),
        (*NLMS_ECHO, "gain.frac", 8),
        (SFTF(16), PLANT, "w.frac", 11),
        (FirBifir(*DSL, halve_every=2400), DSLEcho(), "coefficient.frac", 18),
    ],
)
def test_a_stall_is_found_with_the_bits_that_free_it(algorithm, scenario, key, frac):
    finding = only_finding(algorithm, scenario, {key: frac})
    assert finding.kind == "stalled" and finding.message.startswith("Adaptation has stalled")
    freed, short = (
        mse_db(algorithm, scenario, {key: frac + bits}) for bits in (finding.bits, finding.bits - 2)
    )
    assert freed < mse_db(algorithm, scenario, {}) + 0.6 < short


def test_a_filter_at_its_noise_floor_is_not_stalled_though_few_weights_move():
    algorithm = FirBifir(*DSL, halve_every=2400)
    policy = algorithm.policy().vary({"coefficient.frac": 22})
    run = fx.simulate(algorithm, policy, record="tail.w", **DSLEcho().inputs(algorithm))
    assert (np.diff(run["tail.w"][-2000:], axis=0) != 0).mean() < 0.1
    assert not fx.diagnose(run)


def test_floor_is_found_where_it_biases_the_weights_and_not_where_it_is_harmless():
    finding = only_finding(*NLMS_ECHO, {"coefficient.frac": 16, "rounding": "floor"})
    assert (finding.kind, finding.points) == ("biased", ("update",)) and "biasing 'w'" in finding.message
    assert not fx.diagnose(run_of(*NLMS_ECHO, {"coefficient.frac": 30, "w.rounding": "floor"}))


def test_floor_in_the_products_is_found_too():
    finding = only_finding(*NLMS_ECHO, {"product.frac": 16, "product.rounding": "floor"})
    assert (finding.kind, finding.points) == ("biased", ("product",))


def test_the_dead_band_of_a_users_averager_is_a_stall():
    @dataclass(frozen=True)
    class Averager(fx.Algorithm):
        def step(self, q, x):
            level = q.state("level", "accumulator")
            level.next = level + ((q.signal("x", x) - level) >> 8)
            return {"y": q.signal("y", level.next)}

    def findings(accumulator):
        return fx.diagnose(
            fx.simulate(Averager(), fx.Policy("s16/15", "s16/15", accumulator), x=np.full(8000, 0.7))
        )

    assert [(f.kind, f.points) for f in findings("s16/15")] == [("stalled", ("level",))]
    assert not findings("s24/23")


def test_unused_bits_are_noted():
    lms = LMS(2, 0.5)
    found = fx.diagnose(
        fx.simulate(lms, lms.policy().vary({"product.frac": 40}), x=[0.2, -0.1], d=[0.9, 0.9])
    )
    assert found.unused_bits["x"] == (2, 0) and found.unused_bits["product"][1] == 40 - 37
    assert "d" not in found.unused_bits and "3 in 'product'" in str(found)


def test_a_long_run_is_probed_in_part_and_its_late_stall_still_found(monkeypatch):
    monkeypatch.setattr(diagnosis, "_PROBED_VALUES", 1 << 16)
    monkeypatch.setattr(experiments, "_REPEATED", 1 << 20)
    run = run_of(
        NLMS(16), SystemIdentification(16, loss_db=10, samples=200_000, change_at=150_000), {"w.frac": 10}
    )
    found = fx.diagnose(run)
    assert found.samples < 1000 and [finding.kind for finding in found] == ["stalled"]


def test_only_a_run_can_be_diagnosed():
    with pytest.raises(fx.FxdspError, match="takes a run"):
        fx.diagnose(LMS(2, 0.1))


@pytest.mark.parametrize(
    ("mu", "saying"),
    [
        (np.full(6000, 1e-9), "to zero in s8/7 at 6,000 of 6,000"),
        (np.repeat([0.25, 1e-3], 3000), "to zero in s8/7 at 3,000 of 6,000"),
        (np.full(6000, 0.005), "too coarsely"),
        (np.repeat([0.25, 0], 3000), None),
        (np.linspace(0, 0.9, 6000), None),
    ],
)
def test_a_driven_parameter_that_is_lost_is_found_and_its_cure_works(mu, saying):
    def lost(frac):
        lms = LMS(16, 0.25)
        policy = lms.policy().vary({"mu.format": f"s{frac + 1}/{frac}"})
        run = fx.simulate(lms, policy, mu=mu, **PLANT.inputs(lms))
        return [finding for finding in fx.diagnose(run) if finding.kind == "lost_parameter"]

    if saying is None:
        assert not lost(7)
    else:
        (finding,) = lost(7)
        assert saying in finding.message
        assert not lost(7 + finding.bits)
