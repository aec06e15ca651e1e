"""`compare` tells lost samples from wrong arithmetic, and says where the first one went."""

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import CIC, LMS
from tests.export.tools import words

pytestmark = pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")

CANCELLER = LMS(4, 0.05)
EVERY = np.arange(1500)
LOSSES = {
    "every other": (EVERY % 2 == 0, 1),
    "two in three": (EVERY % 3 == 0, 1),
    "one in ten": (EVERY % 10 != 9, 9),
    "one, early": (EVERY != 10, 10),
    "three, later": ((EVERY < 700) | (EVERY > 702), 700),
}


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    return fx.vectors(CANCELLER, CANCELLER.policy(), tmp_path_factory.mktemp("lms"), samples=1500, drive=[])


def errors(bundle, taken=slice(None)):
    inputs = {name: np.array(words(bundle.vectors[name], "s16/15"))[taken] / 2**15 for name in "xd"}
    return fx.simulate(CANCELLER, CANCELLER.policy(), **inputs).raw("e")


def compared(bundle, tmp_path, rows, name="e"):
    (tmp_path / f"{name}.txt").write_text("".join(f"{row}\n" for row in rows))
    return fx.compare(bundle, tmp_path / f"{name}.txt")


@pytest.mark.parametrize("before", [[], ["x"] * 3, [0] * 5])
@pytest.mark.parametrize("where", ["input", "output"])
@pytest.mark.parametrize("loss", LOSSES)
def test_lost_samples_are_named_from_the_first(bundle, tmp_path, loss, where, before):
    kept, first = LOSSES[loss]
    rows = errors(bundle, kept) if where == "input" else errors(bundle)[kept]

    result = compared(bundle, tmp_path, [*before, *rows])

    assert not result and not result.complete
    assert (result.first.sample, result.latencies) == (first, {"e": len(before)})
    assert [cause.kind for cause in result.causes] == ["lost"]
    assert "samples were lost" in str(result)


def test_a_column_with_no_name_is_known_by_its_start(bundle, tmp_path):
    result = compared(bundle, tmp_path, errors(bundle)[::2], "dump")

    assert (result.first.sample, result.first.point, result.causes[0].kind) == (1, "e", "lost")


def test_inputs_lost_at_random_are_suspected_from_the_first(bundle, tmp_path):
    kept = (np.random.default_rng(0).random(1500) < 0.5) & (EVERY != 3) | (EVERY < 3)

    result = compared(bundle, tmp_path, errors(bundle, kept))

    assert (result.first.sample, result.causes) == (3, ())
    assert "unless it was cut off, samples were lost" in str(result)


@pytest.mark.parametrize("length", [1500, 700])
@pytest.mark.parametrize("at", [5, -1])
def test_a_wrong_word_is_not_taken_for_a_loss(bundle, tmp_path, length, at):
    rows = errors(bundle)[:length]
    rows[at] = errors(bundle)[900]

    result = compared(bundle, tmp_path, rows)

    assert (result.first.sample, result.causes) == (at % length, ())


def test_a_decimator_loses_outputs_at_their_own_samples(tmp_path):
    # Noise, since among equal words, as at full scale, any one could be the one that was lost.
    x = np.random.default_rng(0).uniform(-0.5, 0.5, 800)
    bundle = fx.vectors(CIC(2, 4), fx.Policy("s16/15"), tmp_path / "cic", x=x)

    result = compared(bundle, tmp_path, words(bundle.vectors["y"], "s16/15")[::2], "y")

    assert result.first.sample == 7
    assert "(sample 7, 15, 23, 31, ...)" in str(result)
