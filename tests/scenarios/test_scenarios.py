import os
import pickle
import subprocess
import sys
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pytest
from fxpmath import Fxp
from scipy import signal

import fxdsp as fx
from fxdsp import scenarios as sc
from fxdsp.algorithms import LMS
from fxdsp.files.sampled import with_rate

LINEAR = [
    sc.SystemIdentification,
    sc.G168Echo,
    sc.DSLEcho,
    sc.EthernetEcho,
    sc.EthernetCrosstalk,
    sc.AcousticEcho,
    sc.NoiseCancelling,
    sc.BandPassIdentification,
    sc.ColouredIdentification,
    sc.BorderPlant,
]
ALL = [*LINEAR, sc.PlantChange, sc.LineEnhancer]


def db(a, b=1.0):
    return 10 * np.log10(np.mean(np.square(a)) / np.mean(np.square(b)))


@pytest.mark.parametrize("kind", LINEAR)
def test_d_is_x_through_the_response_plus_the_noise(kind):
    scenario = kind(samples=40_000, delay=3)
    s, h = scenario.signals(5), scenario.response(5)
    assert not h[:3].any()
    assert np.allclose(s["d"], signal.lfilter(h, 1, s["x"]) + s["noise"], rtol=0, atol=1e-12)
    assert [len(block["x"]) for block in scenario.blocks(5)] == [32768, 7232]


@pytest.mark.parametrize("kind", ALL)
def test_a_longer_run_begins_as_a_shorter_one_and_seeds_differ(kind):
    short = kind(samples=1500)
    long = pickle.loads(pickle.dumps(replace(short, samples=40_000)))
    assert np.array_equal(long.signals(1)["d"][:1500], short.signals(1)["d"])
    assert not np.array_equal(short.signals(1)["d"], short.signals(2)["d"])
    assert {replace(long, samples=1500), short} == {short}


def test_the_bits_do_not_depend_on_the_cpu_and_no_heavy_library_is_loaded():
    script = f"""
import hashlib, sys
from fxdsp import scenarios as sc
every = [getattr(sc, name)() for name in {[kind.__name__ for kind in ALL]}]
for scenario in every + [sc.DSLEcho(loop, end=end) for loop in range(1, 9) for end in ("co", "cpe")]:
    print(hashlib.sha256(scenario.signals(1)["d"].tobytes()).hexdigest())
assert not {{"scipy", "pandas"}} & set(sys.modules)
"""
    plain = {
        "NPY_DISABLE_CPU_FEATURES": " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", [])),
        "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2,-FMA,-AVX2_Usable,-FMA_Usable",
        "OPENBLAS_CORETYPE": "Nehalem",
    }
    native, old = (
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | e) for e in ({}, plain)
    )
    assert native == old
    assert len(native.split()) == len(ALL) + 16


def test_changing_one_source_leaves_the_others_alone():
    base = sc.SystemIdentification(samples=500, noise_reference="full_scale")
    other = replace(base, source="binary")
    assert np.array_equal(base.signals()["noise"], other.signals()["noise"])
    assert np.array_equal(base.response(), other.response())
    assert np.array_equal(base.signals()["x"], replace(base, noise_db=None, talk="white").signals()["x"])


def test_g168_has_its_default_levels():
    s = sc.G168Echo(model="D5", samples=200_000).signals()
    assert np.std(s["x"]) == pytest.approx(1 / 8, rel=0.01)
    assert (db(s["d"], s["x"]), db(s["noise"], s["d"])) == pytest.approx((-10, -50), abs=0.1)
    assert (set(s), s["x"].rate) == ({"x", "d", "noise"}, 8000)


def test_g168_paths_are_the_standard_s(shared_data):
    taps = np.genfromtxt(shared_data / "g168_echo_paths.csv", delimiter=",", dtype=None, names=True)
    scales = dict(
        np.genfromtxt(shared_data / "g168_scale.csv", delimiter=",", dtype=None, names=True).tolist()
    )
    assert tuple(scales) == sc.G168Echo.MODELS
    for model, scale in scales.items():
        expected = taps["value"][taps["model"] == model] * scale
        assert np.array_equal(sc.G168Echo(model, loss_db=None).response(), expected)


@pytest.mark.parametrize(("reference", "against"), [("echo", "d"), ("input", "x"), ("full_scale", None)])
def test_noise_is_set_against_its_reference_on_coloured_input(reference, against):
    scenario = sc.SystemIdentification([1, -0.9], source="ar1", rms=0.01, samples=200_000)
    scenario = replace(scenario, noise_db=-30, noise_reference=reference)
    s = scenario.signals()
    assert db(s["noise"], s.get(against, 1.0)) == pytest.approx(-30, abs=0.3)
    assert scenario.noise_power() == pytest.approx(np.var(s["noise"]), rel=0.02)


@pytest.mark.parametrize("change_at", [100, 32768, 33000])
def test_plants_switch_at_their_samples_with_a_full_delay_line(change_at):
    scenario = sc.SystemIdentification(
        [1, 2],
        on_at=64,
        change_at=change_at,
        new_plant=[0, 0, 3],
        samples=34_000,
        noise_db=None,
        source="pam",
    )
    x, d, _ = scenario.signals().values()
    old, new = np.convolve(x, [1, 2]), np.convolve(x, [0, 0, 3])
    assert np.array_equal(d, np.concatenate([np.zeros(64), old[64:change_at], new[change_at:34_000]]))
    assert scenario.response().tolist() == [0, 0, 3]
    assert replace(scenario, samples=change_at).response().tolist() == [1, 2]
    assert replace(scenario, new_plant=None).response().tolist() == [-1, -2]


def test_a_random_plant_has_unit_norm_and_is_new_for_each_seed_and_change():
    scenario = sc.PlantChange()
    plants = np.array([scenario.response(0), scenario.response(1), replace(scenario, samples=9).response(0)])
    assert np.allclose(np.diag(plants @ plants.T), 1)
    assert abs(np.triu(plants @ plants.T, 1)).max() < 0.4


def test_gaps_silence_x_alone():
    s = sc.G168Echo(samples=40_000, gaps=[(10, 12), (30_000, 35_000)]).signals()
    assert np.flatnonzero(s["x"] == 0).tolist() == [10, 11, *range(30_000, 35_000)]
    assert s["noise"].all()


def test_near_end_talk_gives_the_echo_as_truth():
    scenario = sc.G168Echo(
        samples=60_000, talk="white", talk_db=6, talk_during=(30_000, 50_000), noise_db=None
    )
    s = scenario.signals()
    talk = s["d"] - s["echo"]
    assert np.flatnonzero(talk).tolist() == list(range(30_000, 50_000))
    assert db(talk[30_000:50_000], s["echo"]) == pytest.approx(6, abs=0.2)
    assert set(scenario.inputs(LMS(4, 0.1))) == {"x", "d"}


@pytest.mark.parametrize("scenario", [sc.ColouredIdentification(), sc.PlantChange(), sc.BorderPlant()])
def test_the_papers_noise_has_a_variance_of_1e_4(scenario):
    assert scenario.noise_power() == pytest.approx(1e-4, rel=1e-4)


def test_the_band_passes_are_hamming_designs():
    for scenario, taps, band in (
        (sc.BandPassIdentification(), 51, [0.3, 0.4]),
        (sc.NoiseCancelling(), 31, [0.1, 0.4]),
    ):
        assert scenario.response() == pytest.approx(signal.firwin(taps, band, pass_zero=False), abs=1e-9)


def test_the_volterra_plant_follows_its_kernels():
    scenario = sc.BorderPlant("bell", quadratic=0.5, samples=50, noise_db=None)
    (x, d, _), (h1, h2) = scenario.signals().values(), scenario.kernels()
    u = x[:-12:-1]
    assert h1 == pytest.approx(np.exp(-((np.arange(11) - 5) ** 2) / 18), abs=1e-9)
    assert d[-1] == pytest.approx(h1 @ u + u @ h2 @ u)
    assert h2[5, 5] == 0.5


def test_the_line_enhancer_predicts_d_from_its_past():
    s = sc.LineEnhancer(samples=40_000, delay=5).signals()
    assert np.array_equal(s["x"], np.concatenate([np.zeros(5), s["d"][:-5]]))
    assert np.allclose(s["clean"], np.sin(0.2 * np.pi * np.arange(40_000)), rtol=0, atol=1e-10)
    assert db(s["clean"], s["d"] - s["clean"]) == pytest.approx(-23, abs=0.2)


def test_noise_cancelling_buries_the_speech_9_db_deep():
    s = sc.NoiseCancelling(samples=400_000).signals()
    assert db(s["clean"], s["d"] - s["clean"]) == pytest.approx(-9, abs=0.3)


@dataclass(frozen=True)
class Ramp(sc.Scenario):
    length: int = 40_000

    def signals(self, seed):
        x = np.arange(self.length) + seed
        return {"x": x, "d": 2j * x, "clean": x}


class Copy(fx.Algorithm):
    def step(self, q, x):
        return {"y": q.signal("x", x)}


def test_a_user_writes_signals_and_gets_the_rest():
    assert (Ramp().samples, Ramp().rate, Ramp().response(0)) == (40_000, None, None)
    assert [block["d"][0] for block in Ramp().blocks(1)] == [2j, 2j * 32769]
    assert list(Ramp().inputs(Copy())) == ["x"]


def test_recorded_values_stay_exact():
    wide = [Fraction(2**70 + 1, 2**71), Fraction(1, 3)]
    scenario = sc.Recorded(x=Fxp([0.25, -1], True, 16, 15), d=wide, adapt=[True, False])
    (block,) = pickle.loads(pickle.dumps(scenario)).blocks(7)
    assert {name: values.tolist() for name, values in block.items()} == {
        "x": [0.25, -1],
        "d": wide,
        "adapt": [1, 0],
    }
    assert replace(scenario, x=[5, 6]).signals()["adapt"].tolist() == [1, 0]
    assert sc.Recorded(x=[2**60, 1j]).signals()["x"].tolist() == [2**60, 1j]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: sc.Recorded(x=[2**60 + 1, 1j]), "would lose bits"),
        (lambda: sc.Recorded(x=[1, 2], d=[1]), "unequal lengths: x has 2, d has 1"),
        (lambda: sc.Recorded(x=with_rate([1], 8000), d=with_rate([1], 16000)), "unequal sample rates"),
        (lambda: sc.Recorded(x=[]), "needs signals"),
        (lambda: sc.Recorded(x=[0, np.nan]), "nan at index 1"),
        (lambda: sc.G168Echo(source=with_rate([1], 44100)), "the plant has 8,000, the source has 44,100"),
        (lambda: sc.G168Echo("D1"), "has no model 'D1'"),
        (lambda: sc.G168Echo(samples=0), "samples must be a whole number from 1"),
        (lambda: sc.G168Echo(source="whte"), "did you mean 'white'"),
        (lambda: sc.G168Echo(source=[0, 0]), "is silent"),
        (lambda: sc.G168Echo(noise_db=np.nan), "noise_db must be a number"),
        (lambda: sc.G168Echo(gaps=[(5, 2)]), "gaps must be"),
        (lambda: sc.G168Echo(talk_during=(1, 2)), "needs a source as talk"),
        (lambda: sc.G168Echo().signals(-1), "seed must be"),
        (lambda: sc.SystemIdentification([1j]), "is complex"),
        (lambda: sc.SystemIdentification([]), "one or more numbers"),
        (lambda: sc.SystemIdentification(new_plant=3), "needs change_at"),
        (lambda: sc.SystemIdentification([0.0], loss_db=6).signals(), "plant of zeros"),
        (lambda: sc.DSLEcho(9), "loop must be a whole number from 1 to 8"),
        (lambda: sc.AR1(1), "pole must be a number between -1 and 1"),
        (lambda: sc.Scenario().signals(), "must have a method"),
    ],
)
def test_impossible_arguments_are_refused_by_name(make, cause):
    with pytest.raises(fx.FxdspError, match=cause):
        make()


def test_whole_signals_past_the_limit_are_refused_at_once():
    with pytest.raises(fx.FxdspError, match="200,000,000 samples are over the limit"):
        fx.scenarios.G168Echo(samples=200_000_000).signals()
    with pytest.raises(fx.FxdspError, match="200,000,000 samples are over the limit"):
        fx.scenarios.White().signal(200_000_000)


def test_recorded_signals_outlive_their_buffer():
    buffer = np.ones(4)
    scenario = fx.scenarios.Recorded(x=buffer)
    buffer[:] = 0

    assert scenario.signals()["x"].tolist() == [1] * 4


def test_a_plant_keeps_its_rate_when_another_argument_is_swept(tmp_path):
    np.save(tmp_path / "h.npy", [0.5, 0.25])
    scenario = fx.scenarios.SystemIdentification(fx.read(tmp_path / "h.npy", rate=8000))

    with pytest.raises(fx.FxdspError, match="unequal sample rates"):
        replace(scenario, source=fx.read(tmp_path / "h.npy", rate=16_000))


def test_every_plant_must_have_the_rate_of_the_signals():
    slow, fast = (with_rate(np.array([0.5, 0.25]), rate) for rate in (8000, 16_000))
    with pytest.raises(fx.FxdspError, match="the recording has 8,000, the plant has 16,000"):
        sc.Recorded(x=slow, d=slow, plant=fast)
    with pytest.raises(fx.FxdspError, match="the plant has 16,000, the source has 8,000"):
        sc.SystemIdentification(source=slow, change_at=5, new_plant=fast)


def test_a_recorded_input_may_have_the_name_of_a_truth():
    class Dither(fx.Algorithm):
        def step(self, q, x, noise=None):
            return {"y": q.signal("y", q.signal("x", x) + (0 if noise is None else q.signal("noise", noise)))}

    recorded = sc.Recorded(x=[0.25] * 4, noise=[0.125] * 4)
    table = fx.sweep(Dither(), fx.FLOAT64, recorded, metrics={"last": lambda run: run["y"][-1]})

    assert table["last"][0] == 0.375
    assert list(sc.SystemIdentification(samples=4).inputs(Dither())) == ["x"]


def test_a_room_is_whole_unless_taps_is_given():
    room = np.linspace(0.01, 0, 4000, endpoint=False)
    synthetic = pickle.loads(pickle.dumps(sc.AcousticEcho()))
    lengths = {
        4000: [sc.AcousticEcho(room), replace(synthetic, room=room), sc.AcousticEcho(room, taps=None)],
        300: [synthetic, sc.AcousticEcho(room, taps=300)],
    }

    assert synthetic.taps == 300
    for length, scenarios in lengths.items():
        assert {len(scenario.response()) for scenario in scenarios} == {length}
