"""A shift is as wide as its clamped count allows, however the clamp is written."""

import json

import pytest

import fxdsp as fx
from fxdsp.export.design_json import design_from_json, design_to_json
from fxdsp.graph.algorithm import trace
from fxdsp.graph.design import Design
from tests.export.tools import assert_bit_true
from tests.helpers import OfX

COUNTS = [-32768, -17, -16, -15, -4, -3, -1, 0, 1, 2, 3, 14, 15, 16, 17, 32767]
CLAMPS = {
    "min-max": (lambda q, k: q.minimum(q.maximum(k, 0), 15), lambda k: min(max(k, 0), 15)),
    "max-min": (lambda q, k: q.maximum(-3, q.minimum(15, k)), lambda k: max(-3, min(15, k))),
    "abs": (lambda q, k: q.minimum(abs(k), 15), lambda k: min(abs(k), 15)),
    "negated": (lambda q, k: 2 - q.minimum(q.maximum(k, 0), 15), lambda k: 2 - min(max(k, 0), 15)),
    "selects": (lambda q, k: q.select(k < 0, 0, q.select(k >= 16, 15, k)), lambda k: min(max(k, 0), 15)),
    "and": (lambda q, k: q.select((k >= 0) & (k <= 15), k, 1), lambda k: k if 0 <= k <= 15 else 1),
    "or": (lambda q, k: q.select((k < -3) | (k > 2), 0, k), lambda k: k if -3 <= k <= 2 else 0),
    "point": (lambda q, k: q.signal("n", q.minimum(q.maximum(k, 1), 3)), lambda k: min(max(k, 1), 3)),
    "vector": (lambda q, k: q.minimum(q.maximum(q.concat(k, 1), 0), 15)[0], lambda k: min(max(k, 0), 15)),
}


@pytest.mark.parametrize("backend", ["jit", "reference"])
@pytest.mark.parametrize("name", CLAMPS)
def test_a_shift_has_the_interval_of_its_clamp(name, backend):
    clamp, expected = CLAMPS[name]
    shifted = OfX(lambda q, k: q.signal("y", 1 << clamp(q, k), format="exact"))
    counts = [expected(k) for k in COUNTS]

    run = fx.simulate(shifted, fx.Policy("s16/0"), x=COUNTS, backend=backend)

    assert run["y"].tolist() == [2.0**count for count in counts]
    assert run.stats.format["y"] == f"u{max(counts) - min(counts) + 1}/{-min(counts)}"


def test_the_rtl_and_c_of_a_clamped_shift(tmp_path):
    shifted = OfX(lambda q, k: k << CLAMPS["max-min"][0](q, k))
    assert fx.compare(
        fx.vectors(shifted, fx.Policy("s16/0"), tmp_path, x=COUNTS), tmp_path / "vectors"
    ).matches
    assert_bit_true(tmp_path)


def test_a_design_that_was_stored_with_the_whole_range_of_its_count_keeps_its_words():
    design = Design(trace(OfX(lambda q, k: 1 << q.maximum(k, 0))), fx.Policy("s4/0"))
    stored = json.loads(json.dumps(design_to_json(design)))
    earlier = {key: value for key, value in stored.items() if key != "sees_clamps"}

    formats = [str(design_from_json(each).format(design.graph.outputs["y"])) for each in (stored, earlier)]

    assert formats == ["u8/0", "u16/8"]
