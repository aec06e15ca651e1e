"""No run leaves a proved range, and each overflow that is claimed happens."""

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.analysis.probes import Probed
from fxdsp.analysis.ranges import int_bits_for
from fxdsp.numeric.formats import parse_format
from fxdsp.simulation.inputs import Inputs
from tests.analysis.linear_graphs import linear_case
from tests.analysis.tools import proved_ranges
from tests.random_graphs import FEATURES, random_policy, random_program

pytestmark = pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")


def seeds(quick, count):
    return [pytest.param(seed, marks=() if seed in quick else pytest.mark.slow) for seed in range(count)]


def stimulus(table, seed, samples=600):
    """Stretches of noise, of random extremes and of constants, within what the inputs' rows allow."""
    rng, halves = np.random.default_rng(seed), {}
    for name in table.index.intersection(["x", "x.re", "x.im", "d"]):
        lsb = 2.0 ** -parse_format(table.format[name]).frac
        low, high = table.low[name], table.high[name]
        stretches = [
            rng.choice([low, high], samples // 6),
            np.clip(np.round(rng.uniform(low, high, samples // 6) / lsb) * lsb, low, high),
            *(np.repeat(rng.choice([low, high], samples // 6 // n), n) for n in (2, 5, 20, 50)),
        ]
        halves[name] = np.concatenate([stretches[k] for k in rng.permutation(6)])
    return {"x": halves["x"] if "x" in halves else halves["x.re"] + 1j * halves["x.im"], "d": halves["d"]}


def check(algorithm, policy, seed, **options):
    proof = fx.bounds(algorithm, policy, **options)
    table, design, initial = proof.table, proof._design, options.get("initial")
    claims = {
        name: proof.worst_input(name)
        for name in table.index[table.verdict == "overflows"]
        if name not in proof._proof.clipped
    }
    runs = [
        stimulus(table, seed),
        *{inputs["x"].tobytes() + inputs["d"].tobytes(): inputs for inputs in claims.values()}.values(),
    ]
    runs += [proof._signals(words) for name in table.index for words in proof._linear_inputs(name)]
    runs = [{"x": inputs["x"], "d": inputs["d"]} for inputs in runs]

    inner = [name for name, index in design.graph.point_nodes.items() if design.graph.nodes[index].args]
    probed = Probed(design, dict.fromkeys(inner, ("value",)), samples=1000)
    rows, confirmed = table.to_dict("index"), set()
    for inputs in runs:
        probed.restart(initial)
        readings = [reading for _, reading in probed.readings([Inputs(inputs)]) if reading]
        overflows, zero_divisions = probed.simulator.overflows(), probed.simulator.zero_divisions()
        for name in inner:
            if rows[name]["verdict"] == "proved":
                assert not overflows[name] and not zero_divisions[name], name
            if not zero_divisions[name]:
                values = np.concatenate([reading[name]["value"] for reading in readings])
                assert rows[name]["low"] <= values.min() <= values.max() <= rows[name]["high"], name
            if name in claims and all(np.array_equal(claims[name][key], inputs[key]) for key in inputs):
                assert overflows[name], name
                confirmed.add(name)
    assert confirmed == claims.keys()
    return [inputs | {"initial": initial} for inputs in runs]


def check_widening(algorithm, policy, runs, widen, **options):
    """The points that are given a range do not overflow once they have just that."""
    ranges, changes = proved_ranges(algorithm, policy, widen=widen, **options).ranges, {}
    formats = fx.simulate(algorithm, policy, x=runs[0]["x"][:1], d=[0], backend="reference").stats.format
    for name, held in formats.items():
        changes[name] = parse_format(held)
        if name in ranges:
            frac = changes[name].frac
            changes[name] = f"s{max((int_bits_for(*ranges[name]) or 0) + frac, 0) + 1}/{frac}"
    sized = policy.vary({f"{name}.format": held for name, held in changes.items()})
    for inputs in runs[:3] if ranges else ():
        assert not fx.simulate(algorithm, sized, **inputs).stats.overflows[list(ranges)].any()


# Seed 35 has a symmetric word, and 247 a point that follows itself around a loop.
@pytest.mark.parametrize("seed", seeds([*range(6), 35, 247], 300))
def test_a_random_linear_design_keeps_its_bounds(seed):
    algorithm, policy, options = linear_case(seed)
    runs = check(algorithm, policy, seed, **options)
    check_widening(algorithm, policy, runs, list(policy.points) if seed % 2 else None, **options)


# Seed 54 has a delay line whose interval grows a little in each walk.
@pytest.mark.parametrize("seed", seeds([0, 1, 54], 100))
def test_a_random_linear_design_in_a_scan_keeps_its_bounds(seed):
    algorithm, policy, options = linear_case(seed, frame=2 + seed % 3)
    check_widening(algorithm, policy, check(algorithm, policy, seed, **options), None, **options)


@pytest.mark.parametrize("seed", seeds([0, 1, 84], 100))
def test_a_random_nonlinear_design_keeps_its_bounds(seed):
    program = random_program(seed)
    check(program, random_policy(program, seed, "narrow"), seed, limits={"d": None})


@pytest.mark.parametrize("seed", seeds(range(3), 100))
def test_a_random_design_with_frames_and_scans_keeps_its_bounds(seed):
    program = random_program(seed, features=set(FEATURES) - {"ports", "small_floats"})
    policy = random_policy(program, seed, "narrow")
    check_widening(program, policy, check(program, policy, seed, limits={"d": None}), list(policy.points))
