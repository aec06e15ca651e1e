import itertools
from dataclasses import dataclass

import numpy as np
import pytest
from click.testing import CliRunner

import fxdsp as fx
from fxdsp.algorithms import CIC, FIR, LMS, NCO, NLMS
from fxdsp.cli import main
from fxdsp.scenarios import Recorded, Scenario, SystemIdentification

FILTER = LMS(8, 0.5)
PLANT = SystemIdentification(8, loss_db=6, samples=2000)
QUICK = {"runs": 2, "check_runs": 3, "budget": 80, "workers": 1}


def formats_under(policy, algorithm=FILTER):
    return fx.simulate(algorithm, policy, x=[0], d=[0]).stats["format"]


def word(held):
    return int(held[1:].partition("/")[0])


@pytest.fixture(scope="module")
def found():
    return fx.optimize(FILTER, PLANT, "erle_db >= 35", workers=1)


def test_the_result_holds_on_other_seeds_with_no_overflow_and_beats_one_format_a_role(found):
    rows = fx.sweep(FILTER, found.policy, PLANT, runs=20, seed=12345)
    assert found.met and rows["erle_db"].min() >= 35 and rows["overflows"].sum() == 0
    assert found.cost == fx.cost(FILTER, found.policy) and not found.baseline.points
    assert found.saving == 1 - found.cost.area / fx.cost(FILTER, found.baseline).area > 0.1


def test_the_check_reports_what_a_sweep_of_its_seeds_gives(found):
    erle = [fx.sweep(FILTER, found.policy, PLANT, seed=seed)["erle_db"][0] for seed in found.check_seeds]
    assert found.checks["worst"][0] == min(erle) and "12 seeds that the search never saw" in found.summary


def test_no_seed_of_the_check_ran_before_the_result_was_chosen():
    runs = []

    def good(run):
        runs.append((run.policy, run.seed))
        return fx.metrics.erle_db(run.signals["d"][1500:], run["y"][1500:]) > 30

    result = fx.optimize(FILTER, PLANT, good, **QUICK)
    before = itertools.takewhile(lambda run: run[1] not in result.check_seeds or run[0] == fx.FLOAT64, runs)
    assert runs[len(list(before))][0] == result.policy
    assert (
        result.met and fx.sweep(FILTER, result.policy, PLANT, seed=result.check_seeds[0])["erle_db"][0] > 30
    )
    assert list(result.checks["requirement"]) == ["good"]


def test_functions_of_one_name_are_all_required():
    def at_least(db):
        def good(run):
            return fx.metrics.erle_db(run.signals["d"][1500:], run["y"][1500:]) > db

        return good

    with pytest.raises(fx.FxdspError, match=r"Even float64 fails .*good is false"):
        fx.optimize(FILTER, PLANT, [at_least(300), at_least(5)], **QUICK)


def test_a_scenario_that_starts_alike_under_every_seed_is_still_checked_on_new_ones():
    @dataclass(frozen=True)
    class Trained(Scenario):
        samples: int = 1000

        def blocks(self, seed):
            yield {"x": np.full(500, 0.5)}
            yield {"x": np.random.default_rng(seed).uniform(-0.5, 0.5, 500)}

    assert len(fx.optimize(FIR([0.3, 0.4]), Trained(), "sqnr_db >= 30", **QUICK).check_seeds) == 3


def test_the_result_prints_its_answer_and_formats_in_a_terminal_and_a_notebook(found):
    assert all(
        found.summary in " ".join(text.split()) and found.formats["format"]["w"] in text
        for text in (repr(found), found._repr_html_())
    )
    assert max(map(len, repr(found).splitlines())) <= 80
    assert "erle_db &gt;= 35" in found._repr_html_()


def test_a_small_step_gets_wide_weights_and_a_narrow_multiplier():
    slow, scenario = LMS(8, 2**-4), SystemIdentification(8, loss_db=6, samples=12_000, noise_db=-35)
    formats = fx.optimize(slow, scenario, "erle_db >= 33", **QUICK).formats["format"]
    assert word(formats["tap"]) <= word(formats["w"]) - 4


def test_pins_ties_and_word_lengths_are_kept():
    policy = FILTER.policy().vary({"rounding": "half_up", "y.rounding": "floor", "acc.format": "float64"})
    constraints = {
        "pin": {"x": "s12/11", "product": {}},
        "tie": [("d", "y", "e"), ("x", "gain")],
        "words": {"w": [18, 25], "d": [8, 16]},
    }
    result = fx.optimize(FILTER, PLANT, "erle_db >= 30", policy=policy, **constraints, **QUICK)
    stats = fx.simulate(FILTER, result.policy, x=[0], d=[0]).stats
    formats = stats["format"]
    assert (formats["x"], formats["gain"], formats["product"]) == ("s12/11", "s12/11", "s48/37")
    assert (
        formats["d"] == formats["y"] == formats["e"]
        and word(formats["d"]) in (8, 16)
        and word(formats["w"]) == 18
    )
    assert (stats["rounding"]["w"], stats["rounding"]["y"]) == ("half_up", "floor") and result.met


def test_a_limit_just_under_what_the_pins_allow_is_met_and_one_over_it_names_the_overflow():
    @dataclass(frozen=True)
    class Overdriven(Scenario):
        samples: int = 400

        def signals(self, seed):
            # One seed in two clips, so the runs spread far more widely than the slack.
            return {"x": np.resize([0.3, -0.3, 0.1, 1.1 if seed % 2 else 0.7], self.samples)}

    fir, options = FIR([1.0]), QUICK | {"pin": {"y": "s16/15"}}
    clipped = 10 * np.log10((0.09 + 0.09 + 0.01 + 1.21) / 0.1**2)
    result = fx.optimize(fir, Overdriven(), f"sqnr_db >= {clipped - 2}", **options)
    assert result.met and clipped - 2 <= result.checks["worst"][0] < clipped + 2
    with pytest.raises(fx.FxdspError, match=r"it gives 21\.46\. There are overflows at y\.$"):
        fx.optimize(fir, Overdriven(), "sqnr_db >= 30", **options)


def test_one_list_of_words_holds_for_every_point():
    result = fx.optimize(FILTER, PLANT, "within 0.5 dB of float64", words=[8, 16, 32], **QUICK)
    rounded = result.formats.drop(
        [name for name, entry in result.policy.points.items() if entry["format"] == "exact"]
    )
    assert set(rounded["format"].map(word)) <= {8, 16, 32} and result.checks["worst"][0] <= 0.5


def test_the_hardest_scenario_sets_the_fraction_and_the_loudest_the_range():
    levels = {rms: SystemIdentification(4, loss_db=6, samples=1500, rms=rms) for rms in (0.01, 2)}
    nlms = NLMS(4, eps=1e-5)
    result = fx.optimize(nlms, levels, ["mean erle_db >= 30", "convergence_time <= 1000"], **QUICK)
    rows = fx.metrics.pool(fx.sweep(nlms, result.policy, levels, runs=5, seed=99))
    assert result.met and rows["erle_db"].min() >= 30 and rows["overflows"].sum() == 0


@pytest.mark.slow
def test_a_small_budget_still_saves_where_new_seeds_overflow_a_coarse_design():
    nlms, pins = NLMS(64), dict.fromkeys(("x", "d", "e"), "s16/15")
    require = ["erle_db >= 40", "mean convergence_time within 10% of float64"]
    policy = nlms.policy().replace(rounding="half_up")
    result = fx.optimize(
        nlms, fx.scenarios.G168Echo(samples=8000), require, policy=policy, pin=pins, budget=150
    )
    assert result.met and result.saving > 0.05


def test_a_parameter_keeps_its_meaning_even_where_losing_it_would_pass():
    lms = LMS(8, 0.3)
    mu = fx.simulate(
        lms, fx.optimize(lms, PLANT, "erle_db >= 10", **QUICK).policy, x=[0], d=[0], record="mu"
    )["mu"]
    assert mu[0] == pytest.approx(0.3, rel=1 / 32)


def test_a_cic_keeps_the_range_in_which_it_wraps_and_a_recording_is_said_to_be_seen():
    cic, x = CIC(2, 4), 0.5 + 0.4 * np.sin(np.arange(4000) / 50)
    result = fx.optimize(cic, Recorded(x=x), "sqnr_db >= 50", **QUICK)
    ideal, fixed = (fx.simulate(cic, policy, x=x)["y"] for policy in (fx.FLOAT64, result.policy))
    assert fx.metrics.sqnr_db(ideal[750:], fixed[750:]) >= 50
    assert result.check_seeds == () and "also those that the search used" in result.summary


def test_an_oscillator_needs_only_a_length_and_a_metric_of_its_own():
    @dataclass(frozen=True)
    class Silence(Scenario):
        samples: int = 2048

        def signals(self, seed):
            return {}

    coarse, fine = (fx.optimize(NCO(0.11), Silence(), f"sinad_db >= {db}", **QUICK) for db in (25, 50))
    assert coarse.met and fine.met and coarse.cost.area < fine.cost.area
    with pytest.raises(fx.FxdspError, match="write one like"):
        fx.optimize(NCO(0.11), Silence(), "within 1 dB of float64")


def test_complex_halves_share_one_format():
    x = np.random.default_rng(0).normal(0, 0.1, (1000, 2)) @ [1, 1j]
    result = fx.optimize(LMS(2, 1), Recorded(x=x, d=0.3j * x), "erle_db >= 25", **QUICK)
    assert result.met and result.formats["format"]["w.re"] == result.formats["format"]["w.im"]


def test_with_no_margin_a_rare_peak_may_clip():
    x = np.random.default_rng(0).normal(0, 0.1, 2000)
    x[100] = 2.5
    signals = Recorded(x=x, d=x / 2)
    safe, clipped = (
        fx.optimize(LMS(1, 2**-2), signals, "erle_db >= 20", margin=m, **QUICK) for m in (0, None)
    )
    assert fx.sweep(LMS(1, 2**-2), safe.policy, signals)["overflows"][0] == 0
    assert clipped.met and clipped.cost.area < safe.cost.area


def test_dsp_slices_make_the_search_fit_their_ports():
    result = fx.optimize(FILTER, PLANT, "erle_db >= 40", pin={"x": "s16/15"}, dsp="18x25", clocks=40, **QUICK)
    assert result.cost.dsp_slices == 1 and result.cost.clocks <= 40


def test_a_search_with_too_few_clocks_says_so_once_and_prices_parallel_rtl():
    with pytest.warns(fx.FxdspWarning, match="clocks") as caught:
        result = fx.optimize(FILTER, PLANT, "erle_db >= 40", dsp="18x25", clocks=4, **QUICK)
    assert (len(caught), result.cost.clocks) == (1, 1)


def test_a_long_run_finds_the_drift_that_short_ones_miss():
    @dataclass(frozen=True)
    class Drifting(fx.Algorithm):
        """The rounding error of ``y`` adds up, as a random walk, until it passes 1/16."""

        def step(self, q, x):
            y = q.signal("y", x := q.signal("x", x))
            total = q.state("total", "control", format="s40/30")
            total.next = total + (y - x)
            return {"y": y, "diverged": abs(total) > 1 / 16}

    @dataclass(frozen=True)
    class Noise(Scenario):
        samples: int = 200

        def signals(self, seed):
            return {"x": np.random.default_rng(seed).uniform(-0.5, 0.5, self.samples)}

    short, long = (
        fx.optimize(Drifting(), Noise(), text, pin={"x": "s24/23"}, **QUICK)
        for text in ("no divergence", "no divergence in 1e5 samples")
    )
    survives = [
        fx.sweep(Drifting(), r.policy, Noise(10**5), seed=r.check_seeds[0])["diverged_at"].isna()[0]
        for r in (short, long)
    ]
    assert long.met and survives == [False, True]


def test_what_float64_cannot_do_is_refused_before_any_candidate_runs():
    tried = []

    def note(run):
        tried.append(run.policy)
        return True

    with pytest.raises(
        fx.FxdspError, match=r"Even float64 fails .*erle_db >= 80 is required, but it gives 4\d"
    ):
        fx.optimize(FILTER, PLANT, ["erle_db >= 80", note])
    assert set(tried) == {fx.FLOAT64}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"pin": {"x": "s4/3"}}, "No formats pass within the pins"),
        ({"words": [4]}, "No formats pass within the pins"),
        ({"pin": {"gian": "s8/7"}}, "did you mean 'gain'"),
        ({"pin": {"x": "float64"}}, "no cost in hardware"),
        ({"pin": ["signal", "coefficient", "accumulator", "tap"]}, "nothing to choose"),
        ({"pin": {"x": "s8/7", "d": "s9/8"}, "tie": [("x", "d")]}, "tied, but pinned"),
        ({"tie": ["x", "d"]}, "two or more points"),
        ({"tie": [("x", "d")], "words": {"x": [8], "d": [9]}}, "no word length"),
        ({"words": []}, "words must list"),
        ({"words": [8, True]}, "length in words must be a whole number"),
        ({"require": "erle >= 3"}, "did you mean 'erle_db'"),
        ({"require": "sqnr_db within 1 dB of float64"}, "already against float64"),
        ({"require": lambda run: 1.5}, "True or False"),
        ({"scenario": []}, "no scenario"),
        (
            {"scenario": Recorded(x=[1, 0], d=[1, 0]), "require": "no divergence in 100 samples"},
            "always has 2",
        ),
        ({"scenario": [PLANT, Recorded(x=[1], d=[1], adapt=[1])]}, "different inputs"),
        ({"budget": 0}, "budget"),
        ({"margin": -1}, "margin"),
    ],
)
def test_an_impossible_search_is_refused_with_its_cause(options, cause):
    with pytest.raises(fx.FxdspError, match=cause):
        fx.optimize(FILTER, **({"scenario": PLANT, "require": "erle_db >= 35"} | QUICK | options))


def test_the_command_writes_a_policy_that_vectors_takes_and_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = (
        "optimize lms --set taps=8 --set mu=0.5 --scenario systemidentification(8,samples=2000,loss_db=6) "
        "--require erle_db>=30 --pin x=s12/11 --tie y,e --words w=18,25 "
        "--budget 40 --runs 2 --check-runs 3 --out found"
    )
    result = CliRunner().invoke(main, line.split())
    assert result.exit_code == 0, result.output
    formats = formats_under(fx.Policy.load("found/policy.toml"))
    assert formats["x"] == "s12/11" and formats["y"] == formats["e"] and word(formats["w"]) == 18
    assert "less than the" in (tmp_path / "found/README.md").read_text()
    assert (tmp_path / "found/tradeoff.png").exists()
    vectors = CliRunner().invoke(main, [*result.output.splitlines()[-1].split()[1:], "--samples", "200"])
    assert vectors.exit_code == 0 and (tmp_path / "bundle/vectors/w.hex").exists(), vectors.output


def test_the_command_refuses_a_folder_of_other_files_before_it_searches(tmp_path):
    (tmp_path / "policy.toml").write_text("mine")
    line = "optimize nlms --set taps=8 --scenario g168echo --require erle_db>=300 --out"
    result = CliRunner().invoke(main, [*line.split(), str(tmp_path)])
    assert result.exit_code == 2 and "float64" not in result.output
    assert (tmp_path / "policy.toml").read_text() == "mine"


def test_the_command_for_the_vectors_keeps_complex_inputs_complex(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", np.exp(0.3j * np.arange(500)) / 2)
    line = "optimize fir --set h=0.3,0.4 --input x=x.npy --require sqnr_db>=30 --budget 10 --out found"
    printed = CliRunner().invoke(main, line.split()).output

    vectors = CliRunner().invoke(main, [*printed.splitlines()[-1].split()[1:], "--samples", "200"])

    assert (tmp_path / "bundle/vectors/x.im.hex").exists(), printed + vectors.output
