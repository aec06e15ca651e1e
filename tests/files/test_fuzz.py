"""Damaged files give values or a one-line refusal, and soon."""

import json
import random
import shutil
import signal
import tracemalloc
from contextlib import contextmanager

import pytest

import fxdsp as fx
from tests.comparison.test_waveforms import DUMPS
from tests.files.test_grammars import READ, REFUSED
from tests.files.test_samples import SAMPLES, bundle  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")

SCRAPS = [
    *b"\n ,;:.#@%-+=[]{}()\"'01x\t\0\xff",
    b"/*",
    b"..",
    b"...",
    b"1e999",
    b"9" * 30,
    b"\xc2\xb2",
    b"\xd9\xa3",
]
CPU_SECONDS, BYTES = 5, 100e6  # a hundred times what any takes: they catch a runaway, and time nothing


def damaged(data, rng):
    for _ in range(rng.randint(1, 3)):
        start = rng.randint(0, len(data))
        end = start + rng.choice([0, 1, 1, 4, 20])
        scrap = rng.choice(SCRAPS)
        scrap = bytes([scrap]) if isinstance(scrap, int) else scrap
        new = rng.choice([b"", scrap, scrap, data[start:end] * 2, (scrap + data[start:end])[:3] * 3000])
        data = data[:start] if rng.random() < 0.05 else data[:start] + new + data[end:]
    return data


@contextmanager
def values_or_a_refusal(data):
    def stop(*_):
        pytest.fail(f"No answer for {data!r:.2000}")

    usual = signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, CPU_SECONDS)
    tracemalloc.start()
    try:
        yield
    except fx.FxdspError as error:
        assert "\n" not in str(error), data
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, usual)
    assert peak < BYTES, data


def signal_files():
    for name, content, options, _ in [*READ, *REFUSED]:
        yield name, content.encode(), options
    for name in ("wav-piped-a.wav", "sigmf-a.sigmf-meta", "fcf-sos-a.fcf", "scope-a.csv"):
        yield name, (SAMPLES / name).read_bytes(), {"matrix": True}


@pytest.mark.parametrize("rounds", [4, pytest.param(40, marks=pytest.mark.slow)])
def test_damaged_signals(tmp_path, rounds):
    rng = random.Random(rounds)
    shutil.copy(SAMPLES / "sigmf-a.sigmf-data", tmp_path)
    for name, whole, options in [*signal_files()] * rounds:
        (tmp_path / name).write_bytes(data := damaged(whole, rng))
        with values_or_a_refusal(data):
            assert fx.read(tmp_path / name, **options).size


@pytest.mark.parametrize("rounds", [1, pytest.param(10, marks=pytest.mark.slow)])
def test_damaged_dumps(bundle, tmp_path, rounds):  # noqa: F811
    rng = random.Random(rounds)
    y = [int(word, 16) for word in (bundle / "vectors/y.hex").read_text().split()]
    files = [(name, write(y).encode()) for name, write in DUMPS.items()]
    cases = json.loads((SAMPLES / "expected.json").read_text())["cases"]
    paths = [SAMPLES / case["call"].split("'")[1] for case in cases if "matches" in case]
    fx.compare(bundle, bundle / "vectors")  # what is imported or compiled once does not count
    for name, whole in [*files, *((path.name, path.read_bytes()) for path in paths)] * rounds:
        (tmp_path / name).write_bytes(data := damaged(whole, rng))
        with values_or_a_refusal(data):
            assert str(fx.compare(bundle, tmp_path / name))
