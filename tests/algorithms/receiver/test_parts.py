import pickle
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import fxdsp as fx
from fxdsp.algorithms import CIC, CORDIC, DLMS, FIR, FTF, LMS, NCO, RLS, Chain, Mixer
from tests.helpers import assert_same_run

RNG = np.random.default_rng(1)
Z = RNG.uniform(-0.7, 0.7, 600) + 1j * RNG.uniform(-0.7, 0.7, 600)
H = signal.firwin(11, 0.4)


def moving_sums(x, order, length, rate):
    kernel = reduce(np.convolve, [np.ones(length, dtype=object)] * order)
    return np.convolve(x, kernel)[: len(x)][rate - 1 :: rate]


@settings(max_examples=25)
@given(
    order=st.integers(1, 6),
    rate=st.integers(1, 20),
    delay=st.integers(1, 2),
    word=st.sampled_from([4, 16, 60]),
)
def test_cic_is_the_exact_decimated_convolution_at_full_scale(order, rate, delay, word):
    top, cic = 2 ** (word - 1), CIC(order, rate, delay=delay)
    x = np.array([-top] * 300 + [top - 1] * 300 + [top - 1, -top] * 100, dtype=object)
    policy = fx.Policy(f"s{word}/0", overflow="error", points={"y": "exact"})

    run = fx.simulate(cic, policy, x=x)

    assert run.raw("y").tolist() == moving_sums(x, order, rate * delay, rate).tolist()
    assert run.stats.overflows[f"integrator{order - 1}"] > 0


def test_cic_has_unit_gain_for_a_power_of_two():
    run = fx.simulate(CIC(3, 8), fx.Policy("s16/15"), x=np.full(80, -1.0))

    assert run["y"][3:].tolist() == [-1.0] * 7
    assert np.flatnonzero(run["valid"]).tolist() == list(range(7, 80, 8))


def test_cic_in_float64_does_not_lose_its_low_bits_on_a_long_run():
    x = RNG.uniform(0, 1, 200_000)

    y = fx.simulate(CIC(5, 16), fx.FLOAT64, x=x)["y"]

    kernel = reduce(np.convolve, [np.ones(16) / 16] * 5)
    np.testing.assert_allclose(y, signal.lfilter(kernel, 1, x)[15::16], atol=1e-14)


@pytest.mark.parametrize("frequency", [0.1234, -0.31, 0.5])
def test_nco_reads_the_table_at_the_truncated_phase(frequency):
    phase = np.arange(500) * round(frequency * 2**32) % 2**32

    y = fx.simulate(NCO(frequency), fx.FLOAT64, options={"samples": 500})["y"]

    np.testing.assert_allclose(y, np.exp(2j * np.pi * (phase >> 22) / 1024), atol=2e-15)


@pytest.mark.parametrize("bits", [6, 8, 10])
def test_the_worst_spur_of_an_nco_is_six_db_down_a_table_bit(bits):
    nco = NCO(1237 / 2**14, table_bits=bits)

    spectrum = np.sort(abs(np.fft.fft(fx.simulate(nco, nco.policy(), options={"samples": 2**14})["y"])))

    assert 20 * np.log10(spectrum[-1] / spectrum[-2]) == pytest.approx(6.02 * bits, abs=0.3)


def test_a_driven_frequency_makes_a_chirp():
    frequency = np.arange(64) / 256

    y = fx.simulate(NCO(0), fx.FLOAT64, frequency=frequency)["y"]

    np.testing.assert_allclose(y, np.exp(2j * np.pi * (np.cumsum(frequency) - frequency)), atol=1e-13)


@pytest.mark.parametrize("x", [Z, Z.real])
def test_mixer_shifts_by_its_frequency(x):
    mixer = Mixer(-3 / 64)

    run = fx.simulate(mixer, mixer.policy(), x=x)

    np.testing.assert_allclose(run["y"], x * np.exp(-2j * np.pi * 3 / 64 * np.arange(600)), atol=8e-5)


@pytest.mark.parametrize(
    ("policy", "iterations", "error"), [(fx.FLOAT64, 40, 1e-11), (CORDIC().policy(), 16, 2e-4)]
)
def test_cordic_rotates_and_measures(policy, iterations, error):
    angle = np.r_[-1, -0.75, -0.5, -0.25, 0, 0.25, 0.5, 0.75, RNG.uniform(-1, 0.999, 592)]

    rotated = fx.simulate(CORDIC(iterations), policy, x=Z, angle=angle)
    polar = fx.simulate(CORDIC(iterations, mode="vector"), policy, x=Z)

    np.testing.assert_allclose(rotated["y"], Z * np.exp(2j * np.pi * angle), atol=error)
    np.testing.assert_allclose(polar["y"] * np.exp(2j * np.pi * polar["angle"]), Z, atol=error)
    assert polar["y"].min() >= 0 and abs(polar["angle"]).max() <= 0.5


def test_a_chain_equals_its_stages_run_one_after_another_on_the_valid_samples():
    stages = {"mixer": Mixer(-0.2), "cic": CIC(3, 5), "fir": FIR(H), "half": CIC(1, 2), "eq": LMS(4, 0.25)}
    policy, d, x = fx.Policy("s12/11", "s14/12", "s24/18", "floor"), Z[::-1], Z.real

    chained = fx.simulate(Chain(**stages), policy, x=x, d=d)

    for name, stage in stages.items():
        alone = fx.simulate(stage, policy, x=x, **({"d": d[9::10]} if name == "eq" else {}))
        assert [chained.stats.overflows[f"{name}.{p}"] for p in alone.stats.index] == list(
            alone.stats.overflows
        )
        x = alone["y"]
    assert np.array_equal(chained["y"], x) and np.array_equal(chained["e"], alone["e"])


def test_a_chains_own_policy_makes_room_for_the_gain_of_earlier_stages():
    chain = Chain(a=FIR([1, 1, 1, 1]), mixer=Mixer(0.125), cic=CIC(1, 1), b=FIR([0.25]))

    run = fx.simulate(chain, chain.policy(), x=np.full(20, 0.9 + 0.9j))

    assert abs(run["y"][4:]) == pytest.approx(abs(0.9 + 0.9j), abs=1e-3)


@dataclass(frozen=True)
class Sawtooth(fx.Algorithm):
    """It needs the modes and the modulus of its own policy, and leaves ``coefficient`` float64."""

    def step(self, q, x):
        phase = q.state("phase", "accumulator")
        phase.next = phase + q.signal("x", x)
        return {"y": q.signal("y", phase.next)}

    def policy(self):
        return fx.Policy(signal="s16/15", accumulator="u3/3", rounding="floor", overflow="wrap")


@pytest.mark.parametrize("order", [("saw", "fir"), ("fir", "saw")])
def test_a_chains_own_policy_keeps_what_a_stage_needs_and_stays_fixed_point(order):
    stages = {"saw": Sawtooth(), "fir": FIR([0.5])}
    chain = Chain(**{name: stages[name] for name in order})

    run = fx.simulate(chain, chain.policy(), x=np.full(20, 0.95))

    eighths, gain = (7, 0.5) if order[0] == "saw" else (3, 1)
    assert run["y"].tolist() == [gain * (eighths * n % 8) / 8 for n in range(1, 21)]
    assert "float64" not in set(run.stats["format"])


@pytest.mark.parametrize("rate", [1, 4])
def test_a_sweep_allows_for_the_latency_of_a_stage(rate):
    def mse_db(retimed):
        chain = Chain(front=Chain(cic=CIC(1, rate)), dlms=DLMS(2, 0.25, 3, retimed=retimed))
        assert chain.latency == 3 * rate * retimed
        x = np.repeat(Z.real, rate)
        return fx.sweep(chain, chain.policy(), fx.scenarios.Recorded(x=x, d=x / 3)).mse_db[0]

    assert max(mse_db(True), mse_db(False)) < -80


def test_a_latency_at_an_unknown_rate_is_refused():
    class Gate(fx.Algorithm):
        def step(self, q, x):
            return {"y": x, "valid": x > 0}

    assert Chain(gate=Gate(), dlms=DLMS(2, 0.25)).latency == 0
    with pytest.raises(fx.FxdspError, match="the rate after Gate is unknown"):
        fx.cost(Chain(gate=Gate(), dlms=DLMS(2, 0.25, retimed=True)))


def test_a_resting_stage_does_not_diverge():
    chain = Chain(cic=CIC(1, 4), rls=FTF(2, 0.99))

    run = fx.simulate(chain, chain.policy(), x=Z.real, d=Z.imag)

    assert run.diverged_at is None and len(run["y"]) == 150


@pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")
@pytest.mark.parametrize(
    "policy", [fx.Policy("s8/7", "s10/8", "s14/11"), fx.Policy("s70/66", "s66/62", "s140/120")]
)
@pytest.mark.parametrize(
    "algorithm", [CORDIC(6, mode="vector"), Chain(mixer=Mixer(0.1), cic=CIC(2, 3), fir=FIR(H))], ids=repr
)
def test_jit_equals_reference_and_a_cut_run_goes_on(algorithm, policy):
    run = fx.simulate(algorithm, policy, x=Z[:60], record="*")

    first = fx.simulate(algorithm, policy, x=Z[:31])
    second = fx.simulate(algorithm, policy, x=Z[31:60], initial=first.state)

    assert_same_run(run, fx.simulate(algorithm, policy, x=Z[:60], record="*", backend="reference"))
    assert [*first["y"], *second["y"]] == list(run["y"])


@dataclass(frozen=True)
class Decimator(Chain):
    cic: CIC
    fir: FIR


def test_a_chain_is_a_value_that_pickles_and_sweeps():
    chain = Chain(cic=CIC(2, 4), fir=FIR(H))

    table = fx.sweep(
        chain, chain.policy(), fx.scenarios.Recorded(x=Z), over={"cic.order": [1, 3], "fir.y.frac": [6, 12]}
    )

    assert pickle.loads(pickle.dumps(chain)) == chain != Chain(cic=CIC(3, 4), fir=FIR(H))
    assert np.diff(table.sqnr_db)[::2] == pytest.approx([36, 36], abs=2)
    subclass = Decimator(CIC(2, 4), FIR(H))
    assert_same_run(*(fx.simulate(each, chain.policy(), x=Z) for each in (chain, subclass)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (Chain, "needs stages"),
        (lambda: Chain(cic=CIC), "must be an algorithm"),
        (lambda: Chain(step=CIC(1, 2)), "cannot be called 'step'"),
        (lambda: CIC(0, 4), "order must be"),
        (lambda: NCO(1000), "frequency must be"),
        (lambda: fx.simulate(NCO(0.1), fx.FLOAT64), "options="),
        (lambda: fx.simulate(RLS(2), fx.FLOAT64, x=Z, d=Z.real), "RLS cannot take complex values for 'x'"),
    ],
)
def test_impossible_arguments_are_refused(make, message):
    with pytest.raises(fx.FxdspError, match=message):
        make()


class Pair(fx.Algorithm):
    def step(self, q, x):
        return {"y": q.concat(q.signal("x", x), -x)}


class Lanes(fx.Algorithm):
    """A running total for each element."""

    def step(self, q, x):
        total = q.state("total", "accumulator", size=x.shape or None)
        total.next = total + x
        return {"y": total.next}


class Difference(fx.Algorithm):
    def step(self, q, x):
        return {"y": q.delay(x[0] - x[1])}


@pytest.mark.parametrize("stage", [Mixer(0.1), FIR(H), CIC(1, 2), Chain(next=Mixer(0.1))], ids=repr)
def test_a_vector_does_not_pass_as_a_sample(stage):
    with pytest.raises(fx.FxdspError, match=r"the stage 'next' takes one sample a step.*shape \(2,\)"):
        fx.simulate(Chain(pair=Pair(), next=stage), fx.FLOAT64, x=[0.5])


@pytest.mark.parametrize(("stage", "y"), [(Lanes(), [[1, -1], [3, -3]]), (Difference(), [0, 2])])
def test_a_stage_that_is_written_for_vectors_takes_one(stage, y):
    assert fx.simulate(Chain(pair=Pair(), next=stage), fx.FLOAT64, x=[1, 2])["y"].tolist() == y


def test_a_cic_can_prune_before_its_combs():
    x = RNG.integers(-128, 128, 400)
    policy = fx.Policy("s8/7", points={"decimated": {"frac": 3, "rounding": "floor"}, "y": "s20/16"})

    run = fx.simulate(CIC(3, 8), policy, x=x / 128)

    pruned = x.cumsum().cumsum().cumsum()[7::8] >> 4
    assert run.raw("y").tolist() == (np.diff(pruned, 3, prepend=[0, 0, 0]) << 4).tolist()
    assert "integrator2.line" in run.state


def test_a_cordic_can_truncate_its_shifted_operands():
    points = {"*.shifted": {"format": "s12/9", "rounding": "floor"}}
    words = RNG.integers(0, 512, 200), RNG.integers(-512, 512, 200)
    policy = fx.Policy("s10/9", "s22/21", "s12/9", points=points)

    run = fx.simulate(CORDIC(8, mode="vector"), policy, x=(words[0] + 1j * words[1]) / 512, record="stage7.z")

    i, q = words
    for n in range(8):
        sign = np.where(q > 0, 1, -1)
        i, q = i + sign * (q >> n), q - sign * (i >> n)
    assert [run.raw(f"stage7.z.{half}").tolist() for half in ("re", "im")] == [i.tolist(), q.tolist()]


@pytest.mark.parametrize("glob", ["*", "stage*", "stage?.*", "*.re"])
def test_no_role_or_glob_reaches_those_points_by_accident(glob):
    policy = fx.Policy("s16/15", "s22/21", "s12/9", points={glob: {"frac": 5}})
    cordic = fx.simulate(CORDIC(4), policy, x=Z / 2, angle=Z.real / 2, record="stage[23].*")
    cic = fx.simulate(CIC(2, 4), fx.Policy("s16/15", points={"*": {"frac": 9}}), x=Z.real, record="*")

    assert np.array_equal(cordic["stage3.shifted"], cordic["stage2.z"] / 8)
    assert np.array_equal(cic["decimated"][3::4], cic["integrator1"][3::4])
