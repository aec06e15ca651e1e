import math
import warnings
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import CIC, LMS, NLMS, SFTF
from fxdsp.analysis import probes
from fxdsp.scenarios import G168Echo, SystemIdentification
from tests import oracle
from tests.helpers import OfX
from tests.random_graphs import random_case

pytestmark = pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")


@dataclass(frozen=True)
class Rounder(fx.Algorithm):
    """A point, a vector of them and a quotient, whose exact operands the tests can work out."""

    def step(self, q, x, d):
        x, d = q.signal("x", x), q.signal("d", d)
        return {
            "p": q.coefficient("p", x * d),
            "v": q.coefficient("v", x * [1, -3]),
            "r": q.coefficient("r", x / d),
        }


def corners_of(run):
    counts = {name: Counter() for name in run._design.graph.points}
    probed = probes.Probed(run._design, dict.fromkeys(counts, probes.CORNERS))
    for _, readings in probed.readings([run._inputs]):
        for name, reading in readings.items():
            counts[name].update({corner: int(by_sample.sum()) for corner, by_sample in reading.items()})
    return counts


def measured(values, held, rounding, overflow, drops=False):
    """What the probes should say of these exact values, with None for a division by zero."""
    lo, hi, lsb = oracle.limits(held)
    lo += overflow == "symmetric"
    found, errors = Counter(), []
    for value in values:
        raw, overflowed = oracle.to_raw(value, held, rounding, overflow, drops)
        found["at_max"] += raw == hi
        found["at_min"] += raw == lo
        found["above" if value > 0 else "below"] += overflowed
        if not overflowed:
            found["ties"] += (value / lsb).denominator == 2
            found["zeroed"] += raw == 0 != value
            errors.append(raw * lsb - value)
    return found, errors


@pytest.mark.parametrize(
    ("rounding", "held", "overflow"),
    [
        *((mode, *point) for mode in oracle.ROUND for point in [("s4/2", "saturate"), ("u3/3", "wrap")]),
        ("half_even", "s4/2", "symmetric"),
        ("floor", "s4/2", "to_zero"),
    ],
)
def test_probes_agree_with_exact_rationals(rounding, held, overflow):
    rng = np.random.default_rng(1)
    given = {"x": rng.integers(-80, 80, 400) / 32, "d": rng.choice([-24, -16, -3, 1, 4, 8, 12], 400) / 8}
    policy = fx.Policy(
        signal="s5/3", coefficient=held, rounding=rounding, overflow=overflow, points={"d": "s8/3"}
    )
    run = fx.simulate(Rounder(), policy, record=["x", "d"], **given)
    x, d = ([Fraction(value) for value in run[name]] for name in "xd")
    operands = {
        "x": [Fraction(value) for value in given["x"]],
        "p": [a * b for a, b in zip(x, d, strict=True)],
        "v": [a * k for a in x for k in (1, -3)],
        "r": [a / b for a, b in zip(x, d, strict=True)],
    }

    table, corners = fx.ranges(run), corners_of(run)

    for name, values in operands.items():
        row, width = table.loc[name], len(values) // 400
        drops = name in "pr" or (name == "v" and held == "s4/2")
        found, errors = measured(values, row["format"], rounding, overflow, drops)
        overflowed = [oracle.to_raw(value, row["format"], rounding, overflow, drops)[1] for value in values]
        assert corners[name] == {corner: found[corner] for corner in probes.CORNERS}
        assert (row["overflows"], row["first_overflow"]) == (sum(overflowed), overflowed.index(True) // width)
        assert (row["min"], row["max"]) == (float(min(values)), float(max(values)))
        assert row["rms"] == pytest.approx(math.sqrt(sum(value**2 for value in values) / len(values)))
        assert row["rounded_to_zero"] == found["zeroed"]
        assert row["error_bias"] == pytest.approx(float(sum(errors) / len(errors)))
        assert row["error_power"] == pytest.approx(float(sum(error**2 for error in errors) / len(errors)))
        assert row["leading_bit"] == Counter(math.floor(math.log2(abs(value))) for value in values if value)


def test_a_bit_too_far_down_for_a_double_still_breaks_a_tie():
    half, hair = Fraction(1, 2), Fraction(1, 2**90)
    policy = fx.Policy(signal="s100/95", coefficient="s8/0", points={"d": "s4/0"})
    run = fx.simulate(Rounder(), policy, x=[half, half + hair, half - hair, hair / 64], d=[1, 1, 1, 1])
    corners = corners_of(run)
    assert [corners[name]["ties"] for name in "prx"] == [1, 1, 1]


def test_a_division_by_zero_is_no_overflow_and_does_not_end_the_measurement():
    run = fx.simulate(
        Rounder(), fx.Policy(signal="s8/4", coefficient="s8/4"), x=[1, 0, -1, 4], d=[0, 0, 0, 0.25]
    )
    row = fx.ranges(run).loc["r"]
    assert (row["overflows"], row["first_overflow"], row["max"]) == (1, 3, 16)


@pytest.mark.parametrize("seed", range(12))
def test_probes_change_no_bit_and_count_the_overflows_of_any_graph(seed):
    algorithm, policy, inputs = random_case(seed, ("narrow", "machine", "wide")[seed % 3])
    run = fx.simulate(algorithm, policy, backend="reference", **inputs)
    design = run._design
    probed = probes.Probed(design, dict.fromkeys(design.graph.points, probes.CORNERS))
    counts = Counter()
    for _, readings in probed.readings([run._inputs]):
        counts.update({name: int((r["above"] + r["below"]).sum()) for name, r in readings.items() if r})
    for name, held in run.state.items():
        assert np.array_equal(probed.simulator.state()[name], held)
    stateless = [name for name, point in design.graph.points.items() if point.kind != "state"]
    assert [counts[name] for name in stateless] == list(run.stats["overflows"][stateless])


def test_a_restart_begins_a_run_of_its_own_from_the_given_state():
    lms = LMS(1, 0.5)
    run = fx.simulate(lms, lms.policy(), x=[0.5, 0.5], d=[0, 0])
    probed = probes.Probed(run._design, {"y": ["value"]})
    for w in (1, -0.5):
        probed.restart({"w": [w]})
        ((first, readings),) = probed.process(run._inputs)
        assert (first, list(readings["y"]["value"])) == (0, [w / 2, w * 7 / 16])


@pytest.mark.usefixtures("short_blocks")
def test_a_scenario_is_measured_in_blocks_as_its_whole_run_is():
    lms, scenario = LMS(4, 0.1), SystemIdentification(4, samples=70_000, on_at=40_000)
    policy = lms.policy().vary({"w.int": -3})
    streamed = fx.ranges(
        lms, policy=policy, scenario=scenario, seed=3, points=["w", "e"], overflows_only=True
    )
    run = fx.simulate(lms, policy, record=["w", "update"], **scenario.inputs(lms, seed=3))
    wanted = run["w"][:-1] + run["update"][1:]
    first = 1 + np.argmax(((wanted >= 1 / 8) | (wanted < -1 / 8)).any(axis=1))
    assert list(streamed.index) == ["e", "w"]
    assert streamed["first_overflow"]["w"] == first == fx.ranges(run)["first_overflow"]["w"] > 40_000


def test_a_float_run_that_blows_up_still_has_ranges():
    lms = LMS(4, 1e4)
    run = fx.simulate(lms, fx.FLOAT64, **SystemIdentification(4, samples=3000).inputs(lms))
    assert run.diverged_at and fx.ranges(run)["max"]["w"] > 1e300
    with pytest.raises(fx.FxdspError, match="diverged at sample"):
        fx.propose(run)


@pytest.mark.parametrize(
    ("algorithm", "scenario"),
    [
        (NLMS(64), G168Echo(samples=4000)),
        (SFTF(10, 1 - 2**-6), SystemIdentification(10, source="ar1", loss_db=6, samples=4000)),
    ],
)
def test_a_proposal_holds_its_run_and_has_no_bit_beyond_the_margin(algorithm, scenario):
    signals = scenario.inputs(algorithm)
    ideal = fx.simulate(algorithm, fx.FLOAT64, **signals)
    run = fx.simulate(algorithm, fx.propose(ideal, margin=0.25), **signals)
    assert run.stats["overflows"].sum() == 0
    assert fx.metrics.erle_db(signals["d"][3000:], run["y"][3000:]) > 45
    for point in ("x", "y", "w"):
        tight = fx.propose(ideal, margin=0)
        narrower = tight.vary({f"{point}.int": tight.points[point]["int"] - 1})
        assert fx.simulate(algorithm, narrower, **signals).stats["overflows"][point] > 0


def test_a_proposal_takes_the_margin_the_word_and_the_widest_run():
    lms = LMS(2, 0.01)
    runs = [fx.simulate(lms, fx.FLOAT64, x=[peak, 0], d=[1e-9, 0]) for peak in (0.3, -4)]
    assert [fx.propose(runs[0], margin=margin).points["x"] for margin in (0, 1, 3)] == [
        {"int": -1},
        {"int": 0},
        {"int": 2},
    ]
    assert fx.propose(runs, margin=0).points["x"] == {"int": 2}
    formats = fx.simulate(lms, fx.propose(runs, margin=0, word=12), x=[0], d=[0]).stats["format"]
    assert (formats["x"], formats["d"]) == ("s12/9", "s12/40")
    assert fx.simulate(lms, fx.propose(runs), x=[0], d=[1e-9], record="d")["d"][0] == pytest.approx(
        1e-9, rel=0.02
    )


@pytest.mark.parametrize(
    "points",
    [{"tap": "s8/12"}, {"update": "s8/20"}, {"upd*": {"int": -12}}, {"e": "u16/16"}, {"acc": "exact"}],
)
def test_a_proposal_holds_points_that_the_given_policy_sizes_itself(points):
    lms = LMS(4, 0.25)
    signals = SystemIdentification(4, samples=1000, loss_db=6).inputs(lms)
    given = lms.policy().replace(points=points)
    proposed = fx.propose(fx.simulate(lms, fx.FLOAT64, **signals), policy=given)
    before, after = (fx.simulate(lms, policy, **signals).stats for policy in (given, proposed))
    assert after["overflows"].sum() == 0
    for name in points.keys() & {"tap", "update", "e"}:
        assert after["format"][name].partition("/")[2] == before["format"][name].partition("/")[2]


def test_a_proposal_holds_the_initial_state_and_leaves_a_cic_to_wrap():
    lms = LMS(1, 1)
    assert fx.propose(fx.simulate(lms, fx.FLOAT64, x=[1], d=[0], initial={"w": [5]}), margin=0).points[
        "w"
    ] == {"int": 3}
    cic, x = CIC(3, 8), np.full(4000, 0.75)
    with warnings.catch_warnings(action="error"):
        run = fx.simulate(cic, fx.propose(fx.simulate(cic, fx.FLOAT64, x=x)), x=x)
    assert run["y"][-1] == 0.75 and run.stats["overflows"].sum() > 0


@pytest.mark.parametrize("samples", [5, 400])
@pytest.mark.parametrize(
    ("points", "if_float", "expected"),
    [({}, "u48/48", "u20/20"), ({}, "s48/47", "s21/20"), ({"phase": "u12/12"}, "u48/48", "u12/12")],
)
def test_a_proposal_gives_a_phase_its_modulus_whether_or_not_the_run_wraps(
    points, if_float, expected, samples
):
    def oscillator(q, x):
        phase = q.state("phase", "accumulator", overflow="wrap", if_float=if_float)
        phase.next = phase + x
        return q.accumulator("y", phase.next, like="phase")

    algorithm, x = OfX(oscillator), np.full(400, 2**-6)
    given = fx.Policy("s16/15", accumulator="s24/20", points=points)
    proposed = fx.propose(fx.simulate(algorithm, fx.FLOAT64, x=x[:samples]), policy=given)
    run = fx.simulate(algorithm, proposed, x=x)
    assert run.stats.format["phase"] == expected
    assert list(run["y"]) == list(fx.simulate(algorithm, fx.FLOAT64, x=x)["y"])


def test_bad_arguments_are_named():
    run = fx.simulate(LMS(2, 0.1), fx.FLOAT64, x=[1], d=[1])
    for call, cause in [
        (lambda: fx.ranges(run["e"]), "takes a run"),
        (lambda: fx.ranges(run, points="gian"), "did you mean 'gain'"),
        (lambda: fx.ranges(run, points=3), "points takes a name"),
        (lambda: fx.propose(run, word=0), "word must be a whole number"),
        (lambda: fx.propose(fx.simulate(LMS(2, 0.1), fx.FLOAT64, x=[], d=[])), "no samples"),
        (lambda: fx.propose([]), "takes a run"),
        (lambda: fx.propose(run, margin=-1), "margin"),
        (lambda: fx.propose(run, policy=fx.FLOAT64), "give word="),
    ]:
        with pytest.raises(fx.FxdspError, match=cause):
            call()


def test_resting_samples_are_left_out():
    class Gated(fx.Algorithm):
        def step(self, q, x, d):
            x, slow = q.signal("x", x), q.when(q.signal("d", d) > 0)
            held = slow.state("held", "signal", 2)
            held.next = x * [1, 0.5]
            slow.signal("exact", x, format="exact")
            slow.signal("ratio", x / 2)
            q.signal("chosen", q.select(d > 0, x, 0))
            q.when(x > 2).signal("never", x)
            return {"y": slow.signal("y", x, format="s4/3", rounding="floor")}

    x = np.random.default_rng(0).integers(1 << 13, 1 << 15, 640) / 2**15
    is_active = np.arange(640) % 64 == 5
    table = fx.ranges(fx.simulate(Gated(), fx.Policy("s16/15"), x=x, d=is_active / 2))

    seen = x[is_active]
    expected = {
        "y": seen,
        "exact": seen,
        "ratio": seen / 2,
        "held": [seen, seen / 2],
        "chosen": x * is_active,
    }
    for name, values in expected.items():
        figures = np.min(values), np.max(values), np.sqrt(np.mean(np.square(values)))
        assert table.loc[name, ["min", "max", "rms"]].tolist() == pytest.approx(figures)
    assert table.error_bias["y"] == pytest.approx(np.mean(np.floor(seen * 8) / 8 - seen))
    assert math.isnan(table.rms["never"])
