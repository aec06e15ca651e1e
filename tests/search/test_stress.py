import math
import shlex
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import fxdsp as fx
from fxdsp.algorithms import LMS, NLMS
from fxdsp.cli import main
from fxdsp.scenarios import Between, Envelope, Recorded, Scenario, SystemIdentification, Tone


@dataclass(frozen=True)
class Amplifier(fx.Algorithm):
    def step(self, q, x):
        return {"y": q.signal("y", q.accumulator("wide", 2 * q.signal("x", x)))}


@dataclass(frozen=True)
class Level(Scenario):
    level: float = 0.125
    other: float = 0
    samples: int = 64

    def signals(self, seed):
        return {"x": self.level * np.random.default_rng(seed).choice([-1.0, 1.0], self.samples)}


# `wide` holds a level of up to 1/2, and `x` one of up to 2.
AMPLIFIER, POLICY = Amplifier(), fx.Policy("s18/16", accumulator="s17/16", points={"y": "s20/16"})
FILTER, PLANT = LMS(4, 1.0), SystemIdentification([0.4, -0.2, 0.1], samples=2000, noise_db=-40)


def stress(scenario, require="sqnr_db >= 40", **options):
    return fx.stress(AMPLIFIER, POLICY, scenario, require, workers=1, **options)


@pytest.mark.parametrize("start", [0.013, 0.37, 0.52, 0.945])
def test_a_band_of_4_percent_is_found_with_nothing_to_lead_there(start):
    class Resonant(Level):
        def signals(self, seed):
            return {"x": super().signals(seed)["x"] * (8 if start < self.other < start + 0.04 else 1)}

    found = stress(Envelope(Resonant(), other=Between(0, 1), level=Between(0.1, 0.2)), seed=int(start * 99))

    assert not found.holds and start < found.worst.other < start + 0.04
    assert len(found.table) >= 200 and f"{len(found.table)} members" in found.summary


def test_such_a_band_is_found_in_a_field_that_only_one_choice_has():
    def outside(run):
        is_inside = 0.3 < getattr(run.scenario.source, "frequency", 0) < 0.32
        return not (is_inside and run.policy == FILTER.policy())

    sources = ["white", "ar1", "binary", "pam", "synthetic_speech", Tone(0)]
    base = SystemIdentification([0.5], samples=16, rms=0.01)
    envelope = Envelope(base, source=sources, **{"source.frequency": Between(0, 0.5)})

    assert 0.3 < fx.stress(LMS(1, 0.5), FILTER.policy(), envelope, outside).worst.source.frequency < 0.32


def test_the_descent_finds_a_pit_that_is_narrower_than_the_sample():
    def height(run):
        return math.hypot(run.scenario.other - 0.61, (run.scenario.level - 0.1) * 10 - 0.27)

    envelope = Envelope(Level(), other=Between(0, 1), level=Between(0.1, 0.2))
    least = stress(envelope, "height >= 0", metrics=height).table.groupby("stage").margin.min()

    assert least["descent"] < min(least["sample"], 0.025) < least["corner"]


@pytest.mark.filterwarnings("ignore:.*clipped input")
def test_the_worst_member_replays_and_members_that_clip_are_counted_apart():
    found = stress(Envelope(Level(), level=Between(0.1, 3)), members=60)
    table, replay = found.table, fx.sweep(AMPLIFIER, POLICY, found.worst, seed=found.seed)

    expected = np.select([table.level > 2 / 0.99, table.level > 0.505], ["clips", "fails"], "passes")
    assert list(table.verdict) == list(expected)
    assert table.overflowed[table.verdict == "fails"].str.contains("wide").all() and found.point == "wide"
    assert replay.sqnr_db[0] - 40 == table.margin[table.verdict == "fails"].min()
    assert found.overflows.loc["wide", "members"] == table.level.between(0.5, 2 / 0.99).sum()
    assert f"set aside {(table.level > 2 / 0.99).sum()} where the converters clip" in found.summary


def test_what_float64_behind_the_converters_fails_is_set_aside_unless_they_are_part_of_the_design():
    faint = Envelope(Level(), level=[2**-10 / 3, 0.1])

    found = stress(faint, members=8)

    assert found.holds and "no proof" in found.summary
    assert set(zip(found.table.level < 0.1, found.table.verdict, strict=True)) == {
        (True, "float64 fails"),
        (False, "passes"),
    }
    assert stress(faint, members=8, converters=[]).point == "x"


def test_a_mean_is_judged_over_seeds_of_one_member_and_only_where_it_is_asked():
    seen = {}

    def first(run):
        seen.setdefault((run.scenario.level, run.scenario.other), set()).add(run.seed)
        return float(run["y"][0] > 0)

    envelopes = {
        name: Envelope(Level(level), other=Between(0, 1)) for name, level in (("a", 0.1), ("b c", 0.2))
    }
    found = stress(envelopes, ["sqnr_db >= 9", "mean first <= 1 on b c"], metrics=first, members=3, runs=5)

    assert found.holds and {level for level, _ in seen} == {0.2} and set(map(len, seen.values())) == {5}


def test_a_requirement_is_against_the_reference_algorithm():
    envelope, rule = Envelope(PLANT, rms=[0.1, 0.2]), "excess_mse_db within 1 dB of float64"
    with pytest.raises(fx.FxdspError, match="Even float64 behind the converters d, x fails on all 4 members"):
        fx.stress(NLMS(4, 1.0), FILTER.policy(), envelope, rule, reference=NLMS(4, 0.1), members=4)


def test_a_long_run_of_the_hardest_members_finds_a_late_divergence():
    class Drifting(fx.Algorithm):
        def step(self, q, x):
            total = q.state("total", "control", format="s40/30")
            total.next = total + ((y := q.signal("y", x := q.signal("x", x))) - x)
            return {"y": y, "diverged": abs(total) > 1}

    policy, envelope = fx.Policy("s16/15", rounding="floor", points={"y": "s9/8"}), Envelope(Level(0.3))
    short, long = (
        fx.stress(Drifting(), policy, envelope, f"no divergence in {n} samples", members=2)
        for n in (64, 9999)
    )

    assert short.holds and not long.holds and long.worst.samples == 9999 and "diverges" in long.summary


def test_the_distances_from_a_plain_scenario_are_those_that_the_formats_give():
    found = stress(Level(0.125))
    reach = found.reach

    # An SQNR of 40 dB allows 1 % of clipping, over the level of 1/2.
    assert reach.holds_to["louder input"] <= 20 * math.log10(0.505 / 0.125) <= reach.fails_at["louder input"]
    assert reach.fails_at["louder input"] - reach.holds_to["louder input"] < 0.5
    assert reach.fails_at["DC"] == pytest.approx(0.505, abs=0.03) and 0.5 < reach.fails_at["tone"] < 0.56
    assert set(reach.point.dropna()) == {"wide"} and math.isnan(reach.fails_at["silence"])
    assert not found.holds and "dB above this input level, at `wide`" in found.summary
    assert fx.sweep(AMPLIFIER, POLICY, found.worst, seed=found.seed).sqnr_db[0] < 40
    assert max(map(len, repr(found).splitlines())) <= 80 and "<table" in found._repr_html_()


def test_an_echo_canceller_is_told_at_which_echo_level_its_weights_give_way():
    policy = FILTER.policy().vary({"w.int": -1, "w.frac": 14, "signal.format": "s24/21"})

    reach = fx.stress(FILTER, policy, PLANT, "erle_db >= 35").reach

    assert reach.point["stronger d"] == "w"
    assert reach.fails_at["stronger d"] == pytest.approx(20 * math.log10(0.5 / 0.4), abs=0.25)
    assert reach.point["weaker d"] == "w" and reach.fails_at["weaker d"] > 6


@pytest.mark.parametrize("scale", [1, 1 + 1j])
def test_a_recording_gets_tones_through_its_plant_and_none_without_one(scale):
    x = np.random.default_rng(0).normal(0, 0.1, 1500) * scale
    recordings = (Recorded(x=x, d=x / 2, plant=plant) for plant in ([0.5], None))

    with_plant, without = (
        fx.stress(LMS(1, 1.0), FILTER.policy(), one, "erle_db >= 40") for one in recordings
    )

    assert with_plant.reach.holds_to["tone"] > 0.99
    assert "tone" not in without.reach.index and "were not tried" in without.summary


def test_a_design_that_fails_on_the_scenario_itself_is_given_no_distances():
    found = stress(Level(0.75))
    assert not found.holds and found.reach.empty and found.worst == Level(0.75) and found.point == "wide"


def test_a_store_and_an_executor_change_nothing_and_the_store_spares_the_runs(tmp_path, monkeypatch):
    envelope = Envelope(PLANT, rms=Between(0.01, 0.3))

    def table(**options):
        return fx.stress(
            FILTER, FILTER.policy(), envelope, "within 0.1 dB of float64", members=8, **options
        ).table

    plain = table()
    with ThreadPoolExecutor(2) as executor:
        pd.testing.assert_frame_equal(table(store=tmp_path, executor=executor), plain)
    monkeypatch.setattr("fxdsp.sweeps.execution.runner.Measurement", None)
    pd.testing.assert_frame_equal(table(store=tmp_path), plain)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"require": "sqnr_db >= 400"}, "Even float64 behind the converters x fails on all 8 members"),
        ({"scenario": Envelope(Level(), level=Between(3, 4))}, "The converters clip on all 8 members"),
        ({"scenario": Level(3)}, "The converters clip on Level"),
        ({"require": "sqnr_db >= 9 on speech"}, "there is no scenario 'speech'"),
        ({"require": "sqnr >= 9"}, "did you mean 'sqnr_db'"),
        ({"converters": ["z"]}, "has no point 'z'"),
        ({"window": 100}, "does not fit a run of 64"),
        ({"members": 0}, "members must be a whole number"),
        ({"scenario": []}, "no scenario"),
    ],
)
def test_a_stress_that_could_show_nothing_is_refused_in_one_line(options, cause):
    with pytest.raises(fx.FxdspError, match=cause) as refusal:
        stress(**{"scenario": Envelope(Level(), level=Between(0.1, 0.2)), "members": 8} | options)
    assert "\n" not in str(refusal.value)


def test_an_overflow_that_is_an_error_is_a_failure_of_that_member():
    policy = POLICY.replace(overflow="error")
    found = fx.stress(AMPLIFIER, policy, Envelope(Level(), level=[0.1, 0.9]), "sqnr_db >= 40", members=4)
    assert found.worst.level == 0.9 and "overflows" in found.summary


@pytest.mark.parametrize(
    ("fields", "status"),
    [
        ("--envelope gain_db=-6:0 --envelope source=white,tone(0.1)", 0),
        ("--over scenario.gain_db=-6:6 --over rms=1/16:1/8:log", 1),
        ("--envelope gain_db=6:-6", 2),
        ("--envelope rms=0.01:0.05,0.1", 2),
        ("", 1),
    ],
)
def test_the_command_exits_with_1_if_the_answer_is_no(fields, status, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = (
        "stress lms --set taps=2 --set mu=1 --point w=s16/16 --scenario 'systemidentification([0.4])' "
        f"--samples 2000 --require 'erle_db >= 30' --members 8 --out table.csv --worst worst.npz {fields}"
    )

    result = CliRunner().invoke(main, shlex.split(line))

    assert result.exit_code == status, result.output
    if status < 2:
        assert (pd.read_csv("table.csv").verdict == "fails").any() == ("`w`" in result.output) == bool(status)
        assert np.load("worst.npz")["d"].shape == (2000,)


def test_what_float64_misses_or_a_clipped_sample_excuses_nothing_that_an_inner_bit_would_cure():
    class Spiked(Level):
        def signals(self, seed):
            return {"x": np.r_[self.other, super().signals(seed)["x"][1:]]}

    def level(run):
        return run.scenario.level

    stricter = stress(Envelope(Level(), level=[0.1, 0.75]), ["sqnr_db >= 40", "level <= 0.5"], metrics=level)
    clipped = stress(Envelope(Spiked(other=3), level=[0.1, 0.75]), members=4)

    assert (stricter.holds, stricter.point) == (clipped.holds, clipped.point) == (False, "wide")
    assert set(clipped.table.verdict[clipped.table.level == 0.1]) == {"clips"}


def test_each_envelope_and_its_corners_get_long_runs_where_nothing_ranks_them():
    class Integrator(fx.Algorithm):
        def step(self, q, x):
            total = q.state("total", "control", format="s40/30")
            total.next = total + (q.signal("y", x := q.signal("x", x)) - x)
            return {"total": total.next, "diverged": abs(total) > 1}

    exact, inexact = Envelope(Level(), level=[1 / 8, 1 / 4, 1 / 2]), Envelope(Level(), level=[1 / 4, 0.3])
    policy = fx.Policy("s16/15", rounding="floor", points={"y": "s9/8"})

    found = fx.stress(Integrator(), policy, [exact, inexact], "no divergence in 4000 samples", members=3)

    assert found.worst == Level(0.3, samples=4000)


def test_a_small_envelope_of_choices_is_tried_whole_and_a_mean_has_its_seeds_away_from_a_still_corner():
    @dataclass(frozen=True)
    class Noisy(Level):
        def signals(self, seed):
            return {"x": self.level + self.other * np.random.default_rng(seed).uniform(-1, 1, self.samples)}

    def count(run):
        seeds.setdefault(run.scenario.other, set()).add(run.seed)
        return 0

    seeds = {}
    grid = stress(Envelope(Noisy(), level=np.linspace(0.1, 0.4, 6), samples=range(60, 66)), members=36)
    stress(Envelope(Noisy(), other=Between(0, 0.1)), "mean count <= 1", metrics=count, members=3)

    assert len(grid.table.groupby(["level", "samples"])) == len(grid.table) == 36
    assert min(len(some) for other, some in seeds.items() if other) >= 8


def test_directions_reach_a_chain_an_input_of_any_role_and_a_users_own_truth():
    class Wide(fx.Algorithm):
        def step(self, q, x):
            return {"y": q.signal("y", 2 * q.accumulator("x", x))}

    @dataclass(frozen=True)
    class Doubled(Level):
        gain_db: float = 6
        truth = ("want",)

        def signals(self, seed):
            return {"x": (x := super().signals(seed)["x"]), "want": 2 * x}

    def close(run):
        return run.scenario.gain_db == 6 and abs(run["y"] - run.signals["want"]).max() < 0.01

    policy = fx.Policy("s16/15", accumulator="s20/15")
    chain = fx.algorithms.Chain(a=Wide(), b=fx.algorithms.FIR([1.0]))
    for algorithm, formats in ((Wide(), policy), (chain, policy.replace(coefficient="s4/2"))):
        found = fx.stress(algorithm, formats, Doubled(), close)
        assert found.reach.fails_at["louder input"] == pytest.approx(12.1, abs=0.4)
        assert "could NOT be judged: tone, DC" in found.summary and "set aside" in found.summary


def test_a_one_bit_input_gets_no_tones():
    found = fx.stress(
        AMPLIFIER, POLICY.vary({"x.format": "s1/0", "wide.int": 2}), Recorded(x=[-1, 0] * 9), "sqnr_db >= 40"
    )
    assert "tone" not in found.reach.index
