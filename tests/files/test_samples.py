"""A small file of each kind that engineers bring, with its right result in samples/expected.json."""

import json
from pathlib import Path

import pytest

import fxdsp as fx

SAMPLES = Path(__file__).with_name("samples")
EXPECTED = json.loads((SAMPLES / "expected.json").read_text())
# Our words for each cause of a refusal.
SAID = {
    "it holds no array of numbers": "holds no array of numbers",
    "hex words need radix=16; none is a title": "line 1: '35db' .* give radix=16",
    "1e00 is no raw decimal integer": "line 3: '1e00' is no raw decimal integer",
    "a spreadsheet wrote a cell that was too narrow": "line 2: .* a cell that was too narrow",
}


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(SAMPLES)
        return eval(EXPECTED["bundle"], {"fx": fx, "folder": tmp_path_factory.mktemp("fir")})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", EXPECTED["cases"], ids=lambda case: case["call"].split("'")[1])
def test_each_sample_gives_its_result(case, bundle, monkeypatch):
    monkeypatch.chdir(SAMPLES)
    if "refused" in case:
        with pytest.raises(fx.FxdspError, match=SAID[case["refused"]]):
            eval(case["call"])
    elif "matches" in case:
        assert eval(case["call"]).matches
    else:
        signal = eval(case["call"])
        assert signal.tolist() == [complex(v) if isinstance(v, str) else v for v in case["values"]]
        assert signal.rate == case.get("rate")
