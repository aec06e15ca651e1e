"""What keeps a search from fitting its design to the runs that it saw."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.signal import ellip

import fxdsp as fx
from fxdsp.algorithms import LMS, NLMS, SOS, PipelinedNLMS
from fxdsp.scenarios import Between, Envelope, Recorded, SystemIdentification

FILTER = NLMS(4, eps=1e-4)
PLANT = SystemIdentification([0.2, -0.1, 0.05], samples=800, noise_db=-40)
ENVELOPE = Envelope(
    PLANT, gain_db=Between(-12, 12), rms=Between(1 / 64, 1 / 8, log=True), source=["white", "ar1"]
)
RULE, PINS = "within 0.5 dB of float64", {"x": "s20/19", "d": "s20/19"}
QUICK = {"runs": 2, "check_runs": 3, "budget": 40, "workers": 1}


def test_a_design_for_an_envelope_holds_on_fresh_members_where_a_fitted_one_does_not():
    fitted, best = (
        fx.optimize(FILTER, one, RULE, pin=PINS, members=60, **QUICK) for one in (PLANT, ENVELOPE)
    )

    def losses(policy):
        table = fx.sweep(FILTER, None, ENVELOPE, over={"policy": [policy, fx.FLOAT64]}, runs=300, seed=77)
        return np.subtract(*table.mse_db.to_numpy().reshape(2, -1))

    assert best.met and losses(best.policy).max() <= 0.5 < 10 < losses(fitted.policy).max()
    again = fx.stress(FILTER, best.policy, ENVELOPE, RULE, members=60, seed=best.check_seeds[0])
    assert again.holds and again.table.equals(best.stress.table) and "no proof" in best.summary
    # The fitted design says where it stops.
    assert (
        f"{fitted.stress.reach.fails_at['stronger d']:.1f} dB above this echo level, at `" in fitted.summary
    )


def test_an_envelope_that_float64_fails_everywhere_is_refused_before_any_candidate_runs():
    tried = set()

    def note(run):
        tried.add(run.policy)
        return True

    with pytest.raises(fx.FxdspError, match=r"Even float64 fails on all \d+ members .* erle_db >= 80"):
        fx.optimize(FILTER, ENVELOPE, ["erle_db >= 80", note], members=10)
    assert tried == {fx.FLOAT64}


def test_a_pin_that_no_other_bit_makes_up_for_is_named_with_the_member():
    with pytest.raises(fx.FxdspError, match=r"on SystemIdentification with gain_db=.* More bits at y would"):
        fx.optimize(FILTER, ENVELOPE, RULE, pin={"y": "s10/8"}, members=10, **QUICK)


@pytest.mark.parametrize("margin", [0, None])
def test_a_filter_sized_on_noise_takes_any_input_of_its_format(margin):
    sos = SOS(ellip(4, 0.5, 60, 0.1, output="sos"), scale="linf")
    noise = Recorded(x=np.random.default_rng(0).uniform(-0.45, 0.45, 2000))

    policy = fx.optimize(sos, noise, "sqnr_db >= 40", margin=margin, pin={"x": "s12/12"}, **QUICK).policy

    impulse = fx.simulate(sos, fx.FLOAT64, x=np.eye(2000)[0])["y"]
    for x in (np.full(2000, -0.5), 0.4997 * np.sign(impulse[::-1])):
        assert not fx.simulate(sos, policy, x=x).stats.overflows.any()


def test_running_sums_that_wrap_hold_a_full_scale_input_that_no_run_had():
    nlms, sums = (
        PipelinedNLMS(4, divider="Table(3, 5)"),
        [("lag", "lag_out", "r"), ("square", "square_out", "energy", "energy_out")],
    )
    wrapping = nlms.policy().vary({f"{point}.overflow": "wrap" for point in (*sums[0], *sums[1], "h")})

    best = fx.optimize(nlms, PLANT, "erle_db >= 25", policy=wrapping, tie=sums, pin=PINS, **QUICK)

    overflows = fx.simulate(nlms, best.policy, x=np.full(50, -1.0), d=np.zeros(50)).stats.overflows
    assert not overflows[[*sums[0], *sums[1]]].any()
    assert "no range is proved for them: `h`." in best.summary


def test_a_search_that_switches_adaptation_off_says_so():
    @dataclass(frozen=True)
    class Tracker(fx.Algorithm):
        def step(self, q, x):
            x, offset = q.signal("x", x), q.state("offset", "coefficient")
            offset.next = offset + abs(x - offset) * 2**-20
            return {"y": q.signal("y", x - offset * offset)}

    x = Recorded(x=np.random.default_rng(0).uniform(-0.5, 0.5, 500))
    idle, live = (
        fx.optimize(Tracker(), x, "sqnr_db >= 30", **QUICK),
        fx.optimize(LMS(3, 1.0), PLANT, "erle_db >= 10", **QUICK),
    )

    assert idle.idle_registers == ("offset",) and "never in this design: `offset`" in idle.summary
    assert not fx.simulate(Tracker(), idle.policy, x=x.x, record="offset")["offset"].any()
    assert live.idle_registers == ()


@pytest.mark.slow
def test_a_search_that_crashed_goes_on_from_its_store_to_the_same_design(tmp_path, monkeypatch):
    from fxdsp.sweeps.execution import runner

    runs, measurement, fatal = [], runner.Measurement.__init__, [150]

    def counted(*arguments):
        runs.append(None)
        if len(runs) in fatal:
            raise KeyboardInterrupt
        return measurement(*arguments)

    def search(**options):
        runs.clear()
        return fx.optimize(
            FILTER, ENVELOPE, RULE, members=10, **QUICK | {"budget": 10} | options
        ).policy, len(runs)

    monkeypatch.setattr(runner.Measurement, "__init__", counted)
    with pytest.raises(KeyboardInterrupt):
        search(store=tmp_path)
    fatal.clear()
    with ThreadPoolExecutor(1) as executor:
        resumed, whole = search(store=tmp_path, executor=executor), search()

    assert resumed == (whole[0], whole[1] - 149) and search(store=tmp_path) == (whole[0], 0)


@pytest.mark.slow
def test_a_search_on_dask_finds_the_same_design():
    distributed = pytest.importorskip("distributed")
    options = QUICK | {"members": 10, "budget": 10}
    with distributed.Client(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        remote = fx.optimize(FILTER, ENVELOPE, RULE, executor=client, **options)
    assert remote.policy == fx.optimize(FILTER, ENVELOPE, RULE, **options).policy


def test_where_no_allowed_word_holds_the_proved_range_the_runs_size_it_and_the_summary_warns():
    class Leaky(fx.Algorithm):
        def step(self, q, x):
            total = q.state("total", "accumulator")
            total.next = total - total * 2**-10 + q.signal("x", x)
            return {"y": total.next}

    quiet = Recorded(x=np.random.default_rng(0).integers(-99, 100, 400) / 2**15)

    best = fx.optimize(Leaky(), quiet, "sqnr_db >= 40", pin={"x": "s16/15"}, words=[16], **QUICK)

    assert best.met and "some input can overflow these: `total`" in best.summary


def test_where_points_may_clip_a_range_still_grows_for_a_member_that_the_first_ones_did_not_show():
    class Doubler(fx.Algorithm):
        def step(self, q, x):
            return {"y": q.signal("y", 2 * q.signal("x", x))}

    @dataclass(frozen=True)
    class Resonant(fx.scenarios.Scenario):
        tuning: float = 0

        def signals(self, seed):
            return {"x": np.linspace(-0.1, 0.1, 20) * (9 if 0.5 < self.tuning < 0.51 else 1)}

    envelope = Envelope(Resonant(), tuning=Between(0, 1))

    best = fx.optimize(Doubler(), envelope, "sqnr_db >= 30", pin={"x": "s16/15"}, margin=None, **QUICK)

    assert best.met and fx.sweep(Doubler(), best.policy, Resonant(0.505)).sqnr_db[0] >= 30
