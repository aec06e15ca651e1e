import pickle
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fxdsp as fx
from fxdsp.algorithms import LMS
from fxdsp.scenarios import Between, Envelope, G168Echo, Recorded, Scenario, SystemIdentification, Tone

LINE = Envelope(
    G168Echo(samples=400),
    model=G168Echo.MODELS,
    erl_db=Between(6, 30),
    rms=Between(1 / 64, 1 / 4, log=True),
    delay=Between(0, 2),
    source=["white", Tone(0.1)],
    **{"source.frequency": Between(0.2, 0.3)},
)


@dataclass(frozen=True)
class Own(Scenario):
    level: float = 1
    count: Any = 3
    samples: int = 50

    def signals(self, seed):
        x = np.random.default_rng(seed).uniform(-1, 1, self.samples) * self.level
        return {"x": x, "d": x / self.count}


def test_seeds_spread_the_members_over_every_choice_and_range():
    members = [LINE.member(seed) for seed in range(400)]

    assert {member.model for member in members} == set(G168Echo.MODELS)
    assert {repr(member.delay) for member in members} == {"0", "1", "2"}
    losses = np.sort([member.erl_db for member in members])
    assert abs(losses - np.linspace(6, 30, 400)).max() < 2 and len(set(losses)) == 400
    assert np.median([member.rms for member in members]) == pytest.approx(1 / 16, rel=0.2)
    tones = [member.source.frequency for member in members if member.source != "white"]
    assert 160 < len(tones) < 240 and 0.2 <= min(tones) < 0.205 and 0.295 < max(tones) <= 0.3


@pytest.mark.parametrize("envelope", [LINE, Envelope(Own(), level=Between(0.1, 0.5), count=Between(2, 4))])
def test_a_sweep_runs_the_member_that_each_seed_draws(envelope):
    lms = LMS(4, 0.25)
    table = fx.sweep(lms, None, envelope, runs=5, metrics={"kind": lambda run: repr(run.scenario)})

    for row in table.itertuples():
        member = envelope.member(row.seed)
        assert (row.mse_db, row.kind) == (fx.sweep(lms, None, member, seed=row.seed).mse_db[0], repr(member))
        assert np.array_equal(envelope.inputs(lms, row.seed)["d"], member.inputs(lms, row.seed)["d"])
    assert repr(fx.replay(table.loc[3]).scenario) == table.kind[3]


def test_a_store_tells_envelopes_apart(tmp_path):
    def errors(low, **options):
        return fx.sweep(LMS(4, 0.25), None, Envelope(LINE, erl_db=Between(low, 30)), runs=3, **options).mse_db

    for low in (6, 7, 6):
        pd.testing.assert_series_equal(errors(low, store=tmp_path), errors(low))


def test_a_field_is_whole_only_where_its_type_or_all_its_numbers_say_so():
    def values(key, span):
        return {getattr(Envelope(Own(), **{key: span}).member(seed), key) for seed in range(30)}

    assert values("count", Between(2, 4)) == {2, 3, 4} and values("samples", Between(1.5, 3.5)) == {2, 3}
    assert len(values("level", Between(1, 2))) == len(values("count", Between(2, 4.0))) == 30


def test_an_envelope_narrows_another_and_keeps_its_other_fields():
    narrow = Envelope(LINE, model="D5")
    assert narrow.member(3).model == "D5" and narrow.member(3).erl_db == LINE.member(3).erl_db
    assert pickle.loads(pickle.dumps(narrow)).member(3) == narrow.member(3)


def test_a_recordings_input_that_is_called_noise_still_reaches_the_algorithm():
    class Canceller(fx.Algorithm):
        def step(self, q, x, noise):
            return {"y": q.signal("y", q.signal("x", x) - q.signal("noise", noise))}

    envelope = Envelope(Recorded(x=[0.5], noise=[0.25]), x=[[0.5], [0.125]])
    assert envelope.inputs(Canceller()).keys() == {"x", "noise"}


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Between(3, 3), "is empty"),
        (lambda: Between(30, 6), "is reversed"),
        (lambda: Between(0, 1, log=True), "above 0"),
        (lambda: Between(0, float("inf")), "finite numbers"),
        (lambda: Between("6", 30), "finite numbers"),
        (lambda: Envelope(G168Echo, model="D2"), "call it"),
        (lambda: Envelope(G168Echo(), modle=["D2"]), "no argument 'modle'; did you mean 'model'"),
        (lambda: Envelope(G168Echo(), model=[]), "from 1 to 1,000 choices"),
        (lambda: Envelope(G168Echo(), model=["D2", "D10"]), "has no model 'D10'"),
        (lambda: Envelope(G168Echo(), source=np.ones(5000)), r"one array as \[array\]"),
        (lambda: Envelope(G168Echo(), rms=Between(-1, 1)), "rms must be a number above 0"),
        (lambda: Envelope(G168Echo(), rms=[0.1, Between(1, 2)]), "not a list with a Between"),
        (lambda: Envelope(G168Echo(), delay=Between(0.2, 0.8)), "none lies in the range"),
        (lambda: Envelope(LINE, **{"source.frequncy": [0.1]}), "did you mean 'frequency'"),
        (lambda: Envelope(G168Echo(), **{"model.pole": [0.1]}), "cannot be varied"),
        (lambda: G168Echo(erl_db=6, loss_db=3), "erl_db or loss_db, not both"),
        (lambda: G168Echo(clip=0), "clip must be a number above 0"),
        (lambda: Tone(1004), "divide hertz by the sample rate"),
        (lambda: Tone([0.1, 0.1]), "none twice"),
    ],
)
def test_what_cannot_be_an_envelope_is_refused_in_one_line(make, cause):
    with pytest.raises(fx.FxdspError, match=cause) as refusal:
        make()
    assert "\n" not in str(refusal.value)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(bins=st.sets(st.integers(0, 128), min_size=1, max_size=4), seed=st.integers(0, 99))
def test_a_tone_has_its_power_in_equal_shares_at_its_frequencies(bins, seed):
    x = Tone([n / 256 for n in bins], rms=0.25).signal(256, seed)
    power = abs(np.fft.rfft(x) / 256) ** 2 * np.r_[1, [2] * 127, 1]

    assert power == pytest.approx(np.isin(range(129), list(bins)) * 0.25**2 / len(bins), abs=1e-12)


def test_a_tone_goes_on_across_blocks_and_may_be_square_or_dc():
    x = SystemIdentification(source=Tone(0.013), samples=70_000).signals(1)["x"]

    assert x[2:] + x[:-2] == pytest.approx(2 * np.cos(2 * np.pi * 0.013) * x[1:-1], abs=1e-9)
    assert np.array_equal(Tone(0.013, square=True).signal(70_000, 1), np.sign(x) / 8)
    assert set(Tone(0).signal(9, 5)) == {1 / 8}


def test_echo_return_loss_scales_the_standards_own_response(shared_data):
    scales = pd.read_csv(shared_data / "g168_scale.csv", index_col="model").scale
    taps = pd.read_csv(shared_data / "g168_echo_paths.csv").groupby("model").value

    for model in G168Echo.MODELS:
        expected = 10 ** (-6 / 20) * scales[model] * taps.get_group(model).to_numpy()
        assert G168Echo(model, erl_db=6).response() == pytest.approx(expected, rel=1e-12)


def test_the_plant_sees_the_input_after_its_gaps_are_filled_and_it_is_clipped():
    options = {"rms": 1, "clip": "s4/3", "gaps": [(20, 30)], "in_gaps": Tone(0, rms=0.25), "noise_db": None}
    signals = SystemIdentification([0.5, 0.25], gain_db=20, samples=100, **options).signals()

    assert (signals["x"].min(), signals["x"].max(), *set(signals["x"][20:30])) == (-1, 7 / 8, 0.25)
    assert signals["d"] == pytest.approx(np.convolve(signals["x"], [5, 2.5])[:100])


def test_a_dotted_field_reaches_a_source_that_goes_by_its_name():
    envelope = Envelope(G168Echo(), source=["white", "ar1"], **{"source.rms": 0.03, "source.pole": 0.5})
    sources = {envelope.member(seed).far_end for seed in range(9)}

    assert sources == {fx.scenarios.White(rms=0.03), fx.scenarios.AR1(0.5, rms=0.03)}
    with pytest.raises(fx.FxdspError, match=r"overrides source\.rms"):
        Envelope(envelope, rms=0.1)


def test_a_sweep_varies_a_field_of_an_envelopes_scenario():
    table = fx.sweep(LMS(4, 0.25), None, LINE, over={"scenario.noise_db": [0, 20]})
    assert table.mse_db.diff()[1] > 15 and fx.replay(table.loc[1]).scenario.noise_db == 20
